"""How busy the workers stay, and what a case and a task cost the client: python benchmarks/scaling.py [PART]..."""

import os
import tempfile
import time
from pathlib import Path
from typing import ClassVar
from unittest import mock

import numpy as np
from common import command, example, main, report

import dfp
from dfp.api import run_jobs
from dfp.cli.clusters import running_cluster
from dfp.dynamics.cost import path_seconds
from dfp.dynamics.timestep.selection import prepare_setup
from dfp.engine.plan import Case, Job
from dfp.engine.scheduling.cluster import Cluster
from dfp.methods.approximate.gdee import grids, layout
from dfp.methods.counting import monte_carlo
from dfp.methods.estimate import Estimate
from dfp.methods.method import Method
from dfp.methods.work import Reduce, Shards, do

THREADS = 200
SLEEPER = """
import os
import time

import numpy as np


def respond(load, dt, seconds):
    if len(load) > 4:  # not the rehearsal
        began = time.time()
        time.sleep(seconds * (1 + 0.3 * np.tanh(load[0])))
        with open(os.path.join({folder!r}, str(os.getpid())), "a") as file:
            print(began, time.time(), file=file)
    return np.append(0.0, np.cumsum(load) * dt)
"""


def local_cluster(folder, processes, threads):
    Path(folder, "local.toml").write_text(f'kind = "local"\ncores = {threads}')
    return running_cluster(f"{folder}/local.toml", processes)


def sleeping_solver(label, seconds, paths, on_cluster, cases=1):
    """The solver logs its own sleep. The whole of `dfp.solve` counts, with the start of 200 solver processes."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "logs").mkdir()
        code = {"source": SLEEPER.format(folder=f"{folder}/logs"), "name": "respond"}
        problem = dfp.Problem(
            duration=1.0,
            dt=0.05,
            structure=dfp.External(function=code, parameters={"seconds": seconds}),
            excitation=dfp.WhiteNoise(intensity=1.0),
            failure=dfp.Failure(thresholds=[1.0]),
            sweep={"seed": list(range(cases))},
        )

        def solve(**where):
            began = time.time()
            dfp.solve(problem, "monte-carlo", samples=paths // cases, out=f"{folder}/a.zarr", **where)
            return began, time.time()

        if on_cluster:
            with local_cluster(folder, 4, THREADS // 4) as cluster:
                began, ended = solve(scheduler=cluster)
        else:
            began, ended = solve(workers=THREADS)
        logs = [np.loadtxt(path, ndmin=2) for path in Path(folder, "logs").iterdir()]
    spans = np.vstack(logs)
    steady = sorted(log[0, 0] for log in logs)[:THREADS][-1], spans[:, 0].max()  # all have begun, and work is left
    shares = [np.diff(spans.clip(*span)).sum() / (THREADS * (span[1] - span[0])) for span in ((began, ended), steady)]
    report(f"{label}, {ended - began:.0f} s", f"{shares[0]:.1%} busy; {shares[1]:.1%} between start and tail")


def busy():
    sleeping_solver("200 threads, 5 s a path", 5.0, 24_000, on_cluster=False)


def busy_cluster():
    sleeping_solver("4 workers of 50 threads, 5 s a path", 5.0, 24_000, on_cluster=True)


def sleep(seconds, tag, start, stop):
    began = time.perf_counter()
    time.sleep(seconds)
    return {"slept": np.array(time.perf_counter() - began), "curves": np.zeros(10_000)}


class Sleeping(Method):
    """Shards that only sleep, in `rounds` that wait for each other as an adaptive method's do."""

    name: ClassVar[str] = "sleeping"
    seconds: float
    shards: int
    rounds: int = 1

    def run(self, problem):
        slept = 0.0
        for index in range(self.rounds):
            work = Reduce(sleep, (self.seconds, (problem.seed, index)), 64 * self.shards, Shards(64, 64))
            slept += (yield from do(work))["slept"]
        estimate = Estimate.of(np.zeros((len(problem.failure.thresholds), problem.stored_count)))
        estimate.notes.append(str(slept))
        return estimate


def run_sleeping(method, cases, workers, scheduler):
    """The seconds that were slept, those of the run, and those of the client's processor."""
    setup = prepare_setup(example("duffing-strong"))
    problems = [setup.model_copy(update={"name": str(seed), "seed": seed}) for seed in range(cases)]
    with tempfile.TemporaryDirectory() as folder:
        began, used = time.perf_counter(), time.process_time()
        jobs = [Job(Case(problem, {}), method) for problem in problems]
        notes = run_jobs(jobs, f"{folder}/a.zarr", False, workers, scheduler, False).stored._summary.outcomes
        slept = sum(float(outcome["notes"][-1]) for outcome in notes.values())
        return slept, time.perf_counter() - began, time.process_time() - used


