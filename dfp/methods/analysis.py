"""All that is asked of one method on one problem: its thresholds, its quantiles, or a year of weighted load cases."""

import math

import numpy as np

from dfp.dynamics.external.solver_timing import runs_solver
from dfp.dynamics.inspection.overview import overview
from dfp.dynamics.rough_probability import has_rice_bound, threshold_for_crossings
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.dynamics.weighted_cases import LongTerm
from dfp.methods.advice import add_advice
from dfp.methods.estimate import Estimate, Quantile, worst_status
from dfp.methods.external.supervision import supervise
from dfp.methods.method import Method
from dfp.methods.postprocess.breakdown import add_breakdown
from dfp.methods.postprocess.events import add_events
from dfp.methods.postprocess.long_term import annual_estimate, share_rows, with_separate_seeds
from dfp.methods.postprocess.quantiles import Guess, add_quantile, search_quantile
from dfp.methods.sensitivity.results import add_sensitivities, announce_solver_runs
from dfp.methods.solving import (
    Solver,
    apply_shared_checks,
    limit_to_histories,
    needs_trial_paths,
    solve_thresholds,
    with_steps_checked,
)
from dfp.methods.work import Rounds, together
from dfp.model.problem import with_thresholds

_DEFAULT_SCALE = 0.1  # of a threshold, for each unit of log hazard, where no formula gives it; the search corrects it


class Study(Method):
    """Runs analyses itself, so that nothing is added to its `run`."""


def analyse(method: Method, problem: Setup) -> Rounds[Estimate]:
    """The entry point for the engine."""
    if isinstance(method, Study):
        return method.run(problem)
    if isinstance(problem, LongTerm):
        return _analyse_year(method, problem)
    if runs_solver(problem):
        return supervise(_analyse_case, method, problem)
    return _analyse_case(method, problem)


def _empty_estimate(problem: Setup) -> Estimate:
    """For a problem that asks only for quantiles."""
    return Estimate.of(np.empty((0, problem.stored_count)))


def _analyse_case(method: Method, problem: Setup) -> Rounds[Estimate]:
    if problem.sensitivities and runs_solver(problem):
        announce_solver_runs(problem)
    if problem.as_stated.failure.thresholds:
        estimate, checked = yield from solve_thresholds(method, problem, is_step_checked=False)
        add_breakdown(problem, estimate)
        add_events(problem, estimate, method.approximate)
        problem = checked
    else:
        estimate = _empty_estimate(problem)
        if needs_trial_paths(method, problem):
            problem = yield from with_steps_checked(problem)
    solver = Solver(problem, is_step_checked=True)
    if problem.failure.probabilities:
        yield from _add_quantiles(method, problem, solver, estimate)
    if problem.sensitivities:
        yield from add_sensitivities(method, problem, [solver], estimate)
    add_advice(method, problem, estimate)
    estimate.model = overview(problem)
    return estimate


def _first_guess(cases: list[tuple[Traits, float]], probability: float) -> Guess:
    """Where the search for a quantile starts, by Rice's formula. Each case comes with its number of occurrences."""
    with_spectrum = [(traits, count) for traits, count in cases if traits.has_spectrum]
    if not with_spectrum:
        highest = cases[0][0].problem.failure.thresholds[-1]
        return Guess(highest, _DEFAULT_SCALE * highest, is_close=False)
    crossings = -math.log1p(-probability)
    threshold = threshold_for_crossings(with_spectrum, crossings)
    rarer = threshold_for_crossings(with_spectrum, crossings / math.e)
    if rarer > threshold:
        return Guess(threshold, rarer - threshold, is_close=all(has_rice_bound(traits) for traits, _ in cases))
    return Guess(threshold, _DEFAULT_SCALE * threshold, is_close=False)


def _with_shared_checks(method: Method, problem: Setup, probability: float, quantile: Quantile) -> Quantile:
    """A quantile that the method gave directly, with the status that an estimate at that threshold would get."""
    estimate = Estimate.of(np.full((1, 1), probability))
    apply_shared_checks(method, with_thresholds(problem, [quantile.threshold or 0.0]), estimate)
    status = worst_status([quantile.status, *estimate.status])
    return quantile._replace(status=status, warnings=(*quantile.warnings, *estimate.warnings))


def _add_quantiles(method: Method, problem: Setup, solver: Solver, estimate: Estimate) -> Rounds[None]:
    probabilities = problem.failure.probabilities
    direct = yield from limit_to_histories(method, problem).quantiles(problem)

    def complete(probability: float, quantile: Quantile | None) -> Rounds[Quantile]:
        if quantile is not None:
            return _with_shared_checks(method, problem, probability, quantile)
        guess = _first_guess([(Traits(problem), 1.0)], probability)
        search = yield from search_quantile(solver, method, probability, guess)
        return search.quantile

    quantiles = yield from together([complete(*pair) for pair in zip(probabilities, direct, strict=True)])
    for probability, quantile in zip(probabilities, quantiles, strict=True):
        add_quantile(estimate, method, probability, quantile, return_period=None)


def _analyse_year(method: Method, problem: LongTerm) -> Rounds[Estimate]:
    failure = problem.as_stated.failure
    solvers = [Solver(case) for case in with_separate_seeds(problem)]
    traits = [Traits(case) for case in problem.states]

    def solve(method: Method, thresholds: list[float], negligible: float = 0.0) -> Rounds[Estimate]:
        return annual_estimate(problem, traits, solvers, method, thresholds)

    def solve_roughly(method: Method, thresholds: list[float], negligible: float) -> Rounds[Estimate]:
        return annual_estimate(problem, traits, solvers, method, thresholds, only_leading=True)

    estimate = _empty_estimate(problem)
    if failure.thresholds:
        estimate = yield from solve(method, list(failure.thresholds))
        for threshold, weights in zip(failure.thresholds, np.eye(len(failure.thresholds)), strict=True):
            estimate.shares += share_rows(estimate, threshold, weights)

    targets: list[tuple[float, float | None]] = [(probability, None) for probability in failure.probabilities]
    targets += [(-math.expm1(-1 / years), years) for years in failure.return_periods]
    for probability, return_period in targets:
        guess = _first_guess(list(zip(traits, problem.per_year, strict=True)), probability)
        search = yield from search_quantile(solve, method, probability, guess, solve_roughly)
        add_quantile(estimate, method, probability, search.quantile, return_period)
        if search.estimate and search.quantile.threshold is not None:
            estimate.shares += share_rows(search.estimate, search.quantile.threshold, np.array(search.weights))

    if problem.sensitivities:
        yield from add_sensitivities(method, problem, solvers, estimate)
    _describe_year(problem, [solver.problem for solver in solvers], estimate)
    add_advice(method, problem.states[0], estimate)
    return estimate


def _describe_year(problem: LongTerm, cases: list[Setup], estimate: Estimate) -> None:
    """Add the warnings, a note, and the overview of the load case with the largest share."""
    estimate.warnings[:0] = [caution.text for caution in problem.stepping.cautions]
    estimate.notes.append(
        f"Time is in years. {len(problem.states):,} load cases come {sum(problem.per_year):,.4g} times a year in all, "
        "and are taken to fail independently."
    )
    leading = estimate.shares[0]["load_case"] if estimate.shares else problem.states[0].name
    model = overview(next(case for case in cases if case.name == leading))
    model["remarks"].append(f"The load and the responses are those of the load case '{leading}'.")
    estimate.model = model
