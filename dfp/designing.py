"""`design`: checking what is asked, running the search and its confirmation, and the `DesignResult`."""

import json
import math
import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from dfp.answer import Result
from dfp.api import Target, run_on
from dfp.arrays import Array
from dfp.dynamics.setup import Setup
from dfp.dynamics.timestep.selection import prepare_setup
from dfp.dynamics.variation.numbers import check_can_vary, with_whole_structure
from dfp.dynamics.weighted_cases import LongTerm, WeightedCases
from dfp.engine.plan import Case, Job
from dfp.engine.scheduling.selection import Workers
from dfp.errors import DfpWarning, InputError, RunError
from dfp.input.case.method_options import methods_for
from dfp.input.case.sweep import load_cases
from dfp.input.notes import listening
from dfp.methods.design.model import Requirement
from dfp.methods.design.search import DesignSearch, Question, seed_of_trial
from dfp.methods.design.space import Cost, Space
from dfp.methods.estimate import cumulative_hazard
from dfp.methods.method import Method
from dfp.model.problem import Problem, describe, digest
from dfp.model.variation.design import Design
from dfp.model.variation.keys import numbers_in, value_of, with_values
from dfp.planning import plan_jobs
from dfp.report.design import annual_rate, design_as_text, design_notes, design_warnings
from dfp.results.design import Comparison, DesignOutcome, DesignStep

_CONFIRMATIONS = 2  # a first one falls short by chance about once in 40 times, and is then a trial of the search
_COST_PROBES = 8  # points at which a cost function is called, to tell a store that it has changed
_NAME_DIGITS = 6  # of a digest in a case's name, which keeps the designs in one store apart


