"""The errors of an annual rate, and the fit of a fragility to records."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, special, stats
from support import cli, oscillator

import dfp
from dfp.results import fragility, stripes

LEVELS = np.geomspace(0.25, 3.0, 10)
HAZARD = np.array([[x, 1e-4 * x**-2.5] for x in (0.02, 50.0)])


def fitted(failures, levels=LEVELS):
    empty = dfp.Fragility("", "", "", 1.0, levels, *[np.empty(0)] * 3, None, None, None, None, ())
    return fragility.fit_to_records(empty, np.asarray(failures, float), HAZARD)


def suite(generator, records, dispersion=0.4):
    return np.exp(dispersion * generator.standard_normal((records, 1))) <= LEVELS


def test_an_approximate_rate_says_so_everywhere():
    dfp.solve(oscillator(sweep={"excitation.intensity": [0.05, 0.1, 0.2, 0.4, 0.8]}), "vanmarcke", out="a.zarr")
    Path("hazard.csv").write_text("x,rate\n0.02,1e-2\n1,1e-4\n20,1e-7\n")
    printed = cli("fragility", "a.zarr", "--hazard", "hazard.csv").stdout
    (curve,) = json.loads(cli("fragility", "a.zarr", "--hazard", "hazard.csv", "--json").stdout)["fragility"]
    assert curve["approximate"] and curve["annual_rate_error"] is None and curve["interpolation_error"] > 0
    assert f"{curve['annual_rate']:.3e} (approx.)" in printed
    assert "± 0.0e" not in printed


@pytest.mark.parametrize("count", [2, 3, 4, 7, 13])
def test_the_interpolation_error_is_about_the_true_one(count):
    def rate_over(x):
        p = -np.expm1(-8 * np.exp(-1.5 / x))  # the peaks of a Gaussian response, which no lognormal fits
        points = [(a, dfp.Row("a", "m", 1.0, b, None, 0, "ok", None, None, True)) for a, b in zip(x, p, strict=True)]
        return fragility._fit_to_points("", "excitation.intensity", points, HAZARD)

    curve, exact = rate_over(np.geomspace(0.06, 4, count)), rate_over(np.geomspace(0.02, 50, 400)).annual_rate
    assert 0.5 < curve.interpolation_error / abs(curve.annual_rate - exact) < (4 if count > 2 else 20)
    assert any("So few levels" in text for text in curve.warnings) == (count <= 4)


def test_the_fit_has_the_greatest_likelihood():
    failures = suite(np.random.default_rng(1), 15)

    def misfit(logs):
        p = special.ndtr((np.log(LEVELS) - logs[0]) / math.exp(logs[1]))
        return -stats.binom.logpmf(failures.sum(axis=0), 15, p).sum()

    best = optimize.minimize(misfit, [0.0, -0.5], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-12})
    curve = fitted(failures)
    assert (curve.median, curve.dispersion) == pytest.approx(np.exp(best.x), rel=1e-5)
    exact = 1e-4 * curve.median**-2.5 * math.exp((2.5 * curve.dispersion) ** 2 / 2)
    assert curve.annual_rate == pytest.approx(exact, rel=1e-3)


@pytest.mark.slow
def test_the_intervals_cover_a_known_fragility(monkeypatch):
    monkeypatch.setattr(stripes, "_RESAMPLES", 200)
    generator, suites = np.random.default_rng(2), 100
    curves = [fitted(suite(generator, 22)) for _ in range(suites)]
    for name, truth in {"median": 1.0, "dispersion": 0.4, "annual_rate": 1e-4 * math.exp(0.5)}.items():
        low, high = np.array([getattr(curve, f"{name}_interval") for curve in curves]).T
        assert np.sum((low < truth) & (truth < high)) >= stats.binom.ppf(0.001, suites, 0.95)
        values, errors = (np.array([getattr(curve, key) for curve in curves]) for key in (name, f"{name}_error"))
        assert abs(math.log(errors.mean() / values.std())) < 4 / math.sqrt(2 * suites)


def test_more_levels_do_not_pass_for_more_records():
    capacities, levels = np.exp(0.4 * special.ndtri((np.arange(20) + 0.5) / 20)), np.geomspace(0.25, 3, 60)
    assert fitted(capacities[:, None] <= levels, levels).median_error == pytest.approx(0.4 / math.sqrt(20), rel=0.15)


@pytest.mark.parametrize(
    ("failures", "words"),
    [
        ([[0, 0, 0], [0, 0, 0]], "no record fails, even at 4"),
        ([[1, 1, 1], [1, 1, 1]], "every record fails, even at 1"),
        ([[0, 0, 1], [0, 0, 1]], "no record fails at 2 and all do at 4"),
        ([[0, 1, 1], [0, 0, 1]], "no record fails at 1 and all do at 4"),
        ([[0, 0, 1], [0, 0, 0]], "only at 4"),
        ([[1, 1, 0], [1, 0, 0]], "do not grow"),
        ([[1, 1, 1], [0, 0, 0]], "do not grow"),
        ([[0, 0.5, 1]], "two or more records"),
    ],
)
def test_no_fit_is_made_up(failures, words):
    curve = fitted(failures, np.array([1.0, 2.0, 4.0]))
    assert (curve.median, curve.dispersion, curve.annual_rate) == (None, None, None)
    assert words in curve.warnings[0]


def test_structural_resurrection_is_warned_of():
    failures = suite(np.random.default_rng(3), 20)
    plain = fitted(failures)
    failures[failures[:, -3].argmax(), -2] = False
    curve = fitted(failures)
    assert curve.median > plain.median
    assert any("1 of 20 records survive" in text and f"{plain.median:.4g}" in text for text in curve.warnings)
