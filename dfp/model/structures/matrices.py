"""Structures given by their matrices."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
import scipy
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator
from pydantic.json_schema import SkipJsonSchema
from scipy import sparse

from dfp.arrays import Array
from dfp.model.combination import Combination, Entries, as_rows
from dfp.model.distribution import UncertainNonNegative, UncertainPositive, distributions_in
from dfp.model.elements import AnyElement
from dfp.model.elements.element import Element, check_elements
from dfp.model.elements.parameters import as_values
from dfp.model.sparse import MAX_ROWS, SparseMatrix, by_rows, is_large, plain_or_sparse
from dfp.model.spec import BadValue, Count, NonNegative, Rows, Spec
from dfp.model.structures import assembly
from dfp.model.structures.reduction import MAX_DENSE_ROWS, ElementSpring, ModalModel, ReductionInput, reduce_to_modes
from dfp.model.structures.structure import Structure

_MAX_MODES = 500  # of a model that is too large for all of them; bounds the Lanczos basis
_MAX_READOUT_WEIGHTS = 20_000_000  # responses × the degrees of freedom in any of them, which are held dense
_RIGID_BODY_SHARE = 1e-4  # of the lowest ω² with elements: the rounding that a file may leave in a rigid-body mode
_NEGATIVE_DAMPING_TOLERANCE = 1e-12  # of the largest modal damping; less is rounding
_GROWTH_TOLERANCE = 1e-9  # relative; a growth rate or a negative relaxation time below it is rounding
_MATRIX_KEYS = ("mass", "stiffness", "damping", "influence", "forces")


class ModalDamping(Spec):
    """Viscous damping that is given by the modes' ratios.

    Args:
        ratio: The damping ratio of every mode: 5 % is 0.05.
        ratios: In place of `ratio`: one for each mode from the lowest up. The last serves the rest.
        modes: Two modes, counted from 1. The damping is then Rayleigh's, with `ratio` in those two.

    Example:
        ModalDamping(ratio=0.02)
    """

    ratio: UncertainNonNegative | None = None
    ratios: tuple[NonNegative, ...] | None = Field(None, min_length=1)
    modes: tuple[Count, Count] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.ratio is None) == (self.ratios is None) or (self.modes and self.ratios):
            raise BadValue("ratio", "give ratio (with modes, for Rayleigh damping) or ratios, but not both")
        return self

    def rates(self, omega: Annotated[Array, "..., mode"]) -> Annotated[Array, "..., mode"]:
        """2 ζ ω of each mode, once `ratio` is nominal or drawn."""
        if self.ratios:
            return 2 * omega * np.array(self.ratios).take(np.arange(omega.shape[-1]), mode="clip")
        ratio = np.asarray(self.ratio)[..., None]
        if self.modes is None:
            return 2 * ratio * omega
        low, high = (omega[..., [mode - 1]] for mode in self.modes)
        return 2 * ratio * (low * high + omega**2) / (low + high)


def _damping_form(value: object) -> str:
    if isinstance(value, SparseMatrix):
        return "<sparse>"
    return "<rows>" if isinstance(value, list | tuple) else "<table>"


_Sparse = Annotated[SkipJsonSchema[SparseMatrix], Tag("<sparse>")]
_SPARSE_OR_ROWS = Discriminator(lambda value: "<sparse>" if isinstance(value, SparseMatrix) else "<rows>")
_Square = Annotated[Annotated[Rows, Tag("<rows>")] | _Sparse, _SPARSE_OR_ROWS]
_Vector = Annotated[
    Annotated[tuple[Annotated[float, Field(allow_inf_nan=False)], ...], Tag("<rows>")]
    | Annotated[Combination, Tag("<table>")],
    Discriminator(lambda value: "<table>" if isinstance(value, dict | Combination) else "<rows>"),
]
_Vectors = Annotated[
    Annotated[tuple[_Vector, ...], Field(min_length=1), Tag("<rows>")] | _Sparse,
    _SPARSE_OR_ROWS,
    BeforeValidator(as_rows),
]
_Damping = Annotated[
    Annotated[Rows, Tag("<rows>")] | _Sparse | Annotated[ModalDamping, Tag("<table>")], Discriminator(_damping_form)
]


class Matrices(Structure):
    """A structure given by its matrices: M x'' + C x' + K x = −M · influence · F(t), or = forces · F(t).

    A matrix is a list of rows, a numpy array or a scipy.sparse one. A vector may be a table of `at` and `weights`.
    Degrees of freedom with neither mass nor a dashpot are condensed out.

    Args:
        mass: M, or a vector for its diagonal.
        stiffness: K, in force / length.
        damping: C, in force · time / length, or the modes' ratios. Those refer to the matrices without the elements.
        influence: One row for each ground acceleration: how far it moves each degree of freedom. The default is ones.
        forces: In place of `influence`: one row for each load, with its factor on each degree of freedom.
        modes: How many of the lowest modes are kept, with a static correction for the rest. It is needed beyond 2,000
            rows.
        stiffness_factor: A factor on K, which may be random.
        mass_factor: A factor on M, which may be random.
        elements: Further springs, dampers and stops. They may supply stiffness that K lacks.

    Example:
        Matrices(mass=[2e5, 2e5], stiffness=[[2e8, -1e8], [-1e8, 1e8]], damping=ModalDamping(ratio=0.05))
    """

    kind: Literal["matrices"] = "matrices"
    mass: _Vectors
    stiffness: _Square
    damping: _Damping
    influence: _Vectors | None = None
    forces: _Vectors | None = None
    modes: Count | None = None
    stiffness_factor: UncertainPositive = 1.0
    mass_factor: UncertainPositive = 1.0
    elements: tuple[AnyElement, ...] = ()

    @classmethod
    def _before_validation(cls, key: str, value: object) -> object:
        array = _as_large_array(value) if key in _MATRIX_KEYS else None
        if array is not None:
            if array.dtype.kind not in "fiu" or max(array.shape) > MAX_ROWS:
                raise BadValue(key, f"must hold real numbers, in at most {MAX_ROWS:,} rows and columns")
            if sparse.issparse(array) and key != "stiffness":
                array = by_rows(array)
            value = plain_or_sparse(array)
        if isinstance(value, SparseMatrix):
            if value.entries is None:
                raise BadValue(key, "has been reduced, and its entries are gone; start from the original problem")
            if not np.isfinite(value.entries.data).all():
                raise BadValue(key, "holds NaN or infinite values; mend them")
        return super()._before_validation(key, value)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.influence and self.forces:
            raise BadValue("forces", "cannot stand beside influence; a load is a force or a ground acceleration")
        has_random_factor = any(distributions_in((self.stiffness_factor, self.mass_factor)))
        if has_random_factor and not isinstance(self.damping, ModalDamping):
            raise BadValue("damping", "uncertain factors need modal damping, such as { ratio = 0.05 }")
        check_elements(self.elements, self.dofs)
        if self.dofs <= MAX_DENSE_ROWS:  # a larger model's modes are found and checked when it is reduced
            self._check_modes()
        elif self.modes is None or self.modes > _MAX_MODES:
            raise BadValue(
                "modes",
                f"a model of {self.dofs:,} rows is run in its lowest modes, up to {_MAX_MODES}; give their number, "
                f"such as modes = 20. All modes can be kept up to {MAX_DENSE_ROWS:,} rows",
            )
        return self

    def _check_modes(self) -> None:
        modal = self.modal
        rounding = _RIGID_BODY_SHARE * modal.lowest_eigenvalue
        if not isinstance(self.damping, ModalDamping):
            if _has_negative_damping(modal):
                raise BadValue("damping", "feeds energy in, so the motion would grow without limit; check its signs")
        elif self.damping.modes:
            higher_mode = max(self.damping.modes)
            if higher_mode > modal.true_mode_count:
                raise BadValue("damping.modes", f"only modes 1 to {modal.true_mode_count} are kept")
            if modal.eigenvalues[higher_mode - 1] < rounding:
                raise BadValue(
                    "damping.modes",
                    f"counts the modes of the matrices alone, whose mode {higher_mode} has no stiffness; "
                    "choose a higher one",
                )
        if modal.eigenvalues[0] < -rounding and self.is_linear and self.variable_count:
            raise BadValue(
                "stiffness", "is unstable without its elements, so uncertain values may leave it so; fix the values"
            )

    @property
    def mechanics_class(self) -> str:
        if self.elements:
            return "dfp.dynamics.mechanics.matrices_with_elements:MatrixWithElementsMechanics"
        return "dfp.dynamics.mechanics.matrices:MatrixMechanics"

    @property
    def dofs(self) -> int:
        return len(self.stiffness)

    @property
    def inputs(self) -> int:
        load_vectors = self.forces or self.influence
        return len(load_vectors) if load_vectors else 1

    @property
    def attached_elements(self) -> tuple[Element, ...]:
        return self.elements

    @property
    def is_linear(self) -> bool:
        return all(element.is_linear or element.is_maxwell for element in self.elements)

    @property
    def is_odd(self) -> bool:
        return all(element.is_odd for element in self.elements)

    @property
    def takes_load_as(self) -> Literal["force", "ground"] | None:
        if self.forces:
            return "force"
        return "ground" if self.influence else None

    @property
    def modal(self) -> ModalModel:
        """The model in modal coordinates. Recent ones are cached."""
        nominal = self.nominal() if self.elements else self
        springs = []
        for element in nominal.elements:
            stiffness = element.initial_stiffness / as_values(nominal.stiffness_factor)
            springs.append(ElementSpring(tuple(element.entries.items()), float(stiffness)))
        given = ReductionInput(
            mass=self.mass,
            stiffness=self.stiffness,
            damping=None if isinstance(self.damping, ModalDamping) else self.damping,
            influence=self.influence,
            forces=self.forces,
            modes=self.modes,
            springs=tuple(springs),
            is_linear=self.is_linear,
        )
        return reduce_to_modes(given)

    @property
    def readable_dofs(self) -> Annotated[Array, "dof"]:
        """The degrees of freedom that `modal` holds, ascending from 0."""
        return np.arange(self.dofs)

    def reduced(self, combinations: Sequence[Entries]) -> "Matrices":
        """The same structure with its modal model in place of the entries of its large matrices."""
        if not isinstance(self.stiffness, SparseMatrix):
            return self
        dofs = self.readable_dofs
        if self.dofs > MAX_DENSE_ROWS:
            needed = [*combinations, *(element.entries for element in self.elements)]
            dofs = np.unique([dof - 1 for entries in needed for dof in entries])
        if len(combinations) * len(dofs) > _MAX_READOUT_WEIGHTS:
            raise BadValue(
                "stiffness",
                f"{len(combinations):,} responses over {len(dofs):,} of its rows are too many to watch; in [failure], "
                "name the places that matter with at or weights",
            )
        self._check_modes()
        return self._with_modal_model(self.modal.restricted_to(dofs), dofs)

    def enriched(self) -> "Matrices | None":
        """The structure with more residual vectors, or None if no mode that is excited has been left out."""
        modal = self.modal.enriched
        return None if modal is None else self._with_modal_model(modal, self.readable_dofs)

    def _with_modal_model(self, modal: ModalModel, dofs: Annotated[Array, "dof"]) -> "ReducedMatrices":
        fields: dict[str, Any] = {
            key: value.without_entries() if isinstance(value, SparseMatrix) else value for key, value in self
        }
        fields.update(kept_dofs=dofs, modal_model=modal)
        return ReducedMatrices.model_construct(**fields)


class ReducedMatrices(Matrices):
    """What workers are sent. It is serialised exactly as the structure that it was made from."""

    # pydantic has no schema for these, so the properties below state their types.
    kept_dofs: Any = Field(exclude=True)
    modal_model: Any = Field(exclude=True)

    @property
    def modal(self) -> ModalModel:
        return self.modal_model

    @property
    def readable_dofs(self) -> Annotated[Array, "dof"]:
        return self.kept_dofs

    def reduced(self, combinations: Sequence[Entries]) -> Matrices:
        return self

    def rows(self, combinations: Sequence[Entries]) -> Annotated[Array, "combination, dof"]:
        full_rows = assembly.sparse_rows(combinations, self.dofs)
        if not np.isin(full_rows.indices, self.readable_dofs).all():
            raise LookupError("the model was reduced for other responses than these")
        return full_rows[:, self.readable_dofs].toarray()


def _as_large_array(value: object) -> Array | sparse.sparray | None:
    """`value` in two dimensions, if it is sparse or large. Anything else is validated entry by entry."""
    if isinstance(value, sparse.sparray | sparse.spmatrix):
        return value.reshape(1, -1) if value.ndim == 1 else value
    if isinstance(value, list | tuple) and value:
        width = len(value[0]) if isinstance(value[0], list | tuple | np.ndarray) else 1
        if is_large(len(value), width):
            try:
                value = np.array(value, float)
            except (ValueError, TypeError):
                return None
    if isinstance(value, np.ndarray) and value.ndim <= 2 and is_large(*np.atleast_2d(value).shape):
        return np.atleast_2d(np.asarray(value))
    return None


def _has_negative_damping(modal: ModalModel) -> bool:
    """Whether the damping matrix makes free vibration grow."""
    assert modal.damping is not None
    count = len(modal.eigenvalues)
    omega = np.sqrt(np.abs(modal.eigenvalues))
    on_modes = modal.damping[:count, :count]
    on_massless = modal.damping[count:, count:]
    if len(on_massless) and scipy.linalg.eigvalsh(on_massless + on_massless.T)[0] < -_GROWTH_TOLERANCE / omega[0]:
        return True
    if scipy.linalg.eigvalsh(on_modes + on_modes.T)[0] >= -_NEGATIVE_DAMPING_TOLERANCE * np.abs(on_modes).max():
        return False
    # An indefinite matrix may still damp every mode.
    poles = np.linalg.eigvals(np.block([[0 * on_modes, np.diag(omega)], [-np.diag(omega), -on_modes]]))
    return bool(poles.real.max() > _GROWTH_TOLERANCE * np.abs(poles).max())
