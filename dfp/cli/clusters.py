"""Clusters that `dfp run --cluster` starts, and stops again."""

import contextlib
import logging
import shutil
import tempfile
from collections.abc import Iterator
from typing import TYPE_CHECKING

from dfp.cli.batch_queue import BatchQueue
from dfp.cli.cluster_file import LOOPBACK, ClusterFile, Tls, read_cluster
from dfp.cli.job_scripts import COMMANDS
from dfp.errors import InputError, RunError

if TYPE_CHECKING:
    from distributed import LocalCluster, Security

# How many workers may die with a task on them before dfp runs that task alone. Dask's default of three would lose more
# workers to learn the same, and in a batch queue each loss means a wait.
_ALLOWED_FAILURES = 1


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
    try:
        return LocalCluster(
            n_workers=settings.jobs if is_local else 0,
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
def running_cluster(choice: str, jobs: int | None) -> Iterator["LocalCluster"]:
    """A running cluster of the kind, or from the cluster file, that `choice` names."""
    settings = read_cluster(choice, jobs)
    commands = COMMANDS.get(settings.kind)
    if commands and not shutil.which(commands.submit):
        raise RunError(f"{commands.submit} was not found; run this on the cluster's login node")
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
        _start_cluster(settings, scratch) as cluster,
    ):
        if settings.kind == "local":
            yield cluster
            return

        def connected() -> set[str]:
            return {worker.name for worker in list(cluster.scheduler.workers.values())}

        with BatchQueue(settings, cluster.scheduler_address, connected) as queue:
            cluster.supervise = queue.supervise  # type: ignore[attr-defined]  # the engine looks for this hook
            yield cluster
