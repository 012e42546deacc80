"""The outcome of a design, as data."""

from dataclasses import dataclass
from typing import NamedTuple

from dfp.model.variation.design import Design
from dfp.results.row import Row
from dfp.results.stored import StoredResults


class DesignStep(NamedTuple):
    """One design that the search visited."""

    values: dict[str, float]
    cost: float
    probability: float  # of the load case that is furthest above its target, or nearest to it
    is_analysis: bool  # P is from a full analysis, and not from the search's rough model


class Comparison(NamedTuple):
    """One load case, or one year of weighted ones, with the case's values and with the design's."""

    name: str
    target: float
    before: Row
    after: Row

    @property
    def highest_probability(self) -> float:
        """P of the design, or its upper bound where only that is known."""
        after = self.after
        return (after.upper if after.status == "upper-bound" else after.probability) or 0.0


@dataclass(frozen=True)
class DesignOutcome:
    title: str
    design: Design
    start: dict[str, float]
    start_cost: float
    values: dict[str, float]
    cost: float
    steps: list[DesignStep]
    comparisons: list[Comparison]
    analyses: StoredResults  # which hold the rows of the comparisons
    is_settled: bool  # the search ended because it could gain no more
    is_in_reach: bool  # the search found values within the bounds that meet the target

    @property
    def governing(self) -> Comparison:
        return max(self.comparisons, key=lambda comparison: comparison.highest_probability / comparison.target)

    @property
    def at_bounds(self) -> dict[str, str]:
        """By key, "low" or "high"."""
        ends = {}
        for variable in self.design.variables:
            if self.values[variable.key] in (variable.low, variable.high):
                ends[variable.key] = "low" if self.values[variable.key] == variable.low else "high"
        return ends

    @property
    def is_doubtful(self) -> bool:
        return any(comparison.after.status in ("unreliable", "diverged") for comparison in self.comparisons)

    @property
    def meets_target(self) -> bool:
        return self.governing.highest_probability <= self.governing.target

    @property
    def status(self) -> str:
        if self.is_doubtful:
            return "unreliable"
        if self.meets_target:
            return "ok"
        return "not-confirmed" if self.is_in_reach else "unreachable"
