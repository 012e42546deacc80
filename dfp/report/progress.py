"""Progress on standard error: a live bar on a terminal, and an occasional line in a log."""

import contextlib
import logging
import math
from collections.abc import Iterator

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Column

from dfp.report.cells import printable
from dfp.status import InterimValue, Status

_LIVE_SECONDS = 0.5  # between updates of the bar
_LOG_SECONDS = 30.0  # between lines in a log: a sign of life that does not fill a long job's file
_MOST_VALUES = 12  # that are printed on Ctrl-C
_BAR_WIDTH = 10  # characters, which leaves room for the estimate on a narrow terminal


def _value_text(value: InterimValue) -> str:
    if not value.probability > 0:
        size = f"P < {value.upper:.1e}" if value.upper > 0 else "P = 0"
    elif math.isnan(value.std_error):
        size = f"P = {value.probability:.2e} (approximate)"
    else:
        percent = float(f"{100 * value.std_error / value.probability:.2g}")
        size = f"P = {value.probability:.2e} ± {percent:g} %"
    return f"{size} at {value.threshold:g}"


def _duration_text(seconds: float) -> str:
    """In the largest unit of which there are more than two."""
    for unit, unit_seconds in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds > 2 * unit_seconds:
            return f"{seconds / unit_seconds:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"


def status_text(status: Status) -> str:
    """The estimate is that of the oldest analysis under way, at its highest threshold so far."""
    parts = []
    if status.analyses > 1 or status.finished:
        parts.append(f"{status.finished:,} of {status.analyses:,} {'analyses' if status.analyses > 1 else 'analysis'}")
    parts.append(f"{status.paths:,} new paths")
    if status.finished == status.analyses:
        return ", ".join(parts)
    if status.share_done is not None:
        parts.append(f"about {_duration_text(status.seconds_left)} left")
    else:
        is_known = status.seconds_left >= 1
        parts.append(f"at least {_duration_text(status.seconds_left)} left" if is_known else "time left not yet known")
    text = ", ".join(parts)
    if status.values:
        oldest = status.values[0]
        highest = [value for value in status.values if (value.case, value.method) == (oldest.case, oldest.method)][-1]
        source = f" by {highest.method} on {printable(highest.case)}" if status.analyses > 1 else ""
        text += f"; so far {_value_text(highest)}{source}"
    return text


def interruption_text(status: Status) -> str:
    """Empty if no analysis under way has an estimate."""
    if not status.values:
        return ""
    lines = ["UNFINISHED estimates, with their standard errors. They have passed no checks, and may be far off:"]
    lines += [f"  {value.method} on {value.case}: {_value_text(value)}" for value in status.values[:_MOST_VALUES]]
    if len(status.values) > _MOST_VALUES:
        lines.append(f"  and {len(status.values) - _MOST_VALUES:,} more")
    return "\n".join(lines)


class Bar:
    def __init__(self, live: Progress | None, log: Console | None) -> None:
        self._live, self._log = live, log
        self.interval = _LIVE_SECONDS if live else _LOG_SECONDS if log else math.inf
        self._task = live.add_task("", total=None) if live else None

    def show(self, status: Status) -> None:
        if self._live and self._task is not None:
            # Without a total the bar pulses, which promises nothing.
            self._live.tasks[0].total = None if status.share_done is None else 1.0
            self._live.update(self._task, completed=status.share_done or 0.0, description=status_text(status))
        elif self._log:
            self._log.print(status_text(status), highlight=False, markup=False, soft_wrap=True)

    def interrupted(self, status: Status) -> None:
        if self._live:
            self._live.stop()
        for line in interruption_text(status).splitlines():
            logging.getLogger("dfp").warning(line)


@contextlib.contextmanager
def progress_bar(enabled: bool) -> Iterator[Bar]:
    console = Console(stderr=True)
    if enabled and console.is_terminal:
        text = TextColumn("{task.description}", markup=False, table_column=Column(overflow="fold"))
        columns = (SpinnerColumn(), BarColumn(_BAR_WIDTH), TimeElapsedColumn(), text)
        with Progress(*columns, console=console, transient=True, redirect_stdout=False) as live:
            yield Bar(live, None)
    else:
        yield Bar(None, console if enabled else None)
