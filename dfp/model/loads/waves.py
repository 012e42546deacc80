"""Spectra of the sea's surface. `polynomial` turns its elevation into a force."""

import functools
import math
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from dfp.arrays import Array, Values
from dfp.model.distribution import RARE_NORMAL, normal_quantile
from dfp.model.loads.excitation import Excitation
from dfp.model.loads.numbers import LoadNumber, LoadPositive
from dfp.model.spec import BadValue, Spec

_TAIL_START = 4.0  # times the peak frequency: beyond it the spectrum is a smooth ω⁻⁵ tail
_LARGEST_GAMMA = 20  # well above the peak enhancement of wind seas, to allow for narrow swell
_MOMENT_RATIOS = np.geomspace(0.2, 200, 20_000)  # to the peak frequency; the second moment converges only as ω⁻²


def _jonswap_shape(ratio: Array, gamma: float) -> Array:
    """The unscaled density at this `ratio` of the frequency to the peak frequency."""
    ratio = np.maximum(ratio, 0.1)  # the density is zero to all digits well before that
    width = np.where(ratio <= 1, 0.07, 0.09)  # JONSWAP's σ, below and above the peak
    peak = np.exp(-0.5 * ((ratio - 1) / width) ** 2)
    return ratio**-5 * np.exp(-1.25 / ratio**4) * gamma**peak


class _Moments(NamedTuple):
    area: float
    period_ratio: float  # the mean zero-crossing period over the peak period


@functools.lru_cache(maxsize=64)
def _jonswap_moments(gamma: float) -> _Moments:
    ratio = _MOMENT_RATIOS
    area, second = (float(np.trapezoid(ratio**power * _jonswap_shape(ratio, gamma), ratio)) for power in (0, 2))
    return _Moments(area, math.sqrt(area / second))


class SeaState(Spec):
    """A JONSWAP spectrum, normalised to the `significant_height`.

    Args:
        significant_height: The significant wave height H_s: four standard deviations of the elevation.
        peak_period: The spectral peak period T_p.
        zero_crossing_period: In place of `peak_period`: the mean zero-upcrossing period T_z.
        gamma: The peak enhancement factor γ, from 1 to 20.

    Example:
        SeaState(significant_height=3.0, peak_period=16.0, gamma=5.0)
    """

    significant_height: LoadPositive
    peak_period: LoadPositive | None = None
    zero_crossing_period: LoadPositive | None = None
    gamma: LoadNumber = 3.3

    @model_validator(mode="after")
    def _check_state(self) -> Self:
        if (self.peak_period is None) == (self.zero_crossing_period is None):
            advice = "missing; add this key, or" if self.peak_period is None else "give either this or"
            raise BadValue("peak_period", f"{advice} zero_crossing_period")
        if normal_quantile(self.gamma, -RARE_NORMAL) < 1 or normal_quantile(self.gamma, RARE_NORMAL) > _LARGEST_GAMMA:
            advice = "a distribution must be bounded, such as a uniform or a beta one"
            raise BadValue("gamma", f"must lie between 1 and {_LARGEST_GAMMA}; {advice}")
        return self

    @property
    def peak(self) -> float:
        """The peak frequency, in rad/s."""
        if self.zero_crossing_period is not None:
            return 2 * math.pi * _jonswap_moments(self.gamma).period_ratio / self.zero_crossing_period
        return 2 * math.pi / (self.peak_period or math.inf)

    def density(self, omega: Array) -> Array:
        area = _jonswap_moments(self.gamma).area * self.peak
        return self.significant_height**2 / 32 * _jonswap_shape(omega / self.peak, self.gamma) / area


class _OnePeak(SeaState, Excitation):
    usually_acts_as: ClassVar[str] = "force"
    level_keys: ClassVar[tuple[str, ...]] = ("significant_height",)

    @property
    def amplitude(self) -> Values:
        return self.significant_height

    @property
    def last_feature(self) -> float:
        return _TAIL_START * self.peak


class Jonswap(_OnePeak):
    """The elevation of a developing sea: the JONSWAP spectrum, normalised to the `significant_height`.

    Example:
        Jonswap(significant_height=9.0, peak_period=12.0)
    """

    kind: Literal["jonswap"] = "jonswap"


class PiersonMoskowitz(_OnePeak):
    """The elevation of a fully developed sea: the Pierson-Moskowitz or Bretschneider spectrum, JONSWAP with γ = 1.

    Args:
        gamma: Always 1.

    Example:
        PiersonMoskowitz(significant_height=6.0, zero_crossing_period=8.5)
    """

    kind: Literal["pierson-moskowitz"] = "pierson-moskowitz"
    gamma: Literal[1] = 1


class TwoPeaked(Excitation):
    """The elevation of a `wind_sea` on top of an independent `swell`.

    Args:
        wind_sea: The sea state raised by the local wind.
        swell: The sea state of the longer waves from distant storms.

    Example:
        TwoPeaked(
            wind_sea=SeaState(significant_height=4.0, peak_period=8.0),
            swell=SeaState(significant_height=3.0, peak_period=16.0),
        )
    """

    kind: Literal["two-peaked"] = "two-peaked"
    wind_sea: SeaState
    swell: SeaState

    usually_acts_as: ClassVar[str] = "force"

    def density(self, omega: Array) -> Array:
        return self.wind_sea.density(omega) + self.swell.density(omega)

    @property
    def last_feature(self) -> float:
        return _TAIL_START * max(self.wind_sea.peak, self.swell.peak)
