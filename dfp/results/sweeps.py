"""The results of a sweep, gathered into curves over one swept key."""

from typing import Any, NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.errors import InputError
from dfp.model.loads.level import is_level_key
from dfp.model.spec import suggestion
from dfp.results.row import Row
from dfp.results.stored import StoredResults

# Keys that make a load stronger. A `length_scale` or a `reference_height` does not.
_STRENGTHS = {"intensity", "psd_two_sided", "psd_one_sided", "psd_one_sided_hz", "scale", "std", "significant_height"}
_STRENGTHS |= {"ag", "sds", "sd1", "alpha_max"}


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
    return is_level_key(key) or (key.startswith("excitation.") and not _STRENGTHS.isdisjoint(key.split(".")))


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
        coordinates: dict[str, Any] = result.cases[row.case].coordinates
        if key in coordinates and row.probability is not None:
            family = row.case.rpartition(" [")[0] if row.case.endswith("]") else ""
            others = [f"{name}={value}" for name, value in coordinates.items() if name != key]
            label = ", ".join(filter(None, [family, *others]))
            groups.setdefault((label, row.method, row.threshold), []).append(Point(coordinates[key], row))
    return key, [(label, sorted(points, key=lambda point: point.value)) for (label, *_), points in groups.items()]


class RecordTables:
    """What each record did along a curve, as (record, point). None unless one suite serves all the points."""

    def __init__(self, result: StoredResults) -> None:
        self._result = result
        self._read: dict[tuple[str, str], tuple[Any, dict[str, Array]]] = {}

    def _of(self, row: Row) -> tuple[Any, dict[str, Array]]:
        if (row.case, row.method) not in self._read:
            suite = self._result.cases[row.case].problem["excitation"].get("records")
            variables = self._result.variables(row.method, row.case) if suite else {}
            own = {name: each.values for name, each in variables.items() if "time" not in each.dims}
            self._read[row.case, row.method] = suite, own
        return self._read[row.case, row.method]

    def _along(self, points: Points) -> list[dict[str, Array]]:
        first_suite, _ = self._of(points[0].row)
        if not first_suite:
            return []
        suites, found = zip(*(self._of(row) for _, row in points), strict=True)
        is_shared = all(suite == first_suite for suite in suites) and all("record_peak" in each for each in found)
        return list(found) if is_shared else []

    def peaks(self, points: Points) -> Array | None:
        found = self._along(points)
        return np.column_stack([each["record_peak"] for each in found]) if found else None

    def failures(self, points: Points) -> Array | None:
        """The share of a record's runs that fail. Where nothing had to be run, all do."""
        threshold = points[0].row.threshold
        columns = [each["record_failure"][each["threshold"] == threshold][0] for each in self._along(points)]
        return np.nan_to_num(np.column_stack(columns), nan=1.0) if columns else None
