"""What a case's responses, places and loads are called, with their units where the case gives them."""

import math
import re
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, Self, TypedDict

from dfp.model.loads.level import is_level_key
from dfp.model.problem import Problem
from dfp.model.units import response_unit
from dfp.report.cells import join_words
from dfp.results.overview import ModelOverview
from dfp.results.stored import StoredResults

# What the response is called, for the kinds of structure that have no displacement.
_WITHOUT_STOREYS = {"external": "output", "transfer-function": "response", "histories": "response"}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MOST_NAMED = 4  # places or limits in a sentence; more are summarised
# How a store labels a place that has only a number: "at 2", "at 1 and 2" for a resultant, or "in row 3" of the weights.
_NUMBERED_PLACE = r"(?P<kind>at|in row) (?P<first>\d+)(?: and (?P<second>\d+))?"


class StatedLimit(TypedDict, total=False):
    """The keys that are put into words, of one of `failure.limits` or of `failure` itself."""

    name: str
    response: str
    at: int | list[int] | str
    elements: int | str | list[int | str]
    weights: object
    resultant: bool
    side: str
    lower_ratio: float
    limit: float | list[float]
    capacity: object


class StatedFailure(StatedLimit, total=False):
    limits: list[StatedLimit]
    thresholds: list[float]
    profile: object


def with_unit(quantity: str, unit: str | None) -> str:
    return f"{quantity} ({unit})" if unit else quantity


def scientific(value: float) -> str:
    """To three digits, as a report would print a probability. One that is nearly 1 does not round to 1."""
    if value == 0 or 0.01 <= value < 1000:
        return f"{value:.3g}" if not 0.9995 <= value < 1 else f"{math.floor(value * 1e6) / 1e6:g}"
    digits, _, power = f"{value:.2e}".partition("e")
    return f"{digits}\u00a0×\u00a010{str(int(power)).translate(_SUPERSCRIPTS)}"


def reliability_index(probability: float | None) -> float | None:
    """β = −Φ⁻¹(P), which does not exist for a P of 0 or 1."""
    return -NormalDist().inv_cdf(probability) + 0.0 if probability and probability < 1 else None


