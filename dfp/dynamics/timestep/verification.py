"""Trial runs that fit the step, the precision and the lead-in to a nonlinear structure."""

import math
from typing import Any, NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.cost import path_steps
from dfp.dynamics.extreme_loads import telling_loads, with_load
from dfp.dynamics.limit_states.monitor import OVERSHOOT
from dfp.dynamics.loads.strength import LoadLevel
from dfp.dynamics.mechanics.truncation import in_trial
from dfp.dynamics.readout import ABSOLUTE_ACCELERATION, ACCELERATION, DISPLACEMENT, FORCE
from dfp.dynamics.setup import Caution, Setup
from dfp.dynamics.system import System
from dfp.dynamics.timestep.error_estimate import BETA, TOLERANCE
from dfp.dynamics.timestep.lead_in import settled
from dfp.dynamics.timestep.records import fitted_to_suite
from dfp.dynamics.timestep.selection import MOST_STEPS
from dfp.dynamics.traits import Traits

_PATHS, _PERIODS, _MOST_WINDOW = 64, 5, 10_000
_LONG_PERIODS = 20  # for the ringing of high modes to build up
_GAINS = (2.5, 3.7, 5.5)  # on the load's random part, tried until enough paths reach the highest threshold
_FAR_GAINS = (1.0, 1.6, *_GAINS)  # on a load that is already a rare draw
_REACHING = 0.1
_PATH_TOLERANCE = 0.003  # of a period's response; mostly a shift in phase, which leaves P alone
_OF_PEAK = 0.15  # the share of that error which is taken to move the peaks
_JUMPING_PEAK_TOLERANCE = 0.001  # of the peaks of a response that jumps, which no step follows point by point
_MOST_HALVINGS = 6
_RUNAWAY = 4.0  # times the median peak
_SINGLE_DIGITS = 1e4  # a response may be this many times its change in a step before single precision blurs that
_SINGLE_RANGE = 1e12


class _Trial(NamedTuple):
    path_error: float
    peak_error: float  # in continuous time, as a share of the barrier
    reached: float  # the share of the paths
    roughness: Array  # of each response near its peaks, under the load as it is
    states: Array

    def excess(self, continuous: bool) -> float:
        """In multiples of what is allowed."""
        return max(self.path_error / _PATH_TOLERANCE, continuous * self.peak_error / (0.6 * TOLERANCE))


class _TrialSystem(System):
    holds_load = False  # `_tried` adds the load's own share of a response


def refined(problem: Setup) -> Setup:
    """`problem` with its steps checked against the real equations. Any code of the user's is rehearsed too."""
    traits = Traits(problem)
    problem = problem.cautioned(
        *(Caution(text, of_paths=True) for text in traits.mechanics.rehearse(problem.step, traits.readout))
    )
    if traits.records and traits.is_resumable:
        problem = fitted_to_suite(problem)
    if traits.is_linear or not traits.is_resumable:
        return problem
    if traits.records:
        return _with_model_checked(problem, traits)
    if traits.has_fixed_load:
        return _under_fixed_load(problem, _GAINS)
    # The medians come last, since the roughness that is kept is theirs.
    excitation = problem.excitation
    for far in telling_loads(problem):
        problem = _under_fixed_load(with_load(problem, far), _FAR_GAINS)
    problem = _under_fixed_load(with_load(problem, excitation.nominal()), _GAINS)
    return with_load(problem.stepped(cautions=tuple(dict.fromkeys(problem.stepping.cautions))), excitation)


def _under_fixed_load(problem: Setup, gains: tuple[float, ...]) -> Setup:
    traits = Traits(problem)
    problem = problem.stepped(double=problem.stepping.double or _needs_double(problem, traits))
    problem = _with_model_checked(_with_step(problem, traits, gains), traits)
    return settled(problem) if problem.stepping.lead else problem


