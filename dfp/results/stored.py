"""Everything that a store holds about the cases of a plan."""

import functools
from collections.abc import Callable, Mapping
from copy import deepcopy
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, TypeVar

from dfp.arrays import Array
from dfp.engine.plan import Plan
from dfp.engine.store.changes import options_changed
from dfp.engine.store.location import storage_errors
from dfp.engine.store.store import CURVES, Store
from dfp.engine.store.summary import Summary, labels_of, thresholds_of, units_of
from dfp.errors import DfpError, InputError
from dfp.methods.estimate import Variable
from dfp.model.spec import suggestion
from dfp.results.auto_choice import AUTO, methods_from_notes
from dfp.results.case import StoredCase
from dfp.results.known_faults import first_release_faults
from dfp.results.overview import ModelOverview, as_overview
from dfp.results.row import EventRow, LimitRow, QuantileRow, QuantileSensitivityRow, Row, SensitivityRow, ShareRow

if TYPE_CHECKING:
    import xarray

CURVE_NAMES = tuple(CURVES)
_TableRow = TypeVar("_TableRow")


class StoredResults:
    """The only way from a store to a report. Curves are read when first asked for."""

    def __init__(self, store: Store, plan: Plan) -> None:
        self._store = store
        self._whole_plan = plan
        self._summary = Summary(store, plan)
        self._plan = self._summary.plan
        self._auto_choices: dict[str, dict[float, str]] = {}

    @functools.cached_property
    def cases(self) -> Mapping[str, StoredCase]:
        """The load cases by name, in the order of the plan."""
        return MappingProxyType({name: StoredCase(self._plan, name) for name in self._plan.cases})

    @functools.cached_property
    def rows(self) -> list[Row]:
        """The final probabilities, by case, method and threshold."""
        rows = []
        for (case, method), outcome in self._summary.outcomes.items():
            job = self._plan.cases[case]["jobs"][method]
            final = outcome.get("final")
            saved = 0 if final else self._store.saved_paths(job["family"])
            for index, threshold in enumerate(thresholds_of(self._plan, case)):
                values: dict[str, Any] = dict.fromkeys(CURVES) | {"samples": saved, "status": outcome["state"]}
                values |= {name: column[index] for name, column in (final or {}).items()}
                rows.append(Row(case, method, threshold, approximate=job["approximate"], **values))
        return rows

    def _table(self, row_type: Callable[..., _TableRow], name: str) -> list[_TableRow]:
        rows = []
        for (case, method), outcome in self._summary.outcomes.items():
            rows += [row_type(case, method, **deepcopy(fields)) for fields in outcome.get(name, ())]
        return rows

    @functools.cached_property
    def limits(self) -> list[LimitRow]:
        """Each failure mode, by case, method and threshold. Empty if one response is checked at one place."""
        return self._table(LimitRow, "limits")

    @functools.cached_property
    def events(self) -> list[EventRow]:
        """The annual rates, by case, method and threshold. Empty unless the load has `events_per_year`."""
        return self._table(EventRow, "events")

    @functools.cached_property
    def quantiles(self) -> list[QuantileRow]:
        """The thresholds that were found for `failure.probabilities` and `failure.return_periods`."""
        return self._table(QuantileRow, "quantiles")

    @functools.cached_property
    def shares(self) -> list[ShareRow]:
        """Each weighted load case's share of the annual probability."""
        return self._table(ShareRow, "shares")

    @functools.cached_property
    def sensitivities(self) -> list[SensitivityRow]:
        """By case, method and threshold, the largest first."""
        return self._table(SensitivityRow, "sensitivities")

    @functools.cached_property
    def quantile_sensitivities(self) -> list[QuantileSensitivityRow]:
        """Those of the design values."""
        return self._table(QuantileSensitivityRow, "quantile_sensitivities")

    @property
    def states(self) -> dict[tuple[str, str], str]:
        """Done, failed, damaged or unfinished, by case and method. An analysis without thresholds has no rows."""
        return {job: outcome["state"] for job, outcome in self._summary.outcomes.items()}

    def _collect_messages(self, messages_of: Callable[[str, str], list[str]]) -> list[str]:
        """The messages of every case and method, with those that several cases share given once."""
        cases_by_message: dict[tuple[str, str], list[str]] = {}
        for case, method in self._summary.outcomes:
            for text in messages_of(case, method):
                cases_by_message.setdefault((method, text), []).append(case)
        messages = []
        for (method, text), cases in cases_by_message.items():
            source = method
            if len(self._plan.cases) > 1:
                source += f" on {cases[0]}"
            if len(cases) > 1:
                source += f" and {len(cases) - 1} more"
            messages.append(f"{source}: {text}")
        return messages

    def _run_failures(self, case: str, method: str) -> list[str]:
        """Why the analysis failed, or that a later run of it did not finish."""
        outcome = self._summary.outcomes[case, method]
        if "message" in outcome:
            return [f"failed: {outcome['message']}"]
        job = self._summary.jobs[case, method]
        later = job.get("later")
        if not later:
            return []
        ending = self._store.outcome(later["key"])
        state = f"failed: {ending['message']}" if "message" in ending else f"is {ending['state']}"
        return [f"This is an earlier result. A later run ({options_changed(job, later) or 'another dfp'}) {state}."]

    def _stored_warnings(self, case: str, method: str) -> list[str]:
        return self._summary.outcomes[case, method].get("warnings", [])

    def _stored_notes(self, case: str, method: str) -> list[str]:
        return self._summary.outcomes[case, method].get("notes", [])

    def _known_faults(self, case: str, method: str) -> list[str]:
        outcome = self._summary.outcomes[case, method]
        is_from_later_format = outcome.keys() & {"model", "is_replayed"}
        if outcome["state"] != "done" or is_from_later_format:
            return []
        return first_release_faults(self._plan.problem(case), method, self._stored_warnings(case, method))

    @property
    def warnings(self) -> list[str]:
        """Why any analysis failed, and the warnings of the others."""
        damage = [f"{text}; repeat the run's command to compute what it held." for text in self._store.damaged_files()]
        return self._collect_messages(self._run_failures) + damage + self._collect_messages(self._stored_warnings)

    @property
    def notes(self) -> list[str]:
        """What the methods chose and assumed."""
        return self._collect_messages(self._known_faults) + self._collect_messages(self._stored_notes)

    @property
    def is_damaged(self) -> bool:
        jobs = (job for case in self._whole_plan.cases.values() for job in case["jobs"].values())
        states = {*self.states.values(), *(self._store.outcome(job["key"])["state"] for job in jobs)}
        return "damaged" in states or bool(self._store.damaged_files())

    def verified(self) -> "StoredResults":
        """The same, after reading every result once, so that each damaged one has that status."""
        with storage_errors(self._store.location.name):
            self._store.find_damage()
        return StoredResults(self._store, self._whole_plan)

    @functools.cached_property
    def dataset(self) -> "xarray.Dataset":
        """Every curve, over (case, method_name, threshold, time), with swept values as coordinates of `case`."""
        summary = self._summary
        variables = summary.curves() | summary.finals()
        attributes = summary.attributes()
        attributes["complete"] = 1 if attributes["complete"] else 0  # netCDF has no boolean attributes
        return _as_dataset(variables, summary.coordinates(), attributes, summary.units())

    def details(self, method: str | None = None, case: str | None = None) -> "xarray.Dataset":
        """One analysis in full: its curves, and its densities, peaks, drift field or design point."""
        case = _resolve_name("case", case, list(self._plan.cases))
        return _as_dataset(self.variables(method, case), {}, {}, units_of(self._plan, case))

    def variables(self, method: str | None, case: str | None) -> dict[str, Variable]:
        """The arrays of `details`, without the time that it takes to load xarray."""
        case = _resolve_name("case", case, list(self._plan.cases))
        jobs = self._plan.cases[case]["jobs"]
        method = _resolve_name("method", method, list(jobs))
        state = self._summary.outcomes[case, method]["state"]
        if state != "done":
            raise InputError(f"{method} on {case} has no result: it is marked {state}")
        return self._store.read_result(jobs[method]["key"])

    def arrays(self, method: str, case: str) -> dict[str, Array]:
        """The values of `variables`, by name."""
        return {name: variable.values for name, variable in self.variables(method, case).items()}

    def method_used(self, case: str, method: str, threshold: float | None) -> str:
        """The method that computed a result: `method`, or the one that `auto` chose if the store says which."""
        if method != AUTO or threshold is None:
            return method
        if case not in self._auto_choices:
            self._auto_choices[case] = self._read_auto_choices(case)
        return self._auto_choices[case].get(threshold) or method

    def _read_auto_choices(self, case: str) -> dict[float, str]:
        try:
            arrays = self.arrays(AUTO, case)
        except DfpError:  # unfinished, or damaged, which must not hide the final values
            arrays = {}
        choices: dict[float, str] = {}
        for thresholds, methods in (("threshold", "method_used"), ("design_value", "design_value_method")):
            if methods in arrays:
                choices.update(zip(arrays[thresholds].tolist(), map(str, arrays[methods]), strict=True))
        return choices or methods_from_notes(self._stored_notes(case, AUTO), thresholds_of(self._plan, case))

    def model(self, case: str) -> ModelOverview | None:
        """The modes, load and responses of `case`; None if no finished analysis holds them, as in format 1."""
        for method in self._plan.cases[case]["jobs"]:
            if self._summary.outcomes[case, method]["state"] == "done":
                model = self._store.read_model(self._summary.jobs[case, method]["key"])
                if model:
                    return as_overview(deepcopy(model))
        return None

    @property
    def provenance(self) -> list[dict[str, str]]:
        """The versions of dfp, Python and the libraries: each set that computed an analysis, once."""
        distinct: list[dict[str, str]] = []
        for outcome in self._summary.outcomes.values():
            if "versions" in outcome and outcome["versions"] not in distinct:
                distinct.append(dict(outcome["versions"]))
        return distinct

    @property
    def all_refused(self) -> bool:
        """Whether every analysis failed for a fault in its input."""
        return all(outcome.get("in_input") for outcome in self._summary.outcomes.values())


def _resolve_name(what: str, name: str | None, known: list[str]) -> str:
    """`name` if it is known, or the only one that there is."""
    if name is None and len(known) == 1:
        return known[0]
    if name is None or name not in known:
        raise InputError(f"{what}: {suggestion(name or '', known)}"[:500])
    return name


def _as_dataset(
    data: dict[str, Variable], coordinates: dict[str, Variable], attributes: Mapping[str, object], units: dict[str, str]
) -> "xarray.Dataset":
    import xarray

    def convert(variables: dict[str, Variable]) -> dict[str, object]:
        return {
            name: (array.dims, array.values, labels_of(array, units.get(name))) for name, array in variables.items()
        }

    return xarray.Dataset(convert(data), convert(coordinates), attributes)
