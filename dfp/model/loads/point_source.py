"""An earthquake given by its magnitude and distance: the point source of Atkinson and Silva (2000) for California."""

import math
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from dfp.arrays import Array
from dfp.model.distribution import RARE_RANK, at_rank
from dfp.model.loads.envelope import Envelope, GammaEnvelope
from dfp.model.loads.excitation import Excitation
from dfp.model.loads.numbers import LoadNonNegative, LoadNumber, LoadPositive, ascends
from dfp.model.spec import BadValue, OneOrList, Positive
from dfp.model.units import LengthUnit, in_case_units

_DENSITY, _SHEAR_SPEED = 2.8, 3.5  # at the source, in g/cm³ and km/s
_RADIATION = 0.55 * math.sqrt(2)  # the mean pattern, doubled by the free surface and shared by two components
_CONSTANT = 1e-20 * _RADIATION / (4 * math.pi * _DENSITY * _SHEAR_SPEED**3)  # from dyne·cm and km to cm/s
_QUALITY, _QUALITY_POWER = 180.0, 0.45  # Q at 1 Hz, and its growth with frequency
_HIGHEST = 100.0  # Hz
_PEAK_AT, _LEFT_AT_END = 0.2, 0.05  # of the window: its peak as a share of its length, and its height at the end
_POWER = -_PEAK_AT * math.log(_LEFT_AT_END) / (1 + _PEAK_AT * (math.log(_PEAK_AT) - 1))
_ENERGY = math.exp(2 * _POWER) * math.gamma(2 * _POWER + 1) / (2 * _POWER) ** (2 * _POWER + 1)  # over the peak's time
_MAGNITUDES = (4.0, 8.5)  # the model is fitted from 4 to 8
_FURTHEST = 1000.0  # km


class PointSource(Excitation):
    """Ground acceleration: windowed noise with the Fourier amplitude of Atkinson and Silva's (2000) source model.

    Args:
        magnitude: The moment magnitude, from 4 to 8.5.
        distance: In km, whatever the case's unit of length.
        amplification: The site's factor: one, or one for each of `amplification_frequencies`, joined by straight lines
            on logarithmic axes and constant beyond.
        amplification_frequencies: Ascending, in Hz.
        kappa: The site's decay at high frequencies, in seconds.
        crossover: In km. Waves spread as 1/R up to this distance, and as 1/√R beyond.
        length_unit: That of the accelerations. A problem fills it in from its own.
        envelope_first: Always true, as the source's own window shapes the noise.

    Example:
        PointSource(magnitude=7.0, distance=20.0, amplification=2.0)
    """

    kind: Literal["point-source"] = "point-source"
    magnitude: LoadNumber
    distance: LoadNonNegative
    amplification: OneOrList[LoadPositive]
    amplification_frequencies: tuple[Positive, ...] = ()
    kappa: LoadNonNegative = 0.03
    crossover: LoadPositive = 40.0
    length_unit: LengthUnit | None = None
    envelope_first: Literal[True] = True

    is_causal: ClassVar[bool] = True
    not_taken: ClassVar[dict[str, str]] = {"envelope": "follows from the magnitude and the distance; leave it out"}

    @model_validator(mode="after")
    def _check(self) -> Self:
        low, high = _MAGNITUDES
        if at_rank(self.magnitude, -RARE_RANK) < low or at_rank(self.magnitude, RARE_RANK) > high:
            advice = "give a number or a bounded law, such as gutenberg-richter"
            raise BadValue("magnitude", f"must lie between {low:g} and {high:g}, where the model holds; {advice}")
        if at_rank(self.distance) > _FURTHEST:
            raise BadValue("distance", f"is in km whatever the length_unit, and must be below {_FURTHEST:g}")
        if len(self._site) != max(len(self.amplification_frequencies), 1):
            raise BadValue("amplification", "must be one factor, or one for each of amplification_frequencies")
        if not ascends(self.amplification_frequencies):
            raise BadValue("amplification_frequencies", "must ascend strictly")
        return self

    @property
    def _site(self) -> tuple[Any, ...]:
        return self.amplification if isinstance(self.amplification, tuple) else (self.amplification,)

    @property
    def _reach(self) -> Any:
        """R in km, with a depth that grows with the fault."""
        return np.hypot(self.distance, 10 ** (0.15 * self.magnitude - 0.05))

    @property
    def _corners(self) -> tuple[Any, Any, Any]:
        """In Hz: the source's two corner frequencies, and the one between them at which its spectrum flattens."""
        low, high = 10 ** (2.181 - 0.496 * self.magnitude), 10 ** (2.41 - 0.408 * self.magnitude)
        weight = 10 ** (0.605 - 0.255 * self.magnitude)
        return low, high, (weight / low**2 + (1 - weight) / high**2) ** -0.5

    @property
    def _peak_time(self) -> Any:
        return _PEAK_AT * (1 / self._corners[0] + 0.1 * self._reach)

    @property
    def is_modulated(self) -> bool:
        return True

    @property
    def modulator(self) -> Envelope:
        peak = self._peak_time
        window = GammaEnvelope.model_construct(scale=(math.e / peak) ** _POWER, power=_POWER, decay=_POWER / peak)
        return self.envelope or window

    def _log_site(self, hertz: Array) -> Array:
        """(path, frequency)"""
        logs = np.log(np.column_stack(np.broadcast_arrays(*self._site)))
        if logs.shape[1] == 1:
            return logs
        at, knots = np.log(np.maximum(hertz, 1e-30)), np.log(self.amplification_frequencies)
        return np.array([np.interp(at, knots, row) for row in logs])

    def transfer(self, omega: Array, dtype: Any) -> Array:
        """The source has the phase of a pulse that starts at its time, as Brune's does."""

        def column(value: Any) -> Array:
            return np.reshape(value, (-1, 1)).astype(dtype)

        reach, hertz = self._reach, (omega / (2 * math.pi)).astype(dtype)
        spreading = np.sqrt(np.maximum(reach / self.crossover, 1.0)) / reach
        size = _CONSTANT * 10 ** (1.5 * (self.magnitude + 10.7)) * spreading * in_case_units("cm/s2", self.length_unit)
        # The window is scaled to give the noise a unit mean square Fourier amplitude.
        size = size / np.sqrt(2 * math.pi * _ENERGY * self._peak_time)
        path = column(reach / (_SHEAR_SPEED * _QUALITY)) * hertz ** (1 - _QUALITY_POWER) + column(self.kappa) * hertz
        shared = (omega**2 / np.sqrt(1 + (omega / (2 * math.pi * _HIGHEST)) ** 8)).astype(dtype)
        gain = column(size) * shared * np.exp(self._log_site(hertz).astype(dtype) - math.pi * path)
        if self.cutoff is not None:
            gain = gain * (omega <= column(self.cutoff))
        low, high, middle = (hertz / column(corner) for corner in self._corners)
        # This is (1 + i middle) / ((1 + i low)(1 + i high)), whose size squared is the source's two-corner sum.
        real, imaginary = 1 - low * high, low + high
        pulse = np.empty(low.shape, np.result_type(dtype, np.complex64))
        pulse.real, pulse.imag = real + middle * imaginary, middle * real - imaginary
        pulse *= 1 / (real * real + imaginary * imaginary)
        return pulse * pulse * gain

    def density(self, omega: Array) -> Array:
        return np.abs(self.transfer(np.ravel(omega), np.float64)[0]).reshape(np.shape(omega)) ** 2

    @property
    def last_feature(self) -> float:
        return 2 / max(self.kappa, 1 / (math.pi * _HIGHEST))
