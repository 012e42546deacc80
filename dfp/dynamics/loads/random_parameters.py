"""A load with laws among its numbers, of which each path draws its own."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import hermite_e

from dfp.arrays import Array
from dfp.dynamics.discretisation import HELD, Hold
from dfp.dynamics.loads.filtered import FilteredSource, discretised, rebased, stationary_basis
from dfp.dynamics.loads.fir import FirSource
from dfp.dynamics.loads.harmonic import variances_within
from dfp.dynamics.loads.load import Load
from dfp.dynamics.noise import Noise
from dfp.dynamics.setup import FirShape
from dfp.kernels.simd.arrays import aligned
from dfp.kernels.structures.linear import run_filters_by_path
from dfp.model.loads.excitation import Excitation, Filter

# A moving filter is discretised at these stages, from −1 to 1. Between them a polynomial is right to about 1e-9.
_STAGES = np.cos(np.linspace(0, np.pi, 7))
_WIDEST_RANK = 8.0  # harmonics are kept for a band that ends this far out in its law


def load_of(
    excitation: Excitation,
    step: float,
    steps: int,
    period: float,
    hold: Hold = HELD,
    lead: int = 0,
    ramped: bool = False,
    causal: FirShape | None = None,
) -> Load:
    return (DrawnLoad if excitation.random_variables else Load)(
        excitation, step, steps, period, hold, lead, ramped, causal
    )


class DrawnLoad(Load):
    """Its first opening numbers are the draws of its laws. `excitation` and `source` are those of their medians."""

    def __init__(self, excitation: Excitation, *grid: Any) -> None:
        super().__init__(excitation, *grid)
        self.variable_count = len(excitation.random_variables)
        self.initial_count += self.variable_count
        self.has_random_shape = excitation.has_random_shape
        if self.has_random_shape and not (self.is_time_stepped or excitation.windows_noise or self.is_joint):
            # The source makes harmonics of unit size, and each path scales its numbers.
            count = max(len(self.variances_of(each)) for each in self.widest())
            self.source.harmonics, self.source.amplitudes = slice(0, count), np.ones(count)
            self.source.innovation_count, self.innovation_count = 2 * count, 2 * count * self.inputs

    def widest(self) -> list[Excitation]:
        count = len(self.uncertain.random_variables)
        return [self.uncertain.drawn(np.full(count, rank)) for rank in (0.0, -_WIDEST_RANK, _WIDEST_RANK)]

    def variances_of(self, excitation: Excitation) -> Array:
        return variances_within(excitation, self.step, self.source.period, self.hold.is_smooth)

    def draw(self, opening: Array) -> "Draw":
        return Draw(self, opening[: self.variable_count])

    def start(self, opening: Array, noise: Noise, dtype: Any) -> "Draw":
        draw, width = self.draw(opening), opening.shape[1]
        if self.is_time_stepped:
            state = opening[self.variable_count :].reshape(-1, self.inputs, width)
            draw.memory = state * (draw.initial_envelope if self.windows_filter else 1.0)
            return draw
        if self.is_joint:
            own = [self.uncertain.drawn(draws) for draws in draw.draws.T] if self.has_random_shape else []
            draw.memory = self.source.begin(opening[self.variable_count :], noise, dtype, own, *self._window_of(draw))
            return draw
        numbers = noise.take(self.innovation_count, None, dtype).reshape(self.source.innovation_count, -1)
        if self.excitation.windows_noise:
            window = draw.excitation.modulation(self.source.times[:, None])
            gains = draw.gains(dtype) if self.has_random_shape else self.source.gains
            process = self.source.shaped(numbers, self._by_input(window), self._by_input(gains.T).T, dtype)
        else:
            if self.has_random_shape:
                numbers *= np.tile(np.sqrt(draw.harmonic_variances), (2, self.inputs))
            process = self.source.apply(numbers, dtype)
        draw.memory = process.reshape(self.values, self.inputs, -1)
        return draw

    def _window_of(self, draw: "Draw") -> list[Excitation]:
        return [draw.excitation] * isinstance(self.source, FirSource)

    def _by_input(self, values: Array) -> Array:
        """From (row, path) to (row, input × path). What all paths share stays one column."""
        return values if 1 in (self.inputs, values.shape[1]) else np.tile(values, self.inputs)

    def next(self, memory: "Draw", noise: Noise, first: int, count: int, dtype: Any) -> Array:
        draw, indices = memory, np.arange(first, first + count)[:, None]
        if self.is_time_stepped:
            process = self._stepped(draw, noise.take(count * self.inputs).reshape(count, self.inputs, -1), indices)
        elif self.is_joint:
            process = self.source.values(draw.memory, noise, first, count, *self._window_of(draw))
        else:
            process = draw.memory[first : first + count]
        if self.excitation.is_field:
            process *= np.asarray(draw.scale, process.dtype)
            return self.of_field(draw.excitation, process, self.ramp(indices), self._envelope_of(draw, indices))
        process = process if self.inputs == 1 or self.is_joint else self.mixing @ process
        offset, *factors = draw.excitation.polynomial
        if self.uncertain.is_gaussian:
            load = process * np.asarray(draw.scale * draw.excitation.slope, process.dtype)
        else:
            load, process = np.zeros(process.shape), draw.scale * process
            for factor in reversed(factors):
                load += factor
                load *= process
        if self.uncertain.offset:
            load += (offset * self.ramp(indices) * np.ones(indices.shape))[:, None]
        if self.excitation.is_modulated and not self.excitation.windows_noise:
            load *= self._envelope_of(draw, indices)[:, None]
        return load.astype(dtype, copy=False)

    @cached_property
    def has_random_envelope(self) -> bool:
        return any(key.startswith("envelope.") for key in self.uncertain.random_variables)

    def _envelope_of(self, draw: "Draw", indices: Array) -> Array:
        """(value, path), or one column for all."""
        if self.has_random_envelope:
            return self.modulation(draw.excitation, indices)
        return self._window(int(indices[0, 0]), int(indices[-1, 0]) + 1)

    def _stepped(self, draw: "Draw", numbers: Array, indices: Array) -> Array:
        """G over `draw.scale`, for `numbers` (value, input, path)."""
        if self.windows_filter:
            numbers *= self._envelope_of(draw, indices)[:, None]
        flat = numbers.reshape(len(numbers), -1)
        state = draw.memory.reshape(len(draw.memory), flat.shape[1])
        if not self.has_random_shape:
            return self.source.advance(state, flat, int(indices[0, 0])).reshape(numbers.shape)
        progress, out = flat, aligned(*flat.shape)
        if not self.excitation.is_steady:
            shares = np.clip(self.times(indices) / draw.excitation.moving_time, 0.0, 1.0)
            progress = np.tile(np.broadcast_to(2 * shares - 1, (len(flat), draw.width)), self.inputs).copy()
        run_filters_by_path(draw.filter_table, progress, state, flat, out)
        return out.reshape(numbers.shape)


class Draw:
    """The loads of a batch of paths. `excitation` holds a number for each path in place of each law."""

    memory: Array  # (…, input, path): the filters' states, or all of G over `scale`

    def __init__(self, load: DrawnLoad, draws: Array) -> None:
        self.load, self.draws, self.width = load, draws, draws.shape[1]
        self.excitation = load.uncertain.drawn(draws)
        # The factor on what the source makes. A source of the path's own shape has the path's own level.
        self.scale: Any = 1.0
        if not load.has_random_shape and load.excitation.amplitude:
            self.scale = self.excitation.amplitude / load.excitation.amplitude

    def _each_path(self, value: Any) -> Array:
        return np.broadcast_to(value, self.width)

    def envelope_at(self, time: float) -> Array:
        return self._each_path(self.excitation.modulation(np.full((1, 1), time))[0])

    @property
    def initial_envelope(self) -> Array:
        return self.envelope_at(0.0)

    @property
    def initial_gain(self) -> Array:
        """The factor on the source's output at t = 0."""
        return self.scale * self.excitation.slope * self.initial_envelope

    def _discretised(self, time: Any) -> Array:
        shaping = self.excitation.filter(time)
        assert shaping is not None
        if shaping.a.ndim == 2:
            shaping = Filter(*(np.broadcast_to(each, (self.width, *each.shape)) for each in shaping))
        return discretised(shaping, self.load.step)

    @cached_property
    def _first(self) -> tuple[Array, Array]:
        matrix = self._discretised(0.0)
        basis = stationary_basis(matrix)
        return rebased(matrix, basis), basis

    @property
    def first_matrix(self) -> Array:
        """The source's step at t = 0, as (…, row, column)."""
        return self._first[0] if self.load.has_random_shape else self.load.source.first[0]

    @cached_property
    def filter_table(self) -> Array:
        """As `run_filters_by_path` takes it."""
        matrices, basis = self._first[0][None], self._first[1]
        if not self.excitation.is_steady:
            times = [(stage + 1) / 2 * self.excitation.moving_time for stage in _STAGES]
            stages = np.array([rebased(self._discretised(time), basis) for time in times])
            matrices = np.tensordot(np.linalg.inv(np.vander(_STAGES)), stages, 1)
        return np.ascontiguousarray(np.tile(matrices.transpose(2, 3, 0, 1).reshape(-1, self.width), self.load.inputs))

    def _stacked(self, rows: list[Array], count: int) -> Array:
        out = np.zeros((len(rows), count))
        for own, row in zip(out, rows, strict=True):
            own[: len(row)] = row[:count]
        return out

    @cached_property
    def harmonic_variances(self) -> Array:
        """(harmonic, path)"""
        load = self.load
        rows = [load.variances_of(load.uncertain.drawn(draws)) for draws in self.draws.T]
        return self._stacked(rows, len(load.source.amplitudes)).T

    def gains(self, dtype: Any) -> Array:
        """On windowed noise, as (path, harmonic)."""
        load = self.load
        if load.excitation.is_causal:
            return load.source.gains_of(self.excitation, dtype)
        rows = [load.source.gains_of(load.uncertain.drawn(draws))[0] for draws in self.draws.T]
        return self._stacked(rows, max(map(len, rows)))

    @cached_property
    def _polynomial(self) -> tuple[Any, Any]:
        """Its mean, and its deviation over that of G."""
        excitation, source = self.excitation, self.load.source
        if self.load.uncertain.is_gaussian:
            return excitation.offset, np.abs(excitation.slope)
        if isinstance(source, FilteredSource):
            variance = np.sum(self.first_matrix[..., -1, :] ** 2, axis=-1)
        elif self.load.is_joint:  # that of the medians serves to shorten the lead-in
            variance = self.load.excitation.band_variances(np.array([0.0, np.pi / self.load.step]))[0]
        else:
            variance = (
                self.harmonic_variances.sum(axis=0) if self.load.has_random_shape else np.sum(source.amplitudes**2)
            )
        nodes, weights = hermite_e.hermegauss(12)
        deviation, weights = self._each_path(self.scale * np.sqrt(variance)), weights / weights.sum()
        values = sum(
            factor * (nodes[:, None] * deviation) ** power for power, factor in enumerate(excitation.polynomial)
        )
        mean = weights @ values
        return mean, np.sqrt(weights @ (values - mean) ** 2) / np.maximum(deviation, 1e-300)

    @property
    def initial_means(self) -> Array:
        """As (path, load)."""
        return (self._polynomial[0] * self.initial_envelope)[:, None] * self.excitation.scales.T

    def roughness_at(self, time: float) -> Array:
        """The intensity of a white load, or the variance per unit time of a filtered one's quickest changes."""
        shaping = self.excitation.filter(time)
        own = self.excitation.white_intensity if shaping is None else np.sum(shaping.c * shaping.b, axis=-1) ** 2
        return own * (self._polynomial[1] * self.envelope_at(time)) ** 2
