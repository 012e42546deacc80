"""Starting one load case's training from the controls that were learned on another."""

import numpy as np

from dfp.methods.importance.learned.rollout import sizes_of
from dfp.methods.importance.learned.training import Setting, Training

_WEAKEST, _STRONGEST = 0.3, 1.25  # factors on a control's push, beyond which it is no guide


def _layout(setting: Setting) -> tuple[object, ...]:
    problem, schedule, senses = setting[:3]
    shapes = (senses.signed, senses.of_load.shape[1], senses.directions.shape, senses.draws)
    return (
        senses.slots.tolist(),
        shapes,
        schedule.terms,
        schedule.has_windows,
        sizes_of(*setting[:3]).is_odd,
        type(problem.structure),
    )


def can_teach(teachers: list[Training], pupils: list[Training]) -> bool:
    """Whether their states, loads and draws are laid out alike."""
    one, other = teachers[0], pupils[0]
    same_draws = one.control.mixture.means.shape[1] == other.control.mixture.means.shape[1]
    return same_draws and _layout(one.setting) == _layout(other.setting)


def taught(pupils: list[Training], teachers: list[Training], first: float) -> list[Training]:
    """The `pupils` anew, set for their `first` threshold.

    They keep their own ways to fail, and one that no teacher has climbed starts from nothing.
    """
    theirs, own = teachers[0].setting, pupils[0].setting
    setting = own._replace(senses=theirs.senses)
    # The scouts' gains say how much harder this case must be pushed.
    harder = own.gain * first / own.problem.failure.thresholds[-1] / theirs.gain
    climbs = []
    for pupil in pupils:
        climb = Training.untrained(setting, pupil.part, pupil.stream)
        shared = [len({*each.part} & {*pupil.part}) if pupil.part else not each.part for each in teachers]
        teacher = teachers[int(np.argmax(shared))]
        if max(shared) and teacher.level >= theirs.problem.failure.thresholds[-1]:
            longer_steps, sizes = own.problem.step / theirs.problem.step, sizes_of(*setting[:3])
            schedule = own.schedule.finer(longer_steps * own.schedule.every / teacher.control.every)
            network = teacher.control.for_schedule(sizes, schedule, longer_steps)
            sizes.layers(network)[-1][:] *= np.clip(harder, _WEAKEST, _STRONGEST)
            climb.control = teacher.control._replace(network=network, every=schedule.every)
            climb.is_taught = True
        climbs.append(climb)
    return climbs
