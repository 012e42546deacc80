"""Rollouts: paths that run under a control, and the likelihood ratio of their noise."""

import functools
from collections.abc import Callable, Sequence
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import special

from dfp.arrays import Array, Normals, PerPath, Responses
from dfp.dynamics.limit_states.monitor import Monitor, Passages
from dfp.dynamics.noise import Noise, SeededNoise, normals
from dfp.dynamics.paths import Paths
from dfp.dynamics.readout import Readout
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.kernels.methods.control import extract_features, shift_noise
from dfp.kernels.simd.arrays import aligned
from dfp.methods.importance.learned import network
from dfp.methods.importance.learned.features import FeatureMap
from dfp.methods.importance.learned.network import Parameters, Sizes
from dfp.methods.importance.learned.schedule import TIME_FEATURES, Schedule, basis_for, time_features
from dfp.methods.importance.mixture import Draws, Mixture
from dfp.methods.markov.simulator import is_odd

WIDEST_BATCH = 1024  # paths, which share the interpreter's cost of each decision
_SELECTORS = 2  # normals for each path, which choose whether it follows the control, and a component of the mixture

Scan = Callable[[int, Responses], None]  # takes the index of a time chunk's first observation, and its responses


class Decision(NamedTuple):
    """What a control saw and did at one time. The arrays are reused for the next."""

    features: Annotated[Array, "feature, path"]
    numbers: Normals  # the innovations up to the next decision, as shifted
    noise: Annotated[Array, "direction, path"]  # the same along the directions of the shift
    gain: PerPath  # on the network's outputs; 0 once a path has failed


DecisionListener = Callable[[Decision], None]


class Control(NamedTuple):
    """An importance sampling density: a network that shifts the noise, and a mixture for the random variables."""

    schedule: Schedule
    feature_map: FeatureMap
    network: Parameters
    mixture: Mixture
    plain_share: float = 0.0  # of the paths do not follow it

    def halved(self) -> "Control":
        """The same, for steps of half the length."""
        return self._replace(schedule=self.schedule.halved())


def sizes_of(problem: Setup, schedule: Schedule, feature_map: FeatureMap) -> Sizes:
    signed = feature_map.of_signed.shape[1] + len(feature_map.of_load)
    others = feature_map.of_others.shape[1] + feature_map.draws + TIME_FEATURES
    return Sizes(signed, others, feature_map.directions.shape[1] * schedule.terms, is_odd(problem))


def no_control(problem: Setup, schedule: Schedule, feature_map: FeatureMap) -> Control:
    variables = problem.structure.variable_count + problem.failure.capacity_count(problem.structure)
    variables += len(problem.excitation.random_variables)
    sizes = sizes_of(problem, schedule, feature_map)
    return Control(schedule, feature_map, network.untrained(sizes, problem.seed), Mixture.standard_normal(variables))


class SteppedSystem(System):
    """One whose start is made of innovations, which a control can shift: by a lead-in, or by a prelude of the load."""

    def __init__(self, problem: Setup, prelude_steps: int, readout: Readout | None = None) -> None:
        super().__init__(problem, readout, lead_in=True)
        self.prelude_steps = prelude_steps
        self.dimension += self.load.innovations_for(1, prelude_steps)

    def start(self, noise: Noise, prelude: Callable[[Paths], None] | None = None) -> Paths:
        return super().start(noise, prelude or functools.partial(run_load_alone, noise=noise, steps=self.prelude_steps))


def run_load_alone(paths: Paths, noise: Noise, steps: int) -> None:
    """Before a start from rest. The load is steady, so its memory keeps its distribution."""
    if steps:
        paths.position = 1  # the first value takes no new numbers
        paths.next_load(noise, steps)
        paths.position = 0


