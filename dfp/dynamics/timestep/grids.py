"""What every choice of step shares: its limits, the stored times, and the extreme draws of the structure."""

import math
from typing import Annotated

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.setup import Caution
from dfp.dynamics.timestep.error_estimate import StepError
from dfp.model.problem import Problem

MOST_STEPS = 1_000_000  # of a path that is held whole; also the most that is spent on accuracy alone
MOST_STREAMED_STEPS = 100_000_000  # of a path that is not held: a fraction of a second for the simplest structure
MOST_RECORDED = 2_000_000  # stored times × monitored responses, which bounds the size of a result

USUAL_PHASE = 0.07  # of the response, per step of a held load: it then loses 1 % of P at 1e-12
SHARPENED_PHASE = 0.085  # the same on a given dt under a sharpened load, where Verlet errs by phase²/10: 3 % at 1e-10
RARE_ENERGY = 20.0  # in mean squares: about the energy of a failure at 1e-9
NEVER_SETTLES = "start: 'stationary' needs a structure with known damping in every mode; use 'rest'"

_MOST_STORED_TIMES = 100_000  # of a curve on a given dt; a finer one shows nothing more
_ROUND_NUMBERS = (1, 2, 2.5, 5, 10)  # in a decade: the intervals that are chosen for stored times
_ROUNDING = 0.001  # a step or an interval may miss its bound by this share, so that rounding adds no step
_COARSE_GRID_ERROR = 0.35**2 / 24  # the peaks' height that 0.35 rad between observations misses; more gets a warning
_MISSED_PEAKS = "peaks between grid times are missed"
_EXTREME_RANK = 4.0  # standard deviations: the step and the lead-in must suit a parameter this far out
_JOINT_EXTREME_RANK = 3.0  # and all parameters this far out together
_MOST_VARIABLES_ALONE = 6  # up to which each is tried alone; every try costs a response spectrum


def extreme_draws(problem: Problem) -> list[Annotated[Array, "variable"]]:
    """The normals of the structure's random parameters at their medians first, and then far out in their tails."""
    count = problem.structure.variable_count
    mixing = problem.structure.correlated(np.eye(count))  # its row is the likeliest way to move one parameter
    directions = []
    if count > 1:
        directions.append(np.full(count, _JOINT_EXTREME_RANK / max(mixing.sum(axis=1).max(), 1.0)))
    if count <= _MOST_VARIABLES_ALONE:
        directions += list(_EXTREME_RANK * mixing)
    return [np.zeros(count), *(sign * direction for direction in directions for sign in (-1, 1))]


def steps_within(interval: float, longest: float) -> int:
    """How many steps the `interval` needs, if none may be longer than `longest`."""
    return math.ceil((1 - _ROUNDING) * interval / longest)


def round_down(value: float) -> float:
    """The largest round number up to `value`."""
    decade = 10.0 ** math.floor(math.log10(value))
    return max(number * decade for number in _ROUND_NUMBERS if number * decade <= value * (1 + _ROUNDING))


def round_up(value: float) -> float:
    """A round number from `value` up. No two in a row differ by more than the factor 2.5."""
    return round_down(2.5 * value)


def storage_stride(problem: Problem, intervals: int, channels: int) -> int:
    """How many intervals lie between two stored times."""
    if problem.store_every is not None:
        return max(int(problem.store_every * intervals / problem.duration * (1 + _ROUNDING)), 1)
    least = intervals / min(_MOST_STORED_TIMES, MOST_RECORDED // channels)
    return 1 if least <= 1 else math.ceil(round_up(least))


def coarse_grid_cautions(error: StepError, interval: float) -> list[Caution]:
    missed = error.between_observations(interval)
    return [missed_peaks_caution(interval, missed)] if missed > _COARSE_GRID_ERROR else []


def is_about_missed_peaks(caution: Caution) -> bool:
    return _MISSED_PEAKS in caution.text


def missed_peaks_caution(interval: float, missed: float) -> Caution:
    """It marks no result, since a given dt defines failure at its multiples."""
    text = (
        f"dt = {interval:.3g} is coarse for this response: {_MISSED_PEAKS}, by about "
        f"{min(missed, 0.5):.1%} of their height, so P is low. Leave dt out for continuous time."
    )
    return Caution(text, of_paths=True)
