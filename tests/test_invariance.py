"""What must not change the answer: the units, a shift of mean and barrier, an idle mode, or how time is cut up."""

import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import changed, example, expects, histories, oscillator, prepare_setup, system

import dfp
from dfp.dynamics import system as system_module
from dfp.methods.counting import monte_carlo
from dfp.model.problem import describe
from dfp.model.spec import Spec

few = settings(max_examples=6)
powers_of_ten = st.integers(-3, 3).map(lambda power: 10.0**power)


def dampers(x, v, z, p, a, dz):
    a[0] = -p.spring * x[0] - p.damper * np.sign(v[0]) * abs(v[0]) ** 0.5


def in_units(kind, length=1.0, time=1.0, mass=1.0):
    """One problem, in which a metre is `length`, a second `time` and a kilogram `mass`."""
    sharpness = (0.6 * length) ** -20 / 2
    structures = {
        "duffing": dfp.Oscillator(omega=1 / time, zeta=0.1, cubic=0.2 / length**2),
        "bouc-wen": dfp.ShearFrame(
            storeys=2,
            mass=mass,
            stiffness=3 * mass / time**2,
            damping={"ratio": 0.05},
            hysteresis={"alpha": 0.1, "n": 20, "beta": sharpness, "gamma": sharpness, "d_nu": 0.1 / length**2},
        ),
        "python": dfp.Equations(
            function=dampers, parameters={"spring": time**-2, "damper": 0.2 * length**0.5 / time**1.5}
        ),
        "matrices": dfp.Matrices(
            mass=[mass, 0],
            stiffness=np.array([[1.5, -0.5], [-0.5, 0.5]]) * mass / time**2,
            damping=np.diag([0.04, 2.0]) * mass / time,
        ),
    }
    load = dfp.KanaiTajimi(omega=3 / time, zeta=0.6, intensity=0.3 * length**2 / time**3)
    failure = {"at": 1, "thresholds": [1.8 * length]}
    return dfp.Problem(duration=10 * time, structure=structures[kind], excitation=load, failure=failure)


@pytest.mark.parametrize("kind", ["duffing", "bouc-wen", "python", "matrices"])
@few
@given(powers_of_ten, st.sampled_from([1.0, 1000.0]), powers_of_ten)
def test_the_units_change_nothing(kind, length, time, mass):
    usual, other = (
        dfp.solve(in_units(kind, *units), "monte-carlo", samples=2000).rows[0] for units in ((), (length, time, mass))
    )
    # The paths are the same, so only those that graze the barrier may differ.
    assert (other.status, other.probability) == ("ok", pytest.approx(usual.probability, abs=2.5 / 2000))
    assert 0.05 < usual.probability < 0.9


LOADS = {
    "white": dfp.WhiteNoise(intensity=0.4),
    "filtered": dfp.KanaiTajimi(omega=3, zeta=0.6, intensity=0.3),
    "band": dfp.BandLimited(band=[0.3, 2.0], intensity=0.4),
}


@pytest.mark.parametrize("name", LOADS)
@few
@given(st.floats(-3, 1e4))
@pytest.mark.slow
def test_a_shift_of_the_mean_and_the_barrier_changes_nothing(name, shift):
    def probabilities(mean):
        load = LOADS[name].model_copy(update={"polynomial": (mean, 1.0)})
        failure = {"side": "upper", "thresholds": [mean + 6]}
        problem = oscillator(dt=None, start="stationary", excitation=load, failure=failure)
        return dfp.solve(problem, ["poisson", "importance-sampling"], samples=500).rows

    (crossing, sampled), (usual_crossing, usual) = probabilities(shift), probabilities(0.0)
    assert crossing.probability == pytest.approx(usual_crossing.probability, rel=1e-3)
    assert abs(sampled.probability - usual.probability) < 4 * math.hypot(sampled.std_error, usual.std_error)


@few
@given(st.floats(10, 3000))
@pytest.mark.slow
def test_a_shift_changes_nothing_in_a_nonlinear_structure_either(shift):
    def deviation_and_mean(mean):
        damper = {"damper": {"coefficient": 0.1, "exponent": 2}}
        keys = {"structure": damper, "excitation": {"polynomial": [mean, 1]}, "failure": {"thresholds": [mean + 2]}}
        paths = histories(oscillator(start="stationary", duration=2.0, **keys), 4000)[0].astype(float)
        return paths.std(), paths.mean() - mean

    assert deviation_and_mean(shift) == pytest.approx(deviation_and_mean(0.0), abs=4 * math.sqrt(2 / 4000))


