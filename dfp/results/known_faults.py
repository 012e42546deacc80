"""The faults of the first release, which wrote format 1, that may touch a stored result."""

import json
from typing import Any

_WEIGHTED = ("auto", "subset", "steered-sampling", "importance-sampling", "domain-decomposition")


def mended_since(problem: dict[str, Any], method: str, outcome: dict[str, Any]) -> list[str]:
    """A note on a finished analysis, if it needs one. The store does not tell for certain, so it errs towards one."""
    if outcome["state"] != "done" or outcome.keys() & {"model", "is_replayed"}:  # those came with later formats
        return []
    structure, load, failure = (problem[name] for name in ("structure", "excitation", "failure"))
    kind, response = structure["kind"], failure.get("response", "displacement")
    is_outside, is_white = kind in ("external", "histories"), load.get("kind") == "white-noise"
    is_nonlinear = kind == "python" or any(map(structure.get, ("cubic", "hysteresis", "damper")))
    has_random_variables = '"law"' in json.dumps(structure)
    has_mean = "polynomial" in load
    lost_paths = any("diverged" in text for text in outcome.get("warnings", ()))
    faults = {
        "a load that is not white noise could ring a stiff mode": not (is_white or is_outside),
        "an acceleration under a force left out the force's own part": "acceleration" in response,
        "the chosen dt could miss peaks": kind == "python" or response not in ("displacement", "drift"),
        "a dashpot on a node without mass was lost": kind == "matrices" and isinstance(structure.get("damping"), list),
        "rotations were shaken too": kind == "matrices" and not structure.keys() & {"influence", "forces"},
        "a random capacity was integrated wrongly": "capacity" in failure and method != "monte-carlo",
        "a stationary start could be too short": (
            problem.get("start") == "stationary" and (is_nonlinear or has_random_variables or has_mean)
        ),
        "paths that escaped were misjudged": lost_paths,
        "the part of the load that dt cannot carry was lost without a warning": is_outside and not is_white,
        "the interval held only at the final time": method in _WEIGHTED,
    }
    if not (found := [text for text, applies in faults.items() if applies]):
        return []
    return [
        f"An early dfp computed this, with faults since mended that may touch it: {'; '.join(found)}. Run it again."
    ]
