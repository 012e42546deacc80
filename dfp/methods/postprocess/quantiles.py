"""The threshold that is exceeded with a given probability, by a root search that works with any method.

The search works on the log hazard, log(−log(1 − P)), which is nearly linear in the threshold around any one P.
Every run has two thresholds, which cost little more than one and give the slope. Cheap runs first bracket the root, and
a full one then gives it by interpolation.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dfp.arrays import Array, PerThreshold
from dfp.methods.estimate import Z95, Estimate, Quantile, Shortage, Variable, worst_status
from dfp.methods.method import Method, SamplingMethod
from dfp.methods.work import Rounds

_NEGLIGIBLE_SHARE = 0.01  # of the probability that is sought: below this, a trial needs only an upper bound

# Bracketing.
_ROUGH_COV = 0.25  # the target of a trial, whose error is then small beside the fall of P between its thresholds
_ROUGH_DIVISOR = 4  # an approximation gets one in so many of its samples instead
_MIN_ROUGH_SAMPLES = 2000  # but at least so many, which trades speed against a usable fit
_ROUGH_OFFSET = 1.0  # in log hazard, from the guess to each threshold of a trial: their P can still share paths
_BRACKET_WIDTH = 3.5  # in log hazard: two thresholds this near give the slope
_MAX_EXTRAPOLATION = 0.5  # of their distance: so far beyond them, that slope still gives the root
_INTERIOR = (0.05, 0.95)  # of a bracket: a secant step outside this part is replaced by trisection
_JUMP_WIDTH = 1e-4  # of a threshold: a bracket this narrow holds a jump of P
_MAX_TRIALS = 24  # enough to double a poor guess ten times, and then to narrow it down to a jump

# Interpolation. Offsets are from the root to each of the two thresholds, in log hazard.
_SAMPLED_OFFSET = 0.3  # trades noise in the slope against curvature
_EXACT_OFFSET = 0.04  # without noise, only curvature matters
_MAX_NOISE_RATIO = 1.3  # an interval's half-width over the offset; more makes the slope uncertain
_MAX_SCALE_CHANGE = 3  # factor in one step, so that one noisy slope cannot derail the search
_MAX_REFINEMENTS = 5  # each costs a full run

# Runs a method at ascending thresholds, where any P below the last argument needs only an upper bound.
Solve = Callable[[Method, list[float], float], Rounds[Estimate]]


class Guess(NamedTuple):
    threshold: float
    scale: float  # the rise of the threshold that lowers the log hazard by 1
    is_close: bool  # it needs no bracketing, as for a linear Gaussian problem


class SearchResult(NamedTuple):
    quantile: Quantile
    estimate: Estimate | None = None  # the last one, at two thresholds
    weights: tuple[float, ...] = ()  # interpolate between those


class _Trial(NamedTuple):
    threshold: float
    log_hazard: float


def _log_hazard(probability: Array | float) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(-np.log1p(-np.asarray(probability, float)))


def search_quantile(
    solve: Solve, method: Method, probability: float, guess: Guess, solve_roughly: Solve | None = None
) -> Rounds[SearchResult]:
    """`solve_roughly` may stand for `solve` in the cheap runs, which only place the full ones."""
    if not guess.is_close:
        outcome = yield from _bracket(solve_roughly or solve, method, probability, guess)
        if isinstance(outcome, Quantile):
            return SearchResult(outcome)
        guess = outcome

    target = float(_log_hazard(probability))
    centre = guess.threshold
    scale = guess.scale
    target_cov = method.target_cov if isinstance(method, SamplingMethod) else None
    first_offset = offset = max(_SAMPLED_OFFSET, Z95 * (target_cov or 0.0))
    for _ in range(_MAX_REFINEMENTS):
        thresholds = [max(centre - offset * scale, centre / 2), centre + offset * scale]
        estimate = yield from solve(method, thresholds, _NEGLIGIBLE_SHARE * probability)
        logs = _log_hazard(estimate.probability[:, -1])
        if not (np.isfinite(logs).all() and logs[0] > logs[1]):
            if offset == first_offset and not np.isfinite(logs).any():  # the guess was not close after all
                return (yield from search_quantile(solve, method, probability, guess._replace(is_close=False)))
            offset *= 2
            continue

        position = float((logs[0] - target) / (logs[0] - logs[1]))  # 0 at the first threshold, 1 at the second
        slope = (thresholds[1] - thresholds[0]) / (logs[0] - logs[1])
        widths = _log_hazard(estimate.upper[:, -1]) - _log_hazard(estimate.lower[:, -1])
        noise = float(np.nan_to_num(np.max(widths) / 2, posinf=offset))  # zero for a method that does not sample
        offset_suits = noise <= _MAX_NOISE_RATIO * offset if noise else offset <= _EXACT_OFFSET
        if abs(position - 0.5) < 1 and offset_suits:
            weights = np.array([1 - position, position])
            quantile = _interpolate(estimate, thresholds, weights, slope, is_independent=not method.shares_paths)
            return SearchResult(quantile, estimate, tuple(weights))
        scale = float(np.clip(slope, scale / _MAX_SCALE_CHANGE, _MAX_SCALE_CHANGE * scale))
        centre = max(float(np.mean(thresholds) + scale * (logs.mean() - target)), centre / 2)
        offset = max(offset, noise) if noise else _EXACT_OFFSET
    text = Shortage(f"The search for the threshold at P = {probability:g} did not settle.")
    return SearchResult(Quantile(centre, None, None, "unreliable", (text,)))


def _interpolate(
    estimate: Estimate, thresholds: list[float], weights: PerThreshold, slope: float, is_independent: bool
) -> Quantile:
    """The quantile between two thresholds, with their intervals of P turned into one of the threshold."""
    threshold = float(weights @ thresholds)
    error_factor = float(np.hypot(*weights) if is_independent else np.abs(weights).sum())
    logs = _log_hazard(estimate.probability[:, -1])

    def end_from(bounds: PerThreshold) -> float | None:
        end = threshold + slope * error_factor * np.mean(_log_hazard(bounds) - logs)
        return float(end) if np.isfinite(end) else None

    lower = end_from(estimate.lower[:, -1])
    upper = end_from(estimate.upper[:, -1])
    used = str(estimate.details["method_used"].values[weights.argmax()]) if "method_used" in estimate.details else ""
    return Quantile(threshold, lower, upper, worst_status(estimate.status), tuple(estimate.warnings), used)


def _with_rough_accuracy(method: Method) -> Method:
    if not isinstance(method, SamplingMethod):
        return method
    if method.approximate:
        samples = max(method.samples // _ROUGH_DIVISOR, min(method.samples, _MIN_ROUGH_SAMPLES))
        return method.model_copy(update={"samples": samples})
    return method.model_copy(update={"target_cov": max(method.target_cov or 0.0, _ROUGH_COV)})


def _bracket(solve: Solve, method: Method, probability: float, guess: Guess) -> Rounds[Guess | Quantile]:
    """A close guess, by secant steps with trisection as a safeguard. Failing that, all that can be said."""
    target = float(_log_hazard(probability))
    centre = guess.threshold
    scale = guess.scale
    below = _Trial(0.0, math.inf)  # the highest threshold with too large a P
    above = _Trial(math.inf, -math.inf)  # the lowest with too small a P
    for _ in range(_MAX_TRIALS):
        thresholds = _trial_thresholds(centre, scale, below.threshold, above.threshold)
        estimate = yield from solve(_with_rough_accuracy(method), thresholds, _NEGLIGIBLE_SHARE * probability)
        first, second = map(_Trial, thresholds, _log_hazard(estimate.probability[:, -1]).tolist())
        if first.log_hazard <= target:
            above, nearest = first, 0
        elif second.log_hazard > target:
            below, nearest = second, 1
        else:
            below, above, nearest = first, second, 1
        close_guess = _root_between(below, above, target) or _root_beyond(first, second, target)
        if close_guess:
            return close_guess
        is_jump = above.threshold - below.threshold < _JUMP_WIDTH * below.threshold
        if is_jump:
            break
        scale = _secant_scale(first, second) or scale
        # A secant step, which at most halves or doubles the threshold.
        start = first if math.isinf(second.log_hazard) and second.log_hazard < target else (first, second)[nearest]
        centre = min(
            max(start.threshold + scale * (start.log_hazard - target), start.threshold / 2), 2 * start.threshold
        )

    is_side_known = below is second or not estimate.upper[nearest, -1] > probability
    if is_jump and is_side_known and above.log_hazard > -math.inf:
        text = (
            f"P jumps past {probability:g} at one threshold, as it does for a few records or a response that "
            "levels off."
        )
        return Quantile(above.threshold, None, None, worst_status([estimate.status[nearest], "unreliable"]), (text,))
    text = Shortage(f"No threshold was found for P = {probability:g}, which may be out of reach.")
    return Quantile(None, None, None, "unreliable", (text,))


def _trial_thresholds(centre: float, scale: float, low: float, high: float) -> list[float]:
    """Two around the `centre`, well inside the bracket from `low` to `high` if there is one."""
    first = max(centre - _ROUGH_OFFSET * scale, centre / 2, (low + centre) / 2 if low < centre else 0.0)
    second = min(centre + _ROUGH_OFFSET * scale, 2 * centre, (centre + high) / 2 if centre < high else math.inf)
    width = high - low
    if low and math.isfinite(high) and not low + _INTERIOR[0] * width < centre < low + _INTERIOR[1] * width:
        return [low + width / 3, high - width / 3]
    return [first, second]


def _secant_scale(first: _Trial, second: _Trial) -> float | None:
    """None unless P is seen to fall as the threshold rises."""
    drop = first.log_hazard - second.log_hazard
    return (second.threshold - first.threshold) / drop if 0 < drop < math.inf else None


def _root_between(below: _Trial, above: _Trial, target: float) -> Guess | None:
    drop = below.log_hazard - above.log_hazard
    if not drop < _BRACKET_WIDTH:
        return None
    scale = (above.threshold - below.threshold) / max(drop, _SAMPLED_OFFSET)
    return Guess(min(below.threshold + scale * (below.log_hazard - target), above.threshold), scale, is_close=True)


def _root_beyond(first: _Trial, second: _Trial, target: float) -> Guess | None:
    """If it lies just outside two thresholds, between which P falls by clearly more than its error."""
    drop = first.log_hazard - second.log_hazard
    if not _ROUGH_OFFSET < drop < _BRACKET_WIDTH:
        return None
    position = (first.log_hazard - target) / drop
    if not -_MAX_EXTRAPOLATION < position < 1 + _MAX_EXTRAPOLATION:
        return None
    width = second.threshold - first.threshold
    return Guess(first.threshold + position * width, width / drop, is_close=True)


def add_quantile(
    estimate: Estimate, method: Method, probability: float, quantile: Quantile, return_period: float | None
) -> None:
    estimate.warnings += [text for text in quantile.warnings if text not in estimate.warnings]
    if quantile.threshold is not None and quantile.method_used not in ("", method.name):
        for name, value, description in (
            ("design_value", quantile.threshold, "threshold that has a given probability"),
            ("design_value_method", quantile.method_used, "the method that auto used for it"),
        ):
            earlier = estimate.details[name].values if name in estimate.details else []
            estimate.details[name] = Variable(("quantile",), [*earlier, value], description)
    estimate.quantiles.append(
        {
            "probability": probability,
            "threshold": quantile.threshold,
            "lower": quantile.lower,
            "upper": quantile.upper,
            "status": quantile.status,
            "approximate": method.approximate,
            "return_period": return_period,
        }
    )
