"""Time stamps as meters and spreadsheets write them, daylight saving included."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from lpvkit.arrays import Flags, Ints
from lpvkit.errors import CaseError

Where = Callable[[int], str]

MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_NAME = rf"(?P<month>{'|'.join(MONTHS)})[a-z]*\.?"
_NAMED = (
    re.compile(rf"^(?P<day>\d\d?)[-. ]+{_NAME}[-, ]+(?P<year>\d{{4}})", re.I),
    re.compile(rf"^{_NAME} (?P<day>\d\d?),? (?P<year>\d{{4}})", re.I),
)
CLOCK = r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?\s*(?P<half>[ap]m)?"
STAMP = re.compile(
    r"(?P<first>\d{4}|\d\d?)[-./](?P<middle>\d\d?)[-./](?P<last>\d{4}|\d\d?)"
    rf"(?:[T,\s]+{CLOCK})?\s*(?P<zone>Z|UTC|GMT)?"
    r"(?:(?P<sign>[+-])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?",
    re.I | re.ASCII,
)
# One zone for each common rule of when the clocks change.
CLOCK_RULES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)


def numeric_date(text: str) -> str:
    """A stamp with an English month name rewritten as year-month-day."""
    for pattern in _NAMED:
        text = pattern.sub(
            lambda m: f"{m['year']}-{MONTHS.index(m['month'].lower()) + 1}-{m['day']}", text
        )
    return text


def parse_stamps(texts: list[str], dayfirst: bool | None, where: Where) -> pd.DatetimeIndex:
    """Clock times as written, or times in UTC if the stamps carry their offsets."""

    def refuse(wrong: Flags | pd.Series, problem: str) -> None:
        if wrong.any():
            row = int(np.argmax(wrong))
            raise CaseError(f"{where(row)}: '{texts[row]}' {problem}")

    matches = [STAMP.fullmatch(numeric_date(text)) for text in texts]
    refuse(np.array([m is None for m in matches]), "is not a time. Write it as 2024-01-31 14:15.")
    parts = pd.DataFrame([m.groups() for m in matches if m], columns=list(STAMP.groupindex))
    first, middle, last = (parts[name].astype(int) for name in ("first", "middle", "last"))
    iso = parts["first"].str.len() == 4
    if dayfirst is None:
        dayfirst = bool((first[~iso] > 12).any())
        if not (dayfirst or (middle[~iso] > 12).any()):
            advice = "could be day-first or month-first. Pass dayfirst=True or dayfirst=False."
            refuse(~iso & (first != middle), advice)
    day, month = (first, middle) if dayfirst else (middle, first)
    year = last.where(last > 99, last + np.where(last < 70, 2000, 1900))
    fields = {
        "year": first.where(iso, year),
        "month": middle.where(iso, month),
        "day": last.where(iso, day),
    }
    dates = pd.to_datetime(pd.DataFrame(fields), errors="coerce")
    order = "day-first" if dayfirst else "month-first"
    refuse(dates.isna(), f"is not a date (dates are read {order}). Correct it, or set dayfirst=.")

    hour, minute, second, zone_hour, zone_minute = (
        parts[name].fillna("0").str.replace(",", ".").astype(float)
        for name in ("hour", "minute", "second", "zone_hour", "zone_minute")
    )
    half = parts["half"].fillna("").str.lower()
    seconds = hour.where(half == "", hour % 12 + 12 * (half == "pm")) * 3600 + minute * 60 + second
    impossible = (seconds > 86400) | (minute > 59) | (second >= 60) | ((half != "") & (hour > 12))
    refuse(impossible, "is not a time of day; correct it.")
    zoned = parts["zone"].notna() | parts["sign"].notna()
    refuse(zoned != zoned[0], "differs from the first row in giving an offset. Give all or none.")
    offset = np.where(parts["sign"] == "-", -1, 1) * (zone_hour * 3600 + zone_minute * 60)
    times = pd.DatetimeIndex(dates + pd.to_timedelta(seconds - offset, unit="s")).round("ms")
    return times.tz_localize("UTC") if zoned[0] else times


def place_in_time(
    times: pd.DatetimeIndex, meter: Ints, timezone: str | None, where: Where
) -> tuple[pd.DatetimeIndex, list[str]]:
    """Times that never repeat for one meter, with a note if that took an assumption."""
    notes = []
    if timezone is not None:
        try:
            pd.Timestamp(0, tz=timezone)
        except (KeyError, TypeError, ValueError) as error:
            raise CaseError(
                f"timezone is {timezone!r}; give one such as 'Europe/Berlin'."
            ) from error
        placed = times.tz_convert(timezone) if times.tz else _localize(times, meter, timezone)
        if placed.hasnans:
            row = int(placed.isna().argmax())
            raise CaseError(
                f"{where(row)}: {times[row]} does not exist in {timezone}, whose clocks skip it. "
                "For a meter without daylight saving, leave out timezone=."
            )
        times = placed
    elif times.tz is None and _repeats(times, meter).any():
        for rule in CLOCK_RULES:
            placed = _localize(times, meter, rule)
            if not (placed.hasnans or _repeats(placed, meter).any()):
                winter = min(
                    pd.Timestamp(times[0].year, m, 1, tz=rule).utcoffset() or pd.Timedelta(0)
                    for m in (1, 7)
                )
                times = placed.tz_convert(None) + winter
                notes.append(
                    f"An hour repeats as daylight saving does in {rule}, so the times are given in "
                    "standard time all year. Pass timezone= to keep the local clock."
                )
                break
    if (repeats := _repeats(times, meter)).any():
        row = int(repeats.argmax())
        raise CaseError(
            f"{where(row)}: the time {times[row]} is repeated. Remove one reading or, if the "
            "clocks went back then, pass the right timezone=."
        )
    return times, notes


def _repeats(times: pd.DatetimeIndex, meter: Ints) -> Flags:
    return pd.DataFrame({"time": times, "meter": meter}).duplicated().to_numpy()


def _localize(times: pd.DatetimeIndex, meter: Ints, zone: str) -> pd.DatetimeIndex:
    """In the hour that occurs twice, a meter is on winter time once its clock has stepped back."""
    summer = np.ones(len(times), dtype=bool)
    twice = np.flatnonzero(times.tz_localize(zone, "NaT", "shift_forward").isna())
    latest: dict[tuple[int, int], pd.Timestamp] = {}
    for row in twice if times[0] <= times[-1] else twice[::-1]:
        key = (int(meter[row]), times[row].year)
        summer[row] = key not in latest or times[row] > latest[key]
        latest[key] = max(times[row], latest.get(key, times[row]))
    return times.tz_localize(zone, ambiguous=summer, nonexistent="NaT")
