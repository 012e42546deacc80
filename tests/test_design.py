"""The cheapest values that meet a target: against closed forms, and as a user meets them."""

import itertools
import json
import math
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, special
from support import changed, cli, expects, oscillator

import dfp
from dfp.input.case.writing import as_toml
from dfp.methods.design import crossing_model, space
from dfp.model.variation.keys import with_values

ZETA, OMEGA = "structure.zeta", "structure.omega"
approximate = expects("The design rests on poisson")
CASE = """\
title = "How much damping?"
duration = 100.0
start = "stationary"
[structure]
kind = "oscillator"
omega = 1.0
zeta = 0.02
[excitation]
kind = "white-noise"
intensity = 0.4
[failure]
thresholds = [4.0]
[methods.poisson]
[design]
target = 1e-4
variables = [{ key = "structure.zeta", low = 0.01, high = 0.5, cost = 100.0 }]
"""


def damping_case(**changes):
    Path("damping.toml").write_text(CASE)
    return with_values(dfp.load("damping.toml"), changes, "damping")


def rice_probability(zeta, omega=1.0, intensity=0.4):
    level = 4.0 * math.sqrt(4 * zeta * omega**3 / intensity)
    return -math.expm1(-100 * omega / math.pi * math.exp(-(level**2) / 2) - 2 * special.ndtr(-level))


def zeta_for(probability, target):
    return optimize.brentq(lambda zeta: probability(zeta) - target, 0.01, 5.0)


@approximate
def test_one_variable():
    found = dfp.design(damping_case(), workers=1)
    assert found.values[ZETA] == pytest.approx(zeta_for(rice_probability, 1e-4), rel=0.003)
    assert found.cost == pytest.approx(100 * found.values[ZETA])
    assert found.status == "ok"
    assert 0.98e-4 < found.probability <= 1e-4
    assert found.problem.structure.zeta == found.values[ZETA]


@pytest.mark.slow
@approximate
def test_a_cost_function_and_a_store_that_notices_its_change():
    variables = [{"key": ZETA, "low": 0.01, "high": 0.9}, {"key": OMEGA, "low": 0.5, "high": 3.0}]
    problem = damping_case(**{"design.variables": variables})
    for price in (1.0, 3.0):

        def cheapest_at(omega, price=price):
            return price * omega**2 + 10 * zeta_for(lambda zeta: rice_probability(zeta, omega), 1e-4)

        truth = optimize.minimize_scalar(cheapest_at, bounds=(0.7, 2.0))
        found = dfp.design(problem, cost=lambda x, price=price: price * x[OMEGA] ** 2 + 10 * x[ZETA], out="stores")
        assert found.cost == pytest.approx(truth.fun, rel=0.003)
        assert found.values[OMEGA] == pytest.approx(truth.x, rel=0.01)


@pytest.mark.slow
@approximate
@pytest.mark.parametrize("kind", ["cases", "year", "events"])
def test_load_cases_and_annual_rates(kind):
    def stormy(zeta):
        return rice_probability(zeta, intensity=0.6)

    rate = {"design.target": None, "design.annual_rate": 1e-3}
    changes, measure, target = {
        "cases": ({"cases": {"calm": {}, "storm": {"excitation.intensity": 0.6}}}, stormy, 1e-4),
        "year": (
            {"cases": {"calm": {"rate": 900.0}, "storm": {"excitation.intensity": 0.6, "rate": 2.0}}} | rate,
            lambda zeta: 900 * rice_probability(zeta) + 2 * stormy(zeta),
            1e-3,
        ),
        "events": ({"excitation.events_per_year": 0.2} | rate, lambda zeta: 0.2 * rice_probability(zeta), 1e-3),
    }[kind]
    found = dfp.design(damping_case(**changes), workers=1)
    assert found.values[ZETA] == pytest.approx(zeta_for(measure, target), rel=0.003)
    printed = json.loads(found.to_json())["design"]
    assert printed["probability" if kind == "cases" else "annual_rate"] == pytest.approx(target, rel=0.02)


