"""The point source, and annual rates of failure with their causes."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import EXAMPLES, changed, cli, example, expects, oscillator, system

import dfp
from dfp.dynamics.gaussian_response import GaussianResponse
from dfp.dynamics.loads.load import Load
from dfp.dynamics.noise import GivenNoise, normals
from dfp.dynamics.timestep.selection import prepare_setup
from dfp.model.problem import describe

MAGNITUDES = dfp.Distribution(law="gutenberg-richter", b=1.0, low=5.0, high=6.5)
DISTANCES = dfp.Distribution(law="disc", radius=30.0)


def quake(magnitude=MAGNITUDES, distance=DISTANCES, thresholds=(0.03,), **keys):
    return dfp.Problem(
        duration=10.0,
        dt=0.02,
        length_unit="m",
        structure=dfp.Oscillator(omega=6.0, zeta=0.05),
        excitation=dfp.PointSource(magnitude=magnitude, distance=distance, amplification=2.0, **keys),
        failure=dfp.Failure(thresholds=thresholds),
    )


def published_amplitude(f, m, r):
    """In cm/s, for a site that amplifies by f^0.2 between 0.1 and 10 Hz."""
    reach = math.sqrt(r**2 + 10 ** (2 * (0.15 * m - 0.05)))
    fa, fb, share = 10 ** (2.181 - 0.496 * m), 10 ** (2.41 - 0.408 * m), 10 ** (0.605 - 0.255 * m)
    source = 10 ** (1.5 * m + 16.05) * ((1 - share) / (1 + (f / fa) ** 2) + share / (1 + (f / fb) ** 2))
    constant = 1e-20 * 0.55 * 2 * 0.5**0.5 / (4 * math.pi * 2.8 * 3.5**3)
    path = (1 / reach if reach < 40 else (40 / reach) ** 0.5 / 40) * np.exp(-np.pi * f * reach / (3.5 * 180 * f**0.45))
    site = np.clip(f, 0.1, 10) ** 0.2 * np.exp(-np.pi * 0.03 * f) / np.sqrt(1 + (f / 100) ** 8)
    return constant * (2 * np.pi * f) ** 2 * source * path * site


@pytest.mark.parametrize(("magnitude", "distance", "duration"), [(5.0, 10.0, 10.0), (7.0, 70.0, 60.0)])
def test_the_mean_fourier_amplitude_meets_its_formula(magnitude, distance, duration):
    site = {"amplification": [0.1**0.2, 10**0.2], "amplification_frequencies": [0.1, 10.0]}
    source = dfp.PointSource(magnitude=magnitude, distance=distance, length_unit="cm", **site)
    load = Load(source, 0.01, round(duration / 0.01), 1.1 * duration)
    f = np.geomspace(0.1, 40, 24)
    # The transform is linear in the noise, so its mean square is that of its gradient, without sampling.
    waves = 2 * np.pi * f * load.times(np.arange(load.values))[:, None, None]
    squares = sum(np.sum(load.gradient(0.01 * wave(waves)) ** 2, axis=0) for wave in (np.cos, np.sin))
    expected = published_amplitude(f, magnitude, distance)
    np.testing.assert_allclose(np.sqrt(squares), expected, rtol=0.01, atol=1e-3 * expected.max())
    numbers = normals(0, "test", np.arange(128), load.innovation_count)
    motions = load.history(numbers[:0], GivenNoise(numbers, 0, np.float64))[:, 0]
    sampled = np.abs(0.01 * np.exp(1j * waves[:, 0]).T @ motions) ** 2 / squares[:, None]
    assert abs(sampled.mean() - 1) < 4 * sampled.mean(axis=0).std() / math.sqrt(128)


def test_a_path_has_the_earthquake_that_it_drew_in_the_problem_s_units():
    simulator = system(quake())
    numbers = simulator.numbers("test", np.arange(2))
    drawn = simulator.setup.excitation.drawn(numbers[:2, 1])
    in_millimetres = changed(quake(drawn.magnitude, drawn.distance), length_unit="mm")
    assert describe(in_millimetres) != describe(quake(drawn.magnitude, drawn.distance))
    fixed = type(simulator)(simulator.setup.model_copy(update={"excitation": in_millimetres.excitation}))
    expected = fixed.histories(fixed.given(numbers[2:]))[:, 0, 1]
    np.testing.assert_allclose(1000 * simulator.histories(simulator.given(numbers))[:, 0, 1], expected, atol=1e-6)
    gradient = GaussianResponse(fixed).gradient(np.array([150]), np.array([0]))[:, 0]
    assert gradient @ numbers[2:, 1] == pytest.approx(expected[150])


def test_the_distributions_of_events():
    ranks = np.array([-5.0, -1.0, 0.5, 5.0])
    exceeded = (10 ** -MAGNITUDES.from_normal(ranks) - 10**-6.5) / (10**-5 - 10**-6.5)
    np.testing.assert_allclose(exceeded, stats.norm.sf(ranks), rtol=1e-6)
    ring = dfp.Distribution(law="disc", radius=5.0, low=3.0).from_normal(ranks)
    np.testing.assert_allclose((ring**2 - 9) / 16, stats.norm.cdf(ranks), rtol=1e-6)


def by_hand(threshold):
    """P and its error, and the failures' mean magnitude and distance, from Gauss points of fixed earthquakes."""
    nodes, weights = np.polynomial.legendre.leggauss(5)
    magnitudes, distances = 5.75 + 0.75 * nodes, 30 * ((nodes + 1) / 2) ** 2
    of_magnitude = 0.75 * weights * math.log(10) * 10**-magnitudes / (10**-5 - 10**-6.5)
    of_distance = weights * 15 * (nodes + 1) * 2 * distances / 30**2
    chances, paths = np.zeros((5, 5)), 1024
    for i, j in np.ndindex(5, 5):
        simulator = system(quake(magnitudes[i], distances[j]))
        chances[i, j] = np.mean(
            simulator.run(simulator.seeded(f"{i} {j}", np.arange(paths)), np.ones(1)).peak >= threshold
        )
    cells = np.outer(of_magnitude, of_distance)
    total, error = np.sum(cells * chances), math.sqrt(np.sum(cells**2 * chances * (1 - chances)) / paths)
    return (
        total,
        error,
        (cells * chances).sum(axis=1) @ magnitudes / total,
        (cells * chances).sum(axis=0) @ distances / total,
    )