def shards():
    """Shards of 0.25 s with records of 80 kB, as the kernels have, and no solver processes to start."""
    loads = {"one long analysis": (Sleeping(seconds=0.25, shards=48_000), 1)}
    loads["400 analyses of 5 rounds"] = (Sleeping(seconds=0.25, shards=24, rounds=5), 400)
    with tempfile.TemporaryDirectory() as folder, local_cluster(folder, 4, THREADS // 4) as cluster:
        run_sleeping(Sleeping(seconds=0.01, shards=400), 1, None, cluster)
        for label, load in loads.items():
            for where, place in (("200 threads", (THREADS, None)), ("4 workers of 50", (None, cluster))):
                slept, seconds, used = run_sleeping(*load, *place)
                report(
                    f"{label}, {where}, {seconds:.0f} s",
                    f"{slept / (THREADS * seconds):.1%} busy; the client {used / seconds:.0%} of a core",
                )


def slow_shards():
    """Tasks of 5 s on a cluster, with no solver processes to start."""
    with tempfile.TemporaryDirectory() as folder, local_cluster(folder, 4, THREADS // 4) as cluster:
        run_sleeping(Sleeping(seconds=0.01, shards=40), 1, None, cluster)
        slept, seconds, _ = run_sleeping(Sleeping(seconds=5.0, shards=6000), 1, None, cluster)
    report(f"4 workers of 50, {seconds:.0f} s", f"{slept / (THREADS * seconds):.1%} busy")


def task():
    """What the client and the scheduler, which share this process, spend on a task; and how large a record is."""
    with (
        tempfile.TemporaryDirectory() as folder,
        local_cluster(folder, 1, 16) as cluster,
        mock.patch.object(Cluster, "task_seconds", property(lambda _: 0.0, lambda *_: None)),
    ):
        used = run_sleeping(Sleeping(seconds=0.001, shards=3000), 1, None, cluster)[2]
    report("client and scheduler, for a task with a record of 80 kB", f"{used / 3:.1f} ms")
    used = run_sleeping(Sleeping(seconds=0.011, shards=3000), 1, 16, None)[2]
    report("the same on threads", f"{used / 3:.2f} ms")
    frame = prepare_setup(example("frame-white-noise", substeps=1))
    pilot, levels = layout.layout_from(frame, layout.pilot_shard(frame, 0, 64)), np.array(frame.failure.thresholds)
    records = {
        "monte-carlo": monte_carlo.shard(frame, 0, 64),
        "ge-gdee": grids.grid_shard(frame, pilot, levels, 0, 0, Shards.for_cost(path_seconds(frame)).largest),
    }
    for name, record in records.items():
        report(
            f"bytes in the frame's record, {name}", f"{sum(np.asarray(array).nbytes for array in record.values()):,}"
        )


LIGHT = """
duration = 10.0
dt = 0.05
structure = {{ kind = "oscillator", omega = 1.0, zeta = 0.1 }}
excitation = {{ kind = "white-noise", intensity = 0.4 }}
failure = {{ thresholds = [2.0] }}
methods = {{ {method} }}
[sweep]
"structure.zeta" = {dampings}
"{key}" = {values}
"""


def measured(*arguments, folder):
    used = sum(os.times()[2:4])
    seconds, megabytes = command(*arguments, folder=folder)
    return f"{seconds:.1f} s ({sum(os.times()[2:4]) - used:.1f} s of processor), {megabytes:.0f} MB"


def light_cases(label, method, key):
    grid = {"dampings": np.linspace(0.02, 0.2, 100).tolist(), "values": np.linspace(0.5, 1.0, 100).tolist()}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sweep.toml").write_text(LIGHT.format(method=method, key=key, **grid))
        report(f"10,000 cases, {label}", measured("run", "sweep.toml", folder=folder))
        files = [path.stat().st_size for path in Path(folder, "sweep.zarr").rglob("*") if path.is_file()]
        report("    its store", f"{len(files)} files, {sum(files) / 1e6:.0f} MB")
        for name in ("show", "report"):
            report(f"    dfp {name}", measured(name, "sweep.zarr", folder=folder))


def cases():
    counting = "monte-carlo = { samples = 1000 }"
    light_cases("monte-carlo of 1,000 paths, no two structures alike", counting, "structure.omega")
    light_cases("the same, 100 structures at 100 levels", counting, "excitation.intensity")
    light_cases("vanmarcke, no two structures alike", "vanmarcke = {}", "structure.omega")


if __name__ == "__main__":
    main([busy, busy_cluster, shards, slow_shards, task, cases])
