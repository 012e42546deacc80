"""Keys that a kind takes, but that the rest of the case leaves without effect. They are harmless, so they only warn."""

import ast
import textwrap
from collections.abc import Iterator, Sequence

import numpy as np

from dfp.input.notes import warn
from dfp.model.code import Code
from dfp.model.elements.user_element import OwnElement
from dfp.model.loads.design import DesignSpectrum
from dfp.model.loads.envelope import GammaEnvelope
from dfp.model.placing import placed_parts, takes_load_itself
from dfp.model.problem import Problem
from dfp.model.structures.equations import Equations
from dfp.model.structures.external import External
from dfp.model.structures.frame import ShearFrame
from dfp.model.structures.histories import Histories
from dfp.model.structures.hysteresis import BoucWen, any_storey_differs
from dfp.model.structures.structure import Structure
from dfp.model.units import YEAR

Unused = Iterator[tuple[str, str]]  # dotted keys, each with the reason and the fix

_PINCHING_KEYS = ("zeta_s", "p", "q", "psi", "d_psi", "lambda_")
_PARAMETERS_ARGUMENT = 3  # the position of `p`, in a user's equations and elements alike
_PEAK_TOLERANCE = 0.1  # an envelope's scale that brings its peak this near to 1 is a convention, and no amplitude
_PEAK_SEARCH_TIMES = 1000


def unused_keys(problem: Problem) -> dict[str, str]:
    """By dotted key, why it has no effect on this load case, and what to do."""
    return dict([*_of_times(problem), *_of_structure(problem.structure, "structure"), *_of_load(problem)])


def warn_of_unused_keys(problem: Problem, by_load_case: Sequence[dict[str, str]]) -> None:
    """Warn of the keys that no load case uses. A sweep may well switch an effect off in some of them."""
    first, *others = by_load_case
    unused = {key: reason for key, reason in first.items() if all(key in other for other in others)}
    for key, reason in (unused | dict(_of_sweep(problem))).items():
        warn(f"{problem.name}: {key} has no effect, since {reason}")
    _warn_of_factor_beside_waves(problem)


def _warn_of_factor_beside_waves(problem: Problem) -> None:
    """A polynomial that is a mere factor may be meant to scale the sea, or to turn its elevation into a force."""
    load = problem.excitation
    if load.offset or not load.is_affine or load.slope == 1:
        return
    if not any(process.is_of_waves for process in problem.structure.seen):
        return
    structure = placed_parts(problem.structure, load, problem.length_unit).get("structure", problem.structure)
    if isinstance(structure, Structure) and takes_load_itself(structure):
        warn(
            f"{problem.name}: excitation.polynomial scales the load itself, but not the waves that Morison elements "
            "and processes see. Leave it out, and scale the sea by its height, or the load by the structure's factors"
        )


def _of_times(problem: Problem) -> Unused:
    if problem.year != YEAR and problem.weight is None:
        yield "year", "it only turns a load case's weight into a rate; leave it out"
    if problem.store_every and problem.dt and problem.store_every < problem.dt:
        yield "store_every", "curves are stored at most every dt; leave it out, or shorten dt"
    if isinstance(problem.structure, Histories) and (problem.substeps or 1) > 1:
        # `dfp loads` does refine the loads that it exports, but that plans no run.
        yield "substeps", "stored histories are not integrated; leave it out"


def _of_sweep(problem: Problem) -> Unused:
    """A seed or a load is part of any case, so only varying one shows that an effect is expected."""
    structure = problem.structure
    varied = {*problem.sweep, *(key for changes in problem.cases.values() for key in changes)}
    if not isinstance(structure, Histories) or any(key.startswith("structure") for key in varied):
        return
    for key in sorted(varied - {"excitation.events_per_year"}):
        if key == "seed" or key.startswith("excitation"):
            fix = "give each load case its structure.file"
            yield f"varying {key}", f"the stored histories are the same in every load case; {fix}"


def _of_structure(structure: Structure, table: str) -> Unused:
    if isinstance(structure, ShearFrame):
        yield from _of_frame(structure, table)
    if isinstance(structure, Equations):
        yield from _of_function(structure, table)
    if isinstance(structure, External) and structure.stand_in is not None:
        yield from _of_structure(structure.stand_in, f"{table}.stand_in")
    for number, element in enumerate(structure.attached_elements, 1):
        if isinstance(element, OwnElement):
            yield from _of_function(element, f"{table}.elements.{number}")


def _of_frame(frame: ShearFrame, table: str) -> Unused:
    if frame.damping.modes and frame.damping.ratio == 0:
        yield f"{table}.damping.modes", "those modes are given no ratio; add damping.ratio, or leave it out"
    model = frame.hysteresis
    if isinstance(model, BoucWen) and not model.pinches:
        given = [key.rstrip("_") for key in _PINCHING_KEYS if any_storey_differs(getattr(model, key), 0)]
        if given:
            fix = f"give both, with psi, or leave out {', '.join(given)}"
            yield f"{table}.hysteresis.{given[0]}", f"pinching is off unless zeta_s and p are both above 0; {fix}"


def _of_function(owner: Equations | OwnElement, table: str) -> Unused:
    read = _names_read(owner.function)
    if read is None:
        return
    for key, names in (("parameters", owner.parameters), ("processes", owner.processes)):
        for name in sorted(names.keys() - read):
            yield f"{table}.{key}.{name}", f"the function never reads p.{name}; use it there, or leave it out"


def _names_read(code: Code) -> set[str] | None:
    """The attributes of `p` that a user's function reads, or None if that cannot be told from its text."""
    try:
        module = ast.parse(code.source)
    except (SyntaxError, ValueError):
        try:  # the text of a nested function is indented, and followed by a comment that is not
            module = ast.parse("if True:\n" + textwrap.indent(code.source, " "))
        except (SyntaxError, ValueError):
            return None
    definitions = [node for node in ast.walk(module) if isinstance(node, ast.FunctionDef) and node.name == code.name]
    if len(definitions) != 1 or definitions[0].decorator_list:
        return None
    arguments = definitions[0].args.posonlyargs + definitions[0].args.args
    if len(arguments) <= _PARAMETERS_ARGUMENT:
        return None
    nodes = list(ast.walk(definitions[0]))
    uses = [node for node in nodes if isinstance(node, ast.Name) and node.id == arguments[_PARAMETERS_ARGUMENT].arg]
    attributes = [node.attr for node in nodes if isinstance(node, ast.Attribute) and node.value in uses]
    return set(attributes) if len(attributes) == len(uses) else None  # otherwise `p` is passed on whole


def _of_load(problem: Problem) -> Unused:
    load = problem.excitation
    if isinstance(load, DesignSpectrum) and load.level:
        for key in ("ag", "alpha_max", "unit"):
            if getattr(load, key) is not None:
                yield f"excitation.{key}", "excitation.level sets the load's strength; leave out one of the two"
    if load.is_earthquake and isinstance(load.envelope, GammaEnvelope) and load.envelope.scale != 1:
        peak = load.nominal().modulation(np.linspace(0, problem.duration, _PEAK_SEARCH_TIMES)).max()
        if abs(peak - 1) > _PEAK_TOLERANCE and "envelope.scale" not in load.random_variables:
            reason = "the load is then scaled to its level or its response spectrum"
            yield "excitation.envelope.scale", f"{reason}; leave it out, and change that instead"
