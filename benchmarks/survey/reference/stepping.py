"""Plain counting for nonlinear structures: loads by FFT synthesis, motion by the midpoint rule at a fine step."""

from typing import NamedTuple

import numba
import numpy as np
from scipy import fft

from . import laws, loads, structures
from .curve import Curve, Reference, as_typed, barriers, judged_steps, mean_of_failures

PATHS, BATCH, PILOT_BATCHES = 16_000, 250, 4
# One batch in this many is run again at twice the step, which measures the step's error.
CHECK_EVERY = 4
# Radians in a step: of the lowest mode, and of the quickest motion that the laws allow.
SLOW_RADIANS, QUICK_RADIANS = 0.04, 0.2
# Time constants of the slowest decay before a stationary start.
LEAD_IN = 5
RESPONSES = {"displacement": 0, "drift": 0, "velocity": 1, "acceleration": 2}


class Chain(NamedTuple):
    """Masses in a row. Each storey has a spring, and may have a cubic term, a damper, stops and hysteresis."""

    mass: np.ndarray
    stiffness: np.ndarray
    damping: np.ndarray
    loading: float
    cubic: float = 0.0
    coefficient: float = 0.0
    exponent: float = 1.0
    gap: float = 0.0
    contact: float = 0.0
    alpha: float = 1.0
    beta: float = 0.0
    gamma: float = 0.0
    n: int = 1


def _typed(law: dict) -> dict:
    """Fixed types keep the kernels to one compilation."""
    return {key: int(value) if key == "n" else float(value) for key, value in law.items()}


def _chain(case: dict) -> Chain:
    structure = case["structure"]
    if structure["kind"] == "python":
        given, ones = dict(structure["parameters"]), np.ones(structure["dofs"])
        springs, dashpots = given.pop("stiffness") * ones, given.pop("dashpot") * ones
        return Chain(ones, springs, structures.chain(dashpots), -1.0, **_typed(given))
    mass, damping, stiffness, _ = structures.matrices(structure)
    if structure["kind"] == "oscillator":
        extras = {"cubic": structure.get("cubic", 0)} | structure.get("damper", {})
        return Chain(mass[0], stiffness[0], damping, 1.0, **_typed(extras))
    law = _typed(structure.get("hysteresis", {}))
    return Chain(np.diag(mass).copy(), structures.per_storey(structure, "stiffness"), damping, -1.0, **law)


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _rates(chain: Chain, state: np.ndarray, load: np.ndarray, rates: np.ndarray, work: np.ndarray) -> None:
    """`state` is x, v and z over (storey, path)."""
    storeys, paths = state.shape[1:]
    drift, speed, shear, power = work[0], work[1], work[2], work[3]
    for i in range(storeys):
        x, v, z, stiffness = state[0, i], state[1, i], state[2, i], chain.stiffness[i]
        below, has_floor_below = max(i - 1, 0), 1.0 if i else 0.0
        x_below, v_below = state[0, below], state[1, below]
        for p in range(paths):
            drift[p] = x[p] - has_floor_below * x_below[p]
        for p in range(paths):
            speed[p] = v[p] - has_floor_below * v_below[p]
        for p in range(paths):
            u = drift[p]
            shear[p] = stiffness * (chain.alpha * u + (1 - chain.alpha) * z[p] + chain.cubic * u * u * u)
            shear[p] += chain.contact * (max(u - chain.gap, 0.0) + min(u + chain.gap, 0.0))
        if chain.coefficient:
            for p in range(paths):
                shear[p] += chain.coefficient * np.copysign(abs(speed[p]) ** chain.exponent, speed[p])
        if chain.alpha < 1:
            power[:] = 1
            for _ in range(chain.n - 1):
                for p in range(paths):
                    power[p] *= abs(z[p])
            dz = rates[2, i]
            for p in range(paths):
                dz[p] = speed[p] - power[p] * (chain.beta * abs(speed[p]) * z[p] + chain.gamma * speed[p] * abs(z[p]))
        dx, dv, dv_below = rates[0, i], rates[1, i], rates[1, below]
        for p in range(paths):
            dx[p] = v[p]
        upper, lower = 1 / chain.mass[i], has_floor_below / chain.mass[below]
        for p in range(paths):
            dv[p] = chain.loading * load[p] - upper * shear[p]
        for p in range(paths):
            dv_below[p] += lower * shear[p]
        for j in range(storeys):
            factor, other = upper * chain.damping[i, j], state[1, j]
            for p in range(paths):
                dv[p] -= factor * other[p]


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _demands(chain: Chain, load: np.ndarray, step: float, response: int, rows: np.ndarray) -> np.ndarray:
    """The largest of the rows' responses over (time, path). Accelerations leave out the load's own term."""
    steps, paths = load.shape
    shape = (3, len(chain.mass), paths)
    state, middle, rates, work = np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros((5, paths))
    flat_state, flat_middle, flat_rates = state.ravel(), middle.ravel(), rates.ravel()
    demands, value = np.full((steps + 1, paths), -1e30, np.float32), work[4]
    for k in range(steps + 1):
        now, demand = load[min(k, steps - 1)], demands[k]
        _rates(chain, state, now, rates, work)
        for row in rows:
            value[:] = 0
            for i, factor in enumerate(row):
                if factor:
                    source = rates[1, i] if response == 2 else state[response, i]
                    direct = chain.loading if response == 2 else 0.0
                    for p in range(paths):
                        value[p] += factor * (source[p] - direct * now[p])
            for p in range(paths):
                demand[p] = max(demand[p], value[p])
        for j in range(len(flat_state)):
            flat_middle[j] = flat_state[j] + step / 2 * flat_rates[j]
        _rates(chain, middle, now, rates, work)
        for j in range(len(flat_state)):
            flat_state[j] += step * flat_rates[j]
    return demands


