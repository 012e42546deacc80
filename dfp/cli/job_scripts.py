"""The interface to Slurm and PBS: job scripts, and the parsing of job states."""

import getpass
import re
import shlex
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from dfp.cli.cluster_file import LOOPBACK, ClusterFile
from dfp.errors import InputError

if TYPE_CHECKING:
    from dask_jobqueue.core import Job

# A worker retires some time before its walltime, so that it can hand back its tasks before the queue kills it.
_WALLTIME_PER_MARGIN = 20  # the margin is a twentieth of the walltime, within the bounds below
_LEAST_MARGIN_SECONDS = 60  # a short job still needs time to hand back its tasks
_MOST_MARGIN_SECONDS = 600  # more would only waste a long job's allocation


class Commands(NamedTuple):
    submit: str
    cancel: str
    status: tuple[str, ...]  # the user's name follows


COMMANDS = {
    "slurm": Commands("sbatch", "scancel", ("squeue", "-h", "-o", "%i %T %r", "-u")),
    "pbs": Commands("qsub", "qdel", ("qstat", "-u")),
}
_PBS_STATES = {"Q": "queued", "H": "held", "W": "waiting", "R": "running", "E": "ending"}


def status_command(kind: str) -> list[str]:
    return [*COMMANDS[kind].status, getpass.getuser()]


def states_in(kind: str, listing: str) -> dict[str, str]:
    """The state of each job that has not ended, by job number, from the output of `status_command`."""
    states = {}
    for words in map(str.split, listing.splitlines()):
        number = re.match(r"\d+", words[0]) if len(words) >= 2 else None
        if not number:
            continue
        if kind == "slurm":
            reason = " ".join(words[2:])
            states[number[0]] = words[1].lower() + (f": {reason}" if reason not in ("", "None") else "")
        elif words[-2] not in ("C", "F"):
            states[number[0]] = _PBS_STATES.get(words[-2], "queued")
    return states


def walltime_seconds(kind: str, walltime: str) -> int:
    """Zero stands for no limit."""
    days, _, clock = walltime.rpartition("-")
    parts = [int(part) for part in clock.split(":")]
    if days:
        parts = [*parts, 0, 0][:3]
    elif kind == "slurm" and len(parts) == 1:
        parts = [*parts, 0]  # minutes
    return 86_400 * int(days or 0) + sum(part * 60**power for power, part in enumerate(reversed(parts)))


def _lifetime_flags(settings: ClusterFile) -> list[str]:
    """A worker that retires hands back its tasks, whereas those of a killed worker are suspected of the crash."""
    seconds = walltime_seconds(settings.kind, settings.walltime)
    if not seconds:
        return []
    margin = min(max(seconds // _WALLTIME_PER_MARGIN, _LEAST_MARGIN_SECONDS), _MOST_MARGIN_SECONDS, seconds // 2)
    # The shell's SECONDS counts what the prologue took. The stagger keeps jobs from all retiring at once.
    return ["--lifetime", f"$(({seconds - margin} - SECONDS))s", "--lifetime-stagger", f"{margin // 4}s"]


def _job_class(kind: str) -> "type[Job]":
    handler = signal.getsignal(signal.SIGINT)
    try:
        from dask_jobqueue import pbs, slurm
    except ImportError:
        raise InputError(f"--cluster {kind} needs the hpc extra: pip install '.[hpc]' in dfp's folder") from None
    finally:
        if signal.getsignal(signal.SIGINT) is not handler:
            signal.signal(signal.SIGINT, handler)  # the import installs one that exits with status 0
    return slurm.SLURMJob if kind == "slurm" else pbs.PBSJob


def log_path(settings: ClusterFile, name: str) -> Path:
    return Path(settings.logs).resolve() / f"{name}.log"


def exit_status_path(settings: ClusterFile, name: str) -> Path:
    """The file in which a job leaves its exit status, unless it is killed outright."""
    return log_path(settings, name).with_suffix(".exit")


def job_script(settings: ClusterFile, scheduler: str, name: str) -> str:
    """dask-jobqueue pastes its words into the script as they are, so every path is quoted here."""
    flags = ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0", *_lifetime_flags(settings)]
    if not settings.interface:
        flags += ["--host", LOOPBACK]
    if settings.resources:
        flags += ["--resources", ",".join(f"{name}={amount:g}" for name, amount in settings.resources.items())]
    if settings.tls:
        for key, path in settings.tls.files().items():
            flags += [f"--tls-{'ca-file' if key == 'ca' else key}", shlex.quote(str(path))]
    on_exit = f"echo $? >{shlex.quote(str(exit_status_path(settings, name)))}"
    preamble = [f"exec >>{shlex.quote(str(log_path(settings, name)))} 2>&1", f"trap {shlex.quote(on_exit)} EXIT"]
    job = _job_class(settings.kind)(
        shlex.quote(scheduler),
        name,
        **{key: getattr(settings, key) for key in ("cores", "memory", "walltime", "queue", "account", "interface")},
        processes=1,
        job_name="dfp",
        python=shlex.quote(sys.executable),
        log_directory=settings.logs,
        job_extra_directives=list(settings.directives),
        job_script_prologue=[*preamble, *settings.prologue],
        worker_extra_args=flags,
        protocol="tls" if settings.tls else "tcp",
    )
    return job.job_script()
