"""A case's structure as the records that `stepping` integrates, from the definitions in the manual."""

import numpy as np
from scipy import linalg
from survey.reference import structures

from .stepping import BILINEAR, BOUC_WEN, LINK, PEAK_ORIENTED

LAWS = {"bilinear": BILINEAR, "bouc-wen": BOUC_WEN, "peak-oriented": PEAK_ORIENTED}


def _hysteresis(law: dict, stiffness, force) -> dict:
    """Bilinear and Bouc-Wen members are a linear spring beside a yielding one."""
    fields = {"law": LAWS[law["kind"]], "yielding": force / stiffness, "alpha": law["alpha"]}
    if law["kind"] == "peak-oriented":
        fields |= {"cap": law["cap"], "falling": law["falling"], "least": law.get("residual", 0)}
        return fields | {"linear": 0.0, "stiffness": stiffness}
    fields["squared"] = {1: 0, 2: 1}[law.get("n", 1)]
    return fields | {"linear": law["alpha"] * stiffness, "stiffness": (1 - law["alpha"]) * stiffness}


def _rayleigh(frame: dict) -> tuple:
    """The factors on the mass and on the initial stiffness."""
    if "ratio" not in frame["damping"]:
        return 0.0, 0.0
    omega = np.sqrt(linalg.eigvalsh(structures.chain(np.array(frame["stiffness"])), np.diag(frame["mass"])))
    first, second = omega[0], omega[min(1, len(omega) - 1)]
    on_stiffness = 2 * frame["damping"]["ratio"] / (first + second)
    return on_stiffness * first * second, on_stiffness


def _element(element: dict) -> dict:
    if element["kind"] == "viscous":
        assert element["exponent"] == 0.5
        return {"brace": element["stiffness"], "viscous": element["coefficient"]}
    if element["kind"] == "gap":
        return {"gap": element["gap"], "contact": element["stiffness"]}
    if element["kind"] == "morison":
        return {"loading": element["inertia"]} | {key: element[key] for key in ("drag", "current", "relative")}
    return _hysteresis(element, element["stiffness"], element["yield_force"])


def _frame(frame: dict) -> list[dict]:
    on_mass, on_stiffness = _rayleigh(frame)
    dashpots = frame["damping"].get("dashpots", [0.0] * len(frame["mass"]))
    links = []
    for storey, (mass, stiffness) in enumerate(zip(frame["mass"], frame["stiffness"], strict=True)):
        link = {"inverse_mass": 1 / mass, "loading": -1, "linear": stiffness, "mass_damping": on_mass}
        link["dashpot"] = dashpots[storey] + on_stiffness * stiffness
        if law := frame.get("hysteresis"):
            link |= _hysteresis(law, stiffness, law["yield_force"][storey])
        link["linear"] = link["linear"] - frame.get("gravity", 0) * sum(frame["mass"][storey:]) / frame.get("height", 1)
        links.append(link)
    for tuned in frame.get("tuned_masses", []):
        link = {"inverse_mass": 1 / tuned["mass"], "loading": -1}
        links.append(link | {"linear": tuned["stiffness"], "dashpot": tuned["dashpot"]})
    return links


def _equations(structure: dict) -> list[dict]:
    values = structure["parameters"]
    link = {"inverse_mass": 1, "loading": -1, "dashpot": values["dashpot"], "linear": values.get("stiffness")}
    if structure["function"] == "pendulum":
        link |= {"law": BOUC_WEN, "unloading": -1, "yielding": values["presliding"], "linear": 9.81 / values["radius"]}
        return [link | {"stiffness": 9.81 * values["friction"] / values["presliding"]}]
    if structure["function"] == "stops":
        return [link | {"gap": values["gap"], "contact": values["contact"]}, link]
    link |= {"change": values["stiffness"] * values["change"], "cubic": -values["stiffness"] * values["softening"]}
    return [link | {"quadratic": values["quadratic"], "loading": structure["loading"][0][0]}]


def _fields(structure: dict) -> list[dict]:
    if structure["kind"] == "shear-frame":
        return _frame(structure)
    if structure["kind"] == "python":
        return _equations(structure)
    if structure["kind"] == "matrices":  # One unit mass.
        ((stiffness,),) = structure["stiffness"]
        return [{"inverse_mass": 1, "linear": stiffness, "dashpot": 2 * structure["damping"]["ratio"] * stiffness**0.5}]
    omega, damper = structure["omega"], structure.get("damper", {"coefficient": 0, "exponent": 2})
    assert damper["exponent"] == 2
    link = {"inverse_mass": 1, "loading": 1, "linear": omega**2, "dashpot": 2 * structure["zeta"] * omega}
    return [link | {"cubic": omega**2 * structure.get("cubic", 0), "quadratic": damper["coefficient"]}]


def links_of(structure: dict) -> np.ndarray:
    """At rest, between empty records for the ground and the air. A random parameter is an array over the lanes."""
    fields = _fields(structure)
    for element in structure.get("elements", []):
        fields[element["between"][0]] |= _element(element)
    links = np.zeros(len(fields) + 2, LINK)
    for number, link in enumerate(fields, start=1):
        for name, value in link.items():
            links[name][number] = value
    return links


def collapse_drift(link: np.void) -> float:
    """Where the static resistance of a storey without random parameters falls to zero, if it does."""
    linear, stiffness, yielding = (float(link[name][0]) for name in ("linear", "stiffness", "yielding"))
    if linear >= 0:
        return np.inf
    if link["law"] != PEAK_ORIENTED:
        return stiffness * yielding / -linear
    assert link["least"] == 0
    at_zero = yielding * (1 + link["alpha"] * (link["cap"] - 1) + link["falling"] * link["cap"])
    return float(stiffness * at_zero / (stiffness * link["falling"] - linear))
