"""From the rows of a typed table to labels."""

import itertools
import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache

from offline_replay.labels.columns import TimeColumn, text_column, time_columns
from offline_replay.labels.times import Reading, Timebase, clock_seconds, elapsed_s
from offline_replay.parsing.clocks import DAY_S, SECONDS_IN, read_clock, words
from offline_replay.parsing.numbers import plain
from offline_replay.parsing.tables import Row, TypedTable, has_columns
from offline_replay.spans import IGNORE, TARGETS, Label
from stream.errors import InputError, notice

_NOTHING = ("", "n/a", "na", "nan", "-")
_SHORTEST_S = 0.005
_AMOUNT = re.compile(r"(\d[\d.,' ]*?) ?([^\W\d_]+)\.? ?")


def labels_in(table: TypedTable, timebase: Callable[[], Timebase]) -> list[Label]:
    """Return a label for each row."""
    return _Reader(_with_units(table), cache(timebase)).labels()


def epochs_in(table: TypedTable, timebase: Callable[[], Timebase]) -> list[Label]:
    """Read a scorer's table with a row for each epoch, and join the epochs of one label."""
    is_scored = text_column(table.headings, "label") is not None
    epochs = labels_in(table, timebase) if is_scored else []
    steps_s = [b.start_s - a.start_s for a, b in itertools.pairwise(epochs)]
    is_even = len(steps_s) >= 3 and 0 < max(steps_s) <= 1.001 * min(steps_s)
    if not is_even or len({epoch.label for epoch in epochs}) < 2:
        raise InputError(
            f"The heading of {table.path} has a start, but no end or duration, and its rows are no "
            "scored epochs of one length. Add a column end_s or duration_s."
        )
    notice(f"{table.path} has no ends, so its rows are read as epochs of {steps_s[0]:g} s.")
    runs = (
        list(own) for _, own in itertools.groupby(epochs, lambda e: (e.label, e.channel, e.subject))
    )
    return [replace(run[0], end_s=round(run[-1].start_s + steps_s[0], 9)) for run in runs]


def _with_units(table: TypedTable) -> TypedTable:
    """Move a row of units up into the heading."""
    cells = [cell.strip("()[]-") for cell in table.rows[0].cells] if table.rows else []
    if not any(cells) or not all(cell.lower() in (*SECONDS_IN, "") for cell in cells):
        return table
    headings = [f"{name} {unit}".strip() for name, unit in zip(table.headings, cells, strict=True)]
    for own, heading in zip(cells, table.headings, strict=True):
        if own and {SECONDS_IN[w] for w in words(heading) if w in SECONDS_IN} - {
            SECONDS_IN[own.lower()]
        }:
            raise InputError(
                f"{table.rows[0].place} gives {heading} the unit {own}. Keep one unit."
            )
    return replace(table, headings=headings, rows=table.rows[1:])


