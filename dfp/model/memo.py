"""Remembering what follows from frozen objects, which a light case would otherwise work out a dozen times.

Objects are told apart by identity, since hashing a model takes as long as most of what is remembered.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])
Sources = Callable[..., tuple[Any, ...] | None]  # from a call's arguments to all that its result depends on

_MOST = 32  # for each function: enough for the cases that are under way at once


def remembered(sources: Sources = lambda *arguments: arguments) -> Callable[[F], F]:
    """Nothing is remembered where `sources` gives None. Callers share the result, and must not change it."""

    def decorate(function: Any) -> Any:
        known: dict[tuple[int, ...], tuple[Any, Any]] = {}

        @functools.wraps(function)
        def recalled(*arguments: Any) -> Any:
            if (own := sources(*arguments)) is None:
                return function(*arguments)
            if (found := known.get(key := tuple(map(id, own)))) is None:
                if len(known) >= _MOST:
                    for old in list(known)[: _MOST // 4]:
                        known.pop(old, None)
                found = known[key] = function(*arguments), own  # holding the sources keeps their ids taken
            return found[0]

        return recalled

    return decorate


def shared_state(sources: Sources) -> Callable[[F], F]:
    """For the `__init__` of an object that never changes. Those with the same sources share their attributes."""

    def decorate(initialise: Any) -> Any:
        @remembered(lambda _, *arguments: sources(*arguments))
        def state(instance: Any, *arguments: Any) -> dict[str, Any]:
            initialise(instance, *arguments)
            return instance.__dict__

        @functools.wraps(initialise)
        def adopt(instance: Any, *arguments: Any) -> None:
            instance.__dict__ = state(instance, *arguments)

        return adopt

    return decorate
