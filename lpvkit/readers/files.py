"""Opening a user's file: the size limit, and the encodings that editors and spreadsheets write."""

import codecs
import gzip
import io
import os
import zipfile
import zlib
from pathlib import Path

from lpvkit.errors import CaseError

FilePath = str | os.PathLike[str]
MAX_BYTES = 256_000_000  # the largest PGLib case has 27 MB
GZIP = b"\x1f\x8b"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def as_path(path: FilePath) -> Path:
    """A user's path, with `~` expanded."""
    if not isinstance(path, str | os.PathLike):
        raise CaseError(f"Give the path of a file, not a {type(path).__name__}.")
    return Path(path).expanduser()


def check_size(name: str, size: int) -> None:
    """Refuse a file, or what it unpacks to, beyond the limit."""
    if size > MAX_BYTES:
        raise CaseError(
            f"{name} holds more than the limit of {MAX_BYTES // 10**6} MB. "
            "Remove what the study does not need, or split the file."
        )


def read_bytes(path: Path) -> bytes:
    """A file's content, unpacked if it is gzipped. Its size is checked before and after."""
    try:
        check_size(path.name, path.stat().st_size)
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise CaseError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    check_size(path.name, len(data))
    if data.startswith(GZIP):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
        except (EOFError, OSError, zlib.error) as error:
            raise CaseError(f"{path.name} is damaged; pack it again.") from error
        check_size(f"{path.name}, unpacked,", len(data))
    if is_workbook(data):
        try:
            members = zipfile.ZipFile(io.BytesIO(data)).infolist()
        except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
            raise CaseError(f"{path.name} is damaged; save it again.") from error
        check_size(f"{path.name}, unpacked,", sum(member.file_size for member in members))
    return data


def is_workbook(data: bytes) -> bool:
    """Whether the content is a zip archive, as an .xlsx is."""
    return data.startswith(b"PK\x03\x04")


def decode(data: bytes, name: str) -> str:
    """Text with plain newlines, from UTF-8, UTF-16, UTF-32 or else Windows-1252."""
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    head = data[:400]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise CaseError(f"{name} is damaged {encoding} text; save it as UTF-8.") from error
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
        raise CaseError(f"{name} is not a text file. Save a table as .csv or .xlsx, a case as .m.")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
