"""Modal reduction: the lowest modes, and residual vectors that stand for all the others.

A residual vector is what the modes leave out of the static deflection under a load or an element's force. It is kept
as one more mode (Dickens, Nakagawa and Wittbrodt 1997), so slow loads are followed exactly, and the model remains an
ordinary structure whose response to white noise is finite.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple, Self

import numpy as np
import scipy
from scipy import sparse

from dfp.arrays import Array
from dfp.model.spec import BadValue
from dfp.model.structures import assembly
from dfp.model.structures.assembly import GivenMatrix
from dfp.model.structures.directions import has_rotational_mass, is_unidirectional
from dfp.model.structures.eigen import (
    MASSLESS_TOLERANCE,
    Modes,
    NotPositiveDefiniteError,
    Vectors,
    all_modes,
    irregular_vector,
    lowest_modes,
    static_solver,
)

MAX_DENSE_ROWS = 2000  # up to here every mode can be found, at a cost that grows with the cube of the rows
_SPARSE_ROWS_PER_MODE = 10  # with more rows than this for each mode, the sparse eigensolver is the quicker ...
_MIN_SPARSE_ROWS = 300  # ... unless the model is smaller than this
_NEGLIGIBLE_ENERGY = 1e-10  # of a static deflection's strain energy: a residual vector with less is left out
_MAX_RESIDUAL_VECTORS = 1000  # bounds the chain of vectors that dashpots between massless nodes add
_MIN_ENRICHING_VECTORS = 32  # added to the model that checks a reduced one; more give a surer and slower check
_ENRICHED_CUTOFF_FACTOR = 2.0  # on that model's cut-off frequency, so that the cut-off is checked too
_SPECTRAL_SHIFT = 100.0  # times the lowest ω² with elements: it makes the matrices positive definite without them
_NEGLIGIBLE_FORCE = 1e-6  # of the largest force; less on a massless motion is rounding
_NEGLIGIBLE_MISSING_MASS = 1e-7  # of the largest influence; less is rounding
_SINGULAR_TOLERANCE = 1e-9  # on the shifted stiffness, whose eigenvalues are otherwise of order 1 or more
_RIGID_BODY_TOLERANCE = 1e-12  # on the same scale; a smaller modal stiffness is rounding


class _Cutoff(NamedTuple):
    """With elements, no mode is faster than the larger of these multiples of the frequencies that are kept.

    A faster one is given mass and keeps its flexibility, which errs by the square of the frequencies' ratio.
    """

    of_highest: float
    of_lowest: float


_LINEAR_CUTOFF = _Cutoff(1000.0, 1000.0)  # an exact step takes any frequency
_NONLINEAR_CUTOFF = _Cutoff(10.0, 50.0)  # an explicit step must resolve the cut-off
_TRUNCATED_CUTOFF = _Cutoff(3.0, 30.0)  # leaving modes out errs by as much


class ElementSpring(NamedTuple):
    """An element at rest, as the reduction sees it."""

    entries: tuple[tuple[int, float], ...]  # the weights of its deformation, by degree of freedom
    stiffness: float  # over the nominal `stiffness_factor`


class ReductionInput(NamedTuple):
    """All that decides a reduction. Load cases that differ in anything else share one."""

    mass: GivenMatrix
    stiffness: GivenMatrix
    damping: GivenMatrix | None  # None for modal damping
    influence: GivenMatrix | None
    forces: GivenMatrix | None
    modes: int | None
    springs: tuple[ElementSpring, ...]
    is_linear: bool


@dataclass(frozen=True, eq=False)
class ModalModel:
    """The modes of the matrices alone, without their elements. Its `dof` axes hold only those that can be read."""

    eigenvalues: Annotated[Array, "mode"]  # ω², ascending; zero where only elements hold the structure
    shapes: Annotated[Array, "dof, mode"]  # of unit modal mass
    loading: Annotated[Array, "mode, input"]
    element_deformations: Annotated[Array, "element, mode"]
    massless_shapes: Vectors  # of unit stiffness
    damping: Array | None  # on the modes and then the massless shapes, if a matrix gives it
    missing_mass: Annotated[Array, "dof, input"] | None  # the ground acceleration that the modes do not take up
    true_mode_count: int  # residual vectors make up the other modes
    artificial_mode_count: int  # the last modes, which are massless shapes that were given a little mass
    lowest_eigenvalue: float  # ω², with the elements
    excited_mass: float  # by the first load, if that is a ground acceleration
    has_rotational_mass: bool
    is_unidirectional: bool = True  # not examined if the load's vectors are given
    enriched: "ModalModel | None" = None  # with more residual vectors, to check this one against

    def restricted_to(self, dofs: Annotated[Array, "dof"]) -> Self:
        """A copy that can be read only at these degrees of freedom, counted from 0."""
        return replace(
            self,
            shapes=self.shapes[dofs],
            massless_shapes=self.massless_shapes[dofs],
            missing_mass=None if self.missing_mass is None else self.missing_mass[dofs],
            enriched=None if self.enriched is None else self.enriched.restricted_to(dofs),
        )


@functools.lru_cache(maxsize=8)
def reduce_to_modes(given: ReductionInput) -> ModalModel:
    try:
        return _Reducer(given).reduce()
    except NotPositiveDefiniteError:
        advice = "is not positive definite: the structure is unsupported or unstable"
        if given.springs:
            advice += ", even with its elements"
        raise BadValue("stiffness", advice) from None


class _Reducer:
    """Builds a basis that is orthonormal in the stiffness.

    That stiffness includes the elements', since the structure may not stand without them.
    """

    def __init__(self, given: ReductionInput) -> None:
        self.given = given
        self.size = len(given.stiffness)
        self.stiffness = assembly.symmetric_matrix("stiffness", given.stiffness, self.size)
        self.mass = assembly.mass_matrix(given.mass, self.size)
        self.damping = None if given.damping is None else assembly.square_matrix("damping", given.damping, self.size)
        self.element_rows = assembly.sparse_rows([dict(spring.entries) for spring in given.springs], self.size)
        self.element_stiffness = np.array([spring.stiffness for spring in given.springs])
        if self.element_stiffness.any():
            added_stiffness = self.element_rows.T @ self.element_rows.multiply(self.element_stiffness[:, None])
            self.stiffness = sparse.csr_array(self.stiffness + added_stiffness)
        self.influence: Vectors = np.ones((self.size, 1))
        if given.influence:
            self.influence = assembly.vectors("influence", given.influence, self.size).toarray().T
        self.loads: Vectors = -(self.mass @ self.influence)
        if given.forces:
            self.loads = assembly.vectors("forces", given.forces, self.size).toarray().T
        self.solve = static_solver(self.stiffness)

    def reduce(self) -> ModalModel:
        modes, massless = self._natural_modes()
        mode_count = len(modes.flexibility)
        if (self.given.modes or 1) > mode_count:
            raise BadValue("modes", f"the structure has only {mode_count} modes with mass")
        residuals = self._residual_vectors(modes, massless)
        model = self._modal_model(modes, residuals, massless, cutoff_factor=1.0)
        if not (self.given.influence or self.given.forces):
            model = replace(model, is_unidirectional=is_unidirectional(self.mass, self.solve))
        if not residuals.flexibility.any():
            return model
        more_residuals = self._enriched_residual_vectors(modes, residuals, massless)
        return replace(model, enriched=self._modal_model(modes, more_residuals, massless, _ENRICHED_CUTOFF_FACTOR))

    # The basis.

    def _natural_modes(self) -> tuple[Modes, Vectors]:
        """The modes that are kept, and every massless shape if those are known and are to be condensed out."""
        count = self.given.modes
        no_shapes = np.empty((self.size, 0))
        if count and self.size > min(MAX_DENSE_ROWS, max(_SPARSE_ROWS_PER_MODE * count, _MIN_SPARSE_ROWS)):
            return lowest_modes(self.stiffness, self.mass, self.solve, count), no_shapes
        flexibility, vectors = all_modes(self.stiffness.toarray(), self.mass.toarray())
        with_mass = int(np.count_nonzero(flexibility))
        count = min(count or with_mass, with_mass)
        massless = no_shapes if self.given.springs else vectors[:, with_mass:]
        return Modes(flexibility[:count], vectors[:, :count]), massless

    def _residual_vectors(self, modes: Modes, massless: Vectors) -> Modes:
        """Those under the loads, the elements' forces, and the forces of a damping matrix."""
        basis = np.hstack([modes.vectors, massless])
        first_residual = basis.shape[1]
        loads = np.hstack([self.loads, self.element_rows.T.toarray()])
        basis = self._extend(basis, *self._residual_deflections(basis, loads))
        if self.damping is not None:
            moving = np.hstack([modes.vectors, basis[:, first_residual:]])
            basis = self._extend_for_damping(basis, self.damping, moving, first_residual + _MAX_RESIDUAL_VECTORS)
        return self._uncouple(basis[:, first_residual:], modes)

    def _extend_for_damping(self, basis: Vectors, damping: sparse.csr_array, moving: Vectors, max_size: int) -> Vectors:
        """Add the deflections under the damping forces of the `moving` shapes.

        A dashpot may load a massless node that only moves because another dashpot loads it, and so on. So the forces
        on massless nodes are followed until they add no more vectors.
        """
        has_mass = self.mass.diagonal()[:, None] > 0
        is_first_round = True
        while moving.shape[1]:
            size_before = basis.shape[1]
            if size_before > max_size and not is_first_round:
                raise BadValue("damping", "acts on too many nodes without mass; give them mass, or use { ratio }")
            forces = damping @ moving
            at_masses, energy_at_masses = self._residual_deflections(basis, forces * has_mass)
            at_massless, energy_at_massless = self._residual_deflections(basis, forces * ~has_mass)
            energy = energy_at_masses + energy_at_massless
            basis = self._extend(basis, at_massless, energy)
            if is_first_round:
                basis = self._extend(basis, at_masses, energy)
            moving = basis[:, size_before:]
            is_first_round = False
        return basis

    def _enriched_residual_vectors(self, modes: Modes, residuals: Modes, massless: Vectors) -> Modes:
        """Add the deflections under the residual vectors' inertia, and so on: load-dependent Ritz vectors.

        They hold just the modes that the loads and the elements excite, which the next few in frequency may not.
        """
        basis = np.hstack([modes.vectors, massless, residuals.vectors])
        first_residual = basis.shape[1] - len(residuals.flexibility)
        newest = residuals.vectors[:, residuals.flexibility > 0]
        for _ in range(math.ceil(_MIN_ENRICHING_VECTORS / newest.shape[1])):
            size_before = basis.shape[1]
            basis = self._extend(basis, *self._residual_deflections(basis, self.mass @ newest))
            newest = basis[:, size_before:]
            if not newest.shape[1]:
                break
        return self._uncouple(basis[:, first_residual:], modes)

    def _uncouple(self, vectors: Vectors, modes: Modes) -> Modes:
        """Rotate the `vectors` so that they are orthogonal in the mass too."""
        flexibility, rotation = np.linalg.eigh(vectors.T @ (self.mass @ vectors))
        flexibility[flexibility <= MASSLESS_TOLERANCE * modes.flexibility[0]] = 0.0
        return Modes(flexibility[::-1], vectors @ rotation[:, ::-1])

    def _residual_deflections(self, basis: Vectors, loads: Vectors) -> tuple[Vectors, Annotated[Array, "vector"]]:
        """What the `basis` misses of the static deflections under `loads`, and the whole deflections' energies."""
        coordinates = basis.T @ loads
        residuals = self._orthogonalise(basis, self.solve(loads - self.stiffness @ (basis @ coordinates)))
        energy = np.sum(coordinates**2, axis=0) + np.sum(residuals * (self.stiffness @ residuals), axis=0)
        return residuals, energy

    def _extend(self, basis: Vectors, residuals: Vectors, energy: Annotated[Array, "vector"]) -> Vectors:
        """The `basis` with further vectors that span all of the `residuals` that is not negligible."""
        added = residuals[:, energy > 0] / np.sqrt(energy[energy > 0])
        # The second pass, on vectors of unit energy, removes what rounding left in the first.
        for min_energy in (_NEGLIGIBLE_ENERGY, 0.5):
            added = self._orthogonalise(basis, added)
            energies, rotation = np.linalg.eigh(added.T @ (self.stiffness @ added))
            is_kept = energies > min_energy
            added = added @ (rotation[:, is_kept] / np.sqrt(energies[is_kept]))
        return np.hstack([basis, added])

    def _orthogonalise(self, basis: Vectors, vectors: Vectors) -> Vectors:
        return vectors - basis @ (basis.T @ (self.stiffness @ vectors))

    # The model in that basis.

    def _modal_model(self, modes: Modes, residuals: Modes, massless: Vectors, cutoff_factor: float) -> ModalModel:
        flexibility = np.concatenate([modes.flexibility, residuals.flexibility, np.zeros(massless.shape[1])])
        vectors = np.hstack([modes.vectors, residuals.vectors, massless])
        self._check_forces_act_on_mass(vectors, flexibility == 0)
        has_mass = flexibility > 0
        if self.given.springs:
            cutoff = cutoff_factor * self._cutoff_frequency(modes, is_truncated=bool(residuals.flexibility.any()))
            eigenvalues, shapes = self._modes_without_elements(flexibility, vectors, cutoff)
            massless = vectors[:, :0]
        else:
            eigenvalues = 1 / flexibility[has_mass]
            shapes = vectors[:, has_mass] / np.sqrt(flexibility[has_mass])
            massless = vectors[:, ~has_mass]
        shapes *= np.where(irregular_vector(self.size) @ shapes < 0, -1.0, 1.0)  # for reproducible signs
        loading = shapes.T @ self.loads
        loading[np.count_nonzero(has_mass) :] = 0.0
        all_shapes = np.hstack([shapes, massless])
        return ModalModel(
            eigenvalues=eigenvalues,
            shapes=shapes,
            loading=loading,
            element_deformations=self.element_rows @ shapes,
            massless_shapes=massless,
            damping=None if self.damping is None else all_shapes.T @ (self.damping @ all_shapes),
            missing_mass=self._missing_mass(shapes, loading, len(modes.flexibility)),
            true_mode_count=len(modes.flexibility),
            artificial_mode_count=len(eigenvalues) - int(has_mass.sum()),
            lowest_eigenvalue=1 / flexibility[0],
            excited_mass=float(self.influence[:, 0] @ (self.mass @ self.influence[:, 0])),
            has_rotational_mass=has_rotational_mass(self.mass),
        )

    def _check_forces_act_on_mass(self, vectors: Vectors, is_massless: Annotated[Array, "vector"]) -> None:
        if not self.given.forces:
            return
        nodal = np.abs(self.loads) / np.sqrt(self.stiffness.diagonal())[:, None]
        modal = np.abs(vectors.T @ self.loads)
        on_massless_node = np.any(nodal[self.mass.diagonal() == 0] > _NEGLIGIBLE_FORCE * nodal.max())
        on_massless_shape = np.any(modal[is_massless] > _NEGLIGIBLE_FORCE * modal.max())
        if on_massless_node or on_massless_shape:
            raise BadValue("forces", "acts on a degree of freedom without mass; give it a mass or move the force")

    def _cutoff_frequency(self, modes: Modes, is_truncated: bool) -> float:
        if self.given.is_linear:
            cutoff = _LINEAR_CUTOFF
        elif is_truncated:
            cutoff = _TRUNCATED_CUTOFF
        else:
            cutoff = _NONLINEAR_CUTOFF
        from_highest = cutoff.of_highest / np.sqrt(modes.flexibility[-1])
        from_lowest = cutoff.of_lowest / np.sqrt(modes.flexibility[0])
        return float(max(from_highest, from_lowest))

    def _modes_without_elements(
        self, flexibility: Annotated[Array, "vector"], vectors: Vectors, cutoff: float
    ) -> tuple[Annotated[Array, "mode"], Annotated[Array, "dof, mode"]]:
        """The ω² and the shapes of the matrices alone, with no frequency above the `cutoff`."""
        deformations = self.element_rows @ vectors
        shift = _SPECTRAL_SHIFT / flexibility[0]
        shifted = np.diag(1 + shift * flexibility) - deformations.T @ (self.element_stiffness[:, None] * deformations)
        lowest, softest_shape = scipy.linalg.eigh(shifted, subset_by_index=[0, 0])
        if lowest[0] < _SINGULAR_TOLERANCE:
            strain_energies = self.element_stiffness * (deformations @ softest_shape[:, 0]) ** 2
            raise BadValue(
                f"elements (entry {int(np.argmax(strain_energies)) + 1})",
                "holds a degree of freedom that has neither mass nor enough stiffness in the matrices; give it a mass",
            )
        masses, rotation = scipy.linalg.eigh(np.diag(flexibility), shifted)
        masses, rotation = masses[::-1], rotation[:, ::-1]
        masses[np.count_nonzero(flexibility) :] = 0.0
        stiffnesses = 1 - shift * masses
        stiffnesses[np.abs(stiffnesses) < _RIGID_BODY_TOLERANCE] = 0.0
        masses = np.maximum(masses, stiffnesses / cutoff**2)
        return stiffnesses / masses, vectors @ (rotation / np.sqrt(masses))

    def _missing_mass(
        self, shapes: Annotated[Array, "dof, mode"], loading: Annotated[Array, "mode, input"], mode_count: int
    ) -> Annotated[Array, "dof, input"] | None:
        """The missing-mass correction of absolute accelerations, if any is needed."""
        if self.given.forces or mode_count == self.size:
            return None
        missing = self.influence + shapes @ loading
        missing[np.abs(missing) < _NEGLIGIBLE_MISSING_MASS * np.abs(self.influence).max()] = 0.0
        return missing if missing.any() else None
