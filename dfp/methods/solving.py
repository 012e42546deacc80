"""What surrounds every method at given thresholds: certain outcomes, the time step and the checks that all share."""

import numpy as np

from dfp.arrays import PerThreshold
from dfp.dynamics.inspection.overview import sudden_mean_remarks
from dfp.dynamics.loads.strength import LoadLevel
from dfp.dynamics.setup import Setup, Stepping, time_text
from dfp.dynamics.timestep.corrections import may_outrun_targets
from dfp.dynamics.timestep.verification import verify_steps
from dfp.dynamics.traits import Traits
from dfp.methods.capacity import run_with_capacity
from dfp.methods.estimate import Estimate, thresholds_text
from dfp.methods.method import Method, SamplingMethod
from dfp.methods.replay import Failures
from dfp.methods.work import Record, Rounds, call
from dfp.model.problem import with_thresholds

_MAX_BIAS_SAMPLED = 0.05  # of P, from the step or a model reduction, in an ok result; like auto's sampling error
_MAX_BIAS_UNSAMPLED = 0.02  # likewise, where no sampling error hides it
_MIN_CHECKED_FAILURES = 100  # give P to 10 %, which is enough to check an approximation
_DT_TOLERANCE = 1e-6  # a smaller relative change of dt is rounding
_MIN_PROBABILITY = 1e-100  # keeps the sensitivity finite where P is zero


class Solver:
    """Runs methods on one problem at any thresholds, and verifies its time step only once."""

    def __init__(self, problem: Setup, is_step_checked: bool = False) -> None:
        self.problem = problem
        self._is_step_checked = is_step_checked
        self.failures: dict[float, list[Failures]] = {}  # that the latest run at each threshold handed over

    def __call__(self, method: Method, thresholds: list[float], negligible: float = 0.0) -> Rounds[Estimate]:
        """Any P below `negligible` needs only an upper bound."""
        if not self._is_step_checked:
            self.problem = with_thresholds(self.problem, thresholds, probabilities=())
            if needs_trial_paths(method, self.problem):
                self.problem = yield from with_steps_checked(self.problem)
                self._is_step_checked = True
        problem = with_thresholds(self.problem, thresholds, probabilities=())
        problem = problem.model_copy(update={"negligible": negligible})
        estimate, _ = yield from solve_thresholds(method, problem, is_step_checked=True)
        self.failures |= {thresholds[index]: failures for index, failures in estimate.failures.items()}
        return estimate


def solve_thresholds(method: Method, problem: Setup, is_step_checked: bool) -> Rounds[tuple[Estimate, Setup]]:
    """The estimate at the problem's thresholds, and the problem with its time step verified if that was needed."""
    traits = Traits(problem)
    thresholds = np.array(problem.failure.thresholds)
    starts_at_zero = problem.start == "rest" and traits.is_resumable and not traits.holds_load
    # With two sides and no room between them, even a stationary start is outside.
    starts_outside = (thresholds <= 0) & (starts_at_zero or problem.failure.side == "both")
    parts = []
    if starts_outside.any():
        estimate = _certain_estimate(method, problem, 1.0, int(starts_outside.sum()))
        barriers = thresholds_text(thresholds[starts_outside])
        estimate.warnings.append(f"The start is on or outside the barrier {barriers}, so P = 1.")
        parts.append(estimate)
    if not starts_outside.all():
        problem = with_thresholds(problem, thresholds[~starts_outside])
        if _stays_safe_at_rest(problem, traits):
            estimate = _certain_estimate(method, problem, 0.0, len(problem.failure.thresholds))
            estimate.notes.append("The load is zero, so P = 0.")
        else:
            if needs_trial_paths(method, problem) and not is_step_checked:
                problem = yield from with_steps_checked(problem)
            estimate = yield from _run_method(method, problem)
        parts.append(estimate)
    return Estimate.stack(parts), problem


def _stays_safe_at_rest(problem: Setup, traits: Traits) -> bool:
    """Whether there is no load, and a structure that stays at rest cannot fail."""
    load = problem.excitation
    is_unloaded = (load.is_silent and load.offset == 0) or not LoadLevel.of(problem).strongest
    is_rest_safe = problem.failure.thresholds[0] > 0 and not problem.failure.capacity_count(problem.structure)
    return is_unloaded and traits.mechanics.rests_unloaded and is_rest_safe and not traits.limit_states.collapses


def _certain_estimate(method: Method, problem: Setup, probability: float, thresholds: int) -> Estimate:
    curves = np.full((thresholds, problem.stored_count), probability)
    return Estimate.of(curves, np.zeros_like(curves) if method.simulates(problem) else None)


def needs_trial_paths(method: Method, problem: Setup) -> bool:
    """A target spectrum must cover the periods of the real response, whether or not the method simulates."""
    return method.simulates(problem) or may_outrun_targets(problem)


