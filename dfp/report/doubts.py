"""What a reader should know before relying on the answer, besides the methods' own warnings."""

import collections
import itertools
import math

from dfp.report.verdict import SOUND
from dfp.report.wording import Wording, in_words
from dfp.results.row import Row
from dfp.results.stored import StoredResults

_APART = 4.0  # standard errors of their difference, beyond which two unbiased methods disagree
_FAR_OFF = 1.5  # the factor by which an approximation must miss for it to be pointed out
_SLIP = 0.05  # a modest error in a model's response
_STEEPEST = 1000  # a higher power would give an absurd factor
_RARE = 0.1  # above this, P no longer goes as a power of the threshold


def unfinished(result: StoredResults) -> list[str]:
    counts = collections.Counter(state for state in result.states.values() if state != "done")
    words = [f"{count:,} {state}" for state, count in counts.items()]
    text = f"Of {len(result.states):,} analyses, some have no result: {in_words(words, 'and')}."
    return [text] if counts else []


def disagreements(rows: list[Row], best: dict[str, dict[float, Row]]) -> list[str]:
    """The widest gap between each method and the one that the answer takes."""
    widest: dict[str, tuple[float, Row, Row]] = {}
    for row in rows:
        taken = best.get(row.case, {}).get(row.threshold)
        if taken is None or not (row.probability and taken.probability) or row.status not in SOUND:
            continue
        factor = max(row.probability / taken.probability, taken.probability / row.probability)
        error = math.hypot(row.std_error or 0.0, taken.std_error or 0.0)
        is_apart = abs(row.probability - taken.probability) > _APART * error
        if is_apart and factor > max(_FAR_OFF if row.approximate else 1.0, widest.get(row.method, (0.0,))[0]):
            widest[row.method] = factor, row, taken
    texts = []
    for factor, row, taken in widest.values():
        way = "higher" if (row.probability or 0.0) > (taken.probability or 0.0) else "lower"
        text = f"At the threshold {row.threshold:g}" + f" of {row.case}" * (len(best) > 1)
        text += f", {row.method} is {factor:.3g} times {way} than {taken.method}, which the answer takes."
        texts.append(text + " Both are unbiased, so find out why before relying on either." * (not row.approximate))
    return texts


def sensitivity(rows: dict[float, Row], leading: Row) -> list[str]:
    """From the slope of P between the leading threshold and a neighbour."""
    known = [row for row in rows.values() if row.threshold > 0 and 0 < (row.probability or 0) < _RARE]
    pairs = [pair for pair in itertools.pairwise(known) if leading in pair and all(r.status in SOUND for r in pair)]
    if not pairs:
        return []
    low, high = pairs[0]
    power = math.log((low.probability or 0.0) / (high.probability or 1.0)) / math.log(high.threshold / low.threshold)
    if not 0 < power < _STEEPEST:
        return []
    return [
        f"Judging by the thresholds {low.threshold:g} and {high.threshold:g}, a response that is {_SLIP:.0%} larger "
        f"than this model's would make the probability about {(1 + _SLIP) ** power:.2g} times as large."
    ]


def assumptions(words: Wording) -> list[str]:
    texts = list(words.model.get("remarks", ()))
    if every := words.model.get("judged_every"):
        texts.append(
            f"Failure is judged only every {every:g}{' s' * bool(words.time_unit)}, so a briefer excursion is missed."
        )
    if words.length_unit is None:
        texts.append("The case names no units. All figures are in its own, which dfp cannot check for consistency.")
    return texts
