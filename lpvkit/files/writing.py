"""Writing tables to a workbook or a CSV file, with users' text kept as text."""

import contextlib
import errno
import io
import math
import os
import re
import secrets
import stat
import tempfile
import zipfile
from collections.abc import Mapping
from datetime import datetime
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from lpvkit.errors import CaseError
from lpvkit.files.contents import FilePath, as_path

# The size of a sheet.
MOST_ROWS = 2**20
MOST_COLUMNS = 2**14
MOST_CHARACTERS = 2**15 - 1  # in a cell

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
END_OF_SHEET = b"</worksheet>"

NOT_IN_TEXT = re.compile(r"[\0\ud800-\udfff]")
NOT_IN_XML = re.compile(r"[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# A workbook reads _x0041_ as the character of that code, unless its first underscore is escaped.
STARTS_A_CODE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")
ESCAPED_UNDERSCORE = "_x005F_"
# What a spreadsheet would run as a formula, or our own reader take for a comment or an escape.
ACTIVE_START = re.compile(r"\s*[=+\-@']|[\t\r]|# ")


def write_tables(
    sheets: Mapping[str, pd.DataFrame], path: FilePath, overwrite: bool, *, exact: bool = False
) -> Path:
    """Write tables to an .xlsx, or one to a .csv. A failure leaves any old file as it was.

    A workbook gets 16 digits of each number, or with `exact`, which is slower, all of them.
    """
    file = as_path(path)
    if file.suffix.lower() == ".xlsx":
        content = _workbook(sheets, file, exact)
    elif file.suffix.lower() == ".csv" and len(sheets) == 1:
        (frame,) = sheets.values()
        text = frame.reset_index().map(_inert).to_csv(index=False)
        content = text.encode("utf-8-sig")
    else:
        raise CaseError(f"Cannot write {file.name}; give an .xlsx, or a .csv for one table=.")

    target = Path(os.path.realpath(file))  # a symbolic link stays, and its file is written
    try:
        if target.exists() and not target.is_file():
            raise CaseError(f"{file} is a folder or a device. Choose another name.")
        if target.exists() and not overwrite:
            raise CaseError(f"{file} exists. Choose another name, or pass overwrite=True.")
        _write_at_once(target, content)
    except OSError as error:
        advice = "Is it open elsewhere?"
        if error.errno in NO_ROOM:
            advice = "Free some space, or choose another disk. Any old file is as it was."
        raise CaseError(f"Cannot write {file}: {error.strerror}. {advice}") from error
    return file


def _write_at_once(file: Path, content: bytes) -> None:
    """Write a draft beside the file, and only then put it in the file's place."""
    file.parent.mkdir(parents=True, exist_ok=True)
    draft = file.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with draft.open("xb") as stream:
            _copy_permissions(file, draft)  # first, so that a private file's content stays private
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())  # some drives report only here that they are full
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)


def _copy_permissions(old: Path, new: Path) -> None:
    """Give a new file the mode of the one it replaces, and its group and owner where allowed."""
    try:
        status = old.stat()
    except FileNotFoundError:
        return
    if hasattr(os, "chown"):  # not on Windows
        with contextlib.suppress(OSError):
            os.chown(new, -1, status.st_gid)  # any member of the group may do this
            os.chown(new, status.st_uid, -1)  # only an administrator may give a file away
    with contextlib.suppress(PermissionError):  # some drives have one mode for all their files
        new.chmod(stat.S_IMODE(status.st_mode))


def _inert(value: object) -> object:
    """An apostrophe stops a spreadsheet from running a CSV cell as a formula."""
    if not isinstance(value, str):
        return value
    text = NOT_IN_TEXT.sub("\ufffd", value)
    return f"'{text}" if ACTIVE_START.match(text) else text


