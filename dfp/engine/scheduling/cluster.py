"""Graphs on a distributed scheduler, without ever waiting in silence."""

import asyncio
import collections
import contextlib
import functools
import itertools
import os
import pkgutil
import queue
import threading
import time
import uuid
import weakref
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import distributed
from dask.task_spec import Task, TaskRef
from dask.typing import Key as Key
from tornado.platform.asyncio import BaseAsyncIOLoop

from dfp._version import BUILD
from dfp.engine.scheduling.executors import drained
from dfp.engine.scheduling.parcels import LARGE_BYTES, Parcel, Part, part_named, pickled, with_inner_parts
from dfp.engine.scheduling.tasks import Sender, end_run, log, run_sent
from dfp.errors import DfpError, InputError, RunError

_REMIND_SECONDS = 60.0  # between messages that no worker has come yet
_WAIT_SECONDS = 30.0  # with no workers; enough for them to start or restart
_QUEUED_WAIT_SECONDS = 86_400.0  # the same in a batch queue
_POLL_SECONDS = 1.0  # between counts of the workers
# Of one message to the scheduler, which serves nobody else while it reads one. Dask warns from 10 MB.
_MESSAGE_BYTES = 2**22
_RECENT_PARCELS = 16  # whose models stay on the cluster, for the next rounds and cases
_RESUME = "Finished work is in the store: run the same command to resume."

Receiver = Callable[[Any], None]  # takes a graph's result, or None if workers kept dying with one of its tasks


class Sent(NamedTuple):
    """An object that tasks can be given. The cluster holds its large `parts` as long as this exists."""

    parcel: Parcel
    parts: list[Part]


class _Submission:
    """Graphs that go to the scheduler in one message."""

    def __init__(self) -> None:
        self.tasks: dict[Key, Task] = {}
        self.receivers: dict[Key, Receiver] = {}  # by root
        self.bytes = 0


def patience(queued: bool) -> float:
    """How long to wait with no workers. A batch queue may hold jobs for hours."""
    try:
        return float(os.environ.get("DFP_WORKER_WAIT") or (_QUEUED_WAIT_SECONDS if queued else _WAIT_SECONDS))
    except ValueError:
        raise InputError("DFP_WORKER_WAIT: must be a number of seconds") from None


