"""Importance sampling of the random variables alone, for failures that rare events cause and not rare noise.

The variables are drawn from a Gaussian mixture that is fitted to pilot failures by the cross-entropy method
(Rubinstein and Kroese 2004). The noise keeps its distribution, so any structure and any load will do.
"""

import functools
from dataclasses import replace
from typing import ClassVar

import numpy as np

from dfp.arrays import Normals, PerPath
from dfp.dynamics.cost import path_seconds
from dfp.dynamics.limit_states.monitor import Passages
from dfp.dynamics.setup import Setup
from dfp.dynamics.spectral_system import system_of
from dfp.dynamics.system import System
from dfp.errors import NotApplicable
from dfp.methods.estimate import Estimate
from dfp.methods.importance import estimator
from dfp.methods.importance.mixture import FEW_VARIABLES, Draws, Gaussian, Mixture, MixtureNoise, fit_gaussian
from dfp.methods.method import SamplingMethod
from dfp.methods.replay import PathSource, Rows, all_normals, failures_of
from dfp.methods.sizing import Pilot, estimate_with_preview, pilot_problem
from dfp.methods.work import Record, Reduce, Rounds, Shards, do, join
from dfp.model.problem import with_thresholds

_STAGE_PATHS = 384  # in each cross-entropy stage: more fit better, and leave fewer for the estimate
_MOST_STAGES = 7  # thresholds that these do not reach are left to other methods
_ELITE_SHARE = 0.15  # of a stage's paths set the next level: fewer advance faster, with a noisier fit
_MOST_COMPONENTS = 8  # of the mixture, each fitted to one threshold
_LEAST_PILOT_FAILURES = 20  # to fit a threshold's component
_TRIAL_PATHS = 4096  # show whether the weights are even, and are the pilot of the paths that count
_LEAST_PATHS = 2048  # that are reported
# Effective failures for each path. With fewer, rare noise matters, weights have long tails, and subset does as well.
_LEAST_EFFICIENCY = 0.012
_LEAST_SAMPLES = _STAGE_PATHS * _MOST_STAGES + 2 * _TRIAL_PATHS  # the pilot, a trial, and as many again


class CrossEntropySampling(SamplingMethod):
    """Cross-entropy importance sampling. `auto` uses it, and passes on the thresholds that it cannot reach."""

    name: ClassVar[str] = "importance sampling of the random variables"

    def run(self, problem: Setup) -> Rounds[Estimate]:
        raise NotApplicable(f"{self.name} is only a step of auto")

    def fits(self, problem: Setup) -> bool:
        return 0 < len(problem.excitation.random_variables) <= FEW_VARIABLES and self.samples >= _LEAST_SAMPLES

    def lowest(self, problem: Setup) -> Rounds[tuple[Estimate | None, int]]:
        """The estimate for as many of the lowest thresholds as it serves well, perhaps none; and the paths spent."""
        shards = Shards.for_cost(path_seconds(problem, True))
        fits, spent = yield from _cross_entropy_fits(problem, shards)
        while fits and self.samples - spent >= 2 * _TRIAL_PATHS:
            served = with_thresholds(problem, problem.failure.thresholds[: len(fits)])
            chosen = np.unique(np.linspace(0, len(fits) - 1, _MOST_COMPONENTS).round().astype(int))
            mixture = Mixture.defensive([fits[index] for index in chosen], len(fits[0].mean))

            estimate_from = functools.partial(_sample, mixture, shards)
            trial = yield from estimate_from(pilot_problem(served), _TRIAL_PATHS)
            pilot = Pilot.of(trial, _TRIAL_PATHS)
            # The components share the paths, but each serves its neighbours' thresholds too.
            is_poor = 1 / (1 + pilot.variance) < _LEAST_EFFICIENCY / len(chosen) ** 0.5
            if not is_poor.any():
                stages = replace(self.two_stages(served, estimate_from, shards, _LEAST_PATHS, spent), is_weighted=True)
                pilot = yield from stages.pilot(_TRIAL_PATHS)
                is_poor = pilot.is_uneven
                if not is_poor.any():
                    estimate = yield from stages.final(pilot)
                    return estimate, int(estimate.samples.max())
            spent += pilot.paths
            fits = fits[: int(is_poor.argmax())]
        return None, spent


