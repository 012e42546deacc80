"""Designs against plain programs: python benchmarks/verification design [PART ...]

damper-layout: the example's design, confirmed by a count that shares no code with dfp.
rare-layout: the same building for a target of 1e-6.
tuned-mass: a tuned mass on a linear structure, against the optimum of Rice's formula by quadrature.
"""

import math
import time

import numba
import numpy as np
from common import example, main, report
from scipy import linalg, optimize

import dfp
from dfp.model.variation.keys import with_values

STEP, STEPS_PER_OBSERVATION = 0.0025, 4
PATHS, BATCH = 300_000, 200


def timed_design(problem, method=None):
    started = time.process_time()
    found = dfp.design(problem, method, workers=1)
    report("values", ", ".join(f"{value:.4g}" for value in found.values.values()))
    report("cost, status, processor seconds", f"{found.cost:.4g}, {found.status}, {time.process_time() - started:.0f}")
    report("P by the confirmation", f"{found.probability:.3e} ± {found.std_error or 0:.1e}")
    return found


@numba.njit(fastmath=True, error_model="numpy")
def kanai_tajimi(noise, start, transition, forcing, output, envelope):
    """The ground's acceleration (step, path), from white noise that is held over each step."""
    ground = np.empty(noise.shape)
    x, v = start[0].copy(), start[1].copy()
    for step in range(len(noise)):
        for path in range(noise.shape[1]):
            ground[step, path] = envelope[step] * (output[0] * x[path] + output[1] * v[path])
            moved = transition[0, 0] * x[path] + transition[0, 1] * v[path] + forcing[0] * noise[step, path]
            v[path] = transition[1, 0] * x[path] + transition[1, 1] * v[path] + forcing[1] * noise[step, path]
            x[path] = moved
    return ground


@numba.njit(fastmath=True, error_model="numpy")
def peak_drift_ratios(ground, storeys, alpha, brace, on_mass, on_stiffness):
    """By leapfrog. Each damper's exponent is 1/2, so the midpoint rule gives its force by a quadratic equation."""
    count, paths = len(storeys), ground.shape[1]
    velocity, acceleration, shear = np.zeros((3, count + 2, paths))
    drift, hysteretic, damper = np.zeros((3, count + 1, paths))
    peak = np.zeros(paths)
    for step in range(len(ground)):
        for i in range(1, count + 1):
            _, stiffness, strength, height, weight, coefficient = storeys[i - 1]
            relaxation, cap = STEP * brace / (2 * coefficient**2), (1 - alpha) * strength
            is_observed = step % STEPS_PER_OBSERVATION == 0
            for p in range(paths):
                rate = velocity[i, p] - velocity[i - 1, p]
                drift[i, p] += STEP * rate
                hysteretic[i, p] = min(max(hysteretic[i, p] + (1 - alpha) * stiffness * STEP * rate, -cap), cap)
                trial = damper[i, p] + STEP * brace * rate / 2
                damper[i, p] = 4 * trial / (1 + math.sqrt(1 + 4 * relaxation * abs(trial))) - damper[i, p]
                rate += STEP / 2 * (acceleration[i, p] - acceleration[i - 1, p])
                elastic = (alpha * stiffness - weight / height) * drift[i, p]
                shear[i, p] = elastic + hysteretic[i, p] + damper[i, p] + on_stiffness * stiffness * rate
                peak[p] = max(peak[p], is_observed * abs(drift[i, p]) / height)
        for i in range(1, count + 1):
            mass = storeys[i - 1, 0]
            for p in range(paths):
                speed = velocity[i, p] + STEP / 2 * acceleration[i, p]
                acceleration[i, p] = (shear[i + 1, p] - shear[i, p]) / mass - on_mass * speed - ground[step, p]
                velocity[i, p] += STEP * acceleration[i, p]
    return peak


