"""Response histories computed elsewhere: (path, time) in npy or zarr, a table, or a recorder's file for each run."""

from pathlib import Path
from typing import Any

import numpy as np

from dfp.arrays import Array
from dfp.errors import InputError
from dfp.input.context import Link, factor_to_case
from dfp.input.file_names import by_number, is_pattern, matches
from dfp.input.history_grid import Runs, check_size, on_grid
from dfp.input.matrices.formats.binary_arrays import read_npy
from dfp.input.notes import doubt, listed, listening, tell
from dfp.input.tables.cells import STATISTIC
from dfp.input.tables.table import EmptyTable, Table, read_numbers
from dfp.model.structures.histories import MOST_VALUES

_MOST_RUNS = 100_000


def read_histories(given: Any, link: Link) -> dict[str, Any]:
    """The keys of a `histories` structure that its `file` or `files` give."""
    if link.key.endswith("files") or is_pattern(given, link.folder):
        paths = _run_files(given, link.folder)
        return on_grid(_each_run(paths, link), link, f"{len(paths):,} files, {paths[0]} to {paths[-1].name}")
    path = link.folder / given
    if "column" in link.table:
        raise InputError("column: picks the response in each of several files; in one file, every column is a run")
    if path.suffix.lower() == ".npy":
        values, times = read_npy(path), None
    elif _is_folder(path):
        values, times = _from_zarr(path)
    else:
        return on_grid([_from_table(_without_torn_line(read_numbers(path, gaps="any")), link)], link, str(path))
    check_size(path, values.shape)
    tell(f"{path}: {values.shape[0]:,} runs of {values.shape[1]:,} values.")
    return {"values": np.array(values[...], dtype=float), "times": None if times is None else times.tolist()}


def _is_folder(path: Path) -> bool:
    try:
        return path.is_dir()
    except (OSError, ValueError):
        return False


def _run_files(given: Any, folder: Path) -> list[Path]:
    """In the order of their numbers, which must be that of the loads."""
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, list) or not names or not all(isinstance(name, str) for name in names):
        raise InputError('give a pattern such as "runs/*.out", or a list of files')
    paths: list[Path] = []
    for name in names:
        found = sorted(matches(name, folder), key=by_number)
        _check_none_is_missing(found)
        paths += found
    if not 2 <= len(set(paths)) == len(paths) <= _MOST_RUNS:
        raise InputError(f"must name 2 to {_MOST_RUNS:,} files, each once, and names {len(paths):,}")
    return paths


def _check_none_is_missing(paths: list[Path]) -> None:
    """A run that crashed may have left no file, and P would be too low without it."""
    keys = [by_number(path) for path in paths]
    varying = [parts for parts in zip(*keys, strict=False) if len(set(parts)) > 1]
    if varying and all(isinstance(part, str) for part in varying[-1]):
        varying = [parts for parts in varying if isinstance(parts[0], int)]
        if len(varying) == 1 and len(set(varying[0])) < len(paths):
            raise InputError(f"matches several files for one run, such as {listed(paths[:2])}; narrow the pattern")
    if len(varying) != 1 or not all(isinstance(part, int) for part in varying[0]):
        return
    numbers = sorted(varying[0])
    if numbers[-1] - numbers[0] < 2 * len(numbers) - 2 and (gaps := set(range(numbers[0], numbers[-1])) - set(numbers)):
        raise InputError(
            f"has no file for run {listed(sorted(gaps))}. If it failed, add an empty file, since P would be too low "
            "without it; if there is no such run, list the files by name"
        )


def _each_run(paths: list[Path], link: Link) -> list[Runs]:
    runs, size = [], 0
    units: set[str] = set()
    doubts: list[str] = []
    for path in paths:
        with listening(lambda _: None, doubts.append):
            try:
                table = read_numbers(path, gaps="any")
            except EmptyTable:
                runs.append(Runs(path, None, np.empty((0, 1))))
                continue
            runs.append(_one_run(table, link, units))
        if (size := size + len(table.values)) > MOST_VALUES:
            raise InputError(f"hold over {MOST_VALUES:,} values; record less often")
    if len(units) > 1:
        raise InputError("the files are in different units; give length_unit, or convert them")
    for text in doubts[:1]:  # the files are alike
        doubt(text)
    return runs


