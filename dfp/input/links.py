"""Keys that name files. Their contents go into the problem, so workers need no shared file system."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from dfp.errors import InputError
from dfp.input.arrays import read_matrix
from dfp.input.histories import describe_histories
from dfp.input.table import read_numbers
from dfp.input.text import read_text


def _matrix(name: str, folder: Path) -> Any:
    return read_matrix(folder / name).tolist()


def _vectors(name: str, folder: Path) -> Any:
    """One vector per row. A file may hold them as columns, if that is the longer way."""
    matrix = read_matrix(folder / name)
    return (matrix.T if len(matrix) > matrix.shape[1] else matrix).tolist()


def _code(name: str, folder: Path) -> Any:
    file, _, function = name.rpartition(":")
    if not file or not function.isidentifier():
        raise InputError(f"write it as 'file.py:function', not '{name}'")
    return {"source": read_text(folder / file), "name": function}


def _columns(first: str, second: str) -> Callable[[str, Path], Any]:
    def read(name: str, folder: Path) -> Any:
        table, _ = read_numbers(folder / name)
        if table.shape[1] != 2:
            raise InputError(f"{folder / name}: has {table.shape[1]} column(s); it needs two, {first} and {second}")
        return {first: table[:, 0].tolist(), second: table[:, 1].tolist()}

    return read


_READERS: dict[str, Callable[[str, Path], Any]] = {
    "structure.mass": _matrix,
    "structure.stiffness": _matrix,
    "structure.damping": _matrix,
    "structure.influence": _vectors,
    "structure.forces": _vectors,
    "structure.function": _code,
    "structure.file": lambda name, folder: describe_histories(folder / name),
    "excitation.correlation": _matrix,
    "excitation.file": _columns("frequencies", "values"),
    "excitation.envelope.file": _columns("times", "values"),
    "failure.profile.file": _columns("times", "values"),
    "failure.weights": _vectors,
}


def with_files_read(key: str, value: Any, folder: Path) -> Any:
    """`value`, which stands at the dotted `key`, with each file name replaced by what the file holds.

    A key named `file` fills in its table's other keys.
    """
    if isinstance(value, str) and key in _READERS:
        try:
            return _READERS[key](value, folder)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
    if not isinstance(value, dict) or value.get("kind") == "shear-frame":
        return value
    table = {name: with_files_read(f"{key}.{name}".lstrip("."), item, folder) for name, item in value.items()}
    if f"{key}.file" in _READERS and isinstance(table.get("file"), dict):
        contents = table.pop("file")
        if twice := contents.keys() & table.keys():
            raise InputError(f"{key}.{min(twice)}: cannot stand beside file, which gives it; keep one")
        table |= contents
    return table
