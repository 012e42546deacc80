"""The settings of a cluster that dfp starts."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from dfp.errors import InputError
from dfp.input.case.case_file import read_toml
from dfp.input.case.validation import validate
from dfp.model.spec import BadValue, Count, Positive, Spec

LOOPBACK = "127.0.0.1"
_SHELL_SAFE = r"^[\w.,:@/+= -]+$"  # for values that are pasted into a job script


class Tls(Spec):
    ca: Path
    cert: Path
    key: Path

    def files(self) -> dict[str, Path]:
        files = {key: path.expanduser().resolve() for key, path in self}
        for key, path in files.items():
            if not path.is_file():
                raise InputError(f"tls.{key}: there is no file {path}; deploy/make-certificate.sh makes one")
        return files


class ClusterFile(Spec):
    """deploy/slurm.toml explains each key."""

    kind: Literal["local", "slurm", "pbs"]
    jobs: Count = 2
    min_jobs: int | None = Field(None, ge=0, strict=True)
    resources: dict[Annotated[str, Field(pattern=r"^[\w.-]+$")], Positive] = {}
    cores: Count = 1
    memory: str = Field("2GB", pattern=r"^[\d.]+ ?[KMGT]i?B$")
    walltime: str = Field("01:00:00", pattern=r"^(\d+-)?\d+(:\d+){0,2}$")
    queue: str | None = Field(None, pattern=_SHELL_SAFE)
    account: str | None = Field(None, pattern=_SHELL_SAFE)
    interface: str | None = Field(None, pattern=r"^[\w.-]+$")
    directives: tuple[str, ...] = ()
    prologue: tuple[str, ...] = ()
    logs: str = Field("dfp-logs", pattern=r"^[\w./-]+$")
    tls: Tls | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.min_jobs or 0) > self.jobs:
            raise BadValue("min_jobs", f"is more than jobs, {self.jobs}, which is the most that are started; lower it")
        return self


def read_cluster(choice: str, jobs: int | None) -> ClusterFile:
    is_kind = choice.lower() in ("local", "slurm", "pbs")
    data: dict[str, object] = {"kind": choice.lower()} if is_kind else read_toml(Path(choice))
    if jobs:
        data = data | {"jobs": jobs}
    return validate(ClusterFile, data, choice)
