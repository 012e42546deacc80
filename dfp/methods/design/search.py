"""The whole search: the optimum of a cheap model, corrected by full analyses until the two agree."""

import math
from collections.abc import Mapping
from typing import ClassVar, NamedTuple, Self

import numpy as np
from pydantic import PrivateAttr

from dfp.dynamics.setup import Setup
from dfp.errors import NotApplicable
from dfp.methods.analysis import Study, analyse
from dfp.methods.approximate.crossing.rates import Vanmarcke
from dfp.methods.design.crossing_model import CrossingModel
from dfp.methods.design.model import Requirement, Requirements, SearchModel
from dfp.methods.design.sampled_model import SampledModel
from dfp.methods.design.space import Excesses, Optimum, Point, Space
from dfp.methods.estimate import TINY, Estimate, Variable, cumulative_hazard
from dfp.methods.method import Method
from dfp.methods.sensitivity.differences import is_crossing_rate
from dfp.methods.work import Rounds, together

# The search aims below the target by two standard errors of the difference between its last analysis and the
# confirmation. So that one falls short about once in 40 times.
_MARGIN_ERRORS = 2 * math.sqrt(2)
_MARGIN_RANGE = (0.006, 0.7)  # in ln P: from what the rounding of the values needs, to a factor of 2
_MOST_TRIALS = 5  # full analyses that correct the model
# A correction within so many margins needs no further analysis: the model's slope is right to about a tenth.
_SMALL_CORRECTION = 4.0
_LARGE_CORRECTION = 1.5  # in ln P; the optimum is then sought again, and not only adjusted
_UNMOVED = 1e-4  # of every variable: a correction that moves them less would only repeat the last analysis
_SHORT_OF_TARGET = 0.05  # an excess that the model cannot bring below this is out of reach


class Question(NamedTuple):
    """What is to be designed."""

    space: Space
    requirements: Requirements
    start: Mapping[str, float]
    method: Method  # of the full analyses
    seed: int


def seed_of_trial(seed: int, trial: int) -> int:
    """Trials count from 1, and the confirmation comes after the last. Each has noise that no other has."""
    return int(np.random.SeedSequence([seed, trial]).generate_state(1)[0] >> 1)


def _model_for(question: Question, start: Point) -> SearchModel:
    space = question.space
    crossing = question.method if is_crossing_rate(question.method) else Vanmarcke()
    try:
        for point in (start, space.low, space.high):
            for requirement in question.requirements(space.values_at(point), question.seed):
                for problem, _ in requirement.states:
                    crossing.check_applicable(problem)
    except NotApplicable:
        return SampledModel(space, question.requirements, question.seed)
    return CrossingModel(space, question.requirements, question.seed, crossing)


def _margin(relative_error: float) -> float:
    return float(np.clip(_MARGIN_ERRORS * relative_error, *_MARGIN_RANGE))


def _observed(requirement: Requirement, estimate: Estimate, modelled: float) -> tuple[float, float]:
    """The excess that a full analysis found, and the margin that its error calls for."""

    def excess_of(probability: float) -> float:
        return math.log(max(cumulative_hazard(probability), TINY) / cumulative_hazard(requirement.target))

    if estimate.status[0] == "upper-bound" or not estimate.probability[0, -1]:
        return float(np.fmin(modelled, excess_of(np.nan_to_num(estimate.upper[0, -1])))), _margin(0.0)
    return excess_of(estimate.probability[0, -1]), _margin(np.nan_to_num(estimate.cov[0]))


class _Step(NamedTuple):
    values: Mapping[str, float]
    excesses: Excesses
    is_trial: bool  # a full analysis, and not the model


class DesignSearch(Study):
    """Runs as one job, so that it is sharded, stored and resumed like an analysis.

    Args:
        question_digest: Tells a store which question the result is for.
        least_trials: It goes on for at least so many full analyses, as it must after a confirmation has failed.
    """

    name: ClassVar[str] = "design-search"

    question_digest: str
    least_trials: int
    _question: Question = PrivateAttr()

    @classmethod
    def of(cls, question: Question, question_digest: str, least_trials: int) -> Self:
        search = cls(question_digest=question_digest, least_trials=least_trials)
        search._question = question
        return search

    def run(self, problem: Setup) -> Rounds[Estimate]:
        """The outcome is in the details, since the `problem` is only one of the load cases."""
        space, requirements, start, method, seed = self._question
        model = _model_for(self._question, space.point_of(start))
        optimum = yield from _first_optimum(self._question, model)
        is_settled = optimum.is_settled
        steps: list[_Step] = []
        for trial in range(1, max(_MOST_TRIALS, self.least_trials) + 1):
            steps += [_Step(space.values_at(visited), excesses, False) for visited, excesses in model.visited]
            model.visited.clear()
            values = space.rounded_values_at(optimum.point)
            point = space.point_of(values)
            cases = requirements(values, seed_of_trial(seed, trial))
            estimates = yield from together([analyse(method, case.problem) for case in cases])
            modelled = yield from model.excesses(point)
            observed, margins = np.transpose(list(map(_observed, cases, estimates, modelled)))
            steps.append(_Step(values, observed, True))
            is_in_reach = observed.max() <= 0 or optimum.excess < _SHORT_OF_TARGET
            if not is_in_reach:  # it is already as near as it can come
                break

            offsets = observed + margins - modelled
            correction = abs(float(np.max(observed + margins)))
            if correction > _LARGE_CORRECTION:
                optimum = yield from model.optimum(point, offsets)
                is_settled = optimum.is_settled
            else:
                optimum = yield from model.adjusted(point, offsets)
            is_in_reach = observed.max() <= 0 or optimum.excess < _SHORT_OF_TARGET + margins.max()
            is_stuck = np.allclose(optimum.point, point, rtol=0.0, atol=_UNMOVED)
            if trial >= self.least_trials and (correction < _SMALL_CORRECTION * margins.max() or is_stuck):
                break
        return _as_estimate(problem, space, steps, optimum.point, trial, is_settled, is_in_reach)


def _first_optimum(question: Question, model: SearchModel) -> Rounds[Optimum]:
    """With the margin that the method's target of accuracy foretells."""
    space, requirements, start, method, seed = question
    offsets = np.full(len(requirements(start, seed)), _margin(getattr(method, "target_cov", None) or 0.0))
    optimum = yield from model.optimum(space.point_of(start), offsets)
    if optimum.excess < _SHORT_OF_TARGET:
        return optimum
    # The start may lie where nearly every path fails, and P shows no way out.
    other = yield from model.optimum(space.costliest(), offsets)
    return min(optimum, other, key=lambda candidate: candidate.excess)


def _as_estimate(
    problem: Setup, space: Space, steps: list[_Step], point: Point, trials: int, is_settled: bool, is_in_reach: bool
) -> Estimate:
    estimate = Estimate.of(np.zeros((1, problem.stored_count)))
    estimate.flag(True, "unreliable", "This store holds only the search for a design, and no probability.")
    step_values = [[step.values[key] for key in space.keys] for step in steps]
    estimate.details = {
        "values": Variable(("variable",), list(space.rounded_values_at(point).values()), "of the design"),
        "step_values": Variable(("step", "variable"), step_values, "at each step of the search"),
        "step_excess": Variable(("step", "requirement"), [step.excesses for step in steps], "ln(H / H_target)"),
        "is_trial": Variable(("step",), [float(step.is_trial) for step in steps], "whether it was a full analysis"),
        "ending": Variable(("ending",), [float(trials), is_settled, is_in_reach], "trials, settled, and in reach"),
    }
    return estimate
