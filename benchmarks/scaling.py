"""What a run costs the client and the scheduler, and how busy the workers stay: python benchmarks/scaling.py [PART]...

The scheduler and each worker are processes of their own, on loopback. SCALE=0.1 makes every part a tenth as long,
and SLOTS=24 keeps fewer threads busy than 200, for a machine that has other work.
"""

import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import distributed
import numpy as np
import psutil
import sleeping
from common import command, example, main, report
from distributed.comm import tcp

import dfp
from dfp.api import run_jobs
from dfp.dynamics.timestep.selection import prepare_setup
from dfp.engine.plan import Case, Job
from dfp.engine.scheduling import graphs, tasks
from dfp.engine.scheduling.running import Running
from dfp.methods.work import Shards

SCALE = float(os.environ.get("SCALE", 1))
SLOTS = int(os.environ.get("SLOTS", 200))
PROCESSES = max(SLOTS // 50, 1)  # that hold those slots
FRAMES = """
duration = 5.0
dt = 0.01
excitation = {{ kind = "kanai-tajimi", omega = 15.6, zeta = 0.6, intensity = 0.02 }}
failure = {{ response = "drift", at = 1, thresholds = [0.0148] }}
sweep = {{ "structure.stiffness" = {stiffnesses} }}
[structure]
kind = "shear-frame"
storeys = 2
mass = 1e5
stiffness = 1e8
damping = {{ ratio = 0.05 }}
hysteresis = {{ kind = "bouc-wen", alpha = 0.2, beta = 50.0, gamma = 50.0 }}
"""


class Cluster(NamedTuple):
    address: str
    scheduler: psutil.Process
    workers: list[psutil.Process]
    folder: Path

    def processor_seconds(self):
        """Of this process, the scheduler and the workers."""
        scheduler, *workers = (sum(process.cpu_times()[:2]) for process in (self.scheduler, *self.workers))
        return np.array([time.process_time(), scheduler, sum(workers)])


@contextlib.contextmanager
def started(*arguments):
    paths = os.pathsep.join(filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")]))
    loopback = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
    words = [sys.executable, "-m", "dask", *map(str, arguments), *loopback]
    # Dask's profiler samples every thread a hundred times a second, which two cores cannot do for 200.
    settings = {"PYTHONPATH": paths, "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}
    with subprocess.Popen(words, env=os.environ | settings, stderr=subprocess.DEVNULL) as process:
        try:
            yield psutil.Process(process.pid)
        finally:
            process.kill()


@contextlib.contextmanager
def cluster_of(processes, threads=1):
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # which leaves no process behind
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        file = folder / "scheduler.json"
        scheduler = stack.enter_context(started("scheduler", "--port", 0, "--scheduler-file", file))
        options = "--scheduler-file", file, "--no-nanny", "--nthreads", threads, "--memory-limit", 0
        options += "--local-directory", folder
        workers = [stack.enter_context(started("worker", *options)) for _ in range(processes)]
        with distributed.Client(scheduler_file=file, set_as_default=False) as client:
            client.wait_for_workers(processes, timeout=300)
        yield Cluster(json.loads(file.read_text())["address"], scheduler, workers, folder)


def store_bytes(folder):
    return sum(path.stat().st_size for path in Path(folder).rglob("*") if path.is_file())


def frame_sweep_text(count):
    """Yielding two-storey frames, no two alike."""
    return FRAMES.format(stiffnesses=np.linspace(0.95e8, 1.05e8, count).tolist())


def frame_sweep(count):
    return dfp.Problem(**tomllib.loads(frame_sweep_text(count)))


def frames():
    """The workers have compiled their kernels before, and the client has imported dfp."""
    count = round(200 * SCALE)
    with cluster_of(2) as cluster:
        dfp.solve(frame_sweep(4), scheduler=cluster.address, seed=1, out=cluster.folder / "warm.zarr")
        start_up = time.process_time()
        before = cluster.processor_seconds()
        result = dfp.solve(frame_sweep(count), scheduler=cluster.address, out=cluster.folder / "a.zarr")
        client, scheduler, workers = cluster.processor_seconds() - before
        probabilities = [row.probability for row in result.rows]
        sound = sum(row.status == "ok" for row in result.rows)
        report(f"{count} frames under auto, {sound} ok", f"P from {min(probabilities):.1e} to {max(probabilities):.1e}")
        report("    the workers' processor time", f"{workers:.0f} s, or {workers / count:.2f} s a case")
        report("    the client's", f"{client:.2f} s, or {client / workers:.2%}; {start_up:.1f} s before, to start")
        report("    the scheduler's", f"{scheduler:.2f} s, or {scheduler / workers:.2%}")
        report("    the store", f"{store_bytes(cluster.folder / 'a.zarr') / count / 1e6:.3f} MB a case")
        with distributed.Client(cluster.address, set_as_default=False):
            before = cluster.processor_seconds()
            time.sleep(10)
            client, scheduler, _ = (cluster.processor_seconds() - before) / 10
        report("    of a core, with nothing to do", f"a client {client:.2%}, the scheduler {scheduler:.2%}")


LIGHT = """
duration = 10.0
dt = 0.05
structure = {{ kind = "oscillator", omega = 1.0, zeta = 0.1 }}
excitation = {{ kind = "white-noise", intensity = 0.4 }}
failure = {{ thresholds = [2.0] }}
methods.monte-carlo = {{ samples = 1000 }}
[sweep]
"structure.zeta" = {dampings}
"structure.omega" = {frequencies}
"""


def cases():
    """Different oscillators with 1,000 paths each. The client is the whole command, with its table and its plot."""
    dampings = np.linspace(0.02, 0.2, round(100 * SCALE)).tolist()
    count = 100 * len(dampings)
    with cluster_of(2) as cluster:
        text = LIGHT.format(dampings=dampings, frequencies=np.linspace(0.5, 1.0, 100).tolist())
        (cluster.folder / "sweep.toml").write_text(text)
        before, used = cluster.processor_seconds(), sum(os.times()[2:4])
        seconds, megabytes = command("run", "sweep.toml", "--scheduler", cluster.address, folder=cluster.folder)
        client = sum(os.times()[2:4]) - used
        _, scheduler, workers = cluster.processor_seconds() - before
        report(f"{count:,} light cases", f"{seconds:.0f} s, and {megabytes:.0f} MB on the client")
        for name, processor in (("the client", client), ("the scheduler", scheduler), ("the workers", workers)):
            report(f"    {name}", f"{1000 * processor / count:.2f} ms a case")
        report("    the store", f"{store_bytes(cluster.folder / 'sweep.zarr') / 1e6:.0f} MB")


def report_busy(label, method, cases):
    """The whole run counts, with its first and last tasks and the writing of the store."""
    setup = prepare_setup(example("duffing-strong"))

    def run(method, cases, name):
        jobs = [Job(Case(setup.model_copy(update={"name": str(n), "seed": n}), {}), method) for n in range(cases)]
        return run_jobs(jobs, cluster.folder / name, False, None, cluster.address, False)

    with cluster_of(PROCESSES, SLOTS // PROCESSES) as cluster:
        run(sleeping.Long(count=2 * SLOTS, seconds=0.01), 1, "warm.zarr")
        began, before = time.perf_counter(), cluster.processor_seconds()
        result = run(method, cases, "a.zarr")
        seconds = time.perf_counter() - began
        client, scheduler, workers = (cluster.processor_seconds() - before) / seconds
    slept = sum(float(outcome["notes"][-1]) for outcome in result.stored._summary.outcomes.values())
    report(f"{label}, {seconds:.0f} s", f"{slept / (SLOTS * seconds):.1%} busy")
    report("    of a core", f"the client {client:.0%}, the scheduler {scheduler:.0%}, the workers {workers:.0%}")


def busy_analysis():
    report_busy("one analysis in shards of 0.25 s", sleeping.Long(count=round(360 * SLOTS * SCALE)), 1)


def busy_sweep():
    count = round(10 * SLOTS * SCALE)
    report_busy(f"{count:,} analyses of 8 to 22 s, with rounds like auto's", sleeping.LikeAuto(), count)


def busy_solver():
    """The solver logs its sleep. The whole of `dfp.solve` counts, with the start of the solver processes."""
    with cluster_of(PROCESSES, SLOTS // PROCESSES) as cluster:
        folder = cluster.folder / "logs"
        folder.mkdir()
        code = {"source": sleeping.SOLVER.format(folder=str(folder)), "name": "respond"}
        problem = dfp.Problem(
            duration=1.0,
            dt=0.05,
            structure=dfp.External(function=code, parameters={"seconds": 5.0}),
            excitation=dfp.WhiteNoise(intensity=1.0),
            failure=dfp.Failure(thresholds=[1.0]),
        )
        began = time.time()
        out = cluster.folder / "a.zarr"
        dfp.solve(problem, "monte-carlo", samples=round(120 * SLOTS * SCALE), scheduler=cluster.address, out=out)
        ended = time.time()
        logs = [np.loadtxt(path, ndmin=2) for path in folder.iterdir()]
    spans = np.vstack(logs)
    # From when all have begun, until the last run but the closing check.
    steady = sorted(log[0, 0] for log in logs)[:SLOTS][-1], np.sort(spans[:, 0])[-2]
    whole, middle = (np.diff(spans.clip(*span)).sum() / (SLOTS * np.ptp(span)) for span in ((began, ended), steady))
    label = f"an external solver at 5 s a run, {ended - began:.0f} s"
    report(label, f"{whole:.1%} busy; {middle:.1%} between start and tail")


def grids():
    """A million paths of ge-gdee, in more and more shards. Every byte that the client receives counts."""
    received, from_frames = [], tcp.from_frames

    async def counted(frames, *arguments, **options):
        received.append(sum(memoryview(frame).nbytes for frame in frames))
        return await from_frames(frames, *arguments, **options)

    problem, paths = example("duffing-strong"), 2**20
    with cluster_of(2) as cluster, mock.patch.object(tcp, "from_frames", counted):
        dfp.solve(problem, "ge-gdee", scheduler=cluster.address)
        # Two workers take long enough to send checkpoints on the way. A larger cluster would end before the first.
        for count, interval in ((16, 1e9), (256, 1e9), (256, graphs.PIECE_SECONDS)):
            received.clear()
            began, size = time.perf_counter(), paths // count
            with (
                mock.patch.object(Shards, "for_cost", return_value=Shards(size, size)),
                mock.patch.object(graphs, "PIECE_SECONDS", interval),
            ):
                dfp.solve(problem, "ge-gdee", samples=paths, scheduler=cluster.address)
            label = f"{paths:,} paths in {count} shards, {time.perf_counter() - began:.0f} s"
            label += ", with checkpoints" if interval < 1e9 else ""
            report(label, f"{sum(received) / 1e6:.1f} MB reached the client")


def costly_frame():
    """With a limit well above the peak that one path in ten reaches."""
    problem = frame_sweep(1)
    keys = dict(problem) | {"duration": 20.0, "sweep": {}, "structure": dict(problem.structure) | {"storeys": 12}}
    common = dfp.Problem(**keys | {"failure": {"response": "drift", "at": 1, "probabilities": [0.1]}})
    peak = dfp.solve(common, "monte-carlo", samples=256, workers=1).quantiles[0].threshold
    return dfp.Problem(**keys | {"failure": {"response": "drift", "at": 1, "thresholds": [round(1.8 * peak, 3)]}})


def critical_path():
    """With workers enough, a round lasts as long as its slowest task, and the method's steps between rounds add up."""
    rounds, names, between, perform, advance = [[0.0]], {}, [], tasks.perform, Running.advance

    def timed_perform(work, edges):
        began = time.thread_time()
        outcome = perform(work, edges)
        rounds[-1].append(time.thread_time() - began)
        names[len(rounds) - 1] = work.function.__name__
        return outcome

    def timed_advance(running, ask):
        began = time.thread_time()
        advance(running, ask)
        between.append(time.thread_time() - began)
        rounds.append([0.0])

    problem = costly_frame()
    dfp.solve(frame_sweep(1), workers=1)
    with mock.patch.object(tasks, "perform", timed_perform), mock.patch.object(Running, "advance", timed_advance):
        row = dfp.solve(problem, workers=1).rows[0]
    work, path = (sum(map(total, rounds)) + sum(between) for total in (sum, max))
    report(f"a frame of 12 storeys under auto: P = {row.probability:.1e}, {row.status}", f"{work:.1f} s of work")
    report(f"    its critical path, of {len(between) - 1} rounds", f"{path:.1f} s, or {path / work:.1%}")
    for name in dict.fromkeys(names.values()):
        times = [rounds[index] for index, other in names.items() if other == name]
        report(f"    {name}, {len(times)} round(s)", f"{sum(map(max, times)):.2f} s of {sum(map(sum, times)):.2f} s")


if __name__ == "__main__":
    main([frames, cases, busy_analysis, busy_sweep, busy_solver, grids, critical_path])
