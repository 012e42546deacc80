"""An analysis with an external solver: the solver is timed and checked, the method runs, and the check is repeated."""

import logging
import math
import time
from collections.abc import Callable

from dfp.dynamics.cost import path_seconds
from dfp.dynamics.external.solver_timing import solver_key, with_run_seconds
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.errors import InputError
from dfp.methods.estimate import Estimate
from dfp.methods.external.failed_runs import FailedRuns
from dfp.methods.external.reference import WorkerCheck, check_unchanged, reference_run
from dfp.methods.method import Method, SamplingMethod
from dfp.methods.work import Call, Rounds, do

_ANNOUNCED_SECONDS = 3600.0  # of solver time: the user is told of more before it starts
_MAX_DEFAULT_SECONDS = 12 * 3600.0  # of solver time, for auto without a given `samples`: one night on one core
_MIN_DEFAULT_RUNS = 200  # fewer say too little to be started without the user's asking
_LONG_SECONDS = 20.0  # an analysis that lasts this long gives somebody time to edit the model
_TIME_UNITS = ((86_400, "days"), (3600, "hours"), (60, "minutes"))  # in seconds

# The first field is the solver's key, and the second what was observed.
_CHANGED_BEFORE = (
    "{}: the model has changed since this store's runs were made: one of them {{}}. Choose another --out, or add "
    "--overwrite to delete them. List the files that the solver reads in structure.depends."
)
_CHANGED_DURING = (
    "{}: the model changed during the analysis: its first run {{}}. The store may hold runs of both, so add "
    "--overwrite. List the files that the solver reads in structure.depends, and it will work on copies."
)


def supervise(analyse: Callable[[Method, Setup], Rounds[Estimate]], method: Method, problem: Setup) -> Rounds[Estimate]:
    """`analyse(method, problem)`, guarded against a model that changes and a cost that the user did not expect."""
    started = time.time()
    key = solver_key(problem)
    failed_runs = FailedRuns()
    warnings = []
    reference = yield from failed_runs.collect(do(Call(reference_run, (problem,), kept=True)))
    is_stored = reference["made"] < started
    if is_stored:
        warnings += yield from failed_runs.collect(check_unchanged(problem, reference, _CHANGED_BEFORE.format(key)))

    surroundings = "" if is_stored else str(reference.get("surroundings", ""))
    failed_runs.worker_check = WorkerCheck(problem, int(reference["candidate"]), reference["histories"], surroundings)

    run_seconds = float(reference["seconds"])
    problem = with_run_seconds(problem, run_seconds)
    chosen, notes = _limit_cost(method, problem, run_seconds)
    estimate = yield from failed_runs.collect(analyse(chosen, problem))
    if chosen.name != method.name:
        estimate.set_method_used(chosen.name)

    if time.time() - started > _LONG_SECONDS:
        # A new collector starts the solver afresh, so that it reads its files again.
        warnings += yield from FailedRuns().collect(check_unchanged(problem, reference, _CHANGED_DURING.format(key)))
    failed_runs.add_to(estimate, problem.failure.thresholds)
    estimate.warnings += warnings[:1]
    estimate.notes[:0] = notes
    return estimate


def _limit_cost(method: Method, problem: Setup, run_seconds: float) -> tuple[Method, list[str]]:
    """The method to run, with notes. `auto` takes days only if its samples ask for them, and long runs are logged."""
    if not isinstance(method, SamplingMethod):
        return method, []
    has_default_budget = method.name == "auto" and "samples" not in method.model_fields_set
    notes = []
    replacement = method.for_solver(problem)
    if replacement is not method:
        method = replacement
        notes.append(f"Used {method.name}, since the solver has a low-fidelity model.")

    has_records = bool(Traits(problem).records)
    runs = round(method.cost(problem).seconds / path_seconds(problem)) if has_records else method.samples
    pace = f"The solver takes {_duration_text(run_seconds)} a run"
    if has_default_budget and not has_records and runs * run_seconds > _MAX_DEFAULT_SECONDS:
        runs = _round_down(_MAX_DEFAULT_SECONDS / run_seconds)
        if runs < _MIN_DEFAULT_RUNS:
            cost = f"{_MIN_DEFAULT_RUNS} runs need {_duration_text(_MIN_DEFAULT_RUNS * run_seconds)}"
            raise InputError(f"{pace}, so even {cost}. Give samples, the number of runs that you can afford.")
        method = method.model_copy(update={"samples": runs})
        notes.append(f"{pace}, so auto was held to {runs:,} runs; give samples to allow more.")
    if runs * run_seconds > _ANNOUNCED_SECONDS:
        logging.getLogger("dfp").warning(
            f"{problem.name}: {pace}, and {method.name} may use {runs:,} runs: up to "
            f"{_duration_text(runs * run_seconds)} of solver time, shared among the workers. Set samples to change "
            "that. Ctrl-C keeps the finished runs."
        )
    return method, notes


def _round_down(value: float) -> int:
    """To 1, 2 or 5 times a power of ten, and at least 1."""
    value = max(value, 1.0)
    decade = 10 ** math.floor(math.log10(value))
    return max(digit * decade for digit in (1, 2, 5) if digit * decade <= value)


def _duration_text(seconds: float) -> str:
    for size, unit in _TIME_UNITS:
        if seconds > 2 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.3g} s"
