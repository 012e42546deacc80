"""A frame or matrices with elements, from the definitions in docs/elements.md and docs/limits.md."""

from typing import NamedTuple

import numpy as np

from .. import structures


class Assembly(NamedTuple):
    """The matrices hold all that is linear. Each member is a nonlinear element, with its deformation as `row`."""

    mass: np.ndarray
    damping: np.ndarray
    stiffness: np.ndarray
    members: list[dict]
    floors: int


def _between(size: int, start: int, end: int) -> np.ndarray:
    with_ground = np.eye(size + 1)[:, 1:]
    return with_ground[end] - with_ground[start]


def _row(element: dict, size: int) -> np.ndarray:
    if "between" in element:
        return _between(size, *element["between"])
    return np.array(element["along"]["weights"]) @ np.eye(size)[np.array(element["along"]["at"]) - 1]


def softening(frame: dict) -> np.ndarray:
    """The stiffness that each storey loses to P-delta."""
    masses = structures.per_storey(frame, "mass")
    for tuned in frame.get("tuned_masses", []):
        masses[tuned["floor"] - 1] += tuned["mass"]
    return np.cumsum(masses[::-1])[::-1] * frame.get("gravity", 0) / structures.per_storey(frame, "height")


def assemble(structure: dict) -> Assembly:
    """Yielding storeys come first among the members."""
    bare, tuned_masses = structures.matrices(structure)[:3], structure.get("tuned_masses", [])
    floors = len(bare[0])
    size = floors + len(tuned_masses)
    mass, damping, stiffness = (np.pad(matrix, (0, size - floors)) for matrix in bare)
    elements = []
    if "hysteresis" in structure:
        stiffness[:] = 0
        law = structure["hysteresis"]
        for i, spring in enumerate(structures.per_storey(structure, "stiffness")):
            elements.append(law | {"between": [i, i + 1], "stiffness": spring, "yield_force": law["yield_force"][i]})
    if "gravity" in structure:
        stiffness[:floors, :floors] -= structures.chain(softening(structure))
    for place, tuned in enumerate(tuned_masses, floors + 1):
        mass[place - 1, place - 1] = tuned["mass"]
        link = {"between": [tuned["floor"], place]}
        elements.append(link | {"kind": "spring", "stiffness": tuned["stiffness"]})
        elements.append(link | {"kind": "dashpot", "coefficient": tuned["dashpot"]})

    members = []
    for element in elements + structure.get("elements", []):
        row = _row(element, size)
        if element["kind"] == "spring":
            stiffness += element["stiffness"] * np.outer(row, row)
        elif element["kind"] == "dashpot":
            damping += element["coefficient"] * np.outer(row, row)
        else:
            members.append(element | {"row": row})
    return Assembly(np.diag(mass).copy(), damping, stiffness, members, floors)


def limits(case: dict, assembly: Assembly) -> list[dict]:
    """Each limit with `weights` that give shares of it, on displacements, velocities or accelerations."""
    collected = []
    for limit in case["failure"].get("limits", [case["failure"] | {"limit": 1.0}]):
        response = limit.get("response", "displacement")
        on_floors = {"response": response.removesuffix("-ratio"), "at": limit.get("at", 1)}
        rows = structures.watched(on_floors, assembly.floors) / np.reshape(limit["limit"], (-1, 1))
        if response == "drift-ratio":
            heights = structures.per_storey(case["structure"], "height")
            rows /= structures.watched({"at": on_floors["at"]}, assembly.floors) @ heights[:, None]
        weights = np.pad(rows, ((0, 0), (0, len(assembly.mass) - assembly.floors)))
        motion = "displacement" if response.startswith("drift") else response
        collected.append(limit | {"response": motion, "weights": weights})
    return collected
