"""Paths whose noise is shifted by the guide, with their likelihood ratios and resampling."""

import functools
import math
from typing import Annotated, NamedTuple

import numpy as np
from scipy import special

from dfp.arrays import Array, PerPath
from dfp.dynamics.limit_states.limit_states import limit_state_readout
from dfp.dynamics.noise import normals
from dfp.dynamics.readout import ABSOLUTE_ACCELERATION, DISPLACEMENT, VELOCITY, Readout
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.kernels.methods.steering import look_up, steer
from dfp.kernels.simd.arrays import whole_blocks
from dfp.methods.approximate.lattice import barriers_of
from dfp.methods.estimate import cumulative_failures
from dfp.methods.importance import estimator
from dfp.methods.work import Record

_BATCH_PATHS = 2048  # wide batches spread the cost of a Python call for every step
_STEPS_DRAWN_AT_ONCE = 32  # spreads the cost of a call to the generator
_RESAMPLING_TIMES = 40  # evenly spaced; at each, the islands whose weights are uneven are resampled
_LEAST_EFFECTIVE_SHARE = 0.7  # an island is resampled when its effective sample size falls below this share
_STATIC_RADIANS = 1e-4  # a pole that turns less in the whole duration is static, and no mode
_LOWEST_LOG = -1e300  # stands for −inf, which cannot be subtracted from itself
_GAIN_FACTOR = 0.75  # on an estimated guide: too small a shift costs some variance, too large a one heavy tails

Motion = Annotated[Array, "derivative, path"]  # displacement, velocity and acceleration


class Failures(NamedTuple):
    island: Annotated[Array, "failure"]
    observation: Annotated[Array, "failure"]
    weight: Annotated[Array, "failure"]  # its part of the island's score
    diverged: int  # how many of them are paths that overflowed