@pytest.mark.parametrize("name", LOADS)
@few
@given(st.floats(10, 3000), st.sampled_from(["rest", "stationary"]), st.sampled_from(["displacement", "velocity"]))
@pytest.mark.slow
def test_a_stiff_mode_that_carries_no_load_changes_nothing(name, frequency, start, response):
    failure = {"weights": [1.0], "response": response, "thresholds": [5.5]}
    plain = dfp.Matrices(mass=[1], stiffness=[1], damping={"ratio": 0.1}, forces=[1])
    added = dfp.Matrices(
        mass=[1, 1], stiffness=np.diag([1, frequency**2]), damping={"ratios": [0.1, 0.002]}, forces=[1, 0]
    )
    problem = oscillator(dt=None, start=start, structure=plain, excitation=LOADS[name], failure=failure)
    stiffened = changed(problem, structure=added, failure={"weights": [1.0, 1.0]})
    usual, other = (dfp.solve(case, "domain-decomposition", samples=500).rows[0] for case in (problem, stiffened))
    assert abs(other.probability - usual.probability) < 4 * math.hypot(other.std_error, usual.std_error)
    assert prepare_setup(stiffened).step > 0.6 * prepare_setup(problem).step


@pytest.mark.parametrize("name", LOADS)
@pytest.mark.parametrize("rows", [7, 64])
def test_the_length_of_a_time_chunk_changes_nothing(name, rows, monkeypatch):
    load = LOADS[name].model_copy(update={"envelope": dfp.TableEnvelope(times=[0, 10], values=[0.5, 1.2])})
    failure = {"response": "velocity", "thresholds": [1.0, 2.0]}
    setup = system(
        oscillator(dt=None, start="stationary", structure={"cubic": 0.1}, excitation=load, failure=failure)
    ).setup
    whole = monte_carlo.shard(setup, 0, 100)
    monkeypatch.setattr(system_module, "_CHUNK_ROWS", rows)
    for key, value in monte_carlo.shard(setup, 0, 100).items():
        np.testing.assert_allclose(value, whole[key], rtol=1e-4, atol=1e-4)


@expects("count of failures disagrees")
@pytest.mark.parametrize("dt", [0.05, None])
@pytest.mark.slow
def test_storing_less_often_does_not_observe_less_often(dt):
    problem = oscillator(dt=dt, duration=10.35)
    methods = ["monte-carlo", "domain-decomposition", "subset", "steered-sampling", "ge-gdee", "moment", "vanmarcke"]
    every, sparse = (
        dfp.solve(changed(problem, store_every=interval), methods, samples=3000) for interval in (None, 1.0)
    )
    assert sparse.dataset.sizes["time"] == 12
    assert sparse.dataset.time[-1] == 10.35
    for one, other in zip(every.rows, sparse.rows, strict=True):
        allowed = 1e-9 if dt else 4 * math.hypot(one.std_error or 1e-3, other.std_error or 0)
        assert other.probability == pytest.approx(one.probability, abs=allowed)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_duration():
    def most_bytes(duration):
        load = {"envelope": dfp.TableEnvelope(times=[0, duration], values=[0.5, 1])}
        setup = system(
            example("frame-kanai-tajimi", duration=duration, store_every=duration / 100, excitation=load)
        ).setup
        monte_carlo.shard(setup.stepped(intervals=100, stride=1), 0, 1)  # compiles
        tracemalloc.start()
        monte_carlo.shard(setup, 0, 64)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert most_bytes(20_000.0) < 1.1 * most_bytes(2000.0) < 30e6


def test_a_kind_is_part_of_the_identity_inside_lists_too():
    class Spring(Spec):
        kind: str = "spring"

    class Dashpot(Spec):
        kind: str = "dashpot"

    class Parts(dfp.Oscillator):
        pieces: tuple[Spring | Dashpot, ...]

    class WithParts(dfp.Problem):
        structure: Parts

    described = [
        describe(WithParts(**dict(oscillator()) | {"structure": Parts(omega=1, zeta=0.1, pieces=[part])}))
        for part in (Spring(), Dashpot())
    ]
    assert [keys["structure"]["pieces"] for keys in described] == [[{"kind": "spring"}], [{"kind": "dashpot"}]]
