"""Steered sampling: a guide for each threshold, then importance sampling under its control."""

import functools
from dataclasses import replace
from typing import ClassVar

import numpy as np

from dfp.dynamics.cost import path_seconds
from dfp.dynamics.readout import DISPLACEMENT
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.dynamics.traits import Traits
from dfp.methods.approximate.gdee import grids
from dfp.methods.approximate.gdee.layout import direct_load_share, layout_from, pilot_shard
from dfp.methods.approximate.path_integral import OscillatorDiffusion, unmet_path_integral_need
from dfp.methods.estimate import TINY, Estimate
from dfp.methods.importance import estimator
from dfp.methods.method import Cost, SamplingMethod
from dfp.methods.sizing import FEW_GROUPS_MARGIN, estimate_with_preview
from dfp.methods.steered import guide as guides
from dfp.methods.steered.sampler import shard
from dfp.methods.work import Record, Reduce, Rounds, Shards, call, do, together
from dfp.model.problem import with_thresholds

_GUIDES_AT_ONCE = 16  # each takes megabytes
_PATH_COST = 3  # of a steered path, in plain ones
_GUIDE_COST = Cost(seconds=0.3, memory=0.0, storage=1e7)  # forecast for each threshold
_GUIDES_BYTES = 1e8  # and for the guides that are held at once
_MOST_LISTED = 16  # thresholds in a note, to keep it readable
_LEAST_DIRECT_SHARE = 0.05  # the control acts only through the load's direct effect on the response

# Estimating a guide.
_PILOT_PATHS = 64  # once to choose the amplification, and once to scale the grids
_GUIDE_PATHS = 640  # give the drift; more would lower the variance a little, at the cost of the paths that count
_FIRST_SHARD_PATHS = 128  # of those: every shard returns whole grids, which are costly to merge
_HIGH_PEAK = 2.3  # standard deviations above the mean peak; a few paths in a hundred get there
# The load is amplified by less than the barrier's distance asks, so that the drift stays like the real one.
_AMPLIFICATION_POWER = 0.85
_MOST_AMPLIFICATION = 2.5  # for the same reason

# Sampling.
_ISLAND_SIZE = 256  # larger islands resample better, but leave fewer independent scores for the error
_LEAST_SAMPLES_WITH_ISLANDS = 4000  # the guide, and a dozen islands
_LEAST_PATHS = 1024  # that are reported, if there is a target
_LEAST_ISLANDS = 16  # likewise

# The interval.
_ISLAND_WIDENING = 1.3  # since the scores of islands are skewed
_ZERO_COUNT_BOUND = 3.7  # failures: the upper end of the 95 % interval of a count of none


class SteeredSampling(SamplingMethod):
    """Importance sampling for one displacement or drift of a nonlinear structure under white or filtered noise.

    It is unbiased. The mean shift of the noise comes from the backward Kolmogorov equation: the exact one for an
    oscillator under white noise, and otherwise one with a GE-GDEE drift, in which case the paths are also resampled.
    `samples` are spent on each threshold.

    Example:
        SteeredSampling(samples=20_000)
    """

    name: ClassVar[str] = "steered-sampling"
    shares_paths: ClassVar[bool] = False

    def check(self, problem: Setup) -> None:
        traits = Traits(problem)
        excitation = problem.excitation
        self.require_one_response(problem, "auto")
        self.require(traits.readout.orders[0] == DISPLACEMENT, "a displacement or a drift", "auto")
        self.require_fixed_load(problem)
        self.require(not excitation.windows_noise, "an envelope that acts after the filter", "auto")
        is_markov = traits.is_time_stepped and traits.is_gaussian
        self.require(is_markov and problem.structure.inputs == 1, "one Gaussian load, white or from a filter", "auto")
        self.require(traits.is_resumable, "a structure that dfp integrates itself", "auto")
        is_driven = direct_load_share(traits) > _LEAST_DIRECT_SHARE
        self.require(is_driven, "a response that the load drives directly, unlike an upper storey's drift", "auto")
        if not _has_exact_guide(problem):
            least = _LEAST_SAMPLES_WITH_ISLANDS
            self.require(self.samples >= least, f"at least {least} samples for this problem", "more, or auto")
            return
        model = OscillatorDiffusion(problem)
        highest = problem.failure.thresholds[-1]
        if model.peak_intensity == 0:
            self.require(excitation.offset == 0, "some noise", "monte-carlo")
        elif highest > 0:
            model.lattice(highest, guides.RESOLUTION)  # refuses one that is too large

    def cost(self, problem: Setup) -> Cost:
        base = super().cost(problem)
        return base._replace(seconds=_PATH_COST * base.seconds, memory=base.memory + _GUIDES_BYTES).plus(
            _GUIDE_COST, len(problem.failure.thresholds)
        )

    def run(self, problem: Setup) -> Rounds[Estimate]:
        thresholds = problem.failure.thresholds
        self.require(thresholds[0] > 0, "thresholds above zero", "monte-carlo")
        parts: list[Estimate] = []
        for start in range(0, len(thresholds), _GUIDES_AT_ONCE):
            group = thresholds[start : start + _GUIDES_AT_ONCE]
            parts += yield from together([self._run_threshold(with_thresholds(problem, [level])) for level in group])
        estimate = Estimate.stack(parts)
        sizes = ", ".join(
            f"{size:,.0f}" for size in np.asarray(estimate.details["effective_samples"].values)[:_MOST_LISTED]
        )
        unit = "paths" if _has_exact_guide(problem) else f"islands of {_ISLAND_SIZE} paths"
        estimate.notes.append(f"Effective sample size, in {unit}: {sizes}.")
        return estimate

    def _run_threshold(self, problem: Setup) -> Rounds[Estimate]:
        threshold = problem.failure.thresholds[0]
        if _has_exact_guide(problem):
            guide = yield from call(guides.exact_guide, problem, threshold)
            island_size = 1
            least = _LEAST_PATHS
            spent = 0
        else:
            guide = yield from _estimate_guide(problem)
            island_size = _ISLAND_SIZE
            least = _LEAST_ISLANDS * _ISLAND_SIZE
            spent = 2 * _PILOT_PATHS + _GUIDE_PATHS
        largest_shard = Shards.for_cost(_PATH_COST * path_seconds(problem), first=_ISLAND_SIZE).largest
        shards = Shards(_ISLAND_SIZE, max(largest_shard, _ISLAND_SIZE))

        def estimate_from(seeded: Setup, paths: int) -> Rounds[Estimate]:
            arguments = (seeded, guide, threshold, island_size)
            work = Reduce(shard, arguments, paths - paths % island_size, shards, estimator.merge)
            return estimate_with_preview(seeded, work, functools.partial(_estimate_from_sums, seeded, island_size))

        stages = self.two_stages(problem, estimate_from, shards, least, spent)
        margin = FEW_GROUPS_MARGIN if island_size > 1 else 1.0
        return (yield from replace(stages, is_weighted=True, margin=margin).run())


