"""What a long run needs from its process: its notes shown as they come, and a tidy end on any signal."""

import contextlib
import logging
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

from dfp.cli.output import RESUMABLE, complain


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(OSError):  # the terminal may be gone
            complain("note", record.getMessage())


@contextlib.contextmanager
def showing_notes() -> Iterator[None]:
    log, handler = logging.getLogger("dfp"), _Notes(logging.WARNING)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


@contextlib.contextmanager
def stopping_tidily() -> Iterator[None]:
    """SIGTERM and SIGHUP end the run as Ctrl-C does: finished work is stored, and queued jobs are cancelled."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    is_main = threading.current_thread() is threading.main_thread()
    # One that is ignored, as under nohup, stays so.
    taken = [number for number in numbers if is_main and signal.getsignal(number) == signal.SIG_DFL]
    received: list[int] = []

    def stop(number: int, _: Any) -> None:
        received.append(number)
        if len(received) == 1:  # a second must not cut the tidying short
            raise KeyboardInterrupt

    for number in taken:
        signal.signal(number, stop)
    try:
        yield
    except (KeyboardInterrupt, OSError):
        if not received:
            raise
        with contextlib.suppress(OSError):
            complain("stopped", RESUMABLE)
        sys.exit(128 + received[0])
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
