"""The estimated diffusion in (x, v), and its solution by the path integral."""

import math

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.setup import Setup
from dfp.kernels.methods.binning import CELL_WIDTH, on_grid
from dfp.methods.approximate.gdee import regression
from dfp.methods.approximate.gdee.layout import Layout
from dfp.methods.approximate.gdee.regression import GRAM
from dfp.methods.approximate.gdee.signals import mean_power
from dfp.methods.approximate.lattice import Lattice, Solution, barriers_of, kick_tables, no_barriers, solve_forward

_PHASE = 0.2  # of the motion, per step
_ROWS = 4.0  # per deviation of the velocity
_REACH, _FREE_REACH = 6.0, 8.0  # deviations that a lattice covers: of v, and of x where no barrier stops it
_ALIGNED, _GROWING = 0.7, 1.25  # a correlation of x with v, and a factor on its deviation in one slab
_NEGLIGIBLE = 3.0  # in the logarithm of the rate of failure, below its highest
_FLOOR, _WEIGHTED_FLOOR = 1e-12, 1e-18  # the least mass that is followed


def added_diffusion(problem: Setup, layout: Layout, lagged: Array) -> Array:
    """What each slab needs beyond the load's own diffusion: nothing, if white noise drives v directly."""
    wanted = regression.effective_diffusion(lagged, layout, problem.observation_times[1])
    own = layout.direct * mean_power(problem, layout.middles)
    return np.maximum(wanted - own, 0.0) if own.sum() < 0.3 * wanted.sum() else np.zeros_like(own)


class EstimatedDrift:
    """`added` is each slab's effective diffusion."""

    def __init__(
        self, problem: Setup, layout: Layout, sums: Array, added: Array, paths: int, effective_size: Array | None = None
    ) -> None:
        self.problem, self.layout, self.added, self.is_symmetric = problem, layout, added, layout.mirror
        stages, self.floor = regression.FOR_FORCES, _FLOOR if effective_size is None else _WEIGHTED_FLOOR
        if added.any():
            sums, stages = regression.balancing(sums, layout, added), regression.FOR_FORCES_AND_LOAD
            effective_size = None  # the density falls too fast across a cell of the tail for its slope to be read there
        self.field = regression.fit(sums, layout, stages, paths, problem.observation_times[1], effective_size)
        self._tables: dict[float, tuple[Array, Array, Array]] = {}

    def slab_at(self, time: Array) -> Array:
        return self.layout.slab_at(time)

    def diffusion(self, time: Array) -> Array:
        return self.layout.direct * mean_power(self.problem, time) + self.added[self.slab_at(time)]

    def force(self, time: Array) -> Array:
        return np.zeros_like(time)

    def _kicks_at_nodes(self, step: float) -> tuple[Array, Array, Array]:
        """The two kick tables, and the slopes of the plane's own shift."""
        layout = self.layout
        sizes = np.array([layout.x_scale * CELL_WIDTH, layout.v_scale * CELL_WIDTH, self.diffusion(layout.middles)])
        dx, dv, diffusion = sizes[..., None, None]
        plane = self.field.plane_at(np.array([-0.5, 0.5]) * CELL_WIDTH)
        flat = kick_tables(plane.transpose(0, 2, 1), dx, dv, diffusion, step)[0]
        slopes = np.column_stack([flat[:, 0, 1] - flat[:, 0, 0], flat[:, 1, 0] - flat[:, 0, 0]]) / CELL_WIDTH
        # An estimated drift has far fewer digits than single precision keeps.
        nodes = np.ascontiguousarray(self.field.at_nodes().transpose(0, 2, 1), dtype=np.float32)
        dx, dv, diffusion = sizes[..., None, None].astype(np.float32)
        return *kick_tables(nodes, dx, dv, diffusion, float(step)), slopes

    def kick(self, slab: int, lattice: Lattice) -> tuple[Array, Array]:
        if lattice.step not in self._tables:
            self._tables[lattice.step] = self._kicks_at_nodes(lattice.step)
        shift, chunk, slopes = (table[slab] for table in self._tables[lattice.step])
        x, v = self.layout.scaled(slab, lattice.x, lattice.v)
        return on_grid(shift, *slopes, x, v), on_grid(chunk, 0.0, 0.0, x, v)


