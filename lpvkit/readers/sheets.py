"""A CSV file or a workbook as rows of cells, each row with its number in the file."""

import csv
import datetime
import io
import re
import warnings
from dataclasses import dataclass
from itertools import islice
from typing import Any

from lpvkit.errors import CaseError
from lpvkit.readers.files import FilePath, as_path, decode, is_workbook, read_bytes

Cell = Any  # text, or a number where the source holds numbers; "" if blank
DELIMITERS = ("\t", ";", ",", "|")  # in order of preference, since a comma may be a decimal mark
OLD_EXCEL = b"\xd0\xcf\x11\xe0"


@dataclass
class Sheet:
    """The rows that are not blank."""

    source: str  # how errors name it
    rows: list[list[Cell]]
    numbers: list[Any]
    title: str = ""
    delimiter: str = ""

    def where(self, row: int, column: object = None) -> str:
        """A row, or a cell by its column's heading, in the words of an error."""
        cell = "" if column is None else f", column '{column}'"
        return f"{self.source}, row {self.numbers[row]}{cell}"

    def below(self, header: int) -> "Sheet":
        """The rows under a header, each as long as it. A value under no heading is refused."""
        headings = self.rows[header]
        first = next(i for i, heading in enumerate(headings) if heading != "")
        bare = [i for i in range(first, len(headings)) if headings[i] == ""]
        rows = []
        for index, row in enumerate(self.rows[header + 1 :], start=header + 1):
            row = row + [""] * (len(headings) - len(row))
            if stray := [i for i in (*bare, *range(len(headings), len(row))) if row[i] != ""]:
                raise CaseError(
                    f"{self.where(index)}: '{row[stray[0]]}' in column {stray[0] + 1} has no "
                    "heading. Add one, or, if a decimal comma split a number, put it in quotes."
                )
            rows.append(row[: len(headings)])
        if not rows:
            raise CaseError(f"{self.source} has a header but no rows; fill it in.")
        return Sheet(self.source, rows, self.numbers[header + 1 :], self.title, self.delimiter)


def read_sheets(path: FilePath, sheet: str | None) -> list[Sheet]:
    """The one sheet of a text file, or the named or all visible sheets of a workbook."""
    file = as_path(path)
    data = read_bytes(file)
    if is_workbook(data):
        return _workbook(data, file.name, sheet)
    if data.startswith(OLD_EXCEL):
        raise CaseError(f"{file.name} is an .xls or has a password; save it as a plain .xlsx.")
    return [_text(decode(data, file.name), file.name)]


def _text(text: str, name: str) -> Sheet:
    def reader(delimiter: str, strict: bool) -> Any:
        return csv.reader(
            io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict
        )

    def split_rows(delimiter: str) -> int:
        return sum(len(row) > 1 for row in islice(reader(delimiter, False), 200))

    rows, numbers, ended = [], [], 0
    try:
        declared = re.match(r'"?sep=(.)', text)
        delimiter = declared[1] if declared else max(DELIMITERS, key=split_rows)
        text = re.sub(rf'"[ ]+(?=[{re.escape(delimiter)}\n]|$)', '"', text)
        source = reader(delimiter, True)
        for row in source:
            cells = [cell.strip().strip("\u200b\ufeff") for cell in row]
            if any(cells) and not cells[0].startswith("# "):
                rows.append(cells)
                numbers.append(ended + 1)
            ended = source.line_num
    except (csv.Error, ValueError) as error:
        raise CaseError(f"{name}, row {ended + 1}: {error}. Check the quotation marks.") from error
    return Sheet(name, rows, numbers, delimiter=delimiter)


def _workbook(data: bytes, name: str, wanted: str | None) -> list[Sheet]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
                for computed in (True, False)
            )
            pages = [
                page
                for page in values.worksheets
                if page.title == wanted or (wanted is None and page.sheet_state == "visible")
            ]
            sheets = [_page(page, formulas[page.title], name) for page in pages]
    except Exception as error:  # openpyxl raises many kinds on a damaged file
        raise CaseError(f"{name} is damaged or not an .xlsx workbook; save it again.") from error
    if not sheets:
        raise CaseError(f"{name} has no sheet {wanted!r}; pass sheet= one of {values.sheetnames}.")
    return sheets


def _page(values: Any, formulas: Any, name: str) -> Sheet:
    values.reset_dimensions()  # some programs write a wrong size
    formulas.reset_dimensions()
    rows, numbers = [], []
    pairs = zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True)
    for number, (computed, typed) in enumerate(pairs, start=1):
        cells = [_cell(cell, entry) for cell, entry in zip(computed, typed, strict=True)]
        if any(cell != "" for cell in cells):
            rows.append(cells)
            numbers.append(number)
    return Sheet(f"{name}, sheet '{values.title}'", rows, numbers, title=values.title)


def _cell(cell: Any, typed: object) -> Cell:
    value = cell.value
    if value is None:  # a formula that was never computed must not pass for a blank
        return "" if typed is None or cell.data_type == "str" else str(typed)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).strip()
    as_percent = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
    return f"{value * 100:.14e}%" if as_percent else value
