"""The equations of docs/conventions.md, written plainly and integrated by scipy, as a check on the kernels."""

import numpy as np
from scipy import integrate, linalg


def integrate_held(rates, size, load, step):
    states = [np.zeros(size)]
    for force in load:
        solution = integrate.solve_ivp(rates, (0, step), states[-1], args=(force,), rtol=1e-8, atol=1e-12)
        states.append(solution.y[:, -1])
    return np.array(states)


def oscillator(omega, zeta, cubic, coefficient, exponent, load, step):
    def rates(_, state, force):
        x, v = state
        damper = coefficient * np.sign(v) * abs(v) ** exponent
        return v, force - 2 * zeta * omega * v - omega**2 * (x + cubic * x**3) - damper

    return integrate_held(rates, 2, load, step)[:, 0]


def frame_matrices(mass, stiffness, ratio):
    drift = np.eye(len(mass)) - np.eye(len(mass), k=-1)
    m, k = np.diag(mass), drift.T @ np.diag(stiffness) @ drift
    low, high = np.sqrt(linalg.eigvalsh(k, m)[:2])
    return m, 2 * ratio * (low * high * m + k) / (low + high), k, drift


def frame(mass, stiffness, ratio, law, load, step):
    """Displacements, velocities and absolute accelerations, each as (time, floor)."""
    m, c, _, drift = frame_matrices(mass, stiffness, ratio)

    def acceleration(state):
        x, v, z, _ = np.split(state, 4)
        shear = stiffness * (law.alpha * (drift @ x) + (1 - law.alpha) * z)
        return -(c @ v + drift.T @ shear) / m.diagonal()

    def rates(_, state, ground):
        _, v, z, e = np.split(state, 4)
        rate, nu, eta = drift @ v, 1 + law.d_nu * e, 1 + law.d_eta * e
        h = 1.0
        if law.zeta_s:
            ultimate = (nu * (law.beta + law.gamma)) ** (-1 / law.n)
            zeta1 = law.zeta_s * (1 - np.exp(-law.p * e))
            zeta2 = (law.psi + law.d_psi * e) * (law.lambda_ + zeta1)
            h = 1 - zeta1 * np.exp(-(((z * np.sign(rate) - law.q * ultimate) / zeta2) ** 2))
        yielding = law.beta * abs(rate) * abs(z) ** (law.n - 1) * z + law.gamma * rate * abs(z) ** law.n
        return np.concatenate([v, acceleration(state) - ground, h / eta * (rate - nu * yielding), z * rate])

    states = integrate_held(rates, 4 * len(mass), load, step)
    return states[:, : len(mass)], states[:, len(mass) : 2 * len(mass)], np.array([acceleration(s) for s in states])
