"""Arrays laid out as the kernels want them."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfp.kernels import WIDTH

Array = NDArray[Any]


def aligned(*shape: int) -> Array:
    """An empty array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    memory = np.empty(size + 8)
    skip = -memory.__array_interface__["data"][0] % 64 // 8
    return memory[skip : skip + size].reshape(shape)


def whole_blocks(paths: int) -> int:
    return -(-paths // WIDTH) * WIDTH


def padded(array: Array) -> Array:
    """`array` as contiguous (row, path), with paths of zeros added to fill the last block."""
    paths = array.shape[-1]
    rows = array.reshape(math.prod(array.shape[:-1]), paths)
    if paths % WIDTH == 0:
        return np.ascontiguousarray(rows, dtype=float)
    wide = np.zeros((len(rows), whole_blocks(paths)))
    wide[:, :paths] = rows
    return wide
