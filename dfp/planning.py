"""From problems and choices to checked jobs."""

import math
from collections.abc import Sequence
from dataclasses import replace

from dfp.dynamics.external.solver_timing import runs_solver
from dfp.dynamics.inspection.overview import foresee
from dfp.dynamics.setup import Setup
from dfp.dynamics.timestep.selection import prepared
from dfp.dynamics.traits import Traits
from dfp.dynamics.weighted_cases import LongTerm, WeightedCases
from dfp.engine.naming import digest_of
from dfp.engine.plan import Case, Job, Plan
from dfp.errors import InputError, NotApplicable
from dfp.input.case.method_options import Methods, methods_for
from dfp.input.case.sweep import MOST_CASES, case_count, load_cases
from dfp.input.case.validation import checked
from dfp.methods.method import Method, WarmStart
from dfp.methods.shared_paths import Pool, pools_of
from dfp.model.problem import Problem

MOST_CURVE_VALUES = 20_000_000  # thresholds × times, in one analysis
MOST_SUMMARY_VALUES = 2_000_000_000  # cases × methods × distinct thresholds × times
_FEWEST_PUPILS = 3  # with fewer, teaching saves nothing


def plan_jobs(problems: Sequence[Problem], methods: Methods, samples: int | None, seed: int | None) -> list[Job]:
    """Bad input is refused here, before anything is computed or written."""
    count = sum(map(case_count, problems))
    if not 0 < count <= MOST_CASES:
        raise InputError(f"sweep: this makes {count:,} load cases, and a run takes 1 to {MOST_CASES:,}; split it")
    jobs, names, weighted = list[Job](), set(), WeightedCases()
    for whole in problems:
        if seed is not None:
            if "seed" in whole.sweep:
                raise InputError("seed: is swept in the case file, so it cannot be given as well")
            whole = checked(Problem, dict(whole) | {"seed": seed}, whole.name)
        first = len(jobs)
        for problem, coordinates in load_cases(whole):
            if problem.name in names:
                raise InputError(f"two load cases are named '{problem.name}'; give each a name or a value of its own")
            names.add(problem.name)
            try:
                case = Case(_within_limits(prepared(problem)), coordinates)
            except InputError as error:
                raise InputError(f"{problem.name}: {error}") from None
            if not weighted.takes(whole, case.problem, coordinates):
                jobs += _jobs_of(case, methods, samples)
                foresee(case.problem)
        jobs[first:] = _taught(jobs[first:])
    for setup, coordinates in weighted.combined():
        jobs += _jobs_of(Case(setup, coordinates), methods, samples)
    _check_whole(jobs)
    return _pooled(jobs)


def _taught(jobs: list[Job]) -> list[Job]:
    """The middle one of a problem's load cases teaches the others. Those of a sweep of seeds must stay independent."""
    cases = list({job.case.problem.name: job.case for job in jobs if job.method.learns}.values())
    if len(cases) < _FEWEST_PUPILS or "seed" in cases[0].coordinates or runs_solver(cases[0].problem):
        return jobs
    teacher = WarmStart(cases[len(cases) // 2].problem, len(cases))
    return [replace(job, method=job.method.taught_by(teacher)) for job in jobs]


def _pooled(jobs: list[Job]) -> list[Job]:
    problems = {job.case.problem.name: job.case.problem for job in jobs if job.method.simulates(job.case.problem)}
    pools = dict(zip(problems, pools_of(list(problems.values()), digest_of), strict=True))

    def joined(job: Job) -> Job:
        problem, pool = job.case.problem, pools.get(job.case.problem.name)
        levels = (pool.levels if pool else problem.failure.thresholds) if runs_solver(problem) else ()
        return replace(job, pool=pool, levels=levels) if pool or levels else job

    return list(map(joined, jobs))


def as_pooled_before(job: Job, stored: Plan) -> Job:
    """An outside solver's runs are too dear to repeat because the other cases in the command have changed."""
    problem = job.case.problem
    levels = tuple(stored.cases[problem.name]["jobs"][job.method.name].get("levels", ()))
    if levels == job.levels:
        return job
    return replace(job, pool=Pool(problem, levels) if levels != problem.failure.thresholds else None)


def _jobs_of(case: Case, methods: Methods, samples: int | None) -> list[Job]:
    return [Job(case, each, refusal(each, case.problem)) for each in methods_for(case.problem, methods, samples)]


def _within_limits(problem: Setup) -> Setup:
    values = (problem.stored_count - 1) * len(problem.failure.thresholds)
    if values > MOST_CURVE_VALUES:
        raise InputError(
            f"failure.thresholds: the curves would hold {values:,} values ({32 * values / 1e9:.1f} GB), and the limit "
            f"is {MOST_CURVE_VALUES:,}; use fewer thresholds or a longer store_every"
        )
    return problem


def refusal(method: Method, problem: Setup) -> str | None:
    if isinstance(problem, LongTerm):
        reasons = ((state.name, refusal(method, state)) for state in problem.states)
        return next((f"{reason} (load case '{name}')" for name, reason in reasons if reason), None)
    try:
        if Traits(problem).recorded is not None:
            method.require(method.takes_histories, "a structure that it can run", "monte-carlo")
        if Traits(problem).records:
            method.require(method.takes_records, "a random load, and not a suite of records", "monte-carlo")
        if not method.draws_load:
            method.require_fixed_load(problem)
        if method.simulates(problem):
            method.check_size(problem)
        method.check(method.posed(problem))
    except NotApplicable as error:
        return str(error)
    return None


def _check_whole(jobs: list[Job]) -> None:
    names = {job.method.name for job in jobs}
    # A method that fits no case at all is a mistake in the input, not a failure of some cases.
    for name in sorted(names - {job.method.name for job in jobs if not job.refusal}):
        job = next(job for job in jobs if job.method.name == name)
        raise NotApplicable(f"{job.case.problem.name}: {job.refusal}")
    problems = {job.case.problem.name: job.case.problem for job in jobs}.values()
    thresholds = {value for problem in problems for value in problem.failure.thresholds}
    values = math.prod((len(problems), len(names), len(thresholds), max(problem.stored_count for problem in problems)))
    if values > MOST_SUMMARY_VALUES:
        raise InputError(
            f"sweep: the store's curves would hold {values:,} values ({32 * values / 1e9:.0f} GB), and the limit is "
            f"{MOST_SUMMARY_VALUES:,}; split the run, or share thresholds between the cases"
        )
