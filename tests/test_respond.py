"""One history under a record or a sampled load, against scipy's integrators and the ensemble itself."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, signal, sparse
from support import changed, cli, example, oscillator, system

import dfp
from dfp.dynamics.ensemble import STREAM
from dfp.dynamics.inspection.given_loads import responses_to
from dfp.dynamics.limit_states.limit_states import limit_state_readout
from dfp.model.problem import describe
from dfp.response import yielding_history

DT = 0.02
TIME = np.arange(200) * DT
MASS, STIFFNESS = np.array([2.0, 1.0]), np.array([[900.0, -300.0], [-300.0, 300.0]])
DAMPING = np.array([[5.0, -1.0], [-1.0, 1.0]])


def record(name="record.txt", seed=0, dt=DT, count=200):
    """Rough, so that how its values are joined matters, and not zero at the start. In m/s²."""
    values = 4 * np.random.default_rng(seed).standard_normal(count) * np.exp(-TIME[:count] / 2)
    np.savetxt(name, np.column_stack([np.arange(count) * dt, values]), header="time, acceleration in m/s2")
    return values


def peaks(response):
    return {(peak.place, peak.quantity): peak.peak for peak in response.peaks}


def shaken(structure, **changes):
    return changed(oscillator(length_unit="m", failure={"at": 1}), structure=structure, **changes)


def assert_close(actual, expected, share):
    assert np.abs(np.asarray(actual) - expected).max() < share * np.abs(expected).max()


def test_two_records_on_matrices_match_lsim():
    influence = [[1.0, 1.0], [0.0, 1.0]]
    structure = dfp.Matrices(mass=MASS, stiffness=STIFFNESS, damping=DAMPING, influence=influence)
    problem = shaken(structure, length_unit="cm", excitation={"correlation": np.eye(2)})
    ground = np.zeros((250, 2))
    ground[:200, 0], ground[:150, 1] = record("x.txt"), record("y.txt", 1, count=150)
    response = dfp.respond(problem, ["x.txt", "y.txt"], scale=-2.0, free=1.0)
    rates = -np.hstack([STIFFNESS, DAMPING]) / MASS[:, None]
    a, b = np.vstack([np.eye(2, 4, 2), rates]), np.vstack([np.zeros((2, 2)), -np.transpose(influence)])
    time = np.arange(249 * 40 + 1) * DT / 40
    fine = np.column_stack([np.interp(time, np.arange(250) * DT, -200 * component) for component in ground.T])
    exact = signal.lsim((a, b, np.vstack([np.eye(2, 4), rates]), np.zeros((4, 2))), fine, time)[1]
    keys = [(f"dof {dof}", quantity) for quantity in ("displacement", "acceleration") for dof in (1, 2)]
    for key, values in zip(keys, exact.T, strict=True):
        assert_close(response.dataset[" ".join(key)], values[::10], 1e-9)
        assert peaks(response)[key] == pytest.approx(np.abs(values).max(), rel=1e-3)


def duffing(x, v, z, p, a, dz):
    a[0] = -0.8 * v[0] - 64 * (x[0] + 400 * x[0] ** 3)


def duffing_solver(load, dt):
    x, v, out = 0.0, 0.0, [0.0]
    for ground in load.tolist():
        x += v * dt / 2
        v += dt * (-ground - 0.8 * v - 64 * (x + 400 * x**3)) / (1 + 0.4 * dt)
        x += v * dt / 2
        out.append(x)
    return np.array(out)


def solved(rates, size, ground):
    """The states (state, time) at the record's times, and a tenth of its step apart."""
    time, state, pieces = np.arange(11) * DT / 10, np.zeros(size), []
    for start, end in itertools.pairwise(ground):
        line = (start, (end - start) / DT)
        piece = integrate.solve_ivp(rates, (0, time[-1]), state, t_eval=time, args=line, rtol=1e-7, atol=1e-10).y
        state, pieces = piece[:, -1], [*pieces, piece[:, :-1]]
    return np.column_stack([*pieces, state])


