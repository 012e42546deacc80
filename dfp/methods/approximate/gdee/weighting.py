"""Choosing where the weighted paths come from, if plain ones will not reach the thresholds."""

from dataclasses import replace

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.errors import NotApplicable
from dfp.methods.approximate.gdee.grids import NODES, Source
from dfp.methods.approximate.gdee.layout import Layout
from dfp.methods.approximate.gdee.learned_paths import trained
from dfp.methods.approximate.gdee.linear_paths import Ladder, ladder_for
from dfp.methods.approximate.lattice import barriers_of
from dfp.methods.importance.learned.schedule import schedule_for
from dfp.methods.work import Record, Reduce, Rounds, call, do

_COMMON = 3  # failures in the pilot
_LEAST_FOR_TRAINING = 9900  # samples
_TRIED, _TRAINING = 0.08, 0.55  # shares of them: the plain paths that are tried first, and the most that training takes
_ENOUGH = 2  # failures among those that are tried
_MOST_WIDENED = 2.0  # wider cells would blur the bulk


def weighted_source(
    problem: Setup, layout: Layout, levels: Array, pilot: Record, plain: Reduce
) -> Rounds[tuple[Source | None, Layout, int]]:
    """The source if there is one, the layout that suits it, and how many paths it took to find.

    `plain` is the work that fills the grids otherwise, with all the paths that are left.
    """
    traits = Traits(problem)
    rare = levels[np.interp(levels, problem.failure.thresholds, pilot["reached"]) < _COMMON]
    if not (len(rare) and traits.is_resumable):
        return None, layout, 0
    if traits.is_linear and traits.is_fixed and traits.is_gaussian and traits.has_fixed_load:
        found = yield from call(ladder_for, problem, float(pilot["peaks"] / pilot["count"]), rare)
        barriers, shares = found.pop("barriers"), found.pop("shares")
        return Ladder(found, barriers, shares) if len(barriers) else None, layout, 0
    # The control of a long, steady duration acts on pieces of paths, which fill no grid.
    if plain.paths < _LEAST_FOR_TRAINING or schedule_for(problem).has_windows:
        return None, layout, 0
    tried = plain.shards.round_up(int(_TRIED * plain.paths))  # whole shards, which a plain ensemble reuses
    if (yield from do(replace(plain, paths=tried)))["failures"][-1] >= _ENOUGH:
        return None, layout, 0
    try:
        source, spent = yield from trained(problem, int(_TRAINING * plain.paths))
    except NotApplicable:
        return None, layout, 0
    return source, _reaching(problem, layout, levels[-1]), tried + spent


def _reaching(problem: Setup, layout: Layout, level: float) -> Layout:
    """With cells that go as far as the barrier, where the motion is strongest."""
    slab = int(layout.x_scale.argmax())
    sides = np.abs(np.ravel(barriers_of(problem.failure, level)(layout.middles[[slab]])) - layout.x_centre[slab])
    factor = sides.min() / (NODES[-1] * layout.x_scale[slab])
    return layout._replace(x_scale=layout.x_scale * np.clip(factor, 1.0, _MOST_WIDENED))
