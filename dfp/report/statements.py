"""The answer in sentences: what fails, where, how likely it is, and by which method."""

from typing import NamedTuple

from dfp.report.cells import TextTable, percent, subsample
from dfp.report.method_names import curve_methods, method_in_words
from dfp.report.wording import Wording, reliability_index, scientific
from dfp.results.fragility import Fragility, Interval
from dfp.results.row import QuantileRow, Row
from dfp.results.stored import StoredResults
from dfp.results.sweeps import curves_over

RELIABLE_STATUSES = ("ok", "target-not-met", "upper-bound")  # their intervals can be trusted, however wide
_MOST_STATEMENTS = 3  # of one kind; the tables hold the rest
_MOST_THRESHOLDS = 25  # rows of the summary; the appendix has them all
_FEW_FAILURES_COV = 0.2  # a coefficient of variation above this means fewer than 25 failures


class Statement(NamedTuple):
    """The `claim`, and what qualifies it. One that `is_reliable` has no status that speaks against it."""

    claim: str
    support: str = ""
    is_reliable: bool = True


def _preference(row: Row) -> tuple[bool, bool, bool, float]:
    """Reliable first, then unbiased, then an estimate before a bound, and then the narrowest interval."""
    relative_width = ((row.upper or 1.0) - (row.lower or 0.0)) / (row.probability or 1.0)
    return row.status not in RELIABLE_STATUSES, row.approximate, row.status == "upper-bound", relative_width


def best_rows(rows: list[Row]) -> dict[str, dict[float, Row]]:
    """The most trustworthy method's row, by case and threshold."""
    best: dict[str, dict[float, Row]] = {}
    for row in rows:
        if row.probability is not None:
            by_threshold = best.setdefault(row.case, {})
            by_threshold[row.threshold] = min(by_threshold.get(row.threshold, row), row, key=_preference)
    return best


def main_row(wording: Wording, rows: dict[float, Row]) -> Row:
    """That of the limits as stated, or else of the highest threshold that has a reliable result."""
    if wording.has_limits and 1.0 in rows:
        return rows[1.0]
    return max(rows.values(), key=lambda row: (row.status in RELIABLE_STATUSES, row.threshold))


def _interval_text(lower: float | None, upper: float | None) -> str:
    return "" if lower is None or upper is None else f"{scientific(lower)} to {scientific(upper)}"


def _probability_text(row: Row) -> str:
    if row.status == "upper-bound" and row.upper is not None:
        return f"below {scientific(row.upper)}"
    if row.probability or row.status in RELIABLE_STATUSES:
        return scientific(row.probability or 0.0)
    return "not known"


def _reliability_index_text(row: Row) -> str:
    is_bound = row.status == "upper-bound"
    index = reliability_index(row.upper if is_bound else row.probability)
    if index is None:
        return ""
    text = f"{index:.2f}".replace("-", "−")
    return f"above {text}" if is_bound else text


def _method_sentence(result: StoredResults, row: Row | QuantileRow) -> str:
    text = f"By {method_in_words(result, row)}"
    if isinstance(row, Row) and row.samples:
        text += f", from {row.samples:,} paths"
    text += ". It is an approximation, whose error no interval includes." if row.approximate else "."
    if row.status not in RELIABLE_STATUSES:
        text += f" Do not rely on this figure: its status is {row.status}."
    return text


def _place_sentence(result: StoredResults, wording: Wording, row: Row) -> str:
    """Where failure occurs first, or else which load case contributes most."""
    shares: dict[tuple[str, str], float] = {}
    for limit in result.limits:
        if (limit.case, limit.method, limit.threshold) == (row.case, row.method, row.threshold):
            shares |= {(limit.limit, label): share for label, share in limit.places.items()}
    if not (shares and row.probability):
        return _load_case_sentence(result, row)
    likeliest = max(shares, key=shares.__getitem__)
    place = wording.place_and_failure_mode(*likeliest)
    if (row.std_error or 0.0) > _FEW_FAILURES_COV * row.probability:
        return f"Of the few failures that were sampled, the largest share began in {place}."
    return f"The likeliest place to fail first is {place}, with {percent(shares[likeliest])} of the failures."


def _load_case_sentence(result: StoredResults, row: Row | QuantileRow) -> str:
    key = (row.case, row.method, row.threshold)
    shares = [share for share in result.shares if (share.case, share.method, share.threshold) == key]
    if not shares:
        return ""
    largest = max(shares, key=lambda share: share.share)
    return f"The load case “{largest.load_case}” contributes most, with {largest.share:.0%}."


def _annual_rate_sentence(result: StoredResults, row: Row) -> str:
    key = (row.case, row.method, row.threshold)
    event = next((event for event in result.events if (event.case, event.method, event.threshold) == key), None)
    if event is None or event.annual_rate is None:
        return ""
    subject = f"With {event.events_per_year:g} events a year, the annual rate of failure is"
    if event.status == "upper-bound" and event.upper is not None:
        return f"{subject} below {scientific(event.upper)}."
    interval = _interval_text(event.lower, event.upper)
    return f"{subject} {scientific(event.annual_rate)}" + (f" ({interval})." if interval else ".")


def _failure_event(result: StoredResults, wording: Wording, case: str, threshold: float) -> str:
    can_collapse = any(row.limit == "collapse" and row.case == case for row in result.limits)
    return wording.event(threshold, can_collapse)


def _paragraph(*sentences: str) -> str:
    return " ".join(filter(None, sentences))


