"""The force of waves on a slender member (Morison, O'Brien, Johnson and Schaaf 1950)."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import model_validator

from dfp.arrays import Array, Values
from dfp.model.distribution import Uncertain, UncertainNonNegative
from dfp.model.elements.element import Element
from dfp.model.elements.parameters import as_values
from dfp.model.loads.process import Process
from dfp.model.spec import BadValue, NonNegative, Number, Positive


class Morison(Element):
    """Morison's wave force, `inertia` · u' + `drag` · w |w|, where u is the water's velocity and w = u + `current`.

    Args:
        depth: The depth below the still water level at which u is taken, a length.
        position: The distance down-wave from the point where the elevation is given, a length.
        water_depth: The depth of the sea bed, a length. The water is deep if left out.
        inertia: ρ C_m V, a mass. Added mass belongs in the structure's mass.
        drag: ½ ρ C_d A, in mass / length.
        current: The water's steady velocity, in length / time.
        relative: Whether the member's velocity is subtracted from w.

    Example:
        Morison(between=(0, 1), depth=5.0, inertia=2.5e5, drag=5e4)
    """

    kind: Literal["morison"] = "morison"
    depth: NonNegative
    position: Number = 0.0
    water_depth: Positive | None = None
    inertia: UncertainNonNegative
    drag: UncertainNonNegative
    current: Uncertain = 0.0
    relative: bool = False

    constitutive_model: ClassVar[str] = "morison"
    dissipates: ClassVar[bool] = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.water_depth and self.depth > self.water_depth:
            raise BadValue("depth", f"lies below the sea bed, at {self.water_depth:g}")
        if self.between and self.between[0]:
            raise BadValue("between", "waves push one degree of freedom; give [0, n]")
        return self

    @property
    def is_odd(self) -> bool:
        return self.current == 0

    @property
    def seen(self) -> tuple[Process, ...]:
        place = {"depth": self.depth, "position": self.position, "water_depth": self.water_depth}
        return tuple(Process(quantity=quantity, **place) for quantity in ("velocity", "acceleration"))

    def constants(self) -> tuple[Values, ...]:
        return as_values(self.inertia), as_values(self.drag), as_values(self.current), float(self.relative)

    def force_at_rest(self, process_values: Annotated[Array, "process"]) -> Values:
        inertia, drag, current, _ = self.constants()
        wave_velocity, wave_acceleration = process_values
        velocity = wave_velocity + current
        return -(wave_acceleration * inertia + velocity * abs(velocity) * drag)