def _shifted_rows(problem: Setup) -> slice:
    """The initial normals that the mixture draws: all random variables if they are few, and otherwise the load's."""
    first_of_load = problem.structure.variable_count + problem.failure.capacity_count(problem.structure)
    stop = first_of_load + len(problem.excitation.random_variables)
    return slice(0 if stop <= FEW_VARIABLES else first_of_load, stop)


def _run_batch(system: System, stream: str, mixture: Mixture, paths: PerPath) -> tuple[Draws, Passages]:
    problem = system.setup
    noise = MixtureNoise(problem.seed, stream, paths, system.dtype, [mixture], _shifted_rows(problem))
    return noise.draws[:, : len(paths)], system.run(noise, np.array(problem.failure.thresholds))


def pilot_shard(problem: Setup, stream: str, mixture: Mixture, start: int, stop: int) -> Record:
    """Each path's draws and its peak demand."""
    system = system_of(problem)
    runs = [_run_batch(system, stream, mixture, paths) for paths in system.batches(start, stop)]
    return {
        "draws": np.hstack([draws for draws, _ in runs]).T,
        "peak": np.hstack([passages.peak for _, passages in runs]),
    }


def _cross_entropy_fits(problem: Setup, shards: Shards) -> Rounds[tuple[list[Gaussian], int]]:
    """A Gaussian for each threshold that the pilot paths reach, and the number of those paths."""
    rows = _shifted_rows(problem)
    thresholds = problem.failure.thresholds
    mixtures: list[Mixture] = []
    components: list[Gaussian] = []
    pool: Record = {}
    is_last_stage = False
    for stage in range(_MOST_STAGES):
        mixtures.append(Mixture.defensive(components, rows.stop - rows.start))
        arguments = (problem, f"tilted/{stage}", mixtures[-1])
        latest = yield from do(Reduce(pilot_shard, arguments, _STAGE_PATHS, shards, join))
        pool = join(pool, latest) if pool else latest
        # The pooled paths are weighted as draws from the sum of all stages' densities.
        weights = 1 / np.sum([mixture.density_ratio(pool["draws"].T) for mixture in mixtures], axis=0)
        level = min(np.sort(latest["peak"])[-int(_ELITE_SHARE * _STAGE_PATHS)], thresholds[-1])
        is_elite = pool["peak"] >= level
        components = [fit_gaussian(pool["draws"][is_elite], weights[is_elite])]
        if is_last_stage:
            break
        is_last_stage = level == thresholds[-1]

    fits = []
    for threshold in thresholds:
        failed = pool["peak"] >= threshold
        if failed.sum() >= _LEAST_PILOT_FAILURES:
            fits.append(fit_gaussian(pool["draws"][failed], weights[failed]))
    return fits, len(weights)


def shard(problem: Setup, mixture: Mixture, start: int, stop: int) -> Record:
    """The estimator's sums of the failing paths' likelihood ratios."""
    system = system_of(problem)
    records = []
    for paths in system.batches(start, stop, system.wide_batch):
        draws, passages = _run_batch(system, "tilted", mixture, paths)
        weights = (passages.first <= system.observations) / mixture.density_ratio(draws)
        records.append(estimator.batch_sums(system, paths, draws, [estimator.Scores(passages, weights)]))
    return functools.reduce(estimator.merge, records)


def shifted_normals(system: System, mixture: Mixture, rows: Rows) -> Normals:
    """Of the paths of `shard` whose indices are the first column."""
    problem = system.setup
    indices = rows[:, 0].astype(np.int64)
    noise = MixtureNoise(problem.seed, "tilted", indices, system.dtype, [mixture], _shifted_rows(problem))
    return all_normals(system, noise)


def _sample(mixture: Mixture, shards: Shards, problem: Setup, paths: int) -> Rounds[Estimate]:
    def finish(total: Record, paths: int) -> Estimate:
        estimate = estimator.estimate_from_sums(problem, total, paths)
        if "kept" in total:
            estimate.failures = failures_of(PathSource.of(shifted_normals, mixture), total["kept"], paths)
        return estimate

    return estimate_with_preview(problem, Reduce(shard, (problem, mixture), paths, shards, estimator.merge), finish)
