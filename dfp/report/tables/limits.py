"""The table of the failure modes, and of the places where failure occurs first."""

from dfp.report.cells import LEAST_PRINTED_SHARE, TextTable, percent, upper_bound, with_error
from dfp.report.tables.keys import KeyColumns
from dfp.report.wording import Wording
from dfp.results.row import LimitRow
from dfp.results.stored import StoredResults

_MOST_PLACES = 3  # in one cell; the plot "places" has more


def _probability(row: LimitRow) -> str:
    if row.probability is None:
        return ""
    if row.status == "upper-bound" and row.upper is not None:
        return upper_bound(row.upper)
    return with_error(row.probability, row.std_error) + ("" if row.status == "ok" else f", {row.status}")


def _share(row: LimitRow) -> str:
    if row.share is None:
        return ""
    has_error = row.share_error is not None and row.share_error >= LEAST_PRINTED_SHARE
    return percent(row.share) + (f" ± {row.share_error:.1%}" if has_error else "")


def _places(row: LimitRow, wording: Wording) -> str:
    by_share = sorted(row.places.items(), key=lambda pair: -pair[1])
    texts = [f"{wording.place(row.limit, label)}: {percent(share)}" for label, share in by_share[:_MOST_PLACES]]
    if len(by_share) > _MOST_PLACES:
        texts.append("…")
    return ", ".join(texts)


def limit_tables(result: StoredResults, rows: list[LimitRow]) -> list[TextTable]:
    """One table or none. A case's only failure mode has the probability of failure, so only its places are listed."""
    keys = KeyColumns(result, rows)
    wordings = {case: Wording(result.cases[case].problem, {}) for case in {row.case for row in rows}}
    has_one_mode_per_case = len({(row.case, row.limit) for row in rows}) == len(wordings)
    if has_one_mode_per_case:
        title = "Where failure occurs first"
        headings = ["share of the failures"]
        cells = [[*keys.cells(row), _places(row, wordings[row.case])] for row in rows if row.places]
    else:
        title = "Each failure mode's probability, and its share of the first failures"
        headings = ["failure mode", "probability", "fails first", "where"]
        cells = [
            [*keys.cells(row), row.limit, _probability(row), _share(row), _places(row, wordings[row.case])]
            for row in rows
        ]
    return [TextTable(title, [*keys.headings, *headings], cells).without_empty_columns()] if cells else []
