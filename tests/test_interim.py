"""The estimate so far and the time left."""

import io
import re

import numpy as np
import pytest
from rich.console import Console
from support import cli, oscillator

import dfp
from dfp.engine.scheduling import driver, interim
from dfp.engine.scheduling.interim import Interim, JobProgress, Meter
from dfp.methods.estimate import Estimate
from dfp.methods.single_limit import with_plain_barrier
from dfp.methods.work import collecting_reports, do, relayed, report, together
from dfp.model.problem import with_thresholds
from dfp.planning import plan_jobs
from dfp.report.progress import Bar, interruption_text, status_text
from dfp.status import InterimValue, Status

CAPACITY = {"law": "lognormal", "mean": 1.0, "cov": 0.2}


def jobs_of(problem, methods="monte-carlo"):
    return plan_jobs([problem], methods, None, None)


def estimate_of(*probabilities):
    curves = np.array(probabilities)[:, None]
    return Estimate.of(curves, curves / 10)


def heard(job, *reports):
    state = Interim(job)
    with collecting_reports() as made:
        for arguments in reports:
            report(*arguments)
    state.take_estimates(made)
    state.take_forecasts(made)
    return state


def press_ctrl_c_after(paths, monkeypatch):
    turn = driver.Driver.turn

    def interrupted(self):
        turn(self)
        if self.meter.paths > paths:
            raise KeyboardInterrupt

    monkeypatch.setattr(driver.Driver, "turn", interrupted)


def test_reports_pass_through_joined_and_relayed_rounds_and_their_forecasts_add_up():
    (job,) = jobs_of(oscillator(failure={"thresholds": [2.0, 3.0]}))

    def run(threshold):
        report(with_thresholds(job.case.problem, [threshold]), estimate_of(0.1 / threshold), paths_after=100)
        yield from do(None)

    with collecting_reports() as made:
        next(relayed(together([run(2.0), run(3.0)]), lambda works: (yield works)))
    state = heard(job, *made)
    assert [(value.threshold, value.probability) for value in state.values] == [(2.0, 0.1 / 2), (3.0, 0.1 / 3)]
    assert (state.paths_after, state.is_forecast_whole) == (200, True)
    assert not heard(job, made[0]).is_forecast_whole


def test_a_part_of_an_analysis_is_not_shown_as_its_answer():
    (job,) = jobs_of(oscillator(failure={"capacity": CAPACITY}))
    problem = job.case.problem
    louder = problem.model_copy(update={"excitation": dfp.WhiteNoise(intensity=0.9)})
    state = heard(
        job, (with_thresholds(problem, [2.0], capacity=None), estimate_of(0.1), 0), (louder, estimate_of(0.2), 0)
    )
    assert (state.values, state.is_forecast_whole) == ((), False)

    (year,) = jobs_of(oscillator(cases={"calm": {"weight": 1.0}}))
    assert not heard(year, (year.case.problem.states[0], estimate_of(0.1), 0)).values


def test_a_limit_that_is_solved_as_a_plain_barrier_is_shown_by_its_factor():
    failure = dfp.Failure(limits=[{"response": "displacement", "limit": 0.7}], thresholds=[3.0])
    (job,) = jobs_of(oscillator(failure=failure))
    state = heard(job, (with_plain_barrier(job.case.problem), estimate_of(0.1), 0))
    assert ([value.threshold for value in state.values], state.is_forecast_whole) == ([3.0], True)


def test_the_time_left_is_a_lower_bound_until_all_the_work_is_known(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(interim.time, "monotonic", lambda: clock[0])
    first, second, *_ = jobs = jobs_of(oscillator(sweep={"seed": [1, 2, 3, 4]}))
    meter = Meter(jobs)
    meter.worked(first.key, 20.0)
    clock[0] = 10.0  # so two workers are busy
    early = meter.status([JobProgress(first.key, "monte-carlo", 6.0, True, ())], slots=2)
    assert (early.seconds_left, early.share_done) == (3.0, None)
    assert status_text(early) == "0 of 4 analyses, 0 new paths, at least 3 s left"

    meter.finished(first)
    meter.worked(second.key, 4.0)
    clock[0] = 12.0
    later = meter.status([JobProgress(second.key, "monte-carlo", 0.0, False, ())], slots=4)
    assert (later.seconds_left, later.share_done) == ((16 + 2 * 20) / 2, 24 / 80)
    assert "about 28 s left" in status_text(later)


def test_values_are_worded_for_what_they_are():
    values = [(1.234e-5, 2e-6, 1.0), (0.0, 1e-3, 3.6e-3), (0.25, np.nan, np.nan)]
    status = Status(3, values=tuple(InterimValue("[a]", "auto", 2.0, *value) for value in values))
    _, *lines = interruption_text(status).splitlines()
    sizes = ["P = 1.23e-05 ± 16 %", "P < 3.6e-03", "P = 2.50e-01 (approximate)"]
    assert lines == [f"  auto on [a]: {size} at 2" for size in sizes]
    Bar(None, Console(file=(log := io.StringIO()))).show(status)
    assert log.getvalue().endswith("by auto on [a]\n")


def test_ctrl_c_prints_the_estimate_so_far_and_says_that_it_is_unfinished(case, monkeypatch):
    exact = dfp.solve(dfp.load(case), "monte-carlo", samples=20_000, seed=1).rows
    press_ctrl_c_after(20_000, monkeypatch)
    outcome = cli("run", case, "--samples", 10**11, "--workers", 1, "--no-plot")
    assert (outcome.exit_code, outcome.stdout, "UNFINISHED" in outcome.stderr) == (130, "", True)
    printed = re.findall(r"monte-carlo on small: P = (\S+) ± \S+ % at (\S+)", outcome.stderr)
    for (probability, threshold), row in zip(printed, exact, strict=True):
        assert float(threshold) == row.threshold
        assert float(probability) == pytest.approx(row.probability, abs=4 * 2**0.5 * row.std_error)


def test_cases_that_share_paths_each_get_their_estimate(monkeypatch, caplog):
    problem = oscillator(sweep={"excitation.intensity": [0.2, 0.4]})
    exact = dfp.solve(problem, "monte-carlo", samples=20_000, seed=1).rows
    press_ctrl_c_after(20_000, monkeypatch)
    with pytest.raises(KeyboardInterrupt):
        dfp.solve(problem, "monte-carlo", samples=10**11, workers=1)
    printed = re.findall(r"P = (\S+) ±", caplog.text)
    for probability, row in zip(printed, exact, strict=True):
        assert float(probability) == pytest.approx(row.probability, abs=4 * 2**0.5 * row.std_error)
