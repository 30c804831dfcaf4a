"""BrainVision's three files: a header, bare samples and markers.

neo refuses headers as NeurOne writes them, leaves floats unscaled, and reads across a pause. The
header is plain text, so it is read here; the tests check the values against MNE.
"""

import itertools
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offline_replay.readers.disk import DiskRows
from offline_replay.spans import Label
from offline_replay.stored import Hints, Piece, Read, StoredFile, Track
from stream.errors import InputError, collected_notices, notice
from stream.text import as_on_disk, read_text

_TYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
_NEW_SEGMENT = "New Segment"


class BrainVisionFile(StoredFile):
    """Each new segment among the markers starts a piece."""

    format = "BrainVision"

    def load(self, path: Path, hints: Hints) -> None:
        """List the header's channels. Files that were renamed together are found all the same."""
        path = (
            path
            if path.suffix.lower() not in (".eeg", ".dat", ".vmrk")
            else path.with_suffix(".vhdr")
        )
        fields = _fields(path)
        if fields.get("dataformat", "BINARY") != "BINARY":
            raise ValueError("its samples are text. Export them as binary, or as EDF")
        width, self._rate_hz = (
            int(fields["numberofchannels"]),
            1e6 / float(fields["samplinginterval"]),
        )
        described = [f"{fields[f'ch{number + 1}']},,,".split(",") for number in range(width)]
        read, length = _samples(_named(path, fields["datafile"]), fields, width)
        self._markers: list[list[str]] = []
        try:
            markers = _fields(_named(path, fields["markerfile"])) if "markerfile" in fields else {}
            self._markers = [
                f"{v},,,,".split(",") for k, v in markers.items() if k.startswith("mk")
            ]
            self._markers = [each for each in self._markers if each[2].strip().isdecimal()]
        except InputError as error:
            notice(f"{error} The markers, and any pauses that they show, are left out.")
        self._pieces = self._segments(length)
        self.add(
            Track(self._rate_hz, self._pieces, read),
            [own[0].replace(r"\1", ",") for own in described],
            [own[3].strip().replace("µ", "u") or "uV" for own in described],
            [float(own[2] or 1) for own in described],
        )

    def _segments(self, length: int) -> list[Piece]:
        moments: dict[int, datetime | None] = {0: None}
        for _, _, place, _, _, moment, *_ in (m for m in self._markers if m[0] == _NEW_SEGMENT):
            moments[row := max(0, int(place) - 1)] = None
            with suppress(ValueError):
                moments[row] = datetime.strptime(moment.strip(), "%Y%m%d%H%M%S%f")
        self.start_time, pieces, start_s = moments[0], [], 0.0
        for first, end in itertools.pairwise([*sorted(r for r in moments if r < length), length]):
            if self.start_time and (began := moments[first]):
                start_s = max(start_s, (began - self.start_time).total_seconds())
            pieces.append(Piece(start_s, first, end - first))
            start_s += (end - first + 1) / self._rate_hz
        return pieces

    def annotations(self) -> list[Label]:
        """Return the markers. One of a single sample is an instant."""
        marks = []
        for kind, text, place, size, *_ in (m for m in self._markers if m[0] != _NEW_SEGMENT):
            row, rows = int(place) - 1, int(size or 1)
            piece = next((p for p in reversed(self._pieces) if p.first_row <= row), self._pieces[0])
            at_s = piece.start_s + (row - piece.first_row) / self._rate_hz
            end_s = at_s + (rows > 1) * rows / self._rate_hz
            marks.append(Label(at_s, end_s, text.replace(r"\1", ",").strip() or kind))
        return marks


def _fields(path: Path) -> dict[str, str]:
    """Return the first value of each key: later sections use the channels' keys again."""
    with collected_notices():  # Older files are not UTF-8, and need not be.
        pairs = re.findall(r"(?m)^(\w+)=(.*?)\s*$", read_text(path))
    return {key.lower(): value for key, value in reversed(pairs)}


def _named(header: Path, name: str) -> Path:
    """A file of the header's own name comes first: a renamed set still names the old files."""
    own = header.with_suffix(Path(name).suffix)
    return own if own.exists() else as_on_disk(header.with_name(Path(name).name))


def _samples(path: Path, fields: dict[str, str], width: int) -> tuple[Read, int]:
    order = ">" if fields.get("usebigendianorder") == "YES" else "<"
    dtype = np.dtype(order + _TYPES[fields["binaryformat"]])
    rows = DiskRows(path, (dtype, (width,)))
    stated = int(fields.get("datapoints") or len(rows))
    is_cut = rows.spare_bytes or stated > len(rows)
    if fields.get("dataorientation") != "VECTORIZED":
        if is_cut:
            notice(f"{path.name} is cut short. Reading its {len(rows)} whole samples.")
        return rows.read, len(rows)
    if is_cut:
        raise ValueError(f"{path.name} is cut short, and stores one channel after another")
    values = DiskRows(path, dtype)

    def read(columns: Sequence[int], start: int, stop: int) -> NDArray[Any]:
        return np.array([values[c * stated + start : c * stated + stop] for c in columns]).T

    return read, stated
