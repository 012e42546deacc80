"""What surrounds every method: the integration step, certain outcomes, a random capacity and shared doubts."""

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.inspection.overview import sudden_mean
from dfp.dynamics.loads.strength import LoadLevel
from dfp.dynamics.setup import Setup, Stepping, time_text
from dfp.dynamics.timestep.verification import refined
from dfp.dynamics.traits import Traits
from dfp.methods.capacity import integrate_capacity
from dfp.methods.estimate import Estimate, listed
from dfp.methods.method import Method, SamplingMethod
from dfp.methods.work import Record, Rounds, call
from dfp.model.problem import with_thresholds

# Of P: what the step or a reduction may leave in a result that is marked ok, with and without a sampling error.
_MOST_MOVED, _MOST_MOVED_EXACTLY = 0.05, 0.02
_SEEN_ENOUGH = 100  # failures, by which an approximation can be checked


class Solver:
    """Runs methods on one problem at any thresholds, with its steps checked once."""

    def __init__(self, problem: Setup) -> None:
        self.problem, self.is_checked = problem, False

    def __call__(self, method: Method, thresholds: list[float], negligible: float = 0.0) -> Rounds[Estimate]:
        if not self.is_checked:
            self.problem = with_thresholds(self.problem, thresholds, probabilities=())
            if method.simulates(self.problem):
                self.problem, self.is_checked = (yield from with_steps_checked(self.problem)), True
        own = with_thresholds(self.problem, thresholds, probabilities=())
        estimate, _ = yield from at_thresholds(method, own.model_copy(update={"negligible": negligible}), True)
        return estimate


def at_thresholds(method: Method, problem: Setup, is_checked: bool) -> Rounds[tuple[Estimate, Setup]]:
    """Also gives the problem with its steps checked."""
    failure, excitation, traits = problem.failure, problem.excitation, Traits(problem)
    thresholds = np.array(failure.thresholds)
    # With two sides and no room between them, even a stationary start is outside.
    at_zero = problem.start == "rest" and traits.is_resumable and not traits.holds_load
    outside = (thresholds <= 0) & (at_zero or failure.side == "both")
    parts = []
    if outside.any():
        parts.append(_certain(method, problem, 1.0, int(outside.sum())))
        parts[0].warnings.append(f"The start is on or outside the barrier {listed(thresholds[outside])}, so P = 1.")
    if not outside.all():
        problem = with_thresholds(problem, thresholds[~outside])
        unloaded = (excitation.is_silent and excitation.offset == 0) or not LoadLevel(problem).strongest
        is_safe_at_rest = thresholds[~outside][0] > 0 and not failure.capacity_count(problem.structure)
        if unloaded and traits.mechanics.rests_unloaded and is_safe_at_rest and not traits.limit_states.collapses:
            parts.append(_certain(method, problem, 0.0, int(np.sum(~outside))))
            parts[-1].notes.append("The load is zero, so P = 0.")
        else:
            if method.simulates(problem) and not is_checked:
                problem = yield from with_steps_checked(problem)
            posed = method.posed(problem)
            parts.append((yield from _solve(method, posed)))
            if failure.limits and not posed.failure.limits:
                barriers = listed(posed.failure.thresholds)
                parts[-1].notes.append(
                    f"The limit was solved as the plain barrier {barriers}, in its response's units."
                )
    return Estimate.stack(parts), problem


def _certain(method: Method, problem: Setup, probability: float, thresholds: int) -> Estimate:
    curves = np.full((thresholds, problem.stored_count), probability)
    return Estimate.of(curves, np.zeros_like(curves) if method.simulates(problem) else None)


def checked_steps(problem: Setup) -> Record:
    return {"stepping": np.array(refined(problem).stepping.model_dump_json())}


def with_steps_checked(problem: Setup) -> Rounds[Setup]:
    record = yield from call(checked_steps, problem)
    return problem.model_copy(update={"stepping": Stepping.model_validate_json(str(record["stepping"]))})


def within_records(method: Method, problem: Setup) -> Method:
    """Histories that were computed elsewhere are all the samples there are."""
    if isinstance(method, SamplingMethod) and (recorded := Traits(problem).recorded) is not None:
        samples = min(method.samples, len(recorded)) if "samples" in method.model_fields_set else len(recorded)
        return method.model_copy(update={"samples": samples})
    return method


def _solve(method: Method, problem: Setup) -> Rounds[Estimate]:
    method = within_records(method, problem)
    if problem.failure.capacity is None or method.takes_capacity(problem):
        estimate = yield from method.run(problem)
    else:
        estimate = yield from integrate_capacity(method, problem)
    add_doubts(method, problem, estimate)
    return estimate


def add_doubts(method: Method, problem: Setup, estimate: Estimate) -> None:
    traits, stepping, simulates = Traits(problem), problem.stepping, method.simulates(problem)
    notes, dt = sudden_mean(problem, traits), problem.duration / stepping.intervals
    if abs(dt / (problem.dt or dt) - 1) > 1e-6:
        notes.append(f"dt was shortened to {dt:.6g}, which divides the duration.")
    if simulates and stepping.substeps > 1:
        notes.append(f"Each dt is integrated in {stepping.substeps} substeps.")
    cautions = [caution for caution in stepping.cautions if simulates or not caution.of_paths]
    estimate.warnings[:0], estimate.notes[:0] = [caution.text for caution in cautions if not caution.quiet], notes
    for caution in cautions:
        moved = caution.error * _sensitivity(problem, estimate) + caution.rate_error
        too_far = moved > (_MOST_MOVED if simulates else _MOST_MOVED_EXACTLY)
        estimate.flag(too_far | caution.grave, "unreliable", caution.text)
    if stepping.lead and "diverged" in estimate.status:
        estimate.warnings.append(
            "A structure that paths can leave for good has no stationary state, and those that left during the "
            "lead-in count as failed at t = 0. Use start = 'rest'."
        )
    if method.approximate and not traits.has_fixed_load:
        few = estimate.probability[:, -1] * estimate.samples < _SEEN_ENOUGH
        reason = "rare draws of the load decide it, and the paths hold too few of them"
        estimate.doubt(np.array(problem.failure.thresholds), {reason: few})
    if simulates and stepping.error:
        _doubt_the_step(problem, estimate)


def _sensitivity(problem: Setup, estimate: Estimate) -> Array:
    """How many times as much as the response's size each P moves: the barrier's squared distance in deviations."""
    final = np.maximum(np.fmax(estimate.probability, estimate.upper)[:, -1], 1e-100)
    cycles = max(problem.duration * problem.stepping.frequency / np.pi, 1.0)
    return 2 * np.log(cycles / final) * (1 - estimate.probability[:, -1])


def _doubt_the_step(problem: Setup, estimate: Estimate) -> None:
    doubtful = problem.stepping.error * _sensitivity(problem, estimate) > _MOST_MOVED
    thresholds = listed(np.array(problem.failure.thresholds)[doubtful])
    advice = (
        f"Steps of {time_text(problem, problem.step)} are too long to vouch for P at {thresholds}. "
        "Give more substeps or a shorter duration, or take out a stiff mode that the answer should not depend on."
    )
    estimate.flag(doubtful, "unreliable", advice)
