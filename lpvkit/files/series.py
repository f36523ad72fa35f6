"""Meter readings, with one column per meter or one row per reading."""

import io
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike

import numpy as np
import pandas as pd

from lpvkit.common.arrays import Floats
from lpvkit.errors import CaseError, listing
from lpvkit.files.cells import label
from lpvkit.files.contents import FilePath, as_path, read_files
from lpvkit.files.meter_data.body import Body
from lpvkit.files.meter_data.columns import Columns
from lpvkit.files.meter_data.daylight_saving import Clock
from lpvkit.files.meter_data.days_across import unstack_days
from lpvkit.files.meter_data.header import Layout, find_table, no_table, starts_with_readings
from lpvkit.files.meter_data.joining import as_table, check_table, join, pivot
from lpvkit.files.meter_data.long_files import sort_rows, unit_in_cell
from lpvkit.files.meter_data.meters import Choice, Chooser
from lpvkit.files.meter_data.options import Options, as_list, new_label, wanted_meters
from lpvkit.files.meter_data.power import Converter
from lpvkit.files.meter_data.starts import StartFinder
from lpvkit.files.meter_data.timeline import TimeReader
from lpvkit.files.meter_data.units import Quantity, size_in_heading, unit_of_titles
from lpvkit.files.sheets import open_sheets

# The members of a zip that may hold a table.
TABLES = re.compile(r"(?i).*(/[^.]*|\.(csv|tsv|txt|dat|log|xlsx|xlsm|xls|ods)(\.gz)?)")
SUGGESTS_AN_OPTION = re.compile(r"[Pp]ass \w+=|read_series\(path, ")


def read_series(
    path: FilePath | Iterable[FilePath],
    *,
    columns: Iterable[Hashable] | Mapping[Hashable, Hashable] | None = None,
    by: str | list[str] | None = None,
    value: str | None = None,
    time: str | list[str] | None = None,
    unit: str | None = None,
    counter: bool | None = None,
    stamps: str | None = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read meter data into MW, with a row for each interval and a column for each meter.

    A wide file has a column for each meter, and a long one a row for each reading. No option is
    needed unless the file leaves a doubt, and then the error names it. An option overrules what
    the file seems to say. For a layout that is beyond this reader, use pandas: whatever takes a
    series takes any DataFrame of MW with a time index.

    Args:
        path: A text file or a workbook, a zip of them, or a list of any of these. Several files
            are joined in time, and must agree where they overlap.
        columns: The meters to keep, or a dict from each one's heading or name to your label.
        by: In a long file, the column or columns that name the meter.
        value: In a long file, the column that holds the readings.
        time: The column or columns that give the time, such as `["Date", "Hour"]`.
        unit: The unit of all the readings, such as "kW" or "kWh", whatever the file says. Energy
            is divided by the length of its interval. With no unit here or there, MW is assumed.
        counter: Whether the readings of energy are running totals, whose differences are wanted.
            By default they are if their heading says so, and others that look it are pointed out.
        stamps: Whether a time is the "start" or the "end" of its interval. By default it is as
            the heading says, or else the start.
        dayfirst: Whether 01/02/2024 is in February.
        timezone: The zone of the file's clock, such as "Europe/Berlin". Times that have an offset
            are converted to it.
        sheet: The sheet to read, if several hold readings.
        decimal: The decimal mark, "." or ",".
        encoding: The code page of a text that is not Unicode, such as "cp932".

    Returns:
        Mean power in MW, indexed by the `time` at which each interval starts, with a column for
        each meter. Signs are as in the file, so negate generation to use it as load. A missing
        reading is NaN, and nothing is filled in. `attrs["notes"]` says what was assumed,
        converted, moved or left out.

    Raises:
        CaseError: A cell cannot be read, or the file leaves a doubt. The message names the row
            and the column, or the option to pass.

    Example:
        >>> import lpvkit as lpv
        >>> import pathlib, tempfile
        >>> rows = ["time,14 (kWh)", "2024-01-31 14:00,250", "2024-01-31 14:15,500"]
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "meter.csv")
        ...     _ = path.write_text("\\n".join(rows))
        ...     series = lpv.read_series(path)
        >>> series[14].round(2).tolist()
        [1.0, 2.0]
        >>> series.attrs["notes"]
        ('Converted from kWh per 15 minutes to MW: 14.',)
    """
    options = Options(
        columns=wanted_meters(columns),
        by=by,
        value=value,
        time=time,
        unit=unit,
        counter=counter,
        stamps=stamps,
        dayfirst=dayfirst,
        timezone=timezone,
        sheet=sheet,
        decimal=decimal,
        encoding=encoding,
    )
    notes: list[str] = []
    kinds = _kinds_of_file(path, options, notes)
    several = len(kinds) > 1
    parts = []
    while kinds:
        with _showing_the_other_way():
            body = Body(kinds.pop(0), decimal)  # popping lets go of the files' text
            parts.append(_read(body, options, several, notes))
        del body
    table, clock = join(parts, notes)
    if options.columns is not None and len(table.columns) < len(options.columns):
        raise CaseError(
            f"columns names {len(options.columns)} meters, but only {listing(table.columns)} "
            "could be read. Check the names, and give each meter a label of its own."
        )
    table.index.name = "time"
    table.columns.name = "bus"
    table.attrs["notes"] = tuple(dict.fromkeys(notes))
    if clock != Clock() and timezone is None:
        table.attrs["clock"] = (str(table.index.tz), clock.changes, clock.offset)
    return table


@contextmanager
def _showing_the_other_way() -> Iterator[None]:
    """Add to an error about a file's content, unless an option mends it, how to do without us."""
    try:
        yield
    except CaseError as error:
        if SUGGESTS_AN_OPTION.search(str(error)):
            raise
        raise CaseError(
            f"{error} Or read the file with pandas: any DataFrame of MW with a time index will do "
            "in place of read_series. See docs/inputs.md."
        ) from None


