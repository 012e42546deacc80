"""The responses of a fixed linear system under a Gaussian load, as linear functions of its noise."""

from functools import cached_property
from typing import Any

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.linear.covariance import InitialMoments, convolved
from dfp.dynamics.system import System


class GaussianResponse:
    """All of this is exact for what the system computes, steps and all."""

    def __init__(self, system: System) -> None:
        self.system, self.load, self.preload = system, system.load, system.hold.preload
        discrete = system.stepper.coefficients(np.empty(0)).linear
        assert discrete is not None
        self.discrete, self.output_matrices = discrete, discrete.model.observed(system.readout)
        self.observed = discrete.on_slots(self.output_matrices)

    def mean(self) -> Array:
        """(time, channel)"""
        system = self.system
        if not system.setup.excitation.offset:
            return np.zeros((system.observations + 1, system.channels))
        return system.histories(system.given(np.zeros((system.dimension, 1))))[..., 0]

    @cached_property
    def _impulses(self) -> tuple[Array, Array]:
        """The responses to a unit load in the first step (channel, step, input), and to each preloaded value."""
        inputs, steps = np.eye(self.load.inputs), self.system.steps
        recurrence = self.discrete.recurrence(inputs)
        impulse = np.ascontiguousarray((recurrence.impulse(steps) @ self.observed.T).transpose(2, 0, 1))
        free = [
            recurrence.free(columns, steps + 1) @ self.observed.T for columns in self.discrete.initial_columns(inputs)
        ]
        return impulse, np.reshape(free, (self.preload, steps + 1, len(inputs), len(self.observed)))

    def gradient(self, observations: Array, channels: Array) -> Array:
        """The gradients (dimension, path) in the noise of these `channels` at these judged times."""
        system, (impulse, preloaded) = self.system, self._impulses
        counts = system.lead + observations * system.substeps
        weights = np.zeros((len(observations), self.load.values, self.load.inputs))
        for path, (steps, channel) in enumerate(zip(counts, channels, strict=True)):
            weights[path, self.preload : self.preload + steps] = impulse[channel, :steps][::-1]
            weights[path, : self.preload] = preloaded[:, steps, :, channel]
        through_load = self.load.gradient(np.ascontiguousarray(weights.transpose(1, 2, 0)))
        if system.dimension == len(through_load):
            return through_load
        opening = np.zeros((system.initial_count, len(observations)))
        opening[system.load_rows] = through_load[: self.load.initial_count]
        if system.draws_start:
            opening[system.load_rows.start :] += (self._memory(counts, channels) @ np.hstack(system.stationary_start)).T
        return np.vstack([opening, through_load[self.load.initial_count :]])

    def load_towards(self, observation: int, channel: int, noise: Array) -> tuple[Array, Array]:
        """The middles of the steps from t = 0, and the load (time, input) that this `noise` makes."""
        system = self.system
        shown = system.hold.before + system.lead + np.arange(system.observations * system.substeps)
        return system.load.times(shown), system.load_history(system.given(noise))[shown, :, 0]

    def _memory(self, counts: Array, channels: Array) -> Array:
        """How each response depends on the state `counts` steps before, as (path, state), by repeated squaring."""
        rows, power = self.output_matrices.states[channels].swapaxes(0, 1), self.discrete.transition
        for bit in range(int(counts.max()).bit_length()):
            rows, power = np.where((counts >> bit & 1)[:, None], rows @ power, rows), power @ power
        return rows.swapaxes(0, 1).reshape(len(counts), -1)

    def deviation(self) -> Array:
        """(time, channel)"""
        system = self.system
        if system.is_stationary:
            channels = np.arange(system.channels)
            first, later = (
                np.concatenate(
                    [
                        np.linalg.norm(self.gradient(0 * some + observation, some), axis=0)
                        for some in np.array_split(channels, len(channels) // 32 + 1)
                    ]
                )
                for observation in (0, system.observations)
            )
            return np.vstack([first, np.tile(later, (system.observations, 1))])
        if system.setup.excitation.is_separable:
            variance = np.sum(list(map(self._by_recurrence, self.load.sources, self.load.excitation.mixings)), axis=0)
        else:
            variance = self._number_by_number()
        # What lies below the transform's rounding is no variance at all.
        return np.sqrt(np.where(variance > 1e-13 * variance.max(), variance, 0.0))

    def _number_by_number(self) -> Array:
        """A filter that moves, or that follows the envelope, has no autocovariance, so each number is tried."""
        system, mean = self.system, self.mean()
        variance = np.zeros_like(mean)
        for rows in system.batches(0, system.dimension):
            unit = np.zeros((system.dimension, len(rows)))
            unit[rows, np.arange(len(rows))] = 1.0
            variance += np.sum((system.histories(system.given(unit)) - mean[..., None]) ** 2, axis=2)
        return variance

    def _by_recurrence(self, source: Any, mixing: Array) -> Array:
        system, load = self.system, self.load
        envelope = system.setup.excitation.slope * load.envelope()
        autocovariance = source.apply(source.transpose(np.eye(load.values, 1)))[:, 0]
        if system.setup.excitation.is_white and not system.draws_start:
            energy = np.sum((self._impulses[0] @ mixing) ** 2, axis=2).T
            variance = np.pad(autocovariance[0] * convolved(energy, envelope**2), ((1, 0), (0, 0)))
            return variance[system.lead :: system.substeps]
        recurrence, every = self.discrete.recurrence(mixing), 1 if system.lead else system.substeps
        pairs, opening = (self.observed, self.observed), self._opening(source, mixing, envelope)
        variance = recurrence.products(envelope[self.preload :], autocovariance, every, pairs, opening)
        return variance[system.lead :: system.substeps // every]

    def _opening(self, source: Any, mixing: Array, envelope: Array) -> InitialMoments:
        """The first state holds the preloaded values, and an exact start also the filter's opening numbers."""
        system, inputs = self.system, self.load.inputs
        columns = self.discrete.initial_columns(mixing) * envelope[: self.preload, None, None]
        numbers = (
            source.transpose(np.eye(self.load.values, self.preload))
            if self.preload
            else np.empty((source.initial_count + source.innovation_count, 0))
        )
        independent: Array | float = 0.0
        if system.draws_start:
            following, own = (np.pad(each, ((system.stepper.window, 0), (0, 0))) for each in system.stationary_start)
            columns = np.concatenate([columns, following.T.reshape(source.initial_count, inputs, len(following))])
            numbers, independent = np.hstack([numbers, np.eye(len(numbers), source.initial_count)]), own @ own.T
        cross = source.apply(numbers)[self.preload :].T if numbers.size else np.empty((0, system.steps))
        return InitialMoments(columns, numbers.T @ numbers, cross, independent)
