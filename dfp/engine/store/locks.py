"""Keeping a second run out of a store: by the operating system's lock, or else by a lease."""

import contextlib
import json
import os
import socket
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol

import filelock

from dfp.errors import InputError

LEASE_SECONDS = 60.0  # outlasts a pause of the network, and is a tolerable wait after a crash
_RENEWALS = 12  # in that time
_BIRTH_SLACK = 2.0  # seconds by which two readings of one process's start may differ
_CLAIM_BYTES = 512  # a claim is padded, so that a renewal overwrites all of it


def _busy(store: str) -> InputError:
    return InputError(f"{store} is in use by another run; wait for it to end, or choose another --out")


def supports_locks(path: Path) -> bool:
    """Whether `path` can be locked, now or once it is free. Many parallel file systems are mounted without locks."""
    with path.open("ab") as file:
        if sys.platform == "win32":
            return True
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError)
    return True


@contextlib.contextmanager
def file_lock(store: str, path: Path) -> Iterator[None]:
    """The operating system frees this lock however the process ends."""
    lock = filelock.FileLock(path)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise _busy(store) from None
    try:
        yield
    finally:
        lock.release()


class LeaseFile(Protocol):
    def read(self) -> bytes: ...

    def write(self, data: bytes, is_new: bool) -> None:
        """A new one must not exist yet."""

    def remove(self) -> None: ...


def _birth(pid: int) -> float | None:
    """Tells a process from a later one with its number, as in a restarted container."""
    import psutil

    try:
        return psutil.Process(pid).create_time()
    except psutil.Error:
        return None


class Lease:
    """A claim beside the store, which lapses if its holder stops renewing it."""

    def __init__(self, store: str, file: LeaseFile) -> None:
        self.store, self.file, self.token, self.lost = store, file, uuid.uuid4().hex, False

    def _holder(self) -> dict[str, Any] | None:
        try:
            return json.loads(self.file.read())
        except FileNotFoundError:
            return None
        except ValueError:  # just begun, or cut short by a crash
            return {}

    def _claim(self, is_new: bool) -> None:
        holder = {"host": socket.gethostname(), "pid": os.getpid(), "born": _birth(os.getpid())}
        claim = json.dumps({"token": self.token, "time": time.time(), **holder})
        self.file.write(claim.ljust(_CLAIM_BYTES).encode(), is_new)

    def _is_alive(self, holder: dict[str, Any]) -> bool:
        if holder.get("host") == socket.gethostname():
            born = _birth(holder["pid"])
            return born is not None and abs(born - holder.get("born", born)) < _BIRTH_SLACK
        # A requeued job must outwait its own earlier self, and only a renewal shows that the holder lives.
        lapses = min(holder.get("time", time.time()), time.time()) + LEASE_SECONDS
        while time.time() < lapses:
            time.sleep(LEASE_SECONDS / _RENEWALS / 5)
            if (now := self._holder()) != holder:
                return now is not None
        return False

    def _renew(self, finished: threading.Event) -> None:
        while not (finished.wait(LEASE_SECONDS / _RENEWALS) or self.lost):
            # An outage that matters also fails the run's own writes, which report it.
            with contextlib.suppress(Exception):
                self.lost = (self._holder() or {}).get("token") != self.token
                if not self.lost:
                    self._claim(is_new=False)

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        if (holder := self._holder()) is not None:
            if self._is_alive(holder) or self._holder() not in (holder, None):
                raise _busy(self.store)
            self.file.remove()
        try:
            self._claim(is_new=True)
        except FileExistsError:
            raise _busy(self.store) from None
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
                    self.file.remove()