def _kinds_of_file(
    paths: FilePath | Iterable[FilePath], options: Options, notes: list[str]
) -> list[list[Layout]]:
    """The files' tables, grouped by their headings, so that they settle each other's doubts."""
    is_one = isinstance(paths, str | bytes | PathLike | pd.DataFrame | io.IOBase)
    files = [paths] if is_one else as_list(paths)
    if not files:
        raise CaseError("The list of files is empty. Check the folder and the pattern.")
    kinds: dict[object, list[Layout]] = {}
    for file in files:
        for layout in _layouts(file, options, notes):  # type: ignore[arg-type]
            kind = (tuple(layout.headings), layout.page.delimiter, unit_of_titles(layout.titles))
            kinds.setdefault(kind, []).append(layout)
    return list(kinds.values())


def _layouts(path: FilePath, options: Options, notes: list[str]) -> Iterator[Layout]:
    """The table in a file, or in each file of a zip, which may also hold a licence or the like."""
    file = as_path(path)
    skipped = []
    found = False
    for name, data in read_files(file):
        is_zipped = name != file.name
        with _showing_the_other_way():
            sheets = []
            if not is_zipped or TABLES.fullmatch(name):
                sheets = open_sheets(name, data, options.sheet, options.encoding)
            del data
            layout = find_table(sheets, as_list(options.time))
            if layout:
                found = True
                yield unstack_days(layout, options, notes)
            elif is_zipped and not any(map(starts_with_readings, sheets)):
                skipped.append(name)
            else:
                raise no_table(sheets[0])
    if not found:
        raise CaseError(f"{file.name} holds no table with time stamps: {listing(skipped)}.")
    if skipped:
        notes.append(f"No readings in {listing(skipped)}.")


def _read(
    body: Body, options: Options, several: bool, notes: list[str]
) -> tuple[pd.DataFrame, Clock]:
    """The table of one kind of file. Among `several` kinds, a meter need not be in each."""
    line = TimeReader(body, options, notes).read()
    # A zone that only a heading gives leaves the times as written, unless others must fit them.
    offset = line.headed if options.timezone is None and not several else None
    if offset is not None:
        line = replace(line, times=line.clock.wall(line.times), clock=Clock())
    columns = Columns(body, line, options, notes)
    choice = Chooser(columns).choose(partly=several)
    if choice.keys:
        table, clock = _read_long(columns, choice, several, notes)
    else:
        table, clock = _read_wide(columns, choice, notes)
    notes += body.notes_about(table.columns)
    if table.index.hasnans:
        table = table[table.index.notna()]
    return table, replace(clock, offset=offset)


