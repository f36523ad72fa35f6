"""A whole case as a workbook, which its user may edit, and the way back.

Each table has a sheet. The sheet "case" lists the rest, and a matrix has the sheet "correlation".
A workbook tells text from numbers, so labels come back as they were: "007" is not bus 7.
"""

import io
import re
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from lpvkit.common.schema import BUS_COLUMNS, EXTRAS, NUMBERS, PLURALS
from lpvkit.errors import CaseError, named
from lpvkit.files.cells import Numbers, is_missing, label
from lpvkit.files.contents import read_bytes
from lpvkit.files.networks.grid import Caveat, Unpriced, caveat, note
from lpvkit.files.sheets import Cell, Sheet, open_sheets
from lpvkit.files.table_details import cells_of
from lpvkit.files.table_headings import (
    Column,
    find_header,
    notes_on_unused,
    read_header,
    with_unit_row,
)
from lpvkit.files.table_values import Update

NEEDED = ("buses", "generators", "lines")
SHEETS = (*NEEDED, "resources", "case", "correlation")
NOTE_KINDS: dict[str, type[str]] = {"note": str, "caveat": Caveat, "unpriced": Unpriced}
IN_ITS_SHEET = "see its sheet"
STAR_POINT = re.compile(r"trafo3w \d+")
ADVICE = "read_case takes a whole workbook of export_tables; docs/networks.md has other routes."


def table_sheet(kind: str, table: pd.DataFrame) -> pd.DataFrame:
    """A case's table as it is written: the name first, and cost steps as text if there are any."""
    others = [column for column in EXTRAS[kind] if column != "name"]
    sheet = table.filter(["name", *BUS_COLUMNS[kind], *NUMBERS[kind], *others])
    if kind != "generator":
        return sheet
    steps = [", ".join(map(str, pairs)) or None for pairs in table["cost_steps"]]
    if not any(steps):
        return sheet.drop(columns="cost_steps")
    return sheet.assign(cost_steps=steps)


@dataclass
class Settings:
    """What a case has beside its tables."""

    name: str
    slack: Hashable = None
    junctions: list[Hashable] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    correlation: float | pd.DataFrame = 0.0

    def sheets(self) -> dict[str, pd.DataFrame]:
        """The sheet "case", and "correlation" if that is a matrix."""
        matrices = {}
        correlation: object = self.correlation
        if isinstance(self.correlation, pd.DataFrame):
            matrices["correlation"] = self.correlation.rename_axis("bus or resource")
            correlation = IN_ITS_SHEET
        word_for = {kind: word for word, kind in NOTE_KINDS.items()}
        rows = [("name", self.name), ("slack", self.slack), ("correlation", correlation)]
        rows += [("junction", junction) for junction in self.junctions]
        rows += [(word_for.get(type(text), "note"), text) for text in self.notes]
        listed = pd.DataFrame(rows, columns=["setting", "value"], dtype=object)
        return {"case": listed.set_index("setting"), **matrices}


class Known:
    """Finds the label that a cell names: the very same, or else one that reads alike."""

    def __init__(self, labels: Iterable[Hashable]) -> None:
        self.labels = list(labels)
        self.by_cell = {label(known): known for known in self.labels}
        self.by_cell |= {known: known for known in self.labels}

    def __contains__(self, cell: Cell) -> bool:
        return cell in self.by_cell or label(cell) in self.by_cell

    def find(self, cell: Cell, where: str) -> Hashable:
        """The label. An error says `where` the cell is."""
        if cell not in self:
            raise CaseError(
                f"{where}: unknown bus {cell!r}. The workbook has {named('bus', self.labels)}."
            )
        return self.by_cell[cell if cell in self.by_cell else label(cell)]


def is_saved_case(file: Path) -> bool:
    """Whether a workbook has sheets named as ours are. pandapower's are "bus", "gen" and "line"."""
    titles = {title.strip().lower() for title in _titles(read_bytes(file))}
    return "bus" not in titles and not titles.isdisjoint(SHEETS)


