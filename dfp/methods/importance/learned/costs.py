"""Roughly what learned sampling takes on one core. Nothing is timed, so all machines plan alike."""

from dfp.dynamics.cost import path_seconds
from dfp.dynamics.setup import Setup
from dfp.methods.importance.learned import sampler
from dfp.methods.importance.learned.schedule import Schedule

_DECISION_SECONDS = 3e-7  # for one path
_FIR_DECISION_SECONDS = 6e-7  # the same under a filter whose long memory is read and moved at each decision
FIT_STEP_SECONDS = 9e-4


def _steering_seconds(problem: Setup, schedule: Schedule) -> float:
    """Through one window."""
    return schedule.decisions * (_FIR_DECISION_SECONDS if problem.stepping.causal else _DECISION_SECONDS)


def controlled_seconds(problem: Setup, schedule: Schedule) -> float:
    """Of a path of the training, whose one window is the whole duration."""
    return path_seconds(problem) + _steering_seconds(problem, schedule)


def sample_seconds(problem: Setup, schedule: Schedule) -> float:
    """Of a reported path, with the copies that branch from it in the windows."""
    steering = sampler.windows_per_path(problem, schedule) * _steering_seconds(problem, schedule)
    return path_seconds(problem) * sampler.paths_per_sample(problem, schedule) + steering