@pytest.mark.parametrize(
    ("structure", "name"),
    [
        (lambda: dfp.Oscillator(omega=8.0, zeta=0.05, cubic=400.0), "dof 1 displacement"),
        (lambda: dfp.Equations(function=duffing), "dof 1 displacement"),
        (lambda: dfp.External(function=duffing_solver), "output 1 value"),
    ],
    ids=["oscillator", "python", "external"],
)
@pytest.mark.slow
def test_every_kind_moves_relative_to_the_ground_as_solve_ivp_does(structure, name):
    def rates(t, s, start, slope):
        return s[1], -0.8 * s[1] - 64 * (s[0] + 400 * s[0] ** 3) - start - slope * t

    exact = solved(rates, 2, record())[0]
    response = dfp.respond(shaken(structure()), "record.txt")
    assert_close(response.dataset[name][::4], exact[::10], 0.004)
    assert response.peaks[0].peak == pytest.approx(np.abs(exact).max(), rel=1e-3)
    assert "halving" in response.notes[-1]


def test_a_batch_of_loads_gives_each_path_its_own_load_and_parameters():
    frequency = dfp.Distribution(law="lognormal", mean=8.0, cov=0.2)
    problem, draws = oscillator(structure={"omega": frequency}), np.linspace(-2, 2, 40)[None]
    loads = np.random.default_rng(0).standard_normal((200, 1, 40))
    actual = np.concatenate(list(responses_to(problem, limit_state_readout(problem), loads, DT, 2, draws)))[::2, 0]
    for path in (0, 39):
        omega = float(frequency.from_normal(draws[0, path]))
        assert_close(
            actual[:, path], signal.lsim(([1.0], [1.0, 0.2 * omega, omega**2]), loads[:, 0, path], TIME)[1], 1e-9
        )


def limited(**limit):
    return shaken(yielding_frame(), failure=dfp.Failure(limits=[limit]), duration=4.0)


CAPACITY = {"law": "weibull", "mean": 1.0, "cov": 0.2}
SAMPLED = {
    "uncertain frame": lambda: example("models/uncertain", duration=4.0),
    "residual": lambda: limited(response="residual-drift", at=1, limit=0.001, window=1.0),
    "park-ang": lambda: limited(response="park-ang", at=1, ultimate=0.05, beta=0.1, limit=1.0, capacity=CAPACITY),
    "stationary start": lambda: oscillator(start="stationary"),
    "wind": lambda: example("loads/wind", duration=60.0, dt=0.05),
    "filtered force": lambda: oscillator(
        start="stationary", excitation=dfp.KanaiTajimi(omega=3.0, zeta=0.5, intensity=0.4, acts_as="force")
    ),
    "white force": lambda: oscillator(excitation={"acts_as": "force"}),
}


@pytest.mark.filterwarnings("ignore::dfp.errors.DfpWarning")
@pytest.mark.parametrize("name", SAMPLED)
@pytest.mark.slow
def test_a_sampled_path_is_that_of_monte_carlo(name):
    problem = SAMPLED[name]()
    plain, lowest = system(changed(problem, seed=7)), problem.failure.thresholds[0]
    expected = plain.run(plain.seeded(STREAM, np.arange(80)), np.array([lowest])).peak[70] / lowest
    response = dfp.respond(problem, path=70, seed=7)
    assert max(peak.peak for peak in response.peaks if peak.group == "limit") == pytest.approx(expected, rel=1e-4)
    assert ("drawn for this path" in " ".join(response.notes)) == (name in ("uncertain frame", "park-ang"))


def test_the_sampled_load_is_the_exported_one():
    problem = oscillator(substeps=1)
    load = dfp.respond(problem, path=2).dataset["load"][:-1]
    np.testing.assert_allclose(load, dfp.sample_loads(problem, 3)[2], atol=1e-9)


