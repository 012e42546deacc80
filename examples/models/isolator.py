"""A friction pendulum: Dahl's presliding law, with friction that grows with speed."""

import numpy as np


def equations(x, v, z, p, a, dz):
    friction = p.fast - (p.fast - p.slow) * np.exp(-p.rate * abs(v[0]))
    dz[0] = (v[0] - abs(v[0]) * z[0]) / p.presliding
    a[0] = -9.81 * (x[0] / p.radius + friction * z[0])
