"""The cells of an Excel workbook, as the text that was typed into them."""

import re
import warnings
import zipfile
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from stream.errors import InputError
from stream.extras import require
from stream.text import StrPath, unreadable

Lines = list[tuple[str, list[str]]]
"""Each row's place, for messages, and its cells."""

_MOST_BYTES = 256 * 2**20


def is_workbook(path: StrPath) -> bool:
    """Tell a workbook from text."""
    try:
        with Path(path).open("rb") as file:
            start = file.read(4)
    except OSError as error:
        raise unreadable(path, error) from None
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path} is an old or locked Excel file. Save it as .xlsx or as CSV.")
    return start == b"PK\x03\x04"


def read_sheets(path: StrPath) -> list[tuple[str, Lines]]:
    """Return each visible sheet's name and rows."""
    openpyxl = require("openpyxl", "excel", "Reading a workbook")
    try:
        with Path(path).open("rb") as file, warnings.catch_warnings(action="ignore"):
            if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > _MOST_BYTES:
                raise ValueError(f"unpacked, it is over the limit of {_MOST_BYTES >> 20} MiB")
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            return [(sheet.title, _lines(sheet, path)) for sheet in sheets]
    except Exception as error:
        raise InputError(
            f"Cannot read {path} as a workbook: {error}. Save it as .xlsx or as CSV."
        ) from None


def _lines(sheet: Any, path: StrPath) -> Lines:
    sheet.reset_dimensions()
    return [
        (f"Row {number} of {path}, sheet {sheet.title},", list(map(_text, cells)))
        for number, cells in enumerate(sheet.iter_rows(), start=1)
    ]


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(
            " 00:00:00" * ("h" not in cell.number_format.lower())
        )
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        hours, minutes = divmod(int(minutes), 60)
        shown = re.sub(r"\[\$.*?\]", "", cell.number_format.lower())
        # Excel takes a typed 1:23 for hours and minutes, whatever was meant.
        if not seconds and "s" not in shown:
            return f"{hours}:{minutes:02}"
        return f"{hours}:{minutes:02}:{seconds:06.3f}"
    if isinstance(value, float):
        return f"{value:.15e}" if re.fullmatch(r"-?\d+\.\d{3}", repr(value)) else repr(value)
    return "" if value is None else str(value)
