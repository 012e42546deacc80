"""Samples of a case's load, from the definitions in the manual. A design spectrum is matched here afresh."""

from collections.abc import Callable

import numba
import numpy as np
from scipy import fft, linalg

from .. import loads

GRAVITY = 9.80665
MATCHED_PERIODS = np.geomspace(0.03, 10, 36)
MATCHING_PATHS, MATCHING_ROUNDS = 800, 6
# The soil factor and the three corner periods of EN 1998-1, type 1.
EUROCODE_GROUNDS = {"A": (1.0, 0.15, 0.4, 2.0), "B": (1.2, 0.15, 0.5, 2.0), "C": (1.15, 0.2, 0.6, 2.0)}

Density = Callable[[np.ndarray], np.ndarray]


def code_spectrum(load: dict, period: np.ndarray) -> np.ndarray:
    """In g, at 5 % damping."""
    if load["code"] == "eurocode-8":
        soil, rise_end, plateau_end, long_period = EUROCODE_GROUNDS[load["ground"]]
        plateau = 2.5 * load["ag"] * soil
    else:
        plateau, plateau_end, long_period = load["sds"], load["sd1"] / load["sds"], load["tl"]
        rise_end = 0.2 * plateau_end
    rise = np.minimum(0.4 + 0.6 * period / rise_end, 1)
    return plateau * rise * np.minimum(plateau_end / period, 1) * np.minimum(long_period / period, 1)


def envelope(case: dict, times: np.ndarray) -> np.ndarray:
    load, duration = case["excitation"], case["duration"]
    if load["kind"] == "design-spectrum" and "envelope" not in load:
        decay = np.log(20) / (0.4 * duration)
        shape = {"kind": "amin-ang", "rise_end": 0.1 * duration, "decay_start": 0.6 * duration, "decay": decay}
        load = {"envelope": shape}
    return loads.envelope(load, np.maximum(times, 0))


def gaussian_paths(
    density: Density, transfers: list[Density], paths: int, points: int, step: float, generator: np.random.Generator
) -> np.ndarray:
    """A process through each transfer function, as (transfer, path, time), for joining by straight lines."""
    period = fft.next_fast_len(points + points // 4, real=True)
    spacing = 2 * np.pi / (period * step)
    omega = spacing * np.arange(1, period // 2)
    # Each harmonic stands for the mean density over its band, which a sharp peak needs.
    variances = spacing * np.mean([density(omega + shift * spacing) for shift in (-0.375, -0.125, 0.125, 0.375)], 0)
    omega = omega[: np.flatnonzero(variances)[-1] + 1]
    sizes = np.sqrt(variances[: len(omega)]) / 2
    normals = generator.standard_normal((paths, 2 * len(omega)), np.float32).view(np.complex64)
    spectrum, samples = np.zeros((paths, period // 2 + 1), np.complex64), []
    for transfer in transfers:
        spectrum[:, 1 : len(omega) + 1] = normals * (sizes * transfer(omega)).astype(np.complex64)
        samples.append(fft.irfft(spectrum, period, norm="forward")[:, :points])
    return np.array(samples)


def as_straight_lines(step: float) -> Density:
    """The gain that makes up for joining values by straight lines."""
    return lambda omega: np.sinc(omega * step / (2 * np.pi)) ** -2.0


@numba.njit(cache=True, fastmath=True)
def _peak_displacements(motions: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Over (path, oscillator), with each one's exact recurrence for straight lines in `factors` (8, oscillator)."""
    count = factors.shape[1]
    peaks = np.zeros((len(motions), count))
    for path in range(len(motions)):
        x, v, peak = np.zeros(count), np.zeros(count), peaks[path]
        for k in range(1, motions.shape[1]):
            before, after = motions[path, k - 1], motions[path, k]
            for j in range(count):
                new = factors[0, j] * x[j] + factors[1, j] * v[j] + factors[2, j] * before + factors[3, j] * after
                v[j] = factors[4, j] * x[j] + factors[5, j] * v[j] + factors[6, j] * before + factors[7, j] * after
                x[j], peak[j] = new, max(peak[j], abs(new))
    return peaks


def _recurrence(omega: float, step: float) -> np.ndarray:
    with_ramp = np.array([[0, 1, 0, 0], [-(omega**2), -0.1 * omega, -1, 0], [0, 0, 0, 1 / step], [0, 0, 0, 0]])
    rows = linalg.expm(with_ramp * step)[:2]
    return np.column_stack([rows[:, :2], rows[:, 2] - rows[:, 3], rows[:, 3]]).ravel()


def matched_density(case: dict, step: float, generator: np.random.Generator) -> Density:
    """The density whose modulated paths have the code's spectrum as their median, by iteration on sampled paths."""
    nodes = 2 * np.pi / MATCHED_PERIODS[::-1]
    target = GRAVITY * code_spectrum(case["excitation"], 2 * np.pi / nodes)
    times = np.arange(0, case["duration"] + step / 2, step)
    factors = np.column_stack([_recurrence(omega, step) for omega in nodes])
    logs, seed = np.log(0.01 * target**2 / nodes), generator.integers(2**32)

    def density(omega: np.ndarray) -> np.ndarray:
        taper = np.minimum(omega / nodes[0], 1) ** 4 * (omega <= nodes[-1])
        return np.exp(np.interp(np.log(omega), np.log(nodes), logs)) * taper

    for _ in range(MATCHING_ROUNDS):
        same_noise = np.random.default_rng(seed)
        motions = gaussian_paths(density, [as_straight_lines(step)], MATCHING_PATHS, len(times), step, same_noise)[0]
        spectrum = nodes**2 * np.median(_peak_displacements(motions * envelope(case, times), factors), axis=0)
        logs += 2 * np.log(target / spectrum)
    return density


def water_motion(depth: float) -> list[Density]:
    """From the elevation to the water's horizontal velocity and acceleration, in deep water."""

    def velocity(omega: np.ndarray) -> np.ndarray:
        return omega * np.exp(-(omega**2) / GRAVITY * depth)

    return [velocity, lambda omega: 1j * omega * velocity(omega)]


def record_paths(load: dict, times: np.ndarray) -> np.ndarray:
    """In m/s², as (record, time)."""
    rows = []
    for record in load["records"]:
        values = np.append(record["acceleration"], 0.0)
        rows.append(np.interp(times, record["dt"] * np.arange(len(values)), values))
    return GRAVITY * load["scale"] * np.array(rows)
