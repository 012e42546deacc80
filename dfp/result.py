"""The answer to a run."""

import functools
import json
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from dfp.engine.pending import saved_paths
from dfp.engine.plan import Plan
from dfp.engine.store import CURVES, Checkpoints, Store
from dfp.engine.summary import Summary, thresholds_of
from dfp.errors import InputError
from dfp.methods.estimate import Variable
from dfp.model.spec import suggestion

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

    from dfp.report.fragility import Fragility


class Row(NamedTuple):
    """One method's answer for one threshold, at the final time. None stands for a value that does not exist."""

    case: str
    method: str
    threshold: float
    probability: float | None
    std_error: float | None
    samples: int
    status: str
    lower: float | None
    upper: float | None
    approximate: bool


class Result:
    """Made by `dfp.solve` and `dfp.open`. Curves are read from the store when first asked for."""

    def __init__(self, store: Store, plan: Plan) -> None:
        self._store, self._plan, self._summary = store, plan, Summary(store, plan)

    @functools.cached_property
    def rows(self) -> list[Row]:
        """The final probabilities, by case, method and threshold."""
        rows = []
        for (case, method), outcome in self._summary.outcomes.items():
            job, final = self._plan.cases[case]["jobs"][method], outcome.get("final")
            saved = 0 if final else saved_paths(Checkpoints(self._store, job["family"]).names())
            for index, threshold in enumerate(thresholds_of(self._plan, case)):
                values: dict[str, Any] = dict.fromkeys(CURVES) | {"samples": saved, "status": outcome["state"]}
                values |= {name: column[index] for name, column in (final or {}).items()}
                rows.append(Row(case, method, threshold, approximate=job["approximate"], **values))
        return rows

    def _messages(self, pick: Callable[[dict[str, Any]], list[str]]) -> list[str]:
        cases: dict[tuple[str, str], list[str]] = {}
        for (case, method), outcome in self._summary.outcomes.items():
            for text in pick(outcome):
                cases.setdefault((method, text), []).append(case)
        messages = []
        for (method, text), names in cases.items():
            where = names[0] + (f" and {len(names) - 1} more" if len(names) > 1 else "")
            messages.append(f"{method}{f' on {where}' if len(self._plan.cases) > 1 else ''}: {text}")
        return messages

    @property
    def warnings(self) -> list[str]:
        """Why any analysis failed, and what to beware of in the others."""
        failures = self._messages(lambda outcome: [f"failed: {outcome['message']}"] if "message" in outcome else [])
        return failures + self._messages(lambda outcome: outcome.get("warnings", []))

    @property
    def notes(self) -> list[str]:
        """What the methods chose and assumed."""
        return self._messages(lambda outcome: outcome.get("notes", []))

    @functools.cached_property
    def dataset(self) -> "xarray.Dataset":
        """Every curve, over (case, method_name, threshold, time), with swept values as coordinates of `case`."""
        summary = self._summary
        variables = {name: summary.curves(name) for name in CURVES} | summary.finals()
        return _as_dataset(variables, summary.coordinates(), summary.attributes())

    def details(self, method: str | None = None, case: str | None = None) -> "xarray.Dataset":
        """One analysis in full: its curves, and its densities, peaks, drift field or design point."""
        return _as_dataset(self._variables(method, case), {}, {})

    def _variables(self, method: str | None, case: str | None) -> dict[str, Variable]:
        case = _pick("case", case, list(self._plan.cases))
        jobs = self._plan.cases[case]["jobs"]
        method = _pick("method", method, list(jobs))
        if (state := self._summary.outcomes[case, method]["state"]) != "done":
            raise InputError(f"{method} on {case} has no result: it is marked {state}")
        return self._store.read_result(jobs[method]["key"])

    def plot(self, kind: str = "probability", *, method: str | None = None, case: str | None = None) -> "Figure":
        """One of probability, threshold, sweep, hazard, deviation, density, drift, design-point and hysteresis."""
        from dfp.report.plots import draw

        return draw(self, kind, method, case)

    def fragility(self, over: str | None = None, hazard: "str | os.PathLike[str] | Any" = None) -> "list[Fragility]":
        """Fragility curves over the swept key `over`: one for each method, threshold and other swept value.

        `hazard` is a two-column file or array: values of that key, and the annual rates of exceeding them.
        """
        from dfp.report.fragility import fragility_curves

        return fragility_curves(self, over, hazard)

    def report(self, path: str | os.PathLike[str], hazard: "str | os.PathLike[str] | Any" = None) -> None:
        """Write one self-contained HTML page."""
        from dfp.report.page import write_report

        write_report(self, path, hazard)

    def to_csv(self, path: str | os.PathLike[str], *, curves: bool = False) -> None:
        """Write the final probabilities, or with `curves` those at every time."""
        from dfp.report.spreadsheet import write_csv

        write_csv(self, path, curves)

    def to_json(self) -> str:
        """What `dfp run --json` prints."""
        rows = [row._asdict() for row in self.rows]
        return json.dumps({"results": rows, "warnings": self.warnings, "notes": self.notes}, allow_nan=False)

    def __repr__(self) -> str:
        from dfp.report.table import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from dfp.report.page import notebook_view

        return notebook_view(self)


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
