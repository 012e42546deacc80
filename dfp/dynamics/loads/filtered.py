"""White noise through a linear filter in state space, such as Kanai and Tajimi's."""

import math
from collections.abc import Callable
from typing import Annotated

import numpy as np
from numpy.typing import DTypeLike

from dfp.arrays import Array, LoadValues, Normals, Values
from dfp.dynamics.discretisation import exact_step, square_root, stationary_covariance
from dfp.dynamics.loads.paging import paged
from dfp.dynamics.loads.source import Draw, FilterStep, LinearMap, LoadGrid, LoadSource, Memory
from dfp.dynamics.noise import Noise
from dfp.kernels.simd.arrays import aligned, padded
from dfp.kernels.structures.linear import run_filter, run_filters_by_path
from dfp.model.loads.excitation import Excitation, Filter

# A filter that decays this much in a step may run in single precision: rounding then moves a variance by under 1e-4.
LEAST_SINGLE_DECAY = 2e-3
_VARIANCE_FLOOR = 1e-14  # relative; added to a stationary covariance so that its root can be inverted
# Chebyshev points of a moving filter's progress, from −1 to 1. The polynomial through them is right to about 1e-9.
_PROGRESS_NODES = np.cos(np.linspace(0, np.pi, 7))


def _discretise(filters: Filter, grid: LoadGrid) -> FilterStep:
    """The exact step of each of the `filters` under held noise.

    An averaging over the step loses phase²/12 of the output's variance. Adding √(n/12) times the output's change over
    the step makes up for n of them, and leaves an error of the fourth order.
    """
    step = grid.step
    count, size = filters.b.shape
    a = np.zeros((count, size + 1, size + 1))
    a[:, :size, :size] = filters.a
    a[:, size, :size] = filters.c / step  # one more state integrates the output
    b = np.zeros((count, size + 1, 1))
    b[:, :size, 0] = filters.b
    transition, forced = exact_step(a, b / math.sqrt(step), step)
    matrices = np.concatenate([transition[..., :size], forced[0]], axis=-1)
    changes = matrices[:, :size] - np.eye(size, size + 1)
    matrices[:, size] += math.sqrt(grid.sharpening / 12) * np.einsum("fs,fsc->fc", filters.c, changes)
    return matrices


def _stationary_basis(matrix: FilterStep) -> Array:
    """The coordinates in which the filter's stationary state is standard normal."""
    size = matrix.shape[-1] - 1
    covariance = stationary_covariance(matrix[..., :size, :size], matrix[..., :size, size:])
    variances = covariance.diagonal(0, -2, -1)
    floor = np.where(variances > 0, _VARIANCE_FLOOR * variances, 1.0)
    basis = np.zeros_like(matrix) + np.eye(size + 1)
    basis[..., :size, :size] = square_root(covariance + floor[..., None] * np.eye(size))
    return basis


def _in_basis(matrices: FilterStep, basis: Array) -> FilterStep:
    return np.ascontiguousarray(np.linalg.solve(basis, matrices @ basis))


def _moving_time(draw: Draw) -> Values:
    time = draw.excitation.moving_time
    assert time is not None, "a filter that is not steady must say when it stops moving"
    return time


class DiscreteFilter:
    """A filter's exact mean output over each step, under held noise. It is a `LinearMap`.

    Its state is kept in coordinates in which the initial normals themselves are a stationary start.
    """

    def __init__(self, filter_at: Callable[[float], Filter | None], grid: LoadGrid, is_steady: bool) -> None:
        def steps_at(times: list[float] | Array) -> FilterStep:
            filters = [filter_at(time) for time in times]
            return _discretise(Filter(*map(np.array, zip(*filters, strict=True))), grid)

        initial_step = steps_at([0.0])
        basis = _stationary_basis(initial_step[0])
        self.first = first = _in_basis(initial_step, basis)
        self.initial_count = len(basis) - 1
        self.innovation_count = grid.values
        decay = 1 - np.abs(np.linalg.eigvals(first[0, :-1, :-1])).max()
        self.suits_single_precision = is_steady and decay > LEAST_SINGLE_DECAY
        self._steps: Callable[[int, int], FilterStep] = lambda start, stop: first
        if not is_steady:
            self._steps = paged(lambda indices: _in_basis(steps_at(grid.times(indices)), basis), grid.values)

    def advance(self, state: Annotated[Array, "state, path"], innovations: Normals, first: int) -> Array:
        """The values (step, path) from the index `first` on. `state` moves with them."""
        dtype = innovations.dtype
        values = aligned(*innovations.shape, dtype=dtype)
        working_state = state.astype(dtype, copy=False)
        matrices = self._steps(first, first + len(innovations)).astype(dtype, copy=False)
        run_filter(matrices, working_state, innovations, values)
        state[:] = working_state
        return values

    def apply(self, normals: Normals) -> Array:
        blocks = padded(normals)
        state = blocks[: self.initial_count].copy()
        return self.advance(state, blocks[self.initial_count :], 0)[:, : normals.shape[1]]

    def transpose(self, weights: Array) -> Array:
        """The adjoint filter, run backwards in time."""
        backwards = padded(weights[::-1])
        state = np.zeros((self.initial_count, backwards.shape[1]))
        gradient = aligned(*backwards.shape)
        run_filter(np.ascontiguousarray(self._steps(0, self.innovation_count)[::-1].mT), state, backwards, gradient)
        return np.vstack([state, gradient[::-1]])[:, : weights.shape[1]]


