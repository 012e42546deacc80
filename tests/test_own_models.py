"""Structures that users supply: matrices, Python equations, external solvers and stored histories."""

import os
from pathlib import Path

import numpy as np
import pytest
import slow_models
import xarray
from plain_solver import outside_oscillator
from support import (
    EXAMPLES,
    assert_agree,
    changed,
    cli,
    cli_rows,
    example,
    expects,
    histories,
    needs,
    oscillator,
    respond,
    system,
)

import dfp

MASS, STIFFNESS = [3e5, 2.5e5, 2e5], [9e7, 8e7, 6e7]
M, C, K, _ = slow_models.frame_matrices(MASS, STIFFNESS, 0.05)
FRAME = dfp.Problem(
    duration=5.0,
    dt=0.005,
    structure=dfp.ShearFrame(mass=MASS, stiffness=STIFFNESS, damping={"ratio": 0.05}),
    excitation=dfp.WhiteNoise(intensity=0.05),
    failure=dfp.Failure(response="drift", at=2, thresholds=[0.02]),
)


def duffing(x, v, z, p, a, dz):
    a[0] = -p.c * v[0] - spring(x[-1], p.cubic)


def spring(x, cubic):
    return x + cubic * x**3


def python_duffing(function=duffing, **parameters):
    return dfp.Equations(
        function=function, loading=[1], symmetric=True, parameters={"c": 0.2, "cubic": 0.3} | parameters
    )


@pytest.mark.parametrize("damping", [C, {"ratio": 0.05, "modes": [1, 2]}])
@pytest.mark.parametrize("response", ["drift", "acceleration"])
def test_matrices_give_the_frames_paths(damping, response):
    frame = changed(FRAME, failure={"response": response})
    matrices = changed(frame, structure=dfp.Matrices(mass=M, stiffness=K, damping=damping))
    np.testing.assert_allclose(histories(matrices), histories(frame), atol=1e-9)


def test_a_massless_degree_of_freedom_is_condensed():
    springs = dfp.Matrices(mass=[0, 1], stiffness=[[4, -2], [-2, 2]], damping={"ratio": 0.1}, forces=[0, 1])
    both = histories(oscillator(structure=springs, failure={"at": "any"}))
    np.testing.assert_allclose(both[:, 1:], histories(oscillator()), atol=1e-10)
    np.testing.assert_allclose(both[:, 0], both[:, 1] / 2, atol=1e-10)


def test_hundreds_of_degrees_of_freedom_reduce_to_a_few_modes():
    m, _, k, _ = slow_models.frame_matrices(np.ones(300), np.full(300, 4e4), 0.0)
    problems = [
        oscillator(
            structure=dfp.Matrices(mass=m, stiffness=k, damping={"ratios": [0.02, 0.05]}, modes=modes),
            failure={"weights": np.eye(300)[-1] - np.eye(300)[100], "thresholds": [4.0]},
        )
        for modes in (12, None)
    ]
    assert_agree(*(dfp.solve(problem, "domain-decomposition", samples=1000).rows[0] for problem in problems))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stiffness": [[2, -1], [0, 1]]}, "not symmetric: row"),
        ({"stiffness": [[1, -1], [-1, 1]]}, "unsupported or unstable"),
        ({"mass": [1, -1]}, "negative"),
        ({"mass": [1, 1, 1]}, "square matrix of 2×2"),
        ({"mass": [0, 1], "forces": [1, 0]}, "without mass"),
        ({"damping": [[-1, 0], [0, 0]]}, "feeds energy in"),
        ({"modes": 3}, "only 2 modes"),
    ],
)
def test_bad_matrices_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        dfp.Matrices(**{"mass": [1, 1], "stiffness": [[2, -1], [-1, 1]], "damping": {"ratio": 0.05}} | changes)


@pytest.mark.slow
def test_the_python_frame_gives_the_built_in_frames_probabilities():
    python, built_in = (dfp.solve(example(name), samples=2000) for name in ("models/python-frame", "frame-white-noise"))
    assert not python.warnings
    for row, other in zip(python.rows, built_in.rows, strict=True):
        assert abs(row.probability - other.probability) < other.std_error  # the paths are the same


