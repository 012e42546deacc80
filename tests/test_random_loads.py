"""Loads with random variables, and envelopes that act before the filter."""

import numpy as np
import pytest
from scipy import signal, stats
from support import assert_agree, changed, expects, oscillator, system

import dfp
from dfp.dynamics.gaussian_response import GaussianResponse
from dfp.dynamics.loads.load import Load
from dfp.dynamics.noise import GivenNoise, normals
from dfp.dynamics.system import System


def lognormal(mean, cov=0.2):
    return dfp.Distribution(law="lognormal", mean=mean, cov=cov)


def between(low, high):
    return dfp.Distribution(law="uniform", low=low, high=high)


RISING = dfp.AminAngEnvelope(rise_end=lognormal(1.0), decay_start=lognormal(4.0), decay=lognormal(0.5))
FADING = dfp.TableEnvelope(times=[0, between(2, 5), 10], values=[lognormal(0.5), lognormal(1.0), 0.1])
SOIL = {"omega": lognormal(3.0), "zeta": lognormal(0.5), "intensity": lognormal(0.1)}
LOADS = {
    "white": dfp.WhiteNoise(psd_two_sided=lognormal(0.1), polynomial=[between(-1, 2), lognormal(1.0)]),
    "white, modulated": dfp.WhiteNoise(intensity=lognormal(0.4), envelope=FADING),
    "level of a filter": dfp.KanaiTajimi(
        omega=3.0, zeta=0.5, intensity=lognormal(0.1), envelope=FADING, envelope_first=True
    ),
    "filter": dfp.CloughPenzien(**SOIL, omega_f=lognormal(0.3), zeta_f=0.6, polynomial=[lognormal(1.0), 1.0]),
    "moving filter": dfp.KanaiTajimi(**SOIL, omega_end=lognormal(1.0), omega_end_time=lognormal(6.0), envelope=RISING),
    "bent filter": dfp.KanaiTajimi(**SOIL, polynomial=[0.0, 1.0, between(-0.1, 0.3)]),
    "level of waves": dfp.Jonswap(
        significant_height=lognormal(3.0), peak_period=6.0, polynomial=[1.0, 1.0, lognormal(0.1)]
    ),
    "wind": dfp.Davenport(mean_speed=lognormal(20.0), std=lognormal(1.0), length_scale=100.0),
    "windowed band": dfp.BandLimited(band=[0.2, between(2, 3)], intensity=1.0, envelope=RISING, envelope_first=True),
}


def with_load(excitation, **changes):
    return oscillator(**changes).model_copy(update={"excitation": excitation})


@pytest.mark.parametrize("start", ["rest", "stationary"])
@pytest.mark.parametrize("name", LOADS)
def test_a_path_is_that_of_the_fixed_load_which_it_drew(name, start):
    failure = {"response": "velocity" if LOADS[name].is_white else "displacement"}
    simulator = system(with_load(LOADS[name], start=start, dt=None, failure=failure))
    numbers = simulator.numbers("test", np.arange(3))
    histories, peaks = (
        simulator.histories(simulator.given(numbers)),
        simulator.run(simulator.given(numbers), np.ones(1)).peak,
    )
    for path in range(3):
        drawn = LOADS[name].drawn(numbers[simulator.load_draws, path])
        fixed = System(simulator.setup.model_copy(update={"excitation": drawn}))
        if fixed.setup.stepping.roughness:
            fixed.setup = fixed.setup.stepped(roughness=tuple(fixed.spectrum.roughness))
        noise = numbers[simulator.load_draws.stop :, [path]]
        if name == "wind":  # only the harmonics that a fixed load has are given numbers
            noise = noise.reshape(2, -1)[:, fixed.load.source.sums[0].harmonics].reshape(-1, 1)
        expected = fixed.histories(fixed.given(noise))[..., 0]
        assert np.abs(histories[..., path] - expected).max() < 2e-3 * np.abs(expected).max()
        assert peaks[path] == pytest.approx(fixed.run(fixed.given(noise), np.ones(1)).peak[0], rel=1e-3)


def test_several_loads_share_their_path_s_draws():
    excitation = dfp.KanaiTajimi(**SOIL, omega_end=lognormal(1.0), omega_end_time=4.0, correlation=[[1, 0.5], [0.5, 1]])
    load = Load(excitation, 0.05, 100, 0.0)
    numbers = normals(0, "test", np.arange(32), load.initial_count + load.innovation_count)
    histories = load.history(numbers[: load.initial_count], GivenNoise(numbers, load.initial_count, np.float64))
    fixed = Load(excitation.drawn(numbers[:4, 5]), 0.05, 100, 0.0)
    expected = fixed.history(numbers[4 : load.initial_count], GivenNoise(numbers, load.initial_count, np.float64))
    np.testing.assert_allclose(histories[..., 5], expected[..., 5], atol=1e-6)


