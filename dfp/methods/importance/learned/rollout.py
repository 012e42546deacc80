"""Paths under a control, and the likelihood of their noise."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from dfp.arrays import Array
from dfp.dynamics.noise import Noise, normals
from dfp.dynamics.paths import Paths
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.kernels.methods.control import BELIEF, EFFORT, LOG_RATIO, decide, sense
from dfp.kernels.simd.arrays import aligned, whole_blocks
from dfp.methods.importance.learned import network
from dfp.methods.importance.learned.features import Features
from dfp.methods.importance.learned.network import Sizes
from dfp.methods.importance.learned.schedule import CLOCKS, Schedule, basis_for, clocks
from dfp.methods.importance.mixture import MixedNoise, Mixture

# Doubting the gain bounds the weights where a control is too bold or too shy. More doubt starves the training.
_GAIN_DEVIATION, _GAIN_MEMORY = 0.1, 40.0
_WIDEST, _MOST_VALUES = 512, 20_000_000  # paths in a batch, which spread the cost of each decision, and its features


class Control(NamedTuple):
    """A network for one way to fail, the law of the draws that goes with it, and the steps between its decisions."""

    network: Array
    mixture: Mixture
    every: int

    def for_schedule(self, sizes: Sizes, schedule: Schedule, longer_steps: float = 1.0) -> Array:
        """The network that pushes as hard in all, with decisions at another pace."""
        own, shorter = self.network.copy(), longer_steps * schedule.every / self.every
        factors = np.sqrt(shorter) * shorter ** np.arange(schedule.terms)
        sizes.layers(own)[-1][:] *= np.repeat(factors, sizes.directions // schedule.terms)
        return own


def is_odd(problem: Setup) -> bool:
    return problem.structure.is_odd and problem.excitation.is_symmetric and problem.failure.is_symmetric


def sizes_of(problem: Setup, schedule: Schedule, senses: Features) -> network.Sizes:
    signed, others = senses.of_signed.shape[1] + len(senses.of_load), senses.of_others.shape[1] + senses.draws + CLOCKS
    return network.Sizes(signed, others, senses.directions.shape[1] * schedule.terms, is_odd(problem))


def run_plainly(system: System, paths: Paths, noise: Noise, first: int, stop: int, scan: Callable[..., None]) -> None:
    """From one step to another, both counted from t = 0. The responses at `first` have been scanned."""
    if first < 0:
        system.skip(paths, noise, min(stop, 0) - first)
        if stop >= 0:
            scan(0, paths.responses())
    chunk, first = system.chunk_length(paths), max(first, 0) // system.substeps
    for done in range(first, stop // system.substeps, chunk):
        count = min(chunk, stop // system.substeps - done)
        scan(done + 1, paths.advance(noise, count * system.substeps, system.substeps))


class Decision(NamedTuple):
    """After it has acted. The arrays are used again for the next."""

    features: Array  # (feature, path)
    noise: Array  # (direction, path), as shifted
    log_ratios: Array  # (network, path): the likelihood of the noise so far, over that with no control
    effort: Array  # (path,), the square of the first network's push


class Controller:
    """Steers batches of paths. Each follows one of the `controls`, by their `shares`.

    It is weighted as if it might have followed any, so one control's oversight is made good by another.
    """

    def __init__(
        self, system: System, schedule: Schedule, senses: Features, controls: Sequence[Control], shares: Array
    ) -> None:
        self.system, self.schedule, self.senses, dtype = system, schedule, senses, system.dtype
        self.sizes = sizes_of(system.setup, schedule, senses)
        networks = [each.for_schedule(self.sizes, schedule) for each in controls]
        self.mixtures, self._shares = [each.mixture for each in controls], shares / shares.sum()
        self.clocks, self.says = clocks(system.setup, schedule)
        self.networks, self.count = np.concatenate(networks, dtype=dtype), len(networks)
        self.layers = np.concatenate([senses.of_signed.ravel(), senses.of_others.ravel()], dtype=dtype)
        self.rows = np.array([0, senses.of_signed.shape[1], self.sizes.signed, senses.of_others.shape[1]])
        self.softness, self.of_load = senses.softness.astype(dtype), senses.of_load.astype(dtype)
        terms, sources = schedule.terms, len(senses.directions)
        self.basis = functools.cache(lambda rows: basis_for(rows // sources, senses.directions, terms).astype(dtype))

    @property
    def width(self) -> int:
        """Of a batch."""
        each = self.schedule.decisions * (self.sizes.signed + self.sizes.others)
        return (
            int(np.clip(_MOST_VALUES // each // self.system.block, 2, _WIDEST // self.system.block)) * self.system.block
        )

    def noise(self, stream: str, indices: Array) -> tuple[MixedNoise, Array]:
        """With each network's share (network, path) in what is done to these paths."""
        system, seed = self.system, self.system.setup.seed
        chosen = special.ndtr(normals(seed, f"{stream}/choice", indices, 1)[0])
        chosen = chosen.take(np.arange(whole_blocks(len(indices), system.dtype)), mode="clip")
        networks = np.searchsorted(np.cumsum(self._shares)[:-1], chosen)
        rows = slice(0, system.load_draws.stop)
        noise = MixedNoise(seed, stream, indices, system.dtype, self.mixtures, rows, networks)
        return noise, networks == np.arange(self.count)[:, None]

    def log_weights(self, log_ratios: Array, draws: Array) -> Array:
        """For `log_ratios` (…, network, path) as a `Decision` has them."""
        of_draws = np.array([each.log_ratio(draws) for each in self.mixtures])
        return -np.logaddexp.reduce(log_ratios + of_draws + np.log(self._shares)[:, None], axis=-2)

    def start(self, noise: MixedNoise, shares: Array) -> tuple[Paths, "Rollout"]:
        """The paths before their first step. Their load may have been steered already, as it has a memory."""
        flight = Rollout(self, noise.draws, shares)
        own = self.system.seeded(f"{noise.stream}/prelude", noise.indices)
        return self.system.start(noise, functools.partial(flight.prelude, own)), flight


