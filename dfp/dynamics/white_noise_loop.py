"""Many short paths under white noise, run to their end in one kernel without a return to Python."""

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.limit_states.monitor import Monitor, SingleResponseMonitor
from dfp.dynamics.noise import Noise, SeededNoise
from dfp.dynamics.paths import Paths
from dfp.kernels.simd.arrays import aligned
from dfp.kernels.structures.white_noise_loop import white_noise_loop_for

_FEWEST_PATHS = 2000  # only short paths come in such batches, and longer ones would not repay the compilation
_LOAD_ROWS = 12  # made at once; they and the responses then stay in a core's cache


def suits(paths: Paths, noise: Noise, monitor: Monitor) -> bool:
    """Whether the load is nothing but the generator's normals times a factor, and one response is monitored."""
    load = paths.load
    if not (load.is_scaled_noise and isinstance(noise, SeededNoise) and isinstance(monitor, SingleResponseMonitor)):
        return False
    if load.excitation.offset or load.grid.lead or load.listener or paths.position:
        return False
    return noise.paths >= _FEWEST_PATHS


def run(
    paths: Paths,
    noise: Noise,
    monitor: Monitor,
    demand_factors: Array,
    substeps: int,
    moments: tuple[Array, Array, Array],
) -> None:
    """All observations after the first. `moments` are the stored observations, the paths that count, and the sums."""
    assert isinstance(noise, SeededNoise)
    assert isinstance(monitor, SingleResponseMonitor)
    stepper = paths.stepper
    width = paths.state.shape[1]
    parameters, starts, slots, weights, _ = paths.coefficients
    channels = len(starts) - 1
    observations_at_once = 2 * max(_LOAD_ROWS // (2 * substeps), 1)  # an even number, as normals come in pairs
    steps_at_once = observations_at_once * substeps
    white_noise_loop_for(stepper.loop)(
        noise.generators,
        np.append(paths.load.noise_factors(0, paths.load.values), np.zeros(steps_at_once)),
        (paths.state, parameters, np.array(stepper.layout, np.int64), stepper.window, stepper.step, substeps),
        (starts, slots, weights),
        (demand_factors, monitor.continuity_correction, monitor.levels, monitor.running, monitor.passed, monitor.first),
        moments,
        aligned(steps_at_once, width, dtype=stepper.dtype),
        aligned(observations_at_once * channels, width, dtype=stepper.dtype),
    )
