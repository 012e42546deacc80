"""Equations of motion as a user writes them."""


def pendulum(x, v, z, p, a, dz):
    """A friction pendulum bearing."""
    dz[0] = (v[0] - abs(v[0]) * z[0]) / p.presliding
    a[0] = -9.81 * (x[0] / p.radius + p.friction * z[0]) - p.dashpot * v[0]


def stops(x, v, z, p, a, dz):
    """Two unit masses in a row. The lower one moves between elastic stops."""
    overlap = max(x[0] - p.gap, 0.0) + min(x[0] + p.gap, 0.0)
    upper = p.stiffness * (x[1] - x[0]) + p.dashpot * (v[1] - v[0])
    a[0] = upper - p.stiffness * x[0] - p.dashpot * v[0] - p.contact * overlap
    a[1] = -upper


def roll(x, v, z, p, a, dz):
    """A ship whose restoring moment follows the waves."""
    restoring = (1 + p.change * p.wave) * x[0] - p.softening * x[0] ** 3
    a[0] = -p.stiffness * restoring - p.dashpot * v[0] - p.quadratic * v[0] * abs(v[0])
