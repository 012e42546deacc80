"""What an engineer would write for one problem, in single precision, with numpy, scipy and numba alone.

Each program yields the peaks of one batch of paths after another. `paths.py` times them beside dfp.
"""

import numba
import numpy as np
from scipy import fft

BATCH = 64
GRAVITY = 9.81
single = np.float32


def jonswap_coefficients(size, dt, height, period, cutoff):
    """The frequencies of a transform up to the cutoff, and the sea's coefficients for `irfft`."""

    def shape(omega):
        ratio = np.maximum(omega * period / (2 * np.pi), 1e-3)
        width = np.where(ratio < 1, 0.07, 0.09)
        return ratio**-5 * np.exp(-1.25 * ratio**-4) * 3.3 ** np.exp(-0.5 * ((ratio - 1) / width) ** 2)

    spacing = 2 * np.pi / (size * dt)
    omega = spacing * np.arange(int(cutoff / spacing) + 1)
    everywhere = np.geomspace(0.05, 300, 40_000)
    density = shape(omega) * height**2 / 16 / np.trapezoid(shape(everywhere), everywhere)
    return omega, np.sqrt(density * spacing) * size / 2


def complex_normals(rng, *shape):
    return rng.standard_normal((*shape[:-1], 2 * shape[-1]), single).view(np.complex64)


@numba.njit(fastmath=True, inline="always")
def roll_acceleration(x, v, wave, slope):
    restoring = (single(1) + single(0.22) * wave) * x - single(0.6) * x * x * x - single(0.05) * slope
    return -single(0.0625) * restoring - single(0.012) * v - single(0.35) * v * abs(v)


@numba.njit(fastmath=True)
def roll_peaks(wave, slope):
    """Fourth-order Runge-Kutta at 0.5 s, with the sea at each half step."""
    half, step, sixth, two, capsize = single(0.25), single(0.5), single(0.5 / 6), single(2), single(1.2)
    x, v, peak = np.zeros(BATCH, single), np.zeros(BATCH, single), np.zeros(BATCH, single)
    for k in range(0, 7200, 2):
        for j in range(BATCH):
            a1 = roll_acceleration(x[j], v[j], wave[k, j], slope[k, j])
            v2 = v[j] + half * a1
            a2 = roll_acceleration(x[j] + half * v[j], v2, wave[k + 1, j], slope[k + 1, j])
            v3 = v[j] + half * a2
            a3 = roll_acceleration(x[j] + half * v2, v3, wave[k + 1, j], slope[k + 1, j])
            v4 = v[j] + step * a3
            a4 = roll_acceleration(x[j] + step * v3, v4, wave[k + 2, j], slope[k + 2, j])
            x[j] = min(max(x[j] + sixth * (v[j] + two * (v2 + v3) + v4), -capsize), capsize)
            v[j] += sixth * (a1 + two * (a2 + a3) + a4)
            peak[j] = max(peak[j], abs(x[j]))
    return peak


def mild_roll(rng):
    omega, sea = jonswap_coefficients(8192, 0.25, 3.2, 12.5, 1.5)
    wavenumber = omega**2 / GRAVITY
    effective = 2 * 130 * wavenumber * np.sin(130 * wavenumber) / (np.pi**2 - (130 * wavenumber) ** 2)
    wave, slope = ((sea * gain).astype(np.complex64)[:, None] for gain in (effective, -1j * wavenumber))
    while True:
        normals = complex_normals(rng, len(omega), BATCH)
        yield roll_peaks(fft.irfft(wave * normals, 8192, axis=0), fft.irfft(slope * normals, 8192, axis=0))


def slow_drift(rng):
    """The structure is linear, so transforms give its response to the square."""
    omega, sea = jonswap_coefficients(16384, 0.75, 8.0, 12.0, 1.5)
    every = 2 * np.pi * fft.rfftfreq(16384, 0.75)
    transfer = (0.0036 / (0.0036 - every**2 + 0.012j * every)).astype(np.complex64)
    while True:
        elevation = fft.irfft(sea.astype(single) * complex_normals(rng, BATCH, len(omega)), 16384)
        yield fft.irfft(transfer * fft.rfft(elevation**2))[:, :14400].max(axis=1)


