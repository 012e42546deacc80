import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray
import zarr
from hypothesis import given
from hypothesis import strategies as st
from support import assert_same_result, changed, example, expects, oscillator

import dfp
from dfp.engine.scheduling import driver, executors, saver, tasks
from dfp.engine.store import location
from dfp.engine.store.location import locate
from dfp.methods.counting import monte_carlo
from dfp.methods.work import Shards

METHODS = {"monte-carlo": {"samples": 400_000}, "ge-gdee": {}, "subset": {"samples": 5000}, "steered-sampling": {}}


@pytest.fixture
def simulated(monkeypatch):
    """The spans of paths that Monte Carlo shards compute."""
    spans, original = [], monte_carlo.shard

    def shard(problem, start, stop):
        spans.append((start, stop))
        return original(problem, start, stop)

    monkeypatch.setattr(monte_carlo, "shard", shard)
    return spans


@given(st.integers(0, 6), st.integers(0, 6), st.integers(1, 5000))
def test_shards_tile_the_paths(first, doublings, paths):
    shards = Shards(2**first, 2 ** (first + doublings))
    whole = shards.whole(paths)
    assert shards.edge(whole) <= paths < shards.edge(whole + 1) <= shards.edge(whole) + shards.largest
    assert shards.round_up(paths) == shards.edge(whole + (shards.edge(whole) < paths))


@pytest.mark.slow
def test_the_answer_does_not_depend_on_workers_or_the_order_of_tasks(monkeypatch):
    problem = oscillator(structure={"cubic": 0.2})
    usual = dfp.solve(problem, METHODS, workers=1)
    monkeypatch.setattr(executors.Threads, "depth", 1)
    other = dfp.solve(problem, METHODS, workers=3)
    assert_same_result(usual, other)
    for method in METHODS:
        xarray.testing.assert_identical(usual.details(method), other.details(method))
    assert dfp.solve(problem, "monte-carlo", seed=1).rows != dfp.solve(problem, "monte-carlo").rows


def test_shards_that_share_a_task_give_the_same_bits(monkeypatch):
    counts, original = [], tasks.perform

    def perform(work, edges):
        counts.append(len(edges) - 1)
        return original(work, edges)

    monkeypatch.setattr(tasks, "perform", perform)
    monkeypatch.setattr(Shards, "for_cost", lambda *_, **__: Shards(64, 128))
    apart = dfp.solve(oscillator(), "monte-carlo", samples=20_001, workers=2)
    assert max(counts) == 1
    monkeypatch.setattr(executors.Threads, "most_shards", lambda *_: 8)
    together = dfp.solve(oscillator(), "monte-carlo", samples=20_001, workers=2)
    assert max(counts) == 8
    xarray.testing.assert_identical(apart.details(), together.details())


@pytest.mark.slow
def test_more_samples_compute_only_what_is_new(simulated):
    dfp.solve(oscillator(), "monte-carlo", samples=300_000, out="a.zarr")
    last = simulated[-1][0] if simulated[-1][1] == 300_000 else max(simulated)[0]
    simulated.clear()
    longer = dfp.solve(oscillator(), "monte-carlo", samples=900_000, out="a.zarr")
    assert min(simulated)[0] == last > 200_000
    simulated.clear()
    dfp.solve(oscillator(), "monte-carlo", samples=900_000, out="a.zarr")
    assert not simulated
    fresh = dfp.solve(oscillator(), "monte-carlo", samples=900_000)
    xarray.testing.assert_identical(longer.details(), fresh.details())


@expects("No path reached")
def test_more_cases_compute_only_what_is_new(simulated):
    dfp.solve(oscillator(sweep={"structure.zeta": [0.1, 0.2]}), "monte-carlo", samples=100, out="a.zarr")
    simulated.clear()
    dfp.solve(oscillator(sweep={"structure.zeta": [0.2, 0.3]}), "monte-carlo", samples=100, out="a.zarr")
    assert simulated == [(0, 100)]
    assert dfp.open("a.zarr").dataset["structure.zeta"].values.tolist() == [0.1, 0.2, 0.3]


