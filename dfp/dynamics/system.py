"""A problem compiled into one system, whose paths are advanced a stretch of time at once."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from dfp.arrays import Array
from dfp.dynamics import white_noise_loop
from dfp.dynamics.divergence import really_escapes
from dfp.dynamics.limit_states.monitor import (
    OVERSHOOT,
    READ_OVERSHOOT,
    Cell,
    DemandTable,
    LimitMonitor,
    Monitor,
    Passages,
)
from dfp.dynamics.linear.spectrum import roughness_of
from dfp.dynamics.linear.stationary_start import StationaryStart
from dfp.dynamics.loads.paging import paged
from dfp.dynamics.loads.random_parameters import Draw, DrawnLoad, load_of
from dfp.dynamics.loads.records import RecordedLoad, suite_of
from dfp.dynamics.loads.strength import LoadLevel
from dfp.dynamics.mechanics.stepper import Coefficients, Stepper
from dfp.dynamics.noise import GivenNoise, Noise, SeededNoise, normals
from dfp.dynamics.paths import Paths
from dfp.dynamics.readout import Readout
from dfp.dynamics.residual_window import windows
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.kernels.limit_states.passage import add_powers
from dfp.kernels.simd.arrays import padded, whole_blocks
from dfp.model.loads.excitation import Excitation

_CHUNK_ROWS = 2560  # of a block; a stretch's load and responses then stay in a core's own cache
_BATCH_CHUNKS = 12  # in a wide batch of short paths
_RESPONSE_ROWS = 4  # times as many are allowed for responses, so that many channels do not make a stretch tiny
_WIDE_BLOCKS, _FEW = 7, 64  # blocks in a wide batch, and the channels × substeps up to which its stretches stay long
_LIFTED_ALIKE = 4  # looks that share a lift which changes in time differently on each path
_ESCAPES_CHECKED = 3  # in each shard


class System(Traits):
    """Runs the paths of a problem.

    A path's opening numbers are one for each uncertain parameter, one for each capacity, the load's, and those of
    an exact stationary start, which `lead_in` forgoes. Its driving numbers are the load's.
    """

    def __init__(self, problem: Setup, readout: Readout | None = None, lead_in: bool = False) -> None:
        super().__init__(problem, readout)
        self.setup, self.step, self.substeps, self.observations = (
            problem,
            problem.step,
            problem.stepping.substeps,
            problem.observations,
        )
        self.draws_start = self.starts_exactly and not lead_in
        self.lead = 0 if self.draws_start else problem.lead_steps
        self.steps = self.lead + self.observations * self.substeps
        self.load: Any = self._load()
        self.draws = slice(0, problem.structure.variable_count)
        first = self.draws.stop + problem.failure.capacity_count(problem.structure)
        self.load_rows = slice(first, first + self.load.initial_count)
        self.load_draws = slice(first, first + len(problem.excitation.random_variables))  # the first of those
        self.initial_count = self.load_rows.stop + (self.linearised.size if self.draws_start else 0)
        self.dimension = self.initial_count + self.load.innovation_count
        self.dtype = np.dtype(self._precision())
        self.block = whole_blocks(1, self.dtype)
        self.batch = max(_CHUNK_ROWS // (self.steps * self.load.inputs), 1) * self.block
        self._reach = paged(
            lambda observations: np.ascontiguousarray(self.reach(observations), self.dtype), self.observations + 1
        )
        self._escapes_checked, self._escapes_are_real = 0, True

    def _precision(self) -> Any:
        return self.stepper.dtype if self.is_resumable else np.float64

    def _load(self) -> Any:
        problem, stepping = self.setup, self.setup.stepping
        if suite := suite_of(problem):
            return RecordedLoad(problem, suite, self.step, self.steps, self.hold)
        grid = self.step, self.steps, stepping.period, self.hold, self.lead
        return load_of(problem.excitation, *grid, not self.is_linear, stepping.causal)

    @cached_property
    def stepper(self) -> Stepper:
        return self.stepper_for(self.step)

    def stepper_for(self, step: float) -> Stepper:
        return self.mechanics.stepper(step, self.readout, self.hold, self.setup.stepping.double)

    @property
    def wide_batch(self) -> int:
        """The size of a batch of which nothing is held whole. It spreads the cost of starting one."""
        if not (self.is_time_stepped and self.is_resumable) or self.channels * self.substeps > _FEW:
            return self.batch
        # An odd number of blocks keeps the rows of a stretch out of each other's places in the cache.
        return (max(_BATCH_CHUNKS * _CHUNK_ROWS // (self.steps * self.load.inputs), _WIDE_BLOCKS) | 1) * self.block

    def batches(self, start: int, stop: int, size: int | None = None) -> Iterator[Array]:
        """The path indices from `start` to `stop`, by default in pieces that are small enough to be held whole."""
        size = size or self.batch
        return (np.arange(first, min(first + size, stop)) for first in range(start, stop, size))

    def times_per_chunk(self, width: int, rows_each: int) -> int:
        """How many times of `rows_each` rows fit in a stretch."""
        return max(_CHUNK_ROWS * self.block // (width * rows_each), 1)

    def chunk_length(self, paths: Paths) -> int:
        """How many judged times these paths advance at once."""
        rows = max(self.substeps * self.load.inputs, self.channels // _RESPONSE_ROWS)
        return self.times_per_chunk(paths.state.shape[1], rows)

    def seeded(self, stream: str, paths: Array) -> SeededNoise:
        return SeededNoise(self.setup.seed, stream, paths, self.dtype)

    def numbers(self, stream: str, paths: Array) -> Array:
        """Whole noise vectors (dimension, path), for methods that move them."""
        return normals(self.setup.seed, stream, paths, self.dimension)

    def given(self, numbers: Array, initial_count: int | None = None) -> GivenNoise:
        """Whole noise vectors, or with `initial_count` = 0 the next innovations, which may be changed in place."""
        return GivenNoise(numbers, self.initial_count if initial_count is None else initial_count, self.dtype)

    def start(self, noise: Noise, prelude: Callable[[Paths], None] | None = None) -> Paths:
        """The paths before their first step, which is `lead` steps before t = 0.

        A `prelude` may run a steady load on before the structure feels it.
        """
        opening, stepper, hold = noise.initial_normals(self.initial_count), self.stepper, self.hold
        coefficients = stepper.coefficients(opening[self.draws])
        state = stepper.at_rest(coefficients, opening.shape[1])
        paths = Paths(
            stepper, self.load, coefficients, state, self.load.start(opening[self.load_rows], noise, self.dtype)
        )
        if prelude:
            prelude(paths)
        if hold.preload:
            first_values = paths.next_load(noise, hold.preload)
            state[: stepper.window] = np.tensordot(hold.initial_window, first_values, 1).reshape(stepper.window, -1)
        if coefficients.linear is not None and self.setup.start == "stationary":
            model = coefficients.linear.model
            own = state[stepper.window : stepper.window + model.size]
            drawn = None if self.has_fixed_load else paths.memory
            if drawn is not None and not self.setup.excitation.is_symmetric:
                own += model.at_rest_under(drawn.initial_means).T
            elif mean := (level := self.level).mean * level.initial_share:
                own += np.atleast_2d(model.at_rest_under(mean * level.scales)).T
            if self.draws_start:
                is_shared = self.is_fixed and drawn is None
                start = (
                    self.stationary_start if is_shared else StationaryStart.of(coefficients.linear, self.load, drawn)
                )
                own += start.state(opening[self.load_draws.stop :])
        return paths

    @cached_property
    def level(self) -> LoadLevel:
        return LoadLevel(self.setup)

    @cached_property
    def stationary_start(self) -> StationaryStart:
        """Of a structure with fixed parameters."""
        linear = self.stepper.coefficients(np.empty(0)).linear
        assert linear is not None
        return StationaryStart.of(linear, self.load)

    def skip(self, paths: Paths, noise: Noise, steps: int) -> None:
        """Advance without looking."""
        chunk = self.times_per_chunk(paths.state.shape[1], self.load.inputs)
        for done in range(0, steps, chunk):
            count = min(chunk, steps - done)
            paths.advance(noise, count, count)

    def chunks(self, noise: Noise, paths: Paths | None = None) -> Iterator[tuple[int, Array]]:
        """The responses (time, channel, path) at all judged times, in pieces, each with the index of its first."""
        if not self.is_resumable:
            yield 0, self._from_outside(noise)
            return
        paths = paths or self.start(noise)
        self.skip(paths, noise, self.lead)
        yield 0, paths.responses()
        chunk = self.chunk_length(paths)
        for done in range(0, self.observations, chunk):
            yield done + 1, paths.advance(noise, min(chunk, self.observations - done) * self.substeps, self.substeps)

    def _from_outside(self, noise: Any) -> Array:
        if self.recorded is not None:
            histories = self.recorded[noise.indices[: noise.paths]].T[:, None] * self.readout.weights
        else:
            solver: Any = self.mechanics
            draws = noise.initial_normals(self.initial_count)[self.draws]
            load, names = self.load_history(noise), getattr(noise, "names", ())
            histories = solver.respond(load, self.step, draws, self.readout, self.substeps, names)
        return padded(histories).reshape(*histories.shape[:2], -1)

    def load_history(self, noise: Noise) -> Array:
        """All the load's values (value, input, path). It uses the noise up."""
        return self.load.history(noise.initial_normals(self.initial_count)[self.load_rows], noise)

    def loads_drawn(self, noise: Noise) -> Excitation:
        """The load, with the numbers that these paths drew in place of any laws."""
        return self.setup.excitation.drawn(noise.initial_normals(self.initial_count)[self.load_draws, : noise.paths])

    def histories(self, noise: Noise) -> Array:
        """The responses (time, channel, path) at all judged times, for the methods that need them whole."""
        out = np.empty((self.observations + 1, self.channels, noise.paths), self.dtype)
        for begin, responses in self.chunks(noise):
            out[begin : begin + len(responses)] = responses[..., : noise.paths]
        return out

    def reach(self, observations: Array) -> Array:
        """The factors that turn a response into a demand on each side, and that on the continuity correction."""
        failure, excitation, interval = self.setup.failure, self.load.excitation, self.step * self.substeps
        time = observations * interval
        reach = failure.reach(time)[:, [0, -1]]
        if failure.profile is not None and self.setup.is_continuous:
            # The bottom of a dip in the barrier must not fall between two looks.
            knots = np.array([time for time in failure.profile.times if 0 <= time <= self.setup.duration])
            nearest, heights = np.round(knots / interval), failure.profile.at(knots)
            dips = (heights <= np.append(heights[1:], np.inf)) & (heights <= np.append(np.inf, heights[:-1]))
            for observation, height in zip(nearest[dips], heights[dips], strict=True):
                reach[observations == observation] = np.array(failure.signs)[[0, -1]] / height
        strength = np.zeros(len(time))
        if self._lift_moves:
            strength[observations > 0] = 1.0
        elif self.setup.stepping.roughness:
            strength = (observations > 0) * excitation.modulation(time) / self.level.strongest
            if self.holds_load and not excitation.is_steady:
                strength *= np.sqrt([self.level.roughness_at(each) / self.level.roughness for each in time])
        return np.column_stack([reach, strength])

    @cached_property
    def _lift_moves(self) -> bool:
        """Whether the lift's course in time is each path's own."""
        load = self.load
        if not (self.setup.stepping.roughness and isinstance(load, DrawnLoad)):
            return False
        return load.has_random_envelope or (load.has_random_shape and not load.excitation.is_steady)

    def _scanner(self, monitor: Any, noise: Noise, paths: Paths | None) -> Callable[[int, Array], None]:
        """What shows the `monitor` a stretch of responses, with the lift that suits each path's load."""

        def scan(begin: int, responses: Array) -> None:
            monitor.scan(begin, responses, self._reach(begin, begin + len(responses)))

        if not (self.setup.stepping.roughness and isinstance(self.load, DrawnLoad)):
            return scan
        drawn: Draw = (
            paths.memory if paths else self.load.draw(noise.initial_normals(self.initial_count)[self.load_rows])
        )
        level = self.level
        if not self._lift_moves:
            usual = level.intensity or level.roughness_at(level.strongest_time)
            monitor.continuity_correction = (
                monitor.continuity_correction * np.sqrt(drawn.roughness_at(level.strongest_time) / usual)
            ).astype(self.dtype)
            return scan
        unit = monitor.continuity_correction / math.sqrt(level.intensity or level.roughness)

        def scan_in_pieces(begin: int, responses: Array) -> None:
            for first in range(0, len(responses), _LIFTED_ALIKE):
                time = (begin + first + _LIFTED_ALIKE / 2 - 0.5) * self.step * self.substeps
                monitor.continuity_correction = (unit * np.sqrt(drawn.roughness_at(time))).astype(self.dtype)
                scan(begin + first, responses[first : first + _LIFTED_ALIKE])

        return scan_in_pieces

    def continuity_correction(self, coefficients: Coefficients | None = None) -> Array | None:
        """How far (channel, path) a rough response's peak lies beyond its judged values, on average."""
        if not self.setup.stepping.roughness:
            return None
        roughness = np.array(self.setup.stepping.roughness)
        if coefficients is not None and coefficients.linear is not None and not self.is_fixed:
            model = coefficients.linear.model
            roughness = roughness_of(self.level, model, model.observed(self.limit_states.readout()))
        overshoot = OVERSHOOT if self.setup.excitation.is_white else READ_OVERSHOOT
        return overshoot * np.sqrt(np.atleast_2d(roughness).T * self.step * self.substeps)

    def _demand_table_of(self, groups: Sequence[Sequence[Cell]] | None) -> DemandTable:
        interval = self.step * self.substeps
        return DemandTable(
            self.limit_states, [max(round(window / interval), 2) for window in windows(self)], self.dtype, groups
        )

    @cached_property
    def _demand_table(self) -> DemandTable:
        return self._demand_table_of(None)

    def _monitor(
        self,
        levels: Array,
        width: int,
        capacity: Array | None,
        continuity_correction: Array | None,
        demands: DemandTable | None = None,
    ) -> Monitor | LimitMonitor:
        continuity_correction = (
            None
            if continuity_correction is None
            else np.broadcast_to(continuity_correction, (len(continuity_correction), width))
        )
        if demands or not self.limit_states.is_plain:
            return LimitMonitor(
                demands or self._demand_table, levels, self.observations + 1, width, capacity, continuity_correction
            )
        return Monitor(
            levels,
            self.observations + 1,
            width,
            self.dtype,
            None if capacity is None else capacity[0],
            continuity_correction,
        )

    def monitor_for(
        self, noise: Noise, paths: Paths | None, levels: Array, groups: Sequence[Sequence[Cell]] | None = None
    ) -> tuple[Any, Callable[[int, Array], None]]:
        """A monitor with these paths' capacities, and what shows it a stretch. `groups` are as for `DemandTable`."""
        capacity, demands = None, None if groups is None else self._demand_table_of(groups)
        if self.load_rows.start > self.draws.stop:
            capacity = self.limit_states.capacities(noise.initial_normals(self.load_rows.start)[self.draws.stop :])
        continuity_correction = self.continuity_correction(paths.coefficients if paths else None)
        monitor = self._monitor(levels, whole_blocks(noise.paths, self.dtype), capacity, continuity_correction, demands)
        return monitor, self._scanner(monitor, noise, paths)

    def run(self, noise: Noise, levels: Array, sums: Array | None = None) -> Passages:
        """When the paths first reach each of the ascending `levels`.

        The responses of those that stay finite, and their squares, are added to `sums` (stored time, channel, 2).
        A path that collapses adds nothing after that.
        """
        paths, width = self.start(noise) if self.is_resumable else None, whole_blocks(noise.paths, self.dtype)
        monitor, scan = self.monitor_for(noise, paths, levels)
        kept = (np.arange(width) < noise.paths)[None].astype(self.dtype)
        own = np.zeros((0, self.channels, 2)) if sums is None else np.zeros_like(sums)
        times = self._stored_observations[: len(own)]
        for begin, responses in self.chunks(noise, paths):
            scan(begin, responses)
            if paths is None:
                kept *= monitor.overflow > self.observations
            first, stop = times.searchsorted((begin, begin + len(responses)))
            if stop > first:
                add_powers(responses.reshape(-1, width), begin, times[first:stop], kept, own[first:stop])
            if paths and white_noise_loop.suits(paths, noise, monitor):
                white_noise_loop.run(
                    paths, noise, monitor, self._reach(0, self.observations + 1), self.substeps, (times, kept, own)
                )
                break
        passages = monitor.passages(noise.paths)
        if sums is not None:
            if paths is None or not passages.diverged.any():
                with np.errstate(invalid="ignore"):  # a path may be huge at the end, and yet finite
                    sums += own
            elif not passages.diverged.all():  # on its way out, a lost path has spoilt the sums
                self.run(noise.only(np.flatnonzero(~passages.diverged)), levels, sums)
        return self._with_escapes_checked(noise, passages, monitor.overflow)

    @cached_property
    def _stored_observations(self) -> Array:
        return self.setup.stored_observations

    def passages(self, noise: Noise, histories: Array, levels: Array) -> Passages:
        """The same for the watched responses' whole `histories` under this `noise`, with no random capacity."""
        wide = padded(histories, self.dtype).reshape(*histories.shape[:2], -1)
        monitor = self._monitor(levels, wide.shape[-1], None, self.continuity_correction())
        self._scanner(monitor, noise, None)(0, wide)
        return self._with_escapes_checked(noise, monitor.passages(noise.paths), monitor.overflow)

    def _with_escapes_checked(self, noise: Noise, passages: Passages, overflow: Array) -> Passages:
        """A path that leaves for good, at a finer step as well, has simply failed."""
        if not self.is_resumable or not passages.diverged.any():
            return passages
        for path in np.flatnonzero(passages.diverged)[: _ESCAPES_CHECKED - self._escapes_checked]:
            self._escapes_checked += 1
            own, lost_at = noise.only(np.array([path])), self.lead + int(overflow[path]) * self.substeps
            draws = own.initial_normals(self.initial_count)[self.draws]
            self._escapes_are_real &= really_escapes(self.start(own), draws, own, lost_at, self.stepper_for)
        return passages._replace(doubtful=passages.unproven) if self._escapes_are_real else passages
