"""Labelled spans of a recording, and the CSV file that holds them."""

import csv
import io
import math
import re
from dataclasses import dataclass

from stream.errors import InputError
from stream.text import StrPath, read_text

_SEPARATORS = ",;\t|"
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)


@dataclass(frozen=True, order=True)
class Label:
    """A span in seconds of signal, and what it holds."""

    start_s: float
    end_s: float
    label: str = "swd"


def read_labels(path: StrPath) -> list[Label]:
    """Read a table with the columns start_s, end_s and, unless all are discharges, label."""
    text = read_text(path)
    for separator in _SEPARATORS:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        except csv.Error:
            continue
        for index, (_, row) in enumerate(rows):
            names = [re.sub(r"[^a-z]+", "_", cell.lower()).strip("_") for cell in row]
            if "start_s" in names and "end_s" in names:
                body = [(line, row) for line, row in rows[index + 1 :] if any(row)]
                return sorted(_label(path, line, names, row, separator) for line, row in body)
    raise InputError(f"{path} has no heading row. Start it with the line: start_s,end_s,label")


def _label(path: StrPath, line: int, names: list[str], row: list[str], separator: str) -> Label:
    if any(row[len(names) :]):
        raise InputError(
            f"Line {line} of {path} has more cells than headings. Quote or remove them."
        )
    cells = dict(zip(names, row, strict=False))
    times = []
    for name in ("start_s", "end_s"):
        text = cells.get(name, "").replace(",", "." if separator != "," else ",")
        if not _NUMBER.fullmatch(text):
            raise InputError(f"Line {line} of {path} has {name} = {text!r}. Give seconds, as 12.5.")
        times.append(float(text))
    if not 0 <= times[0] <= times[1] < math.inf:
        raise InputError(
            f"Line {line} of {path} ends before it starts, or starts before 0. Correct it."
        )
    return Label(times[0], times[1], cells.get("label", "").lower() or "swd")
