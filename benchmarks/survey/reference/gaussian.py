"""The reference for a linear structure under a Gaussian load."""

import numpy as np
from scipy import integrate, ndimage, optimize

from . import laws, loads, rice
from .curve import Curve, Reference, as_typed, judged_steps
from .exceedances import Sampler
from .process import Process, response
from .structures import state_space

# In a step, a smooth response turns by at most this angle, and a rough one diffuses by this share of its variance.
RADIANS_PER_STEP, DIFFUSION_PER_STEP = 0.1, 0.012
# Enough steps to follow an envelope, and few enough values to factor their covariance in a second.
FEWEST_STEPS, MOST_VALUES = 400, 3000
MOST_VALUES_UNCERTAIN = 700
SAMPLES, FEWEST_SAMPLES = 12_000, 200
# A parameter's value that adds less than this share of P, by Rice's formula, is left out.
NEGLIGIBLE_SHARE = 1e-4
# Rice's formula gets a finer grid of about this many steps. Its error is the change, plus that of the quadratures.
RICE_STEPS, QUADRATURE_ERROR = 2500, 0.001


class TooLong(Exception):
    """The duration holds more cycles than the reference can afford."""


def time_grid(case: dict, refinement: float = 1.0) -> np.ndarray:
    """An even number of steps, which are short where the response is quick, as when a stiff mode rings."""
    duration = case["duration"]
    quickest = np.abs(np.linalg.eigvals(state_space(case).a)).max()
    early = np.geomspace(min(0.1 / quickest, duration / 1000), duration / 10, 120, endpoint=False)
    times = np.concatenate([[0], early, np.linspace(duration / 10, duration, 150)])
    kinks = [kink for kink in loads.envelope_kinks(case["excitation"]) if 0 < kink < duration]
    times = np.concatenate([times, *(kink + np.append(0, early[::3]) for kink in kinks)])
    times = np.unique(np.round(times[times <= duration] / duration, 10)) * duration
    pilot = response(case, times)
    scale = np.maximum.accumulate(pilot.variance.max(axis=1))
    scale = np.maximum(scale, scale[np.searchsorted(times, duration / 10)])
    # A barrier stands some five deviations out, which is the height that the mean's own motion is measured against.
    # Rounding may leave a negative variance where the motion has not yet arrived.
    turning = np.sqrt((np.maximum(pilot.rate_variance, 0) + (pilot.mean_rate / 5) ** 2).max(axis=1) / scale)
    density = np.maximum(turning / RADIANS_PER_STEP, pilot.diffusion.max(axis=1) / scale / DIFFUSION_PER_STEP)
    density = ndimage.maximum_filter1d(np.maximum(density, FEWEST_STEPS / duration), 9) * refinement
    count = integrate.cumulative_trapezoid(density, times, initial=0)
    times = np.interp(np.linspace(0, count[-1], 2 * int(count[-1] / 2) + 3), count, times)
    for kink in kinks:
        times[1 + np.abs(times[1:-1] - kink).argmin()] = kink
    return times


