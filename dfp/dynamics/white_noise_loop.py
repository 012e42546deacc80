"""Many short paths under white noise, run to their end without a return to Python."""

from typing import Any

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.limit_states.monitor import Monitor
from dfp.dynamics.loads.load import Load
from dfp.dynamics.noise import Noise, SeededNoise
from dfp.dynamics.paths import Paths
from dfp.kernels.simd.arrays import aligned
from dfp.kernels.structures.white_noise_loop import white_run

_FEWEST_PATHS = 2000  # only short paths come in such batches, and longer ones would not repay the compilation
_ROWS = 12  # of the load at once; it and the responses then stay in a core's own cache


def suits(paths: Paths, noise: Noise, monitor: Any) -> bool:
    """Whether the load is nothing but the generator's numbers times a factor, and one response is watched."""
    if not (type(paths.load) is Load and isinstance(noise, SeededNoise) and isinstance(monitor, Monitor)):
        return False
    load = paths.load
    is_plain = load.is_scaled_noise and not (load.excitation.offset or load.lead or load.listener or paths.position)
    return is_plain and noise.paths >= _FEWEST_PATHS


def run(paths: Paths, noise: Any, monitor: Monitor, reach: Array, every: int, moments: tuple[Array, ...]) -> None:
    """All judged times after the first. `moments` are the stored times, the paths that count, and the sums."""
    stepper, width, channels = paths.stepper, paths.state.shape[1], len(paths.coefficients.starts) - 1
    parameters, starts, slots, weights, _ = paths.coefficients
    span = 2 * max(_ROWS // (2 * every), 1)  # normal numbers come in pairs
    scale = np.append(paths.load.noise_factors(0, paths.load.values), np.zeros(span * every))
    white_run(stepper.loop)(
        noise.generators,
        scale,
        (paths.state, parameters, np.array(stepper.layout, np.int64), stepper.window, stepper.step, every),
        (starts, slots, weights),
        (reach, monitor.continuity_correction, monitor.levels, monitor.running, monitor.passed, monitor.first),
        moments,
        aligned(span * every, width, dtype=stepper.dtype),
        aligned(span * channels, width, dtype=stepper.dtype),
    )
