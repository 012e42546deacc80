"""Trials for a structure that reads the time. No short run stands for its duration, so these run through all of it."""

import math
from collections.abc import Iterator
from typing import Annotated

import numpy as np
import scipy

from dfp.arrays import Array, LoadValues
from dfp.dynamics.cost import path_steps
from dfp.dynamics.setup import Caution, Setup, time_text
from dfp.dynamics.system import System
from dfp.dynamics.timestep.error_estimate import TOLERANCE
from dfp.dynamics.timestep.grids import MOST_STEPS
from dfp.errors import InputError

Peaks = Annotated[Array, "channel, path"]

_STEP_PATHS = 32  # one block in double precision; both steps get the same loads, so few paths tell them apart
_REFINEMENT = 5  # of the step; odd, so that a harmonic which the step aliases is not aliased again
_MOST_HALVINGS = 8  # of the step, which was chosen without regard to how fast the function changes in time
_HALVINGS_ALWAYS_ALLOWED = 2  # even if the path then has more than `MOST_STEPS`
_CHUNK_STEPS = 512  # bounds the memory of the responses
_STANDARD_ERRORS = 2.5  # of a difference between two runs are put down to chance, as chaos makes them part
_LEAD_PATHS = 128  # give a variance to about a tenth even where two starts never come together
_COMPARED_SHARE = 0.1  # of the lead-in, at its end
_LEAD_TOLERANCE = 0.002  # of the variance; it moves a P of 1e-6 by under 3 %
_MOST_DOUBLINGS = 8  # of the lead-in, which bounds the cost where the start is never forgotten


class _TrialSystem(System):
    holds_load = False  # the load's direct part of a response is the same in both runs of a trial


def verify_over_duration(problem: Setup) -> Setup:
    """`problem` with a step at which whole paths have the right peaks, and a lead-in that forgets its start."""
    if problem.structure.is_odd:
        _refuse_motion_without_load(problem)
    problem = _with_verified_step(problem)
    return _with_verified_lead_in(problem) if problem.stepping.lead else problem


def _chunk_lengths(steps: int, multiple: int = 1) -> Iterator[int]:
    chunk = multiple * math.ceil(_CHUNK_STEPS / multiple)
    return (min(chunk, steps - done) for done in range(0, steps, chunk))


def _refuse_motion_without_load(problem: Setup) -> None:
    """A force in time keeps its sign when the load is reversed."""
    system = _TrialSystem(problem)
    paths = system.start(system.seeded("time probe", np.arange(_STEP_PATHS)))
    for count in _chunk_lengths(system.steps):
        no_load = np.zeros((count, system.stepper.inputs, paths.state.shape[1]))
        if np.nan_to_num(system.stepper.advance(paths.state, paths.coefficients, no_load, 1)).any():
            key = "structure.elements.symmetric" if problem.structure.attached_elements else "structure.symmetric"
            raise InputError(
                f"{key}: the function reads p.t and moves the structure without any load, so reversing the load does "
                "not reverse the response; leave this key out"
            )


def _with_verified_step(problem: Setup) -> Setup:
    is_step_given = problem.substeps is not None and not problem.is_continuous
    affordable = max(int(math.log2(MOST_STEPS / path_steps(problem))), _HALVINGS_ALWAYS_ALLOWED)
    most_halvings = 0 if is_step_given else min(_MOST_HALVINGS, affordable)
    errors = [_peak_error(problem)]
    while errors[-1] > TOLERANCE and len(errors) <= most_halvings:
        errors.append(_peak_error(problem.halved(len(errors))))
    if math.isinf(min(errors)) and not is_step_given:  # the structure itself escapes, which the run reports
        return problem
    halvings = int(np.argmin(errors))
    problem = problem.halved(halvings)
    if errors[halvings] <= TOLERANCE:
        return problem
    error = min(errors[halvings], 1.0)
    text = f"The function reads p.t, and a shorter step still moves the peaks by {error:.1%}; try more substeps."
    return problem.stepped(error=max(problem.stepping.error, error)).with_cautions(Caution(text, of_paths=True))


def _refined(load: LoadValues, seen: int) -> LoadValues:
    """For the shorter steps. The last inputs are `seen` at the end of each step, and the others are held."""
    fine = np.repeat(load, _REFINEMENT, axis=0)
    if seen and len(load) > 1:
        spline = scipy.interpolate.CubicSpline(np.arange(1, len(load) + 1), load[:, -seen:])
        fine[:, -seen:] = spline(np.arange(1, len(fine) + 1) / _REFINEMENT)
    return fine


