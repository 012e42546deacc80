"""Failure of a linear structure under a Gaussian load, as a union of half-spaces in the noise.

There is one half-space for each time, response and side. No matrix over pairs of times is ever formed.
"""

import numpy as np
from scipy import special

from dfp.arrays import Array
from dfp.dynamics.cost import path_seconds, path_steps
from dfp.dynamics.gaussian_response import GaussianResponse
from dfp.dynamics.setup import Setup
from dfp.dynamics.spectral_system import SpectralResponse, SpectralSystem, system_of
from dfp.dynamics.system import System
from dfp.dynamics.traits import Traits
from dfp.methods.work import Record

# Failures early in the duration are far rarer than later ones, so one path in this many is sent to look for them.
EARLY_EVERY = 16
SMALLEST = 1e-100  # below this, only the sum of the half-spaces' probabilities is given
_EARLIEST_SHARE, _EARLIEST_TIME = 1e-12, 0.01  # of the final bound and of the duration; before, bounds must do


def _response_of(problem: Setup, stepped: bool = False) -> GaussianResponse | SpectralResponse:
    system = System(problem) if stepped else system_of(problem)
    return SpectralResponse(system) if isinstance(system, SpectralSystem) else GaussianResponse(system)


def response_moments(problem: Setup, stepped: bool = False) -> Record:
    """The mean and the deviation (time, channel) of exactly what the system computes."""
    response = _response_of(problem, stepped)
    return {"mean": response.mean(), "deviation": response.deviation()}


def moments_seconds(problem: Setup) -> float:
    """Roughly what they cost."""
    traits, steps = Traits(problem), path_steps(problem)
    if traits.is_spectral:
        return 0.01 + 3e-5 * (problem.excitation.load_count or 1) ** 2
    if not problem.excitation.is_separable:  # a path for each of the load's numbers
        return steps * problem.structure.inputs * path_seconds(problem)
    return 0.006 + (
        0.0 if traits.is_stationary else steps * (1e-7 + 2e-8 * traits.linearised.size) * traits.linearised.size
    )


class HalfSpaces:
    """Arrays are (time, channel, side). Paths are drawn from the half-space k with the chance P(k) · `favour`[time]."""

    def __init__(
        self, problem: Setup, moments: Record, threshold: float, capacities: Array | None = None, stepped: bool = False
    ) -> None:
        """`capacities` are factors on each channel's barrier. If `stepped`, the noise is that of a plain `System`."""
        self.response = _response_of(problem, stepped)
        self.system = system = self.response.system
        self.mean, self.deviation = moments["mean"], moments["deviation"]
        factors, continuity_correction = (
            system.reach(np.arange(system.observations + 1)),
            system.continuity_correction(),
        )
        demands, sides = system.limit_states.demands, len(problem.failure.signs)
        signs = np.array([(demand.signs[0], demand.signs[-1])[:sides] for demand in demands])
        self.reach = np.abs(factors[:, :1, None]) * signs
        self.margin = (
            threshold * (1.0 if capacities is None else capacities[:, None]) - self.reach * self.mean[..., None]
        )
        self.margin[:, [len(demand.signs) < sides for demand in demands], -1] = np.inf  # a side that is not watched
        if continuity_correction is not None:
            self.margin -= np.abs(self.reach) * continuity_correction * factors[:, 2, None, None]
        spread = np.abs(self.reach) * self.deviation[..., None]
        with np.errstate(divide="ignore", invalid="ignore"):
            self.beta = np.where(spread > 0, self.margin / spread, np.where(self.margin > 0, np.inf, -np.inf))
        self.probability = special.ndtr(-self.beta)
        self.bound = np.cumsum(self.probability.sum(axis=(1, 2)))
        total = max(self.bound[-1], 1e-200)
        self.floor = max(_EARLIEST_SHARE * total, self.bound[int(_EARLIEST_TIME * system.observations)])
        # The early paths are spread evenly over the logarithm of the bound.
        early = self.probability / np.maximum(self.bound, self.floor)[:, None, None]
        self._cumulative = np.cumsum(self.probability), np.cumsum(early)
        early_favour = total / np.maximum(self.bound, self.floor) / max(self._cumulative[1][-1], 1e-200)
        self.favour = 1 - 1 / EARLY_EVERY + early_favour / EARLY_EVERY

    def _normals_to(self, chosen: Array) -> tuple[Array, Array]:
        """The unit vectors (dimension, path) that point into the `chosen` half-spaces, and their deviations."""
        time, channel, side = np.unravel_index(chosen, self.beta.shape)
        gradient = self.response.gradient(time, channel)
        lengths = np.sqrt(np.einsum("dp,dp->p", gradient, gradient))
        gradient *= np.sign(self.reach[time, channel, side]) / np.where(lengths > 0, lengths, np.inf)
        return gradient, lengths

    def draw(self, noise: Array, choices: Array, early: Array) -> tuple[Array, Array]:
        """Pick half-spaces, and move `noise` into them, in place.

        `choices` (2, path) are further normal numbers. Returns the picks, and the responses less their mean.
        """
        usual, sooner = (np.searchsorted(each, special.ndtr(choices[0]) * each[-1]) for each in self._cumulative)
        chosen = np.where(early, sooner, usual)
        direction, _ = self._normals_to(chosen)
        depth = -special.ndtri_exp(special.log_ndtr(choices[1]) + special.log_ndtr(-self.beta.flat[chosen]))
        direction *= depth - np.einsum("dp,dp->p", direction, noise)
        noise += direction
        histories = self.system.histories(self.system.given(noise))
        if self.mean.any():
            histories -= self.mean[..., None]
        return chosen, histories

    def design_point(self) -> Record:
        """The most likely load that fails, from t = 0, the response that fails under it, and bounds on P."""
        # A stationary response is as likely to fail at any time, and the last shows how the motion builds up.
        system, last = self.system, len(self.beta) - 1
        best = np.array([np.argmin(self.beta)])
        if self.beta[last].min() == self.beta.min():
            best = np.array([last * self.beta[last].size + np.argmin(self.beta[last])])
        direction, length = self._normals_to(best)
        noise, stored = direction * np.clip(self.beta.flat[best], 0.0, 1e6), system.setup.stored_observations
        time, channel, _ = map(int, np.unravel_index(best[0], self.beta.shape))
        load_time, load = self.response.load_towards(time, channel, noise)
        deviation = self.deviation[time, channel]
        return {
            "design_load": load[:, 0] if load.shape[1] == 1 else load,
            "design_response": system.histories(system.given(noise))[stored, channel, 0],
            "load_time": load_time,
            "beta": self.beta.flat[best[0]],
            "channel": channel,
            "rounding": abs(length[0] / deviation - 1) if deviation else 0.0,  # two routes to one deviation
            "upper": self.bound[stored],
            "ceilings": np.bincount(
                [demand.failure_mode for demand in system.limit_states.demands], self.probability.sum(axis=(0, 2))
            ),
            "lower": np.maximum.accumulate(self.probability.max(axis=(1, 2)))[stored],
            "unsampled": self.bound[stored] < self.floor,
        }
