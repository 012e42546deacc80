"""Inputs that are legal, and yet almost surely not what was meant."""

from dfp.dynamics.plausibility.application import application_cautions
from dfp.dynamics.plausibility.drifts import drift_cautions
from dfp.dynamics.plausibility.response_size import response_size_cautions
from dfp.dynamics.plausibility.units import load_unit_cautions, structure_unit_cautions
from dfp.dynamics.setup import Caution, Setup
from dfp.model.problem import Problem


def structure_cautions(stated: Problem) -> list[Caution]:
    """Those that hold under any load."""
    return structure_unit_cautions(stated) + drift_cautions(stated)


def plausibility_cautions(stated: Problem, setup: Setup) -> list[Caution]:
    """For the problem as it was `stated`, and as it will be run."""
    causes = structure_cautions(stated) + application_cautions(setup) + load_unit_cautions(stated, setup)
    # An absurd response is only a symptom, and a known cause gives better advice.
    if any(caution.is_unreliable for caution in causes):
        return causes
    return causes + response_size_cautions(setup)
