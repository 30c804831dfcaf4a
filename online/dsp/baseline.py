"""A robust running baseline: a low percentile of recent half-second readings."""

from typing import NamedTuple

import numpy as np

from online.dsp.jit import Floats, Record, Records, inlined, new_records

READING_S = 0.5
PERCENTILE = 40.0
"""Below the median, so that sleep spindles and discharges that went unnoticed do not raise it."""
DROPOUT_RATIO = 0.2
"""A reading this far below the baseline is a loose cable rather than a quiet brain."""
DOUBT_RATIO, DOUBT_READINGS = 0.5, 3
"""A baseline that may be of a discharge gives way to so many readings this far below it."""
STALE_RATIO = 2.0
"""A calibration is stale if the baseline differs from it by this factor."""
CALIBRATED_READINGS = 60
"""Until there are this many readings, a calibration that is not stale is the better estimate."""

_FIELDS = [
    *((name, "f8") for name in ("level", "total", "calibrated", "stale_by")),
    *(("frames", "i8"), ("readings", "i8"), ("low_readings", "i8"), ("in_doubt", "?")),
]


class Baseline(NamedTuple):
    """The baseline of every channel. A record's `level` of zero means that there is none yet."""

    channels: Records
    readings: Floats
    """Channels x 2 x readings: as a ring, and sorted."""
    reading_frames: int
    least_readings: int


def new_baseline(n_channels: int, rate_hz: float, memory_s: float, warm_up_s: float) -> Baseline:
    """Return a baseline that is usable after `warm_up_s` and remembers `memory_s` of signal."""
    readings = np.full((n_channels, 2, round(memory_s / READING_S)), 0.0)
    frames, least = round(READING_S * rate_hz), round(warm_up_s / READING_S)
    return Baseline(new_records(n_channels, _FIELDS), readings, frames, least)


@inlined
def learn(baseline: Baseline, c: int, value: float, usable: bool) -> bool:
    """Add a frame to a channel's reading, or else discard that; tell if it is complete."""
    channel = baseline.channels[c]
    if usable:
        channel.total += value
        channel.frames += 1
        if channel.frames < baseline.reading_frames:
            return False
        _take_reading(baseline, c, channel.total / channel.frames)
    channel.total, channel.frames = 0.0, 0
    return usable


@inlined
def _take_reading(baseline: Baseline, c: int, reading: float) -> None:
    channel = baseline.channels[c]
    by_age, by_size = baseline.readings[c, 0], baseline.readings[c, 1]
    if reading < (DOUBT_RATIO if channel.in_doubt else DROPOUT_RATIO) * channel.level:
        channel.low_readings += 1
        # A dropout is the new normal once it has lasted as long as all that was learned before.
        patience = DOUBT_READINGS if channel.in_doubt else min(channel.readings, len(by_age))
        if channel.low_readings < patience:
            return
        channel.level = reading if channel.in_doubt else 0.0
        channel.readings, channel.in_doubt = 0, False
    channel.low_readings = 0
    count = keep_reading(channel, by_age, by_size, reading)
    if count < baseline.least_readings:
        return
    channel.level = by_size[int((count - 1) * PERCENTILE / 100)]
    if channel.calibrated > 0:
        if not 1 / STALE_RATIO < channel.level / channel.calibrated < STALE_RATIO:
            channel.stale_by, channel.calibrated = channel.level / channel.calibrated, 0.0
        elif channel.readings < CALIBRATED_READINGS:
            channel.level = channel.calibrated


@inlined
def keep_reading(channel: Record, by_age: Floats, by_size: Floats, reading: float) -> int:
    """Put a reading in the place of the oldest, move it to its rank, and return the count."""
    slot, count = channel.readings % len(by_age), min(channel.readings + 1, len(by_age))
    place = count - 1
    if channel.readings >= len(by_age):
        while place > 0 and by_size[place] != by_age[slot]:
            place -= 1
    while place > 0 and by_size[place - 1] > reading:
        by_size[place] = by_size[place - 1]
        place -= 1
    while place < count - 1 and by_size[place + 1] < reading:
        by_size[place] = by_size[place + 1]
        place += 1
    by_size[place] = by_age[slot] = reading
    channel.readings += 1
    return int(count)
