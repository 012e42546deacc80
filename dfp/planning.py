"""Planning: from problems and methods to checked jobs, one for each load case and method."""

import collections
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from dfp.dynamics.external.solver_timing import runs_solver
from dfp.dynamics.inspection.overview import cache_response_summary
from dfp.dynamics.setup import Setup
from dfp.dynamics.timestep.selection import prepare_setup
from dfp.dynamics.variation.numbers import ready_for_sensitivities
from dfp.dynamics.weighted_cases import Coordinates, LongTerm, WeightedCases
from dfp.engine.naming import digest_of
from dfp.engine.plan import Case, Job, Plan
from dfp.errors import InputError, NotApplicable
from dfp.input.case.method_options import Methods, methods_for
from dfp.input.case.sweep import MOST_CASES, case_count, load_cases
from dfp.input.case.unused_keys import unused_keys, warn_of_unused_keys
from dfp.input.case.validation import validate
from dfp.methods.method import Method, WarmStart
from dfp.methods.shared_paths import Pool, Sharing, pools_of, sharing_of
from dfp.model.problem import Problem

MOST_CURVE_VALUES = 20_000_000  # thresholds × times, in one analysis
MOST_SUMMARY_VALUES = 2_000_000_000  # cases × methods × distinct thresholds × times
_BYTES_PER_CURVE_VALUE = 32  # four doubles: the probability, its standard error and the ends of its interval
_FEWEST_CASES_FOR_WARM_START = 3  # with fewer load cases, a shared training saves nothing


class _PlannedCase(NamedTuple):
    case: Case
    jobs: list[Job]  # none for a weighted load case, which is only a part of a year
    unused: dict[str, str]  # by dotted key, why it has no effect
    sharing: Sharing | None


_LoadCase = tuple[Problem, Coordinates]
# Applies a function to each load case, in order, and may have workers do so.
Planner = Callable[[Callable[[_LoadCase], _PlannedCase], Sequence[_LoadCase]], Iterable[_PlannedCase]]


def plan_jobs(
    problems: Sequence[Problem], methods: Methods, samples: int | None, seed: int | None, planner: Planner = map
) -> list[Job]:
    """The jobs of a run. Bad input is refused here, before anything is computed or written."""
    count = sum(map(case_count, problems))
    if not 0 < count <= MOST_CASES:
        raise InputError(f"sweep: this makes {count:,} load cases, and a run takes 1 to {MOST_CASES:,}; split it")
    seeded = [_with_seed(stated, seed) for stated in problems]
    cases = [case for problem in seeded for case in load_cases(problem)]
    _check_names_differ(cases)
    plan_case = functools.partial(_plan_case, methods=methods, samples=samples, may_share=count > 1)
    # Most faults show in the first case, and so before any worker is waited for.
    all_planned = itertools.chain([plan_case(cases[0])], planner(plan_case, cases[1:]))

    jobs: list[Job] = []
    sharings: dict[str, Sharing | None] = {}
    weighted = WeightedCases()
    for stated, problem in zip(problems, seeded, strict=True):
        planned = list(itertools.islice(all_planned, case_count(problem)))
        for case, _, _, sharing in planned:
            weighted.add_if_weighted(problem, case.problem, case.coordinates)
            sharings[case.problem.name] = sharing
        warn_of_unused_keys(stated, [entry.unused for entry in planned])
        jobs += _with_warm_start([job for entry in planned for job in entry.jobs])
    for setup, coordinates in weighted.combined():
        jobs += _jobs_of(Case(setup, coordinates), methods, samples)
        sharings[setup.name] = None
    _check_each_method_applies(jobs)
    _check_summary_size(jobs)
    return _with_shared_paths(jobs, sharings)


def _check_names_differ(cases: list[_LoadCase]) -> None:
    for name, count in collections.Counter(problem.name for problem, _ in cases).items():
        if count > 1:
            raise InputError(f"two load cases are named '{name}'; give each a name or a value of its own")


def _plan_case(load_case: _LoadCase, methods: Methods, samples: int | None, may_share: bool) -> _PlannedCase:
    """All of planning that needs only one load case, and nearly all of its time."""
    problem, coordinates = load_case
    try:
        setup = ready_for_sensitivities(problem, prepare_setup(problem))
        _check_curve_size(setup)
    except InputError as error:
        raise InputError(f"{problem.name}: {error}") from None
    case = Case(setup, coordinates)
    unused = unused_keys(problem) | _unused_options(setup, methods)
    if setup.weight is not None or setup.rate is not None:
        return _PlannedCase(case, [], unused, None)
    jobs = _jobs_of(case, methods, samples)
    cache_response_summary(setup)
    for job in jobs:
        _ = job.key, job.family  # cached, and so computed here and not by the client
    is_shared = may_share and any(job.method.simulates(setup) for job in jobs)
    return _PlannedCase(case, jobs, unused, sharing_of(setup, digest_of) if is_shared else None)


