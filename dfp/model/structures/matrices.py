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
from dfp.model.elements.element import Member, check_elements, members_of
from dfp.model.sparse import MOST_ROWS, SparseMatrix, by_rows, is_large, plain_or_sparse
from dfp.model.spec import BadValue, Count, NonNegative, Rows, Spec
from dfp.model.structures import assembly
from dfp.model.structures.reduction import MOST_DENSE_ROWS, Link, Modal, Source, reduction
from dfp.model.structures.structure import Structure

MOST_MODES = 500  # of a model that is too large for all of them
MOST_WEIGHTS = 20_000_000  # responses that are read × degrees of freedom in any of them
_RIGID = 1e-4  # of the lowest ω² with elements: the rounding that a file may leave in that of a rigid motion
_ARRAYS = ("mass", "stiffness", "damping", "influence", "forces")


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

    def rates(self, omega: Array) -> Array:
        """2 ζ ω for frequencies `omega` (…, mode), once `ratio` is nominal or drawn."""
        if self.ratios:
            return 2 * omega * np.array(self.ratios).take(np.arange(omega.shape[-1]), mode="clip")
        ratio = np.asarray(self.ratio)[..., None]
        if self.modes is None:
            return 2 * ratio * omega
        low, high = (omega[..., [mode - 1]] for mode in self.modes)
        return 2 * ratio * (low * high + omega**2) / (low + high)


def _form(value: Any) -> str:
    if isinstance(value, SparseMatrix):
        return "<sparse>"
    return "<rows>" if isinstance(value, list | tuple) else "<table>"


