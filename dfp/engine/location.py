"""Where a store lives, and the lock that keeps a second run out of it."""

import contextlib
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import filelock
from zarr.abc.store import Store
from zarr.buffer import cpu
from zarr.storage import FsspecStore, LocalStore, MemoryStore

from dfp.errors import InputError, RunError

_LEASE_SECONDS = 60.0


class Location:
    """A store in memory. Subclasses put it on a disk or in a bucket."""

    name = "memory"

    def __init__(self) -> None:
        self._memory: dict[str, Any] = {}

    def open(self) -> Store:
        return MemoryStore(self._memory)

    def put(self, files: dict[str, bytes]) -> None:
        """Write many of the store's files at once, in no order and not atomically."""
        self._memory.update({key: cpu.Buffer.from_bytes(data) for key, data in files.items()})

    def is_empty(self) -> bool:
        return True

    def locked(self) -> contextlib.AbstractContextManager[Any]:
        return contextlib.nullcontext()

    def confirm_lock(self) -> None:
        """Raise if another run has taken the store over."""

    def _busy(self, remedy: str = "wait for it to end") -> InputError:
        return InputError(f"{self.name} is in use by another run; {remedy}, or choose another --out")


class Folder(Location):
    def __init__(self, path: Path) -> None:
        self.name, self.path = str(path), path.expanduser().resolve()

    def open(self) -> Store:
        return LocalStore(self.path)

    def put(self, files: dict[str, bytes]) -> None:
        for key, data in files.items():
            (self.path / key).parent.mkdir(parents=True, exist_ok=True)
            (self.path / key).write_bytes(data)

    def is_empty(self) -> bool:
        # A run killed during its very first write leaves zarr's temporary file and nothing else.
        return not self.path.exists() or (
            self.path.is_dir() and all(entry.match("zarr.*.partial") for entry in self.path.iterdir())
        )

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """The operating system frees this lock however the process ends."""
        lock = filelock.FileLock(self.path.with_name(f".{self.path.name}.lock"))
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            raise self._busy() from None
        except OSError as error:
            raise InputError(f"cannot write beside {self.name}: {error.strerror}; choose another --out") from None
        try:
            yield
        finally:
            lock.release()


class Bucket(Location):
    """S3, with credentials and endpoint from the usual AWS variables and files. Only the client uses them."""

    def __init__(self, url: str) -> None:
        try:
            import s3fs
        except ImportError:
            raise InputError("stores on S3 need the s3 extra: pip install '.[s3]' in dfp's folder") from None
        self.name = url.rstrip("/")
        self.files = s3fs.S3FileSystem(use_listings_cache=False, skip_instance_cache=True)
        self.lease, self.token, self.lost = f"{self.name}.lock", uuid.uuid4().hex, False

    def open(self) -> Store:
        return FsspecStore.from_url(self.name, storage_options={"use_listings_cache": False})

    def put(self, files: dict[str, bytes]) -> None:
        self.files.pipe({f"{self.name}/{key}": data for key, data in files.items()})

    def is_empty(self) -> bool:
        return not self.files.exists(self.name)

    def _holder(self) -> dict[str, Any] | None:
        try:
            return json.loads(self.files.cat_file(self.lease))
        except FileNotFoundError:
            return None

    def _claim(self, mode: str) -> None:
        claim = {"token": self.token, "host": socket.gethostname(), "pid": os.getpid(), "time": time.time()}
        self.files.pipe_file(self.lease, json.dumps(claim).encode(), mode=mode)

    def _renew(self, finished: threading.Event) -> None:
        while not (finished.wait(_LEASE_SECONDS / 6) or self.lost):
            # An outage that matters also fails the run's own writes, which report it.
            with contextlib.suppress(Exception):
                self.lost = (self._holder() or {}).get("token") != self.token
                if not self.lost:
                    self._claim("overwrite")

    def confirm_lock(self) -> None:
        if self.lost:
            raise RunError(f"another run has taken over {self.name}, so this one stops")

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """A lease beside the store, which lapses if its holder stops renewing it."""
        import psutil

        if holder := self._holder():
            dead = holder["host"] == socket.gethostname() and not psutil.pid_exists(holder["pid"])
            if not dead and time.time() - holder["time"] < _LEASE_SECONDS:
                raise self._busy(f"wait until {_LEASE_SECONDS:.0f} s after it ends")
            self.files.rm_file(self.lease)
        try:
            self._claim("create")
        except FileExistsError:
            raise self._busy() from None
        finished = threading.Event()
        renewer = threading.Thread(target=self._renew, args=(finished,), daemon=True)
        renewer.start()
        try:
            yield
        finally:
            finished.set()
            renewer.join()
            if not self.lost:
                with contextlib.suppress(Exception):  # the lease lapses by itself
                    self.files.rm_file(self.lease)


def locate(target: str | os.PathLike[str] | None) -> Location:
    if target is None:
        return Location()
    text = os.fspath(target)
    if "://" not in text:
        return Folder(Path(text))
    url = urlsplit(text)
    if "@" in text or url.query:  # the address is not repeated: it may hold a secret
        raise InputError("a store's address must not hold credentials or options; use the AWS_* variables")
    if url.scheme != "s3" or not url.path.strip("/"):
        raise InputError(f"{text}: a store is a folder, or s3://bucket/name.zarr")
    return Bucket(text)
