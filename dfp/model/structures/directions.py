"""Whether all masses move in one direction, which the default influence vector of ones assumes."""

import numpy as np
from scipy import sparse

from dfp.model.structures.eigen import StaticSolver

_MAX_CONDENSED_MASSES = 300  # up to here the whole condensed stiffness is examined, at one static solution a mass
_PROBED_NODES = 4  # that are loaded in turn in a larger model; more would cost more and miss less
_DOFS_PER_NODE = 3  # neighbours that are probed together, since the directions of a node are numbered together
_TOLERANCE = 1e-4  # relative, for rounding in the matrices
_COUPLING_TOLERANCE = 1e-6  # of √(m_ii m_jj); a smaller entry of the mass matrix is rounding


def has_rotational_mass(mass: sparse.csr_array) -> bool:
    """A negative entry couples a translation with a rotation."""
    entries = sparse.coo_array(mass)
    scale = np.sqrt(np.abs(mass.diagonal()))
    return bool(np.any(entries.data < -_COUPLING_TOLERANCE * scale[entries.row] * scale[entries.col]))


def is_unidirectional(mass: sparse.csr_array, solve: StaticSolver) -> bool:
    """Whether the structure deflects as a network of springs along one line would."""
    with_mass = np.flatnonzero(mass.diagonal() > 0)
    loaded = with_mass
    if len(with_mass) > _MAX_CONDENSED_MASSES:
        first_of_node = np.linspace(0, len(with_mass) - _DOFS_PER_NODE, _PROBED_NODES).astype(int)
        loaded = with_mass[first_of_node[:, None] + np.arange(_DOFS_PER_NODE)].ravel()
    cases = np.arange(len(loaded))
    unit_loads = np.zeros((mass.shape[0], len(loaded)))
    unit_loads[loaded, cases] = 1.0
    deflections = solve(unit_loads)
    if len(loaded) < len(with_mass):
        # A force moves no mass backwards, and none further than the one that it acts on.
        ratios = deflections[with_mass] / deflections[loaded, cases]
        return bool(np.all((ratios >= -_TOLERANCE) & (ratios <= 1 + _TOLERANCE)))
    # No entry off the diagonal is positive, and no row's sum, which is its spring to the ground, is negative.
    stiffness = np.linalg.inv(deflections[with_mass])
    tolerance = _TOLERANCE * stiffness.diagonal()
    couplings = stiffness - np.diag(stiffness.diagonal())
    return bool(np.all(couplings <= tolerance) and np.all(stiffness.sum(axis=1) >= -tolerance))