class FilteredSource(LoadSource):
    """Its memory is the filter's state, as (state, input, path). With a random shape, each path has its filter."""

    is_gaussian = True
    is_time_stepped = True

    def __init__(self, excitation: Excitation, grid: LoadGrid) -> None:
        super().__init__(excitation, grid)
        self.filter = DiscreteFilter(self.excitation.filter, grid, self.excitation.is_steady)
        self.first = self.filter.first
        self.initial_count = self.filter.initial_count
        self.innovation_count = grid.values
        self._windows_noise = self.excitation.windows_noise

    def start(self, draw: Draw, initial_normals: Normals, noise: Noise, dtype: DTypeLike) -> Memory:
        state = initial_normals.reshape(-1, self.inputs, draw.width)
        return state * (draw.envelope_at(0.0) if self._windows_noise else 1.0)

    def next(self, draw: Draw, noise: Noise, first: int, count: int, dtype: DTypeLike) -> LoadValues:
        if self.variable_count or not self.filter.suits_single_precision:
            dtype = np.float64
        innovations = noise.take(count * self.inputs, None, dtype).reshape(count, self.inputs, -1)
        if self._windows_noise:
            innovations *= draw.envelope(first, count)[:, None]
        columns = innovations.reshape(count, -1)
        state = draw.memory.reshape(len(draw.memory), columns.shape[1])
        if self.has_random_shape:
            values = self._advance_path_filters(draw, state, columns, first)
        else:
            values = self.filter.advance(state, columns, first)
        return values.reshape(innovations.shape)

    @property
    def linear_map(self) -> LinearMap:
        return self.filter

    def variance(self, draw: Draw) -> Values:
        return np.sum(self.initial_filter_step(draw)[..., -1, :] ** 2, axis=-1)

    def initial_filter_step(self, draw: Draw) -> FilterStep:
        if not self.has_random_shape:
            return self.first[0]
        return draw.table("initial step", self._initial_step_and_basis)[0]

    def _path_steps(self, draw: Draw, time: Values) -> FilterStep:
        filters = draw.excitation.filter(time)
        assert filters is not None
        if filters.a.ndim == 2:  # the paths share it at this time
            filters = Filter(*(np.broadcast_to(part, (draw.width, *part.shape)) for part in filters))
        return _discretise(filters, self.grid)

    def _initial_step_and_basis(self, draw: Draw) -> Annotated[Array, "2, path, row, column"]:
        matrix = self._path_steps(draw, 0.0)
        basis = _stationary_basis(matrix)
        return np.stack([_in_basis(matrix, basis), basis])

    def _step_polynomials(self, draw: Draw) -> Array:
        """Each entry of the paths' steps as a polynomial in the progress, as `run_filters_by_path` takes them."""
        initial_step, basis = draw.table("initial step", self._initial_step_and_basis)
        coefficients = initial_step[None]
        if not draw.excitation.is_steady:
            times = [(node + 1) / 2 * _moving_time(draw) for node in _PROGRESS_NODES]
            at_nodes = np.array([_in_basis(self._path_steps(draw, time), basis) for time in times])
            coefficients = np.tensordot(np.linalg.inv(np.vander(_PROGRESS_NODES)), at_nodes, 1)
        by_path = coefficients.transpose(2, 3, 0, 1).reshape(-1, draw.width)
        return np.ascontiguousarray(np.tile(by_path, self.inputs))

    def _advance_path_filters(self, draw: Draw, state: Array, innovations: Normals, first: int) -> Array:
        count = len(innovations)
        progress = innovations  # a steady filter's polynomials are constants, so only the shape matters
        if not self.excitation.is_steady:
            time = self.times(np.arange(first, first + count)[:, None])
            shares = np.clip(time / _moving_time(draw), 0.0, 1.0)
            progress = np.tile(np.broadcast_to(2 * shares - 1, (count, draw.width)), self.inputs).copy()
        values = aligned(*innovations.shape)
        run_filters_by_path(draw.table("polynomials", self._step_polynomials), progress, state, innovations, values)
        return values
