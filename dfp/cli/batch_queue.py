"""Keeps a number of worker jobs in a batch queue: submits them, reports their states, replaces and cancels them."""

import contextlib
import itertools
import logging
import re
import subprocess
import tempfile
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

from dfp.cli.cluster_file import ClusterFile
from dfp.cli.job_scripts import COMMANDS, exit_status_path, job_script, log_path, states_in, status_command
from dfp.errors import RunError

log = logging.getLogger("dfp")

MOST_ATTEMPTS = 3  # submissions in a row that never connect, after which a slot is given a long rest
POLL_SECONDS = 1.0  # between checks of the scheduler's workers, which cost the queue nothing
_FIRST_QUERY_SECONDS = 5.0  # until the queue is first asked for its states; sites object to frequent queries
_LONGEST_QUERY_SECONDS = 30.0  # the interval between queries grows to this
_QUERY_BACK_OFF = 1.5  # the factor by which it grows: early news, against load on the queue
_REMINDER_SECONDS = 600.0  # between reports while nothing changes, and until a slot that has failed is tried again
_DISCONNECTED_SECONDS = 180.0  # a job whose worker has been gone this long is replaced
_COMMAND_TIMEOUT_SECONDS = 120  # so that a queue command that hangs cannot hang the run
SURPLUS_SECONDS = 60.0  # that jobs must have been too many before any ends, since a new one waits in the queue
_LOG_LINES = 15  # of a failed job's log, which a message quotes
_MOST_JOB_NUMBERS = 8  # that a report lists, to keep it to a line


@dataclass
class _Slot:
    """One of the jobs that are wanted, and the submitted job that fills it now."""

    number: str | None = None
    name: str = ""
    state: str = ""
    seen_at: float | None = None  # when its worker was last connected
    failures: int = 0  # in a row
    next_try: float = 0.0


class Scaling(NamedTuple):
    """The scheduler's part in adapting the number of jobs."""

    wanted: Callable[[], int]  # how many workers it has work for
    retire: Callable[[int], list[str]]  # retires up to so many idle workers, and gives their names


