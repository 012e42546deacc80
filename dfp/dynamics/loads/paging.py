"""Tables over time that are computed a page at a time, so that no long run is held whole."""

import functools
from collections.abc import Callable

import numpy as np

from dfp.arrays import Array

_PAGE_ROWS = 4096  # more than a time chunk has, so that most chunks lie within one page
_PAGES_KEPT = 32  # batches of paths of up to 131,072 steps then share the whole table


def paged(rows_at: Callable[[Array], Array], total: int) -> Callable[[int, int], Array]:
    """A function of `start` and `stop` that gives `rows_at(indices)` between them, from cached pages."""

    @functools.lru_cache(_PAGES_KEPT)
    def page(number: int) -> Array:
        return rows_at(np.arange(number * _PAGE_ROWS, min((number + 1) * _PAGE_ROWS, total)))

    def rows(start: int, stop: int) -> Array:
        first = start // _PAGE_ROWS
        last = (stop - 1) // _PAGE_ROWS
        joined = page(first) if first == last else np.concatenate([page(number) for number in range(first, last + 1)])
        return joined[start - first * _PAGE_ROWS : stop - first * _PAGE_ROWS]

    return rows
