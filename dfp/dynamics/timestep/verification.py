"""Fitting the step, the precision and the lead-in to a nonlinear structure, by trial runs.

Short runs of strong motion settle the step. Then `corrections` checks every other choice against whole paths.
"""

import math
from typing import Annotated

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.cost import path_steps
from dfp.dynamics.extreme_loads import governing_loads, with_load
from dfp.dynamics.limit_states.monitor import OVERSHOOT
from dfp.dynamics.mechanics.truncation import truncation_cautions_from_trial
from dfp.dynamics.readout import ABSOLUTE_ACCELERATION, ACCELERATION, DISPLACEMENT, FORCE
from dfp.dynamics.setup import Caution, Setup
from dfp.dynamics.system import System
from dfp.dynamics.timestep.corrections import corrected_by_paths, may_outrun_targets
from dfp.dynamics.timestep.error_estimate import BETA, TOLERANCE
from dfp.dynamics.timestep.grids import MOST_STEPS
from dfp.dynamics.timestep.lead_in import verify_lead_in
from dfp.dynamics.timestep.measurement import SINGLE_PRECISION_RATIO
from dfp.dynamics.timestep.records import verify_suite_step
from dfp.dynamics.timestep.time_dependence import verify_over_duration
from dfp.dynamics.timestep.trial import TRIAL_PATHS, Trial, run_trial, trial_system
from dfp.dynamics.traits import Traits

_GAINS = (2.5, 3.7, 5.5)  # on the load's random part, tried in turn until enough paths reach the highest threshold
_EXTREME_LOAD_GAINS = (1.0, 1.6, *_GAINS)  # on a load that is already a rare draw
_ENOUGH_FAILED = 0.1  # of the trial paths; their largest motions are then like those of a failure
_TRUNCATION_PERIODS = 20  # for the vibration of high modes to build up
_PEAK_SHARE = 0.15  # of a path's error is taken to move its peaks; the rest is a shift in phase
_MOST_HALVINGS = 6  # of the step; an error of second order has then fallen 4,000 times
_AIMED_EXCESS = 0.8  # of the tolerance, for a step between two halvings; the rest allows for the scatter of trials
_HALVINGS_ALWAYS_ALLOWED = 2  # even if the path then has more than `MOST_STEPS`
_MOST_ROUGHNESS_HALVINGS = 3  # for an uncertain continuity correction, whose error falls only as the root of the step
_SINGLE_PRECISION_RANGE = 1e12  # a value within this factor of 1 has a square that single precision holds


def verify_steps(problem: Setup) -> Setup:
    """`problem` with its steps checked against the real equations. Any code of the user's is tried out too."""
    traits = Traits(problem)
    warnings = traits.mechanics.check_user_code(problem.step, traits.readout)
    problem = problem.with_cautions(*(Caution(text, of_paths=True) for text in warnings))
    if traits.records and traits.is_resumable:
        problem = verify_suite_step(problem)
    is_known = traits.is_linear and not traits.has_polynomial_load and not may_outrun_targets(problem)
    if is_known or not traits.is_resumable:  # a spectrum tells all that paths could
        return problem
    if traits.is_linear:
        return corrected_by_paths(problem)
    verified = _verify_nonlinear(problem, traits)
    return corrected_by_paths(verified, may_lengthen=verified.step == problem.step and not verified.stepping.error)


def _verify_nonlinear(problem: Setup, traits: Traits) -> Setup:
    if traits.records:
        return _check_model(problem, traits)
    if traits.has_fixed_load:
        return _verify_under_fixed_load(problem, _GAINS)
    excitation = problem.excitation
    for extreme in governing_loads(problem):
        problem = _verify_under_fixed_load(with_load(problem, extreme), _EXTREME_LOAD_GAINS)
    # The medians come last, since the roughness that is kept is theirs.
    problem = _verify_under_fixed_load(with_load(problem, excitation.nominal()), _GAINS)
    distinct_cautions = tuple(dict.fromkeys(problem.stepping.cautions))
    return with_load(problem.stepped(cautions=distinct_cautions), excitation)


def _verify_under_fixed_load(problem: Setup, gains: tuple[float, ...]) -> Setup:
    traits = Traits(problem)
    problem = problem.stepped(double=problem.stepping.double or _needs_double(problem, traits))
    problem = _check_model(_verify_step(problem, traits, gains), traits)
    if traits.mechanics.depends_on_time:
        return verify_over_duration(problem)
    return verify_lead_in(problem) if problem.stepping.lead else problem


def _check_model(problem: Setup, traits: Traits) -> Setup:
    cautions = traits.mechanics.step_cautions(problem.step, traits.readout)
    return problem.with_cautions(*cautions, *_truncation_cautions(problem, traits))


def _truncation_cautions(problem: Setup, traits: Traits) -> list[Caution]:
    """The worst one, from comparing a reduced model with one that keeps more modes."""
    enriched = traits.mechanics.enriched
    if enriched is None:
        return []
    if traits.records:
        systems = [System(problem)]
    else:  # elements that stick in a weak motion slip in a strong one
        systems = [trial_system(problem, gain, _TRUNCATION_PERIODS)[0] for gain in (1.0, _GAINS[0])]
    indices = np.arange(min(traits.records or TRIAL_PATHS, TRIAL_PATHS))
    importance = traits.spectrum.importance
    cautions = []
    for system in systems:
        noise = system.seeded("truncation probe", indices)
        draws = noise.initial_normals(system.initial_count)[system.draws]
        load = system.start(noise).next_load(noise, system.steps)
        cautions += truncation_cautions_from_trial(
            traits.mechanics, enriched, traits.readout, load, system.step, draws, importance
        )
    return sorted(cautions, key=lambda caution: caution.error)[-1:]


