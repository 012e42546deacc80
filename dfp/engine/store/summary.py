"""All of a plan's curves on common axes: the dataset at the root of a store."""

import functools
import json
import math
from typing import Any, NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.engine.plan import Plan
from dfp.engine.store.store import CURVES, Store, versions
from dfp.methods.estimate import Variable
from dfp.model.units import response_unit

# Not "method": xarray's sel() has an argument of that name, and would silently select nothing.
CURVE_DIMS = ("case", "method_name", "threshold", "time")
_SHARED_TIMES = 1001  # of the common grid, where the cases have different ones
ANALYSES = "analyses"  # the group that shows each in full
MOST_IN_FULL = 100  # each is some thirty files, so a larger sweep has only the root


class StoredGrid(NamedTuple):
    """Curves are stored after every `stride` of the duration's equal `intervals`, and at its end."""

    duration: float
    intervals: int
    stride: int

    @property
    def times(self) -> Array:
        steps = np.append(np.arange(0, self.intervals, self.stride), self.intervals)
        return steps * self.duration / self.intervals


def stored_grid(entry: dict[str, Any]) -> StoredGrid:
    """The grid of one of a plan's cases, in any format."""
    duration = entry["problem"]["duration"]
    if "times" in entry:
        return StoredGrid(duration, entry["times"]["intervals"], entry["times"]["stride"])
    # Format 1 stores every dt, shortened to divide the duration. Rounding alone must not add an interval.
    return StoredGrid(duration, math.ceil(duration / entry["problem"]["dt"] * (1 - 1e-9)), 1)


def labels_of(variable: Variable, unit: str | None) -> dict[str, str]:
    """The attributes of an array."""
    return {"long_name": variable.description} | ({"units": unit} if unit else {})


def thresholds_of(plan: Plan, case: str) -> list[float]:
    return plan.problem(case)["failure"].get("thresholds", [])


def units_of(plan: Plan, case: str) -> dict[str, str]:
    """Those of `time` and `threshold` that the case implies, spelt as netCDF's conventions have them."""
    problem = plan.problem(case)
    length_unit = plan.cases[case].get("length_unit") or problem.get("length_unit")
    failure = problem["failure"]
    time = "s" if length_unit else None
    threshold = response_unit(failure, problem["structure"]["kind"], length_unit)
    units = {
        "time": "year" if "states" in problem else time,
        "threshold": "1" if "limits" in failure else threshold,  # a factor on the limits
    }
    return {axis: unit.replace("²", "2") for axis, unit in units.items() if unit}


def axes_of(plan: Plan) -> tuple[Array, Array]:
    """Every case's thresholds, and their time grid; an even one over the longest if the grids differ."""
    thresholds = np.unique([value for case in plan.cases for value in thresholds_of(plan, case)])
    first, *others = {stored_grid(entry) for entry in plan.cases.values()}
    # Format 1 takes cases with different dt to have different grids, and its stores must read as they were written.
    steps = {entry["problem"]["dt"] for entry in plan.cases.values() if "times" not in entry}
    if len(steps) <= 1 and all(np.array_equal(grid.times, first.times) for grid in others):
        return thresholds, first.times
    return thresholds, np.linspace(0, max(grid.duration for grid in (first, *others)), _SHARED_TIMES)


