import numpy as np
import pytest
from scipy import stats
from support import assert_agree, example, expects, oscillator, prepare_setup, reference

import dfp
from dfp.kernels.methods.lattice import kick
from dfp.methods.approximate.lattice import solve_forward
from dfp.methods.approximate.path_integral import OscillatorDiffusion, solve_threshold


@pytest.mark.parametrize("name", ["linear-oscillator", "duffing-weak", "duffing-strong", "duffing-rare", "pulse-noise"])
def test_reference_answers_with_the_mass_conserved(name):
    result = dfp.solve(example(name), "path-integral")
    for row, truth in zip(result.rows, reference(name), strict=True):
        assert (row.std_error, row.status) == (None, "ok")
        assert row.probability == pytest.approx(truth.probability, rel=0.1)
    assert np.abs(result.details().mass_error).max() < 1e-12


@pytest.mark.slow
def test_it_converges_at_second_order():
    problem = prepare_setup(example("duffing-rare", dt=0.005))
    logs = [np.log(solve_threshold(problem, 3.0, resolution)["failed"][-1]) for resolution in (0.6, 1.2, 2.4)]
    assert 1.7 < np.log2((logs[1] - logs[0]) / (logs[2] - logs[1])) < 2.4


@pytest.mark.parametrize("variance", [0.0, 0.1, 0.8, 5.0])
def test_a_kick_has_the_right_moments_however_narrow(variance):
    mass, out, shift = np.zeros((41, 32)), np.empty((41, 32)), np.tile(np.linspace(-1.3, 1.3, 32), (41, 1))
    mass[20] = 1.0
    kick(mass, shift, np.ones_like(mass), 1.0, variance, 0.0, 0.0, out)
    distance = np.arange(41)[:, None] - 20 - shift
    for power, wanted in enumerate([1, 0, variance, 0, 3 * variance**2]):
        np.testing.assert_allclose(
            np.sum(out * distance**power, axis=0), wanted, rtol=1e-3, atol=3e-3 * power**2 + 1e-12
        )


def test_the_density_of_a_linear_oscillator_settles_to_its_gaussian():
    density = dfp.solve(oscillator(duration=60.0), "path-integral").details().density[-1]
    inner = density.sel(response=slice(-4, 4))
    np.testing.assert_allclose(inner, stats.norm.pdf(inner.response), rtol=0.05)


VARIATIONS = {
    "one side": {"failure": {"side": "lower"}},
    "uneven barriers": {"failure": {"lower_ratio": 0.7}},
    "moving barrier": {"failure": {"profile": dfp.TableEnvelope(times=[0, 10], values=[1.4, 0.8])}},
    "stationary": {"start": "stationary"},
    "steady force": {"excitation": {"polynomial": [0.5, 0.8]}, "failure": {"side": "upper"}},
    "damper": {"structure": {"damper": dfp.Damper(coefficient=0.2, exponent=0.6)}},
    "softening": {"structure": {"cubic": -0.1}},
    "heavy damping": {"structure": {"zeta": 0.8}, "failure": {"thresholds": [0.8]}},
    "no damping": {"structure": {"zeta": 0.0}, "failure": {"thresholds": [4.0]}},
    "close barrier": {"failure": {"thresholds": [0.1]}, "duration": 0.6, "dt": 0.005},
}


@pytest.mark.parametrize("name", VARIATIONS)
def test_it_agrees_with_sampling_beyond_the_reference_cases(name):
    solved, counted = dfp.solve(oscillator(**VARIATIONS[name]), ["path-integral", "monte-carlo"], samples=200_000).rows
    assert_agree(solved, counted, 0.02)


@expects("below what the grid")
def test_what_it_cannot_do():
    with pytest.raises(dfp.NotApplicable, match=r"oscillator.*use auto"):
        dfp.solve(example("frame-white-noise"), "path-integral")
    with pytest.raises(dfp.NotApplicable, match="grid cells"):
        dfp.solve(example("linear-oscillator"), dfp.PathIntegral(resolution=16))
    assert dfp.solve(oscillator(failure={"thresholds": [50.0]}), "path-integral").rows[0].status == "upper-bound"


def test_kicking_half_of_a_symmetric_lattice_changes_nothing():
    model = OscillatorDiffusion(prepare_setup(oscillator(structure={"cubic": 0.5})))
    lattice = model.lattice(2.0, 1.0)
    half = solve_forward(model, lattice, model.barriers(2.0, lattice), 0.0)
    model.is_symmetric = False
    whole = solve_forward(model, lattice, model.barriers(2.0, lattice), 0.0)
    assert half.failed[-1] == pytest.approx(whole.failed[-1], rel=1e-4)
    assert half.failed[-1] != whole.failed[-1]
