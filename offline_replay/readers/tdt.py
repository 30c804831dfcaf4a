"""A block of a TDT tank.

neo gives one store another's .sev file, misreads epocs, and needs files that a block may lack. So
the .tsq index is read here: it says where each store's samples lie, and when.
"""

import re
import struct
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offline_replay.readers.disk import DiskRows, end_to_end, visible
from offline_replay.readers.timeline import timeline
from offline_replay.spans import Label
from offline_replay.stored import Hints, Piece, StoredFile, Track, unbroken
from stream.errors import listing, notice

_ENTRY = np.dtype(
    [
        *(("words", "<i4"), ("kind", "<i4"), ("store", "S4"), ("channel", "<u2"), ("code", "<u2")),
        *(("time_s", "<f8"), ("offset", "<i8"), ("type", "<i4"), ("rate_hz", "<f4")),
    ]
)
_KIND_MASK, _ONSET, _OFFSET, _STREAM, _IN_SEV_FILES = 0xFF0F, 0x101, 0x102, 0x8101, 0x10
_TYPES = ("<f4", "<i4", "<i2", "i1", "<f8", "<i8")
_SEV_HEADER = struct.Struct("<8x3sB4sH6xBBH12x")
_SEV_NAME = re.compile(r"_(.{4})_ch(\d+)(?:-(\d+)h)?$", re.IGNORECASE)
_ENTRIES_PER_READ = 2**16


class TdtBlock(StoredFile):
    """Each channel of each stream is a track. Floats are volts, and integers have no known unit."""

    format = "TDT"

    def load(self, path: Path, hints: Hints) -> None:
        """List the streams of the .tev file by the index, and those of .sev files by their own."""
        folder = path if path.is_dir() else path.parent
        streams, self._epocs, self._zero_s = self._index(next(visible(folder, "*.tsq"), None))
        in_files = _sev_files(folder)
        tank = next(visible(folder, "*.tev"), None)
        short = []
        for store, channel in dict.fromkeys([*streams, *sorted(in_files)]):
            name, entries = f"{store} {channel}", streams.get((store, channel))
            if (store, channel) in in_files:
                self._add_files(name, in_files[store, channel], entries)
            elif entries is not None and not self._add_entries(name, entries, tank):
                short.append(name)
        if short:
            notice(f"{folder} lacks samples of {listing(short)}. Reading those that are there.")
        self.start_time = datetime.fromtimestamp(self._zero_s, UTC) if self._zero_s else None

    def _index(
        self, path: Path | None
    ) -> tuple[dict[tuple[str, int], NDArray[Any]], NDArray[Any], float]:
        """Return each channel's entries, the epocs' entries, and when the block began."""
        streams, epocs = defaultdict(list), [np.empty(0, _ENTRY)]
        if path is None or len(index := DiskRows(path, _ENTRY)) < 2:
            return {}, epocs[0], 0.0
        for start in range(2, len(index), _ENTRIES_PER_READ):
            entries = index[start : start + _ENTRIES_PER_READ]
            kinds = entries["kind"] & _KIND_MASK
            epocs.append(entries[(kinds == _ONSET) | (kinds == _OFFSET)])
            own = entries[kinds == _STREAM]
            for store, channel in sorted(set(own[["store", "channel"]].tolist())):
                chosen = own[(own["store"] == store) & (own["channel"] == channel)]
                streams[store.decode(errors="replace"), channel].append(chosen)
        joined = {key: np.concatenate(parts) for key, parts in streams.items()}
        return joined, np.concatenate(epocs), float(index[1:2]["time_s"][0])

    def _add_entries(self, name: str, entries: NDArray[Any], tank: Path | None) -> bool:
        """Add what the .tev file holds of a channel, and tell whether that is all."""
        dtype, size = np.dtype(_TYPES[entries["type"][0]]), 4 * (int(entries["words"][0]) - 10)
        rate_hz, per_entry = float(entries["rate_hz"][0]), size // dtype.itemsize
        if tank is None or entries["kind"][0] & _IN_SEV_FILES:
            return False
        whole = entries[entries["offset"] + size <= tank.stat().st_size]
        if len(whole):
            times_s = whole["time_s"] - self._zero_s
            pieces = [
                Piece(piece.start_s, piece.first_row * per_entry, piece.length * per_entry)
                for piece in timeline(times_s, rate_hz / per_entry, of_arrival=True)[1]
            ]
            read = partial(_read_entries, tank, dtype, whole["offset"].copy(), per_entry)
            self.add(Track(rate_hz, pieces, read), [name], [_unit_of(dtype)])
        return len(whole) == len(entries)

    def _add_files(self, name: str, paths: list[Path], entries: NDArray[Any] | None) -> None:
        with paths[0].open("rb") as file:
            mark, version, _, _, code, divide, power = _SEV_HEADER.unpack(
                file.read(_SEV_HEADER.size)
            )
        if mark == b"SEV" and version and divide:
            dtype, rate_hz = np.dtype(_TYPES[code & 7]), 2.0 ** (power - 12) * 25e6 / divide
        elif entries is not None:
            dtype, rate_hz = np.dtype(_TYPES[entries["type"][0]]), float(entries["rate_hz"][0])
        else:
            notice(f"{paths[0].name} has no valid header, and is left out.")
            return
        hours = [DiskRows(path, dtype, _SEV_HEADER.size) for path in paths]
        read = end_to_end([rows.read for rows in hours], list(map(len, hours)))
        track = unbroken(rate_hz, sum(map(len, hours)), read)
        if entries is not None:
            start_s = float(entries["time_s"][0]) - self._zero_s
            track = replace(track, pieces=[replace(track.pieces[0], start_s=start_s)])
        self.add(track, [name], [_unit_of(dtype)])

    def annotations(self) -> list[Label]:
        """Return the epocs with their values. One without an offset is an instant."""
        marks: list[Label] = []
        latest: dict[bytes, int] = {}
        for entry in self._epocs[np.argsort(self._epocs["time_s"], kind="stable")]:
            at_s = round(float(entry["time_s"]) - self._zero_s, 6)
            if entry["kind"] & _KIND_MASK == _ONSET:
                latest[entry["store"]], value = len(marks), entry["offset"].view("<f8")
                marks.append(Label(at_s, at_s, f"{entry['store'].decode('latin-1')} {value:.15g}"))
            else:  # An offset names its onset's store in place of a channel and a code.
                own = struct.pack("<HH", entry["channel"], entry["code"]).rstrip(b"\0")
                if (place := latest.pop(own, None)) is not None:
                    marks[place] = replace(marks[place], end_s=at_s)
        return marks


