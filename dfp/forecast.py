"""What a run will cost, from formulas and a few timed paths."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from dfp.dynamics.inspection.pilot import with_pilot
from dfp.dynamics.rough_probability import has_gaussian_demands, threshold_for_crossings
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.dynamics.weighted_cases import LongTerm
from dfp.engine.plan import Job
from dfp.methods.capacity import cost_with_capacity
from dfp.methods.counting.monte_carlo import MonteCarlo
from dfp.methods.method import Cost, Method, SamplingMethod
from dfp.model.problem import with_thresholds

START_UP = Cost(3.0, 2.3e8, 0.0)  # of the command and its plot, with its kernels compiled before
_RUNS_PER_SEARCH = 3  # the search for a design value costs about so many runs at one threshold
_RUNS_PER_GAUSSIAN_SEARCH = 2  # fewer, since Rice's formula gives a good first guess
_STATES_SAMPLED = 10  # among weighted load cases, a target for the total takes about so many cases' work
_STATE_SECONDS = 0.004  # for a weighted load case's spectrum, at each run of a search
_TYPICAL_ANNUAL_RATE = 0.01  # weighted load cases are costed at the 100-year response
_MOST_PILOTS = 7  # load cases timed for each method: the forecast's accuracy against its own time


class Forecast(NamedTuple):
    """The cost of one method over all load cases, of which it refuses `refused`."""

    method: str
    cases: int
    refused: int
    cost: Cost


def _total(costs: Iterable[Cost]) -> Cost:
    seconds, memory, storage = zip(*costs, strict=True)
    return Cost(sum(seconds), max(memory), sum(storage))


def _at_probability(problem: Setup, probability: float) -> Setup:
    """The problem with one threshold, estimated to have about that probability."""
    traits = Traits(problem)
    crossings = -math.log1p(-probability)
    threshold = threshold_for_crossings([(traits, 1.0)], crossings) if traits.has_spectrum else 0.0
    return with_thresholds(problem, [threshold or problem.failure.thresholds[-1]], probabilities=())


def _case_cost(method: Method, problem: Setup) -> Cost:
    failure = problem.as_stated.failure
    if isinstance(method, MonteCarlo):  # the same paths give every answer
        return cost_with_capacity(method, problem)
    costs = [cost_with_capacity(method, problem)] if failure.thresholds else []
    runs = _RUNS_PER_GAUSSIAN_SEARCH if has_gaussian_demands(Traits(problem)) else _RUNS_PER_SEARCH
    for probability in failure.probabilities:
        costs += [cost_with_capacity(method, _at_probability(problem, probability))] * runs
    return _total(costs)


def _long_term_cost(method: Method, problem: LongTerm) -> Cost:
    failure = problem.as_stated.failure
    count = len(problem.states)
    searches = len(failure.probabilities) + len(failure.return_periods)
    runs = bool(failure.thresholds) + _RUNS_PER_SEARCH * searches
    middle = count // 2
    probability = min(_TYPICAL_ANNUAL_RATE / problem.per_year[middle], 0.5)
    typical = cost_with_capacity(method, _at_probability(problem.states[middle], probability))
    has_target = isinstance(method, SamplingMethod) and method.target_cov
    sampled = min(count, _STATES_SAMPLED) if has_target or not method.simulates(problem.states[0]) else count
    seconds = runs * (sampled * typical.seconds + count * _STATE_SECONDS)
    return Cost(seconds, typical.memory, runs * sampled * typical.storage)


def _job_cost(job: Job) -> Cost:
    problem = job.case.problem
    return _long_term_cost(job.method, problem) if isinstance(problem, LongTerm) else _case_cost(job.method, problem)


def _piloted_seconds(job: Job, pilots: dict[str, Setup]) -> float:
    problem = job.case.problem
    key = job.case.identity
    if isinstance(problem, LongTerm) or not job.method.simulates(problem):
        return _job_cost(job).seconds
    if key not in pilots:
        pilots[key] = with_pilot(problem)
    return _case_cost(job.method, pilots[key]).seconds


def _calibrated_cost(jobs: list[Job], pilots: dict[str, Setup]) -> Cost:
    """The formulas' time is scaled by timed pilot runs of a few evenly spread jobs."""
    if not jobs:
        return Cost(0.0, 0.0, 0.0)
    costs = [_job_cost(job) for job in jobs]
    count = min(len(jobs), _MOST_PILOTS)
    piloted = [(2 * part + 1) * len(jobs) // (2 * count) for part in range(count)]
    factor = sum(_piloted_seconds(jobs[i], pilots) for i in piloted) / sum(costs[i].seconds for i in piloted)
    total = _total(costs)
    return total._replace(seconds=factor * total.seconds)


def forecast(jobs: list[Job]) -> list[Forecast]:
    rows = []
    pilots: dict[str, Setup] = {}
    for name in dict.fromkeys(job.method.name for job in jobs):
        method_jobs = [job for job in jobs if job.method.name == name]
        accepted = [job for job in method_jobs if not job.refusal]
        rows.append(
            Forecast(name, len(method_jobs), len(method_jobs) - len(accepted), _calibrated_cost(accepted, pilots))
        )
    return rows
