"""Named streams of standard normal numbers. A path's numbers depend only on the seed, the stream and its index."""

import functools
import hashlib
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

from dfp.arrays import Array, Normals, PerPath
from dfp.kernels.loads.noise import fill_normal, seed_generators
from dfp.kernels.simd.arrays import aligned, whole_blocks


@functools.lru_cache(maxsize=256)
def _key(seed: int, stream: str) -> Array:
    return np.frombuffer(hashlib.sha256(f"{seed}/{stream}".encode()).digest(), dtype="<u8").astype(np.uint64)


class Noise(Protocol):
    """The standard normal numbers behind some paths, padded to whole blocks of paths."""

    paths: int

    @property
    def indices(self) -> PerPath:
        """The paths' places in their stream."""

    @property
    def names(self) -> Sequence[str]:
        """What messages call the paths, if they have names."""

    def initial_normals(self, rows: int) -> Normals:
        """The numbers that set a path's parameters, capacity and start."""

    def take(self, rows: int, scale: Array | None = None, dtype: DTypeLike = np.float64) -> Normals:
        """The next innovations, each row times its `scale`. The caller may overwrite them."""

    def only(self, chosen: Array) -> "Noise":
        """The same numbers from their beginning, for the `chosen` paths."""


class _Generators:
    """One generator for each path."""

    def __init__(self, seed: int, stream: str, indices: Array) -> None:
        """The `indices` fill whole blocks."""
        self.state = aligned(4, len(indices), dtype=np.uint64)
        seed_generators(_key(seed, stream), np.ascontiguousarray(indices, dtype=np.int64), self.state)
        self.spare: Array | None = None  # normals come in pairs, so an odd count leaves one for the next call

    def take(self, rows: int, scale: Array | None, dtype: DTypeLike) -> Normals:
        spare_rows = int(self.spare is not None and rows > 0)
        new_rows = rows - spare_rows
        factors = np.ones(new_rows + new_rows % 2)
        if scale is not None:
            factors[:new_rows] = scale[spare_rows:]
        numbers = aligned(spare_rows + len(factors), self.state.shape[1], dtype=dtype)
        if spare_rows and self.spare is not None:
            numbers[0] = self.spare * (1.0 if scale is None else scale[0])
            self.spare = None
        fill_normal(self.state, factors, numbers[spare_rows:])
        if new_rows % 2:
            self.spare = numbers[rows].copy()
        return numbers[:rows]


def normals(seed: int, stream: str, paths: Array, rows: int) -> Normals:
    """The first `rows` numbers of the `paths` with these indices."""
    numbers = _Generators(seed, stream, _pad_paths(paths, np.float64)).take(rows, None, np.float64)
    return np.ascontiguousarray(numbers[:, : len(paths)])


class SeededNoise:
    """Made as it is needed, so that no path's whole noise is ever held."""

    def __init__(self, seed: int, stream: str, indices: Array, dtype: DTypeLike) -> None:
        self.seed = seed
        self.stream = stream
        self.dtype = dtype
        self.paths = len(indices)
        self.indices = _pad_paths(indices, dtype)
        self._generators = _Generators(seed, stream, self.indices)

    @property
    def generators(self) -> Array:
        """Their state, for a kernel that draws the numbers itself."""
        return self._generators.state

    @property
    def names(self) -> list[str]:
        """For messages. The ensemble's paths are numbered as `dfp loads` numbers them."""
        return [f"{self.stream} path {index}".removeprefix("ensemble ") for index in self.indices[: self.paths]]

    def initial_normals(self, rows: int) -> Normals:
        if not rows:
            return np.empty((0, len(self.indices)))
        return normals(self.seed, f"{self.stream}/opening", self.indices, rows)

    def take(self, rows: int, scale: Array | None = None, dtype: DTypeLike = np.float64) -> Normals:
        return self._generators.take(rows, scale, dtype)

    def only(self, chosen: Array) -> "SeededNoise":
        return SeededNoise(self.seed, self.stream, self.indices[chosen], self.dtype)


class GivenNoise:
    """The columns of `numbers`, whose first `initial_count` rows are the initial normals."""

    names: Sequence[str] = ()

    def __init__(self, numbers: Normals, initial_count: int, dtype: DTypeLike) -> None:
        self.numbers = _pad_paths(numbers, dtype)
        self.dtype = dtype
        self.paths = numbers.shape[1]
        self._initial_count = initial_count
        self._next_row = initial_count

    @property
    def indices(self) -> PerPath:
        raise TypeError("given normals belong to no stream, so they select no record or stored history")

    def initial_normals(self, rows: int) -> Normals:
        return self.numbers[:rows]

    def take(self, rows: int, scale: Array | None = None, dtype: DTypeLike = np.float64) -> Normals:
        innovations = self.numbers[self._next_row : self._next_row + rows]
        self._next_row += rows
        factors = 1.0 if scale is None else scale[:, None]
        return np.multiply(innovations, factors, out=aligned(*innovations.shape, dtype=dtype))

    def only(self, chosen: Array) -> "GivenNoise":
        return GivenNoise(self.numbers[:, chosen], self._initial_count, self.dtype)


def _pad_paths(array: Array, dtype: DTypeLike) -> Array:
    """With the last path repeated to the end of its block."""
    paths = array.shape[-1]
    width = whole_blocks(paths, dtype)
    return array if width == paths else array.take(np.arange(width), axis=-1, mode="clip")


def generator(seed: int, stream: str) -> np.random.Generator:
    """For the few choices that belong to no single path, such as resampling."""
    return np.random.default_rng(_key(seed, stream))
