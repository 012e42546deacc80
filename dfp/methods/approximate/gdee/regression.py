"""From the sums in a grid to the conditional mean of the acceleration.

The mean is a plane for each slab, plus local linear fits to what is left, from wide kernels to narrow ones.
Each stage takes out the smoothing bias of the one before, and fades where its own data are thin, so the
bandwidth adapts to the data. A linear drift is not smoothed at all.
"""

from typing import NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.kernels.methods.binning import CELL_WIDTH, CELLS, fit_planes
from dfp.methods.approximate.gdee.grids import NODES, mirrored, unfolded
from dfp.methods.approximate.gdee.layout import Layout

_STIFFEST = 1.5  # times the frequency and the variance of v given x; a steady motion stays below 1
GRAM = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])  # where the products of (1, x, v) lie among the sums


class Stage(NamedTuple):
    """Widths are for 1000 paths, and shrink as more are added."""

    width: float  # in deviations
    time_width: float  # in radians of the motion
    ridge: float  # in passing paths: the stage is half as strong where it sees this many


FOR_FORCES = (Stage(0.6, 0.5, 0.01), Stage(0.4, 0.5, 0.03), Stage(0.3, 0.5, 0.1))
# An acceleration that includes the load is far noisier than the structure's forces alone.
FOR_FORCES_AND_LOAD = (Stage(2.0, 1.0, 0.01), Stage(1.0, 1.5, 0.1), Stage(0.6, 1.0, 3.0))


class Field(NamedTuple):
    plane: Array  # (slab, 3), the factors on the scaled (1, x, v)
    rest: Array  # (slab, x, v), at the nodes

    def plane_at(self, nodes: Array) -> Array:
        constant, on_x, on_v = self.plane.T[..., None, None]
        return constant + on_x * nodes[:, None] + on_v * nodes

    def at_nodes(self) -> Array:
        return self.plane_at(NODES) + self.rest


def _smoother(points: Array, width: float) -> Array:
    weights = np.exp(-0.5 * ((points[:, None] - points) / width) ** 2)
    return np.where(weights > 1e-9, weights, 0.0).astype(np.float32)  # denormal products are very slow


def _smoothed(sums: Array, width: float, time_width: float) -> Array:
    count, slabs, rows, _ = sums.shape
    across = _smoother(NODES, width)
    in_time = _smoother(np.arange(slabs), time_width) @ sums.reshape(count, slabs, -1)
    along_v = (in_time.reshape(-1, CELLS) @ across).reshape(sums.shape)
    near = across[-rows:, -rows:] @ along_v
    if rows < CELLS:  # the half that is not held is the mirror image, and a narrow kernel sees only its first rows
        seen = np.count_nonzero(across[rows, :rows])
        near[:, :, :seen] += across[rows : rows + seen, rows - seen : rows] @ mirrored(along_v[:, :, :seen])
    return near


def _subtract(sums: Array, planes: Array) -> None:
    """Turn the sums of a into those of a less each cell's plane."""
    for row, products in enumerate(GRAM):
        for factor, product in zip(planes, products, strict=True):
            sums[6 + row] -= factor * sums[product]


def fit(
    sums: Array, layout: Layout, stages: tuple[Stage, ...], paths: int, dt: float, effective_size: Array | None = None
) -> Field:
    """A symmetric field is fitted for x > 0 only, so its `sums` need not be unfolded."""
    own, nodes = slice(CELLS // 2 if layout.mirror else 0, None), NODES.astype(np.float32)
    left, x = sums[:, :, own].copy(), nodes[own, None]
    totals = unfolded(left.sum(axis=(2, 3), keepdims=True), layout)[..., 0, 0].T.astype(float)
    # A trace of the other slabs keeps the plane defined in one that no path survives to.
    totals += 1e-6 * (totals.mean(axis=0) + np.array([1, 0, 0, 1, 0, 1, 0, 0, 0]))
    plane = np.linalg.solve(totals[:, GRAM], totals[:, 6:, None])[..., 0]
    _subtract(left, plane.T[:, :, None, None].astype(np.float32))
    if effective_size is not None:
        left *= effective_size[:, own]
    shrink = (paths * (1 + layout.mirror) / 1000) ** (-1 / 8)
    slab_phase, points_per_pass = layout.frequency * layout.edges[-1] / len(plane), 1 / (layout.frequency * dt)
    rest, planes = np.zeros(sums.shape[1:], np.float32), np.empty((3, *left.shape[1:]), np.float32)
    for stage in stages:
        near = _smoothed(left, stage.width * shrink, stage.time_width * shrink / slab_phase)
        fit_planes(near, stage.ridge * points_per_pass, NODES[own], NODES, planes)
        height = planes[0] + planes[1] * x + planes[2] * nodes
        whole = np.concatenate([-height[:, ::-1, ::-1], height], axis=1) if layout.mirror else height
        rest += whole
        if stage is not stages[-1]:
            on_x, on_v = np.gradient(whole, CELL_WIDTH, axis=1)[:, own], np.gradient(height, CELL_WIDTH, axis=2)
            _subtract(left, np.array([height - on_x * x - on_v * nodes, on_x, on_v]))
    return Field(plane * layout.a_scale[:, None], rest * layout.a_scale[:, None, None])


def effective_diffusion(lagged: Array, layout: Layout, dt: float) -> Array:
    """Per slab, the variance of a later velocity that (x, v) leaves unexplained, per unit time."""
    have = lagged[:, 0, 0] > 0
    gram = lagged[have] / lagged[have, :1, :1]
    size = np.sqrt(np.maximum(np.einsum("sii->si", gram), 1e-300))
    gram = gram / (size[:, :, None] * size[:, None, :]) + 1e-10 * np.eye(4)
    unexplained = size[:, 3] ** 2 / np.linalg.inv(gram)[:, 3, 3]
    # While the motion grows from rest, more would need a balancing drift too stiff for any step.
    spread = size[:, 2] ** 2 / np.linalg.inv(gram[:, :3, :3])[:, 2, 2]
    diffusion = np.minimum(unexplained / (layout.lag * dt), _STIFFEST * layout.frequency * spread)
    return np.interp(layout.middles, layout.middles[have], diffusion)


def balancing(sums: Array, layout: Layout, added: Array) -> Array:
    """The sums of a + (added / 2) ∂ log p / ∂v, a drift under which added diffusion leaves p unchanged.

    Integration by parts turns the sums of that slope over a cell into densities on the cell's faces. The plane
    of the result is the Gaussian slope; the local stages add what the survivors' density really does.
    """

    def on_faces(mass: Array, moment: Array) -> Array:
        tilt = moment - NODES * mass
        inner = (mass[..., 1:] + mass[..., :-1]) / (2 * CELL_WIDTH) - 2 * np.diff(tilt) / CELL_WIDTH**2
        return np.pad(inner, ((0, 0), (0, 0), (1, 1)))

    faces, density = (np.arange(CELLS + 1) - CELLS / 2) * CELL_WIDTH, on_faces(sums[0], sums[2])
    slope = np.array([np.diff(density), np.diff(on_faces(sums[1], sums[4])), np.diff(faces * density) - sums[0]])
    result = sums.copy()
    result[6:] += (added / (2 * layout.v_scale * layout.a_scale))[:, None, None] * slope
    return result
