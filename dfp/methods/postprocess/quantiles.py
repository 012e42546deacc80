"""The threshold that is passed with a given probability, by a search that any method can serve.

The search works on the level log(−log(1 − P)), which is close to a straight line in the threshold near any one P.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.methods.estimate import STATUSES, Estimate, Quantile
from dfp.methods.method import Method, SamplingMethod
from dfp.methods.work import Rounds

_ROUGH_COV = 0.25  # the target while a bracket is sought
_ROUGH_SHARE, _ROUGH_LEAST = 4, 2000  # an approximation then gets one in so many of its samples, and at least so many
_NEGLIGIBLE = 0.01  # of the probability that is sought: below this, a trial needs only a bound
_NEAR = 2.5  # in levels: a bracket this narrow gives the slope
_SAMPLED_REACH, _EXACT_REACH = 0.3, 0.04  # from the answer to each of the last two thresholds, in levels
_MOST_TRIALS, _MOST_REFINEMENTS = 24, 5
_SHARP = 1e-4  # of a threshold: a bracket this narrow holds a jump of P

# Runs a method at ascending thresholds, where any P below the last argument needs only a bound.
Solve = Callable[[Method, list[float], float], Rounds[Estimate]]


class Guess(NamedTuple):
    """A threshold, and how far it moves for one level. It `is_close` if the problem is linear and Gaussian."""

    threshold: float
    scale: float
    is_close: bool


class Found(NamedTuple):
    """`weights` interpolate between the thresholds of the last `estimate`."""

    quantile: Quantile
    estimate: Estimate | None = None
    weights: tuple[float, ...] = ()


def level_of(probability: Any) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(-np.log1p(-np.asarray(probability, float)))


def _rough(method: Method) -> Method:
    if not isinstance(method, SamplingMethod):
        return method
    if method.approximate:
        return method.model_copy(
            update={"samples": max(method.samples // _ROUGH_SHARE, min(method.samples, _ROUGH_LEAST))}
        )
    return method.model_copy(update={"target_cov": max(method.target_cov or 0.0, _ROUGH_COV)})


def _bracketed(solve: Solve, method: Method, probability: float, guess: Guess) -> Rounds[Guess | Quantile]:
    """A better guess, or else all that can be said."""
    wanted, threshold, scale = float(level_of(probability)), guess.threshold, guess.scale
    low, high = (0.0, math.inf), (math.inf, -math.inf)  # thresholds and levels on the two sides
    last = None
    for _ in range(_MOST_TRIALS):
        estimate = yield from solve(_rough(method), [threshold], _NEGLIGIBLE * probability)
        level = float(level_of(estimate.probability[0, -1]))
        low, high = ((threshold, level), high) if level > wanted else (low, (threshold, level))
        if low[1] - high[1] < _NEAR:
            scale = (high[0] - low[0]) / max(low[1] - high[1], _SAMPLED_REACH)
            return Guess(min(low[0] + scale * (low[1] - wanted), high[0]), scale, True)
        if high[0] - low[0] < _SHARP * low[0]:
            break
        if last is not None and math.isfinite(level + last[1]) and (last[1] - level) * (threshold - last[0]) > 0:
            scale = (threshold - last[0]) / (last[1] - level)
        last = threshold, level
        # Aim a little beyond, so that the next trial closes the bracket.
        move = scale * (level - wanted + math.copysign(_NEAR / 4, level - wanted))
        threshold = min(max(threshold + move, threshold / 2), 2 * threshold)
        if low[0] and math.isfinite(high[0]) and not 0.05 < (threshold - low[0]) / (high[0] - low[0]) < 0.95:
            threshold = (low[0] + high[0]) / 2
    is_proven = not estimate.upper[0, -1] > probability or level > wanted
    if high[0] - low[0] < _SHARP * low[0] and is_proven and high[1] > -math.inf:
        return Quantile(
            high[0], None, None, max(estimate.status[0], "unreliable", key=STATUSES.index), (_jump(probability),)
        )
    text = f"No threshold was found for P = {probability:g}. It may be out of this method's reach; try auto."
    return Quantile(None, None, None, "unreliable", (text,))


def _jump(probability: float) -> str:
    return f"P jumps past {probability:g} at one threshold, as it does for a few records or a response that levels off."


def find(solve: Solve, method: Method, probability: float, guess: Guess, independent: bool) -> Rounds[Found]:
    """The thresholds' errors are `independent` if each has paths of its own."""
    if not guess.is_close:
        better = yield from _bracketed(solve, method, probability, guess)
        if isinstance(better, Quantile):
            return Found(better)
        guess = better
    wanted, (centre, scale, _) = float(level_of(probability)), guess
    reach = _SAMPLED_REACH
    for _ in range(_MOST_REFINEMENTS):
        thresholds = [max(centre - reach * scale, centre / 2), centre + reach * scale]
        estimate = yield from solve(method, thresholds, _NEGLIGIBLE * probability)
        levels, lower, upper = (
            level_of(each[:, -1]) for each in (estimate.probability, estimate.lower, estimate.upper)
        )
        if not (np.isfinite(levels).all() and levels[0] > levels[1]):
            if guess.is_close and reach == _SAMPLED_REACH and not np.isfinite(levels).any():
                return (yield from find(solve, method, probability, guess._replace(is_close=False), independent))
            reach *= 2
            continue
        share = float((levels[0] - wanted) / (levels[0] - levels[1]))
        doubt = float(np.nan_to_num(np.max(upper - lower) / 2, posinf=reach))
        is_settled = abs(share - 0.5) < 1 and (doubt <= 1.3 * reach if doubt else reach <= _EXACT_REACH)
        scale = float(np.clip((thresholds[1] - thresholds[0]) / (levels[0] - levels[1]), scale / 3, 3 * scale))
        centre = max(float(np.mean(thresholds) + scale * (levels.mean() - wanted)), centre / 2)
        if is_settled:
            weights, slope = np.array([1 - share, share]), (thresholds[1] - thresholds[0]) / (levels[0] - levels[1])
            threshold = float(weights @ thresholds)
            spread = float(np.hypot(*weights) if independent else np.abs(weights).sum())
            ends = [threshold + slope * spread * np.mean(each - levels) for each in (lower, upper)]
            low, high = (float(end) if np.isfinite(end) else None for end in ends)
            status = max(estimate.status, key=STATUSES.index)
            return Found(Quantile(threshold, low, high, status, tuple(estimate.warnings)), estimate, tuple(weights))
        reach = max(reach, doubt) if doubt else _EXACT_REACH
    text = f"The search for the threshold at P = {probability:g} did not settle. Raise samples, or use auto."
    return Found(Quantile(centre, None, None, "unreliable", (text,)))


def add_quantile(estimate: Estimate, method: Method, probability: float, found: Quantile, years: float | None) -> None:
    row: dict[str, Any] = {"probability": probability, **found._asdict()}
    estimate.warnings += [text for text in row.pop("warnings") if text not in estimate.warnings]
    estimate.quantiles.append(row | {"approximate": method.approximate, "return_period": years})
