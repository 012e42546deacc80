"""Everything here listens on loopback only, on ports that the test itself opened."""

import contextlib
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import ClassVar

import distributed
import numpy as np
import psutil
import pytest
from support import (
    ROOT,
    assert_same_result,
    cli,
    cli_rows,
    expects,
    missing,
    needs,
    oscillator,
    start_dfp,
    wait_until,
)

import dfp
from dfp.api import run_jobs
from dfp.cli.clusters import running_cluster
from dfp.dynamics.timestep.selection import prepare_setup
from dfp.engine.plan import Case, Job
from dfp.engine.scheduling import cluster as cluster_module
from dfp.engine.scheduling import connecting
from dfp.engine.store.location import locate
from dfp.methods.estimate import Estimate
from dfp.methods.method import Method
from dfp.methods.work import call

PROBLEM = oscillator(structure={"cubic": 0.2})
METHODS = {"monte-carlo": {"samples": 300_000}, "ge-gdee": {}, "subset": {"samples": 5000}}
DASK = [sys.executable, "-m", "dask"]
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


def has_checkpoints(store):
    return any(Path(store).glob("checkpoints/*.pack"))


@contextlib.contextmanager
def running(command, **options):
    process = subprocess.Popen(command, **QUIET, **options)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@pytest.fixture
def scheduler(tmp_path):
    file = tmp_path / "scheduler.json"
    with running([*DASK, "scheduler", *LOOPBACK, "--port", "0", "--scheduler-file", file]) as process:
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        yield json.loads(file.read_text())["address"], process


def worker(address, folder, **options):
    """In a folder of its own, so that the client's relative paths mean nothing to it."""
    Path(folder).mkdir(exist_ok=True)
    return running([*DASK, "worker", address, *LOOPBACK, "--no-nanny", "--nthreads", "1"], cwd=folder, **options)


@pytest.mark.slow
def test_a_local_cluster_with_tls_gives_the_same_bits_and_listens_on_loopback(case):
    if not shutil.which("openssl"):
        missing("openssl")
    subprocess.run(["bash", ROOT / "deploy" / "make-certificate.sh"], check=True, **QUIET)
    tls = '{ ca = "dfp-tls/cert.pem", cert = "dfp-tls/cert.pem", key = "dfp-tls/key.pem" }'
    Path("local.toml").write_text(f'kind = "local"\ntls = {tls}')
    with running_cluster("local.toml", 2) as cluster, distributed.Client(cluster):
        assert cluster.scheduler_address.startswith("tls://")
        remote = dfp.solve(PROBLEM, METHODS)
        assert cluster.scheduler.n_tasks > 10
        for scheme, advice in (("tcp", "uses TLS; write tls://"), ("tls", "needs certificates")):
            outcome = cli("run", case, "--scheduler", cluster.scheduler_address.replace("tls", scheme))
            assert (outcome.exit_code, advice in outcome.stderr) == (2, True)
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        listening = {c.laddr.ip for process in family for c in process.net_connections() if c.status == "LISTEN"}
    assert listening == {"127.0.0.1"}
    assert_same_result(remote, dfp.solve(PROBLEM, METHODS))


@expects("No path reached")
@pytest.mark.slow
def test_a_separate_scheduler_survives_a_killed_worker_and_runs_users_code(scheduler):
    address, methods = scheduler[0], METHODS | {"monte-carlo": {"samples": 2_000_000}}
    with worker(address, "one") as doomed, worker(address, "two"):

        def kill():
            wait_until(lambda: has_checkpoints("a.zarr"))
            doomed.kill()

        killer = threading.Thread(target=kill)
        killer.start()
        remote = dfp.solve(PROBLEM, methods, scheduler=address, out="a.zarr")
        killer.join()
        shutil.copytree(ROOT / "examples" / "models", "models")
        isolator = dfp.load("models/isolator.toml")
        shutil.rmtree("models")
        user_model = dfp.solve(isolator, "monte-carlo", samples=500, scheduler=address)
    assert_same_result(remote, dfp.solve(PROBLEM, methods))
    assert_same_result(user_model, dfp.solve(isolator, "monte-carlo", samples=500))