def _titles(data: bytes) -> list[str]:
    """A workbook's sheets, with the hidden ones, or none if it cannot be opened."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        return CalamineWorkbook.from_filelike(io.BytesIO(data)).sheet_names
    except CalamineError:
        return []


def read_saved(file: Path) -> tuple[dict[str, pd.DataFrame], Settings]:
    """The four tables by their kind, and the rest."""
    data = read_bytes(file)
    pages = {}
    unused = []
    for title in _titles(data):
        key = title.strip().lower()
        if key in SHEETS and key not in pages:
            (pages[key],) = open_sheets(file.name, data, title, None)
        else:
            unused.append(title)
    absent = [repr(title) for title in NEEDED if title not in pages]
    if absent:
        raise CaseError(
            f"{file.name} lacks {named('sheet', absent)}, so it is not a whole case. Lay a single "
            "table over a case with with_buses, with_generators, with_lines or with_resources."
        )

    settings = Settings(file.stem)
    notes: list[str] = []
    note(notes, f"Not used from {file.name}:", "sheet", unused)
    tables = {"resource": pd.DataFrame()}
    for kind, plural in PLURALS.items():
        if plural in pages:
            tables[kind] = _table(kind, pages[plural], notes)
    buses = Known(tables["bus"].index)

    if "case" in pages:
        _read_settings(pages["case"], "correlation" in pages, buses, settings)
    else:
        _assume_settings(file.name, tables, buses, settings)
    settings.notes += notes

    nodes = Known([*settings.junctions, *buses.labels])
    for kind, table in tables.items():
        for column in table.columns.intersection(BUS_COLUMNS[kind]):
            known = nodes if kind == "line" else buses
            table[column] = [known.find(cell, where) for cell, where in table[column]]
    if "correlation" in pages:
        sources = Known([*tables["resource"].index, *buses.labels])
        settings.correlation = _matrix(pages["correlation"], sources)
    return tables, settings


def _table(kind: str, page: Sheet, notes: list[str]) -> pd.DataFrame:
    """A sheet as a table. In place of each bus stand its cell and where that is."""
    try:
        page, header = find_header(kind, [page])
    except CaseError as error:
        raise CaseError(f"{error} {ADVICE}") from None
    page = with_unit_row(kind, page, header, ())
    columns, unused = read_header(kind, page, header)
    required = [name for name, rule in NUMBERS[kind].items() if rule.default is None]
    absent = [name for name in (kind, *BUS_COLUMNS[kind], *required) if name not in columns]
    if absent:
        raise CaseError(f"{page.source} lacks {named('column', absent)}. {ADVICE}")
    notes += notes_on_unused(kind, page, columns, unused)
    if header + 1 == len(page.rows):
        return pd.DataFrame(columns=list(columns))

    body = page.below(header)
    table = pd.DataFrame(index=_labels(kind, body, columns[kind]))
    for name in BUS_COLUMNS[kind]:
        places = [body.where(row, columns[name].heading) for row in range(len(table))]
        table[name] = list(zip(cells_of(body, columns[name]), places, strict=True))
    for name, rule in NUMBERS[kind].items():
        table[name] = rule.default
    for name in EXTRAS[kind]:
        if name in columns:
            table[name] = None  # so that it is kept even if it holds only defaults
    update = Update(kind, table, np.arange(len(table)), body, columns)
    table = update.run(None)
    notes += update.notes
    return table


def _labels(kind: str, body: Sheet, column: Column) -> pd.Index:
    row_of: dict[Cell, int] = {}
    for row, cell in enumerate(cells_of(body, column)):
        where = body.where(row, column.heading)
        if cell == "":
            raise CaseError(f"{where}: the {kind} has no label; give it one.")
        if cell in row_of:
            first = body.numbers[row_of[cell]]
            raise CaseError(f"{where}: {kind} {cell!r} is repeated from row {first}; keep one.")
        row_of[cell] = row
    return pd.Index(list(row_of), name=kind)


def _from_first_column(page: Sheet) -> Sheet:
    """A sheet without the blank columns at its left."""
    starts = [next(i for i, cell in enumerate(row) if cell != "") for row in page.rows]
    margin = min(starts, default=0)
    return replace(page, rows=[row[margin:] for row in page.rows])


def _read_settings(page: Sheet, has_matrix: bool, buses: Known, settings: Settings) -> None:
    page = _from_first_column(page)
    unused = []
    for index, row in enumerate(page.rows):
        setting = str(row[0]).lower()
        value = row[1] if len(row) > 1 else ""
        if setting == "name":
            settings.name = str(value)
        elif setting in NOTE_KINDS:
            settings.notes.append(NOTE_KINDS[setting](value))
        elif setting == "setting" or value == "":
            continue
        elif setting == "slack":
            settings.slack = buses.find(value, page.where(index))
        elif setting == "junction":
            settings.junctions.append(value)
        elif setting == "correlation":
            settings.correlation = _common_correlation(page, index, value, has_matrix)
        else:
            unused.append(page.numbers[index])
    note(settings.notes, f"Not used from {page.source}:", "row", unused)


def _common_correlation(page: Sheet, row: int, value: Cell, has_matrix: bool) -> float:
    if is_missing(value) or (value == IN_ITS_SHEET and has_matrix):
        return 0.0
    if value == IN_ITS_SHEET:
        raise CaseError(
            f"{page.where(row)}: there is no sheet 'correlation'. Put it back, or write 0 here."
        )
    alone = replace(page, rows=[[value]], numbers=[page.numbers[row]])
    number = Numbers(alone, [0], None).read(value, 0, "value")
    if number and has_matrix:
        raise CaseError(
            f"{page.where(row)}: the sheet 'correlation' gives it too; keep one of them."
        )
    return number


def _assume_settings(
    name: str, tables: dict[str, pd.DataFrame], buses: Known, settings: Settings
) -> None:
    """Releases up to 0.3.0 wrote only the tables, and not all of their columns."""
    caveat(
        settings.notes,
        f"{name} has no sheet 'case', as workbooks of lpvkit 0.3.0 and earlier have none. Those "
        "lack the cost steps, correlation, slack, places (x, y), angle limits, name and notes. "
        "Where they are absent, costs have no steps, deviations are independent and the first "
        "bus is the slack.",
    )
    lines = tables["line"]
    ends = Counter(cell for cell, _ in [*lines["from_bus"], *lines["to_bus"]] if cell != "")
    for end, count in ends.items():
        if end not in buses and (count > 1 or STAR_POINT.fullmatch(str(end))):
            settings.junctions.append(end)
    text = "Not among the buses, and so taken as a junction without load or price:"
    note(settings.notes, text, "line end", settings.junctions)


def _matrix(page: Sheet, sources: Known) -> pd.DataFrame:
    page = _from_first_column(page)
    wide = [index for index, row in enumerate(page.rows) if any(cell != "" for cell in row[1:])]
    if not wide:
        raise CaseError(f"{page.source} holds no matrix. Fill it in, or remove the sheet.")
    header = wide[0]
    body = page.below(header)
    headings = page.rows[header]
    filled = [position for position, cell in enumerate(headings) if position and cell != ""]

    rows = [sources.find(row[0], body.where(index)) for index, row in enumerate(body.rows)]
    columns = rows  # headings are written as text, which does not tell 1 from "1"
    if [str(headings[position]) for position in filled] != list(map(str, rows)):
        columns = [sources.find(headings[position], page.where(header)) for position in filled]
    numbers = Numbers(body, filled, None)
    values = [
        [numbers.read(row[position], index, headings[position]) for position in filled]
        for index, row in enumerate(body.rows)
    ]
    return pd.DataFrame(values, rows, columns)
