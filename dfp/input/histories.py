"""Response histories from another program, placed on the case's time grid.

They come as (path, time) in npy or zarr, as a table with a column for each run, or as a recorder's file for each run.
"""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array, Times
from dfp.errors import InputError
from dfp.input.context import Link, TomlTable, factor_to_case
from dfp.input.file_names import is_pattern, matching_files, natural_sort_key
from dfp.input.heading_words import check_words, unknown_words
from dfp.input.headings import Heading, quantity_words
from dfp.input.matrices.formats.binary_arrays import read_npy
from dfp.input.notes import inform, listed, listening, warn
from dfp.input.records.formats.channel import TIME_WORDS
from dfp.input.tables.cells import STATISTIC
from dfp.input.tables.table import EmptyTable, Table, read_numbers
from dfp.model.problem import interval_count
from dfp.model.structures.histories import MAX_HISTORY_VALUES, TIME_TOLERANCE, first_kept

if TYPE_CHECKING:
    import zarr

_MOST_RUN_FILES = 100_000  # which bounds the time that a pattern can take to read
_RISING_SHARE_OF_TIMES = 0.9  # a first column that rises this often holds times, even if they start again
_RESPONSES = ("displacement", "velocity", "acceleration")
# What a heading may say of a history: which response it is, where, and of which run.
_RESPONSE_WORDS = (
    r"resp\w*|output|drifts?|ratio|inter ?store?y|idr|def[lo]\w*|rot\w*|angle|offset|motion|surge|sway|heave|roll|"
    r"pitch|yaw|force|moment|shear|bending|axial|torque|tension|stress|strain|rel\w*|abs\w*|total|lat\w*|hor\w*|"
    r"vert\w*|[ur][xyz]|roof|top|base|tip|root|store?y|floor|level|node|element|ele|dof|deck|pier|tower|blade|line|mooring|"
    r"fairlead|runs?|paths?|seeds?|samples?|sim\w*|reali[sz]ation|case|record|gm|history|series|no|unnamed"
)
_MOVING_SHARE = 0.3  # of the runs' mean magnitude; runs that begin with more are not at rest


class _Runs(NamedTuple):
    """The runs in one file."""

    path: Path
    times: Times | None
    values: Annotated[Array, "time, run"]

    @classmethod
    def failed(cls, path: Path) -> "_Runs":
        """One run that stopped before its first value."""
        return cls(path, None, np.empty((0, 1)))

    @property
    def run_count(self) -> int:
        return self.values.shape[1]


def read_histories(names: object, link: Link) -> TomlTable:
    """The keys of a `histories` structure that its `file` or `files` give."""
    if not isinstance(names, str) or link.key.endswith("files") or is_pattern(names, link.folder):
        paths = _run_files(names, link.folder)
        source = f"{len(paths):,} files, {paths[0]} to {paths[-1].name}"
        return _place_on_grid(_read_run_files(paths, link), link, source)
    path = link.folder / names
    if "column" in link.table:
        raise InputError("column: picks the response in each of several files; in one file, every column is a run")
    if path.suffix.lower() == ".npy":
        return _array_keys(path, read_npy(path), None)
    if _is_folder(path):
        return _array_keys(path, *_open_zarr(path))
    table = _without_torn_line(read_numbers(path, gaps="any"))
    return _place_on_grid([_runs_in_columns(table, link)], link, str(path))