def _has_exact_guide(problem: Setup) -> bool:
    return unmet_path_integral_need(problem) is None


def _mean_demand(problem: Setup) -> float:
    """The demand under the mean load alone. It is taken as zero for a nonlinear structure."""
    mean = float(Traits(problem).spectrum.mean[0]) * problem.structure.is_linear
    return max(sign * mean for sign in problem.failure.signs)


def peak_shard(problem: Setup, start: int, stop: int) -> Record:
    """The sums of the plain paths' peaks above the mean demand, and of their squares."""
    system = System(problem)
    noise = system.seeded("steered/pilot", np.arange(start, stop))
    peaks = system.run(noise, np.array(problem.failure.thresholds)).peak
    peaks = np.minimum(peaks, problem.failure.thresholds[0]) - _mean_demand(problem)
    return {"powers": np.array([peaks.sum(), peaks @ peaks])}


def _estimate_guide(problem: Setup) -> Rounds[Record]:
    """The drift is needed near the barrier, so the load is amplified until a few of the ensemble's paths fail."""
    shards = Shards.for_cost(path_seconds(problem), first=_FIRST_SHARD_PATHS)
    peaks = yield from do(Reduce(peak_shard, (problem,), _PILOT_PATHS, shards))
    mean, mean_square = peaks["powers"] / _PILOT_PATHS
    high_peak = mean + _HIGH_PEAK * np.sqrt(max(mean_square - mean**2, 0.0))
    needed = max(problem.failure.thresholds[0] - _mean_demand(problem), 0.0) / max(high_peak, TINY)
    amplification = float(np.clip(needed**_AMPLIFICATION_POWER, 1.0, _MOST_AMPLIFICATION))

    load = problem.excitation
    load = load.model_copy(update={"polynomial": (load.offset, amplification * load.slope)})
    amplified = problem.model_copy(update={"excitation": load})
    pilot = yield from do(Reduce(pilot_shard, (amplified,), _PILOT_PATHS, shards))
    layout = layout_from(amplified, pilot)
    arguments = (amplified, layout, np.array(problem.failure.thresholds), _PILOT_PATHS)
    total = yield from do(Reduce(grids.grid_shard, arguments, _GUIDE_PATHS, shards, grids.merge))
    return (yield from call(guides.estimated_guide, amplified, amplification, layout, total, _GUIDE_PATHS))


def _estimate_from_sums(problem: Setup, island_size: int, sums: Record, paths: int) -> Estimate:
    widening = _ISLAND_WIDENING if island_size > 1 else 1.0
    estimate = estimator.estimate_from_sums(problem, sums, paths // island_size, widening)
    estimate.samples *= island_size
    if not np.any(estimate.probability > 0):
        bound = min(_ZERO_COUNT_BOUND / paths, 1.0)
        estimate.upper[:] = bound
        estimate.std_error[:] = bound / 2
        # An estimated guide may have steered away from the real failure mode, and then even the bound is wrong.
        estimate.status = ["upper-bound" if island_size == 1 else "unreliable"]
        estimate.warnings = [f"No steered path reached {problem.failure.thresholds[0]:g}; try subset."]

    is_unreliable = estimate.status == ["unreliable"]
    estimate.flag_diverged(sums["overflowed"], sums["overflowed"][None], paths)
    if is_unreliable:  # `auto` falls back on this status; the warning still counts the diverged paths
        estimate.status = ["unreliable"]
    return estimate
