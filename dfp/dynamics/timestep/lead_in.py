"""How long a nonlinear structure takes to reach its stationary state, found by running it.

Its small motions do not tell: a yielding storey's offset wanders far more slowly than any of them decays.
"""

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.loads.strength import LoadLevel
from dfp.dynamics.setup import Caution, Setup, time_text
from dfp.dynamics.system import System
from dfp.dynamics.timestep.selection import MOST_STEPS, far_draws

_PATHS, _GROUP = 256, 64
_SHARED_RING = 4 / _GROUP  # of the variance; chance alone gives a group's mean a quarter of that
# Means over successive quarters of the lead-in are this alike once it is seven times the slowest relaxation time.
_ALIKE = 0.35
_MOST_DOUBLINGS = 8
_MOST_VARIANTS = 3  # the medians, and all parameters low and high


def settled(problem: Setup) -> Setup:
    """`problem` with a lead-in after which the start is forgotten, or with a caution that there is none."""
    lead, variants = problem.stepping.lead, far_draws(problem)[:_MOST_VARIANTS]
    for _ in range(_MOST_DOUBLINGS):
        variants = [draws for draws in variants if _remembers(problem, lead, draws)]
        if not variants:
            return _with_lead(problem, lead)
        if (2 * lead + problem.duration) / problem.step > MOST_STEPS:
            break
        lead *= 2
    advice = (
        f"The structure still remembers its start after a lead-in of {time_text(problem, lead)}, and may have no "
        "stationary state, as when an offset wanders freely. Use start = 'rest'."
    )
    return problem.cautioned(Caution(advice, grave=True, of_paths=True))


def _with_lead(problem: Setup, lead: float) -> Setup:
    stepping = problem.stepping
    return problem.stepped(lead=lead, period=stepping.period and stepping.period + 2 * (lead - stepping.lead))


def _remembers(problem: Setup, lead: float, draws: Array) -> bool:
    """Whether the last two quarters of this lead-in show a slow motion, or one that all paths share."""
    excitation = problem.excitation.held_at(float(problem.excitation.modulation(np.zeros(1))[0]))
    half = max(round(lead / 2 / problem.step), 2)
    changes = {"excitation": excitation, "structure": problem.structure.drawn(draws), "duration": half * problem.step}
    trial = _with_lead(problem, lead).model_copy(update=changes | {"seed": 0})
    if not LoadLevel(trial).deviation:
        return False
    system = System(trial.stepped(intervals=half, observations=1, substeps=1, lead=lead / 2))
    with np.errstate(all="ignore"):
        groups = [_means(system, paths) for paths in np.split(np.arange(_PATHS), _PATHS // _GROUP)]
        own, shared = (np.concatenate(each, axis=-1) for each in zip(*groups, strict=True))
        own = own[..., np.isfinite(own).all(axis=(0, 1, 2))]
        if own.shape[-1] < _PATHS / 2:  # most escape, which the run itself reports
            return False
        means, squares = own
        centre = means.mean(axis=(0, -1), keepdims=True)
        energies = squares - 2 * centre * means + centre**2
        variance = np.median(energies[1], axis=-1)
        felt = variance > 0.25 * variance.max()
        # A start's own ring, as under a weight that the equations hold, is the same on every path.
        ring = np.nanmedian(shared[1, 0] - 2 * centre[0] * shared[0, 0] + centre[0] ** 2, axis=-1) / variance
    if not felt.any():
        return False
    # Ranks, so that a few large motions do not decide.
    ranks = np.argsort(np.argsort([means[:, felt], energies[:, felt]], axis=-1), axis=-1)
    ranks = (ranks - ranks.mean()) / ranks.std()
    return bool(np.mean(ranks[:, 0] * ranks[:, 1], axis=-1).max() > _ALIKE or ring[felt].max() > _SHARED_RING)


def _means(system: System, paths: Array) -> tuple[Array, Array]:
    """Means over time, as (power, quarter, channel, path): of each path's responses, and of their mean over paths."""
    sums, middle = np.zeros((2, 2, system.channels, len(paths) + 1)), system.observations // 2
    for begin, responses in system.chunks(system.seeded("lead probe", paths)):
        own = responses[..., : len(paths)].astype(float)
        own = np.concatenate([own, np.nan_to_num(own, posinf=0, neginf=0).mean(axis=-1, keepdims=True)], axis=-1)
        for quarter, part in enumerate(np.split(own, [max(middle - begin, 0)])):
            sums[:, quarter] += part.sum(axis=0), np.sum(part * part, axis=0)
    means = sums / np.array([middle, system.observations + 1 - middle])[:, None, None]
    return means[..., :-1], means[..., -1:]
