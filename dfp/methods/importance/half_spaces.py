"""The failure domain of a linear structure under a Gaussian load, as a union of half-spaces of the noise.

There is one half-space, or elementary failure region (Au and Beck 2001), for each observation time, response and side.
No matrix over pairs of times is ever formed.
"""

from typing import Annotated

import numpy as np
from scipy import special

from dfp.arrays import Array, Normals, PerPath, Responses
from dfp.dynamics.cost import path_seconds, path_steps
from dfp.dynamics.gaussian_response import GaussianResponse
from dfp.dynamics.setup import Setup
from dfp.dynamics.spectral_system import SpectralResponse, SpectralSystem, system_of
from dfp.dynamics.system import System
from dfp.dynamics.traits import Traits
from dfp.methods.work import Record

# Early failures are far rarer than late ones, so one path in this many belongs to a stratum that favours them.
EARLY_EVERY = 16
# Below this probability nothing is sampled, and only the union bound is given.
SMALLEST_SAMPLED = 1e-100
# The early stratum does not reach times whose union bound is below this share of the final one,
_EARLIEST_BOUND_SHARE = 1e-12
# nor times within this share of the duration. Bounds are given there.
_EARLIEST_TIME_SHARE = 0.01
_SMALLEST_DIVISOR = 1e-200  # far below what is sampled, and far enough above underflow for a quotient
_LARGEST_BETA = 1e6  # keeps the design point finite where the response has no variance

# Measured costs, for the forecast.
_SETUP_SECONDS = 0.006  # to build a time-stepped system
_STATE_SECONDS = 1e-7  # for each state and step of the covariance's recursion
_COVARIANCE_SECONDS = 2e-8  # for each pair of states and step
_SPECTRAL_SECONDS = 0.01  # to build a spectral system
_CROSS_SPECTRUM_SECONDS = 3e-5  # for each pair of its loads

PerHalfSpace = Annotated[Array, "time, channel, side"]


def _response_of(problem: Setup, stepped: bool = False) -> GaussianResponse | SpectralResponse:
    system = System(problem) if stepped else system_of(problem)
    return SpectralResponse(system) if isinstance(system, SpectralSystem) else GaussianResponse(system)


def response_moments(problem: Setup, stepped: bool = False) -> Record:
    """The mean and the standard deviation (time, channel) of the response, exactly as the system discretises it."""
    response = _response_of(problem, stepped)
    return {"mean": response.mean(), "deviation": response.deviation()}


def moments_seconds(problem: Setup) -> float:
    """A rough forecast of the time that `response_moments` takes."""
    traits = Traits(problem)
    steps = path_steps(problem)
    if traits.is_spectral:
        return _SPECTRAL_SECONDS + _CROSS_SPECTRUM_SECONDS * (problem.excitation.load_count or 1) ** 2
    if not problem.excitation.is_separable:  # one path for each of the load's innovations
        return steps * problem.structure.inputs * path_seconds(problem)
    if traits.is_stationary:
        return _SETUP_SECONDS
    states = traits.linearised.size
    return _SETUP_SECONDS + steps * (_STATE_SECONDS + _COVARIANCE_SECONDS * states) * states


