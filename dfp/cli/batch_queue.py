"""Keeps a number of worker jobs in a batch queue, says what they are doing, and takes them out again."""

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
from typing import Any, Self

from dfp.cli.cluster_file import ClusterFile
from dfp.cli.job_scripts import COMMANDS, job_script, log_of, mark_of, states_in, status_command
from dfp.errors import RunError

log = logging.getLogger("dfp")

TRIES = 3  # for each place, in a row and without a connection
LOOK_SECONDS = 1.0
_FIRST_ASK_SECONDS, _LONGEST_ASK_SECONDS = 5.0, 30.0  # between questions to the queue; sites frown on more
_REMIND_SECONDS = 600.0  # between reports while nothing changes, and until a place that has failed is tried again
_SILENT_SECONDS = 180.0  # a job whose worker has been gone this long is of no more use
_COMMAND_SECONDS = 120
_LOG_LINES, _MOST_LISTED = 15, 8  # that a message shows, and numbers of jobs


@dataclass
class _Place:
    """One of the jobs that are wanted, and whichever fills it now."""

    number: str | None = None
    name: str = ""
    state: str = ""
    seen_at: float | None = None  # when its worker was last connected
    deaths: int = 0
    next_try: float = 0.0


class BatchQueue:
    """`connected` gives the names of the scheduler's workers."""

    def __init__(self, settings: ClusterFile, scheduler: str, connected: Callable[[], Collection[str]]) -> None:
        self.settings, self.scheduler, self.connected = settings, scheduler, connected
        self.commands, self.places = COMMANDS[settings.kind], [_Place() for _ in range(settings.jobs)]
        run = uuid.uuid4().hex[:6]
        self._names = (f"dfp-{run}-{count}" for count in itertools.count(1))
        self._closed, self._thread = threading.Event(), threading.Thread(target=self._keep, name="dfp-queue")
        self._fault: Exception | None = None
        self._last_death, self._has_submitted = "", False
        self._ask_at, self._ask_every = time.monotonic() + _FIRST_ASK_SECONDS, _FIRST_ASK_SECONDS
        self._report, self._reported_at = "", 0.0

    def __enter__(self) -> Self:
        try:
            # A trial: its faults are the input's, and its import needs this thread.
            job_script(self.settings, self.scheduler, "dfp")
        except OSError as error:
            raise RunError(f"logs: cannot make {self.settings.logs}: {error.strerror}") from error
        # Only that thread submits, so that no signal can come between a submission and the note of its number.
        self._thread.start()
        return self

    def __exit__(self, *_: Any) -> None:
        self._closed.set()
        self._thread.join()

    def supervise(self) -> None:
        if self._fault:
            raise self._fault

    def _keep(self) -> None:
        try:
            while not self._closed.is_set():
                self._look()
                self._closed.wait(LOOK_SECONDS)
        except Exception as error:
            self._fault = error
        finally:
            self._cancel([place.number for place in self.places if place.number])

    def _run(self, *command: str) -> str:
        """In a session of its own, so that Ctrl-C or a closed terminal does not cut it short."""
        options: Any = {"stdin": subprocess.DEVNULL, "timeout": _COMMAND_SECONDS, "start_new_session": True}
        try:
            done = subprocess.run(command, capture_output=True, text=True, errors="replace", **options)
        except (OSError, subprocess.TimeoutExpired) as error:
            raise RunError(str(error)) from error
        if done.returncode:
            raise RunError(done.stderr.strip() or done.stdout.strip() or f"status {done.returncode}")
        return done.stdout

    def _cancel(self, numbers: list[str]) -> None:
        with contextlib.suppress(RunError):  # some have ended already
            if numbers:
                self._run(self.commands.cancel, *numbers)

    def _submit(self, place: _Place) -> None:
        place.name, place.seen_at, place.state = next(self._names), None, "submitted"
        with tempfile.TemporaryDirectory() as folder:
            script = Path(folder, "dfp.sh")
            script.write_text(job_script(self.settings, self.scheduler, place.name))
            try:
                reply = self._run(self.commands.submit, str(script))
                if not (number := re.search(r"(?m)(?:job |^)(\d+)", reply)):
                    raise RunError(f"it gave no number, but said: {reply.strip()}")
            except RunError as error:
                text = f"{self.commands.submit} refused the job: {error}"
                if not self._has_submitted:
                    raise RunError(text) from error
                self._failed(place, text)
            else:
                place.number, self._has_submitted = number[1], True

    def _failed(self, place: _Place, text: str) -> None:
        place.deaths, self._last_death = place.deaths + 1, text
        wait = _REMIND_SECONDS if place.deaths >= TRIES else 2 * LOOK_SECONDS * place.deaths
        place.number, place.next_try = None, time.monotonic() + wait

    def _log_tail(self, place: _Place) -> str:
        own = log_of(self.settings, place.name)
        of_queue = [path for path in own.parent.glob("*") if re.match(rf"(dfp-)?{place.number}\.", path.name)]
        lines = []
        for path in [own, *of_queue]:
            with contextlib.suppress(OSError):
                lines += path.read_text(errors="replace").splitlines()
        if not lines:
            return f"It left no log in {own.parent}; the compute nodes must be able to write there."
        return f"Its log, {own}, ends:\n" + "\n".join(f"    {line[:300]}" for line in lines[-_LOG_LINES:])

    def _states(self, now: float) -> dict[str, str] | None:
        """None if it is too soon to ask again, or the queue does not answer."""
        if now < self._ask_at or all(place.state == "connected" for place in self.places):
            return None
        self._ask_every = min(1.5 * self._ask_every, _LONGEST_ASK_SECONDS)
        self._ask_at = now + self._ask_every
        with contextlib.suppress(RunError):
            return states_in(self.settings.kind, self._run(*status_command(self.settings.kind)))
        return None

    def _follow(self, place: _Place, states: dict[str, str] | None, now: float) -> None:
        """Of a job whose worker is not connected."""
        assert place.number is not None
        has_ended = mark_of(self.settings, place.name).exists() or (states is not None and place.number not in states)
        is_silent = place.seen_at is not None and now - place.seen_at > _SILENT_SECONDS
        if not (has_ended or is_silent):
            place.state = (states or {}).get(place.number, "gone quiet" if place.state == "connected" else place.state)
            return
        self._cancel([place.number])  # or the queue might start it again, beside its successor
        if place.seen_at is None:
            text = f"Job {place.number} ended before it connected. {self._log_tail(place)}"
            if not any(other.deaths for other in self.places):  # the others mostly die of the same
                log.warning(f"{text}\nIt is submitted again.")
            self._failed(place, text)
        place.number, place.state = None, "to be submitted again"

    def _look(self) -> None:
        now = time.monotonic()
        states, connected = self._states(now), self.connected()
        for place in self.places:
            if place.number and place.name in connected:
                place.state, place.seen_at, place.deaths = "connected", now, 0
            elif place.number:
                self._follow(place, states, now)
            if place.number is None and now >= place.next_try and not self._closed.is_set():
                self._submit(place)
        if all(place.number is None and place.deaths >= TRIES for place in self.places):
            raise RunError(f"gave up, since each job failed {TRIES} times in a row. {self._last_death}")
        self._say_what_they_do(now)

    def _say_what_they_do(self, now: float) -> None:
        counts = Counter(place.state for place in self.places)
        report = ", ".join(f"{count} {state}" for state, count in sorted(counts.items()))
        is_due = counts.keys() != {"connected"} and now - self._reported_at > _REMIND_SECONDS
        is_news = report != self._report and now - self._reported_at > _FIRST_ASK_SECONDS * bool(self._report)
        if is_due or is_news:
            waiting = [place.number for place in self.places if place.number and place.state != "connected"]
            listed = ", ".join(waiting[:_MOST_LISTED]) + " …" * (len(waiting) > _MOST_LISTED)
            numbers = f" (waiting for {listed})" if waiting else ""
            log.warning(f"{self.settings.kind} jobs: {report}{numbers}")
            self._report, self._reported_at = report, now
