"""The path integral of an oscillator under white noise: its Fokker-Planck equation, with no sampling."""

import math
from typing import ClassVar

import numpy as np
import scipy
from pydantic import Field

from dfp.arrays import Array
from dfp.dynamics.loads.strength import LoadLevel
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.kernels.methods.lattice import RESOLVED
from dfp.methods.approximate.lattice import (
    FINER,
    Barriers,
    Lattice,
    barriers_of,
    density_details,
    extrapolated,
    kick_tables,
    no_barriers,
    solve_forward,
)
from dfp.methods.estimate import Estimate, Variable, listed
from dfp.methods.method import Approximation, Cost, Method
from dfp.methods.work import Call, Record, Rounds
from dfp.model.spec import Number

_PHASE = 0.17  # of the fastest motion, per step
_MOST_ENERGY = 80.0  # in mean squares; nothing with a chance above about 1e-30 goes further
_FLOOR = 1e-40  # the least mass that is followed
_UNRESOLVED, _UNRESOLVED_BOUND = 1e-25, 1e-20  # a P below the first is given only as the second, a bound
_MOST_ERROR = 0.15  # between the two grids, in a result that is ok


def fits_path_integral(problem: Setup) -> str | None:
    """What is lacking for the oscillator's own equation to be a diffusion in (x, v), if anything."""
    law, failure = Traits(problem).oscillator, problem.failure
    if law is None or not problem.excitation.is_white or problem.excitation.random_variables:
        return "an oscillator with fixed parameters under white noise"
    if not Traits(problem).reads_the_coordinate:
        return "the displacement as its response"
    if law.cubic < 0 and (failure.side != "both" or problem.start == "stationary"):
        return "two barriers and a start at rest if the spring softens, since paths then escape"
    return None