def test_an_escape_ends_the_history_with_a_warning():
    record()
    with pytest.warns(dfp.DfpWarning, match="grows without bound"):
        response = dfp.respond(shaken(dfp.Oscillator(omega=8.0, zeta=0.05, cubic=-4000.0)), "record.txt")
    assert response.dataset.time[-1] < TIME[-1]
    assert json.loads(response.to_json())["warnings"]


@pytest.mark.slow
def test_the_command_prints_and_saves(case):
    ground = record()
    arguments = ("respond", case, "--record", "record.txt", "--length-unit", "mm")
    printed = json.loads(cli(*arguments, "--json", "--csv", "out.csv").stdout)
    table = np.genfromtxt("out.csv", delimiter=",", names=True)
    np.testing.assert_allclose(table["load"][::4], 1000 * ground, rtol=1e-8)
    assert printed["peaks"][0]["peak"] == pytest.approx(np.abs(table["dof_1_displacement"]).max(), rel=0.02)
    assert Path("small-response.png").read_bytes().startswith(b"\x89PNG")
    assert f"{printed['peaks'][0]['peak']:.4g}" in cli(*arguments, "--no-plot").stdout
    assert "out.csv exists" in cli(*arguments, "--csv", "out.csv").stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--record record.txt", "length_unit: missing"),
        ("--record record.txt --length-unit yd", "length_unit: must be one of"),
        ("--record record.txt --length-unit m --units m/s", "--units: must be a unit of acceleration"),
        ("--record record.txt --length-unit m --dt 0", "--dt: must be a positive number"),
        ("--column 2", "column: applies to a record"),
        ("--record record.txt --record record.txt", "takes 1 load(s)"),
        ("--record record.txt --length-unit m --scale nan", "scale: must be a finite"),
        ("--record record.txt --length-unit m --free -1", "free: must be from 0"),
        ("--record record.txt --seed 0", "seed: picks a sampled load"),
        ("--scale 2", "scale: applies to a record"),
        ("--path -1", "path: must be a whole number"),
        ("--case other", "no such load case"),
    ],
)
def test_bad_arguments_are_named(case, arguments, words):
    record()
    outcome = cli("respond", case, *arguments.split())
    assert (outcome.exit_code, words in outcome.stderr, "small.toml" in outcome.stderr) == (2, True, True)


def test_a_record_is_no_force_and_a_case_has_one_unit():
    record()
    with pytest.raises(dfp.InputError, match="acts_as: this case's load is a force"):
        dfp.respond(oscillator(excitation={"acts_as": "force"}), "record.txt", length_unit="m")
    with pytest.raises(dfp.InputError, match="the case is in m, not ft"):
        dfp.respond(oscillator(length_unit="m"), "record.txt", length_unit="ft")


def yielding_frame(**changes):
    hysteresis = {"alpha": 0.1, "beta": 100.0, "gamma": 100.0}
    data = {"mass": 2.0, "stiffness": [400.0], "height": 3.0, "damping": {"dashpots": 1.0}, "hysteresis": hysteresis}
    return dfp.ShearFrame(**data | changes)


@pytest.mark.slow
def test_a_yielding_storey_and_a_damper_match_solve_ivp():
    def rates(t, s, start, slope):
        x, v, z, _ = s
        damper = 3 * np.sign(v) * abs(v) ** 0.6
        return (
            v,
            -(40 * x + 360 * z + v + damper) / 2 - start - slope * t,
            v - 100 * (abs(v) * z + v * abs(z)),
            damper * v,
        )

    x, v, z, absorbed = solved(rates, 4, record())
    damper = {"kind": "viscous", "name": "brace", "between": [0, 1], "coefficient": 3.0, "exponent": 0.6}
    response = dfp.respond(shaken(yielding_frame(elements=[damper])), "record.txt")
    exact = {
        ("floor 1", "drift ratio"): x / 3,
        ("storey 1", "force"): 40 * x + 360 * z,
        ("storey 1", "ductility"): x / 0.005,
        ("brace", "force"): 3 * np.abs(v) ** 0.6,
        ("brace", "energy"): absorbed,
    }
    for key, values in exact.items():
        assert peaks(response)[key] == pytest.approx(np.abs(values).max(), rel=0.004), key
    assert peaks(response)["storey 1", "ductility"] > 2
    assert [axes.get_ylabel() for axes in response.plot().axes].count("force") == 2


