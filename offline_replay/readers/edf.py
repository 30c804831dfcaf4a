"""EDF, EDF+ and BDF files.

edfio would load a BDF file whole, keeps mapped EDF pages resident, and does not expose the record
times of EDF+D. So records are read here; the tests check the values against edfio.
"""

import re
from collections.abc import Iterator, Sequence
from datetime import timedelta
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from offline_replay.readers.edf_header import EdfSignal, header_text, read_header
from offline_replay.spans import NO_SAMPLES, Label
from offline_replay.stored import Hints, Piece, StoredChannel, StoredFile, Track, without
from stream.errors import InputError, RunError, listing, notice

_RECORD_ONSET = re.compile(rb"([+-]\d+(?:\.\d*)?)[\x14\x15]")
_ANNOTATIONS = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d*\.?\d*))?\x14([^\0]*)")
_WHOLE_RECORD_BYTES = 2**20
"""Larger records are read a channel at a time: some files are one single record."""


class EdfFile(StoredFile):
    """Reads the records that are asked for, and holds no others. Time 0 is the first's."""

    def open(self, path: Path) -> None:
        """Read the header, which is enough for the annotations."""
        self._path = path
        self._file = self.held.enter_context(path.open("rb"))
        header = self._header = read_header(self._file)
        self.format = header.format
        self._records = self._count_records()
        self._lists = [s for s in header.signals if s.per_record and s.is_annotations]
        self._origin_s = self._record_onset_s(0) or 0.0
        self.start_time = header.start_time and header.start_time + timedelta(0, self._origin_s)

    def load(self, path: Path, hints: Hints) -> None:
        """List the header's signals as channels, leaving out those that hold annotations."""
        self.open(path)
        header = self._header
        signals = [s for s in header.signals if s.per_record and not s.is_annotations]
        if not signals:
            raise InputError(
                f"{path} holds no signal, at most annotations. Give it as --labels, with the "
                "recording that it belongs to."
            )
        if not 1e-6 <= header.record_s <= 1e8:
            raise ValueError(f"its records are said to last {header.record_s:g} s")
        if unscaled := [signal.label for signal in signals if signal.scale is None]:
            notice(f"The header has no valid range for {listing(unscaled)}: values stay as stored.")
        sizes = {signal.per_record for signal in signals}
        stretches = self._stretches(0.5 * header.record_s / max(sizes))
        # Finding filled gaps takes a pass over the file, so it is done only where they are likely.
        holes = (
            sorted(m for m in self.annotations() if m.label == NO_SAMPLES) if header.is_ours else []
        )
        tracks = {}
        for size in sizes:
            rate_hz = float(f"{size / header.record_s:.15g}")
            pieces = [Piece(at_s, first * size, count * size) for at_s, first, count in stretches]
            tracks[size] = Track(
                rate_hz, without(pieces, holes, rate_hz), partial(self._read, signals)
            )
        self.channels = [
            StoredChannel(
                s.label, s.unit if s.scale else "", tracks[s.per_record], n, *s.scale or (1.0, 0.0)
            )
            for n, s in enumerate(signals)
        ]

    def annotations(self) -> list[Label]:
        """Return the EDF+ annotations of all data records."""
        return [mark for record in range(self._records) for mark in self._marks_in(record)]

    def _marks_in(self, record: int) -> Iterator[Label]:
        for signal in self._lists:
            data = self._bytes(
                record * self._header.record_values + signal.first, signal.per_record
            )
            for onset, duration, texts in _ANNOTATIONS.findall(data):
                start_s = float(onset) - self._origin_s
                end_s = start_s + float(b"0" + duration)
                for text in filter(None, texts.split(b"\x14")):
                    yield Label(round(start_s, 9), round(end_s, 9), header_text(text))

    def _count_records(self) -> int:
        header = self._header
        if not header.record_bytes:
            raise ValueError("it holds no signal")
        whole = (self._path.stat().st_size - header.data_start) // header.record_bytes
        if not whole:
            raise ValueError("it ends before its first whole data record")
        if whole != header.stated_records:
            notice(
                f"{self._path.name} holds {whole} whole records, but its header says "
                f"{header.stated_records:.0f}. It may be unfinished or cut short. "
                "Reading the whole records."
            )
        return whole

    def _stretches(self, half_sample_s: float) -> list[tuple[float, int, int]]:
        """Return the start, the first record and the number of records of each."""
        if not self.format.endswith("+D") or not self._lists:
            return [(0.0, 0, self._records)]
        stretches = [(0.0, 0, 0)]
        untimed = 0
        for record in range(self._records):
            if (onset_s := self._record_onset_s(record)) is None:
                untimed += 1
                continue
            start_s, first, count = stretches[-1]
            # A record that starts too early is taken to follow on: time never runs backwards.
            late_s = onset_s - self._origin_s - start_s - count * self._header.record_s
            if late_s > half_sample_s or record > first + count:
                stretches.append((onset_s - self._origin_s, record, 1))
            else:
                stretches[-1] = (start_s, first, count + 1)
        if untimed:
            notice(f"{untimed} records of {self._path.name} have no start time, and are left out.")
        if untimed == self._records:
            raise ValueError("it has gaps, but its records have no start time")
        return [each for each in stretches if each[2]]

    def _record_onset_s(self, record: int) -> float | None:
        if not self._lists:
            return None
        first = record * self._header.record_values + self._lists[0].first
        found = _RECORD_ONSET.match(self._bytes(first, min(self._lists[0].per_record, 32)))
        return float(found[1]) if found else None

    def _read(
        self, every: Sequence[EdfSignal], columns: Sequence[int], start: int, stop: int
    ) -> NDArray[np.signedinteger]:
        signals = [every[column] for column in columns]
        per_record, record_values = signals[0].per_record, self._header.record_values
        first, end = start // per_record, -(-stop // per_record)
        if self._header.record_bytes <= _WHOLE_RECORD_BYTES:
            records = self._values(first * record_values, (end - first) * record_values)
            records = records.reshape(-1, record_values)
            stored = np.stack([records[:, s.first : s.first + per_record] for s in signals])
            skipped = start - first * per_record
            return stored.reshape(len(signals), -1)[:, skipped : skipped + stop - start].T
        return np.array([self._signal_values(s, range(first, end), start, stop) for s in signals]).T

    def _signal_values(
        self, signal: EdfSignal, records: range, start: int, stop: int
    ) -> NDArray[np.signedinteger]:
        pieces = []
        for record in records:
            low = max(0, start - record * signal.per_record)
            high = min(signal.per_record, stop - record * signal.per_record)
            first = record * self._header.record_values + signal.first
            pieces.append(self._values(first + low, high - low))
        return np.concatenate(pieces)

    def _values(self, first: int, count: int) -> NDArray[np.signedinteger]:
        data = self._bytes(first, count)
        if self._header.value_bytes == 2:
            return np.frombuffer(data, "<i2")
        widened = np.zeros((count, 4), np.uint8)
        widened[:, 1:] = np.frombuffer(data, np.uint8).reshape(-1, 3)
        return np.asarray(widened.view("<i4").ravel() >> 8)

    def _bytes(self, first: int, count: int) -> bytes:
        width = self._header.value_bytes
        try:
            self._file.seek(self._header.data_start + first * width)
            data = self._file.read(count * width)
        except OSError as error:
            raise RunError(
                f"Reading {self._path} failed: {error.strerror}. Check its drive."
            ) from None
        if len(data) < count * width:
            raise RunError(f"{self._path} became shorter while it was read. Replay a copy of it.")
        return data
