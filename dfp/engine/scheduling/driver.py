"""Runs jobs to the end. Tasks go out as others come back, and the store is written meanwhile."""

import collections
import time
from collections.abc import Iterable
from typing import Protocol

import numpy as np

from dfp.engine.naming import name_of
from dfp.engine.plan import Job
from dfp.engine.scheduling.dispatch import Dispatcher
from dfp.engine.scheduling.executors import Executor, Finished, Piece
from dfp.engine.scheduling.pending import Pending, PendingCall, PendingReduce
from dfp.engine.scheduling.running import Running
from dfp.engine.scheduling.saver import Saver
from dfp.engine.scheduling.tasks import Fault, Outcome, describe_error, log
from dfp.engine.store.store import Store
from dfp.errors import RunError
from dfp.methods.work import Reduce, Work

_TURN_SECONDS = 0.1  # the longest that the client works on jobs before it serves the workers again
# The jobs that may be under way at once, which bounds the client's memory.
_BASE_JOBS = 256
_JOBS_PER_SLOT = 4  # more, for each thread of a worker
_KILLS_WORKERS = Fault("workers kept dying on this case, even when it ran alone; check their memory, and run again")


class Progress(Protocol):
    def finished(self, jobs: float) -> None:
        """`jobs` are done in all, counting the part that is done of each one under way."""

    def simulated(self, paths: int) -> None:
        """A shard of this many paths has ended."""


class Driver:
    def __init__(self, store: Store, executor: Executor, progress: Progress, jobs: Iterable[Job]) -> None:
        self.store, self.executor, self.progress = store, executor, progress
        self.dispatcher, self.saver = Dispatcher(executor), Saver(store)
        self.waiting = collections.deque(jobs)
        self.running: set[Running] = set()
        self.woken: collections.deque[Running] = collections.deque()  # their rounds are complete
        self.pending: dict[str, Pending] = {}
        self.done, self.shown_at = 0, 0.0

    def run(self) -> None:
        with self.saver:
            try:
                while self.waiting or self.running or self.dispatcher.in_flight:
                    self._turn()
            except BaseException:
                self.executor.abandon()
                raise
        self.progress.finished(self.done)
        for what, count in (("result", self.store.damaged_on_reading), ("checkpoint", self.store.checkpoints.damaged)):
            if count:
                log.warning(f"{count:,} damaged {what}(s) in {self.store.location.name} had to be computed again.")

    def _turn(self) -> None:
        self.dispatcher.pace(bool(self.waiting))
        has_more = self._advance_jobs()
        self.dispatcher.send()
        for finished in self.executor.finished(_TURN_SECONDS if self.dispatcher.in_flight and not has_more else 0.0):
            self._take(finished)
        self.saver.tick()
        if self.running and time.monotonic() - self.shown_at > 2 * _TURN_SECONDS:
            self.progress.finished(self.done + sum(running.share_done for running in self.running))
            self.shown_at = time.monotonic()

    def _advance_jobs(self) -> bool:
        """A new job starts only when those under way leave workers free. Returns whether the time ran out first."""
        deadline = time.monotonic() + _TURN_SECONDS
        while time.monotonic() < deadline:
            has_room = self.dispatcher.gather()
            if self.woken:
                self._advance(self.woken.popleft())
            elif has_room and self.waiting and len(self.running) < _BASE_JOBS + _JOBS_PER_SLOT * self.executor.slots:
                self._start(self.waiting.popleft())
            else:
                return False
        return True

    def _start(self, job: Job) -> None:
        if self.store.is_reusable(job.key):
            self.done += 1
        else:
            self.running.add(running := Running(job))
            self._advance(running)

    def _advance(self, running: Running) -> None:
        if running not in self.running:
            return
        if not running.has_ended:
            running.advance(self._ask)
        if running.has_ended:
            self._retire(running)
        elif not running.missing:
            self.woken.appendleft(running)

    def _ask(self, work: Work, asker: Running) -> Pending:
        name = name_of(work)
        if (pending := self.pending.get(name)) is None:
            where = name, self.store.checkpoints, asker.job.family
            pending = PendingReduce(work, *where) if isinstance(work, Reduce) else PendingCall(work, *where)
        if pending.want(work, asker):
            asker.missing += 1
            self.pending[name] = pending
            self.dispatcher.ready[pending] = None
        return pending

    def _take(self, finished: Finished) -> None:
        task, outcomes = finished
        self.dispatcher.in_flight -= 1
        if outcomes is None and not self.dispatcher.on_trial:
            self.dispatcher.suspect(task)
            return
        outcomes = outcomes or [Outcome({}, error=_KILLS_WORKERS)]
        self.dispatcher.put_back(task[len(outcomes) :])
        for piece, outcome in zip(task, outcomes, strict=False):
            if error := outcome.error or self._keep(piece, outcome):
                for running in piece.pending.lost(piece.node):
                    running.error = running.error or error
                    self._advance(running)
            self._close(piece.pending)

    def _keep(self, piece: Piece, outcome: Outcome) -> Fault | None:
        try:
            served = piece.pending.arrived(piece.node, outcome.record)
        except (RunError, OSError):
            raise
        except Exception as error:  # in the method's merge
            return describe_error(error)
        if self.dispatcher.measured(piece, outcome):
            self.saver.hurry()
        self.progress.simulated(piece.node.paths)
        for running in served:
            running.missing -= 1
            if not running.missing:
                self.woken.append(running)
        return None

    def _close(self, pending: Pending) -> None:
        if not (pending.is_wanted or pending.is_running) and self.pending.get(pending.name) is pending:
            del self.pending[pending.name]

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
        self.running.remove(running)
        self.done += 1