class Sampler:
    """Runs paths in independent islands. The paths of one island are resampled together, as in a particle filter."""

    def __init__(self, problem: Setup, guide: Record, threshold: float, island_size: int) -> None:
        weights = limit_state_readout(problem).weights
        orders = np.array([DISPLACEMENT, VELOCITY, ABSOLUTE_ACCELERATION])  # the last is free of noise
        # The guide can only act through noise that is still to come, so a stationary start needs a lead-in.
        system = System(problem, Readout(np.repeat(weights, 3, axis=0), orders), lead_in=True)
        self.system = system
        self.guide = guide
        self.island_size = island_size
        self.stream = f"steered/{threshold!r}"

        steps = np.arange(system.steps + 1) - system.lead
        is_observed = (steps >= 0) & (steps % system.substeps == 0)
        self.observation_at_step = np.where(is_observed, steps // system.substeps, -1)
        barriers = barriers_of(problem.failure, threshold)(steps * system.step)
        lower, upper = (np.where(is_observed, side, np.nan) for side in barriers)

        middles = system.load.times(np.arange(system.steps))
        coupling = system.feedthrough(weights)[0, 0]  # the acceleration of the response under a unit load
        self.mean_acceleration = None
        if problem.excitation.offset:
            self.mean_acceleration = coupling * system.load.means(system.hold.preload)
        load_scale = problem.excitation.slope * system.load.envelope(system.hold.preload)
        gain = coupling * system.step * load_scale * self._load_per_innovation()
        if island_size > 1:
            # An estimated guide's slope suits its own diffusion. A larger shift overshoots, and P comes out low.
            largest_gain = np.sqrt(np.interp(middles, guide["times"], guide["diffusion"]) * system.step)
            gain = _GAIN_FACTOR * np.clip(gain, -largest_gain, largest_gain)
        self.barriers_and_gain = np.column_stack([lower, upper, np.append(gain, 0.0)])

        slices = np.interp(np.append(middles, problem.duration), guide["times"], np.arange(len(guide["times"])))
        self.slice_at_step = slices.round().astype(int)
        # Noise held over a step acts at its middle; the guide's velocity is that of half its own step earlier.
        self.time_offsets = np.array([system.step, system.step - float(guide["step"])]) / 2

    def _load_per_innovation(self) -> float:
        """The part of the load that follows a step's innovation in phase, at the structure's lowest frequency."""
        system = self.system
        excitation = system.setup.excitation
        shaping = excitation.filter()
        if shaping is None:
            return math.sqrt(excitation.white_intensity / system.step)
        frequencies = np.abs(system.spectrum.poles.values)
        lowest = np.min(
            frequencies, where=frequencies > _STATIC_RADIANS / system.setup.duration, initial=frequencies.max()
        )
        transfer = shaping.c @ np.linalg.solve(1j * lowest * np.eye(len(shaping.a)) - shaping.a, shaping.b)
        return float(transfer.real) / math.sqrt(system.step)

    def run(self, start: int, stop: int) -> Failures:
        system, guide = self.system, self.guide
        steps = system.steps
        count = stop - start
        indices = np.arange(start, start + whole_blocks(count, system.dtype))
        noise = system.seeded(self.stream, indices)
        paths = system.start(noise)
        motion = paths.responses()[0]

        resampling_steps = np.linspace(0, steps, _RESAMPLING_TIMES + 2)[1:-1].astype(int)
        resampling_normals = normals(system.setup.seed, f"{self.stream}/resampling", indices, _RESAMPLING_TIMES)
        resampling = dict(zip(resampling_steps, resampling_normals, strict=True))
        slices = self.slice_at_step.tolist()
        observations = self.observation_at_step.tolist()

        first_passage = np.full(len(indices), -1)
        log_weight = np.zeros(len(indices))
        failures = []
        diverged = 0
        for step in range(steps + 1):
            if step == steps or (self.island_size > 1 and step in resampling):
                overflowed = (first_passage < 0) & ~np.isfinite(motion[0]) & (log_weight > -np.inf)
                first_passage[overflowed] = max(step - system.lead, 0) // system.substeps
                diverged += overflowed[:count].sum()
                if step < steps:
                    failures.append(_failed_paths(first_passage[:count], log_weight))
                    parents = self._resample(first_passage, log_weight, motion, slices[step], resampling[step])
                    paths = paths.copies(parents)
                    motion = motion.take(parents, axis=-1)
            if step % _STEPS_DRAWN_AT_ONCE == 0:
                innovations = noise.take(_STEPS_DRAWN_AT_ONCE)
                shifted_noise = system.given(innovations, initial_count=0)
            steer(
                guide["log_slope"][slices[step]],
                guide["axes"],
                motion,
                self.time_offsets,
                self.barriers_and_gain[step],
                observations[step],
                first_passage,
                log_weight,
                innovations[step % _STEPS_DRAWN_AT_ONCE],
            )
            if step < steps:
                motion = paths.advance(shifted_noise, 1, 1)[0]
                if self.mean_acceleration is not None:
                    motion[2] += self.mean_acceleration[step]
        failures.append(_failed_paths(first_passage[:count], log_weight))
        path, observation, weight = map(np.concatenate, zip(*failures, strict=True))
        return Failures(path // self.island_size, observation, weight / self.island_size, int(diverged))

    def _resample(
        self, first_passage: PerPath, log_weight: PerPath, motion: Motion, time_slice: int, numbers: PerPath
    ) -> PerPath:
        """Each new path's parent, chosen in proportion to its weight times its probability of failing later.

        Failed paths have been counted, and are dropped. Systematic resampling keeps each path's expected weight, so the
        estimate stays unbiased. `first_passage` and `log_weight` are updated in place.
        """
        size, guide = self.island_size, self.guide
        log_probability = np.empty(len(first_passage))
        look_up(guide["log_probability"][time_slice], guide["axes"], motion, self.time_offsets, log_probability)
        log_weight[first_passage >= 0] = -np.inf
        first_passage[:] = -1

        log_importance = (log_weight + log_probability).reshape(-1, size)
        log_scale = np.maximum(log_importance.max(axis=1, keepdims=True), _LOWEST_LOG)
        importance = np.exp(log_importance - log_scale)
        total = importance.sum(axis=1)
        is_uneven = (total**2 < _LEAST_EFFECTIVE_SHARE * size * np.sum(importance**2, axis=1)) & (total > 0)

        parents = np.arange(len(first_passage)).reshape(importance.shape)
        offsets = special.ndtr(numbers[::size])
        for island in np.flatnonzero(is_uneven):
            members = slice(island * size, (island + 1) * size)
            marks = (np.arange(size) + offsets[island]) * total[island] / size
            parents[island] = members.start + np.minimum(
                np.searchsorted(np.cumsum(importance[island]), marks), size - 1
            )
            log_weight[members] = log_scale[island] + math.log(total[island] / size) - log_probability[parents[island]]
        return parents.ravel()


def _failed_paths(first_passage: PerPath, log_weight: PerPath) -> tuple[PerPath, PerPath, PerPath]:
    """The indices, first passages and weights of the paths that have failed."""
    failed = np.flatnonzero(first_passage >= 0)
    return failed, first_passage[failed], np.exp(log_weight[failed])


def shard(problem: Setup, guide: Record, threshold: float, island_size: int, start: int, stop: int) -> Record:
    """The estimator's sums, in which each island has one score."""
    sampler = Sampler(problem, guide, threshold, island_size)
    batches = [sampler.run(begin, min(begin + _BATCH_PATHS, stop)) for begin in range(start, stop, _BATCH_PATHS)]
    return functools.reduce(estimator.merge, [_sums_over_islands(problem, failures) for failures in batches])


def _sums_over_islands(problem: Setup, failures: Failures) -> Record:
    order = np.lexsort((failures.observation, failures.island))
    island = failures.island[order]
    time = problem.stored_index(failures.observation[order])
    weight = failures.weight[order]
    _, firsts = np.unique(island, return_index=True)
    if len(firsts) == len(island):
        score = final_scores = weight
    else:
        by_island = [np.cumsum(weights) for weights in np.split(weight, firsts[1:])]
        score = np.concatenate(by_island)
        final_scores = np.array([running[-1] for running in by_island])
    # An island's squared score grows by w (2 s − w) when a failure of weight w brings it to s.
    increments = (weight, weight * (2 * score - weight))
    return {
        "scores": np.array([[cumulative_failures(time, problem.stored_count, part)] for part in increments], float),
        **estimator.tail_sums(final_scores[None]),
        "overflowed": np.array(failures.diverged),
    }
