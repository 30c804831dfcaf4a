"""A robust running baseline: a low percentile of recent half-second readings.

All channels complete a reading on the same frame. Their new level takes constant time, and the
sorting that it leaves to be done is spread over the next frames.
"""

from typing import NamedTuple

import numpy as np

from online.jit import Floats, Record, Records, called, inlined
from online.lanes import LANES, Block, Lanes, Mask, any_of, block, has, lane, new_blocks, where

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

SPREAD_FRAMES = 32
"""Fewer than a reading has at the lowest rate."""

_FIELDS = "level sum frames readings low_readings in_doubt calibrated stale_by due unsorted"


class Baseline(NamedTuple):
    """The baseline of every channel. A `level` of zero means that there is none yet."""

    blocks: Records
    by_age: Floats
    """Channels x readings, as a ring."""
    by_size: Floats
    """The same readings, sorted. Until it is `due`, the latest is in neither, but `unsorted`."""
    reading_frames: int
    least_readings: int


def new_baseline(n_channels: int, rate_hz: float, memory_s: float, warm_up_s: float) -> Baseline:
    """Return a baseline that is usable after `warm_up_s` and remembers `memory_s` of signal."""
    shape = (n_channels, round(memory_s / READING_S))
    blocks = new_blocks(_FIELDS, n_channels)
    blocks["due"] = blocks["unsorted"] = -1
    frames, least = round(READING_S * rate_hz), round(warm_up_s / READING_S)
    return Baseline(blocks, np.full(shape, 0.0), np.full(shape, 0.0), frames, least)


def calibrate(baseline: Baseline, levels: Floats) -> None:
    """Start from known levels, rather than from a warm-up."""
    for name in ("level", "calibrated"):
        baseline.blocks[name].flat[: len(levels)] = levels


@inlined
def lateness(c: int) -> int:
    """Return the frames from a block's reading to the rest of its work."""
    return 1 + c // LANES % SPREAD_FRAMES


@inlined
def learn(baseline: Baseline, c: int, frame: int, value: Lanes, learns: Mask) -> Mask:
    """Add a frame to the readings under way. Elsewhere than in `learns` they are discarded.

    Return the channels that completed a reading `lateness` frames ago.
    """
    own = block(baseline.blocks, c)
    own.sum = where(learns, own.sum + value, 0)
    own.frames = where(learns, own.frames + 1, 0)
    is_due, is_whole = own.due == frame, own.frames == baseline.reading_frames
    if any_of(is_due | is_whole):
        _attend(
            own, baseline.by_age, baseline.by_size, baseline.least_readings, c, is_due, is_whole
        )
        own.due = where(is_whole, frame + lateness(c), own.due)
    return is_due


@called
def _attend(
    own: Block, by_age: Floats, by_size: Floats, least: int, c: int, is_due: Mask, is_whole: Mask
) -> None:
    for i in range(LANES):
        channel = lane(own, i)
        if has(is_due, i) and channel.unsorted >= 0:
            _sort_in(channel, by_age[c + i], by_size[c + i])
        if has(is_whole, i):
            reading = channel.sum / channel.frames
            channel.sum = channel.frames = 0.0
            _add_reading(channel, by_age[c + i], by_size[c + i], reading, least)


@inlined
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
        channel.readings = channel.in_doubt = 0.0
    channel.low_readings = 0.0

    earlier = int(channel.readings)
    channel.readings, channel.unsorted = earlier + 1, reading
    count = min(earlier + 1, memory)
    if count >= least_readings:
        # Among the readings that stay, only the two around the wanted rank matter.
        leaving = by_age[earlier % memory] if earlier >= memory else np.inf
        rank = int((count - 1) * PERCENTILE / 100)
        if rank > 0:
            reading = max(reading, by_size[rank - 1 + (by_size[rank - 1] >= leaving)])
        if rank < count - 1:
            reading = min(reading, by_size[rank + (by_size[rank] >= leaving)])
        _set_level(channel, reading)


@inlined
def _sort_in(channel: Record, by_age: Floats, by_size: Floats) -> None:
    memory, earlier, reading = len(by_age), int(channel.readings) - 1, channel.unsorted
    leaving = by_age[earlier % memory] if earlier >= memory else np.inf
    free = place = 0
    for index in range(min(earlier, memory)):
        free += by_size[index] < leaving
        place += by_size[index] < reading
    if place > free:
        place -= 1
        moved = by_size[free : place + 1]
        for index in range(len(moved) - 1):
            moved[index] = moved[index + 1]
    else:
        moved = by_size[place : free + 1][::-1]
        for index in range(len(moved) - 1):
            moved[index] = moved[index + 1]
    by_size[place] = by_age[earlier % memory] = reading
    channel.unsorted = -1.0


@inlined
def _set_level(channel: Record, level: float) -> None:
    channel.level = level
    if channel.calibrated > 0.0:
        if not 1 / STALE_RATIO < level / channel.calibrated < STALE_RATIO:
            channel.stale_by = level / channel.calibrated
            channel.calibrated = 0.0
        elif channel.readings < CALIBRATED_READINGS:
            channel.level = channel.calibrated
