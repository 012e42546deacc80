"""Problems on which a simulator can be confidently wrong. Each stands for a kind, and has an independent answer."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, special, stats
from support import assert_agree, changed, cli, expects, oscillator

import dfp

FAULTS = Path(__file__).parent / "data" / "faults"


def fault(name, **changes):
    return changed(dfp.load(FAULTS / f"{name}.toml"), **changes)


def known(probability, error=0.0):
    return dfp.Row("", "", 0.0, probability, error, 0, "ok", None, None, False)


def assert_right(row, probability, error=0.0, tolerance=0.03):
    assert row.status == "ok"
    assert_agree(row, known(probability, error), tolerance)


def rice(problem, gain, threshold):
    """One barrier's crossings, for a stationary response whose squared transfer function is `gain`."""
    omega = np.geomspace(0.05, 2000, 400_000)
    density = 2 * problem.excitation.psd(omega) * gain(omega)
    variance, rate_variance = (integrate.trapezoid(density * omega**power, omega) for power in (0, 2))
    rate = math.sqrt(rate_variance / variance) / (2 * math.pi) * math.exp(-(threshold**2) / (2 * variance))
    return 1 - special.ndtr(threshold / math.sqrt(variance)) * math.exp(-rate * problem.duration)


def test_a_stiff_member_follows_the_wave():
    common, rare = dfp.solve(fault("stiff-member")).rows
    assert_right(common, 0.166, 0.002)
    assert_right(rare, 6.9e-5)


@pytest.mark.parametrize("response", ["displacement", "velocity", "acceleration"])
@pytest.mark.parametrize("hertz", [0.5, 5, 10, 20])
def test_a_smooth_load_excites_no_mode_near_a_multiple_of_the_sampling_rate(hertz, response):
    natural, power = 2 * math.pi * hertz, ["displacement", "velocity", "acceleration"].index(response)
    problem = fault(
        "stiff-member",
        dt=0.1,
        duration=100.0,
        structure={"omega": natural},
        excitation={"polynomial": [0, natural**2], "cutoff": 1.5},
        failure={"response": response, "thresholds": [18.0 * 0.58**power]},
    )

    def gain(omega):
        return omega ** (2 * power) * natural**4 / ((natural**2 - omega**2) ** 2 + (0.02 * natural * omega) ** 2)

    # An envelope of 1 takes the route through time, which a stationary problem would skip.
    for variant in (problem, changed(problem, excitation=problem.excitation.held_at(1.0))):
        crossing, sampled = dfp.solve(variant, ["poisson", "domain-decomposition"], samples=600).rows
        assert crossing.probability == pytest.approx(rice(problem, gain, crossing.threshold), rel=0.005)
        assert_right(sampled, crossing.probability)


@expects("Rounding blurs")
def test_an_acceleration_that_rounding_swamps_is_marked():
    load = {"polynomial": [0, 1], "cutoff": 1.5, "envelope": dfp.GammaEnvelope(power=0, decay=0)}
    failure = {"response": "acceleration", "thresholds": [1e-6]}
    problem = fault("stiff-member", structure={"omega": 2500.0}, excitation=load, failure=failure)
    assert dfp.solve(problem, "poisson").rows[0].status == "unreliable"


def test_a_dashpot_on_a_massless_node_creeps():
    result = dfp.solve(fault("massless-dashpot"), "monte-carlo", samples=20_000)
    assert_right(result.rows[0], 0.34, 0.005, 0.0)
    assert float(result.details().response_std[-1, 0]) == pytest.approx(0.534, rel=0.025)


@expects("fastest gusts")
def test_an_acceleration_under_wind_is_the_true_one():
    result = dfp.solve(fault("wind-acceleration", failure={"thresholds": [0.45]}), "monte-carlo", samples=3000)
    assert_right(result.rows[0], 0.155, 0.005)
    assert any("excitation.cutoff" in text for text in result.warnings)


def test_a_load_is_a_force_where_it_is_declared_as_one():
    load = dfp.BandLimited(band=[0.1, 3.0], intensity=0.4, acts_as="force")
    problem = oscillator(excitation=load, start="stationary", failure={"response": "acceleration", "side": "upper"})

    def gain(omega):
        return omega**4 / ((1 - omega**2) ** 2 + (0.2 * omega) ** 2)

    row = dfp.solve(changed(problem, failure={"thresholds": [7.0]}), "poisson").rows[0]
    assert row.probability == pytest.approx(rice(problem, gain, 7.0), rel=0.005)
    with pytest.raises(dfp.InputError, match=r"excitation\.cutoff"):
        dfp.solve(changed(problem, excitation=dfp.WhiteNoise(intensity=0.4, acts_as="force")))


