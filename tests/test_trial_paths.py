"""What is chosen from the linearised structure is checked against whole paths of the real problem."""

import math
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from support import assert_agree, changed, expects, system

import dfp
from dfp.cli import main
from dfp.dynamics.discretisation import SHARPENED_SPLINE, sharpened_loss
from dfp.dynamics.inspection.overview import overview
from dfp.dynamics.residual_window import residual_windows
from dfp.dynamics.system import System
from dfp.dynamics.timestep.fir_fit import fir_shape_for
from dfp.dynamics.timestep.selection import prepare_setup
from dfp.report.tables.model import _linearisation_note

pytestmark = pytest.mark.slow
DATA = Path(__file__).parent / "data" / "trial_paths"
LONG_TABLE = {"periods": [0.02, 0.12, 0.6, 1.0, 2.0, 10.0], "values": [0.75, 1.5, 1.5, 0.9, 0.45, 0.09]}
SHORT_SHAKING = dfp.TableEnvelope(times=[0, 2, 10, 14, 15, 60], values=[0, 1, 1, 0.1, 0, 0])


def case(name, **changes):
    return changed(dfp.load(DATA / f"{name}.toml"), **changes)


def cautions(problem):
    return [caution.text for caution in system(problem).setup.stepping.cautions]


def rows(problem, samples=1000):
    return dfp.solve(problem, "monte-carlo", samples=samples, workers=1).rows


# The load as it is simulated.


@pytest.mark.parametrize("by_filter", [False, True])
def test_a_squared_sea_has_its_stated_mean(by_filter):
    """The static response to the mean is the variance of the sea, which was 1.9 % too high."""
    setup = prepare_setup(case("slow-drift"))
    simulator = System(setup.stepped(causal=fir_shape_for(setup)) if by_filter else setup)
    means = simulator.histories(simulator.seeded("test", np.arange(256))).mean(axis=(0, 1))
    assert abs(means.mean() - simulator.level.process_variance) < 4 * means.std() / math.sqrt(len(means))


def test_slow_drift_has_its_probability():
    (row,) = rows(case("slow-drift", failure={"thresholds": [35.0]}), 4000)
    assert_agree(row, 0.1221, tolerance=0.01)  # by synthesis of 200,000 records


def test_a_polynomial_keeps_the_part_that_is_at_the_frequency_of_the_waves():
    """With a tiny square the response is the linear one, although the process is no longer amplified."""
    structure = dfp.Oscillator(omega=0.9, zeta=0.1)
    linear = case("slow-drift", duration=2000.0, structure=structure, excitation={"polynomial": [0.0, 1.0]})
    simulator = system(changed(linear, excitation={"polynomial": [0.0, 1.0, 1e-9]}))
    variances = simulator.histories(simulator.seeded("test", np.arange(1024))).var(axis=(0, 1))
    exact = system(linear).steady_spectrum.deviation[0] ** 2
    assert abs(variances.mean() - exact) < 4 * variances.std() / math.sqrt(len(variances))


@pytest.mark.parametrize("phase", [0.0, 0.3, 1.0])
def test_the_sharpened_spline_loses_what_the_step_allows_for(phase):
    times = (np.arange(1000) + 0.5) / 1000
    values = np.exp(1j * phase * (np.arange(9) - SHARPENED_SPLINE.before + 0.5))
    held = np.polynomial.polynomial.polyval(times, values @ SHARPENED_SPLINE.pieces)
    gain = np.mean(held * np.exp(-1j * phase * times))
    assert gain == pytest.approx(1 - sharpened_loss(np.array(phase)), abs=1e-6)
    assert abs(gain - 1) < 0.01


def test_a_filter_is_fitted_at_the_frequency_that_paths_show():
    """A structure that has stiffened rings above the band that its linearisation needs."""
    structure = dfp.Oscillator(omega=0.5, zeta=0.05, cubic=1e-6)
    excitation = {"polynomial": [0.0, 1.0], "cutoff": 12.0}
    setup = prepare_setup(case("slow-drift", structure=structure, excitation=excitation))
    refitted = fir_shape_for(setup.stepped(measured_frequencies=(5.0,)))
    assert refitted is None or refitted.interval < setup.stepping.causal.interval


# The periods of the real response.


@expects("beyond the target's last")
def test_a_table_that_ends_before_the_period_of_an_isolator_is_unreliable():
    assert {row.status for row in rows(case("short-table"))} == {"unreliable"}


def test_the_table_carried_on_as_advised_gives_the_right_probability():
    assert "values up to 10." in cautions(case("short-table"))[0]
    row = rows(case("short-table", excitation=LONG_TABLE, failure={"probabilities": []}))[0]
    assert row.status == "ok"
    assert_agree(row, 0.69, tolerance=0.05)


def test_a_short_table_is_found_under_a_random_level_and_for_a_design_value():
    level = {"pga": {"law": "lognormal", "mean": 0.6, "cov": 0.4}, "unit": "g"}
    for changes in ({"excitation": {"level": level}}, {"failure": {"thresholds": [], "probabilities": [0.01]}}):
        assert any("beyond the target's last" in text for text in cautions(case("short-table", **changes)))


