"""A batch of trial paths of the real problem over its whole duration, and what is measured on them.

The paths are advanced a time chunk at once, and only running sums are kept. The problem's seed plays no part.
"""

import math
from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array, LoadValues, PerPath, Responses
from dfp.dynamics.loads.load import Load
from dfp.dynamics.paths import Paths
from dfp.dynamics.readout import FORCE
from dfp.dynamics.residual_window import residual_windows
from dfp.dynamics.setup import ResponseStatistics, Setup
from dfp.dynamics.system import System
from dfp.dynamics.timestep.trial import TRIAL_PATHS
from dfp.model.loads.excitation import Excitation

ChannelsByPath = Annotated[Array, "channel, path"]

SINGLE_PRECISION_RATIO = 1e4  # a state may be this many times its change in a step before rounding blurs that
WINDOW_FACTORS = (1, 2, 4, 8, 16)  # on a residual's default window; an isolator's period may be ten times its first

STREAM = "whole trial"
_LEAST_CHUNKS = 16  # in the duration; the states' changes are sampled once in each
_STRONG_LOAD = 0.7  # of the envelope's peak: statistics are taken while the load is above this
_MOST_SUMMED = 20_000  # observations × channels of a path that enter the statistics; the other chunks are skipped
_LEAST_SUMMED_SHARE = 1 / 16  # of the chunks, however many channels there are
_ROUGH_PHASE = 0.3  # over which the rate of a rough response is taken, since it has none over a short time
_MOST_REPORTED = 10  # responses, to keep the table short
_REST_WINDOWS = 64  # default windows for which a structure is left to come to rest, if the duration is longer


class Residuals(NamedTuple):
    """The largest residual demand of each path."""

    by_window: Annotated[Array, "factor, path"]  # with each of the `WINDOW_FACTORS`
    at_rest: PerPath  # after the load has been taken away for a long time


class Measurement(NamedTuple):
    """What a batch of paths did. Peaks are demands, on the thresholds' scale."""

    peaks: PerPath  # at the observation times; infinite after collapse or overflow
    peaks_at_steps: PerPath  # at every integration step
    statistics: tuple[ResponseStatistics, ...]  # of the largest responses, in the order of their channels
    state_ratio: float  # the largest size of a state over its change in a step
    residuals: Residuals | None


def path_count(system: System) -> int:
    """A record is run once."""
    return min(system.records or TRIAL_PATHS, TRIAL_PATHS)


class _Moments:
    """Running sums of each path's responses, while the load is strong."""

    def __init__(self, system: System, paths: int) -> None:
        self.system = system
        self.interval = system.step * system.substeps
        level = system.level
        strong_values = system.channels * min(level.strong_duration / self.interval, system.observations)
        self.share = max(_MOST_SUMMED / max(strong_values, 1.0), _LEAST_SUMMED_SHARE)
        self.credit = 1.0
        self.lag = 1
        if system.spectrum.roughness.any():
            self.lag = max(round(_ROUGH_PHASE / system.spectrum.frequency / self.interval), 1)
        self.count = self.rate_count = 0
        self.origin: ChannelsByPath = np.zeros((system.channels, paths))  # keeps the digits beside a large mean
        self.sums, self.squares, self.rate_squares = np.zeros((3, system.channels, paths))
        self.highest = np.full((system.channels, paths), -np.inf)
        self.lowest = -self.highest

    def add(self, begin: int, responses: Responses) -> None:
        self.highest = np.maximum(self.highest, responses.max(axis=0))
        self.lowest = np.minimum(self.lowest, responses.min(axis=0))
        level = self.system.level
        times = (begin + np.arange(len(responses))) * self.interval
        strong = np.flatnonzero(level.excitation.modulation(times) >= _STRONG_LOAD * level.strongest)
        if len(strong) < 2:
            return
        self.credit += self.share
        if self.credit < 1:
            return
        self.credit -= 1
        values = responses[strong[0] : strong[-1] + 1].astype(float)
        if not self.count:
            self.origin = values[0].copy()
        values -= self.origin
        lag = min(self.lag, len(values) - 1)
        changes = values[lag:] - values[:-lag]
        self.count += len(values)
        self.rate_count += len(changes)
        self.sums += values.sum(axis=0)
        self.squares += np.einsum("tcp,tcp->cp", values, values)
        self.rate_squares += np.einsum("tcp,tcp->cp", changes, changes) / (lag * self.interval) ** 2

    def statistics(self, survives: PerPath) -> list[ResponseStatistics]:
        """Of the reported channels, the largest first. A period is Rice's, about each path's mean."""
        if not (self.count and survives.any()):
            return []
        system = self.system
        offsets = self.sums[:, survives] / self.count
        means = self.origin[:, survives] + offsets
        variances = np.maximum(self.squares[:, survives] / self.count - offsets**2, 0.0).mean(axis=1)
        rate_variances = self.rate_squares[:, survives].mean(axis=1) / self.rate_count
        deviations = np.sqrt(variances + means.var(axis=1))
        limit_states = system.limit_states
        rows = []
        for index in limit_states.reported_channels:
            channel = limit_states.channels[index]
            signs = limit_states.limits[channel.failure_mode].signs
            sides = [self.highest[index] if sign > 0 else -self.lowest[index] for sign in signs]
            peak = float(np.median(np.max(sides, axis=0)[survives]))
            moves = channel.order <= FORCE and rate_variances[index] > 0 and variances[index] > 0
            period = 2 * math.pi * math.sqrt(variances[index] / rate_variances[index]) if moves else None
            rows.append(ResponseStatistics(index, float(means[index].mean()), float(deviations[index]), period, peak))
        finite = [row for row in rows if np.isfinite([row.mean, row.deviation, row.period or 0.0, row.peak]).all()]
        return sorted(finite, key=lambda row: -row.deviation)[:_MOST_REPORTED]


