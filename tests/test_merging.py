"""The tree of merges, against a plain recursion, under any order of arrival, any sharing and any restart."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dfp.engine.scheduling.pending import Origin, PendingReduce
from dfp.engine.scheduling.tasks import perform
from dfp.engine.store.checkpoints import Checkpoints
from dfp.engine.store.location import Location
from dfp.methods.work import Reduce, Shards

SHARDS = Shards(2, 4)


def spelled(start, stop):
    return {"text": np.array(f"{start}:{stop}")}


def bracketed(left, right):
    return {"text": np.array(f"({left['text']} {right['text']})")}


def work_of(paths):
    return Reduce(spelled, (), paths, SHARDS, bracketed)


def expected(paths):
    def tree(first, count):
        if count == 1:
            return spelled(SHARDS.edge(first), min(SHARDS.edge(first + 1), paths))
        return bracketed(tree(first, count // 2), tree(first + count // 2, count // 2))

    def roots(first):
        whole = SHARDS.whole(paths) - first
        count = 1 << max(whole.bit_length() - 1, 0)
        is_last = SHARDS.edge(first + count) >= paths
        return tree(first, count) if is_last else bracketed(tree(first, count), roots(first + count))

    return str(roots(0)["text"])


@settings(max_examples=150)
@given(st.lists(st.integers(1, 150), min_size=1, max_size=4), st.randoms(use_true_random=False))
@pytest.mark.slow
def test_every_demand_gets_the_fixed_tree(demands, random):
    location, served = Location(), set()
    for steps in (random.randrange(40), random.randrange(40), 10_000):  # two crashes, and a run to the end
        saved = Checkpoints(location)
        pending, late, flying = PendingReduce(work_of(1), "work", saved, Origin("key", "family")), list(demands), []
        served.clear()
        for _ in range(steps):
            ready = []
            if late and random.random() < 0.2:
                ready = [] if pending.want(work_of(paths := late.pop()), paths) else [paths]
            elif len(flying) < 5 and (node := pending.take(random.choice([1, 1, 2, 8]))):
                flying.append(node)
            elif flying:
                node = flying.pop(random.randrange(len(flying)))
                ready = pending.arrived(node, perform(pending.work, pending.edges(node)).record)
                saved.archive.save()
            elif late:
                ready = [] if pending.want(work_of(paths := late.pop()), paths) else [paths]
            else:
                break
            for paths in ready:
                assert pending.result(work_of(paths))["text"] == expected(paths)
                served.add(paths)
    assert served == set(demands)
    assert len(location.listing("checkpoints")) <= 17
