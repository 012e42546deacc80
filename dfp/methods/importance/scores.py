"""The scores of paths that are drawn inside the half-spaces: by a count, or along each one's ray."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from dfp.arrays import Array
from dfp.dynamics.noise import normals
from dfp.methods.estimate import cumulative
from dfp.methods.importance.half_spaces import EARLY_EVERY, HalfSpaces
from dfp.methods.importance.stationary import settled_index
from dfp.methods.postprocess.failure_modes import event_scores
from dfp.methods.work import Record

_RADIAL_REACH = 5.0  # the radius has a deviation of 0.7, so nothing lies further beyond its start


def strata(paths: int) -> tuple[Array, Array]:
    """The counts (2, 1) of the usual paths and of the early ones, and their shares."""
    early = (paths + EARLY_EVERY - 2) // EARLY_EVERY
    share = 1 / EARLY_EVERY if early else 0.0
    return np.array([[paths - early], [max(early, 1)]]), np.array([1 - share, share])


def summed_scores(spaces: HalfSpaces, threshold: float, law: str | None, start: int, stop: int) -> Record:
    """Sums over paths of each path's score at every time, and of its square: (usual or early, time)."""
    problem = spaces.system.setup
    system, pieces, events, products = spaces.system, [], [], np.zeros(2)
    table = _radial_table(law, system.dimension) if law else None
    for paths in system.batches(start, stop):
        numbers = normals(problem.seed, f"half-spaces/{threshold!r}", paths, system.dimension + 2)
        choices, noise, early = numbers[:2], numbers[2:], paths % EARLY_EVERY == 1
        chosen, histories = spaces.draw(noise, choices, early)
        if table is None:
            path, *scores = _count_scores(spaces, chosen, histories)
        else:
            path, *scores = _ray_scores(spaces, chosen, histories, np.linalg.norm(noise, axis=0), table)
        pieces.append((early[path], *scores))
        settled = problem.stored_index(scores[0]) <= settled_index(problem)
        both = np.prod([np.bincount(path, scores[1] * own, len(paths)) for own in (settled, 1.0)], axis=0)
        products += np.bincount(early, both, 2)
        if len(system.limit_states.demands) > 1:
            events.append(_event_sums(spaces, chosen, histories))
    early, observation, rise, square_rise = map(np.concatenate, zip(*pieces, strict=True))
    time, times = problem.stored_index(observation), problem.stored_count
    record = {"events": np.sum(events, axis=0)} if events else {}
    record["products"] = products
    for name, values in (("scores", rise), ("squares", square_rise)):
        record[name] = np.array([cumulative(time[own], times, values[own]) for own in (~early, early)])
    return record


def _entered(spaces: HalfSpaces, histories: Array, chunk: Array | float) -> Iterator[tuple[Array, Array, Array]]:
    """The half-spaces that hold each path once it is stretched: their time, the path, and the stretch needed."""
    for channel in range(histories.shape[1]):
        for side in range(spaces.reach.shape[2]):
            barrier, own = spaces.margin[:, channel, side] / spaces.reach[:, channel, side], histories[:, channel]
            beyond = np.greater_equal if spaces.reach[0, channel, side] > 0 else np.less_equal
            time, path = np.nonzero(beyond(own * chunk, barrier[:, None]))
            with np.errstate(all="ignore"):
                yield time, path, barrier[time] / own[time, path]


def _count_scores(spaces: HalfSpaces, chosen: Array, histories: Array) -> tuple[Array, ...]:
    """One over the favoured count of the half-spaces that hold the path, from its first failure on.

    Returns the path, the time, and the rise of its score and of that score's square.
    """
    time, path, _ = map(np.concatenate, zip(*_entered(spaces, histories, 1.0), strict=True))
    first = np.unravel_index(chosen, spaces.beta.shape)[0]
    least = spaces.favour[first]  # it is in the chosen one even if rounding says otherwise
    np.minimum.at(first, path, time)
    score = 1 / np.maximum(np.bincount(path, spaces.favour[time], len(chosen)), least)
    return np.arange(len(chosen)), first, score, score**2


def _event_sums(spaces: HalfSpaces, chosen: Array, histories: Array) -> Array:
    """The sums of those scores and of their squares, for each event of a `Split` and then for all paths."""
    limit_states, paths, sides = spaces.system.limit_states, np.arange(len(chosen)), spaces.reach.shape[2]
    entered = list(_entered(spaces, histories, 1.0))
    time, path, chunk = map(np.concatenate, zip(*entered, strict=True))
    channel = np.repeat(np.arange(len(entered)) // sides, [len(each[0]) for each in entered])
    at, governs, _ = np.unravel_index(chosen, spaces.beta.shape)
    score = 1 / np.maximum(np.bincount(path, spaces.favour[time], len(chosen)), spaces.favour[at])
    failure_modes, reached = (
        np.array([demand.failure_mode for demand in limit_states.demands]),
        np.zeros((len(limit_states.names), len(chosen)), bool),
    )
    reached[failure_modes[governs], paths] = reached[failure_modes[channel], path] = True
    # Of those that fail at the same look, the one that is furthest beyond got there first.
    order = np.lexsort((chunk, time, path))
    seen, earliest = np.unique(path[order], return_index=True)
    governs[seen] = channel[order][earliest]
    return event_scores(limit_states, reached, governs, score)


def _radial_table(law: str, dimension: int) -> tuple[Array, Array]:
    """Radii, and the logarithm of the chance that the noise is longer."""
    radii = np.linspace(max(math.sqrt(dimension) - 8, 0), math.sqrt(dimension) + 35, 10_000)
    if law == "normal":
        return radii, special.log_ndtr((dimension - radii**2) / math.sqrt(2 * dimension))
    return radii, np.log(np.maximum(special.chdtrc(dimension, radii**2), 1e-305))


def _ray_scores(
    spaces: HalfSpaces, chosen: Array, histories: Array, length: Array, table: tuple[Array, Array]
) -> tuple[Array, ...]:
    """The mean of that score over the radius, from where the ray enters the chosen half-space."""
    paths, (at, channel, side) = np.arange(len(chosen)), np.unravel_index(chosen, spaces.beta.shape)
    entry = length * (spaces.margin.flat[chosen] / spaces.reach[at, channel, side] / histories[at, channel, paths])
    end = np.maximum(entry, math.sqrt(spaces.system.dimension)) + _RADIAL_REACH
    time, path, chunk = map(np.concatenate, zip(*_entered(spaces, histories, end / length), strict=True))
    radius = np.maximum(chunk * length[path], entry[path])
    order = np.lexsort((radius, path))
    time, path, radius = time[order], path[order], radius[order]
    # Between one entry and the next along a ray, the count and the first time of failure stay the same.
    ends = np.searchsorted(path, paths, side="right")
    count = np.concatenate([np.cumsum(own) for own in np.split(spaces.favour[time], ends[:-1])])
    beyond = np.exp(np.interp(radius, *table) - np.interp(entry, *table)[path])
    further = np.append(beyond[1:], 0.0)
    further[ends - 1] = 0.0
    rise, times = (beyond - further) / count, len(histories)
    first = np.minimum.accumulate(time - path * times) + path * times
    # Outer stretches fail first, so a path's score builds up from the end of its ray.
    score = np.concatenate([np.cumsum(own[::-1])[::-1] for own in np.split(rise, ends[:-1])])
    return path, first, rise, rise * (2 * score - rise)
