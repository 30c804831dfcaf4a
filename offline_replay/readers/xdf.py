"""XDF, which LabRecorder writes from LSL streams. pyxdf reads a stream whole."""

import bisect
import logging
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from offline_replay.choosing import default_columns
from offline_replay.readers.timeline import timeline
from offline_replay.spans import Label
from offline_replay.stored import Hints, StoredFile, Track
from stream.errors import notice, unknown
from stream.extras import require

_BRAIN = ("eeg", "ecog", "lfp", "exg")


class XdfFile(StoredFile):
    """Regular streams of numbers are signals, and the others are marks."""

    format = "XDF"

    def load(self, path: Path, hints: Hints) -> None:
        """Read the whole file, and sort its streams into signals and marks."""
        pyxdf = require("pyxdf", "formats", "Reading XDF")
        with path.open("rb") as file, _Complaints(path):
            _check_headers(pyxdf.resolve_streams(str(path)), path)
            streams, header = pyxdf.load_xdf(file, dejitter_timestamps=False)
        streams = [stream for stream in streams if len(stream["time_stamps"])]
        signals = [stream for stream in streams if _is_signal(stream["info"])]
        self._marked = [stream for stream in streams if not _is_signal(stream["info"])]
        if hints.variable is not None:
            names = [_field(stream["info"], "name") for stream in signals]
            if hints.variable not in names:
                raise unknown("stream", hints.variable, names)
            signals = [signals[names.index(hints.variable)]]
        self._stamps: dict[Track, Any] = {}
        has_brain = any(_field(each["info"], "type").lower() in _BRAIN for each in signals)
        for stream in signals:
            first = len(self.channels)
            self._add_stream(stream, named=len(signals) > 1)
            if has_brain and _field(stream["info"], "type").lower() not in _BRAIN:
                self.channels[first:] = [replace(c, spare=True) for c in self.channels[first:]]
        with suppress(ValueError):
            began = datetime.fromisoformat(_field(header["info"], "datetime"))
            self.start_time = began - timedelta(0, min(s["time_stamps"][0] for s in signals))

    def _add_stream(self, stream: dict[str, Any], *, named: bool) -> None:
        info, values = stream["info"], stream["time_series"]
        described = _child(_child(info, "desc"), "channels").get("channel", [])
        if len(described) != values.shape[1]:
            described = [{}] * values.shape[1]
        prefix = f"{_field(info, 'name')} " * named
        names = [_field(each, "label") or f"{prefix}{n}" for n, each in enumerate(described, 1)]
        rate_hz, pieces = timeline(
            stream["time_stamps"], float(_field(info, "nominal_srate")), of_arrival=True
        )
        longest = max(pieces, key=lambda piece: piece.length)
        span_s = np.ptp(stream["time_stamps"][longest.first_row :][: longest.length])
        if span_s > 10 and abs((true_hz := (longest.length - 1) / span_s) / rate_hz - 1) > 0.01:
            notice(
                f"The stream {_field(info, 'name')} claims {rate_hz:g} Hz, but its timestamps say "
                f"{true_hz:.4g} Hz. To trust them, give that as --rate."
            )
        track = Track(rate_hz, pieces, lambda columns, start, stop: values[start:stop, columns])
        self._stamps[track] = stream["time_stamps"]
        self.add(track, names, [_field(each, "unit") for each in described])

    def annotations(self) -> list[Label]:
        """A mark goes with the sample that was stamped then, since no clock keeps its rate."""
        track = self.channels[default_columns(self.channels)[0]].track
        stamps = np.maximum.accumulate(self._stamps[track])
        firsts = [piece.first_row for piece in track.pieces]
        marks = []
        for stream in self._marked:
            for stamp, values in zip(stream["time_stamps"], stream["time_series"], strict=True):
                row = max(0, int(np.searchsorted(stamps, stamp, "right")) - 1)
                piece = track.pieces[bisect.bisect(firsts, row) - 1]
                at_s = piece.start_s + (row - piece.first_row) / track.rate_hz
                at_s += float(stamp - stamps[row])
                marks.append(Label(at_s, at_s, " ".join(map(str, values))))
        return marks


class _Complaints(logging.Handler):
    """pyxdf logs damage, and skips it."""

    def __init__(self, path: Path) -> None:
        super().__init__(logging.ERROR)
        self._path, self._count = path, 0

    def emit(self, record: logging.LogRecord) -> None:
        self._count += 1

    def __enter__(self) -> None:
        logging.getLogger("pyxdf").addHandler(self)

    def __exit__(self, *_: object) -> None:
        logging.getLogger("pyxdf").removeHandler(self)
        if self._count:
            notice(f"{self._path.name} is damaged or cut short. Reading what is whole.")


def _check_headers(streams: list[dict[str, Any]], path: Path) -> None:
    for stream in streams:
        if stream["channel_count"] > path.stat().st_size:
            raise ValueError(f"a stream is said to have {stream['channel_count']} channels")


def _child(parent: Any, name: str) -> Any:
    return ((parent or {}).get(name) or [None])[0] or {}


def _field(parent: Any, name: str) -> str:
    return str(_child(parent, name) or "")


def _is_signal(info: dict[str, Any]) -> bool:
    return _field(info, "channel_format") != "string" and float(_field(info, "nominal_srate")) > 0
