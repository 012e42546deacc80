"""The rounds of steered sampling: a guide for each threshold, then weighted paths."""

from typing import ClassVar

import numpy as np
from scipy import special

from dfp.dynamics.cost import path_seconds
from dfp.dynamics.readout import DISPLACEMENT
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.dynamics.traits import Traits
from dfp.methods.approximate.gdee import grids
from dfp.methods.approximate.gdee.layout import layout_from, pilot_shard
from dfp.methods.approximate.gdee.signals import direct_share
from dfp.methods.approximate.path_integral import ExactDrift, fits_path_integral
from dfp.methods.estimate import Estimate, Variable
from dfp.methods.method import Cost, SamplingMethod
from dfp.methods.steered import guide as guides
from dfp.methods.steered.sampler import shard
from dfp.methods.work import Record, Reduce, Rounds, Shards, call, do, together
from dfp.model.problem import with_thresholds

_PILOT, _GUIDE_PATHS, _ISLAND = 64, 640, 256
_LEAST_WITH_ISLANDS = 4000
_GUIDES_AT_ONCE = 16  # each takes megabytes
_HIGH_PEAK = 2.3  # deviations above the mean peak; a few paths in a hundred get there
# The guide's load is made stronger by less than the barrier's distance asks, so that its drift stays like the real one.
_GAIN_POWER, _MOST_GAIN = 0.85, 2.5
_WIDER = 1.3  # on the interval, since the scores of islands are skewed
_UNSEEN = 3.7  # failures: the upper end of the interval of a count of none
_EARLY_WEIGHT = 2.0  # times the usual one


class SteeredSampling(SamplingMethod):
    """Unbiased, for one displacement or drift of a nonlinear structure under white or filtered noise.

    An oscillator under white noise is guided by its own equation. Anything else is guided by a GE-GDEE drift, and its
    paths are also cloned and pruned by that guide. `samples` are spent on each threshold.

    Example:
        SteeredSampling(samples=20_000)
    """

    name: ClassVar[str] = "steered-sampling"
    shares_paths: ClassVar[bool] = False

    def check(self, problem: Setup) -> None:
        traits, excitation = Traits(problem), problem.excitation
        self.require_one_response(problem, "auto")
        self.require(traits.readout.orders[0] == DISPLACEMENT, "a displacement or a drift", "auto")
        self.require_fixed_load(problem)
        self.require(not excitation.windows_noise, "an envelope that acts after the filter", "auto")
        markov = traits.is_time_stepped and traits.is_gaussian
        self.require(markov and problem.structure.inputs == 1, "one Gaussian load, white or from a filter", "auto")
        self.require(traits.is_resumable, "a structure that dfp integrates itself", "auto")
        pushed = direct_share(traits) > 0.05
        self.require(pushed, "a response that the load pushes directly, unlike an upper storey's drift", "auto")
        if fits_path_integral(problem) is not None:
            enough = self.samples >= _LEAST_WITH_ISLANDS
            self.require(enough, f"at least {_LEAST_WITH_ISLANDS} samples for this problem", "more, or auto")
        elif (model := ExactDrift(problem)).strongest == 0:
            self.require(excitation.offset == 0, "some noise", "monte-carlo")
        elif (highest := problem.failure.thresholds[-1]) > 0:
            model.lattice(highest, guides.RESOLUTION)

    def cost(self, problem: Setup) -> Cost:
        base, count = super().cost(problem), len(problem.failure.thresholds)
        return Cost(3 * base.seconds + 0.3 * count, base.memory + 1e8, base.storage + 1e7 * count)

    def shortfall(self, estimate: Estimate) -> float:
        """More samples do not mend a poor guide, so a run that stays unreliable stops early."""
        poor = estimate.status[0] in ("unreliable", "upper-bound") and estimate.samples[0] >= 48 * _ISLAND
        return 0.0 if poor else min(super().shortfall(estimate), 3.0)

    def run(self, problem: Setup) -> Rounds[Estimate]:
        self.require(problem.failure.thresholds[0] > 0, "thresholds above zero", "monte-carlo")
        alone, parts = [with_thresholds(problem, [each]) for each in problem.failure.thresholds], list[Estimate]()
        for start in range(0, len(alone), _GUIDES_AT_ONCE):
            parts += yield from together([self._one(each) for each in alone[start : start + _GUIDES_AT_ONCE]])
        return _with_sizes_noted(problem, parts)

    def _one(self, problem: Setup) -> Rounds[Estimate]:
        threshold = problem.failure.thresholds[0]
        if fits_path_integral(problem) is None:
            guide, island, spent = (yield from call(guides.exact_guide, problem, threshold)), 1, 0
        else:
            guide, island, spent = (yield from _estimated_guide(problem)), _ISLAND, 2 * _PILOT + _GUIDE_PATHS
        sized = Shards.costing(3 * path_seconds(problem), first=_ISLAND)
        shards = Shards(_ISLAND, max(sized.largest, _ISLAND))

        def estimate_from(paths: int) -> Rounds[Estimate]:
            count = paths // island
            sums = yield from do(Reduce(shard, (problem, guide, threshold, island), count * island, shards))
            return _finish(sums, count, island, threshold)

        return (yield from self.to_target(estimate_from, shards, 1024 if island == 1 else 16 * island, spent))


