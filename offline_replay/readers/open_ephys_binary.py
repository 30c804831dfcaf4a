"""Open Ephys' binary format.

neo needs the exact folders that the GUI makes, and reads across lost samples as if none were
missing. The format is JSON and flat arrays, so it is read here; the tests check it against neo.
"""

import io
import itertools
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from offline_replay.readers.disk import DiskRows, end_to_end, npy_values, visible
from offline_replay.readers.formats import naturally
from offline_replay.readers.timeline import counted
from offline_replay.spans import Label
from offline_replay.stored import Hints, Piece, StoredFile, Track
from stream.errors import InputError, listing, notice
from stream.text import read_text

_SOFTWARE_TIME = re.compile(r"Software Time \(milliseconds since[^)]*\): (\d+)")


@dataclass
class _Part:
    """One `recording` folder: from a press of Record to the next stop."""

    folder: Path
    structure: dict[str, Any]
    rows: list[DiskRows]
    pieces: list[list[Piece]]
    start_time: datetime | None
    shift_s: float = 0.0

    @property
    def layout(self) -> list[Any]:
        return [
            (
                stream["sample_rate"],
                [(c["channel_name"], c["bit_volts"]) for c in stream["channels"]],
            )
            for stream in self.structure["continuous"]
        ]

    @property
    def start_s(self) -> float:
        return min(own[0].start_s for own in self.pieces if own)

    @property
    def end_s(self) -> float:
        rates = [rate_hz for rate_hz, _ in self.layout]
        return float(
            max(
                p[-1].start_s + p[-1].length / hz
                for p, hz in zip(self.pieces, rates, strict=True)
                if p
            )
        )


class OpenEphysBinary(StoredFile):
    """One recording, or all those of a Record Node as segments."""

    format = "Open Ephys binary"

    def load(self, path: Path, hints: Hints) -> None:
        """Join the recordings of one Record Node, which must all have the same channels."""
        parts = self._parts = [p for p in _read_parts(_structures(path)) if any(p.pieces)]
        if not parts:
            return
        first = parts[0]
        for before, part in itertools.pairwise(parts):
            if part.layout != first.layout:
                raise InputError(
                    f"{part.folder} has other channels than {first.folder}. Give one of the two."
                )
            part.shift_s = before.shift_s
            if part.folder.parent != before.folder.parent:  # A new experiment counts from zero.
                part.shift_s = before.end_s + before.shift_s - part.start_s
                if part.start_time and first.start_time:
                    since_s = (part.start_time - first.start_time).total_seconds()
                    part.shift_s = max(part.shift_s, first.start_s + since_s - part.start_s)
        self.start_time = first.start_time and first.start_time - timedelta(0, first.start_s)
        for index, stream in enumerate(first.structure["continuous"]):
            self._add_stream(index, stream)

    def _add_stream(self, index: int, stream: dict[str, Any]) -> None:
        pieces, lengths = list[Piece](), list[int]()
        for part in self._parts:
            pieces += [
                replace(p, start_s=p.start_s + part.shift_s, first_row=p.first_row + sum(lengths))
                for p in part.pieces[index]
            ]
            lengths.append(len(part.rows[index]))
        read = end_to_end([part.rows[index].read for part in self._parts], lengths)
        names = [channel["channel_name"] for channel in stream["channels"]]
        units = [c.get("units") or unit_by_name(c["channel_name"]) for c in stream["channels"]]
        gains = [float(channel["bit_volts"]) for channel in stream["channels"]]
        self.add(Track(float(stream["sample_rate"]), pieces, read), names, units, gains)

    def annotations(self) -> list[Label]:
        """Return the TTL pulses and text messages of all the joined recordings."""
        marks: list[Label] = []
        for part in self._parts:
            for source in part.structure.get("events", []):
                with _left_out_if_damaged(f"The marks of {source.get('folder_name')}"):
                    marks += _marks(part, source)
        return marks


def unit_by_name(name: str) -> str:
    """Headstage channels are stored in microvolts, and analogue inputs in volts."""
    return "V" if re.search("ADC|AUX", name) else "uV"


