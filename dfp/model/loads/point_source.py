"""An earthquake given by its magnitude and distance: the point source of Atkinson and Silva (2000) for California."""

import math
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from numpy.typing import DTypeLike
from pydantic import model_validator

from dfp.arrays import Array, Frequencies, Values
from dfp.model.distribution import RARE_NORMAL, normal_quantile
from dfp.model.loads.envelope import Envelope, GammaEnvelope
from dfp.model.loads.excitation import GROUND_MOTION, Excitation
from dfp.model.loads.numbers import LoadNonNegative, LoadNumber, LoadPositive, ascends
from dfp.model.spec import BadValue, OneOrList, Positive
from dfp.model.units import LengthUnit, in_case_units

# The parameters of the seismological model.
_DENSITY = 2.8  # at the source, in g/cm³
_SHEAR_SPEED = 3.5  # at the source, in km/s
_RADIATION = 0.55 * math.sqrt(2)  # the mean pattern, doubled by the free surface and shared by two components
_SOURCE_CONSTANT = 1e-20 * _RADIATION / (4 * math.pi * _DENSITY * _SHEAR_SPEED**3)  # from dyne·cm and km to cm/s
_QUALITY_FACTOR = 180.0  # Q at 1 Hz
_QUALITY_EXPONENT = 0.45  # of the frequency in Q(f)
_F_MAX = 100.0  # of the high-cut filter, in Hz
_MAGNITUDES = (4.0, 8.5)  # the model is fitted from 4 to 8
_LARGEST_DISTANCE = 1000.0  # in km; a larger number was probably meant in metres

# The time window is a gamma envelope with a peak of 1.
_PEAK_AT = 0.2  # of the window's length
_FINAL_HEIGHT = 0.05  # at the end of that length
_POWER = -_PEAK_AT * math.log(_FINAL_HEIGHT) / (1 + _PEAK_AT * (math.log(_PEAK_AT) - 1))  # follows from those two
# The integral of its square, over the time of its peak.
_WINDOW_ENERGY = math.exp(2 * _POWER) * math.gamma(2 * _POWER + 1) / (2 * _POWER) ** (2 * _POWER + 1)

PathSpectra = Annotated[Array, "path, frequency"]


def _column(value: Values, dtype: DTypeLike) -> Annotated[Array, "path, 1"]:
    return np.reshape(value, (-1, 1)).astype(dtype)


