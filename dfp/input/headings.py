"""The quantity and the unit that a column's heading, or a phrase in a title, states. All readers parse them here."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from dfp.errors import InputError
from dfp.input import unit_names as units
from dfp.input.unit_names import Dimension, Unit, normalise_signs, parse_unit

_FREQUENCIES = (units.HERTZ, units.RADIAN_RATE, units.PER_TIME)
# For each quantity: the words that name it, and the dimensions that its unit may have.
# The first match counts, so "return period" stands before "period".
_QUANTITIES: dict[str, tuple[str, tuple[Dimension, ...]]] = {
    "return period": (r"return per\w*|recurrence|rp|mri|ari|^t ?r$|wiederkehr\w*|\w*重现期\w*", (units.TIME,)),
    "probability": (r"prob\w*|poes?|aep|a?pe|^pr?\b|chance|\w*wahrscheinlichkeit|\w*概率\w*", (units.RATIO,)),
    "rate": (r"rates?|m?afo?e|maf|lambda|λ|annual\w*|yearly|exceed\w*", (units.PER_TIME,)),
    "phase": (r"phases?|pha|phs?|phi|φ|arg|lag", (units.ANGLE,)),
    "spectral density": (r"[pa]sd|density|power spec\w*", ()),
    "Sa": (r"p?sa|se|spa|s a|(spectral|pseudo) acc\w*|response spectrum", (units.ACCELERATION,)),
    "PGA": (r"pga|peak (ground )?acc\w*", (units.ACCELERATION,)),
    "acceleration": (r"acc[xyz]?|ac?c[eé]l\w*|^a ?[xyzg]?$|beschleunigung|\w*加速度\w*", (units.ACCELERATION,)),
    "velocity": (r"vel[xyz]?|veloc\w*|speed|pgv|p?sv|^v$|geschwindigkeit|\w*速度\w*", (units.VELOCITY,)),
    "displacement": (r"dis|disp[xyz]?|displ\w*|pgd|sd|verschiebung|\w*位移\w*", (units.LENGTH,)),
    "Hs": (r"h ?s|hm ?[0o]|hsig|swh|h ?1 3|significant( wave)? height", (units.LENGTH,)),
    "other wave height": (r"h ?(max|rms|mean|avg|1 10+)|(max(imum)?|rms|mean|average) wave height", (units.LENGTH,)),
    "Tp": (r"t ?p|tpeak|peak( wave| spectral)? period", (units.TIME,)),
    "Tz": (r"t ?z|tm? ?0 ?2|zero( up| down)? ?crossing( wave)? period", (units.TIME,)),
    "mean wave period": (r"^t[e1]$|tm|tm? ?01|(mean|energy)( wave)? period", (units.TIME,)),
    "angular frequency": (r"omega|ω|^w$|(angular|circular) freq\w*|kreisfrequenz|pulsation", _FREQUENCIES),
    "frequency": (r"fr[eé][qc]\w*|^f$|\w*频率\w*", _FREQUENCIES),
    "period": (r"p[eé]riod[eos]?|^tn$|\w*周期\w*", (units.TIME,)),
    "time": (r"time|times|timestamp|^t$|zeit|temps|tiempo|tempo|时间|時間", (units.TIME,)),
    "mass": (r"mass(es)?", (units.MASS,)),
    "index": (r"^(index|idx|no|nr|n|i|step|sample|point|unnamed 0)$", ()),
}
_QUANTITY_PATTERNS = {
    name: re.compile(rf"(?<![^\W\d])(?:{words})(?![^\W\d])") for name, (words, _) in _QUANTITIES.items()
}
# The quantity of a heading that gives only a unit.
_QUANTITY_OF_DIMENSION = {
    units.ACCELERATION: "acceleration",
    units.VELOCITY: "velocity",
    units.HERTZ: "frequency",
    units.RADIAN_RATE: "angular frequency",
    units.TIME: "time",
}
# Quantities that always have a unit, so that an unknown word in brackets after one is an unknown unit.
_ALWAYS_DIMENSIONED = {"time", "period", "frequency", "angular frequency", "acceleration", "phase"}
# Quantities whose headings quote a period, a damping ratio or a span of years, as in "Sa (1.0 s)".
_WITH_PARAMETERS = ("Sa", "probability", "rate")
# Such a parameter: "t = 1 s", "t1", "ξ = 5 %" or "50 years", but not "1/yr".
_PARAMETER = re.compile(r"t\d?\b|ξ|ζ|[\d.]+(?!/)")
# What stands in brackets and is no unit: "(-)", the argument in "S(f)", a direction such as "(N-S)", "(one-sided)".
_NOT_A_UNIT = re.compile(
    r"-*|1|[tfwωxyz]|[nsewud][-/]?[nsewud]|up|mean|none|abs|re|im|amp|real|imag|(one|two|1|2).sided"
)
# What may be a unit that dfp does not know, if it stands in brackets: "V/m", "mV", "counts", "0.5 mm".
_LIKE_A_UNIT = re.compile(r".*[/^√].*|\S{1,4}|counts?|volts?|decibels?|.*\bper\b.*|[\d.]+ ?\S{1,4}")
# What looks like a unit even without brackets: "furlong/s", "g/sqrt(hz)", "db", "counts".
_STRONGLY_LIKE_A_UNIT = re.compile(r".*/\(?(s|sec\w*|hz|rad|sqrt|√)(?![a-z]).*|db|counts?")
# Known units that cannot be ordinary words or symbols: "m/s2", "gal", "hz", "mm".
_UNMISTAKABLE_UNIT = re.compile(r".*[/^].*|gals?|k?hz|[cm]m|m?sec|ms|deg|rad|%")
# A factor or a logarithm outside the unit: "(g) x 1000", "100 x acc", "10^3", "1e-3", "milli", "log10".
_SCALE_FACTOR = re.compile(
    r"(?:(?<=[\s)(])x|\*|(?<!\d)/)\s*\(?(?:10|1e|0?\.\d)|\b10+\s*[x*]|10\^|\de-\d"
    r"|\b(?:milli|micro|centi|kilo|tenths?|hundredths?|thousand(?:th)?s?|log(?:10)?|ln)\b"
)
# Text that ends by announcing a unit: "in units of", "units are", "unit:".
_ANNOUNCES_UNIT = re.compile(r"\bunits?(?:\s+(?:of|are|is|in)|\s*[:=])?$")
# The same at the start of a bracket: "(in cm)", "(units of g)". The "in" of "(in s^-2)" is an inch.
_UNIT_PREAMBLE = re.compile(r"(?i)^(in\s+(?=[^\s/])(?!s\^?-)|units?\b\s*(of|[:=])?\s*)")
# What is left after a name once its unit is taken out: the " in" of "acceleration in g", the "_" of "acc_g".
_NAME_TAIL = re.compile(r"(?i)[\s_,/]*(\bin)?[\s_,/]*$")
# A whole number before a word, as in "channel 10 g", which is no factor of the unit. "1/s" is.
_NUMBER_BEFORE_WORD = re.compile(r"(?i)(?!1/)\d+[\s/]+[a-z]")
# Text that ends in a number of its own: "pga 0.3", but not "acc2" or "m^2".
_ENDS_IN_NUMBER = re.compile(r"(?<![\w^])[\d.]*\d$")
# A bracket, with up to two more levels inside it: "((m/s2)^2/(rad/s))".
_BRACKET = r"\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)"
# A bracket with any exponent, or a word. A word ends where a bracket opens, except within a unit: "m2/(rad/s)".
_TOKEN = re.compile(rf"{_BRACKET}(?:[\^\d](?:[^\s_,;:=()]|{_BRACKET})*)?|(?:[^\s_,;:=()]|(?<=[/^*]){_BRACKET})+")
# Between phrases: a separator outside brackets, a full stop, or the space in "time (s) acceleration (g)".
_PHRASE_BREAK = re.compile(r"[,;\t|](?![^()]*\))|\.\s|(?<=\))\s+(?=[^\W\d]{2})")
# Between headings, in the order in which they are tried: tabs, ";", "|", commas outside brackets, several spaces.
_HEADING_SEPARATORS = (r"\t+", ";", r"\|", r",(?![^()\[\]]*[)\]])", r"\s{2,}")
# A word with any brackets that it holds, spaces and all: "acc(m / s2)".
_WORD_WITH_BRACKETS = re.compile(r"(?:[^\s(\[]|[(\[][^)\]]*[)\]]?)+")
# The space in "time (s) acceleration", but not that in "Sa(T) (g)" or "Sa(T) in g".
_SPACE_AFTER_UNIT = re.compile(r"(?<=[)\]])\s+(?![(\[]|in\b)")
_LONGEST_HEADING = 200  # characters that are parsed, which bounds the time that the patterns take
_LONGEST_TITLE_LINE = 5 * _LONGEST_HEADING  # the same for a line of several phrases
_MOST_WORDS_IN_A_UNIT = 5  # as in "metres per second per second"


class Heading(NamedTuple):
    text: str = ""
    name: str = ""  # the text without its unit
    quantity: str | None = None  # a key of _QUANTITIES
    unit: Unit | None = None
    unknown: str | None = None  # text that stands in a unit's place, but is no unit that dfp knows

    @property
    def states_a_unit(self) -> bool:
        return bool(self.unit or self.unknown)

    def checked_unit(self, path: Path, wanted: str = "", *dimensions: Dimension) -> Unit | None:
        """The unit, if one is stated. It must be known, and have one of any `dimensions`, which `wanted` describes."""
        if self.unknown:
            fix = f"write {wanted}" if wanted else "write a plain unit, or none if the values are in the case's own"
            raise InputError(f"{path}: dfp does not know the unit '{self.unknown}' in '{self.text}'; {fix}")
        if self.unit and dimensions and self.unit.dimension not in dimensions:
            raise InputError(f"{path}: '{self.text}' is in {self.unit.text}, but that column must hold {wanted}")
        return self.unit

    def seconds(self, path: Path) -> float:
        """The size of its unit of time in seconds, which is 1 if none is stated."""
        unit = self.checked_unit(path, "a time, such as in s or ms", units.TIME)
        return unit.size if unit else 1.0


class _Candidate(NamedTuple):
    """A part of a heading that may be its unit."""

    start: int
    end: int
    text: str
    unit: Unit | None  # None if the text does not parse
    is_marked: bool  # as a unit, by brackets or by words such as "units of"

    def has_dimension(self, dimensions: tuple[Dimension, ...]) -> bool:
        return self.unit is not None and self.unit.dimension in dimensions


def quantity_named(text: str) -> str | None:
    """The first quantity that a word in the text names."""
    words = " ".join(re.findall(r"[^\W_]+", text.lower()))
    return next((quantity for quantity, pattern in _QUANTITY_PATTERNS.items() if pattern.search(words)), None)


def quantity_words(*quantities: str) -> str:
    """A pattern for the words that name these quantities."""
    return "|".join(_QUANTITIES[quantity][0] for quantity in quantities)


def _dimensions_of(quantity: str | None) -> tuple[Dimension, ...]:
    return _QUANTITIES[quantity][1] if quantity else ()


def read_heading(text: str, *, is_prose: bool = False) -> Heading:
    """Parse a heading. In prose, such as a title, a lone letter or a bracket is less readily taken for a unit."""
    text = " ".join(text.split())[:_LONGEST_HEADING]
    plain = normalise_signs(text)
    outside_brackets = re.sub(_BRACKET, " ", plain)
    first_word = re.split(r"[\s_/,]", outside_brackets.strip())[0]
    quantity = quantity_named(outside_brackets) or quantity_named(first_word)
    dimensions = _dimensions_of(quantity)

    candidates = [
        candidate
        for candidate in _unit_candidates(plain, dimensions)
        if _is_meant_as_unit(candidate, plain, quantity, is_prose)
    ]
    known = [candidate for candidate in candidates if candidate.unit]
    if not known:
        return _without_known_unit(text, plain, quantity, candidates, is_prose)

    # Prefer a unit that suits the quantity, then the longest, then the last.
    suitable = [candidate for candidate in known if candidate.has_dimension(dimensions)]
    best = max(suitable or known, key=lambda candidate: (candidate.end - candidate.start, candidate.start))
    assert best.unit
    rest = plain[: best.start] + " " + plain[best.end :]
    name = _NAME_TAIL.sub("", " ".join(rest.split()))
    others = [other for other in candidates if other.end <= best.start or other.start >= best.end]
    if _SCALE_FACTOR.search(rest.lower()) or any(_contradicts(other, best.unit) for other in others):
        return Heading(text, name, quantity, unknown=plain[best.start :] if is_prose else plain)
    return Heading(text, name, quantity or _QUANTITY_OF_DIMENSION.get(best.unit.dimension), best.unit)


def _without_known_unit(
    text: str, plain: str, quantity: str | None, candidates: list[_Candidate], is_prose: bool
) -> Heading:
    """The heading, with its last candidate or else any scale factor as an unknown unit."""
    name = plain
    unknown = None
    if candidates:
        last = candidates[-1]
        name = plain[: last.start] + plain[last.end :]
        unknown = last.text
    if not unknown and not is_prose and (factor := _SCALE_FACTOR.search(plain.lower())):
        unknown = plain[factor.start() :]
    return Heading(text, name.strip(), quantity, unknown=unknown)


def _contradicts(other: _Candidate, unit: Unit) -> bool:
    """Whether a second candidate in the heading makes `unit` ambiguous."""
    if other.unit:
        return other.unit.dimension == unit.dimension and other.unit.size != unit.size
    return bool(_STRONGLY_LIKE_A_UNIT.fullmatch(other.text.lower()))


def _unit_candidates(plain: str, dimensions: tuple[Dimension, ...]) -> Iterator[_Candidate]:
    """Each part of a bracket, and each run of words that is a unit or stands where one should."""
    tokens = list(_TOKEN.finditer(plain))
    used_until = 0
    for index, token in enumerate(tokens):
        start, end = token.span()
        word = token[0]
        if start < used_until:
            continue
        if re.fullmatch(_BRACKET, word):
            for part in re.split(r";|,(?!\d)", word[1:-1]):
                part = _UNIT_PREAMBLE.sub("", part.strip())
                yield _Candidate(start, end, part, parse_unit(part), is_marked=True)
            continue
        if divisor := _divisor_as_unit(token, dimensions):
            yield divisor
            continue
        is_announced = bool(_ANNOUNCES_UNIT.search(plain[:start].lower().rstrip()))
        is_announced = is_announced and word.lower() not in ("of", "are", "is", "in")
        if run := _longest_unit(plain, tokens[index : index + _MOST_WORDS_IN_A_UNIT], is_announced):
            used_until = run.end
            yield run
            continue
        precedes_bracket = re.match(_BRACKET, plain[end:].strip())
        if (is_announced and not precedes_bracket) or _STRONGLY_LIKE_A_UNIT.fullmatch(word.lower()):
            yield _Candidate(start, end, word, None, is_announced)


def _divisor_as_unit(token: re.Match[str], dimensions: tuple[Dimension, ...]) -> _Candidate | None:
    """The unit in a word that divides a quantity by it, such as "t/s" or "Sa/g"."""
    symbol, slash, divisor = token[0].partition("/")
    if not slash or (symbol and not quantity_named(symbol)):
        return None
    candidate = _Candidate(token.start() + len(symbol), token.end(), divisor, parse_unit(divisor), is_marked=True)
    return candidate if candidate.has_dimension(dimensions) or not parse_unit(token[0]) else None


def _longest_unit(plain: str, tokens: list[re.Match[str]], is_announced: bool) -> _Candidate | None:
    """The longest run of these tokens, from the first, that is a unit."""
    start = tokens[0].start()
    for last in reversed(tokens):
        run = plain[start : last.end()].rstrip(".")
        run = re.sub(r"_(?=2)", "", run)  # "m_s_2" and "m_per_s2" become "m/s2"
        run = re.sub(r"_(per_)?", "/", run)
        if _NUMBER_BEFORE_WORD.match(run) and not is_announced:
            continue
        if unit := parse_unit(run):
            return _Candidate(start, last.end(), run, unit, is_announced)
    return None


def _is_meant_as_unit(candidate: _Candidate, plain: str, quantity: str | None, is_prose: bool) -> bool:
    suits_quantity = candidate.has_dimension(_dimensions_of(quantity))
    is_tonne = suits_quantity and quantity == "mass"  # elsewhere "(t)" is the time
    if _NOT_A_UNIT.fullmatch(candidate.text.lower()) and not is_tonne:
        return False
    judge = _is_marked_text_a_unit if candidate.is_marked else _is_bare_text_a_unit
    return judge(candidate, plain, quantity, suits_quantity, is_prose)


def _is_marked_text_a_unit(
    candidate: _Candidate, plain: str, quantity: str | None, suits_quantity: bool, is_prose: bool
) -> bool:
    text = candidate.text.lower()
    if quantity in _WITH_PARAMETERS and not suits_quantity and _PARAMETER.match(text):
        return False
    if candidate.unit or _ANNOUNCES_UNIT.search(plain[: candidate.start].lower().rstrip()):
        return True
    if is_prose:
        is_scaled_g = re.match(r"g\b.*\d", text)  # as in "(g*1000)"
        return bool(_STRONGLY_LIKE_A_UNIT.fullmatch(text) or is_scaled_g)
    return quantity in _ALWAYS_DIMENSIONED or bool(_LIKE_A_UNIT.fullmatch(text))


def _is_bare_text_a_unit(
    candidate: _Candidate, plain: str, quantity: str | None, suits_quantity: bool, is_prose: bool
) -> bool:
    text = candidate.text.lower()
    before = plain[: candidate.start].lower().rstrip()
    is_last = candidate.end == len(plain)
    if _ENDS_IN_NUMBER.search(before) and (is_prose or quantity in _WITH_PARAMETERS or not suits_quantity):
        # It is the unit of that number, and not of the column, except in a heading such as "Sa 1.0 g".
        return quantity == "Sa" and suits_quantity and not is_prose
    if text == "in":
        return not is_prose and suits_quantity and is_last
    if re.search(r"\bin$", before) or (is_prose and _ANNOUNCES_UNIT.search(before)):
        return True
    if not before and is_last:  # a unit alone, unless it is a symbol such as t, S or N
        if text in ("g", "%"):
            return True
        return len(text) > 1 and (suits_quantity or not quantity) and not text.startswith("count")
    if candidate.unit is None:
        return "/" in text or text == "db" or (quantity == "acceleration" and not is_prose)
    is_g_suffix = text == "g" and plain[candidate.start - 1 : candidate.start] == "_"
    if is_g_suffix or _UNMISTAKABLE_UNIT.fullmatch(text):
        return True
    return suits_quantity and bool(before) and not is_prose


def read_phrases(lines: Iterable[str]) -> list[Heading]:
    """Parse the lines above a table, phrase by phrase."""
    phrases = []
    for line in lines:
        parts = _PHRASE_BREAK.split(normalise_signs(line[:_LONGEST_TITLE_LINE]))
        phrases += [read_heading(part.strip('#%!*" '), is_prose=True) for part in parts if part.strip()]
    return phrases


def split_headings(line: str, width: int) -> list[str] | None:
    """Split a line into `width` headings, where it does not use the separator of the numbers below it."""
    line = line.strip()[: _LONGEST_HEADING * width]
    for cells in _possible_splits(line, width):
        if len(cells) == width:
            return [cell.strip(' "') for cell in cells]
    return None


def _possible_splits(line: str, width: int) -> Iterator[list[str]]:
    """The splits of a line into headings, the most reliable first."""
    for separator in _HEADING_SEPARATORS:
        yield re.split(separator, line)
    if line.startswith('"'):
        yield re.findall(r'"[^"]*"|\S+', line)
    words = _WORD_WITH_BRACKETS.findall(line)
    names = _join_units_to_names(words)
    yield names
    if len({word[0] in "([" for word in words}) == 1:  # all are units in brackets, or none is
        yield words
    yield _SPACE_AFTER_UNIT.split(line)
    if width == 2 and len(names) > 2 and quantity_named(names[0]) and quantity_named(names[1]) != "time":
        yield [names[0], " ".join(names[1:])]


def _join_units_to_names(words: list[str]) -> list[str]:
    names: list[str] = []
    for word in words:
        is_unit = word[0] in "([" or word.lower() == "in" or (len(word) > 1 and parse_unit(word))
        if names and (is_unit or names[-1].lower().endswith(" in")):
            names[-1] += " " + word
        else:
            names.append(word)
    return names
