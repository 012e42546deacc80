"""All that is asked of one method on one problem: its thresholds, its design values, and a year of load cases."""

import math

import numpy as np

from dfp.dynamics.external.solver_timing import runs_solver
from dfp.dynamics.inspection.overview import overview
from dfp.dynamics.rough_probability import is_bounded, threshold_with
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.dynamics.weighted_cases import LongTerm
from dfp.methods.estimate import STATUSES, Estimate, Quantile
from dfp.methods.external.supervision import supervised
from dfp.methods.method import Method
from dfp.methods.postprocess.breakdown import add_breakdown
from dfp.methods.postprocess.events import add_events
from dfp.methods.postprocess.long_term import separate_seeds, share_rows, total
from dfp.methods.postprocess.quantiles import Guess, add_quantile, find
from dfp.methods.solving import Solver, add_doubts, at_thresholds, with_steps_checked, within_records
from dfp.methods.work import Rounds, together
from dfp.model.problem import with_thresholds

_BLIND_SCALE = 0.1  # of a threshold: how far it is taken to move for one level, where no formula tells


def analyse(method: Method, problem: Setup) -> Rounds[Estimate]:
    if isinstance(problem, LongTerm):
        return _over_a_year(method, problem)
    return supervised(_analyse, method, problem) if runs_solver(problem) else _analyse(method, problem)


def _analyse(method: Method, problem: Setup) -> Rounds[Estimate]:
    if problem.as_stated.failure.thresholds:
        estimate, checked = yield from at_thresholds(method, problem, False)
        add_breakdown(problem, estimate)
        add_events(problem, estimate, method.approximate)
        problem = checked
    else:
        estimate = Estimate.of(np.empty((0, problem.stored_count)))
        problem = (yield from with_steps_checked(problem)) if method.simulates(problem) else problem
    if problem.failure.probabilities:
        yield from _add_quantiles(method, problem, estimate)
    estimate.model = overview(problem)
    return estimate


def _guess(counted: list[tuple[Traits, float]], probability: float) -> Guess:
    known = [(traits, count) for traits, count in counted if traits.has_spectrum]
    if not known:
        highest = counted[0][0].problem.failure.thresholds[-1]
        return Guess(highest, _BLIND_SCALE * highest, False)
    crossings = -math.log1p(-probability)
    threshold, rarer = threshold_with(known, crossings), threshold_with(known, crossings / math.e)
    is_close = all(is_bounded(traits) for traits, _ in counted) and rarer > threshold
    return Guess(threshold, rarer - threshold if rarer > threshold else _BLIND_SCALE * threshold, is_close)


def _add_quantiles(method: Method, problem: Setup, estimate: Estimate) -> Rounds[None]:
    solver, probabilities = Solver(problem), problem.failure.probabilities
    solver.is_checked = True
    direct = yield from within_records(method, problem).quantiles(problem)

    def one(probability: float, known: Quantile | None) -> Rounds[Quantile]:
        if known is None:
            guess = _guess([(Traits(problem), 1.0)], probability)
            return (yield from find(solver, method, probability, guess, not method.shares_paths)).quantile
        doubts = Estimate.of(np.full((1, 1), probability))
        add_doubts(method, with_thresholds(problem, [known.threshold or 0.0]), doubts)
        status = max(known.status, doubts.status[0], key=STATUSES.index)
        return known._replace(status=status, warnings=(*known.warnings, *doubts.warnings))

    found = yield from together([one(*pair) for pair in zip(probabilities, direct, strict=True)])
    for probability, quantile in zip(probabilities, found, strict=True):
        add_quantile(estimate, method, probability, quantile, None)


def _over_a_year(method: Method, problem: LongTerm) -> Rounds[Estimate]:
    solvers, traits = [Solver(state) for state in separate_seeds(problem)], [Traits(state) for state in problem.states]
    failure = problem.as_stated.failure

    def solve(own: Method, thresholds: list[float], negligible: float = 0.0) -> Rounds[Estimate]:
        return total(problem, traits, lambda each, state, *rest: solvers[state](each, *rest), own, thresholds)

    estimate = Estimate.of(np.empty((0, problem.stored_count)))
    if failure.thresholds:
        estimate = yield from solve(method, list(failure.thresholds))
        for threshold, weights in zip(failure.thresholds, np.eye(len(failure.thresholds)), strict=True):
            estimate.shares += share_rows(estimate, threshold, weights)
    sought = [(p, None) for p in failure.probabilities] + [(-math.expm1(-1 / n), n) for n in failure.return_periods]
    for probability, years in sought:
        guess = _guess(list(zip(traits, problem.per_year, strict=True)), probability)
        found = yield from find(solve, method, probability, guess, not method.shares_paths)
        add_quantile(estimate, method, probability, found.quantile, years)
        if found.estimate and found.quantile.threshold is not None:
            estimate.shares += share_rows(found.estimate, found.quantile.threshold, np.array(found.weights))
    estimate.warnings[:0] = [caution.text for caution in problem.stepping.cautions]
    estimate.notes.append(
        f"Time is in years. {len(problem.states):,} load cases come {sum(problem.per_year):,.4g} times a year in all, "
        "and are taken to fail independently."
    )
    leading = estimate.shares[0]["load_case"] if estimate.shares else problem.states[0].name
    estimate.model = overview(next(each.problem for each in solvers if each.problem.name == leading))
    estimate.model["remarks"].append(f"The load and the responses are those of the load case '{leading}'.")
    return estimate