@pytest.mark.parametrize("method", ["monte-carlo", "ge-gdee", "subset"])
def test_a_run_that_stops_at_any_write_resumes_to_the_same_answer(method, monkeypatch):
    problem, methods = oscillator(structure={"cubic": 0.2}, duration=4.0), {method: METHODS[method]}
    whole, real, budget = dfp.solve(problem, methods), location.Folder.write, []

    def failing(self, key, parts):
        if not budget or not budget.pop():
            raise OSError(28, "No space left on device")
        real(self, key, parts)

    monkeypatch.setattr(saver, "_BATCH_BYTES", 0)
    monkeypatch.setattr(saver, "_MOST_BYTES", 0)
    with monkeypatch.context() as patch:
        patch.setattr(location.Folder, "write", failing)
        for writes in (0, 1, 2, 3, 1, 2, 1):
            budget[:] = [True] * writes
            with pytest.raises(dfp.RunError, match=r"No space left.*resume"):
                dfp.solve(problem, methods, out="a.zarr", workers=1)
    assert_same_result(dfp.solve(problem, methods, out="a.zarr"), whole)


def test_the_store_opens_in_plain_xarray():
    problem = oscillator(seed=2**70, sweep={"excitation.intensity": [0.2, 0.4], "failure.side": ["upper", "both"]})
    result = dfp.solve(problem, ["monte-carlo", "vanmarcke"], out="a.zarr")
    data = xarray.open_zarr("a.zarr", consolidated=False)
    assert data.probability.dims == ("case", "method_name", "threshold", "time")
    np.testing.assert_array_equal(data.probability, result.dataset.probability)
    assert data["excitation.intensity"].values.tolist() == [0.2, 0.2, 0.4, 0.4]
    assert "failure.side" in data.coords
    assert (data.attrs["dfp_format"], data.attrs["seed"], data.attrs["complete"]) == (3, str(2**70), True)
    assert "numba" in json.loads(data.attrs["versions"])
    assert dfp.Problem(**json.loads(data.attrs["problem"])).structure == problem.structure
    group = xarray.open_zarr("a.zarr", group=str(data.group.values[0, 0]), consolidated=False)
    assert group.response_std.dims == ("time", "at")
    assert dfp.open("a.zarr").rows == result.rows


def test_cases_with_different_grids_share_one_dataset():
    problems = [oscillator(name="short", duration=5.0), oscillator(name="long", dt=0.02, failure={"thresholds": [3.0]})]
    result = dfp.solve(problems, "poisson")
    curves = result.dataset.probability.sel(method_name="poisson")
    assert curves.sel(case="short", threshold=2, time=5) == pytest.approx(result.rows[0].probability)
    assert np.isnan(curves.sel(case="short", threshold=2, time=10))
    assert curves.sel(case="long", threshold=3, time=10) == pytest.approx(result.rows[1].probability)


def test_other_work_is_never_overwritten_unasked():
    first = dfp.solve(oscillator(), "poisson", out="a.zarr").rows
    with pytest.raises(dfp.InputError, match=r"different structure\.zeta.*--overwrite"):
        dfp.solve(oscillator(structure={"zeta": 0.2}), "poisson", out="a.zarr")
    assert dfp.open("a.zarr").rows == first
    assert dfp.solve(oscillator(structure={"zeta": 0.2}), "poisson", out="a.zarr", overwrite=True).rows != first
    Path("thesis").mkdir()
    Path("thesis/draft.tex").write_text("years of work")
    xarray.Dataset({"x": [1]}).to_zarr("other.zarr", consolidated=False)
    for target in ("thesis", "thesis/draft.tex", "other.zarr"):
        with pytest.raises(dfp.InputError, match="not a dfp store"):
            dfp.solve(oscillator(), "poisson", out=target, overwrite=True)
    assert Path("thesis/draft.tex").read_text() == "years of work"


def test_a_newer_format_is_refused():
    dfp.solve(oscillator(), "poisson", out="a.zarr")
    zarr.open_group("a.zarr").attrs["dfp_format"] = 99
    with pytest.raises(dfp.InputError, match="upgrade dfp"):
        dfp.open("a.zarr")