def _with_model_checked(problem: Setup, traits: Traits) -> Setup:
    cautions = traits.mechanics.step_cautions(problem.step, traits.readout)
    return problem.cautioned(*cautions, *_of_truncation(problem, traits))


def _of_truncation(problem: Setup, traits: Traits) -> list[Caution]:
    if (richer := traits.mechanics.richer) is None:
        return []
    # Elements that stick in a weak motion slip in a strong one.
    trials = (_trial_system(problem, gain, _LONG_PERIODS)[0] for gain in (1.0, _GAINS[0]))
    cautions = []
    for system in [System(problem)] if traits.records else trials:
        noise = system.seeded("truncation probe", np.arange(min(traits.records or _PATHS, _PATHS)))
        draws, load = (
            noise.initial_normals(system.initial_count)[system.draws],
            system.start(noise).next_load(noise, system.steps),
        )
        cautions += in_trial(
            traits.mechanics, richer, traits.readout, load, system.step, draws, traits.spectrum.importance
        )
    return sorted(cautions, key=lambda caution: caution.error)[-1:]


def _with_step(problem: Setup, traits: Traits, gains: tuple[float, ...]) -> Setup:
    for gain in gains:
        trial = _tried(problem, gain)
        if trial.reached >= _REACHING:
            break
    trials, continuous = [trial], problem.is_continuous
    fixed = problem.substeps is not None and not continuous
    most = 0 if fixed else min(_MOST_HALVINGS, max(int(math.log2(MOST_STEPS / path_steps(problem))), 2))
    while trials[-1].excess(continuous) > 1 and len(trials) <= most:
        trials.append(_tried(problem.halved(len(trials)), gain))
    best = int(np.argmin([each.excess(continuous) for each in trials]))
    problem, trial = problem.halved(best), trials[best]
    if math.isinf(trial.path_error) and not fixed:  # the structure itself escapes, at any step
        return problem
    if trial.excess(continuous) > 1:
        error = min(max(_OF_PEAK * trial.path_error, continuous * trial.peak_error), 1.0)
        advice = f"Halving the step still moves the response by {min(trial.path_error, 1):.1%}; try more substeps."
        problem = problem.stepped(error=max(problem.stepping.error, error)).cautioned(Caution(advice, of_paths=True))
    if not problem.stepping.double and _is_blurred(problem, traits):
        problem = problem.stepped(double=True)
    return _with_roughness(problem, traits, trial.roughness)


def _with_roughness(problem: Setup, traits: Traits, measured: Array) -> Setup:
    """An acceleration is as rough as the damping force is steep, which a nonlinear one is not everywhere alike."""
    spectrum, orders = traits.spectrum, traits.readout.orders
    follows = np.isin(orders, (ABSOLUTE_ACCELERATION, ACCELERATION)) | ((orders == FORCE) & (spectrum.roughness > 0))
    if not (problem.stepping.roughness and problem.excitation.is_white and follows.any()):
        return problem
    measured = np.where(follows, measured, spectrum.roughness)
    doubt = np.abs(np.sqrt(measured) - np.sqrt(spectrum.roughness)) / 2 / np.maximum(spectrum.scale, 1e-300)
    error = float(np.max(doubt * spectrum.importance)) * OVERSHOOT * math.sqrt(problem.step) / BETA
    halvings = int(np.clip(math.ceil(2 * math.log2(max(error / (2 * TOLERANCE), 1.0))), 0, 3))
    return problem.halved(halvings).stepped(roughness=tuple(measured.tolist()))


def _is_blurred(problem: Setup, traits: Traits) -> bool:
    """Whether a large mean or a short step leaves too few digits for the change in a step."""
    are_displacements = np.all(traits.readout.orders == DISPLACEMENT)
    spectrum = (traits if are_displacements else Traits(problem, traits.readout.of_order(DISPLACEMENT))).spectrum
    sizes = (np.abs(spectrum.mean) + spectrum.scale) * spectrum.importance
    return bool(np.any(sizes > _SINGLE_DIGITS * spectrum.scale * spectrum.frequency * problem.step))


