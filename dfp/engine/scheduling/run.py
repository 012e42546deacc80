"""A whole run on the client: the work goes out, the store is written meanwhile, and the progress is shown."""

import contextlib
import time
from typing import TYPE_CHECKING, Protocol

from dfp.dynamics.external.solver_timing import runs_solver
from dfp.engine.plan import Job
from dfp.engine.scheduling.driver import Driver
from dfp.engine.scheduling.interim import Meter
from dfp.engine.scheduling.saver import Saver
from dfp.engine.scheduling.selection import Workers
from dfp.engine.scheduling.tasks import log
from dfp.engine.store.store import Store
from dfp.status import Status

if TYPE_CHECKING:
    from dfp.engine.scheduling.batches import Batches
    from dfp.engine.scheduling.cluster import Cluster

_MOST_PREVIEWED = 8  # analyses whose estimates are brought up to date on Ctrl-C
_SHOWING_SHARE = 0.02  # of the client's time, at most; a preview on a large grid is slow


class Display(Protocol):
    interval: float  # the seconds between two calls of `show`

    def show(self, status: Status) -> None: ...

    def interrupted(self, status: Status) -> None: ...


def run_to_end(store: Store, workers: Workers, jobs: list[Job], display: Display, is_stored: bool) -> None:
    """This empties `jobs`, so that a large sweep's problems are freed as they finish."""
    meter = Meter(jobs)
    batches = None
    if workers.cluster is None:
        driver = Driver(store, workers.threads, meter, jobs)
    else:
        driver, batches = _on_cluster(store, workers.cluster, meter, jobs, is_stored)
    jobs.clear()

    def status(previewed: int) -> Status:
        return meter.status(
            [*driver.progress(previewed), *(batches.under_way.values() if batches else ())], driver.executor.slots
        )

    next_shown = 0.0
    try:
        with Saver(store) as saver:
            while driver.is_busy or (batches and batches.is_busy):
                if (now := time.monotonic()) >= next_shown and display.interval < float("inf"):
                    display.show(status(previewed=1))
                    next_shown = now + max(display.interval, (time.monotonic() - now) / _SHOWING_SHARE)
                if batches:
                    batches.send()
                driver.turn()
                if driver.has_slow_piece:
                    driver.has_slow_piece = False
                    saver.hurry()
                saver.tick()
    except KeyboardInterrupt:
        with contextlib.suppress(Exception):  # it may have come in the middle of anything
            display.interrupted(status(_MOST_PREVIEWED))
        raise
    display.show(status(previewed=0))
    for what, count in (("result", store.damaged_on_reading), ("checkpoint", store.checkpoints.damaged)):
        if count:
            log.warning(f"{count:,} damaged {what}(s) in {store.location.name} had to be computed again.")


def _on_cluster(
    store: Store, cluster: "Cluster", meter: Meter, jobs: list[Job], is_stored: bool
) -> tuple[Driver, "Batches"]:
    """An external solver is always spread, so that each of its runs is stored at once and takes its resources."""
    from dfp.engine.scheduling.batches import FEW_GROUPS, Batches, groups_of
    from dfp.engine.scheduling.graphs import Graphs

    spread, whole = [], []
    for job in jobs:
        if runs_solver(job.case.problem):
            spread.append(job)
        elif store.is_reusable(job.key):
            meter.finished(job)
        else:
            whole.append(job)
    groups = groups_of(whole)
    if len(groups) <= FEW_GROUPS:
        spread, groups = spread + whole, []
    graphs = Graphs(cluster)
    driver = Driver(store, graphs, meter, spread)
    return driver, Batches(cluster, graphs, driver, groups, is_stored)
