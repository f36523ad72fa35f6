"""Where the table of readings stands in a sheet, and what its columns are headed."""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby, pairwise, zip_longest
from typing import NamedTuple

from lpvkit.errors import CaseError
from lpvkit.files.cells import is_unit_row, reads_as_number, with_units
from lpvkit.files.meter_data.headings import ENDS, PARTS, VALUES, time_part, words
from lpvkit.files.meter_data.options import Spellings
from lpvkit.files.meter_data.timestamps import are_serials, has_date, is_clock, is_long_number
from lpvkit.files.meter_data.units import UNIT_WORDS, unit_alone
from lpvkit.files.sheets import Cell, Sheet, refuse_several

Rows = list[list[Cell]]
SEARCHED = 250  # rows
_READINGS = VALUES | UNIT_WORDS | {"energy", "consumption"}


class Layout(NamedTuple):
    """A table in a sheet."""

    page: Sheet
    headings: list[Cell]
    header: int  # the row that errors about a heading name
    first: int  # the first row of readings
    titles: list[str]  # the lines above the header
    doubt: str = ""  # what to do if the columns are hours, and no meters
    slot_column: int | None = None  # the hour or period, if the file had a column for each


def find_table(sheets: list[Sheet], time: list[Cell]) -> Layout | None:
    """The one table among a file's sheets that has times under a header, or the headings `time`."""
    layouts = [_layout(sheet, _first_row(sheet.rows[:SEARCHED])) for sheet in sheets]
    if time:
        named = [
            layout
            if layout and _has_all(layout.headings, time)
            else _layout(sheet, _under_names(sheet.rows[:SEARCHED], time))
            for sheet, layout in zip(sheets, layouts, strict=True)
        ]
        if any(named):
            layouts = named
    found = [layout for layout in layouts if layout]
    refuse_several([layout.page for layout in found])
    return found[0] if found else None


def starts_with_readings(sheet: Sheet) -> bool:
    """Whether a sheet has a time and a number in its first row, and so lacks only a header."""
    return bool(sheet.rows) and _has_date(sheet.rows[0]) and _has_number(sheet.rows[0])


def no_table(sheet: Sheet) -> CaseError:
    """The error that says why a sheet holds no table of readings."""
    rows = sheet.rows[:SEARCHED]
    if not rows:
        return CaseError(f"{sheet.source} is empty. Export it again.")
    if len(rows) == 1 and not _has_date(rows[0]):
        return CaseError(f"{sheet.source} has a header but no rows; fill it in.")
    for at, (row, below) in enumerate(pairwise(rows)):
        within_day = [cell for cell in row if time_part(cell) in ("hour", "period")]
        within_day += [cell for cell, under in zip(row, below, strict=False) if is_clock(under)]
        has_days = {"date", "day"} & set(map(time_part, row))
        if within_day and _has_number(below) and not (has_days or _has_date(row)):
            return CaseError(
                f"{sheet.where(at, within_day[0])} gives the time of day, but no column gives "
                "the date, and one in a title is not used. Add a column of dates as 2024-01-31."
            )
    if starts_with_readings(sheet):
        return CaseError(f"{sheet.source} has no header row. Add one that names each column.")
    return CaseError(
        f"{sheet.source} has no header row with time stamps under it. Give each time a row, and "
        "write it as 2024-01-31 14:15. If the times are plain numbers, name their columns in time=."
    )


def _has_date(row: list[Cell]) -> bool:
    return any(map(has_date, row))


def _has_number(row: list[Cell]) -> bool:
    return any(map(reads_as_number, row))


def _has_all(row: list[Cell], names: list[Cell]) -> bool:
    return all(map(Spellings(row).find, names))


def _cell(row: list[Cell], column: int) -> Cell:
    return row[column] if column < len(row) else ""


def _twins(headings: list[Cell]) -> int:
    """How many headings repeat an earlier one."""
    named = [heading for heading in headings if heading != ""]
    return len(named) - len(set(named))


def _heads_time(row: list[Cell], column: int) -> bool:
    """Whether a row has "time" or "date" in this column, and no date of its own."""
    return bool(words(_cell(row, column)) & (PARTS["time"] | PARTS["date"])) and not _has_date(row)


def _first_row(rows: Rows) -> int | None:
    """The first row of readings. Dates above a header of year, month and day are in the title."""
    starts = [_under_dates(rows), _under_headings(rows)]
    return max((start for start in starts if start), default=None)


def _under_names(rows: Rows, names: list[Cell]) -> int | None:
    """The start of the rows under a header that has these headings, and under its units."""
    for header, row in enumerate(rows[:-1]):
        if _has_all(row, names) and not _has_date(row):
            has_units = not _has_number(rows[header + 1]) and header + 2 < len(rows)
            return header + 2 if has_units else header + 1
    return None


