"""What every method returns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from dfp.arrays import Array

Z95 = 1.959964
_SUREST = 1 - 1e-15  # keeps a hazard finite
_MANY_FAILURES = 30  # effective ones; fewer are too skewed for a normal interval
DIVERGED = "paths diverged or crashed and were counted as failures"

CURVES = ("probability", "std_error", "lower", "upper")  # the fields of an `Estimate` that run over time
# From best to worst. docs/choosing.md explains each.
STATUSES = ("ok", "target-not-met", "upper-bound", "unreliable", "diverged")


class Variable(NamedTuple):
    """An array to store, with named dimensions. One named after its only dimension is a coordinate."""

    dims: tuple[str, ...]
    values: Any
    description: str


class Split(NamedTuple):
    """Shares of all failures: those that reach each way at some time, each way first, and each place first."""

    shares: Array
    errors: Array  # NaN for a method that does not sample
    effective_size: float  # in independent failures
    ceilings: Array | None = None  # on each way's own P, if some are known whatever was sampled

    @classmethod
    def of_counts(cls, counts: Array, total: float, effective_size: float) -> "Split":
        """From `counts` among a `total` of failures."""
        shares, effective_size = counts / (total or 1.0), max(effective_size, 1.0)
        return cls(shares, np.sqrt(shares * np.maximum(1 - shares, 0.0) / effective_size), effective_size)

    @classmethod
    def of_scores(cls, sums: Array, ceilings: Array) -> "Split":
        """From the sums (2, event + 1) of weights and of their squares, where the last is over all failures."""
        (own, total), (squares, all_squares) = ((each[:-1], max(each[-1], 1e-300)) for each in sums)
        shares = own / total
        variance = np.maximum(squares * (1 - 2 * shares) + all_squares * shares**2, 0.0)
        return cls(shares, np.sqrt(variance) / total, max(total**2 / all_squares, 1.0), ceilings)

    @classmethod
    def mixed(cls, parts: Sequence["Split"], weights: Array) -> "Split":
        """Of independent parts that make up these `weights` of P."""
        weights = weights / max(weights.sum(), 1e-300)
        shares, errors = np.array([part.shares for part in parts]), np.array([part.errors for part in parts])
        inverse = weights**2 @ np.array([1 / part.effective_size for part in parts])
        return cls(weights @ shares, np.sqrt(weights**2 @ errors**2), 1 / max(inverse, 1e-300))


class Causes(NamedTuple):
    """The means of what `Tally` adds up, among all failures."""

    means: Array
    effective_size: float  # in independent failures

    @classmethod
    def of_sums(cls, sums: Array, effective_size: float) -> "Causes":
        return cls(sums / (sums[0] or 1.0), max(effective_size, 1.0))

    @classmethod
    def mixed(cls, parts: Sequence["Causes"], weights: Array) -> "Causes":
        """Of independent parts that make up these `weights` of P."""
        weights = weights / max(weights.sum(), 1e-300)
        inverse = weights**2 @ np.array([1 / part.effective_size for part in parts])
        return cls(weights @ np.array([part.means for part in parts]), 1 / max(inverse, 1e-300))


class Quantile(NamedTuple):
    """A threshold and its 95 % interval. None stands for a value that was not found, or an end that is open."""

    threshold: float | None
    lower: float | None
    upper: float | None
    status: str
    warnings: tuple[str, ...] = ()


@dataclass
class Estimate:
    """Curves are (threshold, time). `lower` and `upper` bound a 95 % interval; NaN stands for no error."""

    probability: Array
    std_error: Array
    lower: Array
    upper: Array
    samples: Array
    status: list[str]
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    details: dict[str, Variable] = field(default_factory=dict)
    model: dict[str, Any] | None = None  # the overview of what was solved
    splits: dict[int, Split] = field(default_factory=dict)  # by the threshold's index, if there are several places
    limits: list[dict[str, Any]] = field(default_factory=list)  # JSON for each threshold and way to fail
    causes: dict[int, Causes] = field(default_factory=dict)  # by the threshold's index, for events with laws
    events: list[dict[str, Any]] = field(default_factory=list)  # JSON for each threshold
    quantiles: list[dict[str, Any]] = field(default_factory=list)  # JSON for each probability that was asked for
    shares: list[dict[str, Any]] = field(default_factory=list)  # JSON for each threshold and weighted load case

    @classmethod
    def of(cls, probability: Array, std_error: Array | None = None, samples: Any = 0, width: float = Z95) -> Self:
        """With an interval of `width` standard errors, symmetric in log-odds as befits a small probability."""
        p = np.clip(probability, 0.0, 1.0)
        error = np.full_like(p, np.nan) if std_error is None else std_error
        inside = (p > 0) & (p < 1)
        with np.errstate(all="ignore"):
            centre, spread = special.logit(p), width * error / (p * np.maximum(1 - p, error))
            lower = np.where(inside, np.minimum(special.expit(centre - spread), 1.0), p - width * error)
            upper = np.where(inside, special.expit(centre + spread), p + width * error)
        upper = capped_by_later(upper)  # early on, a tiny P may have a huge relative error
        counts = np.broadcast_to(samples, len(p)).astype(np.int64)
        return cls(p, error, lower.clip(0, 1), upper.clip(0, 1), counts, ["ok"] * len(p))

    @classmethod
    def of_sums(cls, total: Array, squares: Array, count: int) -> Self:
        """From the sums of `count` independent unbiased scores and of their squares."""
        mean = total / count
        variance = np.maximum(squares / count - mean**2, 0.0) / (count - 1) if count > 1 else mean**2
        return cls.of(mean, np.sqrt(variance), count)

    @classmethod
    def stack(cls, parts: Sequence["Estimate"]) -> Self:
        """Join estimates for consecutive thresholds. A part without some detail gets NaN there."""
        probability, error, lower, upper, samples = (
            np.concatenate([getattr(part, name) for part in parts]) for name in (*CURVES, "samples")
        )
        joined = cls(probability, error, lower, upper, samples, [s for part in parts for s in part.status])
        joined.warnings = list(dict.fromkeys(text for part in parts for text in part.warnings))
        joined.notes = list(dict.fromkeys(text for part in parts for text in part.notes))
        offsets = np.cumsum([0, *(len(part.status) for part in parts)]).tolist()
        for offset, part in zip(offsets, parts, strict=False):
            joined.splits |= {offset + index: split for index, split in part.splits.items()}
            joined.causes |= {offset + index: causes for index, causes in part.causes.items()}
        joined.details = {name: detail for part in parts for name, detail in part.details.items()}
        for name, detail in joined.details.items():
            if detail.dims[:1] == ("threshold",):
                rows = [
                    part.details[name].values
                    if name in part.details
                    else np.full((len(part.status), *np.shape(detail.values)[1:]), _missing_value(detail))
                    for part in parts
                ]
                joined.details[name] = detail._replace(values=np.concatenate(rows))
        return joined

    @property
    def cov(self) -> Array:
        """The coefficient of variation at the final time; infinite where no failure was seen."""
        p = self.probability[:, -1]
        return np.divide(self.std_error[:, -1], p, out=np.full_like(p, np.inf), where=p > 0)

    def flag(self, where: Any, status: str, warning: str) -> None:
        """Give `status` to the thresholds marked in `where`, unless theirs is worse, and say why."""
        marked = np.flatnonzero(np.broadcast_to(where, len(self.status)))
        for index in marked:
            self.status[index] = max(self.status[index], status, key=STATUSES.index)
        if len(marked) and warning not in self.warnings:
            self.warnings.append(warning)

    def doubt(self, thresholds: Array, reasons: dict[str, Array]) -> None:
        """Mark an approximation as unreliable wherever a reason holds."""
        for reason, where in reasons.items():
            advice = f"Do not trust P at {listed(thresholds[where])}: {reason}. Check it with auto."
            self.flag(where, "unreliable", advice)

    def flag_diverged(self, count: Any, doubtful: Array, paths: Any) -> None:
        """Of the `count` paths that overflowed, `doubtful` for each threshold are not known to have failed."""
        self.details["diverged"] = Variable(
            ("threshold",), np.full(len(self.status), float(count)), "paths that overflowed, counted as failures"
        )
        self.flag(
            doubtful > 0,
            "diverged",
            f"{int(min(np.max(doubtful), paths)):,} of {int(paths):,} {DIVERGED}. "
            "Unless the structure really is unstable, try more substeps.",
        )
        if count and not np.any(doubtful):
            self.notes.append(
                f"{int(count):,} paths passed every barrier and left for good, as in a collapse or a capsize."
            )

    def set_method_used(self, names: str | Sequence[str]) -> None:
        """Record which method `auto` chose, for all thresholds or for each."""
        values = np.broadcast_to(names, len(self.status)).copy()
        self.details["method_used"] = Variable(("threshold",), values, "the method that auto used")

    def add_without_diverged(self, final: Array) -> None:
        text = "final P among the paths that neither diverged nor crashed"
        self.details["probability_without_diverged"] = Variable(("threshold",), final, text)

    def widen_where_few(self, unit: Array) -> None:
        """Give the band of a weighted count (Fay and Feuer 1997) to the times by which few samples have failed.

        `unit` is what one more failure might add to P, for each threshold or each time.
        """
        p, variance = self.probability, self.std_error**2
        few = (p * p < _MANY_FAILURES * variance) | (p == 0)
        p, variance, unit = p[few], variance[few], np.broadcast_to(unit, few.shape)[few]
        with np.errstate(all="ignore"):
            spread = (variance / p / p) ** 0.5
            lower = np.nan_to_num(p * spread**2 * special.gammaincinv(spread**-2, 0.025))
            spread = np.hypot(self.std_error[few], unit) / (p + unit)
            upper = np.nan_to_num((p + unit) * spread**2 * special.gammaincinv(spread**-2, 0.975))
        self.lower[few], self.upper[few] = np.minimum(lower, self.lower[few]), np.minimum(upper, 1.0)
        self.std_error[few] = np.where(p > 0, self.std_error[few], unit)
        self.upper = capped_by_later(self.upper)

    def lowest(self, count: int) -> Self:
        """With only so many of the lowest thresholds, and without the doubts about the others."""
        curves = {name: getattr(self, name)[:count] for name in (*CURVES, "samples", "status")}
        details = {
            name: each._replace(values=np.asarray(each.values)[:count]) if each.dims[:1] == ("threshold",) else each
            for name, each in self.details.items()
            if not name.startswith("typical")
        }
        by_index: dict[str, Any] = {
            name: {index: each for index, each in getattr(self, name).items() if index < count}
            for name in ("splits", "causes")
        }
        warnings = [] if set(self.status[:count]) == {"ok"} else self.warnings
        return replace(self, **curves, **by_index, details=details, warnings=warnings)

    def at_times(self, indices: Array) -> Self:
        """With only these times of every curve."""
        curves = {name: getattr(self, name)[:, indices] for name in CURVES}
        details = {
            name: each._replace(values=np.take(each.values, indices, each.dims.index("time")))
            if "time" in each.dims
            else each
            for name, each in self.details.items()
        }
        return replace(self, **curves, details=details)


def _missing_value(detail: Variable) -> str | float:
    return "" if np.asarray(detail.values).dtype.kind == "U" else np.nan


def at_odds(seen: Array, paths: int, probability: Array, tolerance: float) -> Array:
    """Where an approximation misses the count of failures by more than chance and a relative `tolerance` explain.

    Thresholds ascend, and a miss at one casts doubt on all beyond it.
    """
    expected = paths * probability
    chance = 3.5 * np.sqrt(np.maximum(expected * (1 - probability), seen * (1 - seen / paths)) + 1)
    return np.maximum.accumulate(np.abs(seen - expected) > chance + tolerance * np.minimum(seen, expected))


def listed(values: Any) -> str:
    """Thresholds for a message."""
    words = [f"{value:g}" for value in values]
    return ", ".join(words) if len(words) <= 6 else f"{words[0]} to {words[-1]}"


def capped_by_later(curves: Array) -> Array:
    """P never falls, so a later bound on the `curves` (threshold, time) also holds earlier."""
    return np.minimum.accumulate(curves[:, ::-1], axis=1)[:, ::-1]


def jackknife_error(left_out: Sequence[Array]) -> Array:
    """The standard error, from the estimates that each leave out one of some equal groups of paths."""
    return np.std(left_out, axis=0) * math.sqrt(len(left_out) - 1)


def cumulative_hazard(probability: Array | float, surest: float = _SUREST) -> Array:
    """−log(1 − P), which adds up over independent times and places."""
    return -np.log1p(-np.minimum(probability, surest))


def cumulative(first: Array, times: int, weights: Array | None = None) -> Array:
    """The count, or the total weight, of the paths that have failed by each time."""
    return np.cumsum(np.bincount(first, weights, minlength=times + 1)[:times])
