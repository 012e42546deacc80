"""The files of a suite of records: names or patterns, alone or in pairs of components."""

import itertools
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dfp.errors import InputError
from dfp.input.context import Link, TomlTable, value_at
from dfp.input.file_names import matching_files, natural_sort_key
from dfp.input.notes import inform, listed, listening, warn
from dfp.input.records.formats.channel import Accelerations
from dfp.input.records.orientation import ORIENTATIONS, unmeant_orientation
from dfp.input.records.record import (
    STATED_TOLERANCE,
    OptionNames,
    check_and_correct,
    checked_step,
    read_channel,
    stated_unit,
)
from dfp.input.unit_names import parse_unit
from dfp.model.loads.records import MOST_RECORDS, MOST_VALUES, Record
from dfp.model.units import UNITS

_USAGE = 'give a file, a pattern such as "records/*.AT2", or a list of them; two components are a pair ["x", "y"] in it'
_OPTIONS = OptionNames("excitation.units", "excitation.dt", "excitation.column", overrule=False)
_MOST_NOTES = 12  # files that get a note each; the rest are summed up, so that a large suite does not fill the screen


class _Component(NamedTuple):
    dt: float
    values: Accelerations
    unit: str | None  # a key of UNITS, if the file states a unit
    orientation: str | None  # one of ORIENTATIONS, unless it is an ordinary channel or the user asked for it


def read_suite(names: object, link: Link) -> TomlTable:
    """The keys of a `records` load that its `files` give. Its `units` and `dt` serve the files that state none."""
    entries = [names] if isinstance(names, str) else names
    if not isinstance(entries, list) or not entries:
        raise InputError(_USAGE)
    groups_by_entry = [_files_by_record(entry, link.folder) for entry in entries]
    groups = [group for entry_groups in groups_by_entry for group in entry_groups]
    if len(groups) > MOST_RECORDS:
        raise InputError(f"names {len(groups):,} records, and the limit is {MOST_RECORDS:,}")
    dt = checked_step(link.table.get("dt"), _OPTIONS)

    notes: list[str] = []
    warnings: list[str] = []
    records: list[Record] = []
    unmeant: dict[str, list[str]] = {orientation: [] for orientation in ORIENTATIONS}
    value_count = 0
    with listening(notes.append, warnings.append):
        for paths in groups:
            record = _read_components(paths, link.table, dt, unmeant)
            records.append(record)
            value_count += record.values.size
            if value_count > MOST_VALUES:
                raise InputError(f"hold over {MOST_VALUES:,} values; use fewer or shorter records")
    if dt and not any(math.isclose(dt, record.dt, rel_tol=STATED_TOLERANCE) for record in records):
        raise InputError(f"every file has a time step of its own, so dt = {dt:g} is not used; the run's dt goes on top")
    _report(notes, warnings)
    _warn_of_orientations(unmeant, records)
    _report_scales(link, records, groups_by_entry)
    return {"records": records}


def _warn_of_orientations(unmeant: dict[str, list[str]], records: list[Record]) -> None:
    """A pattern such as "*.AT2" takes all that was downloaded, of which every third file is vertical."""
    components = records[0].values.shape[1]
    for orientation, names in unmeant.items():
        if not names:
            continue
        column = f'"{orientation}"' if components == 1 else f'[1, "{orientation}"], in the order of the pair'
        warn(
            f"excitation.files: {len(names):,} of {components * len(records):,} channels are {orientation}, but are "
            f"run as horizontal motions at the surface: {listed(names)}. Narrow the pattern or list the files, or "
            f"choose other channels with excitation.column. If they are meant, set that to {column}."
        )


def _report_scales(link: Link, records: list[Record], groups_by_entry: list[list[tuple[Path, ...]]]) -> None:
    """Show which record gets which of a list of factors, since a pattern's order may not be the user's."""
    scale = link.table.get("scale")
    if isinstance(scale, list) and len(scale) == len(records):
        factors = ", ".join(f"{record.name} × {factor}" for record, factor in zip(records, scale, strict=True))
        inform(f"excitation.scale: {factors}.")
    if not any(isinstance(given, list) and any(factor != given[0] for factor in given) for given in _scales(link)):
        return
    for groups in groups_by_entry:
        for (earlier, *_), (later, *_) in itertools.pairwise(groups):
            if natural_sort_key(Path(str(earlier).lower())) > natural_sort_key(Path(str(later).lower())):
                warn(
                    f"excitation.scale: its factors go to the files of a pattern in the order of their characters, "
                    f"which puts {earlier.name} before {later.name}. List the files by name, in the factors' order."
                )
                return


