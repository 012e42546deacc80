"""Equations of motion as a user writes them: unit masses in a row."""

import numpy as np


def dampers(x, v, z, p, a, dz):  # type: ignore[no-untyped-def]
    above = 0.0
    for i in range(len(x) - 1, -1, -1):
        drift = x[i] - (x[i - 1] if i > 0 else 0.0)
        rate = v[i] - (v[i - 1] if i > 0 else 0.0)
        shear = p.stiffness * drift + p.dashpot * rate + p.coefficient * np.sign(rate) * abs(rate) ** p.exponent
        a[i], above = above - shear, shear


def stops(x, v, z, p, a, dz):  # type: ignore[no-untyped-def]
    overlap = max(x[0] - p.gap, 0.0) + min(x[0] + p.gap, 0.0)
    a[0] = -p.stiffness * x[0] - p.dashpot * v[0] - p.contact * overlap


def roll(x, v, z, p, a, dz):  # type: ignore[no-untyped-def]
    a[0] = -p.stiffness * (1 + p.change * p.wave) * x[0] - p.dashpot * v[0] - p.quadratic * v[0] * abs(v[0])
