"""Open Ephys' first format: a .continuous file per channel.

neo fills a pause with zeros, and refuses renamed channels. So the records are read here; the tests
check them against neo.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offline_replay.readers.disk import DiskRows, visible
from offline_replay.readers.formats import naturally
from offline_replay.readers.open_ephys_binary import pulses, unit_by_name
from offline_replay.readers.timeline import counted
from offline_replay.spans import Label
from offline_replay.stored import Hints, StoredFile, Track
from stream.errors import InputError, listing, notice

_HEADER_BYTES = _PER_RECORD = 1024
_RECORD = np.dtype(
    [("number", "<i8"), ("counts", "<u2", 2), ("samples", ">i2", _PER_RECORD), ("end", "u1", 10)]
)
_EVENT = np.dtype(
    {
        "names": ["number", "type", "high", "line"],
        "formats": ["<i8", "u1", "u1", "u1"],
        "offsets": [0, 10, 12, 13],
        "itemsize": 16,
    }
)
_MARK = (*range(9), 255)
_TTL = 3
_RECORDS_PER_READ = 1024


class OpenEphysLegacy(StoredFile):
    """The channels that were recorded with a file, or those of a folder's one experiment."""

    format = "Open Ephys legacy"

    def load(self, path: Path, hints: Hints) -> None:
        """List the .continuous files of one recording as its channels."""
        groups: dict[tuple[Path, str], list[tuple[Path, dict[str, str]]]] = {}
        paths = set(
            visible(path, "**/*.continuous")
            if path.is_dir()
            else visible(path.parent, "*.continuous")
        )
        paths |= set() if path.is_dir() else {path}
        for each in sorted(paths, key=lambda p: (not re.search(r"CH\d", p.name), naturally(p))):
            if (header := _header(each)).keys() >= {"channel", "sampleRate", "bitVolts"}:
                groups.setdefault((each.parent, _experiment(each, header)), []).append(
                    (each, header)
                )
            elif each == path:
                raise ValueError("its header is damaged")
            else:
                notice(f"{each.name} has no valid header, and is left out.")
        if not groups:
            return
        if path.is_dir() and len(groups) > 1:
            firsts = [str(group[0][0]) for group in groups.values()]
            raise InputError(f"{path} holds several recordings. Give one of: {listing(firsts)}.")
        key = (
            next(iter(groups)) if path.is_dir() else (path.parent, _experiment(path, _header(path)))
        )
        self._folder, self._ending = key
        alike: dict[tuple[Any, ...], list[tuple[Path, dict[str, str]]]] = {}
        for each, header in groups[key]:
            alike.setdefault((header["sampleRate"], *_outline(each)), []).append((each, header))
        for files in alike.values():
            self._add_files(files)

    def _add_files(self, files: list[tuple[Path, dict[str, str]]]) -> None:
        """Add files that begin and end alike. The first one's records stand for all."""
        records = [DiskRows(path, _RECORD, _HEADER_BYTES) for path, _ in files]
        headers, (kept, numbers) = [header for _, header in files], _whole_records(records[0])
        if left_out := len(records[0]) - len(kept) + bool(records[0].spare_bytes):
            notice(
                f"Left out of {listing([path.name for path, _ in files])}: {left_out} records that "
                "are unfinished, damaged or doubled."
            )
        rate_hz, first = float(headers[0]["sampleRate"]), len(self.channels)
        pieces = counted(numbers, rate_hz, len(kept), _PER_RECORD)
        names = [header["channel"] for header in headers]
        gains = [float(header["bitVolts"]) for header in headers]
        track = Track(rate_hz, pieces, partial(_read, records, kept))
        self.add(track, names, list(map(unit_by_name, names)), gains)
        for place, (path, _) in enumerate(files if pieces else (), start=first):
            aliases = (
                path.name,
                path.stem,
                re.sub(r"^\d+_", "", path.stem),
                path.stem.rpartition("_")[2],
            )
            self.channels[place] = replace(self.channels[place], aliases=aliases)
        with suppress(ValueError, KeyError, IndexError):
            created = headers[0]["date_created"].replace(":", "")
            start = datetime.strptime(created, "%d-%b-%Y %H%M%S")
            self.start_time = self.start_time or start - timedelta(0, pieces[0].start_s)

    def annotations(self) -> list[Label]:
        """Return the TTL pulses and text messages in this recording's .events files."""
        marks: list[Label] = []
        rate_hz = self.channels[0].rate_hz
        for path in visible(self._folder, "*.events"):
            if "".join(re.findall(r"_\d+$", path.stem)) != self._ending:
                continue
            if path.stem.startswith("messages"):
                lines = re.findall(r"(?m)^(\d+),? +(.+?)\0?$", path.read_text("utf-8", "replace"))
                marks += [
                    Label(int(n) / rate_hz, int(n) / rate_hz, text)
                    for n, text in lines
                    if not re.match(r"Software time|Processor:|Start time", text, re.I)
                ]
            else:
                events = DiskRows(path, _EVENT, _HEADER_BYTES)[:]
                events = events[events["type"] == _TTL]
                states = (events["line"].astype(int) + 1) * np.where(events["high"], 1, -1)
                marks += pulses((events["number"] / rate_hz).tolist(), states.tolist())
        return marks


def _header(path: Path) -> dict[str, str]:
    with path.open("rb") as file:
        text = file.read(_HEADER_BYTES).decode(errors="replace")
    return dict(re.findall(r"header\.(\w+) = '?(.*?)'?;", text))


def _experiment(path: Path, header: dict[str, str]) -> str:
    """Later experiments add _2, _3 and so on after the channel's name."""
    found = re.search(rf"{re.escape(header['channel'])}(_\d+)$", path.stem)
    return found[1] if found else ""


def _outline(path: Path) -> tuple[int, ...]:
    """Return a file's size, and the numbers and marks of its first and last records."""
    records = DiskRows(path, _RECORD, _HEADER_BYTES)
    ends = np.concatenate([records[:1], records[max(0, len(records) - 1) :]])
    return (path.stat().st_size, *ends["number"].tolist(), *ends["end"][:, -1].tolist())


def _whole_records(records: DiskRows) -> tuple[NDArray[np.intp], NDArray[np.int64]]:
    """Return the places and the sample numbers of the records that end in their mark, each once."""
    numbers, is_whole = [np.empty(0, np.int64)], [np.empty(0, np.bool_)]
    for at in range(0, len(records), _RECORDS_PER_READ):
        block = records[at : at + _RECORDS_PER_READ]
        numbers.append(block["number"].copy())
        is_whole.append((block["end"] == _MARK).all(axis=1))
    places = np.flatnonzero(np.concatenate(is_whole))
    own = np.concatenate(numbers)[places]
    is_new = np.diff(own, prepend=own[:1] - 1) != 0
    return places[is_new], own[is_new]


def _read(
    records: Sequence[DiskRows],
    kept: NDArray[np.intp],
    columns: Sequence[int],
    start: int,
    stop: int,
) -> NDArray[Any]:
    first, skipped = divmod(start, _PER_RECORD)
    places = kept[first : -(-stop // _PER_RECORD)]
    blocks = (records[column][places[0] : places[-1] + 1] for column in columns)
    values = np.array([block["samples"][places - places[0]].ravel() for block in blocks], np.int16)
    return values[:, skipped : skipped + stop - start].T
