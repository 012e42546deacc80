"""Memoisation of functions of frozen objects, which a cheap analysis would otherwise evaluate a dozen times.

Arguments are compared by identity, because hashing a model takes as long as most of the memoised functions.
"""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Sources = Callable[..., tuple[object, ...] | None]  # from a call's arguments to all that its result depends on

_CACHE_SIZE = 32  # results of one function: enough for the cases that are under way at once
_EVICTED_AT_ONCE = _CACHE_SIZE // 4  # the oldest results, when the cache is full


def remembered(
    sources: Sources = lambda *arguments: arguments,
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Cache a function by the identities of its `sources`, which default to its positional arguments.

    A call for which `sources` gives None is not cached. Callers share the result, and must not change it.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        # An entry holds on to its sources, so that no other object can take their ids.
        cache: dict[tuple[int, ...], tuple[Result, tuple[object, ...]]] = {}

        @functools.wraps(function)
        def cached(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
            dependencies = sources(*arguments, **keywords)
            if dependencies is None:
                return function(*arguments, **keywords)
            key = tuple(map(id, dependencies))
            entry = cache.get(key)
            if entry is None:
                if len(cache) >= _CACHE_SIZE:
                    for oldest in list(cache)[:_EVICTED_AT_ONCE]:
                        cache.pop(oldest, None)  # another thread may have been first
                entry = cache[key] = function(*arguments, **keywords), dependencies
            return entry[0]

        return cached

    return decorate
