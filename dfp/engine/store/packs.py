"""Named entries, stored many to a file. docs/store.md gives the layout of a pack.

A pack is written once and never changed. Its index and each of its entries have a checksum, so damage costs only what
it touches. Small packs, and those that are mostly dead, are folded into the next one.
"""

import functools
import itertools
import json
import math
import struct
import threading
import uuid
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numcodecs import Zstd

from dfp.engine.store.location import PARTIAL, Location
from dfp.methods.work import Record

MAGIC = b"dfp pack"
SUFFIX = ".pack"
ZSTD = Zstd(level=-5)  # several times as fast as the default, for files a tenth larger
_HEAD = struct.Struct("<8sQI")  # the magic, and the length and checksum of the index
_FIRST_READ = 2**16  # bytes; it holds most indices, which saves a second request
_FETCHED_BYTES = 2**24  # a smaller pack is fetched whole from a bucket
_SMALL_BYTES = 2**20  # packs below this are folded together
_MOST_SMALL = 16  # once there are so many, which keeps a store to few files


Metadata = dict[str, Any]  # the JSON that the index holds of an entry


class Damaged(Exception):
    """An entry is not as it was written."""


def encoded(record: Record, notes: object = None) -> bytes:
    """A line of JSON with the arrays' types and shapes and any `notes`, and then their bytes."""
    arrays = [[name, value.dtype.str, value.shape] for name, value in record.items()]
    line = json.dumps({"arrays": arrays, "notes": notes}).encode()
    return b"".join([line, b"\n", *(value.tobytes() for value in record.values())])


def decoded(data: bytes) -> tuple[Record, Any]:
    offset = data.index(b"\n") + 1
    head, record = json.loads(data[:offset]), {}
    for name, kind, shape in head["arrays"]:
        record[name] = np.frombuffer(data, kind, math.prod(shape), offset).reshape(shape).copy()
        offset += record[name].nbytes
    return record, head["notes"]


class _Entry(NamedTuple):
    about: Metadata
    pack: str
    start: int
    size: int
    checksum: int


class _Unsaved(NamedTuple):
    about: Metadata
    data: bytes
    is_compressed: bool = False


class Packed(NamedTuple):
    """An entry on its way between a worker and the store, compressed as in a pack."""

    name: str
    about: Metadata
    blob: bytes


@dataclass
class _Pack:
    size: int = 0  # of its entries
    live: int = 0  # of those that are still wanted
    names: set[str] = field(default_factory=set)


