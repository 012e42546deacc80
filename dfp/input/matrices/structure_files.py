"""The files of a structure's matrices, which must agree with each other."""

import math

import numpy as np
from scipy import sparse

from dfp.errors import InputError
from dfp.input.context import Link
from dfp.input.matrices.formats.entry_lists import DOFS_IN_A_NODE
from dfp.input.matrices.matrix import MatrixFile, read_matrix_file
from dfp.input.notes import warn
from dfp.input.unit_names import Dimension, Unit
from dfp.model.sparse import SparseMatrix, by_rows, plain_or_sparse

_POWERS_OF_TIME = {"mass": 0, "damping": -1, "stiffness": -2}  # in the unit of each, as in kg, kg/s and kg/s²


def read_square(name: str, link: Link) -> list[list[float]] | SparseMatrix:
    """The mass, damping or stiffness matrix. The first two take their size and their order of rows from the last."""
    role = link.key.rpartition(".")[2]
    matrix = _read_once(name, role, link)
    _check_dimension(name, matrix, role, link)
    if role == "stiffness":
        has_directions = matrix.labels is not None and len(set(matrix.labels % DOFS_IN_A_NODE)) > 1
        if has_directions and not link.table.keys() & {"influence", "forces"}:
            warn(f"{name} has several directions, and without structure.influence the ground shakes them all.")
        return plain_or_sparse(matrix.entries)

    stiffness_key = link.table.get("stiffness")
    if not isinstance(stiffness_key, str):  # it is written out in the case
        return plain_or_sparse(_padded(matrix, len(stiffness_key) if isinstance(stiffness_key, list) else 0))
    stiffness = _read_once(stiffness_key, "stiffness", link)
    unit = matrix.heading.unit
    stiffness_unit = stiffness.heading.unit
    if unit and stiffness_unit and not _are_consistent(unit, stiffness_unit):
        raise InputError(
            f"{name} is in {unit.text} and {stiffness_key} in {stiffness_unit.text}, which do not agree; convert one"
        )
    if matrix.labels is None or stiffness.labels is None:
        return plain_or_sparse(_padded(matrix, stiffness.entries.shape[0]))
    return plain_or_sparse(_in_rows_of(stiffness, matrix, name))


def read_vectors(name: str, link: Link) -> sparse.sparray:
    """One vector in each row."""
    return by_rows(read_matrix_file(link.folder / name, link.key.rpartition(".")[2]).entries)


def _read_once(name: str, role: str, link: Link) -> MatrixFile:
    path = link.folder / name
    matrix = link.matrices.get((path, role))
    if not isinstance(matrix, MatrixFile):
        matrix = read_matrix_file(path, role)
        link.matrices[path, role] = matrix
    return matrix


def _check_dimension(name: str, matrix: MatrixFile, role: str, link: Link) -> None:
    """Its entries may couple translations and rotations, so several powers of length are allowed."""
    unit = matrix.heading.unit
    allowed = [
        Dimension(length=length, time=_POWERS_OF_TIME[role], mass=1, angle=angle)
        for length in (0, 1, 2)
        for angle in (0, -1)
    ]
    if unit and unit.dimension not in allowed:
        raise InputError(
            f"{link.folder / name}: '{matrix.heading.text}' is in {unit.text}, which is no {role}; convert it"
        )


def _are_consistent(unit: Unit, other: Unit) -> bool:
    """Whether the two give times in seconds, as tonnes and kN/m do."""
    return unit.dimension.length != other.dimension.length or math.isclose(unit.size, other.size, rel_tol=1e-4)


def _padded(matrix: MatrixFile, size: int) -> sparse.csr_array:
    """A list of entries ends at its last mass, and the structure may have more degrees of freedom."""
    if not matrix.may_be_larger or matrix.labels is not None or size <= matrix.entries.shape[0]:
        return matrix.entries
    entries = matrix.entries.copy()
    entries.resize((size, size))
    return entries


def _in_rows_of(stiffness: MatrixFile, matrix: MatrixFile, name: str) -> sparse.csr_array:
    """Abaqus leaves out each degree of freedom that has no entry, such as a rotation without mass."""
    assert stiffness.labels is not None and matrix.labels is not None
    unmatched = np.setdiff1d(matrix.labels, stiffness.labels)
    if len(unmatched):
        node, dof = divmod(int(unmatched[0]), DOFS_IN_A_NODE)
        raise InputError(f"{name}: has node {node}, dof {dof}, which the stiffness lacks; export both from one model")
    rows = np.searchsorted(stiffness.labels, matrix.labels)
    entries = matrix.entries.tocoo()
    return sparse.csr_array((entries.data, (rows[entries.row], rows[entries.col])), shape=stiffness.entries.shape)