@pytest.mark.slow
def test_one_run_agrees_with_a_sweep_integrated_by_hand():
    probability, error, *means = by_hand(0.03)
    for method, samples in {"monte-carlo": 12_000, "subset": 8000, "auto": 20_000}.items():
        result = dfp.solve(quake(events_per_year=0.2), method, samples=samples)
        (row,) = result.events
        assert (
            abs(row.annual_rate - 0.2 * probability)
            < 4 * math.hypot(row.std_error, 0.2 * error)
            < 0.9 * row.annual_rate
        )
        assert row.lower < row.annual_rate < row.upper
        for key, mean, slack in zip(("magnitude", "distance"), means, (0.02, 0.3), strict=True):
            assert abs(row.causes[key]["mean"] - mean) < 4 * row.causes[key]["mean_error"] + slack
    assert "importance sampling of the random variables" in " ".join(result.notes)
    assert (row.status, row.table["mode"][0] > 6) == ("ok", True)
    shares = result.details()["cause_share"]
    np.testing.assert_allclose(shares.sum("load_distance")[0], row.causes["magnitude"]["shares"], atol=1e-6)
    assert json.loads(result.to_json())["events"][0]["annual_rate"] == row.annual_rate
    result.report("page.html")
    assert "by magnitude and distance" in Path("page.html").read_text(encoding="utf-8")
    assert "by magnitude and distance" in repr(result)


@expects("target_cov")
@pytest.mark.slow
def test_auto_leaves_rare_noise_to_a_method_that_shifts_it():
    intensity = {"law": "lognormal", "mean": 0.4, "cov": 0.05}
    result = dfp.solve(
        oscillator(excitation={"intensity": intensity}, failure={"thresholds": [4.5]}), "auto", samples=20_000
    )
    assert "Used domain-decomposition" in " ".join(result.notes)


def test_a_duration_that_cuts_earthquakes_short_is_flagged():
    (caution,) = (
        caution
        for caution in prepare_setup(quake(magnitude=8.0, distance=20.0)).stepping.cautions
        if caution.is_unreliable
    )
    assert "still shakes" in caution.text


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"magnitude": {"law": "normal", "mean": 6, "std": 1}}, "bounded distribution"),
        ({"magnitude": {"law": "gutenberg-richter", "low": 5, "high": 8}}, "takes b"),
        ({"distance": {"law": "disc", "radius": 5, "low": 7}}, "takes radius"),
        ({"distance": 20_000}, "is in km"),
        ({"amplification": [1, 2]}, "one for each"),
        ({"length_unit": None}, "length_unit: missing"),
    ],
)
def test_bad_earthquakes_are_explained(changes, words):
    with pytest.raises(ValueError, match=words):
        changed(example("earthquakes/annual-rate"), excitation=changes, length_unit=None)


def test_the_commands_take_random_earthquakes():
    case = EXAMPLES / "earthquakes" / "annual-rate.toml"
    assert "medians of its random variables" in cli("check", case).stdout
    assert cli("loads", case, "--samples", 2, "--out", "loads.npy").exit_code == 0
