"""A problem compiled into one system, whose paths are advanced a time chunk at once."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Annotated

import numpy as np
from numpy.typing import DTypeLike

from dfp.arrays import Array, LoadValues, Normals, PerPath, PerThreshold, Responses
from dfp.dynamics import white_noise_loop
from dfp.dynamics.divergence import diverges_physically
from dfp.dynamics.limit_states.monitor import (
    OVERSHOOT,
    READ_OVERSHOOT,
    DemandSide,
    DemandTable,
    LimitMonitor,
    Monitor,
    Passages,
    SingleResponseMonitor,
)
from dfp.dynamics.linear.spectrum import roughness_of
from dfp.dynamics.linear.stationary_start import StationaryStart
from dfp.dynamics.loads.load import Load
from dfp.dynamics.loads.paging import paged
from dfp.dynamics.loads.random_parameters import DrawStatistics
from dfp.dynamics.loads.records import signed_excitation
from dfp.dynamics.loads.strength import LoadLevel
from dfp.dynamics.mechanics.stepper import Coefficients, Stepper
from dfp.dynamics.noise import GivenNoise, Noise, SeededNoise, normals
from dfp.dynamics.paths import Paths
from dfp.dynamics.readout import Readout
from dfp.dynamics.residual_window import residual_windows
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.kernels.limit_states.passage import add_powers
from dfp.kernels.simd.arrays import padded, whole_blocks
from dfp.model.loads.excitation import Excitation

Scanner = Callable[[int, Responses], None]  # passes a time chunk, with the index of its first observation, to a monitor
Corrections = Annotated[Array, "channel, path"]

_CHUNK_ROWS = 2560  # rows of one block of paths; a time chunk's load and responses then stay in a core's cache
_RESPONSE_ROWS = 4  # times as many rows are allowed for responses, so that many channels do not make a chunk tiny
_WIDE_BATCH_CHUNKS = 12  # time chunks in a wide batch of short paths, which then share the cost of starting it
_WIDE_BATCH_BLOCKS = 7  # the fewest blocks in a wide batch; more would shorten the chunks
_WIDE_BATCH_ROWS = 64  # channels × substeps up to which a wide batch still has long chunks
_OBSERVATIONS_PER_CORRECTION = 4  # share a continuity correction that varies by path and time; fewer cost more calls
_ESCAPES_CHECKED = 3  # in each shard; every check runs a path again at a finer step


class System(Traits):
    """Runs the paths of a problem.

    A path's initial normals are one for each random parameter of the structure (rows `draws`), one for each capacity,
    the load's (`load_rows`), and those of an exact stationary start, which `lead_in` forgoes. Its innovations are the
    load's.
    """

    def __init__(self, problem: Setup, readout: Readout | None = None, lead_in: bool = False) -> None:
        super().__init__(problem, readout)
        self.setup = problem
        self.step = problem.step
        self.substeps = problem.stepping.substeps
        self.observations = problem.observations
        self.draws_start = self.starts_exactly and not lead_in
        self.lead = 0 if self.draws_start else problem.lead_steps
        self.steps = self.lead + self.observations * self.substeps
        self.load = self._build_load()

        self.draws = slice(0, problem.structure.variable_count)
        first_load_row = self.draws.stop + problem.failure.capacity_count(problem.structure)
        self.load_rows = slice(first_load_row, first_load_row + self.load.initial_count)
        self.load_draws = slice(first_load_row, first_load_row + len(problem.excitation.random_variables))
        self.initial_count = self.load_rows.stop + (self.linearised.size if self.draws_start else 0)
        self.dimension = self.initial_count + self.load.innovation_count

        self.dtype = np.dtype(self._precision())
        self.block = whole_blocks(1, self.dtype)
        self._path_rows = max(self.steps * self.load.inputs, self.load.source.memory_rows)
        self.batch = max(_CHUNK_ROWS // self._path_rows, 1) * self.block
        self._demand_factors = paged(
            lambda observations: np.ascontiguousarray(self.demand_factors(observations), self.dtype),
            self.observations + 1,
        )
        self._escapes_checked = 0
        self._escapes_are_real = True

    def _precision(self) -> DTypeLike:
        return self.stepper.dtype if self.is_resumable else np.float64

    def _build_load(self) -> Load:
        stepping = self.setup.stepping
        excitation = signed_excitation(self.setup)
        ramped = not self.is_linear
        band = 0.0 if self.is_linear and self.is_gaussian else stepping.band  # the linear samplers need a linear map
        grid = (self.step, self.steps, stepping.period, self.hold, self.lead)
        layout = self.setup.layout.excitation if self.setup.layout else None
        return Load(
            excitation, *grid, ramped, stepping.causal, band=band, sharpening=stepping.sharpening, layout=layout
        )

    @cached_property
    def stepper(self) -> Stepper:
        return self.stepper_for(self.step)

    def stepper_for(self, step: float) -> Stepper:
        stepping = self.setup.stepping
        stepper = self.mechanics.stepper(step, self.readout, self.hold, stepping.double)
        is_single = stepping.single and not stepping.double and self.has_polynomial_load and self.reads_displacements
        return replace(stepper, dtype=np.float32) if is_single else stepper

    @cached_property
    def level(self) -> LoadLevel:
        return LoadLevel.of(self.setup)

    # Batches of paths, and chunks of time.

    @property
    def wide_batch(self) -> int:
        """The size of a batch of which nothing is held whole. It spreads the cost of starting one."""
        is_streamed = self.is_time_stepped and self.is_resumable and self.load.source.memory_rows <= _CHUNK_ROWS
        if not is_streamed or self.channels * self.substeps > _WIDE_BATCH_ROWS:
            return self.batch
        blocks = max(_WIDE_BATCH_CHUNKS * _CHUNK_ROWS // self._path_rows, _WIDE_BATCH_BLOCKS)
        return (blocks | 1) * self.block  # an odd number keeps a chunk's rows out of each other's places in the cache

    def batches(self, start: int, stop: int, size: int | None = None) -> Iterator[PerPath]:
        """The path indices from `start` to `stop`, by default in pieces that are small enough to be held whole."""
        size = size or self.batch
        return (np.arange(first, min(first + size, stop)) for first in range(start, stop, size))

    def times_per_chunk(self, width: int, rows_per_time: int) -> int:
        """How many times fit in a time chunk of `width` paths."""
        return max(_CHUNK_ROWS * self.block // (width * rows_per_time), 1)

    def chunk_length(self, paths: Paths) -> int:
        """How many observations these paths advance at once."""
        rows = max(self.substeps * self.load.inputs, self.channels // _RESPONSE_ROWS)
        return self.times_per_chunk(paths.state.shape[1], rows)

    # Noise.

    def seeded(self, stream: str, paths: PerPath) -> SeededNoise:
        return SeededNoise(self.setup.seed, stream, paths, self.dtype)

    def numbers(self, stream: str, paths: PerPath) -> Normals:
        """All the normals of these paths, for methods that move them."""
        return normals(self.setup.seed, stream, paths, self.dimension)

    def given(self, numbers: Normals, initial_count: int | None = None) -> GivenNoise:
        """From all the normals, or with `initial_count` = 0 the next innovations, which may be changed in place."""
        return GivenNoise(numbers, self.initial_count if initial_count is None else initial_count, self.dtype)

    # Running paths.

    def start(self, noise: Noise, prelude: Callable[[Paths], None] | None = None) -> Paths:
        """The paths before their first step, which is `lead` steps before t = 0.

        A `prelude` may run a steady load on before it acts on the structure.
        """
        initial_normals = noise.initial_normals(self.initial_count)
        stepper = self.stepper
        coefficients = stepper.coefficients(initial_normals[self.draws])
        state = stepper.at_rest(coefficients, initial_normals.shape[1], -self.lead * self.step)
        draw = self.load.start(initial_normals[self.load_rows], noise, self.dtype)
        paths = Paths(stepper, self.load, coefficients, state, draw)
        if prelude:
            prelude(paths)
        hold = self.hold
        if hold.preload:
            first_values = paths.next_load(noise, hold.preload)
            state[: stepper.window] = np.tensordot(hold.initial_window, first_values, 1).reshape(stepper.window, -1)
        if self.setup.start == "stationary":
            self._add_stationary_state(paths, initial_normals)
        return paths

    def _add_stationary_state(self, paths: Paths, initial_normals: Normals) -> None:
        """A linear structure starts at its static response to the mean load, and with an exact draw if it can."""
        discrete = paths.coefficients.linear
        if discrete is None:
            return
        model = discrete.model
        state = paths.state[self.stepper.window : self.stepper.window + model.size]
        draw = None if self.has_fixed_load else paths.memory
        if draw is not None and not self.setup.excitation.is_symmetric:
            state += model.at_rest_under(DrawStatistics(draw).initial_means).T
        elif mean := self.level.mean * self.level.initial_share:
            state += np.atleast_2d(model.at_rest_under(mean * self.level.scales)).T
        if self.draws_start:
            is_shared = self.is_fixed and draw is None
            start = self.stationary_start if is_shared else StationaryStart.of(discrete, self.load, draw)
            state += start.state(initial_normals[self.load_draws.stop :])

    @cached_property
    def stationary_start(self) -> StationaryStart:
        """Of a structure with fixed parameters."""
        discrete = self.stepper.coefficients(np.empty(0)).linear
        assert discrete is not None
        return StationaryStart.of(discrete, self.load)

    def skip(self, paths: Paths, noise: Noise, steps: int) -> None:
        """Advance without observing."""
        chunk = self.times_per_chunk(paths.state.shape[1], self.load.inputs)
        for done in range(0, steps, chunk):
            count = min(chunk, steps - done)
            paths.advance(noise, count, count)

    def chunks(self, noise: Noise, paths: Paths | None = None) -> Iterator[tuple[int, Responses]]:
        """The responses at all observations, in time chunks, each with the index of its first."""
        if not self.is_resumable:
            yield 0, self._external_histories(noise)
            return
        paths = paths or self.start(noise)
        self.skip(paths, noise, self.lead)
        yield 0, paths.responses()
        chunk = self.chunk_length(paths)
        for done in range(0, self.observations, chunk):
            yield done + 1, paths.advance(noise, min(chunk, self.observations - done) * self.substeps, self.substeps)

    def _external_histories(self, noise: Noise) -> Responses:
        """From stored histories, or from an external solver."""
        if self.recorded is not None:
            histories = self.recorded[noise.indices[: noise.paths]].T[:, None] * self.readout.weights
        else:
            draws = noise.initial_normals(self.initial_count)[self.draws]
            load = self.load_history(noise)
            histories = self.mechanics.respond(load, self.step, draws, self.readout, self.substeps, noise.names)
            histories = histories[self.lead // self.substeps :]
        return padded(histories).reshape(*histories.shape[:2], -1)

    def load_history(self, noise: Noise) -> LoadValues:
        """All the load's values. It uses the noise up."""
        return self.load.history(noise.initial_normals(self.initial_count)[self.load_rows], noise)

    def loads_drawn(self, noise: Noise) -> Excitation:
        """The load, with the values that these paths drew in place of its random variables."""
        return self.setup.excitation.drawn(noise.initial_normals(self.initial_count)[self.load_draws, : noise.paths])

    def histories(self, noise: Noise) -> Responses:
        """The responses at all observations, for the methods that need them whole."""
        histories = np.empty((self.observations + 1, self.channels, noise.paths), self.dtype)
        for begin, responses in self.chunks(noise):
            histories[begin : begin + len(responses)] = responses[..., : noise.paths]
        return histories

    # From responses to demands.

    def demand_factors(self, observations: Array) -> Annotated[Array, "time, 3"]:
        """The factors that turn a response into a demand on each side, and the factor on the continuity correction."""
        return np.column_stack([self._side_factors(observations), self._correction_factors(observations)])

    def _side_factors(self, observations: Array) -> Annotated[Array, "time, side"]:
        failure = self.setup.failure
        interval = self.step * self.substeps
        factors = failure.demand_factors(observations * interval)[:, [0, -1]]
        if failure.profile is not None and self.setup.is_continuous:
            # The bottom of a dip in the barrier must not fall between two observations, so the nearest one takes it.
            knots = np.array([time for time in failure.profile.times if 0 <= time <= self.setup.duration])
            heights = failure.profile.at(knots)
            is_dip = (heights <= np.append(heights[1:], np.inf)) & (heights <= np.append(np.inf, heights[:-1]))
            for nearest, height in zip(np.round(knots / interval)[is_dip], heights[is_dip], strict=True):
                factors[observations == nearest] = np.array(failure.signs)[[0, -1]] / height
        return factors

    def _correction_factors(self, observations: Array) -> Annotated[Array, "time"]:
        """The square root of the load's roughness at these observations, over that at its strongest."""
        if self._correction_varies_by_path_and_time:  # the scanner then sets the correction itself
            return (observations > 0).astype(float)
        if not self.setup.stepping.roughness:
            return np.zeros(len(observations))
        excitation = self.load.excitation
        times = observations * (self.step * self.substeps)
        factors = (observations > 0) * excitation.modulation(times) / self.level.strongest
        if self.holds_load and not excitation.is_steady:
            factors *= np.sqrt([self.level.roughness_at(time) / self.level.roughness for time in times])
        return factors

    def continuity_correction(self, coefficients: Coefficients | None = None) -> Corrections | None:
        """How far the peak of a response that is locally Brownian lies beyond its observed values, on average."""
        if not self.setup.stepping.roughness:
            return None
        roughness = np.array(self.setup.stepping.roughness)
        if coefficients is not None and coefficients.linear is not None and not self.is_fixed:
            model = coefficients.linear.model
            roughness = roughness_of(self.level, model, model.observed(self.limit_states.readout()))
        overshoot = OVERSHOOT if self.setup.excitation.is_white else READ_OVERSHOOT
        return overshoot * np.sqrt(np.atleast_2d(roughness).T * self.step * self.substeps)

    @property
    def _correction_varies_by_path(self) -> bool:
        return bool(self.setup.stepping.roughness) and not self.has_fixed_load

    @cached_property
    def _correction_varies_by_path_and_time(self) -> bool:
        source = self.load.source
        has_random_course = source.has_random_envelope or (source.has_random_shape and not source.excitation.is_steady)
        return self._correction_varies_by_path and has_random_course

    def _scanner(self, monitor: Monitor, noise: Noise, paths: Paths | None) -> Scanner:
        """It gives the monitor the continuity correction that suits each path's load."""

        def scan(begin: int, responses: Responses) -> None:
            monitor.scan(begin, responses, self._demand_factors(begin, begin + len(responses)))

        if not self._correction_varies_by_path:
            return scan
        draw = paths.memory if paths else self.load.draw(noise.initial_normals(self.initial_count)[self.load_rows])
        statistics = DrawStatistics(draw)
        level = self.level
        if not self._correction_varies_by_path_and_time:
            median_roughness = level.intensity or level.roughness_at(level.strongest_time)
            factors = np.sqrt(statistics.roughness_at(level.strongest_time) / median_roughness)
            monitor.continuity_correction = (monitor.continuity_correction * factors).astype(self.dtype)
            return scan
        unit_correction = monitor.continuity_correction / math.sqrt(level.intensity or level.roughness)

        def scan_in_pieces(begin: int, responses: Responses) -> None:
            for first in range(0, len(responses), _OBSERVATIONS_PER_CORRECTION):
                middle = (begin + first + _OBSERVATIONS_PER_CORRECTION / 2 - 0.5) * self.step * self.substeps
                correction = unit_correction * np.sqrt(statistics.roughness_at(middle))
                monitor.continuity_correction = correction.astype(self.dtype)
                scan(begin + first, responses[first : first + _OBSERVATIONS_PER_CORRECTION])

        return scan_in_pieces

    def _build_demand_table(self, groups: Sequence[Sequence[DemandSide]] | None) -> DemandTable:
        interval = self.step * self.substeps
        window_lengths = [max(round(window / interval), 2) for window in residual_windows(self)]
        return DemandTable(self.limit_states, window_lengths, self.dtype, groups)

    @cached_property
    def _demand_table(self) -> DemandTable:
        return self._build_demand_table(None)

    def _monitor(
        self,
        levels: PerThreshold,
        width: int,
        capacities: Array | None,
        correction: Corrections | None,
        demands: DemandTable | None = None,
    ) -> Monitor:
        times = self.observations + 1
        if correction is not None:
            correction = np.broadcast_to(correction, (len(correction), width))
        if demands or not self.limit_states.is_plain:
            return LimitMonitor(demands or self._demand_table, levels, times, width, capacities, correction)
        return SingleResponseMonitor(
            levels, times, width, self.dtype, None if capacities is None else capacities[0], correction
        )

    def monitor_for(
        self,
        noise: Noise,
        paths: Paths | None,
        levels: PerThreshold,
        groups: Sequence[Sequence[DemandSide]] | None = None,
    ) -> tuple[Monitor, Scanner]:
        """A monitor with these paths' capacities, and its scanner. `groups` are as for `DemandTable`."""
        demands = None if groups is None else self._build_demand_table(groups)
        capacities = None
        if self.load_rows.start > self.draws.stop:
            capacities = self.limit_states.capacities(noise.initial_normals(self.load_rows.start)[self.draws.stop :])
        correction = self.continuity_correction(paths.coefficients if paths else None)
        monitor = self._monitor(levels, whole_blocks(noise.paths, self.dtype), capacities, correction, demands)
        return monitor, self._scanner(monitor, noise, paths)

    # First passages.

    def run(
        self,
        noise: Noise,
        levels: PerThreshold,
        sums: Array | None = None,
        groups: Sequence[Sequence[DemandSide]] | None = None,
    ) -> Passages:
        """When the paths first reach each of the ascending `levels`. `groups` are as for `DemandTable`.

        The responses of those that stay finite, and their squares, are added to `sums` (stored time, channel, 2).
        A path that collapses adds nothing after that.
        """
        paths = self.start(noise) if self.is_resumable else None
        monitor, scan = self.monitor_for(noise, paths, levels, groups)
        width = whole_blocks(noise.paths, self.dtype)
        is_summed = (np.arange(width) < noise.paths)[None].astype(self.dtype)
        batch_sums = np.zeros((0, self.channels, 2)) if sums is None else np.zeros_like(sums)
        stored = self._stored_observations[: len(batch_sums)]
        for begin, responses in self.chunks(noise, paths):
            scan(begin, responses)
            if paths is None:
                is_summed *= monitor.overflow > self.observations
            first, stop = stored.searchsorted((begin, begin + len(responses)))
            if stop > first:
                add_powers(responses.reshape(-1, width), begin, stored[first:stop], is_summed, batch_sums[first:stop])
            if paths and white_noise_loop.suits(paths, noise, monitor):
                factors = self._demand_factors(0, self.observations + 1)
                white_noise_loop.run(paths, noise, monitor, factors, self.substeps, (stored, is_summed, batch_sums))
                break
        passages = monitor.passages(noise.paths)
        if sums is not None:
            if paths is None or not passages.diverged.any():
                with np.errstate(invalid="ignore"):  # a path may be huge at the end, and yet finite
                    sums += batch_sums
            elif not passages.diverged.all():  # a diverging path has spoilt the sums, so the others run again
                self.run(noise.only(np.flatnonzero(~passages.diverged)), levels, sums)
        return self._check_escapes(noise, passages, monitor.overflow)

    @cached_property
    def _stored_observations(self) -> Array:
        return self.setup.stored_observations

    def passages(self, noise: Noise, histories: Responses, levels: PerThreshold) -> Passages:
        """The same from the whole `histories` under this `noise`, with no random capacity."""
        blocks = padded(histories, self.dtype).reshape(*histories.shape[:2], -1)
        monitor = self._monitor(levels, blocks.shape[-1], None, self.continuity_correction())
        self._scanner(monitor, noise, None)(0, blocks)
        return self._check_escapes(noise, monitor.passages(noise.paths), monitor.overflow)

    def _check_escapes(self, noise: Noise, passages: Passages, overflow: PerPath) -> Passages:
        """A path that diverges at a finer step as well has really escaped, and has simply failed."""
        if not self.is_resumable or not passages.diverged.any():
            return passages
        for path in np.flatnonzero(passages.diverged)[: _ESCAPES_CHECKED - self._escapes_checked]:
            self._escapes_checked += 1
            path_noise = noise.only(np.array([path]))
            overflow_step = self.lead + int(overflow[path]) * self.substeps
            draws = path_noise.initial_normals(self.initial_count)[self.draws]
            restarted = self.start(path_noise)
            self._escapes_are_real &= diverges_physically(restarted, draws, path_noise, overflow_step, self.stepper_for)
        return passages._replace(doubtful=passages.unproven) if self._escapes_are_real else passages