def _peak_error(problem: Setup) -> float:
    """The bias of the peaks, as a share of their size.

    The two runs are never brought together again, since near a resonance a small error in frequency builds up.
    """
    system = _TrialSystem(problem)
    noise = system.seeded("time probe", np.arange(_STEP_PATHS))
    paths = system.start(noise)
    fine_stepper = system.stepper_for(system.step / _REFINEMENT)
    fine_coefficients = fine_stepper.coefficients(noise.initial_normals(system.initial_count)[system.draws])
    fine_state = paths.state.copy()
    # A rough response has a continuity correction for the peaks between its observations.
    is_smooth = problem.is_continuous and not problem.stepping.roughness
    peaks = np.zeros((2, system.channels, paths.state.shape[1]))
    for steps, every in ((system.lead, 1), (system.steps - system.lead, system.substeps)):
        peaks[:] = 0.0  # those of the lead-in do not count
        for count in _chunk_lengths(steps, every):
            load = paths.next_load(noise, count)
            fine_load = _refined(load, len(problem.excitation.seen))
            coarse = system.stepper.advance(paths.state, paths.coefficients, load, every)
            fine = fine_stepper.advance(
                fine_state, fine_coefficients, fine_load, 1 if is_smooth else every * _REFINEMENT
            )
            peaks = np.maximum(peaks, [np.abs(coarse).max(axis=0), np.abs(fine).max(axis=0)])
    return _relative_bias(peaks[0], peaks[1], system.groups)


def _relative_bias(coarse: Peaks, fine: Peaks, groups: Annotated[Array, "channel"]) -> float:
    """Infinite if the longer step is unstable on most paths. Those that escape at both steps are left out."""
    is_finite = np.isfinite(coarse + fine).all(axis=0)
    if 2 * is_finite.sum() < len(is_finite):
        return math.inf
    sizes = np.median(fine[:, is_finite], axis=1)
    group_sizes = np.array([sizes[groups == group].max() for group in groups])
    scales = np.maximum(np.maximum(group_sizes[:, None], fine[:, is_finite]), 1e-300)
    differences = np.minimum((coarse - fine)[:, is_finite] / scales, 1.0)
    chance = _STANDARD_ERRORS * differences.std(axis=1) / math.sqrt(is_finite.sum())
    return float(np.max(np.abs(differences.mean(axis=1)) - chance))


def _with_lead(problem: Setup, lead: float) -> Setup:
    stepping = problem.stepping
    period = stepping.period + 2 * (lead - stepping.lead) if stepping.period else 0.0
    return problem.stepped(lead=lead, period=period)


def _with_verified_lead_in(problem: Setup) -> Setup:
    lead = problem.stepping.lead
    for _ in range(_MOST_DOUBLINGS):
        if not _remembers_start(problem, lead):
            return _with_lead(problem, lead)
        if (2 * lead + problem.duration) / problem.step > MOST_STEPS:
            break
        lead *= 2
    text = (
        f"The function reads p.t, and the motion at t = 0 still depends on when a lead-in of "
        f"{time_text(problem, lead)} begins. Use start = 'rest'."
    )
    return problem.with_cautions(Caution(text, is_unreliable=True, of_paths=True))


def _remembers_start(problem: Setup, lead: float) -> bool:
    """Whether paths that start twice as early have other moments just before t = 0, under the same loads."""
    system = _TrialSystem(_with_lead(problem, 2 * lead))
    noise = system.seeded("lead probe", np.arange(_LEAD_PATHS))
    early = system.start(noise)
    late_steps = system.lead // 2
    compared_steps = math.ceil(_COMPARED_SHARE * late_steps)
    system.skip(early, noise, system.lead - late_steps)
    stepper = system.stepper
    late_state = stepper.at_rest(early.coefficients, _LEAD_PATHS, -late_steps * system.step)
    sums = np.zeros((2, 2, system.channels, _LEAD_PATHS))  # power, run, channel, path
    with np.errstate(all="ignore"):
        for steps in (late_steps - compared_steps, compared_steps):
            sums[:] = 0.0
            for count in _chunk_lengths(steps):
                load = early.next_load(noise, count)
                runs = np.array(
                    [stepper.advance(state, early.coefficients, load, 1) for state in (early.state, late_state)]
                )
                sums += [runs.sum(axis=1), np.sum(runs**2, axis=1)]
        means, squares = sums[..., np.isfinite(sums).all(axis=(0, 1, 2))] / compared_steps
        if 2 * means.shape[-1] < _LEAD_PATHS:
            return True
        centre = means[0].mean(axis=-1, keepdims=True)
        energies = squares - 2 * centre * means + centre**2
        variances = energies[0].mean(axis=-1)
        variance = np.array([variances[system.groups == group].max() for group in system.groups])[:, None]
        differences = np.array([(means[0] - means[1]) / np.sqrt(variance), (energies[0] - energies[1]) / variance])
        chance = _STANDARD_ERRORS * differences.std(axis=-1) / math.sqrt(means.shape[-1])
        return bool(np.any(np.abs(differences.mean(axis=-1)) - chance > _LEAD_TOLERANCE))
