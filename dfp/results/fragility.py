"""Fragility curves from a sweep over intensity."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from dfp.arrays import Array
from dfp.input.notes import inform, listening
from dfp.results.hazard import HazardInput, hazard_from, hazard_in_sweep_units
from dfp.results.risk import HazardCurve, PerLevel, annual_rate, interpolation_error, lognormal_rates
from dfp.results.stored import StoredResults
from dfp.results.stripes import Bootstrap, RecordFailures, bootstrap_uncertainty, fit_lognormals
from dfp.results.sweeps import Points, RecordTables, curves_over

_MODEL_ERROR = 0.02  # in probits: how closely even exact points can be expected to follow a lognormal
_NOTABLE_SHARE = 0.1  # of an annual rate: an error of this size is worth a warning
_FEW_RECORDS = 10  # with fewer, the errors are themselves uncertain by a quarter
_MISFIT_P_VALUE = 1e-3  # below this, a level's count of failures contradicts the fit
_MISFIT_RESIDUAL = 4.0  # in standard deviations: a point further from the fit contradicts it
_MOST_UNFITTED_SHARE = 0.025  # of the resampled suites: one tail of a 95 % interval
_LEAST_SLOPE = 1e-6  # of a fit that rises with the intensity
_MOST_LOG_MEDIAN = 500  # so that a float can hold the median
_POOR_FIT = "A lognormal fits these points poorly; trust the points."

Interval = tuple[float | None, float | None]


@dataclass(frozen=True)
class Fragility:
    """P against the swept `key`, and the lognormal Φ(ln(x / median) / dispersion) fitted to it.

    Over a suite of records, the fit is by maximum likelihood and the rate is the fit's. Errors and 95 % intervals then
    come from resampling the records, and None at an interval's end means that they set no bound.

    Attributes:
        label: The values of the other swept keys, which set this curve apart.
        key: The swept key that measures intensity.
        method: The method's name.
        threshold: In the response's units, or a factor on the limits.
        intensity: The swept values, ascending, in that key's units.
        probability: Of failure at each of them.
        lower: The lower ends of their 95 % intervals.
        upper: The upper ends.
        median: The intensity at which the fit gives one half.
        dispersion: The fit's standard deviation of the logarithm.
        annual_rate: Failures in a year: the points integrated over the hazard curve. The fit only extends them.
        annual_rate_error: Its sampling error, or None for a method that samples nothing.
        warnings: The warnings about this curve.
        approximate: Whether the method also has an approximation error.
        interpolation_error: What the gaps between the points may add to the annual rate.
        records: How many records there are, for a suite.
        median_error: The median's standard error, for a suite.
        dispersion_error: The dispersion's standard error, for a suite.
        median_interval: The median's 95 % interval, for a suite.
        dispersion_interval: The dispersion's 95 % interval, for a suite.
        annual_rate_interval: The annual rate's 95 % interval, for a suite.
    """

    label: str
    key: str
    method: str
    threshold: float
    intensity: Array
    probability: Array
    lower: Array
    upper: Array
    median: float | None
    dispersion: float | None
    annual_rate: float | None
    annual_rate_error: float | None
    warnings: tuple[str, ...]
    approximate: bool = False
    interpolation_error: float | None = None
    records: int | None = None
    median_error: float | None = None
    dispersion_error: float | None = None
    median_interval: Interval | None = None
    dispersion_interval: Interval | None = None
    annual_rate_interval: Interval | None = None

    def fitted(self, intensity: Array) -> Array:
        """The lognormal's probability at each intensity, or NaN if none was fitted."""
        if self.median is None or self.dispersion is None:
            return np.full(np.shape(intensity), np.nan)
        return special.ndtr(np.log(intensity / self.median) / self.dispersion)


def fragility_curves(result: StoredResults, over: str | None, hazard: HazardInput | None) -> list[Fragility]:
    """One curve for each method, threshold and value of the other swept keys."""
    key, groups = curves_over(result, over)
    notes: list[str] = []
    hazard_warnings: list[str] = []
    hazard_curves: list[HazardCurve | None] = [None] * len(groups)
    if hazard is not None:
        with listening(notes.append, hazard_warnings.append):
            site = hazard_from(hazard)
            hazard_curves = [
                hazard_in_sweep_units(site, key, result.cases[points[0].row.case].problem) for _, points in groups
            ]
    for text in dict.fromkeys(notes):
        inform(text)
    record_tables = RecordTables(result)
    curves = []
    for (label, points), hazard_curve in zip(groups, hazard_curves, strict=True):
        failures = record_tables.failures(points)
        if failures is None:
            curve = _fit_to_points(label, key, points, hazard_curve)
        else:
            # A level at which no record fails counts in the likelihood like any other.
            curve = fit_to_records(_unfitted(label, key, points, ("ok", "upper-bound")), failures, hazard_curve)
        curves.append(_with_warnings(curve, *dict.fromkeys(hazard_warnings)))
    return curves


