"""A lognormal fitted by maximum likelihood to records that were each run at every level.

The same records serve every level, so the levels are not independent, and the bootstrap resamples whole records.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from scipy import special

from dfp.arrays import Array
from dfp.results.risk import PerLevel, PerSuite

RecordFailures = Annotated[Array, "record, level"]  # the share of each record's runs that fail
_SuiteShares = Annotated[Array, "suite, level"]  # the share of each suite's records that fail

_RESAMPLES = 1000  # the ends of an interval are then good to a few per cent of its width
_MOST_ITERATIONS = 60  # of Fisher scoring; a fit that exists converges in far fewer
_CONVERGED_STEP = 1e-8  # in probits: far below any sampling error
_LONGEST_STEP = 2.0  # of an iteration, in probits per standard deviation of the levels, against overshooting
_LEAST_SLOPE = 1e-3  # in those units: a smaller slope counts as none
_TINY = 1e-12  # of a share: rounding, not a failure


class Lognormals(NamedTuple):
    """One fit for each suite. Where no maximum exists, they hold the limit that the likelihood grows towards.

    The dispersion is 0 if failures and survivals do not overlap, and infinite if failures do not grow with the level.
    """

    log_median: PerSuite
    dispersion: PerSuite

    @property
    def exist(self) -> PerSuite:
        return (self.dispersion > 0) & np.isfinite(self.dispersion)


def fit_lognormals(log_levels: PerLevel, shares: _SuiteShares) -> Lognormals:
    """The maximum-likelihood fits, for ascending levels."""
    lowest_failure = np.where(shares > _TINY, log_levels, np.inf).min(axis=1)
    highest_survival = np.where(shares < 1 - _TINY, log_levels, -np.inf).max(axis=1)
    standard = (log_levels - log_levels.mean()) / (log_levels.std() or 1.0)
    overlap = highest_survival > lowest_failure
    rising = overlap & (shares @ standard > _TINY)
    # With no failure or no survival, one of the two ends is infinite, and so is the median.
    log_median = np.where(overlap, np.nan, (lowest_failure + highest_survival) / 2)
    log_median[np.isinf(lowest_failure)] = np.inf
    log_median[np.isinf(highest_survival)] = -np.inf
    dispersion = np.where(overlap, np.inf, 0.0)
    intercept, slope = _probit_regression(standard, shares[rising])
    slope = np.where(slope > _LEAST_SLOPE, slope, np.nan)
    log_median[rising] = log_levels.mean() - log_levels.std() * intercept / slope
    dispersion[rising] = np.nan_to_num(log_levels.std() / slope, nan=np.inf)
    return Lognormals(log_median, dispersion)


def _probit_regression(x: PerLevel, shares: _SuiteShares) -> Annotated[Array, "2, suite"]:
    """The intercepts and the slopes, by Fisher scoring from a flat line."""
    design = np.stack([np.ones_like(x), x])
    coefficients = np.zeros((len(shares), 2))
    active = np.arange(len(shares))
    for _ in range(_MOST_ITERATIONS):
        probit = coefficients[active] @ design
        log_density = -(probit**2) / 2 - math.log(2 * math.pi) / 2
        # The inverse Mills ratios, φ / Φ and φ / (1 − Φ).
        failure_ratio = np.exp(log_density - special.log_ndtr(probit))
        survival_ratio = np.exp(log_density - special.log_ndtr(-probit))
        score = (shares[active] * failure_ratio - (1 - shares[active]) * survival_ratio) @ design.T
        information = (failure_ratio * survival_ratio)[:, None] * design @ design.T + _TINY * np.eye(2)
        step = np.linalg.solve(information, score[..., None])[..., 0]
        size = np.abs(step).max(axis=1)
        allowed = _LONGEST_STEP + np.abs(coefficients[active]).max(axis=1) / 2
        coefficients[active] += step * (allowed / np.maximum(size, allowed))[:, None]
        active = active[size > _CONVERGED_STEP]
        if not len(active):
            break
    return coefficients.T


class Bootstrap(NamedTuple):
    """Three samples of lognormals, which together give the uncertainty of a fit."""

    resampled: Lognormals  # nonparametric: fits to suites drawn from the records, with replacement
    parametric: Lognormals  # fits to suites drawn from the fitted lognormal
    pivotal: Lognormals  # the lognormals that would give the fit, had it erred as each parametric one does

    @classmethod
    def of(cls, log_levels: PerLevel, failures: RecordFailures, fit: Lognormals, probits: PerLevel) -> "Bootstrap":
        """`probits` are the fit's at each level."""
        parametric = _parametric_fits(log_levels, failures, probits)
        return cls(_resampled_fits(log_levels, failures), parametric, _pivotal_fits(log_levels, fit, parametric))


