"""The intrinsic drift coefficient: the conditional mean of the acceleration, by locally weighted regression.

The mean is a plane for each slab, plus local linear fits to the residuals, from wide kernels to narrow ones. Each stage
removes the smoothing bias of the one before, and fades where its data are thin, so the bandwidth adapts to the data. A
linear drift is not smoothed at all.
"""

from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.kernels.methods.binning import CELL_WIDTH, CELLS, fit_planes
from dfp.methods.approximate.gdee.grids import NODES, Sums, mirror_image, with_mirror_image
from dfp.methods.approximate.gdee.layout import Layout, PerSlab

_MOST_DIFFUSION = 1.5  # times the frequency and the variance of v given x; a steady motion stays below 1
_REFERENCE_PATHS = 1000  # for which the stages' bandwidths are given
_BANDWIDTH_POWER = -1 / 8  # of the number of paths; shrinking faster would trade bias for noise
GRAM = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])  # where the products of (1, x, v) lie among the sums


class Stage(NamedTuple):
    """One local linear fit. Its bandwidths shrink as more paths are added."""

    width: float  # in standard deviations
    time_width: float  # in radians of the motion
    ridge: float  # in passing paths: the stage is half as strong where it sees this many


# Tuned: narrower kernels have less bias, and more noise.
STAGES_WITHOUT_LOAD = (Stage(0.6, 0.5, 0.01), Stage(0.4, 0.5, 0.03), Stage(0.3, 0.5, 0.1))
# An acceleration that includes the load is far noisier than the structure's forces alone.
STAGES_WITH_LOAD = (Stage(2.0, 1.0, 0.01), Stage(1.0, 1.5, 0.1), Stage(0.6, 1.0, 3.0))


class DriftField(NamedTuple):
    plane: Annotated[Array, "slab, 3"]  # the factors on the scaled (1, x, v)
    local_part: Annotated[Array, "slab, x, v"]  # at the nodes

    def plane_at(self, nodes: Array) -> Array:
        constant, on_x, on_v = self.plane.T[..., None, None]
        return constant + on_x * nodes[:, None] + on_v * nodes

    def at_nodes(self) -> Array:
        return self.plane_at(NODES) + self.local_part


def _kernel_matrix(points: Array, width: float) -> Array:
    weights = np.exp(-0.5 * ((points[:, None] - points) / width) ** 2)
    return np.where(weights > 1e-9, weights, 0.0).astype(np.float32)  # denormal products are very slow


def _kernel_sums(sums: Sums, width: float, time_width: float) -> Sums:
    count, slabs, rows, _ = sums.shape
    kernel = _kernel_matrix(NODES, width)
    in_time = _kernel_matrix(np.arange(slabs), time_width) @ sums.reshape(count, slabs, -1)
    along_v = (in_time.reshape(-1, CELLS) @ kernel).reshape(sums.shape)
    smoothed = kernel[-rows:, -rows:] @ along_v
    if rows < CELLS:  # the half that is not held is the mirror image, and a narrow kernel sees only its first rows
        overlap = np.count_nonzero(kernel[rows, :rows])
        smoothed[:, :, :overlap] += kernel[rows : rows + overlap, rows - overlap : rows] @ mirror_image(
            along_v[:, :, :overlap]
        )
    return smoothed


def _subtract_planes(sums: Sums, planes: Annotated[Array, "3, slab, x, v"]) -> None:
    """Turn the sums of a into those of a less each cell's plane."""
    for row, products in enumerate(GRAM):
        for factor, product in zip(planes, products, strict=True):
            sums[6 + row] -= factor * sums[product]


def _slab_planes(sums: Sums, layout: Layout) -> Annotated[Array, "slab, 3"]:
    """The least-squares plane through all the points of each slab."""
    totals = with_mirror_image(sums.sum(axis=(2, 3), keepdims=True), layout)[..., 0, 0].T.astype(float)
    # A trace of the other slabs keeps the plane defined in one that no path survives to.
    totals += 1e-6 * (totals.mean(axis=0) + np.array([1, 0, 0, 1, 0, 1, 0, 0, 0]))
    return np.linalg.solve(totals[:, GRAM], totals[:, 6:, None])[..., 0]


