"""When the controller makes its decisions, and the time windows into which a long, steady duration is cut."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits

_PHASE = 2.4  # of the linearised response, at most, between two decisions; the chains usually ask for less
_FEWEST_DECISIONS = 24  # in the strong part of the load, however slow the response
_MOST_DECISIONS = 1600  # in a window; bounds the cost of a path
_BUILD_UP = 2.2  # a rare motion grows over so many correlation times,
_FEWEST_PERIODS = 3  # but over at least so many periods,
_MOST_PERIODS = 25  # and at most so many
_WINDOW = 1.5  # times the build-up
_LEAST_WINDOWS = 3.0  # times a build-up and a window, from which a duration is cut into windows
_QUIET = 0.1  # of the strongest load: a mean shift under less has a hundredth of the effect for its cost
_ABRUPT = 0.5  # of the strongest load: one that is so strong soon after the start needs a prelude,
_LONG_MEMORY = 0.25  # if its memory is also this share of the response's period
_PRELUDE = 3.0  # times the load's memory
TIME_FEATURES = 5  # the columns of `time_features`


class Schedule(NamedTuple):
    """In steps. The control acts from `before` a `window` to its end, and decides after each `every`."""

    every: int
    before: int
    window: int
    has_windows: bool  # otherwise the one window is the whole duration
    hold: int  # steps for each innovation of one source
    unit: int  # that `every` is a multiple of
    has_prelude: bool = False  # the load alone is steered `before` a start from rest

    @property
    def decisions(self) -> int:
        return -(-(self.before + self.window) // self.every)

    @property
    def terms(self) -> int:
        """The shapes in time that a mean shift has: a level, and a slope if there is room for one."""
        return min(self.every // self.hold, 2)

    @property
    def prelude(self) -> int:
        return self.before if self.has_prelude else 0

    def halved(self) -> "Schedule":
        """The same, for steps of half the length."""
        counts = {name: 2 * getattr(self, name) for name in ("every", "before", "window", "unit")}
        # A load that is not made on a grid of its own takes a number in every step, and keeps its terms.
        return self._replace(**counts, hold=self.hold if self.terms > 1 else 2 * self.hold)

    def first_step(self, start: int, lead: int) -> int:
        """Where the control takes over, for the window that begins at the step `start`, after a `lead` of steps."""
        return max(start - self.before, -(lead // self.every) * self.every)

    def with_interval(self, steps: float) -> "Schedule":
        """With about so many `steps` between decisions, if that is finer, as far as the grids and the cost allow."""
        fitting = [every for every in range(self.unit, self.every + 1, self.unit) if self.every % every == 0]
        affordable = [every for every in fitting if self.before + self.window <= _MOST_DECISIONS * every]
        return self._replace(every=min(affordable or [self.every], key=lambda every: abs(math.log(every / steps))))


def schedule_for(problem: Setup) -> Schedule:
    """The windows, and the longest interval between decisions that would be of use."""
    traits = Traits(problem)
    stepping = problem.stepping
    step = problem.step
    spectrum = traits.spectrum
    steps = problem.observations * stepping.substeps
    hold = round(stepping.causal.interval / step) if stepping.causal else 1
    unit = math.lcm(stepping.substeps, hold)
    period = 2 * math.pi / spectrum.frequency
    build_up = float(np.clip(_BUILD_UP * spectrum.correlation_time, _FEWEST_PERIODS * period, _MOST_PERIODS * period))
    build_up += (stepping.causal.ahead + 4) * stepping.causal.interval if stepping.causal else 0.0
    prelude = _prelude(problem, period)
    has_windows = not prelude and _is_steady(traits) and problem.duration > _LEAST_WINDOWS * (1 + _WINDOW) * build_up
    span = (1 + _WINDOW) * build_up if has_windows else problem.duration + min(build_up, stepping.lead)
    interval = min(_PHASE / spectrum.frequency, spectrum.level.strong_duration / _FEWEST_DECISIONS)
    units = max(interval, span / _MOST_DECISIONS) / (unit * step)
    # A number with many divisors can be made finer later.
    multiples = (1, 2, 4, *(6 << shift for shift in range(24)))
    every = unit * min(multiples, key=lambda count: abs(math.log(count / units)))
    before = every * math.ceil(build_up / (every * step))
    if has_windows:
        return Schedule(every, before, every * math.ceil(_WINDOW * before / every), True, hold, unit)
    if prelude:
        return Schedule(every, min(before, every * math.ceil(prelude / (every * step))), steps, False, hold, unit, True)
    return Schedule(every, min(before, problem.lead_steps // every * every), steps, False, hold, unit)


def _prelude(problem: Setup, period: float) -> float:
    """How long before a start from rest a load with a long memory decides the first swings, often the largest."""
    level = Traits(problem).spectrum.level
    load = problem.excitation
    causal = problem.stepping.causal
    if problem.lead_steps or load.is_white or load.windows_noise or not load.is_steady:
        return 0.0
    memory = level.correlation_time + (causal.ahead * causal.interval if causal else 0.0)
    is_abrupt = level.excitation.modulation(np.array([memory]))[0] > _ABRUPT * level.strongest
    return _PRELUDE * memory if is_abrupt and memory > _LONG_MEMORY * period else 0.0


def _is_steady(traits: Traits) -> bool:
    """Whether one part of the duration is much like another."""
    problem = traits.problem
    limits = traits.problem.failure.as_limits
    if not traits.has_steady_load or problem.failure.profile is not None or problem.structure.degrades:
        return False
    if traits.mechanics.depends_on_time:
        return False
    is_sudden = problem.start == "rest" and (traits.spectrum.mean.any() or not traits.mechanics.rests_unloaded)
    return not (is_sudden or any(limit.accumulates or limit.is_residual for limit in limits))


def for_training(problem: Setup, schedule: Schedule) -> Setup:
    """With windows, the problem in one of them, after a lead-in in which the motion settles."""
    if not schedule.has_windows:
        return problem
    observations = schedule.window // problem.stepping.substeps
    duration = observations * problem.duration / problem.observations
    build_up = schedule.before * problem.step
    lead = float(np.clip(problem.stepping.lead, 2 * build_up, 3 * build_up))
    short = problem.model_copy(update={"duration": duration, "start": "stationary"})
    return short.stepped(intervals=observations, observations=1, stride=observations, lead=lead)


def time_features(
    problem: Setup, schedule: Schedule
) -> tuple[Annotated[Array, "decision, feature"], Annotated[Array, "decision"]]:
    """For each decision: the features of its time, and the gain on its mean shift."""
    interval = schedule.every * problem.step
    period = 2 * math.pi / Traits(problem).spectrum.frequency
    time = np.arange(schedule.decisions) * interval - schedule.before * problem.step
    left = schedule.window * problem.step - time
    level = Traits(problem).spectrum.level
    stepping = problem.stepping
    load = level.excitation
    # What a number does to the load lies ahead of it, by as much as a causal filter waits.
    delay = (stepping.causal.ahead + 4) * stepping.causal.interval if stepping.causal else 0.0
    soon = np.linspace(0, interval + delay + (0 if load.is_white else min(level.correlation_time, period)), 6)
    earliest = soon[-1] if schedule.has_prelude else -np.inf
    envelope = load.modulation(np.clip(time[:, None] + soon, earliest, problem.duration)) / (level.strongest or 1.0)
    strength = np.sqrt(np.mean(envelope**2, axis=1))
    energy = np.cumsum(strength[::-1] ** 2)[::-1] * interval  # the time that is left, at full strength
    profile = np.abs(problem.failure.demand_factors(np.clip(time + period / 2, 0, problem.duration))[:, 0])
    columns = [energy / max(energy[0], 1e-300), np.exp(-energy / period), np.exp(-left / period), strength]
    columns.append(np.exp(np.minimum(time, 0) / (schedule.before * problem.step or 1.0) * 2) * profile / profile.max())
    if any(key.startswith("envelope.") for key in problem.excitation.random_variables) or (
        load.is_modulated and load.envelope is None
    ):
        strength = np.ones_like(strength)  # each path draws its envelope
    return 2 * np.column_stack(columns) - 1, np.where(strength > _QUIET, strength, 0.0)


def basis_for(
    count: int, directions: Annotated[Array, "source, direction"], terms: int
) -> Annotated[Array, "number, direction"]:
    """Orthonormal columns for `count` times of numbers: a level and a slope, along each of the `directions`."""
    shapes = np.zeros((count, terms))
    if count:
        orthonormal = np.linalg.qr(np.vander(np.linspace(-1, 1, count), min(terms, count), increasing=True))[0]
        shapes[:, : orthonormal.shape[1]] = orthonormal * np.sign(orthonormal[-1])
    return np.kron(shapes, directions)
