"""The subset simulation with which a training starts. It finds the failure modes, and a rough P."""

import math
from typing import NamedTuple

import numpy as np

from dfp.arrays import PerThreshold
from dfp.dynamics.setup import FirShape, Setup
from dfp.dynamics.timestep.fir_fit import fir_shape_for
from dfp.dynamics.traits import Traits
from dfp.errors import NotApplicable
from dfp.methods.importance.learned.failure_samples import SteppedPaths
from dfp.methods.importance.learned.schedule import Schedule, for_training, schedule_for
from dfp.methods.importance.learned.training import Effort
from dfp.methods.markov.levels import SubsetRun
from dfp.methods.work import Record, Rounds, call
from dfp.model.problem import with_thresholds

_LEVEL_PROBABILITY = 0.1  # the usual one (Au and Beck 2001)
_MOST_SHARE = 0.55  # of the samples go to the subset simulation
_WARM_START_DIVISOR = 2  # on the size of the levels, if they need only test another load case's control
_LONGEST_DELAY = 1.0  # of the duration, between an innovation and the load that it makes
_SHARED_RANGE = 20.0  # thresholds whose P lie within this factor share their control and their paths


class Exploration(NamedTuple):
    problem: Setup  # with a load that is made step by step
    schedule: Schedule
    run: SubsetRun  # of the problem that is trained on
    effort: Effort

    @property
    def share(self) -> float:
        """Of a whole path, in one that is trained on."""
        return _share(self.problem, self.run.problem)

    @property
    def windows(self) -> int:
        return math.ceil(self.problem.observations * self.problem.stepping.substeps / self.schedule.window)

    @property
    def spent(self) -> int:
        """In whole paths."""
        return math.ceil(self.share * self.run.spent)

    @property
    def probabilities(self) -> PerThreshold:
        """Rough ones, in the whole duration. They are 0 where a threshold was not reached."""
        return -np.expm1(self.windows * np.log1p(-np.minimum(self.run.probability[:, -1], 1 - 1e-12)))

    def groups(self) -> list[list[int]]:
        """The indices of the thresholds that were reached, in groups of similar P, from the highest group down."""
        probabilities = self.run.probability[:, -1]
        groups: list[list[int]] = []
        for index in sorted(self.run.failed_states, reverse=True):
            if groups and probabilities[index] < _SHARED_RANGE * probabilities[groups[-1][-1]]:
                groups[-1].insert(0, index)
            else:
                groups.append([index])
        return groups


def _share(problem: Setup, trained: Setup) -> float:
    return min((trained.duration + trained.stepping.lead) / (problem.duration + problem.stepping.lead), 1.0)


def causal_shape(problem: Setup) -> Record:
    """A task: the filter that would make the load, or nothing if none does."""
    return {"shape": np.array(fir_shape_for(problem) or (), float)}


def with_causal_load(problem: Setup) -> Rounds[Setup]:
    """The problem with a load that is generated step by step, so that a feedback can act on it."""
    if Traits(problem).is_time_stepped or problem.stepping.causal:
        return problem
    shape = (yield from call(causal_shape, with_thresholds(problem, [1.0])))["shape"].tolist()
    if not (shape and shape[0] * shape[2] < _LONGEST_DELAY * problem.duration):
        need = "a spectrum that a filter of modest length can make, with few loads"
        raise NotApplicable(f"learned-sampling needs {need}; use subset")
    return problem.stepped(causal=FirShape(shape[0], int(shape[1]), int(shape[2]), bool(shape[3])))


def explore(problem: Setup, samples: int, has_warm_start: bool = False) -> Rounds[Exploration]:
    """Within a share of so many `samples`, which also set the effort of the training that follows."""
    problem = yield from with_causal_load(problem)
    schedule = schedule_for(problem)
    trained = for_training(problem, schedule)
    paths = samples / _share(problem, trained)
    effort = Effort.within(paths)
    if schedule.has_windows:
        trained = trained.model_copy(update={"negligible": problem.negligible * trained.duration / problem.duration})
    size = effort.level_size // (_WARM_START_DIVISOR if has_warm_start else 1)
    run = SubsetRun(SteppedPaths(trained, schedule.prelude), "learned/subset", size)
    yield from run.simulate(_LEVEL_PROBABILITY, int(_MOST_SHARE * paths))
    return Exploration(problem, schedule, run, effort)
