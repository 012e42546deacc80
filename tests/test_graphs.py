"""Whole analyses and graphs of shards on a scheduler. Its workers are threads of this process, on loopback."""

import contextlib
import json
import threading
import time
import urllib.request
from pathlib import Path
from typing import ClassVar

import dask
import distributed
import numpy as np
import pytest
import xarray
from support import assert_same_result, changed, oscillator, wait_until

import dfp
from dfp.api import run_jobs
from dfp.dynamics.timestep.selection import prepare_setup
from dfp.engine.plan import Case, Job
from dfp.engine.scheduling import batches, driver, graphs, parcels, selection, tasks
from dfp.engine.store.checkpoints import Checkpoints
from dfp.engine.store.location import locate
from dfp.methods.estimate import Estimate
from dfp.methods.method import SamplingMethod
from dfp.methods.work import Reduce, Shards, do, join

pytestmark = pytest.mark.slow

SWEEP = oscillator(
    structure={"cubic": 0.2}, duration=4.0, failure={"thresholds": [1.0]}, sweep={"seed": list(range(6))}
)
computed = []  # the tag and the first path of each shard of `Staged`


@contextlib.contextmanager
def client_of(workers=2, threads=1, **options):
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=workers, threads_per_worker=threads, processes=False, **loopback, **options
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    with client_of() as client:
        yield client


@pytest.fixture
def on_client(monkeypatch):
    """The size of each record that the client's driver takes."""
    sizes, take = [], driver.Driver._take

    def counted(self, piece, outcome):
        if threading.current_thread() is threading.main_thread():
            sizes.append(sum(value.nbytes for value in outcome.record.values()))
        take(self, piece, outcome)

    monkeypatch.setattr(driver.Driver, "_take", counted)
    return sizes


def task_counts(client):
    """How many tasks of each name the scheduler has seen end."""
    return {name: prefix.state_counts["memory"] for name, prefix in client.cluster.scheduler.task_prefixes.items()}


def noise(tag, seconds, start, stop):
    computed.append((tag, start))
    time.sleep(seconds)
    return {"noise": np.random.default_rng([*tag, start]).random((stop - start, 500))}


def sums(tag, seconds, seeds, start, stop):
    return {"sum": noise(tag, seconds, start, stop)["noise"].sum(axis=0)[:201] * seeds.mean()}


class Staged(SamplingMethod):
    """Large records of chains, and then sums that depend on them and on the order in which they are added."""

    name: ClassVar[str] = "staged"
    seconds: float = 0.0
    has_donor: bool = False

    def run(self, problem):
        shards = Shards(16, 16)
        chains = yield from do(
            Reduce(noise, ((0 if self.has_donor else problem.seed, 0), self.seconds), 64, shards, join)
        )
        total = yield from do(Reduce(sums, ((problem.seed, 1), self.seconds, chains["noise"]), self.samples, shards))
        return Estimate.of(total["sum"][None] / self.samples)


def staged(cases, scheduler=None, out=None, **options):
    setups = [prepare_setup(oscillator(name=str(seed), seed=seed)) for seed in range(cases)]
    donor = "2" if options.get("has_donor") else ""
    jobs = [Job(Case(setup, {}), Staged(**options), donor=donor) for setup in setups]
    return run_jobs(jobs, out, False, None if scheduler else 1, scheduler, False)


