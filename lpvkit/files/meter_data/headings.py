"""What a heading of meter data names: a part of the time, a label, or another quantity."""

import re
from collections.abc import Iterable
from functools import lru_cache

from lpvkit.files.meter_data.units import BRACKETS, quantity, word_set
from lpvkit.files.sheets import Cell

# The part of the time that a column of numbers holds. The first that a heading names is taken.
PARTS = {
    "flag": word_set("dst repeated"),
    "zone": word_set("timezone zone tz offset zeitzone"),
    "period": word_set(
        "period periode periodo interval intervall sp isp ptu mtu block half quarter"
    )
    | word_set("時刻コード コマ"),
    "hour": word_set(
        "hour hours hr he hb hh h stunde hora heure ora uur godzina hodina timme tunti"
    ),
    "minute": word_set("minute minutes min mi"),
    "second": word_set("second seconds sec ss"),
    "time": word_set("time timestamp stamp ts t zeit uhrzeit zeitstempel hhmm epoch unix serial"),
    "date": word_set("date dt datum fecha yyyymmdd"),
    "week": word_set("week weekday weekend doy"),
    "day": word_set("day dd dy tag dia día jour"),
    "month": word_set("month mo mm monat mes mois"),
    "year": word_set("year yr yy yyyy jahr año ano année"),
}
STARTS = word_set("start starting begin beginning beginn from von hb anfang début inicio")
ENDS = word_set("end ending ended ends ende to until bis he fin")
_ENDS_ABROAD = re.compile(
    r"(?i)\b(?:eind|slutt?(?:id|dat|\b)|loppu|(?:fine|fim|hasta|koniec)\b)|終了|结束"
)
# These may be the names of meters, too.
ABBREVIATED = (
    STARTS
    | ENDS
    | word_set("sp isp ptu block half quarter he hb hh h min mi second sec ss ts t dd mo mm tag")
)
ISSUED = word_set(
    "publish published publication created creation update updated changed lastchanged modified "
    "issue issued run export exported revision revised"
)
_FILLERS = word_set(
    "delivery settlement trading trade opr oper operating market local utc gmt est ept cet of the "
    "number no nr id index flag excel ms at"
)
_TIME_WORDS = _FILLERS.union(STARTS, ENDS, *PARTS.values())
_GLUED = re.compile("|".join(sorted((w for w in _TIME_WORDS if len(w) > 2), key=len, reverse=True)))
_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")

METER = re.compile(r"(bus|node|meter)[\W_]*(id|no|nr|number)?\.?", re.I)
IDS = word_set("id ptid duid regionid mrid code nr number eic mpan nmi account")
NAMES = IDS | word_set(
    "name bus node pnode meter zone area region unit site station substation plant turbine tag "
    "tagname fuel fueltype resource point location asset device feeder generator farm channel "
    "country type series variable"
)
_NUMBERING = re.compile(r"(?i:index|no\.|#|row|unnamed: 0|.*record)|.+[ _][Nn]o\.?")
FLAGS = word_set("flag status quality verified valid validated comment comments remark note notes")
VALUES = word_set("load demand value power generation output actual forecast quantity reading")
_QUANTITIES = FLAGS | word_set(
    "price prices rrp lmp lbmp temperature temp speed windspeed direction frequency voltage "
    "humidity pressure irradiance reactive cost preis temperatur windgeschwindigkeit windrichtung "
    "spannung frequenz blindleistung prix vitesse température precio velocidad temperatura prezzo"
)
_QUANTITY_ENDING = re.compile(r"(?i)(factor|co[2₂]|cos.?(phi|φ)\)?|version(no)?|\w.?code)$")
# These leave a quantity what it is when they follow it, as in "Speed avg".
_QUALIFIERS = VALUES | word_set(
    "avg average mean min max std dev id index at of in du de del phi angle level day ahead vent"
)
_NETWORK_LEVEL = re.compile(r"(?i)(?<![a-z])(?:low|medium|mid|high)[ _-]?(?:voltage|pressure)")
KINDS = word_set("variable parameter metric measurement signal channel")  # head what a row measures
COUNTERS = word_set("cumulative cumulated accumulated counter register lifetime zählerstand")