def _with_judged_times(case: dict, times: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    if "dt" not in case:
        return times, None
    steps = judged_steps(case)
    judged = np.linspace(0, case["duration"], steps + 1)
    position = times / case["duration"] * steps
    times = np.union1d(times[np.abs(position - np.round(position)) > 1e-6], judged)
    return times, np.searchsorted(times, judged)


def _threshold_for(
    target: float, processes: list[tuple[float, Process]], failure: dict, judged: np.ndarray | None
) -> float:
    """Roughly where P is the target."""
    central = max(processes, key=lambda pair: pair[0])[1]
    deviation = np.sqrt((central.variance if judged is None else central.variance[judged]).max())

    def excess(threshold: float) -> float:
        total = sum(weight * rice.poisson(process, failure, threshold)[-1] for weight, process in processes)
        if judged is not None:
            total = min(
                total, sum(w * rice.expected_exceedances(part, failure, threshold, judged) for w, part in processes)
            )
        return np.log(total / target + 1e-30)

    low, high = deviation, 8 * deviation + 2 * np.abs(central.mean).max()
    if excess(low) < 0:
        return as_typed(low, deviation)
    while excess(high) > 0:
        low, high = high, 2 * high
    return as_typed(optimize.brentq(excess, low, high, xtol=0.03 * deviation), deviation)


def _rice_curves(case: dict, thresholds: list[float], times: np.ndarray, on_times: np.ndarray) -> list[Curve]:
    finer = response(case, time_grid(case, max(RICE_STEPS / len(times), 2)))
    curves = []
    for threshold, coarse in zip(thresholds, on_times, strict=True):
        fine = rice.poisson(finer, case["failure"], threshold)
        change = np.abs(fine - np.interp(finer.times, times, coarse))
        curves.append(Curve(finer.times, fine, change / 3 + QUADRATURE_ERROR * fine))
    return curves


def solve(case: dict, targets: list[float], seed: int, effort: float = 1.0, refinement: float = 1.0) -> Reference:
    """For the case's thresholds or, if it has none, for those at which P is near the targets."""
    failure, fixed = case["failure"], laws.fixed_cases(case)
    middle = len(fixed) // 2
    # A parameter's far values may quicken the response, so the grid suits values on either side of the median.
    grids = [time_grid(fixed[k][1], refinement) for k in {middle // 2, middle + middle // 2}]
    times, judged = _with_judged_times(case, max(grids, key=len))
    responses = len(state_space(fixed[0][1]).c)
    limit = MOST_VALUES if len(fixed) == 1 else MOST_VALUES_UNCERTAIN
    values = responses * len(times if judged is None else judged)
    if "thresholds" not in failure and (values > limit or len(times) > 2 * limit):
        raise TooLong
    processes = [(weight, response(fixed_case, times)) for weight, fixed_case in fixed]
    thresholds = failure.get("thresholds") or sorted({_threshold_for(p, processes, failure, judged) for p in targets})

    parts = np.array([[weight * rice.poisson(part, failure, b) for b in thresholds] for weight, part in processes])
    checked = parts[:, :, np.searchsorted(times, case["duration"] * np.array([0.1, 0.3, 0.999]))]
    shares = (checked / (checked.sum(axis=0) + 1e-300)).max(axis=2)
    generator = np.random.default_rng(seed)
    judged_times = times if judged is None else times[judged]
    probability, variance = np.zeros((2, len(thresholds), len(judged_times)))
    change = np.zeros(len(thresholds))
    for (weight, process), part_shares in zip(processes, shares, strict=True):
        if part_shares.max() < NEGLIGIBLE_SHARE and len(processes) > 1:
            continue
        sampler = Sampler(process, failure, judged)
        for k, threshold in enumerate(thresholds):
            samples = max(int(SAMPLES * effort * part_shares[k]), FEWEST_SAMPLES)
            mean, part_variance, part_change = sampler.estimate(threshold, samples, generator)
            probability[k] += weight * mean
            variance[k] += weight**2 * part_variance
            change[k] += weight * part_change

    # What the grid leaves falls at least as fast as the step, and usually as its square.
    grid_error = probability * (change / 2 / (probability[:, -1] + 1e-300))[:, None]
    errors = np.sqrt(variance + grid_error**2)
    truth = [Curve(judged_times, *pair) for pair in zip(probability, errors, strict=True)]
    has_rate = responses == 1 and len(fixed) == 1 and not processes[0][1].diffusion.any()
    if not has_rate:
        return Reference(thresholds, truth)
    rice_curves = _rice_curves(case, thresholds, times, parts[0])
    if judged is None:
        # Rice's formula on the finer grid shows what this one does to the means and variances.
        for curve, coarse, fine in zip(truth, parts[0], rice_curves, strict=True):
            curve.error = np.hypot(curve.error, curve.probability * (coarse[-1] / fine.final[0] - 1))
    return Reference(thresholds, truth, rice_curves)
