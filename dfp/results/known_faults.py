"""The faults of the first release, which wrote format 1, that may affect a stored result."""

import json
from typing import Any

# The methods whose intervals were right only at the final time.
_WEIGHTED = ("auto", "subset", "steered-sampling", "importance-sampling", "domain-decomposition")


def first_release_faults(problem: dict[str, Any], method: str, warnings: list[str]) -> list[str]:
    """A note for an analysis of that release, if it needs one. Where the store cannot tell, it gives the note."""
    structure = problem["structure"]
    load = problem["excitation"]
    failure = problem["failure"]
    kind = structure["kind"]
    response = failure.get("response", "displacement")
    is_outside = kind in ("external", "histories")
    is_white = load.get("kind") == "white-noise"
    is_nonlinear = kind == "python" or any(map(structure.get, ("cubic", "hysteresis", "damper")))
    has_random_variables = '"law"' in json.dumps(structure)
    has_mean = "polynomial" in load
    lost_paths = any("diverged" in text for text in warnings)
    faults = {
        "a load that is not white noise could falsely excite a stiff mode": not (is_white or is_outside),
        "an acceleration under a force left out the force's direct contribution": "acceleration" in response,
        "the chosen dt could miss peaks": kind == "python" or response not in ("displacement", "drift"),
        "a dashpot on a node without mass was lost": kind == "matrices" and isinstance(structure.get("damping"), list),
        "rotations were excited too": kind == "matrices" and not structure.keys() & {"influence", "forces"},
        "a random capacity was integrated wrongly": "capacity" in failure and method != "monte-carlo",
        "a stationary start could be too short": (
            problem.get("start") == "stationary" and (is_nonlinear or has_random_variables or has_mean)
        ),
        "paths that diverged were misclassified": lost_paths,
        "the part of the load that dt cannot resolve was lost without a warning": is_outside and not is_white,
        "the interval held only at the final time": method in _WEIGHTED,
    }
    applicable = [text for text, applies in faults.items() if applies]
    if not applicable:
        return []
    listing = "; ".join(applicable)
    return [f"An early dfp computed this, with faults since corrected that may affect it: {listing}. Run it again."]
