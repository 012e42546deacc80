"""The method that `auto` chose for each threshold, in a store from before the array `method_used`."""

import re

AUTO = "auto"
# Such as "Used subset at 0.02, 0.03: ...", "Used subset at 1 to 9: ..." or "Used monte-carlo, since ...".
_NOTE = re.compile(r"Used (?P<method>.+?)(?: at (?P<thresholds>[-\d].*?))?(?::|, where|, since) ")


def methods_from_notes(notes: list[str], thresholds: list[float]) -> dict[float, str]:
    """A threshold that no note names is left out."""
    chosen = {}
    for note in notes:
        match = _NOTE.match(note)
        if match:
            for threshold in thresholds:
                if match["thresholds"] is None or _is_listed(threshold, match["thresholds"]):
                    chosen[threshold] = match["method"]
    return chosen


def _is_listed(threshold: float, listing: str) -> bool:
    """A note gives each threshold to six digits, or the ends of a range of many."""
    printed = f"{threshold:g}"
    lowest, is_range, highest = listing.partition(" to ")
    if is_range:
        return float(lowest) <= float(printed) <= float(highest)
    return printed in listing.split(", ")
