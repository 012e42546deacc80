"""A force that is applied as a ground acceleration, and the reverse."""

import numpy as np

from dfp.dynamics.setup import Caution
from dfp.model.loads.excitation import Excitation
from dfp.model.loads.point_source import PointSource
from dfp.model.loads.records import Records
from dfp.model.loads.spectra import CloughPenzien, KanaiTajimi
from dfp.model.problem import Problem, is_forced
from dfp.model.structures.equations import Equations
from dfp.model.structures.frame import ShearFrame
from dfp.model.structures.matrices import Matrices

_MASS_TOLERANCE = 10.0  # forces within this factor of the masses are taken for effective earthquake forces, M · ι
_LONGEST_EXAMPLE = 6  # degrees of freedom, up to which a message writes out a row


def is_ground_motion(load: Excitation) -> bool:
    """Whether it is a model of an earthquake, and is not said to be a force."""
    is_filtered = any(isinstance(component, KanaiTajimi | CloughPenzien) for component in load.by_spectrum)
    return load.acts_as != "force" and (load.is_earthquake or is_filtered or isinstance(load, Records | PointSource))


def applied_as(problem: Problem) -> str:
    """Whether the equations of a placed problem take the load as a "force", or as the "ground" acceleration."""
    return "force" if is_forced(problem) and not _shakes_the_ground(problem) else "ground"


def application_cautions(problem: Problem) -> list[Caution]:
    """For a problem whose load has been placed on its structure."""
    if not is_forced(problem):
        return _influence_cautions(problem)
    if _shakes_the_ground(problem):
        return _force_as_ground_cautions(problem)
    return _ground_as_force_cautions(problem) if is_ground_motion(problem.excitation) else []


def _shakes_the_ground(problem: Problem) -> bool:
    """Whether the right-hand side is the default −M 1 F(t), which `acts_as` does not change."""
    structure = problem.structure
    if isinstance(structure, Equations):
        return structure.loading is None and not structure.seen
    return isinstance(structure, ShearFrame | Matrices) and structure.takes_load_as is None


def _force_as_ground_cautions(problem: Problem) -> list[Caution]:
    structure, load = problem.structure, problem.excitation
    subject = "The load is said to be a force" if load.acts_as else f"The {load.kind} load is a force"
    if isinstance(structure, Equations):
        # Equations are per unit mass, so only the sign is at stake.
        if load.is_symmetric or (structure.is_odd and problem.failure.is_symmetric):
            return []
        key, effect, row = "loading", "−F, with its sign reversed", "the acceleration per unit force"
    else:
        key, effect, row = "forces", "−M·F, reversed and multiplied by each mass", "the load's factor"
    example = ""
    if structure.dofs <= _LONGEST_EXAMPLE:
        on_top_floor = [int(dof == structure.floors) for dof in range(1, structure.dofs + 1)]
        example = f", such as {key} = [{on_top_floor}]"
    text = (
        f"{subject}, but without structure.{key} it is applied as a ground acceleration: as {effect}. "
        f"Give structure.{key}, with {row} on each degree of freedom{example}. "
        "If the ground does move so, give excitation.acts_as = 'ground'."
    )
    return [Caution(text, is_unreliable=True)]


def _influence_cautions(problem: Problem) -> list[Caution]:
    """`influence` makes any load the ground's. Shocks may be, but gusts and waves hardly are."""
    load = problem.excitation
    if load.acts_as or load.usually_acts_as != "force" or load.kind == "impulses":
        return []
    text = (
        f"A {load.kind} load is a force, but structure.influence applies it as a ground acceleration, reversed and "
        "multiplied by the masses. Give structure.forces in its place, or leave it out if only elements take the load. "
        "If the ground does move so, give excitation.acts_as = 'ground'."
    )
    return [Caution(text, is_unreliable=any(process.is_of_waves for process in problem.structure.seen))]


def _ground_as_force_cautions(problem: Problem) -> list[Caution]:
    structure = problem.structure.nominal()
    if isinstance(structure, ShearFrame):
        accelerations = structure.force_rows / structure.masses
        fix = "Leave structure.forces out"
    elif isinstance(structure, Matrices):
        accelerations = structure.modal.shapes @ structure.modal.loading / np.asarray(structure.mass_factor)
        fix = "Give structure.influence in place of structure.forces"
    else:
        return []
    subject = f"A {problem.excitation.kind} load is a ground acceleration, but structure.forces applies it as a force"
    advice = f"{fix}, or give excitation.acts_as = 'force' if a force is meant."
    if not 1 / _MASS_TOLERANCE < np.abs(accelerations).max() < _MASS_TOLERANCE:
        return [Caution(f"{subject}, which is not multiplied by the masses. {advice}", is_unreliable=True)]
    if any(limit.response == "acceleration" for limit in problem.failure.as_limits):
        return [Caution(f"{subject}, so the acceleration is relative to the ground, and not absolute. {advice}")]
    return []
