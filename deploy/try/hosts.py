"""Runs dfp on a scheduler and six workers, each a host of its own, over TLS and a network that fails.

    python deploy/try/hosts.py

Links are delayed, hosts are cut off and killed, and the answer must have the same bits as on threads. Only the client
can see the case files. It all happens in namespaces that end with this script, however it ends.
Needs root, dfp, and: apt-get install iproute2 iputils-ping nftables openssl vde-switch vde-wirefilter
"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

DEPLOY = Path(__file__).resolve().parent.parent
WORKERS = [f"worker{number}" for number in range(1, 7)]
HOSTS = {name: f"10.77.0.{number}" for number, name in enumerate(["scheduler", "client", *WORKERS], 1)}
SCHEDULER = f"tls://{HOSTS['scheduler']}:8786"
DELAY = "20+5"  # ms and its jitter, each way, on the link of every host but the scheduler
LONG_PARTITION_SECONDS = 45  # Dask gives a silent connection up after 30
MOST_SECONDS = 1800
DASK = f"{sys.executable} -m dask"
QUIET = "--dashboard-address 127.0.0.1:0"

SOLVER = """
import time

import numpy as np


def respond(load, dt):
    time.sleep(0.6)
    return np.append(0.0, np.cumsum(load) * dt)
"""
SLOW_CASE = """
duration = 2.0
dt = 0.05
structure = { kind = "external", function = "solver.py:respond" }
excitation = { kind = "white-noise", intensity = 1.0 }
failure = { thresholds = [1.0, 2.0] }
methods.monte-carlo = { samples = 600 }
"""
RARE_SWEEP = """
duration = 20.0
dt = 0.05
structure = { kind = "oscillator", omega = 1.0, zeta = 0.1, cubic = 0.2 }
excitation = { kind = "white-noise", intensity = 0.4 }
failure = { thresholds = [3.5] }
methods.auto = {}
[sweep]
"structure.zeta" = [0.09, 0.095, 0.1, 0.105, 0.11, 0.115]
"structure.cubic" = [0.17, 0.18, 0.19, 0.2, 0.21, 0.22]
"""
FRAME_METHODS = """
[methods.monte-carlo]
samples = 400_000
[methods.subset]
samples = 20_000
[methods.ge-gdee]
"""
STARTED = time.monotonic()


def say(text):
    print(f"{time.monotonic() - STARTED:4.0f} s  {text}", flush=True)


def sh(script):
    return subprocess.run(["bash", "-ec", script], check=True, stdout=subprocess.PIPE, text=True).stdout


def start(script, log, prefix=()):
    with Path(log).open("a") as output:
        return subprocess.Popen([*prefix, "bash", "-c", script], stdin=subprocess.DEVNULL, stdout=output, stderr=output)


def start_on(host, script):
    """Each host has its own name, and all but the client find the folder of the cases empty."""
    hidden = "" if host == "client" else "mount -t tmpfs none cases && "
    prefix = ["ip", "netns", "exec", host, "unshare", "--uts", "--mount"]
    return start(f"hostname {host} && {hidden}{script}", f"{host}.log", prefix)


def wait_until(condition, what):
    while not condition():
        if time.monotonic() - STARTED > MOST_SECONDS:
            sys.exit(f"gave up waiting for {what}")
        time.sleep(0.2)


def build_network():
    sh("mount -t tmpfs none /run; ip link add switch type bridge; ip link set switch up")
    for host, address in HOSTS.items():
        sh(f"""
            ip netns add {host}
            ip link add {host} up type veth peer name eth0 netns {host}
            ip -n {host} address add {address}/24 dev eth0
            ip -n {host} link set eth0 up
            ip -n {host} link set lo up
        """)
        if host == "scheduler":
            sh(f"ip link set {host} master switch")
            continue
        # The link runs through two taps and a program that delays its packets, which needs no netem in the kernel.
        sh(f"""
            ip link add {host}-br up type bridge
            ip link set {host} master {host}-br
            for tap in a b; do ip tuntap add {host}-$tap mode tap; ip link set {host}-$tap up; done
            ip link set {host}-a master {host}-br
            ip link set {host}-b master switch
            vde_switch --daemon --hub --tap {host}-a --sock /run/{host}.vde </dev/null >>network.log 2>&1
        """)
        start(f"sleep infinity | wirefilter -v /run/{host}.vde:tap://{host}-b -d {DELAY}", "network.log")
    time.sleep(1)
    trips = sh(f"ip netns exec client ping -q -c 5 -i 0.2 -w 20 {HOSTS['worker1']}").split("=")[-1].split("/")
    if float(trips[0]) < 40:
        sys.exit("the links are not delayed")
    say(f"{len(HOSTS)} hosts are up; a round trip from the client to a worker takes {float(trips[1]):.0f} ms")


def cut_off(host, seconds):
    """Packets vanish, and nobody is told."""
    chains = [f"chain {hook} {{ type filter hook {hook} priority 0; policy drop; }};" for hook in ("input", "output")]
    rules = " ".join(chains).replace("drop; }", "drop; meta iiftype loopback accept; meta oiftype loopback accept; }")
    sh(f"ip netns exec {host} nft 'table inet cut {{ {rules} }}'")
    start(f"sleep {seconds}; ip netns exec {host} nft delete table inet cut", "network.log")
    say(f"{host} is cut off for {seconds} s")


def kill(host):
    """As in a power cut: the link goes first, so that no connection is closed."""
    sh(f"ip link set {host} down")
    for number in sh(f"ip netns pids {host}").split():
        if Path("/proc", number).exists():
            os.kill(int(number), signal.SIGKILL)
    say(f"{host} is killed")


def count(text, log):
    return Path(log).read_text().count(text)


def write_cases():
    Path("cases").mkdir()
    frame = (DEPLOY.parent / "examples" / "frame-white-noise.toml").read_text().partition("[methods")[0]
    cases = {"frame.toml": frame + FRAME_METHODS, "rare.toml": RARE_SWEEP, "slow.toml": SLOW_CASE}
    for name, text in (cases | {"solver.py": SOLVER}).items():
        Path("cases", name).write_text(text)


def compare():
    import xarray

    import dfp

    remote, local = dfp.open("cases/hosts.zarr"), dfp.open("cases/threads.zarr")
    jobs = dict.fromkeys((row.method, row.case) for row in local.rows)
    assert remote.rows == local.rows and all(row.probability is not None for row in local.rows)
    for job in jobs:
        xarray.testing.assert_identical(remote.details(*job), local.details(*job))
    say(f"all arrays of all {len(jobs)} analyses have the same bits as on threads")


def trial():
    build_network()
    write_cases()
    sh(f"bash '{DEPLOY}/make-certificate.sh' 2>/dev/null")
    Path("tls.yaml").write_text((DEPLOY / "tls.yaml").read_text().replace("dfp-tls/", f"{Path.cwd()}/dfp-tls/"))
    os.environ |= {"DASK_CONFIG": f"{Path.cwd()}/tls.yaml", "DFP_WORKER_WAIT": "120", "TMPDIR": str(Path.cwd())}
    run = f"cd cases && {sys.executable} -m dfp run frame.toml rare.toml slow.toml --no-plot"
    sh(f"ip netns exec client bash -c '{run} --workers 16 --out threads.zarr' >threads.log 2>&1")
    say("the cases have run on threads")
    start_on("scheduler", f"{DASK} scheduler --protocol tls --host {HOSTS['scheduler']} {QUIET}")
    for host in WORKERS:  # a worker that has lost its scheduler ends, and a real host would start it again
        start_on(host, f"while true; do {DASK} worker {SCHEDULER} --host {HOSTS[host]} --nthreads 1 {QUIET}; done")
    wait_until(lambda: count("Register worker", "scheduler.log") >= len(WORKERS), "the workers")
    client = start_on("client", f"{run} --scheduler {SCHEDULER} --out hosts.zarr")
    wait_until(lambda: any(Path("cases").glob("hosts.zarr/checkpoints/*.pack")) or client.poll(), "the first work")
    time.sleep(5)
    kill("worker1")
    cut_off("worker2", LONG_PARTITION_SECONDS)
    cut_off("worker3", 8)
    time.sleep(20)
    cut_off("client", 8)
    time.sleep(20)
    kill("worker4")
    wait_until(lambda: count("Register worker", "scheduler.log") > len(WORKERS) or client.poll() is not None, "worker2")
    if client.poll() == 0:
        sys.exit("the run ended before the faults did, so the trial proves too little")
    say("worker2 is back")
    wait_until(lambda: client.poll() is not None, "the run")
    if client.returncode:
        sys.exit(f"the run failed:\n{Path('client.log').read_text()}")
    say(f"the run has ended; the scheduler gave up {count('Remove worker', 'scheduler.log')} workers on the way")
    compare()


def main():
    if sys.argv[1:] == ["--inside"] and os.getpid() == 1:
        return trial()
    tools = ("unshare", "ip", "nft", "ping", "openssl", "vde_switch", "wirefilter")
    if os.geteuid() or not all(map(shutil.which, tools)):
        sys.exit(__doc__)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    # When the first process of these namespaces ends, the kernel ends all the others, and the network with them.
    isolated = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        status = subprocess.run(
            [*isolated, sys.executable, Path(__file__).resolve(), "--inside"], cwd=scratch
        ).returncode
        for log in sorted(Path(scratch).glob("*.log")) if status else ():
            print(f"\n{log.name}", *log.read_text().splitlines()[-12:], sep="\n    ")
    return status


if __name__ == "__main__":
    sys.exit(main())