_Sparse = Annotated[SkipJsonSchema[SparseMatrix], Tag("<sparse>")]
_WHOLE = Discriminator(lambda value: "<sparse>" if isinstance(value, SparseMatrix) else "<rows>")
_Square = Annotated[Annotated[Rows, Tag("<rows>")] | _Sparse, _WHOLE]
_Vector = Annotated[
    Annotated[tuple[Annotated[float, Field(allow_inf_nan=False)], ...], Tag("<rows>")]
    | Annotated[Combination, Tag("<table>")],
    Discriminator(lambda value: "<table>" if isinstance(value, dict | Combination) else "<rows>"),
]
_Vectors = Annotated[
    Annotated[tuple[_Vector, ...], Field(min_length=1), Tag("<rows>")] | _Sparse, _WHOLE, BeforeValidator(as_rows)
]
_Damping = Annotated[
    Annotated[Rows, Tag("<rows>")] | _Sparse | Annotated[ModalDamping, Tag("<table>")], Discriminator(_form)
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
    def _plain(cls, key: str, value: Any) -> Any:
        if key in _ARRAYS and (array := _as_array(value)) is not None:
            if array.dtype.kind not in "fiu" or max(array.shape) > MOST_ROWS:
                raise BadValue(key, f"must hold real numbers, in at most {MOST_ROWS:,} rows and columns")
            value = plain_or_sparse(by_rows(array) if sparse.issparse(array) and key != "stiffness" else array)
        if isinstance(value, SparseMatrix) and value.entries is None:
            raise BadValue(key, "has been reduced, and its entries are gone; start from the original problem")
        if isinstance(value, SparseMatrix) and not np.isfinite(value.entries.data).all():
            raise BadValue(key, "holds NaN or infinite values; mend them")
        return super()._plain(key, value)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.influence and self.forces:
            raise BadValue("forces", "cannot stand beside influence; a load is a force or a ground acceleration")
        if not isinstance(self.damping, ModalDamping) and any(
            distributions_in((self.stiffness_factor, self.mass_factor))
        ):
            raise BadValue("damping", "uncertain factors need modal damping, such as { ratio = 0.05 }")
        check_elements(self.elements, self.dofs)
        if self.dofs <= MOST_DENSE_ROWS:
            self._check_modes()
        elif self.modes is None or self.modes > MOST_MODES:
            raise BadValue(
                "modes",
                f"a model of {self.dofs:,} rows is run in its lowest modes, up to {MOST_MODES}; give their number, "
                f"such as modes = 20. All modes can be kept up to {MOST_DENSE_ROWS:,} rows",
            )
        return self

    def _check_modes(self) -> None:
        modal = self.modal
        if not isinstance(self.damping, ModalDamping):
            if _feeds_energy(modal):
                raise BadValue("damping", "feeds energy in, so the motion would grow without limit; check its signs")
        elif max(self.damping.modes or (1,)) > modal.kept:
            raise BadValue("damping.modes", f"only modes 1 to {modal.kept} are kept")
        elif self.damping.modes and modal.squares[max(self.damping.modes) - 1] < _RIGID * modal.lowest:
            raise BadValue(
                "damping.modes",
                f"counts the modes of the matrices alone, whose mode {max(self.damping.modes)} has no stiffness; "
                "choose a higher one",
            )
        if modal.squares[0] < -_RIGID * modal.lowest and self.is_linear and self.variable_count:
            raise BadValue(
                "stiffness", "is unstable without its elements, so uncertain values may leave it so; fix the values"
            )

    @property
    def dofs(self) -> int:
        return len(self.stiffness)

    @property
    def inputs(self) -> int:
        return len(self.forces or self.influence or [0])

    @property
    def members(self) -> tuple[Member, ...]:
        return members_of(self.elements)

    @property
    def is_linear(self) -> bool:
        return all(each.is_linear or each.is_maxwell for each in self.elements)

    @property
    def is_odd(self) -> bool:
        return all(each.is_odd for each in self.elements)

    @property
    def degrades(self) -> bool:
        return any(each.degrades for each in self.elements)

    @property
    def takes_load_as(self) -> str | None:
        return "force" if self.forces else "ground" if self.influence else None

    @property
    def modal(self) -> Modal:
        damping = None if isinstance(self.damping, ModalDamping) else self.damping
        own: Any = self.nominal() if self.elements else self
        links = tuple(
            Link(tuple(each.entries.items()), float(each.initial_stiffness / own.stiffness_factor))
            for each in own.elements
        )
        keys = self.mass, self.stiffness, damping, self.influence, self.forces, self.modes
        return reduction(Source(*keys, links, self.is_linear))

    def reduced(self, read: Sequence[Entries]) -> "Matrices":
        """The same structure without the entries of its large matrices, for reading these combinations."""
        if not isinstance(self.stiffness, SparseMatrix):
            return self
        columns = np.arange(self.dofs)
        if self.dofs > MOST_DENSE_ROWS:
            stretches = [each.entries for each in self.elements]
            columns = np.unique([dof - 1 for entries in (*read, *stretches) for dof in entries])
        if len(read) * len(columns) > MOST_WEIGHTS:
            raise BadValue(
                "stiffness",
                f"{len(read):,} responses over {len(columns):,} of its rows are too many to watch; in [failure], "
                "name the places that matter with at or weights",
            )
        self._check_modes()
        return self._standing_for(self.modal.at(columns), columns)

    def richer(self) -> "Matrices | None":
        """With more residual vectors, if modes that matter may have been left out."""
        if (modal := self.modal.richer) is None:
            return None
        return self._standing_for(modal, getattr(self, "columns", np.arange(self.dofs)))

    def _standing_for(self, modal: Modal, columns: Array) -> "ReducedMatrices":
        fields: Any = {key: item.without_entries() if isinstance(item, SparseMatrix) else item for key, item in self}
        return ReducedMatrices.model_construct(**fields | {"columns": columns, "model": modal})


class ReducedMatrices(Matrices):
    """What workers are sent. It is described exactly as the structure that it was made from."""

    columns: Any = Field(exclude=True)  # the degrees of freedom that can be read, ascending from 0
    model: Any = Field(exclude=True)

    @property
    def modal(self) -> Modal:
        return self.model

    def reduced(self, read: Sequence[Entries]) -> Matrices:
        return self

    def rows(self, combinations: Sequence[Entries]) -> Array:
        whole = assembly.sparse_rows(combinations, self.dofs)
        if not np.isin(whole.indices, self.columns).all():
            raise LookupError("the model was reduced for other responses than these")
        return whole[:, self.columns].toarray()


def _as_array(value: Any) -> Any:
    """`value` in two dimensions, if it is sparse or large. Anything else is checked entry by entry."""
    if sparse.issparse(value):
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


def _feeds_energy(modal: Modal) -> bool:
    assert modal.damping is not None
    count, omega = len(modal.squares), np.sqrt(np.abs(modal.squares))
    rates, lags = modal.damping[:count, :count], modal.damping[count:, count:]
    if len(lags) and scipy.linalg.eigvalsh(lags + lags.T)[0] < -1e-9 / omega[0]:
        return True
    if scipy.linalg.eigvalsh(rates + rates.T)[0] >= -1e-12 * np.abs(rates).max():
        return False
    poles = np.linalg.eigvals(np.block([[0 * rates, np.diag(omega)], [-np.diag(omega), -rates]]))
    return bool(poles.real.max() > 1e-9 * np.abs(poles).max())
