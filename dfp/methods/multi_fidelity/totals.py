"""From the runs in each stratum to P, its error and its interval."""

from typing import NamedTuple

import numpy as np
from scipy import special

from dfp.arrays import Array
from dfp.dynamics.limit_states.demands import LimitStates
from dfp.dynamics.setup import Setup
from dfp.methods.estimate import Causes, Estimate, Split, Variable, cumulative, listed
from dfp.methods.multi_fidelity.agreement import Agreement
from dfp.methods.multi_fidelity.runs import Pairs
from dfp.methods.multi_fidelity.strata import Stratum
from dfp.methods.postprocess.causes import Tally
from dfp.methods.postprocess.failure_modes import event_scores
from dfp.methods.work import Record

_KINSHIP = 5.0  # about so many states of a chain are worth one independent path
_FEW = 3  # failures, below which a stratum's own count is no measure of what it holds
_DOUBTFUL = 0.5  # what may have been missed, as a share of P
_MOST_COV = 0.4
_UNSEEN = 3.69  # failures: the upper end of the interval of a count of none


class Sample(NamedTuple):
    """The runs of all strata, in their order."""

    strata: list[Stratum]
    counts: Array
    runs: Record

    @property
    def labels(self) -> Array:
        return np.repeat(np.arange(len(self.strata)), self.counts)

    @property
    def probabilities(self) -> Array:
        return np.array([each.probability for each in self.strata])

    @property
    def weights(self) -> Array:
        return (self.probabilities / self.counts)[self.labels]

    @property
    def pairs(self) -> Pairs:
        own = list(zip(self.strata, self.counts, strict=True))
        scores = np.concatenate([each.scores[:count] for each, count in own])
        return Pairs(
            scores, np.concatenate([each.tier.peak[each.states[:count]] for each, count in own]), self.runs["peak"]
        )


def _curve(sample: Sample, covariance: Array, first: Array, times: int) -> tuple[Array, Array]:
    """P and its variance: that of the runs within the strata, and that of the strata's own probabilities."""
    counts, probabilities = sample.counts, sample.probabilities
    shares = np.array([cumulative(own, times) for own in np.split(first, np.cumsum(counts)[:-1])]) / counts[:, None]
    sizes = np.array([len(each.states) for each in sample.strata])
    within = probabilities**2 * (1 / np.maximum(counts - 1, 1) + _KINSHIP / sizes)
    between = np.maximum(np.sum(shares * (covariance @ shares), axis=0), 0.0)
    return probabilities @ shares, within @ (shares * (1 - shares)) + between


def _missed(sample: Sample, pilot: Pairs, thresholds: Array, failures: Array) -> Array:
    """The P (threshold, stratum) that a stratum with hardly a failure may hold beyond its count."""
    agreement = Agreement(Pairs.joined([pilot, sample.pairs]), thresholds)
    modelled = agreement.at_most(np.array([each.points for each in sample.strata]))
    # The pilot's runs are no part of P, but what they saw did happen.
    ends = [each.scores.max() for each in sample.strata[:-1]]
    places = np.eye(len(sample.strata))[np.searchsorted(np.maximum.accumulate(ends), pilot.score)]
    seen = failures + (pilot.costly >= thresholds[:, None]) @ places
    runs = sample.counts + places.sum(axis=0)
    allowed = np.where(seen < runs, special.betaincinv(seen + 1, np.maximum(runs - seen, 1), 0.975), 1.0)
    beyond = np.clip(modelled, seen / runs, allowed) - failures / sample.counts
    return np.where(failures < _FEW, sample.probabilities * np.maximum(beyond, 0.0), 0.0)