def test_only_the_thresholds_that_feel_the_end_of_the_table_are_marked():
    """A swing of the first size is too quick to feel it."""
    level = {"pga": 0.3, "unit": "g"}
    problem = case("short-table", excitation={"level": level}, failure={"thresholds": [0.01, 0.2], "probabilities": []})
    (caution,) = system(problem).setup.stepping.cautions
    low, high = caution.error_at(np.array([0.01, 0.2]))
    assert low == 0 < high


def test_a_short_table_is_found_for_the_draws_of_a_linear_structure():
    omega = {"law": "lognormal", "mean": 3.3, "cov": 0.6}
    problem = case("short-table", structure=dfp.Oscillator(omega=omega, zeta=0.05), failure={"thresholds": [0.6]})
    assert any("beyond the target's last" in text for text in cautions(problem))


# Rest.


@expects("has not come to rest")
def test_a_swinging_isolator_has_no_reliable_residual():
    (row,) = rows(case("residual-isolator"))
    assert row.status == "unreliable"


def test_an_isolator_that_is_left_to_rest_as_advised_stays_within_its_friction():
    problem = case("residual-isolator", duration=60.0, excitation={"envelope": SHORT_SHAKING})
    assert cautions(problem) == []
    simulator = system(problem)
    assert simulator.run(simulator.seeded("test", np.arange(512)), np.ones(1)).peak.max() < 1


def slack(**limit):
    """It swings far more slowly than it starts to, with little damping."""
    bearing = {"kind": "bilinear", "between": [0, 1], "stiffness": 400.0, "yield_force": 0.01, "alpha": 0.01}
    return dfp.Problem(
        duration=60.0,
        structure={"kind": "matrices", "mass": [1.0], "stiffness": [[0.0]], "damping": [[0.0]], "elements": [bearing]},
        excitation=dfp.WhiteNoise(intensity=0.3, envelope=SHORT_SHAKING),
        failure={"limits": [{"response": "residual-displacement", "at": 1, "limit": 0.1, **limit}]},
    )


def test_a_default_window_is_lengthened_to_the_real_period():
    simulator = system(slack())
    assert simulator.setup.stepping.cautions == ()
    assert residual_windows(simulator)[0] > 2 * math.pi  # two periods of the swing
    assert simulator.run(simulator.seeded("test", np.arange(256)), np.ones(1)).peak.max() < 1


def test_a_given_window_is_kept_and_marked():
    simulator = system(slack(window=1.5))
    (caution,) = simulator.setup.stepping.cautions
    assert residual_windows(simulator) == [1.5] and "failure.limits" in caution.text and caution.error > 0.1
    assert cautions(slack(window=20.0)) == []


# Peaks between observations.


def test_a_dt_that_misses_impacts_is_warned_of():
    with pytest.warns(dfp.DfpWarning, match="peaks between grid times are missed"):
        rows(case("pounding-dt"), 200)
    (row,) = rows(case("pounding-dt", dt=None), 600)
    assert_agree(row, 0.485, tolerance=0.03)


def test_a_dt_that_catches_impacts_is_not():
    assert cautions(case("pounding-dt", dt=0.0005)) == []


def test_impacts_are_found_that_only_a_rare_load_causes():
    problem = case("pounding-dt", excitation={"level": {"pga": 0.12, "unit": "g"}})
    assert any("peaks between grid times" in text for text in cautions(problem))


# Digits.


def test_a_clock_state_keeps_time_for_three_hours():
    simulator = system(case("clock"))
    peaks = simulator.run(simulator.seeded("test", np.arange(256)), np.ones(1)).peak
    assert abs(np.median(peaks) - 3.17) < 4 * 1.25 * peaks.std() / math.sqrt(len(peaks)) + 0.005


def test_single_precision_that_was_asked_for_is_marked():
    (text,) = cautions(case("clock", structure={"precision": "single"}))
    assert "Leave structure.precision out" in text


def test_a_long_run_that_loses_nothing_stays_in_single_precision():
    structure = dfp.Oscillator(omega=1.885, zeta=0.01, cubic=0.1)
    assert system(case("clock", structure=structure)).dtype == np.float32


# What is shown of the model.


def test_check_gives_the_statistics_of_the_real_response():
    (response,) = overview(system(case("slow-drift")).setup)["simulated"]["responses"]
    # About four standard errors of 64 paths, each with some 60 independent stretches.
    assert response["mean"] == pytest.approx(3.95, abs=0.1)
    assert response["deviation"] == pytest.approx(5.81, abs=0.25)
    output = CliRunner().invoke(main, ["check", str(DATA / "slow-drift.toml")]).output
    assert "64 trial paths" in output and f"{response['deviation']:.3g}" in output


def test_figures_without_paths_are_called_linearised():
    assert "linearised" in _linearisation_note(overview(prepare_setup(case("slow-drift"))))
    assert not _linearisation_note(overview(prepare_setup(case("slow-drift", excitation={"polynomial": [0.0, 1.0]}))))
