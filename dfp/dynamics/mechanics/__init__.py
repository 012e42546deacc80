"""How each kind of structure moves. A new kind is one file here, one in `model/structures`, and one line below."""

import collections
import pkgutil

from dfp.dynamics.mechanics.base import Mechanics
from dfp.model.problem import Problem

_KINDS = {
    "oscillator": "oscillator:OscillatorMechanics",
    "shear-frame": "frame:FrameMechanics",
    "matrices": "fitted_matrices:matrix_mechanics",
    "transfer-function": "transfer_function:TableMechanics",
    "python": "equations:EquationMechanics",
    "external": "stand_in:external_mechanics",
    "histories": "external:RecordedMechanics",
}
_PARTS, _VALUES = ("structure", "excitation", "failure"), ("duration", "dt", "start")  # all that mechanics may read
_recent: collections.deque[Mechanics] = collections.deque(maxlen=16)


def mechanics_of(problem: Problem) -> Mechanics:
    """Copies of a problem share their mechanics, so that its modes are found once."""
    for known in tuple(_recent):
        same_parts = all(getattr(known.problem, key) is getattr(problem, key) for key in _PARTS)
        if same_parts and all(getattr(known.problem, key) == getattr(problem, key) for key in _VALUES):
            return known
    mechanics = pkgutil.resolve_name(f"{__name__}.{_KINDS[problem.structure.kind]}")(problem)
    _recent.appendleft(mechanics)
    return mechanics
