"""The path integral of an oscillator under white noise: its Fokker-Planck equation, with no sampling."""

import math
from typing import Annotated, ClassVar

import numpy as np
import scipy
from pydantic import Field

from dfp.arrays import Array, Times
from dfp.dynamics.loads.strength import LoadLevel
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.kernels.methods.lattice import RESOLVED
from dfp.methods.approximate.lattice import (
    FINER,
    Barriers,
    Lattice,
    OnLattice,
    barriers_of,
    density_details,
    kick_tables,
    no_barriers,
    richardson,
    solve_forward,
)
from dfp.methods.estimate import Estimate, Variable, thresholds_text
from dfp.methods.method import Approximation, Cost, Method
from dfp.methods.work import Call, Record, Rounds
from dfp.model.spec import Number

_STEP_PHASE = 0.17  # radians of the fastest motion in a step; the error is of second order in it
_MOST_ENERGY = 80.0  # in mean square velocities; nothing with a probability above about 1e-30 goes further
_ENERGY_MARGIN = 14  # mean square velocities that the lattice covers beyond the barrier's energy: a factor of 1e-6
_DENSITY_ENERGY = 6  # mean square velocities that stand for the barrier's energy when there is none
_FLOOR = 1e-40  # the least mass that is followed; far below any P that is reported
_DENSITY_FLOOR = 1e-16  # the same for the density, which is only drawn
_DENSITY_RESOLUTION = 0.6  # of the thresholds' lattices, for the same reason
_SMALLEST_RESOLVED = 1e-25  # a smaller P is given only as a bound,
_UNRESOLVED_BOUND = 1e-20  # which leaves this margin
_MOST_GRID_ERROR = 0.15  # the relative difference between the two lattices, in a result that is ok
_ENERGY_TIMES = 2001  # at which the energy is balanced; it only sizes the lattice
_LEAST_BUILD_UP = 0.1  # of the motion's time scale: even a briefer load counts as acting for so long
_LEAST_PHASE = 8  # radians that the duration counts as, so that a slow motion still gets about 50 steps
_ARRIVAL_PHASE = 1.5  # the same for the time in which diffusion reaches a close barrier: about 9 steps
_ROWS_PER_STD = 6  # of the velocity, to resolve its density
_KICK_MARGIN = 0.97  # on the rows' spacing, since fitting the step into the duration shortens it a little

# For the forecast, roughly.
_SECONDS_PER_UPDATE = 4e-9
_BYTES_PER_CELL = 100.0  # the mass, the tables and the work arrays
_DENSITY_BYTES = 2e5  # in the store: 101 times by about 256 values


def unmet_path_integral_need(problem: Setup) -> str | None:
    """What the problem lacks for its equation of motion to be a diffusion in (x, v), or None if it lacks nothing."""
    oscillator = Traits(problem).oscillator
    failure = problem.failure
    if oscillator is None or not problem.excitation.is_white or problem.excitation.random_variables:
        return "an oscillator with fixed parameters under white noise"
    if not Traits(problem).reads_the_coordinate:
        return "the displacement as its response"
    if oscillator.cubic < 0 and (failure.side != "both" or problem.start == "stationary"):
        return "two barriers and a start at rest if the spring softens, since paths then escape"
    return None