def _unfitted(label: str, key: str, points: Points, usable_statuses: tuple[str, ...] = ("ok",)) -> Fragility:
    x = np.array([value for value, _ in points])
    rows = [row for _, row in points]
    p, lower, upper = np.array([(row.probability, row.lower, row.upper) for row in rows], dtype=float).T
    other_statuses = sorted({row.status for row in rows} - set(usable_statuses))
    warnings = (f"Some points are marked {', '.join(other_statuses)}.",) if other_statuses else ()
    return Fragility(
        label=label,
        key=key,
        method=rows[0].method,
        threshold=rows[0].threshold,
        intensity=x,
        probability=p,
        lower=lower,
        upper=upper,
        median=None,
        dispersion=None,
        annual_rate=None,
        annual_rate_error=None,
        warnings=warnings,
        approximate=any(row.approximate for row in rows),
    )


def _with_warnings(curve: Fragility, *warnings: str) -> Fragility:
    return replace(curve, warnings=(*curve.warnings, *warnings))


def _with_rate(
    curve: Fragility, log_levels: PerLevel, probits: PerLevel, slope: float, hazard: HazardCurve
) -> Fragility:
    rate, beyond, omitted = annual_rate(log_levels, probits, slope, hazard)
    if beyond > _NOTABLE_SHARE:
        curve = _with_warnings(
            curve, f"{beyond:.0%} of the annual rate comes from outside the swept range; widen the sweep."
        )
    if omitted > _NOTABLE_SHARE:
        curve = _with_warnings(
            curve, "The hazard curve ends where failures still matter, so the rate is too low; extend it."
        )
    return replace(curve, annual_rate=rate)


def _fit_to_points(label: str, key: str, points: Points, hazard: HazardCurve | None) -> Fragility:
    """By weighted least squares on the probits. The rate integrates the points, which the fit only extrapolates."""
    curve = _unfitted(label, key, points)
    std_errors = np.array([row.std_error for _, row in points], dtype=float)
    # Outside this range a point says nothing about the shape.
    usable = (curve.probability > 0) & (curve.probability < 1 - 1e-9) & (curve.intensity > 0)
    log_levels = np.log(curve.intensity[usable])
    probits = special.ndtri(curve.probability[usable])
    probit_errors = np.nan_to_num(std_errors[usable]) * math.sqrt(2 * math.pi) * np.exp(probits**2 / 2)
    # The model error grows into the tail, so that the smallest probabilities do not rule the fit.
    deviations = np.hypot(probit_errors, _MODEL_ERROR * (1 + probits**2))
    slope, intercept = np.polyfit(log_levels, probits, 1, w=1 / deviations) if len(set(log_levels)) > 1 else (0.0, 0.0)
    if not (slope > _LEAST_SLOPE and abs(intercept / slope) < _MOST_LOG_MEDIAN):
        advice = "No lognormal was fitted: that takes two points between 0 and 1, rising with the intensity."
        return _with_warnings(curve, advice)
    curve = replace(curve, median=math.exp(-intercept / slope), dispersion=float(1 / slope))
    if np.max(np.abs(probits - slope * log_levels - intercept) / deviations) > _MISFIT_RESIDUAL:
        curve = _with_warnings(curve, _POOR_FIT)
    if hazard is None:
        return curve
    curve = _with_rate(curve, log_levels, probits, slope, hazard)
    assert curve.annual_rate is not None
    gap_error = interpolation_error(log_levels, probits, slope, hazard)
    # The cases share a seed, so their errors are added as if fully correlated.
    sampling_error = annual_rate(log_levels, probits + probit_errors, slope, hazard).rate - curve.annual_rate
    if gap_error > max(_NOTABLE_SHARE * curve.annual_rate, sampling_error):
        share = gap_error / curve.annual_rate
        curve = _with_warnings(
            curve, f"So few levels leave the annual rate uncertain by {share:.0%}; sweep more of them."
        )
    rate_error = sampling_error if probit_errors.any() else None
    return replace(curve, annual_rate_error=rate_error, interpolation_error=gap_error)


