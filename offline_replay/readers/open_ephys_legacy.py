"""Open Ephys' first format: a .continuous file per channel.

neo fills a pause with zeros, and refuses renamed channels. So the records are read here; the tests
check them against neo.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offline_replay.readers.disk import DiskRows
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
_TTL = 3
_RECORDS_PER_READ = 1024


class OpenEphysLegacy(StoredFile):
    """The channels that were recorded with a file, or those of a folder's one experiment."""

    format = "Open Ephys legacy"

    def load(self, path: Path, hints: Hints) -> None:
        """List the .continuous files of one recording as its channels."""
        groups: dict[tuple[Path, str], list[tuple[Path, dict[str, str]]]] = {}
        paths = (
            path.rglob("*.continuous")
            if path.is_dir()
            else {path, *path.parent.glob("*.continuous")}
        )
        for each in sorted(paths, key=lambda p: (not re.search(r"CH\d", p.name), naturally(p))):
            header = _header(each)
            groups.setdefault((each.parent, _experiment(each, header)), []).append((each, header))
        if path.is_dir() and len(groups) > 1:
            firsts = [str(group[0][0]) for group in groups.values()]
            raise InputError(f"{path} holds several recordings. Give one of: {listing(firsts)}.")
        key = (
            next(iter(groups)) if path.is_dir() else (path.parent, _experiment(path, _header(path)))
        )
        self._folder, self._ending = key
        for rate in dict.fromkeys(header["sampleRate"] for _, header in groups[key]):
            self._add_files([each for each in groups[key] if each[1]["sampleRate"] == rate])

    def _add_files(self, files: list[tuple[Path, dict[str, str]]]) -> None:
        records = [DiskRows(path, _RECORD, _HEADER_BYTES) for path, _ in files]
        count, headers = min(map(len, records)), [header for _, header in files]
        if any(len(each) > count or each.spare_bytes for each in records):
            notice(f"The files in {self._folder} end unevenly. Reading the records that all have.")
        if not count:
            return
        for (path, _), own in zip(files, records, strict=True):
            for at in (slice(0, 1), slice(count - 1, count)):
                if own[at]["end"][0, -1] != 255 or own[at]["number"] != records[0][at]["number"]:
                    raise ValueError(f"the records of {path.name} are damaged or out of step")
        numbers = np.concatenate(
            [
                records[0][at : at + _RECORDS_PER_READ]["number"].copy()
                for at in range(0, count, _RECORDS_PER_READ)
            ]
        )
        rate_hz = float(headers[0]["sampleRate"])
        pieces = counted(numbers, rate_hz, count, _PER_RECORD)
        names = [header["channel"] for header in headers]
        gains = [float(header["bitVolts"]) for header in headers]
        self.add(
            Track(rate_hz, pieces, partial(_read, records)),
            names,
            list(map(unit_by_name, names)),
            gains,
        )
        with suppress(ValueError, KeyError):
            created = headers[0]["date_created"].replace(":", "")
            start = datetime.strptime(created, "%d-%b-%Y %H%M%S")
            self.start_time = start - timedelta(0, pieces[0].start_s)

    def annotations(self) -> list[Label]:
        """Return the TTL pulses and text messages in this recording's .events files."""
        marks: list[Label] = []
        rate_hz = self.channels[0].rate_hz
        for path in self._folder.glob("*.events"):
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


def _read(
    records: Sequence[DiskRows], columns: Sequence[int], start: int, stop: int
) -> NDArray[Any]:
    first, skipped = divmod(start, _PER_RECORD)
    wanted = slice(first, -(-stop // _PER_RECORD))
    values = np.array([records[column][wanted]["samples"].ravel() for column in columns], np.int16)
    return values[:, skipped : skipped + stop - start].T
