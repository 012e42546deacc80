import os
import re
import subprocess
import sys

import numpy as np
import pytest
import slow_models
from support import changed, example, expects, oscillator, system

import dfp
from dfp.dynamics import white_noise_loop
from dfp.dynamics.discretisation import HELD
from dfp.dynamics.limit_states.monitor import SingleResponseMonitor
from dfp.dynamics.mechanics import mechanics_of
from dfp.dynamics.readout import Readout
from dfp.dynamics.system import System
from dfp.kernels.loads.harmonics import sum_harmonics
from dfp.kernels.simd.blocks import block, lane_count
from dfp.kernels.simd.elementary import fading
from dfp.kernels.simd.jit import kernel

MASS, STIFFNESS = np.array([3e5, 2.5e5, 2e5]), np.array([9e7, 8e7, 6e7])
LAWS = {
    "pinching": example("frame-white-noise").structure.hysteresis,
    "plain": dfp.BoucWen(alpha=0.1, beta=80, gamma=20),
    "smooth": dfp.BoucWen(
        alpha=0.1, beta=6e3, gamma=4e3, n=2, d_nu=300, d_eta=500, zeta_s=0.8, p=900, q=0.2, psi=0.004, lambda_=0.4
    ),
}


def respond(structure, load, step, substeps=1, order=0, dtype=None):
    readout = Readout(np.eye(structure.dofs), np.full(structure.dofs, order))
    mechanics = mechanics_of(oscillator(structure=structure, failure={"at": 1}))
    stepper = mechanics.stepper(step / substeps, readout, HELD, dtype is np.float64)
    coefficients, load = stepper.coefficients(np.empty(0)), np.tile(np.repeat(load, substeps)[:, None, None], 64)
    responses = stepper.advance(stepper.at_rest(coefficients, 64), coefficients, load, substeps)
    return np.pad(responses[..., 0], ((1, 0), (0, 0)))


def error(fast, slow):
    return np.linalg.norm(fast - slow) / np.linalg.norm(slow)


def frame(law):
    return dfp.ShearFrame(mass=MASS, stiffness=STIFFNESS, damping={"ratio": 0.05}, hysteresis=law)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 2e-9), (np.float32, 4e-6)])
