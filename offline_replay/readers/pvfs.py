"""Pinnacle's .pvfs files, through pypvfs.

Its `PvfsDataFile` writes to a file that it has only read, and beside it. So only the container's
reading calls are used: a .pvfs holds a database, and an index and the samples for each channel.
"""

import contextlib
import io
import math
import os
import shutil
import sqlite3
import struct
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offline_replay.readers.disk import end_to_end
from offline_replay.spans import Label
from offline_replay.stored import Hints, Piece, StoredFile, Track
from stream.errors import listing, notice
from stream.extras import require

_DATABASES = ("experiment.db3", "experiment_backup.db3")
_BEFORE_BLOCK, _AFTER_BLOCK = 32, 4
_HEADER, _BLOCK, _ENTRY = map(struct.Struct, ("<8xiq", "<b16xqI16xq", "<qq256s"))
_TREE, _TO_ENTRIES, _TO_DATA = 2, 29, 37
_STRAY_S = 0.1
"""Blocks are stamped by the computer's clock. One that is later by more follows a gap."""


class PvfsFile(StoredFile):
    """Each channel is a track. Without the database, channels have their stored names only."""

    format = "Pinnacle PVFS"

    def load(self, path: Path, hints: Hints) -> None:
        """List the channels that hold samples."""
        core = "pvfs_tools.Core"
        binding = require(f"{core}.pvfs_binding", "pinnacle", "Reading Pinnacle's PVFS")
        indexed = require(f"{core}.indexed_data_file", "pinnacle", "Reading Pinnacle's PVFS")
        with contextlib.redirect_stdout(io.StringIO()):
            self._container = binding.PvfsFile.open(str(self._writable(path)))
            self.held.callback(self._container.close)
            self._parts = list(self._container.get_file_list())
            stems = [name.removesuffix(".index") for name in self._parts if name.endswith(".index")]
            opened = {stem: indexed.IndexedDataFile(self._container, stem) for stem in stems}
        self._lost = lost = _parts_cut_short(path)
        if lost:
            notice(
                f"{path.name} is cut short. Left out: the end, or all, of {listing(list(lost))}."
            )
        rows = self._table("experiment_channel_information_table")
        described = {row["filename"] or row["name"]: row for row in rows}
        tracks = {
            stem: _track(
                own, lost.get(f"{stem}.index", math.inf), lost.get(f"{stem}.idat", math.inf)
            )
            for stem, own in opened.items()
            if f"{stem}.idat" in self._parts
        }
        if not any(track.length for track in tracks.values()):
            raise ValueError(f"it names {listing(stems) or 'no channel'}, but holds no samples")
        if not described:
            notice(f"{path.name} has no readable database, so units and marks are left out.")
        for stem, track in tracks.items():
            row = described.get(stem, {"name": stem, "unit": ""})
            self.add(track, [row["name"]], [row["unit"] or ""])
        self.start_time = datetime.fromtimestamp(0, UTC)

    def _writable(self, path: Path) -> Path:
        """The library opens a file for writing, although it writes nothing here."""
        if os.access(path, os.W_OK):
            return path
        folder = self.held.enter_context(tempfile.TemporaryDirectory())
        return Path(shutil.copyfile(path, Path(folder, path.name)))

    def _table(self, name: str) -> list[dict[str, Any]]:
        for database in (
            each for each in _DATABASES if each in self._parts and each not in self._lost
        ):
            with tempfile.TemporaryDirectory() as folder:
                copy = str(Path(folder, database))
                with contextlib.suppress(RuntimeError, sqlite3.Error):
                    self._container.extract(database, copy)
                    with contextlib.closing(sqlite3.connect(copy)) as connection:
                        connection.row_factory = sqlite3.Row
                        return list(map(dict, connection.execute(f"SELECT * FROM {name}")))
        return []

    def annotations(self) -> list[Label]:
        """Return Sirenia's annotations."""
        marks = set()
        for row in self._table("experiment_annotation_table"):
            start_s, end_s = (
                (row[f"{edge}_time_seconds"] or 0) + float(row[f"{edge}_time_sub_seconds"] or 0)
                for edge in ("start", "end")
            )
            marks.add(Label(start_s, max(start_s, end_s), row["comment"] or row["type"] or ""))
        return list(marks)


def _parts_cut_short(path: Path) -> dict[str, int]:
    """Return the bytes that are left of each part whose blocks run past the file's end.

    pypvfs would give the last block that it read in place of one that is missing.
    """
    size, lost = path.stat().st_size, {}
    with path.open("rb") as file:

        def read(layout: struct.Struct, place: int) -> tuple[Any, ...]:
            file.seek(place)
            return layout.unpack(file.read(layout.size).ljust(layout.size, b"\0"))

        def chain(place: int) -> Iterator[tuple[int, int]]:
            for _ in range(size // block_bytes + 1):
                if not 0 < place < size:
                    return
                kind, following, count, first_child = read(_BLOCK, place)
                if kind != _TREE:
                    yield place, count
                place = first_child if kind == _TREE else following

        block_bytes, table = read(_HEADER, 0)
        room = _TO_ENTRIES + block_bytes - _TO_DATA
        for place, entries in list(chain(table)):
            for entry in range(min(entries, block_bytes // _ENTRY.size)):
                first, stated, name = read(_ENTRY, place + _TO_ENTRIES + entry * _ENTRY.size)
                kept = sum(max(0, min(room, size - at - _TO_DATA)) for at, _ in chain(first))
                if kept < stated and (size - table) % (_TO_ENTRIES + block_bytes) > 1:
                    lost[name.partition(b"\0")[0].decode(errors="replace")] = kept
    return lost


def _track(channel: Any, index_bytes: float, data_bytes: float) -> Track:
    """Read the blocks by pypvfs's index: its own call makes an object of each sample's time."""
    data, entries, rate_hz = channel._data_file, channel._indices, channel.get_data_rate()
    entries = [each for each in entries if each.my_location + channel.TIMESTAMP_SIZE <= index_bytes]
    ends = [entry.data_location - _AFTER_BLOCK for entry in entries[1:]]
    if index_bytes < math.inf:  # Nothing tells where the last of those blocks ends.
        entries = entries[:-1]
    else:
        ends += [data.get_file_info().size] * bool(entries)
    pieces, reads, lengths, expected_s, row = list[Piece](), [], [], 0.0, 0
    for entry, end in zip(entries, ends, strict=True):
        offset, start_s = entry.data_location + _BEFORE_BLOCK, entry.start_time.to_seconds()
        length = int(min(end, ends[-1], data_bytes) - offset) // 4
        if entry is entries[-1]:  # A checksum may follow the last block too.
            length = min(length, 1 + round((entry.end_time.to_seconds() - start_s) * rate_hz))
        if length <= 0:
            continue
        if pieces and start_s - expected_s < _STRAY_S:
            pieces[-1] = replace(pieces[-1], length=pieces[-1].length + length)
        else:
            pieces.append(Piece(start_s, row, length))
        reads.append(partial(_read, data, offset))
        lengths.append(length)
        expected_s, row = start_s + length / rate_hz, row + length
    return Track(rate_hz, pieces, end_to_end(reads, lengths))


def _read(data: Any, offset: int, _: Sequence[int], start: int, stop: int) -> NDArray[Any]:
    data.seek(offset + 4 * start)
    return np.frombuffer(data.read(4 * (stop - start)), "<f4", stop - start)[:, None]