class HalfSpaces:
    """The elementary failure regions of one threshold, and the importance sampling density over their union.

    A half-space is chosen in proportion to its probability times `time_weight` at its time.

    Attributes:
        demand_factor: Turns a response into its demand, with the sign of the side.
        margin: The threshold less the mean demand.
        beta: The reliability index of each half-space.
        union_bound: The sum of the half-spaces' probabilities up to each time.
        time_weight: The factor by which the early stratum raises the chance of choosing each time.
    """

    def __init__(
        self,
        problem: Setup,
        moments: Record,
        threshold: float,
        capacities: Annotated[Array, "channel"] | None = None,
        stepped: bool = False,
    ) -> None:
        """`capacities` are factors on the threshold. If `stepped`, the noise is that of a time-stepped `System`."""
        self.response = _response_of(problem, stepped)
        self.system = self.response.system
        self.mean = moments["mean"]
        self.deviation = moments["deviation"]
        self.demand_factor, self.margin = self._factors_and_margins(threshold, capacities)

        demand_std = np.abs(self.demand_factor) * self.deviation[..., None]
        without_noise = np.where(self.margin > 0, np.inf, -np.inf)
        with np.errstate(divide="ignore", invalid="ignore"):
            self.beta: PerHalfSpace = np.where(demand_std > 0, self.margin / demand_std, without_noise)
        self.probability: PerHalfSpace = special.ndtr(-self.beta)
        self.union_bound = np.cumsum(self.probability.sum(axis=(1, 2)))

        # The early stratum is spread evenly over the logarithm of the union bound.
        total = max(self.union_bound[-1], _SMALLEST_DIVISOR)
        earliest = int(_EARLIEST_TIME_SHARE * self.system.observations)
        self._least_sampled_bound = max(_EARLIEST_BOUND_SHARE * total, self.union_bound[earliest])
        floored_bound = np.maximum(self.union_bound, self._least_sampled_bound)
        self._main_cdf = np.cumsum(self.probability)
        self._early_cdf = np.cumsum(self.probability / floored_bound[:, None, None])
        early_weight = total / floored_bound / max(self._early_cdf[-1], _SMALLEST_DIVISOR)
        self.time_weight = 1 - 1 / EARLY_EVERY + early_weight / EARLY_EVERY

    def _factors_and_margins(
        self, threshold: float, capacities: Annotated[Array, "channel"] | None
    ) -> tuple[PerHalfSpace, PerHalfSpace]:
        system = self.system
        demands = system.limit_states.demands
        sides = len(system.setup.failure.signs)
        time_factors = system.demand_factors(np.arange(system.observations + 1))
        signs = np.array([(demand.signs[0], demand.signs[-1])[:sides] for demand in demands])
        demand_factor = np.abs(time_factors[:, :1, None]) * signs

        barrier = threshold * (1.0 if capacities is None else capacities[:, None])
        margin = barrier - demand_factor * self.mean[..., None]
        is_one_sided = [len(demand.signs) < sides for demand in demands]
        margin[:, is_one_sided, -1] = np.inf
        continuity_correction = system.continuity_correction()
        if continuity_correction is not None:
            margin -= np.abs(demand_factor) * continuity_correction * time_factors[:, 2, None, None]
        return demand_factor, margin

    def _unit_normals(self, chosen: PerPath) -> tuple[Normals, PerPath]:
        """The unit vectors that point into the `chosen` half-spaces, and the lengths of the responses' gradients."""
        time, channel, side = np.unravel_index(chosen, self.beta.shape)
        gradient = self.response.gradient(time, channel)
        lengths = np.sqrt(np.einsum("dp,dp->p", gradient, gradient))
        gradient *= np.sign(self.demand_factor[time, channel, side]) / np.where(lengths > 0, lengths, np.inf)
        return gradient, lengths

    def draw(self, noise: Normals, selectors: Normals, is_early: PerPath) -> tuple[PerPath, Responses]:
        """Choose a half-space for each path, and condition `noise` on it, in place.

        The two rows of `selectors` choose the half-space and the distance into it. Returns the flat indices of the
        half-spaces, and the responses less their mean.
        """
        uniform = special.ndtr(selectors[0])
        main_choice = np.searchsorted(self._main_cdf, uniform * self._main_cdf[-1])
        early_choice = np.searchsorted(self._early_cdf, uniform * self._early_cdf[-1])
        chosen = np.where(is_early, early_choice, main_choice)

        direction, _ = self._unit_normals(chosen)
        distance = -special.ndtri_exp(special.log_ndtr(selectors[1]) + special.log_ndtr(-self.beta.flat[chosen]))
        direction *= distance - np.einsum("dp,dp->p", direction, noise)
        noise += direction

        histories = self.system.histories(self.system.given(noise))
        if self.mean.any():
            histories -= self.mean[..., None]
        return chosen, histories

    def design_point(self) -> Record:
        """The most likely load that causes failure, the response to it, and lower and upper bounds on P."""
        system = self.system
        stored = system.setup.stored_observations
        last = len(self.beta) - 1
        nearest = np.array([np.argmin(self.beta)])
        # A stationary response is as likely to fail at any time, and the last shows how the motion builds up.
        if self.beta[last].min() == self.beta.min():
            nearest = np.array([last * self.beta[last].size + np.argmin(self.beta[last])])

        direction, length = self._unit_normals(nearest)
        noise = direction * np.clip(self.beta.flat[nearest], 0.0, _LARGEST_BETA)
        time, channel, _ = map(int, np.unravel_index(nearest[0], self.beta.shape))
        load_time, load = self.response.load_towards(time, channel, noise)
        deviation = self.deviation[time, channel]
        failure_modes = [demand.failure_mode for demand in system.limit_states.demands]
        return {
            "design_load": load[:, 0] if load.shape[1] == 1 else load,
            "design_response": system.histories(system.given(noise))[stored, channel, 0],
            "load_time": load_time,
            "beta": self.beta.flat[nearest[0]],
            "channel": channel,
            # The gradient's length is the standard deviation too, so their difference measures rounding.
            "rounding": abs(length[0] / deviation - 1) if deviation else 0.0,
            "upper": self.union_bound[stored],
            "failure_mode_bounds": np.bincount(failure_modes, self.probability.sum(axis=(0, 2))),
            "lower": np.maximum.accumulate(self.probability.max(axis=(1, 2)))[stored],
            "unsampled": self.union_bound[stored] < self._least_sampled_bound,
        }
