"""An oscillator under Poisson impulses, simulated without dfp. Impulses act at their exact times."""

import math

import numba
import numpy as np


@numba.njit
def _flow(x, v, time, omega, zeta, cubic):
    """Free vibration: exact for a linear spring, and else by two Runge-Kutta steps."""
    if cubic == 0:
        damped = omega * math.sqrt(1 - zeta**2)
        decay = math.exp(-zeta * omega * time)
        cos, sin = decay * math.cos(damped * time), decay * math.sin(damped * time) / damped
        return x * cos + (v + zeta * omega * x) * sin, v * cos - (zeta * omega * v + omega**2 * x) * sin
    step = time / 2
    for _ in range(2):
        dx = dv = sum_x = sum_v = 0.0
        for share, weight in ((0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)):
            at_x, at_v = x + share * step * dx, v + share * step * dv
            dx, dv = at_v, -2 * zeta * omega * at_v - omega**2 * (at_x + cubic * at_x**3)
            sum_x += weight * dx
            sum_v += weight * dv
        x, v = x + step * sum_x / 6, v + step * sum_v / 6
    return x, v


@numba.njit
def _peaks(rng, paths, duration, dt, omega, zeta, cubic, rate, sigma, of_velocity, lowest):
    peaks = np.zeros(paths)
    for path in range(paths):
        x = v = time = peak = 0.0
        while time < duration:
            end = min(time + rng.exponential(1 / rate), duration)
            # The energy only falls until the next impulse, so a motion that is too small needs no observing.
            bound = math.sqrt(x**2 + cubic * x**4 / 2 + (v / omega) ** 2) * (omega if of_velocity else 1.0)
            if cubic != 0 or bound >= max(lowest, peak):
                for index in range(int(time / dt) + 1, int(end / dt + 1e-9) + 1):
                    x, v = _flow(x, v, index * dt - time, omega, zeta, cubic)
                    time = index * dt
                    peak = max(peak, abs(v if of_velocity else x))
            x, v = _flow(x, v, end - time, omega, zeta, cubic)
            time = end
            if time < duration:
                v += rng.lognormal(-(sigma**2) / 2, sigma)
                if of_velocity:
                    peak = max(peak, abs(v))
        peaks[path] = peak
    return peaks


def probabilities(thresholds, paths, duration=60.0, dt=0.02, cubic=0.0, of_velocity=False, seed=0):
    """P and its standard error for the oscillator of impacts-of-ice. A velocity is observed after each impulse too."""
    rng = np.random.default_rng(seed)
    sigma = math.sqrt(math.log(1 + 0.4**2))
    counts = np.zeros(len(thresholds))
    for done in range(0, paths, 10**6):
        count = min(10**6, paths - done)
        peaks = _peaks(rng, count, duration, dt, 6.0, 0.03, cubic, 0.5, sigma, of_velocity, min(thresholds))
        counts += [np.count_nonzero(peaks >= threshold) for threshold in thresholds]
    shares = counts / paths
    return shares, np.sqrt(shares * (1 - shares) / paths)
