"""Reading the text files that people save, in whatever encoding their editor chose."""

import codecs
import os
from pathlib import Path
from typing import Any, TextIO

from stream.errors import InputError, notice

StrPath = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MAX_BYTES = 64 * 2**20


def unreadable(path: StrPath, error: OSError) -> InputError:
    """Refuse a file that the system would not open."""
    if Path(path).is_dir():
        return InputError(f"{path} is a folder. Give a file inside it.")
    if isinstance(error, FileNotFoundError):
        return InputError(f"There is no file {path}. Check its name and folder.")
    return InputError(f"Cannot read {path}: {error.strerror}. Check the path and its permissions.")


def read_text(path: StrPath) -> str:
    """Return a small text file's content, with plain line ends."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise unreadable(path, error) from None
    text = _decode(data, path) if len(data) <= _MAX_BYTES else None
    if text is None or "\0" in text:
        raise InputError(f"{path} is not a text file of the expected kind. Check the name.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def open_text(path: Path) -> TextIO:
    """Open a text file of any size. Its encoding is told from its start."""
    with path.open("rb") as file:
        start = file.read(2**16)
    encoding = encoding_of(start[:4])
    try:
        codecs.getincrementaldecoder(encoding)().decode(start)
    except UnicodeDecodeError:
        encoding = _legacy_encoding(start, path) if encoding == "utf-8" else encoding
    return path.open(encoding=encoding, errors="replace")


def encoding_of(start: bytes) -> str:
    """Return the Unicode encoding that a file's first four bytes show."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    if b"\0" in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return "utf-8"


def _decode(data: bytes, path: StrPath) -> str | None:
    encoding = encoding_of(data[:4])
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8" or b"\0" in data:
            return None
    return data.decode(_legacy_encoding(data, path), errors="replace")


def _legacy_encoding(data: bytes, path: StrPath) -> str:
    """Japanese software gives itself away by how it writes the µ of µV."""
    encoding, name = ("cp932", "Shift JIS") if b"\x83\xcaV" in data else ("cp1252", "Windows-1252")
    notice(f"{path} is not UTF-8, so it is read as {name}. Save it as UTF-8 to be sure.")
    return encoding


def as_cell(value: Any) -> Any:
    """Return a value as it is to stand in a CSV file."""
    if isinstance(value, float):
        return f"{value:.13g}"
    # A spreadsheet would run text that starts like a formula.
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value