class ExactDrift:
    """The oscillator's own equation, and lattices that suit it."""

    def __init__(self, problem: Setup) -> None:
        self.traits, excitation = Traits(problem), problem.excitation
        assert self.traits.oscillator is not None
        self.problem, self.oscillator, self.level = problem, self.traits.oscillator, LoadLevel(problem)
        self.intensity, self.strongest = excitation.white_intensity * excitation.slope**2, self.level.intensity
        self.is_symmetric = excitation.is_symmetric and problem.failure.is_symmetric
        self.first_mean = self.level.mean * self.level.initial_share
        # A stationary start is about the point where the spring carries the mean load.
        self.preload = self.first_mean * (problem.start == "stationary")
        static = self.preload / self.oscillator.linear
        self.origin = static and scipy.optimize.brentq(
            lambda x: self.oscillator.acceleration(x, 0.0) + self.preload, 0.0, 1.001 * static, xtol=1e-12 * abs(static)
        )

    def slab_at(self, time: Array) -> Array:
        return np.zeros(len(time), dtype=int)

    def diffusion(self, time: Array) -> Array:
        return self.intensity * self.problem.excitation.modulation(time) ** 2

    def force(self, time: Array) -> Array:
        """The mean load, less its first value. That is in the drift, whose corrections must see the net force."""
        return self.problem.excitation.offset * self.problem.excitation.modulation(time) - self.first_mean

    def kick(self, slab: int, lattice: Lattice) -> tuple[Array, Array]:
        a = self.oscillator.acceleration(lattice.x, lattice.v[:, None]) + self.first_mean
        return kick_tables(a, lattice.dx, lattice.dv, self.strongest, lattice.step)

    def _mean_square_velocity(self) -> float:
        """The most that the load builds up, from the balance of energy."""
        damping = -float(self.traits.linearised.a[0, 1, 1])
        damping = max(self.oscillator.viscous, min(damping, 2 * self.oscillator.linear / max(damping, 1e-300)))
        time = np.linspace(0, self.problem.duration, 2001)
        keep, gain = math.exp(-damping * time[1]), time[1] / (2 + damping * time[1])
        energy = highest = self.diffusion(time[:1])[0] / (2 * damping) if self.problem.start == "stationary" else 0.0
        for power in self.diffusion(time[1:]):
            energy = energy * keep + power * gain
            highest = max(highest, energy)
        return max(highest, self.strongest * min(0.1 / self.problem.stepping.frequency, 0.1 / max(damping, 1e-300)))

    def _potentials(self, distance: float) -> Array:
        """The highest potential energy on the way to this `distance` from the origin, on either side."""
        law = self.oscillator
        x = np.array([-1, 1]) * (min(abs(distance), math.sqrt(-law.linear / law.cubic)) if law.cubic < 0 else distance)
        stiffness = law.linear + 3 * law.cubic * self.origin**2
        return x * x * (stiffness / 2 + law.cubic * x * (self.origin + x / 4))

    def _amplitude(self, energy: float) -> float:
        """How far from the origin this much energy reaches."""
        linear, cubic = self.oscillator.linear, self.oscillator.cubic
        if self.origin and cubic:
            most = math.sqrt(2 * energy / linear)
            return scipy.optimize.brentq(lambda x: self._potentials(x).min() - energy, 0.0, most, xtol=1e-6 * most)
        return math.sqrt(4 * energy / (linear + math.sqrt(max(linear**2 + 4 * cubic * energy, 0.0))))

    def lattice(self, threshold: float | None, resolution: float) -> Lattice:
        """For these barriers, or for the density without any."""
        problem, law = self.problem, self.oscillator
        viscous, linear, cubic = law.viscous, law.linear, law.cubic
        square = self._mean_square_velocity()
        # A steady force, applied at once, swings the mass to twice its static displacement.
        swing = 2 * float(np.abs(self.force(problem.stored_times) + self.first_mean - self.preload).max()) / linear
        barriers = barriers_of(problem.failure, threshold) if threshold else no_barriers
        lower, upper = (side - self.origin for side in barriers(problem.stored_times))
        nearest = max(float(np.minimum(-lower, upper).max()), 0.0)
        energy = min(self._potentials(nearest).max(), _MOST_ENERGY * square) if threshold else 6 * square
        energy = (math.sqrt(energy + 14 * square) + math.sqrt(self._potentials(swing).max())) ** 2
        far = self._amplitude(energy)
        span = (-far, far) if problem.start == "stationary" else (max(lower.min(), -far), min(upper.max(), far))
        if cubic < 0 and threshold:
            span = (lower.min(), upper.max())
            energy += -cubic / 4 * max(map(abs, span)) ** 4
        reach = min(max(map(abs, span)), nearest)
        frequency = max(
            math.sqrt(linear + 3 * abs(cubic) * (abs(self.origin) + reach / math.sqrt(2)) ** 2),
            viscous,
            8 / problem.duration,
        )
        # A close barrier is reached by diffusion alone, before the spring can act.
        arrival = (3 * float(np.minimum(-lower, upper).min()) ** 2 / self.strongest) ** (1 / 3)
        if problem.start == "rest":
            frequency = max(frequency, 1.5 / arrival) if arrival > 0 else frequency
            square = min(square, self.strongest * arrival)
        step = _PHASE / (frequency * resolution)
        cell = min(math.sqrt(self.strongest * step / RESOLVED) * 0.97, math.sqrt(square) / (6 * math.sqrt(resolution)))
        span = (self.origin + span[0], self.origin + span[1])
        return Lattice.spanning(
            problem.duration, step, cell, span, math.sqrt(2 * energy), problem.stepping.lead, self.origin
        )

    def barriers(self, threshold: float, lattice: Lattice) -> Barriers:
        """Moved so that looking every lattice step misses as many peaks as looking every dt does."""
        problem = self.problem
        exact = barriers_of(problem.failure, threshold)
        dt = 0.0 if problem.is_continuous else min(problem.duration / problem.observations, 2 * lattice.step)

        def moved(side: Array, time: Array) -> Array:
            finite = np.where(np.isfinite(side), side, 0.0)
            curvature = self.oscillator.acceleration(finite, 0 * finite) + self.force(time) + self.first_mean
            return side + curvature * (lattice.step**2 - dt**2) / 24

        def at(time: Array) -> tuple[Array, Array]:
            lower, upper = exact(time)
            return moved(lower, time), moved(upper, time)

        return at


