"""The unit that a heading, a cell or a title of meter data states."""

import re
import unicodedata
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from lpvkit.files.cells import LONGEST_HEADING, is_unit, label
from lpvkit.files.sheets import Cell


def word_set(text: str) -> frozenset[str]:
    """Some words, each also as it is typed without accents."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text))
    return frozenset(f"{text} {unicodedata.normalize('NFC', plain)}".split())


BRACKETS = re.compile(r" ?[(\[（]([^()\[\]（）]*)[)\]）]")
UNIT_WORDS = word_set("unit units uom einheit unité unidad measure")

_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6, "千k": 1.0, "万k": 10.0}
_CYRILLIC = {"кВт": "kW", "МВт": "MW", "ГВт": "GW"}
_WATTS = (
    r"(?P<prefix>[千万]k|kilo|mega|giga|[kmgt]?)w(?:atts?)?(?P<hours>[- ·]?h(?:ours?|rs?)?)?"
    r"(?:_?(?:el?|ac|dc|med))?(?:/(?:(?P<per_hour>h)|(?P<minutes>\d+) ?min))?"
)
_ALONE = re.compile(rf"(?:in\s+)?{_WATTS}", re.I)
_AMONG = re.compile(rf"(?<![^\W\d_])(?=[^w]){_WATTS}(?![^\W\d_])", re.I)
_TRAILING = re.compile(rf"[\s_/,]+(?:in\s+)?(?!tw$){_WATTS}$", re.I)
_UNMISTAKABLE = re.compile(
    r"(?<![A-Z])(?:kWh?|[MG]Wh)(?![a-z])|(?<![^\W_])(?:(?i:[kmg]wh)|Wh)(?![^\W_])"
)
# KW may be a Kraftwerk and W the west, so they are units only among words for a reading.
_READING_IN_KW = re.compile(
    r"(?:[\W_]|load|demand|value|power|generation|output|actual|forecast|quantity|reading|total"
    r"|net|avg|average|mean|active|(?P<unit>kw|(?<=power[ _])w))+",
    re.I,
)
_MULTIPLE = re.compile(r"(?:[x×*] ?\d+|\b10+|\b10\^\d|'000)$")
_OTHER = re.compile(
    r"(?:^|[\s_])(?:[km]var?h?|var|(?<!\d )kv|hz|rpm|m/s|°.?|pct|percent)$"
    r"|%|[$€£](?![^\W\d_])|/\s*[kmg]wh?\b",
    re.I,
)
_LETTERED = re.compile(r"(?P<stem>.+?)[\s_(\[（]+(?P<letter>[A-Za-z])[)\]）]?")
_SIZE = re.compile(r"(?<![\w.,])(?P<number>\d+(?:[.,]\d+)?) ?(?P<unit>[kmg]?wh?)(?!\w)", re.I)

_IN_TITLE = re.compile(
    rf"(?:\b(?:in|{'|'.join(UNIT_WORDS)})\W{{1,9}}|[(\[])(?P<unit>{_WATTS})(?![\w/])[)\]]?", re.I
)
_END_OF_CLAUSE = re.compile(r"[;,]|\. ")
# The unit ends its clause, or is followed by "per quarter-hour", "March 2024" and the like.
_AFTER_A_STATEMENT = re.compile(
    r"[^\w\s]*(?:$|\s(?:[\WA-Z\d]|(?:per|pro|je|par|por|by|for|für|of|at|from|over|every|each|and"
    r"|with|unless|averaged|measured|data|values|readings)\b))"
)
# Before the unit, these make the clause speak of something else, as any verb but "are in" does.
_ASIDE = re.compile(
    r"\b(?:(?:annual|yearly) (?:totals?|energy|consumption|production|yield)|(?<!ly )totals"
    r"|prices?|billed|settled|traded|size|capacity|rated|installed|nominal|see|not)\b|^\W*for\b"
    r"|\b(?:is|are|was|were) (?!(?:(?:given|shown|stated|expressed|reported|measured) )?in\W*$)",
    re.I,
)


class Quantity(NamedTuple):
    """What a column measures."""

    name: Hashable  # the heading without its unit
    kind: str = ""  # "power", "energy", "other", or "" if no unit is given
    scale: float = 1.0  # to MW or MWh
    unit: str = ""

    @property
    def is_reading(self) -> bool:
        """Whether the unit is one of active power or of energy."""
        return self.kind in ("power", "energy")


def _watts(name: Hashable, match: re.Match[str]) -> Quantity:
    """What a match of `_WATTS` says."""
    prefix = match["prefix"].lower()
    if prefix not in _PREFIXES:  # kilo, mega or giga
        prefix = prefix[0]
    scale = _PREFIXES[prefix]
    unit = match[0].strip(" _/,").removeprefix("in ")
    per_time = match["per_hour"] or match["minutes"]
    if not per_time:
        return Quantity(name, "energy" if match["hours"] else "power", scale, unit)
    if not match["hours"]:  # a ramp
        return Quantity(name, "other", unit=unit)
    if match["minutes"]:
        scale *= 60 / max(int(match["minutes"]), 1)
    return Quantity(name, "power", scale, unit)


def _in_latin(text: str) -> str:
    """A text with kWh for кВт·ч, and so on."""
    for cyrillic, latin in _CYRILLIC.items():
        if cyrillic in text:
            text = re.sub(rf"{cyrillic}[·*. ]?ч\b", latin + "h", text)
            text = re.sub(rf"{cyrillic}\b", latin, text)
    return text


def unit_alone(cell: Cell) -> Quantity:
    """What a cell that is a unit and no more, such as "kW" or "[m/s]", says."""
    text = _in_latin(str(cell)).strip("()[] ")
    match = _ALONE.fullmatch(text)
    if match:
        return _watts(label(cell), match)
    return Quantity(label(cell), "other" if is_unit(text) else "", unit=text)


def quantity(heading: Cell) -> Quantity:
    """A heading's name and unit. Brackets that hold no unit, as in "Gas (LNG)", are in the name."""
    text = _in_latin(" ".join(str(heading).split()))
    unitless = Quantity(label(text))
    is_place = text == "Var"  # the unit is written var or VAR
    if len(text) > LONGEST_HEADING or is_place or _is_lettered_name(text):
        return unitless
    bracketed = _in_brackets(text)
    if bracketed:
        before = _before_a_letter(text)  # in "Energy Wh (A)", A is a phase
        return before if before.is_reading and not bracketed.is_reading else bracketed
    other = Quantity(label(text), "other")
    trailing = _TRAILING.search(text)
    if trailing:
        name = text[: trailing.start()]
        if name.endswith(("$", "€", "£", "EUR", "USD")):
            return other
        return _watts(label(name.rstrip(" -")), trailing)
    if _OTHER.search(text):
        return other
    unit = _among_words(BRACKETS.sub("", text))
    return unit_alone(unit)._replace(name=unitless.name) if unit else unitless


