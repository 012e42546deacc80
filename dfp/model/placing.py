"""Joining a load to a structure, where each needs to know something of the other."""

import itertools

from dfp.model.combination import Combination
from dfp.model.distribution import Distribution
from dfp.model.loads.excitation import Excitation
from dfp.model.loads.records import Records
from dfp.model.loads.wind import MOST_POINTS, Wind
from dfp.model.spec import BadValue
from dfp.model.structures.equations import Equations
from dfp.model.structures.structure import Structure
from dfp.model.units import in_case_units


def placed_parts(structure: Structure, load: Excitation, length_unit: str | None) -> dict[str, Structure | Excitation]:
    """The structure and the excitation as they are run, if they differ from those given. Raises `BadValue`."""
    placed_structure, placed_load = structure, load
    if isinstance(load, Wind):
        placed_structure, placed_load = _place_wind(structure, load)
    if placed_structure.seen:
        placed_structure, placed_load = _attach_processes(placed_structure, placed_load, length_unit)
    if structure.needs_gravity:
        placed_structure = placed_structure.model_copy(update={"gravity": _gravity(length_unit)})
    changes: dict[str, Structure | Excitation] = {}
    if placed_structure is not structure:
        changes["structure"] = placed_structure
    if placed_load is not load:
        changes["excitation"] = placed_load
    return changes


def _gravity(length_unit: str | None) -> float:
    if length_unit is None:
        raise BadValue("length_unit", 'missing; waves need gravity, so add a line such as length_unit = "m"')
    return in_case_units("g", length_unit)


def _awaits_forces(structure: Structure) -> bool:
    """Whether it can be given `forces`, and does not yet say where its loads act."""
    return "forces" in type(structure).model_fields and structure.takes_load_as is None


def _loaded_dofs(structure: Structure, wind: Wind) -> tuple[int, ...]:
    if wind.at is None:
        return tuple(range(1, structure.floors + 1))
    if not _awaits_forces(structure):
        raise BadValue("excitation.at", "is for a frame or matrices without forces; leave it out")
    return wind.at if isinstance(wind.at, tuple) else (wind.at,)


def _place_wind(structure: Structure, wind: Wind) -> tuple[Structure, Wind]:
    """The structure with a force at each loaded point, and the wind with those points' heights."""
    if structure.takes_load_as == "ground":
        raise BadValue("structure.influence", "wind is a force; leave it out")
    awaits_forces = _awaits_forces(structure)
    dofs = _loaded_dofs(structure, wind)
    count = len(dofs) if awaits_forces else structure.inputs
    if count > MOST_POINTS or max(dofs) > structure.dofs:
        advice = f"give up to {MOST_POINTS} loaded degrees of freedom, from 1 to {structure.dofs}"
        raise BadValue("excitation.at", advice)
    for key in ("heights", "drag", "positions"):
        values = getattr(wind, key)
        if isinstance(values, tuple) and len(values) != count:
            raise BadValue(f"excitation.{key}", f"has {len(values)} values for {count} loaded points; give one each")
    heights = wind.heights
    if heights is None:
        if not (awaits_forces and structure.heights) or max(dofs) > structure.floors:
            raise BadValue("excitation.heights", "missing; give each loaded point's, or a frame's structure.height")
        floor_levels = list(itertools.accumulate(structure.heights))
        heights = tuple(floor_levels[dof - 1] for dof in dofs)
    if awaits_forces:
        forces = tuple(Combination(at=(dof,), weights=(1.0,)) for dof in dofs)
        structure = structure.model_copy(update={"forces": forces})
    elif structure.kind == "python" and getattr(structure, "loading", None) is None and not structure.seen:
        raise BadValue("structure.loading", "missing; wind needs a row for each point: the acceleration per unit force")
    return structure, wind.placed(heights if isinstance(heights, tuple) else (heights,) * count)


def _check_processes(structure: Structure, load: Excitation) -> None:
    reason = "the structure sees processes of the load"
    if load.is_white and load.takes_cutoff:
        raise BadValue("excitation.cutoff", f"missing; {reason}, and white noise has no values to see")
    if load.is_white:
        raise BadValue("excitation.kind", f"{reason}, and this load has no finite values to see")
    if not load.is_separable or len(load.mixings) > 1 or isinstance(load, Records):
        raise BadValue("excitation", f"{reason}, so it needs one spectrum that does not move, with any envelope last")
    if not load.degree:
        raise BadValue("excitation.polynomial", f"{reason}, so it needs a random part; leave it out")
    if max(process.load_number for process in structure.seen) > structure.inputs:
        raise BadValue("structure", f"a process has a load_number above that of the loads, {structure.inputs}")
    if load.is_earthquake and not all(process.is_load for process in structure.seen):
        raise BadValue("excitation", "of an earthquake with a level, only the quantity 'load' can be seen")


def _attach_processes(structure: Structure, load: Excitation, length_unit: str | None) -> tuple[Structure, Excitation]:
    """The load with the processes that the structure's equations and elements see."""
    _check_processes(structure, load)
    processes = structure.seen
    if any(process.is_of_waves for process in processes):
        gravity = _gravity(length_unit)
        load.check_is_sea("the structure has a Morison element or a process of the waves")
        processes = tuple(process.model_copy(update={"gravity": gravity}) for process in processes)
        if _awaits_forces(structure):
            # Waves act through the elements, and their elevation is no acceleration of the ground.
            no_force = Combination.model_construct(at=(1,), weights=(0.0,))
            structure = structure.model_copy(update={"forces": (no_force,)})
    if load.polynomial != (0, 1) and not isinstance(load, Wind) and not takes_load_itself(structure):
        factor = _factor_on_processes(load)
        processes = tuple(process.model_copy(update={"scale": factor * process.scale}) for process in processes)
        load = load.model_copy(update={"polynomial": (0.0, 1.0)})
    return structure, load.model_copy(update={"seen": processes})


def takes_load_itself(structure: Structure) -> bool:
    """Whether a placed structure with processes also feels the load, and not only what is derived from G."""
    if any(process.is_load for process in structure.seen):
        return True
    if isinstance(structure, Equations):
        return any(map(any, structure.loading or ()))
    rows = getattr(structure, "forces", None) or getattr(structure, "influence", None)
    if not isinstance(rows, tuple):  # the ground moves, or the rows are a sparse matrix
        return True
    return any(any(row.weights if isinstance(row, Combination) else row) for row in rows)


def _factor_on_processes(load: Excitation) -> float:
    """The polynomial of a load that acts only through processes. They are linear in G, so it must be a factor."""
    reason = "the load acts only through Morison elements or processes, which are linear in its Gaussian process"
    if load.offset or not load.is_affine:
        fix = "give [0, factor], or apply the load itself with structure.forces or structure.loading"
        raise BadValue("excitation.polynomial", f"{reason}; {fix}")
    if isinstance(load.slope, Distribution):
        fix = "give a number, and make the spectrum's height or intensity random instead"
        raise BadValue("excitation.polynomial", f"{reason}; {fix}")
    return load.slope
