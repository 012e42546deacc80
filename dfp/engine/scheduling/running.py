"""A job under way: its generator, and the round that it waits for."""

from collections.abc import Callable

import numpy as np

from dfp.engine.plan import Job
from dfp.engine.scheduling.interim import Interim, JobProgress
from dfp.engine.scheduling.pending import Pending, PendingReduce
from dfp.engine.scheduling.tasks import Fault, describe_error, log
from dfp.methods.estimate import Estimate
from dfp.methods.work import Call, Reduce, Report, Work, collecting_reports


class Running:
    def __init__(self, job: Job) -> None:
        self.job, self.rounds = job, job.rounds()
        self.round: list[tuple[Work, Pending]] | None = None
        self.missing = 0  # works of the round
        self.asked: set[str] = set()  # the names of all its works so far
        self.error: Fault | None = Fault(job.refusal, in_input=True) if job.refusal else None
        self.estimate: Estimate | None = None
        self.reads_external_state = False  # so that its stored result must be checked before it is reused
        self._interim = Interim(job)
        self._before_round: list[Report] = []  # those that were made just before the present round

    @property
    def has_ended(self) -> bool:
        return bool(self.error or self.estimate)

    def advance(self, ask: Callable[[Work, "Running"], Pending]) -> None:
        """Hand over the finished round, and `ask` for the works of the next."""
        records = [pending.result(work) for work, pending in self.round or ()]
        try:
            with collecting_reports() as reports:
                works = next(self.rounds) if self.round is None else self.rounds.send(records)
        except StopIteration as end:
            self.estimate = end.value
            if not np.isfinite(end.value.probability).all():
                self.error = Fault("the method broke down; try monte-carlo")
        except Exception as error:
            self.error = describe_error(error)
        else:
            self._interim.take_estimates(reports)
            self._before_round = reports
            self.reads_external_state |= any(isinstance(work, Call) and (work.fresh or work.kept) for work in works)
            self.round = [(work, ask(work, self)) for work in works]

    def preview(self) -> bool:
        """Bring the estimate up to date with the shards that have ended. Returns whether there is an estimate."""
        for work, pending in self.round or ():
            if isinstance(work, Reduce) and work.preview and isinstance(pending, PendingReduce):
                try:
                    with collecting_reports() as reports:
                        if partial := pending.partial(work):
                            work.preview(*partial)
                    self._interim.take_estimates(reports)
                except Exception as error:  # too few paths, perhaps; the run does not depend on it
                    log.debug("a preview failed", exc_info=error)
        return bool(self._interim.values)

    def progress(self) -> JobProgress:
        interim = self._interim
        interim.take_forecasts(self._before_round)
        reductions = [pending for _, pending in self.round or () if isinstance(pending, PendingReduce)]
        path_seconds = [pending.path_seconds for pending in reductions if pending.paths_left]
        # Shared work counts for the job that asked first.
        left = sum(
            pending.paths_left * pending.path_seconds for pending in reductions if pending.origin.key == self.job.key
        )
        left += interim.paths_after * max(path_seconds, default=0.0)
        is_whole = interim.is_forecast_whole and min(path_seconds, default=0.0) > 0
        return JobProgress(self.job.key, self.job.method.name, left, is_whole, interim.values)