class BatchQueue:
    """A context manager that keeps the jobs queued. `connected` gives the names of the scheduler's workers."""

    def __init__(
        self,
        settings: ClusterFile,
        scheduler: str,
        connected: Callable[[], Collection[str]],
        scaling: Scaling | None = None,
    ) -> None:
        self.settings = settings
        self.scheduler = scheduler
        self.connected = connected
        self.commands = COMMANDS[settings.kind]
        self.scaling = scaling
        self.slots = [] if scaling else [_Slot() for _ in range(settings.jobs)]
        self._needed_at = time.monotonic()  # when there was last work for all the jobs
        run = uuid.uuid4().hex[:6]
        self._names = (f"dfp-{run}-{count}" for count in itertools.count(1))
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._poll_until_closed, name="dfp-queue")
        self._error: Exception | None = None
        self._last_failure = ""
        self._has_submitted = False
        self._next_query = time.monotonic() + _FIRST_QUERY_SECONDS
        self._query_interval = _FIRST_QUERY_SECONDS
        self._report = ""
        self._reported_at = 0.0

    def __enter__(self) -> Self:
        try:
            # A trial script shows errors in the input now, and dask-jobqueue must be imported on the main thread.
            job_script(self.settings, self.scheduler, "dfp")
        except OSError as error:
            raise RunError(f"logs: cannot make {self.settings.logs}: {error.strerror}") from error
        # Only that thread submits, so that no signal can come between a submission and the note of its number.
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        self._thread.join()

    def supervise(self) -> None:
        """Raise, on the caller's thread, any error that ended the polling thread."""
        if self._error:
            raise self._error

    def _poll_until_closed(self) -> None:
        try:
            while not self._closed.is_set():
                self._poll()
                self._closed.wait(POLL_SECONDS)
        except Exception as error:
            self._error = error
        finally:
            self._cancel([slot.number for slot in self.slots if slot.number])

    def _run(self, *command: str) -> str:
        """In a session of its own, so that Ctrl-C or a closed terminal does not cut it short."""
        try:
            done = subprocess.run(
                command,
                capture_output=True,
                text=True,
                errors="replace",
                stdin=subprocess.DEVNULL,
                timeout=_COMMAND_TIMEOUT_SECONDS,
                start_new_session=True,
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise RunError(str(error)) from error
        if done.returncode:
            raise RunError(done.stderr.strip() or done.stdout.strip() or f"status {done.returncode}")
        return done.stdout

    def _cancel(self, numbers: list[str]) -> None:
        with contextlib.suppress(RunError):  # some have ended already
            if numbers:
                self._run(self.commands.cancel, *numbers)

    def _submit(self, slot: _Slot) -> None:
        slot.name = next(self._names)
        slot.seen_at = None
        slot.state = "submitted"
        with tempfile.TemporaryDirectory() as folder:
            script = Path(folder, "dfp.sh")
            script.write_text(job_script(self.settings, self.scheduler, slot.name))
            try:
                reply = self._run(self.commands.submit, str(script))
                number = re.search(r"(?m)(?:job |^)(\d+)", reply)
                if not number:
                    raise RunError(f"it gave no number, but said: {reply.strip()}")
            except RunError as error:
                text = f"{self.commands.submit} refused the job: {error}"
                if not self._has_submitted:
                    raise RunError(text) from error
                self._record_failure(slot, text)
            else:
                slot.number = number[1]
                self._has_submitted = True

    def _record_failure(self, slot: _Slot, text: str) -> None:
        slot.failures += 1
        self._last_failure = text
        wait = _REMINDER_SECONDS if slot.failures >= MOST_ATTEMPTS else 2 * POLL_SECONDS * slot.failures
        slot.number = None
        slot.next_try = time.monotonic() + wait

    def _log_tail(self, slot: _Slot) -> str:
        job_log = log_path(self.settings, slot.name)
        queue_logs = [path for path in job_log.parent.glob("*") if re.match(rf"(dfp-)?{slot.number}\.", path.name)]
        lines = []
        for path in [job_log, *queue_logs]:
            with contextlib.suppress(OSError):
                lines += path.read_text(errors="replace").splitlines()
        if not lines:
            return f"It left no log in {job_log.parent}; the compute nodes must be able to write there."
        return f"Its log, {job_log}, ends:\n" + "\n".join(f"    {line[:300]}" for line in lines[-_LOG_LINES:])

    def _query_states(self, now: float) -> dict[str, str] | None:
        """None if it is too soon to ask again, or the queue does not answer."""
        if now < self._next_query or all(slot.state == "connected" for slot in self.slots):
            return None
        self._query_interval = min(_QUERY_BACK_OFF * self._query_interval, _LONGEST_QUERY_SECONDS)
        self._next_query = now + self._query_interval
        with contextlib.suppress(RunError):
            return states_in(self.settings.kind, self._run(*status_command(self.settings.kind)))
        return None

    def _check_unconnected(self, slot: _Slot, states: dict[str, str] | None, now: float) -> None:
        """Update the state of a job whose worker is not connected, and free its slot if it has ended."""
        assert slot.number is not None
        has_ended = exit_status_path(self.settings, slot.name).exists() or (
            states is not None and slot.number not in states
        )
        is_lost = slot.seen_at is not None and now - slot.seen_at > _DISCONNECTED_SECONDS
        if not (has_ended or is_lost):
            if states and slot.number in states:
                slot.state = states[slot.number]
            elif slot.state == "connected":
                slot.state = "disconnected"
            return
        self._cancel([slot.number])  # or the queue might start it again, beside its successor
        if slot.seen_at is None:
            text = f"Job {slot.number} ended before it connected. {self._log_tail(slot)}"
            if not any(other.failures for other in self.slots):  # later failures mostly have the same cause
                log.warning(f"{text}\nIt is submitted again.")
            self._record_failure(slot, text)
        slot.number = None
        slot.state = "to be submitted again"

    def _adapt(self, scaling: Scaling, now: float) -> None:
        """Jobs that still wait are the first to go."""
        wanted = min(max(scaling.wanted(), self.settings.min_jobs or 0), self.settings.jobs)
        self.slots += [_Slot() for _ in range(wanted - len(self.slots))]
        surplus = len(self.slots) - wanted
        if not surplus:
            self._needed_at = now
        elif now - self._needed_at > SURPLUS_SECONDS:
            connected = self.connected()
            ending = [slot for slot in reversed(self.slots) if slot.name not in connected][:surplus]
            retired = scaling.retire(surplus - len(ending))
            ending += [slot for slot in self.slots if slot.name in retired]
            self._cancel([slot.number for slot in ending if slot.number])
            self.slots = [slot for slot in self.slots if not any(slot is other for other in ending)]

    def _poll(self) -> None:
        now = time.monotonic()
        if self.scaling:
            self._adapt(self.scaling, now)
        states = self._query_states(now)
        connected = self.connected()
        for slot in self.slots:
            if slot.number and slot.name in connected:
                slot.state = "connected"
                slot.seen_at = now
                slot.failures = 0
            elif slot.number:
                self._check_unconnected(slot, states, now)
            if slot.number is None and now >= slot.next_try and not self._closed.is_set():
                self._submit(slot)
        if not self.slots:
            return
        if all(slot.number is None and slot.failures >= MOST_ATTEMPTS for slot in self.slots):
            raise RunError(f"gave up, since each job failed {MOST_ATTEMPTS} times in a row. {self._last_failure}")
        self._report_states(now)

    def _report_states(self, now: float) -> None:
        counts = Counter(slot.state for slot in self.slots)
        report = ", ".join(f"{count} {state}" for state, count in sorted(counts.items()))
        is_due = counts.keys() != {"connected"} and now - self._reported_at > _REMINDER_SECONDS
        may_report = not self._report or now - self._reported_at > _FIRST_QUERY_SECONDS
        is_news = report != self._report and may_report
        if is_due or is_news:
            waiting = [slot.number for slot in self.slots if slot.number and slot.state != "connected"]
            listed = ", ".join(waiting[:_MOST_JOB_NUMBERS])
            if len(waiting) > _MOST_JOB_NUMBERS:
                listed += " …"
            numbers = f" (waiting for {listed})" if waiting else ""
            log.warning(f"{self.settings.kind} jobs: {report}{numbers}")
            self._report = report
            self._reported_at = now
