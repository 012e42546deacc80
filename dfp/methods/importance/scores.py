"""The scores of paths that are drawn inside the half-spaces. P is the union bound times their mean.

Importance sampling scores a path by one over the number of half-spaces that contain it. Domain decomposition averages
that score along the ray from the origin through the path's noise.
"""

import math
from collections.abc import Iterator
from typing import Annotated, Literal, NamedTuple

import numpy as np
from scipy import special

from dfp.arrays import Array, Normals, PerPath, Responses
from dfp.dynamics.noise import normals
from dfp.methods.estimate import cumulative_failures
from dfp.methods.importance.half_spaces import EARLY_EVERY, HalfSpaces
from dfp.methods.importance.stationary import settled_index
from dfp.methods.postprocess.failure_modes import outcome_scores
from dfp.methods.work import Record

# How far a ray is followed beyond its entry. The radius has a standard deviation of 0.7, so this is seven of them.
_RAY_LENGTH = 5.0
# The table of the radius's distribution, about its mean.
_TABLE_BELOW = 8.0  # no path's radius is smaller
_TABLE_ABOVE = 35.0  # the tail's probability underflows beyond it
_TABLE_RADII = 10_000  # its logarithm is then linear between them to 1e-5
_SMALLEST_TAIL = 1e-305  # keeps that logarithm finite

RadialDistribution = Literal["chi", "normal"]


class _Entries(NamedTuple):
    """Pairs of a path and a half-space that contains it, once its noise is scaled up."""

    time: Annotated[Array, "entry"]
    path: Annotated[Array, "entry"]
    scale: Annotated[Array, "entry"]  # the least factor on the noise that puts it inside


class _Increments(NamedTuple):
    """The steps by which the paths' scores, and their squares, rise over time."""

    path: Annotated[Array, "increment"]
    time: Annotated[Array, "increment"]
    score: Annotated[Array, "increment"]
    square: Annotated[Array, "increment"]


class _RadialTable(NamedTuple):
    radii: Annotated[Array, "radius"]
    log_survival: Annotated[Array, "radius"]  # of the length of the noise vector


def strata(paths: int) -> tuple[Annotated[Array, "stratum, 1"], Annotated[Array, "stratum"]]:
    """The sample sizes of the main and the early stratum, and their weights."""
    early = (paths + EARLY_EVERY - 2) // EARLY_EVERY
    share = 1 / EARLY_EVERY if early else 0.0
    return np.array([[paths - early], [max(early, 1)]]), np.array([1 - share, share])


def _is_early(paths: PerPath) -> PerPath:
    return paths % EARLY_EVERY == 1


def draw_paths(spaces: HalfSpaces, threshold: float, paths: PerPath) -> tuple[Normals, PerPath, Responses]:
    """The conditioned noise of the paths with these indices, their half-spaces, and their responses less the mean."""
    system = spaces.system
    numbers = normals(system.setup.seed, f"half-spaces/{threshold!r}", paths, system.dimension + 2)
    selectors, noise = numbers[:2], numbers[2:]
    return noise, *spaces.draw(noise, selectors, _is_early(paths))


def score_sums(
    spaces: HalfSpaces, threshold: float, radial: RadialDistribution | None, start: int, stop: int
) -> Record:
    """Sums (stratum, time) of the paths' scores and of their squares.

    `products` sums the score at the settled time times the final one, for the covariance of the two.
    """
    system = spaces.system
    problem = system.setup
    table = _radial_table(radial, system.dimension) if radial else None
    batches = []
    events = []
    products = np.zeros(2)
    for paths in system.batches(start, stop):
        noise, chosen, histories = draw_paths(spaces, threshold, paths)
        is_early = _is_early(paths)
        if table is None:
            steps = count_scores(spaces, chosen, histories)
        else:
            steps = _ray_scores(spaces, chosen, histories, np.linalg.norm(noise, axis=0), table)
        batches.append((is_early[steps.path], steps.time, steps.score, steps.square))

        is_before_settled = problem.stored_index(steps.time) <= settled_index(problem)
        settled_score = np.bincount(steps.path, steps.score * is_before_settled, len(paths))
        final_score = np.bincount(steps.path, steps.score, len(paths))
        products += np.bincount(is_early, settled_score * final_score, 2)
        if len(system.limit_states.demands) > 1:
            events.append(_event_sums(spaces, chosen, histories))

    is_early, observation, scores, squares = map(np.concatenate, zip(*batches, strict=True))
    time = problem.stored_index(observation)
    record = {"events": np.sum(events, axis=0)} if events else {}
    record["products"] = products
    for name, values in (("scores", scores), ("squares", squares)):
        record[name] = np.array(
            [
                cumulative_failures(time[stratum], problem.stored_count, values[stratum])
                for stratum in (~is_early, is_early)
            ]
        )
    return record


