"""The density evolution equation with the estimated drift: its lattice, its solution, and the densities."""

import math
from typing import Annotated

import numpy as np

from dfp.arrays import Array, Times
from dfp.dynamics.setup import Setup
from dfp.kernels.methods.binning import CELL_WIDTH, CELLS, on_grid
from dfp.methods.approximate.gdee import regression
from dfp.methods.approximate.gdee.grids import Sums
from dfp.methods.approximate.gdee.layout import Layout, PerSlab, mean_square_envelope
from dfp.methods.approximate.gdee.regression import GRAM
from dfp.methods.approximate.lattice import (
    DENSITY_TIMES,
    Lattice,
    OnLattice,
    Solution,
    barriers_of,
    density_details,
    kick_tables,
    no_barriers,
    solve_forward,
)
from dfp.methods.estimate import Variable
from dfp.methods.work import Record

_STEP_PHASE = 0.2  # radians of the motion in a step; the error is of second order in it
_ROWS_PER_STD = 4.0  # of the velocity
_LEAST_COLUMNS = 16  # between the start and a close barrier
_V_EXTENT = 6.0  # standard deviations that a lattice covers; a Gaussian has 1e-9 beyond them
_X_EXTENT = 8.0  # the same in x, where no barrier ends it
_LEAST_LOAD_DIFFUSION = 0.3  # of the effective one; if white noise gives less, the rest is added
_ALIGNED = 0.7  # a correlation of x with v that marks a motion as still growing from rest
_GROWING = 1.25  # a factor on the standard deviation of x over one slab that does so too
_NEGLIGIBLE_LOG_RATE = 3.0  # a slab may be skipped if its log failure rate is this far below the highest
_FLOOR = 1e-12  # the least mass that is followed; plain paths say nothing of a smaller P
_WEIGHTED_FLOOR = 1e-18  # the same with weighted paths, which go further
_FACES = (np.arange(CELLS + 1) - CELLS / 2) * CELL_WIDTH  # of the grids' cells, in scaled units
_DAMPING_WEIGHT = 0.7  # of the rate at which velocity is lost, against the frequency; the larger sets the step
_KICK_VARIANCE = 0.4  # in squared rows: what one step of the diffusion should have, for the rows to resolve it
_MOST_REFINEMENT = 64  # of the columns, for a close barrier; bounds the cost
_NARROW_ROWS = 1.5  # a velocity whose standard deviation spans fewer rows is not resolved
_FAR_CLEARANCE = 7.0  # standard deviations, where a Gaussian tail is about `_FLOOR`: further barriers count as this


def added_diffusion(problem: Setup, layout: Layout, lagged: Annotated[Array, "slab, 4, 4"]) -> PerSlab:
    """The diffusion that each slab needs beyond the load's: none, if white noise drives v directly."""
    effective = regression.effective_diffusion(lagged, layout, problem.observation_times[1])
    from_load = layout.load_diffusion * mean_square_envelope(problem, layout.middles)
    return (
        np.maximum(effective - from_load, 0.0)
        if from_load.sum() < _LEAST_LOAD_DIFFUSION * effective.sum()
        else np.zeros_like(from_load)
    )


class EstimatedDiffusion:
    """The `Diffusion` whose drift is regressed from the grids. `added` is each slab's `added_diffusion`."""

    def __init__(
        self,
        problem: Setup,
        layout: Layout,
        sums: Sums,
        added: PerSlab,
        paths: int,
        effective_counts: Annotated[Array, "slab, x, v"] | None = None,
    ) -> None:
        self.problem = problem
        self.layout = layout
        self.added_diffusion = added
        self.is_symmetric = layout.is_symmetric
        stages = regression.STAGES_WITHOUT_LOAD
        self.floor = _FLOOR if effective_counts is None else _WEIGHTED_FLOOR
        if added.any():
            sums = regression.with_balancing_drift(sums, layout, added)
            stages = regression.STAGES_WITH_LOAD
            # The density falls too fast across a cell of the tail for its slope to be read there.
            effective_counts = None
        self.field = regression.fit_drift(sums, layout, stages, paths, problem.observation_times[1], effective_counts)
        self._tables: dict[float, tuple[Array, Array, Array]] = {}

    def slab_at(self, time: Times) -> Times:
        return self.layout.slab_at(time)

    def diffusion(self, time: Times) -> Times:
        from_load = self.layout.load_diffusion * mean_square_envelope(self.problem, time)
        return from_load + self.added_diffusion[self.slab_at(time)]

    def force(self, time: Times) -> Times:
        return np.zeros_like(time)

    def _kicks_at_nodes(self, step: float) -> tuple[Array, Array, Array]:
        """The two kick tables, and the slopes of the linear part's shift."""
        layout = self.layout
        sizes = np.array([layout.x_scale * CELL_WIDTH, layout.v_scale * CELL_WIDTH, self.diffusion(layout.middles)])
        dx, dv, diffusion = sizes[..., None, None]
        plane = self.field.plane_at(np.array([-0.5, 0.5]) * CELL_WIDTH)
        linear_shift = kick_tables(plane.transpose(0, 2, 1), dx, dv, diffusion, step)[0]
        along_x = linear_shift[:, 0, 1] - linear_shift[:, 0, 0]
        along_v = linear_shift[:, 1, 0] - linear_shift[:, 0, 0]
        slopes = np.column_stack([along_x, along_v]) / CELL_WIDTH
        # An estimated drift has far fewer digits than single precision keeps.
        nodes = np.ascontiguousarray(self.field.at_nodes().transpose(0, 2, 1), dtype=np.float32)
        dx, dv, diffusion = sizes[..., None, None].astype(np.float32)
        return *kick_tables(nodes, dx, dv, diffusion, float(step)), slopes

    def kick(self, slab: int, lattice: Lattice) -> tuple[OnLattice, OnLattice]:
        if lattice.step not in self._tables:
            self._tables[lattice.step] = self._kicks_at_nodes(lattice.step)
        shift, variance_factor, slopes = (table[slab] for table in self._tables[lattice.step])
        x, v = self.layout.scaled(slab, lattice.x, lattice.v)
        return on_grid(shift, *slopes, x, v), on_grid(variance_factor, 0.0, 0.0, x, v)


