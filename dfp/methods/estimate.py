"""What every method returns, and the statistics that methods share."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from scipy import special

from dfp.arrays import Array, Curves, PerPath, PerThreshold, Times
from dfp.methods.replay import Failures
from dfp.methods.rows import EventJson, LimitJson, QuantileJson, QuantileSensitivityJson, SensitivityJson, ShareJson

Z95 = 1.959964  # the half-width of a 95 % normal interval, in standard errors
LOWER_TAIL = 0.025  # the quantile at the lower end of a 95 % interval
UPPER_TAIL = 0.975  # and at its upper end
TINY = 1e-300  # a floor for denominators and logarithms, near the smallest double
_MAX_PROBABILITY = 1 - 1e-15  # keeps a cumulative hazard finite
_NORMAL_INTERVAL_FAILURES = 30  # effective failures; fewer are too skewed for a normal interval
_CHANCE_DEVIATIONS = 3.5  # a normal count strays this far by chance once in 2,000 times
_MAX_LISTED = 6  # thresholds in a message; more are given as a range
SLOWEST_SHAPE = 0.7  # of a Pareto tail. The variance is lost at 0.5, and from here on the mean hardly converges
_TAIL_ALLOWANCE = 1.0  # standard errors from that shape leave a tail in doubt: sound lognormal weights come close

DIVERGED = "paths diverged or crashed and were counted as failures"
CURVES = ("probability", "std_error", "lower", "upper")  # the fields of an `Estimate` that run over time
# From best to worst. docs/choosing.md explains each.
STATUSES = ("ok", "target-not-met", "upper-bound", "unreliable", "diverged")

PerPart = Annotated[Array, "part"]
# In order: each failure mode reached at any time, each failure mode reached first, each demand reached first.
PerOutcome = Annotated[Array, "outcome"]


class Shortage(str):
    """A warning of what too few samples left unknown. It gives no remedy, which `advice` adds."""

    __slots__ = ()


class Variable(NamedTuple):
    """An array to store, with named dimensions. One that is named after its only dimension is a coordinate."""

    dims: tuple[str, ...]
    values: Any  # an array or a list when written, and an array when read back
    description: str

    @property
    def is_by_threshold(self) -> bool:
        return self.dims[:1] == ("threshold",)


def _mixture_size(weights: PerPart, effective_sizes: Sequence[float]) -> float:
    """The effective sample size of a weighted mean of independent parts."""
    inverse = weights**2 @ np.array([1 / size for size in effective_sizes])
    return 1 / max(inverse, TINY)


class FailureShares(NamedTuple):
    """How the failures at one threshold divide among failure modes and places, as shares of all failures."""

    shares: PerOutcome
    errors: PerOutcome  # NaN for a method that does not sample
    effective_size: float  # in independent failures
    ceilings: Annotated[Array, "failure_mode"] | None = None  # known upper bounds on each mode's P

    @classmethod
    def of_counts(cls, counts: PerOutcome, total: float, effective_size: float) -> Self:
        """From `counts` among a `total` of failures, with binomial errors."""
        shares = counts / (total or 1.0)
        effective_size = max(effective_size, 1.0)
        errors = np.sqrt(shares * np.maximum(1 - shares, 0.0) / effective_size)
        return cls(shares, errors, effective_size)

    @classmethod
    def of_scores(cls, sums: Annotated[Array, "power, outcome"], ceilings: Annotated[Array, "failure_mode"]) -> Self:
        """The ratio estimate from the sums of weights and of their squares. A last column is over all failures."""
        weights, squares = sums[:, :-1]
        total_weight = max(sums[0, -1], TINY)
        total_squares = max(sums[1, -1], TINY)
        shares = weights / total_weight
        variance = np.maximum(squares * (1 - 2 * shares) + total_squares * shares**2, 0.0)
        effective_size = max(total_weight**2 / total_squares, 1.0)
        return cls(shares, np.sqrt(variance) / total_weight, effective_size, ceilings)

    @classmethod
    def mixed(cls, parts: Sequence[Self], weights: PerPart) -> Self:
        """Of independent parts that contribute to P in proportion to `weights`."""
        weights = weights / max(weights.sum(), TINY)
        shares = np.array([part.shares for part in parts])
        errors = np.array([part.errors for part in parts])
        effective_size = _mixture_size(weights, [part.effective_size for part in parts])
        return cls(weights @ shares, np.sqrt(weights**2 @ errors**2), effective_size)


class Disaggregation(NamedTuple):
    """The disaggregation at one threshold: the means, given failure, of the sums in `postprocess.disaggregation`."""

    means: Annotated[Array, "statistic"]
    effective_size: float  # in independent failures

    @classmethod
    def of_sums(cls, sums: Annotated[Array, "statistic"], effective_size: float) -> Self:
        """The first of the `sums` is the total weight."""
        return cls(sums / (sums[0] or 1.0), max(effective_size, 1.0))

    @classmethod
    def mixed(cls, parts: Sequence[Self], weights: PerPart) -> Self:
        """Of independent parts that contribute to P in proportion to `weights`."""
        weights = weights / max(weights.sum(), TINY)
        means = weights @ np.array([part.means for part in parts])
        return cls(means, _mixture_size(weights, [part.effective_size for part in parts]))


class Tail(NamedTuple):
    """The Pareto tail of an importance sampler's weights, by Hill's estimator."""

    shape: PerThreshold
    fitted: PerThreshold  # how many of the largest weights gave it

    @property
    def is_heavy(self) -> PerThreshold:
        return self.shape > SLOWEST_SHAPE * (1 + _TAIL_ALLOWANCE / np.sqrt(self.fitted))

    @property
    def is_light(self) -> PerThreshold:
        return self.shape < SLOWEST_SHAPE * (1 - _TAIL_ALLOWANCE / np.sqrt(self.fitted))


class Quantile(NamedTuple):
    """A threshold and its 95 % interval. None stands for a value that was not found, or an end that is open."""

    threshold: float | None
    lower: float | None
    upper: float | None
    status: str
    warnings: tuple[str, ...] = ()
    method_used: str = ""  # by auto


@dataclass
class Estimate:
    """The probability of failure by each stored time, at each threshold. Build one with `of` or `of_sums`.

    `lower` and `upper` bound a 95 % interval. They and `std_error` are NaN for a method that does not sample.
    """

    probability: Curves
    std_error: Curves
    lower: Curves
    upper: Curves
    samples: PerThreshold
    status: list[str]  # one of `STATUSES` for each threshold; see `flag`
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    details: dict[str, Variable] = field(default_factory=dict)  # further arrays to store

    # A method may give these, by the threshold's index.
    failure_shares: dict[int, FailureShares] = field(
        default_factory=dict
    )  # if there are several failure modes or places
    causes: dict[int, Disaggregation] = field(default_factory=dict)  # for events with random parameters
    tail: Tail | None = None  # of weighted paths, for `sizing` to judge; it is not kept when estimates are joined
    failures: dict[int, list[Failures]] = field(default_factory=dict)  # if the problem asks for sensitivities

    # `analysis` fills these in.
    model: Mapping[str, object] | None = None  # the overview of what was solved
    limits: list[LimitJson] = field(default_factory=list)
    events: list[EventJson] = field(default_factory=list)
    quantiles: list[QuantileJson] = field(default_factory=list)
    shares: list[ShareJson] = field(default_factory=list)
    sensitivities: list[SensitivityJson] = field(default_factory=list)
    quantile_sensitivities: list[QuantileSensitivityJson] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        probability: Curves,
        std_error: Curves | None = None,
        samples: int | PerThreshold = 0,
        width: float | Array = Z95,
    ) -> Self:
        """With an interval of `width` standard errors, symmetric in log-odds as befits a small probability."""
        p = np.clip(probability, 0.0, 1.0)
        error = np.full_like(p, np.nan) if std_error is None else std_error
        is_interior = (p > 0) & (p < 1)
        with np.errstate(all="ignore"):
            log_odds = special.logit(p)
            spread = width * error / (p * np.maximum(1 - p, error))
            lower = np.where(is_interior, np.minimum(special.expit(log_odds - spread), 1.0), p - width * error)
            upper = np.where(is_interior, special.expit(log_odds + spread), p + width * error)
        upper = capped_by_later(upper)  # early on, a tiny P may have a huge relative error
        counts = np.broadcast_to(samples, len(p)).astype(np.int64)
        return cls(p, error, lower.clip(0, 1), upper.clip(0, 1), counts, ["ok"] * len(p))

    @classmethod
    def of_sums(cls, total: Curves, squares: Curves, count: int, width: float | Array = Z95) -> Self:
        """From the sums of `count` independent unbiased scores and of their squares."""
        mean = total / count
        variance = np.maximum(squares / count - mean**2, 0.0) / (count - 1) if count > 1 else mean**2
        return cls.of(mean, np.sqrt(variance), count, width)

    @classmethod
    def stack(cls, parts: Sequence["Estimate"]) -> Self:
        """Join estimates for consecutive thresholds. A part that lacks some detail gets NaN or "" there."""
        joined = cls(
            probability=np.concatenate([part.probability for part in parts]),
            std_error=np.concatenate([part.std_error for part in parts]),
            lower=np.concatenate([part.lower for part in parts]),
            upper=np.concatenate([part.upper for part in parts]),
            samples=np.concatenate([part.samples for part in parts]),
            status=[status for part in parts for status in part.status],
            warnings=list(dict.fromkeys(text for part in parts for text in part.warnings)),
            notes=list(dict.fromkeys(text for part in parts for text in part.notes)),
        )
        offset = 0
        for part in parts:
            joined.failure_shares |= {offset + index: split for index, split in part.failure_shares.items()}
            joined.causes |= {offset + index: causes for index, causes in part.causes.items()}
            joined.failures |= {offset + index: failures for index, failures in part.failures.items()}
            joined.details |= part.details
            offset += len(part.status)
        for name, detail in joined.details.items():
            if detail.is_by_threshold:
                rows = [part._values_or_missing(name, detail) for part in parts]
                joined.details[name] = detail._replace(values=np.concatenate(rows))
        return joined

    def _values_or_missing(self, name: str, like: Variable) -> Array:
        if name in self.details:
            return self.details[name].values
        values = np.asarray(like.values)
        return np.full((len(self.status), *values.shape[1:]), "" if values.dtype.kind == "U" else np.nan)

    @property
    def cov(self) -> PerThreshold:
        """The coefficient of variation at the final time; infinite where no failure was seen."""
        p = self.probability[:, -1]
        return np.divide(self.std_error[:, -1], p, out=np.full_like(p, np.inf), where=p > 0)

    def flag(self, where: PerThreshold | np.bool_ | bool, status: str, warning: str) -> None:
        """Give `status` to the thresholds marked in `where`, unless theirs is worse, and say why."""
        marked = np.flatnonzero(np.broadcast_to(where, len(self.status)))
        for index in marked:
            self.status[index] = worst_status([self.status[index], status])
        if len(marked) and warning not in self.warnings:
            self.warnings.append(warning)

    def flag_unreliable(self, thresholds: PerThreshold, reasons: dict[str, PerThreshold]) -> None:
        """Mark an approximation as unreliable wherever a reason holds."""
        for reason, where in reasons.items():
            advice = f"Do not trust P at {thresholds_text(thresholds[where])}: {reason}. Check it with auto."
            self.flag(where, "unreliable", advice)

    def flag_diverged(self, count: float | Array, unconfirmed: PerThreshold, paths: float | Array) -> None:
        """Of the `count` paths that overflowed, `unconfirmed` are not known to have failed at each threshold."""
        counts = np.full(len(self.status), float(count))
        self.details["diverged"] = Variable(("threshold",), counts, "paths that overflowed, counted as failures")
        warning = (
            f"{min(int(np.max(unconfirmed)), int(paths)):,} of {int(paths):,} {DIVERGED}. "
            "Unless the structure really is unstable, try more substeps."
        )
        self.flag(unconfirmed > 0, "diverged", warning)
        if count and not np.any(unconfirmed):
            self.notes.append(
                f"{int(count):,} paths passed every barrier and left for good, as in a collapse or a capsize."
            )

    def set_method_used(self, names: str | Sequence[str]) -> None:
        """Record which method `auto` chose, for all thresholds or for each."""
        values = np.broadcast_to(names, len(self.status)).copy()
        self.details["method_used"] = Variable(("threshold",), values, "the method that auto used")

    def add_without_diverged(self, final: PerThreshold) -> None:
        text = "final P among the paths that neither diverged nor crashed"
        self.details["probability_without_diverged"] = Variable(("threshold",), final, text)

    def widen_where_few(self, unit: Array) -> None:
        """Where few samples have failed, use the gamma interval of a weighted count (Fay and Feuer 1997).

        `unit` is what one more failure might add to P. It broadcasts to (threshold, time).
        """
        p = self.probability
        variance = self.std_error**2
        few = (p * p < _NORMAL_INTERVAL_FAILURES * variance) | (p == 0)
        p = p[few]
        unit = np.broadcast_to(unit, few.shape)[few]
        with np.errstate(all="ignore"):
            lower = _gamma_quantile(p, (variance[few] / p / p) ** 0.5, LOWER_TAIL)
            upper = _gamma_quantile(p + unit, np.hypot(self.std_error[few], unit) / (p + unit), UPPER_TAIL)
        self.lower[few] = np.minimum(lower, self.lower[few])
        self.upper[few] = np.minimum(upper, 1.0)
        self.std_error[few] = np.where(p > 0, self.std_error[few], unit)
        self.upper = capped_by_later(self.upper)

    def lowest(self, count: int) -> Self:
        """Only the `count` lowest thresholds. If they are all ok, the warnings were about the others and go too."""
        curves = {name: getattr(self, name)[:count] for name in (*CURVES, "samples", "status")}
        details = {}
        for name, detail in self.details.items():
            if name.startswith("typical"):  # these describe failure at the highest threshold
                continue
            if detail.is_by_threshold:
                detail = detail._replace(values=np.asarray(detail.values)[:count])
            details[name] = detail
        return replace(
            self,
            **curves,
            failure_shares={index: split for index, split in self.failure_shares.items() if index < count},
            causes={index: causes for index, causes in self.causes.items() if index < count},
            failures={index: failures for index, failures in self.failures.items() if index < count},
            details=details,
            tail=None,
            warnings=[] if set(self.status[:count]) == {"ok"} else self.warnings,
        )

    def at_times(self, indices: Times) -> Self:
        """Only these times of every curve."""
        curves = {name: getattr(self, name)[:, indices] for name in CURVES}
        details = dict(self.details)
        for name, detail in self.details.items():
            if "time" in detail.dims:
                details[name] = detail._replace(values=np.take(detail.values, indices, detail.dims.index("time")))
        return replace(self, **curves, details=details)


def _gamma_quantile(mean: Array, cov: Array, level: float) -> Array:
    """Of the gamma distribution with this mean and coefficient of variation; zero where that is undefined."""
    return np.nan_to_num(mean * cov**2 * special.gammaincinv(cov**-2, level))


def worst_status(statuses: Iterable[str]) -> str:
    return max(statuses, key=STATUSES.index, default="ok")


def flag_uneven_weights(estimate: Estimate, thresholds: Sequence[float], is_uneven: PerThreshold) -> None:
    """One warning names the thresholds, unless they are `unreliable` already."""
    is_new = is_uneven & (np.array(estimate.status) != "unreliable")
    at = thresholds_text(np.array(thresholds)[is_new])
    estimate.flag(
        is_new, "unreliable", f"A few weights dominate at {at}, so P and its error may be too low; try subset."
    )


def disagrees_with_count(seen: PerThreshold, paths: int, probability: PerThreshold, tolerance: float) -> PerThreshold:
    """Where an approximation misses the count of failures by more than chance and a relative `tolerance` explain.

    Thresholds ascend, and a miss at one also marks all higher ones.
    """
    expected = paths * probability
    variance = np.maximum(expected * (1 - probability), seen * (1 - seen / paths))
    allowed = _CHANCE_DEVIATIONS * np.sqrt(variance + 1) + tolerance * np.minimum(seen, expected)
    return np.maximum.accumulate(np.abs(seen - expected) > allowed)


def thresholds_text(values: Iterable[float]) -> str:
    """Thresholds as text for a message."""
    words = [f"{value:g}" for value in values]
    return ", ".join(words) if len(words) <= _MAX_LISTED else f"{words[0]} to {words[-1]}"


def capped_by_later(curves: Curves) -> Curves:
    """P never falls with time, so an upper bound at a later time also holds earlier."""
    return np.minimum.accumulate(curves[:, ::-1], axis=1)[:, ::-1]


def jackknife_error(left_out: Sequence[Array]) -> Array:
    """The standard error, from the estimates that each leave out one of some equal groups of paths."""
    return np.std(left_out, axis=0) * math.sqrt(len(left_out) - 1)


def cumulative_hazard(probability: Array | float, max_probability: float = _MAX_PROBABILITY) -> Array:
    """−log(1 − P), which adds up over independent times and places. P is capped at `max_probability`."""
    return -np.log1p(-np.minimum(probability, max_probability))


def cumulative_failures(first: PerPath, times: int, weights: PerPath | None = None) -> Times:
    """The count, or the total weight, of the paths that have failed by each time.

    `first` is the index of each path's first passage, or `times` if it has none.
    """
    return np.cumsum(np.bincount(first, weights, minlength=times + 1)[:times])
