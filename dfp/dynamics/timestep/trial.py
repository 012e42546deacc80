"""A trial run: a few periods of strong motion of a nonlinear structure, at the step and at half of it."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array, LoadValues
from dfp.dynamics.loads.strength import LoadLevel
from dfp.dynamics.readout import ABSOLUTE_ACCELERATION, ACCELERATION
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.dynamics.timestep.error_estimate import TOLERANCE
from dfp.dynamics.traits import Traits

TrialResponses = Annotated[Array, "time, channel, period, path"]

TRIAL_PATHS = 64  # one block in single precision, which costs no more than one path
_PERIODS = 5  # of the response; more would sharpen the comparison, and delay every run
_MOST_PERIOD_STEPS = 10_000  # bounds the cost where a period has very many steps
_HARMONIC_PERIOD = 10  # times a trial's length, at most: enough harmonics, and a cheap transform
_PATH_TOLERANCE = 0.003  # of a period's response; mostly a shift in phase, which leaves P alone
# A sharpened load adds no error, which leaves a third more to the scheme. That holds for peaks that jump as well.
_SHARPENED_PATH_TOLERANCE = 0.004
_PEAK_TOLERANCE = 0.6 * TOLERANCE  # of its peak; the rest is left for the errors that a trial does not see
_JUMPING_PEAK_TOLERANCE = 0.001  # of the peaks of a response that jumps, which no step follows point by point
_RUNAWAY = 4.0  # times the median peak; such a path is escaping, and is left out
_HIGH_QUANTILE = 0.75  # the periods with larger motions than this are most like a failure
_NEAR_PEAK_QUANTILE = 0.97  # the roughness is measured where the response is above this


class Trial(NamedTuple):
    path_error: float  # the relative root mean square difference over a period
    peak_error: float  # as a share of the barrier
    failed_share: float  # of the paths, which reached the highest threshold
    roughness: Annotated[Array, "channel"]  # near the peaks, under the load as it is
    states: Annotated[Array, "slot, path"]  # at the end
    path_tolerance: float

    @property
    def excess(self) -> float:
        """The error in multiples of what is allowed."""
        return max(self.path_error / self.path_tolerance, self.peak_error / _PEAK_TOLERANCE)


class _TrialSystem(System):
    holds_load = False  # `run_trial` adds the load's direct part of a response


def trial_system(problem: Setup, gain: float, periods: int = _PERIODS) -> tuple[System, int]:
    """A few periods under the strongest part of the load, amplified by `gain`, and the steps in each period."""
    stepping, step = problem.stepping, problem.step
    period = min(2 * math.pi / stepping.frequency, problem.duration / periods)
    period_steps = min(math.ceil(period / step), _MOST_PERIOD_STEPS)
    steps = periods * period_steps
    excitation = problem.excitation.held_at(LoadLevel.of(problem).strongest).for_trial(gain, period_steps * step)
    lead = stepping.lead if excitation.offset else 0.0
    harmonic_period = min(stepping.period, _HARMONIC_PERIOD * (lead + steps * step))
    trial = problem.model_copy(update={"excitation": excitation, "duration": steps * step, "dt": step, "seed": 0})
    trial = trial.stepped(intervals=steps, observations=1, substeps=1, lead=lead, period=harmonic_period)
    readout = Traits(problem).readout
    readout = readout._replace(orders=np.where(readout.orders == ACCELERATION, ABSOLUTE_ACCELERATION, readout.orders))
    return _TrialSystem(trial, readout), period_steps


def run_trial(problem: Setup, gain: float) -> Trial:
    """How a period of strong motion changes when the step is halved.

    Both runs start each period from the same state, so chaos does not count as an error of the scheme.
    """
    system, period_steps = trial_system(problem, gain)
    traits = Traits(problem)
    has_impulses = system.load.excitation.jumps is not None
    noise = system.seeded("step probe", np.arange(TRIAL_PATHS))
    half_stepper = system.stepper_for(system.step / 2)
    paths = system.start(noise)
    half_coefficients = half_stepper.coefficients(noise.initial_normals(system.initial_count)[system.draws])
    direct = traits.output_matrices.direct if traits.holds_load else np.zeros((traits.channels, system.load.inputs))
    system.skip(paths, noise, system.lead)
    periods: list[tuple[Array, Array, Array, Array]] = []
    for _ in range(_PERIODS):
        load = paths.next_load(noise, period_steps)
        coarse_load = _spread_again(load) if has_impulses else load
        coarse = system.stepper.advance(paths.state.copy(), paths.coefficients, coarse_load, 1)
        fine = half_stepper.advance(paths.state, half_coefficients, _halve_steps(load, len(problem.excitation.seen)), 1)
        # A smooth load is read between its values; the last has no successor yet, and is left out.
        at_ends = direct @ (load[:-1] + load[1:]) / 2
        periods.append((coarse[:-1] + at_ends, fine[1:-1:2] + at_ends, fine[:-2:2] + direct @ load[:-1], load[:-1]))
    coarse, ends, middles, load = (np.stack(parts, axis=-2).astype(float) for parts in zip(*periods, strict=True))

    does_jump = traits.mechanics.has_force_jumps & traits.readout.depends_on_forces
    if has_impulses:
        does_jump = does_jump | (traits.spectrum.roughness > 0)
    groups = [traits.groups == group for group in np.unique(traits.groups)]
    limited = [rows for rows in groups if not traits.limit_states.channels[int(rows.argmax())].is_auxiliary]
    with np.errstate(all="ignore"):
        errors = [_compare(coarse[:, rows], ends[:, rows], middles[:, rows], does_jump[rows].any()) for rows in groups]
        path_error, peak_error = np.max(errors, axis=0).tolist()
        if not (problem.is_continuous or has_impulses):  # spreading an impulse lowers the response on a grid as well
            peak_error = 0.0
        failed_share = max(_failed_share(problem, ends[:, rows]) for rows in limited)
        roughness = _measure_roughness(system, ends, load, gain)
    tolerance = _SHARPENED_PATH_TOLERANCE if problem.stepping.sharpening else _PATH_TOLERANCE
    return Trial(path_error, peak_error, failed_share, roughness, paths.state, tolerance)


def _spread_again(load: LoadValues) -> LoadValues:
    """Impulses spread in time by a variance of step² / 4, which is as much as sharing and holding them has done."""
    extended = np.concatenate([load[:1], load, load[-1:]])
    return (extended[:-2] + 6 * load + extended[2:]) / 8


def _halve_steps(load: LoadValues, seen: int) -> LoadValues:
    """For steps of half the length. The last inputs are `seen` at the end of each step, and the others are held."""

    def extend_back(values: Array) -> Array:
        """By one value, along the parabola through the first three."""
        return np.concatenate([[3 * (values[0] - values[1]) + values[2]], values])

    halves = np.repeat(load, 2, axis=0)
    if seen and len(load) > 3:
        ends = extend_back(load[:, -seen:])
        ends = extend_back(extend_back(ends[::-1])[::-1])
        halves[::2, -seen:] = (9 * (ends[1:-2] + ends[2:-1]) - ends[:-3] - ends[3:]) / 16  # cubic interpolation
    return halves


def _failed_share(problem: Setup, responses: TrialResponses) -> float:
    demands = np.max([sign * responses for sign in problem.failure.signs], axis=(0, 1, 2))
    return float(np.mean(np.any(~(demands < problem.failure.thresholds[-1]), axis=0)))


def _nan_to_inf(values: Array | float) -> Array:
    return np.nan_to_num(np.asarray(values), nan=np.inf, posinf=np.inf)


def _compare(coarse: TrialResponses, ends: TrialResponses, middles: TrialResponses, jumps: bool) -> tuple[float, float]:
    """The path error and the peak error. The finer run gives the `middles` of the steps as well as their `ends`."""
    centre = np.median(np.nan_to_num(ends), axis=-1, keepdims=True)
    sizes = np.abs(ends - centre).max(axis=(0, 1))
    median_size = np.median(_nan_to_inf(sizes), axis=-1, keepdims=True)
    is_bounded = (sizes < _RUNAWAY * median_size) & np.isfinite(median_size)
    if not is_bounded.any():
        return math.inf if np.isnan(sizes).any() else 0.0, 0.0
    is_high = sizes[is_bounded] >= np.quantile(sizes[is_bounded], _HIGH_QUANTILE)

    def high_peaks(responses: TrialResponses) -> Array:
        return np.abs(responses - centre.mean(axis=0)).max(axis=(0, 1))[is_bounded][is_high]

    fine_peaks = high_peaks(ends)
    bias = high_peaks(coarse) / fine_peaks - 1
    missed = np.maximum(high_peaks(middles[1:]) / fine_peaks - 1, 0.0)  # the first middle has no end before it
    if jumps:
        path_error = _nan_to_inf(np.abs(bias).mean()) * _PATH_TOLERANCE / _JUMPING_PEAK_TOLERANCE
    else:
        squares = np.sum((coarse - ends) ** 2, axis=(0, 1)) / np.sum((ends - centre) ** 2, axis=(0, 1))
        errors = _nan_to_inf(np.sqrt(squares[is_bounded]))
        upper_quartile = np.quantile(errors, 0.75, method="lower")
        path_error = max(upper_quartile, np.quantile(errors[is_high], 0.5, method="lower"))
    significant_bias = abs(bias.mean()) - 2 * bias.std() / math.sqrt(len(bias))
    peak_error = 4 / 3 * max(missed.mean(), significant_bias)  # halving the step removes three quarters of either
    return float(path_error), float(_nan_to_inf(peak_error))


def _measure_roughness(system: System, ends: TrialResponses, load: Array, gain: float) -> Annotated[Array, "channel"]:
    """By regressing each response's second differences near its peaks on the changes of a white load."""
    second_differences = np.diff(ends, 2, axis=0)
    roughness = np.zeros(system.channels)
    if not (system.setup.stepping.roughness and system.setup.excitation.is_white and len(second_differences)):
        return roughness
    load_changes = np.moveaxis(np.diff(load[1:], axis=0) * system.step, 1, -1)
    for channel in range(system.channels):
        differences = second_differences[:, channel]
        heights = np.nan_to_num(np.abs(ends[:-2, channel]), nan=0.0, posinf=0.0) * np.isfinite(differences)
        near_peak = heights > np.quantile(heights, _NEAR_PEAK_QUANTILE)
        slopes = np.linalg.lstsq(load_changes[near_peak], differences[near_peak])[0]
        roughness[channel] = system.level.intensity / gain**2 * np.sum((slopes @ system.load.mixing) ** 2)
    return roughness
