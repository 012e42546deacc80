"""The leading columns of a table of results, which say whose row it is."""

from collections.abc import Sequence

from dfp.report.method_names import ResultKey, method_label
from dfp.results.stored import StoredResults


class KeyColumns:
    """The case and the method, unless all rows share them, and then the threshold."""

    def __init__(self, result: StoredResults, rows: Sequence[ResultKey]) -> None:
        self._result = result
        self._has_case = len({row.case for row in rows}) > 1
        self._has_method = len({row.method for row in rows}) > 1

    @property
    def headings(self) -> list[str]:
        return self._select("case", "method", "threshold")

    def cells(self, row: ResultKey) -> list[str]:
        return self._select(row.case, method_label(self._result, row), f"{row.threshold:g}")

    def _select(self, case: str, method: str, threshold: str) -> list[str]:
        columns = [(case, self._has_case), (method, self._has_method), (threshold, True)]
        return [text for text, is_included in columns if is_included]
