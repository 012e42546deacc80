"""One function on many items, on a cluster. It serves to plan the cases of a sweep."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from dfp.engine.scheduling.cluster import Cluster
from dfp.engine.scheduling.parcels import pickled, unpickled, with_inner_parts
from dfp.engine.scheduling.tasks import log

Item = TypeVar("Item")
Result = TypeVar("Result")
_Returned = tuple[bytes, dict[str, bytes]]  # a pickle, and by digest those of its parts that the client lacks

_LEAST_TASKS = 16  # for the workers that have yet to come
_TASKS_PER_SLOT = 2  # more would finish more evenly, and cost the client more
_MOST_ITEMS = 200  # in a task: about a second of light cases
_WAIT_SECONDS = 0.5  # at a time, so that Ctrl-C is seen on any system


def apply_to_all(sent: tuple[Callable[[Item], object], Sequence[Item]], known: frozenset[str]) -> _Returned | None:
    """A task. The client has the parts with the `known` digests. None if the function fails for an item."""
    function, items = sent
    try:
        data, parts = pickled([function(item) for item in items])
    except Exception as error:
        log.debug("a task failed", exc_info=error)
        return None
    return data, {part.digest: part.data for part in with_inner_parts(parts) if part.digest not in known}


def mapped(cluster: Cluster, name: str, function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """In order. What fails on a worker is done again here, where its error is raised as if there were no cluster."""
    size = min(max(len(items) // max(_TASKS_PER_SLOT * cluster.slots, _LEAST_TASKS), 1), _MOST_ITEMS)
    batches = [items[first : first + size] for first in range(0, len(items), size)]
    returned: dict[int, _Returned | None] = {}
    parcels = [cluster.sent((function, batch), is_for_one_task=True) for batch in batches]
    values = {part.digest: part.value for sent in parcels for part in sent.parts}
    for index, sent in enumerate(parcels):
        task = cluster.task(name, apply_to_all, sent, frozenset(part.digest for part in sent.parts))
        cluster.compute([task], functools.partial(returned.__setitem__, index))
    for index, batch in enumerate(batches):
        while index not in returned:
            cluster.exchange(_WAIT_SECONDS)
        if (results := returned.pop(index)) is None:
            yield from map(function, batch)
            continue
        data, parts = results
        for digest, part in parts.items():
            if digest not in values:
                values[digest] = unpickled(part, values.__getitem__)
        yield from unpickled(data, values.__getitem__)
