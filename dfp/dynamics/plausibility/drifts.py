"""A drift on matrices, where the previous degree of freedom is not the floor below."""

import functools

import numpy as np
from scipy import sparse

from dfp.dynamics.setup import Caution
from dfp.model.combination import entries_of
from dfp.model.limit import Limit
from dfp.model.problem import Problem
from dfp.model.sparse import SparseMatrix
from dfp.model.structures import assembly
from dfp.model.structures.assembly import GivenMatrix
from dfp.model.structures.matrices import Matrices

_ROUNDING = 1e-4  # of a diagonal entry: a smaller sum of its row is no spring to the ground

_matrix = functools.lru_cache(maxsize=4)(assembly.square_matrix)  # the cases of a sweep share theirs


def drift_cautions(problem: Problem) -> list[Caution]:
    """About the first such drift of each limit."""
    structure = problem.structure
    if not isinstance(structure, Matrices) or not _has_entries(structure.stiffness):
        return []
    cautions = []
    for index, limit in enumerate(problem.failure.as_limits):
        if limit.motion != "drift":
            continue
        stiffness = _matrix("stiffness", structure.stiffness, structure.dofs)
        dofs = _drifting_dofs(limit, structure)
        fault = _first_fault(structure, stiffness, dofs)
        if fault:
            response = limit.response.replace("drift", "displacement")
            text = (
                f"{problem.failure.key_of(index)}.response: on matrices, a drift subtracts the previous degree of "
                f"freedom, {fault} Give response = '{response}', with weights in place of at: a row "
                "{ at = [floor below, floor], weights = [-1, 1] } for each storey."
            )
            cautions.append(Caution(text, is_unreliable=True))
    return cautions


def _has_entries(given: GivenMatrix) -> bool:
    return not isinstance(given, SparseMatrix) or given.entries is not None


def _drifting_dofs(limit: Limit, structure: Matrices) -> list[int]:
    if limit.weights is not None:
        return sorted({dof for row in limit.weights for dof in entries_of(row)})
    if limit.at == "any":
        return list(range(1, structure.dofs + 1))
    return list(limit.at) if isinstance(limit.at, tuple) else [int(limit.at or 1)]


def _first_fault(structure: Matrices, stiffness: sparse.csr_array, dofs: list[int]) -> str | None:
    """The end of a sentence that says why one of these drifts is not a storey's."""
    joined = [set(element.entries) for element in structure.elements]
    diagonal = stiffness.diagonal()
    is_shaken = None
    if structure.influence and _has_entries(structure.influence):
        is_shaken = assembly.vectors("influence", structure.influence, structure.dofs).toarray().any(axis=0)
    for dof in dofs:
        if {dof - 1, dof} - {0} in joined:
            continue
        span = slice(stiffness.indptr[dof - 1], stiffness.indptr[dof])
        others, entries = stiffness.indices[span] + 1, stiffness.data[span]
        if dof == 1:
            if abs(entries.sum()) <= _ROUNDING * diagonal[0]:
                return "and the first is measured from the ground, but no spring joins it to the ground."
            continue
        # A storey ties two floors by a negative entry, which outweighs their ties to rotations and to other floors.
        is_tied = (others < dof) & (entries < 0)
        if not is_tied.any():
            return f"but no storey joins {dof} to {dof - 1}."
        others, entries = others[is_tied], entries[is_tied]
        below = others[np.argmin(entries / np.sqrt(np.maximum(diagonal[others - 1], np.abs(entries) * _ROUNDING)))]
        if below != dof - 1:
            return f"but the floor below {dof} seems to be {below}, and not {dof - 1}."
        if is_shaken is not None and is_shaken[dof - 1] != is_shaken[dof - 2]:
            return f"but by structure.influence, {dof} and {dof - 1} do not move in one direction."
    return None
