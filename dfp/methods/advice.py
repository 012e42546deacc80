"""Advice that a method gives for any problem, put right where it could not be followed."""

from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.methods.estimate import Estimate
from dfp.methods.method import Method

_USE_AUTO = "The method auto reaches smaller probabilities."
# Imported histories are all the samples there are, and auto can only count them.
_FOR_HISTORIES = {
    _USE_AUTO: "Import more runs, or let dfp call the program, as a structure of the kind 'external'.",
    "Raise samples, or use auto.": "Import more runs.",
    "It may be out of this method's reach; try auto.": "Import more runs.",
    "; raise samples.": "; import more runs.",
}
# With few samples, or a slow solver, auto itself falls back on counting.
_FOR_AUTO = {
    _USE_AUTO: "Raise samples.",
    "Raise samples, or use auto.": "Raise samples.",
    "It may be out of this method's reach; try auto.": "Raise samples.",
}


def fit_advice(method: Method, problem: Setup, estimate: Estimate) -> None:
    """Reword the warnings that would send the user to the method in use, or after samples that do not exist."""
    histories = Traits(problem).recorded
    samples = getattr(method, "samples", 0) if "samples" in method.model_fields_set else None
    if histories is not None and (samples is None or samples >= len(histories)):
        endings = _FOR_HISTORIES
    elif histories is not None or method.name == "auto":
        endings = _FOR_AUTO
    else:
        return
    estimate.warnings[:] = [_with_ending(warning, endings) for warning in estimate.warnings]


def _with_ending(warning: str, endings: dict[str, str]) -> str:
    for usual, fitting in endings.items():
        if warning.endswith(usual):
            return warning.removesuffix(usual) + fitting
    return warning
