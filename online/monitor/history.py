"""The signal and the evidence that a page can look back on, thinned so that spikes stay."""

import math
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from online.monitor.messages import Setup
from stream.live import Closing

Values = NDArray[np.float32]

_BINS_PER_S = 250
_EVIDENCE_PER_S = 25
_SIGNAL_BYTES = 2**27
_EVIDENCE_BYTES = 2**26
_LONGEST_KEPT_S = 60.0
MARGIN_S = 3.0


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
        held = np.arange(max(start, self.start), min(stop, self.end))
        values[held - start] = self._rows[
            np.ix_(held % len(self._rows), np.array(columns, np.int64))
        ]
        return values


class LiveSignal(Closing):
    """All channels for the last minutes, and each episode's leading channel for the whole run."""

    def __init__(self, setup: Setup) -> None:
        self._factor = max(1, int(setup.info.rate_hz / _BINS_PER_S))
        self._bins_per_s = setup.info.rate_hz / self._factor
        self._every = range(len(setup.info.channels))
        self._ring = _Ring((len(setup.info.channels), 2), np.float32, _SIGNAL_BYTES)
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._wanted: list[tuple[int, int, int]] = []
        self._kept: list[tuple[int, int, int, int]] = []

    def close(self) -> None:
        """Discard the temporary file of kept episodes."""
        self._file.close()

    def add(self, first: int, samples: Values) -> None:
        """Take samples, from the one with this count on."""
        samples = np.where(np.isfinite(samples), samples, np.float32(np.nan))
        at, stop = first // self._factor, (first + len(samples) - 1) // self._factor + 1
        edges = np.maximum(0, np.arange(at, stop + 1) * self._factor - first)
        bins = extremes(samples, samples, edges).transpose(1, 0, 2)
        begun = self._ring.read(at, at + 1, self._every)[0]
        bins[0, :, 0] = np.fmin(bins[0, :, 0], begun[:, 0])
        bins[0, :, 1] = np.fmax(bins[0, :, 1], begun[:, 1])
        self._ring.write(at, bins)
        for start, end, column in [each for each in self._wanted if each[1] < stop]:
            self._wanted.remove((start, end, column))
            with suppress(OSError):
                place = self._file.seek(0, 2)
                self._file.write(self._ring.read(start, end, [column]).tobytes())
                self._file.flush()
                self._kept.append((start, end, column, place))

    def keep(self, start_s: float, end_s: float, column: int) -> None:
        """Keep a stretch of one channel on disk, once it is all there."""
        end_s = min(end_s, start_s + _LONGEST_KEPT_S)
        start, end = (round(s * self._bins_per_s) for s in (start_s - MARGIN_S, end_s + MARGIN_S))
        self._wanted.append((start, end, column))

    def traces(self, edges_s: NDArray[np.float64], columns: Sequence[int]) -> Values:
        """Return the extremes between each pair of times."""
        edges = np.round(edges_s * self._bins_per_s).astype(np.int64)
        first, stop = int(edges[0]), max(int(edges[-1]), int(edges[0]) + 1)
        bins = self._ring.read(first, stop, columns)
        for start, end, column, place in self._kept if first < self._ring.start else ():
            low, high = max(first, start), min(stop, end)
            if low < high and column in columns:
                self._file.seek(place + 8 * (low - start))
                kept = np.frombuffer(self._file.read(8 * (high - low)), np.float32).reshape(-1, 2)
                bins[low - first : high - first, columns.index(column)] = kept
        return extremes(bins[:, :, 0], bins[:, :, 1], edges - first)


class StoredSignal(Closing):
    """A replay's recording, read where the page looks."""

    def __init__(self, recording: Any) -> None:
        self._recording = recording

    def close(self) -> None:
        """Close the recording."""
        self._recording.close()

    def traces(self, edges_s: NDArray[np.float64], columns: Sequence[int]) -> Values:
        """Return the extremes between each pair of times."""
        rate_hz = self._recording.info.rate_hz
        edges, parts = np.round(edges_s * rate_hz).astype(np.int64), []
        step = max(1, 2**21 * len(edges) // (max(1, edges[-1] - edges[0]) * len(columns) or 1))
        for part in (edges[at : at + step + 1] for at in range(0, len(edges) - 1, step)):
            end = max(part[-1], part[0] + 1)
            samples = self._recording.read(part[0] / rate_hz, end / rate_hz, columns)
            samples[~np.isfinite(samples)] = np.nan
            parts.append(extremes(samples, samples, part - part[0]))
        return np.concatenate(parts, axis=1)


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
        self, start_s: float, end_s: float, animals: Sequence[int]
    ) -> tuple[float, float, Values]:
        """Return the first reading's time, the step, and animals x readings."""
        first, stop = math.floor(start_s * _EVIDENCE_PER_S), math.ceil(end_s * _EVIDENCE_PER_S)
        values = self._ring.read(first, max(stop, first + 1), animals).T
        return (first + 1) / _EVIDENCE_PER_S, 1 / _EVIDENCE_PER_S, values