@pytest.mark.parametrize("method", ["monte-carlo", "subset", "steered-sampling", "ge-gdee", "moment", "auto"])
@expects("count of failures disagrees", "was not met")
@pytest.mark.slow
def test_python_models_work_with_every_nonlinear_method(method):
    built_in = oscillator(structure={"cubic": 0.3})
    python = changed(built_in, structure=python_duffing())
    assert_agree(*(dfp.solve(problem, method, samples=8000).rows[0] for problem in (python, built_in)), 0.01)


@expects("one path at a time")
@pytest.mark.slow
def test_a_function_that_branches_runs_slowly_and_says_so():
    def branching(x, v, z, p, a, dz):
        a[:] = -p.c * v - x
        if abs(x[0]) > 0:
            a[0] -= p.cubic * x[0] ** 3

    slow, fast = (dfp.solve(oscillator(structure=python_duffing(f)), "monte-carlo") for f in (branching, duffing))
    assert slow.rows[0].probability == pytest.approx(fast.rows[0].probability, abs=2e-4)
    assert any("one path at a time" in text for text in slow.warnings)


@expects("never reads p.cubic")
def test_cancellation_switches_to_double_precision():
    def cable(x, v, z, p, a, dz):
        a[0] = -p.c * v[0] - ((1e6 + x[0]) - 1e6)

    computed = dfp.solve(oscillator(structure=python_duffing(cable)), "monte-carlo").details().response_std
    expected = dfp.solve(oscillator(), "monte-carlo").details().response_std
    np.testing.assert_allclose(computed[20:], expected[20:], rtol=2e-3)
    assert system(oscillator(structure=python_duffing(cable))).dtype == np.float64
    assert system(oscillator(structure=python_duffing())).dtype == np.float32


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def f(x, v, z, p, a, dz):\n    a[3] = 0", r"IndexError.*\(line 2\)"),
        ("def f(x, v, z, p, a, dz)\n", r"SyntaxError.*\(line 1\)"),
        ("def g(): pass", "no function 'f'"),
        ("def f(x, v, z, p, a, dz):\n    return -x", "return nothing"),
        ("import json\ndef f(x, v, z, p, a, dz):\n    a[0] = -x[0] * json.loads('1')", "numba cannot compile"),
    ],
)
def test_broken_functions_get_a_message(source, message):
    with pytest.raises(dfp.InputError, match=message):
        dfp.solve(oscillator(structure=dfp.Equations(function={"source": source, "name": "f"})), "monte-carlo")


@pytest.mark.parametrize("kind", ["oscillator", "python", "matrices", "frame", "external"])
def test_an_uncertain_parameter_is_drawn_per_path(kind):
    variable = dfp.Distribution(law="lognormal", mean=1, cov=0.3)
    build = {
        "oscillator": lambda value: dfp.Oscillator(omega=value, zeta=0.1, cubic=0.1),
        "python": lambda value: python_duffing(cubic=value),
        "matrices": lambda value: dfp.Matrices(mass=[1], stiffness=[1], damping={"ratio": 0.1}, stiffness_factor=value),
        "frame": lambda value: dfp.ShearFrame(mass=1, stiffness=[value, 2], damping={"ratio": 0.1}),
        "external": lambda value: dfp.External(function=outside_oscillator, parameters={"stiffness": value}),
    }[kind]
    failure = {"at": 1, "response": "displacement" if kind == "external" else "acceleration"}
    uncertain = system(oscillator(structure=build(variable), substeps=4, failure=failure))
    noise = uncertain.numbers("test", np.arange(3))
    for path, value in enumerate(variable.from_normal(noise[0])):
        fixed = system(oscillator(structure=build(value), substeps=4, failure=failure))
        np.testing.assert_allclose(
            respond(uncertain, noise)[..., path], respond(fixed, noise[1:])[..., path], atol=0.01
        )


@pytest.mark.parametrize("method", ["monte-carlo", "subset", "ge-gdee"])
@pytest.mark.slow
def test_outside_solvers(method):
    outside = dfp.solve(oscillator(structure=dfp.External(function=outside_oscillator)), method, samples=1900)
    assert_agree(outside.rows[0], dfp.solve(oscillator(), "monte-carlo", samples=100_000).rows[0], 0.03)