def estimate_of(problem: Setup, sample: Sample, covariance: Array, pilot: Pairs) -> Estimate:
    thresholds, times = np.array(problem.failure.thresholds), problem.stored_count
    first, weights, spent = sample.runs["first"].T, sample.weights, int(sample.counts.sum())
    probability, variance = np.stack([_curve(sample, covariance, own, times) for own in first], axis=1)
    failed = first < times
    failures = np.add.reduceat(failed.astype(int), np.cumsum(sample.counts) - sample.counts, axis=1)
    missed, final = _missed(sample, pilot, thresholds, failures).sum(axis=1), probability[:, -1]
    estimate = Estimate.of(probability, np.sqrt(variance), spent)
    # With no failure at all, the bound leans on no model: the first could have come from any stratum.
    unseen = final == 0
    estimate.widen_where_few(np.where(unseen, weights.max(), np.max(failed * weights, axis=1))[:, None])
    allowance = np.where(unseen, np.maximum(missed, _UNSEEN * weights.max()), missed)[:, None]
    estimate.upper = np.minimum(np.maximum(estimate.upper + missed[:, None], probability + allowance), 1.0)
    estimate.std_error = np.hypot(estimate.std_error, allowance / 2 * _grown(probability))
    _flag(estimate, thresholds, missed)
    _add_lost_runs(estimate, sample, failed)
    _add_shares(problem, estimate, sample, failed)
    estimate.details |= {
        "stratum": Variable(("stratum",), np.arange(len(sample.strata)), "range of the stand-in's peak, rising"),
        "stratum_probability": Variable(("stratum",), sample.probabilities, "its probability"),
        "stratum_runs": Variable(("stratum",), sample.counts, "runs of the solver in it"),
        "stratum_failures": Variable(("threshold", "stratum"), failures, "those that failed"),
        "allowance": Variable(("threshold",), allowance[:, 0], "P that the runs may have missed; upper includes it"),
    }
    return estimate


def _grown(probability: Array) -> Array:
    """The share of the final P by each time."""
    final = probability[:, -1:]
    return np.divide(probability, final, out=np.ones_like(probability), where=final > 0)


def _flag(estimate: Estimate, thresholds: Array, missed: Array) -> None:
    final = estimate.probability[:, -1]
    advice = "Improve the stand-in, name some of its keys in structure.calibrate, or raise samples."
    unseen = final == 0
    text = f"No run of the solver reached {listed(thresholds[unseen])}, so only an upper bound is known. {advice}"
    estimate.flag(unseen, "upper-bound", text)
    doubtful = ~unseen & ((missed > _DOUBTFUL * final) | (estimate.cov > _MOST_COV))
    text = f"Do not trust P at {listed(thresholds[doubtful])}: the solver may also fail where few runs went. {advice}"
    estimate.flag(doubtful, "unreliable", text)


def _add_lost_runs(estimate: Estimate, sample: Sample, failed: Array) -> None:
    lost = sample.runs["diverged"]
    estimate.flag_diverged(lost.sum(), sample.runs["doubtful"].sum(axis=0), len(lost))
    if lost.any():
        sound = np.bincount(sample.labels, ~lost)
        weights = (sample.probabilities / np.maximum(sound, 1))[sample.labels]
        estimate.add_without_diverged((failed & ~lost) @ weights)


def _add_shares(problem: Setup, estimate: Estimate, sample: Sample, failed: Array) -> None:
    """Of the ways to fail, and of the load's draws."""
    limit_states, tally, runs = LimitStates(problem), Tally(problem), sample.runs
    for index, own in enumerate(failed * sample.weights):
        if not limit_states.is_plain:
            reached, governs = runs["reached"][:, index].T, runs["governs"][:, index]
            sums = event_scores(limit_states, reached, governs, own)
            estimate.splits[index] = Split.of_scores(sums, np.ones(len(limit_states.names)))
        if tally.keys:
            effective_size = own.sum() ** 2 / max(own @ own, 1e-300)
            estimate.causes[index] = Causes.of_sums(
                tally.sums(runs["draws"].T[-len(tally.keys) :], own), effective_size
            )
