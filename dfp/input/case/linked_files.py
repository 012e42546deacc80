"""Keys that name files. Their contents go into the problem, so workers need no shared file system."""

import itertools
import re
from collections.abc import Callable
from pathlib import Path

from dfp.errors import InputError
from dfp.input.context import Link, TomlTable
from dfp.input.histories import read_histories
from dfp.input.matrices.matrix import read_matrix
from dfp.input.matrices.structure_files import read_square, read_vectors
from dfp.input.records.suites import read_suite
from dfp.input.tables.curves import read_factors, read_spectrum
from dfp.input.tables.transfer_functions import read_transfer_table
from dfp.input.text import read_text
from dfp.model.solver_files import read_depends
from dfp.model.sparse import SparseMatrix, plain_or_sparse
from dfp.model.structures.reduction import MAX_DENSE_ROWS


class _Weights(list[object]):
    """Linear combinations of responses from a file. Sparse ones do not show its `width`, so that is kept to check."""

    def __init__(self, name: str, link: Link) -> None:
        matrix = read_vectors(name, link).tocsr()
        matrix.eliminate_zeros()
        self.path = link.folder / name
        self.width = matrix.shape[1]
        if self.width <= MAX_DENSE_ROWS:
            super().__init__(matrix.toarray().tolist())
            return
        for number, (start, stop) in enumerate(itertools.pairwise(matrix.indptr), 1):
            if start == stop:
                raise InputError(f"{self.path}: combination {number} has no weight but zero; remove it")
            self.append({"at": (matrix.indices[start:stop] + 1).tolist(), "weights": matrix.data[start:stop].tolist()})


def _check_widths(value: object, dofs: int) -> None:
    """Refuse weights from a file, anywhere in `value`, that do not have one for each degree of freedom."""
    if isinstance(value, _Weights):
        if value.width != dofs:
            raise InputError(f"{value.path}: each combination has {value.width:,} weights, and needs {dofs:,}")
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _check_widths(item, dofs)


def _read_vectors(name: str, link: Link) -> object:
    return plain_or_sparse(read_vectors(name, link))


def _read_correlation(name: str, link: Link) -> object:
    return read_matrix(link.folder / name).tolist()


def _read_code(name: str, link: Link) -> TomlTable:
    file, _, function = name.rpartition(":")
    if not file or not function.isidentifier():
        raise InputError(f"write it as 'file.py:function', not '{name}'")
    return {"source": read_text(link.folder / file), "name": function}


def _read_solver_files(names: object, link: Link) -> object:
    try:
        return read_depends(names, link.folder)
    except ValueError as error:
        raise InputError(str(error)) from None


def _read_structure_file(name: str, link: Link) -> TomlTable:
    if link.table.get("kind") == "transfer-function":
        return read_transfer_table(name, link)
    return read_histories(name, link)


# Keys that name a file if their value is text.
_READERS: dict[str, Callable[[str, Link], object]] = {
    "structure.mass": read_square,
    "structure.stiffness": read_square,
    "structure.damping": read_square,
    "structure.influence": _read_vectors,
    "structure.forces": _read_vectors,
    "structure.function": _read_code,
    "structure.elements.function": _read_code,
    "structure.file": _read_structure_file,
    "excitation.correlation": _read_correlation,
    "excitation.file": read_spectrum,
    "excitation.components.file": read_spectrum,
    "excitation.envelope.file": read_factors,
    "failure.profile.file": read_factors,
    "failure.weights": _Weights,
    "failure.limits.weights": _Weights,
}
# Keys that always name files, one or several. Their readers validate the value.
_LIST_READERS: dict[str, Callable[[object, Link], object]] = {
    "structure.depends": _read_solver_files,
    "structure.elements.depends": _read_solver_files,
    "structure.files": read_histories,
    "excitation.files": read_suite,
}
# Lists of tables, whose keys stand above without the entry's number.
_LISTS_OF_TABLES = ("structure.elements", "failure.limits", "excitation.components")
# By `kind`: keys that only say how to read a table's files, and are dropped afterwards.
_READING_OPTIONS = {"records": ("dt", "column"), "histories": ("column",)}
# Keys that a file may give although the case does too. Its reader has checked that the two agree.
_RECONCILED_KEYS = {"frequency_unit", "unit", "names"}


def with_files_read(key: str, value: object, folder: Path, case: TomlTable | None = None) -> object:
    """`value`, which stands at the dotted `key` of the `case`, with each file name replaced by what the file holds.

    With an empty `key`, `value` is the whole case. A key named `file` or `files` fills in its table's other keys.
    """
    if not key and isinstance(value, dict):
        case = value
    return _read_value(value, Link(folder, key, case or {}, matrices={}))


def _generic_key(key: str) -> str:
    """The key without the numbers of entries. A low-fidelity model's keys are those of any structure."""
    return re.sub(r"\.(\d+|stand_in)", "", key)


def _read_value(value: object, link: Link) -> object:
    generic_key = _generic_key(link.key)
    try:
        if generic_key in _LIST_READERS:
            return _LIST_READERS[generic_key](value, link)
        if generic_key in _READERS and isinstance(value, str):
            return _READERS[generic_key](value, link)
    except InputError as error:
        place = re.sub(r"\.(\d+)", r" (entry \1)", link.key)
        raise InputError(f"{place}: {error}") from None
    if isinstance(value, list) and generic_key in _LISTS_OF_TABLES:
        return [_read_value(item, link._replace(key=f"{link.key}.{number}")) for number, item in enumerate(value, 1)]
    if isinstance(value, dict):
        return _read_table(value, link)
    return value


def _read_table(raw: TomlTable, link: Link) -> TomlTable:
    is_frame = raw.get("kind") == "shear-frame"  # whose mass and stiffness are never files
    table = dict(raw)
    for name, value in raw.items():
        if not is_frame or name == "elements":
            table[name] = _read_value(value, link._replace(key=f"{link.key}.{name}".lstrip(".")))
    structure = table.get("structure")
    if isinstance(structure, dict) and isinstance(structure.get("stiffness"), SparseMatrix):
        _check_widths(table.get("failure"), len(structure["stiffness"]))
    for name in ("file", "files"):
        table = _merge_file_contents(table, name, link.key)
    return table


def _merge_file_contents(table: TomlTable, file_key: str, table_key: str) -> TomlTable:
    """Replace a `file` or `files` that has been read by the keys that it gives."""
    contents = table.get(file_key)
    if not isinstance(contents, dict) or _generic_key(f"{table_key}.{file_key}") not in _READERS | _LIST_READERS:
        return table
    from_file = {key: value for key, value in contents.items() if value is not None}
    from_case = {key: value for key, value in table.items() if key != file_key}
    if given_twice := (from_file.keys() & from_case.keys()) - _RECONCILED_KEYS:
        raise InputError(f"{table_key}.{min(given_twice)}: cannot stand beside {file_key}, which gives it; keep one")
    options = _READING_OPTIONS.get(str(table.get("kind")), ())
    return {key: value for key, value in from_case.items() if key not in options} | from_file