def lattice_for(
    problem: Setup, layout: Layout, threshold: float | None, resolution: float, diffusion: float = math.inf
) -> Lattice:
    """For a threshold, or for no barrier.

    Given a `diffusion`, the rows are made fine enough for one step of it to spread over them.
    """
    centre = layout.x_centre
    scale = layout.x_scale
    low = float(np.min(centre - _X_EXTENT * scale))
    high = float(np.max(centre + _X_EXTENT * scale))
    # The step must follow the loss of velocity as well as the swing.
    peak_diffusion = layout.load_diffusion * mean_square_envelope(problem, layout.middles).max()
    rate = max(layout.frequency, _DAMPING_WEIGHT * peak_diffusion / (2 * layout.v_scale.max() ** 2))
    step = _STEP_PHASE / (rate * resolution)
    dv = float(layout.v_scale.max()) / (_ROWS_PER_STD * math.sqrt(resolution))
    dv = float(np.clip(math.sqrt(diffusion * step / _KICK_VARIANCE), dv / 4, dv))
    lead = origin = 0.0
    if problem.start != "rest":
        # Under an envelope the first slab's drift is not that of the time before it, and could settle anywhere.
        lead = step if problem.excitation.is_modulated else 4 * math.pi / layout.frequency
        origin = float(centre[0])
    if threshold:
        lower, upper = barriers_of(problem.failure, threshold)(layout.edges)
        bottom, top = np.clip([lower.min(), upper.max()], 2 * low - high, 2 * high - low)
        # The lattice ends at a barrier, unless a lead-in, which has none, goes beyond it.
        if not np.isinf(lower[0]):
            low = min(bottom, low) if lead else bottom
        if not np.isinf(upper[0]):
            high = max(top, high) if lead else top
        # A barrier close to the start still needs some columns before it.
        clearance = max(np.minimum(origin - lower, upper - origin).min(), 0.5 * scale[0] if lead else 0.0)
        refinement = np.clip(_LEAST_COLUMNS * step * dv * resolution**1.5 / clearance, 1, _MOST_REFINEMENT) ** (1 / 3)
        step = step / refinement**2
        dv = dv / refinement
    top_speed = float(np.max(np.abs(layout.v_centre) + _V_EXTENT * layout.v_scale))
    return Lattice.spanning(problem.duration, step, dv, (low, high), top_speed, lead, origin)


def is_narrow(layout: Layout) -> PerSlab:
    """The slabs whose density is too narrow for a lattice to resolve."""
    return layout.v_scale < _NARROW_ROWS * layout.v_scale.max() / _ROWS_PER_STD


def _first_slab(layout: Layout, covariance: Annotated[Array, "slab, 2, 2"], clearance: PerSlab, is_smooth: bool) -> int:
    """The solution skips the slabs that a lattice cannot follow, as long as next to nothing fails in them.

    While a smooth motion grows from rest, its drift changes many times over within a slab. `clearance` is the barrier's
    distance at the start of each, in deviations.
    """
    variances = np.maximum(np.einsum("sii->si", covariance), 1e-200)
    is_aligned = covariance[:, 0, 1] ** 2 > _ALIGNED**2 * variances.prod(axis=1)
    is_growing = np.append(variances[1:, 0] > _GROWING**2 * variances[:-1, 0], False)
    later = np.append(clearance[1:], 0)
    nearest = np.clip(clearance.min(), 0.0, _FAR_CLEARANCE)
    is_negligible = (later > 0) & (later**2 > nearest**2 + 2 * _NEGLIGIBLE_LOG_RATE)
    return int(np.argmin((is_narrow(layout) | (is_smooth & (is_aligned | is_growing))) & is_negligible))