class _Reader:
    def __init__(self, table: TypedTable, timebase: Callable[[], Timebase]) -> None:
        self._table, self._timebase = table, timebase
        start, self._end, self._duration = map(self._column, ("start", "end", "duration"))
        assert start is not None
        self._start = start
        chosen = filter(None, (start, self._end, self._duration))
        self._numbers = table.numbers([column.index for column in chosen])

    def labels(self) -> list[Label]:
        rows = self._table.rows
        bounds = [(self._time(row, self._start), self._end_of(row)) for row in rows]
        readings = [each for pair in bounds for each in pair if isinstance(each, Reading)]
        if readings:
            seconds = clock_seconds(readings, self._start.style, self._timebase())
        found = iter(seconds if readings else ())
        headings = self._table.headings
        texts = [self._label_column(), *(text_column(headings, r) for r in ("channel", "subject"))]
        labels = []
        for row, (start, end) in zip(rows, bounds, strict=True):
            start_s = next(found) if isinstance(start, Reading) else start
            end_s = next(found) if isinstance(end, Reading) else end
            if end_s is None:
                end_s = round(start_s + self._length_s(row), 9)
            elif isinstance(end, Reading) and end_s < start_s and self._past_midnight(end):
                end_s += DAY_S
            if not 0 <= start_s <= end_s:
                raise InputError(
                    f"{row.place} ends before it starts, or starts before 0. Correct it."
                )
            label, channel, subject = (self._text(row, index) for index in texts)
            labels.append(
                Label(start_s, end_s, plain(label).lower().rstrip(".") or "swd", channel, subject)
            )
        if not readings and self._start.rank[0]:
            self._refuse_days(labels)
        return labels

    def _label_column(self) -> int | None:
        """Beside start_s and end_s, another heading than `label` may be of mere remarks."""
        table = self._table
        index = text_column(table.headings, "label")
        if (
            index is None
            or table.names[index] == "label"
            or not has_columns("start_s", "end_s")(table.headings)
        ):
            return index
        if any(row.cells[index].lower() in (*TARGETS, IGNORE) for row in table.rows):
            return index
        notice(
            f"Every row of {table.path} is a discharge. "
            f"To use {table.headings[index]}, call it label."
        )
        return None

    def _refuse_days(self, labels: list[Label]) -> None:
        """A spreadsheet saves a time that lost its format as a number of days."""
        if labels and all(0 < label.end_s - label.start_s < _SHORTEST_S for label in labels):
            row = self._table.rows[0]
            raise InputError(
                f"{row.place} has {row.cells[self._start.index]!r}, which may be a spreadsheet's "
                "count of days. Format those cells as times, or name the unit, as start_s."
            )

    def _past_midnight(self, end: Reading) -> bool:
        """One date for the whole row, with an end in the first hour of the next day."""
        shared = self._end is not None and self._end.date_index == self._start.date_index
        return shared and self._start.date_index is not None and end.clock.seconds < 3600

    def _column(self, role: str) -> TimeColumn | None:
        found = time_columns(self._table.headings, role)
        if len(found) > 1 and found[0].rank == found[1].rank and found[0].unit_s == found[1].unit_s:
            names = " and ".join(self._table.headings[column.index] for column in found[:2])
            raise InputError(f"{self._table.path} has both {names}. Keep one of them.")
        return found[0] if found else None

    def _text(self, row: Row, index: int | None) -> str:
        text = "" if index is None else " ".join(row.cells[index].split())
        return "" if text == "n/a" and index != text_column(self._table.headings, "label") else text

    def _end_of(self, row: Row) -> float | Reading | None:
        if self._end is None or (self._duration and row.cells[self._end.index].lower() in _NOTHING):
            return None
        return self._time(row, self._end)

    def _length_s(self, row: Row) -> float:
        # BIDS writes n/a for an instant, and EDFbrowser leaves the cell empty.
        if self._duration is None or row.cells[self._duration.index].lower() in _NOTHING:
            return 0.0
        length = self._time(row, self._duration)
        if not isinstance(length, Reading):
            return length
        return length.clock.seconds if self._duration.style == "hours" else elapsed_s(length.clock)

    def _time(self, row: Row, column: TimeColumn) -> float | Reading:
        text = row.cells[column.index]
        if (value := self._numbers.read(text, row.place)) is not None and column.style in (
            "",
            "elapsed",
        ):
            return round(value * self._unit_s(row, column), 9)
        if (spelt_s := self._spelt_out(text, row)) is not None:
            return spelt_s
        if (clock := read_clock(text)) is None:
            raise InputError(
                f"{row.place} has {self._table.headings[column.index]} = {text!r}. "
                "Give seconds, as 12.5, or a time, as 0:01:12.5."
            )
        if column.date_index is not None and column is not self._duration and not clock.dates:
            dated = read_clock(f"{row.cells[column.date_index]} {text}")
            # The date may be that of the session, beside times since its start.
            if dated and column.style not in ("elapsed", "minutes") and self._is_of_day():
                clock = dated
        return Reading(row.place, text, clock, column is self._start)

    def _is_of_day(self) -> bool:
        """Dates tell days apart only in a recording of more than one."""
        return (self._timebase().duration_s or 0) > DAY_S or self._start.style == "clock"

    def _unit_s(self, row: Row, column: TimeColumn) -> float:
        if column.unit_s is not None:
            return column.unit_s
        if rate_hz := self._timebase().rate_hz:
            return 1 / rate_hz
        raise InputError(f"{row.place} counts in samples, but the rate is not known. Give seconds.")

    def _spelt_out(self, text: str, row: Row) -> float | None:
        """Read "12.5 s" or "1 min 3 s"."""
        text = plain(text).lower()
        parts = _AMOUNT.findall(text)
        if not parts or _AMOUNT.sub("", text) or any(unit not in SECONDS_IN for _, unit in parts):
            return None
        total_s = 0.0
        for amount, unit in parts:
            if (value := self._numbers.read(amount, row.place)) is None:
                return None
            total_s += value * SECONDS_IN[unit]
        return round(total_s, 9)
