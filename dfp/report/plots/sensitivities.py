"""The largest sensitivities, as a ranked chart."""

import numpy as np
from matplotlib.axes import Axes

from dfp.report.plots.drawing import COLOURS, NothingToDraw, explain, literal
from dfp.report.sensitivities import Ranking
from dfp.report.wording import Wording

_MOST_BARS = 15  # more would not leave room for their labels


def draw_sensitivities(axes: Axes, ranking: Ranking | None, wording: Wording) -> None:
    if ranking is None or not ranking.relative:
        raise NothingToDraw("this result has no sensitivities; add sensitivities = true to the case")
    rows = ranking.relative[:_MOST_BARS][::-1]
    sizes = [row.elasticity for row in rows]
    has_errors = rows[0].std_error is not None
    errors = [2 * (row.std_error or 0.0) for row in rows] if has_errors else None
    axes.barh(np.arange(len(rows)), sizes, xerr=errors, color=[COLOURS[size > 0] for size in sizes], capsize=2)
    axes.set_yticks(np.arange(len(rows)), [literal(row.key) for row in rows])
    axes.axvline(0.0, color="black", linewidth=0.8)
    axes.set_xlabel(f"d ln P / d ln value, at {wording.barrier(rows[0].threshold, '.5g')}")
    axes.grid(False, axis="y")
    explain(axes, "The error bars are two standard errors." if has_errors else "The method is an approximation.")
