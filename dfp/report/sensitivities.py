"""The sensitivities of a case: which to show, a ranked chart in text, and what they say in sentences."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from dfp.report.cells import TextTable
from dfp.report.method_names import method_in_words
from dfp.report.statements import RELIABLE_STATUSES, Statement
from dfp.report.wording import Wording
from dfp.results.row import QuantileRow, QuantileSensitivityRow, Row, SensitivityRow
from dfp.results.stored import StoredResults

# Of a number, in the sentences. The smaller is for a slope so steep that another failure mode would soon take over.
_CHANGE = 0.1
_SMALL_CHANGE = 0.01
_STEEP_ELASTICITY = 17.0  # the larger change then moves P by a factor of 5
_SIGNIFICANT_ERRORS = 2.0  # an elasticity within so many standard errors of zero gets no sentence
_SMALL_FACTOR = 1.5  # a smaller change of P is given in per cent
_HALF_WIDTH = 14  # characters on each side of the text chart's axis
_OF_STOREYS = {"mass": "mass", "stiffness": "stiffness", "height": "height", "hysteresis.yield_force": "strength"}
_IN_WORDS = {
    "structure.zeta": "damping",
    "structure.damping.ratio": "damping",
    "structure.omega": "natural frequency",
}

AnyRow = SensitivityRow | QuantileSensitivityRow


class Ranking(NamedTuple):
    """The sensitivities of one analysis at one threshold, the largest first."""

    rows: list[SensitivityRow]
    is_reliable: bool

    @property
    def relative(self) -> list[SensitivityRow]:
        """Without the plain derivatives, which have units and cannot be ranked."""
        return [row for row in self.rows if row.value != 0]


def main_ranking(result: StoredResults, case: str, method: str | None = None) -> Ranking | None:
    """By the most trustworthy method: at the limits as stated, or else at the highest threshold."""
    rows = [row for row in result.sensitivities if row.case == case and method in (None, row.method)]
    if not rows:
        return None
    answers: list[Row | QuantileRow] = [*result.rows, *result.quantiles]
    is_reliable = {(row.method, row.threshold): row.status in RELIABLE_STATUSES for row in answers if row.case == case}
    stated = Wording(result.cases[case].problem, {}).main_threshold

    def preference(row: SensitivityRow) -> tuple[bool, bool, bool, float]:
        return is_reliable[row.method, row.threshold], row.std_error is not None, row.threshold == stated, row.threshold

    best = max(rows, key=preference)
    chosen = [row for row in rows if (row.method, row.threshold) == (best.method, best.threshold)]
    return Ranking(chosen, is_reliable[best.method, best.threshold])


def _bar(row: AnyRow, full_scale: float) -> str:
    """From an axis in the middle. The light part spans two standard errors on each side of the estimate."""
    margin = 2 * (row.std_error or 0.0)

    def cell(position: int) -> str:
        value = (position - math.copysign(0.5, position)) * full_scale / _HALF_WIDTH
        if abs(value - row.elasticity) < margin:
            return "░"
        return "█" if 0 < value / (row.elasticity or math.inf) <= 1 else "\u00a0"

    return "".join(cell(position) if position else "│" for position in range(-_HALF_WIDTH, _HALF_WIDTH + 1))


def _cells(row: AnyRow, style: str) -> list[str]:
    error = "" if row.std_error is None else f" ± {row.std_error:{style}}"
    return [row.key, "varies" if row.value is None else f"{row.value:.4g}", f"{row.elasticity:+{style}}{error}"]


def _table(title: str, of: str, rows: Sequence[AnyRow], most: int, style: str, has_bars: bool) -> list[TextTable]:
    relative = [row for row in rows if row.value != 0]
    shown = relative[:most]
    cells = [_cells(row, style) for row in shown]
    headings = ["number", "value", f"d ln {of} / d ln value"]
    if has_bars and shown:
        full_scale = max(abs(row.elasticity) + 2 * (row.std_error or 0.0) for row in shown)
        cells = [[*line, _bar(row, full_scale)] for line, row in zip(cells, shown, strict=True)]
        headings.append("░ two standard errors" if shown[0].std_error is not None else "approximate")
    if len(shown) < len(relative):
        title += f": the largest {len(shown)} of {len(relative)}"
    tables = [TextTable(title, headings, cells)] if cells else []
    if at_zero := [_cells(row, ".3g") for row in rows if row.value == 0][:most]:
        tables.append(TextTable("Of the numbers that are zero", ["number", "value", f"d ln {of} / d value"], at_zero))
    return tables


def sensitivity_tables(result: StoredResults, case: str, most: int, has_bars: bool = False) -> list[TextTable]:
    """Of P at the main threshold, and of the rarest design value."""
    ranking = main_ranking(result, case)
    if ranking is None:
        return []
    first = ranking.rows[0]
    of_case = f" of {case}" if len(result.cases) > 1 else ""
    title = f"Sensitivities{of_case} at threshold {first.threshold:.5g}, by {method_in_words(result, first)}"
    tables = _table(title, "P", ranking.rows, most, ".2f", has_bars)
    of_quantiles = [row for row in result.quantile_sensitivities if (row.case, row.method) == (case, first.method)]
    if of_quantiles:
        rarest = min(of_quantiles, key=lambda row: row.probability)
        years = rarest.return_period
        name = f"the {years:,g}-year value" if years else f"the design value at P = {rarest.probability:.3g}"
        rows = [row for row in of_quantiles if row.probability == rarest.probability]
        tables += _table(f"Sensitivities of {name}, {rarest.threshold:.5g}", "threshold", rows, most, ".3f", has_bars)
    return tables


def _change_in_words(wording: Wording, key: str, change: float) -> str:
    amount = f"{100 * change:g}\u00a0%"
    if key == "failure.thresholds":
        return f"{amount} more on every limit" if wording.has_limits else f"A threshold that is {amount} higher"
    if key in _IN_WORDS:
        return f"{amount} more {_IN_WORDS[key]}"
    match = re.fullmatch(r"structure\.(.+?)(?:\.(\d+))?", key)
    if match and match[1] in _OF_STOREYS and wording.structure_kind == "shear-frame":
        place = f"storey {match[2]}" if match[2] else "every storey"
        return f"{amount} more {_OF_STOREYS[match[1]]} in {place}"
    return f"{amount} more {key}"


def _effect_in_words(elasticity: float, change: float) -> str:
    factor = (1 + change) ** abs(elasticity)
    if factor < _SMALL_FACTOR:
        return f"{'raises' if elasticity > 0 else 'lowers'} P by {100 * abs((1 + change) ** elasticity - 1):.2g}\u00a0%"
    rounded = float(f"{factor:.2g}")
    return f"{'multiplies' if elasticity > 0 else 'divides'} P by {rounded:,g}"


def sensitivity_statements(result: StoredResults, case: str) -> list[Statement]:
    """The largest clear effect of the structure's numbers, of the load's and of the limits'."""
    ranking = main_ranking(result, case)
    if ranking is None:
        return []
    wording = Wording(result.cases[case].problem, {})
    clear = [row for row in ranking.relative if abs(row.elasticity) > _SIGNIFICANT_ERRORS * (row.std_error or 0.0)]
    sentences = []
    for table in ("structure.", "excitation.", "failure."):
        if row := next((row for row in clear if row.key.startswith(table)), None):
            change = _SMALL_CHANGE if abs(row.elasticity) > _STEEP_ELASTICITY else _CHANGE
            sentences.append(
                f"{_change_in_words(wording, row.key, change)} {_effect_in_words(row.elasticity, change)}."
            )
    if not sentences:
        return []
    remark = (
        f"These extrapolate the slope at threshold {clear[0].threshold:.5g}; a larger change can have other effects."
    )
    return [Statement(sentences[0], " ".join([*sentences[1:], remark]), ranking.is_reliable)]