def probability_statement(result: StoredResults, wording: Wording, row: Row) -> Statement:
    event = _failure_event(result, wording, row.case, row.threshold)
    claim = f"The probability that {event} {wording.span} is {_probability_text(row)}"
    interval = _interval_text(row.lower, row.upper)
    index = _reliability_index_text(row)
    if row.status == "upper-bound":
        claim += " (a 95\u00a0% upper bound)" if row.samples else " (an upper bound)"
    elif row.probability and interval:
        claim += f" (95\u00a0% interval {interval})"
    if index:
        claim += (
            f", a reliability index {index}" if row.status == "upper-bound" else f", a reliability index of {index}"
        )
    support = _paragraph(
        _place_sentence(result, wording, row), _annual_rate_sentence(result, row), _method_sentence(result, row)
    )
    return Statement(f"{claim}.", support, row.status in RELIABLE_STATUSES)


def design_statements(result: StoredResults, wording: Wording, case: str) -> list[Statement]:
    """Of the rarest design values, each by the most trustworthy method."""
    rows = [row for row in result.quantiles if row.case == case]
    rows.sort(key=lambda row: (row.threshold is None, row.status not in RELIABLE_STATUSES, row.approximate))
    best: dict[float, QuantileRow] = {}
    for row in rows:
        best.setdefault(row.probability, row)
    return [_design_statement(result, wording, best[probability]) for probability in sorted(best)[:_MOST_STATEMENTS]]


def _design_statement(result: StoredResults, wording: Wording, row: QuantileRow) -> Statement:
    quantity = wording.thresholded_quantity
    if row.return_period:
        how_often = f"on average once in {row.return_period:,g} years"
    else:
        how_often = f"with a probability of {scientific(row.probability)} {wording.span}"
    if row.threshold is None:
        claim = f"No value of {quantity} was found that is exceeded {how_often}."
        return Statement(claim, _method_sentence(result, row), is_reliable=False)
    claim = f"The value of {quantity} that is exceeded {how_often} is {wording.amount(row.threshold, '.4g')}"
    if row.lower is not None or row.upper is not None:
        lower, upper = ("an open end" if end is None else f"{end:.4g}" for end in (row.lower, row.upper))
        claim += f" (95\u00a0% interval {lower} to {upper})"
    index = reliability_index(row.probability)
    if index is not None and index > 0:
        claim += f", a reliability index of {index:.2f}"
        if wording.is_annual:
            claim += " for one year"
    support = _paragraph(_load_case_sentence(result, row), _method_sentence(result, row))
    return Statement(f"{claim}.", support, row.status in RELIABLE_STATUSES)


def fragility_statements(result: StoredResults, curves: list[Fragility]) -> list[Statement]:
    """Of each family of curves at its main threshold, unless there are too many to read."""
    cases = {label: points[0].row.case for label, points in curves_over(result, None)[1]}
    if len(cases) > _MOST_STATEMENTS:
        return []
    statements = []
    for label, case in cases.items():
        wording = Wording.of(result, case)
        fitted = [curve for curve in curves if curve.label == label and (curve.median or curve.annual_rate)]
        candidates = [curve for curve in fitted if curve.threshold == wording.main_threshold] or fitted
        if candidates:
            main = min(candidates, key=lambda curve: (-curve.threshold, curve.approximate))
            statements.append(_fragility_statement(result, wording, case, main))
    return statements


def _bracketed_interval(interval: Interval | None) -> str:
    if interval is None:
        return ""
    lower, upper = ("an open end" if end is None else scientific(end) for end in interval)
    return f" (95\u00a0% interval {lower} to {upper})"


def _fragility_statement(result: StoredResults, wording: Wording, case: str, curve: Fragility) -> Statement:
    event = _failure_event(result, wording, case, curve.threshold)
    sentences = []
    if curve.annual_rate is not None:
        error = f" ± {scientific(curve.annual_rate_error)} (one standard error)" if curve.annual_rate_error else ""
        rate = scientific(curve.annual_rate) + (_bracketed_interval(curve.annual_rate_interval) or error)
        sentences.append(f"Over the hazard curve, {event} at an annual rate of {rate}.")
        event = "it does"
    if curve.median is not None:
        median = f"{curve.median:.3g}{_bracketed_interval(curve.median_interval)}"
        sentences.append(
            f"The fitted probability that {event} is one half where {wording.swept_key(curve.key)} is {median}, "
            f"with a dispersion of {curve.dispersion:.2g}."
        )
    source = f"By {curve_methods(result, curve)}"
    if curve.records:
        source += f", from {curve.records} records"
    if curve.approximate:
        source += ". It is an approximation"
    warnings = list(curve.warnings)
    rows = [row for row in result.rows if (row.method, row.threshold) == (curve.method, curve.threshold)]
    if any(row.status not in RELIABLE_STATUSES for row in rows):
        warnings.append("Some results of the sweep are unreliable or missing.")
    support = _paragraph(f"For {curve.label}." if curve.label else "", f"{source}.", *warnings)
    return Statement(_paragraph(*sentences), support, not warnings)


def summary_table(result: StoredResults, wording: Wording, rows: dict[float, Row]) -> list[TextTable]:
    """Each threshold by the most trustworthy method. A single one needs no table beside its sentence."""
    if len(rows) < 2:
        return []
    cells = [
        [
            f"{row.threshold:g}",
            _probability_text(row),
            _interval_text(row.lower, row.upper) if row.probability else "",
            _reliability_index_text(row),
            method_in_words(result, row) + (" (approx.)" if row.approximate else ""),
            row.status,
        ]
        for row in subsample(list(rows.values()), _MOST_THRESHOLDS)
    ]
    headings = [
        wording.threshold,
        f"probability {wording.span}",
        "95 % interval",
        "reliability index",
        "method",
        "status",
    ]
    title = "Each threshold" if len(cells) == len(rows) else f"{len(cells)} of the {len(rows):,} thresholds"
    return [TextTable(title, headings, cells).without_empty_columns()]