def _with_seed(problem: Problem, seed: int | None) -> Problem:
    if seed is None:
        return problem
    if "seed" in problem.sweep:
        raise InputError("seed: is swept in the case file, so it cannot be given as well")
    return validate(Problem, dict(problem) | {"seed": seed}, problem.name)


def _unused_options(problem: Setup, methods: Methods) -> dict[str, str]:
    """By dotted key, the options that were given and that their methods skip, each with the reason."""
    unused = {}
    for method in methods_for(problem, methods, None):
        for key, reason in method.unused_options(problem).items():
            if key in method.model_fields_set:
                unused[f"methods.{method.name}.{key}"] = f"{reason}; leave it out"
    return unused


def _with_warm_start(jobs: list[Job]) -> list[Job]:
    """Start each load case's training from that of the middle one. A sweep of seeds must stay independent."""
    cases = list({job.case.problem.name: job.case for job in jobs if job.method.trains_control}.values())
    if len(cases) < _FEWEST_CASES_FOR_WARM_START or "seed" in cases[0].coordinates or runs_solver(cases[0].problem):
        return jobs
    warm_start = WarmStart(cases[len(cases) // 2].problem, len(cases))
    donor = warm_start.problem.name
    return [
        replace(job, method=job.method.with_warm_start(warm_start), donor=donor) if job.method.trains_control else job
        for job in jobs
    ]


def _with_shared_paths(jobs: list[Job], sharings: dict[str, Sharing | None]) -> list[Job]:
    """Put the load cases that can use the same simulated paths in one pool."""
    problems = {job.case.problem.name: job.case.problem for job in jobs if job.method.simulates(job.case.problem)}
    pools = dict(zip(problems, pools_of(list(problems.values()), [sharings[name] for name in problems]), strict=True))

    def join_pool(job: Job) -> Job:
        problem = job.case.problem
        pool = pools.get(problem.name)
        levels: tuple[float, ...] = ()
        if runs_solver(problem):
            levels = pool.levels if pool else problem.failure.thresholds
        pool_name = pool.leader.name if pool else ""
        return replace(job, pool=pool, levels=levels, pool_name=pool_name) if pool or levels else job

    return [join_pool(job) for job in jobs]


def with_stored_pool(job: Job, stored: Plan) -> Job:
    """Keep the stored pooling: an external solver's runs cost too much to repeat because other cases have changed."""
    problem = job.case.problem
    levels = tuple(stored.cases[problem.name]["jobs"][job.method.name].get("levels", ()))
    if levels == job.levels:
        return job
    return replace(job, pool=Pool(problem, levels) if levels != problem.failure.thresholds else None)


def _jobs_of(case: Case, methods: Methods, samples: int | None) -> list[Job]:
    return [
        Job(case, method, refusal_reason(method, case.problem))
        for method in methods_for(case.problem, methods, samples)
    ]


def _check_curve_size(problem: Setup) -> None:
    values = (problem.stored_count - 1) * len(problem.failure.thresholds)
    if values > MOST_CURVE_VALUES:
        gigabytes = _BYTES_PER_CURVE_VALUE * values / 1e9
        raise InputError(
            f"failure.thresholds: the curves would hold {values:,} values ({gigabytes:.1f} GB), and the limit "
            f"is {MOST_CURVE_VALUES:,}; use fewer thresholds or a longer store_every"
        )


def refusal_reason(method: Method, problem: Setup) -> str | None:
    """Why `method` does not apply to `problem`, or None if it does."""
    if isinstance(problem, LongTerm):
        reasons = ((state.name, refusal_reason(method, state)) for state in problem.states)
        return next((f"{reason} (load case '{name}')" for name, reason in reasons if reason), None)
    try:
        method.check_applicable(problem)
    except NotApplicable as error:
        return str(error)
    return None


def _check_each_method_applies(jobs: list[Job]) -> None:
    """A method that fits no case at all is a mistake in the input, not a failure of some cases."""
    applicable = {job.method.name for job in jobs if not job.refusal}
    for name in sorted({job.method.name for job in jobs} - applicable):
        job = next(job for job in jobs if job.method.name == name)
        raise NotApplicable(f"{job.case.problem.name}: {job.refusal}")


def _check_summary_size(jobs: list[Job]) -> None:
    names = {job.method.name for job in jobs}
    problems = {job.case.problem.name: job.case.problem for job in jobs}.values()
    thresholds = {value for problem in problems for value in problem.failure.thresholds}
    values = math.prod((len(problems), len(names), len(thresholds), max(problem.stored_count for problem in problems)))
    if values > MOST_SUMMARY_VALUES:
        gigabytes = _BYTES_PER_CURVE_VALUE * values / 1e9
        raise InputError(
            f"sweep: the store's curves would hold {values:,} values ({gigabytes:.0f} GB), and the limit is "
            f"{MOST_SUMMARY_VALUES:,}; split the run, or share thresholds between the cases"
        )
