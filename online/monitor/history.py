"""The signal and the evidence that a page can look back on, thinned so that spikes stay."""

import math
import tempfile
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from online.monitor.display import SETTLING_S, Filters, Values
from online.monitor.messages import Setup
from stream.live import Closing

_BINS_PER_S = 250
_EVIDENCE_PER_S = 25
_SIGNAL_BYTES = 3 * 2**26
_EVIDENCE_BYTES = 2**26
_FILE_BYTES = 2**30
_LONGEST_KEPT_S = 60.0
MARGIN_S = 3.0
_LOW, _HIGH, _MEAN = range(3)
_BIN_BYTES = 12
UNFILTERED = Filters()


def _samples_per_bin(rate_hz: float) -> int:
    return max(1, int(rate_hz / _BINS_PER_S))


def extremes(low: Values, high: Values, edges: NDArray[np.int64]) -> Values:
    """Return columns x bins x 2: the least and the greatest of the rows from each edge on."""
    starts = np.minimum(edges[:-1], len(low) - 1)
    return np.stack([np.fmin.reduceat(low, starts).T, np.fmax.reduceat(high, starts).T], axis=2)


class _Ring:
    """Rows by their count from the start. Those never written, or overwritten, read as NaN."""

    def __init__(self, shape: tuple[int, ...], dtype: Any, most_bytes: int) -> None:
        capacity = max(1024, most_bytes // (math.prod(shape) * np.dtype(dtype).itemsize))
        self._rows = np.empty((capacity, *shape), dtype)
        self.end = 0

    @property
    def start(self) -> int:
        return max(0, self.end - len(self._rows))

    def write(self, first: int, rows: NDArray[Any]) -> None:
        size = len(self._rows)
        self._rows[np.arange(max(self.end, first - size), first) % size] = np.nan
        self._rows[np.arange(first, first + len(rows)) % size] = rows
        self.end = first + len(rows)

    def read(self, start: int, stop: int, columns: Sequence[int]) -> Values:
        values = np.full((stop - start, len(columns), *self._rows.shape[2:]), np.nan, np.float32)
        at, stop, size = max(start, self.start), min(stop, self.end), len(self._rows)
        while at < stop:
            rows = self._rows[at % size :][: stop - at]
            values[at - start :][: len(rows)] = rows.take(np.array(columns, np.int64), axis=1)
            at += len(rows)
        return values


class _Stretch(NamedTuple):
    """The bins of one channel, and where they are in the file."""

    start: int
    end: int
    column: int
    place: int = 0


class LiveSignal(Closing):
    """All channels for the last minutes, and the leading channel of the latest episodes.

    Each bin holds the least, the greatest and the mean of its samples. Filters take the means.
    """

    def __init__(self, setup: Setup) -> None:
        self._factor = _samples_per_bin(setup.info.rate_hz)
        self.rate_hz = setup.info.rate_hz / self._factor
        """That of the signal which is filtered."""
        self._ring = _Ring((len(setup.info.channels), 3), np.float32, _SIGNAL_BYTES)
        self._next, self._begun = 0, np.empty((0, len(setup.info.channels)), np.float32)
        """The count of the next sample, and the samples so far of its bin."""
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._written = 0
        self._wanted: list[_Stretch] = []
        self._kept: deque[_Stretch] = deque()

    @property
    def held_from_s(self) -> float:
        """The time from which all channels are held."""
        return self._ring.start / self.rate_hz

    def close(self) -> None:
        """Discard the temporary file of kept episodes."""
        self._file.close()

    def add(self, first: int, samples: Values) -> None:
        """Take samples, from the one with this count on."""
        at, before = divmod(first, self._factor)
        stop = before + len(samples)
        rows = np.full((stop + -stop % self._factor, samples.shape[1]), np.nan, np.float32)
        if first - before < self._next <= first:
            rows[: len(self._begun)] = self._begun
        np.copyto(rows[before:stop], samples, where=np.isfinite(samples))
        self._next, self._begun = (
            first + len(samples),
            rows[stop - stop % self._factor : stop].copy(),
        )
        bins = rows.reshape(-1, self._factor, samples.shape[1])
        with np.errstate(invalid="ignore", over="ignore"):
            mean = np.nansum(bins, axis=1) / np.isfinite(bins).sum(axis=1, dtype=np.float32)
        if len(self._begun):  # Until its bin is full, a mean belongs to another moment.
            mean[-1] = np.nan
        self._ring.write(at, np.stack([np.fmin.reduce(bins, 1), np.fmax.reduce(bins, 1), mean], 2))
        for stretch in [each for each in self._wanted if each.end < self._ring.end]:
            self._wanted.remove(stretch)
            with suppress(OSError):
                self._store(stretch)

    def keep(self, start_s: float, end_s: float, column: int) -> None:
        """Keep a stretch of one channel on disk, once it is all there."""
        end_s = min(end_s, start_s + _LONGEST_KEPT_S)
        start, end = (round(s * self.rate_hz) for s in (start_s - MARGIN_S, end_s + MARGIN_S))
        self._wanted.append(_Stretch(start, end, column))

    def _store(self, stretch: _Stretch) -> None:
        """Write round and round in the file, over the oldest stretches."""
        data = self._ring.read(stretch.start, stretch.end, [stretch.column]).tobytes()
        if (room := -self._written % _FILE_BYTES) < len(data):
            self._written += room
        while self._kept and self._kept[0].place < self._written + len(data) - _FILE_BYTES:
            self._kept.popleft()
        self._file.seek(self._written % _FILE_BYTES)
        self._file.write(data)
        self._file.flush()
        self._kept.append(stretch._replace(place=self._written))
        self._written += len(data)

    def _bins(self, first: int, stop: int, columns: Sequence[int]) -> Values:
        bins = self._ring.read(first, stop, columns)
        for start, end, column, place in self._kept if first < self._ring.start else ():
            if start < stop and first < end and column in columns:
                low, high = max(first, start), min(stop, end)
                self._file.seek(place % _FILE_BYTES + _BIN_BYTES * (low - start))
                kept = np.frombuffer(self._file.read(_BIN_BYTES * (high - low)), np.float32)
                bins[low - first : high - first, columns.index(column)] = kept.reshape(-1, 3)
        return bins

    def traces(
        self, edges_s: NDArray[np.float64], columns: Sequence[int], filters: Filters = UNFILTERED
    ) -> Values:
        """Return the extremes between each pair of times."""
        edges = np.round(edges_s * self.rate_hz).astype(np.int64)
        first, stop = int(edges[0]), max(int(edges[-1]), int(edges[0]) + 1)
        if not filters:
            bins = self._bins(first, stop, columns)
            return extremes(bins[:, :, _LOW], bins[:, :, _HIGH], edges - first)
        margin = round(SETTLING_S * self.rate_hz)
        means = self._bins(first - margin, stop + margin, columns)[:, :, _MEAN]
        filtered = filters.apply(means, self.rate_hz)[margin:-margin]
        return extremes(filtered, filtered, edges - first)

    def slow_signal(self, start_s: float, end_s: float, column: int) -> tuple[Values, float]:
        """Return one channel at a rate below 500 Hz, and that rate."""
        first, stop = round(start_s * self.rate_hz), round(end_s * self.rate_hz)
        return self._bins(first, stop, [column])[:, 0, _MEAN], self.rate_hz


class StoredSignal(Closing):
    """A replay's recording, read where the page looks."""

    held_from_s = 0.0

    def __init__(self, recording: Any) -> None:
        self._recording = recording
        self.rate_hz: float = recording.info.rate_hz

    def close(self) -> None:
        """Close the recording."""
        self._recording.close()

    def _read(self, first: int, stop: int, columns: Sequence[int]) -> Values:
        samples: Values = self._recording.read(first / self.rate_hz, stop / self.rate_hz, columns)
        samples[~np.isfinite(samples)] = np.nan
        return samples

    def traces(
        self, edges_s: NDArray[np.float64], columns: Sequence[int], filters: Filters = UNFILTERED
    ) -> Values:
        """Return the extremes between each pair of times."""
        edges, parts = np.round(edges_s * self.rate_hz).astype(np.int64), []
        step = max(1, 2**21 * len(edges) // (max(1, edges[-1] - edges[0]) * len(columns) or 1))
        margin = round(SETTLING_S * self.rate_hz) if filters else 0
        for part in (edges[at : at + step + 1] for at in range(0, len(edges) - 1, step)):
            samples = self._read(part[0] - margin, max(part[-1], part[0] + 1) + margin, columns)
            if filters:
                samples = filters.apply(samples, self.rate_hz)[margin:-margin]
            parts.append(extremes(samples, samples, part - part[0]))
        return np.concatenate(parts, axis=1)

    def slow_signal(self, start_s: float, end_s: float, column: int) -> tuple[Values, float]:
        """Return one channel at a rate below 500 Hz, and that rate."""
        factor = _samples_per_bin(self.rate_hz)
        first, stop = (factor * round(s * self.rate_hz / factor) for s in (start_s, end_s))
        samples = self._read(first, stop, [column])
        return samples.reshape(-1, factor).mean(axis=1), self.rate_hz / factor


class Evidence:
    """Each animal's evidence for an onset, on its strongest channel. NaN: no baseline yet."""

    def __init__(self, setup: Setup) -> None:
        sizes = [len(names) for names in setup.members.values()]
        self._starts = np.cumsum([0, *sizes[:-1]])
        self._ring = _Ring((len(sizes),), np.float16, _EVIDENCE_BYTES)
        self.latest: Values = np.full(len(sizes), np.nan, np.float32)

    def add(self, times_s: Sequence[float], by_channel: Values) -> None:
        """Take readings. Each stands for the time since the last, unless that is long."""
        values = np.minimum(np.fmax.reduceat(by_channel, self._starts, axis=1), 1000)
        slots = (np.array(times_s) * _EVIDENCE_PER_S - 1e-6).astype(np.int64)
        starts = np.flatnonzero(np.diff(slots, prepend=-1))
        self.latest, values, slots = values[-1], np.fmax.reduceat(values, starts), slots[starts]
        if slots[0] < self._ring.end:
            values[0] = np.fmax(
                values[0], self._ring.read(slots[0], slots[0] + 1, range(len(self.latest)))
            )
        breaks = np.flatnonzero(np.diff(slots) > _EVIDENCE_PER_S) + 1
        for part, rows in zip(np.split(slots, breaks), np.split(values, breaks), strict=True):
            first = int(part[0])
            if 0 < first - self._ring.end < _EVIDENCE_PER_S:
                first = self._ring.end
            self._ring.write(first, rows[np.searchsorted(part, np.arange(first, part[-1] + 1))])

    def between(
        self, start_s: float, end_s: float, animals: Sequence[int], most: int
    ) -> tuple[float, float, Values]:
        """Return the first reading's time, the step, and animals x readings: about `most` peaks."""
        step = max(1, round((end_s - start_s) * _EVIDENCE_PER_S / most))
        first = math.floor(start_s * _EVIDENCE_PER_S / step)
        count = max(1, math.ceil(end_s * _EVIDENCE_PER_S / step) - first)
        values = self._ring.read(first * step, (first + count) * step, animals)
        peaks = np.fmax.reduce(values.reshape(count, step, len(animals)), axis=1).T
        return (first + 1) * step / _EVIDENCE_PER_S, step / _EVIDENCE_PER_S, peaks
