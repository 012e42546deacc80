"""Graphs on a distributed scheduler, without ever waiting in silence."""

import contextlib
import os
import pkgutil
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import distributed

from dfp._version import BUILD
from dfp.engine.pending import Graph
from dfp.engine.tasks import Fault, Outcome
from dfp.errors import InputError, RunError

_CONNECT_SECONDS = 10
_LONGEST_TASK_SECONDS = 15.0
_RESUME = "Finished work is in the store: run the same command to resume."


def _patience(queued: bool) -> float:
    """How long to wait with no workers. A batch queue may hold jobs for hours."""
    try:
        return float(os.environ.get("DFP_WORKER_WAIT") or (86_400 if queued else 30))
    except ValueError:
        raise InputError("DFP_WORKER_WAIT: must be a number of seconds") from None


class Cluster:
    build: str | None = BUILD

    def __init__(self, client: Any) -> None:
        self.client, self.patience = client, _patience(hasattr(client.cluster, "job_script"))
        self.last_seen, self.slots, self.task_seconds = time.monotonic(), 0, 0.0
        self.checked: set[str] = set()
        while not self._look():
            time.sleep(0.2)

    def _look(self) -> bool:
        """Count the workers and check the new ones. Returns whether there are any."""
        try:
            if self.client.status != "running":
                raise OSError("the connection closed")
            threads = self.client.nthreads()
            if new := sorted(set(threads) - self.checked):
                self._check_versions(new)
        except OSError as error:
            raise RunError(f"lost the scheduler ({error}). {_RESUME}") from error
        if threads:
            self.last_seen, self.slots = time.monotonic(), sum(threads.values())
            self.task_seconds = min(1 + 0.03 * self.slots, _LONGEST_TASK_SECONDS)
        elif time.monotonic() - self.last_seen > self.patience:
            raise RunError(
                f"the scheduler has had no workers for {self.patience:g} s. Start some, or set DFP_WORKER_WAIT "
                f"to wait longer. {_RESUME}"
            )
        return bool(threads)

    def _check_versions(self, workers: list[str]) -> None:
        # Asked through the standard library, so that a worker without dfp can answer too.
        builds = self.client.run(pkgutil.resolve_name, "dfp._version:BUILD", workers=workers, on_error="return")
        for worker, build in builds.items():
            if isinstance(build, str | ImportError | AttributeError) and build != BUILD:
                found = f"dfp {build}" if isinstance(build, str) else "no working dfp"
                raise RunError(f"worker {worker} has {found} but the client has dfp {BUILD}; install the same on both")
        self.checked.update(workers)

    def compute(self, graph: Graph, simulated: Callable[[int], None]) -> dict[str, Outcome]:
        futures = []
        try:
            with warnings.catch_warnings(), self.client.as_current():
                warnings.filterwarnings("ignore", "Sending large graph")  # a window's inputs are bounded
                futures = self.client.get(graph.nodes, graph.outputs, sync=False)
                while not all(future.done() for future in futures):
                    try:
                        distributed.wait(futures, timeout=1)
                    except TimeoutError:
                        self._look()
            finished = all(future.status == "finished" for future in futures)
            outcomes = self.client.gather(futures) if finished else [_outcome_of(future) for future in futures]
        except RunError:
            raise
        except ImportError as error:
            raise RunError(f"the scheduler or a worker lacks a package ({error}); install dfp there too") from error
        except Exception as error:
            self._look()
            raise RunError(f"the cluster dropped the work ({type(error).__name__}: {error}). {_RESUME}") from error
        finally:
            for future in futures:
                future.release()
        self._look()
        simulated(sum(graph.paths.values()))
        return dict(zip(graph.outputs, outcomes, strict=True))


def _outcome_of(future: Any) -> Outcome:
    try:
        return future.result()
    except distributed.KilledWorker:
        return Outcome({}, error=Fault("workers kept dying on this case; check their memory, and run again"))


def _await_file(path: Path) -> str:
    """A job script starts the scheduler and the client together. Dask would wait for ever."""
    deadline = time.monotonic() + _patience(False)
    while not path.is_file():
        if time.monotonic() > deadline:
            raise RunError(f"the scheduler file {path} did not appear; start the scheduler, or raise DFP_WORKER_WAIT")
        time.sleep(0.2)
    return str(path)


@contextlib.contextmanager
def connected(scheduler: Any) -> Iterator[Cluster]:
    """A client that the caller made stays open; one made here is closed."""
    if isinstance(scheduler, distributed.Client):
        yield Cluster(scheduler)
        return
    where: dict[str, Any] = {"address": scheduler}
    if isinstance(scheduler, str | os.PathLike) and os.fspath(scheduler).endswith(".json"):
        where = {"scheduler_file": _await_file(Path(scheduler))}
    try:
        client = distributed.Client(**where, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"scheduler: cannot use this address ({error}); write it as tcp://HOST:PORT") from error
    except (OSError, RuntimeError) as error:
        raise RunError(
            f"cannot reach the scheduler at {scheduler}; check its address, and TLS if it uses it"
        ) from error
    try:
        yield Cluster(client)
    finally:
        with contextlib.suppress(OSError, TimeoutError):
            client.close(timeout=2)