def _is_lettered_name(text: str) -> bool:
    """Whether a last letter is no unit, as in "Zone W" and "Block (A)"."""
    match = _LETTERED.fullmatch(text)
    if not match:
        return False
    stem = match["stem"].lower()
    if stem in ("unit", "block", "site", "plant"):
        return match["letter"] in "AV"
    return stem in ("zone", "area", "region")


def _before_a_letter(text: str) -> Quantity:
    """A heading that may end in a letter which is no unit, with any unit that stands before it."""
    match = _LETTERED.fullmatch(text)
    stem = match["stem"] if match else ""
    trailing = _TRAILING.search(stem)
    if trailing and trailing["hours"]:
        return _watts(label(text), trailing)
    found = _in_brackets(stem) or unit_alone(_among_words(stem))
    return found._replace(name=label(text))


def _in_brackets(text: str) -> Quantity | None:
    """The unit in a heading's brackets. One of power or energy counts before any other."""
    found = None
    for brackets in reversed(list(BRACKETS.finditer(text))):
        inside = brackets[1].strip()
        outside = (text[: brackets.start()] + text[brackets.end() :]).strip()
        name = label(outside or text)
        alone = _ALONE.fullmatch(inside) or _ALONE.fullmatch(inside.replace(" ", ""))
        among = _AMONG.search(inside)
        if alone:
            return _watts(name, alone)
        if is_unit(inside) or _OTHER.search(inside):
            found = Quantity(label(text), "other")
        elif among:
            before = inside[: among.start()].strip()
            if _MULTIPLE.search(before):
                return Quantity(name, "other", unit=inside)
            if not before[-1:].isdigit():  # as a plant's size would be
                return _watts(name, among)
    return found


