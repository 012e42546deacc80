"""Observing the ensemble's paths, and the pilot sample from which the slabs and scales of the grids are laid out."""

import math
from typing import Annotated, NamedTuple

import numpy as np
import scipy

from dfp.arrays import Array, PerPath, Responses, Times
from dfp.dynamics.ensemble import STREAM
from dfp.dynamics.limit_states.limit_states import limit_state_readout
from dfp.dynamics.limit_states.monitor import Passages
from dfp.dynamics.noise import Noise, normals
from dfp.dynamics.readout import ACCELERATION, DISPLACEMENT, VELOCITY, Readout
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.dynamics.traits import Traits
from dfp.errors import RunError
from dfp.methods.work import Record

# A second difference at step k can hold the load of these steps, whichever way the solver applied it.
LAGS = (-2, -1, 0, 1)
_LEAST_EXPLAINED = 0.01  # of the acceleration's power; with less, the load is taken not to act directly
_AVERAGED_DRAWS = 2048  # of a load's random variables, for its mean power to a few per cent
_SLABS_PER_PERIOD = 5  # more follow a changing drift better, with fewer points in each
_SLAB_RANGE = (40, 64)  # the fewest and the most; the size of the grids grows with them
_LAG_PERIODS = 1 / 6  # over which the effective diffusion is measured: long for the load, short for the swing
_RUNAWAY = 10.0  # times the usual size: a path this far out has escaped, as from a softening spring
_LEAST_PILOT_PATHS = 8  # that stay finite, to give the scales
_LEAST_SLAB_VARIANCE = 1e-4  # of the largest: before a load begins or after it ends, cells need not shrink further
_LEAST_PHASE = 4  # radians in the duration, so that a response that only drifts still has a time scale

History = Annotated[Array, "time, path"]
PerSlab = Annotated[Array, "slab"]


class Histories(NamedTuple):
    """The response, its rate and its acceleration. `a` leaves out any white noise that is known to act directly."""

    x: History
    v: History
    a: History
    passages: Passages


class WeightedPaths(NamedTuple):
    """Paths from importance sampling. Some, chosen at random, are plain paths of the original distribution."""

    histories: Histories
    weights: History  # the likelihood ratio of each path so far; or one row, for whole paths
    is_plain: PerPath


def white_intensity(problem: Setup) -> float:
    """Of the load, at the medians of any random variables. It is zero unless the load is white."""
    excitation = problem.excitation.nominal()
    return excitation.white_intensity * excitation.slope**2 if excitation.is_white else 0.0


def mean_square_envelope(problem: Setup, time: Times) -> Times:
    """The factor on `white_intensity`: the envelope's square, averaged over any random variables."""
    excitation = problem.excitation
    nominal_intensity = white_intensity(problem)
    if not (excitation.random_variables and nominal_intensity):
        return excitation.nominal().modulation(time) ** 2
    drawn = excitation.drawn(normals(0, "mean load", np.arange(_AVERAGED_DRAWS), len(excitation.random_variables)))
    powers = drawn.white_intensity * (drawn.slope * drawn.modulation(np.reshape(time, (-1, 1)))) ** 2
    return powers.mean(axis=1).reshape(np.shape(time)) / nominal_intensity


def load_coupling(problem: Setup) -> Annotated[Array, "input"] | None:
    """The response's acceleration under a unit value of each load, or None if that must be measured."""
    traits = Traits(problem)
    return traits.feedthrough(traits.readout.weights)[0] if traits.is_resumable else None


def direct_load_share(traits: Traits) -> float:
    """The load's direct effect on the response, over that on the degree of freedom where it is largest."""
    weights = traits.readout.weights
    largest = np.abs(traits.feedthrough(np.eye(weights.shape[1]))).max()
    return float(np.abs(traits.feedthrough(weights)).max() / max(np.abs(weights).max() * largest, 1e-300))


def is_driven_indirectly(problem: Setup) -> bool:
    """Whether the load reaches the response only through other parts of a nonlinear structure."""
    traits = Traits(problem)
    return traits.is_resumable and not traits.is_linear and direct_load_share(traits) < 1e-6