def fit_to_records(curve: Fragility, failures: RecordFailures, hazard: HazardCurve | None) -> Fragility:
    """`curve` with the maximum-likelihood lognormal of a suite of records, and its bootstrap errors."""
    positive = curve.intensity > 0
    log_levels = np.log(curve.intensity[positive])
    failures = failures[:, positive]
    count = len(failures)
    curve = replace(curve, records=count)
    if count < 2 or len(set(log_levels)) < 2:
        return _with_warnings(curve, "No lognormal was fitted: that takes two or more records, at two or more levels.")
    shares = failures.mean(axis=0)
    fit = fit_lognormals(log_levels, shares[None])
    if not fit.exist[0]:
        return _with_warnings(curve, f"No lognormal was fitted: {_why_no_fit(np.exp(log_levels), shares)}.")
    dispersion = float(fit.dispersion[0])
    probits = (log_levels - fit.log_median[0]) / dispersion
    bootstrap = Bootstrap.of(log_levels, failures, fit, probits)
    with np.errstate(over="ignore"):
        of_median = bootstrap_uncertainty([np.exp(fits.log_median) for fits in bootstrap], count)
    of_dispersion = bootstrap_uncertainty([fits.dispersion for fits in bootstrap], count)
    curve = replace(
        curve,
        median=math.exp(fit.log_median[0]),
        median_error=of_median.error,
        median_interval=of_median.interval,
        dispersion=dispersion,
        dispersion_error=of_dispersion.error,
        dispersion_interval=of_dispersion.interval,
    )
    unfitted_share = float(np.mean(~bootstrap.resampled.exist))
    curve = _with_warnings(curve, *_fit_warnings(log_levels, failures, probits, unfitted_share))
    if hazard is None:
        return curve
    curve = _with_rate(curve, log_levels, probits, 1 / dispersion, hazard)
    of_rate = bootstrap_uncertainty([lognormal_rates(*fits, hazard) for fits in bootstrap], count)
    return replace(curve, annual_rate_error=of_rate.error, annual_rate_interval=of_rate.interval)


def _why_no_fit(x: PerLevel, shares: PerLevel) -> str:
    if not shares.any():
        return f"no record fails, even at {x[-1]:g}; sweep higher levels"
    if shares.min() == 1:
        return f"every record fails, even at {x[0]:g}; sweep lower levels"
    if x[shares < 1].max() > x[shares > 0].min():
        return "failures do not grow with the level"
    if shares[0] > 0 or shares[-1] < 1:
        return f"records both fail and survive only at {x[0] if shares[0] > 0 else x[-1]:g}; sweep levels around it"
    none = x[shares == 0].max()
    every = x[shares == 1].min()
    return f"no record fails at {none:g} and all do at {every:g}, which shows no dispersion; sweep levels in between"


def _fit_warnings(log_levels: PerLevel, failures: RecordFailures, probit: PerLevel, unfitted: float) -> list[str]:
    """`probit` is the fit's at each level, and `unfitted` the share of resampled suites that have no fit."""
    count = len(failures)
    failed = failures.sum(axis=0)
    warnings = []
    if count < _FEW_RECORDS:
        warnings.append(f"With only {count} records, even the errors are rough.")
    if unfitted > _MOST_UNFITTED_SHARE:
        warnings.append(f"{unfitted:.0%} of the resampled suites have no fit; add records, or levels near the median.")
    if not probit[0] < 0 < probit[-1]:
        warnings.append("The median lies outside the swept range, so it is extrapolated; widen the sweep.")
    p = special.ndtr(probit)
    at_most = special.bdtr(np.ceil(failed), count, p)
    at_least = special.bdtr(np.ceil(count - failed), count, 1 - p)
    if min(at_most.min(), at_least.min()) < _MISFIT_P_VALUE:
        warnings.append(_POOR_FIT)
    ever_failed = np.maximum.accumulate(failures, axis=1)
    resurrected = int(np.any(ever_failed - failures > 0.5, axis=1).sum())
    if resurrected:
        strict = fit_lognormals(log_levels, ever_failed.mean(axis=0)[None])
        warnings.append(
            f"{resurrected} of {count} records survive a level above one at which they fail. Each level counts as "
            f"it was run; if a record's first failure counted from there on, the median would be "
            f"{np.exp(strict.log_median[0]):.4g}."
        )
    return warnings
