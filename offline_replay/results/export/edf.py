"""Writing EDF+ and BDF+. edfio holds the whole signal in memory, and cannot write gaps."""

import re
import unicodedata
from collections import deque
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import BinaryIO, Literal, get_args

import numpy as np

from offline_replay.recording import Recording
from offline_replay.results.export.excerpt import Excerpt
from offline_replay.spans import NO_SAMPLES, Label
from online.dsp.jit import Floats
from stream.errors import listing, notice, unknown
from stream.output import atomic

_MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
_VALUES_PER_RECORD = 2**20
_CLOCK_BYTES = 24
_LARGEST = 9_999_999
_MOST_FILLED = 10
"""Times the signal."""
_LEAST_STEPS = 20
"""In a channel's usual size."""
_LABEL = 16

Gaps = Literal["auto", "fill", "skip"]


def write_edf(
    path: Path,
    marks: Sequence[Label],
    start: datetime | None,
    recording: Recording | Excerpt | None,
    gaps: Gaps,
) -> None:
    """Write annotations, with a recording's signal if there is one."""
    width = 3 if path.suffix.lower() == ".bdf" else 2
    lead_s = start.microsecond / 1e6 if start else 0.0
    signal = _Signal(recording, width, gaps) if recording else None
    records = signal.records if signal else [0]
    lists = [_annotation(mark, lead_s) for mark in [*marks, *(signal.holes if signal else ())]]
    per_record = -(-len(lists) // len(records))
    shares = [b"".join(lists[i : i + per_record]) for i in range(0, len(lists), per_record or 1)]
    room = -(-(_CLOCK_BYTES + max(map(len, shares), default=0)) // width)
    with atomic(path) as partial, partial.open("wb") as file:
        _write_header(file, signal, start, width, room)
        for index, record in enumerate(records):
            onset_s = lead_s + (record * float(signal.record_s) if signal else 0.0)
            text = f"+{_seconds(onset_s)}\x14\x14\0".encode() + b"".join(shares[index : index + 1])
            file.write((signal.data(record) if signal else b"") + text.ljust(room * width, b"\0"))


class _Signal:
    """A recording on a grid of records. Where gaps are skipped, so are the records inside them."""

    def __init__(self, recording: Recording | Excerpt, width: int, gaps: Gaps) -> None:
        self.recording, self._width = recording, width
        rate_hz = recording.info.rate_hz
        self.size, self.record_s = _record_size(rate_hz, len(recording.info.channels))
        bounds = [
            (round(s.start_s * rate_hz), round(s.end_s * rate_hz)) for s in recording.segments
        ]
        if gaps not in get_args(Gaps):
            raise unknown("way with gaps", gaps, get_args(Gaps))
        if gaps == "auto" and bounds[-1][1] > (1 + _MOST_FILLED) * sum(b - a for a, b in bounds):
            notice("The gaps dwarf the signal, so this is EDF+D, which some programs cannot read.")
            gaps = "skip"
        self.records: Sequence[int] = range(-(-bounds[-1][1] // self.size))
        if gaps == "skip":
            spanned = (range(a // self.size, -(-b // self.size)) for a, b in bounds)
            self.records = sorted({record for own in spanned for record in own})
        starts = [*(a for a, _ in bounds), (self.records[-1] + 1) * self.size]
        ends = [self.records[0] * self.size, *(end for _, end in bounds)]
        self.holes = [
            Label(end / rate_hz, start / rate_hz, NO_SAMPLES)
            for end, start in zip(ends, starts, strict=True)
            if start > end
        ]
        self.top = 2 ** (8 * width - 1) - 1
        self.limits = self._find_limits()
        self._last = np.zeros(len(self.limits))

    def _find_limits(self) -> Floats:
        """A little over each channel's largest value, in three digits to fit the header."""
        names, sizes = self.recording.info.channels, deque[Floats](maxlen=1000)
        peaks = np.zeros(len(names))
        for chunk in self.recording.chunks():
            values = np.nan_to_num(chunk.samples, posinf=0, neginf=0)
            peaks = np.maximum(peaks, np.abs(values).max(0))
            sizes.append(np.ptp(np.percentile(values[::7], (16, 84), axis=0), axis=0) / 2)
        steps = np.median(sizes, axis=0) * self.top / np.clip(peaks, 1e-3, _LARGEST)
        if coarse := [
            name for name, own in zip(names, steps, strict=True) if 0 < own < _LEAST_STEPS
        ]:
            notice(
                f"A glitch or a DC level far exceeds the signal of {listing(coarse)}, which is "
                "left with a coarse resolution. A .bdf file has 256 times that of an .edf."
            )
        if peaks.max() > _LARGEST:
            notice(f"EDF cannot hold values beyond {_LARGEST}, so they are clipped.")
        return np.array([min(_LARGEST, float(f"{1.01 * max(peak, 1e-3):.3g}")) for peak in peaks])

    def data(self, record: int) -> bytes:
        """Where a sample is missing, the one before it is held."""
        rate_hz = self.recording.info.rate_hz
        samples = self.recording.read(
            record * self.size / rate_hz, (record + 1) * self.size / rate_hz
        )
        values = np.vstack([self._last, samples])
        if not (known := np.isfinite(values)).all():
            rows = np.maximum.accumulate(np.arange(len(values))[:, None] * known, axis=0)
            values = np.take_along_axis(values, rows, axis=0)
        self._last = values[-1]
        steps = np.rint(np.clip(values[1:] / self.limits, -1, 1) * self.top)
        widened = np.ascontiguousarray(steps.T, "<i4").view(np.uint8).reshape(-1, 4)
        return widened[:, : self._width].tobytes()


def _record_size(rate_hz: float, n_channels: int) -> tuple[int, str]:
    """Return the samples of about a second, whose length is most nearly exact in 8 characters."""
    most = max(1, min(round(rate_hz), _VALUES_PER_RECORD // n_channels))

    def error(size: int) -> float:
        return round(abs(float(f"{size / rate_hz:.6f}"[:8]) * rate_hz / size - 1), 12)

    size = min(range(most, most // 4, -1), key=error)
    return size, f"{size / rate_hz:.6f}"[:8].rstrip("0").rstrip(".")


def _seconds(value: float) -> str:
    return f"{value:.7f}".rstrip("0").rstrip(".")


def _annotation(mark: Label, lead_s: float) -> bytes:
    length = f"\x15{_seconds(mark.end_s - mark.start_s)}" if mark.end_s > mark.start_s else ""
    text = re.sub(r"[\0-\x1f]", " ", mark.label)
    return f"+{_seconds(mark.start_s + lead_s)}{length}\x14{text}\x14\0".encode()


def _field(value: object, width: int) -> bytes:
    text = unicodedata.normalize("NFKD", str(value).replace("µ", "u")).encode("ascii", "ignore")
    return re.sub(rb"[^ -~]", b" ", text)[:width].ljust(width)


def _number(value: float) -> str:
    return np.format_float_positional(value, trim="-")


def _write_header(
    file: BinaryIO, signal: _Signal | None, start: datetime | None, width: int, room: int
) -> None:
    name, top = "BDF" if width == 3 else "EDF", 2 ** (8 * width - 1) - 1
    rows = [*(_signal_rows(signal) if signal else ())]
    rows.append((f"{name} Annotations", "", "", -1, 1, -top - 1, top, "", room, ""))
    day = f"{start.day:02}-{_MONTHS[start.month - 1]}-{start.year}" if start else "X"
    has_gaps = signal is not None and signal.records[-1] >= len(signal.records)
    general = [
        ("X X X X", 80),
        (f"Startdate {day} X X spikewave", 80),
        (f"{start or datetime(1985, 1, 1):%d.%m.%y%H.%M.%S}", 16),
        (256 * (len(rows) + 1), 8),
        (f"{name}+{'D' if has_gaps else 'C'}", 44),
        (len(signal.records) if signal else 1, 8),
        (signal.record_s if signal else 0, 8),
        (len(rows), 4),
    ]
    file.write(b"\xffBIOSEMI" if width == 3 else b"0       ")
    file.writelines(_field(value, size) for value, size in general)
    for column, size in enumerate((16, 80, 8, 8, 8, 8, 8, 80, 8, 32)):
        file.writelines(_field(row[column], size) for row in rows)


def _labels(names: Sequence[str]) -> list[str]:
    """Return names that are still distinct in 16 ASCII characters."""
    labels: list[str] = []
    for number, name in enumerate(names, start=1):
        label = _field(name, 256).decode().strip()
        label = label if re.search("[A-Za-z]", label) or name.isascii() else f"Ch {number}"
        label = label if len(label) <= _LABEL else f"{label[:8]}~{label[-7:]}"
        while label.casefold() in (
            "",
            "edf annotations",
            "bdf annotations",
            *map(str.casefold, labels),
        ):
            number += len(names) * label.endswith(f"#{number}")
            label = f"{label[: _LABEL - len(str(number)) - 1]}#{number}"
        labels.append(label)
    if changed := [f"{a} as {b}" for a, b in zip(names, labels, strict=True) if a != b]:
        notice(f"EDF labels have 16 ASCII characters, so it has {listing(changed)}.")
    return labels


def _signal_rows(signal: _Signal) -> Iterator[tuple[object, ...]]:
    info, top = signal.recording.info, signal.top
    for name, unit, limit in zip(_labels(info.channels), info.units, signal.limits, strict=True):
        yield (name, "", unit, _number(-limit), _number(limit), -top, top, "", signal.size, "")
