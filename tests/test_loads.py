import itertools
import math

import numpy as np
import pytest
from scipy import integrate
from support import histories, oscillator, system

import dfp
from dfp.dynamics.loads.load import Load
from dfp.dynamics.noise import GivenNoise
from dfp.methods.importance.half_spaces import response_moments

TABLE = {"frequencies": [0.05, 0.15, 0.16, 0.5], "values": [0.2, 1.0, 3.0, 0.1], "frequency_unit": "Hz"}
LOADS = {
    "white": dfp.WhiteNoise(psd_one_sided=0.1),
    "kanai-tajimi": dfp.KanaiTajimi(omega=3, zeta=0.4, intensity=0.3),
    "clough-penzien": dfp.CloughPenzien(omega=3, zeta=0.4, omega_f=0.8, zeta_f=0.6, intensity=0.3),
    "band": dfp.BandLimited(band=[0.5, 1.5], psd_two_sided=0.5),
    "table": dfp.Spectrum(**TABLE, psd_one_sided_hz=1.0),
    "davenport": dfp.Davenport(mean_speed=30, std=4, length_scale=1200),
    "kaimal": dfp.Kaimal(mean_speed=30, std=4, length_scale=340),
    "jonswap": dfp.Jonswap(significant_height=6, peak_period=8),
}


def history(load, numbers):
    noise = GivenNoise(numbers, load.initial_count, np.float64)
    return load.history(noise.initial_normals(load.initial_count), noise)


def unit_histories(load):
    return history(load, np.eye(load.initial_count + load.innovation_count))


def spectral_integral(function):
    cuts = [0, 0.01, 0.1, 0.1 * math.pi, 0.5, 0.3 * math.pi, 1, 0.32 * math.pi, 1.5, math.pi, 10, np.inf]
    pieces = itertools.pairwise(cuts)
    return 2 * sum(integrate.quad(lambda w: function(np.array([w]))[0], *piece, limit=200)[0] for piece in pieces)


@pytest.mark.parametrize("key", ["intensity", "psd_two_sided", "psd_one_sided", "psd_one_sided_hz"])
def test_each_convention_gives_the_stated_variance(key):
    level = {"intensity": 0.4, "psd_two_sided": 0.2 / math.pi, "psd_one_sided": 0.4 / math.pi, "psd_one_sided_hz": 0.8}
    problem = oscillator(excitation=dfp.WhiteNoise(**{key: level[key]}), start="stationary")
    np.testing.assert_allclose(response_moments(system(problem).setup)["deviation"], 1.0, rtol=3e-4)


@pytest.mark.parametrize("name", LOADS)
def test_the_stationary_response_matches_the_spectral_integral(name):
    load = LOADS[name]
    simulator = system(oscillator(excitation=load, start="stationary", duration=60.0))
    wanted = spectral_integral(lambda w: load.psd(w) / ((1 - w**2) ** 2 + (0.2 * w) ** 2))
    np.testing.assert_allclose(response_moments(simulator.setup)["deviation"] ** 2, wanted, rtol=0.01)
    sampled = histories(simulator.setup, 2000)[[0, -1], 0]
    np.testing.assert_allclose(sampled.var(axis=1), wanted, rtol=4 * math.sqrt(2 / 2000) + 0.01)


@pytest.mark.parametrize(("name", "variance"), [("davenport", 16.0), ("kaimal", 16.0), ("jonswap", 1.5**2)])
def test_wind_and_wave_spectra_hold_their_variance(name, variance):
    assert spectral_integral(LOADS[name].psd) == pytest.approx(variance, rel=1e-4)


def test_kanai_tajimi_has_its_closed_form_variance_from_the_start():
    load = Load(LOADS["kanai-tajimi"], 0.002, 500, 0.0)
    variances = np.sum(unit_histories(load) ** 2, axis=2)
    np.testing.assert_allclose(variances, 0.3 * 3 * (1 + 4 * 0.4**2) / (4 * 0.4), rtol=3e-3)


def test_a_moving_filter_ends_at_its_last_frequency():
    load = Load(dfp.KanaiTajimi(omega=12, zeta=0.5, intensity=1, omega_end=4, omega_end_time=3), 0.005, 1600, 0.0)
    variances = np.sum(unit_histories(load)[:, 0] ** 2, axis=1)
    np.testing.assert_allclose(variances[[0, -1]], [12, 4], rtol=0.03)


@pytest.mark.parametrize("name", [*LOADS, "moving"])
def test_the_gradient_is_the_transpose_of_the_history(name):
    moving = dfp.KanaiTajimi(omega=5, zeta=0.5, intensity=1, omega_end=2, omega_end_time=3)
    changes = {"envelope": dfp.GammaEnvelope(power=1, decay=0.5), "correlation": ((1, 0.3), (0.3, 1))}
    load = Load(LOADS.get(name, moving).model_copy(update=changes), 0.05, 100, 30.0)
    random = np.random.default_rng(0)
    noise, weights = (
        random.standard_normal((load.initial_count + load.innovation_count, 3)),
        random.standard_normal((100, 2, 3)),
    )
    assert np.sum(weights * history(load, noise)) == pytest.approx(np.sum(noise * load.gradient(weights)), rel=1e-9)


def test_loads_have_the_correlation_asked_for():
    load = Load(dfp.WhiteNoise(intensity=0.1, correlation=[[1, -0.6], [-0.6, 1]]), 0.1, 1, 0.0)
    first = unit_histories(load)[0]
    np.testing.assert_allclose(first @ first.T, [[1, -0.6], [-0.6, 1]])


def test_envelopes():
    time = np.array([0.0, 1.0, 3.0, 6.0])
    amin_ang = dfp.AminAngEnvelope(rise_end=2, decay_start=4, decay=0.5)
    np.testing.assert_allclose(amin_ang.at(time), [0, 0.25, 1, math.exp(-1)])
    np.testing.assert_allclose(dfp.GammaEnvelope(scale=2, power=2, decay=1).at(time), 2 * time**2 * np.exp(-time))
    np.testing.assert_allclose(dfp.TableEnvelope(times=[0, 2, 6], values=[0, 1, 0]).at(time), [0, 0.5, 0.75, 0])
