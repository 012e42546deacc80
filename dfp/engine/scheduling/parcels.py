"""Pickles whose large parts travel apart: once to the cluster, by their digest, and then from worker to worker."""

import collections
import hashlib
import io
import itertools
import pickle
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import cloudpickle
import numpy as np

from dfp.engine.naming import digest_of
from dfp.model.loads.excitation import Excitation
from dfp.model.solver_files import SolverFile
from dfp.model.spec import Spec
from dfp.model.structures.structure import Structure

T = TypeVar("T")

LARGE_BYTES = 2**16  # less is quicker to send with each task than to fetch
_MOST_OPENED = 16  # models that a worker keeps unpickled

_opened: collections.OrderedDict[tuple[str, str], object] = collections.OrderedDict()  # by run and digest
_opening = threading.Lock()


@dataclass(frozen=True)
class Common(Generic[T]):
    """Marks a value that many tasks are given, and that never changes."""

    value: T


_MODELS = (SolverFile, Structure, Excitation, Common)  # they outlast a round, and many cases may share them


class Part:
    """A large object with its pickle, in which other `parts` may stand."""

    def __init__(self, value: object, data: bytes, parts: Sequence["Part"], digest: str = "") -> None:
        self.value, self.data, self.parts = value, data, parts
        self.digest = digest or hashlib.sha256(data).hexdigest()[:24]
        self.is_model = isinstance(value, _MODELS)
        self.chunks: Sequence[Any] = ()  # the futures that hold `data`, once it has been sent


def with_inner_parts(parts: Sequence[Part]) -> list[Part]:
    """Each once, and after those that stand in it."""
    every = (inner for part in parts for inner in (*with_inner_parts(part.parts), part))
    return list({part.digest: part for part in every}.values())


def part_named(digest: str) -> object:
    """Stands in a pickle for one of its parts. `unpickled` puts another function in its place."""
    raise pickle.UnpicklingError(f"the part {digest} is missing")


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, root: object, known: Callable[[object], Part | None]) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._root, self._known = root, known
        self.parts: list[Part] = []

    def reducer_override(self, value: object) -> object:
        is_large_array = type(value) is np.ndarray and value.nbytes > LARGE_BYTES
        if value is not self._root and (is_large_array or isinstance(value, _MODELS)):
            part = self._known(value)
            if part is None:
                data, parts = pickled(value, self._known)
                if len(data) > LARGE_BYTES:
                    # A model's pickle differs from one process to the next, and its digest does not.
                    part = Part(value, data, parts, digest_of(value) if isinstance(value, Spec) else "")
            if part is not None:
                self.parts.append(part)
                return part_named, (part.digest,)
        return super().reducer_override(value)


def pickled(value: object, known: Callable[[object], Part | None] = lambda _: None) -> tuple[bytes, list[Part]]:
    """The pickle without its large parts, and those. `known` gives the part that an object was made into before."""
    file = io.BytesIO()
    pickler = _Pickler(file, value, known)
    pickler.dump(value)
    return file.getvalue(), pickler.parts


def unpickled(data: bytes, part: Callable[[str], object]) -> Any:
    """`part` gives the object that has a digest."""

    class Unpickler(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> object:
            return part if (module, name) == (__name__, part_named.__name__) else super().find_class(module, name)

    return Unpickler(io.BytesIO(data)).load()


@dataclass(frozen=True)
class Parcel:
    """What a task is given of a pickle. It gets the chunks of the parts as Dask's dependencies."""

    data: bytes
    parts: tuple[tuple[str, int, bool], ...] = ()  # the digest of each, its number of chunks, and if it is a model

    def __dask_tokenize__(self) -> object:
        """Dask names each graph by its contents, and would take 20 ms for every megabyte in every task."""
        return len(self.data), hash(self.data), self.parts

    def opened(self, owner: str, chunks: Sequence[bytes]) -> Any:
        """A run's models are kept for its later tasks, and never for another run's."""
        values: dict[str, object] = {}
        remaining: Iterator[bytes] = iter(chunks)
        for digest, count, is_model in self.parts:
            pieces = list(itertools.islice(remaining, count))
            with _opening:
                value = _opened.pop((owner, digest), None)
                if value is None:
                    value = unpickled(b"".join(pieces), values.__getitem__)
                if is_model:
                    _opened[owner, digest] = value
                    if len(_opened) > _MOST_OPENED:
                        _opened.popitem(last=False)
            values[digest] = value
        return unpickled(self.data, values.__getitem__)


def forget_parts(owner: str) -> None:
    with _opening:
        for key in [key for key in _opened if key[0] == owner]:
            del _opened[key]