def test_elementary_functions(dtype, tolerance):
    def apply(x, out):
        for start in range(0, x.shape[1], lane_count(x)):
            value, rows = block(x, start)[0], block(out, start)
            rows[0], rows[1], rows[2] = np.exp(value), np.log(abs(value)), np.tanh(value)
            rows[3], rows[4], rows[5], rows[6] = abs(value) ** 1.7, value**3, value**2.0, np.sign(value)
            rows[7] = fading(value)

    x = np.concatenate([np.linspace(-9, 9, 20), [1e-3, -0.09, 0.11, 20.0], np.linspace(-0.7, 0.7, 40)])
    x = x[None, : 256 // np.dtype(dtype).itemsize].astype(dtype)
    out = np.empty((8, x.size), dtype)
    kernel(apply, cache=False)(x, out)
    x = x[0].astype(float)
    wanted = [np.exp(x), np.log(abs(x)), np.tanh(x), abs(x) ** 1.7, x**3, x**2, np.sign(x)]
    np.testing.assert_allclose(out[:7], wanted, rtol=tolerance)
    np.testing.assert_allclose(out[7], 2**-x, rtol=1.1e-4 if dtype is np.float32 else tolerance)


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.slow
def test_the_frame_converges_at_second_order_to_the_plain_equations(name):
    load = 4 * np.random.default_rng(0).standard_normal(120)
    x, v, a = slow_models.frame(MASS, STIFFNESS, 0.05, LAWS[name], load, 0.02)
    errors = [error(respond(frame(LAWS[name]), load, 0.02, m, dtype=np.float64), x) for m in (2, 4, 8, 16)]
    assert np.polyfit(np.log([2, 4, 8, 16]), np.log(errors), 1)[0] < -1.8
    for order, slow in enumerate((x, v, a)):
        assert error(respond(frame(LAWS[name]), load, 0.02, 16, order), slow) < 2e-3


def test_the_oscillator_converges_at_fourth_order():
    load = 3 * np.random.default_rng(1).standard_normal(60)
    slow = slow_models.oscillator(1.0, 0.05, 0.5, 0, 1, load, 0.4)
    structure = dfp.Oscillator(omega=1, zeta=0.05, cubic=0.5)
    coarse, fine = (error(respond(structure, load, 0.4, m, dtype=np.float64)[:, 0], slow) for m in (2, 4))
    assert 3.6 < np.log2(coarse / fine) < 4.6
    assert fine < 1e-3


@pytest.mark.parametrize("exponent", [0.5, 2.0])
def test_the_power_law_damper(exponent):
    load = 3 * np.random.default_rng(2).standard_normal(100)
    structure = dfp.Oscillator(omega=2, zeta=0.01, cubic=0.1, damper={"coefficient": 0.3, "exponent": exponent})
    slow = slow_models.oscillator(2.0, 0.01, 0.1, 0.3, exponent, load, 0.1)
    assert error(respond(structure, load, 0.1, 8)[:, 0], slow) < 1e-3


@pytest.mark.parametrize("dashpots", [0.0, [2e6, 0.0, 0.0]])
def test_linear_transitions_are_exact_at_any_step(dashpots):
    load = np.random.default_rng(3).standard_normal(20)
    structure = dfp.ShearFrame(mass=MASS, stiffness=STIFFNESS, damping={"ratio": 0.05, "dashpots": dashpots})
    m, c, k, drift = slow_models.frame_matrices(MASS, STIFFNESS, 0.05)
    c = c + drift.T @ np.diag(np.broadcast_to(dashpots, 3)) @ drift

    def rates(_, state, ground):
        return np.concatenate([state[3:], -(c @ state[3:] + k @ state[:3]) / m.diagonal() - ground])

    slow = slow_models.integrate_held(rates, 6, load, 0.5)
    assert error(respond(structure, load, 0.5), slow[:, :3]) < 1e-6
    assert error(respond(structure, load, 0.5, order=1), slow[:, 3:]) < 1e-6


@pytest.mark.parametrize(("name", "gain"), [("frame-white-noise", 2.0), ("duffing-rare", 2.5)])
def test_single_precision_does_not_move_the_peaks(name, gain):
    """At 1e-12, P moves by about 100 times a bias in the peak, so 1e-5 is a tenth of a per cent."""
    setup = system(example(name, excitation={"polynomial": [0, gain]})).setup
    systems = [System(setup.stepped(double=double)) for double in (False, True)]
    single, double = (simulator.histories(simulator.seeded("test", np.arange(256))) for simulator in systems)
    assert single.dtype == np.float32
    change = np.abs(single).max(axis=0) / np.abs(double).max(axis=0) - 1
    assert abs(change.mean()) < 1e-5
    assert np.median(np.abs(change)) < 1e-5


def test_the_frame_compiles_to_vector_instructions():
    simulator = system(example("frame-white-noise"))
    simulator.histories(simulator.seeded("test", np.arange(1)))
    compiled = kernel(simulator.stepper.loop.py_func, cache=False)
    signature = next(item for item in simulator.stepper.loop.signatures if item[0].dtype.bitwidth == 32)
    compiled.compile(signature)
    assembly = compiled.inspect_asm(signature)
    packed = len(re.findall(r"\bv?(?:mul|add|fn?madd\d+)ps\b|\bf(?:mul|add|mla)(?:\.4s)?\s+v\d", assembly))
    scalar = len(re.findall(r"\bv?(?:mul|add|fn?madd\d+)ss\b|\bf(?:mul|add|madd)\s+s\d", assembly))
    assert packed > 20 * (scalar + 1)


def test_the_scan_matches_numpy():
    profile = dfp.TableEnvelope(times=[0, 10], values=[1.5, 0.7])
    simulator = system(oscillator(failure={"lower_ratio": 0.8, "profile": profile}))
    histories, levels = simulator.histories(simulator.seeded("test", np.arange(96))), np.array([0.5, 1.0, 2.0])
    histories[150:, :, 5] = np.nan
    capacity = np.linspace(0.8, 1.2, 96)
    demand = (
        np.maximum(histories, -histories / 0.8)[:, 0]
        / profile.at(simulator.setup.observation_times)[:, None]
        / capacity
    )
    failed = ~(demand < levels[:, None, None])
    monitor = SingleResponseMonitor(levels, 201, 96, np.float64, capacity, None)
    for observations in np.split(np.arange(201), [1, 77, 151]):
        monitor.scan(observations[0], histories[observations], simulator.demand_factors(observations))
    passages = monitor.passages(96)
    np.testing.assert_array_equal(passages.first, np.where(failed.any(axis=1), failed.argmax(axis=1), 201))
    np.testing.assert_allclose(passages.peak, np.nan_to_num(demand.max(axis=0), nan=np.inf))
    assert np.flatnonzero(passages.diverged).tolist() == [5]


@pytest.mark.parametrize(
    "changes", [{"duration": 5.05}, {"substeps": 3, "duration": 2.0}, {"dt": None, "duration": 3.0}]
)
def test_the_fused_loop_gives_what_the_separate_kernels_give(changes, monkeypatch):
    simulator, levels = system(example("duffing-strong", **changes)), np.array([0.4, 0.8])
    outcomes, calls = [], []
    monkeypatch.setattr(white_noise_loop, "run", lambda *given, run=white_noise_loop.run: calls.append(run(*given)))
    for fewest in (1, 10**9):
        monkeypatch.setattr(white_noise_loop, "_FEWEST_PATHS", fewest)
        sums = np.zeros((simulator.setup.stored_count, 1, 2))
        outcomes.append((*simulator.run(simulator.seeded("test", np.arange(300)), levels, sums)[:2], sums))
    assert len(calls) == 1
    assert 0 < np.mean(outcomes[0][0] <= simulator.observations) < 1
    for fused, separate in zip(*outcomes, strict=True):
        np.testing.assert_allclose(fused, separate, rtol=1e-6, atol=1e-6)


@expects("No path reached", "is coarse")
def test_a_coarse_dt_is_substepped_and_reported():
    problem = example("frame-white-noise", dt=0.2, duration=6.0)
    result = dfp.solve(problem, "monte-carlo", samples=2000)
    fine = dfp.solve(changed(problem, dt=0.01), "monte-carlo", samples=2000)
    deviations = [float(item.details().response_std[-1, 0]) for item in (result, fine)]
    assert deviations[0] == pytest.approx(deviations[1], rel=4 * np.sqrt(2 / 2000))
    assert any("substeps" in note for note in result.notes)
    assert any("peaks between grid times" in text for text in result.warnings)


@pytest.mark.parametrize("settings", [{"NUMBA_CPU_NAME": "generic"}, {"DFP_CACHE_DIR": f"{os.devnull}/cache"}])
@pytest.mark.slow
def test_other_processors_and_unwritable_caches_give_the_same_paths(settings, case):
    script = f"import dfp; print(dfp.solve(dfp.load({str(case)!r})).rows[0].probability)"
    printed = subprocess.check_output([sys.executable, "-c", script], env=os.environ | settings)
    assert float(printed) == pytest.approx(dfp.solve(dfp.load(case)).rows[0].probability, abs=1.5 / 2000)


@pytest.mark.parametrize(("size", "harmonics", "sources"), [(4, 2, 1), (64, 32, 2), (256, 37, 1)])
def test_the_sum_of_harmonics_matches_numpy(size, harmonics, sources):
    rng, half = np.random.default_rng(size), size // 2
    numbers, means = rng.standard_normal((harmonics, 2, sources, 64)), rng.standard_normal((2, 64))
    gains = rng.standard_normal((harmonics, 2, 2)) @ [1, 1j]
    order = np.array([int(f"{k:0{half.bit_length() - 1}b}"[::-1], 2) for k in range(half)])
    out = np.empty((size - 1, 2, 64))
    turns = np.exp(1j * np.pi * np.arange(half) / half)
    sum_harmonics(numbers.reshape(-1, 64), gains, means, turns, order, out.reshape(-1, 64))
    waves = np.exp(2j * np.pi * np.outer(np.arange(size - 1), np.arange(harmonics)) / size)
    wanted = means + 2 * np.tensordot(waves, gains[..., None] * (numbers[:, 0] + 1j * numbers[:, 1]), 1).real
    np.testing.assert_allclose(out, wanted, atol=1e-10)