def _under_dates(rows: Rows) -> int | None:
    """The start of the rows that have a date."""
    dated = [next((i for i, cell in enumerate(row) if has_date(cell)), None) for row in rows]
    counts = Counter(column for column in reversed(dated) if column is not None)
    if not counts:
        return None
    column = counts.most_common(1)[0][0]
    groups = groupby(range(len(rows)), lambda row: dated[row] == column)
    runs = [list(run) for is_dated, run in groups if is_dated]
    for run, later in pairwise(runs):
        if not _is_in_title(rows, run, later[0]):
            return _under_header(rows, run[0], column)
    return _under_header(rows, runs[-1][0], column)


def _is_in_title(rows: Rows, run: list[int], later: int) -> bool:
    """Whether some rows with dates belong to the title of a table that starts at `later`."""
    if run == [0]:
        return True
    with_readings = sum(_has_number(rows[row]) for row in run)
    if with_readings == 0 and not _has_number(rows[run[-1] + 1]):
        return True
    has_own_header = run[0] > 0 and len(rows[run[0] - 1]) == len(rows[run[0]])
    if len(run) >= 4 or (with_readings >= 2 and has_own_header):
        return False
    header = rows[later - 1]
    return any(map(time_part, header)) and header not in rows[: run[0]]


def _under_header(rows: Rows, dated: int, column: int) -> int:
    """The row under the header. A total, or a mistyped time, may come before the first date."""
    for header in range(dated - 2, max(dated - 6, -1), -1):
        if time_part(_cell(rows[header], column)) not in ("time", "date"):
            continue
        if all(
            len(row) == len(rows[header])
            and row[column] != ""
            and _has_number(row[column + 1 :])
            and not _heads_time(row, column)
            for row in rows[header + 1 : dated]
        ):
            return header + 1
    return dated


def _under_headings(rows: Rows) -> int | None:
    """The start of the rows whose times are plain numbers, which only a heading can tell."""
    for header, row in enumerate(rows[:-1]):
        if _has_date(row):
            continue
        columns: dict[str, int] = {}
        for column, heading in enumerate(row):
            columns.setdefault(time_part(heading), column)
        for first in range(header + 1, min(header + 3, len(rows))):
            cells = {part: _cell(rows[first], column) for part, column in columns.items()}
            is_split = {"month", "day"} <= cells.keys() and reads_as_number(cells.get("year", ""))
            is_stamp = any(is_long_number(cells.get(part)) for part in ("time", "date", "day"))
            if is_split or is_stamp:
                return header + 1 if _has_number(rows[header + 1]) else first
    leftmost = [row[0] for row in rows]
    first = next((at for at, cell in enumerate(leftmost) if is_long_number(cell)), 0)
    if are_serials(leftmost[first:]) and not _has_date(rows[first]):
        return first
    return None


def _layout(sheet: Sheet, first: int | None) -> Layout | None:
    """The table whose readings start at a row."""
    if not first:
        return None
    header, headings = _Header(sheet.rows, first).read()
    while headings and headings[-1] == "":
        headings.pop()
    above = [row for row in sheet.rows[:header] if row != sheet.rows[header]]
    titles = [", ".join(str(cell) for cell in row if cell != "") for row in above]
    for row, below in pairwise(above):
        titles += [f"Unit: {unit}" for unit in _units_under_labels(row, below)]
    return Layout(sheet, headings, header, first, [*titles, *sheet.comments])


def _units_under_labels(labels: list[Cell], cells: list[Cell]) -> Iterator[Cell]:
    """The units in a title that is a small table, with "Unit" over "kW".

    In a table of three columns or more the label may be in any language, unless the cell could be
    something else: W a direction, or "2000, kW" a size.
    """
    filled = [i for i, cell in enumerate(cells) if cell != ""]
    is_table = len(filled) > 2 and filled == [i for i, cell in enumerate(labels) if cell != ""]
    for i, (label, cell) in enumerate(zip(labels, cells, strict=False)):
        if not unit_alone(cell).is_reading:
            continue
        is_plain = len(str(cell)) > 1 and not (i > 0 and reads_as_number(cells[i - 1]))
        if words(label) & UNIT_WORDS or (is_table and is_plain):
            yield cell