class OscillatorDiffusion:
    """The oscillator's equation of motion as a `Diffusion`, with lattices that suit it."""

    def __init__(self, problem: Setup) -> None:
        self.traits = Traits(problem)
        excitation = problem.excitation
        assert self.traits.oscillator is not None
        self.problem = problem
        self.oscillator = self.traits.oscillator
        self.level = LoadLevel.of(problem)
        self.intensity = excitation.white_intensity * excitation.slope**2
        self.peak_intensity = self.level.intensity
        self.is_symmetric = excitation.is_symmetric and problem.failure.is_symmetric
        self.initial_mean = self.level.mean * self.level.initial_share
        # A stationary start is about the point where the spring carries the mean load.
        self.preload = self.initial_mean * (problem.start == "stationary")
        self.origin = self._static_displacement()

    def _static_displacement(self) -> float:
        linear = self.preload / self.oscillator.linear
        if not linear:
            return linear
        return scipy.optimize.brentq(
            lambda x: self.oscillator.acceleration(x, 0.0) + self.preload, 0.0, 1.001 * linear, xtol=1e-12 * abs(linear)
        )

    def slab_at(self, time: Times) -> Times:
        return np.zeros(len(time), dtype=int)

    def diffusion(self, time: Times) -> Times:
        return self.intensity * self.problem.excitation.modulation(time) ** 2

    def force(self, time: Times) -> Times:
        """The mean load, less its first value. That is in the drift, whose corrections must see the net force."""
        return self.problem.excitation.offset * self.problem.excitation.modulation(time) - self.initial_mean

    def kick(self, slab: int, lattice: Lattice) -> tuple[OnLattice, OnLattice]:
        drift = self.oscillator.acceleration(lattice.x, lattice.v[:, None]) + self.initial_mean
        return kick_tables(drift, lattice.dx, lattice.dv, self.peak_intensity, lattice.step)

    def _mean_square_velocity(self) -> float:
        """The largest that the load builds up over the duration, from the balance of energy."""
        damping = -float(self.traits.linearised.a[0, 1, 1])
        damping = max(self.oscillator.viscous, min(damping, 2 * self.oscillator.linear / max(damping, 1e-300)))
        time = np.linspace(0, self.problem.duration, _ENERGY_TIMES)
        decay = math.exp(-damping * time[1])
        gain = time[1] / (2 + damping * time[1])
        energy = highest = self.diffusion(time[:1])[0] / (2 * damping) if self.problem.start == "stationary" else 0.0
        for power in self.diffusion(time[1:]):
            energy = energy * decay + power * gain
            highest = max(highest, energy)
        shortest_time = _LEAST_BUILD_UP / max(self.problem.stepping.frequency, damping)
        return max(highest, self.peak_intensity * shortest_time)

    def _potential_energies(self, distance: float) -> Annotated[Array, "side"]:
        """The highest potential energy on the way to this `distance` from the origin, on either side."""
        oscillator = self.oscillator
        if oscillator.cubic < 0:  # a softening spring's potential has a maximum
            distance = min(abs(distance), math.sqrt(-oscillator.linear / oscillator.cubic))
        x = np.array([-1, 1]) * distance
        stiffness = oscillator.linear + 3 * oscillator.cubic * self.origin**2
        return x * x * (stiffness / 2 + oscillator.cubic * x * (self.origin + x / 4))

    def _amplitude(self, energy: float) -> float:
        """The distance from the origin at which the potential energy is `energy`."""
        linear = self.oscillator.linear
        cubic = self.oscillator.cubic
        if self.origin and cubic:
            most = math.sqrt(2 * energy / linear)
            return scipy.optimize.brentq(
                lambda x: self._potential_energies(x).min() - energy, 0.0, most, xtol=1e-6 * most
            )
        return math.sqrt(4 * energy / (linear + math.sqrt(max(linear**2 + 4 * cubic * energy, 0.0))))

    def _extent(
        self, lower: Times, upper: Times, nearest: float, mean_square: float, has_barriers: bool
    ) -> tuple[tuple[float, float], float]:
        """The range of x about the origin, and the largest energy, that a lattice must cover."""
        problem = self.problem
        oscillator = self.oscillator
        if has_barriers:
            barrier_energy = min(self._potential_energies(nearest).max(), _MOST_ENERGY * mean_square)
        else:
            barrier_energy = _DENSITY_ENERGY * mean_square
        # A steady force, applied at once, swings the mass to twice its static displacement.
        sudden_force = float(np.abs(self.force(problem.stored_times) + self.initial_mean - self.preload).max())
        swing_energy = self._potential_energies(2 * sudden_force / oscillator.linear).max()
        energy = (math.sqrt(barrier_energy + _ENERGY_MARGIN * mean_square) + math.sqrt(swing_energy)) ** 2

        if oscillator.cubic < 0 and has_barriers:
            span = (lower.min(), upper.max())
            return span, energy + -oscillator.cubic / 4 * max(map(abs, span)) ** 4
        amplitude = self._amplitude(energy)
        if problem.start == "stationary":
            return (-amplitude, amplitude), energy
        return (max(lower.min(), -amplitude), min(upper.max(), amplitude)), energy

    def lattice(self, threshold: float | None, resolution: float) -> Lattice:
        """A lattice for this threshold's barriers, or for the density without any."""
        problem = self.problem
        oscillator = self.oscillator
        mean_square = self._mean_square_velocity()
        barriers = barriers_of(problem.failure, threshold) if threshold else no_barriers
        lower, upper = (side - self.origin for side in barriers(problem.stored_times))
        distance = np.minimum(-lower, upper)  # to the nearer barrier, at each time
        nearest = max(float(distance.max()), 0.0)
        span, energy = self._extent(lower, upper, nearest, mean_square, bool(threshold))

        amplitude = min(max(map(abs, span)), nearest)
        stiffness = oscillator.linear + 3 * abs(oscillator.cubic) * (abs(self.origin) + amplitude / math.sqrt(2)) ** 2
        frequency = max(math.sqrt(stiffness), oscillator.viscous, _LEAST_PHASE / problem.duration)
        if problem.start == "rest":
            # A close barrier is reached by diffusion alone, before the spring can act.
            arrival_time = (3 * float(distance.min()) ** 2 / self.peak_intensity) ** (1 / 3)
            if arrival_time > 0:
                frequency = max(frequency, _ARRIVAL_PHASE / arrival_time)
            mean_square = min(mean_square, self.peak_intensity * arrival_time)

        step = _STEP_PHASE / (frequency * resolution)
        # Rows must resolve both the diffusion of one step and the density of the velocity.
        dv_for_kick = math.sqrt(self.peak_intensity * step / RESOLVED) * _KICK_MARGIN
        dv_for_density = math.sqrt(mean_square) / (_ROWS_PER_STD * math.sqrt(resolution))
        x_range = (self.origin + span[0], self.origin + span[1])
        dv = min(dv_for_kick, dv_for_density)
        top_speed = math.sqrt(2 * energy)
        return Lattice.spanning(problem.duration, step, dv, x_range, top_speed, problem.stepping.lead, self.origin)

    def barriers(self, threshold: float, lattice: Lattice) -> Barriers:
        """With a continuity correction, so that observing at every lattice step misses as many peaks as at every dt."""
        problem = self.problem
        exact = barriers_of(problem.failure, threshold)
        dt = 0.0 if problem.is_continuous else min(problem.duration / problem.observations, 2 * lattice.step)

        def shifted(side: Times, time: Times) -> Times:
            finite = np.where(np.isfinite(side), side, 0.0)
            curvature = self.oscillator.acceleration(finite, 0 * finite) + self.force(time) + self.initial_mean
            return side + curvature * (lattice.step**2 - dt**2) / 24

        def at(time: Times) -> tuple[Times, Times]:
            lower, upper = exact(time)
            return shifted(lower, time), shifted(upper, time)

        return at