@pytest.mark.slow
def test_a_standing_worker_keeps_no_old_model_and_one_with_another_copy_is_named(scheduler):
    source = (
        "import numpy as np\nK = float(np.loadtxt('k.txt'))\n"
        "def equations(x, v, z, p, a, dz):\n    a[0] = -K * x[0] - 0.2 * v[0]\n"
    )

    def problem(stiffness, cases=1, **keys):
        Path("k.txt").write_text(str(stiffness))
        structure = dfp.Equations(function={"source": source, "name": "equations"}, precision="double", **keys)
        return oscillator(structure=structure, failure={"thresholds": [1.0]}, sweep={"seed": list(range(cases))})

    def solve(problem, **where):
        return dfp.solve(problem, "monte-carlo", samples=200, **where or {"scheduler": scheduler[0]})

    with worker(scheduler[0], "one"):
        Path("one/k.txt").write_text("1.0")
        soft = solve(problem(1.0))
        for cases in (1, 4):  # spread, and whole
            with pytest.raises(dfp.RunError, match=r"worker \S+ at tcp://127.0.0.1:\d+: .*reads other values"):
                solve(problem(4.0, cases))
        stiff = solve(problem(4.0, 4, depends=["k.txt"]))
        assert_same_result(stiff, solve(problem(4.0, 4), workers=1))
        assert stiff.rows[0].probability < soft.rows[0].probability / 2
        Path("one/k.txt").write_text("4.0")
        assert_same_result(solve(problem(4.0, 4)), stiff)


@pytest.mark.slow
def test_no_workers_another_version_and_a_lost_scheduler_get_messages(scheduler, case, monkeypatch):
    address, process = scheduler
    outcome = cli("run", case, "--scheduler", address.replace("tcp", "tls"))
    assert (outcome.exit_code, "has no TLS; write tcp://" in outcome.stderr) == (2, True)
    monkeypatch.setenv("DFP_WORKER_WAIT", "1")
    outcome = cli("run", case, "--scheduler", address)
    assert (outcome.exit_code, "no workers" in outcome.stderr) == (1, True)
    monkeypatch.setenv("DFP_WORKER_WAIT", "60")
    with worker(address, "one"):
        with monkeypatch.context() as patch:
            patch.setattr(cluster_module, "BUILD", "9.9.9+other")
            outcome = cli("run", case, "--scheduler", address)
        assert (outcome.exit_code, "install the same" in outcome.stderr) == (1, True)
        run = start_dfp("run", case, "--scheduler", address, "--samples", 10**10)
        try:
            wait_until(lambda: has_checkpoints("small.zarr"))
            process.kill()
            errors = run.communicate(timeout=120)[1]
        finally:
            run.kill()
    assert run.returncode == 1
    assert "resume" in errors
    assert "Traceback" not in errors


@pytest.mark.slow
def test_a_case_that_kills_workers_takes_no_other_with_it():
    """The worker's threads all die with it, and each holds a task of another case."""

    def slow_or_fatal(seed):
        time.sleep(0.3)
        if seed == 1:
            os._exit(1)
        return {"p": np.full((1, 201), 0.5)}

    class Fatal(Method):
        name: ClassVar[str] = "fatal"

        def run(self, problem):
            return Estimate.of((yield from call(slow_or_fatal, problem.seed))["p"])

    jobs = [Job(Case(prepare_setup(oscillator(name=str(seed), seed=seed)), {}), Fatal()) for seed in range(4)]
    Path("local.toml").write_text('kind = "local"\ncores = 3')
    with running_cluster("local.toml", 1) as cluster:
        result = run_jobs(jobs, None, False, None, cluster, False)
    assert [row.status for row in result.rows] == ["ok", "failed", "ok", "ok"]
    assert "even when it ran alone" in result.warnings[0]


def test_an_unreachable_scheduler(case, monkeypatch):
    monkeypatch.setattr(connecting, "CONNECT_SECONDS", 1)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        outcome = cli("run", case, "--scheduler", f"tcp://127.0.0.1:{reserved.getsockname()[1]}")
    assert (outcome.exit_code, "cannot reach the scheduler" in outcome.stderr) == (1, True)
    assert not Path("small.zarr").exists()


@posix_only
@pytest.mark.parametrize(("stop", "status"), [("SIGINT", 130), ("SIGKILL", -9)])
@pytest.mark.slow
def test_an_interrupted_run_shows_and_resumes(case, stop, status):
    arguments = ("run", case, "--samples", 12_000_000, "--no-plot")
    run = start_dfp(
        *arguments, "--workers", 1, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler)
    )
    try:
        wait_until(lambda: has_checkpoints("small.zarr"))
        run.send_signal(getattr(signal, stop))
        errors = run.communicate(timeout=60)[1]
    finally:
        run.kill()
    assert (run.returncode, "Traceback" in errors) == (status, False)
    assert {row["status"] for row in cli_rows("show", "small.zarr")} == {"unfinished"}
    assert cli_rows(*arguments) == cli_rows(*arguments, "--out", "fresh.zarr")


@pytest.fixture
def bucket(monkeypatch):
    server = needs("moto.server").ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    s3fs = needs("s3fs")
    server.start()
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    settings = {
        "ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        "ACCESS_KEY_ID": "dummy",
        "SECRET_ACCESS_KEY": "dummy-secret",
        "DEFAULT_REGION": "us-east-1",
        "EC2_METADATA_DISABLED": "true",
        "CONFIG_FILE": os.devnull,
        "SHARED_CREDENTIALS_FILE": os.devnull,
    }
    for name, value in settings.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    files = s3fs.S3FileSystem(skip_instance_cache=True, use_listings_cache=False)
    files.makedirs("results", exist_ok=True)  # moto keeps its buckets from one server to the next
    yield files
    server.stop()


