"""A row of masses under one random process, by the leapfrog scheme, on many paths at once."""

import numba
import numpy as np

LANES = 256
TAPS = 8  # Points of the polynomial that interpolates the process between its samples.
BILINEAR, BOUC_WEN, PEAK_ORIENTED = 1, 2, 3
FAR = np.float32(1e3)  # An escaping mass is held here, so that it does not overflow.
ZERO, HALF, ONE = np.float32([0, 0.5, 1])

# A mass and its link to the one below. Fields of one record cannot overlap, which lets the loops be vectorised.
_SHARED = (
    *("law", "inverse_mass", "loading", "cubic", "change", "quadratic", "gap", "contact", "brace", "viscous"),
    *("alpha", "squared", "unloading", "cap", "falling", "least", "drag", "current", "relative"),
)
_PARAMETERS = ("linear", "dashpot", "mass_damping", "stiffness", "yielding")
_STATES = (
    *("x", "v", "velocity", "acceleration", "drift", "increment", "shear", "z", "damper"),
    *("upper_peak", "lower_peak", "upper_foot", "lower_foot", "highest", "lowest", "shaking", "residual"),
)
LINK = np.dtype(
    [(name, "f4", LANES) for name in _STATES + _PARAMETERS] + [(name, "f4") for name in _SHARED] + [("pad", "f4", 13)]
)
LOAD = np.dtype([(name, "f4", LANES) for name in ("process", "force")])

compiled = numba.njit(cache=True, fastmath=True, error_model="numpy")
inlined = numba.njit(inline="always", fastmath=True, error_model="numpy")


@inlined
def _bilinear(link):
    for p in range(LANES):
        link.z[p] = min(max(link.z[p] + link.increment[p], -link.yielding[p]), link.yielding[p])
        link.shear[p] += link.stiffness[p] * link.z[p]


@inlined
def _bouc_wen(link):
    """By the midpoint rule, with z in units of the yield deformation. The exponent is 1 or 2."""
    squared, unloading = link.squared, link.unloading
    for p in range(LANES):
        change = link.increment[p] / link.yielding[p]
        sign = np.copysign(ONE, change)
        ahead = max(sign * link.z[p], unloading)
        middle = link.z[p] + HALF * change * (ONE - ahead * (ONE + squared * (ahead - ONE)))
        ahead = max(sign * middle, unloading)
        link.z[p] = min(max(link.z[p] + change * (ONE - ahead * (ONE + squared * (ahead - ONE))), -ONE), ONE)
        link.shear[p] += link.stiffness[p] * link.yielding[p] * link.z[p]


@inlined
def _peak_oriented(link):
    """z is the force over the stiffness. Reloading runs from a foot, at zero force, to the peak so far."""
    alpha, cap, falling, least = link.alpha, link.cap, link.falling, link.least
    for p in range(LANES):
        drift, change, z = link.drift[p], link.increment[p], link.z[p]
        pushes = np.float32(z > ZERO)
        link.upper_foot[p] = pushes * link.upper_foot[p] + (ONE - pushes) * (drift - change - z)
        link.lower_foot[p] = (ONE - pushes) * link.lower_foot[p] + pushes * (z + change - drift)
        link.upper_peak[p], link.lower_peak[p] = max(link.upper_peak[p], drift), max(link.lower_peak[p], -drift)
    for p in range(LANES):
        drift, change, z, yielding = link.drift[p], link.increment[p], link.z[p], link.yielding[p]
        sign, upper_foot, lower_foot = np.copysign(ONE, change), link.upper_foot[p], link.lower_foot[p]
        peak = max(max(sign * link.upper_peak[p], -sign * link.lower_peak[p]), yielding)
        foot = HALF * (upper_foot + lower_foot + sign * (upper_foot - lower_foot))
        rising = yielding + alpha * (min(peak, cap * yielding) - yielding)
        backbone = max(rising - falling * max(peak - cap * yielding, ZERO), least * yielding)
        bound = backbone * max(sign * drift - foot, ZERO) / max(peak - foot, np.float32(1e-9))
        link.z[p] = sign * min(sign * (z + change), bound)
        link.shear[p] += link.stiffness[p] * link.z[p]


@inlined
def _braced_damper(link, step):
    """Of exponent 1/2, for which the trapezoidal rule is a quadratic equation."""
    brace = link.brace
    relaxation = HALF * step * brace / (link.viscous * link.viscous)
    for p in range(LANES):
        known = link.damper[p] * (ONE - relaxation * abs(link.damper[p])) + brace * link.increment[p]
        link.damper[p] = known / (HALF + np.sqrt(HALF * HALF + relaxation * abs(known)))
        link.shear[p] += link.damper[p]


