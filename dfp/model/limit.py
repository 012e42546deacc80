"""One way to fail: a response, the places where it is watched, and its limit there."""

from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Discriminator, Field, Tag, model_validator

from dfp.model.combination import Combinations, Entries, entries_of
from dfp.model.distribution import Distribution, at_rank
from dfp.model.spec import BadValue, Count, NonNegative, OneOrList, Positive, Spec, suggestion
from dfp.model.structures.structure import Structure

COLLAPSE_NAME = "collapse"

Motion = Literal["displacement", "drift", "drift-ratio", "velocity", "acceleration"]
Residual = Literal["residual-displacement", "residual-drift", "residual-drift-ratio"]
OfMember = Literal["force", "deformation", "energy", "park-ang"]
Side = Literal["both", "upper", "lower"]


def _form(value: Any) -> str:
    return "<str>" if isinstance(value, str) else "<list>" if isinstance(value, list | tuple) else "<int>"


Places = Annotated[
    Annotated[Count, Tag("<int>")]
    | Annotated[tuple[Count, ...], Field(min_length=1), Tag("<list>")]
    | Annotated[Literal["any"], Tag("<str>")],
    Discriminator(_form),
]
_Element = Annotated[
    Annotated[Count, Tag("<int>")] | Annotated[str, Tag("<str>")],
    Discriminator(lambda value: "<str>" if isinstance(value, str) else "<int>"),
]


class Place(NamedTuple):
    """Somewhere that a limit is watched."""

    number: int  # of the storey, the row of weights or the element; the first of a resultant's two
    label: str
    rows: tuple[Entries, ...]  # in the degrees of freedom; a resultant has two
    member: int | None = None  # its index among the structure's members