class Observer:
    """Reads rates from the state where dfp integrates the structure, and takes differences where it does not."""

    def __init__(self, problem: Setup) -> None:
        self.problem = problem
        weights = limit_state_readout(problem).weights
        self.time = problem.observation_times
        self.coupling = load_coupling(problem)
        # White noise itself has no value to be read, and is known to act as a diffusion.
        orders = np.array([DISPLACEMENT, VELOCITY, ACCELERATION])
        self.system = System(problem, None if self.coupling is None else Readout(np.repeat(weights, 3, axis=0), orders))

    def lagged_loads(self, paths: PerPath) -> Annotated[Array, "lag, time, path"]:
        """The random part of the load, averaged over each dt, at each of `LAGS` for each input."""
        system = self.system
        load = system.load_history(system.seeded(STREAM, paths))
        if self.problem.excitation.offset:
            drawn = system.loads_drawn(system.seeded(STREAM, paths))
            load -= (drawn.offset * system.load.modulation(drawn, np.arange(len(load))[:, None]))[:, None]
        coarse = load[system.lead :].reshape(-1, system.substeps, *load.shape[1:]).mean(axis=1)
        padded = np.pad(coarse, ((2, 2), (0, 0), (0, 0))).transpose(1, 0, 2)
        return np.concatenate([padded[:, 2 + lag :][:, : len(self.time)] for lag in LAGS])

    def histories(
        self,
        paths: PerPath,
        levels: Annotated[Array, "level"],
        lag_coefficients: Annotated[Array, "lag"] | None,
        noise: Noise | None = None,
    ) -> Histories:
        """Of these paths of the ensemble, or under other `noise`. `lag_coefficients` multiply the `lagged_loads`."""
        system = self.system
        noise = noise or self.system.seeded(STREAM, paths)
        responses = system.histories(noise)
        passages = system.passages(noise, responses[:, :1], levels)
        if self.coupling is not None:
            return self.histories_from_state(responses, passages, noise)
        x = responses[:, 0].astype(float)
        with np.errstate(all="ignore"):
            v = np.gradient(x, self.time[1], axis=0)
            a = np.pad(np.diff(x, 2, axis=0), ((1, 1), (0, 0)), mode="edge") / self.time[1] ** 2
        if lag_coefficients is not None:
            a -= np.einsum("l,ltp->tp", lag_coefficients, self.lagged_loads(paths))
        return Histories(x, v, a, passages)

    def histories_from_state(self, responses: Responses, passages: Passages, noise: Noise) -> Histories:
        """From the three channels of a structure that dfp integrates."""
        x, v, a = np.ascontiguousarray(responses.transpose(1, 0, 2), dtype=float)
        if self.coupling is not None and self.problem.excitation.is_white and self.problem.excitation.offset:
            drawn = self.system.loads_drawn(noise)
            a = a + self.coupling.sum() * drawn.offset * drawn.modulation(self.time[:, None])
        return Histories(x, v, a, passages)


class Layout(NamedTuple):
    """The slabs of time, and the scales of the grids. These measure x and v from their centres, in units of their
    scales.
    """

    edges: Annotated[Array, "edge"]
    x_centre: PerSlab
    x_scale: PerSlab
    v_centre: PerSlab
    v_scale: PerSlab
    frequency: float  # of the motion: the standard deviation of v over that of x
    lag: int  # grid steps over which the effective diffusion is measured
    is_symmetric: bool
    load_diffusion: float  # the diffusion of v under a unit envelope, from white noise that acts on it directly
    lag_coefficients: Annotated[Array, "lag"] | None  # the measured effect of the load on the acceleration

    @property
    def middles(self) -> PerSlab:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def a_scale(self) -> PerSlab:
        return self.v_scale * self.frequency

    @property
    def top_speed(self) -> float:
        """Points at a higher speed would swamp every least-squares sum, and are left out."""
        return float(np.max(np.abs(self.v_centre) + _RUNAWAY * self.v_scale))

    def scaled(self, slab: int, x: Array, v: Array) -> tuple[Array, Array]:
        return (x - self.x_centre[slab]) / self.x_scale[slab], (v - self.v_centre[slab]) / self.v_scale[slab]

    def slab_at(self, time: Times) -> Times:
        return np.clip(np.searchsorted(self.edges, time, side="right") - 1, 0, len(self.x_scale) - 1)


