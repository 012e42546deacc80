"""Telling physical divergence, such as a ship's capsize, from a numerical instability."""

from collections.abc import Callable

import numpy as np

from dfp.dynamics.mechanics.stepper import Stepper
from dfp.dynamics.noise import Noise
from dfp.dynamics.paths import Paths
from dfp.model.structures.structure import Draws

_REPLAYED_STEPS = 200  # an unstable scheme overflows within them, from a motion that is still accurate
_REFINEMENT = 8  # of the step, which takes an explicit scheme well inside its stability limit
_CHUNK_STEPS = 2048  # bounds the memory of the load


def diverges_physically(
    paths: Paths, draws: Draws, noise: Noise, overflow_step: int, stepper_for: Callable[[float], Stepper]
) -> bool:
    """Whether the first of these `paths`, which overflowed in `overflow_step`, does so at a much finer step too.

    Only its last steps are refined, so that chaos cannot send it elsewhere.
    """
    restart = max(overflow_step - _REPLAYED_STEPS, 0)
    for done in range(0, restart, _CHUNK_STEPS):
        count = min(_CHUNK_STEPS, restart - done)
        paths.advance(noise, count, count)
    if overflow_step:
        load = paths.next_load(noise, overflow_step - restart)
    else:
        load = np.zeros((1, paths.stepper.inputs, paths.state.shape[1]))
    # It continues without load: that far out the load no longer matters, and the duration may have ended.
    load = np.pad(load, ((0, _REPLAYED_STEPS), (0, 0), (0, 0)))
    fine_load = np.repeat(load, _REFINEMENT, axis=0)
    fine_stepper = stepper_for(paths.stepper.step / _REFINEMENT)
    responses = fine_stepper.advance(paths.state, fine_stepper.coefficients(draws), fine_load, len(fine_load))
    return not np.isfinite(responses[..., 0]).all()
