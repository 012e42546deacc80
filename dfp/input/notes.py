"""How readers report what they read, and warn of what looks wrong."""

import contextlib
import logging
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import NamedTuple

from dfp.errors import DfpWarning

Listener = Callable[[str], None]
_MOST_LISTED = 6  # items that a message names; the rest are only counted


class _Listeners(NamedTuple):
    on_note: Listener
    on_warning: Listener


def _python_warning(text: str) -> None:
    warnings.warn(text, DfpWarning, stacklevel=3)


_DEFAULT_LISTENERS = _Listeners(logging.getLogger("dfp.files").info, _python_warning)
_listeners: ContextVar[_Listeners] = ContextVar("listeners", default=_DEFAULT_LISTENERS)


def inform(text: str) -> None:
    """Report how a file was read."""
    _listeners.get().on_note(text)


def warn(text: str) -> None:
    """Warn that a file may not mean what it was taken to mean."""
    _listeners.get().on_warning(text)


@contextlib.contextmanager
def listening(on_note: Listener, on_warning: Listener) -> Iterator[None]:
    """Send notes and warnings to these functions. Otherwise a note is logged, and a warning is a `DfpWarning`."""
    token = _listeners.set(_Listeners(on_note, on_warning))
    try:
        yield
    finally:
        _listeners.reset(token)


def listed(items: Iterable[object]) -> str:
    """The first few items, joined for a message."""
    names = [f"{item!s:.60}" for item in items]
    text = ", ".join(names[:_MOST_LISTED])
    if len(names) > _MOST_LISTED:
        text += f" and {len(names) - _MOST_LISTED:,} more"
    return text