def pilot_shard(problem: Setup, start: int, stop: int) -> Record:
    """Sums of the paths' moments and peaks, and the normal equations for the load's effect if that is unknown."""
    observer = Observer(problem)
    paths = np.arange(start, stop)
    x, v, a, passages = observer.histories(paths, np.array(problem.failure.thresholds[-1:]), None)
    is_kept = ~passages.diverged
    if is_kept.any():
        peaks = np.abs(x).max(axis=0)
        is_kept &= peaks <= _RUNAWAY * np.median(peaks[is_kept])
    x = x[:, is_kept]
    v = v[:, is_kept]
    a = a[:, is_kept]
    record = {"count": is_kept.sum(), "sums": np.array([values.sum(axis=1) for values in (x, v, x * x, v * v)])}
    record["reached"] = np.sum(passages.peak[:, None] >= problem.failure.thresholds, axis=0)
    record["peaks"] = np.sum(passages.peak[is_kept])
    if observer.coupling is None and problem.excitation.is_white:
        lagged = observer.lagged_loads(paths)[..., is_kept]
        record |= {"gram": np.einsum("itp,jtp->ij", lagged, lagged), "cross": np.einsum("itp,tp->i", lagged, a)}
        record |= {"power": np.sum(a * a)}
    return record


def layout_from(problem: Setup, pilot: Record) -> Layout:
    if pilot["count"] < _LEAST_PILOT_PATHS:
        raise RunError("nearly every path diverged, so no drift can be estimated; use monte-carlo")
    time = problem.observation_times
    is_symmetric = problem.structure.is_odd and problem.excitation.is_symmetric and problem.failure.is_symmetric
    moments = pilot["sums"] / pilot["count"]
    if is_symmetric:
        moments[:2] *= 0
    x_variance, v_variance = (moments[2:] - moments[:2] ** 2).sum(axis=1)
    if not (x_variance > 1e-20 * moments[2].sum() and 0 < v_variance < np.inf):
        raise RunError("the response is not random, so it has no density; use monte-carlo")

    frequency = max(math.sqrt(v_variance / x_variance), _LEAST_PHASE / problem.duration)
    period = 2 * math.pi / frequency
    slabs = min(int(np.clip(_SLABS_PER_PERIOD * problem.duration / period, *_SLAB_RANGE)), len(time) - 1)
    cuts = np.linspace(0, len(time), slabs + 1).round().astype(int)
    x, v, xx, vv = np.add.reduceat(moments, cuts[:-1], axis=1) / np.diff(cuts)

    def smoothed_scale(variance: PerSlab) -> PerSlab:
        floored = np.log(np.maximum(variance, _LEAST_SLAB_VARIANCE * variance.max())) / 2
        return np.exp(scipy.ndimage.gaussian_filter1d(floored, 1.0, mode="nearest"))

    lag = int(np.clip(round(_LAG_PERIODS * period / time[1]), 1, len(time) // 2))
    edges = np.clip((cuts - 0.5) * time[1], 0, problem.duration)
    x_scale = smoothed_scale(xx - x * x)
    v_scale = smoothed_scale(vv - v * v)
    return Layout(edges, x, x_scale, v, v_scale, frequency, lag, is_symmetric, *_load_diffusion(problem, pilot))


def _load_diffusion(problem: Setup, pilot: Record) -> tuple[float, Annotated[Array, "lag"] | None]:
    """The diffusion of v from white noise that acts on it directly, and the lag coefficients if they were measured."""
    coupling = load_coupling(problem)
    lag_coefficients = None
    if coupling is None:
        if "gram" not in pilot:
            return 0.0, None
        lag_coefficients = np.linalg.lstsq(pilot["gram"], pilot["cross"])[0]
        explained = lag_coefficients @ pilot["cross"]
        if explained < _LEAST_EXPLAINED * pilot["power"]:  # not driven directly, or not by these loads
            return 0.0, None
        coupling = lag_coefficients.reshape(len(LAGS), -1).sum(axis=0)
    return white_intensity(problem) * float(np.sum((coupling @ problem.excitation.mixing) ** 2)), lag_coefficients