def _check_size(source: Path | str, shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or math.prod(shape) > MAX_HISTORY_VALUES:
        size = "×".join(map(str, shape))
        raise InputError(f"{source}: is {size}; it must be paths × times, with at most {MAX_HISTORY_VALUES:,} values")


# Arrays in npy and zarr


def _array_keys(path: Path, values: "Annotated[Array | zarr.Array, 'path, time']", times: Times | None) -> TomlTable:
    """The array is loaded only once its size has been checked."""
    _check_size(path, values.shape)
    inform(f"{path}: {values.shape[0]:,} runs of {values.shape[1]:,} values.")
    return {"values": np.array(values[...], dtype=float), "times": None if times is None else times.tolist()}


def _is_folder(path: Path) -> bool:
    try:
        return path.is_dir()
    except (OSError, ValueError):
        return False


def _open_zarr(path: Path) -> "tuple[Array | zarr.Array, Times | None]":
    """The responses as (path, time), and the times if a group holds them."""
    import zarr

    try:
        node = zarr.open(path, mode="r")
    except (ValueError, OSError):
        raise InputError(
            f"{path}: is a folder but not a zarr array or group; for its files, write '{path.name}/*'"
        ) from None
    times = None
    if isinstance(node, zarr.Group):
        arrays = dict(node.arrays())
        if "time" in arrays:
            times = np.asarray(arrays["time"][...], dtype=float)
        tables = {name: array for name, array in arrays.items() if array.ndim == 2}
        if "response" not in tables and len(tables) != 1:
            raise InputError(f"{path}: needs one two-dimensional array, or one named 'response'")
        node = tables["response"] if "response" in tables else next(iter(tables.values()))
    # The attribute is where xarray names the axes in version 2 of the format.
    axes = getattr(node.metadata, "dimension_names", None) or node.attrs.get("_ARRAY_DIMENSIONS")
    is_time_first = isinstance(axes, list | tuple) and len(axes) > 0 and axes[0] == "time"
    if is_time_first and node.size <= MAX_HISTORY_VALUES:
        return np.asarray(node[...]).T, times
    return node, times


# A file for each run


def _run_files(names: object, folder: Path) -> list[Path]:
    """The files in the order of their numbers, which must be that of the loads."""
    if isinstance(names, str):
        names = [names]
    if not isinstance(names, list) or not names or not all(isinstance(name, str) for name in names):
        raise InputError('give a pattern such as "runs/*.out", or a list of files')
    paths: list[Path] = []
    for name in names:
        matches = sorted(matching_files(name, folder), key=natural_sort_key)
        _check_no_run_is_missing(matches)
        paths += matches
    if not 2 <= len(set(paths)) == len(paths) <= _MOST_RUN_FILES:
        raise InputError(f"must name 2 to {_MOST_RUN_FILES:,} files, each once, and names {len(paths):,}")
    return paths


def _check_no_run_is_missing(paths: list[Path]) -> None:
    """A run that crashed may have left no file, and P would be too low without it."""
    split_names = [natural_sort_key(path) for path in paths]
    varying = [parts for parts in zip(*split_names, strict=False) if len(set(parts)) > 1]
    if varying and all(isinstance(part, str) for part in varying[-1]):  # as in run1.out and run1.log
        varying = [parts for parts in varying if isinstance(parts[0], int)]
        if len(varying) == 1 and len(set(varying[0])) < len(paths):
            raise InputError(f"matches several files for one run, such as {listed(paths[:2])}; narrow the pattern")
    if len(varying) != 1 or not all(isinstance(part, int) for part in varying[0]):
        return
    numbers = sorted(varying[0])
    # Numbers with a mean spacing of two or more are seeds or levels, and not a count.
    are_consecutive = numbers[-1] - numbers[0] < 2 * len(numbers) - 2
    if are_consecutive and (missing := set(range(numbers[0], numbers[-1])) - set(numbers)):
        raise InputError(
            f"has no file for run {listed(sorted(missing))}. If it failed, add an empty file, since P would be too low "
            "without it; if there is no such run, list the files by name"
        )


def _read_run_files(paths: list[Path], link: Link) -> list[_Runs]:
    files = []
    value_count = 0
    converted_units: set[str] = set()
    first_warnings: list[str] = []
    for path in paths:
        warnings: list[str] = []
        with listening(lambda _: None, warnings.append):
            try:
                table = read_numbers(path, gaps="any")
            except EmptyTable:
                files.append(_Runs.failed(path))
                continue
            files.append(_single_run(table, link, converted_units))
        first_warnings = first_warnings or warnings
        value_count += len(table.values)
        if value_count > MAX_HISTORY_VALUES:
            raise InputError(f"hold over {MAX_HISTORY_VALUES:,} values; record less often")
    if len(converted_units) > 1:
        raise InputError("the files are in different units; give length_unit, or convert them")
    for text in first_warnings:  # the files are alike, so one stands for all
        warn(text)
    return files


def _single_run(table: Table, link: Link, converted_units: set[str]) -> _Runs:
    """The run in a recorder's file, whose first column holds the times unless they were left out."""
    path = table.path
    columns = table.data_columns()
    table = _without_torn_line(table)
    wanted = link.table.get("column")
    if len(table.values) == 1 and str(wanted).isdecimal() and int(str(wanted)) > len(columns):
        return _Runs.failed(path)  # it was cut short in its first line

    first = table.values[:, columns[0]]
    has_times = table.headings[columns[0]].quantity == "time" or (len(columns) > 1 and _could_be_times(first))
    response = _response_column(table, columns[1:] if has_times else columns, wanted)
    if not has_times and len(columns) > 1 and np.mean(np.diff(first) > 0) > _RISING_SHARE_OF_TIMES:
        raise InputError(f"{path}: its times start again; reset the time after gravity, and only then add the recorder")
    times = _seconds(table, columns[0]) if has_times else None
    _check_response_words(path, [table.headings[response]])
    with np.errstate(over="ignore"):  # a run that diverged
        return _Runs(path, times, table.values[:, [response]] * _unit_factor(table, response, link, converted_units))


def _seconds(table: Table, column: int) -> Times:
    heading = table.heading_with_unit(column, "time")
    times = table.values[:, column] * heading.seconds(table.path)
    check_words(table.path, heading, "times", quantity_words("time", "index"), TIME_WORDS)
    return times


def _check_response_words(path: Path, headings: list[Heading]) -> None:
    """A heading of one word, such as "TwrBsMyt", is only the response's name. The first unclear one stands for all."""
    known = (quantity_words(*_RESPONSES), _RESPONSE_WORDS)
    # Thousands of columns may differ only in their numbers.
    for heading in {re.sub(r"\d+", "", heading.text): heading for heading in headings}.values():
        is_one_word = len(re.findall(r"[^\W\d_]+", heading.name)) == 1 == len(unknown_words(heading))
        if not is_one_word and unknown_words(heading, *known):
            check_words(path, heading, "values of the response", *known)
            return


def _response_column(table: Table, responses: list[int], wanted: object) -> int:
    if wanted is None:
        if len(responses) == 1:
            return responses[0]
    elif (column := table.column_named(wanted, "column")) in responses:
        return column
    choices = listed(table.label(column) for column in responses)
    raise InputError(f"{table.path}: choose the response with the key column, counting any times too: {choices}")


def _without_torn_line(table: Table) -> Table:
    """A crash may cut the last line within its time, so that 0.57 becomes 0.5."""
    values = table.values
    has_only_a_time = len(values) > 1 and values.shape[1] > 1 and np.isnan(values[-1, 1:]).all()
    if has_only_a_time and not values[-1, 0] > values[-2, 0]:
        return table._replace(values=values[:-1])
    return table


def _could_be_times(column: Annotated[Array, "row"]) -> bool:
    return bool(
        (column[0] >= 0 or len(column) > 2)
        and np.all(np.diff(column) >= 0)
        and (len(column) == 1 or column[-1] > column[0])
    )


def _unit_factor(table: Table, column: int, link: Link, converted_units: set[str]) -> float:
    """The factor to the case's units. The unit after conversion, which all runs must share, is added to the set."""
    heading = table.heading_with_unit(column, *_RESPONSES)
    factor = factor_to_case(table.path, heading, link.length_unit)
    if heading.unit:
        converted_units.add(f"{heading.unit.size / factor:.6g} {heading.unit.dimension}")
    return factor


# A column for each run


def _runs_in_columns(table: Table, link: Link) -> _Runs:
    path = table.path
    time_column, *columns = table.data_columns()
    times = table.values[:, time_column]
    if not columns or not np.all(np.diff(times) > 0) or table.headings[time_column].quantity not in (None, "time"):
        raise InputError(f"{path}: the first column must be ascending times, and each further column one path")
    _check_size(path, (len(columns), len(times)))

    headings = [table.headings[column] for column in columns]
    for heading in headings:
        if STATISTIC.fullmatch(heading.name) or heading.quantity == "time":
            raise InputError(f"{path}: '{heading.text}' is not a run, but every column after the first counts as one")
    quantities = set(_RESPONSES).intersection(heading.quantity for heading in headings)
    if len(quantities) > 1:
        raise InputError(f"{path}: holds {' and '.join(sorted(quantities))}; give one response of many runs")

    # Thousands of columns may share a unit, so each unit is converted once.
    stated_units = [(heading.unit, heading.unknown) for heading in headings]
    column_of_unit = dict(zip(stated_units, columns, strict=True))
    converted_units: set[str] = set()
    factors = {unit: _unit_factor(table, column, link, converted_units) for unit, column in column_of_unit.items()}
    if len(converted_units) > 1:
        raise InputError(f"{path}: its columns are in different units; give length_unit, or convert them")
    values = table.values[:, columns[0] :]
    with np.errstate(over="ignore"):  # a run that diverged
        values *= [factors[unit] for unit in stated_units]
    _check_response_words(path, headings)
    return _Runs(path, _seconds(table, time_column), values)


# The case's time grid


class _Span(NamedTuple):
    """The part of the runs that the case asks for."""

    duration: float
    intervals: int
    discard: float

    @property
    def step(self) -> float:
        return self.duration / self.intervals

    def times(self, begin: float, intervals: int) -> Times:
        return begin + np.arange(intervals + 1) * self.duration / self.intervals


def _place_on_grid(files: list[_Runs], link: Link, source: str) -> TomlTable:
    """Every run at intervals of `dt`, on the runs' clock. A run is NaN from where it stops.

    The runs are kept whole, and the structure takes the case's span from them, so that a sweep can change that span.
    """
    run_count = sum(file.run_count for file in files)
    span = _case_span(link, run_count, source)
    step = span.step
    files = _with_times(files, span)
    started = [(file.path, file.times) for file in files if file.times is not None and len(file.times)]
    if not started:
        raise InputError(f"{source}: no run has any values")
    _check_steps(started, step)
    grid = _common_times(started, span, run_count, source)

    values = np.full((run_count, len(grid)), np.nan)
    is_stationary = link.case.get("start") == "stationary"
    first_run = 0
    for file in files:
        _fill_runs(values[first_run : first_run + file.run_count], file, grid, is_stationary or grid[0] != 0)
        first_run += file.run_count

    _, file_times = started[0]
    first = first_kept(grid, span.discard, step)
    kept = values[:, first : first + span.intervals + 1]
    if kept.shape[1] > span.intervals:  # the structure refuses runs that are too short
        inform(f"{source}: {_what_is_kept(files, kept, grid, first, file_times[0])}")
        if grid[first] != grid[0] or grid[0] != 0:
            _warn_if_moving(source, kept, grid[first], is_expected=is_stationary or span.discard > 0)
    is_the_grid = len(file_times) == len(grid) and np.allclose(file_times, grid, rtol=0, atol=TIME_TOLERANCE * step)
    return {"values": values, "times": (file_times if is_the_grid else grid).tolist()}


def _what_is_kept(
    files: list[_Runs], kept: Annotated[Array, "run, time"], grid: Times, first: int, first_time: float
) -> str:
    run_count, count = kept.shape
    step = grid[1] - grid[0]
    note = f"{run_count:,} runs of {count:,} values, every {step:g} s."
    if grid[0] != 0 or count < len(grid):
        note += (
            f" They span t = {grid[0]:g} to {grid[-1]:g}, and {grid[first]:g} to {grid[first + count - 1]:g} is used."
        )
    if first_time > grid[first] + TIME_TOLERANCE * step:
        note += " They start at t = dt, and t = 0 was added."
    failed = np.flatnonzero(~np.isfinite(kept).all(axis=1))
    if len(failed):
        names = [files[run].path.name if len(files) > 1 else run + 1 for run in failed]
        note += f" These stop early or hold NaN, and count as failures: {listed(names)}."
    return note


def _warn_if_moving(source: str, kept: Annotated[Array, "run, time"], origin: float, is_expected: bool) -> None:
    whole = np.abs(kept[np.isfinite(kept).all(axis=1)])
    if not is_expected and whole.size and whole[:, 0].mean() > _MOVING_SHARE * whole.mean():
        warn(
            f"{source}: the runs are already in motion at their t = {origin:g}, but the case starts at rest, which "
            'ge-gdee and moment rely on. Add start = "stationary" at the top of the case.'
        )


def _case_span(link: Link, run_count: int, source: str) -> _Span:
    duration = link.case.get("duration")
    dt = link.case.get("dt")
    if not (isinstance(duration, int | float) and isinstance(dt, int | float) and 0 < dt <= duration < 1e300):
        raise InputError("needs duration and dt, the spacing of the histories, at the top of the case")
    discard = link.table.get("discard", 0.0)
    if isinstance(discard, bool) or not isinstance(discard, int | float) or not 0 <= discard < 1e300:
        raise InputError(f"discard: must be a time from 0 up, not {discard!r:.40}")
    intervals = interval_count(duration, dt)
    _check_size(source, (run_count, intervals + 1))
    return _Span(duration, intervals, discard)


def _with_times(files: list[_Runs], span: _Span) -> list[_Runs]:
    """Give times to files that have none. The longest run shows whether they start at t = 0 or at t = dt."""
    untimed = [file for file in files if file.times is None]
    longest = max((len(file.values) for file in untimed), default=0)
    if not longest:
        return files
    if len(untimed) < len(files):
        # Among files with times, one without them can only be a run that was cut short in its first line.
        suspect = next(file for file in untimed if len(file.values))
        if len(suspect.values) > 1:
            raise InputError(f"{suspect.path}: has no ascending times in its first column, unlike other files")
        return [file._replace(values=file.values[:0]) if file.times is None else file for file in files]
    intervals = span.intervals + math.ceil(min(span.discard / span.step, MAX_HISTORY_VALUES) - TIME_TOLERANCE)
    if longest not in (intervals, intervals + 1):
        raise InputError(
            f"the longest run has {longest:,} values and no times, but the case has {intervals:,} steps. If they are "
            f"{span.step:g} apart, make structure.discard and duration add up to {(longest - 1) * span.step:.9g}, or "
            f"to {longest * span.step:.9g} if the first is at t = dt"
        )
    times = span.times(0.0, intervals)[intervals + 1 - longest :]
    return [file._replace(times=times[: len(file.values)]) for file in files]


def _check_steps(started: list[tuple[Path, Times]], step: float) -> None:
    """A solver may take smaller steps where it must. Its largest step is the case's."""
    largest_steps = []
    for path, times in started:
        if not np.isfinite(times).all() or np.any(np.diff(times) < 0):
            raise InputError(f"{path}: its first column must be ascending times")
        first_step = times[0] if times[0] < (1 + 2 * TIME_TOLERANCE) * step and len(times) == 1 else 0.0
        largest_steps.append(np.diff(times).max(initial=first_step))
    largest = max(largest_steps)
    if largest and abs(largest - step) > 2 * TIME_TOLERANCE * step:
        path, _ = started[largest_steps.index(largest)]
        raise InputError(
            f"{path}: has steps of up to {largest:g}, but the case's are {step:g}; set dt = {largest:.6g}, and a "
            "duration that it divides"
        )


def _common_times(started: list[tuple[Path, Times]], span: _Span, run_count: int, source: str) -> Times:
    """Times `dt` apart, from the latest start to the end of the longest run."""
    step = span.step
    tolerance = TIME_TOLERANCE * step
    first_step = step + 2 * tolerance  # a recorder may write nothing until the first step has been taken
    path, latest = max(((path, times[0]) for path, times in started), key=lambda start: start[1])
    earliest = min(times[0] for _, times in started)
    end = max(times[-1] for _, times in started)
    if latest > max(earliest + 2 * tolerance, span.discard + first_step):
        raise InputError(
            f"{path}: starts at t = {latest:g}, and another run at {earliest:g}; mend that file, or set "
            f"structure.discard = {latest:.9g} to use all from there"
        )
    begin = 0.0 if -tolerance <= latest <= first_step else latest
    wanted_from = span.discard or end - span.duration
    if begin > first_step and begin - first_step <= wanted_from < begin - tolerance:
        begin -= step

    steps = min((end - begin) / step, MAX_HISTORY_VALUES)
    intervals = math.floor(steps + TIME_TOLERANCE)
    # Smaller steps may make a run end up to a step late, which is no part of the analysis.
    if begin == 0 and intervals == span.intervals + 1 and not span.discard:
        intervals = span.intervals
    if intervals < 1:
        raise InputError(f"{source}: no run has more than one value")
    _check_size(source, (run_count, intervals + 1))
    return span.times(begin, intervals)


def _fill_runs(target: Annotated[Array, "run, time"], file: _Runs, grid: Times, is_moving: bool) -> None:
    """Copy the file's values if its times are the grid's, and interpolate them otherwise."""
    if file.times is None or not len(file.times):
        return
    step = grid[1] - grid[0]
    positions = (file.times - grid[0]) / step
    nearest = np.rint(positions).astype(int)
    if np.abs(positions - nearest).max() <= TIME_TOLERANCE and np.all(np.diff(nearest) == 1):
        is_inside = (nearest >= 0) & (nearest < len(grid))
        target[:, nearest[is_inside]] = file.values[is_inside].T
    else:
        is_covered = grid <= file.times[-1] + TIME_TOLERANCE * step
        for run, values in zip(target, file.values.T, strict=True):
            run[:] = np.where(is_covered, np.interp(grid, file.times, values), np.nan)
    if positions[0] > TIME_TOLERANCE:  # the recorder did not write the first time
        target[:, 0] = file.values[0] if is_moving else 0.0