def solve_threshold(problem: Setup, threshold: float, resolution: float) -> Record:
    model = OscillatorDiffusion(problem)
    lattice = model.lattice(threshold, resolution)
    solution = solve_forward(model, lattice, model.barriers(threshold, lattice), _FLOOR)
    return {"failed": solution.failed_by(problem.stored_times), "mass_error": np.array(solution.mass_error)}


def solve_density(problem: Setup, resolution: float) -> Record:
    model = OscillatorDiffusion(problem)
    return solve_forward(
        model, model.lattice(None, resolution), no_barriers, _DENSITY_FLOOR, keep_density=True
    ).density()


class PathIntegral(Approximation, Method):
    """Deterministic, down to 1e-12 and below. It solves on two grids, to extrapolate and to estimate its error.

    Args:
        resolution: A factor on the grid's fineness. Doubling it quarters the error, and costs sixteen times as much.

    Example:
        PathIntegral(resolution=2)
    """

    name: ClassVar[str] = "path-integral"

    resolution: Number = Field(1.0, ge=0.25, le=16)

    def check(self, problem: Setup) -> None:
        self.require_one_response(problem, "auto")
        lacking = unmet_path_integral_need(problem)
        self.require(lacking is None, lacking or "", "auto")
        if OscillatorDiffusion(problem).peak_intensity == 0:
            self.require(problem.excitation.offset == 0, "some noise", "monte-carlo")
        else:
            self._lattices(problem)

    def _lattices(self, problem: Setup) -> list[Lattice]:
        model = OscillatorDiffusion(problem)
        thresholds = [threshold for threshold in problem.failure.thresholds if threshold > 0]
        return [
            model.lattice(threshold, self.resolution)
            for threshold in thresholds[:1] + thresholds[-1:]
            if model.peak_intensity
        ]

    def cost(self, problem: Setup) -> Cost:
        base = super().cost(problem)
        lattices = self._lattices(problem)
        cells = max((len(lattice.x) * len(lattice.v) for lattice in lattices), default=0)
        updates = cells * max((len(lattice.times) for lattice in lattices), default=0) * len(problem.failure.thresholds)
        seconds = base.seconds + _SECONDS_PER_UPDATE * updates
        return Cost(seconds, base.memory + _BYTES_PER_CELL * cells, base.storage + _DENSITY_BYTES)

    def run(self, problem: Setup) -> Rounds[Estimate]:
        thresholds = np.array(problem.failure.thresholds)
        self.require(thresholds[0] > 0, "thresholds above zero", "monte-carlo")
        resolutions = (self.resolution, self.resolution / FINER)
        solves = [
            Call(solve_threshold, (problem, threshold, resolution))
            for resolution in resolutions
            for threshold in problem.failure.thresholds
        ]
        has_density = OscillatorDiffusion(problem).oscillator.cubic >= 0  # a softening spring lets paths escape
        density = [Call(solve_density, (problem, _DENSITY_RESOLUTION * self.resolution))] if has_density else []
        records = yield solves + density
        fine, coarse = np.split(np.array([record["failed"] for record in records[: len(solves)]]), 2)
        estimate = Estimate.of(richardson(fine, coarse))
        error = np.abs(fine - coarse)[:, -1] / np.maximum(fine[:, -1], 1e-300)
        mass_error = [float(record["mass_error"]) for record in records[: len(thresholds)]]
        estimate.details = {
            "discretisation_error": Variable(("threshold",), error, "estimated relative error at the final time"),
            "mass_error": Variable(("threshold",), mass_error, "absorbed plus remaining mass, less one"),
            **(density_details(records[-1]) if has_density else {}),
        }
        is_unresolved = fine[:, -1] < _SMALLEST_RESOLVED
        estimate.probability[is_unresolved] = 0.0
        estimate.upper[is_unresolved] = _UNRESOLVED_BOUND
        estimate.flag(
            is_unresolved,
            "upper-bound",
            f"P at {thresholds_text(thresholds[is_unresolved])} is below what the grid resolves.",
        )
        is_coarse = (error > _MOST_GRID_ERROR) & ~is_unresolved
        at = thresholds_text(thresholds[is_coarse])
        advice = f"The grid is too coarse at {at}; raise methods.path-integral.resolution."
        estimate.flag(is_coarse, "unreliable", advice)
        if not is_unresolved.all():
            estimate.notes.append(
                f"The discretisation error is estimated at {error[~is_unresolved].max():.1%} or less."
            )
        return estimate
