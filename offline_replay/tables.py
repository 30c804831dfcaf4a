"""Small tables that people type, and tables of results for them to open."""

import csv
import io
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from stream.errors import InputError
from stream.extras import require
from stream.output import atomic
from stream.text import StrPath, read_text

_SEPARATORS = ",;\t|"
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f]")

Table = Sequence[Mapping[str, Any]]


@dataclass(frozen=True)
class Row:
    """One row of a typed table."""

    place: str
    """For messages, as "Line 3 of labels.csv"."""
    cells: dict[str, str]
    decimal_comma: bool

    def text(self, name: str) -> str:
        """Return a cell, or "" if there is none."""
        return self.cells.get(name, "")

    def number(self, name: str) -> float:
        """Return a cell that must hold a number."""
        text = self.text(name).replace("\u2212", "-")
        text = text.replace(",", ".") if self.decimal_comma else text
        if not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
            raise InputError(
                f"{self.place} has {name} = {self.text(name)!r}. Give a number, as 12.5."
            )
        return float(text)


def read_table(path: StrPath, needed: Sequence[str]) -> list[Row]:
    """Read the rows below the heading that has the `needed` columns, whatever the separator."""
    text = read_text(path)
    for separator in _SEPARATORS:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            lines = [(reader.line_num, [cell.strip() for cell in line]) for line in reader]
        except csv.Error:
            continue
        for index, (_, heading) in enumerate(lines):
            names = [re.sub(r"[^a-z]+", "_", cell.lower()).strip("_") for cell in heading]
            if set(needed) <= set(names):
                return [
                    _row(f"Line {number} of {path}", names, cells, separator)
                    for number, cells in lines[index + 1 :]
                    if any(cells) and cells != heading
                ]
    raise InputError(f"{path} has no heading row. Start it with the line: {','.join(needed)}")


def _row(place: str, names: list[str], cells: list[str], separator: str) -> Row:
    if any(cells[len(names) :]):
        raise InputError(f"{place} has more cells than headings. Quote or remove them.")
    return Row(place, dict(zip(names, cells, strict=False)), separator != ",")


def _columns(table: Table) -> list[str]:
    return list(dict.fromkeys(name for row in table for name in row))


def _csv_cell(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.10g}"
    # A spreadsheet would run text that starts like a formula.
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def write_csv(path: StrPath, table: Table) -> None:
    """Write rows as CSV."""
    with atomic(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer, columns = csv.writer(file), _columns(table)
        writer.writerow(map(_csv_cell, columns))
        writer.writerows([_csv_cell(row.get(name)) for name in columns] for row in table)


def write_workbook(path: StrPath, sheets: Mapping[str, Table]) -> None:
    """Write tables as the sheets of an Excel workbook."""
    workbook = require("openpyxl", "excel", "Writing a workbook").Workbook()
    workbook.remove(workbook.active)
    for title, table in sheets.items():
        sheet, columns = workbook.create_sheet(title), _columns(table)
        lines: list[list[Any]] = [columns, *([row.get(name) for name in columns] for row in table)]
        for r, values in enumerate(lines):
            for c, value in enumerate(values):
                is_text = isinstance(value, str)
                cell = sheet.cell(r + 1, c + 1, _CONTROL.sub("", value) if is_text else value)
                if is_text:
                    cell.data_type = "s"
                if not r:
                    sheet.column_dimensions[cell.column_letter].width = max(12, len(value) + 2)
        sheet.freeze_panes = "A2"
    with atomic(path) as partial:
        workbook.save(partial)