def _needs_double(problem: Setup, traits: Traits) -> bool:
    stepper = System(problem).stepper
    parameters = np.abs(stepper.tables(np.zeros(problem.structure.variable_count)).parameters)
    sizes = np.append(traits.spectrum.scale, np.sqrt(parameters))
    if np.any((sizes > _SINGLE_RANGE) | ((sizes < 1 / _SINGLE_RANGE) & (sizes > 0))) or _is_blurred(problem, traits):
        return True
    nominal = problem.model_copy(update={"structure": problem.structure.nominal()})
    return not traits.mechanics.keeps_digits(lambda: _tried(nominal.halved(1), _GAINS[0]).states)


def _trial_system(problem: Setup, gain: float, periods: int = _PERIODS) -> tuple[System, int]:
    """A few periods under the strongest part of the load, made stronger, and the steps in each period."""
    excitation, stepping, step = problem.excitation, problem.stepping, problem.step
    window = min(math.ceil(min(2 * math.pi / stepping.frequency, problem.duration / periods) / step), _MOST_WINDOW)
    excitation = excitation.held_at(LoadLevel(problem).strongest).louder(gain)
    steps, lead = periods * window, stepping.lead if excitation.offset else 0.0
    trial = problem.model_copy(update={"excitation": excitation, "duration": steps * step, "dt": step})
    trial = trial.stepped(
        intervals=steps, observations=1, substeps=1, lead=lead, period=min(stepping.period, 10 * (lead + steps * step))
    )
    readout = Traits(problem).readout
    readout = readout._replace(orders=np.where(readout.orders == ACCELERATION, ABSOLUTE_ACCELERATION, readout.orders))
    return _TrialSystem(trial.model_copy(update={"seed": 0}), readout), window


def _tried(problem: Setup, gain: float) -> _Trial:
    """How a period of strong motion changes when the step is halved.

    Each period restarts from the same state, so chaos does not count as an error of the scheme.
    """
    system, window = _trial_system(problem, gain)
    noise, halved = system.seeded("step probe", np.arange(_PATHS)), system.stepper_for(system.step / 2)
    paths, own = system.start(noise), Traits(problem)
    finer = halved.coefficients(noise.initial_normals(system.initial_count)[system.draws])
    direct = own.output_matrices.direct if own.holds_load else np.zeros((own.channels, system.load.inputs))
    system.skip(paths, noise, system.lead)
    pieces: list[Any] = []
    for _ in range(_PERIODS):
        load = paths.next_load(noise, window)
        coarse = system.stepper.advance(paths.state.copy(), paths.coefficients, load, 1)
        fine = halved.advance(paths.state, finer, _in_halves(load, len(problem.excitation.seen)), 1)
        # A smooth load is read between its values; the last has no successor yet, and is left out.
        at_ends = direct @ (load[:-1] + load[1:]) / 2
        pieces.append((coarse[:-1] + at_ends, fine[1:-1:2] + at_ends, fine[:-2:2] + direct @ load[:-1], load[:-1]))
    coarse, ends, middles, load = (np.stack(each, axis=-2).astype(float) for each in zip(*pieces, strict=True))
    with np.errstate(all="ignore"):
        groups = [own.groups == group for group in np.unique(own.groups)]
        jumps = own.mechanics.forces_jump & own.readout.feels_forces
        found = np.array([_compared(problem, coarse[:, at], ends[:, at], middles[:, at], jumps[at]) for at in groups])
        has_limit = [not own.limit_states.channels[int(rows.argmax())].is_aid for rows in groups]
        path_error, peak_error = found[:, :2].max(axis=0).tolist()
        reached = float(found[has_limit, 2].max())
        return _Trial(path_error, peak_error, reached, _roughness(system, ends, load, gain), paths.state)