def _resampled_fits(log_levels: PerLevel, failures: RecordFailures) -> Lognormals:
    count = len(failures)
    picks = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _RESAMPLES)
    return fit_lognormals(log_levels, picks @ failures / count)


def _parametric_fits(log_levels: PerLevel, failures: RecordFailures, probits: PerLevel) -> Lognormals:
    p = failures.mean(axis=0)
    # Where parameters are drawn too, only part of the dispersion lies between the records (Sheppard's formula).
    variance_between = math.sin(math.pi / 2 * min(failures.var(axis=0).sum() / (p @ (1 - p)), 1.0))
    record_terms = math.sqrt(variance_between) * np.random.default_rng(1).standard_normal((_RESAMPLES, len(failures)))
    deviation_within = math.sqrt(max(1 - variance_between, _TINY))
    shares = [special.ndtr((probit - record_terms) / deviation_within).mean(axis=1) for probit in probits]
    return fit_lognormals(log_levels, np.column_stack(shares))


def _pivotal_fits(log_levels: PerLevel, fit: Lognormals, refits: Lognormals) -> Lognormals:
    """Were each record's level of failure known, their percentiles would be exact intervals, as Student's is."""
    # A fit cannot resolve a dispersion below that of rounding to the levels.
    least = min(np.median(np.diff(np.unique(log_levels))) / math.sqrt(12), fit.dispersion[0] / 2)
    ratio = fit.dispersion / np.maximum(refits.dispersion, least)
    return Lognormals(fit.log_median - (refits.log_median - fit.log_median) * ratio, fit.dispersion * ratio)


class Uncertainty(NamedTuple):
    """A standard error and a 95 % interval. None stands for no bound."""

    error: float | None
    interval: tuple[float | None, float | None]


def bootstrap_uncertainty(values: list[PerSuite], records: int) -> Uncertainty:
    """From a quantity's `values` in the three samples of a `Bootstrap`, whichever are the wider.

    Resampling assumes no distribution, but it cannot reproduce a tail that the suite happens to lack. Few records
    also resample too narrowly, so their interval is widened as Student's is.
    """
    resampled, parametric, pivotal = values
    widening = math.sqrt(records / (records - 1))
    one_sigma_ranges = [_percentiles(resampled, 1.0), _percentiles(parametric, 1.0)]
    error = widening * max(high - low for low, high in one_sigma_ranges) / 2
    ends = [
        *_percentiles(resampled, widening * special.stdtrit(records - 1, 0.975)),
        *_percentiles(pivotal, special.ndtri(0.975)),
    ]
    upper = max(ends) if max(ends) < math.inf else None
    return Uncertainty(error if 0 < error < math.inf else None, (min(ends), upper))


def _percentiles(values: PerSuite, deviations: float) -> tuple[float, float]:
    """Those at which a normal distribution is so many standard `deviations` out. A NaN widens both."""
    tail = float(special.ndtr(-deviations))
    is_unknown = np.isnan(values)
    low = np.quantile(np.where(is_unknown, 0.0, values), tail, method="lower")
    high = np.quantile(np.where(is_unknown, np.inf, values), 1 - tail, method="higher")
    return float(low), float(high)
