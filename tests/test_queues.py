"""Batch queues and deployment scripts, against stand-ins for their commands. Nothing here leaves loopback."""

import itertools
import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from support import ROOT, cli, needs, start_dfp, wait_until

import dfp
from dfp.cli import batch_queue
from dfp.cli.batch_queue import BatchQueue, Scaling
from dfp.cli.cluster_file import ClusterFile, read_cluster
from dfp.cli.job_scripts import job_script, states_in, walltime_seconds

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs a POSIX shell")
ADDRESS = "tcp://127.0.0.1:1"  # only written into scripts whose worker never starts
NUMBERED = 'echo x >>submitted; number=$(wc -l <submitted); echo "Submitted batch job $number"'


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Puts a shell script on the PATH."""
    (tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")

    def write(name, body):
        (tmp_path / "bin" / name).write_text(f"#!/bin/bash\n{body}\n")
        (tmp_path / "bin" / name).chmod(0o755)

    return write


@pytest.fixture
def slurm(command, monkeypatch):
    """A queue whose jobs wait for ever."""
    handler = signal.getsignal(signal.SIGINT)
    needs("dask_jobqueue")
    signal.signal(signal.SIGINT, handler)
    command("sbatch", NUMBERED)
    command("squeue", "for n in $(seq $(wc -l <submitted)); do echo $n PENDING Priority; done")
    command("scancel", 'printf "%s\\n" "$@" >>cancelled')
    monkeypatch.setattr(batch_queue, "POLL_SECONDS", 0.02)
    monkeypatch.setattr(batch_queue, "_FIRST_QUERY_SECONDS", 0.05)
    monkeypatch.setattr(batch_queue, "_LONGEST_QUERY_SECONDS", 0.05)


def lines(name):
    return Path(name).read_text().split() if Path(name).exists() else []


@pytest.mark.parametrize(("kind", "line"), [("slurm", "#SBATCH -p long"), ("pbs", "#PBS -q long")])
def test_a_job_script_keeps_odd_paths_whole_and_retires_before_its_walltime(kind, line, slurm, command, monkeypatch):
    folder = Path("my keys; $(touch broken) 'x'").resolve()
    folder.mkdir()
    for name in ("cert.pem", "key.pem"):
        (folder / name).touch()
    command("my python", 'printf "%s\\n" "$@" >arguments')
    monkeypatch.setattr(sys, "executable", str(Path("bin/my python").resolve()))
    tls = {"ca": folder / "cert.pem", "cert": folder / "cert.pem", "key": folder / "key.pem"}
    script = job_script(
        ClusterFile(kind=kind, queue="long", cores=4, walltime="02:00:00", tls=tls, resources={"licence": 2}),
        ADDRESS,
        "one",
    )
    subprocess.run(["bash", "-c", script], check=True)
    words = Path("arguments").read_text().splitlines()
    given = dict(itertools.pairwise(words))
    assert line in script
    assert (given["--tls-key"], given["--nthreads"], given["--host"]) == (str(folder / "key.pem"), "4", "127.0.0.1")
    assert 6000 < int(given["--lifetime"][:-1]) + int(given["--lifetime-stagger"][:-1]) < 7200 - 60
    assert given["--resources"] == "licence=2"
    assert not Path("broken").exists()
    assert read_cluster(str(ROOT / "deploy" / f"{kind}.toml"), 7).jobs == 7


def test_text_cannot_break_out_of_a_job_script():
    Path("bad.toml").write_text('kind = "slurm"\nqueue = "a\\nrm x"')
    with pytest.raises(dfp.InputError, match=r"bad\.toml: queue"):
        read_cluster("bad.toml", None)


def test_what_the_queues_write():
    times = [walltime_seconds("slurm", text) for text in ("30", "30:15", "1:00:00", "2-3", "1-0:10", "0")]
    assert times == [1800, 1815, 3600, 183_600, 87_000, 0]
    assert walltime_seconds("pbs", "90") == 90
    assert states_in("slurm", "7 PENDING Priority\n8 RUNNING None") == {"7": "pending: Priority", "8": "running"}
    table = "Job ID  Username Queue Jobname SessID NDS TSK Memory Time  S Time\n" + "".join(
        f"{number}.head me workq dfp -- 1 8 8gb 02:00 {state} --\n" for number, state in ((7, "Q"), (8, "C"))
    )
    assert states_in("pbs", table) == {"7": "queued"}


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_job_that_dies_unconnected_is_shown_resubmitted_and_given_up(is_killed, slurm, command, case):
    command("sbatch", f'{NUMBERED}; bash "$1" || true')
    if is_killed:  # it leaves no mark, and only the queue can tell
        command("squeue", "true")
    prologue = ["echo no module named gcc", "kill -9 $$" if is_killed else "exit 3"]
    Path("queue.toml").write_text(f'kind = "slurm"\njobs = 2\nprologue = {prologue}')
    outcome = cli("run", case, "--cluster", "queue.toml")
    assert outcome.exit_code == 1
    assert "gave up" in outcome.stderr
    assert outcome.stderr.count("no module named gcc") == 2  # at the first death, and at the end
    assert len(lines("submitted")) == 2 * batch_queue.MOST_ATTEMPTS


def test_waiting_jobs_are_shown_and_one_that_has_served_is_replaced(slurm, caplog):
    names = set()
    with BatchQueue(ClusterFile(kind="slurm", jobs=2), ADDRESS, lambda: names) as queue:
        wait_until(lambda: "2 pending: Priority (waiting for 1, 2)" in caplog.text, 20)
        for _ in range(batch_queue.MOST_ATTEMPTS + 1):
            names.add(name := queue.slots[0].name)
            wait_until(lambda: queue.slots[0].state == "connected", 20)
            Path(f"dfp-logs/{name}.exit").touch()
            names.clear()
            wait_until(lambda name=name: queue.slots[0].name != name and queue.slots[0].number, 20)
        queue.supervise()
    assert "ended before" not in caplog.text
    assert sorted(lines("cancelled")) == list("123456")


def test_an_adaptive_queue_follows_the_work_and_ends_waiting_jobs_before_workers(slurm, monkeypatch):
    names, wanted = set(), [0]

    def retire(count):
        return [names.pop() for _ in range(count)]

    monkeypatch.setattr(batch_queue, "SURPLUS_SECONDS", 0.0)
    settings = ClusterFile(kind="slurm", min_jobs=0, jobs=3)
    with BatchQueue(settings, ADDRESS, lambda: names, Scaling(lambda: wanted[0], retire)) as queue:
        wanted[0] = 10
        wait_until(lambda: len(queue.slots) == 3 and all(slot.number for slot in queue.slots), 20)
        names.add(queue.slots[1].name)
        wanted[0] = 1
        wait_until(lambda: len(queue.slots) == 1, 20)
        assert sorted(lines("cancelled")) == ["1", "3"]
        wanted[0] = 0
        wait_until(lambda: not queue.slots, 20)
        queue.supervise()
    assert (len(lines("submitted")), len(lines("cancelled")), names) == (3, 3, set())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--resources", "licence"), "write it as licence=1"),
        (("--resources", "licence=0", "--cluster", "local"), "cannot use licence=0"),
        (("--resources", "licence=1"), "only a cluster's workers"),
        (("--resources", "licence=1", "--cluster", "local"), "no case has one"),
        (("--cluster", "adapts.toml"), "min_jobs: is more than jobs"),
    ],
)
def test_resources_and_limits_that_cannot_work_are_refused(arguments, message, case):
    Path("adapts.toml").write_text('kind = "local"\nmin_jobs = 3')
    outcome = cli("run", case, *arguments)
    assert (outcome.exit_code, message in outcome.stderr) == (2, True)


@pytest.mark.parametrize("stop", ["SIGTERM", "SIGHUP"])
@pytest.mark.slow
def test_a_signal_leaves_no_job_queued(stop, slurm, case):
    number = getattr(signal, stop)
    run = start_dfp("run", case, "--cluster", "slurm", preexec_fn=lambda: signal.signal(number, signal.SIG_DFL))
    try:
        wait_until(lambda: len(lines("submitted")) == 2)
        run.send_signal(number)
        errors = run.communicate(timeout=60)[1]
    finally:
        run.kill()
    assert (run.returncode, "Traceback" in errors, sorted(lines("cancelled"))) == (128 + number, False, ["1", "2"])


@pytest.mark.parametrize("status", [0, 2])
def test_the_mpi_script_ends_as_dfp_does_though_mpirun_has_gone(status, command):
    command("mpirun", "true")
    command("dfp", f"sleep 0.2; exit {status}")
    done = subprocess.run(["bash", ROOT / "deploy" / "mpi-job.sh", "case.toml"], env=os.environ | {"RANKS": "2"})
    assert done.returncode == status
    assert not list(Path().glob("dfp-mpi.??????"))


@pytest.mark.parametrize(("status", "tries"), [(0, 1), (2, 1), (1, 3), (137, 3)])
def test_the_kubernetes_job_ends_and_is_not_retried_on_bad_input(status, tries, command):
    pod = yaml.safe_load((ROOT / "deploy" / "daskjob.yaml").read_text())["spec"]["job"]["spec"]
    command("dfp", f"echo $1 >>tries; exit {status}")
    client = pod["containers"][0]
    assert subprocess.run([*client["command"], *client["args"]]).returncode == status
    assert (pod["restartPolicy"], lines("tries")) == ("Never", ["run"] * tries)


def test_no_kubernetes_pod_is_left_to_the_operators_tcp_address():
    manifest = yaml.safe_load((ROOT / "deploy" / "daskjob.yaml").read_text())
    cluster = manifest["spec"]["cluster"]["spec"]
    client, worker, scheduler = manifest["spec"]["job"], cluster["worker"], cluster["scheduler"]
    for pod in (client, worker, scheduler):
        container = pod["spec"]["containers"][0]
        variables = {entry["name"]: entry["value"] for entry in container["env"]}
        assert str(Path(variables["DASK_CONFIG"]).parent) in [entry["mountPath"] for entry in container["volumeMounts"]]
        if pod is scheduler:
            assert "--protocol tls" in shlex.join(container["args"])
        else:
            assert variables["DASK_SCHEDULER_ADDRESS"] == f"tls://{manifest['metadata']['name']}-scheduler:8786"
