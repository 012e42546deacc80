"""Fragility curves from a sweep over intensity."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from dfp.arrays import Array
from dfp.input.notes import listening, tell
from dfp.results.hazard import hazard_from, in_terms_of
from dfp.results.risk import annual_rate, interpolation_error, lognormal_rates
from dfp.results.stored import StoredResults
from dfp.results.stripes import likeliest, plausible, resampled, simulated, spread_of
from dfp.results.sweeps import Points, RecordTables, curves_over

_MODEL_ERROR = 0.02  # in probits: how closely even exact points can be expected to follow a lognormal
_MUCH = 0.1  # of an annual rate: a doubt of this size is worth a warning
_FEW_RECORDS = 10  # with fewer, the errors are themselves uncertain by a quarter
_MISFIT = 1e-3  # the chance below which a level's count of failures is at odds with the fit
_FAR_OFF = 4.0  # times its spread: a point further from the fit is at odds with it
_LEAST_SLOPE, _MOST_LOG_MEDIAN = 1e-6, 500  # of a fit that rises, and whose median a float can hold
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
        warnings: What to beware of in this curve.
        approximate: Whether the method has a further error of its own.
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
        if self.median is None or self.dispersion is None:
            return np.full(np.shape(intensity), np.nan)
        return special.ndtr(np.log(intensity / self.median) / self.dispersion)


def fragility_curves(result: StoredResults, over: str | None, hazard: Any) -> list[Fragility]:
    (key, groups), tables = curves_over(result, over), RecordTables(result)
    notes: list[str] = []
    doubts: list[str] = []
    with listening(notes.append, doubts.append):
        site = None if hazard is None else hazard_from(hazard)
        hazards = [in_terms_of(site, key, result.cases[own[0].row.case].problem) if site else None for _, own in groups]
    for text in dict.fromkeys(notes):
        tell(text)
    curves = []
    for (label, points), rates in zip(groups, hazards, strict=True):
        if (failures := tables.failures(points)) is None:
            curve = _curve(label, key, points, rates)
        else:
            # A level at which no record fails counts in the likelihood like any other.
            curve = fitted_to_records(_unfitted(label, key, points, ("ok", "upper-bound")), failures, rates)
        curves.append(_warned(curve, *dict.fromkeys(doubts)))
    return curves


def _unfitted(label: str, key: str, points: Points, sound: tuple[str, ...] = ("ok",)) -> Fragility:
    x, rows = np.array([value for value, _ in points]), [row for _, row in points]
    p, lower, upper = np.array([(row.probability, row.lower, row.upper) for row in rows], dtype=float).T
    doubtful = sorted({row.status for row in rows} - set(sound))
    warnings = (f"Some points are marked {', '.join(doubtful)}.",) if doubtful else ()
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


def _warned(curve: Fragility, *warnings: str) -> Fragility:
    return replace(curve, warnings=(*curve.warnings, *warnings))


def _with_rate(curve: Fragility, log_x: Array, probit: Array, slope: float, hazard: Array) -> Fragility:
    rate, beyond, omitted = annual_rate(log_x, probit, slope, hazard)
    if beyond > _MUCH:
        curve = _warned(curve, f"{beyond:.0%} of the annual rate comes from outside the swept range; widen the sweep.")
    if omitted > _MUCH:
        curve = _warned(curve, "The hazard curve ends where failures still matter, so the rate is too low; extend it.")
    return replace(curve, annual_rate=rate)


def _curve(label: str, key: str, points: Points, hazard: Array | None) -> Fragility:
    curve, error = _unfitted(label, key, points), np.array([row.std_error for _, row in points], dtype=float)
    x, p = curve.intensity, curve.probability
    # Outside this range a point says nothing about the shape; a weight keeps the far tail from ruling the fit.
    inside = (p > 0) & (p < 1 - 1e-9) & (x > 0)
    log_x, probit = np.log(x[inside]), special.ndtri(p[inside])
    probit_error = np.nan_to_num(error[inside]) * math.sqrt(2 * math.pi) * np.exp(probit**2 / 2)
    spread = np.hypot(probit_error, _MODEL_ERROR * (1 + probit**2))
    slope, intercept = np.polyfit(log_x, probit, 1, w=1 / spread) if len(set(log_x)) > 1 else (0.0, 0.0)
    if not (slope > _LEAST_SLOPE and abs(intercept / slope) < _MOST_LOG_MEDIAN):
        advice = "No lognormal was fitted: that takes two points between 0 and 1, rising with the intensity."
        return _warned(curve, advice)
    curve = replace(curve, median=math.exp(-intercept / slope), dispersion=float(1 / slope))
    if np.max(np.abs(probit - slope * log_x - intercept) / spread) > _FAR_OFF:
        curve = _warned(curve, _POOR_FIT)
    if hazard is None:
        return curve
    curve, gaps = _with_rate(curve, log_x, probit, slope, hazard), interpolation_error(log_x, probit, slope, hazard)
    assert curve.annual_rate is not None
    # The cases share a seed, so their errors are added as if they moved together.
    sampling = annual_rate(log_x, probit + probit_error, slope, hazard)[0] - curve.annual_rate
    if gaps > max(_MUCH * curve.annual_rate, sampling):
        share = gaps / curve.annual_rate
        curve = _warned(curve, f"So few levels leave the annual rate in doubt by {share:.0%}; sweep more of them.")
    return replace(curve, annual_rate_error=sampling if probit_error.any() else None, interpolation_error=gaps)


def fitted_to_records(curve: Fragility, failures: Array, hazard: Array | None) -> Fragility:
    """`failures` (record, level) are the shares of each record's runs that fail."""
    positive, count = curve.intensity > 0, len(failures)
    log_x, failures = np.log(curve.intensity[positive]), failures[:, positive]
    curve = replace(curve, records=count)
    if count < 2 or len(set(log_x)) < 2:
        return _warned(curve, "No lognormal was fitted: that takes two or more records, at two or more levels.")
    fit = likeliest(log_x, failures.mean(axis=0)[None])
    if not fit.exist[0]:
        return _warned(curve, f"No lognormal was fitted: {_why_no_fit(np.exp(log_x), failures.mean(axis=0))}.")
    median, dispersion = math.exp(fit.log_median[0]), float(fit.dispersion[0])
    probit = (log_x - fit.log_median[0]) / dispersion
    of_records, of_fit = resampled(log_x, failures), simulated(log_x, failures, probit)
    refits = [of_records, of_fit, plausible(log_x, fit, of_fit)]
    with np.errstate(over="ignore"):
        of_median = spread_of([np.exp(each.log_median) for each in refits], count)
    of_dispersion = spread_of([each.dispersion for each in refits], count)
    curve = replace(curve, median=median, median_error=of_median.error, median_interval=of_median.interval)
    curve = replace(curve, dispersion=dispersion, dispersion_error=of_dispersion.error)
    curve = replace(curve, dispersion_interval=of_dispersion.interval)
    curve = _warned(curve, *_doubts(log_x, failures, probit, float(np.mean(~of_records.exist))))
    if hazard is None:
        return curve
    curve = _with_rate(curve, log_x, probit, 1 / dispersion, hazard)
    of_rate = spread_of([lognormal_rates(*each, hazard) for each in refits], count)
    return replace(curve, annual_rate_error=of_rate.error, annual_rate_interval=of_rate.interval)


