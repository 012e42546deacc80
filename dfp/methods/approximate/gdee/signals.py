"""A response, its rate and its acceleration, from any kind of structure."""

from typing import Any, NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.ensemble import STREAM
from dfp.dynamics.limit_states.demands import watched
from dfp.dynamics.limit_states.monitor import Passages
from dfp.dynamics.noise import Noise, normals
from dfp.dynamics.readout import ACCELERATION, DISPLACEMENT, VELOCITY, Readout
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.dynamics.traits import Traits

# A second difference at step k can hold the load of these steps, whichever way the solver applied it.
LAGS = (-2, -1, 0, 1)
_AVERAGED = 2048  # draws of a load's laws


class Signals(NamedTuple):
    """Histories (time, path). `a` leaves out the white noise that is known to act directly."""

    x: Array
    v: Array
    a: Array
    passages: Passages


class Weighted(NamedTuple):
    """Paths that were drawn towards the barrier. Those that are `plain` were left alone, by a choice made blindly."""

    signals: Signals
    weights: Array  # (time, path): the true law over the drawn one, of the path so far; or one row, of whole paths
    plain: Array


def white_intensity(problem: Setup) -> float:
    """At the medians of any laws."""
    excitation = problem.excitation.nominal()
    return excitation.white_intensity * excitation.slope**2 if excitation.is_white else 0.0


def mean_power(problem: Setup, time: Array) -> Array:
    """The factor on `white_intensity` at these times: the envelope's square, and the mean over any laws."""
    excitation, usual = problem.excitation, white_intensity(problem)
    if not (excitation.random_variables and usual):
        return excitation.nominal().modulation(time) ** 2
    drawn = excitation.drawn(normals(0, "mean load", np.arange(_AVERAGED), len(excitation.random_variables)))
    powers = drawn.white_intensity * (drawn.slope * drawn.modulation(np.reshape(time, (-1, 1)))) ** 2
    return powers.mean(axis=1).reshape(np.shape(time)) / usual


def coupling_of(problem: Setup) -> Array | None:
    """How much of each load goes straight into the response's acceleration; None if that must be measured."""
    traits = Traits(problem)
    return traits.pushes(traits.readout.weights)[0] if traits.is_resumable else None


def direct_share(traits: Traits) -> float:
    """How hard the load pushes the response itself, beside the degree of freedom that it pushes hardest."""
    weights = traits.readout.weights
    hardest = np.abs(traits.pushes(np.eye(weights.shape[1]))).max()
    return float(np.abs(traits.pushes(weights)).max() / max(np.abs(weights).max() * hardest, 1e-300))


def is_shielded(problem: Setup) -> bool:
    """Whether the load reaches the response only through other parts of a nonlinear structure."""
    traits = Traits(problem)
    return traits.is_resumable and not traits.is_linear and direct_share(traits) < 1e-6


class Observer:
    """Reads rates from the state where dfp integrates the structure, and takes differences where it does not."""

    def __init__(self, problem: Setup) -> None:
        self.problem, weights, self.time = problem, watched(problem).weights, problem.observation_times
        self.coupling = coupling_of(problem)
        # White noise itself has no value to be read, and is known to act as a diffusion.
        orders = np.array([DISPLACEMENT, VELOCITY, ACCELERATION])
        self.system = System(problem, None if self.coupling is None else Readout(np.repeat(weights, 3, axis=0), orders))

    def lagged_loads(self, paths: Array) -> Array:
        """The random part of the load, averaged over each dt, at each of `LAGS`: (lag × input, time, path)."""
        system = self.system
        load = system.load_history(system.seeded(STREAM, paths))
        if self.problem.excitation.offset:
            drawn = system.loads_drawn(system.seeded(STREAM, paths))
            load -= (drawn.offset * system.load.modulation(drawn, np.arange(len(load))[:, None]))[:, None]
        coarse = load.reshape(-1, system.substeps, *load.shape[1:]).mean(axis=1)
        padded = np.pad(coarse, ((2, 2), (0, 0), (0, 0))).transpose(1, 0, 2)
        return np.concatenate([padded[:, 2 + lag :][:, : len(self.time)] for lag in LAGS])

    def signals(self, paths: Array, levels: Array, taps: Array | None, noise: Noise | None = None) -> Signals:
        """Of these paths of the ensemble, or of other `noise`. `taps` are the measured factors on `lagged_loads`."""
        system, noise = self.system, noise or self.system.seeded(STREAM, paths)
        histories = system.histories(noise)
        passages = system.passages(noise, histories[:, :1], levels)
        if self.coupling is not None:
            return self.signals_of(histories, passages, system.loads_drawn(noise))
        x = histories[:, 0].astype(float)
        with np.errstate(all="ignore"):
            v = np.gradient(x, self.time[1], axis=0)
            a = np.pad(np.diff(x, 2, axis=0), ((1, 1), (0, 0)), mode="edge") / self.time[1] ** 2
        if taps is not None:
            a -= np.einsum("l,ltp->tp", taps, self.lagged_loads(paths))
        return Signals(x, v, a, passages)

    def signals_of(self, histories: Array, passages: Passages, drawn: Any) -> Signals:
        """From the three channels of a structure that dfp integrates, under the load as it was `drawn`."""
        x, v, a = np.ascontiguousarray(histories.transpose(1, 0, 2), dtype=float)
        if self.coupling is not None and self.problem.excitation.is_white and self.problem.excitation.offset:
            a = a + self.coupling.sum() * drawn.offset * drawn.modulation(self.time[:, None])
        return Signals(x, v, a, passages)
