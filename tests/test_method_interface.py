"""What a new method must define, and what the framework does for it."""

import re
from typing import ClassVar

import numpy as np
import pytest
from support import assert_agree, expects, oscillator, prepare_setup

import dfp
from dfp.input.case.sweep import load_cases
from dfp.methods.estimate import Estimate
from dfp.methods.method import Method
from dfp.methods.registry import METHODS, method_class, register
from dfp.planning import refusal_reason


class Constant(Method):
    name: ClassVar[str] = "constant"
    value: float = 0.25

    def run(self, problem):
        yield from ()
        return Estimate.of(np.full((len(problem.failure.thresholds), problem.stored_count), self.value))


@pytest.fixture
def constant():
    yield register(Constant)
    del METHODS[Constant.name]


def test_a_registered_method_runs_by_name_and_as_an_object(constant):
    assert dfp.solve(oscillator(), "constant").rows[0].probability == 0.25
    assert dfp.solve(oscillator(), constant(value=0.5)).rows[0].probability == 0.5


def test_an_incomplete_method_or_a_built_in_name_is_refused():
    class Incomplete(Method):
        pass

    class Impostor(Constant):
        name: ClassVar[str] = "subset"

    with pytest.raises(TypeError, match="must define name and run"):
        register(Incomplete)
    with pytest.raises(ValueError, match="built-in"):
        register(Impostor)


@expects("The start is on or outside")
def test_auto_stores_the_method_that_it_used_at_each_threshold():
    details = dfp.solve(oscillator(failure={"thresholds": [0.0, 1.5, 5.0]})).details()
    assert details.method_used.values.tolist() == ["", "monte-carlo", "domain-decomposition"]


def struck(**changes):
    """An oscillator under Poisson impulses, whose tail is far heavier than Rice's formula gives."""
    load = dfp.Impulses(rate=0.2, size={"law": "lognormal", "mean": 1.0, "cov": 0.5})
    return oscillator(excitation=load, **{"failure": {"thresholds": [3.0]}} | changes)


def test_a_method_that_does_not_declare_it_refuses_impulses_and_names_those_that_fit(constant):
    problem = prepare_setup(struck())
    refusals = {name: refusal_reason(method_class(name)(), problem) for name in METHODS}
    fitting = {name for name, text in refusals.items() if text is None}
    assert fitting == {"auto", "monte-carlo", "subset"}
    for name in refusals.keys() - fitting:
        need, _, advice = refusals[name].partition("; use ")
        assert need.startswith(name) and "'impulses'" in need
        assert set(re.findall(r"[\w-]+", advice)) - {"or"} == fitting


def test_auto_counts_impulses_and_then_uses_subset_simulation():
    problem = struck(failure={"thresholds": [3.0, 6.0]})
    result = dfp.solve(problem, dfp.Auto(target_cov=0.12, samples=200_000))
    assert result.details().method_used.values.tolist() == ["monte-carlo", "subset"]
    for row, counted in zip(result.rows, dfp.solve(problem, "monte-carlo", samples=1_000_000).rows, strict=True):
        assert_agree(row, counted)


def test_a_sweep_over_the_rate_of_impulses_does_not_scale_one_set_of_paths():
    problem = struck(sweep={"excitation.rate": [0.2, 0.8]})
    alone = [dfp.solve(case, "monte-carlo", samples=2000).rows[0] for case, _ in load_cases(problem)]
    assert dfp.solve(problem, "monte-carlo", samples=2000).rows == alone


def test_no_weighted_case_of_impulses_is_dropped_on_rices_formula():
    cases = {"seldom": {"excitation.rate": 0.01, "rate": 20.0}, "often": {"excitation.rate": 0.5, "rate": 0.1}}
    result = dfp.solve(struck(start="stationary", cases=cases), dfp.Auto(target_cov=0.1))
    assert (result.details().case_probability > 0).all()
