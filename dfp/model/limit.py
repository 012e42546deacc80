"""A limit state: a response, the places where it is monitored, and its limit there."""

from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Discriminator, Field, Tag, model_validator

from dfp.model.combination import Combinations, Entries, entries_of
from dfp.model.distribution import Distribution, normal_quantile
from dfp.model.elements.element import Member
from dfp.model.spec import BadValue, Count, NonNegative, OneOrList, Positive, Spec, suggestion
from dfp.model.structures.structure import Structure

COLLAPSE_NAME = "collapse"  # the failure mode that a structure adds itself
_LONGEST_MESSAGE = 300  # characters; a list of element names can be very long

Motion = Literal["displacement", "drift", "drift-ratio", "velocity", "acceleration"]
Residual = Literal["residual-displacement", "residual-drift", "residual-drift-ratio"]
MemberResponse = Literal["force", "deformation", "energy", "park-ang"]
Side = Literal["both", "upper", "lower"]


def _places_tag(value: object) -> str:
    if isinstance(value, str):
        return "<str>"
    return "<list>" if isinstance(value, list | tuple) else "<int>"


Places = Annotated[
    Annotated[Count, Tag("<int>")]
    | Annotated[tuple[Count, ...], Field(min_length=1), Tag("<list>")]
    | Annotated[Literal["any"], Tag("<str>")],
    Discriminator(_places_tag),
]
_Element = Annotated[
    Annotated[Count, Tag("<int>")] | Annotated[str, Tag("<str>")],
    Discriminator(lambda value: "<str>" if isinstance(value, str) else "<int>"),
]


class Place(NamedTuple):
    """A location at which a limit state is monitored."""

    number: int  # of the storey, the row of weights or the element; the first of a resultant's two
    label: str
    rows: tuple[Entries, ...]  # in the degrees of freedom; a resultant has two
    member: int | None = None  # its index among the structure's members


