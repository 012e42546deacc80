"""What to do about too few samples. That depends on what the user ran, which the method that warns does not know."""

from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.methods.estimate import Estimate, Shortage
from dfp.methods.method import Method, SamplingMethod


def add_advice(method: Method, problem: Setup, estimate: Estimate) -> None:
    """End each warning of a `Shortage` with a remedy that the user can follow."""
    remedy = _remedy(method, problem)
    completed = [f"{text} {remedy}" if isinstance(text, Shortage) else text for text in estimate.warnings]
    estimate.warnings[:] = completed


def _remedy(method: Method, problem: Setup) -> str:
    if not isinstance(method, SamplingMethod):
        return "Use auto."
    histories = Traits(problem).recorded
    if histories is None:
        return "Raise samples." if method.name == "auto" else "Raise samples, or use auto."
    # Imported histories are all the samples there are, and auto can only count them.
    if "samples" in method.model_fields_set and method.samples < len(histories):
        return "Raise samples."
    return "Import more runs, or let dfp call the program, as a structure of the kind 'external'."
