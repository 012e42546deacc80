"""Warm starts: one load case's training begins from the controls of another, the donor."""

import numpy as np

from dfp.methods.importance.learned.rollout import sizes_of
from dfp.methods.importance.learned.training import Setting, Training

_RESCALING_RANGE = (0.3, 1.25)  # limits the factor on a donor's mean shift, beyond which it is a poor guess


def _layout(setting: Setting) -> tuple[object, ...]:
    problem, schedule, feature_map = setting[:3]
    shapes = (feature_map.signed, feature_map.of_load.shape[1], feature_map.directions.shape, feature_map.draws)
    return (
        feature_map.slots.tolist(),
        shapes,
        schedule.terms,
        schedule.has_windows,
        sizes_of(*setting[:3]).is_odd,
        type(problem.structure),
    )


def can_warm_start(donors: list[Training], recipients: list[Training]) -> bool:
    """Whether their states, loads and draws are laid out alike."""
    one = donors[0]
    other = recipients[0]
    same_draws = one.control.mixture.means.shape[1] == other.control.mixture.means.shape[1]
    return same_draws and _layout(one.setting) == _layout(other.setting)


def warm_started(recipients: list[Training], donors: list[Training], first: float) -> list[Training]:
    """New trainings for the `recipients`, with the donors' controls rescaled for the `first` threshold.

    They keep their failure modes. One that no donor has trained starts from no control.
    """
    donor_setting = donors[0].setting
    recipient_setting = recipients[0].setting
    setting = recipient_setting._replace(feature_map=donor_setting.feature_map)
    # The pilots' amplifications say how much larger this case's mean shift must be.
    rescaling = (
        recipient_setting.amplification
        * first
        / recipient_setting.problem.failure.thresholds[-1]
        / donor_setting.amplification
    )
    trainings = []
    for recipient in recipients:
        training = Training.untrained(setting, recipient.mode, recipient.stream)
        shared = [
            len({*candidate.mode} & {*recipient.mode}) if recipient.mode else not candidate.mode for candidate in donors
        ]
        donor = donors[int(np.argmax(shared))]
        if max(shared) and donor.level >= donor_setting.problem.failure.thresholds[-1]:
            longer_steps = recipient_setting.problem.step / donor_setting.problem.step
            sizes = sizes_of(*setting[:3])
            schedule = recipient_setting.schedule.finer(
                longer_steps * recipient_setting.schedule.every / donor.control.every
            )
            network = donor.control.for_schedule(sizes, schedule, longer_steps)
            sizes.layers(network)[-1][:] *= np.clip(rescaling, *_RESCALING_RANGE)
            training.control = donor.control._replace(network=network, every=schedule.every)
            training.is_warm_started = True
        trainings.append(training)
    return trainings
