"""Warm starts: one load case's training begins from the control of another, the donor."""

from dfp.dynamics.setup import Setup
from dfp.methods.importance.learned import features
from dfp.methods.importance.learned.rollout import Control, SteppedSystem
from dfp.methods.importance.learned.schedule import Schedule
from dfp.methods.markov.simulator import is_odd

_INTERVAL_TOLERANCE = 1.5  # a control that must decide so much more or less often is no better than a new one


def _layout(problem: Setup, schedule: Schedule) -> tuple[object, ...]:
    system = SteppedSystem(problem, schedule.prelude)
    counts = (system.stepper.window, system.stepper.slots, system.load_draws.stop, system.initial_count)
    return (
        type(problem.structure),
        counts,
        features.shift_directions(system).shape,
        schedule.has_windows,
        is_odd(problem),
    )


def adopted(control: Control, donor: Setup, problem: Setup, schedule: Schedule) -> Control | None:
    """The donor's control on the `problem`'s steps, if their states, loads and draws are laid out alike."""
    steps = control.schedule.every * donor.step / problem.step
    schedule = schedule.with_interval(steps)
    is_alike = 1 / _INTERVAL_TOLERANCE < schedule.every / steps < _INTERVAL_TOLERANCE
    if not is_alike or schedule.terms != control.schedule.terms:
        return None
    if _layout(donor, control.schedule) != _layout(problem, schedule):
        return None
    return control._replace(schedule=schedule)
