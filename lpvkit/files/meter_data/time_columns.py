"""Which columns of meter data are about the time, and which rows have none."""

import re
from collections import defaultdict
from collections.abc import Callable

import numpy as np
import pandas as pd

from lpvkit.common.arrays import Flags, Ints
from lpvkit.errors import CaseError, listing
from lpvkit.files.cells import is_total, reads_as_number
from lpvkit.files.meter_data.body import Body
from lpvkit.files.meter_data.headings import ABBREVIATED, METER, time_part, words
from lpvkit.files.meter_data.options import Spellings
from lpvkit.files.meter_data.timestamps import (
    ZONES,
    are_serials,
    has_date,
    is_clock,
    is_long_number,
    shape,
)
from lpvkit.files.meter_data.units import unit_of_titles
from lpvkit.files.sheets import Cell

Roles = dict[str, list[int]]  # the columns that hold a "stamp", a "clock", an "hour" and so on
CALENDAR = ("year", "month", "day")
HANDS = {"second": (1, 60), "minute": (60, 60), "hour": (3600, 24)}  # seconds in one, and a turn


def mostly(cells: list[Cell], test: Callable[[Cell], object]) -> bool:
    """Whether more than half of the cells pass a test."""
    return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)


def find_roles(body: Body) -> Roles:
    """What each column could give of the time. A "stamp" has a date, and a "clock" has none."""
    roles: Roles = defaultdict(list)
    for column in range(body.width):
        role = _role(body, column)
        if role:
            roles[role].append(column)
    return dict(roles)


def _role(body: Body, column: int) -> str:
    heading = body.headings[column]
    cells = body.sample(column)[:60]
    part = time_part(heading)
    if METER.fullmatch(str(heading)):
        return ""  # a meter may be named EST or 1-2-10
    if cells and (has_date(cells[0]) or mostly(cells, has_date)):
        return "stamp"
    if part in ("time", "date", "day") and mostly(cells, is_long_number):
        return "stamp"
    if column == 0 and are_serials(cells):
        return "stamp"
    if part in ("zone", "flag") and cells and all(map(reads_as_number, cells)):
        is_setting = len(set(cells)) <= 2 or all(str(cell)[0] in "+-" for cell in cells)
        return part if is_setting else ""
    if part == "zone" or _are_zones(cells):
        return "zone"
    if mostly(cells, is_clock):
        return "clock"
    may_be_a_name = words(str(heading).partition("(")[0]) <= ABBREVIATED
    if may_be_a_name and not mostly(cells, _is_small_count):
        return ""
    return part


def _are_zones(cells: list[Cell]) -> bool:
    """Whether names such as EST and WEST are time zones, and not the meters of a long file."""
    names = set(cells)
    if not names <= ZONES.keys() or names <= {"WEST", "Z"}:
        return False
    return bool(np.ptp([ZONES[name] for name in names]) <= 1)


def _is_small_count(cell: Cell) -> bool:
    return bool(re.fullmatch(r"[0-2]?\d?\d|(?:19|20)\d\d", str(cell)))


def named_roles(body: Body, names: list[Cell], found: Roles) -> Roles:
    """The roles of the columns that `time` names. A zone or a flag beside them still counts.

    Numbers under an unknown heading are year, month, day, hour, minute and second, in this order.
    """
    columns = [_named_column(body, name) for name in names]
    if body.slot_column is not None:
        columns.append(body.slot_column)
    known = {column: role for role, own in found.items() for column in own}
    roles: Roles = defaultdict(list)
    unknown = []
    for column in dict.fromkeys(columns):
        role = known.get(column) or time_part(body.headings[column])
        is_alone = len(columns) == 1 and role != "clock"
        if is_alone or role == "date" or mostly(body.sample(column), is_long_number):
            role = "stamp"
        if role:
            roles[role].append(column)
        else:
            unknown.append(column)

    lacking = [] if "stamp" in roles else [part for part in CALENDAR if part not in roles]
    if len(unknown) == len(lacking) + 1 and "hour" not in roles:
        lacking.append("time")  # an hour, a period, or 1415 for 14:15
    lacking += [part for part in ("hour", "minute", "second") if part not in roles]
    for column, role in zip(unknown, lacking, strict=False):
        roles[role].append(column)
    if "stamp" not in roles and not set(CALENDAR) <= roles.keys():
        raise CaseError(
            f"{body.at_header()}: time names {listing(map(repr, names))}, which gives no date. "
            "Add the column of dates, or those of the year, month and day."
        )
    for role in "zone", "flag":
        if role in found and role not in roles:
            roles[role] = [column for column in found[role] if column not in columns]
    return {role: own for role, own in roles.items() if own}


def _named_column(body: Body, name: Cell) -> int:
    found = Spellings(body.headings).find(name)
    if name == "":
        found = found[:1]
    if len(found) != 1:
        raise CaseError(
            f"{body.at_header()}: time names {name!r}, which fits "
            f"{'several columns' if found else 'no column'}. The headings are "
            f"{listing(map(repr, body.headings), 30)}."
        )
    return found[0]


