"""Importance sampling of the laws alone, for failures that rare events cause and not rare noise.

The laws' normal numbers come from a mixture that is fitted to a pilot's failures, as in the cross-entropy method
(Rubinstein and Kroese 2004). The noise is left as it is, so any structure and any load will do.
"""

import functools
from typing import ClassVar

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.cost import path_seconds
from dfp.dynamics.limit_states.demands import LimitStates
from dfp.dynamics.limit_states.monitor import Passages
from dfp.dynamics.setup import Setup
from dfp.dynamics.spectral_system import system_of
from dfp.dynamics.system import System
from dfp.methods.estimate import Causes, Estimate, Split, cumulative
from dfp.methods.importance.mixture import FEW_VARIABLES, MixedNoise, Mixture, fitted
from dfp.methods.method import SamplingMethod
from dfp.methods.postprocess.causes import Tally
from dfp.methods.postprocess.failure_modes import failure_mode_scores
from dfp.methods.postprocess.parameter_shifts import add_moves, move_sums
from dfp.methods.work import Record, Reduce, Rounds, Shards, add, do, join
from dfp.model.problem import with_thresholds

_STAGE, _MOST_STAGES, _ELITE = 384, 7, 0.15  # paths in a stage of the pilot, and the share that leads the next
_MOST_PARTS = 8  # of a mixture, for as many thresholds
_LEAST_FITTED = 20  # failures in the pilot
_TRIAL = 4096  # paths that show whether the weights are even
# Effective failures for each path. With fewer, rare noise matters, weights have long tails, and subset does as well.
_LEAST_YIELD = 0.012
_LEAST_SAMPLES = _STAGE * _MOST_STAGES + 2 * _TRIAL


def _tilted_rows(problem: Setup) -> slice:
    """Those of all laws if they are few, and otherwise the load's."""
    first = problem.structure.variable_count + problem.failure.capacity_count(problem.structure)
    stop = first + len(problem.excitation.random_variables)
    return slice(0 if stop <= FEW_VARIABLES else first, stop)


def _run(system: System, stream: str, mixture: Mixture, paths: Array) -> tuple[Array, Passages]:
    problem = system.setup
    noise = MixedNoise(problem.seed, stream, paths, system.dtype, [mixture], _tilted_rows(problem))
    return noise.draws[:, : len(paths)], system.run(noise, np.array(problem.failure.thresholds))


def pilot_shard(problem: Setup, stream: str, mixture: Mixture, start: int, stop: int) -> Record:
    system = system_of(problem)
    runs = [_run(system, stream, mixture, paths) for paths in system.batches(start, stop)]
    return {"draws": np.hstack([draws for draws, _ in runs]).T, "peak": np.hstack([own.peak for _, own in runs])}


def shard(problem: Setup, stream: str, mixture: Mixture, start: int, stop: int) -> Record:
    system, tally, times = system_of(problem), Tally(problem), problem.stored_count
    total: Record = {}
    for paths in system.batches(start, stop, system.wide_batch):
        draws, passages = _run(system, stream, mixture, paths)
        weights, first = 1 / mixture.ratio(draws), problem.stored_index(passages.first)
        failed = weights * (first < times)
        sums = {
            "scores": np.array([[cumulative(own, times, weights**power) for own in first] for power in (1, 2)]),
            "diverged": passages.diverged.sum(),
            "doubtful": passages.doubtful,
        }
        if len(draws) == system.load_draws.stop:
            sums["moves"] = np.array([move_sums(problem, draws, own) for own in failed])
        if tally.keys:
            sums["causes"] = np.array([tally.sums(draws[-len(tally.keys) :], own) for own in failed])
        if (failure_modes := passages.failure_modes) is not None:
            sums["ways"] = failure_mode_scores(system.limit_states, failure_modes, failed)
        total = add(total, sums) if total else sums
    return total


