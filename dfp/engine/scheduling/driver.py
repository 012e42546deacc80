"""Advances jobs round by round, hands their work to an executor, and puts what comes back in the store.

The client has one for the analyses that are spread over threads or workers. So has a task that runs whole analyses.
"""

import collections
import time
from collections.abc import Iterable

import numpy as np

from dfp.dynamics.external.solver_timing import runs_solver
from dfp.engine.naming import name_of
from dfp.engine.plan import Job
from dfp.engine.scheduling.executors import SLOW_SECONDS, Executor, Piece
from dfp.engine.scheduling.interim import JobProgress, Meter
from dfp.engine.scheduling.pending import Origin, Pending, PendingCall, PendingReduce
from dfp.engine.scheduling.running import Running
from dfp.engine.scheduling.tasks import Fault, Outcome, describe_error
from dfp.engine.store.store import Store
from dfp.errors import RunError
from dfp.methods.method import SamplingMethod
from dfp.methods.work import Reduce, Work

_TURN_SECONDS = 0.1  # the longest that it works on jobs before it serves the workers again
# The jobs that may be under way at once, which bounds the memory.
_BASE_JOBS = 256
_JOBS_PER_SLOT = 4  # more, for each thread of a worker
_RECENT_JOBS = 8  # finished ones whose checkpoints are all still there, since the next cases may share their work


class Driver:
    def __init__(self, store: Store, executor: Executor, meter: Meter, jobs: Iterable[Job] = ()) -> None:
        self.store, self.executor, self.meter = store, executor, meter
        self.waiting = collections.deque(jobs)
        self.running: dict[Running, None] = {}  # from the oldest
        self.has_slow_piece = False  # one has arrived that should be saved at once
        self._woken: collections.deque[Running] = collections.deque()  # their rounds are complete
        self._pending: dict[str, Pending] = {}
        self._ready: dict[Pending, None] = {}  # in order, those that may have pieces to hand out
        self._recent: collections.deque[Running] = collections.deque()
        self._askers = collections.Counter[str]()  # how many running and recent jobs have asked for each work

    @property
    def is_busy(self) -> bool:
        return bool(self.waiting or self.running or self.executor.in_flight)

    def turn(self) -> None:
        has_more = self._advance_jobs()
        for piece, outcome in self.executor.finished(0.0 if has_more else _TURN_SECONDS):
            self._take(piece, outcome)

    def progress(self, previewed: int) -> list[JobProgress]:
        """Of the jobs under way. The oldest `previewed` that can do so take in their latest shards."""
        for running in self.running:
            if previewed and running.preview():
                previewed -= 1
        return [running.progress() for running in self.running]

    def _advance_jobs(self) -> bool:
        """A new job starts only when those under way leave workers free. Returns whether the time ran out first."""
        deadline = time.monotonic() + _TURN_SECONDS
        while time.monotonic() < deadline:
            has_room = self.executor.has_room
            if has_room and self._ready:
                self._hand_out(next(iter(self._ready)))
            elif self._woken:
                self._advance(self._woken.popleft())
            elif has_room and self.waiting and len(self.running) < _BASE_JOBS + _JOBS_PER_SLOT * self.executor.slots:
                self._start(self.waiting.popleft())
            else:
                return False
        return True

    def _hand_out(self, pending: Pending) -> None:
        node = pending.take(self.executor.most_shards(pending))
        if node is None:
            del self._ready[pending]
        else:
            self.executor.submit(Piece(pending, node))

    def _start(self, job: Job) -> None:
        if self.store.is_reusable(job.key):
            self.meter.finished(job)
        else:
            running = Running(job)
            self.running[running] = None
            self._advance(running)

    def _advance(self, running: Running) -> None:
        if running not in self.running:
            return
        if not running.has_ended:
            started = time.perf_counter()
            running.advance(self._ask)
            self.meter.worked(running.job.key, time.perf_counter() - started)
        if running.has_ended:
            self._retire(running)
        elif not running.missing:
            self._woken.appendleft(running)

    def _ask(self, work: Work, asker: Running) -> Pending:
        name = name_of(work)
        if name not in asker.asked:
            asker.asked.add(name)
            self._askers[name] += 1
        if (pending := self._pending.get(name)) is None:
            job = asker.job
            origin = Origin(job.key, job.family, isinstance(job.method, SamplingMethod), runs_solver(job.case.problem))
            where = name, self.store.checkpoints, origin
            pending = PendingReduce(work, *where) if isinstance(work, Reduce) else PendingCall(work, *where)
        if pending.want(work, asker):
            asker.missing += 1
            self._pending[name] = pending
            self._ready[pending] = None
        return pending

    def _take(self, piece: Piece, outcome: Outcome) -> None:
        if error := outcome.error or self._keep(piece, outcome):
            for running in piece.pending.lost(piece.node):
                running.error = running.error or error
                self._advance(running)
        self._close(piece.pending)

    def _keep(self, piece: Piece, outcome: Outcome) -> Fault | None:
        pending, node = piece
        try:
            served = pending.arrived(node, outcome.record, outcome.seconds)
        except (RunError, OSError):
            raise
        except Exception as error:  # in the method's merge
            return describe_error(error)
        self.has_slow_piece |= outcome.seconds / max(node.paths, 1) >= SLOW_SECONDS
        self.meter.worked(pending.origin.key, outcome.seconds, node.paths)
        for running in served:
            running.missing -= 1
            if not running.missing:
                self._woken.append(running)
        return None

    def _close(self, pending: Pending) -> None:
        if not (pending.is_wanted or pending.is_running) and self._pending.get(pending.name) is pending:
            del self._pending[pending.name]

    def _retire(self, running: Running) -> None:
        job, estimate = running.job, running.estimate
        if running.error:
            self.store.write_failure(job.key, *running.error)
            for _, pending in running.round or ():
                pending.forget(running)
                self._close(pending)
        elif estimate:
            problem = job.case.problem
            thresholds = np.array(problem.as_stated.failure.thresholds)
            self.store.write_result(job.key, problem.stored_times, thresholds, estimate, running.reads_external_state)
            self._recent.append(running)
            if len(self._recent) > _RECENT_JOBS:
                self._drop_spent_checkpoints(self._recent.popleft())
        del self.running[running]
        self.meter.finished(job)

    def _drop_spent_checkpoints(self, finished: Running) -> None:
        """As the run goes, so that a long sweep never holds the chains of all its cases."""
        for name in finished.asked:
            self._askers[name] -= 1
            if not self._askers[name]:
                del self._askers[name]
                self.store.checkpoints.drop_spent_work(name)
