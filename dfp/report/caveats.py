"""What a reader should know before relying on the answer, besides the methods' warnings."""

import collections
import itertools
import math

from dfp.report.cells import join_words
from dfp.report.method_names import method_label
from dfp.report.statements import RELIABLE_STATUSES
from dfp.report.wording import Wording
from dfp.results.row import Row
from dfp.results.stored import StoredResults

_DISAGREEMENT_ERRORS = 4.0  # standard errors of their difference, beyond which two methods disagree
_NOTABLE_BIAS = 1.5  # the factor by which an approximation must miss for it to be pointed out
_RESPONSE_ERROR = 0.05  # a modest error in a model's response, whose effect on P is stated
_STEEPEST_POWER = 1000  # a higher one would give an absurd factor
_TAIL_PROBABILITY = 0.1  # above this, P no longer goes as a power of the threshold


def unfinished(result: StoredResults) -> list[str]:
    counts = collections.Counter(state for state in result.states.values() if state != "done")
    if not counts:
        return []
    listing = join_words([f"{count:,} {state}" for state, count in counts.items()], "and")
    return [f"Of {len(result.states):,} analyses, some have no result: {listing}."]


def _disagreement(row: Row, adopted: Row) -> float:
    """The factor between the two probabilities, or 0 if sampling or a modest approximation explains it."""
    if not (row.probability and adopted.probability) or row.status not in RELIABLE_STATUSES:
        return 0.0
    factor = max(row.probability / adopted.probability, adopted.probability / row.probability)
    error = math.hypot(row.std_error or 0.0, adopted.std_error or 0.0)
    is_significant = abs(row.probability - adopted.probability) > _DISAGREEMENT_ERRORS * error
    is_notable = factor > (_NOTABLE_BIAS if row.approximate else 1.0)
    return factor if is_significant and is_notable else 0.0


def disagreements(result: StoredResults, rows: list[Row], best: dict[str, dict[float, Row]]) -> list[str]:
    """The widest gap between each method and the one that the answer adopts."""
    widest: dict[str, tuple[float, Row, Row]] = {}
    for row in rows:
        adopted = best.get(row.case, {}).get(row.threshold)
        if adopted is not None:
            factor = _disagreement(row, adopted)
            widest_so_far = widest[row.method][0] if row.method in widest else 0.0
            if factor > widest_so_far:
                widest[row.method] = factor, row, adopted
    texts = []
    for factor, row, adopted in widest.values():
        direction = "higher" if (row.probability or 0.0) > (adopted.probability or 0.0) else "lower"
        of_case = f" of {row.case}" if len(best) > 1 else ""
        text = (
            f"At the threshold {row.threshold:g}{of_case}, {method_label(result, row)} is {factor:.3g} times "
            f"{direction} than {method_label(result, adopted)}, which the answer adopts."
        )
        if not row.approximate:
            text += " Both are unbiased, so find out why before relying on either."
        texts.append(text)
    return texts


def sensitivity(rows: dict[float, Row], main: Row) -> list[str]:
    """How P would change with the response, from its slope between the `main` threshold and a neighbour."""
    in_tail = [row for row in rows.values() if row.threshold > 0 and 0 < (row.probability or 0) < _TAIL_PROBABILITY]
    for low, high in itertools.pairwise(in_tail):
        if main in (low, high) and low.status in RELIABLE_STATUSES and high.status in RELIABLE_STATUSES:
            break
    else:
        return []
    power = math.log((low.probability or 0.0) / (high.probability or 1.0)) / math.log(high.threshold / low.threshold)
    if not 0 < power < _STEEPEST_POWER:
        return []
    factor = (1 + _RESPONSE_ERROR) ** power
    return [
        f"Judging by the thresholds {low.threshold:g} and {high.threshold:g}, a response that is {_RESPONSE_ERROR:.0%} "
        f"larger than this model's would make the probability about {factor:.2g} times as large."
    ]


def assumptions(wording: Wording) -> list[str]:
    texts = list(wording.model.get("remarks", ()))
    interval = wording.model.get("judged_every")
    if interval:
        apart = wording.seconds(f"{interval:g}")
        texts.append(f"Failure is checked only at observation times {apart} apart, so a briefer excursion is missed.")
    if wording.length_unit is None:
        texts.append("The case names no units. Figures are in those of its input, which dfp cannot check.")
    return texts