class Archive:
    """The packs in one folder. One thread may `save` while another does everything else."""

    def __init__(self, location: Location, folder: str) -> None:
        self._location, self._folder, self._lock = location, folder, threading.Lock()
        self._entries: dict[str, _Entry | _Unsaved] = {}
        self._unsaved: dict[str, _Unsaved] = {}
        self._packs: dict[str, _Pack] = {}
        self._fetched = functools.lru_cache(4)(location.read)  # entries are mostly read in the order of their packs
        self.unsaved_bytes = 0
        self.cut: set[str] = set()  # entries beyond the end of their file
        self.unreadable: set[str] = set()  # packs whose index is damaged
        for name, entry, is_whole in self._new_entries():
            self._packs.setdefault(entry.pack, _Pack()).size += entry.size
            if is_whole:
                self._set(name, entry)
            else:
                self.cut.add(name)
        self.cut -= self._entries.keys()
        numbers = [name.partition("-")[0] for name in (*self._packs, *self.unreadable)]
        self._numbers = itertools.count(max((int(number) for number in numbers if number.isdecimal()), default=0) + 1)

    def _new_entries(self) -> Iterator[tuple[str, _Entry, bool]]:
        """The entries of the packs that are not yet known, from the oldest, and whether their file is long enough."""
        seen, has_moved = set(self._packs), True
        while has_moved:  # a run may fold packs while they are being read
            has_moved = False
            for pack, size in sorted(self._location.listing(self._folder).items()):
                if size is None or not pack.endswith(SUFFIX) or pack in seen:
                    continue
                seen.add(pack)
                try:
                    index = self._index(pack, size)
                except Damaged:
                    self.unreadable.add(pack)
                    continue
                has_moved |= index is None
                for name, entry in index or ():
                    yield name, entry, entry.start + entry.size <= size

    def _index(self, pack: str, size: int) -> list[tuple[str, _Entry]] | None:
        key = f"{self._folder}/{pack}"
        if (data := self._location.read(key, 0, _FIRST_READ)) is None:
            return None
        magic, length, checksum = _HEAD.unpack_from(data.ljust(_HEAD.size))
        start = _HEAD.size + length
        if magic != MAGIC or start > size:
            raise Damaged
        if start > len(data) and (data := self._location.read(key, 0, start)) is None:
            return None
        if zlib.crc32(packed := data[_HEAD.size : start]) != checksum:
            raise Damaged
        index = []
        for name, entry_size, entry_checksum, about in json.loads(ZSTD.decode(packed)):
            index.append((name, _Entry(about, pack, start, entry_size, entry_checksum)))
            start += entry_size
        return index

    def _set(self, name: str, entry: _Entry | _Unsaved | None) -> None:
        old = self._entries.get(name)
        if entry is None:
            self._entries.pop(name, None)
        else:
            self._entries[name] = entry
        if isinstance(old, _Entry):
            self._packs[old.pack].live -= old.size
            self._packs[old.pack].names.discard(name)
        elif old is not None:
            self.unsaved_bytes -= len(self._unsaved.pop(name).data)
        if isinstance(entry, _Entry):
            pack = self._packs.setdefault(entry.pack, _Pack())
            pack.live += entry.size
            pack.names.add(name)
        elif entry is not None:
            self._unsaved[name] = entry
            self.unsaved_bytes += len(entry.data)

    def names(self) -> list[str]:
        with self._lock:
            return list(self._entries)

    def about(self, name: str) -> Metadata | None:
        """What the index says of an entry, if there is one."""
        entry = self._entries.get(name)
        return None if entry is None else entry.about

    def put(self, name: str, about: Metadata, data: bytes) -> None:
        with self._lock:
            self._set(name, _Unsaved(about, data))
        self.cut.discard(name)

    def packed(self, names: Iterable[str]) -> list[Packed]:
        """Those of these entries that are there and intact."""
        entries = []
        for name in names:
            blob = None
            while blob is None and (entry := self._entries.get(name)) is not None:
                blob = self._blob(entry)
                if blob is not None:
                    entries.append(Packed(name, entry.about, blob))
                elif self._entries.get(name) is entry:  # and not moved by the thread that saves
                    break
        return entries

    def add(self, entry: Packed) -> None:
        with self._lock:
            self._set(entry.name, _Unsaved(entry.about, entry.blob, is_compressed=True))
        self.cut.discard(entry.name)

    def size(self, name: str) -> int:
        """Its bytes, as it is held now."""
        entry = self._entries[name]
        return entry.size if isinstance(entry, _Entry) else len(entry.data)

    def drop(self, name: str) -> None:
        """Its bytes stay, and are found by the next run, until its pack is folded."""
        with self._lock:
            self._set(name, None)

    def read(self, name: str) -> bytes:
        while isinstance(entry := self._entries.get(name), _Entry):
            if (packed := self._packed(entry)) is not None:
                return ZSTD.decode(packed)
            if self._entries.get(name) is entry and not self._follow(name):
                raise Damaged
        if entry is None:
            raise Damaged
        return ZSTD.decode(entry.data) if entry.is_compressed else entry.data

    def _packed(self, entry: _Entry) -> bytes | None:
        """None if its pack is gone."""
        key, stop = f"{self._folder}/{entry.pack}", entry.start + entry.size
        if self._location.is_remote and self._packs.get(entry.pack, _Pack()).size < _FETCHED_BYTES:
            data = (whole := self._fetched(key)) and whole[entry.start : stop]
        else:
            data = self._location.read(key, entry.start, stop)
        if data is not None and (len(data) != entry.size or zlib.crc32(data) != entry.checksum):
            raise Damaged
        return data

    def _follow(self, wanted: str) -> bool:
        """Find the entries that another run has moved. Returns whether `wanted` is one."""
        moved = {}
        for name, entry, _ in self._new_entries():
            if isinstance(old := self._entries.get(name), _Entry) and old.checksum == entry.checksum:
                moved[name] = entry
        with self._lock:
            for name, entry in moved.items():
                self._set(name, entry)
        return wanted in moved

    def _packs_to_fold(self) -> set[str]:
        wasteful = {name for name, pack in self._packs.items() if 2 * pack.live < pack.size}
        small = {name for name, pack in self._packs.items() if pack.size < _SMALL_BYTES}
        return wasteful | (small if len(small) >= _MOST_SMALL else set())

    def save(self, also_fold: frozenset[str] = frozenset()) -> None:
        """Write what is new as one pack. Nothing is deleted before what replaces it is safe."""
        with self._lock:
            folded = self._packs_to_fold() | also_fold
            chosen = {name: self._entries[name] for pack in folded for name in self._packs[pack].names} | self._unsaved
        blobs = {name: blob for name, entry in chosen.items() if (blob := self._blob(entry)) is not None}
        written = self._write({name: chosen[name].about for name in blobs}, blobs) if blobs else {}
        with self._lock:
            for entry in written.values():
                self._packs.setdefault(entry.pack, _Pack()).size += entry.size
            for name, old in chosen.items():
                if self._entries.get(name) is old:
                    self._set(name, written.get(name))
            for pack in folded:
                del self._packs[pack]
        for pack in folded:
            self._location.remove(f"{self._folder}/{pack}")

    def _blob(self, entry: _Entry | _Unsaved) -> bytes | None:
        if isinstance(entry, _Unsaved):
            return entry.data if entry.is_compressed else ZSTD.encode(entry.data)
        try:
            return self._packed(entry)
        except Damaged:
            return None

    def _write(self, abouts: dict[str, Metadata], blobs: dict[str, bytes]) -> dict[str, _Entry]:
        pack = f"{next(self._numbers):09d}-{uuid.uuid4().hex[:8]}{SUFFIX}"
        rows = [(name, len(blob), zlib.crc32(blob), abouts[name]) for name, blob in blobs.items()]
        index = ZSTD.encode(json.dumps(rows).encode())
        head = _HEAD.pack(MAGIC, len(index), zlib.crc32(index))
        self._location.write(f"{self._folder}/{pack}", [head, index, *blobs.values()])
        start, written = len(head) + len(index), {}
        for name, size, checksum, about in rows:
            written[name] = _Entry(about, pack, start, size, checksum)
            start += size
        return written

    def tidy(self) -> None:
        """Save, and leave nothing that is dead, unreadable or half written."""
        self.save(frozenset(name for name, pack in self._packs.items() if pack.live < pack.size))
        for name in self._location.listing(self._folder):
            if name in self.unreadable or name.endswith(PARTIAL):
                self._location.remove(f"{self._folder}/{name}")
        self.unreadable.clear()
