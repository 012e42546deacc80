"""The reported paths of learned sampling: fresh ones, whose number the pilots and the held-out chains have fixed."""

import math
from dataclasses import replace

import numpy as np

from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.methods.estimate import Estimate, Variable, thresholds_text
from dfp.methods.importance import estimator
from dfp.methods.importance.learned import sampler
from dfp.methods.importance.learned.failure_samples import reported_failures
from dfp.methods.importance.learned.passes import USUAL_TARGET
from dfp.methods.importance.learned.rollout import Control
from dfp.methods.importance.learned.training import Verdict, controlled_shards
from dfp.methods.sizing import PILOT_SHARE, Pilot, TwoStages, estimate_with_preview, pilot_problem
from dfp.methods.work import Record, Reduce, Rounds, Shards, call, report

_LEAST_PATHS = 2048  # that are reported, so that the largest weights show their tail
_LEAST_LONG_PATHS = 256  # the same where each path has many windows
_WINDOW_SHARDS = Shards(256, 512)  # wide enough to share the cost of a decision, and few such paths are needed
_MOST_UNSEEN_SHARE = 0.05  # of P may lie in weights that a sample is likely to lack
_SIZE_MARGIN = 1.35  # a training stops at a pilot that looks good, which is partly luck
_LEAST_EXTENSION = 2  # times the size of a sample that is extended
_MOST_HALVINGS = 2  # of the step; each takes twice the time
_ESCAPE_RATIO = 0.5  # overflows that are at least so frequent at half the step are real escapes,
_FEWEST_ESCAPES = 20  # if there are so many


class _Sample:
    """The paths under one control. `coarser` are the sums at twice the step."""

    def __init__(self, problem: Setup, control: Control, coarser: Record | None = None) -> None:
        self.problem = problem
        self.control = control
        self.stream = f"learned/{problem.failure.thresholds[-1]!r}"
        self.sums = Record()
        self._coarser = coarser
        has_windows = control.schedule.has_windows
        self.shards = _WINDOW_SHARDS if has_windows else controlled_shards(problem, control.schedule)

    def estimate_from(self, problem: Setup, paths: int) -> Rounds[Estimate]:
        work = Reduce(sampler.shard, (problem, self.control, self.stream), paths, self.shards, estimator.merge)
        estimate = yield from estimate_with_preview(problem, work, self._finish)
        return estimate

    def _finish(self, sums: Record, paths: int) -> Estimate:
        self.sums = sums | {"paths": np.array(paths)}
        if self._coarser:
            escapes = _ESCAPE_RATIO * self._coarser["diverged"] * paths / self._coarser["paths"]
            if sums["diverged"] >= max(escapes, _FEWEST_ESCAPES):
                self.sums["doubtful"] = sums["unproven"]
        return estimator.estimate_from_sums(self.problem, self.sums, paths)


def _pilot(stages: TwoStages, verdict: Verdict) -> Rounds[Pilot]:
    """The training's pilot, or one of whole paths if there are windows, with what the held-out chains add to it."""
    schedule = verdict.control.schedule
    windows = sampler.windows_per_path(stages.problem, schedule)
    pilot = verdict.pilot._replace(is_uneven=np.zeros_like(verdict.pilot.is_uneven))
    if schedule.has_windows and stages.has_pilot:
        paths = min(stages.least, int(PILOT_SHARE * stages.budget))
        estimate = yield from stages.estimate_from(pilot_problem(stages.problem), paths)
        report(stages.problem, estimate)
        pilot = Pilot.of(estimate, paths)._replace(is_uneven=pilot.is_uneven)
    elif schedule.has_windows:
        pilot = pilot._replace(variance=pilot.variance / windows)
    held_out = verdict.held_out.variance(stages.target_cov or USUAL_TARGET, windows * stages.budget) / windows
    pilot = pilot._replace(margin=np.maximum(pilot.margin, held_out / np.maximum(pilot.variance, 1 / windows)))
    is_unseen = verdict.held_out.unseen_share(windows * stages.size(pilot)) > _MOST_UNSEEN_SHARE
    return pilot._replace(is_uneven=pilot.is_uneven | is_unseen | verdict.misses_failures)


def reported_estimate(
    problem: Setup, verdict: Verdict, samples: int, target_cov: float | None, may_extend: bool
) -> Rounds[Estimate]:
    """From at most so many `samples`, at the `problem`'s thresholds.

    With `may_extend`, a sample that a large weight has spoilt is joined by another, where `auto` would otherwise start
    again with a slower method. That weight is kept.
    """
    control = verdict.control
    cost_in_paths = sampler.paths_per_sample(problem, control.schedule)
    least = _LEAST_LONG_PATHS if control.schedule.has_windows else _LEAST_PATHS
    sample = _Sample(problem, control)
    budget = max(int(samples / cost_in_paths), 1)
    stages = TwoStages(problem, sample.estimate_from, sample.shards, budget, target_cov, least)
    stages = replace(stages, is_weighted=True, margin=_SIZE_MARGIN)
    pilot = yield from _pilot(stages, verdict)
    estimate = yield from stages.final(pilot)

    is_spoilt = "target-not-met" in estimate.status and "unreliable" not in estimate.status
    paths = stages.size(pilot)
    if may_extend and is_spoilt and paths + pilot.paths < budget and np.isfinite(estimate.cov).all():
        shown = np.maximum(paths * estimate.cov**2, pilot.variance)
        pilot = pilot._replace(variance=shown, margin=np.ones_like(shown), least=_LEAST_EXTENSION * paths)
        estimate = yield from stages.final(pilot)
        estimate.notes.append("The first sample held an unusually large weight, and was joined by a second.")

    for _ in range(_MOST_HALVINGS):
        if "diverged" not in estimate.status:
            break
        # Controlled paths go further than those that chose the step. A real escape comes as often at half of it.
        sample = _Sample(sample.problem.halved(), sample.control.halved(), sample.sums)
        spent = int(estimate.samples[0]) - pilot.paths
        stages = replace(stages, problem=sample.problem, estimate_from=sample.estimate_from, spent=spent)
        estimate = yield from stages.final(pilot)
        at = thresholds_text(problem.failure.thresholds)
        estimate.notes.append(f"Paths overflowed, so {at} was sampled again at half the step.")
    estimate.samples = np.full(len(estimate.status), math.floor(estimate.samples[0] * cost_in_paths))

    if problem.sensitivities and not control.schedule.has_windows:
        kept, count = sample.sums["kept"], int(sample.sums["paths"])
        estimate.failures = reported_failures(sample.problem, sample.control, sample.stream, kept, count)
    typical = sample.sums["typical"]
    chosen = typical[np.isfinite(typical[:, 0]), 1:].astype(int)
    if len(chosen):
        histories = yield from call(sampler.typical_failures, sample.problem, sample.control, sample.stream, chosen)
        _add_typical(problem, estimate, histories)
    return estimate


def _add_typical(problem: Setup, estimate: Estimate, typical: Record) -> None:
    limit_states = Traits(problem).limit_states
    dims = ("typical", "typical_time")
    names = [
        limit_states.channels[limit_states.demands[demand].channel].name or "collapse"
        for demand in typical["demand"].tolist()
    ]
    estimate.details |= {
        "typical_time": Variable(dims[1:], typical["time"], "time, from the start of the interval that is shown"),
        "typical_load": Variable(
            dims, typical["load"], "load of a path drawn from those that pass the highest threshold"
        ),
        "typical_response": Variable(
            dims, typical["response"], "its response where it fails, on the thresholds' scale"
        ),
        "typical_place": Variable(dims[:1], names, "that response"),
    }