def test_dashpots_of_a_linear_frame_take_up_all_the_ground_s_work():
    record()
    dashpot, braced = ({"kind": "viscous", "between": [0, 1], "coefficient": c} for c in (3.0, 8.0))
    frame = yielding_frame(hysteresis=None, damping={}, elements=[dashpot, braced | {"stiffness": 200.0}])
    data = dfp.respond(shaken(frame), "record.txt", free=5.0).dataset
    work = -2.0 * np.trapezoid(data["load"], data["floor 1 displacement"])
    assert frame.is_linear
    assert float(data["element 1 energy"][-1] + data["element 2 energy"][-1]) == pytest.approx(work, rel=0.01)


def test_collapse_ends_the_history_where_the_storey_has_no_strength_left():
    record()
    hysteresis = {"kind": "bilinear", "yield_force": 0.5, "alpha": 0.0}
    frame = yielding_frame(hysteresis=hysteresis, gravity=9.81, height=0.5)
    response = dfp.respond(shaken(frame), "record.txt", scale=3.0)
    assert peaks(response)["floor 1", "drift"] == pytest.approx(0.5 / (2 * 9.81 / 0.5), rel=0.02)
    assert response.collapse_time == response.dataset.time[-1] < TIME[-1]
    assert "Collapse at t" in repr(response)
    assert "No collapse" in repr(dfp.respond(shaken(frame), "record.txt", scale=0.01))
    with pytest.warns(dfp.DfpWarning, match="Is the case in ft"):
        dfp.respond(shaken(frame, length_unit="ft"), "record.txt")


def test_a_large_model_shows_only_its_limits_and_elements():
    """A fine chain is a shear beam, whose first mode has a frequency of π/2 times the wave's speed."""
    record()
    size, speed = 2500, 8.0
    diagonals = [[-1.0] * (size - 1), [2.0] * (size - 1) + [1.0], [-1.0] * (size - 1)]
    stiffness = (size * speed) ** 2 * sparse.diags_array(diagonals, offsets=[-1, 0, 1])
    structure = dfp.Matrices(mass=np.ones(size), stiffness=stiffness, damping={"ratio": 0.05}, modes=12)
    response = dfp.respond(shaken(structure, failure={"at": size, "thresholds": [1.0]}), "record.txt")
    time, top = np.arange(199 * 4 + 1) * DT / 4, 0.0
    for odd in range(1, 24, 2):
        omega, share = odd * np.pi / 2 * speed, 4 / (odd * np.pi) * (-1) ** (odd // 2)
        top += signal.lsim(([share], [1, 0.1 * omega, omega**2]), np.interp(time, TIME, record()), time)[1]
    assert [peak.peak for peak in response.peaks] == [pytest.approx(np.abs(top).max(), rel=0.005)]
    assert len(response.plot().axes) == 2


def test_a_result_plots_the_loop_of_a_yielding_element_but_runs_no_stored_code():
    element = {
        "kind": "bilinear",
        "name": "fuse",
        "between": [0, 1],
        "stiffness": 200.0,
        "yield_force": 0.3,
        "alpha": 0,
    }
    problem = shaken(yielding_frame(hysteresis=None, elements=[element]), duration=2.0, dt=None)
    axes = (
        dfp.solve(changed(problem, failure={"thresholds": 0.01}), "monte-carlo", samples=64).plot("hysteresis").axes[0]
    )
    assert "fuse" in axes.get_xlabel()
    assert np.abs(axes.lines[0].get_ydata()).max() == pytest.approx(0.3, rel=1e-4)
    described = describe(problem)
    assert yielding_history(described) is not None
    code = {"source": "raise SystemExit('the store ran code')", "name": "spring"}
    described["structure"]["elements"].append({"kind": "python", "between": [0, 1], "function": code})
    assert yielding_history(described) is None