def lattice_for(
    problem: Setup, layout: Layout, threshold: float | None, resolution: float, diffusion: float = math.inf
) -> Lattice:
    """Given a `diffusion`, rows are made fine enough for one step of it to spread over them."""
    centre, scale = layout.x_centre, layout.x_scale
    low, high = float(np.min(centre - _FREE_REACH * scale)), float(np.max(centre + _FREE_REACH * scale))
    # The step must follow the loss of velocity as well as the swing.
    strongest = layout.direct * mean_power(problem, layout.middles).max()
    rate = max(layout.frequency, 0.7 * strongest / (2 * layout.v_scale.max() ** 2))
    step, cell = _PHASE / (rate * resolution), float(layout.v_scale.max()) / (_ROWS * math.sqrt(resolution))
    cell = float(np.clip(math.sqrt(diffusion * step / 0.4), cell / 4, cell))
    # Under an envelope the first slab's drift is not that of the time before it, and could settle anywhere.
    settling = step if problem.excitation.is_modulated else 4 * math.pi / layout.frequency
    lead = 0.0 if problem.start == "rest" else settling
    origin = 0.0 if problem.start == "rest" else float(centre[0])
    if threshold:
        lower, upper = barriers_of(problem.failure, threshold)(layout.edges)
        bottom, top = np.clip([lower.min(), upper.max()], 2 * low - high, 2 * high - low)
        low = low if np.isinf(lower[0]) else min(bottom, low) if lead else bottom
        high = high if np.isinf(upper[0]) else max(top, high) if lead else top
        # A barrier close to the start still needs some columns before it.
        room = np.minimum(origin - lower, upper - origin).min()
        finer = np.clip(16 * step * cell * resolution**1.5 / max(room, 0.5 * scale[0] * bool(lead)), 1, 64) ** (1 / 3)
        step, cell = step / finer**2, cell / finer
    fastest = float(np.max(np.abs(layout.v_centre) + _REACH * layout.v_scale))
    return Lattice.spanning(problem.duration, step, cell, (low, high), fastest, lead, origin)


def is_narrow(layout: Layout) -> Array:
    """The slabs whose density is too narrow for a lattice to resolve."""
    return layout.v_scale < 1.5 * layout.v_scale.max() / _ROWS


def _first_slab(layout: Layout, covariance: Array, room: Array, is_smooth: bool) -> int:
    """The solution skips the slabs that a lattice cannot follow, as long as next to nothing fails in them.

    While a smooth motion grows from rest, its drift changes many times over within a slab. `room` is the barrier's
    distance at the start of each, in deviations.
    """
    variances = np.maximum(np.einsum("sii->si", covariance), 1e-200)
    is_aligned = covariance[:, 0, 1] ** 2 > _ALIGNED**2 * variances.prod(axis=1)
    is_growing = np.append(variances[1:, 0] > _GROWING**2 * variances[:-1, 0], False)
    later = np.append(room[1:], 0)
    is_negligible = (later > 0) & (later**2 > np.clip(room.min(), 0.0, 7.0) ** 2 + 2 * _NEGLIGIBLE)
    return int(np.argmin((is_narrow(layout) | (is_smooth & (is_aligned | is_growing))) & is_negligible))


def solve(
    model: EstimatedDrift, threshold: float | None, at_edges: Array, resolution: float, limit_states: bool
) -> Solution:
    """`at_edges` (slab, 6) holds the sums of 1, x, v, xx, xv and vv at the start of each slab.

    While a load builds up, the density is narrower than a cell. The solution then starts later, from the
    Gaussian with the ensemble's moments. A stationary start settles from there under the first slab's drift.
    """
    layout, problem, mass = model.layout, model.problem, None
    lattice = lattice_for(problem, layout, threshold, resolution)
    barriers = barriers_of(problem.failure, threshold) if threshold else no_barriers
    moments = at_edges[:, GRAM] / at_edges[:, :1, None]
    mean = moments[:, 0, 1:] * (not layout.mirror)
    covariance = moments[:, 1:, 1:] - mean[:, :, None] * mean[:, None, :]
    lower, upper = barriers(layout.edges[:-1])
    room = np.minimum(upper - mean[:, 0], mean[:, 0] - lower) / np.sqrt(np.maximum(covariance[:, 0, 0], 1e-200))
    slab = _first_slab(layout, covariance, room, bool(model.added.any()))
    if slab:
        lattice = lattice.starting_near(layout.edges[slab])
    if slab or problem.start == "stationary":
        # Widened only if the lattice cannot hold it, since light damping would keep any extra variance.
        least = np.array([lattice.dx, lattice.dv]) ** 2 / 4
        extra = np.maximum(least - covariance[slab].diagonal(), 1e-3 * least)
        precision = np.linalg.inv(covariance[slab] + np.diag(extra))
        x, v = lattice.x - mean[slab, 0], lattice.v[:, None] - mean[slab, 1]
        mass = np.exp(-(precision[0, 0] * x * x + 2 * precision[0, 1] * x * v + precision[1, 1] * v * v) / 2)
        mass /= mass.sum()
    return solve_forward(model, lattice, barriers, model.floor, mass, limit_states)
