"""Weighted paths of a linear structure under a Gaussian load, which need no training.

Each path is plain, or is drawn inside the failure domain of one of a ladder of barriers. The rungs between the bulk
and the thresholds supply the paths that come near and turn back, without which the drift would be that of failures.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from dfp.arrays import Array
from dfp.dynamics.noise import normals
from dfp.dynamics.setup import Setup
from dfp.errors import RunError
from dfp.methods.approximate.gdee.signals import Observer, Weighted
from dfp.methods.importance.half_spaces import EARLY_EVERY, HalfSpaces, response_moments
from dfp.methods.work import Record

_PLAIN, _ON_LEVELS = 0.4, 0.4  # shares of the paths; the rest go to the rungs between
_RUNG = 2.5  # the fall in the logarithm of P from one rung to the next
_HIGHEST_INDEX = 8.5  # deviations; weights from further out would underflow when they are squared
_STREAM = "ge-gdee/half-spaces"


class Ladder(NamedTuple):
    moments: Record
    barriers: Array
    shares: Array

    def weighted(self, observer: Observer, levels: Array, paths: Array) -> Weighted:
        problem, system = observer.problem, observer.system
        spaces = [HalfSpaces(problem, self.moments, barrier, stepped=True) for barrier in self.barriers]
        # Reading an acceleration may take one more value of the load, which moves no displacement.
        dimension = spaces[0].system.dimension
        numbers = normals(problem.seed, _STREAM, paths, max(dimension, system.dimension) + 4)
        (rung, early), choices, noise = special.ndtr(numbers[:2]), numbers[2:4], numbers[4:]
        rung = np.searchsorted(np.cumsum(self.shares), rung)
        for index, space in enumerate(spaces):
            if len(own := np.flatnonzero(rung == index)):
                moved = np.ascontiguousarray(noise[:dimension, own])
                space.draw(moved, choices[:, own], early[own] < 1 / EARLY_EVERY)
                noise[:dimension, own] = moved
        signals = observer.signals(paths, levels, None, system.given(noise))
        swing = (signals.x - self.moments["mean"])[:, None]
        density = 1 - self.shares.sum()
        for index, (share, space) in enumerate(zip(self.shares, spaces, strict=True)):
            inside = (space.reach[:, 0, :, None] * swing >= space.margin[:, 0, :, None]).sum(axis=1)
            # Rounding may leave the odd path just outside; more would make every weight wrong.
            if np.count_nonzero(~inside[:, rung == index].any(axis=0)) > 1:
                raise RunError("ge-gdee's weighted paths missed the barrier they were drawn to; set weighted = false")
            density = density + share * (space.favour @ inside) / space.bound[-1]
        return Weighted(signals, 1 / density[None], rung == len(spaces))


def ladder_for(problem: Setup, usual: float, rare: Array) -> Record:
    """From the `usual` peak up to the `rare` levels. It has no rungs if they are out of reach."""
    moments = response_moments(problem, stepped=True)
    scan = np.linspace(min(usual, rare[0]), rare[-1], 32)
    scan = np.union1d(scan, np.geomspace(max(scan[0], 1e-6 * scan[-1]), scan[-1], 32))
    indices = np.array([HalfSpaces(problem, moments, barrier, stepped=True).beta.min() for barrier in scan])
    rare = rare[(np.interp(rare, scan, indices) < _HIGHEST_INDEX) & (np.interp(rare, scan, indices) > 0)]
    if not len(rare):
        return {"barriers": np.empty(0), "shares": np.empty(0)} | moments
    depths = np.maximum(indices, 0.0) ** 2 / 2
    own = np.interp(rare, scan, depths)
    steps = np.arange(depths[0] + _RUNG / 2, own[-1], _RUNG)
    between = np.interp(steps[np.abs(steps[:, None] - own).min(axis=1) > _RUNG / 3], depths, scan)
    shares = [
        np.full(len(rare), _ON_LEVELS / len(rare)),
        np.full(len(between), (1 - _PLAIN - _ON_LEVELS) / max(len(between), 2)),
    ]
    return {"barriers": np.append(rare, between), "shares": np.concatenate(shares)} | moments