class Limit(Spec):
    """One way to fail: the `response` at any of its places reaches threshold · `limit` · `capacity`.

    Args:
        name: What results call it. The default is the response's name.
        response: A motion, what is left of one at the end, or a member's force, deformation, dissipated energy or
            Park-Ang damage, which is (peak deformation + `beta` · energy / yield force) / `ultimate`.
        at: The storey or degree of freedom, counted from 1, a list of them, or "any".
        weights: In place of `at`: rows that each weigh all the degrees of freedom, or a few as a table of `at` and
            `weights`.
        elements: In place of `at`: elements by their names or their numbers from 1, or "any".
        resultant: Whether the places are taken two by two as the directions of a vector, whose length is watched.
        limit: In the response's units: one number, or one for each place.
        side: Which barriers count: the upper one, the lower one at minus the limit, or both.
        lower_ratio: With both sides, the lower barrier is this many times as far from zero as the upper.
        capacity: A random factor on the limit.
        capacity_draws: Whether a path has one draw of the capacity for the whole limit, or an independent one for each
            place.
        window: The time at the end over which a residual response is averaged. It is chosen if left out.
        ultimate: For Park-Ang damage, the deformation that breaks the member in one push: one length, or one for each
            place.
        beta: For Park-Ang damage, the weight of the dissipated energy, which has no unit.

    Example:
        Limit(name="life safety", response="drift-ratio", at="any", limit=0.02)
    """

    name: str | None = Field(None, min_length=1)
    response: Literal[Motion, Residual, OfMember] = "displacement"
    at: Places | None = None
    weights: Combinations | None = None
    elements: OneOrList[_Element] | None = None
    resultant: bool = False
    limit: OneOrList[Positive]
    side: Side = "both"
    lower_ratio: Positive = 1.0
    capacity: Distribution | None = None
    capacity_draws: Literal["one", "each"] = "one"
    window: Positive | None = None
    ultimate: OneOrList[Positive] | None = None
    beta: NonNegative | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [key for key in ("at", "weights", "elements") if getattr(self, key) is not None]
        if len(given) > 1:
            raise BadValue(given[1], f"cannot stand beside {given[0]}; keep one")
        if self.name == COLLAPSE_NAME:
            raise BadValue("name", "is kept for the structure's own collapse; choose another")
        if self.is_of_member and (self.weights or self.resultant):
            key = "weights" if self.weights else "resultant"
            raise BadValue(key, f"does not go with {self.response}, which is watched in storeys (at) or elements")
        if self.elements is not None and not self.is_of_member:
            raise BadValue("elements", "needs the response force, deformation, energy or park-ang")
        if self.resultant and self.is_residual:
            raise BadValue("resultant", "does not go with a residual response; give each direction a limit")
        if self.resultant or self.accumulates:
            if self.side != "both" or self.lower_ratio != 1:
                raise BadValue("side" if self.side != "both" else "lower_ratio", "this has no sign; leave the key out")
        elif self.side != "both" and self.lower_ratio != 1:
            raise BadValue("lower_ratio", "needs side = 'both'; for one side, change the limit")
        if self.capacity is None and self.capacity_draws != "one":
            raise BadValue("capacity_draws", "needs a capacity")
        if self.capacity is not None and at_rank(self.capacity) <= 0:
            raise BadValue("capacity", "multiplies the limit, so its median must be greater than 0")
        if self.window is not None and not self.is_residual:
            raise BadValue("window", "is only for a residual response")
        for key in ("ultimate", "beta"):
            if (getattr(self, key) is None) == (self.response == "park-ang"):
                advice = "missing; park-ang needs it" if self.response == "park-ang" else "is only for park-ang"
                raise BadValue(key, advice)
        return self

    @property
    def called(self) -> str:
        return self.name or self.response

    @property
    def motion(self) -> str:
        """The response of which a residual one is what is left."""
        return self.response.removeprefix("residual-")

    @property
    def is_residual(self) -> bool:
        return self.motion != self.response

    @property
    def accumulates(self) -> bool:
        return self.response in ("energy", "park-ang")

    @property
    def is_of_member(self) -> bool:
        return self.accumulates or self.response in ("force", "deformation")

    @property
    def is_linear(self) -> bool:
        """Whether it compares a linear structure's linear responses with barriers."""
        return not (self.resultant or self.is_residual or self.accumulates)

    @property
    def signs(self) -> tuple[float, ...]:
        """For each watched side, the factor that turns a response into a demand."""
        return {"both": (1.0, -1 / self.lower_ratio), "upper": (1.0,), "lower": (-1.0,)}[self.side]

    def places(self, structure: Structure) -> list[Place]:
        """In the order given. Raises `BadValue` if they do not fit the `structure`."""
        places = self._members(structure) if self.is_of_member else self._motions(structure)
        if self.resultant:
            if len(places) % 2 or self.at == "any":
                raise BadValue("resultant", "takes the places two by two; list pairs in at, or pairs of weights")
            places = [
                Place(one.number, f"{one.label} and {other.number}", one.rows + other.rows)
                for one, other in zip(places[::2], places[1::2], strict=True)
            ]
        for key in ("limit", "ultimate"):
            if isinstance(values := getattr(self, key), tuple) and len(values) != len(places):
                raise BadValue(key, f"has {len(values)} values for {len(places)} places; give one, or one for each")
        return places

    def _numbers(self, floors: int, most: int) -> tuple[int, ...]:
        if self.at == "any":
            return tuple(range(1, floors + 1))
        if self.at is None and floors > 1:
            raise BadValue("at", f"missing; give a storey from 1 to {floors}, a list of them, or 'any'")
        numbers = self.at if isinstance(self.at, tuple) else (int(self.at or 1),)
        if max(numbers) > most:
            raise BadValue("at", f"there is no storey {max(numbers)}; choose from 1 to {most}")
        if len(set(numbers)) < len(numbers) and not self.resultant:
            raise BadValue("at", "names a place twice")
        return numbers

    def _motions(self, structure: Structure) -> list[Place]:
        of_drifts, dofs = self.motion in ("drift", "drift-ratio"), structure.dofs
        if self.weights is None:
            numbers = self._numbers(structure.floors, structure.floors if of_drifts else dofs)
            rows = {(index, at): {at: 1.0} for index, at in enumerate(numbers)}
        else:
            if any(isinstance(row, tuple) and (len(row) != dofs or not any(row)) for row in self.weights):
                raise BadValue("weights", f"each row needs {dofs} weights, not all zero")
            rows = {(index, index + 1): entries_of(row) for index, row in enumerate(self.weights)}
            last, most = max(max(row) for row in rows.values()), structure.floors if of_drifts else dofs
            if last > most:
                raise BadValue("weights", f"there is no {self.motion} {last}; choose from 1 to {most}")
        if self.motion == "drift-ratio":
            if (heights := structure.heights) is None:
                advice = "needs the storeys' heights; give a frame's structure.height, or watch the drift"
                raise BadValue("response", f"{self.response} {advice}")
            rows = {key: {at: weight / heights[at - 1] for at, weight in row.items()} for key, row in rows.items()}
        where = "at" if self.weights is None else "in row"
        return [
            Place(number, f"{where} {number}", (_of_drifts(row) if of_drifts else row,))
            for (_, number), row in rows.items()
        ]

    def _members(self, structure: Structure) -> list[Place]:
        members, key = structure.members, "at" if self.elements is None else "elements"
        storeys = sum(member.is_storey for member in members)
        if self.elements is not None:
            offset, numbers = storeys, self._element_numbers([member.name for member in members[storeys:]])
        elif storeys:
            offset, numbers = 0, self._numbers(storeys, storeys)
        elif members:
            raise BadValue("elements", "missing; this structure has no storeys, so name its elements")
        else:
            raise BadValue("response", f"{self.response} needs a shear frame's storeys, or structure.elements")
        if self.response == "energy" and structure.is_linear:
            raise BadValue("response", "energy is counted only in a nonlinear structure; watch the dashpot's force")
        places = []
        for number in numbers:
            member = members[offset + number - 1]
            if {"energy": member.dissipates, "park-ang": member.yields}.get(self.response, True):
                places.append(Place(number, member.name, (member.entries,), offset + number - 1))
            elif getattr(self, key) != "any" or (not places and number == numbers[-1]):
                lack = "dissipates nothing" if self.response == "energy" else "has no yield force"
                raise BadValue(key, f"{member.name} {lack}, so it has no {self.response}; choose another")
        return places

    def _element_numbers(self, names: list[str]) -> tuple[int, ...]:
        if not names:
            raise BadValue("elements", "the structure has none; add structure.elements")
        if self.elements == "any":
            return tuple(range(1, len(names) + 1))
        numbers = []
        for given in self.elements if isinstance(self.elements, tuple) else (self.elements or 1,):
            if isinstance(given, str) and given not in names:
                raise BadValue("elements", f"none is named '{given}'; {suggestion(given, names)}"[:300])
            numbers.append(names.index(given) + 1 if isinstance(given, str) else given)
        if max(numbers) > len(names):
            raise BadValue("elements", f"there is no element {max(numbers)}; choose from 1 to {len(names)}")
        if len(set(numbers)) < len(numbers):
            raise BadValue("elements", "names an element twice")
        return tuple(numbers)


def at_place(values: float | tuple[float, ...], index: int) -> float:
    """Of one value for all places, or one for each."""
    return values[index] if isinstance(values, tuple) else values


def _of_drifts(row: Entries) -> Entries:
    """The same combination of drifts, in terms of the displacements."""
    below = {dof - 1: weight for dof, weight in row.items() if dof > 1}
    return {dof: row.get(dof, 0.0) - below.get(dof, 0.0) for dof in sorted(row | below)}
