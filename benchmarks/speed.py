"""Speed, scaling and memory: python benchmarks/speed.py [PART]... Run it on an otherwise idle machine."""

import functools
import os
import tempfile
import time
from pathlib import Path

import numba
import numpy as np
from common import EXAMPLES, command, example, in_turns, main, report, timed

import dfp
from dfp.dynamics.mechanics.frame import storey_table
from dfp.dynamics.system import System
from dfp.dynamics.timestep.selection import prepare_setup
from dfp.engine.scheduling import tasks
from dfp.methods.approximate.crossing.rates import solve as crossing_curves

FRAME = EXAMPLES / "frame-white-noise.toml"


def counting(problem, paths, workers=1):
    return lambda: dfp.solve(problem, "monte-carlo", samples=paths, workers=workers)


@numba.njit(fastmath=True)
def plain_frame(table, scale, h, paths, generator):
    """The frame kernel's scheme, one path and one storey at a time."""
    n, peaks = len(table), np.zeros(paths)
    for path in range(paths):
        x, v, a, z, e, slope = np.zeros((6, n))
        for step in range(len(scale)):
            ground, x_below, move_below, v_below = scale[step] * generator.standard_normal(), 0.0, 0.0, 0.0
            for i in range(n):
                inverse, on_mass, dashpot, elastic, plastic, beta, gamma, _, _, d_nu, d_eta = table[i, :11]
                zeta_s, p, centre, psi, d_psi, lam = table[i, 11:]
                kick = 0.5 * h * (a[i] - ground)
                v[i] += kick
                move, predicted = h * v[i], v[i] + kick
                x[i] += move
                du = move - move_below
                middle, energy = z[i] + 0.5 * du * slope[i], e[i] + 0.5 * du * z[i]
                nu, eta, depth = 1 + d_nu * energy, 1 + d_eta * energy, zeta_s * (1 - np.exp2(-p * energy))
                distance = (middle * np.copysign(nu, du) - centre) / (nu * (psi + d_psi * energy) * (lam + depth))
                stiffness = 1 - depth * np.exp2(-distance * distance)
                saturation = nu * (np.copysign(beta, du) + np.copysign(gamma, middle))
                rate = stiffness * saturation * du
                slope[i] = stiffness * (1 - saturation * z[i]) * eta / (eta * (eta + 0.5 * rate) + rate * rate / 12)
                e[i] += du * (z[i] + 0.5 * du * slope[i])
                z[i] += du * slope[i]
                shear = elastic * (x[i] - x_below) + dashpot * (predicted - v_below) + plastic * z[i]
                a[i] = -inverse * shear - on_mass * predicted
                if i:
                    a[i - 1] += table[i - 1, 0] * shear
                x_below, move_below, v_below = x[i], move, predicted
            for i in range(n):
                v[i] += 0.5 * h * (a[i] - ground)
            peaks[path] = max(peaks[path], abs(x[0]))
    return peaks


def kernels():
    frame = example("frame-white-noise", substeps=1)
    table, load = storey_table(frame.structure).reshape(10, -1), System(prepare_setup(frame)).load
    scale = load.source.deviation * load.envelope()
    runs = {
        counting(frame, 40_000): 40_000,
        (one_by_one := lambda: plain_frame(table, scale, 0.01, 1500, np.random.default_rng(0))): 1500,
        counting(example("models/python-frame"), 40_000): 40_000,
        lambda: dfp.solve(frame, "ge-gdee", workers=1): 1,
    }
    assert abs(np.mean(one_by_one() > 0.08) - counting(frame, 40_000)().rows[0].probability) < 4 * 0.5 / np.sqrt(1500)
    built_in, plain, python, gdee = in_turns(*runs) / list(runs.values())
    report("frame, one core", f"{built_in * 1e6:.1f} µs a path")
    report("the same scheme one path at a time in numba", f"{plain * 1e6:.0f} µs, {plain / built_in:.1f} times")
    report("the frame as a Python function", f"{python * 1e6:.1f} µs, {python / built_in:.2f} times")
    report(
        "ge-gdee, 800 paths and three thresholds, one core", f"{gdee:.2f} s, as much as {gdee / built_in:,.0f} paths"
    )
    for count in (1, 1000):
        pulse = example("pulse-noise", failure={"thresholds": np.linspace(2, 5, count)})
        seconds = timed(lambda pulse=pulse: crossing_curves(prepare_setup(pulse), clumps=True), repeats=10)[0]
        whole = timed(lambda pulse=pulse: dfp.solve(pulse, "vanmarcke"))[0]
        report(
            f"vanmarcke, {count} barrier(s): the curves, and dfp.solve", f"{seconds * 1e3:.1f} ms, {whole * 1e3:.0f} ms"
        )