def advance(system: System, paths: Paths, noise: Noise, first: int, stop: int, scan: Scan) -> None:
    """From one step to another, both counted from t = 0. The responses at `first` have been scanned."""
    if first < 0:
        system.skip(paths, noise, min(stop, 0) - first)
        if stop >= 0:
            scan(0, paths.responses())
    chunk = system.chunk_length(paths)
    first = max(first, 0) // system.substeps
    for done in range(first, stop // system.substeps, chunk):
        count = min(chunk, stop // system.substeps - done)
        scan(done + 1, paths.advance(noise, count * system.substeps, system.substeps))


class ControlledNoise:
    """`noise`, whose random variables are drawn from the control's mixture. Without `selectors` no path follows it."""

    def __init__(self, noise: Noise, control: Control, selectors: Normals | None = None) -> None:
        self._noise = noise
        self.paths = noise.paths
        self.draws: Draws = noise.initial_normals(control.mixture.variables).astype(float)
        self.follows: PerPath = np.zeros(self.draws.shape[1], bool)
        if selectors is not None:
            self.follows = special.ndtr(selectors[0]) >= control.plain_share
            drawn = control.mixture.sample(np.vstack([selectors[1:], self.draws]))
            self.draws = np.where(self.follows, drawn, self.draws)

    @property
    def indices(self) -> PerPath:
        return self._noise.indices

    @property
    def names(self) -> Sequence[str]:
        return self._noise.names

    def initial_normals(self, rows: int) -> Normals:
        numbers = self._noise.initial_normals(rows).astype(float)
        numbers[: len(self.draws)] = self.draws[:rows]
        return numbers

    def take(self, rows: int, scale: Array | None = None, dtype: DTypeLike = np.float64) -> Normals:
        return self._noise.take(rows, scale, dtype)

    def only(self, chosen: Array) -> Noise:
        raise TypeError("a path under a control cannot be run again from its noise alone")


class Controller:
    """Runs batches of paths under a control."""

    def __init__(self, system: System, control: Control) -> None:
        schedule, feature_map = control.schedule, control.feature_map
        dtype = system.dtype
        self.system = system
        self.control = control
        self.schedule = schedule
        self.feature_map = feature_map
        self.sizes = sizes_of(system.setup, schedule, feature_map)
        self.time_features, self.gains = time_features(system.setup, schedule)
        self.active_decisions = len(np.trim_zeros(self.gains, "b"))
        self.network = control.network.astype(dtype)
        self.layers = np.concatenate([feature_map.of_signed.ravel(), feature_map.of_others.ravel()], dtype=dtype)
        self.rows = np.array([0, feature_map.of_signed.shape[1], self.sizes.signed, feature_map.of_others.shape[1]])
        self.softness = feature_map.softness.astype(dtype)
        self.of_load = feature_map.of_load.astype(dtype)
        sources = len(feature_map.directions)
        self.basis = functools.cache(
            lambda rows: basis_for(rows // sources, feature_map.directions, schedule.terms).astype(dtype)
        )

    def following(self, noise: SeededNoise) -> ControlledNoise:
        """Paths that follow the control."""
        selectors = normals(noise.seed, f"{noise.stream}/choice", noise.indices, _SELECTORS)
        return ControlledNoise(noise, self.control, selectors)

    def replayed(self, numbers: Normals) -> ControlledNoise:
        """Paths that keep these normals, and get the likelihood ratios that the control would have given them."""
        return ControlledNoise(self.system.given(np.ascontiguousarray(numbers)), self.control)

    def log_weights(self, log_ratios: Annotated[Array, "row, path"], draws: Draws) -> Annotated[Array, "row, path"]:
        """The paths' log likelihood ratios, from the log density of their noise over that with no control."""
        log_ratios = log_ratios + self.control.mixture.log_density_ratio(draws)
        if share := self.control.plain_share:
            return -np.logaddexp(np.log1p(-share) + log_ratios, np.log(share))
        return -log_ratios


class Rollout:
    """The control of one batch through one window."""

    def __init__(
        self, controller: Controller, noise: ControlledNoise, listener: DecisionListener | None = None
    ) -> None:
        self.controller = controller
        self.listener = listener
        dtype = controller.system.dtype
        width = len(noise.follows)
        sizes = controller.sizes
        variables = controller.feature_map.draws
        self.draws = noise.draws
        self.features = aligned(sizes.signed + sizes.others, width, dtype=dtype)
        self.features[:] = 0.0
        self.features[-TIME_FEATURES - variables : -TIME_FEATURES] = noise.draws[:variables] / 2
        self.factors = np.vstack([np.ones(width), noise.follows]).astype(dtype)
        self.log_ratio = np.zeros((1, width), dtype)
        self.shifted = np.zeros((sizes.directions, width), dtype)
        self._sizes = sizes.counts
        # The log density of the noise up to the end of each decision, over that with no control.
        self._log_ratios = np.empty((controller.schedule.decisions, width), dtype)
        self._decided = 0

    def start(self, noise: Noise) -> Paths:
        """The paths before their first step. Their load may have been steered already, as it has a memory."""
        return self.controller.system.start(noise, functools.partial(self._prelude, noise))

    def _prelude(self, noise: Noise, paths: Paths) -> None:
        schedule = self.controller.schedule
        for _ in range(schedule.prelude // schedule.every):
            paths.position = 1
            run_load_alone(paths, self._shifted_noise(paths, noise, schedule.every, True), schedule.every)
            self._end_decision()

    def steer(self, paths: Paths, noise: Noise, start: int, monitor: Monitor, scan: Scan) -> None:
        """Through the window that begins at the step `start`, from `before` it or else from where the lead-in does.

        A path is left alone once it has passed the monitor's highest level.
        """
        system = self.controller.system
        schedule = self.controller.schedule
        end = min(start + schedule.window, system.observations * system.substeps)
        for decision in range(self._decided, schedule.decisions):
            first = start - schedule.before + decision * schedule.every
            if decision == self.controller.active_decisions and first >= -system.lead:  # the load has died away
                advance(system, paths, noise, first, end, scan)
                self._log_ratios[decision:] = self.log_ratio[0]
                return
            stop = min(first + schedule.every, end)
            if -system.lead <= first < stop:
                shifted_noise = self._shifted_noise(paths, noise, stop - first, monitor.highest < monitor.levels[-1])
                advance(system, paths, shifted_noise, first, stop, scan)
            self._end_decision()

    def _end_decision(self) -> None:
        self._log_ratios[self._decided] = self.log_ratio[0]
        self._decided += 1

    def decision_of(self, observations: Array, start: int = 0) -> Array:
        """The last decision that bears on each of these observations."""
        schedule = self.controller.schedule
        steps = observations * self.controller.system.substeps
        return np.clip((steps - 1 - start + schedule.before) // schedule.every, 0, schedule.decisions - 1)

    def log_weights(self, observations: Annotated[Array, "row, path"], start: int = 0) -> Annotated[Array, "row, path"]:
        """The log likelihood ratios of the noise up to these observations, such as the first passages."""
        count = observations.shape[1]
        ratios = self._log_ratios[self.decision_of(observations, start), np.arange(count)]
        return self.controller.log_weights(ratios.astype(float), self.draws[:, :count])

    def _shifted_noise(self, paths: Paths, noise: Noise, steps: int, is_live: PerPath | bool) -> Noise:
        """The noise for the next `steps`."""
        controller = self.controller
        system = controller.system
        gain = controller.gains[self._decided]
        if not gain:
            return noise
        self._read_features(paths)
        numbers = noise.take(system.load.innovations_for(paths.position, steps), None, system.dtype)
        self.factors[0] = is_live * gain
        basis = controller.basis(len(numbers))
        shift_noise(
            self.features, self._sizes, controller.network, self.factors, basis, numbers, self.log_ratio, self.shifted
        )
        if self.listener is not None:
            self.listener(Decision(self.features, numbers, self.shifted, self.factors[0]))
        return system.given(numbers, initial_count=0)

    def _read_features(self, paths: Paths) -> None:
        controller = self.controller
        feature_map = controller.feature_map
        features = self.features
        layers = (controller.softness, controller.layers, controller.rows)
        extract_features(paths.state, feature_map.slots, feature_map.signed, *layers, features)
        if len(controller.of_load):
            memory = paths.memory.memory.reshape(-1, features.shape[1])[: controller.of_load.shape[1]]
            of_load = features[controller.rows[1] : controller.sizes.signed]
            np.matmul(controller.of_load, memory.astype(features.dtype, copy=False), out=of_load)
        features[-TIME_FEATURES:] = controller.time_features[self._decided, :, None]


def run_controlled(
    controller: Controller, noise: ControlledNoise, listener: DecisionListener | None = None
) -> tuple[Passages, Annotated[Array, "threshold, path"]]:
    """Run a batch whose one window is the whole duration. Returns the log likelihood ratios of its passages too."""
    system = controller.system
    rollout = Rollout(controller, noise, listener)
    paths = rollout.start(noise)
    monitor, scan = system.monitor_for(noise, paths, np.array(system.setup.failure.thresholds))
    if not system.lead:
        scan(0, paths.responses())
    advance(system, paths, noise, -system.lead, controller.schedule.first_step(0, system.lead), scan)
    rollout.steer(paths, noise, 0, monitor, scan)
    passages = monitor.passages(noise.paths)
    return passages, rollout.log_weights(passages.first)
