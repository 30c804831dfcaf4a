"""Reading the text files that people save, in whatever encoding their editor chose."""

import codecs
import os
import re
import unicodedata
from collections.abc import Collection
from contextlib import suppress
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
TOO_DEEP = "is nested too deeply: the limit is about 100 levels"
_MAX_BYTES = 64 * 2**20


def unreadable(path: StrPath, error: OSError) -> InputError:
    """Refuse a file that the system would not open."""
    if os.path.isdir(path):  # noqa: PTH112 - Path.is_dir raises for a name that is too long.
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
    text = None if is_binary(data[:4096]) else _decode(data[:_MAX_BYTES], path)
    if text is not None and len(data) > _MAX_BYTES:
        raise InputError(f"{path} is too large: the limit is {_MAX_BYTES >> 20} MiB. Split it.")
    if text is None or "\0" in text:
        raise InputError(
            f"{path} is a binary file, and not a text file as expected. Check the name."
        )
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def is_binary(start: bytes) -> bool:
    """Tell from its start that a file is not text, in any encoding."""
    encoding = encoding_of(start[:4])
    text = start.decode(encoding, "ignore")
    # Any bytes are some text in UTF-16, but without its mark only mostly Latin text is believed.
    is_guess = encoding.endswith(("-le", "-be")) and sum(map(str.isascii, text)) < len(text) / 2
    return is_guess or bool(re.search("[\0-\x08\x0e-\x19]", text.rstrip("\0") or text))


def name_key(name: str) -> str:
    """Return what names share that differ only in letter case, spaces or Unicode spelling."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def matching(name: str, names: Collection[str]) -> str | None:
    """Return the one of some names that is meant, if there is just one."""
    alike = [name] if name in names else [n for n in names if name_key(n) == name_key(name)]
    return alike[0] if len(alike) == 1 else None


def as_on_disk(path: Path) -> Path:
    """Return a path as the disk spells it: a list made on one system may be used on another."""
    with suppress(OSError):
        if not path.exists() and path.parent != path:
            folder = as_on_disk(path.parent)
            return folder / (matching(path.name, os.listdir(folder)) or path.name)  # noqa: PTH208
    return path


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
