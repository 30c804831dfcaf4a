"""Small tables, from text of any separator or from a workbook, below any title rows."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from offline_replay.parsing.numbers import Numbers, tidy
from offline_replay.parsing.workbook import Lines, is_workbook, read_sheets
from stream.errors import InputError, collected_notices, listing, tell_unused
from stream.text import StrPath, read_text

_SEPARATORS = ",;\t|"
_WITHOUT_UNIT = re.compile(r"(?<=\d) ?[^\W\d_]+\.?$")


class NoHeadingError(InputError):
    """A table lacks the heading that was looked for."""


@dataclass(frozen=True)
class Row:
    """One row of a typed table."""

    place: str
    """For messages, as "Line 3 of labels.csv"."""
    cells: list[str]
    """One for each heading."""


@dataclass(frozen=True)
class TypedTable:
    """The rows below a heading."""

    path: StrPath
    headings: list[str]
    rows: list[Row]
    separator: str

    @property
    def names(self) -> list[str]:
        """The headings in lower case, with underscores between words."""
        return list(map(column_name, self.headings))

    def numbers(self, columns: Sequence[int]) -> Numbers:
        """Return a reader for the numbers of some columns."""
        cells = (_WITHOUT_UNIT.sub("", row.cells[c]) for row in self.rows for c in columns)
        return Numbers(cells, self.separator)

    def number(self, row: Row, column: int, numbers: Numbers) -> float:
        """Return a cell that must hold a number."""
        value = numbers.read(row.cells[column], row.place)
        if value is None:
            raise InputError(
                f"{row.place} has {self.headings[column]} = {row.cells[column]!r}. "
                "Give a number, as 12.5."
            )
        return value


def column_name(heading: str) -> str:
    """Spell a heading in lower case, with underscores."""
    return re.sub(r"[\W_]+", "_", heading.lower()).strip("_")


def read_table(path: StrPath, is_heading: Callable[[list[str]], bool], example: str) -> TypedTable:
    """Read the rows below the first that `is_heading` accepts."""
    if is_workbook(path):
        found = {name: _below(path, lines, is_heading, "") for name, lines in read_sheets(path)}
        tables = {name: table for name, table in found.items() if table}
        if len(tables) > 1:
            raise InputError(
                f"{path} has such a table on the sheets {listing(list(tables))}. "
                "Save the one that you mean as a file of its own."
            )
        if tables:
            return next(iter(tables.values()))
    else:
        text = read_text(path)
        in_columns = (re.sub(" {2,}", "\t", text), "\t")
        for own, separator in [*((text, each) for each in _SEPARATORS), in_columns, (text, " ")]:
            if table := _below(path, _lines(path, own, separator), is_heading, separator):
                return table
    raise NoHeadingError(f"{path} has no heading row. Start it with the line: {example}")


def _lines(path: StrPath, text: str, separator: str) -> Lines:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    lines, first = [], 1
    try:
        for cells in reader:
            # An opening quote that is never closed would swallow the rows after it.
            if reader.line_num > first and _is_unclosed(text, first, reader.line_num, separator):
                cells = ["\0"]
            lines.append((f"Line {first} of {path}", cells))
            first = reader.line_num + 1
    except csv.Error:
        lines.append((f"Line {first} of {path}", ["\0"]))
    return lines


def _is_unclosed(text: str, first: int, last: int, separator: str) -> bool:
    record = io.StringIO("\n".join(text.split("\n")[first - 1 : last]))
    try:
        list(csv.reader(record, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return True
    return False


def _below(
    path: StrPath, lines: Lines, is_heading: Callable[[list[str]], bool], separator: str
) -> TypedTable | None:
    tidied = [(place, list(map(tidy, cells))) for place, cells in lines]
    for index, (_, heading) in enumerate(tidied):
        if is_heading(heading):
            return TypedTable(
                path, heading, list(_rows(path, tidied[index + 1 :], heading)), separator
            )
    return None


def _rows(path: StrPath, lines: Lines, heading: list[str]) -> Iterator[Row]:
    width = max(index for index, text in enumerate(heading) if text) + 1
    remarks = 0
    for place, cells in lines:
        if cells == ["\0"]:
            raise InputError(f'{place} opens a " that is not closed. Close it or remove it.')
        is_remark = cells and re.match(r"#(?!\d|[A-Z/]+\d?[!?]?$)", cells[0])
        remarks += bool(
            is_remark and (width == 1 or any(cells[1:]) or re.search(r"\d|\.\w", cells[0]))
        )
        if is_remark or not "".join(cells).strip("-=: ") or cells[:width] == heading[:width]:
            continue
        if any(cells[len(heading) :]):
            raise InputError(f"{place} has more cells than headings. Quote or remove them.")
        yield Row(place, (cells + [""] * len(heading))[: len(heading)])
    tell_unused({"starting with #": remarks}, f"rows of {path}")


def has_columns(*needed: str) -> Callable[[list[str]], bool]:
    """Return a test for a heading with these columns."""
    return lambda heading: set(needed) <= set(map(column_name, heading))


def starts_with_table(path: Path, is_heading: Callable[[list[str]], bool]) -> bool:
    """Tell whether a small file holds such a table."""
    try:
        with collected_notices():
            return path.stat().st_size < 2**20 and bool(read_table(path, is_heading, ""))
    except (InputError, OSError):
        return False
