"""The files of a suite of records: names or patterns, alone or in pairs of components."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from dfp.arrays import Array
from dfp.errors import InputError
from dfp.input.context import Link
from dfp.input.file_names import matches
from dfp.input.notes import doubt, listening, tell
from dfp.input.records.record import Column, Keys, check_step, finished, read_channel, stated_unit
from dfp.input.unit_names import parse_unit
from dfp.model.loads.records import MOST_RECORDS, MOST_VALUES, Record
from dfp.model.units import UNITS

_FORMS = 'give a file, a pattern such as "records/*.AT2", or a list of them; two components are a pair ["x", "y"] in it'
_KEYS = Keys("excitation.units", "excitation.dt", "excitation.column")
_MOST_TOLD = 12  # files; the rest are summed up


def read_suite(given: Any, link: Link) -> dict[str, Any]:
    """The keys of a `records` load that its `files` give. Its `units` and `dt` serve the files that state none."""
    entries = [given] if isinstance(given, str) else given
    if not isinstance(entries, list) or not entries:
        raise InputError(_FORMS)
    groups = [group for entry in entries for group in _groups(entry, link.folder)]
    if len(groups) > MOST_RECORDS:
        raise InputError(f"names {len(groups):,} records, and the limit is {MOST_RECORDS:,}")
    check_step(dt := link.table.get("dt"), _KEYS)
    notes: list[str] = []
    doubts: list[str] = []
    records: list[Record] = []
    size = 0
    with listening(notes.append, doubts.append):
        for group in groups:
            records.append(_record(group, link.table))
            if (size := size + records[-1].values.size) > MOST_VALUES:
                raise InputError(f"hold over {MOST_VALUES:,} values; use fewer or shorter records")
    if dt and not any(math.isclose(dt, record.dt, rel_tol=1e-3) for record in records):
        raise InputError(f"every file has a time step of its own, so dt = {dt:g} is not used; the run's dt goes on top")
    _pass_on(notes, doubts)
    return {"records": records}


def _pass_on(notes: list[str], doubts: list[str]) -> None:
    for text in notes[:_MOST_TOLD]:
        tell(text)
    if rest := notes[_MOST_TOLD:]:
        shifted = sum("offset" in text for text in rest)
        tell(f"And {len(rest):,} more files, of which {shifted:,} lost a baseline offset.")
    for text in doubts:
        doubt(text)


def _groups(entry: Any, folder: Path) -> list[tuple[Path, ...]]:
    """The files of each record that one entry names. Two patterns are paired in the order of the names."""
    patterns = entry if isinstance(entry, list) else [entry]
    if not 0 < len(patterns) <= 2 or not all(isinstance(each, str) for each in patterns):
        raise InputError(_FORMS)
    found = [matches(pattern, folder) for pattern in patterns]
    if len(found[0]) != len(found[-1]):
        counts = " and ".join(f"'{pattern}' {len(each)}" for pattern, each in zip(patterns, found, strict=True))
        raise InputError(f"the components cannot be paired, since their numbers of files differ: {counts}")
    return list(zip(*found, strict=True))


def _record(paths: tuple[Path, ...], table: dict[str, Any]) -> Record:
    """The shorter of two components ends in zeros."""
    name, column = " + ".join(path.name for path in paths), table.get("column")
    columns = column if isinstance(column, list) else [column] * len(paths)
    paths = paths * len(columns) if len(paths) == 1 else paths
    if not 0 < len(columns) == len(paths) <= 2:
        raise InputError("column: give one name or number, or a pair of them for two components")
    steps, components, units = zip(*map(_component, paths, columns, [table] * len(paths)), strict=True)
    if not math.isclose(steps[0], steps[-1], rel_tol=1e-5):
        raise InputError(f"{paths[-1]}: has steps of {steps[-1]:g} s, and {paths[0].name} {steps[0]:g} s; resample one")
    if (units[0] is None) != (units[-1] is None):
        raise InputError(f"{paths[units.index(None)]}: names no unit, unlike its other component; add it to the header")
    values = np.zeros((max(map(len, components)), len(paths)))
    for into, own, unit in zip(values.T, components, units, strict=True):
        into[: len(own)] = own * (UNITS[unit] / UNITS[units[0]] if unit else 1.0)
    return Record(acceleration=values, dt=steps[0], name=name, units=units[0])


def _component(path: Path, column: Column, table: dict[str, Any]) -> tuple[float, Array, str | None]:
    """The step, the values, and their unit if the file states one. An unusual unit becomes m/s²."""
    source, channel = read_channel(path, column, _KEYS, overruled=False, has_dt=bool(table.get("dt")))
    fallback = parse_unit(table["units"]) if table.get("units") in tuple(UNITS) else None
    if channel.unit.unknown and "units" in table:
        doubt(f"{path} says '{channel.unit.text}', but is read in {table['units']}, as excitation.units asks.")
        stated = None
    else:
        stated = stated_unit(path, channel, _KEYS)
    dt, values = finished(path, source, channel._replace(dt=channel.dt or table.get("dt")), stated or fallback, _KEYS)
    if stated is None:
        return dt, values, None
    usual = stated.usual_name
    return (dt, values, usual) if usual else (dt, values * stated.size, "m/s2")