@lru_cache(maxsize=4096)
def words(heading: Cell) -> frozenset[str]:
    """The words of DeliveryHour, OPR_HR or INTERVALSTARTTIME, in lower case."""
    text = _CAMEL_HUMP.sub(" ", str(heading)).lower()
    found = []
    for word in re.findall(r"[^\W\d_]+|\d+", text):
        pieces = _GLUED.findall(word)
        is_glued = "".join(pieces) in (word, word.removesuffix("id"))
        if pieces and is_glued and word not in _TIME_WORDS:
            found += pieces
        else:
            found.append(word)
    return frozenset(found)


@lru_cache(maxsize=4096)
def time_part(heading: Cell) -> str:
    """The part of the time that a heading names and no more: "Day", but not "Day-ahead".

    In any language, a format in brackets names one too: "(yyyymmdd)" or "(hh:mm)".
    """
    said = words(BRACKETS.sub("", str(heading)))
    if not said <= _TIME_WORDS:
        if re.search(r"(?i)\(yyyymmdd\)", str(heading)):
            return "date"
        return "time" if re.search(r"(?i)\(hh:?m[mi]\)", str(heading)) else ""
    if quantity(heading).is_reading:
        return ""
    if "zone" in said and said.isdisjoint({"time", "utc"}):
        return ""
    for part, names in PARTS.items():
        if said & names:
            return part
    if said and said <= STARTS | ENDS | {"utc", "gmt"}:
        return "time"
    return ""


def marks_end(heading: Cell) -> bool:
    """Whether a heading names the end of an interval: "Time to", but not "Time, set to UTC"."""
    text = str(heading).lower()
    said = words(heading)
    if said & STARTS:
        return False
    if said & ENDS - {"to"} or _ENDS_ABROAD.search(text):
        return True
    if "to" not in said:
        return False
    plain = BRACKETS.sub("", str(heading))
    if "(to)" in text or re.search(r"(?i)to\W*$", plain):
        return True
    return "to" in words(plain) and words(plain) <= _TIME_WORDS | {"valid", "read", "reading"}


def suggests_ends(heading: Cell, titles: list[str]) -> bool:
    """Whether a title speaks of the intervals' ends, or the times are those of a settlement."""
    span = r"(?:hour|interval|period)"
    ends = re.search(rf"(?i)\b{span}.end(?:ing)?\b|\bend.of.(?:\w+ )?{span}", " ".join(titles))
    return bool(ends) or words(heading) == {"settlement", "date"}


def is_id(heading: Cell) -> bool:
    """Whether a heading could name an id or a row's number: "Plant ID", but not "ID 14"."""
    text = str(heading)
    ending = text.lower().rstrip(". ")
    return ending.endswith(tuple(words(heading) & IDS)) or bool(_NUMBERING.fullmatch(text))


def mentions_other_quantity(heading: Cell) -> bool:
    """Whether a heading has a word for a price, the weather or a flag. "Low voltage" is a grid."""
    text = _NETWORK_LEVEL.sub("", str(heading))
    return bool(words(text) & _QUANTITIES or _QUANTITY_ENDING.search(text))


def other_quantities(headings: Iterable[Cell]) -> set[Cell]:
    """The headings that name a price, the weather or a flag: those that end in a word for one.

    So "Air temp" is one, and "Price Canyon" is not. The word may be followed by a qualifier
    ("Speed avg"), a code ("Price DK1") or another column's name ("Price Spain" beside "Spain").
    """
    suspects = []
    qualifiers = set(_QUALIFIERS)
    for heading in headings:
        if mentions_other_quantity(heading):
            suspects.append(heading)
        else:
            qualifiers |= words(heading)
    return {heading for heading in suspects if _ends_in_quantity(str(heading), qualifiers)}


def _ends_in_quantity(heading: str, qualifiers: set[str]) -> bool:
    if _QUANTITY_ENDING.search(heading):
        return True
    bracketed = words(" ".join(BRACKETS.findall(heading)))
    for token in reversed(re.findall(r"[^\W_]+", _CAMEL_HUMP.sub(" ", heading))):
        word = token.lower()
        if words(word) & _QUANTITIES:
            return True
        is_code = token.isupper() or not token.isalpha()
        if not (is_code or word in qualifiers or word in bracketed):
            break
    return False
