"""Tables over time that are computed a page at a time, so that no long run is held whole."""

import functools
from collections.abc import Callable

import numpy as np

from dfp.arrays import Array

_PAGE, _PAGES = 4096, 32


def paged(rows_at: Callable[[Array], Array], total: int) -> Callable[[int, int], Array]:
    """`rows_at(indices)` for a span of them, remembered a page at a time so that no long run is held whole."""

    @functools.lru_cache(_PAGES)
    def page(number: int) -> Array:
        return rows_at(np.arange(number * _PAGE, min((number + 1) * _PAGE, total)))

    def rows(start: int, stop: int) -> Array:
        first, last = start // _PAGE, (stop - 1) // _PAGE
        joined = page(first) if first == last else np.concatenate([page(each) for each in range(first, last + 1)])
        return joined[start - first * _PAGE : stop - first * _PAGE]

    return rows
