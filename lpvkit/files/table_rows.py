"""Which element of a case each row of a user's table is about."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from lpvkit.common.arrays import Flags, Ints
from lpvkit.common.schema import BUS_COLUMNS
from lpvkit.errors import CaseError, listing, named
from lpvkit.files.cells import MISSING, is_total, label
from lpvkit.files.sheets import Cell, Sheet
from lpvkit.files.table_headings import Column

Labels = dict[Hashable, Hashable]  # a case's labels, by what a cell that names them is read as
HOW_TO_ADD = (
    " To add one, give a new label in the column 'generator', with bus, p_max_mw and energy_cost."
)


def total_rows(
    kind: str, body: Sheet, columns: dict[str, Column], elements: Labels, buses: Labels
) -> Flags:
    """The rows that are marked as totals and name nothing in the case, unless all are."""
    found = np.array([any(map(is_total, row)) for row in body.rows])
    if not found.any():
        return found
    if kind in columns:
        names = labels_in(body, columns[kind])
        found &= [_is_no_name(name, elements) for name in names]

    ends = [labels_in(body, columns[name]) for name in BUS_COLUMNS[kind] if name in columns]
    for end in ends:
        is_no_bus = np.array([_is_no_name(bus, buses) for bus in end])
        found &= is_no_bus | _is_sum_of_others(end)  # people total every column
    if ends and kind not in columns:
        at_buses = [all(bus in buses for bus in row) for row in zip(*ends, strict=True)]
        found &= ~np.array(at_buses)
    return np.zeros_like(found) if found.all() else found


def labels_in(body: Sheet, column: Column) -> list[Hashable]:
    """The cells of a column, read as labels."""
    return [label(row[column.position]) for row in body.rows]


def _is_no_name(name: Hashable, known: Labels) -> bool:
    """Whether a cell is blank or says "Total", and the case has nothing of that name."""
    return name not in known and (is_total(name) or str(name).lower() in MISSING)


def _is_sum_of_others(labels: list[Hashable]) -> Flags:
    """Which labels are the sum of all the other whole numbers, of which there are two or more."""
    numbers = [value for value in labels if isinstance(value, int)]
    if len(numbers) < 3:
        return np.zeros(len(labels), dtype=bool)
    total = sum(numbers)
    return np.array([isinstance(value, int) and value == total - value for value in labels])


def element_positions(
    kind: str, table: pd.DataFrame, body: Sheet, columns: dict[str, Column]
) -> Ints:
    """The position in the case's table of the element that each row is about."""
    ends = [name for name in BUS_COLUMNS[kind] if name in columns]
    keys = [kind] if kind in columns else ends  # the columns by which a row is found
    by_key: dict[frozenset[Hashable], list[int]] = {}
    for position, cells in enumerate(table.reset_index()[keys].itertuples(index=False)):
        by_key.setdefault(_key(cells), []).append(position)
    buses_of = table[ends].to_numpy()

    row_of: dict[int, int] = {}  # by the element's position
    for index, row in enumerate(body.rows):
        cells = [row[columns[name].position] for name in keys]
        where = body.where(index, columns[keys[0]].heading)
        if kind in columns:
            what = f"{kind} {label(cells[0])!r}"
        else:
            what = f"{kind} at {named('bus', map(label, cells))}"

        matches = by_key.get(_key(cells), [])
        if not matches:
            advice = HOW_TO_ADD if kind == "generator" else ""
            raise CaseError(
                f"{where}: unknown {what}. The case has {named(kind, table.index)}.{advice}"
            )
        if len(matches) > 1:
            raise CaseError(
                f"{where}: there is more than one {what}. Add a column '{kind}' that says which: "
                f"{listing(table.index[matches])}."
            )
        position = matches[0]
        if position in row_of:
            first = body.numbers[row_of[position]]
            raise CaseError(f"{where}: {what} is repeated from row {first}; keep one.")
        stated_buses = _key(row[columns[name].position] for name in ends) - {""}
        if not stated_buses <= _key(buses_of[position]):
            raise CaseError(
                f"{body.where(index, columns[ends[0]].heading)}: {what} is at "
                f"{named('bus', buses_of[position])} in the case. Correct the row: it cannot be "
                "moved."
            )
        row_of[position] = index

    positions = np.array(list(row_of))
    if "shift_deg" in columns and "from_bus" in columns:
        _check_directions(body, columns["from_bus"], buses_of[positions, 0])
    return positions


def _key(cells: Iterable[Cell]) -> frozenset[Hashable]:
    """A set, since a line's ends may come in either order."""
    return frozenset(map(label, cells))


def _check_directions(body: Sheet, from_bus: Column, from_bus_in_case: Iterable[Cell]) -> None:
    pairs = zip(labels_in(body, from_bus), from_bus_in_case, strict=True)
    for index, (stated, in_case) in enumerate(pairs):
        if stated not in ("", label(in_case)):
            raise CaseError(f"{body.where(index)}: a shift has a direction; swap the row's ends.")