@approximate
def test_an_unreachable_target_says_how_near_the_bounds_allow():
    with pytest.warns(dfp.DfpWarning) as caught:
        found = dfp.design(damping_case(**{"design.variables.1.high": 0.1}), workers=1)
    assert found.status == "unreachable"
    assert found.values == {ZETA: 0.1}
    assert found.probability == pytest.approx(rice_probability(0.1), rel=0.01)
    assert "times the target. Widen the bounds" in " ".join(str(warning.message) for warning in caught)
    assert "rests on the upper bound of structure.zeta" in repr(found)


def two_springs(**changes):
    """Two limits on one nonlinear oscillator, each with its price, checked at two independent times."""
    limits = [
        {"name": "stroke", "response": "displacement", "limit": 2.0},
        {"name": "speed", "response": "velocity", "limit": 7.0},
    ]
    variables = [
        {"key": "failure.limits.1.limit", "low": 1.0, "high": 9.0, "cost": 1.0},
        {"key": "failure.limits.2.limit", "low": 1.0, "high": 9.0, "cost": 4.0},
    ]
    keys = {"structure": {"zeta": 0.5, "cubic": 1e-9}, "excitation": {"intensity": 2.0}, "dt": 14.0, "duration": 14.0}
    keys |= {"failure": dfp.Failure(limits=limits), "design": {"target": 1e-3, "variables": variables}}
    return oscillator(**keys | changes)


@pytest.mark.slow
@expects("dt")
def test_a_nonlinear_design_balances_limits_that_did_not_govern_at_first():
    """From rest, the displacement and the velocity at the end are independent standard normals."""

    def probability(stroke, speed):
        return 1 - (1 - 2 * special.ndtr(-stroke)) * (1 - 2 * special.ndtr(-speed))

    def cost_at(speed, target):
        return 4 * speed + optimize.brentq(lambda stroke: probability(stroke, speed) - target, 1, 9)

    found = dfp.design(two_springs(), dfp.MonteCarlo(samples=300_000), workers=1)
    truth = probability(*found.values.values())
    assert found.status == "ok"
    assert 0.65e-3 < truth < 1.05e-3
    assert abs(found.probability - truth) < 4 * found.std_error
    least = optimize.minimize_scalar(cost_at, bounds=(0.001 - special.ndtri(truth / 2), 5), args=(truth,))
    assert found.cost < 1.005 * least.fun
    assert "What governs" in repr(found)


@pytest.mark.slow
def test_a_design_against_escape():
    """Every failure is an escape, whose margin tells nothing."""
    design = {"target": 0.01, "variables": [{"key": ZETA, "low": 0.02, "high": 0.8}]}
    problem = oscillator(structure={"cubic": -0.1, "zeta": 0.05}, failure={"thresholds": [30.0]}, design=design)
    found = dfp.design(problem, dfp.MonteCarlo(samples=40_000), workers=1)
    assert found.status == "ok"
    assert 0.006 < found.probability <= 0.01


@pytest.mark.slow
def test_a_confirmation_without_failures_confirms_nothing():
    with pytest.warns(dfp.DfpWarning):
        found = dfp.design(damping_case(), dfp.MonteCarlo(samples=200), workers=1)
    assert found.status == "not-confirmed"
    assert "only an upper bound" in " ".join(found.warnings)


@pytest.mark.slow
def test_the_command_writes_the_design_and_resumes(monkeypatch):
    damping_case()
    first = cli("design", "damping.toml", "--method", "importance-sampling", "--workers", 1, "--json")
    assert first.exit_code == 0, first.stderr
    printed = json.loads(first.stdout)["design"]
    assert printed["status"] == "ok"
    assert 0.8e-4 < printed["probability"] <= 1e-4
    assert "The steps of the search" in Path("damping-design.html").read_text()

    [again] = dfp.solve(dfp.load("damping-design.toml"), workers=1).rows
    assert (again.probability, again.std_error) == (printed["probability"], printed["std_error"])

    monkeypatch.delattr(crossing_model.CrossingModel, "optimum")
    second = cli("design", "damping.toml", "--method", "importance-sampling", "--workers", 1)
    assert f"{printed['values'][ZETA]:.5g}" in second.stdout
    assert not Path("damping-design-2.toml").exists()


