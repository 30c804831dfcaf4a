"""Tables of results, as CSV and as workbooks. Names from users' files stay text in both."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

from stream.errors import InputError
from stream.extras import require
from stream.output import atomic
from stream.text import StrPath, as_cell

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff]")
_MOST_ROWS = 2**20 - 1

Table = Sequence[Mapping[str, Any]]


def _columns(table: Table, first: Sequence[str] = ()) -> list[str]:
    return list(dict.fromkeys([*first, *(name for row in table for name in row)]))


def write_csv(
    path: StrPath, table: Table, columns: Sequence[str] = (), separator: str = ","
) -> None:
    """Write rows as CSV. `columns` come first, and give an empty table its heading."""
    with (
        atomic(path) as partial,
        partial.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        writer, columns = csv.writer(file, delimiter=separator), _columns(table, columns)
        writer.writerow(map(as_cell, columns))
        writer.writerows([as_cell(row.get(name)) for name in columns] for row in table)


def write_workbook(path: StrPath, sheets: Mapping[str, Table], first: Sequence[str] = ()) -> None:
    """Write tables as the sheets of an Excel workbook. `first` are the first sheet's columns."""
    workbook = require("openpyxl", "excel", "Writing a workbook").Workbook()
    workbook.remove(workbook.active)
    for title, table in sheets.items():
        if len(table) > _MOST_ROWS:
            raise InputError(
                f"A sheet holds {_MOST_ROWS:,} rows, too few for the {title}. Use CSV."
            )
        columns = _columns(table, () if workbook.worksheets else first)
        sheet = workbook.create_sheet(title)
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
    # openpyxl's archive would complain of a full disk once more, as it is collected.
    with atomic(path) as partial:
        workbook.save(data := io.BytesIO())
        partial.write_bytes(data.getvalue())
