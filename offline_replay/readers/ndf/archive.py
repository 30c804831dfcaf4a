"""One .ndf archive: a header, and then the receiver's messages as they came.

A message is a channel number, a 16-bit value, the low byte of a 32,768 Hz clock, and perhaps a
payload. Channel 0 is the receiver's own: 128 times a second, as that byte wraps, it counts on.
"""

import bisect
import itertools
import re
import struct
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offline_replay.readers.disk import DiskRows
from stream.errors import notice

CLOCK_HZ, TICKS_PER_CLOCK = 128, 256
_HEADER = struct.Struct(">4sIII")
_PAYLOADS = (0, 2, 16)
"""Of the maker's receivers, for an archive whose header does not say."""
_MESSAGES_PER_READ = 2**19
_PERIODS = 2 ** np.arange(4, 12)
_FEWEST_IN_STEP = 100
_LONGEST_LOSS = 2**15
"""In clocks. A larger step of their count is a receiver that was reset."""

Counts = NDArray[np.int64]


class Archive:
    """Knows where each second lies in the file, and which transmitters are in it."""

    def __init__(self, path: Path) -> None:
        self._rows = _open(path)
        self.named_s = int(found[-1]) if (found := re.findall(r"\d{10}", path.stem)) else None
        self.counts = Counter[int]()
        self.runs: list[tuple[int, int]] = []
        """The first clock and the length of each stretch in which no clock is missing."""
        self._marks: list[tuple[int, int]] = []
        """Now and then a clock's number, and its place among the messages."""
        self.clocks = self.first_value = self.last_value = 0
        steps = np.zeros((256, len(_PERIODS)), np.int64)
        place = 0
        while place < len(self._rows):
            block = self._rows[place : place + _MESSAGES_PER_READ]
            place += self._survey(block, place, steps)
        if not self.clocks:
            raise ValueError("it holds no clock messages")
        self.periods = {
            number: int(_PERIODS[own.argmax()])
            for number, own in enumerate(steps)
            # The first and last number of each set of 16 are the receiver's and auxiliary.
            if number % 16 not in (0, 15)
            and own.max() >= max(_FEWEST_IN_STEP, self.counts[number] / 4)
        }
        """Each transmitter's ticks between samples. Messages of other numbers are bad ones."""
        if len(self.runs) > 1:
            notice(
                f"The receiver lost data {len(self.runs) - 1} times in {path.name}: those are gaps."
            )

    def _survey(self, block: NDArray[Any], place: int, steps: Counts) -> int:
        """Take a block that begins with the last clock of the one before; return its new part."""
        places, numbers = _clocks(block)
        if not len(places):
            return len(block)
        is_last = place + len(block) == len(self._rows) or places[-1] == 0
        values = block["value"][places]
        if self.clocks:
            numbers += self.clocks - 1 + int(_steps(np.array([self.last_value, values[0]]))[0])
        else:
            self.first_value = int(values[0])
        edges = [0, *(1 + np.flatnonzero(np.diff(numbers) > 1)).tolist(), len(numbers)]
        for a, b in itertools.pairwise(edges):
            first = int(numbers[a])
            if self.runs and first <= sum(self.runs[-1]):
                first = self.runs.pop()[0]
            self.runs.append((first, int(numbers[b - 1]) + 1 - first))
        marked = slice(None, None, CLOCK_HZ)
        self._marks += zip(numbers[marked].tolist(), (place + places[marked]).tolist(), strict=True)
        self.clocks, self.last_value = int(numbers[-1]) + 1, int(values[-1])
        used = len(block) if is_last else int(places[-1])
        ids, ticks, _ = _timed(block[:used], places, numbers)
        for number, count in enumerate(np.bincount(ids).tolist()):
            self.counts[number] += count
            if count >= _FEWEST_IN_STEP / 4:
                apart = np.diff(ticks[ids == number])
                steps[number] += np.histogram(apart, np.append(_PERIODS, 4096) / 2**0.5)[0]
        return used

    def messages(self, first_clock: int, clocks: int) -> tuple[NDArray[Any], ...]:
        """Return the channel numbers, ticks and values of the messages around some clocks."""
        early = max(0, bisect.bisect(self._marks, (first_clock, 0)) - 1)
        late = bisect.bisect(self._marks, (first_clock + clocks, 0)) + 1
        number, place = self._marks[early]
        block = self._rows[place : self._marks[late][1] if late < len(self._marks) else None]
        places, numbers = _clocks(block, starts_with_one=True)
        return _timed(block, places, numbers + number)


def _open(path: Path) -> DiskRows:
    with path.open("rb") as file:
        start = file.read(_HEADER.size)
        if len(start) < _HEADER.size or not start.startswith(b" ndf"):
            raise ValueError("it has no NDF header")
        _, text_at, data_at, text_bytes = _HEADER.unpack(start)
        file.seek(text_at)
        stated = re.search(rb"<payload>\s*(\d{1,3})", file.read(min(text_bytes, 2**20)))
    layout = {"names": ["id", "value", "stamp"], "formats": ["u1", ">u2", "u1"]}
    choices = [
        DiskRows(path, np.dtype(layout | {"itemsize": 4 + payload}), data_at)  # type: ignore[call-overload]
        for payload in ([int(stated[1])] if stated else _PAYLOADS)
    ]
    return max(choices, key=lambda rows: len(_clocks(rows[:10_000])[0]))


def _steps(values: NDArray[Any]) -> Counts:
    steps = np.mod(np.diff(values.astype(np.int64)), 2**16)
    return np.where(steps < _LONGEST_LOSS, steps, 2)


def _clocks(block: NDArray[Any], *, starts_with_one: bool = False) -> tuple[Counts, Counts]:
    """Return the places of the true clock messages, and their numbers from the first."""
    places = np.flatnonzero(block["id"] == 0)
    # In place of a time, they carry the receiver's version.
    places = places[
        block["stamp"][places] == np.bincount(block["stamp"][places], minlength=1).argmax()
    ]
    counts_on = _steps(block["value"][places]) == 1
    is_true = np.append(counts_on, False) | np.append(starts_with_one, counts_on)
    places = places[is_true[: len(places)]]
    return places, np.append(0, np.cumsum(_steps(block["value"][places])))[: len(places)]


def _timed(block: NDArray[Any], places: Counts, numbers: Counts) -> tuple[NDArray[Any], ...]:
    rows = np.flatnonzero(block["id"] != 0)
    rows = rows[rows > places[0]]
    own = block[rows]
    ticks = TICKS_PER_CLOCK * numbers[np.searchsorted(places, rows) - 1] + own["stamp"]
    return own["id"], ticks, own["value"].astype(np.float32)
