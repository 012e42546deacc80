"""A table of named load cases: a `name` column, and one column for each dotted key that changes."""

import contextlib
import tomllib
from pathlib import Path
from typing import Any

from dfp.errors import InputError
from dfp.input.table import Row, check_decimal_marks, number, read_rows

_NAME_HEADINGS = ("name", "case")


def read_cases(path: Path) -> dict[str, dict[str, Any]]:
    """An empty cell keeps the case file's value."""
    rows = read_rows(path)
    headings = [[cell.lower() for cell in row.cells] for row in rows]
    start = next((index for index, cells in enumerate(headings) if set(cells) & set(_NAME_HEADINGS)), None)
    if start is None or start + 1 == len(rows):
        raise InputError(f"{path}: needs a header row such as 'name,excitation.intensity', and a row for each case")
    keys = headings[start]
    name_column = next(index for index, key in enumerate(keys) if key in _NAME_HEADINGS)
    if repeated := [key for key in keys if key and keys.count(key) > 1]:
        raise InputError(f"{path}: line {rows[start].line}: column '{repeated[0]}' stands twice; remove one")
    body = rows[start + 1 :]
    check_decimal_marks(path, [Row(line, cells[:name_column] + cells[name_column + 1 :]) for line, cells in body])
    cases: dict[str, dict[str, Any]] = {}
    for line, cells in body:
        if len(cells) > len(keys) or any(cell and not key for key, cell in zip(keys, cells, strict=False)):
            raise InputError(f"{path}: line {line} has a value without a heading; quote any cell that holds a comma")
        name = cells[name_column] if name_column < len(cells) else ""
        if not name or name in cases:
            raise InputError(f"{path}: line {line}: every case needs a name of its own, and '{name}' is not one")
        cases[name] = {
            key: _value(cell) for key, cell in zip(keys, cells, strict=False) if cell and key != keys[name_column]
        }
    return cases


def _value(cell: str) -> Any:
    if cell.isascii() and cell.isdecimal():
        return int(cell)
    if (value := number(cell)) is not None:
        return value
    if cell[0] in "[{":
        with contextlib.suppress(tomllib.TOMLDecodeError):  # as text, it fails with its key's own message
            return tomllib.loads(f"value = {cell}")["value"]
    return cell
