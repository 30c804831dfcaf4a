"""The formats that neo reads, in one table. Each of its streams is a track."""

import bisect
import contextlib
import io
import itertools
import logging
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offline_replay.readers import mending
from offline_replay.readers.disk import end_to_end, visible
from offline_replay.readers.formats import marked_reader
from offline_replay.readers.timeline import counted
from offline_replay.spans import Label
from offline_replay.stored import Hints, Piece, StoredFile, Track
from stream.errors import notice
from stream.extras import require


@dataclass(frozen=True)
class _Kind:
    rawio: str
    main_file: Callable[[Path], Path] = Path
    """From what the user gave."""
    arguments: Callable[[Path], dict[str, Any]] = lambda path: {"filename": str(path)}
    mend: Callable[[Path, Path, Any], Path | None] | None = None


def _axon(path: Path) -> dict[str, Any]:
    mending.check_abf(path)
    return {"filename": str(path)}


def _neuralynx(path: Path) -> dict[str, Any]:
    paths = [*mending.ncs_files(path), *(visible(path, "*.nev") if path.is_dir() else ())]
    folder = path if path.is_dir() else path.parent
    # The stamps of records stray by up to a sample, which is no gap.
    names = [each.name for each in paths]
    return {"dirname": str(folder), "include_filenames": names, "gap_tolerance_ms": 1.0}


def _blackrock(path: Path) -> dict[str, Any]:
    mending.check_blackrock(path)
    return {"filename": str(path.with_suffix("")), "nsx_to_load": int(path.suffix[-1])}


_KINDS = {
    "ABF": _Kind("Axon", arguments=_axon, mend=mending.axon),
    "Intan": _Kind(
        "Intan",
        lambda path: next(visible(path, "info.rh[ds]")) if path.is_dir() else path,
        lambda path: {"filename": str(path), "ignore_integrity_checks": True},
        mending.intan,
    ),
    "Neuralynx": _Kind("Neuralynx", arguments=_neuralynx, mend=mending.neuralynx),
    "Axona": _Kind("Axona"),
    "Plexon": _Kind("Plexon", arguments=lambda p: {"filename": str(p), "progress_bar": False}),
    "Blackrock": _Kind("Blackrock", arguments=_blackrock, mend=mending.blackrock),
    "SpikeGLX": _Kind(
        "SpikeGLX",
        lambda path: path if path.is_dir() else path.parent,
        lambda p: {"dirname": str(p)},
    ),
}


