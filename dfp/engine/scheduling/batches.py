"""Many analyses on a cluster: a task runs whole ones on its worker, and returns their results ready for the store.

An analysis that outlasts its time returns its checkpoints instead. It is then submitted again and replayed, as after
a crash, or it is spread over the cluster if there are threads with nothing else to do.

Where a sweep's cases all start from one training, one case is spread first. The others depend on its checkpoints.
"""

import collections
import functools
import time
from collections.abc import Sequence
from typing import NamedTuple

from dfp.engine.plan import Job
from dfp.engine.scheduling.cluster import Cluster
from dfp.engine.scheduling.driver import Driver
from dfp.engine.scheduling.executors import InTurn
from dfp.engine.scheduling.graphs import PIECE_SECONDS, Graphs
from dfp.engine.scheduling.interim import JobProgress, Meter
from dfp.engine.scheduling.parcels import Common
from dfp.engine.scheduling.tasks import ended_runs
from dfp.engine.store.location import Location
from dfp.engine.store.packs import Packed
from dfp.engine.store.store import FORMAT_VERSION, Store

FEW_GROUPS = 3  # so many are spread from the start, which costs the client little
_MOST_SPREAD = 32  # analyses at once; the client could not serve the rounds of more
_BRIEF_SECONDS = 2.5  # the time of an analysis while threads are idle; spreading a shorter one would gain nothing
_BYTES_A_SECOND = 30e6  # of checkpoints from all tasks together, which the client and a disk can take in
_LONGEST_SECONDS = 60.0  # of an analysis in one task, however large its checkpoints
_TASK_SECONDS = 4.0  # aimed at: a thousand times what the client and the scheduler spend on a task
_LEAST_TASK_SECONDS = 0.25  # towards the end of a run
_TAIL_TASKS = 4  # for each thread: tasks shrink towards the end, so that all finish together
_BACKLOG = 4  # tasks for each thread, so that an adaptive cluster asks for several times the workers that it has
_MOST_GROUPS = 500  # in a task, which bounds its result
_MOST_RESENT_BYTES = 2**25  # of checkpoints; an analysis with more is spread, which never sends them back
_TIMED_GROUPS = 64  # the mean time of a group forgets those before the last so many

Group = list[Job]  # jobs that may share work


class _Given(NamedTuple):
    """What a task is sent of one group."""

    jobs: Group
    checkpoints: list[Packed]  # its earlier work
    common: list[Common[list[Packed]]]  # the checkpoints that hold its donors' trainings


class _Returned(NamedTuple):
    """What a task has made of one group."""

    results: list[Packed]
    checkpoints: list[Packed]  # the new ones
    dropped: list[str]  # of those that it was given
    seconds: float
    paths: int
    under_way: list[JobProgress]


class Limits(NamedTuple):
    """When a task returns a group that has not finished."""

    seconds: float
    bytes_a_second: float  # of its work; with more in new checkpoints, as of Markov chains, it goes on for longer

    def are_reached(self, seconds: float, new_bytes: int) -> bool:
        is_worth_storing = new_bytes <= self.bytes_a_second * seconds or seconds >= _LONGEST_SECONDS
        return seconds >= self.seconds and is_worth_storing


def run_groups(groups: Sequence[_Given], limits: Limits, is_stored: bool, owner: str) -> list[_Returned]:
    """A task: run groups from their checkpoints. Those for which no time is left wait for another task."""
    last_start = time.monotonic() + limits.seconds / 2
    returned: list[_Returned] = []
    for given in groups:
        returned.append(_run_group(given, limits, is_stored, owner))
        if time.monotonic() > last_start or owner in ended_runs:
            break
    return returned


def _run_group(given: _Given, limits: Limits, is_stored: bool, owner: str) -> _Returned:
    started = time.monotonic()
    store = Store(Location(), FORMAT_VERSION)
    jobs, common = given.jobs, [entry for training in given.common for entry in training.value]
    store.checkpoints.add([*common, *given.checkpoints])
    given_bytes = store.unsaved_bytes
    executor, meter = InTurn(), Meter(jobs)
    driver = Driver(store, executor, meter, jobs)
    while driver.is_busy and owner not in ended_runs:
        driver.turn()
        # The time runs from the first new piece, so that a long replay cannot use it up.
        if limits.are_reached(time.monotonic() - executor.first_started, store.unsaved_bytes - given_bytes):
            break
    under_way = driver.progress(previewed=1)
    if not (driver.is_busy or is_stored):
        store.checkpoints.drop_all_but(())
    elif not driver.is_busy:
        store.checkpoints.drop_spent(job.family for job in jobs if store.is_done(job.key))
    held, earlier = set(store.checkpoints.archive.names()), {entry.name for entry in given.checkpoints}
    return _Returned(
        results=store.results.packed(store.results.names()),
        checkpoints=store.checkpoints.archive.packed(sorted(held - earlier - {entry.name for entry in common})),
        dropped=sorted(earlier - held),
        seconds=time.monotonic() - started,
        paths=meter.paths,
        under_way=under_way,
    )


def groups_of(jobs: Sequence[Job]) -> list[Group]:
    """The methods of one problem go together, and so do the cases of a pool."""
    groups: dict[object, Group] = {}
    pools = {job.case.identity: job.pool_name for job in jobs if job.pool_name}
    for job in jobs:
        groups.setdefault(pools.get(job.case.identity, job.case.identity), []).append(job)
    return list(groups.values())


def _donors_of(group: Group) -> set[str]:
    return {job.donor for job in group if job.donor}