def test_the_step_suits_extreme_draws():
    fixed = dfp.KanaiTajimi(omega=30.0, zeta=0.3, intensity=1.0)
    stiff = {"dt": None, "structure": {"omega": 300.0}}
    steps = [
        system(with_load(load, **stiff)).step
        for load in (fixed, fixed.model_copy(update={"omega": lognormal(30.0, 0.4)}))
    ]
    assert steps[1] < 0.8 * steps[0]


def test_an_envelope_before_the_filter_shapes_its_noise():
    envelope = dfp.GammaEnvelope(power=2, decay=2.0)
    excitation = dfp.KanaiTajimi(omega=3.0, zeta=0.1, intensity=1.0, envelope=envelope, envelope_first=True)
    simulator = system(with_load(excitation))
    time = np.arange(0, 10.001, 0.005)
    _, impulse = signal.impulse(([0.6, 9.0], np.polymul([1, 0.6, 9.0], [1, 0.2, 1.0])), T=time)
    exact = np.sqrt(0.005 * np.convolve(impulse**2, envelope.at(time) ** 2)[: len(time) : 10])
    response = GaussianResponse(simulator)
    np.testing.assert_allclose(response.deviation()[:, 0], exact, atol=0.004 * exact.max())
    assert np.linalg.norm(response.gradient(np.array([100]), np.array([0]))) == pytest.approx(exact[100], rel=0.004)


def test_a_constant_envelope_before_a_spectrum_changes_nothing():
    band = {"band": [0.5, 1.5], "intensity": 1.0, "envelope": dfp.GammaEnvelope(scale=2.0, power=0, decay=0)}
    first, after = (
        GaussianResponse(system(with_load(dfp.BandLimited(**band, envelope_first=first)))) for first in (True, False)
    )
    np.testing.assert_allclose(first.deviation(), after.deviation(), rtol=0.005, atol=1e-9)


@expects("Do not trust")
@pytest.mark.slow
def test_a_random_level_acts_as_a_random_capacity():
    """A linear response is proportional to its load, so the two are one problem."""
    spread = np.sqrt(np.log(1.16))
    problem = oscillator(excitation={"intensity": lognormal(0.4, 0.4)}, failure={"thresholds": [2.5, 5.5]})
    capacity = dfp.Distribution.from_scipy(stats.lognorm(spread / 2, scale=np.exp(spread**2 / 4)))
    same = oscillator(failure={"thresholds": [2.5, 5.5], "capacity": capacity})
    common, rare = dfp.solve(same, "domain-decomposition", samples=2000).rows
    assert_agree(dfp.solve(problem, "monte-carlo", samples=20_000).rows[0], common)
    assert_agree(dfp.solve(problem, "subset", samples=30_000).rows[1], rare)
    fitted, beyond = dfp.solve(problem, "moment", samples=5000).rows
    assert_agree(fitted, common, tolerance=0.1)
    assert beyond.status == "unreliable"
    # One mean diffusion makes this a third too low.
    (evolved,) = dfp.solve(changed(problem, failure={"thresholds": [2.5]}), "ge-gdee", samples=5000).rows
    assert evolved.status == "unreliable"
    assert_agree(evolved, common, tolerance=0.4)


@pytest.mark.parametrize("method", ["steered-sampling", "path-integral", "poisson"])
def test_methods_for_a_fixed_load_refuse_by_name(method):
    with pytest.raises(dfp.NotApplicable, match=f"{method} needs .* excitation.intensity is a random variable"):
        dfp.solve(oscillator(excitation={"intensity": lognormal(0.4)}), method)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"excitation": {"intensity": {"law": "normal", "mean": 1, "cov": 0.5}}}, "negative values"),
        ({"excitation": {"polynomial": [0, between(-1, 1)]}}, "no random part"),
        ({"excitation": {"envelope_first": True}}, "needs an envelope"),
        ({"failure": {"profile": {"times": [0, 10], "values": [1, lognormal(1.0)]}}}, "must be a number"),
    ],
)
def test_bad_distributions_are_explained(changes, words):
    with pytest.raises(ValueError, match=words):
        changed(oscillator(), **changes)