class NeoFile(StoredFile):
    """Each of neo's segments, such as a sweep, is a piece."""

    format = "neo"

    def load(self, path: Path, hints: Hints) -> None:
        """List the channels through neo; if it refuses the file, those of its whole part."""
        self.format = str(marked_reader(path)).rpartition("#")[2]
        rawio = require("neo.rawio", "formats", f"Reading {self.format}")
        logging.getLogger("neo").setLevel(logging.CRITICAL)
        kind, self._neo = _KINDS[self.format], None
        path = kind.main_file(path)
        try:
            self._parse(rawio, kind, path)
        except Exception as error:
            folder = Path(self.held.enter_context(tempfile.TemporaryDirectory()))
            try:
                if not kind.mend or not (copy := kind.mend(path, folder, rawio)):
                    raise
                self._parse(rawio, kind, copy)
            except Exception:
                raise error from None
            notice(
                f"{path.name} is damaged or cut short. Its last samples and marks may be left out."
            )
        self.held.callback(self._release)
        self._segments = range(self._neo.segment_count(0))
        for stream in range(len(self._neo.header["signal_streams"])):
            self._add_stream(stream, path)
        self._date(path)

    _neo: Any

    def _parse(self, rawio: Any, kind: _Kind, path: Path) -> None:
        with contextlib.redirect_stdout(io.StringIO()):
            self._neo = getattr(rawio, f"{kind.rawio}RawIO")(**kind.arguments(path))
            self._neo.parse_header()

    def _add_stream(self, stream: int, path: Path) -> None:
        neo = self._neo
        every = neo.header["signal_channels"]
        own = every[every["stream_id"] == neo.header["signal_streams"][stream]["id"]]
        stated = [int(neo.get_signal_size(0, segment, stream)) for segment in self._segments]
        lengths = [self._stored_rows(stream, *each) for each in enumerate(stated)]
        if lengths != stated:
            notice(f"{path.name} is shorter than its header says. Reading the samples that it has.")
        reads = [partial(self._read, stream, segment) for segment in self._segments]
        rate_hz = float(f"{own['sampling_rate'][0]:.15g}")
        track = Track(rate_hz, self._pieces(stream, lengths, rate_hz), end_to_end(reads, lengths))
        self.add(track, *(own[field].tolist() for field in ("name", "units", "gain", "offset")))

    def _stored_rows(self, stream: int, segment: int, stated: int) -> int:
        def is_missing(row: int) -> bool:
            with contextlib.suppress(ValueError, IndexError, OSError):
                return len(self._read(stream, segment, [0], row, row + 1)) != 1
            return True

        if not stated or not is_missing(stated - 1):
            return stated
        return bisect.bisect_left(range(stated), True, key=is_missing)

    def _date(self, path: Path) -> None:
        """Add the start time, which neo leaves out for Intan."""
        block = self._neo.raw_annotations["blocks"][0]
        began = block.get("rec_datetime") or block["segments"][0].get("rec_datetime")
        self.start_time = began if isinstance(began, datetime) else None
        if self.format == "Intan":
            with contextlib.suppress(ValueError):
                name = path.parent.name if path.stem == "info" else path.stem
                self.start_time = datetime.strptime(name[-13:], "%y%m%d_%H%M%S")
            self.channels = [replace(c, spare=not c.unit.endswith("V")) for c in self.channels]

    def _release(self) -> None:
        """Close neo's files, which neo itself closes only when it is deleted."""
        for opened in getattr(self._neo, "_memmap_analogsignal_buffers", {}).values():
            for buffers in opened.values():
                for file in buffers.values():
                    file.close()
        for file in getattr(self._neo, "_nsx_fids", {}).values():
            file.close()
        self._neo = None

    def _pieces(self, stream: int, lengths: list[int], rate_hz: float) -> list[Piece]:
        if self.format == "Intan":
            return self._counted_pieces(lengths[0], rate_hz)
        firsts = [0, *itertools.accumulate(lengths)]
        return [
            Piece(float(self._neo.get_signal_t_start(0, segment, stream)), firsts[segment], length)
            for segment, length in enumerate(lengths)
            if length
        ]

    def _counted_pieces(self, length: int, rate_hz: float) -> list[Piece]:
        if not self._neo.discontinuous_timestamps:
            return [Piece(0.0, 0, length)]
        numbers = self._neo.get_intan_timestamps()
        ratio = length / len(numbers)
        return [
            Piece(p.start_s, round(p.first_row * ratio), round(p.length * ratio))
            for p in counted(numbers - numbers[0], rate_hz / ratio, len(numbers))
        ]

    def _read(
        self, stream: int, segment: int, columns: Sequence[int], start: int, stop: int
    ) -> NDArray[Any]:
        chunk = self._neo.get_analogsignal_chunk(0, segment, start, stop, stream, list(columns))
        return np.array(chunk)

    def annotations(self) -> list[Label]:
        """Return the events."""
        neo, marks = self._neo, set()
        for index, channel in enumerate(neo.header["event_channels"]):
            for segment in self._segments:
                stamps, _, texts = neo.get_event_timestamps(0, segment, index)
                times_s = neo.rescale_event_timestamp(stamps, "float64", index).tolist()
                for at_s, text in zip(times_s, [*texts, *[""] * len(times_s)], strict=False):
                    marks.add(Label(at_s, at_s, self._mark_text(str(channel["name"]), str(text))))
        return list(marks)

    def _mark_text(self, channel: str, text: str) -> str:
        return (text.strip() or channel) if self.format == "ABF" else f"{channel} {text}".strip()
