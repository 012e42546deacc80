"""What a column's heading, or a phrase above a table, says: a quantity and a unit. Every reader asks here."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from dfp.errors import InputError
from dfp.input import unit_names as units
from dfp.input.unit_names import Kind, Unit, parse_unit, plain_signs

_FREQUENCIES = (units.HERTZ, units.RADIAN_RATE, units.PER_TIME)
# Each quantity's words and its kinds of unit. The first match counts, so "return period" stands before "period".
_QUANTITIES: dict[str, tuple[str, tuple[Kind, ...]]] = {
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
    "Hs": (r"h ?s|hm ?[0o]|hsig|swh|significant( wave)? height", (units.LENGTH,)),
    "Tp": (r"t ?p|tpeak|peak( wave| spectral)? period", (units.TIME,)),
    "Tz": (r"t ?z|tm? ?0 ?2|zero( up| down)? ?crossing( wave)? period", (units.TIME,)),
    "mean wave period": (r"^te$|tm|tm? ?01|(mean|energy)( wave)? period", (units.TIME,)),
    "angular frequency": (r"omega|ω|^w$|(angular|circular) freq\w*|kreisfrequenz|pulsation", _FREQUENCIES),
    "frequency": (r"fr[eé][qc]\w*|^f$|\w*频率\w*", _FREQUENCIES),
    "period": (r"p[eé]riod[eos]?|^tn$|\w*周期\w*", (units.TIME,)),
    "time": (r"time|times|timestamp|^t$|zeit|temps|tiempo|tempo|时间|時間", (units.TIME,)),
    "mass": (r"mass(es)?", (units.MASS,)),
    "index": (r"^(index|idx|no|nr|n|i|step|sample|point|unnamed 0)$", ()),
}
_WORDS = {name: re.compile(rf"(?<![^\W\d])(?:{words})(?![^\W\d])") for name, (words, _) in _QUANTITIES.items()}
_BY_KIND = {
    units.ACCELERATION: "acceleration",
    units.VELOCITY: "velocity",
    units.HERTZ: "frequency",
    units.RADIAN_RATE: "angular frequency",
    units.TIME: "time",
}
_ALWAYS_MEASURED = {"time", "period", "frequency", "angular frequency", "acceleration", "phase"}
_NO_UNIT = re.compile(r"-*|1|[tfwωxyz]|[nsewud][-/]?[nsewud]|up|mean|none|abs|re|im|amp|real|imag|(one|two|1|2).sided")
_LIKE_A_UNIT = re.compile(r".*[/^√].*|\S{1,4}|counts?|volts?|decibels?|.*\bper\b.*|[\d.]+ ?\S{1,4}")
_LIKE_A_RATE = re.compile(r".*/\(?(s|sec\w*|hz|rad|sqrt|√)(?![a-z]).*|db|counts?")
_PLAINLY_A_UNIT = re.compile(r".*[/^].*|gals?|k?hz|[cm]m|m?sec|ms|deg|rad|%")
_FACTOR = re.compile(
    r"(?:(?<=[\s)(])x|\*|(?<!\d)/)\s*\(?(?:10|1e|0?\.\d)|\b10+\s*[x*]|10\^|\de-\d"
    r"|\b(?:milli|micro|centi|kilo|tenths?|hundredths?|thousand(?:th)?s?|log(?:10)?|ln)\b"
)
_CUE = re.compile(r"\bunits?(?:\s+(?:of|are|is|in)|\s*[:=])?$")
_GROUP = r"\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)"
# A word ends where a bracket opens, unless the bracket is a part of a unit, as in m2/(rad/s).
_TOKEN = re.compile(rf"{_GROUP}(?:[\^\d](?:[^\s_,;:=()]|{_GROUP})*)?|(?:[^\s_,;:=()]|(?<=[/^*]){_GROUP})+")
_LONGEST, _MOST_WORDS_IN_A_UNIT = 200, 5


class Heading(NamedTuple):
    text: str = ""
    name: str = ""  # the text without its unit
    quantity: str | None = None
    unit: Unit | None = None
    unknown: str | None = None  # what stands in a unit's place, and is none that dfp knows

    @property
    def states_a_unit(self) -> bool:
        return bool(self.unit or self.unknown)

    def checked_unit(self, path: Path, wanted: str = "", *kinds: Kind) -> Unit | None:
        """The unit, if there is one. It must be known, and of one of any `kinds`, which `wanted` describes."""
        if self.unknown:
            fix = f"write {wanted}" if wanted else "write a plain unit, or none if the values are in the case's own"
            raise InputError(f"{path}: dfp does not know the unit '{self.unknown}' in '{self.text}'; {fix}")
        if self.unit and kinds and self.unit.kind not in kinds:
            raise InputError(f"{path}: '{self.text}' is in {self.unit.text}, but that column must hold {wanted}")
        return self.unit

    def seconds(self, path: Path) -> float:
        """The size of a unit of time, which is 1 if none is stated."""
        unit = self.checked_unit(path, "a time, such as in s or ms", units.TIME)
        return unit.size if unit else 1.0


class _Candidate(NamedTuple):
    start: int
    end: int
    text: str
    unit: Unit | None
    is_marked: bool  # as a unit, by brackets or by words such as "units of"


def quantity_named(text: str) -> str | None:
    words = " ".join(re.findall(r"[^\W_]+", text.lower()))
    return next((name for name, pattern in _WORDS.items() if pattern.search(words)), None)


def read_heading(text: str, *, is_prose: bool = False) -> Heading:
    """In prose, such as a title, a lone letter or a word in brackets is less readily taken for a unit."""
    text = " ".join(text.split())[:_LONGEST]
    plain = plain_signs(text)
    tokens = list(_TOKEN.finditer(plain))
    outside = re.sub(_GROUP, " ", plain)
    quantity = quantity_named(outside) or quantity_named(re.split(r"[\s_/,]", outside.strip())[0])
    kinds = _QUANTITIES[quantity][1] if quantity else ()
    found = [each for each in _candidates(plain, tokens, kinds) if _counts(each, plain, quantity, kinds, is_prose)]
    fitting = [each for each in found if each.unit and each.unit.kind in kinds]
    known = fitting or [each for each in found if each.unit]
    if not known:
        unknown = found[-1].text if found else None
        if not unknown and not is_prose and (factor := _FACTOR.search(plain.lower())):
            unknown = plain[factor.start() :]
        name = plain[: found[-1].start] + plain[found[-1].end :] if found else plain
        return Heading(text, name.strip(), quantity, None, unknown)
    best = max(known, key=lambda each: (each.end - each.start, each.start))
    assert best.unit
    rest = plain[: best.start] + " " + plain[best.end :]
    name = re.sub(r"(?i)[\s_,/]*(\bin)?[\s_,/]*$", "", " ".join(rest.split()))
    others = [each for each in found if each.end <= best.start or each.start >= best.end]
    if _FACTOR.search(rest.lower()) or any(_rivals(each, best.unit) for each in others):
        return Heading(text, name, quantity, None, plain[best.start :] if is_prose else plain)
    return Heading(text, name, quantity or _BY_KIND.get(best.unit.kind), best.unit)


def _rivals(other: _Candidate, unit: Unit) -> bool:
    if other.unit:
        return other.unit.kind == unit.kind and other.unit.size != unit.size
    return bool(_LIKE_A_RATE.fullmatch(other.text.lower()))


def _candidates(plain: str, tokens: list[re.Match[str]], kinds: tuple[Kind, ...]) -> Iterator[_Candidate]:
    """Each bracket, and each run of words that is a unit or stands where one should."""
    reach = 0
    for index, token in enumerate(tokens):
        start, word = token.start(), token[0]
        if start < reach:
            continue
        if re.fullmatch(_GROUP, word):
            for part in re.split(r";|,(?!\d)", word[1:-1]):
                part = re.sub(r"(?i)^(in\s+(?=[^\s/])(?!s\^?-)|units?\b\s*(of|[:=])?\s*)", "", part.strip())
                yield _Candidate(start, token.end(), part, parse_unit(part), True)
            continue
        is_cued = bool(_CUE.search(plain[:start].lower().rstrip())) and word.lower() not in ("of", "are", "is", "in")
        head, slash, tail = word.partition("/")
        divisor = parse_unit(tail)
        is_divided = (divisor and divisor.kind in kinds) or not parse_unit(word)
        if slash and (quantity_named(head) or not head) and is_divided:  # as in t/s and Sa/g
            yield _Candidate(start + len(head), token.end(), tail, divisor, True)
            continue
        for last in reversed(tokens[index : index + _MOST_WORDS_IN_A_UNIT]):
            run = plain[start : last.end()].rstrip(".")
            run = re.sub(r"_(per_)?", "/", re.sub(r"_(?=2)", "", run))
            is_numbered = re.match(r"(?i)(?!1/)\d+[\s/]+[a-z]", run) and not is_cued  # as in "channel 10 g"
            if not is_numbered and (unit := parse_unit(run)):
                yield _Candidate(start, last.end(), run, unit, is_cued)
                reach = last.end()
                break
        else:
            if (is_cued and not re.match(_GROUP, plain[token.end() :].strip())) or _LIKE_A_RATE.fullmatch(word.lower()):
                yield _Candidate(start, token.end(), word, None, is_cued)


def _counts(found: _Candidate, plain: str, quantity: str | None, kinds: tuple[Kind, ...], is_prose: bool) -> bool:
    """Whether a candidate is meant as a unit."""
    text, before = found.text.lower(), plain[: found.start].lower().rstrip()
    fits = found.unit is not None and found.unit.kind in kinds
    if _NO_UNIT.fullmatch(text) and not (fits and quantity == "mass"):
        return False
    if found.is_marked:
        if quantity in ("Sa", "probability", "rate") and not fits and re.match(r"t\d?\b|ξ|ζ|[\d.]+(?!/)", text):
            return False  # a period, a damping or a span of years
        if found.unit or _CUE.search(before):
            return True
        if is_prose:
            return bool(_LIKE_A_RATE.fullmatch(text) or re.match(r"g\b.*\d", text))
        return quantity in _ALWAYS_MEASURED or bool(_LIKE_A_UNIT.fullmatch(text))
    follows_a_number = re.search(r"(?<![\w^])[\d.]*\d$", before)
    if follows_a_number and (is_prose or quantity in ("Sa", "probability", "rate") or not fits):
        return quantity == "Sa" and fits and not is_prose  # otherwise it is the unit of that number
    if text == "in":
        return not is_prose and fits and found.end == len(plain)
    if re.search(r"\bin$", before) or (is_prose and _CUE.search(before)):
        return True
    if not before and found.end == len(plain):  # a unit alone, unless it is a symbol such as t, S or N
        return text in ("g", "%") or (len(text) > 1 and (fits or not quantity) and not text.startswith("count"))
    if found.unit is None:
        return "/" in text or text == "db" or (quantity == "acceleration" and not is_prose)
    is_suffix = plain[found.start - 1 : found.start] == "_" and text == "g"
    return bool(_PLAINLY_A_UNIT.fullmatch(text)) or is_suffix or (fits and bool(before) and not is_prose)


def phrases(lines: Iterable[str]) -> list[Heading]:
    """What the lines above a table say, phrase by phrase."""
    found = []
    for line in lines:
        parts = re.split(r"[,;\t|](?![^()]*\))|\.\s|(?<=\))\s+(?=[^\W\d]{2})", plain_signs(line[: 5 * _LONGEST]))
        found += [read_heading(part.strip('#%!*" '), is_prose=True) for part in parts if part.strip()]
    return found


def words_to_columns(line: str, width: int) -> list[str] | None:
    """A line of headings that is not split as the numbers below it are."""
    line = line.strip()[: _LONGEST * width]
    splits = [re.split(mark, line) for mark in (r"\t+", ";", r"\|", r",(?![^()\[\]]*[)\]])", r"\s{2,}")]
    splits.append([each[0] for each in re.finditer(r'"[^"]*"|\S+', line)] if line.startswith('"') else [])
    words: list[str] = []
    unjoined = re.findall(r"(?:[^\s(\[]|[(\[][^)\]]*[)\]]?)+", line)
    for word in unjoined:
        is_unit = word[0] in "([" or word.lower() == "in" or (len(word) > 1 and parse_unit(word))
        if words and (is_unit or words[-1].lower().endswith(" in")):
            words[-1] += " " + word
        else:
            words.append(word)
    splits += [
        words,
        unjoined if len({word[0] in "([" for word in unjoined}) == 1 else [],
        re.split(r"(?<=[)\]])\s+(?![(\[]|in\b)", line),
    ]
    if width == 2 and words and quantity_named(words[0]) and len(words) > 2 and quantity_named(words[1]) != "time":
        splits.append([words[0], " ".join(words[1:])])
    return next(([cell.strip(' "') for cell in cells] for cells in splits if len(cells) == width), None)
