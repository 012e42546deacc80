"""White noise, band-limited noise, and the Kanai-Tajimi and Clough-Penzien spectra of ground motion."""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from dfp.arrays import Array, Values
from dfp.model.loads.excitation import GROUND_MOTION, Filter, ScaledExcitation
from dfp.model.loads.numbers import LoadNonNegative, LoadPositive, ascends
from dfp.model.spec import BadValue
from dfp.model.units import LengthUnit


class WhiteNoise(ScaledExcitation):
    """Gaussian white noise: a constant spectral density.

    Example:
        WhiteNoise(intensity=0.02)
    """

    kind: Literal["white-noise"] = "white-noise"
    is_flat: ClassVar[bool] = True

    def gain(self, omega: Array) -> Array:
        return np.ones_like(omega)

    @property
    def last_feature(self) -> float:
        return 0.0


class BandLimited(ScaledExcitation):
    """A spectrum that is flat within `band` and zero outside it.

    Args:
        band: The lowest and the highest frequency, in rad/s.

    Example:
        BandLimited(band=(1.0, 20.0), psd_one_sided=0.01)
    """

    kind: Literal["band-limited"] = "band-limited"
    band: tuple[LoadNonNegative, LoadPositive]

    @model_validator(mode="after")
    def _ascending(self) -> Self:
        if not ascends(self.band):
            raise BadValue(
                "band", "must be [lowest, highest], in rad/s, and distributions for the two must not overlap"
            )
        return self

    def gain(self, omega: Array) -> Array:
        return ((self.band[0] <= omega) & (omega <= self.band[1])).astype(float)

    @property
    def corners(self) -> Array:
        return np.array(self.band)

    @property
    def last_feature(self) -> float:
        return self.band[1]


def _squared_impedance(omega: Array, natural: float, zeta: float) -> Array:
    """1 / |H(ω)|² of an oscillator of unit mass."""
    return (natural**2 - omega**2) ** 2 + (2 * zeta * natural * omega) ** 2


class _Ground(ScaledExcitation):
    """White noise at the bedrock, filtered by a soil layer whose frequency may change in time.

    Args:
        omega: The natural frequency of the soil layer, in rad/s. About 15 suits firm ground.
        zeta: The damping ratio of the soil layer. About 0.6 suits firm ground.
        omega_end: The final frequency of the layer, in rad/s. The frequency changes linearly from `omega` to this,
            and then stays constant.
        omega_end_time: The time at which the frequency reaches `omega_end`.
        stated_in: The unit of length in which the noise level is given. It is converted to the case's `length_unit`.
            A case without one is taken to be in this unit.
    """

    omega: LoadPositive
    zeta: LoadPositive
    omega_end: LoadPositive | None = None
    omega_end_time: LoadPositive | None = None
    stated_in: LengthUnit | None = None

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if (self.omega_end is None) != (self.omega_end_time is None):
            raise BadValue("omega_end", "goes together with omega_end_time, when that frequency is reached")
        return self

    @model_validator(mode="after")
    def _check_stated_unit(self) -> Self:
        if self.stated_in and self.level:
            raise BadValue("stated_in", "does not go with a level, which states its unit; leave it out")
        if self.stated_in and set(self.level_keys) & self.random_variables.keys():
            raise BadValue("stated_in", "needs a fixed noise level; give the distribution in the case's units instead")
        return self

    @property
    def stated_length_unit(self) -> str | None:
        return self.stated_in

    @property
    def not_a_sea(self) -> str | None:
        """With `acts_as = "force"` it is a mere filter, which may shape a sea as well."""
        return super().not_a_sea if self.acts_as == "force" else GROUND_MOTION

    @property
    def is_steady(self) -> bool:
        return self.omega_end is None

    @property
    def last_feature(self) -> float:
        return max(self.omega, self.omega_end or 0.0) * max(1.0, 2 * self.zeta)

    def gain(self, omega: Array) -> Array:
        return (self.omega**4 + (2 * self.zeta * self.omega * omega) ** 2) / _squared_impedance(
            omega, self.omega, self.zeta
        )

    @property
    def moving_time(self) -> Values:
        return 0.0 if self.omega_end_time is None else self.omega_end_time

    def shaping(self, time: Values) -> Filter:
        omega = self.omega
        if self.omega_end is not None and self.omega_end_time is not None:
            progress = np.minimum(np.maximum(time / self.omega_end_time, 0.0), 1.0)
            omega = omega + (self.omega_end - omega) * progress
        stiffness = -(omega**2)
        damping = -2 * self.zeta * omega
        noise = -np.sqrt(self.white_intensity)
        return Filter.of([[0.0, 1.0], [stiffness, damping]], [0.0, noise], [stiffness, damping])


class KanaiTajimi(_Ground):
    """Ground acceleration: white noise at the bedrock, filtered by a soil layer.

    Example:
        KanaiTajimi(omega=15.6, zeta=0.6, intensity=0.02)
    """

    kind: Literal["kanai-tajimi"] = "kanai-tajimi"


class CloughPenzien(_Ground):
    """Kanai-Tajimi followed by a high-pass filter, which keeps the ground displacement finite.

    Args:
        omega_f: The frequency of the high-pass filter, in rad/s.
        zeta_f: The damping ratio of the high-pass filter.

    Example:
        CloughPenzien(omega=15.6, zeta=0.6, omega_f=1.5, zeta_f=0.6, intensity=0.02)
    """

    kind: Literal["clough-penzien"] = "clough-penzien"
    omega_f: LoadPositive
    zeta_f: LoadPositive

    def gain(self, omega: Array) -> Array:
        return super().gain(omega) * omega**4 / _squared_impedance(omega, self.omega_f, self.zeta_f)

    def shaping(self, time: Values) -> Filter:
        soil = super().shaping(time)
        output = [*soil.c.T, -(self.omega_f**2), -2 * self.zeta_f * self.omega_f]
        a = [[0.0, 1.0, 0.0, 0.0], [*soil.c.T, 0.0, 0.0], [0.0, 0.0, 0.0, 1.0], output]
        return Filter.of(a, [*soil.b.T, 0.0, 0.0], output)
