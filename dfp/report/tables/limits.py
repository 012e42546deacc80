"""The table of the ways to fail, as text for the terminal and the report alike."""

from dfp.report.cells import (
    LEAST_SHOWN,
    TextTable,
    estimate,
    percent,
    telling_keys,
    upper_bound,
    without_empty_columns,
)
from dfp.results.row import LimitRow

_MOST_PLACES = 3


def _probability(row: LimitRow) -> str:
    if row.probability is None:
        return ""
    if row.status == "upper-bound" and row.upper is not None:
        return upper_bound(row.upper)
    return estimate(row.probability, row.std_error) + ("" if row.status == "ok" else f", {row.status}")


def _share(row: LimitRow) -> str:
    if row.share is None:
        return ""
    has_error = row.share_error is not None and row.share_error >= LEAST_SHOWN
    return percent(row.share) + (f" ± {row.share_error:.1%}" if has_error else "")


def _places(row: LimitRow) -> str:
    leading = sorted(row.places.items(), key=lambda pair: -pair[1])
    words = [f"{label}: {percent(share)}" for label, share in leading[:_MOST_PLACES]]
    return ", ".join(words + ["…"] * (len(leading) > _MOST_PLACES))


def limit_tables(rows: list[LimitRow]) -> list[TextTable]:
    """One table or none. A case's only limit has the probability of any failure, so just its places are told."""
    keys = telling_keys(rows)

    def labels(row: LimitRow) -> list[str]:
        return [*(getattr(row, key) for key in keys), f"{row.threshold:g}"]

    if len({(row.case, row.limit) for row in rows}) == len({row.case for row in rows}):
        title, headings = "Where failure comes first", ["share of the failures"]
        cells = [[*labels(row), _places(row)] for row in rows if row.places]
    else:
        title = "Each limit's own probability, and its share of the first failures"
        headings = ["limit", "probability", "fails first", "where"]
        cells = [[*labels(row), row.limit, _probability(row), _share(row), _places(row)] for row in rows]
    return [(title, *without_empty_columns([*keys, "threshold", *headings], cells))] if cells else []