def counted_probability(problem):
    frame, load = problem.structure, problem.excitation
    mass, stiffness = np.array(frame.mass), np.array(frame.stiffness)
    weights = frame.gravity * np.cumsum(mass[::-1])[::-1]
    coefficients = [element.coefficient for element in frame.elements]
    storeys = np.column_stack([mass, stiffness, frame.hysteresis.yield_force, frame.height, weights, coefficients])
    drifts = np.eye(len(mass)) - np.eye(len(mass), k=-1)
    first, second = np.sqrt(linalg.eigvalsh(drifts.T * stiffness @ drifts, np.diag(mass))[:2])
    on_stiffness = 2 * frame.damping.ratio / (first + second)
    constants = (frame.hysteresis.alpha, frame.elements[0].stiffness, on_stiffness * first * second, on_stiffness)

    output = np.array([load.omega**2, 2 * load.zeta * load.omega])
    exact = linalg.expm(STEP * np.array([[0, 1, 0], [-output[0], -output[1], 1], [0, 0, 0]]))
    forcing = exact[:2, 2] * math.sqrt(load.intensity / STEP)
    deviations = math.sqrt(load.intensity / (2 * output[1])) * np.array([[1 / load.omega], [1.0]])
    times = STEP * np.arange(round(problem.duration / STEP) + 1)
    shape = load.envelope
    envelope = np.minimum(times / shape.rise_end, 1) ** 2 * np.exp(
        -shape.decay * np.maximum(times - shape.decay_start, 0)
    )

    generator = np.random.default_rng(1)
    failures = 0
    for _ in range(PATHS // BATCH):
        noise = generator.standard_normal((len(times), BATCH), np.float32)
        start = deviations * generator.standard_normal((2, BATCH))
        ground = kanai_tajimi(noise, start, exact[:2, :2].copy(), forcing, output, envelope)
        failures += np.sum(peak_drift_ratios(ground, storeys, *constants) >= problem.failure.limits[0].limit)
    return failures / PATHS, math.sqrt(failures) / PATHS


def damper_layout():
    found = timed_design(example("buildings/damper-layout"))
    probability, error = counted_probability(found.problem)
    report(f"P by {PATHS:,} paths of a plain program", f"{probability:.3e} ± {error:.1e}")
    assert found.status == "ok"
    assert found.cost <= 3.6e6
    assert probability < 1e-3 + 2 * error


def rare_layout():
    assert timed_design(with_values(example("buildings/damper-layout"), {"design.target": 1e-6}, "rare")).status == "ok"


def rice_hazard(problem, mass, stiffness, dashpot):
    """The mean number of crossings of the floor's barriers, and the chance of starting outside them."""
    frame = problem.structure
    omega = np.linspace(0.0, 40.0, 40_001)
    link = stiffness + 1j * omega * dashpot
    damping = 2 * frame.damping.ratio * math.sqrt(frame.stiffness[0] * frame.mass[0])
    carried = frame.mass[0] + mass * link / (link - mass * omega**2)
    power = np.abs(carried / (frame.stiffness[0] + 1j * omega * damping - carried * omega**2)) ** 2
    density = problem.excitation.intensity / math.pi
    variance = density * np.trapezoid(power, omega)
    rate_variance = density * (np.trapezoid(power * omega**2, omega) + 1 / omega[-1])
    level = problem.failure.thresholds[0] / math.sqrt(variance)
    crossings = problem.duration / math.pi * math.sqrt(rate_variance / variance) * math.exp(-(level**2) / 2)
    return crossings + math.erfc(level / math.sqrt(2))


def tuned_mass():
    problem = example("buildings/tuned-mass")

    def best_tuning(mass):
        def log_hazard(logs):
            return math.log(rice_hazard(problem, mass, *mass * np.exp(logs)))

        return optimize.minimize(log_hazard, np.log([3.5, 0.4]), method="Nelder-Mead")

    target = math.log(-math.log1p(-problem.design.target))
    mass = optimize.brentq(lambda mass: best_tuning(mass).fun - target, 2e4, 2e5, rtol=1e-5)
    optimum = mass * np.append(1.0, np.exp(best_tuning(mass).x))
    report("the optimum of Rice's formula: mass, stiffness, dashpot", ", ".join(f"{value:.4g}" for value in optimum))
    by_rice = timed_design(problem, "poisson")
    np.testing.assert_allclose(list(by_rice.values.values()), optimum, rtol=0.01)
    # In so broad a band, crossings hardly come in clumps. The design keeps a margin for its sampling error.
    assert 0.9 * mass < timed_design(problem, "auto").cost < 1.02 * mass


if __name__ == "__main__":
    main([damper_layout, rare_layout, tuned_mass])
