"""The responses of a fixed linear system under a Gaussian load, as linear functions of its normals."""

from functools import cached_property
from typing import Annotated

import numpy as np

from dfp.arrays import Array, Normals, Times
from dfp.dynamics.linear.covariance import InitialMoments, convolve
from dfp.dynamics.loads.source import LinearMap
from dfp.dynamics.system import System

Moments = Annotated[Array, "time, channel"]

_CHANNELS_AT_ONCE = 32  # bounds the memory of their gradients
_ROUNDING = 1e-13  # of the largest variance: a smaller one is only the rounding of a transform


class GaussianResponse:
    """All of this is exact for the discrete system that is simulated."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.load = system.load
        self.preload = system.hold.preload
        discrete = system.stepper.coefficients(np.empty(0)).linear
        assert discrete is not None
        self.discrete = discrete
        self.output_matrices = discrete.model.observed(system.readout)
        self.observed = discrete.on_slots(self.output_matrices)

    def mean(self) -> Moments:
        system = self.system
        if not system.setup.excitation.offset:
            return np.zeros((system.observations + 1, system.channels))
        return system.histories(system.given(np.zeros((system.dimension, 1))))[..., 0]

    @cached_property
    def _impulse_responses(self) -> Annotated[Array, "channel, step, input"]:
        """To a unit load in the first step."""
        states = self.discrete.recurrence(np.eye(self.load.inputs)).impulse(self.system.steps)
        return np.ascontiguousarray((states @ self.observed.T).transpose(2, 0, 1))

    @cached_property
    def _preload_responses(self) -> Annotated[Array, "value, step, input, channel"]:
        """To a unit of each value that the hold needs before the first step."""
        inputs = np.eye(self.load.inputs)
        count = self.system.steps + 1
        recurrence = self.discrete.recurrence(inputs)
        free = [recurrence.free(columns, count) @ self.observed.T for columns in self.discrete.initial_columns(inputs)]
        return np.reshape(free, (self.preload, count, len(inputs), len(self.observed)))

    def gradient(self, observations: Array, channels: Array) -> Annotated[Array, "number, path"]:
        """The gradients in the normals of these `channels` at these `observations`."""
        system, load = self.system, self.load
        step_counts = system.lead + observations * system.substeps
        weights = np.zeros((len(observations), load.values, load.inputs))
        for path, (steps, channel) in enumerate(zip(step_counts, channels, strict=True)):
            weights[path, self.preload : self.preload + steps] = self._impulse_responses[channel, :steps][::-1]
            weights[path, : self.preload] = self._preload_responses[:, steps, :, channel]
        through_load = load.gradient(np.ascontiguousarray(weights.transpose(1, 2, 0)))
        if system.dimension == len(through_load):
            return through_load
        initial = np.zeros((system.initial_count, len(observations)))
        initial[system.load_rows] = through_load[: load.initial_count]
        if system.draws_start:
            through_start = self._state_gradient(step_counts, channels) @ np.hstack(system.stationary_start)
            initial[system.load_rows.start :] += through_start.T
        return np.vstack([initial, through_load[load.initial_count :]])

    def load_towards(self, observation: int, channel: int, noise: Normals) -> tuple[Times, Array]:
        """The middles of the steps from t = 0, and the load (time, input) that this `noise` makes."""
        system = self.system
        indices = system.hold.before + system.lead + np.arange(system.observations * system.substeps)
        return system.load.times(indices), system.load_history(system.given(noise))[indices, :, 0]

    def _state_gradient(self, step_counts: Array, channels: Array) -> Annotated[Array, "path, state"]:
        """How each response depends on the state so many steps before, by repeated squaring of the transition."""
        rows = self.output_matrices.states[channels].swapaxes(0, 1)
        power = self.discrete.transition
        for bit in range(int(step_counts.max()).bit_length()):
            rows = np.where((step_counts >> bit & 1)[:, None], rows @ power, rows)
            power = power @ power
        return rows.swapaxes(0, 1).reshape(len(step_counts), -1)

    def deviation(self) -> Moments:
        system = self.system
        if system.is_stationary:
            first = self._deviation_at(0)
            return np.vstack([first, np.tile(self._deviation_at(system.observations), (system.observations, 1))])
        if system.setup.excitation.is_separable:
            parts = map(self._variance_by_recurrence, self.load.source.linear_maps, self.load.excitation.mixings)
            variance = np.sum(list(parts), axis=0)
        else:
            variance = self._variance_by_unit_normals()
        return np.sqrt(np.where(variance > _ROUNDING * variance.max(), variance, 0.0))

    def _deviation_at(self, observation: int) -> Annotated[Array, "channel"]:
        count = self.system.channels
        groups = np.array_split(np.arange(count), count // _CHANNELS_AT_ONCE + 1)
        gradients = (self.gradient(np.full(len(channels), observation), channels) for channels in groups)
        return np.concatenate([np.linalg.norm(gradient, axis=0) for gradient in gradients])

    def _variance_by_unit_normals(self) -> Moments:
        """A filter that moves, or that follows the envelope, has no autocovariance, so each normal is run in turn."""
        system = self.system
        mean = self.mean()
        variance = np.zeros_like(mean)
        for rows in system.batches(0, system.dimension):
            units = np.zeros((system.dimension, len(rows)))
            units[rows, np.arange(len(rows))] = 1.0
            variance += np.sum((system.histories(system.given(units)) - mean[..., None]) ** 2, axis=2)
        return variance

    def _variance_by_recurrence(self, process: LinearMap, mixing: Array) -> Moments:
        """Under one stationary `process`, from its autocovariance."""
        system, load = self.system, self.load
        envelope = system.setup.excitation.slope * load.envelope()
        autocovariance = process.apply(process.transpose(np.eye(load.values, 1)))[:, 0]
        if system.setup.excitation.is_white and not system.draws_start:
            energy = np.sum((self._impulse_responses @ mixing) ** 2, axis=2).T
            variance = np.pad(autocovariance[0] * convolve(energy, envelope**2), ((1, 0), (0, 0)))
            return variance[system.lead :: system.substeps]
        every = 1 if system.lead else system.substeps
        initial = self._initial_moments(process, mixing, envelope)
        recurrence = self.discrete.recurrence(mixing)
        pairs = (self.observed, self.observed)
        variance = recurrence.products(envelope[self.preload :], autocovariance, every, pairs, initial)
        return variance[system.lead :: system.substeps // every]

    def _initial_moments(self, process: LinearMap, mixing: Array, envelope: Array) -> InitialMoments:
        """The first state holds the preloaded values, and an exact start also the filter's initial normals."""
        system = self.system
        columns = self.discrete.initial_columns(mixing) * envelope[: self.preload, None, None]
        if self.preload:
            gradients = process.transpose(np.eye(self.load.values, self.preload))
        else:
            gradients = np.empty((process.initial_count + process.innovation_count, 0))
        independent_covariance: Array | float = 0.0
        if system.draws_start:
            padding = ((system.stepper.window, 0), (0, 0))
            from_filter, independent = (np.pad(matrix, padding) for matrix in system.stationary_start)
            filter_columns = from_filter.T.reshape(process.initial_count, self.load.inputs, len(from_filter))
            columns = np.concatenate([columns, filter_columns])
            gradients = np.hstack([gradients, np.eye(len(gradients), process.initial_count)])
            independent_covariance = independent @ independent.T
        cross = process.apply(gradients)[self.preload :].T if gradients.size else np.empty((0, system.steps))
        return InitialMoments(columns, gradients.T @ gradients, cross, independent_covariance)
