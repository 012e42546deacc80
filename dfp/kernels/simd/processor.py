"""The processor that numba compiles for: this one, unless NUMBA_CPU_NAME and NUMBA_CPU_FEATURES name another."""

import hashlib

import llvmlite.binding
import numba
from numba.core import codegen

from dfp.kernels import BLOCK_BYTES

_FEATURES = codegen.get_host_cpu_features() if numba.config.CPU_FEATURES is None else numba.config.CPU_FEATURES
_MODEL = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()

NAME = f"{_MODEL}-{hashlib.sha256(_FEATURES.encode()).hexdigest()[:8]}"

# Four hardware vectors advance together: fewer would wait for each other's results, and more would spill the registers.
LANE_BYTES = BLOCK_BYTES if "+avx512f" in _FEATURES.split(",") else BLOCK_BYTES // 2
