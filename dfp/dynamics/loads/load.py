"""Load histories in time chunks: envelope(t) · polynomial(G(t)), where a `LoadSource` makes G."""

from collections.abc import Callable, Sequence
from typing import Annotated

import numpy as np
from numpy.typing import DTypeLike
from scipy import special

from dfp.arrays import Array, LoadValues, Normals, Values
from dfp.dynamics.discretisation import HELD, Hold
from dfp.dynamics.loads.field import polynomial_loads
from dfp.dynamics.loads.filtered import DiscreteFilter
from dfp.dynamics.loads.paging import paged
from dfp.dynamics.loads.registry import source_type
from dfp.dynamics.loads.source import Draw, LoadGrid, LoadSource
from dfp.dynamics.noise import Noise
from dfp.dynamics.setup import FirShape
from dfp.model.loads.excitation import Excitation, Filter

PerStep = Annotated[Array, "step"]

_RAMP_SHARE = 1 / 3  # of a lead-in; the rest is left for the structure to settle under the whole mean
_RAMP_WIDTH = 10  # standard deviations of the normal distribution function that shapes it: its ends are within 3e-7


def _powers(process: LoadValues, coefficients: Sequence[float]) -> LoadValues:
    """A polynomial with these `coefficients` from the linear one up, in as few passes over the values as may be."""
    values = process * coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        if coefficient:
            values += coefficient
        values *= process
    return values


