"""A robust running baseline: a low percentile of recent half-second readings."""

from typing import NamedTuple

import numpy as np

from online.jit import Floats, Record, Records, inlined, kernel

READING_S = 0.5
PERCENTILE = 40.0
"""Below the median, so that sleep spindles and discharges that went unnoticed do not raise it."""
DROPOUT_RATIO = 0.2
"""A reading this far below the baseline is a loose cable rather than a quiet brain."""
DOUBT_RATIO = 0.5
DOUBT_READINGS = 3
"""A baseline that may be of a discharge gives way to this many readings this far below it."""
STALE_RATIO = 2.0
"""A calibration is stale if the baseline differs from it by this factor."""
CALIBRATED_READINGS = 60
"""Until there are this many readings, a calibration that is not stale is the better estimate."""

_CHANNEL = np.dtype(
    [
        ("level", "f8"),
        ("sum", "f8"),
        ("frames", "i8"),
        ("readings", "i8"),
        ("low_readings", "i8"),
        ("in_doubt", "i8"),
        ("calibrated", "f8"),
        ("stale_by", "f8"),
    ]
)


class Baseline(NamedTuple):
    """The baseline of every channel. A `level` of zero means that there is none yet."""

    channels: Records
    by_age: Floats
    """Channels x readings, as a ring."""
    by_size: Floats
    """The same readings, sorted."""
    reading_frames: int
    least_readings: int


def new_baseline(n_channels: int, rate_hz: float, memory_s: float, warm_up_s: float) -> Baseline:
    """Return a baseline that is usable after `warm_up_s` and remembers `memory_s` of signal."""
    shape = (n_channels, round(memory_s / READING_S))
    return Baseline(
        np.zeros(n_channels, _CHANNEL),
        np.full(shape, 0.0),
        np.full(shape, 0.0),
        round(READING_S * rate_hz),
        round(warm_up_s / READING_S),
    )


def calibrate(baseline: Baseline, levels: Floats) -> None:
    """Start from known levels, rather than from a warm-up."""
    baseline.channels["level"] = baseline.channels["calibrated"] = levels


@inlined
def learn(baseline: Baseline, c: int, value: float) -> bool:
    """Add one frame's value to the reading under way; tell if that completed it."""
    channel = baseline.channels[c]
    channel.sum += value
    channel.frames += 1
    if channel.frames == baseline.reading_frames:
        reading = channel.sum / channel.frames
        drop_reading(baseline, c)
        _add_reading(
            channel, baseline.by_age[c], baseline.by_size[c], reading, baseline.least_readings
        )
        return True
    return False


@inlined
def drop_reading(baseline: Baseline, c: int) -> None:
    """Discard the reading under way, since an episode or a dropout has touched it."""
    baseline.channels[c].sum = 0.0
    baseline.channels[c].frames = 0


@kernel
def _add_reading(
    channel: Record, by_age: Floats, by_size: Floats, reading: float, least_readings: int
) -> None:
    memory = len(by_age)
    if reading < (DOUBT_RATIO if channel.in_doubt else DROPOUT_RATIO) * channel.level:
        channel.low_readings += 1
        # A dropout is the new normal once it has lasted as long as all that was learned before.
        patience = DOUBT_READINGS if channel.in_doubt else min(channel.readings, memory)
        if channel.low_readings < patience:
            return
        channel.level = reading if channel.in_doubt else 0.0
        channel.readings = channel.in_doubt = 0
    channel.low_readings = 0

    slot = channel.readings % memory
    place = channel.readings
    if channel.readings >= memory:
        place = 0
        while by_size[place] != by_age[slot]:
            place += 1
    by_age[slot] = reading
    channel.readings += 1
    count = min(channel.readings, memory)
    while place > 0 and by_size[place - 1] > reading:
        by_size[place] = by_size[place - 1]
        place -= 1
    while place < count - 1 and by_size[place + 1] < reading:
        by_size[place] = by_size[place + 1]
        place += 1
    by_size[place] = reading
    if count >= least_readings:
        _set_level(channel, by_size[int((count - 1) * PERCENTILE / 100)])


@kernel
def _set_level(channel: Record, level: float) -> None:
    channel.level = level
    if channel.calibrated > 0.0:
        if not 1 / STALE_RATIO < level / channel.calibrated < STALE_RATIO:
            channel.stale_by = level / channel.calibrated
            channel.calibrated = 0.0
        elif channel.readings < CALIBRATED_READINGS:
            channel.level = channel.calibrated