@inlined
def _shear(link, below, load, step):
    for p in range(LANES):
        drift = link.x[p] - below.x[p]
        link.increment[p] = drift - link.drift[p]
        link.drift[p] = drift
        link.shear[p] = link.linear[p] * drift + link.dashpot[p] * (link.velocity[p] - below.velocity[p])
    cubic, change, quadratic = link.cubic, link.change, link.quadratic
    if cubic != 0 or change != 0 or quadratic != 0:  # Only on a single mass.
        for p in range(LANES):
            x, velocity = link.drift[p], link.velocity[p]
            link.shear[p] += x * (cubic * x * x + change * load.process[p]) + quadratic * velocity * abs(velocity)
    gap, contact = link.gap, link.contact
    if contact != 0:
        for p in range(LANES):
            link.shear[p] += contact * (max(link.drift[p] - gap, ZERO) + min(link.drift[p] + gap, ZERO))
    drag, current, relative = link.drag, link.current, link.relative
    if drag != 0:
        for p in range(LANES):
            flow = load.process[p] + current - relative * link.velocity[p]
            link.shear[p] -= drag * flow * abs(flow)
    if link.brace != 0:
        _braced_damper(link, step)
    if link.law == BILINEAR:
        _bilinear(link)
    elif link.law == BOUC_WEN:
        _bouc_wen(link)
    elif link.law == PEAK_ORIENTED:
        _peak_oriented(link)


@inlined
def _advance(link, above, load, step):
    """v is half a step behind x. `velocity` is extrapolated to the time of x, for the damping."""
    inverse_mass, loading = link.inverse_mass, link.loading
    for p in range(LANES):
        absolute = (above.shear[p] - link.shear[p]) * inverse_mass - link.mass_damping[p] * link.velocity[p]
        kick = step * (absolute + loading * load.force[p])
        v = min(max(link.v[p] + kick, -FAR), FAR)
        link.acceleration[p], link.v[p], link.velocity[p] = absolute, v, v + HALF * kick
        link.x[p] = min(max(link.x[p] + step * v, -FAR), FAR)


@inlined
def _interpolate(samples, first, weights, out):
    rows = samples[first * LANES :]
    w0, w1, w2, w3 = weights[0], weights[1], weights[2], weights[3]
    w4, w5, w6, w7 = weights[4], weights[5], weights[6], weights[7]
    for p in range(LANES):
        early = w0 * rows[p] + w1 * rows[p + LANES] + w2 * rows[p + 2 * LANES] + w3 * rows[p + 3 * LANES]
        late = w4 * rows[p + 4 * LANES] + w5 * rows[p + 5 * LANES] + w6 * rows[p + 6 * LANES]
        out[p] = early + late + w7 * rows[p + 7 * LANES]


@compiled
def simulate(links, samples, amplitude, polynomial, envelope, values, slopes, step, lead_in, window):
    """Fills the peaks and residuals of `links`, whose first and last records are the ground and the air.

    `samples` is the process over (time, lane), flattened. `values` and `slopes` interpolate it and its derivative,
    over (substep, tap). `envelope` is over steps, and `window` over observations.
    """
    loads = np.zeros(1, LOAD)
    load, substeps = loads[0], len(values)
    constant, linear, square = polynomial[0], polynomial[1], polynomial[2]
    for k in range(len(envelope)):
        sample, substep = divmod(k, substeps)
        _interpolate(samples, sample, values[substep], load.process)
        level = envelope[k]
        if len(slopes):  # Morison's inertia force follows the derivative.
            _interpolate(samples, sample, slopes[substep], load.force)
            for p in range(LANES):
                load.force[p] *= level
        else:
            for p in range(LANES):
                process = amplitude[p] * load.process[p]
                load.force[p] = level * (constant + process * (linear + square * process))
        for i in range(1, len(links) - 1):
            _shear(links[i], links[i - 1], load, step)
        for i in range(1, len(links) - 1):
            link = links[i]
            _advance(link, links[i + 1], load, step)
            if substep == 0 and sample >= lead_in:
                weight = window[sample - lead_in]
                for p in range(LANES):
                    link.highest[p] = max(link.highest[p], link.drift[p])
                    link.lowest[p] = min(link.lowest[p], link.drift[p])
                    link.shaking[p] = max(link.shaking[p], abs(link.acceleration[p]))
                    link.residual[p] += weight * link.drift[p]
    return loads  # Keeps the record's memory alive to the end.
