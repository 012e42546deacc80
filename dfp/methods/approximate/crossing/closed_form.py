"""The moments of an oscillator under white noise with a step or gamma envelope (He 2009, eq. 26-43).

The paper's misprints are mended: its eq. 29-30 take 2ω_d, and eq. 42 has ω_d / (2ω²) as its constant.
"""

import math

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits

_MOST_DAMPING = 0.95  # of critical; the forms divide by the damped frequency


def has_closed_form(problem: Setup) -> bool:
    law, shape = Traits(problem).oscillator, problem.excitation.gamma_shape
    if law is None or shape is None or not Traits(problem).reads_the_coordinate:
        return False
    plain = problem.start == "rest" and problem.excitation.is_white and 2 * shape[1] in range(17)
    return plain and law.viscous < 2 * _MOST_DAMPING * math.sqrt(law.linear)


def faded_integral(time: Array, power: int, decay: float, fade: complex) -> Array:
    """∫ exp(−fade (t − τ)) τ^power exp(−decay τ) dτ from 0 to t.

    The paper's finite sum divides by fade − decay, which vanishes when the envelope decays as the oscillator
    does. Where that rate times t is small, the same function is summed as a series instead.
    """
    rate, out = fade - decay, np.empty(len(time), dtype=complex)
    small = np.abs(rate * time) < 1 + power / 2
    t, y = time[small], -rate * time[small]
    series = np.ones_like(y)
    for k in range(50, 0, -1):
        series = 1 + series * y / (power + 1 + k)
    out[small] = np.exp(-decay * t) * t ** (power + 1) / (power + 1) * series
    if not small.all():
        t = time[~small]
        terms = sum((-1) ** k * math.perm(power, k) * t ** (power - k) / rate ** (k + 1) for k in range(power + 1))
        start = (-1) ** power * math.factorial(power) / rate ** (power + 1)
        out[~small] = np.exp(-decay * t) * terms - np.exp(-fade * t) * start
    return out


def closed_form_moments(problem: Setup, time: Array) -> tuple[Array, Array, Array]:
    """Var x, Cov(x, x') and Var x'."""
    law, excitation = Traits(problem).oscillator, problem.excitation
    assert law is not None and excitation.gamma_shape is not None
    (scale, power, decay), viscous, square = excitation.gamma_shape, law.viscous, law.linear
    rate, damped = viscous / 2, math.sqrt(square - viscous**2 / 4)
    shape = (time, round(2 * power), 2 * decay)
    waving, i3 = faded_integral(*shape, viscous - 2j * damped), faded_integral(*shape, viscous).real
    i1, i2 = waving.real, waving.imag
    factor = excitation.white_intensity / 2 * (excitation.slope * scale / damped) ** 2
    return (
        factor * (i3 - i1),
        factor * (rate * (i1 - i3) + damped * i2),
        factor * ((damped**2 - rate**2) * i1 - 2 * rate * damped * i2 + square * i3),
    )
