"""The files of a structure's matrices, which must agree with each other."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from dfp.errors import InputError
from dfp.input.context import Link
from dfp.input.matrices.formats.entry_lists import DOFS_IN_A_NODE
from dfp.input.matrices.matrix import MatrixFile, read_matrix_file
from dfp.input.notes import doubt
from dfp.input.unit_names import Kind, Unit
from dfp.model.sparse import by_rows, plain_or_sparse

_POWERS_OF_TIME = {"mass": 0, "damping": -1, "stiffness": -2}


def read_square(name: str, link: Link) -> Any:
    """The mass, damping or stiffness. The first two take the rows of the last."""
    role = link.key.rpartition(".")[2]
    own, other = _file(name, role, link), link.table.get("stiffness")
    _check_unit(name, own, role, link)
    if role == "stiffness":
        has_directions = own.labels is not None and len(set(own.labels % DOFS_IN_A_NODE)) > 1
        if has_directions and not link.table.keys() & {"influence", "forces"}:
            doubt(f"{name} has several directions, and without structure.influence the ground shakes them all.")
        return plain_or_sparse(own.entries)
    if not isinstance(other, str):
        return plain_or_sparse(_padded(own, len(other) if isinstance(other, list) else 0))
    stiffness = _file(other, "stiffness", link)
    units = own.heading.unit, stiffness.heading.unit
    if units[0] and units[1] and not _agree(units[0], units[1]):
        raise InputError(
            f"{name} is in {units[0].text} and {other} in {units[1].text}, which do not agree; convert one"
        )
    if own.labels is None or stiffness.labels is None:
        return plain_or_sparse(_padded(own, stiffness.entries.shape[0]))
    return plain_or_sparse(_in_rows_of(stiffness, own, name))


def read_vectors(name: str, link: Link) -> Any:
    """One in each row, as a scipy.sparse array."""
    return by_rows(read_matrix_file(link.folder / name, link.key.rpartition(".")[2]).entries)


def _file(name: str, role: str, link: Link) -> MatrixFile:
    if (link.folder / name, role) not in link.matrices:
        link.matrices[link.folder / name, role] = read_matrix_file(link.folder / name, role)
    return link.matrices[link.folder / name, role]


def _check_unit(name: str, file: MatrixFile, role: str, link: Link) -> None:
    unit = file.heading.unit
    kinds = [Kind(length, _POWERS_OF_TIME[role], 1, angle) for length in (0, 1, 2) for angle in (0, -1)]
    if unit and unit.kind not in kinds:
        raise InputError(
            f"{link.folder / name}: '{file.heading.text}' is in {unit.text}, which is no {role}; convert it"
        )


def _agree(one: Unit, other: Unit) -> bool:
    """Whether the two make seconds, as tonnes and kN/m do."""
    return one.kind.length != other.kind.length or math.isclose(one.size, other.size, rel_tol=1e-4)


def _padded(file: MatrixFile, size: int) -> Any:
    """A list of entries ends at its last mass, and the structure may go on."""
    if not file.is_open or file.labels is not None or size <= file.entries.shape[0]:
        return file.entries
    entries = file.entries.copy()
    entries.resize((size, size))
    return entries


def _in_rows_of(stiffness: MatrixFile, own: MatrixFile, name: str) -> Any:
    """Abaqus leaves out each degree of freedom that has no entry, such as a rotation without mass."""
    assert stiffness.labels is not None and own.labels is not None
    if len(extra := np.setdiff1d(own.labels, stiffness.labels)):
        node, dof = divmod(int(extra[0]), DOFS_IN_A_NODE)
        raise InputError(f"{name}: has node {node}, dof {dof}, which the stiffness lacks; export both from one model")
    rows, entries = np.searchsorted(stiffness.labels, own.labels), own.entries.tocoo()
    return sparse.csr_array((entries.data, (rows[entries.row], rows[entries.col])), shape=stiffness.entries.shape)
