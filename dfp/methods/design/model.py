"""What the search knows of P between its full analyses."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import NamedTuple

from dfp.dynamics.setup import Setup
from dfp.dynamics.weighted_cases import LongTerm
from dfp.methods.design.space import Excesses, Optimum, Point, Space
from dfp.methods.work import Rounds


class Requirement(NamedTuple):
    """One load case, or a year of weighted ones, with the largest P that it may have."""

    problem: Setup
    target: float

    @property
    def is_annual(self) -> bool:
        return isinstance(self.problem, LongTerm)

    @property
    def states(self) -> list[tuple[Setup, float]]:
        """The short-term problems, each with how often it occurs."""
        if isinstance(self.problem, LongTerm):
            return list(zip(self.problem.states, self.problem.per_year, strict=True))
        return [(self.problem, 1.0)]


# From the values of the variables, and a seed, to what that design must meet.
Requirements = Callable[[Mapping[str, float], int], list[Requirement]]


class SearchModel(ABC):
    """A cheap estimate of every requirement's excess. Full analyses correct its level, by the `offsets`."""

    def __init__(self, space: Space, requirements: Requirements, seed: int) -> None:
        self.space = space
        self.requirements = requirements
        self.seed = seed
        self.visited: list[tuple[Point, Excesses]] = []  # the steps of the search so far

    @abstractmethod
    def excesses(self, point: Point) -> Rounds[Excesses]:
        """Without offsets."""

    @abstractmethod
    def optimum(self, start: Point, offsets: Excesses) -> Rounds[Optimum]:
        """The cheapest point at which no excess plus its offset is above zero, or else the nearest to that."""

    def adjusted(self, point: Point, offsets: Excesses) -> Rounds[Optimum]:
        """The same after a small change of the offsets, from the `point` whose excesses were last asked for."""
        return self.optimum(point, offsets)