class Rollout:
    """The control of one batch through one window. `shares` (network, path) say whose push is carried out."""

    def __init__(self, pilot: Controller, draws: Array, shares: Array) -> None:
        self.pilot, dtype, width, sizes = pilot, pilot.system.dtype, shares.shape[1], pilot.sizes
        self.features = aligned(sizes.signed + sizes.others, width, dtype=dtype)
        self.features[:] = 0.0
        self.features[-CLOCKS - pilot.senses.draws : -CLOCKS] = draws[: pilot.senses.draws] / 2
        self.factors = np.vstack([np.ones(width), shares]).astype(dtype)
        self.beliefs = np.zeros((BELIEF * len(shares), width), dtype)
        self.seen = np.zeros((sizes.directions, width), dtype)
        self._doubt = np.array([_GAIN_DEVIATION**2, _GAIN_MEMORY], dtype)
        self._sizes = np.array([sizes.signed, network.TAPS, network.HIDDEN])
        self._latest = Decision(self.features, self.seen, self.beliefs[LOG_RATIO::BELIEF], self.beliefs[EFFORT])
        self._past: list[Decision] = []

    def _pushed(self, paths: Paths, noise: Noise, decision: int, steps: int, is_live: Array | bool) -> Noise:
        """The noise for the next `steps`."""
        pilot, system, features = self.pilot, self.pilot.system, self.features
        if not (say := pilot.says[decision]):
            return noise
        senses, memory = pilot.senses, getattr(paths.memory, "memory", paths.memory)
        sense(paths.state, senses.slots, senses.signed, pilot.softness, pilot.layers, pilot.rows, features)
        if len(pilot.of_load):
            own = memory.reshape(-1, features.shape[1])[: pilot.of_load.shape[1]].astype(features.dtype, copy=False)
            np.matmul(pilot.of_load, own, out=features[pilot.rows[1] : pilot.sizes.signed])
        features[-CLOCKS:] = pilot.clocks[decision, :, None]
        numbers = noise.take(system.load.numbers_for(paths.position, steps), None, system.dtype)
        self.factors[0] = is_live * say
        basis = pilot.basis(len(numbers))
        decide(
            features, self._sizes, pilot.networks, self._doubt, self.factors, basis, numbers, self.beliefs, self.seen
        )
        return system.given(numbers, initial_count=0)

    def prelude(self, noise: Noise, paths: Paths) -> None:
        """Before a start from rest the load runs alone. It is steady, so its memory keeps its law."""
        schedule = self.pilot.schedule
        for decision in range(schedule.before // schedule.every if schedule.has_prelude else 0):
            paths.position = 1  # the first value takes no new numbers
            paths.next_load(self._pushed(paths, noise, decision, schedule.every, True), schedule.every)
            self._past.append(Decision(*(array.copy() for array in self._latest)))
        paths.position = 0

    def steer(
        self, paths: Paths, noise: Noise, start: int, scan: Any, height: Callable[[], Array], top: float
    ) -> Iterator[Decision]:
        """Through the window that begins at the step `start`, from `before` it or else from where the lead-in does.

        A path is left alone once its `height` is `top`.
        """
        system, schedule = self.pilot.system, self.pilot.schedule
        yield from self._past
        for decision in range(len(self._past), schedule.decisions):
            first = start - schedule.before + decision * schedule.every
            stop = min(first + schedule.every, start + schedule.window, system.observations * system.substeps)
            if -system.lead <= first < stop:
                own = self._pushed(paths, noise, decision, stop - first, height() < top)
                run_plainly(system, paths, own, first, stop, scan)
            yield self._latest
