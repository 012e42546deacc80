"""The words of a heading that its reader does not account for. They may change what a column means, so none is ignored.

A reader says which words it has understood. Any other gets a warning, or a refusal if it is known to change the values.
"""

import re
from pathlib import Path

from dfp.errors import InputError
from dfp.input.headings import Heading
from dfp.input.notes import listed, warn
from dfp.input.unit_names import normalise_signs

# Words that say nothing about what a column holds.
_FILLER = (
    r"of|the|an?|in|at|for|and|to|on|with|de|der|du|des|en|values?|data|col(umn)?|units?|axis|ordinates?|"
    r"measured|computed|calculated|simulated|estimated|fitted|target|input|none"
)
# Words and signs which say that the values are some function of the quantity.
_TRANSFORMS = re.compile(
    r"squared?|sqr?|sqrt|root|cubed|inverse|reciprocal|log\w*|ln|lg|db|decibels?|cumulative|cumulated|integrated|"
    r"reduced|strouhal|premultiplied|non|times|divided|multiplied|[√^*]"
)
# A word, or a sign of arithmetic. Digits part words, and a star that ends a heading marks a footnote.
_WORD = re.compile(r"[^\W\d_]+|[√^/]|\*(?=\s*[\w(])")


def beside_unit(heading: Heading) -> str:
    """The heading in lower case, without its unit. Unlike its name, this keeps the rest of the unit's bracket."""
    plain = normalise_signs(heading.text)
    if not heading.unit:
        return plain.lower()
    places = list(re.finditer(rf"(?:/\s*)?(?<![^\W_]){re.escape(heading.unit.text)}(?![^\W_])", plain))
    if not places:  # it was respelt, as in "acc_cm_s2", or it stands in the cells
        return heading.name.lower()
    return f"{plain[: places[-1].start()]} {plain[places[-1].end() :]}".lower()


def whole_words(pattern: str) -> str:
    """The pattern, where it neither begins nor ends between two letters."""
    gap = r"(?:(?<![^\W\d_])|(?![^\W\d_]))"
    return f"{gap}(?:{pattern}){gap}"


def without_words(text: str, *known: str) -> str:
    """The text without the whole words and phrases that these patterns match. It must be in lower case."""
    text = " ".join(re.sub(r"[_-]", " ", text).split())
    for pattern in known:
        text = re.sub(whole_words(pattern), " ", text)
    return text


def unknown_words(heading: Heading, *known: str) -> list[str]:
    """Those that are not its unit, filler, numbers or lone letters, and that no pattern in `known` matches."""
    words = _WORD.findall(without_words(beside_unit(heading), *known, _FILLER))
    return list(dict.fromkeys(word for word in words if len(word) > 1 or not word.isalpha()))


def refuse_transforms(path: Path, heading: Heading, taken_as: str, words: list[str]) -> None:
    if transform := next(filter(_TRANSFORMS.fullmatch, words), None):
        raise InputError(
            f"{path}: '{transform}' in '{heading.text}' says that the column does not hold plain {taken_as}; "
            f"convert it to those, and take '{transform}' out"
        )


def check_words(path: Path, heading: Heading, taken_as: str, *known: str) -> None:
    """Warn of, or refuse, the heading's words that are not `known`. `taken_as` is how its column is read."""
    words = unknown_words(heading, *known)
    refuse_transforms(path, heading, taken_as, words)
    if words:
        warn(
            f"{path}: dfp does not know what {quoted(words)} means in '{heading.text}', and reads the column as "
            f"{taken_as}. If that is right, take it out of the heading."
        )


def quoted(words: list[str]) -> str:
    return listed(f"'{word}'" for word in words)
