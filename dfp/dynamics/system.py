"""A problem compiled into one system, whose paths are advanced a stretch of time at once."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from dfp.arrays import Array
from dfp.dynamics import white_run
from dfp.dynamics.drawn_load import Draw, DrawnLoad, load_of
from dfp.dynamics.escape import really_escapes
from dfp.dynamics.level import LoadLevel
from dfp.dynamics.limit_monitor import Cell, Gauges, LimitMonitor
from dfp.dynamics.monitor import Monitor, Passages
from dfp.dynamics.noise import GivenNoise, Noise, SeededNoise, normals
from dfp.dynamics.paths import Paths
from dfp.dynamics.readout import Readout
from dfp.dynamics.residual import windows
from dfp.dynamics.setup import Setup
from dfp.dynamics.sources import paged
from dfp.dynamics.spectrum import roughness_of
from dfp.dynamics.start import StationaryStart
from dfp.dynamics.step_error import OVERSHOOT, READ_OVERSHOOT
from dfp.dynamics.stepper import Coefficients, Stepper
from dfp.dynamics.suite import RecordedLoad, suite_of
from dfp.dynamics.traits import Traits
from dfp.kernels.arrays import padded, whole_blocks
from dfp.kernels.passage import add_powers
from dfp.model.loads.excitation import Excitation

_STRETCH_ROWS = 2560  # of a block; a stretch's load and responses then stay in a core's own cache
_BATCH_STRETCHES = 12  # in a wide batch of short paths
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
        self.setup, self.step, self.substeps, self.looks = (
            problem,
            problem.step,
            problem.stepping.substeps,
            problem.looks,
        )
        self.draws_start = self.starts_exactly and not lead_in
        self.lead = 0 if self.draws_start else problem.lead_steps
        self.steps = self.lead + self.looks * self.substeps
        self.load: Any = self._load()
        self.draws = slice(0, problem.structure.law_count)
        first = self.draws.stop + problem.failure.capacity_count(problem.structure)
        self.load_opening = slice(first, first + self.load.opening)
        self.load_draws = slice(first, first + len(problem.excitation.laws))  # the first of those
        self.opening = self.load_opening.stop + (self.linearised.size if self.draws_start else 0)
        self.dimension = self.opening + self.load.driving
        self.dtype = np.dtype(self._precision())
        self.block = whole_blocks(1, self.dtype)
        self.batch = max(_STRETCH_ROWS // (self.steps * self.load.inputs), 1) * self.block
        self._reach = paged(lambda looks: np.ascontiguousarray(self.reach(looks), self.dtype), self.looks + 1)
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
        return (max(_BATCH_STRETCHES * _STRETCH_ROWS // (self.steps * self.load.inputs), _WIDE_BLOCKS) | 1) * self.block

    def batches(self, start: int, stop: int, size: int | None = None) -> Iterator[Array]:
        """The path indices from `start` to `stop`, by default in pieces that are small enough to be held whole."""
        size = size or self.batch
        return (np.arange(first, min(first + size, stop)) for first in range(start, stop, size))

    def stretch_of(self, width: int, rows_each: int) -> int:
        """How many times of `rows_each` rows fit in a stretch."""
        return max(_STRETCH_ROWS * self.block // (width * rows_each), 1)

    def stretch_for(self, paths: Paths) -> int:
        """How many judged times these paths advance at once."""
        rows = max(self.substeps * self.load.inputs, self.channels // _RESPONSE_ROWS)
        return self.stretch_of(paths.state.shape[1], rows)

    def seeded(self, stream: str, paths: Array) -> SeededNoise:
        return SeededNoise(self.setup.seed, stream, paths, self.dtype)

    def numbers(self, stream: str, paths: Array) -> Array:
        """Whole noise vectors (dimension, path), for methods that move them."""
        return normals(self.setup.seed, stream, paths, self.dimension)

    def given(self, numbers: Array, opening: int | None = None) -> GivenNoise:
        """Whole noise vectors, or with `opening` = 0 the next driving numbers, which may still be changed in place."""
        return GivenNoise(numbers, self.opening if opening is None else opening, self.dtype)

    def start(self, noise: Noise, prelude: Callable[[Paths], None] | None = None) -> Paths:
        """The paths before their first step, which is `lead` steps before t = 0.

        A `prelude` may run a steady load on before the structure feels it.
        """
        opening, stepper, hold = noise.opening(self.opening), self.stepper, self.hold
        coefficients = stepper.coefficients(opening[self.draws])
        state = stepper.at_rest(coefficients, opening.shape[1])
        paths = Paths(
            stepper, self.load, coefficients, state, self.load.start(opening[self.load_opening], noise, self.dtype)
        )
        if prelude:
            prelude(paths)
        if hold.preload:
            first_values = paths.next_load(noise, hold.preload)
            state[: stepper.window] = np.tensordot(hold.opening, first_values, 1).reshape(stepper.window, -1)
        if coefficients.linear is not None and self.setup.start == "stationary":
            model = coefficients.linear.model
            own = state[stepper.window : stepper.window + model.size]
            drawn = None if self.has_fixed_load else paths.memory
            if drawn is not None and not self.setup.excitation.is_symmetric:
                own += model.at_rest_under(drawn.opening_means).T
            elif mean := (level := self.level).mean * level.opening:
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
        stretch = self.stretch_of(paths.state.shape[1], self.load.inputs)
        for done in range(0, steps, stretch):
            count = min(stretch, steps - done)
            paths.advance(noise, count, count)

    def stretches(self, noise: Noise, paths: Paths | None = None) -> Iterator[tuple[int, Array]]:
        """The responses (time, channel, path) at all judged times, in pieces, each with the index of its first."""
        if not self.is_resumable:
            yield 0, self._from_outside(noise)
            return
        paths = paths or self.start(noise)
        self.skip(paths, noise, self.lead)
        yield 0, paths.responses()
        stretch = self.stretch_for(paths)
        for done in range(0, self.looks, stretch):
            yield done + 1, paths.advance(noise, min(stretch, self.looks - done) * self.substeps, self.substeps)

    def _from_outside(self, noise: Any) -> Array:
        if self.recorded is not None:
            histories = self.recorded[noise.indices[: noise.paths]].T[:, None] * self.readout.weights
        else:
            solver: Any = self.mechanics
            draws = noise.opening(self.opening)[self.draws]
            load, names = self.load_history(noise), getattr(noise, "names", ())
            histories = solver.respond(load, self.step, draws, self.readout, self.substeps, names)
        return padded(histories).reshape(*histories.shape[:2], -1)

    def load_history(self, noise: Noise) -> Array:
        """All the load's values (value, input, path). It uses the noise up."""
        return self.load.history(noise.opening(self.opening)[self.load_opening], noise)

    def loads_drawn(self, noise: Noise) -> Excitation:
        """The load, with the numbers that these paths drew in place of any laws."""
        return self.setup.excitation.drawn(noise.opening(self.opening)[self.load_draws, : noise.paths])

    def histories(self, noise: Noise) -> Array:
        """The responses (time, channel, path) at all judged times, for the methods that need them whole."""
        out = np.empty((self.looks + 1, self.channels, noise.paths), self.dtype)
        for begin, responses in self.stretches(noise):
            out[begin : begin + len(responses)] = responses[..., : noise.paths]
        return out

    def reach(self, looks: Array) -> Array:
        """At these judged times: the factors that turn a response into a demand on each side, and that on `lift`."""
        failure, excitation, interval = self.setup.failure, self.load.excitation, self.step * self.substeps
        time = looks * interval
        reach = failure.reach(time)[:, [0, -1]]
        if failure.profile is not None and self.setup.is_continuous:
            # The bottom of a dip in the barrier must not fall between two looks.
            knots = np.array([time for time in failure.profile.times if 0 <= time <= self.setup.duration])
            nearest, heights = np.round(knots / interval), failure.profile.at(knots)
            dips = (heights <= np.append(heights[1:], np.inf)) & (heights <= np.append(np.inf, heights[:-1]))
            for look, height in zip(nearest[dips], heights[dips], strict=True):
                reach[looks == look] = np.array(failure.signs)[[0, -1]] / height
        strength = np.zeros(len(time))
        if self._lift_moves:
            strength[looks > 0] = 1.0
        elif self.setup.stepping.roughness:
            strength = (looks > 0) * excitation.modulation(time) / self.level.strongest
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
        drawn: Draw = paths.memory if paths else self.load.draw(noise.opening(self.opening)[self.load_opening])
        level = self.level
        if not self._lift_moves:
            usual = level.intensity or level.roughness_at(level.strongest_time)
            monitor.lift = (monitor.lift * np.sqrt(drawn.roughness_at(level.strongest_time) / usual)).astype(self.dtype)
            return scan
        unit = monitor.lift / math.sqrt(level.intensity or level.roughness)

        def scan_in_pieces(begin: int, responses: Array) -> None:
            for first in range(0, len(responses), _LIFTED_ALIKE):
                time = (begin + first + _LIFTED_ALIKE / 2 - 0.5) * self.step * self.substeps
                monitor.lift = (unit * np.sqrt(drawn.roughness_at(time))).astype(self.dtype)
                scan(begin + first, responses[first : first + _LIFTED_ALIKE])

        return scan_in_pieces

    def lift(self, coefficients: Coefficients | None = None) -> Array | None:
        """How far (channel, path) a rough response's peak lies beyond its judged values, on average."""
        if not self.setup.stepping.roughness:
            return None
        roughness = np.array(self.setup.stepping.roughness)
        if coefficients is not None and coefficients.linear is not None and not self.is_fixed:
            model = coefficients.linear.model
            roughness = roughness_of(self.level, model, model.observed(self.watch.readout()))
        overshoot = OVERSHOOT if self.setup.excitation.is_white else READ_OVERSHOOT
        return overshoot * np.sqrt(np.atleast_2d(roughness).T * self.step * self.substeps)

    def _gauges_of(self, groups: Sequence[Sequence[Cell]] | None) -> Gauges:
        interval = self.step * self.substeps
        return Gauges(self.watch, [max(round(window / interval), 2) for window in windows(self)], self.dtype, groups)

    @cached_property
    def _gauges(self) -> Gauges:
        return self._gauges_of(None)

    def _monitor(
        self, levels: Array, width: int, capacity: Array | None, lift: Array | None, gauges: Gauges | None = None
    ) -> Monitor | LimitMonitor:
        lift = None if lift is None else np.broadcast_to(lift, (len(lift), width))
        if gauges or not self.watch.is_plain:
            return LimitMonitor(gauges or self._gauges, levels, self.looks + 1, width, capacity, lift)
        return Monitor(levels, self.looks + 1, width, self.dtype, None if capacity is None else capacity[0], lift)

    def watcher(
        self, noise: Noise, paths: Paths | None, levels: Array, groups: Sequence[Sequence[Cell]] | None = None
    ) -> tuple[Any, Callable[[int, Array], None]]:
        """A monitor with these paths' capacities, and what shows it a stretch. `groups` are as for `Gauges`."""
        capacity, gauges = None, None if groups is None else self._gauges_of(groups)
        if self.load_opening.start > self.draws.stop:
            capacity = self.watch.capacities(noise.opening(self.load_opening.start)[self.draws.stop :])
        lift = self.lift(paths.coefficients if paths else None)
        monitor = self._monitor(levels, whole_blocks(noise.paths, self.dtype), capacity, lift, gauges)
        return monitor, self._scanner(monitor, noise, paths)

    def run(self, noise: Noise, levels: Array, sums: Array | None = None) -> Passages:
        """When the paths first reach each of the ascending `levels`.

        The responses of those that stay finite, and their squares, are added to `sums` (stored time, channel, 2).
        A path that collapses adds nothing after that.
        """
        paths, width = self.start(noise) if self.is_resumable else None, whole_blocks(noise.paths, self.dtype)
        monitor, scan = self.watcher(noise, paths, levels)
        kept = (np.arange(width) < noise.paths)[None].astype(self.dtype)
        own = np.zeros((0, self.channels, 2)) if sums is None else np.zeros_like(sums)
        times = self._stored_looks[: len(own)]
        for begin, responses in self.stretches(noise, paths):
            scan(begin, responses)
            if paths is None:
                kept *= monitor.overflow > self.looks
            first, stop = times.searchsorted((begin, begin + len(responses)))
            if stop > first:
                add_powers(responses.reshape(-1, width), begin, times[first:stop], kept, own[first:stop])
            if paths and white_run.suits(paths, noise, monitor):
                white_run.run(paths, noise, monitor, self._reach(0, self.looks + 1), self.substeps, (times, kept, own))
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
    def _stored_looks(self) -> Array:
        return self.setup.stored_looks

    def passages(self, noise: Noise, histories: Array, levels: Array) -> Passages:
        """The same for the watched responses' whole `histories` under this `noise`, with no random capacity."""
        wide = padded(histories, self.dtype).reshape(*histories.shape[:2], -1)
        monitor = self._monitor(levels, wide.shape[-1], None, self.lift())
        self._scanner(monitor, noise, None)(0, wide)
        return self._with_escapes_checked(noise, monitor.passages(noise.paths), monitor.overflow)

    def _with_escapes_checked(self, noise: Noise, passages: Passages, overflow: Array) -> Passages:
        """A path that leaves for good, at a finer step as well, has simply failed."""
        if not self.is_resumable or not passages.diverged.any():
            return passages
        for path in np.flatnonzero(passages.diverged)[: _ESCAPES_CHECKED - self._escapes_checked]:
            self._escapes_checked += 1
            own, lost_at = noise.only(np.array([path])), self.lead + int(overflow[path]) * self.substeps
            draws = own.opening(self.opening)[self.draws]
            self._escapes_are_real &= really_escapes(self.start(own), draws, own, lost_at, self.stepper_for)
        return passages._replace(doubtful=passages.unproven) if self._escapes_are_real else passages