def _with_sizes_noted(problem: Setup, parts: list[Estimate]) -> Estimate:
    estimate = Estimate.stack(parts)
    sizes = ", ".join(f"{size:,.0f}" for size in estimate.details["effective_samples"].values[:16])
    unit = "paths" if fits_path_integral(problem) is None else f"islands of {_ISLAND} paths"
    estimate.notes.append(f"Effective sample size, in {unit}: {sizes}.")
    return estimate


def _centre(problem: Setup) -> float:
    """The demand that a mean load alone makes."""
    mean = float(Traits(problem).spectrum.mean[0]) * problem.structure.is_linear
    return max(sign * mean for sign in problem.failure.signs)


def peak_shard(problem: Setup, start: int, stop: int) -> Record:
    system = System(problem)
    noise = system.seeded("steered/pilot", np.arange(start, stop))
    peaks = system.run(noise, np.array(problem.failure.thresholds)).peak
    peaks = np.minimum(peaks, problem.failure.thresholds[0]) - _centre(problem)
    return {"powers": np.array([peaks.sum(), peaks @ peaks])}


def _estimated_guide(problem: Setup) -> Rounds[Record]:
    """The drift is needed near the barrier, so the ensemble runs under a load that a few paths fail under."""
    shards, excitation = Shards.costing(path_seconds(problem), first=128), problem.excitation
    mean, square = (yield from do(Reduce(peak_shard, (problem,), _PILOT, shards)))["powers"] / _PILOT
    high_peak = mean + _HIGH_PEAK * np.sqrt(max(square - mean**2, 0.0))
    shortfall = max(problem.failure.thresholds[0] - _centre(problem), 0.0) / max(high_peak, 1e-300)
    gain = float(np.clip(shortfall**_GAIN_POWER, 1.0, _MOST_GAIN))
    louder = excitation.model_copy(update={"polynomial": (excitation.offset, gain * excitation.slope)})
    amplified = problem.model_copy(update={"excitation": louder})
    layout = layout_from(amplified, (yield from do(Reduce(pilot_shard, (amplified,), _PILOT, shards))))
    arguments = (amplified, layout, np.array(problem.failure.thresholds), _PILOT)
    total = yield from do(Reduce(grids.grid_shard, arguments, _GUIDE_PATHS, shards, grids.merge))
    return (yield from call(guides.estimated_guide, amplified, gain, layout, total, _GUIDE_PATHS))


def _finish(sums: Record, count: int, island: int, threshold: float) -> Estimate:
    plain = Estimate.of_sums(sums["scores"][None], sums["squares"][None], count)
    effective = float(sums["scores"][-1] ** 2 / max(sums["squares"][-1], 1e-300))
    width = float(special.stdtrit(max(effective - 1, 1), 0.975)) * (1.0 if island == 1 else _WIDER)
    estimate = Estimate.of(plain.probability, plain.std_error, count * island, width)
    seen, bound = estimate.probability > 0, min(_UNSEEN / (count * island), 1.0)
    # Paths are steered to fail at any time, so few fail early, and their weights are larger and more uneven.
    estimate.widen_where_few(
        np.full((1, 1), _EARLY_WEIGHT * sums["squares"][-1] / max(sums["scores"][-1], 1e-300) / count)
    )
    estimate.details["effective_samples"] = Variable(("threshold",), [effective], "effective sample size")
    if not seen.any():
        estimate.upper[:], estimate.std_error[:] = bound, bound / 2
        # An estimated guide may have steered away from the real way to fail, and then even the bound is wrong.
        status = "upper-bound" if island == 1 else "unreliable"
        estimate.flag(True, status, f"No steered path reached {threshold:g}; try subset.")
    else:
        few = effective < (max(30, 0.01 * count) if island == 1 else np.clip(0.5 * count, 8, 60))
        advice = f"A few weights dominate at {threshold:g}, so P and its error may both be too low; check with subset."
        estimate.flag(few, "unreliable", advice)
    poor = estimate.status == ["unreliable"]
    estimate.flag_diverged(sums["diverged"], sums["diverged"][None], count * island)
    if poor:  # `auto` falls back on this status; the warning still counts the diverged paths
        estimate.status = ["unreliable"]
    return estimate