def checked_steps(problem: Setup) -> Record:
    """A task: verify the time step by trial paths."""
    return {"stepping": np.array(verify_steps(problem).stepping.model_dump_json())}


def with_steps_checked(problem: Setup) -> Rounds[Setup]:
    record = yield from call(checked_steps, problem)
    return problem.model_copy(update={"stepping": Stepping.model_validate_json(str(record["stepping"]))})


def limit_to_histories(method: Method, problem: Setup) -> Method:
    """Histories that were computed elsewhere are all the samples there are."""
    if not isinstance(method, SamplingMethod):
        return method
    histories = Traits(problem).recorded
    if histories is None:
        return method
    samples = min(method.samples, len(histories)) if "samples" in method.model_fields_set else len(histories)
    return method.model_copy(update={"samples": samples})


def _run_method(method: Method, problem: Setup) -> Rounds[Estimate]:
    reformulated = method.reformulate(problem)
    method = limit_to_histories(method, reformulated)
    estimate = yield from run_with_capacity(method, reformulated)
    # A limit that was solved as a plain barrier has its thresholds on another scale than the cautions' errors.
    apply_shared_checks(method, reformulated, estimate, problem.failure.thresholds)
    if problem.failure.limits and not reformulated.failure.limits:
        barriers = thresholds_text(reformulated.failure.thresholds)
        estimate.notes.append(f"The limit was solved as the plain barrier {barriers}, in its response's units.")
    return estimate


def apply_shared_checks(
    method: Method, problem: Setup, estimate: Estimate, stated_thresholds: tuple[float, ...] = ()
) -> None:
    """Add the notes, warnings and statuses that follow from the model and its discretisation, whatever the method."""
    traits = Traits(problem)
    simulates = method.simulates(problem)
    estimate.notes[:0] = [*sudden_mean_remarks(problem, traits), *_step_notes(problem, simulates)]
    _flag_cautions(problem, estimate, simulates, np.array(stated_thresholds or problem.failure.thresholds))
    if problem.stepping.lead and traits.is_resumable and "diverged" in estimate.status:
        estimate.warnings.append(
            "A structure that paths can leave for good has no stationary state, and those that left during the "
            "lead-in count as failed at t = 0. Use start = 'rest'."
        )
    if method.approximate and not traits.has_fixed_load:
        too_few_failures = estimate.probability[:, -1] * estimate.samples < _MIN_CHECKED_FAILURES
        reason = "rare draws of the load decide it, and the paths hold too few of them"
        estimate.flag_unreliable(np.array(problem.failure.thresholds), {reason: too_few_failures})
    if simulates and problem.stepping.error:
        _flag_step_error(problem, estimate)


def _step_notes(problem: Setup, simulates: bool) -> list[str]:
    stepping = problem.stepping
    dt = problem.duration / stepping.intervals
    notes = []
    if problem.dt and abs(dt / problem.dt - 1) > _DT_TOLERANCE:
        notes.append(f"dt was shortened to {dt:.6g}, which divides the duration.")
    if simulates and stepping.substeps > 1:
        notes.append(f"Each dt is integrated in {stepping.substeps} substeps.")
    return notes


def _elasticity(problem: Setup, estimate: Estimate) -> PerThreshold:
    """The relative change of P for a relative change of the response's size.

    By Rice's formula it is the squared distance to the barrier in standard deviations, 2 ln(cycles / P).
    """
    final = np.maximum(np.fmax(estimate.probability, estimate.upper)[:, -1], _MIN_PROBABILITY)
    cycles = max(problem.duration * problem.stepping.frequency / np.pi, 1.0)
    return 2 * np.log(cycles / final) * (1 - estimate.probability[:, -1])


def _flag_cautions(problem: Setup, estimate: Estimate, simulates: bool, thresholds: PerThreshold) -> None:
    """Pass on what planning warned of, and mark the thresholds at which it biases P too much."""
    cautions = [caution for caution in problem.stepping.cautions if simulates or not caution.of_paths]
    estimate.warnings[:0] = [caution.text for caution in cautions if not caution.quiet]
    max_bias = _MAX_BIAS_SAMPLED if simulates else _MAX_BIAS_UNSAMPLED
    for caution in cautions:
        bias = caution.error_at(thresholds) * _elasticity(problem, estimate) + caution.rate_error
        estimate.flag((bias > max_bias) | caution.is_unreliable, "unreliable", caution.text)


def _flag_step_error(problem: Setup, estimate: Estimate) -> None:
    is_biased = problem.stepping.error * _elasticity(problem, estimate) > _MAX_BIAS_SAMPLED
    thresholds = thresholds_text(np.array(problem.failure.thresholds)[is_biased])
    advice = (
        f"Steps of {time_text(problem, problem.step)} are too long for a reliable P at {thresholds}. "
        "Give more substeps or a shorter duration, or take out a stiff mode that the answer should not depend on."
    )
    estimate.flag(is_biased, "unreliable", advice)
