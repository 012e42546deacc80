"""Everything that a store holds about the cases of a plan."""

import functools
from collections.abc import Callable, Mapping
from copy import deepcopy
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from dfp.engine.plan import Plan
from dfp.engine.store.changes import options_changed
from dfp.engine.store.store import CURVES, Store
from dfp.engine.store.summary import Summary, thresholds_of
from dfp.errors import InputError
from dfp.methods.estimate import Variable
from dfp.model.spec import suggestion
from dfp.results.case import StoredCase
from dfp.results.known_faults import mended_since
from dfp.results.row import EventRow, LimitRow, QuantileRow, Row, ShareRow

if TYPE_CHECKING:
    import xarray

CURVE_NAMES = tuple(CURVES)


class StoredResults:
    """The only way from a store to a report. Curves are read when first asked for."""

    def __init__(self, store: Store, plan: Plan) -> None:
        self._store, self._summary = store, Summary(store, plan)
        self._plan = self._summary.plan

    @functools.cached_property
    def cases(self) -> Mapping[str, StoredCase]:
        """The load cases by name, in the order of the plan."""
        return MappingProxyType({name: StoredCase(self._plan, name) for name in self._plan.cases})

    @functools.cached_property
    def rows(self) -> list[Row]:
        """The final probabilities, by case, method and threshold."""
        rows = []
        for (case, method), outcome in self._summary.outcomes.items():
            job, final = self._plan.cases[case]["jobs"][method], outcome.get("final")
            saved = 0 if final else self._store.saved_paths(job["family"])
            for index, threshold in enumerate(thresholds_of(self._plan, case)):
                values: dict[str, Any] = dict.fromkeys(CURVES) | {"samples": saved, "status": outcome["state"]}
                values |= {name: column[index] for name, column in (final or {}).items()}
                rows.append(Row(case, method, threshold, approximate=job["approximate"], **values))
        return rows

    def _table(self, kind: Callable[..., Any], name: str) -> list[Any]:
        outcomes = self._summary.outcomes.items()
        return [kind(*job, **deepcopy(row)) for job, outcome in outcomes for row in outcome.get(name, ())]

    @functools.cached_property
    def limits(self) -> list[LimitRow]:
        """Each way to fail, by case, method and threshold. Empty if one response is watched at one place."""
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
        """Each weighted load case's part in the annual probability."""
        return self._table(ShareRow, "shares")

    @property
    def states(self) -> dict[tuple[str, str], str]:
        """Done, failed, damaged or unfinished, by case and method. One with no thresholds has no rows to tell."""
        return {job: outcome["state"] for job, outcome in self._summary.outcomes.items()}

    def _messages(self, pick: Callable[[str, str, dict[str, Any]], list[str]]) -> list[str]:
        """`pick` takes a case, a method and their outcome."""
        cases: dict[tuple[str, str], list[str]] = {}
        for (case, method), outcome in self._summary.outcomes.items():
            for text in pick(case, method, outcome):
                cases.setdefault((method, text), []).append(case)
        messages = []
        for (method, text), names in cases.items():
            where = names[0] + (f" and {len(names) - 1} more" if len(names) > 1 else "")
            messages.append(f"{method}{f' on {where}' if len(self._plan.cases) > 1 else ''}: {text}")
        return messages

    def _mishaps(self, case: str, method: str, outcome: dict[str, Any]) -> list[str]:
        if "message" in outcome:
            return [f"failed: {outcome['message']}"]
        if not (later := (job := self._summary.jobs[case, method]).get("later")):
            return []
        ending = self._store.outcome(later["key"])
        state = f"failed: {ending['message']}" if "message" in ending else f"is {ending['state']}"
        return [f"This is an earlier result. A later run ({options_changed(job, later) or 'another dfp'}) {state}."]

    @property
    def warnings(self) -> list[str]:
        """Why any analysis failed, and what to beware of in the others."""
        own = self._messages(lambda _case, _method, outcome: outcome.get("warnings", []))
        files = [f"{text}; repeat the run's command to compute what it held." for text in self._store.damaged_files()]
        return self._messages(self._mishaps) + files + own

    @property
    def notes(self) -> list[str]:
        """What the methods chose and assumed."""
        mended = self._messages(lambda case, method, outcome: mended_since(self._plan.problem(case), method, outcome))
        return mended + self._messages(lambda _case, _method, outcome: outcome.get("notes", []))

    @property
    def is_damaged(self) -> bool:
        return "damaged" in self.states.values() or bool(self._store.damaged_files())

    @functools.cached_property
    def dataset(self) -> "xarray.Dataset":
        """Every curve, over (case, method_name, threshold, time), with swept values as coordinates of `case`."""
        summary = self._summary
        variables = summary.curves() | summary.finals()
        return _as_dataset(variables, summary.coordinates(), summary.attributes())

    def details(self, method: str | None = None, case: str | None = None) -> "xarray.Dataset":
        """One analysis in full: its curves, and its densities, peaks, drift field or design point."""
        return _as_dataset(self.variables(method, case), {}, {})

    def variables(self, method: str | None, case: str | None) -> dict[str, Variable]:
        """The arrays of `details`, without the time that it takes to load xarray."""
        case = _pick("case", case, list(self._plan.cases))
        jobs = self._plan.cases[case]["jobs"]
        method = _pick("method", method, list(jobs))
        if (state := self._summary.outcomes[case, method]["state"]) != "done":
            raise InputError(f"{method} on {case} has no result: it is marked {state}")
        return self._store.read_result(jobs[method]["key"])

    def model(self, case: str) -> dict[str, Any] | None:
        """The modes, load and responses of `case`; None if no finished analysis holds them, as in format 1."""
        for method in self._plan.cases[case]["jobs"]:
            is_done = self._summary.outcomes[case, method]["state"] == "done"
            if is_done and (model := self._store.read_model(self._summary.jobs[case, method]["key"])):
                return deepcopy(model)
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


def _pick(what: str, name: str | None, known: list[str]) -> str:
    if name is None and len(known) == 1:
        return known[0]
    if name is None or name not in known:
        raise InputError(f"{what}: {suggestion(name or '', known)}"[:500])
    return name


def _as_dataset(data: dict[str, Variable], coordinates: dict[str, Variable], attributes: Any) -> "xarray.Dataset":
    import xarray

    def convert(variables: dict[str, Variable]) -> dict[str, Any]:
        return {name: (dims, values, {"long_name": text}) for name, (dims, values, text) in variables.items()}

    return xarray.Dataset(convert(data), convert(coordinates), attributes)
