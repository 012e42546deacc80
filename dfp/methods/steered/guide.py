"""The guide: the probability u(x, v, t) of failing later, from a reduced model's backward Kolmogorov equation.

The optimal mean shift of the noise is proportional to ∂ log u / ∂v. The guide need only be roughly right: a poor one
costs variance, never bias. Too high a u is nearly harmless, while too low a one gives rare paths with huge likelihood
ratios. Every choice below therefore errs on the high side.
"""

import numpy as np
import scipy

from dfp.dynamics.setup import Setup
from dfp.methods.approximate.gdee import equation, grids
from dfp.methods.approximate.gdee.layout import Layout
from dfp.methods.approximate.lattice import Barriers, Diffusion, Lattice, barriers_of, solve_backward
from dfp.methods.approximate.path_integral import OscillatorDiffusion
from dfp.methods.work import Record

RESOLUTION = 0.7  # of the lattice; coarser than the path integral's, since its error costs only variance
_MOST_COLUMNS = 160  # in x; with the next, keeps a guide to some megabytes
_MOST_SLICES = 120  # in time
_EXACT_BLUR = 1.5  # rows in v: an exact u has kinks, which would give abrupt mean shifts
_FLOOR_SHARE = 0.1  # of u at the start is added everywhere, so the mean shift fades on paths that are unlikely to fail


def exact_guide(problem: Setup, threshold: float) -> Record:
    """From the oscillator's equation of motion."""
    model = OscillatorDiffusion(problem)
    return _tabulate(
        model, model.lattice(threshold, RESOLUTION), barriers_of(problem.failure, threshold), blur=_EXACT_BLUR
    )


def estimated_guide(amplified: Setup, amplification: float, layout: Layout, total: Record, paths: int) -> Record:
    """From the GE-GDEE drift of an ensemble whose load is amplified, so that it reaches the barrier."""
    threshold = amplified.failure.thresholds[0]
    sums = grids.sums_by_group(total, layout, 0).sum(axis=0)
    added = equation.added_diffusion(amplified, layout, total["lagged"].sum(axis=0))
    model = equation.EstimatedDiffusion(amplified, layout, sums, added, paths)
    # The drift is that of the amplified ensemble, but the diffusion must be the real load's.
    model.layout = layout._replace(load_diffusion=layout.load_diffusion / amplification**2)
    model.added_diffusion = added / amplification**2
    lattice = equation.lattice_for(amplified, layout, threshold, 1.0, model.diffusion(layout.middles).max())
    first_resolved = np.argmin(equation.is_narrow(layout))
    if first_resolved:  # the first slice then serves the times before it
        lattice = lattice.starting_near(layout.edges[first_resolved])
    return _tabulate(model, lattice, barriers_of(amplified.failure, threshold), blur=1.0)


def _tabulate(model: Diffusion, lattice: Lattice, barriers: Barriers, blur: float) -> Record:
    """Tables (slice, v, x) of log u and ∂ log u / ∂v, thinned in x and in time, and smoothed over `blur` rows.

    Near the end, where u changes fastest, every step is kept.
    """
    steps = len(lattice.times) - 1
    before_end = np.concatenate([np.geomspace(1, steps, _MOST_SLICES // 2), np.linspace(1, steps, _MOST_SLICES // 2)])
    kept = np.unique(steps - before_end.round().astype(int))
    stride = -(-len(lattice.x) // _MOST_COLUMNS)
    smoother = scipy.ndimage.gaussian_filter1d(np.eye(len(lattice.v)), blur, axis=0, mode="nearest")
    tables = np.empty((2, len(kept), len(lattice.v), len(lattice.x[::stride])))
    for index, probability, log_slope in solve_backward(model, lattice, barriers):
        if index in kept:
            thinned = probability[:, ::stride].copy()
            slope = thinned * log_slope[:, ::stride] / lattice.dv
            tables[:, np.searchsorted(kept, index)] = smoother @ [thinned, slope]
    if not np.isfinite(tables).all():  # the solution broke down; a flat guide gives plain Monte Carlo
        tables[0] = 1.0
        tables[1] = 0.0
    probability, slope = tables
    probability += _FLOOR_SHARE * probability[0, len(lattice.v) // 2].min()
    return {
        "log_probability": np.log(probability).astype(np.float32),
        "log_slope": (slope / probability).astype(np.float32),
        "axes": np.array([lattice.x[0], 1 / (stride * lattice.dx), lattice.v[0], 1 / lattice.dv]),
        "times": lattice.times[kept],
        "diffusion": model.diffusion(lattice.times[kept]),
        "step": np.array(lattice.step),
    }