class PointSource(Excitation):
    """Ground acceleration: windowed noise with the Fourier amplitude of Atkinson and Silva's (2000) source model.

    Args:
        magnitude: The moment magnitude, from 4 to 8.5.
        distance: The distance to the source in km, whatever the case's unit of length.
        amplification: The site amplification: one factor, or one for each of `amplification_frequencies`, interpolated
            on log-log axes and constant beyond them.
        amplification_frequencies: The frequencies of `amplification`, ascending, in Hz.
        kappa: The site's high-frequency attenuation parameter κ, in seconds.
        crossover: The distance in km at which geometric spreading changes from 1/R to 1/√R.
        length_unit: The unit of length of the accelerations. It is taken from the problem.
        envelope_first: Always true: the model's time window is applied to the noise before the filter.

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

    describes: ClassVar[str | None] = GROUND_MOTION
    is_causal: ClassVar[bool] = True
    not_taken: ClassVar[dict[str, str]] = {"envelope": "follows from the magnitude and the distance; leave it out"}

    @model_validator(mode="after")
    def _check(self) -> Self:
        low, high = _MAGNITUDES
        if normal_quantile(self.magnitude, -RARE_NORMAL) < low or normal_quantile(self.magnitude, RARE_NORMAL) > high:
            advice = "give a number or a bounded distribution, such as gutenberg-richter"
            raise BadValue("magnitude", f"must lie between {low:g} and {high:g}, where the model holds; {advice}")
        if normal_quantile(self.distance) > _LARGEST_DISTANCE:
            raise BadValue("distance", f"is in km whatever the length_unit, and must be below {_LARGEST_DISTANCE:g}")
        if len(self._site_factors) != max(len(self.amplification_frequencies), 1):
            raise BadValue("amplification", "must be one factor, or one for each of amplification_frequencies")
        if not ascends(self.amplification_frequencies):
            raise BadValue("amplification_frequencies", "must ascend strictly")
        return self

    @property
    def _site_factors(self) -> tuple[Values, ...]:
        return self.amplification if isinstance(self.amplification, tuple) else (self.amplification,)

    @property
    def _effective_distance(self) -> Values:
        """R in km, including an equivalent depth that grows with the magnitude."""
        return np.hypot(self.distance, 10 ** (0.15 * self.magnitude - 0.05))

    @property
    def _corner_frequencies(self) -> tuple[Values, Values, Values]:
        """In Hz: the source's two corner frequencies, and the one between them at which its spectrum flattens."""
        low = 10 ** (2.181 - 0.496 * self.magnitude)
        high = 10 ** (2.41 - 0.408 * self.magnitude)
        weight = 10 ** (0.605 - 0.255 * self.magnitude)
        return low, high, (weight / low**2 + (1 - weight) / high**2) ** -0.5

    @property
    def _peak_time(self) -> Values:
        """Of the window, whose length is the sum of a source term and a path term."""
        return _PEAK_AT * (1 / self._corner_frequencies[0] + 0.1 * self._effective_distance)

    @property
    def is_modulated(self) -> bool:
        return True

    @property
    def modulator(self) -> Envelope:
        peak = self._peak_time
        window = GammaEnvelope.model_construct(scale=(math.e / peak) ** _POWER, power=_POWER, decay=_POWER / peak)
        return self.envelope or window

    def _log_amplification(self, hertz: Array) -> PathSpectra:
        logs = np.log(np.column_stack(np.broadcast_arrays(*self._site_factors)))
        if logs.shape[1] == 1:
            return logs
        log_hertz = np.log(np.maximum(hertz, 1e-30))
        knots = np.log(self.amplification_frequencies)
        return np.array([np.interp(log_hertz, knots, row) for row in logs])

    def _amplitude_scale(self) -> Values:
        """The factor that does not depend on frequency: the seismic moment, geometric spreading and units."""
        distance = self._effective_distance
        moment = 10 ** (1.5 * (self.magnitude + 10.7))
        spreading = np.sqrt(np.maximum(distance / self.crossover, 1.0)) / distance
        scale = _SOURCE_CONSTANT * moment * spreading * in_case_units("cm/s2", self.length_unit)
        # The window is scaled to give the noise a unit mean square Fourier amplitude.
        return scale / np.sqrt(2 * math.pi * _WINDOW_ENERGY * self._peak_time)

    def _source_pulse(self, hertz: Array, dtype: DTypeLike) -> PathSpectra:
        """(1 + i f/middle) / ((1 + i f/low)(1 + i f/high)). Its squared modulus is the two-corner source spectrum."""
        low, high, middle = (hertz / _column(corner, dtype) for corner in self._corner_frequencies)
        real = 1 - low * high
        imaginary = low + high
        pulse = np.empty(low.shape, np.result_type(dtype, np.complex64))
        pulse.real = real + middle * imaginary
        pulse.imag = middle * real - imaginary
        pulse *= 1 / (real * real + imaginary * imaginary)
        return pulse

    def transfer(self, omega: Frequencies, dtype: DTypeLike) -> PathSpectra:
        """The product of the source, path and site terms. The source has the phase of a causal pulse, like Brune's."""
        hertz = (omega / (2 * math.pi)).astype(dtype)
        anelastic = _column(self._effective_distance / (_SHEAR_SPEED * _QUALITY_FACTOR), dtype) * hertz ** (
            1 - _QUALITY_EXPONENT
        )
        attenuation = anelastic + _column(self.kappa, dtype) * hertz
        path_and_site = np.exp(self._log_amplification(hertz).astype(dtype) - math.pi * attenuation)
        # ω² turns displacement into acceleration.
        high_cut = (omega**2 / np.sqrt(1 + (omega / (2 * math.pi * _F_MAX)) ** 8)).astype(dtype)
        gain = _column(self._amplitude_scale(), dtype) * high_cut * path_and_site
        if self.cutoff is not None:
            gain = gain * (omega <= _column(self.cutoff, dtype))
        pulse = self._source_pulse(hertz, dtype)
        return pulse * pulse * gain

    def density(self, omega: Array) -> Array:
        return np.abs(self.transfer(np.ravel(omega), np.float64)[0]).reshape(np.shape(omega)) ** 2

    @property
    def last_feature(self) -> float:
        return 2 / max(self.kappa, 1 / (math.pi * _F_MAX))