class Limit(Spec):
    """A limit state. It is reached when the `response` at any of its places reaches threshold · `limit` · `capacity`.

    Args:
        name: Its name in the results. The default is the name of the response.
        response: A motion, its residual value at the end, or a member's force, deformation, dissipated energy or
            Park-Ang damage index, which is (peak deformation + `beta` · energy / yield force) / `ultimate`.
        at: The storey or degree of freedom, counted from 1, a list of them, or "any".
        weights: In place of `at`: linear combinations of the degrees of freedom. Each row is a list with a weight for
            every one, or a table of `at` and `weights`.
        elements: In place of `at`: elements by name or by number from 1, or "any".
        resultant: Whether consecutive pairs of places are the components of a vector, whose magnitude is limited.
        limit: The limiting value in the response's units: one number, or one for each place.
        side: Which barriers count: the upper one, the lower one at minus the limit, or both.
        lower_ratio: With both sides, the lower barrier's distance from zero over the upper one's.
        capacity: A random factor on the limit.
        capacity_draws: Whether a path draws "one" capacity for all places, or an independent one for "each".
        window: The time at the end over which a residual response is averaged. The default is four of the longest
            periods of the response, and at most half the duration.
        ultimate: For Park-Ang damage, the ultimate deformation under monotonic loading: one length, or one for each
            place.
        beta: For Park-Ang damage, the dimensionless weight of the dissipated energy.

    Example:
        Limit(name="life safety", response="drift-ratio", at="any", limit=0.02)
    """

    name: str | None = Field(None, min_length=1)
    response: Literal[Motion, Residual, MemberResponse] = "displacement"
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
        if self.name == COLLAPSE_NAME:
            raise BadValue("name", "is kept for the structure's own collapse; choose another")
        self._check_place_keys()
        self._check_sides()
        self._check_capacity()
        self._check_response_keys()
        return self

    def _check_place_keys(self) -> None:
        given = [key for key in ("at", "weights", "elements") if getattr(self, key) is not None]
        if len(given) > 1:
            raise BadValue(given[1], f"cannot stand beside {given[0]}; keep one")
        if self.is_of_member and (self.weights or self.resultant):
            key = "weights" if self.weights else "resultant"
            raise BadValue(key, f"does not go with {self.response}, which is monitored in storeys (at) or elements")
        if self.elements is not None and not self.is_of_member:
            raise BadValue("elements", "needs the response force, deformation, energy or park-ang")
        if self.resultant and self.is_residual:
            raise BadValue("resultant", "does not go with a residual response; give each direction a limit")

    def _check_sides(self) -> None:
        if self.resultant or self.accumulates:
            if self.side != "both" or self.lower_ratio != 1:
                raise BadValue("side" if self.side != "both" else "lower_ratio", "this has no sign; leave the key out")
        elif self.side != "both" and self.lower_ratio != 1:
            raise BadValue("lower_ratio", "needs side = 'both'; for one side, change the limit")

    def _check_capacity(self) -> None:
        if self.capacity is None and self.capacity_draws != "one":
            raise BadValue("capacity_draws", "needs a capacity")
        if self.capacity is not None and normal_quantile(self.capacity) <= 0:
            raise BadValue("capacity", "multiplies the limit, so its median must be greater than 0")

    def _check_response_keys(self) -> None:
        if self.window is not None and not self.is_residual:
            raise BadValue("window", "is only for a residual response")
        is_park_ang = self.response == "park-ang"
        for key in ("ultimate", "beta"):
            is_given = getattr(self, key) is not None
            if is_park_ang and not is_given:
                raise BadValue(key, "missing; park-ang needs it")
            if is_given and not is_park_ang:
                raise BadValue(key, "is only for park-ang")

    @property
    def display_name(self) -> str:
        """Its name in results and messages."""
        return self.name or self.response

    @property
    def motion(self) -> str:
        """The response without the prefix "residual-"."""
        return self.response.removeprefix("residual-")

    @property
    def is_residual(self) -> bool:
        return self.motion != self.response

    @property
    def accumulates(self) -> bool:
        """Whether the response is cumulative, and so never falls."""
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
        """For each barrier, the factor that turns a response into a demand."""
        return {"both": (1.0, -1 / self.lower_ratio), "upper": (1.0,), "lower": (-1.0,)}[self.side]

    def places(self, structure: Structure) -> list[Place]:
        """Where it is monitored, in the order given. Raises `BadValue` if they do not fit the `structure`."""
        places = self._member_places(structure) if self.is_of_member else self._motion_places(structure)
        if self.resultant:
            if len(places) % 2 or self.at == "any":
                raise BadValue("resultant", "takes the places two by two; list pairs in at, or pairs of weights")
            places = [
                Place(one.number, f"{one.label} and {other.number}", one.rows + other.rows)
                for one, other in zip(places[::2], places[1::2], strict=True)
            ]
        for key in ("limit", "ultimate"):
            values = getattr(self, key)
            if isinstance(values, tuple) and len(values) != len(places):
                raise BadValue(key, f"has {len(values)} values for {len(places)} places; give one, or one for each")
        return places

    def _listed_places(self, floors: int, most: int) -> tuple[int, ...]:
        """The numbers in `at`. "any" means all `floors`, and a list may go up to `most`."""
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

    def _motion_places(self, structure: Structure) -> list[Place]:
        is_drift = self.motion in ("drift", "drift-ratio")
        highest = structure.floors if is_drift else structure.dofs
        if self.weights is None:
            numbers = self._listed_places(structure.floors, highest)
            labels = [f"at {number}" for number in numbers]
            rows = [{number: 1.0} for number in numbers]
        else:
            numbers = tuple(range(1, len(self.weights) + 1))
            labels = [f"in row {number}" for number in numbers]
            rows = self._weight_rows(self.weights, structure.dofs, highest)
        if self.motion == "drift-ratio":
            rows = self._over_heights(rows, structure.heights)
        if is_drift:
            rows = [_drifts_as_displacements(row) for row in rows]
        return [Place(number, label, (row,)) for number, label, row in zip(numbers, labels, rows, strict=True)]

    def _weight_rows(self, weights: Combinations, dofs: int, highest: int) -> list[Entries]:
        if any(isinstance(row, tuple) and (len(row) != dofs or not any(row)) for row in weights):
            raise BadValue("weights", f"each row needs {dofs} weights, not all zero")
        rows = [entries_of(row) for row in weights]
        last = max(max(row) for row in rows)
        if last > highest:
            raise BadValue("weights", f"there is no {self.motion} {last}; choose from 1 to {highest}")
        return rows

    def _over_heights(self, rows: list[Entries], heights: tuple[float, ...] | None) -> list[Entries]:
        if heights is None:
            advice = "needs the storeys' heights; give a frame's structure.height, or watch the drift"
            raise BadValue("response", f"{self.response} {advice}")
        return [{storey: weight / heights[storey - 1] for storey, weight in row.items()} for row in rows]

    def _member_indices(self, members: tuple[Member, ...]) -> list[tuple[int, int]]:
        """The number of each chosen storey or element, and its index among the `members`."""
        storeys = sum(member.is_storey for member in members)
        if self.elements is not None:
            numbers = self._element_numbers([member.name for member in members[storeys:]])
            return [(number, storeys + number - 1) for number in numbers]
        if storeys:
            return [(number, number - 1) for number in self._listed_places(storeys, storeys)]
        if members:
            raise BadValue("elements", "missing; this structure has no storeys, so name its elements")
        raise BadValue("response", f"{self.response} needs a shear frame's storeys, or structure.elements")

    def _applies_to(self, member: Member) -> bool:
        if self.response == "energy":
            return member.dissipates
        return member.yields if self.response == "park-ang" else True

    def _member_places(self, structure: Structure) -> list[Place]:
        members = structure.members
        chosen = self._member_indices(members)
        if self.response == "energy" and structure.is_linear:
            raise BadValue("response", "energy is counted only in a nonlinear structure; watch the dashpot's force")
        key = "at" if self.elements is None else "elements"
        places = []
        for number, index in chosen:
            member = members[index]
            if self._applies_to(member):
                places.append(Place(number, member.name, (member.entries,), index))
                continue
            # "any" skips the members that lack the response, unless all of them do.
            none_applies = not places and (number, index) == chosen[-1]
            if getattr(self, key) != "any" or none_applies:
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
                raise BadValue("elements", f"none is named '{given}'; {suggestion(given, names)}"[:_LONGEST_MESSAGE])
            numbers.append(names.index(given) + 1 if isinstance(given, str) else given)
        if max(numbers) > len(names):
            raise BadValue("elements", f"there is no element {max(numbers)}; choose from 1 to {len(names)}")
        if len(set(numbers)) < len(numbers):
            raise BadValue("elements", "names an element twice")
        return tuple(numbers)


def at_place(values: float | tuple[float, ...], index: int) -> float:
    """The value at one place, given one value for all places or one for each."""
    return values[index] if isinstance(values, tuple) else values


def _drifts_as_displacements(row: Entries) -> Entries:
    """The same combination of drifts, in terms of the displacements."""
    below = {dof - 1: weight for dof, weight in row.items() if dof > 1}
    return {dof: row.get(dof, 0.0) - below.get(dof, 0.0) for dof in sorted(row | below)}
