"""Work that several cases need is done once, and each case still gets the answer that it would get alone."""

from pathlib import Path

import numpy as np
import pytest
from support import changed, expects, oscillator

import dfp
from dfp.engine.naming import name_of
from dfp.engine.scheduling import tasks
from dfp.input.case.sweep import load_cases
from dfp.methods.work import Call, Reduce
from dfp.planning import plan_jobs

PATHS = 4000
LEVELS = {"excitation.intensity": [0.3, 0.4, 0.7]}
LIMITS = [{"name": "x", "response": "displacement", "limit": 2.0}, {"name": "v", "response": "velocity", "limit": 2.2}]
QUAKE = dfp.KanaiTajimi(omega=2.0, zeta=0.6, intensity=0.3, envelope={"kind": "gamma", "power": 1, "decay": 0.4})
WIND = dfp.Davenport(mean_speed=20.0, std=1.5, length_scale=100.0)


@pytest.fixture
def paths(monkeypatch):
    """How many each task simulates."""
    counts, original = [], tasks.perform

    def perform(work, edges):
        counts.append(edges[-1] - edges[0] if isinstance(work, Reduce) else 0)
        return original(work, edges)

    monkeypatch.setattr(tasks, "perform", perform)
    return counts


@pytest.mark.parametrize(
    ("changes", "sets"),
    [
        ({"structure": {"cubic": 0.2}, "sweep": {"failure.thresholds": [[1.5], [1.0, 1.8], [1.5, 1.9]]}}, 1),
        ({"sweep": LEVELS | {"failure.thresholds": [[1.5], [2.0, 2.5]]}}, 1),
        ({"dt": None, "start": "stationary", "sweep": LEVELS, "failure": {"response": "velocity"}}, 1),
        ({"dt": None, "failure": dfp.Failure(limits=LIMITS), "sweep": LEVELS}, 1),
        ({"failure": {"capacity": {"law": "lognormal", "mean": 1.0, "cov": 0.2}}, "sweep": LEVELS}, 1),
        ({"excitation": QUAKE, "sweep": {"excitation.envelope.scale": [1.0, 1.7]}}, 1),
        ({"excitation": WIND, "sweep": {"excitation.std": [1.0, 1.5]}}, 1),
        ({"structure": {"cubic": 0.01}, "sweep": LEVELS}, 3),
        ({"excitation": {"polynomial": [0.3, 1.0]}, "sweep": LEVELS}, 3),
        ({"sweep": {"seed": [1, 2]}}, 2),
    ],
)
def test_cases_share_their_paths_only_where_that_changes_nothing(changes, sets, paths):
    problem = oscillator(**changes)
    together = dfp.solve(problem, "monte-carlo", samples=PATHS)
    assert sum(paths) == sets * PATHS
    for case, _ in load_cases(problem):
        alone = dfp.solve(case, "monte-carlo", samples=PATHS)
        pooled, other = together.details(case=case.name), alone.details()
        # Rounding may move one path across a barrier.
        np.testing.assert_allclose(pooled.probability, other.probability, atol=1.5 / PATHS)
        np.testing.assert_allclose(pooled.response_std, other.response_std, rtol=1e-4)
        np.testing.assert_allclose(
            np.interp(other.peak, pooled.peak, pooled.peak_exceedance), other.peak_exceedance, atol=0.01
        )
        shares = [row.share for row in together.limits if row.case == case.name]
        assert shares == pytest.approx([row.share for row in alone.limits], abs=0.01)


def test_the_same_problem_under_two_names_is_computed_once(paths):
    twins = [oscillator(name=name, structure={"cubic": 0.2}) for name in "ab"]
    first, second = dfp.solve(twins, "subset", samples=2000).rows
    together = sum(paths)
    paths.clear()
    assert dfp.solve(twins[0], "subset", samples=2000).rows == [first] == [second._replace(case="a")]
    assert together == sum(paths)


def test_a_name_sees_what_a_problems_json_leaves_out():
    record = dfp.Record(acceleration=np.sin(np.arange(200.0)), dt=0.05, units="case")
    problem = oscillator(excitation=dfp.Records(records=[record]))
    setup = plan_jobs([problem], "monte-carlo", None, None)[0].case.problem
    louder = setup.model_copy(update={"excitation": setup.excitation.with_gains(np.array([2.0]))})
    renamed = setup.model_copy(update={"name": "other"})
    assert name_of(Call(len, (setup,))) == name_of(Call(len, (renamed,))) != name_of(Call(len, (louder,)))


SOLVER = """
import numpy as np

def respond(load, dt):
    with open({log!r}, "a") as log:
        log.write(".")
    return np.append(0.0, np.cumsum(load) * dt)
"""


@expects("No path reached")
def test_a_solvers_runs_serve_all_thresholds_and_outlast_a_change_of_the_other_cases():
    log = Path("runs.log").resolve()
    solver = dfp.External(function={"source": SOLVER.format(log=str(log)), "name": "respond"})
    problem = oscillator(duration=1.0, structure=solver, sweep={"failure.thresholds": [[0.3], [0.5], [0.7]]})
    rows = dfp.solve(problem, "monte-carlo", samples=100, out="a.zarr").rows
    assert 100 <= len(log.read_text()) < 115
    fewer = changed(problem, sweep={"failure.thresholds": [[0.5]]})
    assert dfp.solve(fewer, "monte-carlo", samples=100, out="a.zarr").rows == rows[1:2]
    assert len(log.read_text()) < 120
