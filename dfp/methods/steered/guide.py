"""The guide: the chance u(x, v, t) of failing later, and its slope, from a reduced model solved backwards.

It only needs to be roughly right: a poor guide costs variance, never bias. Too high a u is nearly harmless, while
too low a one makes rare paths with huge weights. Every choice below therefore leans to the high side.
"""

import numpy as np
import scipy

from dfp.dynamics.setup import Setup
from dfp.methods.approximate.gdee import drift, grids
from dfp.methods.approximate.gdee.layout import Layout
from dfp.methods.approximate.lattice import Barriers, Lattice, Reduced, barriers_of, solve_backward
from dfp.methods.approximate.path_integral import ExactDrift
from dfp.methods.work import Record

RESOLUTION = 0.7
_COLUMNS, _SLICES = 160, 120
_HOPELESS = 0.1  # of the chance at the start: a path that falls below it is pushed less and less


def exact_guide(problem: Setup, threshold: float) -> Record:
    model = ExactDrift(problem)
    return _tabulated(model, model.lattice(threshold, RESOLUTION), barriers_of(problem.failure, threshold), blur=1.5)


def estimated_guide(amplified: Setup, gain: float, layout: Layout, total: Record, paths: int) -> Record:
    """From the GE-GDEE drift of an ensemble under `gain` times the load, which reaches the barrier."""
    threshold = amplified.failure.thresholds[0]
    sums = grids.by_group(total, layout, 0).sum(axis=0)
    added = drift.added_diffusion(amplified, layout, total["lagged"].sum(axis=0))
    model = drift.EstimatedDrift(amplified, layout, sums, added, paths)
    model.layout, model.added = layout._replace(direct=layout.direct / gain**2), added / gain**2
    lattice = drift.lattice_for(amplified, layout, threshold, 1.0, model.diffusion(layout.middles).max())
    if first_wide := np.argmin(drift.is_narrow(layout)):  # the first slice then serves the times before it
        lattice = lattice.starting_near(layout.edges[first_wide])
    return _tabulated(model, lattice, barriers_of(amplified.failure, threshold), blur=1.0)


def _tabulated(model: Reduced, lattice: Lattice, barriers: Barriers, blur: float) -> Record:
    """Thinned in x and in time, and blurred over `blur` rows. Near the end every step is kept."""
    kicks = len(lattice.times) - 1
    before_end = np.concatenate([np.geomspace(1, kicks, _SLICES // 2), np.linspace(1, kicks, _SLICES // 2)])
    kept = np.unique(kicks - before_end.round().astype(int))
    stride = -(-len(lattice.x) // _COLUMNS)
    blurring = scipy.ndimage.gaussian_filter1d(np.eye(len(lattice.v)), blur, axis=0, mode="nearest")
    tables = np.empty((2, len(kept), len(lattice.v), len(lattice.x[::stride])))
    for index, chance, pull in solve_backward(model, lattice, barriers):
        if index in kept:
            thinned = chance[:, ::stride].copy()
            tables[:, np.searchsorted(kept, index)] = blurring @ [thinned, thinned * pull[:, ::stride] / lattice.dv]
    if not np.isfinite(tables).all():  # the drift was too wild to solve; a flat guide gives plain sampling
        tables[0], tables[1] = 1.0, 0.0
    chance, slope = tables
    chance += _HOPELESS * chance[0, len(lattice.v) // 2].min()
    return {
        "log_chance": np.log(chance).astype(np.float32),
        "pull": (slope / chance).astype(np.float32),
        "axes": np.array([lattice.x[0], 1 / (stride * lattice.dx), lattice.v[0], 1 / lattice.dv]),
        "times": lattice.times[kept],
        "diffusion": model.diffusion(lattice.times[kept]),
        "step": np.array(lattice.step),
    }
