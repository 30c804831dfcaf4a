"""A folder that `--record` made. It may have been cut off anywhere, or still be growing."""

from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from offline_replay.logs import parts, read_events, read_header
from offline_replay.readers.disk import DiskRows, end_to_end
from offline_replay.spans import Label
from offline_replay.stored import Hints, Piece, StoredFile, Track
from online.events import MarkerEvent, StatusEvent
from online.outputs import run_folder

_ENTRIES_PER_READ = 2**18


class RunFolder(StoredFile):
    """Holds the rows that are in both the index and the samples."""

    format = "spikewave run"

    def load(self, path: Path, hints: Hints) -> None:
        """Join the run's numbered sample files, with the gaps that their index shows."""
        folder = self._folder = path
        header = read_header(folder)
        self._rate_hz, self._pieces = header.rate_hz, list[Piece]()
        self._rows = self._next_sample = 0
        row = (run_folder.SAMPLE, (len(header.channels),))
        files = (
            parts(folder, run_folder.SAMPLES),
            parts(folder, run_folder.CHUNKS),
        )
        reads, lengths = [], []
        for samples, index in zip(*files, strict=False):
            rows, before = DiskRows(samples, row), self._rows
            self._take_index(DiskRows(index, run_folder.CHUNK), len(rows))
            reads.append(rows.read)
            lengths.append(self._rows - before)
        track = Track(header.rate_hz, self._pieces, end_to_end(reads, lengths))
        self.add(track, header.channels, header.units)
        self.start_time = datetime.fromisoformat(header.start_time) if header.start_time else None

    def _take_index(self, index: DiskRows, stored: int) -> None:
        for at in range(0, len(index), _ENTRIES_PER_READ):
            entries = index[at : at + _ENTRIES_PER_READ]
            firsts, counts = entries["first_sample"], entries["rows"]
            expected = np.append(self._next_sample, firsts + counts)[:-1]
            # After a power cut, a file may end in zeros; on a full disk, in part of a chunk.
            counts = np.clip(stored - np.cumsum(counts, dtype=np.int64) + counts, 0, counts)
            whole = (counts > 0) & (firsts >= expected)
            kept = len(whole) if whole.all() else int(whole.argmin())
            starts = sorted({0, *np.flatnonzero(firsts != expected)[:kept].tolist()})
            for start, stop in zip(starts, [*starts[1:], kept], strict=True):
                if start < min(stop, kept):
                    self._extend(int(firsts[start]), int(counts[start : min(stop, kept)].sum()))
            stored -= int(counts[:kept].sum())
            if kept < len(entries):
                return

    def _extend(self, first: int, count: int) -> None:
        if self._pieces and first == self._next_sample:
            self._pieces[-1] = replace(self._pieces[-1], length=self._pieces[-1].length + count)
        else:
            self._pieces.append(Piece(first / self._rate_hz, self._rows, count))
        self._rows += count
        self._next_sample = first + count

    def annotations(self) -> list[Label]:
        """Return the notes and the rising TTL edges among the run's events."""
        marks = []
        for event in read_events(self._folder):
            if isinstance(event, StatusEvent) and event.state == "note":
                marks.append(Label(event.time_s, event.time_s, event.message))
            elif isinstance(event, MarkerEvent) and event.high:
                marks.append(Label(event.start_s, event.start_s, f"TTL {event.line}"))
        return marks
