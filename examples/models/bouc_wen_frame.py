"""The built-in hysteretic shear frame (n = 1), written as a user would. z holds each storey's z, then its energy."""

import numpy as np


def equations(x, v, z, p, a, dz):
    n = len(x)
    for i in range(n):
        drift = x[i] - x[i - 1] if i else x[i]
        rate = v[i] - v[i - 1] if i else v[i]
        slip, energy = z[i], z[n + i]
        nu = 1 + p.d_nu * energy
        depth = p.zeta_s * (1 - np.exp(-p.p * energy))
        width = (p.psi + p.d_psi * energy) * (p.lam + depth)
        offset = (slip * np.sign(rate) * nu - p.q / (p.beta + p.gamma)) / (nu * width)
        pinch = 1 - depth * np.exp(-(offset**2))
        flow = rate - nu * (p.beta * abs(rate) * slip + p.gamma * rate * abs(slip))
        dz[i], dz[n + i] = pinch * flow / (1 + p.d_eta * energy), slip * rate
        shear = p.stiffness[i] / p.mass * (p.alpha * drift + (1 - p.alpha) * slip + p.on_stiffness * rate)
        a[i] = -shear - p.on_mass * v[i]
        if i:
            a[i - 1] += shear
