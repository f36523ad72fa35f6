"""Meter readings, with one column per bus or one row per reading."""

import re
from collections.abc import Hashable
from dataclasses import replace
from itertools import zip_longest

import numpy as np
import pandas as pd

from lpvkit.arrays import Floats
from lpvkit.errors import CaseError, listing
from lpvkit.readers.cells import POWER_UNITS, Numbers, label, split_unit
from lpvkit.readers.files import FilePath
from lpvkit.readers.sheets import Cell, Sheet, read_sheets
from lpvkit.readers.timestamps import CLOCK, STAMP, numeric_date, parse_stamps, place_in_time

METER_HEADING = re.compile(r"(bus|node|meter)[\W_]*(id|no|nr|number)?\.?", re.I)
OTHER_QUANTITY = re.compile(r"[\s_]([kmg]?wh|[km]?var?)$", re.I)
UNIT_ALONE = re.compile(r"[(\[]?([kmg]?(?:wh?|var?))[)\]]?", re.I)


def read_series(
    path: FilePath,
    *,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read a CSV or xlsx of power readings into MW, with a row per time and a column per bus.

    A missing reading is NaN; nothing is filled in. `attrs["notes"]` says what was assumed.

    Args:
        path: A table with a time column and a column per bus, or with time, bus and value.
        dayfirst: Whether 01/02/2024 is in February. Needed only if no date in the file shows it.
        timezone: The zone of the file's clock, such as "Europe/Berlin".
        sheet: The sheet to read, if several hold readings.
        decimal: "." or ",". Needed only if no number in the file shows it.
    """
    page, header, time_columns = _choose(read_sheets(path, sheet))
    page = _join_units(page, header, time_columns)
    headings, body = page.rows[header], page.below(header)

    def where(row: int) -> str:
        return body.where(row, headings[time_columns[0]] or time_columns[0] + 1)

    stamps = [
        " ".join(
            [
                str(row[time_columns[0]]).removesuffix("T00:00:00"),
                *(str(row[i]) for i in time_columns[1:]),
            ]
        )
        for row in body.rows
    ]
    others = [i for i, heading in enumerate(headings) if heading != "" and i not in time_columns]
    meters = [i for i in others if METER_HEADING.fullmatch(str(headings[i]))]
    columns = [i for i in others if i not in meters]
    if not columns or (meters and len(others) != 2):
        raise CaseError(
            f"{page.where(header)}: cannot tell the readings among: {listing(headings)}. Give a "
            "time and one column per bus, or the three columns time, bus and value."
        )
    numbers = Numbers(body, columns, decimal)
    values = [
        _megawatts(numbers, i, headings[i], page.where(header, headings[i]), len(columns) == 1)
        for i in columns
    ]
    names = [label(row[meters[0]]) if meters else 0 for row in body.rows]
    if "" in names:
        raise CaseError(f"{body.where(names.index(''), headings[meters[0]])}: give the bus.")
    meter = pd.factorize(pd.Index(names))[0]
    times, notes = place_in_time(parse_stamps(stamps, dayfirst, where), meter, timezone, where)

    if meters:
        table = pd.Series(values[0], [times, meter]).unstack()
        table.columns = pd.Index(list(dict.fromkeys(names)))
    else:
        table = pd.DataFrame(np.transpose(values), times, _buses(page, header, columns))
    table = table.sort_index().rename_axis(index="time", columns="bus")
    table.attrs["notes"] = tuple(notes)
    return table


def _choose(sheets: list[Sheet]) -> tuple[Sheet, int, list[int]]:
    found = [(sheet, *layout) for sheet in sheets if (layout := _layout(sheet))]
    if len(found) > 1:
        titles = [sheet.title for sheet, _, _ in found]
        raise CaseError(
            f"{found[0][0].source} is one of several that fit; pass sheet= one of {titles}."
        )
    if not found:
        raise CaseError(
            f"{sheets[0].source} has no header row with time stamps under it. Add a header, and "
            "write the times as 2024-01-31 14:15."
        )
    return found[0]


def _layout(sheet: Sheet) -> tuple[int, list[int]] | None:
    """The header's row and the time's columns. A title may hold a date too, so look for a run."""

    def stamp_column(row: list[Cell]) -> int | None:
        dated = (i for i, cell in enumerate(row) if STAMP.fullmatch(numeric_date(str(cell))))
        return next(dated, None)

    head = sheet.rows[:50]
    columns = [stamp_column(row) for row in head]
    for first in range(1, len(head)):
        column, row = columns[first], head[first]
        if column is None or columns[first - 1] is not None:
            continue
        if (
            first + 1 == len(head)
            or columns[first + 1] == column
            or (first == 1 and None not in columns[3:])
        ):
            split = column + 1 < len(row) and re.fullmatch(CLOCK, str(row[column + 1]), re.I)
            return first - 1, [column, column + 1] if split else [column]
    return None


def _join_units(sheet: Sheet, header: int, time_columns: list[int]) -> Sheet:
    """If the supposed header is a row of units under the real one, make one header of the two."""
    if header == 0:
        return sheet
    joined: list[Cell] = []
    pairs = zip_longest(sheet.rows[header - 1], sheet.rows[header], fillvalue="")
    for position, (name, cell) in enumerate(pairs):
        if position in time_columns or cell in ("", "-"):
            joined.append(name)
        elif name != "" and (unit := UNIT_ALONE.fullmatch(str(cell))):
            joined.append(f"{name} ({unit[1]})")
        else:
            return sheet
    return replace(sheet, rows=[*sheet.rows[:header], joined, *sheet.rows[header + 1 :]])


def _megawatts(numbers: Numbers, position: int, heading: Cell, where: str, alone: bool) -> Floats:
    """A column in MW. If it is the only one, its heading may be just a unit."""
    bare = alone and UNIT_ALONE.fullmatch(str(heading))
    unit = bare[1].lower() if bare else split_unit(heading)[1]
    if unit not in POWER_UNITS or OTHER_QUANTITY.search(str(heading)):
        raise CaseError(f"{where}: give active power, in MW, kW, W or GW, or remove the column.")
    values = numbers.column(position, heading)
    if np.isinf(values).any():
        row = int(np.isinf(values).argmax())
        raise CaseError(f"{numbers.sheet.where(row, heading)}: give a finite reading, or a blank.")
    return values * POWER_UNITS[unit]


def _buses(sheet: Sheet, header: int, columns: list[int]) -> pd.Index:
    buses: list[Hashable] = []
    for heading in (sheet.rows[header][i] for i in columns):
        if (bus := label(split_unit(heading)[0])) in buses:
            raise CaseError(f"{sheet.where(header, heading)}: bus {bus} is repeated; keep one.")
        buses.append(bus)
    return pd.Index(buses)