class DesignResult:
    """The cheapest values that were found, and their confirmation by a fresh analysis. Made by `dfp.design`.

    Example:
        found = design(load("damper.toml"))
        print(found.values, found.probability, found.status)
    """

    def __init__(self, outcome: DesignOutcome, problem: Problem) -> None:
        self.outcome = outcome  # for the command; not part of the public interface
        self._problem = problem

    @property
    def values(self) -> dict[str, float]:
        """Of the variables, by key."""
        return dict(self.outcome.values)

    @property
    def cost(self) -> float:
        """The total cost of those values."""
        return self.outcome.cost

    @property
    def probability(self) -> float | None:
        """From the confirmation. Of several load cases, it is the one that comes nearest to the target."""
        return self.outcome.governing.after.probability

    @property
    def std_error(self) -> float | None:
        """Its standard error."""
        return self.outcome.governing.after.std_error

    @property
    def status(self) -> str:
        """One of "ok", "unreachable", "not-confirmed" and "unreliable"."""
        return self.outcome.status

    @property
    def problem(self) -> Problem:
        """The problem with the design's values, and the seed and the method of the confirmation."""
        return self._problem

    @property
    def result(self) -> Result:
        """The analyses of the case as it was given, and of the design."""
        return Result(self.outcome.analyses)

    @property
    def warnings(self) -> list[str]:
        """What speaks against the design, and the warnings of the analyses."""
        return design_warnings(self.outcome) + self.outcome.analyses.warnings

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page: before and after, what governs, and the history of the search."""
        from dfp.report.html.design import write_design_report

        write_design_report(self.outcome, self.warnings, path)

    def to_json(self) -> str:
        """What `dfp design --json` prints."""
        outcome = self.outcome
        answer = {name: getattr(self, name) for name in ("values", "cost", "probability", "std_error", "status")}
        answer |= {
            "target": outcome.governing.target,
            "annual_rate": annual_rate(outcome, outcome.governing.after),
            "at_bounds": outcome.at_bounds,
            "history": [step._asdict() for step in outcome.steps],
        }
        printed = {"design": answer} | json.loads(self.result.to_json())
        printed |= {"warnings": self.warnings, "notes": design_notes(outcome) + printed["notes"]}
        return json.dumps(printed, allow_nan=False)

    def __repr__(self) -> str:
        return design_as_text(self.outcome) + "".join(f"warning: {text}\n" for text in self.warnings)


def design(
    problem: Problem,
    method: str | Method | None = None,
    *,
    cost: Callable[[Mapping[str, float]], float] | None = None,
    samples: int | None = None,
    seed: int | None = None,
    out: Target | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: object = None,
    progress: bool = False,
) -> DesignResult:
    """Find the cheapest values of the variables in `problem.design` that meet its target, and confirm them.

    Raises `InputError` for bad input and `RunError` if the search fails. A design that needs care is issued as a
    `DfpWarning`.

    Args:
        problem: A `Problem` with a `design`.
        method: Of the full analyses, by name or as an object. The default is the problem's first unbiased one.
        cost: A smooth function of the values by key, in place of Σ cost · value.
        samples: As for `solve`.
        seed: As for `solve`.
        out: A folder or an s3:// address for the stores of the search and of the analyses. The design resumes from it.
        overwrite: Whether to empty those first.
        workers: As for `solve`.
        scheduler: As for `solve`.
        progress: As for `solve`.

    Example:
        found = design(load("damper.toml"), cost=lambda values: values["structure.zeta"] ** 2)
    """
    if not isinstance(problem, Problem):
        raise InputError("design takes a Problem; read a case file with dfp.load(path)")
    designer = Designer(problem, method, cost, samples, seed)
    with Workers(workers, scheduler) as runs_on:
        result = designer.run(runs_on, out, overwrite, progress)
    for text in result.warnings:
        warnings.warn(text, DfpWarning, stacklevel=2)
    return result


def _checked_design(problem: Problem, cost: Cost | None) -> Design:
    place = f"{problem.name}: design"
    spec = problem.design
    if spec is None:
        raise InputError(f"{place}: missing; add a table [design] with a target and variables")
    varied = {*problem.sweep, *(key for changes in problem.cases.values() for key in changes)}
    if shared := sorted(key for key in varied if key.partition(".")[0] in ("design", "methods", "seed")):
        raise InputError(f"{place}: all load cases share one search, so they cannot differ in {shared[0]}")
    for number, variable in enumerate(spec.variables, 1):
        entry = f"{place}.variables (entry {number})"
        try:
            value = value_of(problem, variable.key)
        except InputError as error:
            raise InputError(f"{entry}.key: {error}") from None
        if not isinstance(value, float):
            advice = "name one entry of a list, or one parameter of a distribution, and give it a value in the case"
            raise InputError(f"{entry}.key: {variable.key} is not one real number; {advice}")
        if setting := next((key for key in varied if f"{variable.key}.".startswith(f"{key}.")), None):
            raise InputError(f"{entry}.key: the load cases set {setting}, and a design has one value for them all")
        if cost is not None and "cost" in variable.model_fields_set:
            raise InputError(f"{entry}.cost: cannot stand beside a cost function; leave out one of the two")
        for end in ("low", "high"):
            with_values(problem, {variable.key: getattr(variable, end)}, f"{entry}.{end}")
    if cost is None and not any(variable.cost for variable in spec.variables):
        raise InputError(f"{place}.variables: every cost is 0, so no design is the cheapest; give one a cost")
    return spec


def _check_load_case(problem: Problem) -> None:
    check_can_vary(problem, "design")
    if problem.structure.has_solver:
        advice = "design on a model that dfp integrates, and then confirm with the solver"
        raise InputError(f"design: the search takes some 100,000 paths, too many for an external solver; {advice}")
    if len(problem.failure.thresholds) != 1:
        raise InputError("failure.thresholds: a design needs exactly one, to which its target applies")


def _target_of(spec: Design, problem: Setup) -> float:
    """The largest P allowed."""
    if spec.annual_rate is None:
        return spec.target or 0.0
    if isinstance(problem, LongTerm):
        target = -math.expm1(-spec.annual_rate)
    elif problem.excitation.events_per_year:
        target = spec.annual_rate / problem.excitation.events_per_year
    else:
        fix = "needs excitation.events_per_year, or load cases with weights or rates; otherwise give target"
        raise InputError(f"{problem.name}: design.annual_rate: {fix}")
    if target > 0.5:
        raise InputError(f"{problem.name}: design.annual_rate: allows a P of {target:.3g}; it must allow at most 0.5")
    return target


class _Requirements:
    """What a design with given values must meet. Nothing but P at the threshold is asked of its analyses."""

    def __init__(self, problem: Problem, spec: Design) -> None:
        self.problem = problem
        self.spec = spec

    def __call__(self, values: Mapping[str, float], seed: int) -> list[Requirement]:
        only_p = {"failure.probabilities": (), "failure.return_periods": (), "sensitivities": False}
        whole = with_values(self.problem, {**values, **only_p, "seed": seed}, self.problem.name)
        setups: list[Setup] = []
        weighted = WeightedCases()
        for problem, coordinates in load_cases(whole):
            try:
                setup = with_whole_structure(problem, prepare_setup(problem))
            except InputError as error:
                raise InputError(f"{problem.name}: with {dict(values)}: {error}") from None
            if not weighted.add_if_weighted(whole, setup, coordinates):
                setups.append(setup)
        setups += [year for year, _ in weighted.combined()]
        return [Requirement(setup, _target_of(self.spec, setup)) for setup in setups]


def _finite_cost(cost: Cost) -> Cost:
    def checked(values: Mapping[str, float]) -> float:
        total = float(cost(dict(values)))
        if not math.isfinite(total):
            raise InputError(f"cost: gives {total} for {dict(values)}; it must be finite within the bounds")
        return total

    return checked


def _labelled(job: Job, label: str) -> Job:
    """With a name that the same load case has under no other `label`."""
    problem = job.case.problem
    return replace(
        job, case=replace(job.case, problem=problem.model_copy(update={"name": f"{problem.name} ({label})"}))
    )


class Designer:
    """Bad input is refused when it is made, before anything is computed or written."""

    def __init__(
        self, problem: Problem, method: str | Method | None, cost: Cost | None, samples: int | None, seed: int | None
    ) -> None:
        self.spec = _checked_design(problem, cost)
        self.problem = problem if seed is None else with_values(problem, {"seed": seed}, problem.name)
        for case, _ in load_cases(problem):
            try:
                _check_load_case(case)
            except InputError as error:
                raise InputError(f"{case.name}: {error}") from None
        self.method = min(methods_for(problem, method, samples), key=lambda method: method.approximate)
        plan_jobs([self.problem], self.method, None, None)  # for its refusals and its warnings
        self.space = Space(self.spec.variables, cost and _finite_cost(cost))
        self.start = {key: dict(numbers_in(value_of(problem, key), key))[key] for key in self.space.keys}
        self.requirements = _Requirements(self.problem, self.spec)
        self.first = self.requirements(self.start, self.problem.seed)
        self.identity = [describe(requirement.problem) for requirement in self.first]
        shares = np.random.default_rng(0).random((_COST_PROBES, len(self.start)))
        self.costs = [
            self.space.cost_at(point) for point in self.space.low + shares * (self.space.high - self.space.low)
        ]

    def run(self, workers: Workers, out: Target | None, overwrite: bool, progress: bool) -> DesignResult:
        def run(jobs: list[Job], name: str, is_first: bool) -> Result:
            store = None if out is None else f"{os.fspath(out).rstrip('/')}/{name}.zarr"
            result = run_on(workers, jobs, store, overwrite and is_first, progress)
            if "failed" in result.stored.states.values():
                raise RunError(result.warnings[0])
            return result

        trials = 0
        for attempt in range(_CONFIRMATIONS):
            search = run([self._search_job(trials + 1)], "search", not attempt).details()
            trials, is_settled, is_in_reach = search["ending"].values.astype(int).tolist()
            values = dict(zip(self.space.keys, search["values"].values.tolist(), strict=True))
            designed = self._designed(values, seed_of_trial(self.problem.seed, trials + 1))
            analyses = run(self._confirming_jobs(designed, values), "analyses", not attempt)
            history = (search[name].values for name in ("step_values", "step_excess", "is_trial"))
            outcome = DesignOutcome(
                title=self.problem.title or self.problem.name,
                design=self.spec,
                start=self.start,
                start_cost=self.space.cost_of(self.start),
                values=values,
                cost=self.space.cost_of(values),
                steps=[self._step(*step) for step in zip(*history, strict=True)],
                comparisons=self._comparisons(analyses),
                analyses=analyses.stored,
                is_settled=bool(is_settled),
                is_in_reach=bool(is_in_reach),
            )
            if outcome.status != "not-confirmed" or outcome.governing.after.status == "upper-bound":
                break
        return DesignResult(outcome, designed)

    def _search_job(self, least_trials: int) -> Job:
        question = Question(self.space, self.requirements, self.start, self.method, self.problem.seed)
        asked = [
            self.identity,
            self.spec.model_dump(),
            self.costs,
            self.method.name,
            self.method.model_dump(mode="json"),
        ]
        problem = self.first[0].problem.model_copy(update={"name": f"search {digest(asked)}"})
        return Job(Case(problem, {}), DesignSearch.of(question, digest(asked), least_trials))

    def _designed(self, values: Mapping[str, float], seed: int) -> Problem:
        methods = {self.method.name: self.method.model_dump(mode="json", exclude_unset=True)}
        return with_values(
            self.problem, {**values, "seed": seed, "design": None, "methods": methods}, self.problem.name
        )

    def _confirming_jobs(self, designed: Problem, values: Mapping[str, float]) -> list[Job]:
        """Those of the case as it was given come first."""
        before = self.problem.model_copy(update={"sensitivities": False})
        labels = {"before": digest(self.identity), "design": digest([self.identity, values, designed.seed])}
        jobs: list[Job] = []
        with listening(lambda note: None, lambda warning: None):  # they were given when the case was checked
            for problem, (label, code) in zip((before, designed), labels.items(), strict=True):
                planned = plan_jobs([problem], self.method, None, None)
                jobs += [_labelled(job, f"{label} {code[:_NAME_DIGITS]}") for job in planned]
        return jobs

    def _comparisons(self, analyses: Result) -> list[Comparison]:
        rows = analyses.rows
        count = len(self.first)
        pairs = zip(self.first, rows[:count], rows[count:], strict=True)
        return [Comparison(first.problem.name, first.target, before, after) for first, before, after in pairs]

    def _step(self, values: Array, excesses: Array, is_trial: float) -> DesignStep:
        by_key = dict(zip(self.space.keys, values.tolist(), strict=True))
        worst = int(excesses.argmax())
        log_hazard = min(math.log(cumulative_hazard(self.first[worst].target)) + excesses[worst], 10.0)
        return DesignStep(by_key, self.space.cost_of(by_key), -math.expm1(-math.exp(log_hazard)), bool(is_trial))
