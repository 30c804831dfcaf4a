"""The formats that neo reads: Intan, Spike2, ABF and TDT."""

import contextlib
import io
import itertools
import logging
import struct
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offline_replay.readers.disk import end_to_end
from offline_replay.readers.timeline import counted
from offline_replay.spans import Label
from offline_replay.stored import MOST_CHANNELS, Hints, Piece, StoredFile, Track
from stream.extras import require


class _NeoFile(StoredFile):
    """Each of neo's streams is a track, and each of its segments a piece."""

    def _parse(self, kind: str, *arguments: Any, **options: Any) -> None:
        rawio = require("neo.rawio", "formats", f"Reading {self.format}")
        logging.getLogger("neo").setLevel(logging.CRITICAL)
        neo = self._neo = getattr(rawio, kind)(*arguments, **options)
        with contextlib.redirect_stdout(io.StringIO()):
            neo.parse_header()
        self.held.callback(self._release)
        self._segments = range(neo.segment_count(0))
        every = neo.header["signal_channels"]
        for index, stream in enumerate(neo.header["signal_streams"]):
            own = every[every["stream_id"] == stream["id"]]
            lengths = [int(neo.get_signal_size(0, s, index)) for s in self._segments]
            reads = [partial(self._read, index, segment) for segment in self._segments]
            rate_hz = float(f"{own['sampling_rate'][0]:.15g}")
            track = Track(
                rate_hz, self._pieces(index, lengths, rate_hz), end_to_end(reads, lengths)
            )
            if track.length:
                # A header may promise more samples than the file holds.
                end = track.pieces[-1].first_row + track.pieces[-1].length
                if len(track.read([0], end - 1, end)) != 1:
                    raise ValueError("it is shorter than its header says")
            self.add(
                track,
                own["name"].tolist(),
                self._units(own),
                own["gain"].tolist(),
                own["offset"].tolist(),
            )

    def _release(self) -> None:
        """Close neo's files, which neo itself closes only when it is deleted."""
        for opened in getattr(self._neo, "_memmap_analogsignal_buffers", {}).values():
            for buffers in opened.values():
                for file in buffers.values():
                    file.close()
        self._neo = None

    def _units(self, channels: NDArray[Any]) -> list[str]:
        return list(channels["units"].tolist())

    def _pieces(self, stream: int, lengths: list[int], rate_hz: float) -> list[Piece]:
        firsts = [0, *itertools.accumulate(lengths)]
        return [
            Piece(float(self._neo.get_signal_t_start(0, segment, stream)), firsts[segment], length)
            for segment, length in enumerate(lengths)
            if length
        ]

    def _read(
        self, stream: int, segment: int, columns: Sequence[int], start: int, stop: int
    ) -> NDArray[Any]:
        chunk = self._neo.get_analogsignal_chunk(0, segment, start, stop, stream, list(columns))
        return np.array(chunk)

    def annotations(self) -> list[Label]:
        neo, marks = self._neo, set()
        for index, channel in enumerate(neo.header["event_channels"]):
            for segment in self._segments:
                stamps, _, texts = neo.get_event_timestamps(0, segment, index)
                times_s = neo.rescale_event_timestamp(stamps, "float64", index).tolist()
                for at_s, text in zip(times_s, [*texts, *[""] * len(times_s)], strict=False):
                    marks.add(Label(at_s, at_s, self._mark_text(str(channel["name"]), str(text))))
        return list(marks)

    def _mark_text(self, channel: str, text: str) -> str:
        return f"{channel} {text}".strip()


class AxonFile(_NeoFile):
    """Each sweep is a segment."""

    format = "ABF"

    def load(self, path: Path, hints: Hints) -> None:
        """Check the ABF header, and then read the channels and start time through neo."""
        _check_abf_sections(path)
        self._parse("AxonRawIO", str(path))
        self.start_time = self._neo.raw_annotations["blocks"][0].get("rec_datetime")

    def _mark_text(self, channel: str, text: str) -> str:
        return text.strip() or channel


def _check_abf_sections(path: Path) -> None:
    """Refuse a damaged header, since neo would loop over as many entries as it claims."""
    with path.open("rb") as file:
        start = file.read(364)
    if start.startswith(b"ABF2"):
        sections = list(struct.iter_unpack("<IIq", start[76:]))
        strings = sections.pop(9)  # Its size is that of all its entries.
        sizes = [512 * block + max(1, size) * count for block, size, count in sections if count]
        if max(*sizes, *strings[1:]) > path.stat().st_size or sections[1][2] > MOST_CHANNELS:
            raise ValueError("it is shorter than its header says")


class IntanFile(_NeoFile):
    """One .rhd or .rhs file, or a folder with a file per signal or channel."""

    format = "Intan"

    def load(self, path: Path, hints: Hints) -> None:
        """List the channels through neo, and take the start time from the file or folder name."""
        path = next(path.glob("info.rh[ds]")) if path.is_dir() else path
        self._parse("IntanRawIO", str(path), ignore_integrity_checks=True)
        with contextlib.suppress(ValueError):
            name = path.parent.name if path.stem == "info" else path.stem
            start = datetime.strptime(name[-13:], "%y%m%d_%H%M%S")
            self.start_time = start
        self.channels = [replace(c, spare=not c.unit.endswith("V")) for c in self.channels]

    def _pieces(self, stream: int, lengths: list[int], rate_hz: float) -> list[Piece]:
        if not self._neo.discontinuous_timestamps:
            return [Piece(0.0, 0, lengths[0])]
        numbers = self._neo.get_intan_timestamps()
        ratio = lengths[0] / len(numbers)
        return [
            Piece(p.start_s, round(p.first_row * ratio), round(p.length * ratio))
            for p in counted(numbers - numbers[0], rate_hz / ratio, len(numbers))
        ]


class Spike2File(_NeoFile):
    """A 32-bit .smr file. Sampling that was paused gives segments."""

    format = "Spike2"

    def load(self, path: Path, hints: Hints) -> None:
        """List the channels through neo, and take the start time from the file's header."""
        self._parse("Spike2RawIO", str(path), try_signal_grouping=False)
        with path.open("rb") as file, contextlib.suppress(ValueError):
            hundredths, second, minute, hour, day, month, year = struct.unpack(
                "<52x6BH", file.read(60)
            )
            self.start_time = datetime(year, month, day, hour, minute, second, 10_000 * hundredths)


class TdtBlock(_NeoFile):
    """One block of a tank."""

    format = "TDT"

    def load(self, path: Path, hints: Hints) -> None:
        """List the channels through neo, and take the start time from the block's .tsq file."""
        folder = path if path.is_dir() else path.parent
        index = next(folder.glob("*.[tT][sS][qQ]"), None)
        if index is None:
            raise ValueError("its folder has no .tsq file")
        self._parse("TdtRawIO", str(index))
        started_s = float(np.fromfile(index, "<f8", 1, offset=56)[0])
        self.start_time = datetime.fromtimestamp(started_s, UTC)

    def _units(self, channels: NDArray[Any]) -> list[str]:
        """TDT stores floats in volts, and integers at a chosen scale, but neo says microvolts."""
        return ["V" if np.dtype(dtype).kind == "f" else "" for dtype in channels["dtype"]]
