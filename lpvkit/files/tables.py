"""A user's table of buses, generators, lines or resources, laid over a case's own.

table_headings.py finds what each column holds, and table_rows.py which element each row is about.
"""

import math
from dataclasses import replace
from itertools import compress
from typing import TypeAlias

import numpy as np
import pandas as pd

from lpvkit.common.arrays import Flags, Floats, Ints
from lpvkit.common.schema import BUS_COLUMNS
from lpvkit.errors import CaseError, named
from lpvkit.files.cells import POWER_UNITS, Numbers, is_missing, label
from lpvkit.files.contents import FilePath
from lpvkit.files.sheets import Cell, Sheet, read_sheets
from lpvkit.files.table_headings import (
    NUMERIC,
    Column,
    find_header,
    identifies,
    meaning,
    read_header,
    with_unit_row,
)
from lpvkit.files.table_rows import element_positions, total_rows, with_new_resources

TableSource: TypeAlias = pd.DataFrame | FilePath
# In these a blank is the usual way to say "none", so it needs no note.
BLANK_MEANS_NONE = ("reserve_cost", "reserve_max_mw", "emergency_mw", "curtail_cost")
TRUTH = {
    "true": 1.0,
    "yes": 1.0,
    "y": 1.0,
    "on": 1.0,
    "false": 0.0,
    "no": 0.0,
    "n": 0.0,
    "off": 0.0,
}


def updated_table(
    kind: str,
    table: pd.DataFrame,
    buses: pd.Index,
    source: TableSource,
    sheet: str | None,
    decimal: str | None,
    encoding: str | None,
) -> tuple[pd.DataFrame, list[str]]:
    """A copy of a case's table with the user's values in it, and notes on what was not used.

    Only a table of resources can gain rows.
    """
    if not isinstance(source, pd.DataFrame):
        sheets = read_sheets(source, sheet, encoding)
    elif kind == "resource" and len(source) == 0:
        return table, []
    else:
        source = _without_empty_rows(source)
        sheets = [_as_sheet(kind, source)]

    # The case's own labels, by what a cell that names them is read as.
    elements = {label(element): element for element in table.index}
    known_buses = {label(bus): bus for bus in buses}

    page, header = find_header(kind, sheets)
    page = with_unit_row(kind, page, header, elements)
    columns, unused = read_header(kind, page, header)
    body = page.below(header)

    notes = []
    is_total = total_rows(kind, body, columns, elements, known_buses)
    if is_total.any():
        totals = named("row", compress(body.numbers, is_total))
        notes.append(f"Left out of {body.source} as a total: {totals}.")
        body = _only(body, ~is_total)
    if unused:
        notes.append(f"Not used from {page.source}: {named('column', unused)}.")
    notes += page.notes_about([*page.rows[header], *_names(kind, body, columns)])

    if kind == "resource":
        as_typed = isinstance(source, pd.DataFrame)
        table, rows = with_new_resources(table, body, columns, elements, known_buses, as_typed)
    else:
        rows = element_positions(kind, table, body, columns)
    table = _with_numbers(kind, table, rows, body, columns, decimal, notes)

    if kind == "generator":
        _check_output_limits(table.iloc[rows], body)
        if isinstance(source, pd.DataFrame) and "cost_steps" in source:
            given = source["cost_steps"].to_numpy()[-len(is_total) :]  # units may stand above
            steps = table["cost_steps"].to_numpy(copy=True)
            steps[rows] = given[~is_total]
            table["cost_steps"] = steps
    return table, notes


def _without_empty_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """A lone NaN is a value, such as "no offer". A whole row of them is a gap in the table."""
    return frame.dropna(how="all") if len(frame.columns) > 1 else frame


def _as_sheet(kind: str, frame: pd.DataFrame) -> Sheet:
    """A DataFrame as a sheet. Its index is the label unless a column is."""
    row_names = ["of headings", *frame.index]
    in_columns = {meaning(kind, heading) for heading in frame.columns}
    in_index = {meaning(kind, heading) for heading in frame.index.names}
    if in_index - in_columns - {None}:
        frame = frame.reset_index(allow_duplicates=True)
    elif not identifies(kind, in_columns):
        if kind == "resource" and frame.index.equals(pd.RangeIndex(len(frame))):
            raise CaseError("The table does not name its resources; add a column 'resource'.")
        frame = frame.set_axis(frame.index.to_flat_index()).reset_index(names=kind)
    header = [str(heading) for heading in frame.columns]
    rows = [[_as_cell(value) for value in row] for row in frame.itertuples(index=False)]
    return Sheet("the table", [header, *rows], row_names)


def _as_cell(value: object) -> Cell:
    if isinstance(value, int | float | np.number) and not isinstance(value, bool):
        return "" if math.isnan(value) else value
    return "" if pd.isna(value) is True else str(value).strip()