def follows_the_time(body: Body, column: int, part: str, times: pd.DatetimeIndex) -> bool:
    """Whether a column such as "Year" or "H", which the time does not need, is no meter either.

    An hour, a minute or a second turns with the clock. Any other part of the time is a whole number
    that rises by one a step at most, or starts again.
    """
    if not mostly(body.sample(column), reads_as_number):
        return True
    if words(body.headings[column]) & {"time", "date", "hhmm"}:
        return True
    values = body.plain_numbers(column)
    rows = np.argsort(times.asi8, kind="stable")
    rows = rows[~np.isnan(values[rows])]
    values = values[rows]
    change = np.diff(values)
    elapsed = np.diff(times.asi8[rows]) / 1e9
    if part in HANDS:
        seconds, turn = HANDS[part]
        lead = (change - elapsed / seconds) % turn
        fits = np.minimum(lead, turn - lead) < 1
    elif (values % 1 != 0).any():
        return False
    else:
        steps = np.ceil(elapsed / elapsed[elapsed > 0].min(initial=np.inf))
        fits = np.where(change > 0, change <= steps, values[1:] <= steps)[change != 0]
    return bool(np.count_nonzero(~fits) <= len(fits) / 10)


def drop_other_rows(
    body: Body, column: int, undated: Flags, within_day: list[int], notes: list[str]
) -> Flags:
    """Leave out totals, footnotes and repeated headers, and say which rows those were.

    `column` has the date, but in the rows that are `undated`. Any other row must have a time.
    """
    odd = undated.copy()
    for other in within_day:
        odd |= body.texts(other).by_row(is_total)
    dated = np.flatnonzero(~odd)
    last_dated = pd.Series(dated).groupby(body.file[dated]).max().to_dict()  # of each file
    lacks_clock = np.zeros(len(body), dtype=bool)
    if within_day:
        clocks = body.texts(within_day[0])
        lacks_clock = clocks.by_row(lambda text: text == "")
        has_clock = ~lacks_clock & ~clocks.by_row(is_total)
        is_blank = body.texts(column).by_row(lambda text: text == "")
        odd &= ~(is_blank & has_clock)  # a date may stand only beside the first time of its day
    if not (odd.any() or lacks_clock.any()):
        return odd

    numeric = [i for i in range(body.width) if mostly(body.sample(i), reads_as_number)]
    above = {tuple(str(cell) for cell in row if cell != "") for row in body.page.rows}
    titles = _later_titles(body, np.flatnonzero(odd), above)
    dropped = []
    for row in np.flatnonzero(odd | lacks_clock).tolist():
        cells = body.row(row)
        filled = tuple(filter(None, cells))
        if not odd[row]:
            odd[row] = len(filled) == 1  # a date alone heads the rows of its day
            if not odd[row]:
                continue
        elif not filled or filled in above or filled == ("#",) or cells[0].startswith("# "):
            continue
        elif row not in titles and not any(map(is_total, filled)):
            has_readings = any(reads_as_number(cells[i]) for i in numeric)
            if has_readings or row < last_dated.get(body.file[row], -1):
                raise _no_time(body, row, column, has_readings)
        dropped.append(f"{body.where(row)} ('{filled[0][:40]}')")
    if dropped:
        notes.append(f"Left out, as a total, a heading or a footnote: {listing(dropped, 3)}.")
    if odd.all():
        raise CaseError(f"{body.at_header(column)} holds no time; write it as 2024-01-31 14:15.")
    if odd.any():
        body.drop_junk(odd)
    return odd


def _later_titles(body: Body, undated: Ints, above: set[tuple[str, ...]]) -> set[int]:
    """The rows of one cell that open a further block of the same table, in the same unit.

    Such a row stands over a repeated header, or is a line of the title with other digits. It has
    several numbers, as a date does. "Meter 2" or "Export" would open another table.
    """
    shapes = {shape(row[0]) for row in above if len(row) == 1}
    unit = unit_of_titles(body.titles)
    titles = set()
    headers = set()
    for row in reversed(undated.tolist()):
        filled = tuple(filter(None, body.row(row)))
        if filled in above:
            headers.add(row)
        elif len(filled) == 1 and unit_of_titles(list(filled)) in (None, unit):
            is_over_header = row + 1 in headers or row + 1 in titles
            may_be_a_date = len(re.findall(r"\d+", filled[0])) > 1
            if may_be_a_date and (is_over_header or shape(filled[0]) in shapes):
                titles.add(row)
    return titles


def _no_time(body: Body, row: int, column: int, has_readings: bool) -> CaseError:
    cells = body.row(row)
    filled = list(filter(None, cells))
    if not has_readings and len(filled) > 1 and not any(map(str.isdecimal, cells[column])):
        return CaseError(
            f"{body.where(row)} has no time and no reading, but {listing(map(repr, filled), 3)}. "
            "If that is the header of a second table, give each table a file of its own; if not, "
            "remove the row."
        )
    return CaseError(
        f"{body.where(row, column)}: '{cells[column]}' is not a time. Write it as "
        "2024-01-31 14:15, or remove the row."
    )
