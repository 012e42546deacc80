"""The store: its plan, finished results and checkpoints. docs/store.md describes the format.

Only the client writes, and all that it reads back has a checksum.
"""

import contextlib
import functools
import importlib.metadata
import json
import math
import platform
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from dfp._version import BUILD
from dfp.arrays import Array
from dfp.engine.plan import Plan
from dfp.engine.store import checkpoints
from dfp.engine.store.changes import changes_between
from dfp.engine.store.checkpoints import Checkpoints, paths_held
from dfp.engine.store.legacy import attributes_of, read_group
from dfp.engine.store.location import PARTIAL, Location, storage_errors
from dfp.engine.store.packs import MAGIC, SUFFIX, Archive, Damaged, Metadata, Packed, decoded, encoded
from dfp.errors import InputError, RunError
from dfp.methods.estimate import Estimate, Variable
from dfp.model.problem import digest

FORMAT_VERSION = 3  # of docs/store.md; a change of layout needs a new number and a fixture
CURVES = {
    "probability": "probability of having passed the threshold by this time",
    "std_error": "standard error of the probability; NaN for a deterministic method",
    "lower": "lower end of the 95 % interval",
    "upper": "upper end of the 95 % interval",
}
RESULTS = "results"
PRIMARY_FOLDERS = ("plan", RESULTS, checkpoints.FOLDER)  # all else is a view of these, for other programs
_PLANS = ("plan", "plan/spare")
_ROOT_ATTRIBUTES = {"dfp_format", "complete", "title", "problem", "seed", "versions", "coordinates"}
_RECOMPUTE = "repeat the run's command, which computes just that part again"
_DAMAGED = {"state": "damaged", "warnings": [f"Its stored result is damaged; {_RECOMPUTE}."]}
# An estimate's lists of JSON rows.
TABLES = ("limits", "events", "quantiles", "shares", "sensitivities", "quantile_sensitivities")


class DamagedResult(RunError):
    """A result's arrays are not as they were written."""


@functools.cache
def versions() -> dict[str, str]:
    libraries = {name: importlib.metadata.version(name) for name in ("numpy", "scipy", "numba", "dask", "zarr")}
    return {"dfp": BUILD, "python": platform.python_version(), **libraries}


def group_file(attributes: Mapping[str, object], contents: Mapping[str, Metadata] | None = None) -> bytes:
    """The zarr.json of a group. With the zarr.json of its `contents`, by path, readers need open no other."""
    group: Metadata = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    if contents is not None:
        paths = sorted(contents, key=lambda path: (path.count("/"), path))  # zarr expects siblings side by side
        metadata = {path: contents[path] for path in paths}
        group["consolidated_metadata"] = {"kind": "inline", "must_understand": False, "metadata": metadata}
    return json.dumps(group).encode()


def _checked_plan(location: Location, group: str) -> dict[str, Any] | None:
    if not (stored := attributes_of(location, group)):  # an earlier format made the group first, and empty
        return None
    if not {"cases", "parts"} <= stored.keys():
        raise Damaged
    if stored.keys() != {"cases", "parts"} and stored.get("checksum") != digest([stored["cases"], stored["parts"]]):
        raise Damaged
    return stored


def _format_of(location: Location) -> int | None:
    """The root says, and so does what else is there if the root is damaged."""
    with contextlib.suppress(Damaged):
        if isinstance(version := (attributes_of(location, "") or {}).get("dfp_format"), int):
            return version
    for group in _PLANS:
        with contextlib.suppress(Damaged):
            if stored := _checked_plan(location, group):
                return stored.get("dfp_format", 1 + any("times" in case for case in stored["cases"].values()))
    for folder in (RESULTS, checkpoints.FOLDER):
        packs = [f"{folder}/{name}" for name in location.listing(folder) if name.endswith(SUFFIX)]
        if any(location.read(pack, 0, len(MAGIC)) == MAGIC for pack in packs):
            return FORMAT_VERSION
    # A purge may have spared some files of the view.
    has_folders = {*PRIMARY_FOLDERS, *CURVES} <= set(location.folders()) and "spare" in location.folders("plan")
    return FORMAT_VERSION if has_folders else None


def holds_nothing(location: Location) -> bool:
    """Whether it is empty, or a store whose folders alone have outlasted the purge of a scratch disk."""
    if location.is_empty():
        return True
    return "plan" in location.folders() and all(key.endswith(PARTIAL) for key in location.files())