def test_a_weak_capacity_governs():
    row = dfp.solve(fault("weak-capacity")).rows[0]
    assert_right(row, 5.7e-10, 1e-11)
    assert row.samples <= 2000


@pytest.mark.slow
def test_a_stationary_start_suits_each_draw_of_the_damping():
    result = dfp.solve(fault("random-damping"))
    assert_right(result.rows[0], 3.55e-7, 0.05e-7)
    spread = math.log1p(0.6**2) ** 0.5
    ratio = stats.lognorm(spread, scale=0.05 * math.exp(-(spread**2) / 2))
    outside = integrate.quad(lambda z: 2 * special.ndtr(-12 * math.sqrt(20 * z)) * ratio.pdf(z), 0, 0.05, epsabs=0)[0]
    start = result.details().isel(time=0, threshold=0)
    assert abs(start.probability - outside) < 4 * start.std_error < 0.9 * outside


@pytest.mark.slow
def test_a_stationary_start_waits_for_a_yielding_storeys_offset():
    hysteresis = dfp.BoucWen(alpha=0.05, beta=1.0, gamma=0.0)
    frame = dfp.ShearFrame(storeys=1, mass=1, stiffness=1, damping={"ratio": 0.05}, hysteresis=hysteresis)
    problem = oscillator(structure=frame, excitation={"intensity": 0.1}, dt=0.1, duration=1.0)
    at_once, after_ages = (
        float(dfp.solve(changed(problem, **keys), "monte-carlo", samples=8000).details().response_std[-1, 0])
        for keys in ({"start": "stationary"}, {"duration": 3000.0, "store_every": 100.0})
    )
    assert at_once == pytest.approx(after_ages, rel=4 * math.sqrt(1.5 / 8000))


@expects("no stationary state")
@pytest.mark.slow
def test_an_offset_that_wanders_for_ever_has_no_stationary_state():
    hysteresis = dfp.BoucWen(alpha=0.0, beta=1.0, gamma=0.0)
    frame = dfp.ShearFrame(storeys=1, mass=1, stiffness=1, damping={"ratio": 0.05}, hysteresis=hysteresis)
    row = dfp.solve(oscillator(structure=frame, start="stationary"), "monte-carlo", samples=200).rows[0]
    assert row.status == "unreliable"


@pytest.mark.parametrize("method", ["auto", "subset", "steered-sampling", "path-integral"])
@pytest.mark.slow
def test_a_preload_moves_nothing_but_the_barrier(method):
    for row, truth in zip(dfp.solve(fault("preload"), method).rows, (2.8e-3, 3.45e-5), strict=True):
        assert_right(row, truth)


@pytest.mark.slow
def test_impacts_between_grid_times_count():
    rows = dfp.solve(fault("impacts"), "monte-carlo", samples=60_000).rows
    assert_right(rows[0], 5.5e-2, 1e-3)
    assert_right(rows[1], 7.8e-3, 2e-4)


def test_a_rough_velocity_is_observed_in_continuous_time():
    assert_right(dfp.solve(fault("velocity"), "domain-decomposition", samples=8000).rows[0], 1.86e-5, 2e-7, 0.02)


@expects("chains were too few")
@pytest.mark.parametrize("method", ["domain-decomposition", "importance-sampling", "steered-sampling", "subset"])
@pytest.mark.many_seeds
def test_the_band_holds_early_in_the_curve(method):
    problem, seeds = fault("early-curve"), 20
    samples = {"subset": 20_000, "steered-sampling": 2000}.get(method)
    curves = dfp.solve(changed(problem, sweep={"seed": list(range(seeds))}), method, samples=samples).dataset
    for time in (6.0, 10.0):
        truth = dfp.solve(changed(problem, duration=time), samples=20_000).rows[0].probability
        early = curves.sel(time=time)
        assert ((early.lower <= truth) & (truth <= early.upper)).sum() >= stats.binom.ppf(0.002, seeds, 0.95)
        if method.endswith(("decomposition", "importance-sampling")):
            assert float((early.upper / early.lower).median()) < 10


@expects("Do not trust", "mostly a count", "monotone branch")
@pytest.mark.parametrize(("method", "samples"), [("ge-gdee", 800), ("moment", 4000), ("moment", 100_000)])
def test_escaped_paths_are_in_the_probability_or_its_error(method, samples):
    row = dfp.solve(fault("escape"), method, samples=samples).rows[1]
    assert row.lower <= 5.2e-4 <= row.upper
    assert abs(row.probability - 5.2e-4) < 3 * row.std_error
    assert samples < 100_000 or row.probability > 3e-4