class Tilted(SamplingMethod):
    """Part of auto, which gives subset simulation the thresholds that this cannot reach."""

    name: ClassVar[str] = "importance sampling of the laws"

    def fits(self, problem: Setup) -> bool:
        return 0 < len(problem.excitation.random_variables) <= FEW_VARIABLES and self.samples >= _LEAST_SAMPLES

    def _piloted(self, problem: Setup, shards: Shards) -> Rounds[tuple[list[tuple[Array, Array]], int]]:
        """A fit for each threshold that the pilot reaches, and the paths that it took."""
        rows, thresholds = _tilted_rows(problem), problem.failure.thresholds
        laws, mixtures, pool = rows.stop - rows.start, list[Mixture](), dict[str, Array]()
        fits: list[tuple[Array, Array]] = []
        arrived = False
        for stage in range(_MOST_STAGES):
            mixtures.append(Mixture.of(fits, laws))
            found = yield from do(Reduce(pilot_shard, (problem, f"tilted/{stage}", mixtures[-1]), _STAGE, shards, join))
            pool = join(pool, found) if pool else found
            weights = 1 / np.sum([mixture.ratio(pool["draws"].T) for mixture in mixtures], axis=0)
            level = min(np.sort(found["peak"])[-int(_ELITE * _STAGE)], thresholds[-1])
            fits = [fitted(pool["draws"][pool["peak"] >= level], weights[pool["peak"] >= level])]
            if arrived:
                break
            arrived = level == thresholds[-1]
        reaching = [pool["peak"] >= threshold for threshold in thresholds]
        enough = [own for own in reaching if own.sum() >= _LEAST_FITTED]
        return [fitted(pool["draws"][own], weights[own]) for own in enough], len(weights)

    def lowest(self, problem: Setup) -> Rounds[tuple[Estimate | None, int]]:
        """For as many of the lowest thresholds as it serves well, perhaps none; and the paths spent."""
        shards = Shards.costing(path_seconds(problem, True))
        fits, spent = yield from self._piloted(problem, shards)
        while fits and self.samples - spent >= 2 * _TRIAL:
            own = with_thresholds(problem, problem.failure.thresholds[: len(fits)])
            chosen = np.unique(np.linspace(0, len(fits) - 1, _MOST_PARTS).round().astype(int))
            mixture = Mixture.of([fits[index] for index in chosen], len(fits[0][0]))
            # The trial's paths are not kept: it passes more easily without a large weight, so they would be low.
            trial = yield from _estimated(own, "tilted/trial", mixture, shards, _TRIAL)
            spent += _TRIAL
            least = _LEAST_YIELD / len(chosen) ** 0.5  # the parts share the paths, but each serves its neighbours too
            if np.any(poor := _yields(trial) < least):
                fits = fits[: int(poor.argmax())]
                continue
            # Weights that turn out to be uneven must not use up what subset simulation would then need.
            enough = max(round(2 / (least * (self.target_cov or 1.0) ** 2)), _TRIAL)
            bounded = self.model_copy(update={"samples": min(self.samples, spent + enough)})
            estimate_from = functools.partial(_estimated, own, "tilted", mixture, shards)
            estimate = yield from bounded.to_target(estimate_from, shards, _TRIAL // 2, spent)
            is_even = np.all(_yields(estimate, spent) >= least / 2)
            return estimate if is_even else None, int(estimate.samples.max())
        return None, spent


def _estimated(problem: Setup, stream: str, mixture: Mixture, shards: Shards, paths: int) -> Rounds[Estimate]:
    return _finish(problem, (yield from do(Reduce(shard, (problem, stream, mixture), paths, shards))), paths)


def _yields(estimate: Estimate, spent: int = 0) -> Array:
    """The effective failures for each path."""
    return 1 / (1 + estimate.cov**2 * (estimate.samples - spent))


def _finish(problem: Setup, total: Record, paths: int) -> Estimate:
    scores, squares = total["scores"]
    estimate = Estimate.of_sums(scores, squares, paths)
    typical = squares[:, -1] / np.maximum(scores[:, -1], 1e-300)
    estimate.widen_where_few(typical[:, None] / paths)
    estimate.flag_diverged(total["diverged"], total["doubtful"], paths)
    if "moves" in total:
        add_moves(problem, estimate, total["moves"], scores[:, -1] / np.maximum(typical, 1e-300))
    for index, sums in enumerate(total.get("causes", ())):
        estimate.causes[index] = Causes.of_sums(sums, scores[index, -1] / max(typical[index], 1e-300))
    if not (limit_states := LimitStates(problem)).is_plain:
        for index, sums in enumerate(total["ways"]):
            estimate.splits[index] = Split.of_scores(sums, np.full(len(limit_states.names), np.inf))
    return estimate
