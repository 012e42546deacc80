"""numba's options, set once, and a disk cache that cannot go stale."""

import contextlib
import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
import platformdirs
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.extending import register_jitable

from dfp.kernels.simd import processor
from dfp.kernels.simd.cache import KernelCache
from dfp.kernels.simd.fingerprint import as_written, fingerprint
from dfp.kernels.simd.pipeline import InlineCompiler, KernelCompiler

# Only fused multiply-add is allowed: the other fast-math flags would hide a diverged path's NaN.
OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}
INLINED: dict[str, Any] = {"forceinline": True, "pipeline_class": InlineCompiler, **OPTIONS}


def kernel(function: Callable[..., Any], *, cache: bool = True) -> Callable[..., Any]:
    """Compile `function` on its first call, to run without the GIL."""
    digest = fingerprint(function) if cache else None
    if digest and function.__closure__:  # machine code is linked by name, so each variant needs its own
        function.__qualname__ = f"{function.__name__}_{digest}"
    compiled = numba.njit(nogil=True, pipeline_class=KernelCompiler, **OPTIONS)(function)
    if digest and not numba.config.DISABLE_JIT and (folder := _cache_folder()):
        # numba reads this setting while it makes a cache, so other packages' caches stay where they are.
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
        try:
            with contextlib.suppress(OSError, RuntimeError):
                compiled._cache = KernelCache(function)
        finally:
            numba.config.CACHE_DIR = usual
    return compiled


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let kernels call `function` at no cost. It remains a plain Python function."""
    as_written.add(function)
    return register_jitable(**INLINED)(function)


def inline_users(function: Callable[..., Any], checks_bounds: bool) -> Callable[..., Any]:
    """The same for a user's function, which gets all of numba's compiler since it may use anything."""
    with global_compiler_lock:  # its cached code may link to parts of numba that our own kernels leave unloaded
        cpu_target.target_context.refresh()
    as_written.add(function)
    return register_jitable(forceinline=True, boundscheck=checks_bounds, **OPTIONS)(function)


@functools.cache
def _cache_folder() -> str | None:
    """A writable folder named after all kernel sources, or None to compile in every process.

    numba notices an edit only in a kernel's own file, not in a callee's. Each type of processor has a folder
    of its own, so machines may share the root.
    """
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.parent.rglob("*.py")))
    root = os.environ.get("DFP_CACHE_DIR") or platformdirs.user_cache_dir("dfp")
    versions = f"{numba.__version__} {np.__version__}".encode()
    folder = Path(root) / hashlib.sha256(sources + versions).hexdigest()[:16] / processor.NAME
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return str(folder)
