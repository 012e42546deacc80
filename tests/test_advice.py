"""What refusals and notes tell the user."""

import re

import pytest
from support import changed, cli, oscillator, prepare_setup

import dfp
from dfp.methods.registry import METHODS, method_class
from dfp.planning import refusal_reason

FRAME = dfp.ShearFrame(storeys=2, mass=1, stiffness=6, damping={"ratio": 0.1})
YIELDING = dfp.ShearFrame(**dict(FRAME) | {"hysteresis": {"kind": "bilinear", "yield_force": 5.0, "alpha": 0.1}})


def outside_solver():
    cli("init", "case.toml", "--for", "solver")
    return dfp.load("case.toml")


@pytest.mark.parametrize(
    "make",
    [
        lambda: oscillator(structure=YIELDING, failure={"at": "any"}),
        lambda: oscillator(structure=FRAME, failure={"at": 2, "response": "acceleration"}),
        lambda: oscillator(excitation={"intensity": {"law": "lognormal", "mean": 0.4, "cov": 0.2}}),
        outside_solver,
    ],
    ids=["several places", "an acceleration", "a random load", "an external solver"],
)
def test_a_refusal_names_only_methods_that_fit(make):
    problem = prepare_setup(make())
    refusals = {name: refusal_reason(method_class(name)(), problem) for name in METHODS}
    for text in filter(None, refusals.values()):
        named = set(re.findall(r"[\w-]+", text.partition("; use ")[2])) & set(METHODS)
        assert named and not any(refusals[name] for name in named), text


@pytest.mark.parametrize(("length_unit", "unit"), [("m", " s"), (None, "")])
def test_a_shortened_duration_is_explained(length_unit, unit):
    problem = changed(oscillator(duration=2000.0, start="stationary"), length_unit=length_unit)
    notes = dfp.solve(changed(problem, failure={"thresholds": [5.0]}), "importance-sampling", samples=64).notes
    assert re.search(rf"only to t = [\d.]+{unit}\. .* the end, t = 2,000{unit}\.", " ".join(notes))
