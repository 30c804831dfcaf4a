"""Baselines from readings: the mean and mean square of each few seconds of a series."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from online.detectors.published.marks import accumulate
from online.dsp.jit import Flags, Floats
from online.settings.calibration import Learned
from online.settings.common import LEAST_BASELINE_S
from stream.errors import InputError, listing, notice
from stream.info import Samples

READING_S = 5.0
MEMORY_READINGS = 120
_FLAT = 1e-12


class Readings:
    """The latest readings of every channel; NaN where too little of one was usable."""

    def __init__(self, n_channels: int, memory: int = MEMORY_READINGS) -> None:
        self.means = np.full((memory, n_channels), np.nan)
        self.squares = np.full((memory, n_channels), np.nan)
        self._sums = np.zeros((3, n_channels))
        self._rows = 0
        self._count = 0

    def add(self, values: Floats, usable: Flags) -> None:
        """Add a block to the reading under way."""
        accumulate(values, usable, self._sums)
        self._rows += len(values)

    def complete(self) -> None:
        """End the reading under way."""
        count = np.where(2 * self._sums[0] > self._rows, self._sums[0], np.nan)
        slot = self._count % len(self.means)
        self.means[slot], self.squares[slot] = self._sums[1:] / count
        self._sums[:] = 0.0
        self._rows = 0
        self._count += 1


def readings_of(values: Floats | Samples, rows: int) -> tuple[Floats, Floats]:
    """Return the readings of one whole series, as columns. Those that hold a NaN are NaN."""
    blocks = values[: len(values) // rows * rows].reshape(-1, rows)
    squares = np.einsum("ij,ij->i", blocks, blocks, dtype=np.float64) / rows
    return blocks.mean(axis=1, dtype=np.float64)[:, None], squares[:, None]


def low_percentile(readings: Floats, percent: float, least: int) -> Floats:
    """Return a percentile of each column; 0 where it has fewer than `least` readings."""
    count = np.count_nonzero(~np.isnan(readings), axis=0)
    if not len(readings):
        return np.zeros(len(count))
    rank = (np.maximum(count - 1, 0) * percent / 100).astype(np.int64)
    return np.where(count >= least, np.sort(readings, axis=0)[rank, np.arange(len(rank))], 0.0)


def pooled(means: Floats, squares: Floats, percent: float) -> tuple[Floats, Floats]:
    """Return the mean and standard deviation over the quietest `percent` of the readings."""
    limit = low_percentile(squares, percent, round(LEAST_BASELINE_S / READING_S))
    kept = (squares <= limit) & (limit > 0)
    count = np.maximum(1, kept.sum(axis=0))
    mean, square = (np.where(kept, each, 0.0).sum(axis=0) / count for each in (means, squares))
    return mean, np.sqrt(np.maximum(0.0, square - mean**2))


def check_spreads(spreads: Floats, channels: Sequence[str]) -> None:
    """Refuse a baseline that is flat on every channel, and tell of single flat channels."""
    flat = [name for name, spread in zip(channels, spreads, strict=True) if not spread > _FLAT]
    if len(flat) == len(channels):
        raise InputError(
            f"The baseline of {listing(flat)} is flat, or has under {LEAST_BASELINE_S:g} s of "
            "usable signal. Give a stretch of normal EEG with --baseline."
        )
    if flat:
        notice(f"Not searched, since their baseline is flat: {listing(flat)}.")


def check_made_for(learned: Learned, detector: str, **values: float) -> None:
    """Refuse a calibration that was made at a rate or with settings that change its meaning."""
    for name, value in values.items():
        if not np.allclose(learned[name], value, rtol=0.01):
            raise InputError(
                f"The calibration does not fit {detector}: it was made with {name} = "
                f"{learned[name][0]:g}, not {value:g}. Calibrate again with these settings."
            )


@dataclass
class Reference:
    """The centre and spread of a series at baseline, for each channel; a spread of 0 is none yet.

    It is fixed by a calibration, or by a span of the stream once that has passed. Otherwise it
    runs along, over the quietest `percent` of the last ten minutes.
    """

    channels: Sequence[str]
    span_s: tuple[float, float] | None
    percent: float
    by_median: bool = False

    def __post_init__(self) -> None:
        width = len(self.channels)
        self.centre, self.spread = np.zeros(width), np.zeros(width)
        self._fixed = False
        self._readings = Readings(width)
        self._span_sums = np.zeros((3, width))
        self._span_values: list[Floats] = []

    def fix(self, centre: Floats, spread: Floats) -> None:
        """Use these values from now on."""
        check_spreads(spread, self.channels)
        self.centre, self.spread, self._fixed = centre, np.where(spread > _FLAT, spread, 0.0), True

    def threshold(self, spreads: float) -> Floats:
        """Return the level that many spreads above the centre; infinite without a baseline."""
        return np.where(self.spread > _FLAT, self.centre + spreads * self.spread, np.inf)

    def add(self, values: Floats, usable: Flags, times_s: Floats) -> None:
        """Learn from a block."""
        if self._fixed:
            return
        if self.span_s is None:
            self._readings.add(values, usable)
            return
        inside = (self.span_s[0] <= times_s) & (times_s < self.span_s[1])
        accumulate(values, usable & inside[:, None], self._span_sums)
        if self.by_median and inside.any():
            self._span_values.append(np.where(usable, values, np.nan)[inside])

    def update(self, now_s: float, rate_hz: float) -> None:
        """Bring the values up to date, at the end of a reading."""
        if self._fixed:
            return
        if self.span_s is None:
            self._readings.complete()
            self.centre, self.spread = pooled(
                self._readings.means, self._readings.squares, self.percent
            )
        elif now_s >= self.span_s[1] - 1 / rate_hz:
            count = np.maximum(1.0, self._span_sums[0])
            centre, square = self._span_sums[1:] / count
            enough = count >= 0.8 * LEAST_BASELINE_S * rate_hz
            spread = enough * np.sqrt(np.maximum(0.0, square - centre**2))
            if self._span_values:
                centre = low_percentile(np.concatenate(self._span_values), 50, 1)
            self._span_values = []
            self.fix(centre, spread)
