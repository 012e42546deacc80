"""Writing the files that people open."""

import os
from pathlib import Path

from dfp.errors import InputError

_SIGNATURE_BYTES = 2000  # the files that dfp writes hold their signature within so many


def write_file(path: str | os.PathLike[str], content: bytes) -> None:
    """Atomically, so that a full disk does not destroy an earlier version."""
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


def _has_signature(path: Path, signature: bytes) -> bool:
    return path.is_file() and signature in path.read_bytes()[:_SIGNATURE_BYTES]


def free_name(path: Path, signature: bytes) -> Path:
    """`path`, or a numbered one if something that dfp did not write is there."""
    candidate = path
    number = 1
    while candidate.exists() and not _has_signature(candidate, signature):
        number += 1
        candidate = path.with_stem(f"{path.stem}-{number}")
    return candidate
