"""P between the rungs of a ladder of barriers, and its integral over a random barrier.

The log hazard, log(−log(1 − P)), is nearly a parabola in the barrier. Each gap between rungs has two parabolas,
through the next rung on either side: their mean is the estimate, and their difference its doubt. Where they
are missing, the doubt is all that monotony allows: P lies between its values at the ends of the gap.
"""

from typing import NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.methods.work import Record

_TINY = 1e-300
_VALUES_AT_ONCE = 200_000
_LINEAR_ERROR = 0.3  # relative errors up to this pass linearly from the rungs to the integral
# P is scaled by this inside the log hazard, which would else be infinite at 1 and magnify noise near it.
_EXACT_SCALE, _NOISY_SCALE = 1 - 1e-6, 0.9


class Gaps(NamedTuple):
    """Parts of the integral, as (gap, time). There is a gap below each rung, and one above the last."""

    value: Array
    excess: Array  # how much more it may be, were the rungs exact
    deficit: Array  # how much less
    unseen: Array  # what a rung with P = 0 and an upper bound may hide in the gap above it
    ceiling: Array  # the most that the rungs' upper bounds allow
    sensitivity: Array  # (rung, time): the integral's derivative by the rung's P
    highest: Array  # (gap, node): the most that P may be at the final time

    @property
    def doubt(self) -> Array:
        return np.maximum(self.excess, self.deficit)


def _second_differences(ladder: Array) -> Array:
    """The matrix that gives the curvature of the parabola through each inner rung and its neighbours."""
    matrix = np.zeros((len(ladder), len(ladder)))
    for rung in range(1, len(ladder) - 1):
        before, after = np.diff(ladder[rung - 1 : rung + 2])
        matrix[rung, rung - 1 : rung + 2] = np.array([after, -before - after, before]) / (before * after)
        matrix[rung] /= before + after
    return matrix


def over_gaps(ladder: Array, nodes: Array, weights: Array, p: Array, upper: Array, noisy: bool) -> Gaps:
    """`p` and `upper` are (rung, time). `nodes` are barriers and `weights` their chances, as (gap, node)."""
    scale = _NOISY_SCALE if noisy else _EXACT_SCALE
    ladder, nodes = ladder / ladder[-1], nodes / ladder[-1]
    seen, nothing = p > _TINY, np.zeros((1, p.shape[1]))
    hazard = -np.log1p(-scale * np.maximum(p, _TINY))
    logs, upper = np.log(hazard), np.fmax(upper, p)
    upper = np.where(seen, upper, np.minimum.accumulate(upper))

    def at_ends(values: Array, below: float = 0.0) -> tuple[Array, Array]:
        return np.vstack([nothing + below, values]), np.vstack([values, nothing])

    (p_left, p_right), (log_left, log_right) = at_ends(p, 1.0), at_ends(logs)
    seen_left, seen_right = (each > 0 for each in at_ends(seen))
    spanned = seen_left & seen_right
    left, right = np.append(ladder[0], ladder), np.append(ladder, ladder[-1])
    width = np.where(right > left, right - left, 1.0)
    slope = np.where(spanned, (log_right - log_left) / width[:, None], 0.0)
    # A gap with one end unknown carries on the slope of the gap beyond its other end.
    carried = np.where(seen_left, np.roll(slope, 1, axis=0), np.roll(slope, -1, axis=0))
    slope = np.where(spanned, slope, np.minimum(carried, 0.0))

    differences, curved = _second_differences(ladder), spanned[:-1] & spanned[1:]
    has_left, has_right = at_ends(curved)
    bend_left, bend_right = at_ends(np.where(curved, differences @ logs, 0.0))
    parabolas = has_left + has_right
    bend = (bend_left + bend_right) / np.maximum(parabolas, 1)
    bend_doubt = np.abs(bend_left - bend_right) / 2

    from_left, from_right = nodes - left[:, None], nodes - right[:, None]
    bulge = (from_left * from_right)[..., None]
    line = np.where(
        seen_left[:, None],
        log_left[:, None] + slope[:, None] * from_left[..., None],
        log_right[:, None] + slope[:, None] * from_right[..., None],
    )
    least, most = np.minimum(p_left, p_right)[:, None], np.maximum(p_left, p_right)[:, None]

    def hazard_with(curvature: Array) -> Array:
        return np.exp(np.minimum(line + bulge * curvature[:, None], 5.0))

    def chance(of_hazard: Array) -> Array:
        return np.clip(-np.expm1(-of_hazard) / scale, least, most)

    def summed(values: Array, factor: Array | float = 1.0) -> Array:
        return np.einsum("gn,gnt->gt", weights * factor, values)

    central, trusted = hazard_with(bend), parabolas[:, None] > 0
    value = np.where((seen_left | seen_right)[:, None], chance(central), 0.0)
    high = np.where(trusted, chance(hazard_with(bend - bend_doubt)), most)
    low = np.where(trusted, chance(hazard_with(bend + bend_doubt)), least)

    # The chain rule, from each node's P through the log hazards to each rung's P.
    hazard_there = -np.log1p(-scale * value)
    pull = hazard_there * np.exp(-hazard_there)
    whole, onward = summed(pull), summed(pull, from_left / width[:, None])
    on_right = np.where(spanned, onward, whole * seen_right)
    on_bend = summed(pull, bulge[..., 0]) / np.maximum(parabolas, 1)
    by_log = on_right[:-1] + (whole - on_right)[1:] + differences.T @ (curved * (on_bend[:-1] + on_bend[1:]))
    sensitivity = np.where(seen, np.abs(by_log) / (hazard * np.exp(-hazard)), 0.0)

    chances = weights.sum(axis=1, keepdims=True)
    unseen, ceiling = chances * at_ends(np.where(seen, 0.0, upper))[0], chances * at_ends(upper, 1.0)[0]
    return Gaps(summed(value), summed(high - value), summed(value - low), unseen, ceiling, sensitivity, high[..., -1])


