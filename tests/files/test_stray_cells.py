"""A cell far from the table must not make a small workbook costly, in any format."""

import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
import xlwt
from helpers.cases import peak_megabytes

import lpvkit as lpv

TIMES = pd.date_range("2024-01-01", periods=50, freq="15min")
SERIES = [["time", "farm (MW)"], *([str(time), mw] for mw, time in enumerate(TIMES))]
TABLE = [["bus", "load_mw"], [4, 12.5], [14, -3]]
LAST_ROW = 2**20


def xlsx(path, rows, row, column, stray):
    """As Excel saves it, with its texts in a shared list."""
    with xlsxwriter.Workbook(path) as book:
        page = book.add_worksheet()
        for number, cells in enumerate(rows):
            page.write_row(number, 0, cells)
        page.write(row - 1, column - 1, stray, book.add_format({"bold": True}))


def xls(path, rows, row, column, stray):
    book = xlwt.Workbook()
    page = book.add_sheet("Sheet")
    for number, cells in enumerate(rows):
        for position, cell in enumerate(cells):
            page.write(number, position, cell)
    page.write(row - 1, column - 1, stray)
    book.save(path)


def ods(path, rows, row, column, stray):
    """As LibreOffice saves it, with runs of blanks written once."""

    def cell(value):
        kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        text = "<text:s/>" if value == " " else value
        return (
            f"<table:table-cell office:value-type={kind}><text:p>{text}</text:p></table:table-cell>"
        )

    def line(cells, repeats=1):
        return f'<table:table-row table:number-rows-repeated="{repeats}">{cells}</table:table-row>'

    body = "".join(line("".join(map(cell, cells))) for cells in rows)
    body += line("<table:table-cell/>", row - len(rows) - 1)
    body += line(f'<table:table-cell table:number-columns-repeated="{column - 1}"/>{cell(stray)}')
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="Sheet">{body}</table:table>')


@pytest.mark.parametrize(
    ("write", "row", "column", "stray"),
    [
        pytest.param(xlsx, LAST_ROW, 30, " ", marks=pytest.mark.slow),
        (xlsx, 60, 30, " "),
        (xlsx, 1, 2**14, " "),
        (xlsx, 9999, 2**14, None),
        pytest.param(xls, 2**16, 30, " ", marks=pytest.mark.slow),
        (ods, LAST_ROW, 30, " "),
        (ods, LAST_ROW, 2**14, " "),
    ],
)
def test_a_stray_blank_changes_nothing(case, tmp_path, write, row, column, stray):
    path = tmp_path / f"book.{write.__name__}"
    write(path, TABLE, row, column, stray)
    assert case.with_buses(path).buses.equals(case.with_load({4: 12.5, 14: -3}).buses)
    write(path, SERIES, row, column, stray)
    series = lpv.read_series(path)
    assert list(series.index) == list(TIMES)
    assert series.to_dict("list") == {"farm": list(range(50))}


@pytest.mark.parametrize("write", [xlsx, ods])
@pytest.mark.slow
def test_a_far_stray_takes_little_memory(case, tmp_path, write):
    path = tmp_path / f"book.{write.__name__}"
    write(path, TABLE, 100_000, 30, " ")  # a list for each row would take 30 MB
    assert peak_megabytes(lambda: case.with_buses(path)) < 10


@pytest.mark.parametrize(
    ("write", "words"),
    [(xlsx, "row 200000: 'x' in column 30 has no heading"), (ods, "row 200,000 and column 30")],
)
def test_a_stray_value_is_named(case, tmp_path, write, words):
    path = tmp_path / f"book.{write.__name__}"
    write(path, TABLE, 200_000, 30, "x")
    with pytest.raises(lpv.CaseError, match=words):
        case.with_buses(path)


def test_a_far_heading_over_many_rows_is_refused(tmp_path):
    book = openpyxl.Workbook()
    for row in np.ones((300, 2)).tolist():
        book.active.append(row)
    book.active["XFD1"] = "x"
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(lpv.CaseError, match="mostly blank, yet reaches .* column 16,384"):
        lpv.read_series(tmp_path / "book.xlsx")
