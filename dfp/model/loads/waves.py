"""Spectra of the sea's surface. `polynomial` turns its elevation into a force."""

import functools
import math
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from dfp.arrays import Array
from dfp.model.distribution import RARE_RANK, at_rank
from dfp.model.loads.excitation import Excitation
from dfp.model.loads.numbers import LoadNumber, LoadPositive
from dfp.model.spec import BadValue, Spec

_TOP = 4.0  # times a peak's frequency


def _jonswap_shape(ratio: Array, gamma: float) -> Array:
    ratio = np.maximum(ratio, 0.1)  # the density is zero to all digits well before that
    width = np.where(ratio <= 1, 0.07, 0.09)  # JONSWAP's σ, below and above the peak
    peak = np.exp(-0.5 * ((ratio - 1) / width) ** 2)
    return ratio**-5 * np.exp(-1.25 / ratio**4) * gamma**peak


class _Moments(NamedTuple):
    area: float
    period_ratio: float  # the mean zero-crossing period over the peak period


@functools.lru_cache(maxsize=64)
def _jonswap_moments(gamma: float) -> _Moments:
    ratio = np.geomspace(0.2, 200, 20_000)
    area, second = (float(np.trapezoid(ratio**power * _jonswap_shape(ratio, gamma), ratio)) for power in (0, 2))
    return _Moments(area, math.sqrt(area / second))


class SeaState(Spec):
    """A JONSWAP spectrum, scaled so that four deviations equal `significant_height`.

    Args:
        significant_height: H_s, a length: four standard deviations of the elevation.
        peak_period: T_p, the period at which the spectrum peaks, a time.
        zero_crossing_period: In place of `peak_period`: T_z, the mean time between upcrossings.
        gamma: How much sharper the peak is than a fully grown sea's, from 1 to 20.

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
        if at_rank(self.gamma, -RARE_RANK) < 1 or at_rank(self.gamma, RARE_RANK) > 20:
            raise BadValue("gamma", "must lie between 1 and 20; a law must be bounded, such as a uniform or a beta one")
        return self

    @property
    def peak(self) -> float:
        """In rad/s."""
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
    def amplitude(self) -> Any:
        return self.significant_height

    @property
    def last_feature(self) -> float:
        return _TOP * self.peak


class Jonswap(_OnePeak):
    """The elevation of a growing sea, scaled so that four deviations equal `significant_height`.

    Example:
        Jonswap(significant_height=9.0, peak_period=12.0)
    """

    kind: Literal["jonswap"] = "jonswap"


class PiersonMoskowitz(_OnePeak):
    """The elevation of a fully grown sea: JONSWAP's without the sharper peak, also named after Bretschneider.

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
        wind_sea: The waves that the local wind raises.
        swell: The longer waves that come from afar.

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
        return _TOP * max(self.wind_sea.peak, self.swell.peak)
