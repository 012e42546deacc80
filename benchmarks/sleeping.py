"""Work that only sleeps, so that two cores can stand in for 200. Workers import this module."""

import time
from typing import ClassVar

import numpy as np

from dfp.methods.estimate import Estimate
from dfp.methods.method import Method
from dfp.methods.work import Call, Reduce, Shards, add, do, join

SHARD = 64  # paths
SOLVER = """
import os
import time

import numpy as np


def respond(load, dt, seconds):
    if len(load) > 4:  # not the rehearsal
        began = time.time()
        time.sleep(seconds * (1 + 0.3 * np.tanh(load[0])))
        with open(os.path.join({folder!r}, str(os.getpid())), "a") as file:
            print(began, time.time(), file=file)
    return np.append(0.0, np.cumsum(load) * dt)
"""


def sleep(seconds, values, tag, *span):
    """A record with so many `values`, which hardly compress, and the time that this function held its thread."""
    began = time.perf_counter()
    time.sleep(seconds)
    record = {"values": np.random.default_rng(span).random(values)}
    return record | {"slept": np.array([time.perf_counter() - began])}


def estimate_of(problem, records):
    estimate = Estimate.of(np.zeros((len(problem.failure.thresholds), problem.stored_count)))
    estimate.notes.append(str(sum(record["slept"].sum() for record in records)))
    return estimate


def shards(count, seconds, values, tag, merge=add):
    return Reduce(sleep, (seconds, values, tag), SHARD * count, Shards(SHARD, SHARD), merge)


class Long(Method):
    """One reduction, with records of 80 kB as a frame's counts have."""

    name: ClassVar[str] = "long"
    count: int
    seconds: float = 0.25

    def run(self, problem):
        return estimate_of(problem, [(yield from do(shards(self.count, self.seconds, 10_000, problem.seed)))])


class LikeAuto(Method):
    """A pilot, five levels of chains with 0.5 MB each, two fits, a weighted pilot, and a final run of varying size."""

    name: ClassVar[str] = "like-auto"
    seconds: float = 0.25

    def run(self, problem):
        seed, seconds = problem.seed, self.seconds
        records = yield [shards(2, seconds, 10_000, (seed, "pilot"))]
        for level in range(5):
            records += yield [shards(4, seconds, 16_000, (seed, level), join)]
        records += yield [Call(sleep, (2 * seconds, 1000, (seed, mode))) for mode in range(2)]
        records += yield [shards(2, seconds, 2000, (seed, "weighted pilot"))]
        final = int(np.random.default_rng(seed).integers(4, 60))
        records += yield [shards(final, seconds, 2000, (seed, "final"))]
        return estimate_of(problem, records)