def fit_drift(
    sums: Sums,
    layout: Layout,
    stages: tuple[Stage, ...],
    paths: int,
    dt: float,
    effective_counts: Annotated[Array, "slab, x, v"] | None = None,
) -> DriftField:
    """A symmetric field is fitted for x > 0 only, so its `sums` need no mirror image."""
    x_cells = slice(CELLS // 2 if layout.is_symmetric else 0, None)
    nodes = NODES.astype(np.float32)
    residual_sums = sums[:, :, x_cells].copy()
    x = nodes[x_cells, None]
    plane = _slab_planes(residual_sums, layout)
    _subtract_planes(residual_sums, plane.T[:, :, None, None].astype(np.float32))
    if effective_counts is not None:
        residual_sums *= effective_counts[:, x_cells]

    samples = 2 * paths if layout.is_symmetric else paths  # with the mirror images
    bandwidth_factor = (samples / _REFERENCE_PATHS) ** _BANDWIDTH_POWER
    slab_phase = layout.frequency * layout.edges[-1] / len(plane)
    points_per_pass = 1 / (layout.frequency * dt)
    local_part = np.zeros(sums.shape[1:], np.float32)
    planes = np.empty((3, *residual_sums.shape[1:]), np.float32)
    for stage in stages:
        width_in_slabs = stage.time_width * bandwidth_factor / slab_phase
        smoothed = _kernel_sums(residual_sums, stage.width * bandwidth_factor, width_in_slabs)
        fit_planes(smoothed, stage.ridge * points_per_pass, NODES[x_cells], NODES, planes)
        correction = planes[0] + planes[1] * x + planes[2] * nodes
        full_correction = correction
        if layout.is_symmetric:
            full_correction = np.concatenate([-correction[:, ::-1, ::-1], correction], axis=1)
        local_part += full_correction
        if stage is not stages[-1]:
            on_x = np.gradient(full_correction, CELL_WIDTH, axis=1)[:, x_cells]
            on_v = np.gradient(correction, CELL_WIDTH, axis=2)
            _subtract_planes(residual_sums, np.array([correction - on_x * x - on_v * nodes, on_x, on_v]))
    return DriftField(plane * layout.a_scale[:, None], local_part * layout.a_scale[:, None, None])


def effective_diffusion(lagged: Annotated[Array, "slab, 4, 4"], layout: Layout, dt: float) -> PerSlab:
    """Per slab, the variance of a later velocity that (x, v) leaves unexplained, per unit time."""
    has_data = lagged[:, 0, 0] > 0
    gram = lagged[has_data] / lagged[has_data, :1, :1]
    scales = np.sqrt(np.maximum(np.einsum("sii->si", gram), 1e-300))
    gram = gram / (scales[:, :, None] * scales[:, None, :]) + 1e-10 * np.eye(4)
    unexplained = scales[:, 3] ** 2 / np.linalg.inv(gram)[:, 3, 3]
    # While the motion grows from rest, more would need a balancing drift too stiff for any step.
    conditional_variance = scales[:, 2] ** 2 / np.linalg.inv(gram[:, :3, :3])[:, 2, 2]
    diffusion = np.minimum(unexplained / (layout.lag * dt), _MOST_DIFFUSION * layout.frequency * conditional_variance)
    return np.interp(layout.middles, layout.middles[has_data], diffusion)


def with_balancing_drift(sums: Sums, layout: Layout, added: PerSlab) -> Sums:
    """The sums of a + (added / 2) ∂ log p / ∂v, a drift under which added diffusion leaves p unchanged.

    Integration by parts turns the sums of that slope over a cell into densities on the cell's faces. The plane
    of the result is the Gaussian slope; the local stages add what the survivors' density really does.
    """

    def on_faces(mass: Array, moment: Array) -> Array:
        tilt = moment - NODES * mass
        inner = (mass[..., 1:] + mass[..., :-1]) / (2 * CELL_WIDTH) - 2 * np.diff(tilt) / CELL_WIDTH**2
        return np.pad(inner, ((0, 0), (0, 0), (1, 1)))

    faces = (np.arange(CELLS + 1) - CELLS / 2) * CELL_WIDTH
    density = on_faces(sums[0], sums[2])
    slope = np.array([np.diff(density), np.diff(on_faces(sums[1], sums[4])), np.diff(faces * density) - sums[0]])
    result = sums.copy()
    result[6:] += (added / (2 * layout.v_scale * layout.a_scale))[:, None, None] * slope
    return result