@pytest.mark.parametrize(("version", "figures"), [(1, 6), (2, 4), (3, 4)])
def test_a_store_of_each_format_opens_whole(version, figures):
    fixture = Path(__file__).parent / "data" / f"format-{version}"
    shutil.unpack_archive(fixture.with_suffix(".zip"), "old.zarr")
    result, printed = dfp.open("old.zarr"), json.loads(fixture.with_suffix(".json").read_text())
    assert [row._asdict() for row in result.rows] == printed["results"]
    for table in ("limits", "quantiles", "warnings"):
        assert json.loads(result.to_json()).get(table) == printed.get(table)
    np.testing.assert_array_equal(
        result.dataset.probability, xarray.open_zarr("old.zarr", consolidated=False).probability
    )
    result.report("old.html")
    assert Path("old.html").read_text().count("<figure") >= figures


def test_a_second_run_on_one_store_is_refused():
    with locate("a.zarr").locked(), pytest.raises(dfp.InputError, match="in use by another run"):
        dfp.solve(oscillator(), "poisson", out="a.zarr")


def test_a_failing_case_does_not_sink_the_rest(monkeypatch):
    original = monte_carlo.shard

    def shard(problem, start, stop):
        if problem.structure.zeta == 0.2:
            raise ZeroDivisionError("on purpose")
        return original(problem, start, stop)

    problem = oscillator(sweep={"structure.zeta": [0.1, 0.2], "structure.cubic": [0.0, 0.1]})
    with monkeypatch.context() as patch, pytest.warns(dfp.DfpWarning):
        patch.setattr(monte_carlo, "shard", shard)
        result = dfp.solve(problem, ["monte-carlo", "poisson"], out="a.zarr")
    assert [row.status for row in result.rows] == ["ok", "ok", "ok", "failed", "failed", "ok", "failed", "failed"]
    assert any("on purpose" in text for text in result.warnings)
    assert all(row.status == "ok" for row in dfp.solve(problem, "monte-carlo", out="a.zarr").rows)


@pytest.mark.slow
def test_the_work_under_way_stays_bounded_however_large_the_run(monkeypatch):
    sizes, turn = [], driver.Driver.turn

    def counted(self):
        turn(self)
        sizes.append(len(self.running) + self.executor.in_flight + len(self.store.checkpoints.archive.names()))
        if self.meter.paths > 10**6:
            raise KeyboardInterrupt

    monkeypatch.setattr(driver.Driver, "turn", counted)
    with pytest.raises(KeyboardInterrupt):
        dfp.solve(oscillator(sweep={"seed": list(range(300))}), "monte-carlo", samples=10**12, workers=1, out="a.zarr")
    assert max(sizes) < 30
    partial = dfp.open("a.zarr").rows
    assert {row.status for row in partial} == {"unfinished"}
    assert partial[0].samples > 0


def test_a_worker_with_other_code_refuses_the_task():
    with pytest.raises(dfp.RunError, match="install the same"):
        tasks.run_sent(len, tasks.Sender("0.0.0+other", ""), None, ())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"duration": 1e9}, "1e\\+11 steps"),
        ({"sweep": {"seed": list(range(200)), "duration": list(range(1, 201))}}, "40,000 load cases"),
        ({"dt": 1e-4, "failure": {"thresholds": np.linspace(1, 2, 999)}}, "GB"),
    ],
)
def test_runs_beyond_the_limits_are_refused_with_their_size(changes, message):
    with pytest.raises(dfp.InputError, match=message):
        dfp.solve(changed(example("frame-white-noise"), **changes), out="a.zarr")
    assert not Path("a.zarr").exists()


def test_a_case_without_dt_runs_again_into_its_store_of_format_1():
    """That format holds the dt that was chosen as if it had been given."""
    dfp.solve(oscillator(dt=0.05), "poisson", out="a.zarr")
    plan = zarr.open_group("a.zarr/plan")
    cases = plan.attrs["cases"]
    del cases["case"]["times"]
    plan.attrs.put({"cases": cases, "parts": plan.attrs["parts"]})
    assert dfp.solve(oscillator(dt=None), "vanmarcke", out="a.zarr").rows[0].status == "ok"
    assert {row.method for row in dfp.open("a.zarr").rows} == {"poisson", "vanmarcke"}