def _first_to_train(groups: list[Group]) -> dict[str, Group]:
    """For each donor its group, or if that has finished, the middle one of those that start from it."""
    recipients: dict[str, list[Group]] = {}
    for group in groups:
        for donor in _donors_of(group):
            recipients.setdefault(donor, []).append(group)
    by_case = {job.case.problem.name: group for group in groups for job in group if job.donor}
    return {donor: by_case.get(donor, among[len(among) // 2]) for donor, among in recipients.items()}


class Batches:
    """Sends the `groups` out, and hands those that are to be spread to the client's `driver`."""

    def __init__(self, cluster: Cluster, graphs: Graphs, driver: Driver, groups: list[Group], is_stored: bool) -> None:
        self._cluster, self._graphs, self._driver, self._is_stored = cluster, graphs, driver, is_stored
        self._store, self._meter = driver.store, driver.meter
        self._waiting = collections.deque[Group]()
        self._unfinished = len(groups)  # held back, waiting or in flight
        self._tasks = 0  # in flight
        self._mean_seconds, self._timed = 0.0, 0  # of a group
        self.under_way: dict[str, JobProgress] = {}  # by key, as last seen
        self._training = _first_to_train(groups)  # by donor, until that group has ended
        self._trained: dict[str, Common[list[Packed]]] = {}
        first = {id(group): group for group in self._training.values()}
        self._held_back = [group for group in groups if id(group) not in first]
        for group in first.values():
            self._spread(group)
        self._release()

    @property
    def is_busy(self) -> bool:
        return bool(self._unfinished)

    def _groups_per_task(self) -> int:
        if not self._timed:
            return 1
        even_share = self._mean_seconds * self._unfinished / (_TAIL_TASKS * self._cluster.slots)
        seconds = min(max(even_share, _LEAST_TASK_SECONDS), _TASK_SECONDS)
        return min(max(int(seconds / self._mean_seconds), 1), _MOST_GROUPS)

    def _release(self) -> None:
        """Let the groups go that wait for no training."""
        held_back, self._held_back = self._held_back, []
        for group in held_back:
            (self._held_back if _donors_of(group) & self._training.keys() else self._waiting).append(group)

    def _collect_trainings(self) -> None:
        under_way = {job.key for job in (*self._driver.waiting, *(running.job for running in self._driver.running))}
        for donor, group in list(self._training.items()):
            if not any(job.key in under_way for job in group if job.donor):
                self._trained[donor] = Common(self._store.checkpoints.of_families(job.family for job in group))
                del self._training[donor]
                self._release()

    def _given(self, group: Group) -> _Given:
        return _Given(group, self._checkpoints_of(group), [self._trained[donor] for donor in _donors_of(group)])

    def send(self) -> None:
        cluster = self._cluster
        if self._training:
            self._collect_trainings()
        while self._waiting and self._tasks < _BACKLOG * cluster.slots and not self._graphs.is_in_quarantine:
            groups = [self._waiting.popleft() for _ in range(min(self._groups_per_task(), len(self._waiting)))]
            sent = cluster.sent([self._given(group) for group in groups], is_for_one_task=True)
            seconds = PIECE_SECONDS if self._unfinished > cluster.slots else _BRIEF_SECONDS
            limits = Limits(seconds, _BYTES_A_SECOND / min(self._unfinished, cluster.slots))
            methods = "+".join(dict.fromkeys(job.method.name.replace("-", "_") for job in groups[0]))
            task = cluster.task(f"{methods}.analyses", run_groups, sent, limits, self._is_stored, cluster.owner)
            cluster.compute([task], functools.partial(self._arrived, groups, sent))
            self._tasks += 1

    def _checkpoints_of(self, group: Group) -> list[Packed]:
        """With those of the other methods that the store lists for its cases, since methods share pilots."""
        cases = self._store.plan().cases
        listed = (entry for job in group for entry in cases[job.case.problem.name]["jobs"].values())
        return self._store.checkpoints.of_families({entry["family"] for entry in listed})

    def _arrived(self, groups: list[Group], _sent: object, returned: list[_Returned] | None) -> None:
        self._tasks -= 1
        if returned is None:  # workers died with it. Piece by piece, the case at fault is found.
            for group in groups:
                self._spread(group)
            return
        self._waiting.extendleft(reversed(groups[len(returned) :]))
        for group, made in zip(groups, returned, strict=False):
            self._take(group, made)

    def _take(self, group: Group, made: _Returned) -> None:
        store, meter = self._store, self._meter
        store.checkpoints.add(made.checkpoints)
        store.checkpoints.drop(made.dropped)
        store.add_results(made.results)
        self._timed = min(self._timed + 1, _TIMED_GROUPS)
        self._mean_seconds += (max(made.seconds, 1e-6) - self._mean_seconds) / self._timed

        meter.worked(group[0].key, 0.0, made.paths)
        ended = {entry.name for entry in made.results}
        for job in group:
            meter.worked(job.key, made.seconds / len(group))
            self.under_way.pop(job.key, None)
            if job.key in ended:
                meter.finished(job)
        self.under_way.update((progress.key, progress) for progress in made.under_way)

        rest = [job for job in group if job.key not in ended]
        if not rest:
            self._unfinished -= 1
        elif self._should_spread(rest):
            self._spread(rest)
        else:
            self._waiting.appendleft(rest)

    def _should_spread(self, group: Group) -> bool:
        spread = len(self._driver.running) + len(self._driver.waiting)
        if self._unfinished <= self._cluster.slots and spread < _MOST_SPREAD:
            return True
        return self._store.checkpoints.bytes_of({job.family for job in group}) > _MOST_RESENT_BYTES

    def _spread(self, group: Group) -> None:
        self._unfinished -= 1
        self._driver.waiting.extend(group)
        for job in group:
            self.under_way.pop(job.key, None)
