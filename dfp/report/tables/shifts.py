"""The uncertain parameters that lie furthest from their usual values when the structure fails."""

from typing import Any, NamedTuple

import numpy as np

from dfp.errors import DfpError
from dfp.report.cells import TextTable
from dfp.results.stored import StoredResults


class Shift(NamedTuple):
    """`size` is the mean rank of the parameter `key` among the failures, in standard normal deviations."""

    key: str
    median: float
    given_failure: float
    size: float
    error: float


def shifts_in(data: dict[str, Any], preferred: float | None) -> tuple[float, list[Shift]] | None:
    """The largest first, at the `preferred` threshold or else the highest one that had enough failures to tell."""
    if "law_shift" not in data or not len(known := np.flatnonzero(np.isfinite(data["law_shift"]).any(axis=1))):
        return None
    index = next((index for index in known if data["threshold"][index] == preferred), known[-1])
    columns = (data[name][index].tolist() for name in ("law_given_failure", "law_shift", "law_shift_error"))
    shifts = map(Shift, map(str, data["law"]), data["law_median"].tolist(), *columns)
    return float(data["threshold"][index]), sorted(shifts, key=lambda shift: -abs(shift.size))


def shift_tables(result: StoredResults, case: str, most: int) -> list[TextTable]:
    """From the first method that has them."""
    problem = result.cases[case].problem
    done = [method for method in result.cases[case].options if result.states[case, method] == "done"]
    for method in done if _holds_a_law(problem) else ():
        try:
            data = {name: each.values for name, each in result.variables(method, case).items()}
        except DfpError as error:  # damaged arrays must not hide the final values, which are intact
            return [("The parameters that move most cannot be shown", ["reason"], [[str(error)]])]
        if found := shifts_in(data, 1.0 if "limits" in problem["failure"] else None):
            threshold, shifts = found
            title = f"The parameters that move most in the failures at {threshold:g}, by {method}"
            headings = ["parameter", "median", "mean in the failures", "shift, in standard deviations"]
            cells = [
                [each.key, f"{each.median:.4g}", f"{each.given_failure:.4g}", f"{each.size:+.2f} ± {each.error:.2f}"]
                for each in shifts[:most]
            ]
            return [(title, headings, cells)]
    return []


def _holds_a_law(data: Any) -> bool:
    """It spares reading the arrays of a case that has none."""
    if isinstance(data, dict):
        return "law" in data or any(map(_holds_a_law, data.values()))
    return isinstance(data, list) and any(map(_holds_a_law, data))