def _one_run(table: Table, link: Link, units: set[str]) -> Runs:
    """A recorder writes the time first, unless it was not asked to."""
    path, columns, wanted = table.path, table.data_columns(), link.table.get("column")
    table = _without_torn_line(table)
    first = table.values[:, columns[0]]
    has_times = table.headings[columns[0]].quantity == "time" or (len(columns) > 1 and _are_times(first))
    responses = columns[1:] if has_times else columns
    if wanted is not None and len(table.values) == 1 and str(wanted).isdecimal() and int(wanted) > len(columns):
        return Runs(path, None, np.empty((0, 1)))  # it was cut short in its first line
    chosen = responses[0] if wanted is None and len(responses) == 1 else None
    chosen = chosen if wanted is None else table.column_named(wanted, "column")
    if chosen is None or chosen not in responses:
        choices = listed(table.label(index) for index in responses)
        raise InputError(f"{path}: choose the response with the key column, counting any times too: {choices}")
    if not has_times and len(columns) > 1 and np.mean(np.diff(first) > 0) > 0.9:
        raise InputError(f"{path}: its times start again; reset the time after gravity, and only then add the recorder")
    times = first * table.stated(columns[0], "time").seconds(path) if has_times else None
    with np.errstate(over="ignore"):  # a run that blew up
        return Runs(path, times, table.values[:, [chosen]] * _factor(table, chosen, link, units))


def _without_torn_line(table: Table) -> Table:
    """A crash may cut the last line within its time, so that 0.57 becomes 0.5."""
    values = table.values
    is_torn = len(values) > 1 and values.shape[1] > 1 and np.isnan(values[-1, 1:]).all()
    return table._replace(values=values[:-1]) if is_torn and not values[-1, 0] > values[-2, 0] else table


def _are_times(column: Array) -> bool:
    return bool(column[0] >= 0 and np.all(np.diff(column) >= 0) and (len(column) == 1 or column[-1] > column[0]))


def _factor(table: Table, column: int, link: Link, units: set[str]) -> float:
    """That to the case's units. Those that stay as they are, which must then all be the same, are added to `units`."""
    heading = table.stated(column, "displacement", "velocity", "acceleration")
    factor = factor_to_case(table.path, heading, link.length_unit)
    if heading.unit:
        units.add(f"{heading.unit.size / factor:.6g} {heading.unit.kind}")
    return factor


def _from_table(table: Table, link: Link) -> Runs:
    first, *columns = table.data_columns()
    path, times = table.path, table.values[:, first]
    if not columns or not np.all(np.diff(times) > 0) or table.headings[first].quantity not in (None, "time"):
        raise InputError(f"{path}: the first column must be ascending times, and each further column one path")
    check_size(path, (len(columns), len(times)))
    headings = [table.headings[index] for index in columns]
    if odd := [each.text for each in headings if STATISTIC.fullmatch(each.name) or each.quantity == "time"]:
        raise InputError(f"{path}: '{odd[0]}' is not a run, but every column after the first counts as one")
    if len(quantities := {each.quantity for each in headings} & {"displacement", "velocity", "acceleration"}) > 1:
        raise InputError(f"{path}: holds {' and '.join(sorted(map(str, quantities)))}; give one response of many runs")
    units: set[str] = set()
    examples = {(each.unit, each.unknown): index for index, each in zip(columns, headings, strict=True)}
    factors = {stated: _factor(table, index, link, units) for stated, index in examples.items()}
    if len(units) > 1:
        raise InputError(f"{path}: its columns are in different units; give length_unit, or convert them")
    values = table.values[:, columns[0] :]
    with np.errstate(over="ignore"):
        values *= [factors[each.unit, each.unknown] for each in headings]
    return Runs(path, times * table.stated(first, "time").seconds(path), values)


def _from_zarr(path: Path) -> tuple[Any, Array | None]:
    import zarr

    try:
        node: Any = zarr.open(path, mode="r")
    except (ValueError, OSError):
        raise InputError(
            f"{path}: is a folder but not a zarr array or group; for its files, write '{path.name}/*'"
        ) from None
    times = None
    if isinstance(node, zarr.Group):
        arrays = dict(node.arrays())
        times = np.asarray(arrays["time"][...], dtype=float) if "time" in arrays else None
        tables = {name: array for name, array in arrays.items() if array.ndim == 2}
        if "response" not in tables and len(tables) != 1:
            raise InputError(f"{path}: needs one two-dimensional array, or one named 'response'")
        node = tables["response"] if "response" in tables else next(iter(tables.values()))
    dims = getattr(node.metadata, "dimension_names", None) or node.attrs.get("_ARRAY_DIMENSIONS") or ("",)
    return (node[...].T if dims[0] == "time" and node.size <= MOST_VALUES else node), times
