"""The annual rates of failure and their causes, as text for the terminal and the report alike."""

import itertools

from dfp.report.cells import LEAST_SHOWN, TextTable, estimate, telling_keys, upper_bound, without_empty_columns
from dfp.results.row import EventRow


def _rate(row: EventRow) -> list[str]:
    if row.annual_rate is None:
        return ["", "", ""]
    if row.status == "upper-bound" and row.upper is not None:
        return [upper_bound(row.upper), "", f"> {1 / row.upper:.3g}" if row.upper else ""]
    remarks = [row.status] * (row.status != "ok") + ["approx."] * row.approximate
    interval = "" if row.lower is None or row.upper is None else f"{row.lower:.2e} to {row.upper:.2e}"
    return [
        ", ".join([estimate(row.annual_rate, row.std_error), *remarks]),
        interval,
        f"{1 / row.annual_rate:.3g}" if row.annual_rate else "",
    ]


def _cause(row: EventRow, key: str) -> str:
    own = row.causes.get(key)
    return f"{own['mean']:.3g} ± {own['mean_error']:.1g}; {own['mode']:.4g}" if own else ""


def _bins(edges: list[float]) -> list[str]:
    return [f"{low:g}–{high:g}" for low, high in itertools.pairwise(edges)]


def _percent(share: float) -> str:
    return f"{100 * share:.1f}" if share >= LEAST_SHOWN else ""


def _shares(row: EventRow, label: str) -> TextTable:
    if row.table is None:
        ((key, own),) = row.causes.items()
        pairs = zip(_bins(own["edges"]), map(_percent, own["shares"]), strict=True)
        return f"Per cent of the failures at {label}", [key, "share"], [list(pair) for pair in pairs if pair[1]]
    (down, across), mode = row.table["keys"], row.table["mode"]
    shown = [index for index, share in enumerate(row.causes[across]["shares"]) if share >= LEAST_SHOWN]
    rows = [
        [name, *(_percent(shares[index]) for index in shown), _percent(sum(shares))]
        for name, shares in zip(_bins(row.causes[down]["edges"]), row.table["shares"], strict=True)
        if sum(shares) >= LEAST_SHOWN
    ]
    title = f"Per cent of the failures at {label}, by {down} and {across}; most near {mode[0]:g} and {mode[1]:g}"
    names = _bins(row.causes[across]["edges"])
    return title, [f"{down} \\ {across}", *(names[index] for index in shown), "all"], rows


def _labels(rows: list[EventRow]) -> list[list[str]]:
    """The case and the method are left out if all rows share them."""
    keys = telling_keys(rows)
    return [[*(getattr(row, key) for key in keys), f"{row.threshold:g}"] for row in rows]


def rate_tables(rows: list[EventRow]) -> list[TextTable]:
    laws = list(dict.fromkeys(key for row in rows for key in row.causes))
    pairs = zip(rows, _labels(rows), strict=True)
    cells = [[*labels, *_rate(row), *(_cause(row, key) for key in laws)] for row, labels in pairs]
    headings = [*telling_keys(rows), "threshold", "failures a year", "95 % interval", "return period", *laws]
    title = "Annual rate of failure" + ", and the mean and the mode of what causes it" * bool(laws)
    return [(title, *without_empty_columns(headings, cells))] if rows else []


def cause_tables(rows: list[EventRow], most: int) -> list[TextTable]:
    """For the last rows that have causes."""
    explained = [(row, labels) for row, labels in zip(rows, _labels(rows), strict=True) if row.causes]
    return [_shares(row, ", ".join(reversed(labels))) for row, labels in explained[-most:]]


def event_tables(rows: list[EventRow], most_causes: int) -> list[TextTable]:
    return rate_tables(rows) + cause_tables(rows, most_causes)
