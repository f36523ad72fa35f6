"""The columns of a user's table that are not plain numbers: names, places, steps and `online`.

Each reader gives a value for every row of the body, and says which cells are blank.
"""

import re

import numpy as np
import pandas as pd

from lpvkit.common.arrays import Flags, Floats
from lpvkit.common.schema import cost_steps
from lpvkit.errors import CaseError
from lpvkit.files.cells import Numbers, is_missing, label
from lpvkit.files.sheets import Cell, Sheet
from lpvkit.files.table_headings import Column
from lpvkit.files.writing import ACTIVE_START

TRUTH = {"true": 1, "yes": 1, "y": 1, "on": 1, "false": 0, "no": 0, "n": 0, "off": 0}
YEAR = re.compile(r"(?<!\d)(?:18|19|20)\d\d(?!\d)")


def cells_of(body: Sheet, column: Column) -> list[Cell]:
    """One column of a sheet."""
    return [row[column.position] for row in body.rows]


def _blanks(cells: list[Cell]) -> Flags:
    return np.array([is_missing(cell) for cell in cells], dtype=bool)


def holds_dates(body: Sheet, column: Column) -> bool:
    """Whether a column has years or dates only. Lists of plants head those "Online", too."""
    filled = [cell for cell in cells_of(body, column) if not is_missing(cell)]
    return bool(filled) and all(YEAR.search(str(cell)) for cell in filled)


def read_online(body: Sheet, column: Column, generators: pd.Index) -> tuple[Flags, Flags]:
    """Whether each row's generator is on."""
    cells = cells_of(body, column)
    blank = _blanks(cells)
    online = np.ones(len(cells), dtype=bool)
    for index in np.flatnonzero(~blank).tolist():
        cell = cells[index]
        value = TRUTH.get(str(cell).lower(), label(cell))
        if value not in (0, 1):
            raise CaseError(
                f"{body.where(index, column.heading)}: online of generator {generators[index]} is "
                f"{cell}; give True or False, yes or no, or 1 or 0."
            )
        online[index] = value
    return online, blank


def read_steps(body: Sheet, column: Column, generators: pd.Index) -> tuple[list[Cell], Flags]:
    """The cost steps of each row's generator."""
    cells = cells_of(body, column)
    blank = _blanks(cells)
    steps: list[Cell] = [()] * len(cells)
    for index in np.flatnonzero(~blank).tolist():
        try:
            steps[index] = cost_steps(generators[index], cells[index])
        except CaseError as error:
            raise CaseError(f"{body.where(index, column.heading)}: {error}") from None
    return steps, blank


def read_names(body: Sheet, column: Column, old: np.ndarray) -> tuple[list[Cell], Flags]:
    """Each row's name. One that reads as its `old` name stays that: a CSV file has only text."""
    names: list[Cell] = []
    for cell, old_name in zip(cells_of(body, column), old, strict=True):
        is_escaped = body.delimiter and cell.startswith("'") and ACTIVE_START.match(cell[1:])
        if is_escaped:
            cell = cell[1:]
        if cell == "":
            names.append(None)
        elif pd.isna(old_name) is not True and str(cell).strip() == str(old_name).strip():
            names.append(old_name)
        else:
            names.append(cell)
    return names, np.array([name is None for name in names], dtype=bool)


def read_plain_numbers(numbers: Numbers, column: Column, finite: bool) -> tuple[Floats, Flags]:
    """Coordinates or angles as they stand, whatever their unit."""
    body = numbers.sheet
    cells = cells_of(body, column)
    values = np.array([numbers.read(cell, row, column.heading) for row, cell in enumerate(cells)])
    if finite and np.isinf(values).any():
        where = body.where(int(np.isinf(values).argmax()), column.heading)
        raise CaseError(f"{where}: the value is infinite. Give a finite number.")
    return values, np.isnan(values)
