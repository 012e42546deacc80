"""How long a nonlinear structure takes to reach its stationary state, measured by running it.

Its linearisation does not tell: a yielding storey's offset wanders far more slowly than any of its modes decays.
"""

from typing import Annotated

import numpy as np

from dfp.arrays import Array, PerPath
from dfp.dynamics.loads.strength import LoadLevel
from dfp.dynamics.setup import Caution, Setup, time_text
from dfp.dynamics.system import System
from dfp.dynamics.timestep.grids import MOST_STEPS, extreme_draws

TimeAverages = Annotated[Array, "power, quarter, channel, path"]  # of the responses, and of their squares

_PATHS = 256  # a rank correlation then has a standard error of 0.06
_GROUP_PATHS = 64  # are averaged, to show a motion that all paths share
_SHARED_MOTION = 4 / _GROUP_PATHS  # of the variance; chance alone gives a group's mean a quarter of that
# Means over successive quarters of a lead-in have this correlation once it is seven times the slowest relaxation time.
_MOST_CORRELATION = 0.35
_SIGNIFICANT_VARIANCE = 0.25  # of the largest; a response with less is unlikely to govern, and is not checked
_MOST_DOUBLINGS = 8  # of the lead-in, which bounds the cost where there is no stationary state
_MOST_VARIANTS = 3  # of the structure: the medians, and all parameters low and high


def verify_lead_in(problem: Setup) -> Setup:
    """`problem` with a lead-in after which the start is forgotten, or with a caution that there is none."""
    lead = problem.stepping.lead
    variants = extreme_draws(problem)[:_MOST_VARIANTS]
    for _ in range(_MOST_DOUBLINGS):
        variants = [draws for draws in variants if _remembers_start(problem, lead, draws)]
        if not variants:
            return _with_lead(problem, lead)
        if (2 * lead + problem.duration) / problem.step > MOST_STEPS:
            break
        lead *= 2
    text = (
        f"The structure still remembers its start after a lead-in of {time_text(problem, lead)}, and may have no "
        "stationary state, as when an offset wanders freely. Use start = 'rest'."
    )
    return problem.with_cautions(Caution(text, is_unreliable=True, of_paths=True))


def _with_lead(problem: Setup, lead: float) -> Setup:
    stepping = problem.stepping
    period = stepping.period + 2 * (lead - stepping.lead) if stepping.period else 0.0
    return problem.stepped(lead=lead, period=period)


def _second_half(problem: Setup, lead: float, draws: Array) -> Setup:
    """A problem whose duration is the second half of this lead-in, for the structure with these `draws`."""
    excitation = problem.excitation.held_at(float(problem.excitation.modulation(np.zeros(1))[0]))
    steps = max(round(lead / 2 / problem.step), 2)
    changes = {"excitation": excitation, "structure": problem.structure.drawn(draws), "duration": steps * problem.step}
    trial = _with_lead(problem, lead).model_copy(update=changes | {"seed": 0})
    return trial.stepped(intervals=steps, observations=1, substeps=1, lead=lead / 2)


def _remembers_start(problem: Setup, lead: float, draws: Array) -> bool:
    """Whether the last two quarters of this lead-in show a slow motion, or a transient that all paths share."""
    trial = _second_half(problem, lead, draws)
    if not LoadLevel.of(trial).deviation:
        return False
    system = System(trial)
    with np.errstate(all="ignore"):
        groups = [_time_averages(system, paths) for paths in np.split(np.arange(_PATHS), _PATHS // _GROUP_PATHS)]
        of_paths, of_groups = (np.concatenate(parts, axis=-1) for parts in zip(*groups, strict=True))
        of_paths = of_paths[..., np.isfinite(of_paths).all(axis=(0, 1, 2))]
        if of_paths.shape[-1] < _PATHS / 2:  # most escape, which the run itself reports
            return False
        means, squares = of_paths
        centre = means.mean(axis=(0, -1), keepdims=True)
        energies = squares - 2 * centre * means + centre**2
        variance = np.median(energies[1], axis=-1)
        is_checked = variance > _SIGNIFICANT_VARIANCE * variance.max()
        # The start's transient, as under a weight that the equations hold, is the same on every path.
        group_energies = of_groups[1, 0] - 2 * centre[0] * of_groups[0, 0] + centre[0] ** 2
        shared_motion = np.nanmedian(group_energies, axis=-1) / variance
    if not is_checked.any():
        return False
    # Spearman's correlation, so that a few large motions do not decide.
    ranks = np.argsort(np.argsort([means[:, is_checked], energies[:, is_checked]], axis=-1), axis=-1)
    ranks = (ranks - ranks.mean()) / ranks.std()
    correlation = np.mean(ranks[:, 0] * ranks[:, 1], axis=-1).max()
    return bool(correlation > _MOST_CORRELATION or shared_motion[is_checked].max() > _SHARED_MOTION)


def _time_averages(system: System, paths: PerPath) -> tuple[TimeAverages, TimeAverages]:
    """Those of each path's responses, and those of their mean over the paths."""
    sums = np.zeros((2, 2, system.channels, len(paths) + 1))
    middle = system.observations // 2
    for begin, chunk in system.chunks(system.seeded("lead probe", paths)):
        responses = chunk[..., : len(paths)].astype(float)
        group_mean = np.nan_to_num(responses, posinf=0, neginf=0).mean(axis=-1, keepdims=True)
        responses = np.concatenate([responses, group_mean], axis=-1)
        for quarter, part in enumerate(np.split(responses, [max(middle - begin, 0)])):
            sums[0, quarter] += part.sum(axis=0)
            sums[1, quarter] += np.sum(part * part, axis=0)
    averages = sums / np.array([middle, system.observations + 1 - middle])[:, None, None]
    return averages[..., :-1], averages[..., -1:]