@pytest.mark.slow
def test_a_capsize_is_a_failure_and_no_numerical_fault():
    result = dfp.solve(fault("capsize"), "monte-carlo", samples=8000)
    assert [row.status for row in result.rows] == ["ok"] * 3
    assert_right(result.rows[1], 0.48, 0.005)
    assert result.details().diverged[0] > 0


@expects("too few", "diverged or crashed", "Halving the step", "is coarse", "too long for a reliable")
def test_a_scheme_that_blows_up_is_no_escape():
    problem = oscillator(structure={"cubic": 3000.0}, dt=0.25, substeps=1, failure={"thresholds": [3.0]})
    assert dfp.solve(problem, "monte-carlo", samples=2000).rows[0].status == "diverged"


@pytest.mark.slow
def test_a_damper_whose_slope_is_infinite_at_rest():
    assert_right(dfp.solve(fault("power-law-dampers"), "monte-carlo", samples=20_000).rows[0], 0.052, 0.001)


@pytest.mark.slow
def test_a_sharp_bouc_wen_model_in_metres():
    assert_right(dfp.solve(fault("sharp-bouc-wen"), "monte-carlo", samples=60_000).rows[0], 7.5e-4, 5e-5)


@expects("cannot carry", "No path reached")
@pytest.mark.slow
def test_a_band_that_dt_cannot_carry_is_reported():
    problem = fault("band-above-nyquist")
    result = dfp.solve(problem, "monte-carlo", samples=50)
    assert result.rows[0].status == "unreliable"
    assert "multiply substeps by 25" in result.warnings[0]
    assert_right(dfp.solve(changed(problem, substeps=25), "monte-carlo", samples=1500).rows[0], 0.2, 0.01)
    with pytest.warns(dfp.DfpWarning, match="divide dt by 25"):
        dfp.sample_loads(problem, 2)


def test_the_default_influence_does_not_shake_rotations_unannounced():
    with pytest.warns(dfp.DfpWarning, match=r"structure\.influence"):
        assert dfp.solve(fault("rotations")).rows[0].status == "unreliable"
    assert dfp.solve(fault("rotations", structure={"influence": [1, 0]})).rows[0].probability == pytest.approx(
        0.269, 0.01
    )


def test_check_shows_the_sizes_and_a_sudden_mean_load():
    Path("sudden.toml").write_text((FAULTS / "preload.toml").read_text().replace('start = "stationary"', ""))
    printed = " ".join(cli("check", "sudden.toml").stdout.split())
    assert "1 6.2832 1 5 % 100.0 %" in printed
    assert "displacement 200 0.9" in printed
    assert "The mean load, 200, is applied all at once" in printed


@pytest.mark.slow
def test_a_bend_in_the_envelope_excites_a_stiff_mode():
    """The values are those of the survey's references."""
    envelope = dfp.TableEnvelope(times=[0, 1.2, 4.2, 6], values=[0, 1, 0.8, 0.2])
    problem = oscillator(
        duration=6.0,
        structure={"omega": 314.16, "zeta": 0.05},
        excitation=dfp.BandLimited(band=[4.4, 13], psd_one_sided=0.0086, envelope=envelope),
        failure={"response": "velocity", "thresholds": [1.43e-4]},
    )
    with pytest.warns(dfp.DfpWarning, match="is coarse"):
        crossing, sampled = dfp.solve(problem, ["poisson", "domain-decomposition"]).rows
    assert_right(crossing, 1.676e-7, 0.0, 0.02)
    assert_right(sampled, 8.59e-8, 5e-10, 0.02)


def test_a_stationary_start_under_an_envelope_from_zero_is_rest():
    problem = oscillator(structure={"cubic": 0.1}, excitation={"envelope": dfp.GammaEnvelope(power=1, decay=0.3)})
    assert dfp.solve(changed(problem, start="stationary"), "monte-carlo").rows == dfp.solve(problem, "monte-carlo").rows


def test_a_stationary_start_waits_for_a_weight_that_the_equations_hold():
    def hanging(x, v, z, p, a, dz):
        a[0] = 1000.0 - x[0] - 0.2 * v[0]

    structure = dfp.Equations(function=hanging, loading=[1], precision="double")
    problem = oscillator(structure=structure, start="stationary", failure={"thresholds": [1002.0], "side": "upper"})
    details = dfp.solve(problem, "monte-carlo", samples=4000).details()
    assert float(abs(details.response_mean - 1000).max()) < 4.5 / math.sqrt(4000)
