"""Replace this by a call to your own solver, such as OpenSeesPy."""

import numpy as np


def solve(load: np.ndarray, dt: float, omega: float, zeta: float, cubic: float) -> np.ndarray:
    """The responses as (time, output), from t = 0. The ground's acceleration `load[k]` acts from k·dt to (k + 1)·dt."""
    x = v = 0.0
    history = [x]
    for ground in load.tolist():
        x += dt / 2 * v
        force = -ground - omega**2 * (x + cubic * x**3)
        v = (v * (1 - zeta * omega * dt) + dt * force) / (1 + zeta * omega * dt)
        x += dt / 2 * v
        history.append(x)
    return np.array(history)[:, None]
