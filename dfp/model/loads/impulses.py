"""Impacts at random times, such as those of ice or of slamming waves."""

import math
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from dfp.arrays import Array, Frequencies, Values
from dfp.model.distribution import Distribution, Uncertain, normal_quantile
from dfp.model.loads.excitation import Excitation, Jumps
from dfp.model.loads.numbers import LoadPositive
from dfp.model.memo import remembered
from dfp.model.spec import BadValue

MOST_IMPULSES = 50_000  # on a path, on average. They are held whole, and a block of paths then takes about 200 MB

_HIGHEST_RATE_RANK = 8.0  # standard deviations; a random rate is higher with a chance of 6e-16
_RARE_SIZE_RANK = 4.0  # standard deviations: the step suits an impulse this large, as it does any random parameter
_MOMENT_RANKS = np.linspace(-6.0, 6.0, 121)  # cut off, so that a heavy tail still gives finite moments
_TRIAL_IMPULSES = 2.0  # in each period of a trial path, at least, so that few periods are without one


class Impulses(Excitation):
    """Impacts at Poisson times: F(t) = Σ size_k δ(t − t_k), a compound Poisson process.

    Args:
        rate: The mean number of impulses in a unit of time. A distribution is drawn once for each path.
        size: The integral of the load over one impulse, in load · time. A distribution is drawn for each impulse.
        envelope: A factor on the sizes that varies in time. The rate stays as it is.
        polynomial: A constant load beside the impulses, and then a factor on their sizes.

    Example:
        Impulses(rate=0.5, size=Distribution(law="lognormal", mean=1.0, cov=0.4))
    """

    kind: Literal["impulses"] = "impulses"
    rate: LoadPositive
    size: Uncertain

    apart: ClassVar[tuple[str, ...]] = ("size",)  # it is no random variable of a path
    is_flat: ClassVar[bool] = True
    usually_acts_as: ClassVar[str] = "force"
    describes: ClassVar[str | None] = "a train of impulses"
    not_taken: ClassVar[dict[str, str]] = {
        "envelope_first": "impulses pass through no filter, and the envelope scales their sizes; leave it out",
        "correlation": "impulses are a single load; leave it out",
        "cutoff": "impulses have no duration, so their spectrum has no end; leave it out",
    }

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if self.size == 0:
            raise BadValue("size", "must not be 0")
        return self

    def check_fits(self, inputs: int, duration: float) -> None:
        if inputs != 1:
            raise BadValue("excitation.kind", f"impulses are a single load, but the structure takes {inputs}")
        count = self.highest_rate * duration
        if count > MOST_IMPULSES:
            when = " in its highest draws" if isinstance(self.rate, Distribution) else ""
            raise BadValue(
                "excitation.rate",
                f"gives {count:,.0f} impulses in the duration{when}, and the limit is {MOST_IMPULSES:,}; shorten the "
                "duration, or use white noise of intensity rate · E[size²]",
            )

    def drawn(self, draws: Array) -> Self:
        return super().drawn(draws).model_copy(update={"size": self.size}) if len(draws) else self

    @property
    def highest_rate(self) -> float:
        return normal_quantile(self.rate, _HIGHEST_RATE_RANK)

    def sizes(self, normals: Array) -> Array:
        """The sizes that have the same ranks as these standard normal numbers."""
        if isinstance(self.size, Distribution):
            return self.size.from_normal(normals)
        return np.full(normals.shape, self.size)

    @property
    def is_symmetric(self) -> bool:
        return False

    # The mean and the spectrum, by Campbell's theorem. They serve to choose steps, and never give P.

    @property
    @remembered()
    def _size_moments(self) -> tuple[float, float]:
        """The mean and the mean square."""
        weights = np.exp(-(_MOMENT_RANKS**2) / 2)
        sizes = self.sizes(_MOMENT_RANKS)
        return float(np.average(sizes, weights=weights)), float(np.average(sizes**2, weights=weights))

    @property
    def process_mean(self) -> Values:
        return self.rate * self._size_moments[0]

    @property
    def white_intensity(self) -> float:
        return self.rate * self._size_moments[1]

    def density(self, omega: Frequencies) -> Array:
        return np.full(np.shape(omega), self.white_intensity / (2 * math.pi))

    @property
    def last_feature(self) -> float:
        return 0.0

    @property
    def jumps(self) -> Jumps:
        rare_sizes = self.sizes(np.array([-_RARE_SIZE_RANK, _RARE_SIZE_RANK]))
        return Jumps(self.rate, float(np.abs(rare_sizes).max()))

    def for_trial(self, gain: float, period: float) -> Self:
        rate = max(self.rate, _TRIAL_IMPULSES / period)
        return super().for_trial(gain, period).model_copy(update={"rate": rate})