@dataclass(frozen=True)
class Wording:
    """Labels and phrases for one load case."""

    problem: dict[str, Any]  # the keys of its case file
    model: ModelOverview
    length_unit: str | None = None

    @classmethod
    def of(cls, result: StoredResults, case: str) -> Self:
        stored = result.cases[case]
        return cls(stored.problem, result.model(case) or {}, stored.length_unit)

    @classmethod
    def of_places(cls, problem: Problem) -> Self:
        """For a problem that is in no store, with just enough of its keys to name places and responses."""
        structure = {
            "kind": problem.structure.kind,
            "storeys": problem.structure.floors,
            "tuned_masses": problem.structure.dofs > problem.structure.floors,
        }
        return cls({"structure": structure, "failure": problem.failure.model_dump(exclude_defaults=True)}, {})

    @property
    def failure(self) -> StatedFailure:
        return self.problem["failure"]

    @property
    def structure_kind(self) -> str:
        return self.problem["structure"]["kind"]

    @property
    def main_threshold(self) -> float | None:
        """The threshold that matters most, if any does: the factor 1, at which the limits are as stated."""
        return 1.0 if self.has_limits else None

    @property
    def has_limits(self) -> bool:
        return "limits" in self.failure

    @property
    def is_annual(self) -> bool:
        return "states" in self.problem

    @property
    def time_unit(self) -> str | None:
        return "s" if self.length_unit else None

    @property
    def time(self) -> str:
        """Within one load case."""
        return with_unit("time", self.time_unit)

    @property
    def curve_time(self) -> str:
        return "time (years)" if self.is_annual else self.time

    @property
    def span(self) -> str:
        if self.is_annual:
            return "in a year"
        if "events_per_year" in self.problem["excitation"]:
            return "in one event"
        duration = f"{self.problem['duration']:,g}"
        return f"within {duration}\u00a0s" if self.time_unit else f"by t\u00a0=\u00a0{duration}"

    @property
    def final_probability(self) -> str:
        return f"probability of failure {self.span}"

    def seconds(self, value: str) -> str:
        return f"{value} s" if self.time_unit else value

    def _quantity(self, limit: StatedLimit) -> str:
        quantity = limit.get("response", "displacement").replace("-", " ").replace("park ang", "Park-Ang damage")
        if quantity == "displacement":
            quantity = _WITHOUT_STOREYS.get(self.structure_kind, quantity)
        return f"combined {quantity}" if "weights" in limit else quantity

    def _unit(self, limit: StatedLimit) -> str | None:
        return response_unit(limit, self.structure_kind, self.length_unit)

    @property
    def quantity(self) -> str:
        """What the thresholds measure."""
        return "demand / limit" if self.has_limits else self._quantity(self.failure)

    @property
    def unit(self) -> str | None:
        return None if self.has_limits else self._unit(self.failure)

    @property
    def response(self) -> str:
        return with_unit(self.quantity, self.unit)

    @property
    def threshold(self) -> str:
        return "factor on the limits" if self.has_limits else f"threshold of {self.response}"

    @property
    def load_quantity(self) -> str:
        acts_as = self.model["load"]["acts_as"] if "load" in self.model else ""
        return {"ground": "ground acceleration", "force": "force"}.get(acts_as, "load")

    @property
    def load_unit(self) -> str | None:
        is_known = self.length_unit and self.load_quantity == "ground acceleration"
        return f"{self.length_unit}/s²" if is_known else None

    @property
    def load(self) -> str:
        return with_unit(self.load_quantity, self.load_unit)

    def swept_key(self, key: str) -> str:
        """An earthquake's level by its usual name, and any other key as it stands."""
        level = self.problem["excitation"].get("level")
        if not (level and is_level_key(key)):
            return key
        name = f"Sa({level['period']:g} s)" if "sa" in level else "PGA"
        return name if level["unit"] == "case" else f"{name} in {level['unit']}"

    def amount(self, value: float, style: str = "g") -> str:
        """A threshold with its unit."""
        return f"{value:{style}}" + (f"\u00a0{self.unit}" if self.unit else "")

    def barrier(self, threshold: float, style: str = "g") -> str:
        """Such as "0.03 m" or "1.5 × limits"."""
        return f"{threshold:{style}} × limits" if self.has_limits else self.amount(threshold, style)

    def _place_noun(self, limit: StatedLimit) -> str:
        """What the numbers of a limit's places count."""
        if "elements" in limit:
            return "element"
        if self.structure_kind == "shear-frame":
            is_of_floor = self._quantity(limit).endswith(("displacement", "velocity", "acceleration"))
            return "floor" if is_of_floor else "storey"
        return "output" if self.structure_kind in _WITHOUT_STOREYS else "degree of freedom"

    def _response_phrase(self, limit: StatedLimit) -> str:
        """Such as "the drift of any storey"."""
        quantity = self._quantity(limit)
        if limit.get("resultant"):
            quantity = f"resultant {quantity}"
        stated = limit["elements"] if "elements" in limit else limit.get("at")
        if stated is None or self.structure_kind == "oscillator":
            return f"the {quantity}"
        noun = self._place_noun(limit)
        places = [str(place) for place in stated] if isinstance(stated, list) else [str(stated)]
        if places == ["any"]:
            where = f"any {noun}"
        elif len(places) > _MOST_NAMED or limit.get("resultant"):
            where = "any of the listed places"
        elif len(places) == 1 and noun == "floor":
            where = self._numbered_place(limit, int(places[0]))
        else:
            where = f"{noun} {join_words(places)}"
        return where if quantity == noun else f"the {quantity} of {where}"

    @property
    def thresholded_quantity(self) -> str:
        """What a design value is a value of."""
        return "the factor on the limits" if self.has_limits else self._response_phrase(self.failure)

    def _exceedance_phrase(self, limit: StatedLimit, level: float) -> str:
        """Such as "the velocity of floor 1 falls to -2 m/s"."""
        side = limit.get("side", "both")
        text = f"{-level if side == 'lower' else level:g}"
        unit = self._unit(limit)
        if unit:
            text += f"\u00a0{unit}"
        if limit.get("lower_ratio"):
            text += f" or falls to {-limit['lower_ratio'] * level:g}"
        factors = []
        if "profile" in self.failure:
            factors.append("its profile in time")
        if "capacity" in limit or "capacity" in self.failure:
            factors.append("its random capacity")
        if factors:
            text += f" times {join_words(factors, 'and')}"
        verb = {"both": "reaches", "upper": "rises to", "lower": "falls to"}[side]
        return f"{self._response_phrase(limit)} {verb} {text}"

    def _limit_phrase(self, limit: StatedLimit, factor: float) -> str:
        value = limit["limit"]
        if not isinstance(value, list):
            return self._exceedance_phrase(limit, factor * value)
        times = "" if factor == 1 else f" times {factor:g}"
        return f"{self._response_phrase(limit)} reaches its limit{times}"

    def event(self, threshold: float, can_collapse: bool = False) -> str:
        """The failure event, such as "the drift of any storey reaches 0.03 m"."""
        limits = self.failure.get("limits", [])
        if not self.has_limits:
            phrases = [self._exceedance_phrase(self.failure, threshold)]
        elif len(limits) > _MOST_NAMED:
            times = "" if threshold == 1 else f" {threshold:g} times over"
            phrases = [f"any of the {len(limits)} limits is reached{times}"]
        else:
            phrases = [self._limit_phrase(limit, threshold) for limit in limits]
        if can_collapse:
            phrases.append("the structure collapses")
        return join_words(phrases)

    def _limit_called(self, name: str) -> StatedLimit | None:
        """Results call a limit by its name, or else by its response."""
        for limit in self.failure.get("limits", [self.failure]):
            if name == (limit.get("name") or limit.get("response", "displacement")):
                return limit
        return None

    def _storey_count(self) -> int:
        """A frame gives it, or else a list with a value for each storey."""
        structure = self.problem["structure"]
        lists = [structure[key] for key in ("mass", "stiffness", "height") if isinstance(structure.get(key), list)]
        return structure.get("storeys") or max(map(len, lists), default=1)

    def _numbered_place(self, limit: StatedLimit, number: int) -> str:
        if self.structure_kind == "oscillator" and number == 1:
            return "the oscillator"
        noun = self._place_noun(limit)
        # A frame's tuned masses are numbered on from its floors.
        if noun == "floor" and self.problem["structure"].get("tuned_masses") and number > self._storey_count():
            return f"tuned mass {number - self._storey_count()}"
        return f"{noun} {number}"

    def place(self, failure_mode: str, label: str) -> str:
        """A place's stored label in words: "at 2" becomes "storey 2" or "floor 2". One with a name keeps it."""
        limit = self._limit_called(failure_mode)
        match = re.fullmatch(_NUMBERED_PLACE, label)
        if limit is None or match is None:
            return label
        numbers = [int(number) for number in (match["first"], match["second"]) if number]
        if match["kind"] == "in row":
            return " and ".join(f"combination {number}" for number in numbers)
        return " and ".join(self._numbered_place(limit, number) for number in numbers)

    def place_and_failure_mode(self, failure_mode: str, label: str) -> str:
        """Such as "storey 2 (life safety)". The only failure mode of a case without limits needs no mention."""
        place = self.place(failure_mode, label)
        return f"{place} ({failure_mode})" if self.has_limits or failure_mode == "collapse" else place

    def response_name(self, stored: str) -> str:
        """A response's stored name in words: "drift at 2" becomes "drift, storey 2"."""
        match = re.fullmatch(rf"(?P<limit>.+) (?P<place>{_NUMBERED_PLACE})(?P<part>, \w+)?", stored)
        if match is None or self._limit_called(match["limit"]) is None:
            return stored
        if self.structure_kind == "oscillator" and match["place"] == "at 1":
            return match["limit"] + (match["part"] or "")
        return f"{match['limit']}, {self.place(match['limit'], match['place'])}{match['part'] or ''}"

    def numbered_response(self, number: int) -> str:
        """The name of a response on the axis `at`, in a case without limits."""
        if "weights" in self.failure:
            return f"combination {number}"
        return self._numbered_place(self.failure, number)
