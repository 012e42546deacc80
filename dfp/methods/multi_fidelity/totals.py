"""The stratified estimator: from the solver's runs in each stratum to P, its error and its interval."""

from typing import Annotated, NamedTuple

import numpy as np
from scipy import special

from dfp.arrays import Array, Curves, PerThreshold, Times
from dfp.dynamics.limit_states.limit_states import LimitStates
from dfp.dynamics.setup import Setup
from dfp.methods.estimate import (
    TINY,
    UPPER_TAIL,
    Disaggregation,
    Estimate,
    FailureShares,
    Variable,
    cumulative_failures,
    thresholds_text,
)
from dfp.methods.multi_fidelity.agreement import Agreement, StratumProbabilities
from dfp.methods.multi_fidelity.runs import Pairs, PerRun
from dfp.methods.multi_fidelity.strata import CHAIN_CORRELATION_LENGTH, PerStratum, Stratum, StratumCovariance
from dfp.methods.multi_fidelity.underrating import barrier_predictions, most_underrated
from dfp.methods.postprocess.disaggregation import DisaggregationBins
from dfp.methods.postprocess.failure_modes import outcome_scores
from dfp.methods.work import Record

_MIN_STRATUM_FAILURES = 3  # with fewer, a stratum's count is no measure of what it holds
_MAX_MISSED_SHARE = 0.5  # of P may have been missed in a result that is ok
_MAX_NAMED = 3  # barriers in a warning, to keep it readable
_MAX_COV = 0.4  # beyond it the estimate is so skewed that a low one comes with too small an error
_ZERO_COUNT_BOUND = 3.69  # −ln 0.025: the upper end of the interval for a Poisson count of zero

Failed = Annotated[Array, "threshold, run"]


class StratifiedSample(NamedTuple):
    """The solver's runs, stratum after stratum."""

    strata: list[Stratum]
    counts: PerStratum
    runs: Record

    @property
    def stratum_of_run(self) -> PerRun:
        return np.repeat(np.arange(len(self.strata)), self.counts)

    @property
    def probabilities(self) -> PerStratum:
        return np.array([stratum.probability for stratum in self.strata])

    @property
    def weights(self) -> PerRun:
        """The probability that each run stands for."""
        return (self.probabilities / self.counts)[self.stratum_of_run]

    @property
    def pairs(self) -> Pairs:
        scores = []
        stand_in_peaks = []
        for stratum, count in zip(self.strata, self.counts, strict=True):
            scores.append(stratum.scores[:count])
            stand_in_peaks.append(stratum.level.peak[stratum.states[:count]])
        return Pairs(np.concatenate(scores), np.concatenate(stand_in_peaks), self.runs["peak"])


def stratified_estimate(
    problem: Setup, sample: StratifiedSample, covariance: StratumCovariance, pilot: Pairs
) -> Estimate:
    thresholds = np.array(problem.failure.thresholds)
    times = problem.stored_count
    first = sample.runs["first"].T
    probability, variance = np.stack([_curve(sample, covariance, row, times) for row in first], axis=1)
    estimate = Estimate.of(probability, np.sqrt(variance), int(sample.counts.sum()))

    failed = first < times
    failures = np.add.reduceat(failed.astype(int), np.cumsum(sample.counts) - sample.counts, axis=1)
    missed, missed_by_barrier = _possibly_missed(problem, sample, pilot, failures)
    # With no failure at all, the bound leans on no model: the first could have come from any stratum.
    is_unreached = probability[:, -1] == 0
    weights = sample.weights
    estimate.widen_where_few(np.where(is_unreached, weights.max(), np.max(failed * weights, axis=1))[:, None])
    allowance = np.where(is_unreached, np.maximum(missed, _ZERO_COUNT_BOUND * weights.max()), missed)[:, None]
    estimate.upper = np.minimum(np.maximum(estimate.upper + missed[:, None], probability + allowance), 1.0)
    estimate.std_error = np.hypot(estimate.std_error, allowance / 2 * _share_of_final(probability))

    outlier = most_underrated(LimitStates.of(problem), sample.pairs, sample.runs["barriers_of_solver"])
    _flag_sparse_runs(estimate, thresholds, missed, missed_by_barrier, outlier)
    _add_diverged_runs(estimate, sample, failed)
    _add_failure_modes_and_causes(problem, estimate, sample, failed)
    estimate.details |= {
        "stratum": Variable(
            ("stratum",), np.arange(len(sample.strata)), "range of the low-fidelity model's peak, rising"
        ),
        "stratum_probability": Variable(("stratum",), sample.probabilities, "its probability"),
        "stratum_runs": Variable(("stratum",), sample.counts, "runs of the solver in it"),
        "stratum_failures": Variable(("threshold", "stratum"), failures, "those that failed"),
        "allowance": Variable(("threshold",), allowance[:, 0], "P that the runs may have missed; upper includes it"),
    }
    return estimate


def _curve(sample: StratifiedSample, covariance: StratumCovariance, first: PerRun, times: int) -> tuple[Times, Times]:
    """P at one threshold, and its variance: that of the runs within the strata, plus that of the strata's weights."""
    counts = sample.counts
    probabilities = sample.probabilities
    by_stratum = np.split(first, np.cumsum(counts)[:-1])
    conditional = np.array([cumulative_failures(passages, times) for passages in by_stratum]) / counts[:, None]
    states = np.array([len(stratum.states) for stratum in sample.strata])
    binomial_factors = probabilities**2 * (1 / np.maximum(counts - 1, 1) + CHAIN_CORRELATION_LENGTH / states)
    within = binomial_factors @ (conditional * (1 - conditional))
    between = np.maximum(np.sum(conditional * (covariance @ conditional), axis=0), 0.0)
    return probabilities @ conditional, within + between


