"""Named streams of random numbers."""

import functools
import hashlib
from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

from dfp.arrays import Array
from dfp.kernels.loads.noise import fill_normal, seed_generators
from dfp.kernels.simd.arrays import aligned, whole_blocks


@functools.lru_cache(maxsize=256)
def _key(seed: int, stream: str) -> Array:
    return np.frombuffer(hashlib.sha256(f"{seed}/{stream}".encode()).digest(), dtype="<u8").astype(np.uint64)


class Noise(Protocol):
    """The standard normal numbers behind some paths, as (row, path), filled up to whole blocks of paths."""

    paths: int

    def initial_normals(self, rows: int) -> Array:
        """The numbers that set a path's parameters, capacity and start."""

    def take(self, rows: int, scale: Array | None = None, dtype: DTypeLike = np.float64) -> Array:
        """The next numbers that drive the load, each row times its `scale`. The caller may overwrite them."""

    def only(self, chosen: Array) -> "Noise":
        """The same numbers from their beginning, for the `chosen` paths."""


class _Generators:
    def __init__(self, seed: int, stream: str, indices: Array) -> None:
        """The `indices` fill whole blocks."""
        self.state = aligned(4, len(indices), dtype=np.uint64)
        seed_generators(_key(seed, stream), np.ascontiguousarray(indices, dtype=np.int64), self.state)
        self.spare: Array | None = None  # normals come in pairs

    def take(self, rows: int, scale: Array | None, dtype: DTypeLike) -> Array:
        kept = int(self.spare is not None and rows > 0)
        fresh = rows - kept
        factors = np.ones(fresh + fresh % 2)
        if scale is not None:
            factors[:fresh] = scale[kept:]
        out = aligned(kept + len(factors), self.state.shape[1], dtype=dtype)
        if kept and self.spare is not None:
            out[0], self.spare = self.spare * (1.0 if scale is None else scale[0]), None
        fill_normal(self.state, factors, out[kept:])
        if fresh % 2:
            self.spare = out[rows].copy()
        return out[:rows]


def normals(seed: int, stream: str, paths: Array, rows: int) -> Array:
    """Standard normal numbers (row, path). A column depends only on the seed, the stream and its index."""
    numbers = _Generators(seed, stream, _filled(paths, np.float64)).take(rows, None, np.float64)
    return np.ascontiguousarray(numbers[:, : len(paths)])


class SeededNoise:
    """Made as it is needed, so that no path's whole noise is ever held."""

    def __init__(self, seed: int, stream: str, indices: Array, dtype: DTypeLike) -> None:
        self.seed, self.stream, self.dtype, self.paths = seed, stream, dtype, len(indices)
        self.indices = _filled(indices, dtype)
        self._generators = _Generators(seed, stream, self.indices)

    @property
    def generators(self) -> Array:
        """Their state, for a kernel that draws the numbers itself."""
        return self._generators.state

    @property
    def names(self) -> list[str]:
        """For messages. The ensemble's paths are numbered as `dfp loads` numbers them."""
        return [f"{self.stream} path {index}".removeprefix("ensemble ") for index in self.indices[: self.paths]]

    def initial_normals(self, rows: int) -> Array:
        if not rows:
            return np.empty((0, len(self.indices)))
        return normals(self.seed, f"{self.stream}/opening", self.indices, rows)

    def take(self, rows: int, scale: Array | None = None, dtype: DTypeLike = np.float64) -> Array:
        return self._generators.take(rows, scale, dtype)

    def only(self, chosen: Array) -> "SeededNoise":
        return SeededNoise(self.seed, self.stream, self.indices[chosen], self.dtype)


class GivenNoise:
    """The columns of `numbers`, whose first `opening` rows are the opening ones."""

    def __init__(self, numbers: Array, opening: int, dtype: DTypeLike) -> None:
        self.numbers, self.dtype, self.paths = _filled(numbers, dtype), dtype, numbers.shape[1]
        self._opening = self._next = opening

    def initial_normals(self, rows: int) -> Array:
        return self.numbers[:rows]

    def take(self, rows: int, scale: Array | None = None, dtype: DTypeLike = np.float64) -> Array:
        own, self._next = self.numbers[self._next : self._next + rows], self._next + rows
        return np.multiply(own, 1.0 if scale is None else scale[:, None], out=aligned(*own.shape, dtype=dtype))

    def only(self, chosen: Array) -> "GivenNoise":
        return GivenNoise(self.numbers[:, chosen], self._opening, self.dtype)


def _filled(array: Array, dtype: DTypeLike) -> Array:
    """With the last path repeated to the end of its block."""
    paths = array.shape[-1]
    width = whole_blocks(paths, dtype)
    return array if width == paths else array.take(np.arange(width), axis=-1, mode="clip")


def generator(seed: int, stream: str) -> np.random.Generator:
    """For the few choices that belong to no single path, such as resampling."""
    return np.random.default_rng(_key(seed, stream))
