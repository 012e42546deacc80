"""The failures that the linear samplers hand over: their first paths, with the scores of importance sampling."""

import numpy as np

from dfp.arrays import Normals, PerPath
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.methods.importance.half_spaces import HalfSpaces
from dfp.methods.importance.scores import count_scores, draw_paths
from dfp.methods.importance.stationary import settled_index
from dfp.methods.replay import KEPT_FAILURES, Failures, PathSource, Rows, sample_factor
from dfp.methods.work import Record, Rounds, call


def conditioned_normals(system: System, problem: Setup, moments: Record, threshold: float, rows: Rows) -> Normals:
    spaces = HalfSpaces(problem, moments, threshold)
    indices = rows[:, 0].astype(np.int64)
    return np.hstack([draw_paths(spaces, threshold, indices[batch])[0] for batch in system.batches(0, len(indices))])


def first_weights(problem: Setup, moments: Record, threshold: float, count: int) -> Record:
    """A task. The strata have their due shares of these paths, so all count alike."""
    spaces = HalfSpaces(problem, moments, threshold)
    scores: list[PerPath] = []
    for paths in spaces.system.batches(0, count):
        _, chosen, histories = draw_paths(spaces, threshold, paths)
        scores.append(count_scores(spaces, chosen, histories).score)
    return {"weights": spaces.union_bound[-1] * np.concatenate(scores) / count}


def linear_failures(sampled: Setup, is_whole: bool, moments: Record, threshold: float) -> Rounds[list[Failures]]:
    """`sampled` is the whole problem, or the first part of it that the rest is extrapolated from."""
    count = KEPT_FAILURES * sample_factor(sampled)
    record = yield from call(first_weights, sampled, moments, threshold, count)
    source = PathSource.of(conditioned_normals, sampled, moments, threshold)
    if not is_whole:
        source = source._replace(
            sampled=sampled, first_observation=int(sampled.stored_observations[settled_index(sampled)])
        )
    indices = np.arange(count)
    return [Failures(source, indices[:, None], record["weights"], indices)]
