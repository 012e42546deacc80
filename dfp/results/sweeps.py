"""The results of a sweep, gathered into curves over one swept key."""

from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.errors import InputError
from dfp.model.loads.level import is_level_key
from dfp.model.spec import suggestion
from dfp.results.row import Row
from dfp.results.stored import StoredResults

# Keys that make a load stronger. A `length_scale` or a `reference_height` does not.
_INTENSITY_KEYS = {
    *("intensity", "psd_two_sided", "psd_one_sided", "psd_one_sided_hz", "scale", "std", "significant_height"),
    *("ag", "sds", "sd1", "alpha_max"),
}


class Point(NamedTuple):
    value: float  # of the swept key
    row: Row


Points = list[Point]  # by the swept key's rising value


def swept_keys(result: StoredResults) -> list[str]:
    """The keys that take several numbers as values, with the load's first."""
    entries = [case.coordinates for case in result.cases.values()]
    keys = dict.fromkeys(key for entry in entries for key in entry if key != "seed")
    values = {key: {entry[key] for entry in entries if key in entry} for key in keys}
    usable = [key for key in keys if len(values[key]) > 1 and all(isinstance(v, float) for v in values[key])]
    return sorted(usable, key=lambda key: (not is_level_key(key), not is_intensity(key), "excitation" not in key))


def is_intensity(key: str) -> bool:
    """Whether the dotted `key` measures the load's intensity, so that P over it is a fragility curve."""
    return is_level_key(key) or (key.startswith("excitation.") and not _INTENSITY_KEYS.isdisjoint(key.split(".")))


def curves_over(result: StoredResults, over: str | None) -> tuple[str, list[tuple[str, Points]]]:
    """The key, and a label and points for each method, threshold and value of the other swept keys."""
    keys = swept_keys(result)
    if not keys:
        raise InputError("fragility needs a sweep over a number")
    if over and over not in keys:
        raise InputError(f"over: {suggestion(over, keys)}")
    key = over or keys[0]
    groups: dict[tuple[str, str, float], Points] = {}
    for row in result.rows:
        coordinates = result.cases[row.case].coordinates
        if key in coordinates and row.probability is not None:
            family = row.case.rpartition(" [")[0] if row.case.endswith("]") else ""
            others = [f"{name}={value}" for name, value in coordinates.items() if name != key]
            label = ", ".join(filter(None, [family, *others]))
            groups.setdefault((label, row.method, row.threshold), []).append(Point(float(coordinates[key]), row))
    return key, [(label, sorted(points, key=lambda point: point.value)) for (label, *_), points in groups.items()]


class RecordTables:
    """Each record's results along a curve. They are None unless one suite of records serves all the points."""

    def __init__(self, result: StoredResults) -> None:
        self._result = result
        self._cache: dict[tuple[str, str], tuple[object, dict[str, Array]]] = {}

    def _suite_and_arrays(self, row: Row) -> tuple[object, dict[str, Array]]:
        """The description of the row's suite, and its arrays other than the curves over time."""
        if (row.case, row.method) not in self._cache:
            suite = self._result.cases[row.case].problem["excitation"].get("records")
            variables = self._result.variables(row.method, row.case) if suite else {}
            arrays = {name: variable.values for name, variable in variables.items() if "time" not in variable.dims}
            self._cache[row.case, row.method] = suite, arrays
        return self._cache[row.case, row.method]

    def _arrays_by_point(self, points: Points) -> list[dict[str, Array]]:
        first_suite, _ = self._suite_and_arrays(points[0].row)
        if not first_suite:
            return []
        by_point = []
        for _, row in points:
            suite, arrays = self._suite_and_arrays(row)
            if suite != first_suite or "record_peak" not in arrays:
                return []
            by_point.append(arrays)
        return by_point

    def peaks(self, points: Points) -> Annotated[Array, "record, level"] | None:
        columns = [arrays["record_peak"] for arrays in self._arrays_by_point(points)]
        return np.column_stack(columns) if columns else None

    def failures(self, points: Points) -> Annotated[Array, "record, level"] | None:
        """The share of a record's runs that fail. Where failure was certain without a run, all do."""
        threshold = points[0].row.threshold
        by_point = self._arrays_by_point(points)
        columns = [arrays["record_failure"][arrays["threshold"] == threshold][0] for arrays in by_point]
        return np.nan_to_num(np.column_stack(columns), nan=1.0) if columns else None
