"""The pilot, and the slabs and scales that it sets for the grids."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from dfp.arrays import Array
from dfp.dynamics.setup import Setup
from dfp.errors import RunError
from dfp.methods.approximate.gdee.signals import LAGS, Observer, coupling_of, white_intensity
from dfp.methods.work import Record

_SLABS_PER_PERIOD = 5
_LAG_PERIODS = 1 / 6
_SLAB_RANGE = (40, 64)
_RUNAWAY = 10.0  # times the usual size: a path this far out has escaped, as from a softening spring


class Layout(NamedTuple):
    """Arrays are per slab. Grids measure x and v from their centres, in units of their scales."""

    edges: Array
    x_centre: Array
    x_scale: Array
    v_centre: Array
    v_scale: Array
    frequency: float
    lag: int  # grid steps over which the effective diffusion is measured
    mirror: bool
    direct: float  # the diffusion of v under a unit envelope, from white noise that acts on it directly
    taps: Array | None

    @property
    def middles(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def a_scale(self) -> Array:
        return self.v_scale * self.frequency

    @property
    def fastest(self) -> float:
        """Points at a higher speed would swamp every least-squares sum, and are left out."""
        return float(np.max(np.abs(self.v_centre) + _RUNAWAY * self.v_scale))

    def scaled(self, slab: int, x: Array, v: Array) -> tuple[Array, Array]:
        return (x - self.x_centre[slab]) / self.x_scale[slab], (v - self.v_centre[slab]) / self.v_scale[slab]

    def slab_at(self, time: Array) -> Array:
        return np.clip(np.searchsorted(self.edges, time, side="right") - 1, 0, len(self.x_scale) - 1)


def pilot_shard(problem: Setup, start: int, stop: int) -> Record:
    observer = Observer(problem)
    paths = np.arange(start, stop)
    x, v, a, passages = observer.signals(paths, np.array(problem.failure.thresholds[-1:]), None)
    sound = ~passages.diverged
    if sound.any():
        peaks = np.abs(x).max(axis=0)
        sound &= peaks <= _RUNAWAY * np.median(peaks[sound])
    x, v, a = x[:, sound], v[:, sound], a[:, sound]
    record = {"count": sound.sum(), "sums": np.array([each.sum(axis=1) for each in (x, v, x * x, v * v)])}
    record["reached"] = np.sum(passages.peak[:, None] >= problem.failure.thresholds, axis=0)
    record["peaks"] = np.sum(passages.peak[sound])
    if observer.coupling is None and problem.excitation.is_white:
        lagged = observer.lagged_loads(paths)[..., sound]
        record |= {"gram": np.einsum("itp,jtp->ij", lagged, lagged), "cross": np.einsum("itp,tp->i", lagged, a)}
        record |= {"power": np.sum(a * a)}
    return record


def layout_from(problem: Setup, pilot: Record) -> Layout:
    if pilot["count"] < 8:
        raise RunError("nearly every path diverged, so no drift can be estimated; use monte-carlo")
    time = problem.observation_times
    mirror = problem.structure.is_odd and problem.excitation.is_symmetric and problem.failure.is_symmetric
    moments = pilot["sums"] / pilot["count"]
    moments[:2] *= not mirror
    x_variance, v_variance = (moments[2:] - moments[:2] ** 2).sum(axis=1)
    if not (x_variance > 1e-20 * moments[2].sum() and 0 < v_variance < np.inf):
        raise RunError("the response is not random, so it has no density; use monte-carlo")
    frequency = max(math.sqrt(v_variance / x_variance), 4 / problem.duration)
    period = 2 * math.pi / frequency
    count = min(int(np.clip(_SLABS_PER_PERIOD * problem.duration / period, *_SLAB_RANGE)), len(time) - 1)
    cuts = np.linspace(0, len(time), count + 1).round().astype(int)
    x, v, xx, vv = np.add.reduceat(moments, cuts[:-1], axis=1) / np.diff(cuts)

    def scale(variance: Array) -> Array:
        # Where the load has not begun, or has died away, cells need not shrink without limit.
        floored = np.log(np.maximum(variance, 1e-4 * variance.max())) / 2
        return np.exp(scipy.ndimage.gaussian_filter1d(floored, 1.0, mode="nearest"))

    lag = int(np.clip(round(_LAG_PERIODS * period / time[1]), 1, len(time) // 2))
    edges = np.clip((cuts - 0.5) * time[1], 0, problem.duration)
    return Layout(edges, x, scale(xx - x * x), v, scale(vv - v * v), frequency, lag, mirror, *_direct(problem, pilot))


def _direct(problem: Setup, pilot: Record) -> tuple[float, Array | None]:
    coupling, taps = coupling_of(problem), None
    if coupling is None:
        if "gram" not in pilot:
            return 0.0, None
        taps = np.linalg.lstsq(pilot["gram"], pilot["cross"])[0]
        if taps @ pilot["cross"] < 0.01 * pilot["power"]:  # not driven directly, or not by these loads
            return 0.0, None
        coupling = taps.reshape(len(LAGS), -1).sum(axis=0)
    return white_intensity(problem) * float(np.sum((coupling @ problem.excitation.mixing) ** 2)), taps
