"""The db4 approximation as a streaming filter bank, and the signal's size at each of its points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pywt
from scipy import signal

from online.detectors.published.blocks import filter_block
from online.detectors.published.line_length.settings import LineLengthSettings
from online.detectors.published.rules import EPSILON
from online.filters import new_filter
from online.jit import Floats, kernel
from stream.errors import InputError, listing
from stream.units import MICROVOLTS

WAVELET = "db4"
POINT_RATE_HZ = 25.0
CLEAN_WINDOW_S = 0.25
CLEAN_RATIO = 2.0
"""A window of the empty channel is an artefact above this multiple of ThreshA."""
_TAPS = np.array(pywt.Wavelet(WAVELET).dec_lo) / math.sqrt(2)
_DRIFT_HZ = 0.1


@dataclass(frozen=True)
class Layout:
    """How a sampling rate and the settings turn into points."""

    level: int
    window: int
    """The points of a line-length window."""

    @classmethod
    def of(cls, rate_hz: float, settings: LineLengthSettings) -> "Layout":
        level = min(range(1, 16), key=lambda level: abs(rate_hz / 2**level - POINT_RATE_HZ))
        points = int(settings.window_s * rate_hz / 2**level + EPSILON)
        return cls(level, settings.window_points or max(2, points))

    @property
    def step(self) -> int:
        """The samples per point."""
        return 1 << self.level

    @property
    def lag(self) -> float:
        """The samples from the middle of a window to the one that completes it."""
        centre = float(_TAPS @ np.arange(len(_TAPS)))
        return centre * (self.step - 1) + (self.window - 1) / 2 * self.step

    @property
    def reach(self) -> int:
        """The points of line length that one sample has a part in."""
        return self.window + len(_TAPS) - 1

    def size_points(self, start: int, end: int) -> tuple[int, int]:
        """Return the points of `Sizes` that cover the same time as these of line length."""
        behind = round(self.lag / self.step - 0.5)
        return max(0, start - behind), max(1, end - behind)


def check_microvolts(
    settings: LineLengthSettings, channels: Sequence[str], units: Sequence[str]
) -> None:
    """Refuse to apply the spike rule to samples that are not in microvolts."""
    lacking = [name for name, unit in zip(channels, units, strict=True) if unit != MICROVOLTS]
    if lacking and settings.mode != "swd" and settings.shortest_s < settings.seizure_s:
        raise InputError(
            f"line-length tells spikes by {settings.spike_uv:g} microvolts, but {listing(lacking)} "
            "has no voltage unit. Give it with --unit, such as --unit mV."
        )


class Approximation:
    """Gives PyWavelets' coefficients, scaled to the signal's unit, as each becomes complete."""

    def __init__(self, level: int, n_channels: int) -> None:
        self._recent = np.zeros((level, len(_TAPS), n_channels))
        self._rows = 0

    def push(self, values: Floats) -> Floats:
        """Take rows, and return the points that they complete."""
        level, first = len(self._recent), self._rows
        self._rows += len(values)
        points = np.empty(((self._rows >> level) - (first >> level), values.shape[1]))
        _cascade(values, first, _TAPS, self._recent, np.empty(values.shape[1]), points)
        return points


@kernel
def _cascade(
    values: Floats, first: int, taps: Floats, recent: Floats, row: Floats, points: Floats
) -> None:
    written = 0
    for index in range(len(values)):
        for c in range(len(row)):
            row[c] = values[index, c]
        count, level = first + index, 0
        while level < len(recent):
            for c in range(len(row)):
                recent[level, count % len(taps), c] = row[c]
            if count % 2 == 0:
                break
            row[:] = 0.0
            for age in range(len(taps)):
                for c in range(len(row)):
                    row[c] += taps[age] * recent[level, (count - age) % len(taps), c]
            count, level = count // 2, level + 1
        if level == len(recent):
            for c in range(len(row)):
                points[written, c] = row[c]
            written += 1


class Sizes:
    """The maximum or average magnitude of the signal, free of drift, over each point's samples."""

    def __init__(self, rate_hz: float, step: int, n_channels: int, *, maximum: bool) -> None:
        drift = signal.butter(1, _DRIFT_HZ, "highpass", output="sos", fs=rate_hz)
        self._filter = new_filter(np.asarray(drift), n_channels)
        self._step, self._maximum = step, maximum
        self._partial = np.zeros(n_channels)
        self._phase = 0

    def push(self, values: Floats) -> Floats:
        """Take rows, which are overwritten, and return the points that they complete."""
        filter_block(self._filter, values)
        count, phase = divmod(self._phase + len(values), self._step)
        sizes = np.empty((count, values.shape[1]))
        _reduce(values, self._phase, self._step, self._maximum, self._partial, sizes)
        self._phase = phase
        return sizes


@kernel
def _reduce(
    values: Floats, phase: int, step: int, maximum: bool, partial: Floats, sizes: Floats
) -> None:
    for row in range(len(values)):
        for c in range(len(partial)):
            size = abs(values[row, c])
            partial[c] = max(partial[c], size) if maximum else partial[c] + size / step
            if (phase + row + 1) % step == 0:
                sizes[(phase + row) // step, c] = partial[c]
                partial[c] = 0.0