class Load:
    """The load of a system, for `steps` steps of which the first `lead` come before t = 0.

    Its initial normals are one for each of its random variables, and then its source's. Unless the source is joint,
    every input has its normals, which lie side by side as (number, input, path). With `ramped`, the constant term is
    brought on smoothly during the lead-in. The source is by default the registry's.

    Attributes:
        excitation: The load with its random variables at their medians.
        listener: If set, it is given the first index and the values of each time chunk that paths run under.
    """

    def __init__(
        self,
        excitation: Excitation,
        step: float,
        steps: int,
        period: float,
        hold: Hold = HELD,
        lead: int = 0,
        ramped: bool = False,
        fir: FirShape | None = None,
        source: LoadSource | None = None,
        band: float = 0.0,
        sharpening: int = 0,
        layout: Excitation | None = None,
    ) -> None:
        self.grid = LoadGrid(step, steps + hold.preload, hold, lead, period, fir, band, sharpening, layout)
        self.source = source = source or source_type(excitation, self.grid)(excitation, self.grid)
        self.excitation = source.excitation
        self.step = step
        self.values = self.grid.values
        self.ramped = ramped
        self.mixing = self.excitation.mixing
        self.inputs = source.inputs
        self.is_joint = source.is_joint
        copies = 1 if source.is_joint else self.inputs
        self.initial_count = source.variable_count + copies * source.initial_count
        self.innovation_count = copies * source.innovation_count
        self.is_scaled_noise = source.deviation is not None and self.inputs == 1 and not source.variable_count
        self.listener: Callable[[int, LoadValues], None] | None = None
        self._envelope_and_mean = paged(self._envelope_and_mean_at, self.values)

    @property
    def leading_input(self) -> int:
        """The largest one, which is plotted where there is room for only one."""
        return int(np.argmax(self.excitation.scales))

    def times(self, indices: Array) -> Array:
        """The times that these values stand for, usually the middles of their steps."""
        return self.source.times(indices)

    def modulation(self, excitation: Excitation, indices: Array) -> Array:
        """The envelope of `excitation` for these values."""
        return self.grid.modulation(excitation, indices)

    def innovations_for(self, first: int, count: int) -> int:
        """How many innovations these values take, for a load that is made in time chunks."""
        return self.source.innovations_for(first, count)

    def filtered_by(self, filter_at: Callable[[float], Filter]) -> DiscreteFilter:
        """Another filter on the same steps, such as one that reads another output from this load's state."""
        return DiscreteFilter(filter_at, self.grid, self.excitation.is_steady)

    # Making histories.

    def draw(self, initial_normals: Normals) -> Draw:
        """The parameters of these paths' loads, without a memory."""
        return Draw(self.source, initial_normals[: self.source.variable_count])

    def start(self, initial_normals: Normals, noise: Noise, dtype: DTypeLike) -> Draw:
        """These paths' loads before their first value."""
        draw = self.draw(initial_normals)
        draw.memory = self.source.start(draw, initial_normals[self.source.variable_count :], noise, dtype)
        return draw

    def next(self, draw: Draw, noise: Noise, first: int, count: int, dtype: DTypeLike) -> LoadValues:
        """`count` values from the index `first`."""
        if self.is_scaled_noise:  # the generator applies the factors, which saves a pass over the values
            values = noise.take(count, self.noise_factors(first, count), dtype)[:, None]
            return self._add_mean(values, first)
        process = self.source.next(draw, noise, first, count, dtype)
        if self.excitation.is_field:
            return self._field_values(draw, process, first)
        if self.source.variable_count:
            return self._drawn_values(draw, process, first).astype(dtype, copy=False)
        return self._fixed_values(process, first, dtype)

    def history(self, initial_normals: Normals, noise: Noise) -> LoadValues:
        """All the values at once."""
        draw = self.start(initial_normals, noise, np.float64)
        return self.next(draw, noise, 0, self.values, np.float64)[..., : noise.paths]

    def _ramp(self, indices: Array) -> Values:
        """The factor that brings the constant term on."""
        if not (self.ramped and self.grid.lead):
            return 1.0
        return special.ndtr(_RAMP_WIDTH * (indices / (_RAMP_SHARE * self.grid.lead) - 0.5))

    def _envelope_and_mean_at(self, indices: Array) -> Annotated[Array, "step, 2"]:
        excitation = self.excitation
        envelope = np.ones(len(indices)) if excitation.windows_noise else self.modulation(excitation, indices)
        return np.column_stack([envelope, excitation.offset * envelope * self._ramp(indices)])

    def _add_mean(self, values: LoadValues, first: int) -> LoadValues:
        if self.excitation.offset:
            means = self._envelope_and_mean(first, first + len(values))[:, 1]
            values += means[:, None, None].astype(values.dtype)
        return values

    def _fixed_values(self, process: LoadValues, first: int, dtype: DTypeLike) -> LoadValues:
        """All paths share the factors, so they are tabulated, and applied in the working precision."""
        excitation = self.excitation
        if self.inputs > 1 and not self.is_joint:
            process = self.mixing.astype(process.dtype) @ process
        slope = excitation.slope
        if not excitation.is_affine:
            process = _powers(process, excitation.polynomial[1:])
            slope = 1.0
        values = process.astype(dtype, copy=False)
        if excitation.is_modulated:  # the `modulation` of records only describes them
            factors = slope * self._envelope_and_mean(first, first + len(values))[:, 0]
            values *= factors[:, None, None].astype(dtype)
        elif slope != 1:
            values *= slope
        return self._add_mean(values, first)

    def _drawn_values(self, draw: Draw, process: LoadValues, first: int) -> LoadValues:
        """With the polynomial and the envelope that each path drew."""
        stated = self.source.stated
        count = len(process)
        if self.inputs > 1 and not self.is_joint:
            process = self.mixing @ process
        offset, *coefficients = draw.excitation.polynomial
        if stated.is_affine:
            values = process * np.asarray(draw.scale * draw.excitation.slope, process.dtype)
        else:
            process = draw.scale * process
            values = np.zeros(process.shape)
            for coefficient in reversed(coefficients):
                values += coefficient
                values *= process
        if stated.offset:
            indices = np.arange(first, first + count)[:, None]
            values += (offset * self._ramp(indices) * np.ones(indices.shape))[:, None]
        if self.excitation.is_modulated and not self.excitation.windows_noise:
            values *= draw.envelope(first, count)[:, None]
        return values

    def _field_values(self, draw: Draw, process: LoadValues, first: int) -> LoadValues:
        """In place. Only the loads go through the polynomial, and not the other processes that the structure sees."""
        count = len(process)
        if self.source.variable_count:
            process *= np.asarray(draw.scale, process.dtype)
        if self.source.stated.polynomial != (0, 1) or draw.excitation.has_coherence:
            self._apply_field_polynomial(draw.excitation, process, self._ramp(np.arange(first, first + count)))
        if draw.excitation.is_modulated:
            if self.source.variable_count:
                envelope = draw.envelope(first, count)
            else:
                envelope = self._envelope_and_mean(first, first + count)[:, :1]
            process *= envelope[:, None].astype(process.dtype)
        return process

    def _apply_field_polynomial(self, excitation: Excitation, process: LoadValues, ramp: Values) -> None:
        dtype = process.dtype
        load_indices = polynomial_loads(self.excitation)
        loads = process[:, : len(load_indices)]
        offset, *coefficients = excitation.polynomial
        values = loads * np.asarray(coefficients[-1], dtype)
        for coefficient in reversed(coefficients[:-1]):
            values += np.asarray(coefficient, dtype)
            values *= loads
        values += excitation.reversal(loads)
        values += (np.reshape(ramp, (-1, 1, 1)) * offset).astype(dtype)
        scales = excitation.scales[load_indices].reshape(len(load_indices), -1)
        np.multiply(values, scales.astype(dtype), out=loads)

    # A fixed Gaussian load as a linear function of its normals.

    @property
    def initial_gain(self) -> float:
        """The factor on G at t = 0."""
        return self.excitation.slope * self._initial_envelope

    @property
    def _initial_envelope(self) -> float:
        return float(self.excitation.modulation(np.zeros(1))[0])

    def envelope(self, start: int = 0) -> PerStep:
        """The envelope that follows the source, from the index `start` on."""
        return self._envelope_and_mean(start, self.values)[:, 0]

    def means(self, start: int = 0) -> PerStep:
        """The constant term's part of each value."""
        return self._envelope_and_mean(start, self.values)[:, 1]

    def noise_factors(self, first: int, count: int) -> PerStep:
        """The factors on the innovations of these values, if the load `is_scaled_noise`."""
        assert self.source.deviation is not None
        return self.source.deviation * self.excitation.slope * self._envelope_and_mean(first, first + count)[:, 0]

    def gradient(self, weights: LoadValues) -> Annotated[Array, "number, path"]:
        """The gradient of Σ weights · load in the initial normals, and then in the innovations."""
        source = self.source
        unmixed = weights if self.inputs == 1 else self.mixing.T @ weights
        scaled = self.excitation.slope * self.envelope()[:, None, None] * unmixed
        gradient = source.linear_map.transpose(scaled.reshape(self.values, -1))
        if self.excitation.windows_noise and source.is_time_stepped:  # a filter's map starts after the window
            gradient[: source.initial_count] *= self._initial_envelope
            gradient[source.initial_count :] *= source.median_envelope(0, self.values)
        return gradient.reshape(-1, weights.shape[-1])
