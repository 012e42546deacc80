"""Response histories from another program, placed on the case's time grid.

They come as (path, time) in npy or zarr, as a table with a column for each run, or as a recorder's file for each run.
"""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array, Times
from dfp.errors import InputError
from dfp.input.context import Link, TomlTable, factor_to_case
from dfp.input.file_names import is_pattern, matching_files, natural_sort_key
from dfp.input.matrices.formats.binary_arrays import read_npy
from dfp.input.notes import inform, listed, listening, warn
from dfp.input.tables.cells import STATISTIC
from dfp.input.tables.table import EmptyTable, Table, read_numbers
from dfp.model.problem import grid_of, interval_count
from dfp.model.structures.histories import MAX_HISTORY_VALUES

if TYPE_CHECKING:
    import zarr

_MOST_RUN_FILES = 100_000  # which bounds the time that a pattern can take to read
_TIME_TOLERANCE = 0.1  # of a step, by which a printed time may miss the grid through rounding
_RISING_SHARE_OF_TIMES = 0.9  # a first column that rises this often holds times, even if they start again
_RESPONSES = ("displacement", "velocity", "acceleration")
_MATCH_THE_GRID = "set duration and dt to match"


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
    warnings: list[str] = []
    for path in paths:
        with listening(lambda _: None, warnings.append):
            try:
                table = read_numbers(path, gaps="any")
            except EmptyTable:
                files.append(_Runs.failed(path))
                continue
            files.append(_single_run(table, link, converted_units))
        value_count += len(table.values)
        if value_count > MAX_HISTORY_VALUES:
            raise InputError(f"hold over {MAX_HISTORY_VALUES:,} values; record less often")
    if len(converted_units) > 1:
        raise InputError("the files are in different units; give length_unit, or convert them")
    if warnings:
        warn(warnings[0])  # the files are alike, so one stands for all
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
    times = first * table.heading_with_unit(columns[0], "time").seconds(path) if has_times else None
    with np.errstate(over="ignore"):  # a run that diverged
        return _Runs(path, times, table.values[:, [response]] * _unit_factor(table, response, link, converted_units))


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
    return bool(column[0] >= 0 and np.all(np.diff(column) >= 0) and (len(column) == 1 or column[-1] > column[0]))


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
    return _Runs(path, times * table.heading_with_unit(time_column, "time").seconds(path), values)


# The case's time grid


def _place_on_grid(files: list[_Runs], link: Link, source: str) -> TomlTable:
    """Every run at the case's times, from t = 0. A run is NaN from where it stops."""
    run_count = sum(file.run_count for file in files)
    grid = _case_grid(link.case, run_count, source)
    step = grid[1]
    files = _with_times(files, grid)
    started = [(file.path, file.times) for file in files if file.times is not None and len(file.times)]
    if not started:
        raise InputError(f"{source}: no run has any values")
    _check_times(started, grid, may_overshoot=len(files) > 1)

    values = np.full((run_count, len(grid)), np.nan)
    is_stationary = link.case.get("start") == "stationary"
    first_run = 0
    for file in files:
        _fill_runs(values[first_run : first_run + file.run_count], file, grid, is_stationary)
        first_run += file.run_count

    _, file_times = started[0]
    note = f"{source}: {run_count:,} runs of {len(grid):,} values, every {step:g} s."
    if file_times[0] > _TIME_TOLERANCE * step:
        note += " They start at t = dt, and t = 0 was added."
    failed = np.flatnonzero(~np.isfinite(values).all(axis=1))
    if len(failed):
        names = [files[run].path.name if len(files) > 1 else run + 1 for run in failed]
        note += f" These stop early or hold NaN, and count as failures: {listed(names)}."
    inform(note)
    is_the_grid = len(file_times) == len(grid) and np.allclose(file_times, grid, rtol=0, atol=_TIME_TOLERANCE * step)
    return {"values": values, "times": (file_times if is_the_grid else grid).tolist()}