def _possibly_missed(
    problem: Setup, sample: StratifiedSample, pilot: Pairs, failures: Annotated[Array, "threshold, stratum"]
) -> tuple[PerThreshold, dict[str, PerThreshold]]:
    """The P that strata with hardly a failure may hold beyond their counts: in all, and at each barrier by name."""
    thresholds = np.array(problem.failure.thresholds)
    pairs = sample.pairs
    agreement = Agreement(Pairs.concatenate([pilot, pairs]), thresholds)
    overall = agreement.conservative_probability(np.array([stratum.points for stratum in sample.strata]))
    peaks = sample.runs["barriers_of_solver"], sample.runs["barriers_of_stand_in"]
    barriers = barrier_predictions(LimitStates.of(problem), thresholds, sample.strata, pairs, *peaks)
    # Each barrier's prediction lets it govern the whole stratum, so they do not add up.
    predicted = np.max([overall, *(barrier.probability for barrier in barriers)], axis=0)

    # The pilot's runs are no part of P, but the failures among them did happen.
    edges = np.maximum.accumulate([stratum.scores.max() for stratum in sample.strata[:-1]])
    pilot_membership = np.eye(len(sample.strata))[np.searchsorted(edges, pilot.score)]
    all_failures = failures + (pilot.solver_peak >= thresholds[:, None]) @ pilot_membership
    all_runs = sample.counts + pilot_membership.sum(axis=0)
    binomial_upper = special.betaincinv(all_failures + 1, np.maximum(all_runs - all_failures, 1), UPPER_TAIL)
    binomial_upper = np.where(all_failures < all_runs, binomial_upper, 1.0)

    def beyond_counts(conditional: StratumProbabilities) -> PerThreshold:
        excess = np.maximum(np.minimum(conditional, binomial_upper) - failures / sample.counts, 0.0)
        return np.where(failures < _MIN_STRATUM_FAILURES, excess, 0.0) @ sample.probabilities

    by_barrier = {barrier.name: beyond_counts(barrier.probability) for barrier in barriers}
    return beyond_counts(np.maximum(predicted, all_failures / all_runs)), by_barrier


def _share_of_final(probability: Curves) -> Curves:
    final = probability[:, -1:]
    return np.divide(probability, final, out=np.ones_like(probability), where=final > 0)


def _flag_sparse_runs(
    estimate: Estimate,
    thresholds: PerThreshold,
    missed: PerThreshold,
    missed_by_barrier: dict[str, PerThreshold],
    outlier: str | None,
) -> None:
    final = estimate.probability[:, -1]
    advice = "Improve the low-fidelity model, name some of its keys in structure.calibrate, or raise samples."
    is_unreached = final == 0
    at = thresholds_text(thresholds[is_unreached])
    text = f"No run of the solver reached {at}, so only an upper bound is known. {advice}"
    estimate.flag(is_unreached, "upper-bound", text)
    is_poor = ~is_unreached & ((missed > _MAX_MISSED_SHARE * final) | (estimate.cov > _MAX_COV))
    shares = {
        name: np.max(at_barrier[is_poor] / final[is_poor], initial=0.0)
        for name, at_barrier in missed_by_barrier.items()
    }
    underrated = sorted((name for name in shares if shares[name] > _MAX_MISSED_SHARE), key=lambda name: -shares[name])
    if underrated:
        advice = (
            f"The low-fidelity model underrates, or does not follow, {' and '.join(underrated[:_MAX_NAMED])}. {advice}"
        )
    elif outlier:
        advice = f"The low-fidelity model is furthest below the solver for {outlier}. {advice}"
    at = thresholds_text(thresholds[is_poor])
    text = f"Do not trust P at {at}: the solver may also fail where few runs went. {advice}"
    estimate.flag(is_poor, "unreliable", text)


def _add_diverged_runs(estimate: Estimate, sample: StratifiedSample, failed: Failed) -> None:
    diverged = sample.runs["diverged"]
    estimate.flag_diverged(diverged.sum(), sample.runs["doubtful"].sum(axis=0), len(diverged))
    if diverged.any():
        completed = np.bincount(sample.stratum_of_run, ~diverged)
        weights = (sample.probabilities / np.maximum(completed, 1))[sample.stratum_of_run]
        estimate.add_without_diverged((failed & ~diverged) @ weights)


def _add_failure_modes_and_causes(problem: Setup, estimate: Estimate, sample: StratifiedSample, failed: Failed) -> None:
    limit_states = LimitStates.of(problem)
    tally = DisaggregationBins(problem)
    runs = sample.runs
    for index, weights in enumerate(failed * sample.weights):
        if not limit_states.is_plain:
            sums = outcome_scores(limit_states, runs["reached"][:, index].T, runs["governs"][:, index], weights)
            estimate.failure_shares[index] = FailureShares.of_scores(sums, np.ones(len(limit_states.names)))
        if tally.keys:
            sums = tally.sums(runs["draws"].T[-len(tally.keys) :], weights)
            effective_size = weights.sum() ** 2 / max(weights @ weights, TINY)
            estimate.causes[index] = Disaggregation.of_sums(sums, effective_size)
