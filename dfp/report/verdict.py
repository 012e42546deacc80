"""The answer in sentences: what fails, where, and how likely."""

from typing import NamedTuple

from dfp.report.cells import TextTable, thinned, without_empty_columns
from dfp.report.tables.results import heading_of
from dfp.report.wording import Wording, reliability_index, scientific
from dfp.results.fragility import Fragility
from dfp.results.row import QuantileRow, Row
from dfp.results.stored import StoredResults
from dfp.results.sweeps import curves_over

SOUND = ("ok", "target-not-met", "upper-bound")
_MOST_SENTENCES = 3  # of one kind
_MOST_THRESHOLDS = 25
_FEW_FAILURES = 0.2  # a coefficient of variation above this means fewer than 25 of them


class Statement(NamedTuple):
    """The `claim`, and what qualifies it. One that `is_sound` has no status that speaks against it."""

    claim: str
    support: str = ""
    is_sound: bool = True


def _rank(row: Row) -> tuple[bool, bool, bool, float]:
    """Sound before doubtful, unbiased before approximate, an estimate before a bound, and then the tightest."""
    width = (row.upper or 1.0) - (row.lower or 0.0)
    return row.status not in SOUND, row.approximate, row.status == "upper-bound", width / (row.probability or 1.0)


def best_rows(rows: list[Row]) -> dict[str, dict[float, Row]]:
    """The most trustworthy method's row, by case and threshold."""
    best: dict[str, dict[float, Row]] = {}
    for row in rows:
        if row.probability is not None:
            own = best.setdefault(row.case, {})
            own[row.threshold] = min(own.get(row.threshold, row), row, key=_rank)
    return best


def leading_row(words: Wording, rows: dict[float, Row]) -> Row:
    """That of the limits as they stand, or else of the highest threshold that has a sound result."""
    if words.has_limits and 1.0 in rows:
        return rows[1.0]
    return max(rows.values(), key=lambda row: (row.status in SOUND, row.threshold))


def _interval(lower: float | None, upper: float | None) -> str:
    return "" if lower is None or upper is None else f"{scientific(lower)} to {scientific(upper)}"


def _probability(row: Row) -> str:
    if row.status == "upper-bound" and row.upper is not None:
        return f"below {scientific(row.upper)}"
    return scientific(row.probability or 0.0) if row.probability or row.status in SOUND else "not known"


def _index(row: Row) -> str:
    is_bound = row.status == "upper-bound"
    index = reliability_index(row.upper if is_bound else row.probability)
    return "" if index is None else "above " * is_bound + f"{index:.2f}".replace("-", "−")


def _source(row: Row | QuantileRow) -> str:
    text = f"By {row.method}" + (f", from {row.samples:,} paths" if isinstance(row, Row) and row.samples else "")
    text += "; it is an approximation, with an error of its own that no interval includes." if row.approximate else "."
    return text if row.status in SOUND else f"{text} Do not rely on this figure: its status is {row.status}."


def _where(result: StoredResults, words: Wording, row: Row) -> str:
    job = row.case, row.method, row.threshold
    limits = [each for each in result.limits if (each.case, each.method, each.threshold) == job]
    shares = {f"{each.limit}: {place}": share for each in limits for place, share in each.places.items()}
    if shares and row.probability:
        place = max(shares, key=shares.__getitem__)
        if (row.std_error or 0.0) > _FEW_FAILURES * row.probability:
            return f"Of the few failures that were seen, the largest share began in {words.place(place)}. "
        return f"The likeliest place to fail first is {words.place(place)}, with {shares[place]:.0%} of the failures. "
    return _load_case(result, *job)


def _load_case(result: StoredResults, case: str, method: str, threshold: float | None) -> str:
    own = [each for each in result.shares if (each.case, each.method, each.threshold) == (case, method, threshold)]
    leading = max(own, key=lambda each: each.share, default=None)
    return f"The load case “{leading.load_case}” gives the most, {leading.share:.0%}. " if leading else ""


def _annual_rate(result: StoredResults, row: Row) -> str:
    job = row.case, row.method, row.threshold
    event = next((each for each in result.events if (each.case, each.method, each.threshold) == job), None)
    if event is None or event.annual_rate is None:
        return ""
    opening = f"With {event.events_per_year:g} events a year, the annual rate of failure is"
    if event.status == "upper-bound" and event.upper is not None:
        return f"{opening} below {scientific(event.upper)}. "
    interval = _interval(event.lower, event.upper)
    return f"{opening} {scientific(event.annual_rate)}{interval and f' ({interval})'}. "


def _event(result: StoredResults, words: Wording, case: str, threshold: float) -> str:
    return words.event(threshold, any(each.limit == "collapse" and each.case == case for each in result.limits))