def _workbook(sheets: Mapping[str, pd.DataFrame], file: Path, exact: bool) -> bytes:
    """Rows are streamed, through temporary files, since a year of prices has millions of cells."""
    import openpyxl

    for title, frame in sheets.items():
        if len(frame) >= MOST_ROWS or len(frame.columns) >= MOST_COLUMNS:
            raise CaseError(
                f"The table '{title}' has {len(frame):,} rows and {len(frame.columns):,} columns, "
                "more than a sheet holds. Save it with its own to_csv."
            )
    book = openpyxl.Workbook(write_only=True)
    buffer = io.BytesIO()
    try:
        for title, frame in sheets.items():
            _fill(book.create_sheet(title), frame, exact)
        book.save(buffer)
        _check_whole(buffer)
    except _disk_errors() as error:
        _discard(book)
        raise CaseError(
            f"Cannot write {file}: the disk with the temporary folder {tempfile.tempdir or ''} is "
            f"full or cannot be written ({error}). Free some space there. Any old file is as it "
            "was."
        ) from error
    return buffer.getvalue()


def _fill(page: Any, frame: pd.DataFrame, exact: bool) -> None:
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    frame = frame.reset_index(allow_duplicates=True)
    page.freeze_panes = "B2"
    for number, (name, column) in enumerate(frame.items(), start=1):
        page.column_dimensions[get_column_letter(number)].width = _width(name, column)

    header = []
    for name in frame.columns:
        heading = _cell(page, name, as_text=True)
        if hasattr(heading, "font"):
            heading.font = Font(bold=True)
        header.append(heading)
    page.append(header)
    cell = _exact_cell if exact else _cell
    for values in frame.itertuples(index=False, name=None):
        page.append([cell(page, value) for value in values])


def _check_whole(workbook: io.BytesIO) -> None:
    """lxml says nothing if the disk fills up during the last write to a sheet."""
    with zipfile.ZipFile(workbook) as archive:
        for part in archive.infolist():
            if not part.filename.startswith("xl/worksheets/sheet"):
                continue
            with archive.open(part) as sheet:
                sheet.seek(max(part.file_size - len(END_OF_SHEET), 0))
                if sheet.read() != END_OF_SHEET:
                    raise OSError("a sheet was cut short")


def _disk_errors() -> tuple[type[Exception], ...]:
    """What openpyxl raises if it cannot write. It uses lxml where that is installed."""
    import openpyxl

    if not openpyxl.LXML:
        return (OSError,)
    return OSError, import_module("lxml.etree").SerialisationError


def _discard(book: Any) -> None:
    """Close and delete a failed workbook's temporary files, which would keep the disk full."""
    for page in book.worksheets:
        writer = page._writer
        if writer is None:
            continue
        for stream in page._rows, writer:
            with contextlib.suppress(Exception):  # each may fail again, or was never opened
                stream.close()
        with contextlib.suppress(OSError):
            writer.cleanup()


def _width(name: object, column: pd.Series) -> int:
    """The width, in characters, that shows a column's heading and texts."""
    texts = [name] if is_numeric_dtype(column) else [name, *column]
    longest = max(len(str(text)) for text in texts)
    return int(np.clip(longest + 3, 12, 100))


def _cell(page: Any, value: object, as_text: bool = False) -> Any:
    """A value as a workbook can hold it: a finite number, a blank, a time, or else text."""
    if not as_text and isinstance(value, int | float | np.number) and math.isfinite(value):
        return value
    if pd.isna(value) is True:
        return None
    if isinstance(value, datetime) and value.tzinfo is None:  # a workbook has no time zones
        return value
    text = NOT_IN_XML.sub("\ufffd", str(value))
    return text_cell(page, STARTS_A_CODE.sub(ESCAPED_UNDERSCORE, text))


def _exact_cell(page: Any, value: object) -> Any:
    """The same, but a number keeps the 17th digit, and a text is refused rather than cut."""
    if isinstance(value, str) and len(value) > MOST_CHARACTERS:
        raise CaseError(
            f"'{value[:40]}…' has more than the {MOST_CHARACTERS:,} characters that a cell holds. "
            "Shorten it, or write its table to a .csv."
        )
    if not isinstance(value, float) or not math.isfinite(value) or float(f"{value:.16g}") == value:
        return _cell(page, value)
    cell = text_cell(page, repr(float(value)))
    cell.data_type = "n"
    return cell


def text_cell(page: Any, text: str) -> Any:
    """A cell for a streamed sheet that stays text, even if it reads as the formula "=A1"."""
    from openpyxl.cell import WriteOnlyCell

    cell = WriteOnlyCell(page, text)
    cell.data_type = "s"
    return cell