def _why_no_fit(x: Array, shares: Array) -> str:
    if not shares.any():
        return f"no record fails, even at {x[-1]:g}; sweep higher levels"
    if shares.min() == 1:
        return f"every record fails, even at {x[0]:g}; sweep lower levels"
    if x[shares < 1].max() > x[shares > 0].min():
        return "failures do not grow with the level"
    if shares[0] > 0 or shares[-1] < 1:
        return f"records both fail and survive only at {x[0] if shares[0] > 0 else x[-1]:g}; sweep levels around it"
    none, every = x[shares == 0].max(), x[shares == 1].min()
    return f"no record fails at {none:g} and all do at {every:g}, which shows no dispersion; sweep levels in between"


def _doubts(log_x: Array, failures: Array, probit: Array, unfitted: float) -> list[str]:
    """`probit` is the fit's at each level, and `unfitted` the share of resampled suites that have no fit."""
    count, failed, doubts = len(failures), failures.sum(axis=0), []
    if count < _FEW_RECORDS:
        doubts.append(f"With only {count} records, even the errors are rough.")
    if unfitted > 0.025:  # one tail of an interval
        doubts.append(f"{unfitted:.0%} of the resampled suites have no fit; add records, or levels near the median.")
    if not probit[0] < 0 < probit[-1]:
        doubts.append("The median lies outside the swept range, so it is extrapolated; widen the sweep.")
    p = special.ndtr(probit)
    at_most, at_least = special.bdtr(np.ceil(failed), count, p), special.bdtr(np.ceil(count - failed), count, 1 - p)
    if min(at_most.min(), at_least.min()) < _MISFIT:
        doubts.append(_POOR_FIT)
    ever = np.maximum.accumulate(failures, axis=1)
    if revived := int(np.any(ever - failures > 0.5, axis=1).sum()):
        strict = likeliest(log_x, ever.mean(axis=0)[None])
        doubts.append(
            f"{revived} of {count} records survive a level above one at which they fail. Each level counts as it was "
            f"run; if a record's first failure counted from there on, the median would be "
            f"{np.exp(strict.log_median[0]):.4g}."
        )
    return doubts
