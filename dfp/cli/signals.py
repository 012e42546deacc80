"""Process handling for a long run: printing its notes as they come, and shutting down cleanly on a signal."""

import contextlib
import logging
import signal
import sys
import threading
from collections.abc import Iterator

from dfp.cli.output import RESUME_ADVICE, print_message


class _NoteHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(OSError):  # the terminal may be gone
            print_message("note", record.getMessage())


@contextlib.contextmanager
def printing_notes() -> Iterator[None]:
    log = logging.getLogger("dfp")
    handler = _NoteHandler(logging.WARNING)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


@contextlib.contextmanager
def clean_shutdown_on_signals() -> Iterator[None]:
    """SIGTERM and SIGHUP end the run as Ctrl-C does: finished work is stored, and queued jobs are cancelled."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    is_main_thread = threading.current_thread() is threading.main_thread()
    # A signal that is ignored, as under nohup, stays ignored.
    handled = [number for number in numbers if is_main_thread and signal.getsignal(number) == signal.SIG_DFL]
    received: list[int] = []

    def stop(number: int, _frame: object) -> None:
        received.append(number)
        if len(received) == 1:  # a second signal must not interrupt the shutdown
            raise KeyboardInterrupt

    for number in handled:
        signal.signal(number, stop)
    try:
        yield
    except (KeyboardInterrupt, OSError):
        if not received:
            raise
        with contextlib.suppress(OSError):
            print_message("stopped", RESUME_ADVICE)
        sys.exit(128 + received[0])
    finally:
        for number in handled:
            signal.signal(number, signal.SIG_DFL)