def _scales(link: Link) -> list[object]:
    """The case's `scale`, and those of its sweep and its load cases."""
    key = "excitation.scale"
    swept = value_at(link.case.get("sweep"), key)
    cases = link.case.get("cases")
    of_cases = [value_at(case, key) for case in cases.values()] if isinstance(cases, dict) else []
    return [link.table.get("scale"), *(swept if isinstance(swept, list) else []), *of_cases]


def _report(notes: list[str], warnings: list[str]) -> None:
    """Pass on the first notes, a summary of the rest, and every warning."""
    for text in notes[:_MOST_NOTES]:
        inform(text)
    if rest := notes[_MOST_NOTES:]:
        corrected = sum("offset" in text for text in rest)
        inform(f"And {len(rest):,} more files, of which {corrected:,} lost a baseline offset.")
    for text in warnings:
        warn(text)


def _files_by_record(entry: object, folder: Path) -> list[tuple[Path, ...]]:
    """The files of each record that one entry names. Two patterns are paired in the order of the names."""
    items = entry if isinstance(entry, list) else [entry]
    patterns = [item for item in items if isinstance(item, str)]
    if not 0 < len(patterns) == len(items) <= 2:
        raise InputError(_USAGE)
    matches = [matching_files(pattern, folder) for pattern in patterns]
    if len(matches[0]) != len(matches[-1]):
        counts = " and ".join(f"'{pattern}' {len(paths)}" for pattern, paths in zip(patterns, matches, strict=True))
        raise InputError(f"the components cannot be paired, since their numbers of files differ: {counts}")
    return list(zip(*matches, strict=True))


def _read_components(
    paths: tuple[Path, ...], excitation: TomlTable, dt: float | None, unmeant: dict[str, list[str]]
) -> Record:
    """A record of one or two components, in the unit of the first. The shorter is padded with zeros.

    The name of a file whose channel is not an ordinary one is added to `unmeant`, under its orientation.
    """
    name = " + ".join(path.name for path in paths)
    column = excitation.get("column")
    columns = column if isinstance(column, list) else [column] * len(paths)
    if len(paths) == 1:  # one file may hold both components
        paths *= len(columns)
    if not 0 < len(columns) == len(paths) <= 2:
        raise InputError("column: give one name or number, or a pair of them for two components")
    components = [_read_component(path, column, excitation, dt) for path, column in zip(paths, columns, strict=True)]
    for path, component in zip(paths, components, strict=True):
        if component.orientation:
            unmeant[component.orientation].append(path.name)
    first = components[0]
    last = components[-1]
    if not math.isclose(first.dt, last.dt, rel_tol=1e-5):
        raise InputError(f"{paths[-1]}: has steps of {last.dt:g} s, and {paths[0].name} {first.dt:g} s; resample one")
    if (first.unit is None) != (last.unit is None):
        without_unit = paths[0] if first.unit is None else paths[-1]
        raise InputError(f"{without_unit}: names no unit, unlike its other component; add it to the header")

    acceleration = np.zeros((max(len(first.values), len(last.values)), len(components)))
    for index, (_, values, unit, _) in enumerate(components):
        factor = UNITS[unit] / UNITS[first.unit] if unit and first.unit else 1.0
        acceleration[: len(values), index] = values * factor
    return Record(acceleration=acceleration, dt=first.dt, name=name, units=first.unit)


def _read_component(path: Path, column: object, excitation: TomlTable, default_dt: float | None) -> _Component:
    """A unit that case files have no name for is converted to m/s²."""
    format_name, channel = read_channel(path, column, _OPTIONS, has_units=False, has_dt=default_dt is not None)
    units = excitation.get("units")
    default_unit = parse_unit(units) if isinstance(units, str) and units in UNITS else None
    if channel.heading.unknown and "units" in excitation:
        warn(f"{path} says '{channel.heading.text}', but is read in {units}, as excitation.units asks.")
        file_unit = None
    else:
        file_unit = stated_unit(path, channel, _OPTIONS)
    channel = channel._replace(dt=channel.dt or default_dt)
    dt, values = check_and_correct(path, format_name, channel, file_unit or default_unit, _OPTIONS)
    orientation = unmeant_orientation(path, channel, column)
    if file_unit is None:
        return _Component(dt, values, None, orientation)
    if file_unit.usual_name:
        return _Component(dt, values, file_unit.usual_name, orientation)
    return _Component(dt, values * file_unit.size, "m/s2", orientation)
