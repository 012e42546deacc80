import hashlib
from pathlib import Path

__version__ = "0.1.0"


def _source_digest() -> str:
    sources = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py"), key=Path.as_posix):
        sources.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return sources.hexdigest()[:10]


# Shards from different code must never be merged, even where the version number is the same.
BUILD = f"{__version__}+{_source_digest()}"