def solve_threshold(problem: Setup, threshold: float, resolution: float) -> Record:
    model = ExactDrift(problem)
    lattice = model.lattice(threshold, resolution)
    solution = solve_forward(model, lattice, model.barriers(threshold, lattice), _FLOOR)
    return {"failed": solution.failed_by(problem.stored_times), "mass_error": np.array(solution.mass_error)}


def solve_density(problem: Setup, resolution: float) -> Record:
    model = ExactDrift(problem)
    return solve_forward(model, model.lattice(None, resolution), no_barriers, 1e-16, limit_states=True).density()


class PathIntegral(Approximation, Method):
    """Deterministic, down to 1e-12 and below. It solves on two grids, to extrapolate and to gauge its error.

    Args:
        resolution: A factor on the grid's fineness. Doubling it quarters the error, and costs sixteen times as much.

    Example:
        PathIntegral(resolution=2)
    """

    name: ClassVar[str] = "path-integral"

    resolution: Number = Field(1.0, ge=0.25, le=16)

    def check(self, problem: Setup) -> None:
        self.require_one_response(problem, "auto")
        lacking = fits_path_integral(problem)
        self.require(lacking is None, lacking or "", "auto")
        if ExactDrift(problem).strongest == 0:
            self.require(problem.excitation.offset == 0, "some noise", "monte-carlo")
        else:
            self._lattices(problem)

    def _lattices(self, problem: Setup) -> list[Lattice]:
        model, thresholds = ExactDrift(problem), [b for b in problem.failure.thresholds if b > 0]
        return [model.lattice(b, self.resolution) for b in thresholds[:1] + thresholds[-1:] if model.strongest]

    def cost(self, problem: Setup) -> Cost:
        light, lattices = super().cost(problem), self._lattices(problem)
        cells = max((len(each.x) * len(each.v) for each in lattices), default=0)
        updates = cells * max((len(each.times) for each in lattices), default=0) * len(problem.failure.thresholds)
        return Cost(light.seconds + 4e-9 * updates, light.memory + 100.0 * cells, light.storage + 2e5)

    def run(self, problem: Setup) -> Rounds[Estimate]:
        thresholds = np.array(problem.failure.thresholds)
        self.require(thresholds[0] > 0, "thresholds above zero", "monte-carlo")
        resolutions = (self.resolution, self.resolution / FINER)
        solves = [Call(solve_threshold, (problem, b, each)) for each in resolutions for b in problem.failure.thresholds]
        stays = ExactDrift(problem).oscillator.cubic >= 0
        records = yield solves + [Call(solve_density, (problem, 0.6 * self.resolution))] * int(stays)
        fine, coarse = np.split(np.array([record["failed"] for record in records[: len(solves)]]), 2)
        estimate = Estimate.of(extrapolated(fine, coarse))
        error = np.abs(fine - coarse)[:, -1] / np.maximum(fine[:, -1], 1e-300)
        mass_error = [float(record["mass_error"]) for record in records[: len(thresholds)]]
        estimate.details = {
            "discretisation_error": Variable(("threshold",), error, "estimated relative error at the final time"),
            "mass_error": Variable(("threshold",), mass_error, "absorbed plus remaining mass, less one"),
            **(density_details(records[-1]) if stays else {}),
        }
        tiny = fine[:, -1] < _UNRESOLVED
        estimate.probability[tiny], estimate.upper[tiny] = 0.0, _UNRESOLVED_BOUND
        estimate.flag(tiny, "upper-bound", f"P at {listed(thresholds[tiny])} is below what the grid resolves.")
        rough = (error > _MOST_ERROR) & ~tiny
        advice = f"The grid is too coarse at {listed(thresholds[rough])}; raise methods.path-integral.resolution."
        estimate.flag(rough, "unreliable", advice)
        if not tiny.all():
            estimate.notes.append(f"The discretisation error is estimated at {error[~tiny].max():.1%} or less.")
        return estimate
