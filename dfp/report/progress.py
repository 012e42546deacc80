"""Progress on standard error: a live bar on a terminal, and an occasional line in a log."""

import contextlib
import time
from collections.abc import Iterator

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

_LOG_SECONDS = 30  # between lines in a log: a sign of life that does not fill a long job's file


class Bar:
    def __init__(self, total: int, live: Progress | None, log: Console | None) -> None:
        self.total = total
        self.live = live
        self.log = log
        self.jobs = 0.0
        self.paths = 0
        self.logged_at = -float("inf")
        self.task = live.add_task("", total=total) if live else None
        self._refresh()

    def finished(self, jobs: float) -> None:
        self.jobs = max(self.jobs, jobs)
        self._refresh()

    def simulated(self, paths: int) -> None:
        self.paths += paths
        self._refresh()

    def _refresh(self) -> None:
        text = f"{self.jobs / self.total:.0%} of {self.total} {'analysis' if self.total == 1 else 'analyses'}"
        text += f", {self.paths:,} new paths"
        if self.live and self.task is not None:
            self.live.update(self.task, completed=self.jobs, description=text)
        elif self.log and (time.monotonic() - self.logged_at > _LOG_SECONDS or self.jobs == self.total):
            self.logged_at = time.monotonic()
            self.log.print(text, highlight=False)


@contextlib.contextmanager
def progress_bar(total: int, enabled: bool) -> Iterator[Bar]:
    console = Console(stderr=True)
    if enabled and console.is_terminal:
        columns = (SpinnerColumn(), BarColumn(), TextColumn("{task.description}"), TimeElapsedColumn())
        with Progress(*columns, console=console, transient=True, redirect_stdout=False) as live:
            yield Bar(total, live, None)
    else:
        yield Bar(total, None, console if enabled else None)
