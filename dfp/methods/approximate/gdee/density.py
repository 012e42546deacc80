"""The response's density over time, without a barrier and among the survivors of each."""

import numpy as np

from dfp.arrays import Array
from dfp.kernels.methods.binning import CELL_WIDTH, CELLS
from dfp.methods.approximate.gdee.drift import is_narrow
from dfp.methods.approximate.gdee.layout import Layout
from dfp.methods.approximate.lattice import DENSITY_TIMES, density_details
from dfp.methods.estimate import Variable
from dfp.methods.work import Record

_FACES = (np.arange(CELLS + 1) - CELLS / 2) * CELL_WIDTH


def _faces_of(centres: Array) -> Array:
    half = (centres[1] - centres[0]) / 2
    return np.append(centres - half, centres[-1] + half)


def _on_axes(time: Array, response: Array, solved: Record, counts: Array, layout: Layout, alive: Array) -> Array:
    """The lattice's density where it resolves one, and the ensemble's histogram while the motion is too small.

    `counts` is (slab, x), and `alive` is the mass that each time must have.
    """
    rows, faces, narrow = [], _faces_of(response), is_narrow(layout)
    for now, slab, mass in zip(time, layout.slab_at(time), alive, strict=True):
        if narrow[slab] or now < solved["density_time"][0]:
            own_faces, own = layout.x_centre[slab] + layout.x_scale[slab] * _FACES, counts[slab]
        else:
            own_faces = _faces_of(solved["response"])
            own = solved["density"][np.abs(solved["density_time"] - now).argmin()]
        share = np.append(0.0, np.cumsum(own, dtype=float)) / max(float(own.sum()), 1e-300)
        rows.append(mass * np.diff(np.interp(faces, own_faces, share)) / np.diff(faces))
    return np.array(rows)


def densities(layout: Layout, grid: Array, levels: Array, free: Record, solved: list[Record]) -> dict[str, Variable]:
    """`free` and each level's record in `solved` hold their own lattice's snapshots."""
    time, response = np.linspace(0, grid[-1], DENSITY_TIMES), free["response"]
    counts = np.cumsum(free["moments"][:, 0].sum(axis=-1), axis=0)  # by the highest level that may be passed
    whole = _on_axes(time, response, free, counts[-1], layout, np.ones(len(time)))
    surviving = [
        _on_axes(time, response, record, own, layout, 1 - np.interp(time, grid, record["failed"]))
        for record, own in zip(solved, counts, strict=False)
    ]
    return density_details({"density_time": time, "response": response, "density": whole}) | {
        "barrier": Variable(("barrier",), levels, "threshold that absorbs"),
        "surviving_density": Variable(
            ("barrier", "density_time", "response"), np.array(surviving), "density of the paths that have not failed"
        ),
    }