def combined(errors: Array, independent: bool) -> Array:
    """The error of a sum over rungs."""
    return np.hypot.reduce(errors, axis=0) if independent else errors.sum(axis=0)


def integrate(ladder: Array, nodes: Array, weights: Array, curves: Array, noisy: bool, independent: bool) -> Record:
    """`curves` holds P, its error and the ends of its band, each as (rung, time). So does the result, by time."""
    chunk, parts = max(_VALUES_AT_ONCE // nodes.size, 1), []
    for start in range(0, curves.shape[-1], chunk):
        p, error, lower, upper = curves[..., start : start + chunk]
        gaps = over_gaps(ladder, nodes, weights, p, upper, noisy)
        spreads = (np.fmax(each, 0.0) for each in (error, p - lower, upper - p))
        error, fall, rise = (combined(gaps.sensitivity * each, independent) for each in spreads)
        value = gaps.value.sum(axis=0)
        lowest = np.maximum(value - np.hypot(fall, gaps.deficit.sum(axis=0)), 0.0)
        highest = value + np.hypot(rise, gaps.excess.sum(axis=0)) + gaps.unseen.sum(axis=0)
        # Large errors do not carry over linearly, so there the band is what monotony allows.
        rough = np.hypot(error, gaps.doubt.sum(axis=0)) > _LINEAR_ERROR * value
        floor, ceiling = weights.sum(axis=1)[:-1] @ np.fmin(lower, p), gaps.ceiling.sum(axis=0)
        lowest = np.where(rough, np.minimum(floor, value), lowest)
        highest = np.where(rough, np.maximum(ceiling, value), highest)
        parts.append([value, np.hypot(error, gaps.doubt.sum(axis=0)), lowest, highest])
    return {"curves": np.concatenate(parts, axis=1)}


def between_barriers(ladder: Array, curves: Array, barriers: Array) -> Array:
    """`curves` (rung, time) at other `barriers`, which lie within the ladder."""
    logs = np.log(np.maximum(curves, _TINY))
    if len(ladder) > 1:
        from scipy.interpolate import PchipInterpolator  # slow to import, and seldom needed

        logs = PchipInterpolator(ladder, logs)(np.clip(barriers, ladder[0], ladder[-1]))
    return np.broadcast_to(np.where(logs > np.log(10 * _TINY), np.exp(logs), 0.0), (len(barriers), logs.shape[1]))