class _StateChanges:
    """Samples of the states' sizes, and of their changes in one step."""

    def __init__(self, paths: Paths) -> None:
        self.paths = paths
        self.sizes, self.changes = np.zeros((2, *paths.state.shape))

    def add(self, next_load: LoadValues) -> None:
        paths = self.paths
        state = paths.state.copy()
        paths.stepper.advance(state, paths.coefficients, next_load[:1], 1)
        self.sizes += np.abs(state)
        self.changes += np.abs(state - paths.state)

    def ratio(self, survives: PerPath) -> float:
        """A state that never changes has no digits to lose."""
        sizes, changes = (sums[:, : len(survives)][:, survives].sum(axis=1) for sums in (self.sizes, self.changes))
        changing = (changes > 0) & np.isfinite(sizes)
        return float(np.max(sizes[changing] / changes[changing], initial=0.0))


def _hann_weights(remaining: Array, window: Array) -> Array:
    """As the residual demand has them. Both arguments are in observations."""
    return (remaining < window) * (1 - np.cos(2 * math.pi * remaining / window)) / window


class _ResidualMeans:
    """The means of the residual responses over each of the windows that may be chosen."""

    def __init__(self, system: System, paths: int) -> None:
        self.system = system
        limit_states = system.limit_states
        limits = limit_states.limits
        self.demands = [
            demand
            for demand in limit_states.demands
            if demand.failure_mode < len(limits) and limits[demand.failure_mode].is_residual
        ]
        self.channels = [demand.channel for demand in self.demands]
        windows = np.array([residual_windows(system, factor) for factor in WINDOW_FACTORS])
        windows = windows[:, [demand.failure_mode for demand in self.demands]]
        self.windows = np.maximum(np.round(windows / (system.step * system.substeps)), 2)
        self.means = np.zeros((*self.windows.shape, paths))

    def add(self, begin: int, responses: Responses) -> None:
        remaining = self.system.observations - begin - np.arange(len(responses))
        if remaining[-1] < self.windows.max():
            weights = _hann_weights(remaining[:, None, None], self.windows)
            self.means += np.einsum("tfc,tcp->fcp", weights, responses[:, self.channels])

    def _largest_demand(self, means: ChannelsByPath) -> PerPath:
        sides = [sign * mean for demand, mean in zip(self.demands, means, strict=True) for sign in demand.signs]
        return np.array(np.max(sides, axis=0))

    def finish(self, paths: Paths, gains: PerPath) -> Residuals:
        """The `paths` run on under only what is left of the mean load, and are averaged over the second half."""
        system = self.system
        level = system.level
        last_share = level.excitation.modulation(np.array([system.setup.duration]))[0] / (level.strongest or 1.0)
        steady_load = (level.mean * last_share * level.scales)[:, None] * gains
        observations = max(min(system.observations, _REST_WINDOWS * int(self.windows[0].max())), 4)
        chunk = system.chunk_length(paths)
        means = np.zeros(self.means.shape[1:])
        for done in range(0, observations, chunk):
            count = min(chunk, observations - done)
            load = np.broadcast_to(steady_load, (count * system.substeps, system.load.inputs, len(gains)))
            responses = paths.stepper.advance(paths.state, paths.coefficients, load, system.substeps)
            weights = _hann_weights(observations - done - 1 - np.arange(count), np.array(observations // 2))
            means += np.tensordot(weights, responses[:, self.channels, : means.shape[1]], 1)
        return Residuals(np.array(list(map(self._largest_demand, self.means))), self._largest_demand(means))


class _Batch:
    """Trial paths whose loads have an `added` part, and are then multiplied by each path's gain."""

    def __init__(self, system: System, gains: PerPath | None, added: Excitation | None) -> None:
        self.system = system
        self.count = path_count(system)
        self.noise = system.seeded(STREAM, np.arange(self.count))
        self.paths = system.start(self.noise)
        self.gains = np.ones(self.paths.state.shape[1], system.dtype)
        if gains is not None:
            self.gains[: self.count] = gains
        self._added = None if added is None else self._values_of(added)

    def _values_of(self, added: Excitation) -> LoadValues:
        """It shares the draws of the load's random variables, and is otherwise independent."""
        system = self.system
        load = Load(added, system.step, system.steps, system.setup.stepping.period, system.hold, system.lead)
        noise = system.seeded(f"{STREAM}, added load", np.arange(self.count))
        normals = noise.initial_normals(load.initial_count)
        draws = self.noise.initial_normals(system.initial_count)[system.load_draws]
        normals[: len(draws)] = draws
        return load.next(load.start(normals, noise, system.dtype), noise, 0, load.values, system.dtype)

    def loads(self, steps: int, chunk: int) -> Iterator[LoadValues]:
        """For the next so many `steps`, in chunks."""
        for done in range(0, steps, chunk):
            first = self.paths.position
            values = self.paths.next_load(self.noise, min(chunk, steps - done))
            if self._added is not None:
                values += self._added[first : self.paths.position]
            values *= self.gains
            yield values

    def advance(self, load: LoadValues, every: int) -> Responses:
        return self.paths.stepper.advance(self.paths.state, self.paths.coefficients, load, every)


def measure(problem: Setup, gains: PerPath | None = None, added: Excitation | None = None) -> Measurement:
    """Run the trial paths. Their noise is always the same, so two measurements can be compared path by path."""
    with np.errstate(all="ignore"):  # some paths may escape
        return _measure(_Batch(System(problem.model_copy(update={"seed": 0})), gains, added))


def _measure(batch: _Batch) -> Measurement:
    system, paths, count = batch.system, batch.paths, batch.count
    problem, substeps = system.setup, system.substeps
    thresholds = np.array(problem.failure.thresholds)
    monitor, scan = system.monitor_for(batch.noise, paths, thresholds)
    step_monitor, scan_steps = monitor, scan
    if substeps > 1:
        at_steps = System(problem.stepped(observations=problem.stepping.observations * substeps, substeps=1))
        step_monitor, scan_steps = at_steps.monitor_for(batch.noise, paths, thresholds)
    moments = _Moments(system, count)
    changes = _StateChanges(paths)
    has_residuals = any(limit.is_residual for limit in system.limit_states.limits)
    residual_means = _ResidualMeans(system, count) if has_residuals else None

    rows = substeps * max(system.load.inputs, system.channels)
    per_chunk = min(system.times_per_chunk(system.block, rows), max(system.observations // _LEAST_CHUNKS, 2))
    for load in batch.loads(system.lead, per_chunk * substeps):
        batch.advance(load, len(load))
    scan(0, paths.responses())
    if substeps > 1:
        scan_steps(0, paths.responses())
    begin = 1
    for load in batch.loads(system.observations * substeps, per_chunk * substeps):
        changes.add(load)
        responses = batch.advance(load, 1)
        if substeps > 1:
            every_step, responses = responses, responses[substeps - 1 :: substeps].copy()
            scan_steps((begin - 1) * substeps + 1, every_step)
        moments.add(begin, responses[..., :count])
        if residual_means:
            residual_means.add(begin, responses[..., :count])
        scan(begin, responses)
        begin += len(responses)

    peaks = monitor.highest[:count].astype(float)
    survives = np.isfinite(peaks)
    return Measurement(
        peaks=peaks,
        peaks_at_steps=step_monitor.highest[:count].astype(float),
        statistics=tuple(sorted(moments.statistics(survives))),
        state_ratio=changes.ratio(survives),
        residuals=residual_means.finish(paths, batch.gains) if residual_means else None,
    )