def start_up():
    with tempfile.TemporaryDirectory() as folder:
        command("init", "starter.toml", folder=folder)
        for label, *job in (
            ("the starter", "starter.toml"),
            ("the frame, by ge-gdee", FRAME, "--method", "ge-gdee"),
            (
                "a Python function",
                EXAMPLES / "models" / "python-frame.toml",
                "--method",
                "monte-carlo",
                "--samples",
                800,
            ),
        ):
            cache = {"DFP_CACHE_DIR": tempfile.mkdtemp(dir=folder)}
            run = functools.partial(command, "run", *job, "--overwrite", folder=folder, env=cache)
            cold, warm, bare = run()[0], min(run()[0] for _ in range(3)), min(run("--no-plot")[0] for _ in range(3))
            report(f"{label}: nothing compiled; warm; with no plot", f"{cold:.1f} s; {warm:.1f} s; {bare:.1f} s")
        report("dfp --help", f"{min(command('--help', folder=folder)[0] for _ in range(3)):.2f} s")


def linearity():
    base = {"paths": 10_000, "duration": 20.0, "storeys": 10}

    def run(paths, duration, storeys):
        structure = {"stiffness": 8.5e7, "storeys": storeys, "damping": {"dashpots": 8e5}}
        problem = example("frame-white-noise", duration=duration, structure=structure, excitation={"envelope": None})
        return counting(problem, paths)

    usual, *larger = in_turns(run(**base), *(run(**base | {key: 10 * base[key]}) for key in base), rounds=3)
    for key, seconds in zip(base, larger, strict=True):
        report(f"ten times the {key}", f"{seconds / usual:.1f} times as long")


def workers():
    frame = example("frame-white-noise")
    one, two = in_turns(counting(frame, 200_000, 1), counting(frame, 200_000, 2), rounds=5)
    report("two threads against one", f"{one / two:.2f} times as fast")
    busy, perform = [], tasks.perform

    def counted(*arguments):
        busy.append((outcome := perform(*arguments)).seconds)
        return outcome

    tasks.perform = counted
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        dfp.solve(frame, "monte-carlo", samples=1_000_000, workers=2, out=f"{folder}/a.zarr")
        wall = time.perf_counter() - started
    tasks.perform = perform
    report(f"Dask, zarr and idle threads in a run of {wall:.0f} s", f"{1 - sum(busy) / (2 * wall):.1%}")


LONG_LINEAR = """
duration = 100.0
dt = 0.005
structure = { kind = "shear-frame", storeys = 20, mass = 2.6e5, stiffness = 3e8, damping = { ratio = 0.05 } }
excitation = { kind = "kanai-tajimi", omega = 17.17, zeta = 0.82, intensity = 0.0161 }
failure = { response = "drift", at = "any", thresholds = [0.04] }
"""


def memory():
    with tempfile.TemporaryDirectory() as folder:
        seconds, megabytes = command("run", FRAME, "--method", "monte-carlo", "--samples", 10**6, folder=folder)
        report(f"a million paths of the frame, {os.cpu_count()} threads", f"{megabytes:.0f} MB, {seconds:.0f} s")
        Path(folder, "long.toml").write_text(LONG_LINEAR)
        for method in ("importance-sampling", "domain-decomposition"):
            seconds, megabytes = command("run", "long.toml", "--method", method, "--samples", 512, folder=folder)
            report(f'{method}, 20,000 steps, 20 storeys, at = "any"', f"{megabytes:.0f} MB, {seconds:.0f} s")


if __name__ == "__main__":
    main([kernels, start_up, linearity, workers, memory])
