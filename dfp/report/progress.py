"""Progress on standard error: a live bar on a terminal, and an occasional line in a log."""

import contextlib
import time
from collections.abc import Iterator

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

_LOG_SECONDS = 30


class Bar:
    def __init__(self, total: int, live: Progress | None, log: Console | None) -> None:
        self.total, self.live, self.log = total, live, log
        self.jobs, self.paths, self.logged = 0.0, 0, -float("inf")
        self.task = live.add_task("", total=total) if live else None
        self._show()

    def finished(self, jobs: float) -> None:
        self.jobs = max(self.jobs, jobs)
        self._show()

    def simulated(self, paths: int) -> None:
        self.paths += paths
        self._show()

    def _show(self) -> None:
        text = f"{self.jobs / self.total:.0%} of {self.total} {'analysis' if self.total == 1 else 'analyses'}"
        text += f", {self.paths:,} new paths"
        if self.live and self.task is not None:
            self.live.update(self.task, completed=self.jobs, description=text)
        elif self.log and (time.monotonic() - self.logged > _LOG_SECONDS or self.jobs == self.total):
            self.logged = time.monotonic()
            self.log.print(text, highlight=False)


@contextlib.contextmanager
def progress_bar(total: int, shown: bool) -> Iterator[Bar]:
    console = Console(stderr=True)
    if shown and console.is_terminal:
        columns = (SpinnerColumn(), BarColumn(), TextColumn("{task.description}"), TimeElapsedColumn())
        with Progress(*columns, console=console, transient=True, redirect_stdout=False) as live:
            yield Bar(total, live, None)
    else:
        yield Bar(total, None, console if shown else None)
