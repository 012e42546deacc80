"""Inputs that are legal, and yet almost surely not what was meant."""

from dfp.dynamics.setup import Caution, Setup
from dfp.model.problem import Problem


def plausibility_cautions(stated: Problem, setup: Setup) -> list[Caution]:
    """For the problem as it was `stated`, and as it will be run."""
    return []
