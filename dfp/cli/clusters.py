"""Clusters that `dfp run --cluster` starts, and stops again."""

import contextlib
import logging
import shutil
import signal
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from dfp.errors import InputError, RunError
from dfp.input.case_file import read_toml
from dfp.input.checking import checked
from dfp.model.spec import Count, Spec

_LOOPBACK = "127.0.0.1"
_SUBMIT = {"slurm": "sbatch", "pbs": "qsub"}
_WORD = r"^[\w.,:@/+= -]+$"  # these go into a job script


class Tls(Spec):
    ca: Path
    cert: Path
    key: Path


class ClusterFile(Spec):
    """deploy/slurm.toml explains each key."""

    kind: Literal["local", "slurm", "pbs"]
    jobs: Count = 2
    cores: Count = 1
    memory: str = Field("2GB", pattern=r"^[\d.]+ ?[KMGT]i?B$")
    walltime: str = Field("01:00:00", pattern=r"^[\d:-]+$")
    queue: str | None = Field(None, pattern=_WORD)
    account: str | None = Field(None, pattern=_WORD)
    interface: str | None = Field(None, pattern=r"^[\w.-]+$")
    directives: tuple[str, ...] = ()
    prologue: tuple[str, ...] = ()
    logs: str = Field("dfp-logs", pattern=r"^[\w./-]+$")
    tls: Tls | None = None


def read_cluster(choice: str, jobs: int | None) -> ClusterFile:
    named = choice.lower() in ("local", *_SUBMIT)
    data = {"kind": choice.lower()} if named else read_toml(Path(choice))
    return checked(ClusterFile, data | ({"jobs": jobs} if jobs else {}), choice)


def _security(tls: Tls | None) -> Any:
    from distributed import Security

    if tls is None:
        return None
    files = {key: path.expanduser().resolve() for key, path in tls}
    for key, path in files.items():
        if not path.is_file():
            raise InputError(f"tls.{key}: there is no file {path}; deploy/make-certificate.sh makes one")
    pairs = {
        f"tls_{role}_{part}": str(files[part]) for role in ("client", "scheduler", "worker") for part in ("cert", "key")
    }
    return Security(require_encryption=True, tls_ca_file=str(files["ca"]), **pairs)


def queue_cluster(settings: ClusterFile) -> Any:
    """A dask-jobqueue cluster with no jobs yet. It listens on loopback unless `interface` says otherwise."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError(
            f"--cluster {settings.kind} needs the hpc extra: pip install '.[hpc]' in dfp's folder"
        ) from None
    finally:
        signal.signal(signal.SIGINT, handler)  # the import installs one that exits with status 0
    security = _security(settings.tls)
    address = {"interface": settings.interface} if settings.interface else {"host": _LOOPBACK}
    kind = dask_jobqueue.SLURMCluster if settings.kind == "slurm" else dask_jobqueue.PBSCluster
    worker_flags = ["--no-dashboard", "--dashboard-address", f"{_LOOPBACK}:0"]
    try:
        return kind(
            **{key: getattr(settings, key) for key in ("cores", "memory", "walltime", "queue", "account", "interface")},
            processes=1,
            job_name="dfp",
            log_directory=settings.logs,
            job_extra_directives=list(settings.directives),
            job_script_prologue=list(settings.prologue),
            worker_extra_args=worker_flags + ([] if settings.interface else ["--host", _LOOPBACK]),
            scheduler_options={"dashboard_address": f"{_LOOPBACK}:0", **address},
            security=security,
            protocol="tls://" if security else "tcp://",
        )
    except (ValueError, RuntimeError) as error:
        raise InputError(f"the cluster cannot start: {error}; check interface and tls") from error


@contextlib.contextmanager
def started(choice: str, jobs: int | None) -> Iterator[Any]:
    from distributed import LocalCluster

    settings = read_cluster(choice, jobs)
    if settings.kind == "local":
        security = _security(settings.tls)
        with (
            tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
            LocalCluster(
                n_workers=settings.jobs,
                threads_per_worker=settings.cores,
                host=_LOOPBACK,
                protocol="tls" if security else "tcp",
                security=security,
                dashboard_address=f"{_LOOPBACK}:0",
                local_directory=scratch,
                silence_logs=logging.ERROR,
            ) as cluster,
        ):
            yield cluster
        return
    if not shutil.which(command := _SUBMIT[settings.kind]):
        raise RunError(f"{command} was not found; run this on the cluster's login node")
    with queue_cluster(settings) as cluster:
        try:
            cluster.scale(jobs=settings.jobs)
            cluster.sync(cluster._correct_state)  # otherwise a refused job is only logged, and the run waits for ever
        except RuntimeError as error:
            raise RunError(f"{command} refused the job: {str(error).rpartition('stderr:')[2].strip()}") from error
        # A fixed size would not replace a pre-empted job.
        cluster.adapt(minimum_jobs=settings.jobs, maximum_jobs=settings.jobs)
        yield cluster
