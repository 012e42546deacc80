"""Writes the store on a thread of its own, so that no worker waits for a disk or a bucket."""

import contextlib
import time
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

from dfp.engine.store.store import Store

# What a crash can lose of finished work: a tenth of the run so far, within these limits.
LEAST_SECONDS, MOST_SECONDS = 0.5, 10.0
_BATCH_BYTES = 2**24  # so much is written without waiting for that time
_MOST_BYTES = 2**27  # beyond this the run waits for the store, and does not fill the memory


class Saver:
    def __init__(self, store: Store) -> None:
        self._store, self._thread = store, ThreadPoolExecutor(1, thread_name_prefix="dfp-store")
        self._saving: Future[None] | None = None
        self._started = time.monotonic()
        self._due = self._started + LEAST_SECONDS

    def __enter__(self) -> Self:
        return self

    def __exit__(self, fault: type[BaseException] | None, *_: object) -> None:
        """Whatever stops the run, finished work is stored if it can be. The first fault is the one to report."""
        self._thread.shutdown()
        with contextlib.suppress(*[Exception] if fault else []):
            self._store.save()

    def hurry(self) -> None:
        self._due = 0.0

    def tick(self) -> None:
        unsaved, now = self._store.unsaved_bytes, time.monotonic()
        if self._saving and (self._saving.done() or unsaved > _MOST_BYTES):
            self._saving.result()
            self._saving = None
        if unsaved and not self._saving and (now >= self._due or unsaved > _BATCH_BYTES):
            self._due = now + min(max((now - self._started) / 10, LEAST_SECONDS), MOST_SECONDS)
            self._saving = self._thread.submit(self._store.save)
