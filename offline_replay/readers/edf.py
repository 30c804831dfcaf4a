"""EDF, EDF+ and BDF files.

edfio would load a BDF file whole, keeps mapped EDF pages resident, and does not expose the record
times of EDF+D. So records are read here; the tests check the values against edfio.
"""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from offline_replay.readers.edf_header import EdfSignal, read_header
from offline_replay.stored import Segment, StoredChannel, StoredFile
from stream.errors import InputError, RunError, listing, notice
from stream.info import Samples

_RECORD_ONSET = re.compile(rb"([+-]\d+(?:\.\d*)?)[\x14\x15]")
_WHOLE_RECORD_BYTES = 2**20
"""Larger records are read a channel at a time: some files are one single record."""


class EdfFile(StoredFile):
    """Reads the records that are asked for, and holds no others."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file = path.open("rb")
        try:
            self._describe()
        except ValueError as error:
            self.close()
            raise InputError(f"Cannot use {path}: {error}. Export the recording again.") from None

    def close(self) -> None:
        self._file.close()

    def _describe(self) -> None:
        header = self._header = read_header(self._file)
        self.format = header.format
        self._signals = [s for s in header.signals if s.per_record and not s.is_annotations]
        if not self._signals:
            raise ValueError("it holds no signal, at most annotations")
        if not 1e-6 <= header.record_s <= 1e8:
            raise ValueError(f"its records are said to last {header.record_s:g} s")
        records = self._count_records()
        if unscaled := [signal.label for signal in self._signals if signal.scale is None]:
            notice(f"The header has no valid range for {listing(unscaled)}: values stay as stored.")
        self.channels = [
            StoredChannel(
                signal.label,
                signal.unit if signal.scale else "",
                float(f"{signal.per_record / header.record_s:.15g}"),
                signal.per_record * records,
            )
            for signal in self._signals
        ]
        self.segments = self._find_segments(records)

    def _count_records(self) -> int:
        header = self._header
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

    def _find_segments(self, records: int) -> list[Segment]:
        header = self._header
        clock = next((signal for signal in header.signals if signal.is_annotations), None)
        if not header.format.endswith("+D") or clock is None:
            return [Segment(0.0, round(records * header.record_s, 9))]
        half_sample_s = 0.5 / max(channel.rate_hz for channel in self.channels)
        origin_s = self._record_onset_s(0, clock)
        stretches = [[0.0, 1]]
        for record in range(1, records):
            start_s, count = stretches[-1]
            onset_s = self._record_onset_s(record, clock) - origin_s
            # A record that starts too early is taken to follow on: time never runs backwards.
            if onset_s - (start_s + count * header.record_s) > half_sample_s:
                stretches.append([onset_s, 1])
            else:
                stretches[-1][1] += 1
        return [Segment(round(s, 9), round(s + n * header.record_s, 9)) for s, n in stretches]

    def _record_onset_s(self, record: int, clock: EdfSignal) -> float:
        first = record * self._header.record_values + clock.first
        found = _RECORD_ONSET.match(self._bytes(first, min(clock.per_record, 32)))
        if not found:
            raise ValueError(f"it has gaps, but record {record + 1} has no start time")
        return float(found[1])

    def read(
        self, columns: Sequence[int], start: int, stop: int, factors: NDArray[np.float64]
    ) -> Samples:
        signals = [self._signals[column] for column in columns]
        per_record, record_values = signals[0].per_record, self._header.record_values
        first, end = start // per_record, -(-stop // per_record)
        if self._header.record_bytes <= _WHOLE_RECORD_BYTES:
            records = self._values(first * record_values, (end - first) * record_values)
            records = records.reshape(-1, record_values)
            wanted = slice(start - first * per_record, stop - first * per_record)
            stored = [records[:, s.first : s.first + per_record].ravel()[wanted] for s in signals]
        else:
            stored = [self._signal_values(s, range(first, end), start, stop) for s in signals]
        samples = np.empty((stop - start, len(signals)), np.float32)
        for column, (signal, values) in enumerate(zip(signals, stored, strict=True)):
            gain, offset = signal.scale or (1.0, 0.0)
            samples[:, column] = values * (gain * factors[column]) + offset * factors[column]
        return samples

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