def _in_halves(load: Array, seen: int) -> Array:
    """For steps of half the length. The last inputs are `seen` at the end of each step, and the others are held."""
    halves = np.repeat(load, 2, axis=0)
    if seen and len(load) > 3:
        ends = load[:, -seen:]
        for _ in range(2):  # a parabola leads on to one more value at each end
            ends = np.concatenate([[3 * (ends[0] - ends[1]) + ends[2]], ends])[::-1]
        ends = np.concatenate([[3 * (ends[0] - ends[1]) + ends[2]], ends])
        halves[::2, -seen:] = (9 * (ends[1:-2] + ends[2:-1]) - ends[:-3] - ends[3:]) / 16
    return halves


def _compared(problem: Setup, coarse: Array, ends: Array, middles: Array, jumps: Array) -> tuple[float, float, float]:
    """Arrays are (time, channel, period, path). The finer run gives `middles` as well as the steps' `ends`."""
    demand = np.max([sign * ends for sign in problem.failure.signs], axis=(0, 1, 2))
    reached = float(np.mean(np.any(~(demand < problem.failure.thresholds[-1]), axis=0)))
    centre = np.median(np.nan_to_num(ends), axis=-1, keepdims=True)
    size = np.abs(ends - centre).max(axis=(0, 1))
    sound = size < _RUNAWAY * np.median(np.nan_to_num(size, nan=np.inf), axis=-1, keepdims=True)
    sound &= np.isfinite(np.median(np.nan_to_num(size, nan=np.inf, posinf=np.inf), axis=-1, keepdims=True))
    if not sound.any():
        return math.inf if np.isnan(size).any() else 0.0, 0.0, reached
    squares = np.sum((coarse - ends) ** 2, axis=(0, 1)) / np.sum((ends - centre) ** 2, axis=(0, 1))
    errors = np.nan_to_num(np.sqrt(squares[sound]), nan=np.inf, posinf=np.inf)
    high = size[sound] >= np.quantile(size[sound], 0.75)  # the motions that are most like a failure
    path_error = max(np.quantile(errors, 0.75, method="lower"), np.quantile(errors[high], 0.5, method="lower"))
    # The first middle has no end before it to be compared with.
    peaks = [np.abs(each - centre.mean(axis=0)).max(axis=(0, 1))[sound][high] for each in (coarse, ends, middles[1:])]
    missed = np.maximum(peaks[2] / peaks[1] - 1, 0.0)
    bias = peaks[0] / peaks[1] - 1
    if jumps.any():
        moved = np.nan_to_num(np.abs(bias).mean(), nan=np.inf, posinf=np.inf)
        path_error = moved * _PATH_TOLERANCE / _JUMPING_PEAK_TOLERANCE
    proven_bias = abs(bias.mean()) - 2 * bias.std() / math.sqrt(len(bias))
    peak_error = 4 / 3 * max(missed.mean(), proven_bias)  # halving the step removes three quarters of either
    return float(path_error), float(np.nan_to_num(peak_error, nan=np.inf, posinf=np.inf)), reached


def _roughness(system: System, ends: Array, load: Array, gain: float) -> Array:
    """By regressing the bends of each response near its peaks on the jumps of a white load."""
    bends, jumps = np.diff(ends, 2, axis=0), np.diff(load[1:], axis=0) * system.step
    out = np.zeros(system.channels)
    if not (system.setup.stepping.roughness and system.setup.excitation.is_white and len(bends)):
        return out
    for channel in range(system.channels):
        heights = np.nan_to_num(np.abs(ends[:-2, channel]), nan=0.0, posinf=0.0) * np.isfinite(bends[:, channel])
        near = heights > np.quantile(heights, 0.97)
        slopes = np.linalg.lstsq(np.moveaxis(jumps, 1, -1)[near], bends[:, channel][near])[0]
        out[channel] = system.level.intensity / gain**2 * np.sum((slopes @ system.load.mixing) ** 2)
    return out
