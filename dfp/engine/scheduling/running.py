"""A job under way: its generator, and the round that it waits for."""

from collections.abc import Callable

import numpy as np

from dfp.engine.plan import Job
from dfp.engine.scheduling.pending import Pending
from dfp.engine.scheduling.tasks import Fault, describe_error
from dfp.methods.estimate import Estimate
from dfp.methods.work import Call, Work

_MOST_OF_A_ROUND = 0.95  # of its job's progress, so that no job seems done before it is


class Running:
    def __init__(self, job: Job) -> None:
        self.job, self.rounds = job, job.rounds()
        self.round: list[tuple[Work, Pending]] | None = None
        self.missing = 0  # works of the round
        self.error: Fault | None = Fault(job.refusal, in_input=True) if job.refusal else None
        self.estimate: Estimate | None = None
        self.reads_external_state = False  # so that its stored result must be checked before it is reused

    @property
    def has_ended(self) -> bool:
        return bool(self.error or self.estimate)

    def advance(self, ask: Callable[[Work, "Running"], Pending]) -> None:
        """Hand over the finished round, and `ask` for the works of the next."""
        records = [pending.result(work) for work, pending in self.round or ()]
        try:
            works = next(self.rounds) if self.round is None else self.rounds.send(records)
        except StopIteration as end:
            self.estimate = end.value
            if not np.isfinite(end.value.probability).all():
                self.error = Fault("the method broke down; try monte-carlo")
        except Exception as error:
            self.error = describe_error(error)
        else:
            self.reads_external_state |= any(isinstance(work, Call) and (work.fresh or work.kept) for work in works)
            self.round = [(work, ask(work, self)) for work in works]

    @property
    def share_done(self) -> float:
        """Of the current round, since an adaptive method does not know how many more it needs."""
        if not self.round or (isinstance(self.round[0][0], Call) and len(self.round) == 1):
            return 0.0
        return _MOST_OF_A_ROUND * sum(pending.share_done(work) for work, pending in self.round) / len(self.round)
