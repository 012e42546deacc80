"""`dfp.Result`, the answer to a run: the data of `dfp.results` joined to the tables and plots of `dfp.report`."""

import json
import os
from typing import TYPE_CHECKING

from dfp.results.fragility import Fragility, fragility_curves
from dfp.results.hazard import HazardInput
from dfp.results.history import History
from dfp.results.row import EventRow, LimitRow, QuantileRow, QuantileSensitivityRow, Row, SensitivityRow, ShareRow
from dfp.results.stored import StoredResults

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure


class Result:
    """The answer to a run, made by `dfp.solve` and `dfp.open`. Curves are read from the store when first asked for.

    Example:
        result = solve(load("frame.toml"))
        print(result.rows[-1].probability, result.warnings)
        result.report("frame.html")
    """

    def __init__(self, stored: StoredResults) -> None:
        self.stored = stored  # for the commands; not part of the public interface

    @property
    def rows(self) -> list[Row]:
        """The final probabilities, by case, method and threshold."""
        return self.stored.rows

    @property
    def limits(self) -> list[LimitRow]:
        """Each failure mode's probability, and where failure occurs first. Empty for one response at one place."""
        return self.stored.limits

    @property
    def events(self) -> list[EventRow]:
        """The annual rates of failure, and their deaggregation. Empty without `events_per_year`."""
        return self.stored.events

    @property
    def quantiles(self) -> list[QuantileRow]:
        """The threshold that is exceeded with each of `failure.probabilities`, or once in each return period."""
        return self.stored.quantiles

    @property
    def shares(self) -> list[ShareRow]:
        """Each load case's share of the annual probability. Empty unless the cases have weights or rates."""
        return self.stored.shares

    @property
    def sensitivities(self) -> list[SensitivityRow]:
        """d ln P / d ln value, by case, method and threshold, the largest first. Empty without `sensitivities`."""
        return self.stored.sensitivities

    @property
    def quantile_sensitivities(self) -> list[QuantileSensitivityRow]:
        """d ln threshold / d ln value, for each of the `quantiles`. Empty without `sensitivities`."""
        return self.stored.quantile_sensitivities

    @property
    def warnings(self) -> list[str]:
        """Why any analysis failed, and the warnings of the others."""
        return self.stored.warnings

    @property
    def notes(self) -> list[str]:
        """What the methods chose and assumed."""
        return self.stored.notes

    @property
    def dataset(self) -> "xarray.Dataset":
        """Every curve, over (case, method_name, threshold, time), with swept values as coordinates of `case`."""
        return self.stored.dataset

    def details(self, method: str | None = None, case: str | None = None) -> "xarray.Dataset":
        """One analysis in full: its curves, and its densities, peaks, drift field or design point."""
        return self.stored.details(method, case)

    def plot(self, kind: str = "probability", *, method: str | None = None, case: str | None = None) -> "Figure":
        """A matplotlib figure, such as `result.plot("threshold").savefig("tail.png")`.

        The probability is drawn over time ("probability"), over the thresholds ("threshold") or over a "sweep", and
        "ida" draws each record's peaks. How it fails is shown by "places", "failures" (typical ones), "parameters"
        (the shift of each random variable), "design-point" and "hysteresis". Some methods give "hazard", "deviation",
        "density" and "drift", and "sensitivities" ranks those. A plot whose data the result lacks raises `InputError`.
        """
        from dfp.report.plots.catalogue import draw
        from dfp.report.plots.drawing import find_fonts

        return find_fonts(draw(self.stored, self._hysteresis_loop, kind, method, case))

    def fragility(self, over: str | None = None, hazard: HazardInput | None = None) -> list[Fragility]:
        """Fragility curves over the swept key `over`: one for each method, threshold and other swept value.

        `hazard` is a two-column file or array: values of that key, and the annual rates of exceeding them.
        """
        return fragility_curves(self.stored, over, hazard)

    def report(self, path: str | os.PathLike[str], hazard: HazardInput | None = None) -> None:
        """Write one self-contained HTML page."""
        from dfp.report.html.page import write_report

        write_report(self.stored, self._hysteresis_loop, path, hazard)

    def to_csv(self, path: str | os.PathLike[str], *, curves: bool = False) -> None:
        """Write the final probabilities, or with `curves` those at every time."""
        from dfp.report.spreadsheet import write_csv

        write_csv(self.stored, path, curves)

    def to_json(self) -> str:
        """What `dfp run --json` prints."""
        rows = [row._asdict() for row in self.rows]
        printed: dict[str, object] = {"results": rows, "warnings": self.warnings, "notes": self.notes}
        for name in ("limits", "events", "quantiles", "shares", "sensitivities", "quantile_sensitivities"):
            table = getattr(self, name)
            if table:
                printed[name] = [row._asdict() for row in table]
        return json.dumps(printed, allow_nan=False)

    def __repr__(self) -> str:
        from dfp.report.tables.results import as_text

        return as_text(self.stored)

    def _repr_html_(self) -> str:
        from dfp.report.html.page import notebook_view

        return notebook_view(self.stored)

    def _hysteresis_loop(self, case: str) -> History | None:
        """No store holds a hysteresis loop, so one path is simulated when a plot asks for it."""
        from dfp.response import yielding_history

        stored = self.stored.cases[case]
        return None if stored.is_annual else yielding_history(stored.problem)