@pytest.mark.slow
@approximate
def test_a_search_that_was_interrupted_ends_as_one_that_was_not():
    calls = itertools.count()

    def cost(values):
        if next(calls) == 30:
            raise KeyboardInterrupt
        return values[ZETA]

    problem = damping_case(**{"design.variables": [{"key": ZETA, "low": 0.01, "high": 0.5}]})
    with pytest.raises(KeyboardInterrupt):
        dfp.design(problem, cost=cost, out="stores", workers=1)
    assert dfp.design(problem, cost=cost, out="stores", workers=1).values == dfp.design(problem, workers=1).values


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"design": None}, "design: missing"),
        ({"design.target": None}, "design.target: missing"),
        ({"design.annual_rate": 0.1}, "cannot stand beside target"),
        ({"design.target": None, "design.annual_rate": 0.1}, "needs excitation.events_per_year"),
        ({"design.variables.1.high": 0.001}, "high: must be greater than low"),
        ({"design.variables.1.low": -1.0}, r"\(entry 1\).low: structure.zeta: must be greater"),
        ({"design.variables.1.key": "structure.zita"}, r"\(entry 1\).key: .*did you mean 'zeta'"),
        ({"design.variables.1.key": "structure.damper"}, "is not one real number"),
        ({"design.variables.1.key": "duration"}, "must begin with structure"),
        ({"design.variables.1.key": "failure.thresholds.1"}, "give failure.probabilities"),
        ({"design.variables.1.cost": 0.0}, "every cost is 0"),
        ({"failure.thresholds": [3.0, 4.0]}, "needs exactly one"),
        ({"sweep": {ZETA: [0.1, 0.2]}}, "the load cases set structure.zeta"),
        ({"sweep": {"seed": [1, 2]}}, "cannot differ in seed"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(dfp.InputError, match=message):
        dfp.design(damping_case(**changes))


def test_bad_cost_functions():
    with pytest.raises(dfp.InputError, match="cannot stand beside a cost function"):
        dfp.design(damping_case(), cost=sum)
    with pytest.raises(dfp.InputError, match="it must be finite"):
        dfp.design(
            two_springs(design={"target": 0.1, "variables": [{"key": ZETA, "low": 0.1, "high": 1}]}),
            cost=lambda _: math.nan,
        )


def test_a_design_is_no_part_of_an_analysis():
    problem = damping_case()
    dfp.solve(changed(problem, design=None), out="one.zarr")
    assert dfp.solve(problem, out="one.zarr").rows == dfp.open("one.zarr").rows


def test_values_that_may_be_zero_or_negative():
    variables = [dfp.DesignVariable(key=ZETA, low=0.0, high=2.0), dfp.DesignVariable(key=OMEGA, low=-3.0, high=0.0)]
    searched = space.Space(variables, None)
    assert searched.rounded_values_at(searched.low) == {ZETA: 0.0, OMEGA: -3.0}
    assert all(searched.values_at(searched.low).values())  # zero itself is never simulated
    np.testing.assert_allclose(list(searched.values_at(searched.point_of({ZETA: 0.3, OMEGA: -1})).values()), [0.3, -1])


def test_a_written_case_reads_back():
    rows = [{"name": f'a "quoted"\\ café\n{number}', "on": True, "limit": 1e-7} for number in range(4)]
    case = {"seed": 3, "failure": {"limits": rows}, "sweep": {"structure.zeta": [0.1, 2e22]}, "methods": {"auto": {}}}
    assert tomllib.loads(as_toml(case)) == case
