"""The random variables that lie furthest from their medians when the structure fails."""

from typing import NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.errors import DfpError
from dfp.report.cells import TextTable
from dfp.report.method_names import literature_name
from dfp.report.wording import Wording
from dfp.results.stored import StoredResults


class Shift(NamedTuple):
    """`size` is the mean of the random variable `key` given failure, in standard normal space."""

    key: str
    median: float
    given_failure: float
    size: float
    error: float


class Shifts(NamedTuple):
    threshold: float
    largest_first: list[Shift]


def shifts_in(arrays: dict[str, Array], preferred: float | None) -> Shifts | None:
    """At the `preferred` threshold, or else at the highest one that had enough failures to estimate them."""
    if "law_shift" not in arrays:
        return None
    known = np.flatnonzero(np.isfinite(arrays["law_shift"]).any(axis=1))
    if not len(known):
        return None
    index = next((index for index in known if arrays["threshold"][index] == preferred), known[-1])
    columns = (arrays[name][index].tolist() for name in ("law_given_failure", "law_shift", "law_shift_error"))
    shifts = map(Shift, map(str, arrays["law"]), arrays["law_median"].tolist(), *columns)
    return Shifts(float(arrays["threshold"][index]), sorted(shifts, key=lambda shift: -abs(shift.size)))


def _cells(shift: Shift) -> list[str]:
    return [shift.key, f"{shift.median:.4g}", f"{shift.given_failure:.4g}", f"{shift.size:+.2f} ± {shift.error:.2f}"]


def shift_tables(result: StoredResults, case: str, most: int) -> list[TextTable]:
    """From the first method that has them."""
    problem = result.cases[case].problem
    if not _has_distribution(problem):  # which spares reading the arrays
        return []
    for method in result.cases[case].options:
        if result.states[case, method] != "done":
            continue
        try:
            arrays = result.arrays(method, case)
        except DfpError as error:  # damaged arrays must not hide the final values, which are intact
            return [TextTable("The parameters that shift most cannot be shown", ["reason"], [[str(error)]])]
        shifts = shifts_in(arrays, Wording(problem, {}).main_threshold)
        if shifts:
            used = literature_name(result.method_used(case, method, shifts.threshold))
            title = f"The parameters that shift most given failure at threshold {shifts.threshold:g}, by {used}"
            headings = ["parameter", "median", "mean given failure", "shift, in standard deviations"]
            return [TextTable(title, headings, [_cells(shift) for shift in shifts.largest_first[:most]])]
    return []


def _has_distribution(data: object) -> bool:
    if isinstance(data, dict):
        return "law" in data or any(map(_has_distribution, data.values()))
    return isinstance(data, list) and any(map(_has_distribution, data))