def _case_grid(case: TomlTable, run_count: int, source: str) -> Times:
    duration = case.get("duration")
    dt = case.get("dt")
    if not (isinstance(duration, int | float) and isinstance(dt, int | float) and 0 < dt <= duration < 1e300):
        raise InputError("needs duration and dt, the spacing of the histories, at the top of the case")
    intervals = interval_count(duration, dt)
    _check_size(source, (run_count, intervals + 1))
    return grid_of(duration, intervals)


def _with_times(files: list[_Runs], grid: Times) -> list[_Runs]:
    """Give times to files that have none. The longest run shows whether they start at t = 0 or at t = dt."""
    untimed = [file for file in files if file.times is None]
    longest = max((len(file.values) for file in untimed), default=0)
    if longest and len(untimed) < len(files):
        # Among files with times, one without them can only be a run that was cut short in its first line.
        suspect = next(file for file in untimed if len(file.values))
        if len(suspect.values) > 1:
            raise InputError(f"{suspect.path}: has no ascending times in its first column, unlike other files")
        return [file._replace(values=file.values[:0]) if file.times is None else file for file in files]
    if longest and longest not in (len(grid) - 1, len(grid)):
        raise InputError(f"the longest run has {longest:,} values and no times, but duration / dt is {len(grid) - 1:,}")
    times = grid[len(grid) - longest :]
    return [file._replace(times=times[: len(file.values)]) if file.times is None else file for file in files]


def _check_times(started: list[tuple[Path, Times]], grid: Times, may_overshoot: bool) -> None:
    """A solver may take smaller steps where it must, and so end up to a step late. Its largest step is the case's."""
    step = grid[1]
    largest_step = 0.0
    for path, times in started:
        if not np.isfinite(times).all() or np.any(np.diff(times) < 0):
            raise InputError(f"{path}: its first column must be ascending times")
        steps = np.diff(times, prepend=0.0)
        largest_step = max(largest_step, steps.max())
        if times[0] < -_TIME_TOLERANCE * step or steps.max() > (1 + 2 * _TIME_TOLERANCE) * step:
            starts_elsewhere = steps.argmax() == 0 or times[0] < 0
            fault = f"starts at t = {times[0]:g}" if starts_elsewhere else f"has steps of {steps.max():g}"
            raise InputError(f"{path}: {fault}, but the case has times from 0, every {step:g}; {_MATCH_THE_GRID}")

    path, times = max(started, key=lambda path_and_times: path_and_times[1][-1])
    if largest_step < (1 - 2 * _TIME_TOLERANCE) * step:
        raise InputError(f"{path}: has steps of {largest_step:g}, but the case has dt = {step:g}; {_MATCH_THE_GRID}")
    overshoot = (times[-1] - grid[-1]) / step
    allowed_overshoot = 1 + _TIME_TOLERANCE if may_overshoot else _TIME_TOLERANCE
    if overshoot < -_TIME_TOLERANCE or overshoot > allowed_overshoot:
        raise InputError(
            f"{path}: the longest run ends at t = {times[-1]:g}, and the case at {grid[-1]:g}; {_MATCH_THE_GRID}"
        )


def _fill_runs(target: Annotated[Array, "run, time"], file: _Runs, grid: Times, is_stationary: bool) -> None:
    """Copy the file's values if its times are the grid's, and interpolate them otherwise."""
    if file.times is None or not len(file.times):
        return
    positions = file.times / grid[1]
    nearest = np.rint(positions).astype(int)
    is_on_grid = np.abs(positions - nearest).max() <= _TIME_TOLERANCE and np.all(np.diff(nearest) == 1)
    if nearest[0] in (0, 1) and is_on_grid:
        count = np.count_nonzero(nearest < len(grid))
        target[:, nearest[0] : nearest[0] + count] = file.values[:count].T
    else:
        is_covered = grid <= file.times[-1] + _TIME_TOLERANCE * grid[1]
        for run, values in zip(target, file.values.T, strict=True):
            run[:] = np.where(is_covered, np.interp(grid, file.times, values), np.nan)
    if positions[0] > _TIME_TOLERANCE:  # the recorder did not write t = 0
        target[:, 0] = file.values[0] if is_stationary else 0.0