def _synthesise(load: dict, steps: int, step: float, generator: np.random.Generator) -> np.ndarray:
    """The Gaussian process over (step, path). Its period leaves room for the correlation to die away."""
    if load["kind"] == "white-noise" and "cutoff" not in load:
        deviation = np.float32(np.sqrt(loads.intensity(load) / step))
        return deviation * generator.standard_normal((steps, BATCH), dtype=np.float32)
    size = 2 * fft.next_fast_len(int(steps * (0.7 if loads.is_filtered(load) else 1.5)), real=True)
    spacing = 2 * np.pi / (size * step)
    # Averaging over each line's own band keeps the variance right at the edges of a spectrum.
    within = np.abs(np.arange(size // 2)[:, None] + np.linspace(-0.5, 0.5, 33)[1::2])
    variance = np.trim_zeros(loads.density(load, spacing * within).mean(axis=1) * spacing, "b")
    variance[0] *= 2
    lines = generator.standard_normal((BATCH, 2 * len(variance)), dtype=np.float32).view(np.complex64)
    return fft.irfft(lines * (np.sqrt(variance) * size / 2).astype(np.float32), size)[:, :steps].T


def _longest_step(chain: Chain, load: dict) -> tuple[float, float]:
    """Also the slowest rate at which the linear part forgets its start."""
    size, per_mass = len(chain.mass), 1 / chain.mass[:, None]
    motion = np.hstack([-structures.chain(chain.stiffness) * per_mass, -chain.damping * per_mass])
    poles = np.linalg.eigvals(np.vstack([np.eye(size, 2 * size, size), motion]))
    slowest = np.abs(poles).min()
    contact = 2 * np.sqrt(size * chain.contact)
    yielding = slowest * chain.n
    quickest = max(np.abs(poles).max(), contact, yielding, *loads.landmarks(load))
    hardening = 1.5 if chain.cubic > 0 else 1
    return min(SLOW_RADIANS / slowest / hardening, QUICK_RADIANS / quickest), -poles.real.max()


def solve(case: dict, targets: list[float], seed: int, effort: float = 1.0) -> Reference:
    """The response must be smooth, or `dt` given. A load whose acceleration is watched must be a ground motion."""
    chain, load, failure, duration = _chain(case), case["excitation"], case["failure"], case["duration"]
    longest, forgetting = _longest_step(chain, load)
    intervals = judged_steps(case) if "dt" in case else 1
    substeps = 2 * int(np.ceil(duration / intervals / longest / 2))
    step, stride = duration / intervals / substeps, substeps if "dt" in case else 1
    lead_in = 2 * int(LEAD_IN / forgetting / step / 2) if case.get("start") == "stationary" else 0
    level = loads.envelope(load, np.maximum(np.arange(-lead_in, intervals * substeps) + 0.5, 0) * step)
    watched = structures.watched(failure, len(chain.mass))
    rows = np.vstack([watched * sign / ratio for sign, ratio in zip(*barriers(failure), strict=True)])
    response = RESPONSES[failure.get("response", "displacement")]
    generator = np.random.default_rng(seed)

    def batch(checked: bool) -> list[np.ndarray]:
        """Demands as multiples of each path's capacity, at the step and, if checked, at twice the step."""
        gaussian = _synthesise(load, len(level), step, generator)
        force = np.zeros(gaussian.shape, np.float32)
        for coefficient in reversed(loads.polynomial(load)):
            force *= gaussian
            force += coefficient
        force *= level[:, None].astype(np.float32)
        runs = [_demands(chain, force, step, response, rows)[lead_in::stride]]
        if checked:
            doubled = _demands(chain, (force[::2] + force[1::2]) / 2, 2 * step, response, rows)
            runs.append(doubled[lead_in // 2 :: max(stride // 2, 1)])
        if "capacity" not in failure:
            return runs
        capacity = laws.frozen(failure["capacity"]).rvs(BATCH, random_state=generator)
        return [run / capacity for run in runs]

    thresholds = failure.get("thresholds")
    if not thresholds:
        peaks = np.concatenate([batch(False)[0].max(axis=0) for _ in range(PILOT_BATCHES)])
        thresholds = sorted({as_typed(np.quantile(peaks, 1 - target), peaks.std()) for target in targets})

    times = np.linspace(0, duration, intervals * substeps // stride + 1)
    firsts, changes = [], []
    for number in range(int(PATHS * effort / BATCH)):
        demands, *doubled = batch(number % CHECK_EVERY == 0)
        failed = np.array([demands.max(axis=0) >= b for b in thresholds])
        firsts.append(np.where(failed, [np.argmax(demands >= b, axis=0) for b in thresholds], len(times)))
        changes += [failed * 1.0 - [run.max(axis=0) >= b for b in thresholds] for run in doubled]
    curves = []
    for first, change in zip(np.hstack(firsts), np.hstack(changes).mean(axis=1), strict=True):
        probability, variance = mean_of_failures(first, np.ones(len(first)), len(times))
        step_error = probability * change / 2 / max(probability[-1], 1 / len(first))
        curves.append(Curve(times, probability, np.sqrt(variance + step_error**2)))
    return Reference(thresholds, curves)
