"""Open Source Instruments' .ndf archives of implanted transmitters: one, or a folder of them."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offline_replay.readers.disk import end_to_end, visible
from offline_replay.readers.formats import naturally
from offline_replay.readers.ndf.archive import CLOCK_HZ, TICKS_PER_CLOCK, Archive
from offline_replay.readers.ndf.samples import rebuilt
from offline_replay.readers.variables import scaled
from offline_replay.stored import Hints, Piece, StoredFile, Track
from stream.errors import listing, notice

_CELL_CLOCKS = 4 * CLOCK_HZ
"""Samples are rebuilt in cells of fixed bounds, so that they do not depend on what is asked for."""
_SAME_SECOND_S, _SAME_CLOCK_S = 1.0, 10.0
"""An archive follows on if its name says so to within this; or this, if the clock counts on."""
_POOR_RECEPTION = 0.8


class NdfArchives(StoredFile):
    """Each transmitter's channel is an animal, named by its number."""

    format = "OSI NDF"
    animal_per_channel = True

    def load(self, path: Path, hints: Hints) -> None:
        """Go through the archives once, for their clocks and their transmitters."""
        self._archives = archives = _open_all(path)
        self._cell = lru_cache(8)(self._messages_of_cell)
        periods: dict[int, int] = {}
        for archive in archives:
            periods = archive.periods | periods
        stretches = _stretches(archives)
        for period in sorted(set(periods.values())):
            numbers = sorted(number for number, own in periods.items() if own == period)
            reads = [partial(self._read, archive, numbers, period) for archive in archives]
            lengths = [_rows(archive.clocks, period) for archive in archives]
            pieces = [Piece(at_s, _rows(a, period), _rows(b, period)) for at_s, a, b in stretches]
            track = Track(CLOCK_HZ * TICKS_PER_CLOCK / period, pieces, end_to_end(reads, lengths))
            self.add(track, list(map(str, numbers)), *scaled(hints, [""] * len(numbers)))
        self._tell_of_reception(periods, sum(length for *_, length in stretches))
        if archives and archives[0].named_s:
            self.start_time = datetime.fromtimestamp(archives[0].named_s, UTC)

    def _tell_of_reception(self, periods: dict[int, int], clocks: int) -> None:
        counts = sum((archive.counts for archive in self._archives), Counter[int]())
        shares = {n: counts[n] / _rows(clocks, period) for n, period in sorted(periods.items())}
        if poor := [f"{n} ({share:.0%})" for n, share in shares.items() if share < _POOR_RECEPTION]:
            notice(f"Reception is poor for {listing(poor)}. Long losses count as missing signal.")

    def _messages_of_cell(self, archive: Archive, cell: int) -> tuple[NDArray[Any], ...]:
        return archive.messages(cell * _CELL_CLOCKS - CLOCK_HZ // 4, _CELL_CLOCKS + CLOCK_HZ // 2)

    def _read(
        self,
        archive: Archive,
        numbers: Sequence[int],
        period: int,
        columns: Sequence[int],
        start: int,
        stop: int,
    ) -> NDArray[Any]:
        rows, parts = _rows(_CELL_CLOCKS, period), []
        for cell in range(start // rows, -(-stop // rows)):
            ids, ticks, values = self._cell(archive, cell)
            chosen = (ids == numbers[column] for column in columns)
            parts.append([rebuilt(ticks[c], values[c], period, cell * rows, rows) for c in chosen])
        return np.concatenate(parts, axis=1).T[start % rows :][: stop - start]


def _rows(clocks: int, period: int) -> int:
    return clocks * TICKS_PER_CLOCK // period


def _open_all(path: Path) -> list[Archive]:
    if not path.is_dir():
        return [Archive(path)]
    archives = []
    for each in sorted(visible(path, "*.ndf"), key=_in_time):
        try:
            archives.append(Archive(each))
        except ValueError as error:
            notice(f"{each.name} is left out: {error}.")
    return archives


def _in_time(path: Path) -> tuple[list[str], list[Any]]:
    return re.findall(r"\d{10}", path.stem)[-1:], naturally(path)


def _stretches(archives: Sequence[Archive]) -> list[tuple[float, int, int]]:
    """Return each unbroken stretch's start, its first clock over all archives, and its length."""
    stretches: list[tuple[float, int, int]] = []
    before, start_s = 0, 0.0
    for earlier, archive in zip([None, *archives], archives, strict=False):
        follows = False
        if earlier:
            late_s = 0.0
            if earlier.named_s and archive.named_s:
                late_s = archive.named_s - earlier.named_s - earlier.clocks / CLOCK_HZ
            counts_on = (archive.first_value - earlier.last_value) % 2**16 == 1
            follows = abs(late_s) < (_SAME_CLOCK_S if counts_on else _SAME_SECOND_S)
            start_s += earlier.clocks / CLOCK_HZ + (0.0 if follows else max(0.0, late_s))
        for first, length in archive.runs:
            if follows and not first:
                at_s, origin, so_far = stretches.pop()
                stretches.append((at_s, origin, so_far + length))
            else:
                stretches.append((start_s + first / CLOCK_HZ, before + first, length))
        before += archive.clocks
    return stretches
