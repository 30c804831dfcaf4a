"""Parsing rows of samples once, into temporary files that are then read like any other."""

import math
import tempfile
from contextlib import ExitStack
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from offline_replay.parsing.clocks import DAY_S, Clock, read_clock
from offline_replay.readers.disk import DiskRows
from offline_replay.readers.text.layout import MISSING, Layout, split
from stream.errors import InputError, notice

Line = tuple[int, str]
"""With its number in the file."""


class Spool:
    """The samples and times of the rows so far."""

    def __init__(self, path: Path, layout: Layout, held: ExitStack) -> None:
        self._path, self.layout = path, layout
        self._samples = held.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._times = held.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self.calendar = Calendar()
        self.length = 0
        self.factors: NDArray[np.float64] | float = 1.0
        """For the rows to come, whose units may differ from the first's."""

    def take(self, lines: list[Line]) -> None:
        """Append rows."""
        if not lines:
            return
        layout = self.layout
        columns = [*layout.signals]
        if layout.time is not None and not layout.is_clock:
            columns.append(layout.time)
        values = self._quickly([text for _, text in lines], columns)
        if values is None:
            values = np.array([self._carefully(line, columns) for line in lines])
        count = len(layout.signals)
        with np.errstate(over="ignore"):
            self._samples.write((values[:, :count] * self.factors).astype(np.float32).tobytes())
        if layout.is_clock:
            self._times.write(np.array([self._clock_s(line) for line in lines]).tobytes())
        elif layout.time is not None:
            if not np.isfinite(values[:, count]).all():
                number, _ = lines[int(np.isfinite(values[:, count]).argmin())]
                raise InputError(
                    f"Line {number} of {self._path} has no time. Correct or remove it."
                )
            self._times.write(values[:, count].tobytes())
        self.length += len(lines)

    def samples(self) -> DiskRows:
        """Return all the samples. No more rows may be taken."""
        return DiskRows(self._samples, (np.float32, (len(self.layout.signals),)))

    def times(self) -> DiskRows:
        """Return all the times, numbers in their own unit. No more rows may be taken."""
        return DiskRows(self._times, np.float64)

    def _quickly(self, texts: list[str], columns: list[int]) -> NDArray[np.float64] | None:
        layout, joined = self.layout, "".join(texts)
        separator, numbers = layout.separator, layout.numbers
        cells = len(joined.split()) if separator == " " else joined.count(separator) + len(texts)
        if cells != len(texts) * layout.width or numbers.thousands:
            return None
        if separator != "," and numbers.decimals == {","}:
            if "." in joined and not layout.is_clock:
                return None
            texts = [text.replace(",", ".") for text in texts]
        try:
            delimiter = None if separator == " " else separator
            return np.loadtxt(
                texts, delimiter=delimiter, usecols=columns, comments=None, quotechar='"', ndmin=2
            )
        except ValueError:
            return None

    def _carefully(self, line: Line, columns: list[int]) -> list[float]:
        place, cells = f"Line {line[0]} of {self._path}", split(line[1], self.layout.separator)
        if len(cells) <= max(columns) or any(cells[self.layout.width :]):
            raise InputError(
                f"{place} has {len(cells)} cells, but the others have {self.layout.width}. "
                "Correct or remove it."
            )
        values = []
        for cell in (cells[column] for column in columns):
            value = math.nan if cell.lower() in MISSING else self.layout.numbers.read(cell, place)
            if value is None:
                raise InputError(
                    f"{place} has {cell!r} for a number. Correct it, or leave it empty."
                )
            values.append(value)
        return values

    def _clock_s(self, line: Line) -> float:
        layout, (number, text) = self.layout, line
        cells = (
            split(text, layout.separator)
            if '"' in text or layout.separator == " "
            else text.split(layout.separator)
        )
        assert layout.time is not None
        cell = cells[layout.time].strip()
        if layout.date is not None:
            cell = f"{cells[layout.date].strip()} {cell}"
        seconds = self.calendar.seconds(cell)
        if seconds is None:
            raise InputError(f"Line {number} of {self._path} has {cell!r} for a time. Correct it.")
        return seconds


class Calendar:
    """Turns the clock readings of successive rows into seconds from the first's midnight."""

    def __init__(self) -> None:
        self._first: Clock | None = None
        self._orders: list[str] = []
        self._minute = ("", 0.0)
        self._last_s = self._days_s = 0.0

    def seconds(self, text: str) -> float | None:
        """Return a reading's time, or None if the text is none."""
        minute, _, second = text.rpartition(":")
        plain_second = second.replace(".", "", 1).isdecimal()
        if plain_second and minute == self._minute[0]:
            return self._minute[1] + float(second)
        clock = read_clock(text)
        if clock is None:
            return None
        if self._first is None:
            self._first, self._orders = clock, list(clock.dates)
        seconds = clock.seconds / 60 if clock.may_be_minutes else clock.seconds
        if clock.dates:
            if (days := self._days(clock.dates)) is None:
                return None
            self._days_s = days * DAY_S
        else:
            cycle_s = DAY_S if clock.has_hours and not clock.may_be_minutes else 3600
            self._days_s += cycle_s * (self._last_s - seconds > 0.95 * cycle_s)
        self._last_s = seconds
        if plain_second and not clock.zone:
            self._minute = (minute, self._days_s + seconds - float(second))
        return self._days_s + seconds

    def _days(self, dates: dict[str, date]) -> int | None:
        """When the date first changes, the order that makes it the nearer day is the true one."""
        assert self._first is not None
        days = {o: (dates[o] - self._first.dates[o]).days for o in self._orders if o in dates}
        nearest = min(days.values(), key=lambda count: (count < 0, abs(count)), default=None)
        self._orders = [order for order in days if days[order] == nearest]
        return nearest

    def midnight(self, path: Path) -> datetime | None:
        """Return the moment that the seconds count from, if the rows have dates."""
        if self._first is None or not self._orders:
            return None
        days = [self._first.dates[order] for order in self._orders]
        if len(set(days)) > 1:
            notice(f"The date in {path.name} is read as {days[0]}, but may mean {days[1]}.")
        return self._first.moment(days[0]) - timedelta(0, self._first.seconds)