@pytest.mark.parametrize("method", ["monte-carlo", "ge-gdee"])
@expects("diverged or crashed", "mostly a count")
@pytest.mark.slow
def test_crashes_are_counted(method):
    def fragile(load, dt):
        if load[0] > 7:
            os._exit(3)
        if load[0] < -5:
            raise ArithmeticError("no convergence")
        return outside_oscillator(load, dt)

    problem = oscillator(structure=dfp.External(function=fragile, retries=0), failure={"thresholds": [3.5]})
    first = dfp.sample_loads(problem, 400).values[64 * (method == "ge-gdee") :, 0]
    crashes = np.sum((first > 7) | (first < -5))
    result = dfp.solve(problem, method, samples=400)
    assert np.any(first > 7)
    assert (result.rows[0].status, result.details().diverged[0]) == ("diverged", crashes)
    assert result.rows[0].probability >= crashes / len(first)


def test_a_solver_that_never_works_is_named():
    problem = oscillator(structure=dfp.External(function=lambda load, dt: load))
    with pytest.raises(dfp.DfpError, match=r"returned shape \(4,\)"):
        dfp.solve(problem, "monte-carlo")


@pytest.mark.parametrize("suffix", ["npy", "csv", "zarr"])
@pytest.mark.slow
def test_loads_go_out_and_histories_come_back(suffix, case):
    case.write_text(case.read_text().replace("cubic = 0.5", "").replace("zeta = 0.05", "zeta = 0.1"))
    assert cli("loads", case, "--samples", 800, "--out", f"loads.{suffix}").exit_code == 0
    loads = {
        "npy": lambda: np.load("loads.npy"),
        "csv": lambda: np.loadtxt("loads.csv", delimiter=",", skiprows=1)[:, 1:].T,
        "zarr": lambda: xarray.open_zarr("loads.zarr", consolidated=False)["load"].values,
    }[suffix]()
    x, time = np.array([outside_oscillator(load, 0.05) for load in loads]), np.arange(121) * 0.05
    np.save("x.npy", x)
    np.savetxt("x.csv", np.column_stack([time, x.T]), delimiter=",")
    xarray.Dataset({"x": (("time", "path"), x.T)}, {"time": time}).to_zarr("x.zarr", consolidated=False)
    structure = f'[structure]\nkind = "histories"\nfile = "x.{suffix}"\nsymmetric = true\n'
    head, tail = case.read_text().split("[structure]")
    Path("back.toml").write_text(head + structure + tail[tail.index("[excitation]") :])
    rows = cli_rows("run", "back.toml", "--method", "ge-gdee", "--method", "moment", "--no-plot")
    counted = dfp.solve(dfp.load(case), samples=200_000).rows
    assert_agree(dfp.Row(**rows[1]), counted[1], 0.04)
    assert rows[3]["probability"] == pytest.approx(counted[1].probability, rel=0.5)
    assert {row["samples"] for row in rows} == {800}
    assert "use monte-carlo" in cli("run", "back.toml", "--method", "subset").stderr


def test_histories_under_unknown_loads_still_give_a_probability():
    values = histories(oscillator(), 4000)[:, 0].T
    result = dfp.solve(oscillator(structure=dfp.Histories(values=values, symmetric=True)), "ge-gdee")
    assert_agree(result.rows[0], dfp.solve(oscillator(), "monte-carlo", samples=100_000).rows[0], 0.05)
    with pytest.raises(ValueError, match="must be at the 101 times"):
        oscillator(structure=dfp.Histories(values=values), dt=0.1)


def test_opensees_follows_the_equivalent_frame():
    needs("openseespy.opensees")
    outside = changed(dfp.load(EXAMPLES / "models" / "opensees-frame.toml"), duration=6.0)
    hysteresis = dfp.BoucWen(alpha=0.04, beta=15, gamma=150, d_nu=1000, d_eta=1000)
    built_in = example("frame-white-noise", duration=6.0, structure={"hysteresis": hysteresis})
    theirs, ours = histories(outside, 8), histories(built_in, 8)
    assert np.linalg.norm(theirs - ours) < 0.08 * np.linalg.norm(ours)
