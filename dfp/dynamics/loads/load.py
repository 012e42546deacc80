"""Load histories, a stretch at a time: the Gaussian source, mixed, bent by the polynomial and modulated."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from dfp.arrays import Array
from dfp.dynamics.discretisation import HELD, Hold
from dfp.dynamics.loads.field import FieldSource, bent_rows
from dfp.dynamics.loads.filtered import FilteredSource
from dfp.dynamics.loads.fir import FirSource
from dfp.dynamics.loads.harmonic import SeparateSources, SpectralSource
from dfp.dynamics.loads.paging import paged
from dfp.dynamics.loads.white import WhiteSource
from dfp.dynamics.loads.windowed import WindowedSource
from dfp.dynamics.noise import Noise
from dfp.dynamics.setup import FirShape
from dfp.model.loads.excitation import Excitation

_RAMP_SHARE = 1 / 3  # of a lead-in
_WITHIN = (-0.375, -0.125, 0.125, 0.375)  # of a step, from its middle


def is_time_stepped(excitation: Excitation) -> bool:
    """Whether the load is made step by step from white noise, and so needs no memory of its past."""
    return excitation.is_white or excitation.has_filter


class Load:
    """The values for `steps` steps, of which the first `lead` come before t = 0.

    With `ramped`, the constant term is brought on smoothly during the lead-in. Every input has its own opening and
    driving numbers, which lie side by side: (number, input, path). But a field, or a `causal` filter, makes all the
    inputs together.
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
        causal: FirShape | None = None,
    ) -> None:
        self.uncertain, excitation = excitation, excitation.nominal()
        self.excitation, self.step, self.hold, self.lead, self.ramped = excitation, step, hold, lead, ramped
        self.values = steps + hold.preload
        self.mixing = excitation.mixing
        self.inputs = len(self.mixing)
        self.source: Any
        if excitation.is_white:
            self.source = WhiteSource(excitation.white_intensity, step, self.values)
        elif excitation.filter() is not None:
            self.source = self.filtered_by(excitation.filter)
        elif causal is not None:
            self.source = FirSource(excitation, causal, step, self.values, self.times)
        elif excitation.is_field:
            self.source = FieldSource(self.widest(), step, self.values, period, hold.is_smooth)
        elif excitation.windows_noise:
            self.source = WindowedSource(excitation, step, self.values, period, hold.is_smooth, self.times)
        else:
            own = [SpectralSource(each, step, self.values, period, hold.is_smooth) for each in excitation.by_spectrum]
            self.source = own[0] if len(own) == 1 else SeparateSources(own)
        self.is_time_stepped = is_time_stepped(excitation)
        self.is_scaled_noise = excitation.is_white and self.inputs == 1
        self.is_joint = isinstance(self.source, FirSource | FieldSource)
        copies = 1 if self.is_joint else self.inputs
        self.initial_count, self.innovation_count = (
            copies * self.source.initial_count,
            copies * self.source.innovation_count,
        )
        self.bent = bent_rows(excitation)
        self.listener: Callable[[int, Array], None] | None = None  # is shown each stretch and its first index
        self._factors = paged(self._factors_at, self.values)
        self.windows_filter = excitation.windows_noise and self.is_time_stepped
        self._window = paged(lambda indices: self.modulation(excitation, indices[:, None]), self.values)

    @property
    def sources(self) -> list[Any]:
        """One for each of the excitation's `mixings`."""
        return self.source.sources if isinstance(self.source, SeparateSources) else [self.source]

    @property
    def leading_input(self) -> int:
        """The one that is shown where there is room for only one."""
        return int(np.argmax(self.excitation.scales))

    def widest(self) -> list[Excitation]:
        """The loads whose bands the harmonics must hold, the usual one first."""
        return [self.excitation]

    def numbers_for(self, first: int, count: int) -> int:
        """How many driving numbers these values take, for a load that is made a stretch at a time."""
        if isinstance(self.source, FirSource):
            return self.source.numbers_by(first + count) - self.source.numbers_by(first)
        return count * self.inputs

    def filtered_by(self, filter_at: Any) -> FilteredSource:
        return FilteredSource(filter_at, None if self.excitation.is_steady else self.times, self.step, self.values)

    def times(self, indices: Array) -> Array:
        """The middles of the steps that these values belong to."""
        return (indices - self.hold.before - self.lead + 0.5) * self.step

    def modulation(self, excitation: Excitation, indices: Array) -> Array:
        """The envelope of `excitation` for these values."""
        time = self.times(indices)
        if not excitation.is_modulated or self.hold.is_smooth:
            return excitation.modulation(time)
        # The root mean square keeps the energy of an envelope that changes within a step.
        return np.sqrt(sum(excitation.modulation(time + shift * self.step) ** 2 for shift in _WITHIN) / len(_WITHIN))

    def ramp(self, indices: Array) -> Array | float:
        """The factor that brings the constant term on."""
        if not (self.ramped and self.lead):
            return 1.0
        return special.ndtr(10 * (indices / (_RAMP_SHARE * self.lead) - 0.5))

    def _factors_at(self, indices: Array) -> Array:
        excitation = self.excitation
        envelope = np.ones(len(indices)) if excitation.windows_noise else self.modulation(excitation, indices)
        return np.column_stack([envelope, excitation.offset * envelope * self.ramp(indices)])

    @property
    def initial_gain(self) -> float:
        """The factor on G at t = 0."""
        return self.excitation.slope * float(self.excitation.modulation(np.zeros(1))[0])

    @property
    def _initial_window(self) -> float:
        return float(self.excitation.modulation(np.zeros(1))[0]) if self.windows_filter else 1.0

    def envelope(self, start: int = 0) -> Array:
        return self._factors(start, self.values)[:, 0]

    def means(self, start: int = 0) -> Array:
        """The constant term's part of each value."""
        return self._factors(start, self.values)[:, 1]

    def start(self, opening: Array, noise: Noise, dtype: Any) -> Any:
        """What the load remembers, as (…, input, path): a filter's state, or all of G."""
        if self.is_time_stepped:
            return opening.reshape(-1, self.inputs, opening.shape[1]) * self._initial_window
        if self.is_joint:
            return self.source.begin(opening, noise, dtype)
        numbers = noise.take(self.innovation_count, None, dtype).reshape(self.source.innovation_count, -1)
        return self.source.apply(numbers, dtype).reshape(self.values, self.inputs, -1)

    def noise_factors(self, first: int, count: int) -> Array:
        """From the driving numbers to these values, if the load `is_scaled_noise`. The generator applies them."""
        return self.source.deviation * self.excitation.slope * self._factors(first, first + count)[:, 0]

    def next(self, memory: Any, noise: Noise, first: int, count: int, dtype: Any) -> Array:
        """The load (value, input, path) from the index `first`."""
        excitation, (envelope, offset) = self.excitation, self._factors(first, first + count).T
        if self.is_scaled_noise:
            load = noise.take(count, self.noise_factors(first, count), dtype)[:, None]
        else:
            process = self._process(memory, noise, first, count, dtype)
            if excitation.is_field:
                return self.of_field(excitation, process, self.ramp(np.arange(first, first + count)), envelope[:, None])
            if excitation.is_gaussian:
                envelope = excitation.slope * envelope
            else:
                process = np.polynomial.polynomial.polyval(process, (0.0, *excitation.polynomial[1:]))
            load = process.astype(dtype, copy=not (self.is_time_stepped or self.is_joint))
            load *= envelope[:, None, None].astype(dtype)
        if excitation.offset:
            load += offset[:, None, None].astype(dtype)
        return load

    def _process(self, memory: Array, noise: Noise, first: int, count: int, dtype: Any) -> Array:
        if self.is_joint:
            return self.source.values(memory, noise, first, count)
        if self.is_time_stepped:
            numbers = noise.take(count * self.inputs, None, dtype if self.source.suits_singles else np.float64)
            numbers = numbers.reshape(count, -1)
            if self.windows_filter:
                numbers *= self._window(first, first + count)
            process = self.source.advance(memory.reshape(len(memory), numbers.shape[1]), numbers, first)
            process = process.reshape(count, self.inputs, -1)
        else:
            process = memory[first : first + count]
        return process if self.inputs == 1 else self.mixing.astype(process.dtype) @ process

    def of_field(self, excitation: Excitation, process: Array, ramp: Any, envelope: Array) -> Array:
        """The inputs from their G, in place. `envelope` is (value, path), or one column for all."""
        dtype, loads = process.dtype, process[:, : len(self.bent)]
        (offset, *factors), scales = excitation.polynomial, excitation.scales[self.bent].reshape(len(self.bent), -1)
        if self.uncertain.polynomial != (0, 1) or excitation.has_coherence:
            bent = loads * np.asarray(factors[-1], dtype)
            for factor in reversed(factors[:-1]):
                bent += np.asarray(factor, dtype)
                bent *= loads
            bent += excitation.reversal(loads)
            bent += (np.reshape(ramp, (-1, 1, 1)) * offset).astype(dtype)
            np.multiply(bent, scales.astype(dtype), out=loads)
        if excitation.is_modulated:
            process *= envelope[:, None].astype(dtype)
        return process

    def history(self, opening: Array, noise: Noise) -> Array:
        """All of it at once."""
        return self.next(self.start(opening, noise, np.float64), noise, 0, self.values, np.float64)[..., : noise.paths]

    def gradient(self, weights: Array) -> Array:
        """The gradient of Σ weights · load in the opening and then the driving numbers, for a Gaussian load."""
        unmixed = weights if self.inputs == 1 else self.mixing.T @ weights
        scaled = self.excitation.slope * self.envelope()[:, None, None] * unmixed
        gradient = self.source.transpose(scaled.reshape(self.values, -1))
        if self.windows_filter:
            gradient[: self.source.initial_count] *= self._initial_window
            gradient[self.source.initial_count :] *= self._window(0, self.values)
        return gradient.reshape(-1, weights.shape[-1])
