"""Weighted paths of any structure that dfp integrates, from the controls of `learned-sampling`.

A point's weight is that of the noise up to its time. It then hardly depends on what the path does later, and the
points of one cell weigh much alike.
"""

import math
from typing import NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.methods.approximate.gdee.signals import Observer, Weighted
from dfp.methods.importance.learned.learning import LearnedSampling
from dfp.methods.importance.learned.rollout import Controller, run_plainly
from dfp.methods.importance.learned.sampler import Policy
from dfp.methods.importance.learned.training import Floor
from dfp.methods.work import Rounds, together

_PLAIN = 0.3  # the share of the paths that follow a control which does not push
_LEAST_SHARE = 0.1  # of the others follow each trained control
_STREAM = "ge-gdee/learned"


class Trained(NamedTuple):
    """The first of the policy's controls is the idle one. `problem` has its load in the form that they know."""

    problem: Setup
    policy: Policy

    def weighted(self, observer: Observer, levels: Array, paths: Array) -> Weighted:
        system, schedule = System(self.problem, observer.system.readout, lead_in=True), self.policy.schedule
        pilot = Controller(system, *self.policy)
        noise, shares = pilot.noise(_STREAM, paths)
        moving, flight = pilot.start(noise, shares)
        histories = np.empty((system.observations + 1, system.channels, len(paths)))
        monitor, limit_states = system.monitor_for(noise, moving, levels)

        def scan(begin: int, responses: Array) -> None:
            histories[begin : begin + len(responses)] = responses[..., : len(paths)]
            limit_states(begin, np.ascontiguousarray(responses[:, :1]))

        if not system.lead:
            scan(0, moving.responses())
        run_plainly(system, moving, noise, -system.lead, -schedule.before, scan)
        decisions = flight.steer(moving, noise, 0, scan, lambda: monitor.highest, levels[-1])
        ratios = np.array([each.log_ratios[:, : len(paths)].astype(float) for each in decisions])
        weights = np.exp(pilot.log_weights(ratios, noise.draws[:, : len(paths)]))
        steps = np.arange(system.observations + 1) * system.substeps
        latest = np.clip((steps - 1 + schedule.before) // schedule.every, 0, len(weights) - 1)
        signals = observer.signals_of(histories, monitor.passages(len(paths)), system.loads_drawn(noise))
        return Weighted(signals, np.nan_to_num(weights[latest]), shares[0, : len(paths)])


def trained(problem: Setup, budget: int) -> Rounds[tuple[Trained, int]]:
    """Towards the highest threshold, with the paths that it took. A control that falls short is still unbiased."""
    method = LearnedSampling()
    problem = yield from method.with_state(problem)
    climbs, scouted = yield from method.climbs(problem)
    idle, setting, floor = climbs[0].control, climbs[0].setting, Floor(0.0)
    each = (budget - scouted) // len(climbs)
    yield from together([climb.to(problem.failure.thresholds[-1], floor, each) for climb in climbs])
    controls = (idle, *(climb.control for climb in climbs))
    shares = np.array([climb.probability for climb in climbs]) + 1e-300
    shares = np.maximum(shares / shares.sum(), _LEAST_SHARE)
    schedule = setting.schedule._replace(every=math.gcd(*(control.every for control in controls)))
    policy = Policy(schedule, setting.senses, controls, np.append(_PLAIN, (1 - _PLAIN) * shares / shares.sum()))
    return Trained(problem, policy), scouted + sum(climb.spent for climb in climbs)
