"""A process that follows from the load, for a structure's own equations and elements to see."""

import keyword
from collections.abc import Iterable
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator
from pydantic.json_schema import SkipJsonSchema

from dfp.arrays import Array
from dfp.model.loads.numbers import ascends
from dfp.model.spec import BadValue, Count, NonNegative, Number, Positive, Spec

_OF_WAVES = ("elevation", "velocity", "acceleration", "slope", "effective-wave")
_BELONGS = {
    "depth": ("velocity", "acceleration"),
    "length": ("effective-wave",),
    "frequencies": ("table",),
    "amplitudes": ("table",),
}
_NEWTON_STEPS = 5  # from Eckart's guess, which is within 5 %


class Process(Spec):
    """A quantity that follows from the load, for your own equations or elements to see.

    Those of waves take the load's Gaussian process G as the elevation of long-crested linear waves at position 0.

    Args:
        quantity: The "load" itself; G's "rate"; G through a "table"; or the waves' "elevation", its "slope", the
            water's horizontal "velocity" or "acceleration", or Grim's "effective-wave".
        depth: Of a velocity or an acceleration: the length below the still surface.
        position: The length further along the waves' way.
        water_depth: The length from the still surface to the sea bed. The water is deep if left out.
        length: Of the ship over which the effective wave is fitted.
        frequencies: Of a table, ascending, in rad/s.
        amplitudes: The table's gain at each of them.
        phases: How far it leads G at each of them, in degrees.
        scale: A factor on any quantity but the load.
        load_number: Which of several loads it follows, counted from 1.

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
        for key, quantities in _BELONGS.items():
            if (getattr(self, key) is None) == (self.quantity in quantities):
                advice = "missing" if self.quantity in quantities else f"is only for {' or '.join(quantities)}"
                raise BadValue(key, advice)
        for key in ("position", "water_depth"):
            if getattr(self, key) and not self.is_of_waves:
                raise BadValue(key, "is only for a quantity of the waves")
        if self.is_load and self.scale != 1:
            raise BadValue("scale", "the load is seen as it is; scale it in the function")
        if self.water_depth and (self.depth or 0.0) > self.water_depth:
            raise BadValue("depth", f"lies below the sea bed, at {self.water_depth:g}")
        for key in ("amplitudes", "phases"):
            if (values := getattr(self, key)) is not None and len(values) != len(self.frequencies or ()):
                raise BadValue(key, "needs one value for each of a table's frequencies")
        if not ascends(self.frequencies or ()):
            raise BadValue("frequencies", "must ascend strictly")
        return self

    @property
    def key(self) -> tuple[object, ...]:
        """The same for processes that are the same."""
        return tuple(self.__dict__[name] for name in type(self).model_fields)

    @property
    def is_load(self) -> bool:
        return self.quantity == "load"

    @property
    def is_of_waves(self) -> bool:
        return self.quantity in _OF_WAVES

    def _wavenumber(self, omega: Array) -> Array:
        deep = np.maximum(omega, 1e-12) ** 2 / self.gravity
        if self.water_depth is None:
            return deep
        target = deep * self.water_depth
        relative = target / np.sqrt(np.tanh(target))
        for _ in range(_NEWTON_STEPS):
            tanh = np.tanh(relative)
            relative = relative - (relative * tanh - target) / (tanh + relative * (1 - tanh**2))
        return relative / self.water_depth

    def _of_waves(self, omega: Array, k: Array) -> Array:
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

    def transfer(self, omega: Array) -> Array:
        """The complex factor on a harmonic exp(iωt) of G."""
        if self.is_of_waves:
            k = self._wavenumber(omega)
            return self.scale * self._of_waves(omega, k) * np.exp(-1j * k * self.position)
        if self.frequencies is None:
            return self.scale * (1j * omega if self.quantity == "rate" else np.ones(len(omega), complex))
        angles = np.unwrap(np.radians(self.phases or np.zeros(len(self.frequencies))))
        sizes = np.interp(omega, self.frequencies, self.amplitudes or (), 0.0, 0.0)
        return self.scale * sizes * np.exp(1j * np.interp(omega, self.frequencies, angles))


def check_names(parameters: Iterable[str], processes: Iterable[str]) -> None:
    """Both become attributes of a function's `p`."""
    taken = set()
    for table, names in (("parameters", parameters), ("processes", processes)):
        for name in names:
            if not name.isidentifier() or keyword.iskeyword(name) or name.startswith("_"):
                raise BadValue(f"{table}.{name}", f"cannot be written as p.{name} in Python; rename it")
            if name in taken:
                raise BadValue(f"{table}.{name}", "is the name of a parameter too; rename one")
            taken.add(name)
