"""A user's table of buses, generators, lines or resources, laid over a case's own.

table_headings.py finds what each column holds, and table_rows.py which element each row is about.
table_values.py then takes the values.
"""

import math
from dataclasses import replace
from itertools import compress
from typing import TypeAlias

import numpy as np
import pandas as pd

from lpvkit.common.arrays import Flags
from lpvkit.common.schema import BUS_COLUMNS
from lpvkit.errors import CaseError, named
from lpvkit.files.cells import label
from lpvkit.files.contents import FilePath
from lpvkit.files.sheets import Cell, Sheet, read_sheets
from lpvkit.files.table_additions import (
    with_index_as_label,
    with_new_generators,
    with_new_resources,
)
from lpvkit.files.table_details import holds_dates
from lpvkit.files.table_headings import (
    Column,
    find_header,
    identifies,
    meaning,
    notes_on_unused,
    read_header,
    with_unit_row,
)
from lpvkit.files.table_rows import element_positions, total_rows
from lpvkit.files.table_values import Update

TableSource: TypeAlias = pd.DataFrame | FilePath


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

    Generators and resources can gain rows.
    """
    notes: list[str] = []
    if not isinstance(source, pd.DataFrame):
        sheets = read_sheets(source, sheet, encoding)
    elif kind == "resource" and len(source) == 0:
        return table, []
    else:
        source = _without_empty_rows(source)
        if kind == "generator":
            source = with_index_as_label(source, table, notes)
        sheets = [_as_sheet(kind, source)]

    # The case's own labels, by what a cell that names them is read as.
    elements = {label(element): element for element in table.index}
    known_buses = {label(bus): bus for bus in buses}

    page, header = find_header(kind, sheets)
    page = with_unit_row(kind, page, header, elements)
    columns, unused = read_header(kind, page, header)
    body = page.below(header)

    is_total = total_rows(kind, body, columns, elements, known_buses)
    if is_total.any():
        totals = named("row", compress(body.numbers, is_total))
        notes.append(f"Left out of {body.source} as a total: {totals}.")
        body = _only(body, ~is_total)
    if "online" in columns and holds_dates(body, columns["online"]):
        unused.append(columns.pop("online").heading)
    notes += notes_on_unused(kind, page, columns, unused)
    notes += page.notes_about([*page.rows[header], *_names(kind, body, columns)])

    as_typed = isinstance(source, pd.DataFrame)
    if kind == "resource":
        table, rows = with_new_resources(table, body, columns, elements, known_buses, as_typed)
    else:
        if kind == "generator":
            table = with_new_generators(table, body, columns, known_buses, as_typed, notes)
        rows = element_positions(kind, table, body, columns)

    if "cost_steps" in columns and isinstance(source, pd.DataFrame) and "cost_steps" in source:
        given = source["cost_steps"].to_numpy()[-len(is_total) :]  # units may stand above
        for row, steps in zip(body.rows, given[~is_total], strict=True):
            if isinstance(steps, tuple | list):  # which the sheet holds as text
                row[columns["cost_steps"].position] = steps

    update = Update(kind, table, rows, body, columns)
    table = update.run(decimal)
    return table, notes + update.notes


def _without_empty_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """A lone NaN is a value, such as "no offer". A whole row of them is a gap in the table."""
    return frame.dropna(how="all") if len(frame.columns) > 1 else frame


def _as_sheet(kind: str, frame: pd.DataFrame) -> Sheet:
    """A DataFrame as a sheet. Its index is the label unless a column is."""
    row_names = ["of headings", *frame.index]
    in_columns = {meaning(kind, heading) for heading in frame.columns}
    in_index = {meaning(kind, heading) for heading in frame.index.names}
    # Beside the index of `case.resources`, a column "name" is no label.
    has_own_index = frame.index.name == kind == "resource" and kind not in frame
    if has_own_index or in_index - in_columns - {None}:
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
    naming = (kind, *BUS_COLUMNS[kind], "name")
    positions = [columns[name].position for name in naming if name in columns]
    return [row[position] for row in body.rows for position in positions]
