"""Telling a structure that really leaves for good, as a capsizing ship does, from a scheme that has blown up."""

from collections.abc import Callable

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.mechanics.stepper import Stepper
from dfp.dynamics.noise import Noise
from dfp.dynamics.paths import Paths

_MARGIN = 200  # steps: an unstable scheme overflows within them, from a motion that is still sound
_FINER = 8
_AT_ONCE = 2048


def really_escapes(
    paths: Paths, draws: Array, noise: Noise, lost_at: int, stepper_for: Callable[[float], Stepper]
) -> bool:
    """Whether the first of these `paths`, which overflowed in step `lost_at`, does so at a much finer step too.

    Only its last moments are repeated that way, so that chaos cannot send it elsewhere.
    """
    sound = max(lost_at - _MARGIN, 0)
    for done in range(0, sound, _AT_ONCE):
        count = min(_AT_ONCE, sound - done)
        paths.advance(noise, count, count)
    load = (
        paths.next_load(noise, lost_at - sound)
        if lost_at
        else np.zeros((1, paths.stepper.inputs, paths.state.shape[1]))
    )
    # Once it is that far out the load no longer matters, and the run may have ended.
    load = np.repeat(np.pad(load, ((0, _MARGIN), (0, 0), (0, 0))), _FINER, axis=0)
    finer = stepper_for(paths.stepper.step / _FINER)
    return not np.isfinite(finer.advance(paths.state, finer.coefficients(draws), load, len(load))[..., 0]).all()
