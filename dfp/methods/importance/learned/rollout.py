"""Rollouts: paths that run under a control, and the likelihood ratio of their noise."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, NamedTuple

import numpy as np
from scipy import special

from dfp.arrays import Array, PerPath, Responses
from dfp.dynamics.noise import Noise, normals
from dfp.dynamics.paths import Paths
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.kernels.methods.control import FILTER_SLOTS, LOG_RATIO, SQUARED_SHIFT, extract_features, shift_noise
from dfp.kernels.simd.arrays import aligned, whole_blocks
from dfp.methods.importance.learned import network
from dfp.methods.importance.learned.features import FeatureMap
from dfp.methods.importance.learned.network import Parameters, Sizes
from dfp.methods.importance.learned.schedule import TIME_FEATURES, Schedule, basis_for, time_features
from dfp.methods.importance.mixture import Draws, Mixture, MixtureNoise

# The mean shift has a random gain, which bounds the likelihood ratios where a control is too strong or too weak.
_GAIN_DEVIATION = 0.1  # a larger one leaves the training too few failures
_GAIN_MEMORY = 40.0  # the gain is drawn anew as the squared mean shifts add up to this
_WIDEST_BATCH = 512  # paths, which spread the cost of each decision
_MOST_FEATURE_VALUES = 20_000_000  # in a batch; bounds the memory

Scan = Callable[[int, Responses], None]  # takes the index of a time chunk's first observation, and its responses


class Control(NamedTuple):
    """One failure mode's network, its sampling density of the random variables, and the steps between decisions."""

    network: Parameters
    mixture: Mixture
    every: int

    def for_schedule(self, sizes: Sizes, schedule: Schedule, longer_steps: float = 1.0) -> Parameters:
        """The network that gives the same total mean shift with decisions at another interval."""
        rescaled = self.network.copy()
        shorter = longer_steps * schedule.every / self.every
        factors = np.sqrt(shorter) * shorter ** np.arange(schedule.terms)
        sizes.layers(rescaled)[-1][:] *= np.repeat(factors, sizes.directions // schedule.terms)
        return rescaled


def is_odd(problem: Setup) -> bool:
    return problem.structure.is_odd and problem.excitation.is_symmetric and problem.failure.is_symmetric


def sizes_of(problem: Setup, schedule: Schedule, feature_map: FeatureMap) -> network.Sizes:
    signed = feature_map.of_signed.shape[1] + len(feature_map.of_load)
    others = feature_map.of_others.shape[1] + feature_map.draws + TIME_FEATURES
    return network.Sizes(signed, others, feature_map.directions.shape[1] * schedule.terms, is_odd(problem))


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


class Decision(NamedTuple):
    """The state of a rollout after one decision. The arrays are reused for the next."""

    features: Annotated[Array, "feature, path"]
    noise: Annotated[Array, "direction, path"]  # as shifted
    log_ratios: Annotated[Array, "network, path"]  # the density of the noise so far, over that with no control
    effort: PerPath  # the square of the first network's mean shift


class Controller:
    """Runs batches of paths, each of which follows one of the `controls`, chosen by their `shares`.

    The likelihood ratio is that of the whole mixture, so one control covers the failures that another misses.
    """

    def __init__(
        self, system: System, schedule: Schedule, feature_map: FeatureMap, controls: Sequence[Control], shares: Array
    ) -> None:
        self.system = system
        self.schedule = schedule
        self.feature_map = feature_map
        dtype = system.dtype
        self.sizes = sizes_of(system.setup, schedule, feature_map)
        networks = [control.for_schedule(self.sizes, schedule) for control in controls]
        self.mixtures = [control.mixture for control in controls]
        self._shares = shares / shares.sum()
        self.time_features, self.gains = time_features(system.setup, schedule)
        self.networks = np.concatenate(networks, dtype=dtype)
        self.count = len(networks)
        self.layers = np.concatenate([feature_map.of_signed.ravel(), feature_map.of_others.ravel()], dtype=dtype)
        self.rows = np.array([0, feature_map.of_signed.shape[1], self.sizes.signed, feature_map.of_others.shape[1]])
        self.softness = feature_map.softness.astype(dtype)
        self.of_load = feature_map.of_load.astype(dtype)
        terms = schedule.terms
        sources = len(feature_map.directions)
        self.basis = functools.cache(
            lambda rows: basis_for(rows // sources, feature_map.directions, terms).astype(dtype)
        )

    @property
    def width(self) -> int:
        """The number of paths in a batch."""
        values_per_path = self.schedule.decisions * (self.sizes.signed + self.sizes.others)
        return (
            int(
                np.clip(
                    _MOST_FEATURE_VALUES // values_per_path // self.system.block, 2, _WIDEST_BATCH // self.system.block
                )
            )
            * self.system.block
        )

    def noise(self, stream: str, indices: PerPath) -> tuple[MixtureNoise, Array]:
        """With each network's share (network, path) in what is done to these paths."""
        system = self.system
        seed = self.system.setup.seed
        chosen = special.ndtr(normals(seed, f"{stream}/choice", indices, 1)[0])
        chosen = chosen.take(np.arange(whole_blocks(len(indices), system.dtype)), mode="clip")
        networks = np.searchsorted(np.cumsum(self._shares)[:-1], chosen)
        rows = slice(0, system.load_draws.stop)
        noise = MixtureNoise(seed, stream, indices, system.dtype, self.mixtures, rows, networks)
        return noise, networks == np.arange(self.count)[:, None]

    def log_weights(self, log_ratios: Array, draws: Draws) -> Array:
        """The paths' log likelihood ratios, from `log_ratios` (…, network, path) as a `Decision` has them."""
        of_draws = np.array([mixture.log_density_ratio(draws) for mixture in self.mixtures])
        return -np.logaddexp.reduce(log_ratios + of_draws + np.log(self._shares)[:, None], axis=-2)

    def start(self, noise: MixtureNoise, shares: Array) -> tuple[Paths, "Rollout"]:
        """The paths before their first step. Their load may have been steered already, as it has a memory."""
        rollout = Rollout(self, noise.draws, shares)
        prelude_noise = self.system.seeded(f"{noise.stream}/prelude", noise.indices)
        return self.system.start(noise, functools.partial(rollout.prelude, prelude_noise)), rollout


class Rollout:
    """The control of one batch through one window. `shares` (network, path) mark the network that each path follows."""

    def __init__(self, controller: Controller, draws: Draws, shares: Array) -> None:
        self.controller = controller
        dtype = controller.system.dtype
        width = shares.shape[1]
        sizes = controller.sizes
        self.features = aligned(sizes.signed + sizes.others, width, dtype=dtype)
        self.features[:] = 0.0
        self.features[-TIME_FEATURES - controller.feature_map.draws : -TIME_FEATURES] = (
            draws[: controller.feature_map.draws] / 2
        )
        self.factors = np.vstack([np.ones(width), shares]).astype(dtype)
        self.beliefs = np.zeros((FILTER_SLOTS * len(shares), width), dtype)
        self.shifted = np.zeros((sizes.directions, width), dtype)
        self._gain_prior = np.array([_GAIN_DEVIATION**2, _GAIN_MEMORY], dtype)
        self._sizes = np.array([sizes.signed, network.TAPS, network.HIDDEN])
        self._latest = Decision(
            self.features, self.shifted, self.beliefs[LOG_RATIO::FILTER_SLOTS], self.beliefs[SQUARED_SHIFT]
        )
        self._past: list[Decision] = []

    def _shifted_noise(self, paths: Paths, noise: Noise, decision: int, steps: int, is_live: PerPath | bool) -> Noise:
        """The noise for the next `steps`."""
        controller = self.controller
        system = self.controller.system
        features = self.features
        gain = controller.gains[decision]
        if not gain:
            return noise
        feature_map = controller.feature_map
        memory = paths.memory.memory
        extract_features(
            paths.state,
            feature_map.slots,
            feature_map.signed,
            controller.softness,
            controller.layers,
            controller.rows,
            features,
        )
        if len(controller.of_load):
            remembered = memory.reshape(-1, features.shape[1])[: controller.of_load.shape[1]].astype(
                features.dtype, copy=False
            )
            np.matmul(controller.of_load, remembered, out=features[controller.rows[1] : controller.sizes.signed])
        features[-TIME_FEATURES:] = controller.time_features[decision, :, None]
        numbers = noise.take(system.load.innovations_for(paths.position, steps), None, system.dtype)
        self.factors[0] = is_live * gain
        basis = controller.basis(len(numbers))
        shift_noise(
            features,
            self._sizes,
            controller.networks,
            self._gain_prior,
            self.factors,
            basis,
            numbers,
            self.beliefs,
            self.shifted,
        )
        return system.given(numbers, initial_count=0)

    def prelude(self, noise: Noise, paths: Paths) -> None:
        """Before a start from rest the load runs alone. It is steady, so its memory keeps its distribution."""
        schedule = self.controller.schedule
        for decision in range(schedule.before // schedule.every if schedule.has_prelude else 0):
            paths.position = 1  # the first value takes no new numbers
            paths.next_load(self._shifted_noise(paths, noise, decision, schedule.every, True), schedule.every)
            self._past.append(Decision(*(array.copy() for array in self._latest)))
        paths.position = 0

    def steer(
        self, paths: Paths, noise: Noise, start: int, scan: Scan, peak: Callable[[], PerPath], top: float
    ) -> Iterator[Decision]:
        """Through the window that begins at the step `start`, from `before` it or else from where the lead-in does.

        A path is left alone once its `peak` is `top`.
        """
        system = self.controller.system
        schedule = self.controller.schedule
        yield from self._past
        for decision in range(len(self._past), schedule.decisions):
            first = start - schedule.before + decision * schedule.every
            stop = min(first + schedule.every, start + schedule.window, system.observations * system.substeps)
            if -system.lead <= first < stop:
                shifted_noise = self._shifted_noise(paths, noise, decision, stop - first, peak() < top)
                advance(system, paths, shifted_noise, first, stop, scan)
            yield self._latest
