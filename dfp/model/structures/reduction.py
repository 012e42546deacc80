"""Matrices in modal coordinates: the lowest modes, and residual vectors that stand for all the others.

A residual vector is what the modes leave out of the static deflection under a load or an element's force. It is kept
as one more mode (Dickens, Nakagawa and Wittbrodt 1997), so slow loads are followed exactly, and the model remains an
ordinary structure whose response to white noise is finite.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import scipy
from scipy import sparse

from dfp.arrays import Array
from dfp.model.spec import BadValue
from dfp.model.structures import assembly
from dfp.model.structures.directions import has_turning_mass, moves_along_one_line
from dfp.model.structures.eigen import (
    MASSLESS,
    Motions,
    NotSupportedError,
    Solve,
    all_motions,
    factorised,
    irregular,
    lowest_motions,
)

MOST_DENSE_ROWS = 2000  # of a model whose modes can all be found
_ROWS_PER_MODE = 10  # with more than this, and over `_FEWEST_SPARSE_ROWS`, the sparse solver is the quicker
_FEWEST_SPARSE_ROWS = 300
_NEGLIGIBLE = 1e-10  # of a static deflection's energy: a residual vector with less is left out
_MOST_RESIDUALS = 1000
# Of the model that checks a reduced one: its further vectors, and a factor on the highest frequency that is allowed.
_FEWEST_ADDED, _RICHER = 32, 2.0
# With elements, no motion is faster than the larger of these multiples of the highest and the lowest mode that is kept.
# A faster one is given mass and keeps its flexibility, which errs by the square of the frequencies' ratio.
_FASTEST_EXACT = (1000.0, 1000.0)  # an exact step takes any frequency
_FASTEST_STEPPED = (10.0, 50.0)
_FASTEST_REDUCED = (3.0, 30.0)  # leaving modes out errs by as much
_SHIFT = 100.0  # times the lowest ω² with elements: it makes the matrices positive definite without them


class Link(NamedTuple):
    """What the reduction needs to know of an element."""

    entries: tuple[tuple[int, float], ...]  # its deformation
    stiffness: float  # at rest, over the nominal `stiffness_factor`


class Source(NamedTuple):
    """The keys that decide a reduction. Loads that differ in anything else share one."""

    mass: Any
    stiffness: Any
    damping: Any  # a matrix, or None
    influence: Any
    forces: Any
    modes: int | None
    links: tuple[Link, ...]
    is_linear: bool


@dataclass(frozen=True, eq=False)
class Modal:
    """The modes of the matrices alone, without their elements. A column is a degree of freedom that can be read."""

    squares: Array  # of the frequencies, ascending; zero where only elements hold the structure
    shapes: Array  # (column, mode), of unit mass
    loading: Array  # (mode, input)
    along: Array  # (element, mode): each one's deformation
    massless: Array  # (column, motion): motions that move no mass, of unit stiffness
    damping: Array | None  # on the modes and then the massless motions, if a matrix gives it
    carried: Array | None  # (column, input): the ground's acceleration that the modes do not take up
    kept: int  # how many modes were asked for; residual vectors make up the rest
    light: int  # how many of the last modes are massless motions that were given a little mass
    lowest: float  # squared frequency, with the elements
    shaken_mass: float  # by the first load, if it is the ground's
    has_turning_mass: bool
    moves_along_one_line: bool = True  # not examined if the load's vectors are given
    richer: "Modal | None" = None  # with more residual vectors, to check this one against

    def at(self, columns: Array) -> Self:
        carried = None if self.carried is None else self.carried[columns]
        read = replace(self, shapes=self.shapes[columns], massless=self.massless[columns], carried=carried)
        return replace(read, richer=self.richer and self.richer.at(columns))


@functools.lru_cache(maxsize=8)
def reduction(source: Source) -> Modal:
    try:
        return _Reducer(source).modal()
    except NotSupportedError:
        even = ", even with its elements" * bool(source.links)
        raise BadValue(
            "stiffness", f"is not positive definite: the structure is unsupported or unstable{even}"
        ) from None


class _Reducer:
    """The basis is found with the elements' stiffness in place, since the structure may not stand without it."""

    def __init__(self, source: Source) -> None:
        self.source, self.size = source, len(source.stiffness)
        self.stiffness = assembly.symmetric("stiffness", source.stiffness, self.size)
        self.mass = assembly.mass_matrix(source.mass, self.size)
        self.damping = None if source.damping is None else assembly.square("damping", source.damping, self.size)
        self.along = assembly.sparse_rows([dict(link.entries) for link in source.links], self.size)
        self.springs = np.array([link.stiffness for link in source.links])
        if self.springs.any():
            of_elements = self.along.T @ self.along.multiply(self.springs[:, None])
            self.stiffness = sparse.csr_array(self.stiffness + of_elements)
        self.influence = np.ones((self.size, 1))
        if source.influence:
            self.influence = assembly.vectors("influence", source.influence, self.size).toarray().T
        self.loads = -(self.mass @ self.influence)
        if source.forces:
            self.loads = assembly.vectors("forces", source.forces, self.size).toarray().T
        self.solve: Solve = factorised(self.stiffness)

    def modal(self) -> Modal:
        source, (modes, massless) = self.source, self._modes()
        kept = len(modes.flexibility)
        if (source.modes or 1) > kept:
            raise BadValue("modes", f"the structure has only {kept} modes with mass")
        rest = self._residuals(modes, massless)
        modal = self._modal(modes, rest, massless, 1.0)
        if not (source.influence or source.forces):
            modal = replace(modal, moves_along_one_line=moves_along_one_line(self.mass, self.solve))
        if not rest.flexibility.any():
            return modal
        return replace(modal, richer=self._modal(modes, self._enriched(modes, rest, massless), massless, _RICHER))

    def _modal(self, modes: Motions, rest: Motions, massless: Array, speed: float) -> Modal:
        """`speed` is a factor on the highest frequency that is allowed."""
        source, kept = self.source, len(modes.flexibility)
        flexibility = np.concatenate([modes.flexibility, rest.flexibility, np.zeros(massless.shape[1])])
        vectors = np.hstack([modes.vectors, rest.vectors, massless])
        self._check_forces(vectors, flexibility == 0)
        moving = flexibility > 0
        if source.links:
            fastest = speed * self._fastest(modes, is_reduced=bool(rest.flexibility.any()))
            squares, shapes = self._without_elements(flexibility, vectors, fastest)
            massless = vectors[:, :0]
        else:
            squares, shapes = 1 / flexibility[moving], vectors[:, moving] / np.sqrt(flexibility[moving])
            massless = vectors[:, ~moving]
        shapes *= np.where(irregular(self.size) @ shapes < 0, -1.0, 1.0)
        loading, both = shapes.T @ self.loads, np.hstack([shapes, massless])
        loading[np.count_nonzero(moving) :] = 0.0
        return Modal(
            squares=squares,
            shapes=shapes,
            loading=loading,
            along=self.along @ shapes,
            massless=massless,
            damping=None if self.damping is None else both.T @ (self.damping @ both),
            carried=self._carried(shapes, loading, kept),
            kept=kept,
            light=len(squares) - int(moving.sum()),
            lowest=1 / flexibility[0],
            shaken_mass=float(self.influence[:, 0] @ (self.mass @ self.influence[:, 0])),
            has_turning_mass=has_turning_mass(self.mass),
        )

    def _modes(self) -> tuple[Motions, Array]:
        """The modes that are kept, and every massless motion if those are known and are to be condensed out."""
        count, none = self.source.modes, np.empty((self.size, 0))
        if count and (self.size > MOST_DENSE_ROWS or self.size > max(_ROWS_PER_MODE * count, _FEWEST_SPARSE_ROWS)):
            return lowest_motions(self.stiffness, self.mass, self.solve, count), none
        flexibility, vectors = all_motions(self.stiffness.toarray(), self.mass.toarray())
        moving = np.count_nonzero(flexibility)
        kept = min(count or moving, moving)
        return Motions(flexibility[:kept], vectors[:, :kept]), none if self.source.links else vectors[:, moving:]

    def _residuals(self, modes: Motions, massless: Array) -> Motions:
        """Under the loads, the elements' forces, and the forces of a damping matrix."""
        basis = np.hstack([modes.vectors, massless])
        known = basis.shape[1]
        rest, energy = self._left_out(basis, np.hstack([self.loads, self.along.T.toarray()]))
        basis = self._completed(basis, rest, energy)
        moved, on_mass = np.hstack([modes.vectors, basis[:, known:]]), self.mass.diagonal()[:, None] > 0
        is_first = True
        # A dashpot may push a massless node that only moves because another dashpot pushes it, and so on.
        while self.damping is not None and moved.shape[1]:
            if basis.shape[1] > known + _MOST_RESIDUALS and not is_first:
                raise BadValue("damping", "acts on too many nodes without mass; give them mass, or use { ratio }")
            pushes, before = self.damping @ moved, basis.shape[1]
            (swaying, energy), (creeping, more) = (self._left_out(basis, pushes * part) for part in (on_mass, ~on_mass))
            basis = self._completed(basis, creeping, energy + more)
            if is_first:
                basis = self._completed(basis, swaying, energy + more)
            moved, is_first = basis[:, before:], False
        return self._uncoupled(basis[:, known:], modes)

    def _enriched(self, modes: Motions, rest: Motions, massless: Array) -> Motions:
        """With the deflections under the residual vectors' own inertia, and so on. Those hold just the modes that
        the loads and the elements move, whereas the next few in frequency may all be idle."""
        basis, moved = np.hstack([modes.vectors, massless, rest.vectors]), rest.vectors[:, rest.flexibility > 0]
        known, rounds = basis.shape[1] - len(rest.flexibility), math.ceil(_FEWEST_ADDED / moved.shape[1])
        for _ in range(rounds):
            if moved.shape[1]:
                before, basis = basis.shape[1], self._completed(basis, *self._left_out(basis, self.mass @ moved))
                moved = basis[:, before:]
        return self._uncoupled(basis[:, known:], modes)

    def _uncoupled(self, vectors: Array, modes: Motions) -> Motions:
        flexibility, turn = np.linalg.eigh(vectors.T @ (self.mass @ vectors))
        flexibility[flexibility <= MASSLESS * modes.flexibility[0]] = 0.0
        return Motions(flexibility[::-1], vectors @ turn[:, ::-1])

    def _left_out(self, basis: Array, loads: Array) -> tuple[Array, Array]:
        """What the `basis` misses of the static deflections under `loads`, and the energies of the whole ones."""
        held = basis.T @ loads
        rest = self._clear_of(basis, self.solve(loads - self.stiffness @ (basis @ held)))
        return rest, np.sum(held**2, axis=0) + np.sum(rest * (self.stiffness @ rest), axis=0)

    def _completed(self, basis: Array, rest: Array, energy: Array) -> Array:
        """The `basis` with further vectors of unit stiffness that span all of `rest` that is not negligible."""
        rest = rest[:, energy > 0] / np.sqrt(energy[energy > 0])
        for least in (_NEGLIGIBLE, 0.5):  # the second pass removes what rounding left in the first
            rest = self._clear_of(basis, rest)
            energies, turn = np.linalg.eigh(rest.T @ (self.stiffness @ rest))
            rest = rest @ (turn[:, energies > least] / np.sqrt(energies[energies > least]))
        return np.hstack([basis, rest])

    def _clear_of(self, basis: Array, vectors: Array) -> Array:
        return vectors - basis @ (basis.T @ (self.stiffness @ vectors))

    def _check_forces(self, vectors: Array, is_massless: Array) -> None:
        if not self.source.forces:
            return
        static = np.abs(vectors.T @ self.loads)
        scaled = np.abs(self.loads) / np.sqrt(self.stiffness.diagonal())[:, None]
        on_nodes = np.any(scaled[self.mass.diagonal() == 0] > 1e-6 * scaled.max())
        if on_nodes or np.any(static[is_massless] > 1e-6 * static.max()):
            raise BadValue("forces", "acts on a degree of freedom without mass; give it a mass or move the force")

    def _fastest(self, modes: Motions, is_reduced: bool) -> float:
        factors = _FASTEST_EXACT if self.source.is_linear else _FASTEST_REDUCED if is_reduced else _FASTEST_STEPPED
        return float(np.max(factors / np.sqrt(modes.flexibility[[-1, 0]])))

    def _without_elements(self, flexibility: Array, vectors: Array, fastest: float) -> tuple[Array, Array]:
        """The squared frequencies and the shapes of the matrices alone."""
        along, shift = self.along @ vectors, _SHIFT / flexibility[0]
        shifted = np.diag(1 + shift * flexibility) - along.T @ (self.springs[:, None] * along)
        softest, loose = scipy.linalg.eigh(shifted, subset_by_index=[0, 0])
        if softest[0] < 1e-9:
            number = int(np.argmax(self.springs * (along @ loose[:, 0]) ** 2)) + 1
            raise BadValue(
                f"elements (entry {number})",
                "holds a degree of freedom that has neither mass nor enough stiffness in the matrices; give it a mass",
            )
        masses, turn = scipy.linalg.eigh(np.diag(flexibility), shifted)
        masses, turn = masses[::-1], turn[:, ::-1]
        masses[np.count_nonzero(flexibility) :] = 0.0
        stiffnesses = 1 - shift * masses
        stiffnesses[np.abs(stiffnesses) < 1e-12] = 0.0  # a rigid motion
        masses = np.maximum(masses, stiffnesses / fastest**2)
        return stiffnesses / masses, vectors @ (turn / np.sqrt(masses))

    def _carried(self, shapes: Array, loading: Array, kept: int) -> Array | None:
        if self.source.forces or kept == self.size:
            return None
        carried = self.influence + shapes @ loading
        carried[np.abs(carried) < 1e-7 * np.abs(self.influence).max()] = 0.0
        return carried if carried.any() else None
