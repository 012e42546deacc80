"""The frame and the Duffing oscillator in JAX and diffrax. Each function maps a key to the paths' peaks."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)


def frame_field(problem, dtype):
    """The rates of (x, v, z, energy), with storeys on the first axis and paths on the last."""
    frame, law = problem.structure, problem.structure.hysteresis
    stiffness = np.array(frame.stiffness) / frame.mass
    drift = np.eye(len(stiffness)) - np.eye(len(stiffness), k=-1)
    low, high = np.sqrt(np.linalg.eigvalsh(drift.T @ np.diag(stiffness) @ drift)[:2]).tolist()
    on_stiffness = 2 * frame.damping.ratio / (low + high)
    stiffness = jnp.asarray(stiffness, dtype)[:, None]

    def field(state, load):
        x, v, z, energy = state
        u, rate = (jnp.diff(each, axis=0, prepend=jnp.zeros_like(each[:1])) for each in (x, v))
        nu = 1 + law.d_nu * energy
        depth = law.zeta_s * (1 - jnp.exp(-law.p * energy))
        width = (law.psi + law.d_psi * energy) * (law.lambda_ + depth)
        offset = (z * jnp.sign(rate) * nu - law.q / (law.beta + law.gamma)) / (nu * width)
        flow = rate - nu * (law.beta * jnp.abs(rate) * z + law.gamma * rate * jnp.abs(z))
        slip = (1 - depth * jnp.exp(-(offset**2))) * flow / (1 + law.d_eta * energy)
        shear = stiffness * (law.alpha * u + (1 - law.alpha) * z + on_stiffness * rate)
        a = jnp.diff(shear, axis=0, append=jnp.zeros_like(shear[:1])) - on_stiffness * low * high * v - load
        return v, a, slip, z * rate

    return field, (4, len(stiffness))


def duffing_field(problem, dtype):
    omega, zeta, cubic = problem.structure.omega, problem.structure.zeta, problem.structure.cubic

    def field(state, load):
        x, v = state
        return v, load - 2 * zeta * omega * v - omega**2 * x * (1 + cubic * x * x)

    return field, (2, 1)


def _moved(state, rates, h):
    return tuple(value + h * rate for value, rate in zip(state, rates, strict=True))


def _midpoint(field, state, load, h):
    return _moved(state, field(_moved(state, field(state, load), h / 2), load), h)


def _runge_kutta(field, state, load, h):
    k1 = field(state, load)
    k2 = field(_moved(state, k1, h / 2), load)
    k3 = field(_moved(state, k2, h / 2), load)
    k4 = field(_moved(state, k3, h), load)
    return _moved(state, [a + 2 * (b + c) + d for a, b, c, d in zip(k1, k2, k3, k4, strict=True)], h / 6)


def _setup(problem, paths, dtype):
    is_frame = problem.structure.kind == "shear-frame"
    field, (parts, storeys) = (frame_field if is_frame else duffing_field)(problem, dtype)
    steps = round(problem.duration / problem.dt)
    envelope = problem.excitation.modulation((np.arange(steps) + 0.5) * problem.dt)
    scale = jnp.asarray(envelope * np.sqrt(problem.excitation.intensity / problem.dt), dtype)

    def loads(key):
        # Single-precision normals are the cheapest that JAX has, and dfp's are no finer.
        return scale[:, None] * jax.random.normal(key, (steps, paths), jnp.float32).astype(dtype)

    return is_frame, field, (jnp.zeros((storeys, paths), dtype),) * parts, loads


def with_scan(problem, paths, dtype):
    """The cheapest scheme that meets the reference answers at the case's step."""
    is_frame, field, rest, loads = _setup(problem, paths, dtype)
    scheme = _midpoint if is_frame else _runge_kutta

    def step(carry, load):
        state = scheme(field, carry[0], load, problem.dt)
        return (state, jnp.maximum(carry[1], jnp.abs(state[0][0]))), None

    return jax.jit(lambda key: jax.lax.scan(step, (rest, rest[0][0]), loads(key))[0][1])


class _Ralston3(diffrax.AbstractERK):
    """Third order in three stages. The second-order solvers feed energy into a lightly damped oscillator."""

    tableau = diffrax.ButcherTableau(
        a_lower=(np.array([0.5]), np.array([0.0, 0.75])),
        b_sol=np.array([2, 3, 4]) / 9,
        b_error=np.zeros(3),
        c=np.array([0.5, 0.75]),
    )
    interpolation_cls = diffrax.ThirdOrderHermitePolynomialInterpolation.from_k

    def order(self, terms):
        return 3


def with_diffrax(problem, paths, dtype):
    is_frame, field, rest, loads = _setup(problem, paths, dtype)
    times = jnp.arange(round(problem.duration / problem.dt) + 1) * problem.dt

    def solve(key):
        held = loads(key)
        # Both solvers take their stages within [t, t + dt), so each step sees one held value.
        term = diffrax.ODETerm(lambda t, state, _: field(state, held[(t / problem.dt + 1e-3).astype(int)]))
        solution = diffrax.diffeqsolve(
            term,
            diffrax.Midpoint() if is_frame else _Ralston3(),
            0.0,
            times[-1],
            None,
            rest,
            stepsize_controller=diffrax.StepTo(times),
            saveat=diffrax.SaveAt(steps=True, fn=lambda t, state, _: jnp.abs(state[0][0])),
            max_steps=len(times) - 1,
            adjoint=diffrax.ForwardMode(),
        )
        return solution.ys.max(axis=0)

    return jax.jit(solve)
