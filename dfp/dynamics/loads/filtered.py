"""White noise through a linear filter in state space, such as Kanai and Tajimi's."""

import math
from collections.abc import Callable

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.discretisation import exact_step, square_root, stationary_covariance
from dfp.dynamics.loads.paging import paged
from dfp.kernels.simd.arrays import aligned, padded
from dfp.kernels.structures.linear import run_filter
from dfp.model.loads.excitation import Filter

_LEAST_SINGLE_DECAY = 2e-3  # of a filter in a step; rounding its matrix then moves a variance by under 1e-4


def discretised(filters: Filter, step: float) -> Array:
    """[next state, mean output] = matrix · [state, number], for each of the `filters`."""
    count, size = filters.b.shape
    a, b = np.zeros((count, size + 1, size + 1)), np.zeros((count, size + 1, 1))
    a[:, :size, :size], b[:, :size, 0] = filters.a, filters.b
    a[:, size, :size] = filters.c / step  # one more state integrates the output
    transition, forced = exact_step(a, b / math.sqrt(step), step)
    return np.concatenate([transition[..., :size], forced[0]], axis=-1)


def stationary_basis(matrix: Array) -> Array:
    """The coordinates in which the stationary state of a `discretised` filter is standard normal."""
    size = matrix.shape[-1] - 1
    covariance = stationary_covariance(matrix[..., :size, :size], matrix[..., :size, size:])
    variances = covariance.diagonal(0, -2, -1)
    floor = np.where(variances > 0, 1e-14 * variances, 1.0)
    basis = np.zeros_like(matrix) + np.eye(size + 1)
    basis[..., :size, :size] = square_root(covariance + floor[..., None] * np.eye(size))
    return basis


def rebased(matrices: Array, basis: Array) -> Array:
    return np.ascontiguousarray(np.linalg.solve(basis, matrices @ basis))


class FilteredSource:
    """A filter's exact mean over each step, under held noise.

    Its state is kept in coordinates in which it starts, stationary, as the opening numbers themselves.
    """

    def __init__(
        self, filter_at: Callable[[float], Filter], times: Callable[[Array], Array] | None, step: float, values: int
    ) -> None:
        """`times` gives the time of each value, for a filter that moves."""
        self.innovation_count, self.step = values, step
        first = self._discretised([filter_at(0.0)])
        self.initial_count, basis = len(first[0]) - 1, stationary_basis(first[0])
        self.first = rebased(first, basis)
        self.matrices: Callable[[int, int], Array] = lambda start, stop: self.first
        decay = 1 - np.abs(np.linalg.eigvals(self.first[0, :-1, :-1])).max()
        self.suits_singles = times is None and decay > _LEAST_SINGLE_DECAY
        if times is not None:
            self.matrices = paged(
                lambda at: rebased(self._discretised([filter_at(t) for t in times(at)]), basis), values
            )

    def _discretised(self, filters: list[Filter]) -> Array:
        return discretised(Filter(*map(np.array, zip(*filters, strict=True))), self.step)

    def advance(self, state: Array, numbers: Array, first: int) -> Array:
        """The values from index `first` on, for `numbers` (value, path). `state` moves with them."""
        out, own = aligned(*numbers.shape, dtype=numbers.dtype), state.astype(numbers.dtype, copy=False)
        run_filter(self.matrices(first, first + len(numbers)).astype(numbers.dtype, copy=False), own, numbers, out)
        state[:] = own
        return out

    def apply(self, numbers: Array) -> Array:
        wide = padded(numbers)
        return self.advance(wide[: self.initial_count].copy(), wide[self.initial_count :], 0)[:, : numbers.shape[1]]

    def transpose(self, weights: Array) -> Array:
        backwards = padded(weights[::-1])
        state, out = np.zeros((self.initial_count, backwards.shape[1])), aligned(*backwards.shape)
        run_filter(np.ascontiguousarray(self.matrices(0, self.innovation_count)[::-1].mT), state, backwards, out)
        return np.vstack([state, out[::-1]])[:, : weights.shape[1]]