def _unit_of(dtype: np.dtype[Any]) -> str:
    return "V" if dtype.kind == "f" else ""


def _sev_files(folder: Path) -> dict[tuple[str, int], list[Path]]:
    """Return the files of each store's channels, hour by hour, up to any hour that is missing."""
    found: defaultdict[tuple[str, int], dict[int, Path]] = defaultdict(dict)
    for path in visible(folder, "*.sev"):
        if (named := _SEV_NAME.search(path.stem)) and path.stat().st_size >= _SEV_HEADER.size:
            found[named[1], int(named[2])][int(named[3] or 0)] = path
        else:
            notice(f"{path.name} is empty or names no store and channel, and is left out.")
    files: dict[tuple[str, int], list[Path]] = {}
    for key, hours in found.items():
        kept = [hours[hour] for place, hour in enumerate(sorted(hours)) if place == hour]
        if left_out := [path.name for path in hours.values() if path not in kept]:
            notice(f"An hour is missing before {listing(left_out)}, which is left out.")
        files |= {key: kept} if kept else {}
    return files


def _read_entries(
    tank: Path,
    dtype: np.dtype[Any],
    offsets: NDArray[np.int64],
    per_entry: int,
    _: Sequence[int],
    start: int,
    stop: int,
) -> NDArray[Any]:
    first, skipped = divmod(start, per_entry)
    parts = []
    with tank.open("rb") as file:
        for offset in offsets[first : -(-stop // per_entry)].tolist():
            file.seek(offset)
            parts.append(file.read(per_entry * dtype.itemsize))
    return np.frombuffer(b"".join(parts), dtype, stop - start, skipped * dtype.itemsize)[:, None]
