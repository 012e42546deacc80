"""Clusters that `dfp run --cluster` starts, and stops again."""

import contextlib
import functools
import logging
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import dask.config

from dfp.cli.batch_queue import BatchQueue, Scaling
from dfp.cli.cluster_file import LOOPBACK, ClusterFile, Tls, read_cluster
from dfp.cli.job_scripts import COMMANDS
from dfp.errors import InputError, RunError

if TYPE_CHECKING:
    from distributed import LocalCluster, Security

# How many workers may die with a task on them before dfp runs that task alone. Dask's default of three would lose more
# workers to learn the same, and in a batch queue each loss means a wait.
_ALLOWED_FAILURES = 1
# Dask closes a local worker for good if it is missing 15 s after a death, as when a case has killed it again.
_KEEPS_RESTARTING = {"distributed.deploy.lost-worker-timeout": "30 days"}
# A terminal's Ctrl-C reaches local workers too, and their tracebacks would bury what dfp prints. It closes them itself.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"


def _security(tls: Tls | None) -> "Security | None":
    from distributed import Security

    if tls is None:
        return None
    files = tls.files()
    credentials = {}
    for role in ("client", "scheduler", "worker"):
        credentials[f"tls_{role}_cert"] = str(files["cert"])
        credentials[f"tls_{role}_key"] = str(files["key"])
    return Security(require_encryption=True, tls_ca_file=str(files["ca"]), **credentials)


def _start_cluster(settings: ClusterFile, scratch: str) -> "LocalCluster":
    """For a batch queue, this is only the scheduler. It listens on loopback unless `interface` says otherwise."""
    from distributed import LocalCluster

    is_local = settings.kind == "local"
    security = _security(settings.tls)
    interface = None if is_local else settings.interface
    first_jobs = settings.jobs if settings.min_jobs is None else settings.min_jobs
    try:
        return LocalCluster(
            n_workers=first_jobs if is_local else 0,
            resources=settings.resources or None,
            preload=[_IGNORE_CTRL_C],
            threads_per_worker=settings.cores,
            protocol="tls" if security else "tcp",
            security=security,
            dashboard_address=f"{LOOPBACK}:0",
            local_directory=scratch,
            silence_logs=logging.ERROR,
            scheduler_kwargs={"allowed_failures": _ALLOWED_FAILURES},
            interface=interface,
            host=None if interface else LOOPBACK,
        )
    except (ValueError, RuntimeError) as error:
        raise InputError(f"the cluster cannot start: {error}; check interface and tls") from error


@contextlib.contextmanager
def running_cluster(
    choice: str, jobs: int | None, needs: Mapping[str, float] | None = None
) -> Iterator["LocalCluster"]:
    """A running cluster of the kind, or from the cluster file, that `choice` names, with what a solver `needs`."""
    settings = read_cluster(choice, jobs)
    for name, amount in (needs or {}).items():
        if settings.resources.get(name, 0) < amount:
            advice = f"give a cluster file with resources = {{ {name} = {amount:g} }}, or more for each job"
            raise InputError(f"--resources: the workers of {choice} would lack {name}; {advice}")
    commands = COMMANDS.get(settings.kind)
    if commands and not shutil.which(commands.submit):
        raise RunError(f"{commands.submit} was not found; run this on the cluster's login node")
    with (
        dask.config.set(_KEEPS_RESTARTING),
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
        _start_cluster(settings, scratch) as cluster,
    ):
        if settings.kind == "local":
            if settings.min_jobs is not None:
                cluster.adapt(minimum=settings.min_jobs, maximum=settings.jobs)
            yield cluster
            return

        def connected() -> set[str]:
            return {worker.name for worker in list(cluster.scheduler.workers.values())}

        async def wanted() -> int:
            return cluster.scheduler.adaptive_target()

        async def retire(count: int) -> list[str]:
            names = cluster.scheduler.workers_to_close(attribute="name")[:count]
            retired = await cluster.scheduler.retire_workers(names=names, close_workers=True) if names else {}
            return [worker["name"] for worker in retired.values()]

        scaling = None
        if settings.min_jobs is not None:
            scaling = Scaling(functools.partial(cluster.sync, wanted), functools.partial(cluster.sync, retire))
        with BatchQueue(settings, cluster.scheduler_address, connected, scaling) as queue:
            cluster.supervise = queue.supervise  # type: ignore[attr-defined]  # the engine looks for this hook
            yield cluster