def solve(
    model: EstimatedDiffusion,
    threshold: float | None,
    at_edges: Annotated[Array, "slab, 6"],
    resolution: float,
    keep_density: bool,
) -> Solution:
    """`at_edges` holds the sums of 1, x, v, xx, xv and vv at the start of each slab.

    While a load builds up, the density is narrower than a cell. The solution then starts later, from the
    Gaussian with the ensemble's moments. A stationary start settles from there under the first slab's drift.
    """
    layout = model.layout
    problem = model.problem
    mass = None
    lattice = lattice_for(problem, layout, threshold, resolution)
    barriers = barriers_of(problem.failure, threshold) if threshold else no_barriers
    moments = at_edges[:, GRAM] / at_edges[:, :1, None]
    mean = moments[:, 0, 1:] * (not layout.is_symmetric)
    covariance = moments[:, 1:, 1:] - mean[:, :, None] * mean[:, None, :]
    lower, upper = barriers(layout.edges[:-1])
    clearance = np.minimum(upper - mean[:, 0], mean[:, 0] - lower) / np.sqrt(np.maximum(covariance[:, 0, 0], 1e-200))
    slab = _first_slab(layout, covariance, clearance, bool(model.added_diffusion.any()))
    if slab:
        lattice = lattice.starting_near(layout.edges[slab])
    if slab or problem.start == "stationary":
        mass = _gaussian_mass(lattice, mean[slab], covariance[slab])
    return solve_forward(model, lattice, barriers, model.floor, mass, keep_density)


def _gaussian_mass(lattice: Lattice, mean: Annotated[Array, "2"], covariance: Annotated[Array, "2, 2"]) -> OnLattice:
    """Widened only if the lattice cannot resolve it, since light damping would keep any extra variance."""
    least = np.array([lattice.dx, lattice.dv]) ** 2 / 4
    extra = np.maximum(least - covariance.diagonal(), 1e-3 * least)
    precision = np.linalg.inv(covariance + np.diag(extra))
    x = lattice.x - mean[0]
    v = lattice.v[:, None] - mean[1]
    mass = np.exp(-(precision[0, 0] * x * x + 2 * precision[0, 1] * x * v + precision[1, 1] * v * v) / 2)
    return mass / mass.sum()


def _faces_of(centres: Array) -> Array:
    half = (centres[1] - centres[0]) / 2
    return np.append(centres - half, centres[-1] + half)


def _density_over_time(
    time: Times,
    response: Annotated[Array, "x"],
    solved: Record,
    counts: Annotated[Array, "slab, x"],
    layout: Layout,
    survival: Times,
) -> Annotated[Array, "time, x"]:
    """The lattice's density where it resolves one, and the ensemble's histogram while the motion is too small.

    `survival` is the mass that each time must have.
    """
    rows = []
    faces = _faces_of(response)
    narrow = is_narrow(layout)
    for now, slab, mass in zip(time, layout.slab_at(time), survival, strict=True):
        if narrow[slab] or now < solved["density_time"][0]:
            source_faces = layout.x_centre[slab] + layout.x_scale[slab] * _FACES
            histogram = counts[slab]
        else:
            source_faces = _faces_of(solved["response"])
            histogram = solved["density"][np.abs(solved["density_time"] - now).argmin()]
        cdf = np.append(0.0, np.cumsum(histogram, dtype=float)) / max(float(histogram.sum()), 1e-300)
        rows.append(mass * np.diff(np.interp(faces, source_faces, cdf)) / np.diff(faces))
    return np.array(rows)


def density_variables(
    layout: Layout, grid: Times, levels: Annotated[Array, "level"], unbounded: Record, solved: list[Record]
) -> dict[str, Variable]:
    """The response's density over time without a barrier, and that of each level's absorbing boundary process."""
    time = np.linspace(0, grid[-1], DENSITY_TIMES)
    response = unbounded["response"]
    counts = np.cumsum(unbounded["moments"][:, 0].sum(axis=-1), axis=0)  # by the highest level that may be passed
    density = _density_over_time(time, response, unbounded, counts[-1], layout, np.ones(len(time)))
    surviving = [
        _density_over_time(time, response, record, level_counts, layout, 1 - np.interp(time, grid, record["failed"]))
        for record, level_counts in zip(solved, counts, strict=False)
    ]
    return density_details({"density_time": time, "response": response, "density": density}) | {
        "barrier": Variable(("barrier",), levels, "threshold that absorbs"),
        "surviving_density": Variable(
            ("barrier", "density_time", "response"), np.array(surviving), "density of the paths that have not failed"
        ),
    }