def _read_long(
    columns: Columns, choice: Choice, several: bool, notes: list[str]
) -> tuple[pd.DataFrame, Clock]:
    """The table of a file that has a row for each reading."""
    body = columns.body
    line = columns.line
    options = columns.options
    rows = sort_rows(body, choice, options, several, notes)
    if not rows.kept.all():
        body.keep(rows.kept)
        line = line.take(rows.kept)
    where = body.at_header(choice.keys[0])
    check_table(where, line.times.nunique(), len(rows.labels), len(body))
    _check_labels(body, rows.labels, options)
    (column,) = choice.values
    (readings,) = body.numbers([column])
    times, clock = StartFinder(columns, line, rows.meter, np.isnan(readings)).find(notes)

    converter = Converter(body, replace(line, times=times), rows.meter, options)
    power = np.empty(len(readings))
    for code in pd.unique(rows.unit):
        own = np.flatnonzero(rows.unit == code)
        names = [rows.labels[at] for at in pd.unique(rows.meter[own])]
        power[own] = converter.megawatts(readings[own], rows.units[code], names, column, own)
    notes += converter.notes()
    return pivot(where, times, rows.meter, power, rows.labels), clock


def _read_wide(columns: Columns, choice: Choice, notes: list[str]) -> tuple[pd.DataFrame, Clock]:
    """The table of a file that has a column for each meter."""
    body = columns.body
    values = body.numbers(list(choice.values))
    labels, units = _wide_meters(body, choice, values, columns.options)
    _check_labels(body, labels, columns.options)
    meter = np.zeros(len(body), dtype=np.intp)  # the rows are not divided among meters
    empty = np.all([np.isnan(readings) for readings in values], axis=0)
    times, clock = StartFinder(columns, columns.line, meter, empty).find(notes)

    converter = Converter(body, replace(columns.line, times=times), meter, columns.options)
    block = np.empty((len(values), len(times)))
    every_row = np.arange(len(times))
    for at, column in enumerate(choice.values):
        block[at] = converter.megawatts(values[at], units[at], [labels[at]], column, every_row)
    notes += converter.notes()
    return as_table(block, times, labels), clock


def _wide_meters(
    body: Body, choice: Choice, values: list[Floats], options: Options
) -> tuple[list[Hashable], list[Quantity]]:
    """The label of each column of readings, and what the file says of its unit."""
    labels = []
    units = []
    for (column, what), readings in zip(choice.values.items(), values, strict=True):
        heading = body.headings[column]
        size = size_in_heading(heading)
        if size and 0 < np.fmax.reduce(np.abs(readings)) <= 1.2 * size:
            what = Quantity(label(heading))  # readings that fit it as MW show it to be a size
        if column in choice.unit_columns:
            unit = _only_unit(body, choice.unit_columns[column], options)
            what = unit._replace(name=what.name)
        units.append(what)
        if column in choice.asked:
            labels.append(new_label(options.columns, choice.asked[column], what.name))
        else:
            labels.append(what.name)
    return labels, units


def _only_unit(body: Body, column: int, options: Options) -> Quantity:
    """The unit in a column of a wide file, which must be the same in every row."""
    units = [unit_in_cell(text) for text in body.texts(column).values if text]
    if len({(unit.kind, unit.scale) for unit in units}) > 1 and options.unit is None:
        raise CaseError(
            f"{body.at_header(column)} has several units. Give one, or a column that names the "
            "meter."
        )
    return units[0]


def _check_labels(body: Body, labels: list[Hashable], options: Options) -> None:
    """Refuse two meters with one label."""
    name, count = Counter(labels).most_common(1)[0]
    if count == 1:
        return
    advice = "keep one, or give each a heading of its own"
    if isinstance(options.columns, dict):
        advice = "give each meter its own label in columns="
    raise CaseError(f"{body.at_header()}: bus {name} is repeated; {advice}.")
