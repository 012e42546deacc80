"""Loads that are made at their own rate, by harmonics or by a filter, have the covariances of their spectra."""

import numpy as np
import pytest
from support import changed, example

import dfp
from dfp.dynamics.loads.band_limited import BandLimitedSource, synthesise
from dfp.dynamics.loads.fir import FirSource
from dfp.dynamics.system import System
from dfp.dynamics.timestep.fir_fit import fir_shape_for
from dfp.dynamics.timestep.selection import prepare_setup
from dfp.dynamics.timestep.verification import verify_steps
from dfp.kernels.loads.convolution import convolve

ROLL = example("wind-and-waves/parametric-roll", duration=200.0)
SEA = dfp.Jonswap(significant_height=4.0, peak_period=10.0)


def unit_loads(system):
    """As (step, input, normal). Their products add up to the exact covariances."""
    return system.load_history(system.given(np.eye(system.dimension)))


def hardening(excitation, duration=200.0):
    structure = dfp.Oscillator(omega=0.6, zeta=0.1, cubic=0.1)
    return dfp.Problem(duration=duration, structure=structure, excitation=excitation, failure={"thresholds": [3.0]})


@pytest.mark.parametrize(("by_filter", "tolerance"), [(False, 1e-3), (True, 1e-2)])
def test_the_processes_of_one_sea_have_their_cross_covariances(by_filter, tolerance):
    setup = prepare_setup(ROLL)
    system = System(setup.stepped(causal=fir_shape_for(setup)) if by_filter else setup)
    assert isinstance(system.load.source, FirSource if by_filter else BandLimitedSource)
    loads = unit_loads(system)
    omega = np.linspace(1e-3, 1.5, 20_000)
    # The processes that the structure sees are taken half a step later than the load.
    seen = [process.transfer(omega) * np.exp(0.5j * omega * system.step) for process in setup.excitation.seen]
    gains = np.array([np.ones_like(omega), *seen])

    def covariances(lag):
        spectra = gains[:, None] * gains.conj() * np.exp(1j * omega * lag * system.step) * setup.excitation.psd(omega)
        return 2 * np.trapezoid(spectra.real, omega)

    deviations = np.sqrt(covariances(0).diagonal())
    for first, lag in [(0, 0), (5, 17), (1000, 0), (1003, 150), (len(loads) - 61, 60)]:
        errors = loads[first + lag] @ loads[first].T - covariances(lag)
        assert np.abs(errors / np.outer(deviations, deviations)).max() < tolerance


def test_a_sea_without_a_cutoff_takes_few_normals_and_keeps_the_variance_of_the_response():
    setup = prepare_setup(hardening(SEA))
    system = System(setup)
    assert system.dimension < system.steps / 3
    time = np.arange(system.steps)[::-1] * system.step
    omega = np.linspace(1e-3, 30, 100_000)
    for natural in (0.6, 0.85):
        ringing = natural * np.sqrt(1 - 0.1**2)
        impulse = system.step * np.exp(-0.1 * natural * time) * np.sin(ringing * time) / ringing
        response = impulse @ unit_loads(System(setup))[:, 0]
        gains = np.abs(natural**2 - omega**2 + 0.2j * natural * omega) ** -2.0
        assert response @ response == pytest.approx(2 * np.trapezoid(SEA.psd(omega) * gains, omega), rel=2e-3)


def test_correlated_loads_keep_their_correlation():
    spring = {"kind": "bilinear", "between": [0, 1], "stiffness": 0.1, "yield_force": 0.1, "alpha": 0.1}
    structure = dfp.Matrices(
        mass=[1.0, 1.0],
        stiffness=[[0.8, -0.3], [-0.3, 0.5]],
        damping={"ratio": 0.1},
        forces=[[1.0, 0.0], [0.0, 1.0]],
        elements=[spring],
    )
    sea = SEA.model_copy(update={"correlation": ((1.0, 0.6), (0.6, 1.0)), "cutoff": 1.5})
    failure = dfp.Failure(at=1, thresholds=[3.0])
    system = System(prepare_setup(dfp.Problem(duration=60.0, structure=structure, excitation=sea, failure=failure)))
    assert isinstance(system.load.source, BandLimitedSource)
    loads = unit_loads(system)[100]
    variance = sea.band_variances(np.array([0.0, 1.5]))[0]
    assert loads @ loads.T == pytest.approx(variance * np.array(sea.correlation), rel=1e-3)


@pytest.mark.parametrize("problem", [ROLL, hardening(SEA)])
def test_a_filter_follows_its_noise_within_a_few_waves_and_says_how_soon(problem):
    setup = prepare_setup(problem)
    system = System(setup.stepped(causal=fir_shape_for(setup)))
    source = system.load.source
    energy = np.cumsum(unit_loads(system)[..., system.initial_count] ** 2, axis=0)
    half_way = np.argmax(energy >= energy[-1] / 2, axis=0).max()
    half_wave = problem.excitation.peak_period / 2 / source.shape.interval  # the energy comes in a lump with each
    assert abs(system.load.innovations_for(0, half_way) - source.delay) < half_wave
    assert half_way * system.step < 5 * problem.excitation.peak_period


@pytest.mark.slow
def test_single_precision_keeps_the_peaks_of_a_linear_structure_under_a_square():
    sea = SEA.model_copy(update={"polynomial": (0.0, 0.0, 0.0036), "cutoff": 1.5})
    setup = prepare_setup(changed(hardening(sea, 2000.0), structure=dfp.Oscillator(omega=0.06, zeta=0.1)))
    single, double = System(setup), System(setup.stepped(double=True))
    assert (single.dtype, double.dtype) == (np.float32, np.float64)
    peaks = [system.run(system.seeded("test", np.arange(64)), np.ones(1)).peak for system in (single, double)]
    assert peaks[0] == pytest.approx(peaks[1], rel=5e-5)


@pytest.mark.parametrize("size", [4, 8, 16, 32, 512, 1024])
def test_the_transform_is_numpys(size):
    parts = np.random.default_rng(size).standard_normal((size // 2, 2, 32))
    values = synthesise(parts.reshape(-1, 32), np.ones((size // 2, 1)), np.zeros((1, 32)), size, size)
    amplitudes = parts[:, 0] + 1j * parts[:, 1]
    assert values[:, 0] == pytest.approx(2 * np.fft.ifft(amplitudes, size, axis=0, norm="forward").real)


@pytest.mark.parametrize(("sources", "times"), [(1, 1), (1, 6), (3, 7)])
def test_the_filter_is_a_moving_sum(sources, times):
    rng = np.random.default_rng(0)
    taps, signal = rng.standard_normal((2, 5, sources)), rng.standard_normal((times + 4, sources, 32))
    values = np.empty((times * 2, 32))
    convolve(taps.ravel(), 2, sources, signal.reshape(-1, 32), values)
    sums = [np.einsum("rls,lsp->rp", taps, signal[time : time + 5]) for time in range(times)]
    assert values == pytest.approx(np.concatenate(sums))


@pytest.mark.slow
@pytest.mark.parametrize(("threshold", "is_lengthened"), [(0.1, True), (0.003, False)])
def test_a_slow_roll_takes_longer_steps_unless_the_waves_alone_reach_the_threshold(threshold, is_lengthened):
    failure = {"thresholds": [threshold], "probabilities": []}
    roll = example("wind-and-waves/parametric-roll", excitation={"significant_height": 3.2}, failure=failure)
    setup = prepare_setup(roll)
    assert (verify_steps(setup).step > 2 * setup.step) == is_lengthened
