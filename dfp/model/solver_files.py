"""The files that a user's model depends on. They travel with the problem, and their digests are part of it."""

import hashlib
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Annotated

from pydantic import BeforeValidator, Field, WithJsonSchema, field_validator

from dfp.model.spec import Spec

PARAMETER_FILE = "parameters.json"  # where a command finds its parameters
_MAX_BYTES = 200_000_000  # of all files together, which are held in memory and sent to every worker
_MAX_FILES = 2000  # they are all copied again for every run of a command


def inside_folder(name: str) -> str:
    """Returns `name`, or raises `ValueError` if it could lead out of the folder in which it is used."""
    path = PureWindowsPath(name)  # it recognises both kinds of slash
    if not path.parts or path.anchor or ".." in path.parts or "\0" in name:
        raise ValueError("must be a file name inside the solver's scratch folder, such as 'results/floors.txt'")
    return name


class SolverFile(Spec):
    """A file's `content`, and the `name` under which the solver finds it in its scratch folder."""

    name: str
    sha256: str
    executable: bool = False
    content: bytes = Field(exclude=True, repr=False)

    _check_name = field_validator("name")(inside_folder)


def read_depends(names: object, folder: Path = Path()) -> tuple[SolverFile, ...]:
    """The files and folders with these `names`. One that lies outside `folder` keeps only the last part of its name."""
    if isinstance(names, str | os.PathLike):
        names = [names]
    if not isinstance(names, list | tuple):
        raise ValueError('must be a list of file names, such as ["mesh.dat"]')
    files: dict[str, SolverFile] = {}
    bytes_left = _MAX_BYTES
    for given in names:
        if isinstance(given, SolverFile):
            files[given.name] = given
            continue
        if not isinstance(given, str | os.PathLike):
            raise ValueError(f"must be a list of file names, and {given!r:.60} is not one")
        for name, path in _list_files(Path(given), folder):
            file = _read_file(name, path, bytes_left)
            if files.setdefault(name, file).sha256 != file.sha256:
                raise ValueError(f"two different files would be called '{name}' in the scratch folder; rename one")
            bytes_left -= len(file.content)
            if len(files) > _MAX_FILES:
                raise ValueError(f"names more than {_MAX_FILES:,} files; list only those that the solver reads")
    return tuple(files[name] for name in sorted(files))


Depends = Annotated[
    tuple[SolverFile, ...],
    BeforeValidator(read_depends),
    WithJsonSchema({"type": "array", "items": {"type": "string"}}),
]


def _list_files(given: Path, folder: Path) -> Iterator[tuple[str, Path]]:
    """The name in the scratch folder and the present path of a file, or of every file in a folder."""
    path = folder / given
    is_outside = given.is_absolute() or ".." in given.parts
    if is_outside:
        name = PurePosixPath(Path(os.path.normpath(path.absolute())).name)
    else:
        name = PurePosixPath(given.as_posix())
    if not path.is_dir():
        yield str(name), path
        return
    for file in path.rglob("*"):
        if file.is_file() and "__pycache__" not in file.parts:
            yield str(name / file.relative_to(path).as_posix()), file


def _read_file(name: str, path: Path, bytes_left: int) -> SolverFile:
    try:
        if not path.is_file():
            raise ValueError(f"there is no file {path}")
        status = path.stat()
        if status.st_size > bytes_left:
            raise ValueError(
                f"with {path} the files pass the limit of {_MAX_BYTES // 10**6} MB; leave large ones out, and have "
                "the solver open them by a full path that every worker can reach"
            )
        content = path.read_bytes()
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    digest = hashlib.sha256(content).hexdigest()
    return SolverFile(name=name, sha256=digest, executable=bool(status.st_mode & 0o100), content=content)
