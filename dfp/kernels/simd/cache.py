"""A cache of compiled kernels that many hosts can fill at once, and whose faults only cost a compilation.

numba numbers its files through an index that it does not lock, so two processes can leave one's code under the other's
key. Here a file is named after its key, holds that key, and has a checksum, since damaged machine code would still run.
"""

import contextlib
import hashlib
import pickle
import uuid
from pathlib import Path
from typing import Any

from numba.core import caching, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

_CHECKSUM_BYTES = 32  # of SHA-256


class _Files:
    def __init__(self, stem: Path) -> None:
        self.stem = stem

    def _path(self, key: Any) -> Path:
        return self.stem.with_name(f"{self.stem.name}.{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.nbc")

    def load(self, key: Any) -> Any:
        content = self._path(key).read_bytes()
        checksum, body = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if hashlib.sha256(body).digest() != checksum:
            return None
        stored_key, data = pickle.loads(body)
        return data if stored_key == key else None

    def save(self, key: Any, data: Any) -> None:
        body, path = serialize.dumps((key, data)), self._path(key)
        draft = path.with_suffix(f".{uuid.uuid4().hex[:8]}.partial")
        try:
            draft.write_bytes(hashlib.sha256(body).digest() + body)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self.stem.parent.glob(f"{self.stem.name}.*.nbc"):
            path.unlink(missing_ok=True)


class KernelCache(caching.FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _Files(Path(self.cache_path, self._impl.filename_base))

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """The folder stands for the processor and the sources, and the kernel's name for what it closes over."""
        return signature

    @global_compiler_lock
    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):  # missing, unreadable, or from other libraries
            # numba would first import all that it can compile, which takes longer than most small runs.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, data: Any) -> None:
        if not data.library.has_dynamic_globals:
            with contextlib.suppress(OSError, pickle.PicklingError):
                super().save_overload(signature, data)
