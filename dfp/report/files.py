"""Writing the files that people open."""

import os
from pathlib import Path

from dfp.errors import InputError

_HEAD = 2000  # bytes, within which dfp's own files hold their signature


def write_file(path: str | os.PathLike[str], content: bytes) -> None:
    """All or nothing, so that a full disk does not destroy an earlier version."""
    target = Path(path)
    draft = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(content)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {error.strerror}; name another file") from None


def free_name(path: Path, signature: bytes) -> Path:
    """`path`, or a numbered one if something that dfp did not write is there."""
    candidate, number = path, 1
    while candidate.exists() and not (candidate.is_file() and signature in candidate.read_bytes()[:_HEAD]):
        number += 1
        candidate = path.with_stem(f"{path.stem}-{number}")
    return candidate