def _entries_by_side(spaces: HalfSpaces, histories: Responses, scale: PerPath | float) -> Iterator[_Entries]:
    """For each channel and side, the half-spaces that contain each path when its noise is multiplied by `scale`."""
    for channel in range(histories.shape[1]):
        response = histories[:, channel]
        for side in range(spaces.demand_factor.shape[2]):
            barrier = spaces.margin[:, channel, side] / spaces.demand_factor[:, channel, side]
            is_beyond = np.greater_equal if spaces.demand_factor[0, channel, side] > 0 else np.less_equal
            time, path = np.nonzero(is_beyond(response * scale, barrier[:, None]))
            with np.errstate(all="ignore"):
                yield _Entries(time, path, barrier[time] / response[time, path])


def _joined(*entries: _Entries) -> _Entries:
    return _Entries(*map(np.concatenate, zip(*entries, strict=True)))


def _inverse_count(spaces: HalfSpaces, entries: _Entries, chosen_time: PerPath) -> PerPath:
    """One over the weighted number of half-spaces that contain each path."""
    count = np.bincount(entries.path, spaces.time_weight[entries.time], len(chosen_time))
    # A path is in its chosen half-space even if rounding says otherwise.
    return 1 / np.maximum(count, spaces.time_weight[chosen_time])


def count_scores(spaces: HalfSpaces, chosen: PerPath, histories: Responses) -> _Increments:
    """Importance sampling: each path's whole score comes at its first passage."""
    entries = _joined(*_entries_by_side(spaces, histories, 1.0))
    first = np.unravel_index(chosen, spaces.beta.shape)[0]
    score = _inverse_count(spaces, entries, first)
    np.minimum.at(first, entries.path, entries.time)
    return _Increments(np.arange(len(chosen)), first, score, score**2)


def _event_sums(spaces: HalfSpaces, chosen: PerPath, histories: Responses) -> Annotated[Array, "power, event"]:
    """Sums of the importance sampling scores and of their squares, for each event of a `Split` and for all paths."""
    limit_states = spaces.system.limit_states
    sides = spaces.demand_factor.shape[2]
    by_side = list(_entries_by_side(spaces, histories, 1.0))
    entries = _joined(*by_side)
    channel = np.repeat(np.arange(len(by_side)) // sides, [len(side.time) for side in by_side])
    chosen_time, governing, _ = np.unravel_index(chosen, spaces.beta.shape)
    score = _inverse_count(spaces, entries, chosen_time)

    failure_modes = np.array([demand.failure_mode for demand in limit_states.demands])
    reached = np.zeros((len(limit_states.names), len(chosen)), bool)
    reached[failure_modes[governing], np.arange(len(chosen))] = True
    reached[failure_modes[channel], entries.path] = True

    # Of the demands that fail at the same observation, the one that is furthest beyond its barrier governs.
    order = np.lexsort((entries.scale, entries.time, entries.path))
    failed_paths, earliest = np.unique(entries.path[order], return_index=True)
    governing[failed_paths] = channel[order][earliest]
    return outcome_scores(limit_states, reached, governing, score)


def _radial_table(radial: RadialDistribution, dimension: int) -> _RadialTable:
    radii = np.linspace(max(math.sqrt(dimension) - _TABLE_BELOW, 0), math.sqrt(dimension) + _TABLE_ABOVE, _TABLE_RADII)
    if radial == "normal":
        return _RadialTable(radii, special.log_ndtr((dimension - radii**2) / math.sqrt(2 * dimension)))
    return _RadialTable(radii, np.log(np.maximum(special.chdtrc(dimension, radii**2), _SMALLEST_TAIL)))


def _ray_scores(
    spaces: HalfSpaces, chosen: PerPath, histories: Responses, length: PerPath, table: _RadialTable
) -> _Increments:
    """Domain decomposition: the mean score over the radius, from where the ray enters the chosen half-space."""
    paths = np.arange(len(chosen))
    chosen_time, channel, side = np.unravel_index(chosen, spaces.beta.shape)
    barrier = spaces.margin.flat[chosen] / spaces.demand_factor[chosen_time, channel, side]
    first_radius = length * (barrier / histories[chosen_time, channel, paths])
    last_radius = np.maximum(first_radius, math.sqrt(spaces.system.dimension)) + _RAY_LENGTH

    time, path, scale = _joined(*_entries_by_side(spaces, histories, last_radius / length))
    radius = np.maximum(scale * length[path], first_radius[path])
    order = np.lexsort((radius, path))
    time, path, radius = time[order], path[order], radius[order]

    # Between one entry and the next along a ray, the count and the time of first passage stay the same.
    ray_ends = np.searchsorted(path, paths, side="right")
    count = np.concatenate([np.cumsum(ray) for ray in np.split(spaces.time_weight[time], ray_ends[:-1])])
    beyond_entry = np.exp(np.interp(radius, *table) - np.interp(first_radius, *table)[path])
    beyond_next_entry = np.append(beyond_entry[1:], 0.0)
    beyond_next_entry[ray_ends - 1] = 0.0
    increment = (beyond_entry - beyond_next_entry) / count
    ray_offset = path * len(histories)  # restarts the running minimum on each ray
    first_passage = np.minimum.accumulate(time - ray_offset) + ray_offset

    # Outer segments fail first, so a path's score builds up from the end of its ray.
    score = np.concatenate([np.cumsum(ray[::-1])[::-1] for ray in np.split(increment, ray_ends[:-1])])
    return _Increments(path, first_passage, increment, increment * (2 * score - increment))