class Summary:
    def __init__(self, store: Store, plan: Plan) -> None:
        self.store, self.plan = store, plan.in_view(store.is_done)
        self.cases, self.methods = list(plan.cases), plan.methods
        self.thresholds, self.time = axes_of(plan)
        self.jobs = {
            (case, method): job for case, entry in self.plan.cases.items() for method, job in entry["jobs"].items()
        }
        self.outcomes = {place: store.outcome(job["key"]) for place, job in self.jobs.items()}

    @functools.cached_property
    def groups(self) -> dict[tuple[str, str], str]:
        """Where other programs find each finished analysis in full; empty if nowhere."""
        is_shown = sum(len(entry["jobs"]) for entry in self.store.plan().cases.values()) <= MOST_IN_FULL
        return {
            place: self.store.group_of(job["key"]) or (f"{ANALYSES}/{job['key']}" if is_shown else "")
            for place, job in self.jobs.items()
            if self.outcomes[place]["state"] == "done"
        }

    def coordinates(self) -> dict[str, Variable]:
        entries = list(self.plan.cases.values())
        approximate = {name: job["approximate"] for entry in entries for name, job in entry["jobs"].items()}
        variables = {
            "case": Variable(("case",), self.cases, "load case"),
            "method_name": Variable(("method_name",), self.methods, "method"),
            "threshold": Variable(("threshold",), self.thresholds, "threshold"),
            "time": Variable(("time",), self.time, "time"),
            "seed": Variable(("case",), [str(entry["problem"].get("seed", 0)) for entry in entries], "seed"),
            "approximate": Variable(("method_name",), [approximate[name] for name in self.methods], "is approximate"),
        }
        for key in dict.fromkeys(key for entry in entries for key in entry["coordinates"]):
            values = [entry["coordinates"].get(key) for entry in entries]
            if any(isinstance(value, str) for value in values):
                values = ["" if value is None else str(value) for value in values]
            else:
                values = [np.nan if value is None else value for value in values]
            variables.setdefault(key, Variable(("case",), values, f"swept value of {key}"))
        return variables

    def units(self) -> dict[str, str]:
        """Those of the axes on which all cases agree."""
        first, *others = (units_of(self.plan, case) for case in self.cases)
        return {axis: unit for axis, unit in first.items() if all(other.get(axis) == unit for other in others)}

    def finals(self) -> dict[str, Variable]:
        shape, dims = (len(self.cases), len(self.methods), len(self.thresholds)), CURVE_DIMS[:3]
        probability, error = np.full((2, *shape), np.nan)
        samples, status = np.zeros(shape, np.int64), np.full(shape, "", dtype="U16")
        groups = np.full(shape[:2], "", dtype="U32")
        for row, case in enumerate(self.cases):
            levels = np.searchsorted(self.thresholds, thresholds_of(self.plan, case))
            for method in self.plan.cases[case]["jobs"]:
                outcome, at = self.outcomes[case, method], (row, self.methods.index(method), levels)
                status[at] = outcome["state"]
                if final := outcome.get("final"):
                    probability[at], error[at] = final["probability"], np.array(final["std_error"], dtype=float)
                    samples[at], status[at] = final["samples"], final["status"]
                    groups[at[:2]] = self.groups[case, method]
        return {
            "final_probability": Variable(dims, probability, "probability at the case's final time"),
            "final_std_error": Variable(dims, error, "its standard error"),
            "samples": Variable(dims, samples, "simulations spent, pilots included"),
            "status": Variable(dims, status, "status of the estimate"),
            "group": Variable(dims[:2], groups, "group of the store that holds this analysis in full"),
        }

    def curves(self, cases: slice = slice(None)) -> dict[str, Variable]:
        chosen = self.cases[cases]
        values = np.full((len(CURVES), len(chosen), len(self.methods), len(self.thresholds), len(self.time)), np.nan)
        for row, case in enumerate(chosen):
            levels = np.searchsorted(self.thresholds, thresholds_of(self.plan, case))
            for method, job in self.plan.cases[case]["jobs"].items():
                if self.outcomes[case, method]["state"] == "done" and len(levels):
                    variables = self.store.read_result(job["key"])
                    for array, name in zip(values, CURVES, strict=True):
                        # Not the case's grid: an analysis from an earlier release may have been stored on another.
                        curves = self._on_shared_times(variables["time"].values, variables[name].values)
                        array[row, self.methods.index(method), levels] = curves
        return {name: Variable(CURVE_DIMS, array, CURVES[name]) for name, array in zip(CURVES, values, strict=True)}

    def _on_shared_times(self, time: Array, curves: Array) -> Array:
        if np.array_equal(time, self.time):
            return curves
        return np.array([np.interp(self.time * (1 - 1e-12), time, curve, right=np.nan) for curve in curves])

    def attributes(self) -> dict[str, object]:
        first = self.cases[0]
        problem = self.plan.problem(first)
        is_complete = len(self.groups) == len(self.jobs) and not any("later" in job for job in self.jobs.values())
        return {
            "dfp_format": self.store.version,
            "title": self.plan.cases[first]["title"],
            "problem": json.dumps(problem),
            "seed": str(problem.get("seed", 0)),
            "versions": json.dumps(versions()),
            "complete": is_complete,
        }
