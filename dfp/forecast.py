"""What a run will cost, from formulas and a few timed paths."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from dfp.dynamics.inspection.timing import with_pilot
from dfp.dynamics.rough_probability import is_gaussian, threshold_with
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.dynamics.weighted_cases import LongTerm
from dfp.engine.plan import Job
from dfp.methods.capacity import cost_with_capacity
from dfp.methods.counting.monte_carlo import MonteCarlo
from dfp.methods.method import Cost, Method, SamplingMethod
from dfp.model.problem import with_thresholds

START_UP = Cost(3.0, 2.3e8, 0.0)  # of the command and its plot, with its kernels compiled before
_TRIALS, _TRIALS_IF_GAUSSIAN = 3, 2  # runs at one threshold that a search for a threshold is worth
_STATES_SAMPLED = 10  # among weighted load cases, a target for the total takes about so many cases' work
_STATE_SECONDS = 0.004  # for a weighted load case's spectrum, at each trial
_MOST_PILOTS = 7  # for each method


class Forecast(NamedTuple):
    method: str
    cases: int
    refused: int
    cost: Cost


def _in_all(costs: Iterable[Cost]) -> Cost:
    seconds, memory, storage = zip(*costs, strict=True)
    return Cost(sum(seconds), max(memory), sum(storage))


def _near(problem: Setup, probability: float) -> Setup:
    """With one threshold, which may have about that probability."""
    traits, crossings = Traits(problem), -math.log1p(-probability)
    threshold = threshold_with([(traits, 1.0)], crossings) if traits.has_spectrum else 0.0
    return with_thresholds(problem, [threshold or problem.failure.thresholds[-1]], probabilities=())


def _of_case(method: Method, problem: Setup) -> Cost:
    failure = problem.as_stated.failure
    if isinstance(method, MonteCarlo):  # the same paths give every answer
        return cost_with_capacity(method, problem)
    costs = [cost_with_capacity(method, problem)] if failure.thresholds else []
    trials = _TRIALS_IF_GAUSSIAN if is_gaussian(Traits(problem)) else _TRIALS
    for probability in failure.probabilities:
        costs += [cost_with_capacity(method, _near(problem, probability))] * trials
    return _in_all(costs)


def _of_year(method: Method, problem: LongTerm) -> Cost:
    failure, count = problem.as_stated.failure, len(problem.states)
    runs = bool(failure.thresholds) + _TRIALS * (len(failure.probabilities) + len(failure.return_periods))
    one = cost_with_capacity(method, _near(problem.states[count // 2], min(0.01 / problem.per_year[count // 2], 0.5)))
    is_thrifty = isinstance(method, SamplingMethod) and method.target_cov
    sampled = min(count, _STATES_SAMPLED) if is_thrifty or not method.simulates(problem.states[0]) else count
    return Cost(runs * (sampled * one.seconds + count * _STATE_SECONDS), one.memory, runs * sampled * one.storage)


def _of_job(job: Job) -> Cost:
    problem = job.case.problem
    return _of_year(job.method, problem) if isinstance(problem, LongTerm) else _of_case(job.method, problem)


def _piloted_seconds(job: Job, pilots: dict[str, Setup]) -> float:
    problem, key = job.case.problem, job.case.identity
    if isinstance(problem, LongTerm) or not job.method.simulates(problem):
        return _of_job(job).seconds
    if key not in pilots:
        pilots[key] = with_pilot(problem)
    return _of_case(job.method, pilots[key]).seconds


def _of_jobs(jobs: list[Job], pilots: dict[str, Setup]) -> Cost:
    """The time is scaled from pilots of a few of them, which are spread evenly."""
    if not jobs:
        return Cost(0.0, 0.0, 0.0)
    costs, count = [_of_job(job) for job in jobs], min(len(jobs), _MOST_PILOTS)
    tried = [(2 * part + 1) * len(jobs) // (2 * count) for part in range(count)]
    factor = sum(_piloted_seconds(jobs[i], pilots) for i in tried) / sum(costs[i].seconds for i in tried)
    total = _in_all(costs)
    return total._replace(seconds=factor * total.seconds)


def forecast(jobs: list[Job]) -> list[Forecast]:
    rows, pilots = [], dict[str, Setup]()
    for name in dict.fromkeys(job.method.name for job in jobs):
        own = [job for job in jobs if job.method.name == name]
        accepted = [job for job in own if not job.refusal]
        rows.append(Forecast(name, len(own), len(own) - len(accepted), _of_jobs(accepted, pilots)))
    return rows