def _verify_step(problem: Setup, traits: Traits, gains: tuple[float, ...]) -> Setup:
    """Halve the step until a trial is within tolerance, or else take the best and report its error."""
    for gain in gains:
        trial = run_trial(problem, gain)
        if trial.failed_share >= _ENOUGH_FAILED:
            break
    is_step_given = problem.substeps is not None and not problem.is_continuous
    affordable = max(int(math.log2(MOST_STEPS / path_steps(problem))), _HALVINGS_ALWAYS_ALLOWED)
    most_halvings = 0 if is_step_given else min(_MOST_HALVINGS, affordable)
    trials = [trial]
    while trials[-1].excess > 1 and len(trials) <= most_halvings:
        trials.append(run_trial(problem.halved(len(trials)), gain))
    halvings = int(np.argmin([trial.excess for trial in trials]))
    problem = problem.halved(halvings)
    best = trials[halvings]
    if halvings and best.excess <= 1:
        problem, best = _with_fewest_steps(problem, best, gain)
    if math.isinf(best.path_error) and not is_step_given:  # the structure itself escapes, at any step
        return problem
    if best.excess > 1:
        error = min(max(_PEAK_SHARE * best.path_error, best.peak_error), 1.0)
        text = f"Halving the step still moves the response by {min(best.path_error, 1):.1%}; try more substeps."
        problem = problem.stepped(error=max(problem.stepping.error, error)).with_cautions(Caution(text, of_paths=True))
    if not problem.stepping.double and _loses_digits(problem, traits):
        problem = problem.stepped(double=True)
    return _with_measured_roughness(problem, traits, best.roughness)


def _with_fewest_steps(problem: Setup, trial: Trial, gain: float) -> tuple[Setup, Trial]:
    """The last halving may have been more than was needed. An error of the second order tells how much will do."""
    count = problem.steps_per_interval
    fewer = max(math.ceil(count * math.sqrt(trial.excess / _AIMED_EXCESS)), count // 2 + 1)
    if fewer >= count:
        return problem, trial
    coarser = problem.with_steps_per_interval(fewer)
    coarser_trial = run_trial(coarser, gain)
    return (coarser, coarser_trial) if coarser_trial.excess <= 1 else (problem, trial)


def _with_measured_roughness(problem: Setup, traits: Traits, measured: Annotated[Array, "channel"]) -> Setup:
    """An acceleration is as rough as the damping force is steep, and a nonlinear one's slope varies."""
    spectrum = traits.spectrum
    orders = traits.readout.orders
    is_acceleration = np.isin(orders, (ABSOLUTE_ACCELERATION, ACCELERATION))
    follows_damping = is_acceleration | ((orders == FORCE) & (spectrum.roughness > 0))
    if not (problem.stepping.roughness and problem.excitation.is_white and follows_damping.any()):
        return problem
    roughness = np.where(follows_damping, measured, spectrum.roughness)
    # Half the change from the linearised value is taken as the uncertainty of the continuity correction.
    uncertainty = np.abs(np.sqrt(roughness) - np.sqrt(spectrum.roughness)) / 2 / np.maximum(spectrum.scale, 1e-300)
    error = float(np.max(uncertainty * spectrum.importance)) * OVERSHOOT * math.sqrt(problem.step) / BETA
    halvings = math.ceil(2 * math.log2(max(error / (2 * TOLERANCE), 1.0)))
    return problem.halved(min(halvings, _MOST_ROUGHNESS_HALVINGS)).stepped(roughness=tuple(roughness.tolist()))


def _loses_digits(problem: Setup, traits: Traits) -> bool:
    """Whether a large mean or a short step leaves single precision too few digits for the change in a step."""
    if not traits.reads_displacements:
        traits = Traits(problem, traits.readout.of_order(DISPLACEMENT))
    spectrum = traits.spectrum
    sizes = (np.abs(spectrum.mean) + spectrum.scale) * spectrum.importance
    return bool(np.any(sizes > SINGLE_PRECISION_RATIO * spectrum.scale * spectrum.frequency * problem.step))


def _needs_double(problem: Setup, traits: Traits) -> bool:
    parameters = System(problem).stepper.tables(np.zeros(problem.structure.variable_count)).parameters
    sizes = np.append(traits.spectrum.scale, np.sqrt(np.abs(parameters)))
    is_too_large = sizes > _SINGLE_PRECISION_RANGE
    is_too_small = (sizes < 1 / _SINGLE_PRECISION_RANGE) & (sizes > 0)
    if np.any(is_too_large | is_too_small) or _loses_digits(problem, traits):
        return True
    nominal = problem.model_copy(update={"structure": problem.structure.nominal()})
    return not traits.mechanics.single_precision_suffices(lambda: run_trial(nominal.halved(1), _GAINS[0]).states)