def probability_statement(result: StoredResults, words: Wording, row: Row) -> Statement:
    claim = f"The probability that {_event(result, words, row.case, row.threshold)} {words.span} is {_probability(row)}"
    if row.status == "upper-bound":
        claim += " (a 95\u00a0% upper bound)" if row.samples else " (an upper bound)"
    elif row.probability and (interval := _interval(row.lower, row.upper)):
        claim += f" (95\u00a0% interval {interval})"
    if index := _index(row):
        claim += f", a reliability index {index if index.startswith('above') else f'of {index}'}"
    support = _where(result, words, row) + _annual_rate(result, row) + _source(row)
    return Statement(f"{claim}.", support, row.status in SOUND)


def design_statements(result: StoredResults, words: Wording, case: str) -> list[Statement]:
    """Of the rarest design values."""
    best: dict[float, QuantileRow] = {}
    rows = [row for row in result.quantiles if row.case == case]
    for row in sorted(rows, key=lambda row: (row.threshold is None, row.status not in SOUND, row.approximate)):
        best.setdefault(row.probability, row)
    return [_design_statement(result, words, best[probability]) for probability in sorted(best)[:_MOST_SENTENCES]]


def _design_statement(result: StoredResults, words: Wording, row: QuantileRow) -> Statement:
    if row.return_period:
        chance = f"on average once in {row.return_period:,g} years"
    else:
        chance = f"with a probability of {scientific(row.probability)} {words.span}"
    if row.threshold is None:
        return Statement(f"No value of {words.watched} was found that is passed {chance}.", _source(row), False)
    claim = f"The value of {words.watched} that is passed {chance} is {words.amount(row.threshold, '.4g')}"
    if row.lower is not None or row.upper is not None:
        lower, upper = ("an open end" if end is None else f"{end:.4g}" for end in (row.lower, row.upper))
        claim += f" (95\u00a0% interval {lower} to {upper})"
    if (index := reliability_index(row.probability)) is not None and index > 0:
        claim += f", a reliability index of {index:.2f}" + " for one year" * words.is_annual
    support = _load_case(result, row.case, row.method, row.threshold) + _source(row)
    return Statement(f"{claim}.", support, row.status in SOUND)


def fragility_statements(result: StoredResults, curves: list[Fragility]) -> list[Statement]:
    """Of each curve's leading threshold, unless there are too many to read."""
    cases = {label: points[0].row.case for label, points in curves_over(result, None)[1]}
    statements = []
    for label, case in cases.items() if len(cases) <= _MOST_SENTENCES else ():
        words = Wording.of(result, case)
        own = [curve for curve in curves if curve.label == label and (curve.median or curve.annual_rate)]
        own = [curve for curve in own if words.has_limits and curve.threshold == 1] or own
        if own:
            leading = min(own, key=lambda curve: (-curve.threshold, curve.approximate))
            statements.append(_fragility_statement(result, words, case, leading))
    return statements


def _fragility_statement(result: StoredResults, words: Wording, case: str, curve: Fragility) -> Statement:
    def within(ends: tuple[float | None, float | None] | None) -> str:
        lower, upper = ("an open end" if end is None else scientific(end) for end in ends or (None, None))
        return f" (95\u00a0% interval {lower} to {upper})" if ends else ""

    event, sentences = _event(result, words, case, curve.threshold), []
    if curve.annual_rate is not None:
        error = f" ± {scientific(curve.annual_rate_error)} (one standard error)" if curve.annual_rate_error else ""
        rate = scientific(curve.annual_rate) + (within(curve.annual_rate_interval) or error)
        sentences.append(f"Over the hazard curve, {event} at an annual rate of {rate}.")
        event = "it does"
    if curve.median is not None:
        median = f"{curve.median:.3g}{within(curve.median_interval)}"
        sentences.append(
            f"The fitted chance that {event} is one half where {words.swept(curve.key)} is {median}, "
            f"with a dispersion of {curve.dispersion:.2g}."
        )
    support = f"For {curve.label}. " * bool(curve.label) + f"By {curve.method}"
    support += f", from {curve.records} records" * bool(curve.records) + ", an approximation" * curve.approximate
    own = [row for row in result.rows if (row.method, row.threshold) == (curve.method, curve.threshold)]
    doubts = [
        *curve.warnings,
        *["Some results of the sweep are doubtful or missing."] * any(row.status not in SOUND for row in own),
    ]
    return Statement(" ".join(sentences), " ".join([f"{support}.", *doubts]), not doubts)


def summary_table(words: Wording, rows: dict[float, Row]) -> list[TextTable]:
    """Each threshold by the most trustworthy method, unless the sentence has said it all."""
    cells = [
        [
            f"{row.threshold:g}",
            _probability(row),
            _interval(row.lower, row.upper) if row.probability else "",
            _index(row),
            heading_of(row),
            row.status,
        ]
        for row in thinned(list(rows.values()), _MOST_THRESHOLDS)
    ]
    headings = [words.threshold, f"probability {words.span}", "95 % interval", "reliability index", "method", "status"]
    title = "Each threshold" if len(cells) == len(rows) else f"{len(cells)} of the {len(rows):,} thresholds"
    return [(title, *without_empty_columns(headings, cells))] if len(rows) > 1 else []