class Cluster:
    """A cluster object may have a method `supervise`, which is called often and raises if there is no hope.

    Each task of an analysis with an external solver takes `resources`, which workers must have.
    """

    def __init__(self, client: distributed.Client, resources: Mapping[str, float]) -> None:
        # Workers that have been asked for, of a queue or by `adapt`, may take long to come.
        is_queued = any(getattr(client.cluster, name, None) for name in ("job_script", "supervise", "_adaptive"))
        self.client, self.patience = client, patience(is_queued)
        self.last_seen = self.last_said = time.monotonic()
        self.slots = 1  # the workers' threads; until workers come, tasks wait for them
        self._resources = dict(resources)
        self.owner = uuid.uuid4().hex  # tells this run from others on the same workers
        self._serials = itertools.count()
        self._checked: set[str] = set()
        self._equipped: set[str] = set()  # the workers that have the resources
        self._unsent: dict[bool, _Submission] = {}  # by whether they take the resources
        self._futures: dict[Key, distributed.Future] = {}
        self._arrivals: queue.SimpleQueue[Callable[[], None] | BaseException] = queue.SimpleQueue()
        self._awaited = 0  # graphs whose receivers have not been called
        self._parts: weakref.WeakValueDictionary[str | int, Part] = weakref.WeakValueDictionary()  # by digest and id
        self._recent_models: collections.deque[list[Part]] = collections.deque(maxlen=_RECENT_PARCELS)
        self._closed = threading.Event()
        self._poll()
        # On a thread of its own, since a host that has gone silent keeps a question waiting.
        threading.Thread(target=self._watch, name="dfp-cluster", daemon=True).start()

    @property
    def dashboard(self) -> str:
        """Its address, if the scheduler has one."""
        with contextlib.suppress(KeyError, AttributeError):
            return self.client.dashboard_link
        return ""

    def close(self) -> None:
        """Drop the tasks that wait, and end this run's external solvers."""

        async def stop() -> None:
            await self.client.cancel(list(self._futures.values()), asynchronous=True)
            await self.client.run(end_run, self.owner, on_error="ignore")

        if self.client.status == "running" and not self._closed.is_set():
            self._closed.set()
            with contextlib.suppress(Exception):
                self.client.sync(stop, callback_timeout=1.5)
        self._closed.set()
        self._recent_models.clear()

    def _watch(self) -> None:
        try:
            while not self._closed.wait(_POLL_SECONDS):
                self._poll()
        except Exception as error:
            self._arrivals.put(self._explained(error))

    def _poll(self) -> None:
        """Count the workers and check the new ones."""
        try:
            if self.client.status != "running":
                raise OSError("the connection closed")
            threads = self.client.nthreads()
            if new := sorted(set(threads) - self._checked):
                self._check_versions(new)
                self._check_resources()
        except OSError as error:
            raise RunError(f"lost the scheduler ({error}). {_RESUME}") from error
        if supervise := getattr(self.client.cluster, "supervise", None):
            supervise()
        self.slots = sum(threads.values()) or self.slots
        needs = ", ".join(f"{name}={amount:g}" for name, amount in self._resources.items())
        wanted = f"workers with the resources {needs}" if needs else "workers"
        if self._equipped & threads.keys() if needs else threads:
            self.last_seen = time.monotonic()
        elif time.monotonic() - self.last_seen > self.patience:
            raise RunError(
                f"the scheduler has had no {wanted} for {self.patience:g} s. Start some, or set DFP_WORKER_WAIT "
                f"to wait longer. {_RESUME}"
            )
        elif (threads or not supervise) and time.monotonic() - max(self.last_seen, self.last_said) > _REMIND_SECONDS:
            self.last_said = time.monotonic()
            log.warning(f"The scheduler has had no {wanted} for {self.last_said - self.last_seen:,.0f} s; waiting.")

    def _check_resources(self) -> None:
        if self._resources:
            for address, worker in self.client.sync(self.client.scheduler.identity)["workers"].items():
                if all(worker["resources"].get(name, 0) >= amount for name, amount in self._resources.items()):
                    self._equipped.add(address)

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

    def key(self, name: str) -> Key:
        """The dashboard shows `name`. No key is used twice, since Dask answers a reused key with the old result."""
        return f"{name}-{self.owner}", next(self._serials)

    def sent(self, value: object, is_for_one_task: bool) -> Sent:
        """Pickle `value`, and send those of its large parts that the cluster does not hold."""
        data, parts = pickled(value, lambda inner: self._parts.get(id(inner)))
        if len(data) > (_MESSAGE_BYTES if is_for_one_task else LARGE_BYTES):
            whole = Part(None, data, parts)
            data, parts = pickled(_Named(whole.digest))[0], [whole]
        parts = [self._held(part) for part in with_inner_parts(parts)]
        if models := [part for part in parts if part.is_model]:
            self._recent_models.append(models)
        return Sent(Parcel(data, tuple((part.digest, len(part.chunks), part.is_model) for part in parts)), parts)

    def _held(self, part: Part) -> Part:
        if (held := self._parts.get(part.digest)) is not None:
            return held
        self._upload(part)
        self._parts[part.digest] = part
        if part.is_model:  # frozen, unlike an array
            self._parts[id(part.value)] = part
        return part

    def _upload(self, part: Part) -> None:
        """As tasks, which the scheduler can repeat if their workers are lost."""
        name = "model" if part.is_model else "arguments"
        try:
            part.chunks = [
                self.client.submit(bytes, part.data[start : start + _MESSAGE_BYTES], key=self.key(name))
                for start in range(0, len(part.data), _MESSAGE_BYTES)
            ]
        except Exception as error:
            raise self._explained(error) from error

    def task(self, name: str, function: Callable[..., object], sent: Sent, *arguments: object) -> Task:
        """`function(what was sent, *arguments)` on a worker."""
        for part in sent.parts:
            if any(chunk.status == "error" for chunk in part.chunks):  # it was blamed for the death of workers
                self._upload(part)
        chunks = [TaskRef(chunk.key) for part in sent.parts for chunk in part.chunks]
        inputs = function, Sender(BUILD, self.owner), sent.parcel, arguments
        # Dask queues a data producer for any free thread. Other tasks it piles on the worker that holds their chunks.
        return Task(self.key(name), run_sent, *inputs, *chunks, _data_producer=True)

    def compute(self, graph: Sequence[Task], receiver: Receiver, takes_resources: bool = False) -> None:
        """`exchange` sends the `graph`, and a later one gives the result of its last task to the `receiver`."""
        submission = self._unsent.setdefault(takes_resources, _Submission())
        submission.tasks.update((task.key, task) for task in graph)
        submission.receivers[graph[-1].key] = receiver
        submission.bytes += sum(len(item.data) for item in graph[0].args if isinstance(item, Parcel))
        self._awaited += 1
        if submission.bytes > _MESSAGE_BYTES:
            self._submit()

    @property
    def is_idle(self) -> bool:
        return not self._awaited

    def exchange(self, timeout: float) -> None:
        """Send the new graphs, and hand out the results that have come, after waiting up to `timeout` for the first."""
        self._submit()
        for deliver in drained(self._arrivals, timeout if self._awaited else 0.0):
            self._awaited -= 1
            deliver()

    def _submit(self) -> None:
        loop = self.client.loop
        assert isinstance(loop, BaseAsyncIOLoop)
        while self._unsent:
            takes_resources, submission = self._unsent.popitem()
            resources = self._resources if takes_resources else None
            roots = list(submission.receivers)
            try:
                futures = self.client.get(submission.tasks, roots, sync=False, resources=resources or None)
            except Exception as error:
                raise self._explained(error) from error
            self._futures.update(zip(roots, futures, strict=True))
            for root, future in zip(roots, futures, strict=True):
                fetching = self._fetch(root, future, submission.receivers[root])
                asyncio.run_coroutine_threadsafe(fetching, loop.asyncio_loop)

    async def _fetch(self, root: Key, future: distributed.Future, receiver: Receiver) -> None:
        try:
            self._arrivals.put(functools.partial(receiver, await future))
        except distributed.KilledWorker:
            self._arrivals.put(functools.partial(receiver, None))
        except (Exception, asyncio.CancelledError) as error:
            is_cancelled = root not in self._futures
            self._arrivals.put(functools.partial(receiver, None) if is_cancelled else self._explained(error))
        finally:
            self._futures.pop(root, None)
            future.release()

    def cancel(self, root: Key) -> None:
        """Its receiver is still called."""
        self._submit()
        if future := self._futures.pop(root, None):
            with contextlib.suppress(OSError):  # the watching thread reports a lost scheduler
                future.cancel()


class _Named(NamedTuple):
    """Is unpickled as the part with this digest."""

    digest: str

    def __reduce__(self) -> tuple[object, ...]:
        return part_named, (self.digest,)