def test_a_sweep_is_planned_and_run_on_workers_with_the_same_bits(client, on_client, monkeypatch):
    monkeypatch.setattr(selection, "_FEW_CASES", 2)
    monkeypatch.setattr(batches, "_BRIEF_SECONDS", 1e9)
    monkeypatch.setattr(batches, "PIECE_SECONDS", 1e9)
    methods = {"monte-carlo": {"samples": 500}, "subset": {"samples": 2000}}
    remote = dfp.solve(SWEEP, methods, scheduler=client, out="a.zarr")
    assert not on_client
    assert task_counts(client)["planning"] == 5
    local = dfp.solve(SWEEP, methods, workers=1, out="b.zarr")
    assert_same_result(remote, local)
    for case in remote.stored.cases:
        xarray.testing.assert_identical(remote.details("subset", case), local.details("subset", case))
    assert Path("a.zarr/plan/zarr.json").read_text() == Path("b.zarr/plan/zarr.json").read_text()
    with pytest.raises(dfp.InputError, match=r"#5\]: failure.thresholds: the curves would hold"):
        thresholds = [[1.0], [1.1], [1.2], [1.3], np.linspace(1, 2, 999).tolist()]
        dfp.solve(changed(SWEEP, dt=1e-4, sweep={"failure.thresholds": thresholds}), methods, scheduler=client)


def test_cases_that_share_paths_go_to_one_task(client, monkeypatch):
    paths, perform = [], tasks.perform
    monkeypatch.setattr(tasks, "perform", lambda work, edges: paths.append(np.ptp(edges or 0)) or perform(work, edges))
    monkeypatch.setattr(batches, "FEW_GROUPS", 0)
    problem = oscillator(sweep={"seed": [1, 2], "excitation.intensity": [0.3, 0.4, 0.5]})
    remote = dfp.solve(problem, "monte-carlo", samples=1000, scheduler=client)
    assert sum(paths) == 2 * 1000
    assert_same_result(remote, dfp.solve(problem, "monte-carlo", samples=1000, workers=1))


@pytest.mark.parametrize("is_on_cluster", [False, True])
def test_a_training_that_all_cases_start_from_is_computed_once(is_on_cluster, client):
    computed.clear()
    result = staged(20, client if is_on_cluster else None, "a.zarr", samples=32, has_donor=True)
    assert len(computed) == 4 + 20 * 2
    assert_same_result(result, staged(20, samples=32, has_donor=True))


@pytest.mark.parametrize("most_spread", [0, 32])
def test_an_analysis_that_outlasts_its_time_goes_on_from_its_checkpoints(most_spread, client, on_client, monkeypatch):
    expected = staged(4, samples=100)
    on_client.clear()
    computed.clear()
    for name, value in (
        ("_BRIEF_SECONDS", 1e-9),
        ("PIECE_SECONDS", 1e-9),
        ("_LONGEST_SECONDS", 0),
        ("_MOST_SPREAD", most_spread),
    ):
        monkeypatch.setattr(batches, name, value)
    monkeypatch.setattr(driver, "_TURN_SECONDS", 0.02)
    assert_same_result(staged(4, client, "a.zarr", samples=100), expected)
    assert len(computed) == len(set(computed)) == 4 * (4 + 7)
    assert bool(on_client) == bool(most_spread)


def test_large_checkpoints_stay_on_their_worker_until_they_are_worth_their_bytes(client, monkeypatch):
    added, add = [], Checkpoints.add
    monkeypatch.setattr(Checkpoints, "add", lambda self, entries: added.extend(entries) or add(self, entries))
    for name, value in (("_BRIEF_SECONDS", 1e-9), ("PIECE_SECONDS", 1e-9), ("_BYTES_A_SECOND", 1e-9)):
        monkeypatch.setattr(batches, name, value)
    staged(4, client, "a.zarr", samples=100)
    assert {entry.name.partition("-")[0] for entry in added} == {"checked_steps", "sums"}


@pytest.mark.parametrize("where", ["threads", "whole", "spread"])
def test_a_finished_analysis_keeps_its_sums_and_not_its_chains(where, client):
    cases, scheduler = (12, None) if where == "threads" else (4 if where == "whole" else 1, client)
    staged(cases, scheduler, "a.zarr", samples=64)
    assert {label.partition("-")[0] for label in Checkpoints(locate("a.zarr")).archive.names()} == {
        "checked_steps",
        "sums",
    }
    assert sum(path.stat().st_size for path in Path("a.zarr/checkpoints").iterdir()) < cases * 5000
    computed.clear()
    longer = staged(cases, scheduler, "a.zarr", samples=96)
    assert {start for (_, stage), start in computed if stage == 1} == {64, 80}
    assert_same_result(longer, staged(cases, samples=96))


