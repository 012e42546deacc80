"""An external solver's start-up, which `discard` drops, and advice that solvers and histories can follow."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import dfp
from dfp.dynamics.ensemble import STREAM
from dfp.dynamics.inspection.overview import sudden_mean_remarks
from dfp.dynamics.stand_in import stand_in_problem, stand_in_steps
from dfp.dynamics.system import System
from dfp.dynamics.timestep.selection import prepare_setup
from dfp.dynamics.traits import Traits

OMEGA, ZETA, DT = 2.0, 0.1, 0.1
NUMERATOR, DENOMINATOR, _ = signal.cont2discrete(([1.0], [1.0, 2 * ZETA * OMEGA, OMEGA**2]), DT)
DEVIATION = (1 / (4 * ZETA * OMEGA**3)) ** 0.5  # of the stationary response to a unit intensity
SOLVER = f"""\
import numpy as np
def solve(load, dt):
    pole = complex(-{ZETA * OMEGA}, {OMEGA * (1 - ZETA**2) ** 0.5})
    decay = np.exp(pole * dt)
    kernel = ((decay - 1) / pole * decay ** np.arange(len(load))).imag / pole.imag
    return np.append(0.0, np.convolve(load, kernel)[: len(load)])
"""
WHITE = 'kind = "white-noise"\nintensity = 1.0'
STAND_IN = f'stand_in = {{ kind = "oscillator", omega = {OMEGA}, zeta = {ZETA} }}'


def load(keys="discard = 20.0", top="", excitation=WHITE, threshold=1.0, duration=4.0):
    Path("solver.py").write_text(SOLVER)
    Path("case.toml").write_text(
        f'duration = {duration}\ndt = {DT}\n{top}\n[structure]\nkind = "external"\nfunction = "solver.py:solve"\n'
        f"{keys}\n[excitation]\n{excitation}\n[failure]\nthresholds = [{threshold}]\n"
    )
    return dfp.load("case.toml")


def histories(setup, paths):
    system = System(setup)
    return system.histories(system.seeded(STREAM, np.arange(paths)))[:, 0].T


def responses_to(loads):
    return signal.lfilter(NUMERATOR[0], DENOMINATOR, np.pad(loads, ((0, 0), (0, 1))))


def imported(problem, values, **keys):
    return dfp.Problem(**dict(problem) | {"structure": dfp.Histories(values=values, **keys)})


@pytest.mark.slow
@pytest.mark.parametrize(
    "excitation",
    [
        WHITE,
        WHITE + "\npolynomial = [3.0, 1.0]",
        WHITE + '\nenvelope = { kind = "gamma", power = 0.0, decay = 0.5 }',
        'kind = "jonswap"\nsignificant_height = 4.0\npeak_period = 8.0',
    ],
    ids=["white", "mean", "envelope", "harmonics"],
)
def test_the_solver_exported_loads_and_a_stand_in_drop_the_same_span(excitation):
    problem = load(f"discard = 19.95\n{STAND_IN}", excitation=excitation)
    loads = dfp.sample_loads(problem, 3)
    assert loads.sizes["time"] == 240 and loads.time[0] == 0 and loads.values[:, :200].std() > 0.3
    expected = responses_to(loads.values)[:, 200:]
    setup = prepare_setup(problem)
    np.testing.assert_allclose(histories(setup, 3), expected, atol=1e-9)
    stand_in = stand_in_problem(setup, {}, *stand_in_steps(setup, {}))
    np.testing.assert_allclose(histories(stand_in, 3), expected, atol=1e-3)
    brought_back = imported(problem, responses_to(loads.values), discard=19.95)
    np.testing.assert_array_equal(Traits(brought_back).recorded, expected)
    np.testing.assert_array_equal(dfp.sample_loads(brought_back, 3), loads)
    np.testing.assert_allclose(dfp.respond(problem, path=1).history.values[:, 0], expected[1], atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("top", ["", 'start = "stationary"\nsubsteps = 3'])
def test_the_response_is_stationary_from_the_start(top):
    paths = 400
    first = histories(prepare_setup(load(top=top)), paths)[:, 0]
    assert first.std() == pytest.approx(DEVIATION, rel=4 / (2 * paths) ** 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["monte-carlo", "subset", "multi-fidelity", "ge-gdee", "moment"])
@pytest.mark.filterwarnings("ignore::dfp.DfpWarning")
def test_each_method_gives_the_stationary_probability(method):
    problem = load(f"discard = 20.0\n{STAND_IN}", threshold=1.1)
    loads = np.random.default_rng(0).normal(size=(20_000, 240)) / DT**0.5
    expected = np.mean(np.abs(responses_to(loads)[:, 200:]).max(axis=1) >= 1.1)
    result = dfp.solve(problem, method, samples=600, workers=1).dataset
    probability, error = (result[name].values.ravel()[-1] for name in ("probability", "std_error"))
    model_error = 0.25 * expected * (method == "moment")
    assert probability == pytest.approx(expected, abs=4 * error + model_error)


@pytest.mark.slow
def test_a_run_that_fails_within_the_discarded_span_is_a_failure():
    load()
    Path("solver.py").write_text(SOLVER.replace("np.append(0.0,", "np.append(np.nan if load[0] > 0 else 0.0,"))
    problem = dfp.load("case.toml")
    assert np.isnan(histories(prepare_setup(problem), 8)[:, 0]).tolist() == [
        value > 0 for value in dfp.sample_loads(problem, 8).values[:, 0]
    ]


def test_a_solver_is_told_of_discard_and_not_of_a_start_that_it_refuses():
    with pytest.raises(dfp.InputError, match=r"structure\.discard"):
        prepare_setup(load("", 'start = "stationary"'))
    with_mean = WHITE + "\npolynomial = [3.0, 1.0]"
    at_rest, settled = (prepare_setup(load(keys, excitation=with_mean)) for keys in ("", "discard = 20.0"))
    assert "structure.discard" in sudden_mean_remarks(at_rest, Traits(at_rest))[0]
    assert not sudden_mean_remarks(settled, Traits(settled))


def test_an_earthquake_has_no_start_up():
    record = dfp.Record(acceleration=[0.0, 1.0, -1.0, 0.0], dt=DT, units="case")
    with pytest.raises(dfp.InputError, match=r"structure\.discard: an earthquake"):
        prepare_setup(dfp.Problem(**dict(load()) | {"excitation": dfp.Records(records=[record])}))


@pytest.mark.parametrize("method", ["auto", "monte-carlo"])
@pytest.mark.filterwarnings("ignore::dfp.DfpWarning")
def test_histories_are_not_sent_to_auto_or_after_more_samples(method):
    problem = imported(load(""), np.outer([0.1, 0.2, 3.0], np.linspace(0, 1, 41)))
    failure = dfp.Failure(thresholds=[1.0, 9.0], probabilities=[0.01])
    warnings = " ".join(dfp.solve(dfp.Problem(**dict(problem) | {"failure": failure}), method, workers=1).warnings)
    assert "Import more runs" in warnings
    assert "use auto" not in warnings and "method auto" not in warnings and "aise samples" not in warnings


def test_the_advised_substeps_carry_the_load():
    excitation = 'kind = "band-limited"\nintensity = 1.0\nband = [0.0, 60.0]'
    (caution,) = prepare_setup(load(excitation=excitation)).stepping.cautions
    factor = re.search(r"multiply substeps by (\d+)", caution.text)[1]
    assert not prepare_setup(load(top=f"substeps = {factor}", excitation=excitation)).stepping.cautions


def test_the_advised_duration_and_substeps_suit_a_record():
    record = dfp.Record(acceleration=np.sin(np.arange(550.0)), dt=0.01, units="case")
    keys = dict(load("")) | {"excitation": dfp.Records(records=[record])}
    with pytest.raises(ValueError, match="give at least 6,"):
        dfp.Problem(**keys)
    keys["duration"] = 6.0
    (caution,) = prepare_setup(dfp.Problem(**keys | {"substeps": 2})).stepping.cautions
    assert "leave substeps out" in caution.text
    assert not prepare_setup(dfp.Problem(**keys)).stepping.cautions
