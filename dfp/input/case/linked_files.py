"""Keys that name files. Their contents go into the problem, so workers need no shared file system."""

import itertools
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from dfp.errors import InputError
from dfp.input.context import Link
from dfp.input.histories import read_histories
from dfp.input.matrices.matrix import read_matrix
from dfp.input.matrices.structure_files import read_square, read_vectors
from dfp.input.records.suites import read_suite
from dfp.input.tables.curves import read_factors, read_spectrum
from dfp.input.tables.transfer_functions import read_transfer_table
from dfp.input.text import read_text
from dfp.model.solver_files import read_depends
from dfp.model.sparse import SparseMatrix, plain_or_sparse
from dfp.model.structures.reduction import MOST_DENSE_ROWS


class _Weights(list[Any]):
    """Combinations from a file. They no longer show its `width`, which must still be the structure's."""

    def __init__(self, name: str, link: Link) -> None:
        path, matrix = link.folder / name, read_vectors(name, link).tocsr()
        matrix.eliminate_zeros()
        self.path, self.width = path, matrix.shape[1]
        if self.width <= MOST_DENSE_ROWS:
            super().__init__(matrix.toarray().tolist())
            return
        for number, (start, stop) in enumerate(itertools.pairwise(matrix.indptr), 1):
            if start == stop:
                raise InputError(f"{path}: combination {number} has no weight but zero; remove it")
            self.append({"at": (matrix.indices[start:stop] + 1).tolist(), "weights": matrix.data[start:stop].tolist()})


def _check_widths(value: Any, dofs: int) -> None:
    if isinstance(value, _Weights):
        if value.width != dofs:
            raise InputError(f"{value.path}: each combination has {value.width:,} weights, and needs {dofs:,}")
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _check_widths(item, dofs)


def _vectors(name: str, link: Link) -> Any:
    return plain_or_sparse(read_vectors(name, link))


def _code(name: str, link: Link) -> Any:
    file, _, function = name.rpartition(":")
    if not file or not function.isidentifier():
        raise InputError(f"write it as 'file.py:function', not '{name}'")
    return {"source": read_text(link.folder / file), "name": function}


def _depends(names: Any, link: Link) -> Any:
    try:
        return read_depends(names, link.folder)
    except ValueError as error:
        raise InputError(str(error)) from None


def _structure_file(name: str, link: Link) -> Any:
    return (read_transfer_table if link.table.get("kind") == "transfer-function" else read_histories)(name, link)


_READERS: dict[str, Callable[[Any, Link], Any]] = {
    "structure.mass": read_square,
    "structure.stiffness": read_square,
    "structure.damping": read_square,
    "structure.influence": _vectors,
    "structure.forces": _vectors,
    "structure.function": _code,
    "structure.depends": _depends,
    "structure.elements.function": _code,
    "structure.file": _structure_file,
    "structure.files": read_histories,
    "excitation.correlation": lambda name, link: read_matrix(link.folder / name).tolist(),
    "excitation.file": read_spectrum,
    "excitation.components.file": read_spectrum,
    "excitation.files": read_suite,
    "excitation.envelope.file": read_factors,
    "failure.profile.file": read_factors,
    "failure.weights": _Weights,
    "failure.limits.weights": _Weights,
}
# Lists of tables, whose keys stand above without the entry's number.
_LISTS = ("structure.elements", "failure.limits", "excitation.components")
# Keys that say how to read a table's files, and have then done their work.
_READING_KEYS = {"records": ("dt", "column"), "histories": ("column",)}
# Keys that a file may give although the case does too. Its reader has checked that the two agree.
_CHECKED_KEYS = {"frequency_unit", "unit", "names"}


def _general(key: str) -> str:
    """Without the numbers of entries. A stand-in's keys are those of any structure."""
    return re.sub(r"\.(\d+|stand_in)", "", key)


def with_files_read(key: str, value: Any, folder: Path, case: dict[str, Any] | None = None) -> Any:
    """`value`, which stands at the dotted `key` of the `case`, with each file name replaced by what the file holds.

    A key named `file` or `files` fills in its table's other keys.
    """
    return _read(value, Link(folder, key, value if not key else case or {}, {}))


def _read(value: Any, link: Link) -> Any:
    key = link.key
    if (isinstance(value, str) or key.endswith((".files", ".depends"))) and (reader := _READERS.get(_general(key))):
        try:
            return reader(value, link)
        except InputError as error:
            place = re.sub(r"\.(\d+)", r" (entry \1)", key)
            raise InputError(f"{place}: {error}") from None
    if isinstance(value, list) and _general(key) in _LISTS:
        return [_read(item, link._replace(key=f"{key}.{number}")) for number, item in enumerate(value, 1)]
    if not isinstance(value, dict):
        return value
    # A frame's mass and stiffness are never files.
    names = value.keys() & {"elements"} if value.get("kind") == "shear-frame" else value.keys()
    table = {
        name: _read(item, link._replace(key=f"{key}.{name}".lstrip("."))) if name in names else item
        for name, item in value.items()
    }
    structure = table.get("structure")
    if isinstance(structure, dict) and isinstance(structure.get("stiffness"), SparseMatrix):
        _check_widths(table.get("failure"), len(structure["stiffness"]))
    for name in ("file", "files"):
        if _general(f"{key}.{name}") in _READERS and isinstance(table.get(name), dict):
            contents = {own: item for own, item in table.pop(name).items() if item is not None}
            if twice := (contents.keys() & table.keys()) - _CHECKED_KEYS:
                raise InputError(f"{key}.{min(twice)}: cannot stand beside {name}, which gives it; keep one")
            used = _READING_KEYS.get(str(table.get("kind")), ())
            table = {own: item for own, item in table.items() if own not in used} | contents
    return table
