"""Processes derived from the load, such as wave kinematics, as inputs to users' equations and elements."""

import keyword
from collections.abc import Iterable
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from pydantic.json_schema import SkipJsonSchema

from dfp.arrays import Array, Frequencies
from dfp.model.loads.numbers import ascends
from dfp.model.spec import BadValue, Count, NonNegative, Number, Positive, Spec

_WAVE_QUANTITIES = ("elevation", "velocity", "acceleration", "slope", "effective-wave")
# Each of these keys is required by its quantities, and refused by all others.
_QUANTITIES_BY_KEY = {
    "depth": ("velocity", "acceleration"),
    "length": ("effective-wave",),
    "frequencies": ("table",),
    "amplitudes": ("table",),
}
_NEWTON_STEPS = 5  # from Eckart's guess, which is within 5 %


class Process(Spec):
    """A process derived from the load, as an input to your equations or elements.

    Wave quantities take the load's Gaussian process G as the elevation of long-crested linear waves at position 0.

    Args:
        quantity: The "load" itself; the "rate" of G; G filtered by a "table"; or the wave "elevation", the wave
            "slope", the water's horizontal "velocity" or "acceleration", or Grim's "effective-wave".
        depth: For a velocity or an acceleration, the depth below the still water level.
        position: The distance from the origin in the direction of wave propagation.
        water_depth: The depth of the sea bed below the still water level. The default is deep water.
        length: The length of the ship, over which the effective wave is fitted.
        frequencies: The frequencies of a table, ascending, in rad/s.
        amplitudes: The table's gain at each of those frequencies.
        phases: The table's phase lead over G at each of those frequencies, in degrees.
        scale: A factor on any quantity but the load.
        load_number: Which of several loads it is derived from, counted from 1.

    Example:
        Process(quantity="velocity", depth=5.0)
    """

    quantity: Literal["load", "rate", "table", "elevation", "velocity", "acceleration", "slope", "effective-wave"]
    depth: NonNegative | None = None
    position: Number = 0.0
    water_depth: Positive | None = None
    length: Positive | None = None
    frequencies: tuple[NonNegative, ...] | None = Field(None, min_length=2)
    amplitudes: tuple[NonNegative, ...] | None = None
    phases: tuple[Number, ...] | None = None
    scale: Number = 1.0
    load_number: Count = 1
    gravity: SkipJsonSchema[float] = Field(0.0, exclude=True, repr=False, le=0)  # filled in when a run is planned

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, quantities in _QUANTITIES_BY_KEY.items():
            is_given = getattr(self, key) is not None
            if self.quantity in quantities and not is_given:
                raise BadValue(key, "missing")
            if self.quantity not in quantities and is_given:
                raise BadValue(key, f"is only for {' or '.join(quantities)}")
        for key in ("position", "water_depth"):
            if getattr(self, key) and not self.is_of_waves:
                raise BadValue(key, "is only for a quantity of the waves")
        if self.is_load and self.scale != 1:
            raise BadValue("scale", "the load is passed unchanged; scale it in the function")
        if self.water_depth and (self.depth or 0.0) > self.water_depth:
            raise BadValue("depth", f"lies below the sea bed, at {self.water_depth:g}")
        for key in ("amplitudes", "phases"):
            values = getattr(self, key)
            if values is not None and len(values) != len(self.frequencies or ()):
                raise BadValue(key, "needs one value for each of a table's frequencies")
        if not ascends(self.frequencies or ()):
            raise BadValue("frequencies", "must ascend strictly")
        return self

    @property
    def key(self) -> tuple[object, ...]:
        """A hashable value that is equal for equal processes."""
        return tuple(self.__dict__[name] for name in type(self).model_fields)

    @property
    def is_load(self) -> bool:
        return self.quantity == "load"

    @property
    def is_of_waves(self) -> bool:
        return self.quantity in _WAVE_QUANTITIES

    def _wavenumber(self, omega: Frequencies) -> Annotated[Array, "frequency"]:
        """Solve the dispersion relation ω² = g k tanh(k h) by Newton's method."""
        deep_water = np.maximum(omega, 1e-12) ** 2 / self.gravity
        if self.water_depth is None:
            return deep_water
        target = deep_water * self.water_depth
        kh = target / np.sqrt(np.tanh(target))
        for _ in range(_NEWTON_STEPS):
            tanh = np.tanh(kh)
            kh = kh - (kh * tanh - target) / (tanh + kh * (1 - tanh**2))
        return kh / self.water_depth

    def _wave_transfer(self, omega: Frequencies, k: Annotated[Array, "frequency"]) -> Annotated[Array, "frequency"]:
        """From the elevation to the quantity at the same position, by linear wave theory."""
        if self.depth is not None:
            decay = np.exp(-k * self.depth)
            if self.water_depth:  # cosh over sinh, in a form that cannot overflow
                reflected = np.exp(-k * (2 * self.water_depth - self.depth))
                decay = (decay + reflected) / -np.expm1(-2 * k * self.water_depth)
            return omega * decay * (1 if self.quantity == "velocity" else 1j * omega)
        if self.length is not None:
            half = k * self.length / 2
            return 2 * half * np.sinc(1 - half / np.pi) / (np.pi + half)
        return -1j * k if self.quantity == "slope" else np.ones_like(k)

    def transfer(self, omega: Frequencies) -> Annotated[Array, "frequency"]:
        """The complex factor on a harmonic exp(iωt) of G."""
        if self.is_of_waves:
            k = self._wavenumber(omega)
            return self.scale * self._wave_transfer(omega, k) * np.exp(-1j * k * self.position)
        if self.frequencies is None:
            return self.scale * (1j * omega if self.quantity == "rate" else np.ones(len(omega), complex))
        angles = np.unwrap(np.radians(self.phases or np.zeros(len(self.frequencies))))
        gains = np.interp(omega, self.frequencies, self.amplitudes or (), 0.0, 0.0)
        return self.scale * gains * np.exp(1j * np.interp(omega, self.frequencies, angles))


def check_names(parameters: Iterable[str], processes: Iterable[str]) -> None:
    """Raise `BadValue` unless all names can be distinct attributes of the argument `p` of a user's function."""
    taken = set()
    for table, names in (("parameters", parameters), ("processes", processes)):
        for name in names:
            if not name.isidentifier() or keyword.iskeyword(name) or name.startswith("_"):
                raise BadValue(f"{table}.{name}", f"cannot be written as p.{name} in Python; rename it")
            if name in taken:
                raise BadValue(f"{table}.{name}", "is the name of a parameter too; rename one")
            taken.add(name)