class _Header:
    """Makes one heading of each column's name, and of the unit or the name in a row beside it."""

    def __init__(self, rows: Rows, first: int) -> None:
        self.rows = rows
        self.first = first
        sample = next(filter(_has_date, rows[first : first + 5]), rows[first])
        self.width = len(sample)
        self.keys = self._keys(sample)
        self.valued = {i for i, cell in enumerate(sample) if reads_as_number(cell)} - self.keys

    def _keys(self, sample: list[Cell]) -> set[int]:
        """The columns that have no unit: those of the time, and marks that every row repeats."""
        over = self.rows[max(self.first - 2, 0)]
        under = self.rows[self.first - 1]
        keys = {i for i, cell in enumerate(sample) if has_date(cell) or is_clock(cell)}
        if not keys:
            keys = {i for i in range(self.width) if time_part(_cell(over, i))}
        if self.first > 1:
            for i, (upper, lower, cell) in enumerate(zip(over, under, sample, strict=False)):
                is_mark = upper == lower != "" and not reads_as_number(cell)
                if is_mark or (time_part(upper) and time_part(lower)):
                    keys.add(i)
        return keys

    def read(self) -> tuple[int, list[Cell]]:
        """The row of the names, and the headings."""
        rows = self.rows
        header = self.first - 1
        if header == 0:
            return header, list(rows[header])
        counters: set[int] = set()
        if header > 1 and self._lacks_keys(header):  # a logger puts "Avg" under "kW"
            counters = {i for i, cell in enumerate(rows[header - 2]) if "record" in words(cell)}
            if self._holds_units(header - 1, counters) and self._names_all(header - 2):
                header -= 1
        lacks_names = not self._filled(header)
        if (lacks_names or self._holds_units(header, counters)) and self._names_all(header - 1):
            header -= 1
            headings = self._with_row_under(header)
        elif self._has_units_above(header):
            headings = with_units(rows[header], rows[header - 1])
        else:
            headings = list(rows[header])
        if header > 0:
            headings = self._with_names_above(header, headings)
        for row in reversed(range(1, header)):  # rows that are alike may stand under the names
            if _twins(headings) and len(rows[row - 1]) >= self.width:
                longer = self._with_names_above(row, headings)
                headings = min(headings, longer, key=_twins)
        return header, headings

    def _filled(self, row: int) -> set[int]:
        """The columns of a row, keys aside, that hold something."""
        return {i for i, cell in enumerate(self.rows[row]) if cell not in ("", "-")} - self.keys

    def _lacks_keys(self, row: int) -> bool:
        return all(_cell(self.rows[row], i) == "" for i in self.keys)

    def _heads_time(self, row: int) -> bool:
        return any(_heads_time(self.rows[row], i) for i in self.keys)

    def _names_all(self, row: int) -> bool:
        """Whether a row has a name over everything in the next one."""
        columns = self._filled(row + 1) or self.valued
        names = self.rows[row]
        return all(_cell(names, i) != "" for i in columns) and not _has_date(names)

    def _holds_units(self, row: int, skipped: set[int]) -> bool:
        """Whether a row holds units. Beside "time", one must be plain: A, W and PA may be names."""
        cells = self.rows[row]
        if not is_unit_row(cells, self.keys | skipped):
            return False
        if not self._heads_time(row):
            return True
        return any(len(str(cell)) > 1 and unit_alone(cell).is_reading for cell in cells) or (
            row > 0 and self._heads_time(row - 1) and len(self.rows[row - 1]) == len(cells)
        )

    def _has_units_above(self, header: int) -> bool:
        """Whether the row over the header holds the columns' units, and is no title."""
        above = header - 1
        if not self._holds_units(above, set()):
            return False
        if self._lacks_keys(above):
            return True
        cells = self.rows[above]
        is_spelt_out = any(len(str(cell)) > 1 for cell in cells[1:])
        # Over a single meter, "Energy, kWh" gives its unit, and "Billing, kWh" does not.
        is_about_readings = len(cells) > 2 or time_part(cells[0]) or words(cells[0]) & _READINGS
        return is_spelt_out and len(cells) >= self.width and bool(is_about_readings)

    def _with_row_under(self, header: int) -> list[Cell]:
        """Names with the units under them. "UTC" or "Ending" may stand under the time's."""
        under = self.rows[header + 1]
        headings = with_units(self.rows[header], under)
        for i in self.keys:
            more = _cell(under, i)
            if more in ("", "-", _cell(headings, i)):
                continue
            if time_part(more) and not time_part(headings[i]):
                headings[i] = more
            elif words(more) & ENDS:
                headings[i] = f"{headings[i]} {more}".strip()
            else:
                headings[i] = f"{headings[i]} ({more})".strip()
        return headings

    def _with_names_above(self, header: int, headings: list[Cell]) -> list[Cell]:
        """Headings with the row over them, if they repeat or that row heads the time."""
        above = self.rows[header - 1]
        is_continued = self._lacks_keys(header) and self._heads_time(header - 1)
        if any(map(is_clock, above)):  # a title, as "Time, 12:00" is
            return headings
        if not (is_continued or _twins(headings)) or not any(_cell(above, i) for i in self.valued):
            return headings
        joined = []
        group = ""  # a name holds for the columns up to the next one
        pairs = zip_longest(headings, above[: len(headings)], fillvalue="")
        for i, (heading, over) in enumerate(pairs):
            group = "" if i in self.keys else over or group
            if heading != "":
                joined.append(f"{group} {heading}".strip())
            else:
                joined.append(over if is_continued else "")
        return joined
