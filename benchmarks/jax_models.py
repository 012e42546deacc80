"""Frames and the Duffing oscillator in JAX and diffrax. Each function maps a key to the paths' peaks."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from scipy import linalg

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
        u, rate = (jnp.diff(item, axis=0, prepend=jnp.zeros_like(item[:1])) for item in (x, v))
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


def _kanai_tajimi(excitation, dt, dtype):
    """From unit normal numbers to the filter's exact mean over each step. It starts at rest, as the envelope does."""
    square, damping = excitation.omega**2, 2 * excitation.zeta * excitation.omega
    rates = np.array([[0, 1, 0, 0], [-square, -damping, 0, 1], [square / dt, damping / dt, 0, 0], [0, 0, 0, 0]])
    rows = linalg.expm(rates * dt)[:3, [0, 1, 3]].tolist()

    def step(state, number):
        *state, mean = (a * state[0] + b * state[1] + c * number for a, b, c in rows)
        return state, mean

    return lambda numbers: jax.lax.scan(step, [jnp.zeros(numbers.shape[1], dtype)] * 2, numbers)[1]


def _loads(problem, paths, dtype):
    """From a key to the load (step, path)."""
    steps, excitation = round(problem.duration / problem.dt), problem.excitation
    envelope = excitation.modulation((np.arange(steps) + 0.5) * problem.dt)
    scale = jnp.asarray(envelope * np.sqrt(excitation.intensity / problem.dt), dtype)
    coloured = _kanai_tajimi(excitation, problem.dt, dtype) if excitation.kind == "kanai-tajimi" else lambda same: same
    # Single-precision normals are the cheapest that JAX has, and dfp's are no finer.
    return lambda key: scale[:, None] * coloured(jax.random.normal(key, (steps, paths), jnp.float32).astype(dtype))


def _setup(problem, paths, dtype):
    is_frame = problem.structure.kind == "shear-frame"
    field, (parts, storeys) = (frame_field if is_frame else duffing_field)(problem, dtype)
    return is_frame, field, (jnp.zeros((storeys, paths), dtype),) * parts, _loads(problem, paths, dtype)


def damped_building(problem, paths, dtype, substeps=2):
    """Verlet's scheme, with the dampers' forces by the trapezoidal rule. A peak is the largest share of any limit."""
    frame, (drift_limit, acceleration_limit), h = problem.structure, problem.failure.limits, problem.dt / substeps
    mass, stiffness, height = map(np.array, (frame.mass, frame.stiffness, frame.height))
    drift = np.eye(len(mass)) - np.eye(len(mass), k=-1)
    low, high = np.sqrt(linalg.eigvalsh(drift.T @ np.diag(stiffness) @ drift, np.diag(mass))[:2]).tolist()
    on_stiffness, alpha = 2 * frame.damping.ratio / (low + high), frame.hysteresis.alpha
    elastic = alpha * stiffness - frame.gravity * np.cumsum(mass[::-1])[::-1] / height
    reach, count = np.array(frame.hysteresis.yield_force) / stiffness, len(frame.elements)
    # The dampers stand in the lowest storeys, and their exponent is 0.5.
    brace, fluidity = np.array([(item.stiffness, item.coefficient**-2.0) for item in frame.elements]).T
    inverse_mass, stiffness, elastic, reach, share, brace, fluidity = (
        jnp.asarray(item, dtype)[:, None]
        for item in (1 / mass, stiffness, elastic, reach, 1 / (height * drift_limit.limit), brace, fluidity)
    )

    def drifts(floors):
        return jnp.diff(floors, axis=0, prepend=jnp.zeros_like(floors[:1]))

    def substep(state, load):
        u, v, a, z, force = state
        half = v + h / 2 * (a - load)
        move, predicted, yielding = h * drifts(half), half + h / 2 * (a - load), h / 2 * brace * fluidity
        u, z = u + move, jnp.clip(z + move, -reach, reach)
        drive = force + brace * move[:count] - yielding * force * jnp.abs(force)
        force = drive / (0.5 + jnp.sqrt(0.25 + yielding * jnp.abs(drive)))
        shear = elastic * u + stiffness * ((1 - alpha) * z + on_stiffness * drifts(predicted))
        shear += jnp.pad(force, ((0, len(u) - count), (0, 0)))
        a = inverse_mass * jnp.diff(shear, axis=0, append=jnp.zeros_like(shear[:1]))
        a -= on_stiffness * low * high * predicted
        return u, half + h / 2 * (a - load), a, z, force

    def step(carry, load):
        state, peaks, shaking = carry
        for _ in range(substeps):
            state = substep(state, load)
        floor = state[2][acceleration_limit.at - 1]
        return (state, jnp.maximum(peaks, jnp.abs(state[0])), jnp.maximum(shaking, jnp.abs(floor))), None

    def run(key):
        rest = jnp.zeros((len(mass), paths), dtype)
        start = (rest, rest, rest, rest, rest[:count]), rest, rest[0]
        _, peaks, shaking = jax.lax.scan(step, start, _loads(problem, paths, dtype)(key))[0]
        return jnp.maximum((peaks * share).max(axis=0), shaking / acceleration_limit.limit)

    return jax.jit(run)


def with_scan(problem, paths, dtype):
    """The cheapest scheme that meets the reference answers at the case's step."""
    is_frame, field, rest, loads = _setup(problem, paths, dtype)
    scheme, floor = (_midpoint, problem.failure.at - 1) if is_frame else (_runge_kutta, 0)

    def step(carry, load):
        state = scheme(field, carry[0], load, problem.dt)
        return (state, jnp.maximum(carry[1], jnp.abs(state[0][floor]))), None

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