def _among_words(text: str) -> str:
    """The unit in a heading such as "USAGE_KWH_NET" or "LoadKW", if there is one."""
    found = _UNMISTAKABLE.search(text)
    if not found:
        reading = _READING_IN_KW.fullmatch(text)
        return (reading["unit"] or "") if reading else ""
    follows_a_number = text[: found.start()].rstrip()[-1:].isdigit()
    return "" if follows_a_number and found[0].endswith("W") else found[0]


def quantities(headings: Sequence[Cell]) -> list[Quantity]:
    """The name and unit of each heading. Beside "Feeder E", "Feeder W" is not in watts."""
    matches = [_LETTERED.fullmatch(str(heading)[:LONGEST_HEADING]) for heading in headings]
    stems = {match["stem"] for match in matches if match and match["letter"] in "BCDENOS"}
    found = []
    for heading, match in zip(headings, matches, strict=True):
        if match and match["stem"] in stems:
            found.append(_before_a_letter(_in_latin(" ".join(heading.split()))))
        else:
            found.append(quantity(heading))
    return found


def unit_of_name(name: Cell) -> Quantity:
    """The unit in a cell that describes its row: "Import (kW)", but not "PV 300 kW" or "Hill W"."""
    found = quantity(name)
    is_bracketed = str(name).endswith((f"({found.unit})", f"[{found.unit}]"))
    may_be_a_name = found.unit in ("W", "GW", "KW") or _SIZE.search(str(name))
    if found.is_reading and may_be_a_name and not is_bracketed:
        return Quantity(label(name))
    return found


def size_in_heading(heading: Cell) -> float:
    """The MW of a heading that may end in a plant's size in kW or W, as "PV 300 kW" does; or 0."""
    text = str(heading)[:LONGEST_HEADING]
    size = _SIZE.search(text)
    if not size or size.end() < len(text) or isinstance(quantity(text).name, int):
        return 0.0
    unit = unit_alone(size["unit"])
    if unit.kind != "power" or unit.scale >= 1:
        return 0.0
    return float(size["number"].replace(",", ".")) * unit.scale


def unit_of_titles(titles: list[str]) -> Quantity | None:
    """The unit that the lines above a table give for all of it, as "Values in kW" does."""
    found = []
    for title in titles:
        line = title[:LONGEST_HEADING].rstrip(" .")
        for match in _IN_TITLE.finditer(line):
            if _is_statement(line, match):
                found.append(unit_alone(match["unit"]))
    agreed = len({(unit.kind, unit.scale) for unit in found}) == 1
    return found[0] if agreed else None


def _is_statement(line: str, match: re.Match[str]) -> bool:
    """Whether a title gives a unit as that of the readings, and does not just mention it."""
    lead = line[match.start() : match.start("unit")]
    before = _END_OF_CLAUSE.split(line[: match.start()])[-1] + lead
    rest = line[match.end() :]
    after = _END_OF_CLAUSE.split(rest)[0]
    if re.fullmatch(r"[,:=\s]*\d+[.,]?\d*(?:;.*)?", rest):  # "Peak (kW): 2000"
        return False
    if re.match(r", (?:is|are)\b", rest):  # "Energy, in MWh, is in the annex"
        return False
    if len(match["unit"]) == 1 and rest:  # "Load in W. Virginia"
        return False
    return bool(_AFTER_A_STATEMENT.match(after)) and not _ASIDE.search(before)


def units_mentioned(titles: list[str]) -> list[str]:
    """The units of power and energy, other than MW, that stand anywhere in the titles."""
    text = re.sub(r"/ ?\w+", "", " ".join(titles))  # as in EUR/MWh
    return list(dict.fromkeys(_UNMISTAKABLE.findall(text)))
