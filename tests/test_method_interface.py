"""What a new method must define, and what the framework does for it."""

from typing import ClassVar

import numpy as np
import pytest
from support import expects, oscillator

import dfp
from dfp.methods.estimate import Estimate
from dfp.methods.method import Method
from dfp.methods.registry import METHODS, register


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
