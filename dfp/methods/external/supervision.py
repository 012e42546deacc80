"""An analysis with an outside solver: the solver is timed and checked, the method runs, and the check is repeated."""

import logging
import math
import time
from collections.abc import Callable

from dfp.dynamics.cost import path_seconds
from dfp.dynamics.external.solver_timing import solver_key, timed
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.errors import InputError
from dfp.methods.estimate import Estimate
from dfp.methods.external.failed_runs import FailedRuns
from dfp.methods.external.reference import confirm, reference_run
from dfp.methods.method import Method, SamplingMethod
from dfp.methods.work import Call, Rounds, do

_ANNOUNCED_SECONDS = 3600.0  # of solver time
_UNASKED_SECONDS = 12 * 3600.0  # the most that a method which chooses its own samples may take
_FEWEST_RUNS = 200  # fewer are not worth starting unasked
_LONG_SECONDS = 20.0  # an analysis that lasts this long gives somebody time to edit the model

_CHANGED = (
    "{}: the model has changed since this store's runs were made: one of them {{}}. Choose another --out, or add "
    "--overwrite to delete them. List the files that the solver reads in structure.depends."
)
_CHANGING = (
    "{}: the model changed during the analysis: its first run {{}}. The store may hold runs of both, so add "
    "--overwrite. List the files that the solver reads in structure.depends, and it will work on copies."
)


def supervised(
    analyse: Callable[[Method, Setup], Rounds[Estimate]], method: Method, problem: Setup
) -> Rounds[Estimate]:
    started, key, failed = time.time(), solver_key(problem), FailedRuns()
    reference = yield from failed.during(do(Call(reference_run, (problem,), kept=True)))
    warnings = []
    if reference["made"] < started:
        warnings += yield from failed.during(confirm(problem, reference, _CHANGED.format(key)))
    seconds = float(reference["seconds"])
    problem = timed(problem, seconds)
    requested = method.name
    method, notes = _within_reason(method, problem, seconds)
    estimate = yield from failed.during(analyse(method, problem))
    if method.name != requested:
        estimate.set_method_used(method.name)
    if time.time() - started > _LONG_SECONDS:
        warnings += yield from FailedRuns().during(confirm(problem, reference, _CHANGING.format(key)))
    failed.add_to(estimate, problem.failure.thresholds)
    estimate.warnings += warnings[:1]
    estimate.notes[:0] = notes
    return estimate


def _within_reason(method: Method, problem: Setup, seconds: float) -> tuple[Method, list[str]]:
    """Say what the runs may cost before they start. `auto` takes days only if its samples ask for them."""
    if not isinstance(method, SamplingMethod):
        return method, []
    is_unasked, notes = method.name == "auto" and "samples" not in method.model_fields_set, []
    if (chosen := method.for_solver(problem)) is not method:
        method = chosen
        notes.append(f"Used {method.name}, since the solver has a stand-in.")
    records, pace = Traits(problem).records, f"The solver takes {_duration(seconds)} a run"
    runs = round(method.cost(problem).seconds / path_seconds(problem)) if records else method.samples
    if is_unasked and not records and runs * seconds > _UNASKED_SECONDS:
        runs = _round_below(_UNASKED_SECONDS / seconds)
        if runs < _FEWEST_RUNS:
            cost = f"{_FEWEST_RUNS} runs need {_duration(_FEWEST_RUNS * seconds)}"
            raise InputError(f"{pace}, so even {cost}. Give samples, the number of runs that you can afford.")
        method = method.model_copy(update={"samples": runs})
        notes.append(f"{pace}, so auto was held to {runs:,} runs; give samples to allow more.")
    if runs * seconds > _ANNOUNCED_SECONDS:
        logging.getLogger("dfp").warning(
            f"{problem.name}: {pace}, and {method.name} may use {runs:,} runs: up to {_duration(runs * seconds)} of "
            "solver time, shared among the workers. Set samples to change that. Ctrl-C keeps the finished runs."
        )
    return method, notes


def _round_below(value: float) -> int:
    decade = 10 ** math.floor(math.log10(max(value, 1.0)))
    return max(number * decade for number in (1, 2, 5) if number * decade <= max(value, 1.0))


def _duration(seconds: float) -> str:
    for size, unit in ((86_400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds > 2 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.3g} s"