def monopile(rng):
    """The drag does not depend on the motion, so transforms serve here too. The response has 45 points in a period."""
    size, dt, finer = 32768, 0.375, 4
    omega, sea = jonswap_coefficients(size, dt, 9.0, 12.0, 3.0)
    velocity = (sea * omega * np.exp(-5.0 * omega**2 / GRAVITY)).astype(single)
    inertia = (0.25j * omega).astype(np.complex64)
    every = 2 * np.pi * fft.rfftfreq(size, dt)
    transfer = (finer / (3.553225 - every**2 + 0.04j * 1.885 * every)).astype(np.complex64)
    while True:
        amplitudes = velocity * complex_normals(rng, BATCH // 8, len(omega))
        flow = fft.irfft(amplitudes, size)
        force = fft.rfft(single(0.05) * flow * np.abs(flow))
        force[:, : len(omega)] += inertia * amplitudes
        response = fft.irfft(transfer * force, finer * size)[:, : round(finer * 10800 / dt)]
        yield np.maximum(response.max(axis=1), -response.min(axis=1))


@numba.njit(fastmath=True)
def frame_peaks(noise, envelope, stiffness, strength, mass_damping, dashpot):
    """Leapfrog at 0.004 s, for the ground's filter and two bilinear storeys of unit mass."""
    dt, alpha, two = single(0.004), single(0.01), single(2)
    upper_stiffness, upper_yield, tilt = single(300), single(4 / 300), single(GRAVITY / 3.5)
    y, rate = np.zeros(BATCH, single), np.zeros(BATCH, single)
    x1, x2, v1, v2 = np.zeros(BATCH, single), np.zeros(BATCH, single), np.zeros(BATCH, single), np.zeros(BATCH, single)
    z1, z2, peak = np.zeros(BATCH, single), np.zeros(BATCH, single), np.zeros(BATCH, single)
    lower_yield = strength / stiffness
    for k in range(len(noise)):
        for j in range(BATCH):
            ground = -single(15.6**2) * y[j] - single(2 * 0.6 * 15.6) * rate[j]
            rate[j] += dt * ground + single(np.sqrt(0.1 * 0.004)) * noise[k, j]
            y[j] += dt * rate[j]
            drift = x2[j] - x1[j]
            lower = stiffness[j] * (alpha * x1[j] + (single(1) - alpha) * z1[j] + dashpot[j] * v1[j])
            upper = upper_stiffness * (alpha * drift + (single(1) - alpha) * z2[j] + dashpot[j] * (v2[j] - v1[j]))
            lower, upper = lower - two * tilt * x1[j], upper - tilt * drift
            v1[j] += dt * (upper - lower - mass_damping[j] * v1[j] - envelope[k] * ground)
            v2[j] += dt * (-upper - mass_damping[j] * v2[j] - envelope[k] * ground)
            x1[j] += dt * v1[j]
            x2[j] += dt * v2[j]
            z1[j] = min(max(z1[j] + dt * v1[j], -lower_yield[j]), lower_yield[j])
            z2[j] = min(max(z2[j] + dt * (v2[j] - v1[j]), -upper_yield), upper_yield)
            peak[j] = max(peak[j], abs(x1[j]), abs(x2[j] - x1[j]))
    return peak / single(3.5)


def ratcheting_frame(rng):
    time = 0.004 * np.arange(3500)
    envelope = (np.minimum(time, 1.0) ** 2 * np.exp(-0.8 * np.maximum(time - 6.0, 0.0))).astype(single)
    spreads = np.sqrt(np.log1p(np.array([[0.2], [0.15]]) ** 2))
    mixing = np.linalg.cholesky([[1.0, 0.6], [0.6, 1.0]])
    while True:
        draws = mixing @ rng.standard_normal((2, BATCH))
        stiffness, strength = np.array([[400.0], [6.0]]) * np.exp(spreads * draws - spreads**2 / 2)
        product = np.sqrt(300 * stiffness)  # of the two natural frequencies
        total = np.sqrt(stiffness + 600 + 2 * product)
        parameters = np.array([stiffness, strength, 0.1 * product / total, 0.1 / total], single)
        yield frame_peaks(rng.standard_normal((len(time), BATCH), single), envelope, *parameters)