def _structures(path: Path) -> list[Path]:
    if path.suffix == ".oebin":
        return [path]
    found = sorted(
        path.rglob("structure.oebin") if path.is_dir() else visible(path.parent, "../../*.oebin"),
        key=naturally,
    )
    nodes = sorted({str(each.parent.parent.parent) for each in found})
    if len(nodes) > 1:
        raise InputError(f"{path} holds several Record Nodes. Give one of: {listing(nodes)}.")
    return found


def _sample_numbers(folder: Path) -> DiskRows | None:
    """Before version 0.6, they were called timestamps."""
    paths = [folder / "sample_numbers.npy", folder / "timestamps.npy"]
    found = (npy_values(path) for path in paths if path.exists())
    return next((values for values in found if values.dtype.kind in "iu"), None)


@contextmanager
def _left_out_if_damaged(what: str) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, KeyError, TypeError, EOFError, RecursionError) as error:
        notice(f"{what} cannot be read, and are left out: {str(error).rstrip('.')}.")


def _read_parts(paths: list[Path]) -> Iterator[_Part]:
    if len(paths) == 1:
        yield _read_part(paths[0])
        return
    for path in paths:
        with _left_out_if_damaged(f"The samples of {path.parent}"):
            yield _read_part(path)


def _read_part(path: Path) -> _Part:
    part = _Part(path.parent, json.loads(read_text(path)), [], [], None)
    for stream in part.structure["continuous"]:
        folder, rate_hz = path.parent / "continuous" / stream["folder_name"], stream["sample_rate"]
        row, numbers = ("<i2", (len(stream["channels"]),)), None
        rows = DiskRows(io.BytesIO(), row)
        with _left_out_if_damaged(f"The samples of {folder}"):
            rows = DiskRows(folder / "continuous.dat", row)
        if rows.spare_bytes:
            notice(f"{folder} is cut short. Its last, unfinished sample is left out.")
        with _left_out_if_damaged(f"The sample numbers of {folder}"):
            numbers = _sample_numbers(folder)
        known = min(len(rows), len(numbers or ()))
        pieces = counted(numbers, rate_hz, known) if numbers and known else [Piece(0.0, 0, 0)]
        if known < len(rows):
            notice(f"{folder} lacks {len(rows) - known} sample numbers. No gap is assumed there.")
            pieces[-1] = replace(pieces[-1], length=len(rows) - pieces[-1].first_row)
        part.rows.append(rows)
        part.pieces.append(pieces if len(rows) else [])
    messages = path.with_name("sync_messages.txt")
    if messages.exists() and (found := _SOFTWARE_TIME.search(messages.read_text("latin-1"))):
        part.start_time = datetime.fromtimestamp(int(found[1]) / 1000, UTC)
    return part


def _marks(part: _Part, source: dict[str, Any]) -> Iterator[Label]:
    folder = part.folder / "events" / source["folder_name"]
    if not (numbers := _sample_numbers(folder)):
        return
    times_s = (numbers[:] / source["sample_rate"] + part.shift_s).tolist()
    if (folder / "text.npy").exists():
        for at_s, text in zip(times_s, npy_values(folder / "text.npy")[:], strict=False):
            yield Label(at_s, at_s, text.decode(errors="replace"))
    for name in ("states.npy", "channel_states.npy"):
        if (folder / name).exists():
            yield from pulses(times_s, npy_values(folder / name)[:].astype(np.int64).tolist())


def pulses(times_s: list[float], states: list[int]) -> Iterator[Label]:
    """Pair the edges of TTL lines: a state is the line's number, negative when it falls."""
    risen: dict[int, float] = {}
    for at_s, state in zip(times_s, states, strict=False):
        if state > 0:
            risen.setdefault(state, at_s)
        elif -state in risen:
            yield Label(risen.pop(-state), at_s, f"TTL {-state}")
    yield from (Label(at_s, at_s, f"TTL {line}") for line, at_s in risen.items())