def _only(body: Sheet, kept: Flags) -> Sheet:
    rows = list(compress(body.rows, kept))
    numbers = list(compress(body.numbers, kept))
    return replace(body, rows=rows, numbers=numbers)


def _names(kind: str, body: Sheet, columns: dict[str, Column]) -> list[Cell]:
    """The cells that name elements and buses."""
    positions = [columns[name].position for name in (kind, *BUS_COLUMNS[kind]) if name in columns]
    return [row[position] for row in body.rows for position in positions]


def _with_numbers(
    kind: str,
    table: pd.DataFrame,
    rows: Ints,
    body: Sheet,
    columns: dict[str, Column],
    decimal: str | None,
    notes: list[str],
) -> pd.DataFrame:
    """The table with the body's numbers at `rows`. A blank stands for its column's default."""
    table = table.copy()
    given = [name for name in NUMERIC[kind] if name in columns]
    numbers = Numbers(body, [columns[name].position for name in given], decimal)
    for name in given:
        default = NUMERIC[kind][name].default
        # The load comes first, so a percentage refers to the new one.
        load_mw = table["load_mw"].to_numpy()[rows] if name == "sigma_mw" else None
        if name == "online":
            new, blank = _read_online(body, columns[name], table.index[rows])
        else:
            new, blank = _read_column(kind, name, numbers, columns[name], load_mw)

        values = np.full(len(table), default, dtype=float)  # circuits may be a new column
        if name in table:
            values[:] = table[name]
        erased = rows[blank & (values[rows] != new)]
        if len(erased) and name not in BLANK_MEANS_NONE:
            shown = "True" if name == "online" else f"{default:g}"
            notes.append(
                f"{name} is blank in {body.source}, and so becomes {shown}, for "
                f"{named(kind, table.index[erased])}."
            )
        values[rows] = new
        if name == "online":
            table[name] = values.astype(bool)
        elif name in table or (values != default).any():
            table[name] = values
    return table


def _read_column(
    kind: str, name: str, numbers: Numbers, column: Column, load_mw: Floats | None
) -> tuple[Floats, Flags]:
    """One column in the case's units, and its blanks. A percentage refers to `load_mw`."""
    body = numbers.sheet
    rule = NUMERIC[kind][name]
    values = np.zeros(len(body.rows))
    scales = np.full(len(body.rows), POWER_UNITS.get(column.unit, 1.0))
    for index, row in enumerate(body.rows):
        cell = row[column.position]
        if load_mw is not None and _is_percentage(cell, column):
            scales[index] = abs(load_mw[index]) / 100
            cell = cell.removesuffix("%") if isinstance(cell, str) else cell
        values[index] = numbers.read(cell, index, column.heading)
    if name == "emergency_mw" and "rate" in str(column.heading).lower():
        values[values == 0] = np.nan  # how MATPOWER's rateC says that there is none

    blank = np.isnan(values)
    if rule.default is not None:
        values[blank] = rule.default
    wrong = ~rule.valid(values)
    if wrong.any():
        index = int(wrong.argmax())
        cell = body.rows[index][column.position]
        problem = "the value is missing (NaN)" if blank[index] else f"{name} is {cell}"
        raise CaseError(
            f"{body.where(index, column.heading)}: {problem}; {rule.advice}, or remove the row."
        )
    return values * scales, blank


def _read_online(body: Sheet, column: Column, generators: pd.Index) -> tuple[Floats, Flags]:
    """1 for each row's generator that is on and 0 for one that is off, and the blanks."""
    cells = [row[column.position] for row in body.rows]
    blank = np.array([is_missing(cell) for cell in cells], dtype=bool)
    values = np.ones(len(cells))
    for index in np.flatnonzero(~blank).tolist():
        cell = cells[index]
        value = TRUTH.get(str(cell).lower(), label(cell))
        if value not in (0, 1):
            raise CaseError(
                f"{body.where(index, column.heading)}: online of generator {generators[index]} is "
                f"{cell}; give True or False, yes or no, or 1 or 0."
            )
        values[index] = value
    return values, blank


def _is_percentage(cell: Cell, column: Column) -> bool:
    if column.unit:
        return column.unit == "%"
    return isinstance(cell, str) and cell.endswith("%")


def _check_output_limits(generators: pd.DataFrame, body: Sheet) -> None:
    """`generators` are those that the body's rows are about, in their order."""
    crossed = (generators["p_min_mw"] > generators["p_max_mw"]).to_numpy()
    if crossed.any():
        row = int(crossed.argmax())
        raise CaseError(
            f"{body.where(row)}: p_min_mw of generator {generators.index[row]} would be above "
            "its p_max_mw; lower the one or raise the other."
        )
