"""Joining a load to a structure, where each needs to know something of the other."""

import itertools
from typing import Any

from dfp.model.combination import Combination
from dfp.model.loads.excitation import Excitation
from dfp.model.loads.wind import MOST_POINTS, Wind
from dfp.model.spec import BadValue
from dfp.model.structures.structure import Structure
from dfp.model.units import in_case_units


def placed_parts(structure: Structure, load: Excitation, length_unit: str | None) -> dict[str, Any]:
    """The structure and the excitation as they are run, if they differ from those given. Raises `BadValue`."""
    given = {"structure": structure, "excitation": load}
    if isinstance(load, Wind):
        structure, load = _in_wind(structure, load)
    if structure.seen:
        structure, load = _seeing(structure, load, length_unit)
    return {key: own for key, own in zip(given, (structure, load), strict=True) if own is not given[key]}


def _is_open(structure: Structure) -> bool:
    """Whether it can be given `forces`, and does not yet say where its loads act."""
    return "forces" in type(structure).model_fields and structure.takes_load_as is None


def _in_wind(structure: Structure, wind: Wind) -> tuple[Structure, Wind]:
    is_open = _is_open(structure)
    if structure.takes_load_as == "ground":
        raise BadValue("structure.influence", "wind is a force; leave it out")
    if wind.at is not None and not is_open:
        raise BadValue("excitation.at", "is for a frame or matrices without forces; leave it out")
    count, dofs = structure.inputs, tuple(range(1, structure.floors + 1))
    if is_open:
        dofs = dofs if wind.at is None else wind.at if isinstance(wind.at, tuple) else (wind.at,)
        count = len(dofs)
    if count > MOST_POINTS or max(dofs) > structure.dofs:
        raise BadValue(
            "excitation.at", f"give up to {MOST_POINTS} loaded degrees of freedom, from 1 to {structure.dofs}"
        )
    for key in ("heights", "drag", "positions"):
        if isinstance(values := getattr(wind, key), tuple) and len(values) != count:
            raise BadValue(f"excitation.{key}", f"has {len(values)} values for {count} loaded points; give one each")
    heights = wind.heights
    if heights is None:
        if not (is_open and structure.heights) or max(dofs) > structure.floors:
            raise BadValue("excitation.heights", "missing; give each loaded point's, or a frame's structure.height")
        levels = list(itertools.accumulate(structure.heights))
        heights = tuple(levels[dof - 1] for dof in dofs)
    if is_open:
        forces = tuple(Combination(at=(dof,), weights=(1.0,)) for dof in dofs)
        structure = structure.model_copy(update={"forces": forces})
    elif structure.kind == "python" and getattr(structure, "loading", None) is None and not structure.seen:
        raise BadValue("structure.loading", "missing; wind needs a row for each point: the acceleration per unit force")
    return structure, wind.placed(heights if isinstance(heights, tuple) else (heights,) * count)


def _seeing(structure: Structure, load: Excitation, length_unit: str | None) -> tuple[Structure, Excitation]:
    seen, who = structure.seen, "the structure sees processes of the load"
    if load.is_white:
        raise BadValue("excitation.cutoff", f"missing; {who}, and white noise has no values to see")
    if not load.is_separable or len(load.mixings) > 1 or getattr(load, "records", None):
        raise BadValue("excitation", f"{who}, so it needs one spectrum that does not move, with any envelope last")
    if not load.degree:
        raise BadValue("excitation.polynomial", f"{who}, so it needs a random part; leave it out")
    if max(each.load_number for each in seen) > structure.inputs:
        raise BadValue("structure", f"a process has a load_number above that of the loads, {structure.inputs}")
    if load.is_earthquake and not all(each.is_load for each in seen):
        raise BadValue("excitation", "of an earthquake with a level, only the quantity 'load' can be seen")
    if any(each.is_of_waves for each in seen):
        if length_unit is None:
            raise BadValue("length_unit", 'missing; waves need gravity, so add a line such as length_unit = "m"')
        gravity = in_case_units("g", length_unit)
        seen = tuple(each.model_copy(update={"gravity": gravity}) for each in seen)
        if _is_open(structure):
            # Waves act through the elements, and their elevation is no acceleration of the ground.
            nowhere = Combination.model_construct(at=(1,), weights=(0.0,))
            structure = structure.model_copy(update={"forces": (nowhere,)})
    return structure, load.model_copy(update={"seen": seen})
