"""Results as CSV."""

import csv
import io
import math
import os
from collections.abc import Iterator, Sequence

from dfp.report.files import write_file
from dfp.results.row import QuantileRow, Row
from dfp.results.stored import CURVE_NAMES, StoredResults


def escape_cell(value: object) -> object:
    """Quote text that a spreadsheet would run as a formula, and leave a NaN empty."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return "" if isinstance(value, float) and math.isnan(value) else value


def _final_rows(result: StoredResults) -> Iterator[list[object]]:
    cases = result.cases
    swept = list(dict.fromkeys(key for case in cases.values() for key in case.coordinates))
    rows: Sequence[Row | QuantileRow] = result.rows or result.quantiles  # a case may ask for nothing but thresholds
    yield [*(rows[0] if rows else Row)._fields, *swept]
    for row in rows:
        yield [*row, *map(cases[row.case].coordinates.get, swept)]


def _curve_rows(result: StoredResults) -> Iterator[list[object]]:
    yield ["case", "method", "threshold", "time", *CURVE_NAMES]
    for case, method in dict.fromkeys((row.case, row.method) for row in result.rows if row.probability is not None):
        data = {name: values.tolist() for name, values in result.arrays(method, case).items()}
        for index, threshold in enumerate(data["threshold"]):
            for values in zip(data["time"], *(data[name][index] for name in CURVE_NAMES), strict=True):
                yield [case, method, threshold, *values]


def write_csv(result: StoredResults, path: str | os.PathLike[str], curves: bool) -> None:
    text = io.StringIO()
    rows = _curve_rows(result) if curves else _final_rows(result)
    csv.writer(text).writerows(map(escape_cell, row) for row in rows)
    write_file(path, encode_csv(text.getvalue()))


def encode_csv(text: str) -> bytes:
    """Excel needs the byte-order mark to recognise UTF-8, and other readers are better off without it."""
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")