class Store:
    def __init__(self, location: Location, version: int) -> None:
        self.location, self.version = location, version
        self._plan: Plan | None = None
        self._plan_is_sound = False  # both copies of it
        self._overruled: dict[str, Metadata] = {}  # what this run knows better than the store
        self.changes: list[str] = []  # what a run into it computes again or replaces, and why
        self.damaged_on_reading = 0  # results that seemed sound until they were read

    @classmethod
    def open(cls, location: Location) -> "Store":
        if holds_nothing(location):
            raise InputError(f"{location.name}: there is no store here")
        if (version := _format_of(location)) is None:
            raise InputError(f"{location.name} exists but is not a dfp store, and was left alone; name another")
        if version > FORMAT_VERSION:
            raise InputError(f"{location.name} has format {version}, from a newer dfp than this one; upgrade dfp")
        return cls(location, version)

    @classmethod
    def prepare(cls, location: Location, plan: Plan, overwrite: bool) -> "Store":
        """Open or create the store, and add `plan` to what it holds."""
        is_new = holds_nothing(location)
        store = cls(location, 0) if is_new else cls.open(location)
        if overwrite or is_new:
            store.mark_incomplete(keep_attributes=False)
            # Results go first: a plan without them claims nothing, and they would be reused without a plan.
            for name in sorted(location.listing().keys() - {"zarr.json"}, key=lambda name: name != RESULTS):
                location.remove(name)
        try:
            stored = store.plan()
        except RunError:
            stored = Plan()
            store.changes.append(
                f"The plan in {location.name} was damaged, and now lists only this run's cases. Results of other "
                "cases come back with the commands that made them."
            )
        extended = stored.extended(plan, location.name, store.is_done)
        store.changes += changes_between(stored, plan, store.outcome, store.saved_paths)
        store.changes += [f"{text}; what it held is computed again." for text in store.damaged_files()]
        if extended != stored or store.version < FORMAT_VERSION or not store._plan_is_sound:
            store.mark_incomplete()
            store._write_plan(extended)
        store._plan = extended
        return store

    def added_attributes(self) -> Metadata:
        """Those of the root that a user has set."""
        try:
            attributes = attributes_of(self.location, "") or {}
        except Damaged:
            return {}
        return {name: value for name, value in attributes.items() if name not in _ROOT_ATTRIBUTES}

    def mark_incomplete(self, keep_attributes: bool = True) -> None:
        """Before anything new is written, so that an older dfp refuses the store instead of misreading it."""
        self.version = FORMAT_VERSION
        added = self.added_attributes() if keep_attributes else {}
        self.location.write("zarr.json", [group_file(added | {"dfp_format": FORMAT_VERSION, "complete": False})])

    def _write_plan(self, plan: Plan) -> None:
        checks = {"checksum": digest([plan.cases, plan.parts]), "dfp_format": FORMAT_VERSION}
        data = group_file(plan.as_json() | checks)
        for group in _PLANS:
            self.location.write(f"{group}/zarr.json", [data])
        self.location.put({f"{folder}/zarr.json": group_file({}) for folder in (RESULTS, checkpoints.FOLDER)})

    def plan(self) -> Plan:
        if self._plan is None:
            self._plan = self._read_plan()
        return self._plan

    def _read_plan(self) -> Plan:
        is_damaged = False
        for group in _PLANS:
            try:
                if stored := _checked_plan(self.location, group):
                    first, spare = (self.location.read(f"{copy}/zarr.json") for copy in _PLANS)
                    self._plan_is_sound = first == spare
                    return Plan(stored["cases"], stored["parts"])
            except Damaged:
                is_damaged = True
        if is_damaged or self.location.listing(RESULTS).keys() - {"zarr.json"}:
            raise RunError(f"the plan in {self.location.name} is damaged; repeat the run's command, which mends it")
        return Plan()

    @functools.cached_property
    def results(self) -> Archive:
        return Archive(self.location, RESULTS)

    @functools.cached_property
    def checkpoints(self) -> Checkpoints:
        return Checkpoints(self.location)

    @functools.cached_property
    def _legacy(self) -> dict[str, Metadata | None]:
        """The results of earlier formats, with their outcomes once these have been read."""
        return dict.fromkeys(self.location.folders(RESULTS))

    def damaged_files(self) -> list[str]:
        return [f"{self.location.name}/{RESULTS}/{name} is damaged" for name in sorted(self.results.unreadable)]

    def outcome(self, key: str) -> Metadata:
        """A job's `state` (done, failed, damaged or unfinished), its final values and its messages."""
        if outcome := self._overruled.get(key) or self.results.about(key):
            return outcome
        if key in self._legacy and self._legacy[key] is None:
            try:
                self._legacy[key] = {"state": "unfinished"} | (attributes_of(self.location, f"{RESULTS}/{key}") or {})
            except Damaged:
                self._legacy[key] = _DAMAGED
        return _DAMAGED if key in self.results.cut else self._legacy.get(key) or {"state": "unfinished"}

    def is_done(self, key: str) -> bool:
        return self.outcome(key)["state"] == "done"

    def group_of(self, key: str) -> str | None:
        """The zarr group of a result in an earlier format."""
        return f"{RESULTS}/{key}" if key in self._legacy and not self.results.about(key) else None

    def is_reusable(self, key: str) -> bool:
        """Whether a finished result is there, intact, and depends on nothing that could have changed unseen."""
        if (outcome := self.outcome(key))["state"] != "done":
            return False
        try:
            self._read(key)
        except Damaged:
            self.results.drop(key)
            self.damaged_on_reading += 1
            return False
        return not outcome.get("is_replayed")

    @functools.cached_property
    def _saved_paths(self) -> dict[str, int]:
        legacy = {}
        for family in self.location.folders(checkpoints.FOLDER):
            names = self.location.folders(f"{checkpoints.FOLDER}/{family}")
            legacy[family] = paths_held([name for name in names if name.count("-") == 3])
        return legacy | self.checkpoints.saved_paths()

    def saved_paths(self, family: str) -> int:
        """How many paths a job's checkpoints hold."""
        return self._saved_paths.get(family, 0)

    def write_failure(self, key: str, message: str, in_input: bool) -> None:
        outcome = {"state": "failed", "message": message, "in_input": in_input}
        if self.is_done(key):
            self._overruled[key] = outcome
        else:
            self.results.put(key, outcome, encoded({}))

    def add_results(self, entries: Iterable[Packed]) -> None:
        """Those that were written in another process."""
        for entry in entries:
            if entry.about["state"] == "done":
                self.results.add(entry)
            else:
                self.write_failure(entry.name, entry.about["message"], entry.about["in_input"])

    def write_result(
        self, key: str, time: Array, thresholds: Array, estimate: Estimate, is_replayed: bool = False
    ) -> None:
        variables = {
            "time": Variable(("time",), time, "time"),
            "threshold": Variable(("threshold",), thresholds, "threshold"),
            **{name: Variable(("threshold", "time"), getattr(estimate, name), text) for name, text in CURVES.items()},
            **estimate.details,
        }
        final: dict[str, object] = {
            name: [None if math.isnan(x) else x for x in getattr(estimate, name)[:, -1].tolist()] for name in CURVES
        }
        final |= {"samples": estimate.samples.tolist(), "status": estimate.status}
        outcome = {"state": "done", "final": final, "warnings": estimate.warnings, "notes": estimate.notes}
        outcome |= {name: rows for name in TABLES if (rows := getattr(estimate, name))}
        # As a later reader will see it.
        outcome = json.loads(json.dumps(outcome)) | {"versions": versions(), "is_replayed": is_replayed}
        labels = {name: [variable.dims, variable.description] for name, variable in variables.items()}
        arrays = {name: _plain_array(variable.values) for name, variable in variables.items()}
        self.results.put(key, outcome, encoded(arrays, {"labels": labels, "model": estimate.model}))

    def _read(self, key: str) -> tuple[dict[str, Variable], dict[str, Any] | None]:
        if group := self.group_of(key):
            return read_group(self.location, group, self.outcome(key)), self.outcome(key).get("model")
        arrays, notes = decoded(self.results.read(key))
        variables = {}
        for name, (dims, description) in sorted(notes["labels"].items()):
            values = arrays[name].astype(np.dtypes.StringDType()) if arrays[name].dtype.kind == "U" else arrays[name]
            variables[name] = Variable(tuple(dims), values, description)
        return variables, notes["model"]

    def _read_or_explain(self, key: str) -> tuple[dict[str, Variable], dict[str, Any] | None]:
        try:
            with storage_errors(self.location.name):
                return self._read(key)
        except Damaged:
            raise DamagedResult(f"a result in {self.location.name} is damaged; {_RECOMPUTE}") from None

    def read_result(self, key: str) -> dict[str, Variable]:
        return self._read_or_explain(key)[0]

    def read_model(self, key: str) -> dict[str, Any] | None:
        return self._read_or_explain(key)[1]

    def find_damage(self) -> None:
        """Read every finished result, so that the outcomes show which are damaged."""
        for key in (*self.results.names(), *self._legacy):
            try:
                if self.is_done(key):
                    self._read(key)
            except Damaged:
                self._overruled[key] = _DAMAGED

    @property
    def unsaved_bytes(self) -> int:
        return self.results.unsaved_bytes + self.checkpoints.archive.unsaved_bytes

    def save(self) -> None:
        self.location.confirm_lock()
        self.checkpoints.archive.save()
        self.results.save()

    def tidy(self, families: set[str]) -> None:
        """Drop the checkpoints of all but these families of jobs, since no run can ask for them again.

        Finished jobs keep only those that more samples could reuse.
        """
        jobs = [job for case in self.plan().cases.values() for job in case["jobs"].values()]
        self.checkpoints.drop_all_but(families)
        self.checkpoints.drop_spent(job["family"] for job in jobs if self.is_done(job["key"]))
        self.checkpoints.archive.tidy()
        self.results.tidy()
        for family in set(self.location.folders(checkpoints.FOLDER)) - families:
            self.location.remove(f"{checkpoints.FOLDER}/{family}")
        self.__dict__.pop("_saved_paths", None)


def _plain_array(values: object) -> Array:
    array = np.asarray(values)
    return np.array(array.tolist(), dtype=str) if array.dtype.kind in "OT" else array
