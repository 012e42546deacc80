"""Functions of time that modulate a load or a barrier.

If the parameters hold a value for each path, `at` takes a column of times and gives (time, path).
"""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from dfp.arrays import Array, Times
from dfp.model.distribution import normal_quantile
from dfp.model.loads.numbers import LoadNonNegative, LoadNumber, LoadPositive, ascends
from dfp.model.spec import BadValue, Spec


class GammaEnvelope(Spec):
    """The envelope scale · t^power · exp(−decay · t).

    Args:
        scale: A factor, in 1 / time^power.
        power: The exponent of the rise. The peak comes at power / decay.
        decay: The rate of decay, in 1 / time.

    Example:
        GammaEnvelope(scale=0.68, power=1, decay=0.25)
    """

    kind: Literal["gamma"] = "gamma"
    scale: LoadNonNegative = 1.0
    power: LoadNonNegative
    decay: LoadNonNegative

    def at(self, time: Array) -> Array:
        return self.scale * np.exp(special.xlogy(self.power, time) - self.decay * time)

    @property
    def landmarks(self) -> Times:
        """Times that resolve the envelope's shape, however long the duration is."""
        return np.linspace(0, 4 * (self.power + 2), 100) / self.decay if self.decay else np.empty(0)


class AminAngEnvelope(Spec):
    """A parabola up to `rise_end`, 1 until `decay_start`, then exponential decay (Amin and Ang 1968).

    Args:
        rise_end: The time at which the envelope reaches 1.
        decay_start: The time at which the decay begins.
        decay: The rate of the exponential decay, in 1 / time.

    Example:
        AminAngEnvelope(rise_end=2.0, decay_start=12.0, decay=0.5)
    """

    kind: Literal["amin-ang"] = "amin-ang"
    rise_end: LoadPositive
    decay_start: LoadPositive
    decay: LoadNonNegative

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if normal_quantile(self.decay_start) < normal_quantile(self.rise_end):
            raise BadValue("decay_start", f"must not come before rise_end = {normal_quantile(self.rise_end):g}")
        return self

    def at(self, time: Array) -> Array:
        rise = np.minimum(time / self.rise_end, 1.0) ** 2
        return rise * np.exp(-self.decay * np.maximum(time - self.decay_start, 0.0))

    @property
    def landmarks(self) -> Times:
        decay_times = np.linspace(0, 8, 50) / self.decay if self.decay else np.zeros(1)
        return np.append(np.linspace(0, self.rise_end, 50), self.decay_start + decay_times)


class TableEnvelope(Spec):
    """A piecewise linear function of time.

    Args:
        times: The times of the points, ascending from 0 to at least the duration.
        values: The value at each of those times.

    Example:
        TableEnvelope(times=(0, 2, 10, 20), values=(0, 1, 1, 0))
    """

    kind: Literal["table"] = "table"
    times: tuple[LoadNumber, ...] = Field(min_length=2)
    values: tuple[LoadNonNegative, ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.values) != len(self.times):
            raise BadValue("values", f"has {len(self.values)} entries for {len(self.times)} times; give one each")
        if not ascends(self.times):
            raise BadValue("times", "must ascend strictly")
        return self

    def at(self, time: Array) -> Array:
        varies_by_path = time.ndim >= 2 and any(isinstance(entry, np.ndarray) for entry in (*self.times, *self.values))
        if not varies_by_path:
            return np.interp(time, self.times, self.values)
        tables = np.column_stack(np.broadcast_arrays(*self.times, *self.values))
        count = len(self.times)
        return np.column_stack([np.interp(time[:, 0], table[:count], table[count:]) for table in tables])

    @property
    def landmarks(self) -> Times:
        return np.array(self.times)


Envelope = Annotated[GammaEnvelope | AminAngEnvelope | TableEnvelope, Field(discriminator="kind")]
