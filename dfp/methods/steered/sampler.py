"""Steered paths and their weights."""

import math

import numpy as np
from scipy import special

from dfp.arrays import Array
from dfp.dynamics.limit_states.demands import watched
from dfp.dynamics.noise import normals
from dfp.dynamics.readout import ABSOLUTE_ACCELERATION, DISPLACEMENT, VELOCITY, Readout
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.kernels.methods.steering import look_up, steer
from dfp.kernels.simd.arrays import whole_blocks
from dfp.methods.approximate.lattice import barriers_of
from dfp.methods.estimate import cumulative
from dfp.methods.work import Record

_BATCH = 2048  # wide batches spread the cost of a Python call for every step
_DRAWN_AT_ONCE = 32  # steps
_ROUNDS = 40  # chances to resample
_CAUTION = 0.75  # pushing too little costs some variance, and pushing too much gives heavy-tailed weights
_UNEVEN = 0.7  # an island is resampled when its effective size falls below this share


class Sampler:
    """Paths come in islands. Those of an island are resampled together, and islands are independent."""

    def __init__(self, problem: Setup, guide: Record, threshold: float, island: int) -> None:
        weights = watched(problem).weights
        orders = np.array([DISPLACEMENT, VELOCITY, ABSOLUTE_ACCELERATION])  # the last is free of noise
        # The guide can only act through noise that is still to come, so a stationary start is run up to.
        self.system = system = System(problem, Readout(np.repeat(weights, 3, axis=0), orders), lead_in=True)
        self.guide, self.island, self.stream = guide, island, f"steered/{threshold!r}"
        steps, middles = np.arange(system.steps + 1) - system.lead, system.load.times(np.arange(system.steps))
        self.on_grid = np.where((steps >= 0) & (steps % system.substeps == 0), steps // system.substeps, -1)
        barriers = barriers_of(problem.failure, threshold)(steps * system.step)
        lower, upper = (np.where(self.on_grid >= 0, side, np.nan) for side in barriers)
        scale = problem.excitation.slope * system.load.envelope(system.hold.preload)
        push = system.pushes(weights)[0, 0]
        self.mean_push = push * system.load.means(system.hold.preload) if problem.excitation.offset else None
        gain = push * system.step * scale * self._load_per_noise()
        if island > 1:
            # An estimated guide's slope suits its own diffusion. A stronger push overshoots, and P comes out low.
            most = np.sqrt(np.interp(middles, guide["times"], guide["diffusion"]) * system.step)
            gain = _CAUTION * np.clip(gain, -most, most)
        self.rows = np.column_stack([lower, upper, np.append(gain, 0.0)])
        middles = np.append(middles, problem.duration)
        self.slices = np.interp(middles, guide["times"], np.arange(len(guide["times"]))).round().astype(int)
        # Noise held over a step acts at its middle; the guide's velocity is that of half its own step earlier.
        self.leads = np.array([system.step, system.step - float(guide["step"])]) / 2

    def _load_per_noise(self) -> float:
        """The part of G that follows a step's noise in phase, at the structure's lowest frequency."""
        system, excitation = self.system, self.system.setup.excitation
        if (shaping := excitation.filter()) is None:
            return math.sqrt(excitation.white_intensity / system.step)
        sizes = np.abs(system.spectrum.poles.values)
        s = 1j * np.min(sizes, where=sizes > 1e-4 / system.setup.duration, initial=sizes.max())
        transfer = shaping.c @ np.linalg.solve(s * np.eye(len(shaping.a)) - shaping.a, shaping.b)
        return float(transfer.real) / math.sqrt(system.step)

    def run(self, start: int, stop: int) -> tuple[Array, Array, Array, int]:
        """Every failure's island, judged time and weight, and how many of them were paths that diverged."""
        system, guide, steps = self.system, self.guide, self.system.steps
        count, indices = stop - start, np.arange(start, start + whole_blocks(stop - start, system.dtype))
        noise = system.seeded(self.stream, indices)
        paths = system.start(noise)
        motion = paths.responses()[0]
        first, log_weight, found = np.full(len(indices), -1), np.zeros(len(indices)), []
        offsets = normals(system.setup.seed, f"{self.stream}/resampling", indices, _ROUNDS)
        stops = dict(zip(np.linspace(0, steps, _ROUNDS + 2)[1:-1].astype(int), offsets, strict=True))
        diverged, slices, on_grid = 0, self.slices.tolist(), self.on_grid.tolist()
        for step in range(steps + 1):
            if step == steps or (self.island > 1 and step in stops):
                lost = (first < 0) & ~np.isfinite(motion[0]) & (log_weight > -np.inf)
                first[lost] = max(step - system.lead, 0) // system.substeps
                diverged += lost[:count].sum()
                if step < steps:
                    found.append(self._failures(first, log_weight, count))
                    picks = self._resample(first, log_weight, motion, slices[step], stops[step])
                    paths, motion = paths.copies(picks), motion.take(picks, axis=-1)
            if step % _DRAWN_AT_ONCE == 0:
                numbers = noise.take(_DRAWN_AT_ONCE)
                steered = system.given(numbers, initial_count=0)
            state_of = (guide["pull"][slices[step]], guide["axes"], motion, self.leads)
            steer(*state_of, self.rows[step], on_grid[step], first, log_weight, numbers[step % _DRAWN_AT_ONCE])
            if step < steps:
                motion = paths.advance(steered, 1, 1)[0]
                if self.mean_push is not None:
                    motion[2] += self.mean_push[step]
        found.append(self._failures(first, log_weight, count))
        path, time, weight = map(np.concatenate, zip(*found, strict=True))
        return path // self.island, time, weight / self.island, int(diverged)

    @staticmethod
    def _failures(first: Array, log_weight: Array, count: int) -> tuple[Array, Array, Array]:
        failed = np.flatnonzero(first[:count] >= 0)
        return failed, first[failed], np.exp(log_weight[failed])

    def _resample(self, first: Array, log_weight: Array, motion: Array, index: int, numbers: Array) -> Array:
        """Clone the paths whose weight times chance is high, in place of the low and the failed ones.

        Systematic resampling keeps each path's expected weight, so the estimate stays unbiased.
        """
        log_chance = np.empty(len(first))
        look_up(self.guide["log_chance"][index], self.guide["axes"], motion, self.leads, log_chance)
        log_weight[first >= 0] = -np.inf
        first[:] = -1
        effective_size = (log_weight + log_chance).reshape(-1, self.island)
        top = np.maximum(effective_size.max(axis=1, keepdims=True), -1e300)
        effective_size = np.exp(effective_size - top)
        total = effective_size.sum(axis=1)
        picks = np.arange(len(first)).reshape(effective_size.shape)
        offsets = special.ndtr(numbers[:: self.island])
        for row in np.flatnonzero((total**2 < _UNEVEN * self.island * np.sum(effective_size**2, axis=1)) & (total > 0)):
            own = slice(row * self.island, (row + 1) * self.island)
            marks = (np.arange(self.island) + offsets[row]) * total[row] / self.island
            picks[row] = own.start + np.minimum(np.searchsorted(np.cumsum(effective_size[row]), marks), self.island - 1)
            log_weight[own] = top[row] + math.log(total[row] / self.island) - log_chance[picks[row]]
        return picks.ravel()


def shard(problem: Setup, guide: Record, threshold: float, island: int, start: int, stop: int) -> Record:
    """Sums over islands of each one's score at every time, and of its square."""
    sampler = Sampler(problem, guide, threshold, island)
    times = problem.stored_count
    total = {"scores": np.zeros(times), "squares": np.zeros(times), "diverged": np.array(0)}
    for begin in range(start, stop, _BATCH):
        owner, time, weight, diverged = sampler.run(begin, min(begin + _BATCH, stop))
        # An island's squared score grows by w (2 s − w) when a failure of weight w brings it to s.
        order = np.lexsort((time, owner))
        owner, time, weight = owner[order], problem.stored_index(time[order]), weight[order]
        running = np.cumsum(weight)
        score = weight if island == 1 else running - (running - weight)[np.searchsorted(owner, owner)]
        total["scores"] += cumulative(time, times, weight)
        total["squares"] += cumulative(time, times, weight * (2 * score - weight))
        total["diverged"] += diverged
    return total