@pytest.mark.slow
def test_a_store_on_s3(bucket):
    url = "s3://results/a.zarr"
    dfp.solve(PROBLEM, "monte-carlo", samples=100_000, out=url)
    longer = dfp.solve(PROBLEM, "monte-carlo", samples=200_000, out=url)
    assert_same_result(longer, dfp.solve(PROBLEM, "monte-carlo", samples=200_000))
    assert dfp.open(url).rows == longer.rows
    for pack in bucket.glob(f"{url}/results/*.pack"):
        bucket.pipe_file(pack, bucket.cat_file(pack)[:-9])
    assert dfp.open(url).rows[0].status == "damaged"
    assert dfp.solve(PROBLEM, "monte-carlo", samples=200_000, out=url).rows == longer.rows
    assert not any(b"dummy" in content for content in bucket.cat(bucket.find("results")).values())
    with locate(url).locked(), pytest.raises(dfp.InputError, match="in use by another run"):
        dfp.solve(PROBLEM, "monte-carlo", out=url)
    bucket.pipe_file(f"{url}.lock", json.dumps({"token": "", "host": "elsewhere", "pid": 1, "time": 0}).encode())
    assert dfp.solve(PROBLEM, "monte-carlo", samples=200_000, out=url).rows == longer.rows
    with pytest.raises(dfp.RunError, match="no-such-bucket"):
        dfp.solve(PROBLEM, "monte-carlo", out="s3://no-such-bucket/a.zarr")
    with pytest.raises(dfp.InputError) as refusal:
        dfp.solve(PROBLEM, "monte-carlo", out="s3://dummy:dummy-secret@results/a.zarr")
    assert "dummy" not in str(refusal.value)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["[a].zarr", "*.zarr", "?.zarr"])
def test_a_name_on_s3_is_no_pattern(name, bucket):
    def contents():
        return {key: bucket.cat_file(key) for key in bucket.find("literal/a.zarr")}

    bucket.makedirs("literal", exist_ok=True)
    for key in ("zarr.json", "plan/zarr.json", "results/1.pack", "probability/c/0", "analyses/zarr.json"):
        bucket.pipe_file(f"literal/a.zarr/{key}", b"the neighbour's")
    before = contents()
    url = f"s3://literal/{name}"
    bucket.pipe_file(f"{url}/", b"")  # a folder, as a web console makes it
    dfp.solve(oscillator(name="old"), "poisson", out=url)
    rows = dfp.solve(oscillator(name="new"), "poisson", out=url, overwrite=True).rows
    assert dfp.open(url).rows == rows
    assert len(bucket.find(f"{url}/results")) == 2  # the group and the new pack
    with pytest.raises(dfp.InputError, match="a store is a folder, or"):
        dfp.solve(oscillator(), "poisson", out="s3://literal//a.zarr", overwrite=True)
    assert contents() == before


@posix_only
@pytest.mark.slow
def test_ctrl_c_on_a_shared_scheduler_ends_only_that_runs_solvers():
    def problem(name):
        started, release = Path(name).resolve(), Path("release").resolve()

        def waits(load, dt):
            if len(load) > 4 and not release.exists():
                started.write_text(f"{os.getpid()}\n")
                while not release.exists():
                    time.sleep(0.02)
            return np.append(0.0, np.cumsum(load) * dt)

        structure = dfp.External(function=waits, retries=0)
        return oscillator(structure=structure, duration=1.0, dt=0.1, failure={"thresholds": [0.3]})

    def solver_of(name):
        wait_until(lambda: Path(name).exists() and Path(name).read_text().endswith("\n"), 60)
        return int(Path(name).read_text())

    def press_ctrl_c():
        solver_of("stopped")
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    options = {"n_workers": 1, "threads_per_worker": 2, "processes": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(host="127.0.0.1", protocol="tcp://", **options) as cluster,
        ThreadPoolExecutor(2) as pool,
    ):
        handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs ignore it
        try:
            other = pool.submit(dfp.solve, problem("other"), "monte-carlo", samples=20, scheduler=cluster)
            other_solver = solver_of("other")
            pool.submit(press_ctrl_c)
            with pytest.raises(KeyboardInterrupt):
                dfp.solve(problem("stopped"), "monte-carlo", samples=20, scheduler=cluster)
            wait_until(lambda: not psutil.pid_exists(solver_of("stopped")), 10)
            assert psutil.pid_exists(other_solver)
        finally:
            signal.signal(signal.SIGINT, handler)
            Path("release").touch()
        assert other.result().rows[0].status == "ok"
        wait_until(lambda: not psutil.pid_exists(other_solver), 10)  # though its worker stays