def test_a_large_analysis_is_merged_on_the_workers_in_the_fixed_tree(client, on_client, monkeypatch):
    monkeypatch.setattr(graphs, "PIECE_SECONDS", 1e9)
    returned = []
    for shards in (8, 128):
        expected = staged(1, samples=16 * shards)
        on_client.clear()
        assert_same_result(staged(1, client, samples=16 * shards), expected)
        returned.append(sum(on_client))
    assert returned[0] == returned[1]
    assert task_counts(client)["merge.test_graphs.sums"] > 0
    wait_until(lambda: not client.cluster.scheduler.tasks, 20)


def test_a_large_file_is_sent_once_for_all_cases_and_rounds(client, monkeypatch):
    monkeypatch.setattr(selection, "_FEW_CASES", 2)
    Path("mesh.bin").write_bytes(np.random.default_rng(0).bytes(20_000_000))
    source = "import numpy as np\ndef respond(load, dt, k):\n    return np.append(0.0, np.cumsum(load) * dt * k)\n"
    solver = dfp.External(function={"source": source, "name": "respond"}, depends=["mesh.bin"], parameters={"k": 1.0})
    sweep = {"structure.parameters.k": [1.0, 1.1, 1.2, 1.3]}
    problem = oscillator(structure=solver, duration=1.0, failure={"thresholds": [0.3]}, sweep=sweep)
    before = task_counts(client).get("model", 0)
    assert {row.status for row in dfp.solve(problem, "monte-carlo", samples=40, scheduler=client).rows} == {"ok"}
    assert task_counts(client)["model"] - before == 5  # chunks of 4 MiB
    assert not parcels._opened


def test_resources_limit_a_solvers_runs(monkeypatch):
    log = Path("runs.log").resolve()

    def respond(load, dt):
        began = time.time()
        time.sleep(0.03)
        with log.open("a") as file:
            print(began, time.time(), file=file)
        return np.append(0.0, np.cumsum(load) * dt)

    problem = oscillator(structure=dfp.External(function=respond), duration=1.0, failure={"thresholds": [0.3]})
    with client_of(1, threads=6, resources={"licence": 2}) as client:
        dfp.solve(problem, "monte-carlo", samples=60, scheduler=client, resources={"licence": 1})
        monkeypatch.setenv("DFP_WORKER_WAIT", "1")
        with pytest.raises(dfp.RunError, match="no workers with the resources seat=1"):
            dfp.solve(problem, "monte-carlo", samples=60, scheduler=client, resources={"seat": 1})
    began, ended = np.loadtxt(log).T
    assert max(((began <= moment) & (moment < ended)).sum() for moment in began) == 2


@pytest.mark.parametrize(("cases", "shards"), [(1, 400), (40, 6)])
def test_an_adaptive_cluster_grows_and_shrinks(cases, shards):
    routes = {"distributed.scheduler.http.routes": ["dfp.engine.scheduling.http_routes"]}
    with dask.config.set(routes), client_of(0) as client:
        scheduler = client.cluster.scheduler
        adaptive = client.cluster.adapt(minimum=0, maximum=4, interval="100ms", target_duration="200ms")
        staged(cases, client, samples=16 * shards, seconds=0.03)
        assert max(entry["n"] for _, entry in adaptive.log if entry["status"] == "up") == 4
        assert (
            len({event["worker"] for _, event in scheduler.get_events("all") if event["action"] == "add-worker"}) >= 4
        )
        wait_until(lambda: not scheduler.workers, 60)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://127.0.0.1:{scheduler.http_server.port}/api/v1/adaptive_target") as reply:
            assert json.load(reply) == {"workers": 0}  # as Kubernetes' autoscaler asks
