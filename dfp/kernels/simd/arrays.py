"""Arrays laid out as the kernels want them."""

import math

import numpy as np
from numpy.typing import DTypeLike

from dfp.arrays import Array
from dfp.kernels import BLOCK_BYTES

# Once glibc has freed a block this large, it keeps smaller ones for reuse instead of faulting in fresh pages for
# every batch, which would take a third of the time. Elsewhere this does nothing.
np.empty(30 * 2**20, np.uint8)


def aligned(*shape: int, dtype: DTypeLike = np.float64) -> Array:
    """An empty array that starts on a cache line, so that no vector straddles two."""
    memory = np.empty(math.prod(shape) + 16, dtype)
    return np.ndarray(shape, dtype, memory, -memory.__array_interface__["data"][0] % 64)


def whole_blocks(paths: int, dtype: DTypeLike = np.float64) -> int:
    width = BLOCK_BYTES // np.dtype(dtype).itemsize
    return -(-paths // width) * width


def padded(array: Array, dtype: DTypeLike = np.float64) -> Array:
    """`array` as contiguous (row, path), with paths of zeros added to fill the last block."""
    paths = array.shape[-1]
    rows = array.reshape(math.prod(array.shape[:-1]), paths)
    if whole_blocks(paths, dtype) == paths:
        return np.ascontiguousarray(rows, dtype=dtype)
    wide = np.zeros((len(rows), whole_blocks(paths, dtype)), dtype)
    wide[:, :paths] = rows
    return wide
