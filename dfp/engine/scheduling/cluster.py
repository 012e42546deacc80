"""Tasks on a distributed scheduler, without ever waiting in silence."""

import asyncio
import contextlib
import os
import pkgutil
import threading
import time
import uuid
import warnings
import weakref
from dataclasses import replace

import cloudpickle
import distributed
from tornado.platform.asyncio import BaseAsyncIOLoop

from dfp._version import BUILD
from dfp.dynamics.external import solver_process
from dfp.engine.scheduling.executors import Executor, Finished, Task
from dfp.engine.scheduling.pending import Pending
from dfp.engine.scheduling.tasks import log, perform_sent
from dfp.errors import DfpError, InputError, RunError
from dfp.methods.work import Reduce

_REMIND_SECONDS = 60.0  # between messages that no worker has come yet
_WAIT_SECONDS = 30.0  # with no workers; enough for them to start or restart
_QUEUED_WAIT_SECONDS = 86_400.0  # the same in a batch queue
_POLL_SECONDS = 0.5  # between counts of the workers
_SECONDS_PER_SLOT = 0.008  # of a task's length: four times what the client and the scheduler spend on one
_SHORTEST_TASK_SECONDS = 0.25  # keeps the scheduler's overhead near 1 %
_LONGEST_TASK_SECONDS = 15.0  # bounds what a lost worker costs
_SENT_WITH_TASK = 2**16  # bytes; larger arguments go to the cluster once, and from worker to worker
_RESUME = "Finished work is in the store: run the same command to resume."


def patience(queued: bool) -> float:
    """How long to wait with no workers. A batch queue may hold jobs for hours."""
    try:
        return float(os.environ.get("DFP_WORKER_WAIT") or (_QUEUED_WAIT_SECONDS if queued else _WAIT_SECONDS))
    except ValueError:
        raise InputError("DFP_WORKER_WAIT: must be a number of seconds") from None


class Cluster(Executor):
    """A cluster object may have a method `supervise`, which is called often and raises if there is no hope."""

    depth, least_seconds = 2, 0.05

    def __init__(self, client: distributed.Client) -> None:
        super().__init__()
        is_queued = hasattr(client.cluster, "job_script") or hasattr(client.cluster, "supervise")
        self.client, self.patience = client, patience(is_queued)
        self.last_seen = self.last_said = time.monotonic()
        self.slots, self.task_seconds = 1, _SHORTEST_TASK_SECONDS  # until workers come, tasks wait for them
        self._checked: set[str] = set()
        self._futures: dict[str, distributed.Future] = {}
        self._parcels: weakref.WeakKeyDictionary[Pending, bytes | distributed.Future] = weakref.WeakKeyDictionary()
        self._closed = threading.Event()
        self._is_abandoned = False
        self._poll()
        # On a thread of its own, since a host that has gone silent keeps a question waiting.
        threading.Thread(target=self._watch, name="dfp-cluster", daemon=True).start()

    def close(self) -> None:
        self._closed.set()
        self.abandon()

    def _watch(self) -> None:
        try:
            while not self._closed.wait(_POLL_SECONDS):
                self._poll()
        except Exception as error:
            self._finished.put(self._explained(error))

    def _poll(self) -> None:
        """Count the workers and check the new ones."""
        try:
            if self.client.status != "running":
                raise OSError("the connection closed")
            threads = self.client.nthreads()
            if new := sorted(set(threads) - self._checked):
                self._check_versions(new)
        except OSError as error:
            raise RunError(f"lost the scheduler ({error}). {_RESUME}") from error
        if supervise := getattr(self.client.cluster, "supervise", None):
            supervise()
        if threads:
            self.last_seen, self.slots = time.monotonic(), sum(threads.values())
            self.task_seconds = min(_SHORTEST_TASK_SECONDS + _SECONDS_PER_SLOT * self.slots, _LONGEST_TASK_SECONDS)
        elif time.monotonic() - self.last_seen > self.patience:
            raise RunError(
                f"the scheduler has had no workers for {self.patience:g} s. Start some, or set DFP_WORKER_WAIT "
                f"to wait longer. {_RESUME}"
            )
        elif not supervise and time.monotonic() - max(self.last_seen, self.last_said) > _REMIND_SECONDS:
            self.last_said = time.monotonic()
            log.warning(f"The scheduler has had no workers for {self.last_said - self.last_seen:,.0f} s; waiting.")

    def _check_versions(self, workers: list[str]) -> None:
        # Asked through the standard library, so that a worker without dfp can answer too.
        builds = self.client.run(pkgutil.resolve_name, "dfp._version:BUILD", workers=workers, on_error="return")
        for worker, build in builds.items():
            if isinstance(build, str | ImportError | AttributeError) and build != BUILD:
                installed = f"dfp {build}" if isinstance(build, str) else "no working dfp"
                raise RunError(
                    f"worker {worker} has {installed} but the client has dfp {BUILD}; install the same on both"
                )
        self._checked.update(workers)

    def _explained(self, error: BaseException) -> DfpError:
        if isinstance(error, DfpError):
            return error
        if isinstance(error, ImportError):
            return RunError(f"the scheduler or a worker lacks a package ({error}); install dfp there too")
        if self.client.status != "running" or isinstance(error, OSError):
            return RunError(f"lost the scheduler ({error}). {_RESUME}")
        return RunError(f"the cluster dropped the work ({type(error).__name__}: {error}). {_RESUME}")

    def _parcel(self, pending: Pending) -> bytes | distributed.Future:
        if pending not in self._parcels:
            work = pending.work
            parcel = cloudpickle.dumps(replace(work, preview=None) if isinstance(work, Reduce) else work)
            if len(parcel) > _SENT_WITH_TASK:  # as a task, which the scheduler can repeat if its worker is lost
                parcel = self.client.submit(bytes, parcel, key=f"arguments-{uuid.uuid4().hex}")
            self._parcels[pending] = parcel
        return self._parcels[pending]

    def submit(self, batch: list[Task]) -> None:
        # The keys are never used twice, since Dask answers a reused key with the old result.
        keys = [f"dfp-{uuid.uuid4().hex}" for _ in batch]
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                sent = [[(self._parcel(pending), pending.edges(node)) for pending, node, _ in task] for task in batch]
                futures = self.client.map(
                    perform_sent, sent, key=keys, seconds=self.task_seconds, build=BUILD, owner=self.owner
                )
        except Exception as error:
            raise self._explained(error) from error
        self._futures.update(zip(keys, futures, strict=True))
        loop = self.client.loop
        assert isinstance(loop, BaseAsyncIOLoop)
        for key, task in zip(keys, batch, strict=True):
            asyncio.run_coroutine_threadsafe(self._fetch(key, task), loop.asyncio_loop)

    async def _fetch(self, key: str, task: Task) -> None:
        try:
            self._finished.put(Finished(task, await self._futures[key]))
        except distributed.KilledWorker:
            self._finished.put(Finished(task, None))
        except (Exception, asyncio.CancelledError) as error:
            self._finished.put(self._explained(error))
        finally:
            if future := self._futures.pop(key, None):
                future.release()

    def abandon(self) -> None:
        async def stop() -> None:
            await self.client.cancel(list(self._futures.values()), asynchronous=True)
            await self.client.run(solver_process.stop_solvers, self.owner, on_error="ignore")

        if self.client.status == "running" and not self._is_abandoned:
            self._is_abandoned = True
            with contextlib.suppress(Exception):
                self.client.sync(stop, callback_timeout=1.5)
