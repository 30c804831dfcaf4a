"""Whole channels for the offline forms, kept on disk so that only one is in memory at a time."""

import math
import shutil
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import signal

from offline_replay.recording import Recording
from online.dsp.jit import Floats
from stream.info import Samples, StreamInfo
from stream.output import WriteError

BLOCK = 2**20
_FORGOTTEN = 1e-9


@dataclass(frozen=True)
class Stretch:
    """Unbroken samples of one channel."""

    first_sample: int
    values: Samples


class Signals:
    """Channels of one rate, with their gaps."""

    def __init__(self, info: StreamInfo) -> None:
        self.info = info
        self._folder = Path(tempfile.mkdtemp(prefix="spikewave-"))
        self.close = weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        self._stretches: list[list[int]] = []
        self._pending: list[Samples] = []
        self._pending_values = 0

    @classmethod
    def of(cls, recording: Recording, columns: Sequence[int] | None = None) -> "Signals":
        """Copy a whole recording, or some of its columns."""
        info = recording.info
        columns = range(len(info.channels)) if columns is None else columns
        signals = cls(StreamInfo(info.rate_hz, [info.channels[column] for column in columns]))
        for chunk in recording.chunks():
            signals.append(chunk.samples[:, columns], chunk.first_sample or 0)
        return signals

    def append(self, samples: Samples, first_sample: int) -> None:
        """Add rows, after a gap if they do not follow on."""
        if not self._stretches or sum(self._stretches[-1]) != first_sample:
            self._stretches.append([first_sample, 0])
        self._stretches[-1][1] += len(samples)
        self._pending.append(samples.copy())
        self._pending_values += samples.size
        if self._pending_values > BLOCK:
            self._flush()

    def read(self, channel: int, span_s: Sequence[float] | None = None) -> list[Stretch]:
        """Return a channel, or a span of it. NaN and infinity are bridged with straight lines."""
        self._flush()
        low, high = (round(s * self.info.rate_hz) for s in span_s) if span_s else (0, 2**62)
        stretches, stored = [], 0
        for first, count in self._stretches:
            start, stop = max(first, low), min(first + count, high)
            if start < stop:
                offset = 4 * (stored + start - first)
                values = np.fromfile(
                    self._folder / str(channel), np.float32, stop - start, offset=offset
                )
                stretches.append(Stretch(start, _bridged(values)))
            stored += count
        return stretches

    def _flush(self) -> None:
        if not self._pending:
            return
        block, self._pending, self._pending_values = np.concatenate(self._pending), [], 0
        try:
            for channel, column in enumerate(block.T):
                with (self._folder / str(channel)).open("ab") as file:
                    file.write(column.tobytes())
        except OSError as error:
            raise WriteError(
                f"Writing to {self._folder} failed: {error.strerror}. The offline forms need "
                "4 bytes per sample there. Free some space, or choose fewer channels."
            ) from None


def _bridged(values: Samples) -> Samples:
    known = np.isfinite(values)
    if not known.any():
        values[:] = 0.0
    elif not known.all():
        values[~known] = np.interp(np.flatnonzero(~known), np.flatnonzero(known), values[known])
    return values


def blocks(values: Samples) -> Iterator[Floats]:
    """Yield a long series piece by piece, as columns for the kernels."""
    for start in range(0, len(values), BLOCK):
        yield values[start : start + BLOCK, None].astype(np.float64)


def zero_phase(sections: Floats, values: Samples) -> Samples:
    """Filter forward and back, in overlapping blocks so as to need no whole float64 copies."""
    slowest = np.abs(np.concatenate([np.roots(section[3:]) for section in sections])).max()
    margin = math.ceil(math.log(_FORGOTTEN) / math.log(slowest))
    size = max(BLOCK, 4 * margin)
    filtered = np.empty_like(values)
    for start in range(0, len(values), size):
        low = max(0, start - margin)
        part = values[low : start + size + margin].astype(np.float64) - values[0]
        padding = min(len(part) - 1, 3 * (2 * len(sections) + 1))
        filtered[start : start + size] = signal.sosfiltfilt(sections, part, padlen=padding)[
            start - low :
        ][:size]
    return filtered


def filtered(sections: Floats, stretches: list[Stretch]) -> list[Stretch]:
    """Filter each stretch forward and back."""
    return [Stretch(each.first_sample, zero_phase(sections, each.values)) for each in stretches]
