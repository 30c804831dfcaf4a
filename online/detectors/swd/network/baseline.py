"""A channel's baseline: a low percentile of its half-second readings of power in the sharp band."""

import math

from online.dsp.baseline import CALIBRATED_READINGS, STALE_RATIO, keep_reading
from online.dsp.jit import Record, inlined

READING_STEPS = 12
MEMORY_READINGS = 125
"""A minute."""
PERCENTILE = 30
"""Low, so that sleep spindles and discharges that went unnoticed do not raise it."""
LEAST_READINGS = 2
RECENT_READINGS, RECENT_SHARE = 8, 0.7
"""The baseline is at least this share of the least recent reading, so it follows a raised gain."""
STALE_READINGS = 10
"""A calibration is checked from then on. It counts for CALIBRATED_READINGS, and is used until there
are as many real ones."""

FIELDS = [
    ("baseline_power", "f8"),
    ("calibrated_power", "f8"),
    ("stale_by", "f8"),
    ("reading_sum", "f8"),
    ("reading_steps", "i8"),
    ("readings", "i8"),
    ("log_sum", "f8"),
    ("by_age", "f8", (MEMORY_READINGS,)),
    ("by_size", "f8", (MEMORY_READINGS,)),
]
"""Of a channel's record. `log_sum` adds up the baseline's logarithm after every reading."""


@inlined
def experience(channel: Record) -> int:
    """Return how many readings the baseline rests on."""
    least = CALIBRATED_READINGS if channel.calibrated_power > 0 else 0
    return int(max(least, min(channel.readings, MEMORY_READINGS)))


@inlined
def learn_baseline(channel: Record, power: float, usable: bool) -> None:
    """Add a step to the reading under way. A step that is not `usable` discards that reading."""
    if not usable:
        channel.reading_sum, channel.reading_steps = 0.0, 0
        return
    channel.reading_sum += power
    channel.reading_steps += 1
    if experience(channel) == 0:
        channel.baseline_power = channel.reading_sum / channel.reading_steps
    if channel.reading_steps == READING_STEPS:
        keep_reading(channel, channel.by_age, channel.by_size, channel.reading_sum / READING_STEPS)
        _set_baseline(channel)
        channel.reading_sum, channel.reading_steps = 0.0, 0


@inlined
def _set_baseline(channel: Record) -> None:
    count, least_recent = min(channel.readings, MEMORY_READINGS), math.inf
    for age in range(min(count, RECENT_READINGS)):
        slot = (channel.readings - 1 - age) % MEMORY_READINGS
        least_recent = min(least_recent, channel.by_age[slot])
    power = max(channel.by_size[(count - 1) * PERCENTILE // 100], RECENT_SHARE * least_recent)
    channel.log_sum += math.log(power + 1e-200)
    if channel.calibrated_power > 0 and channel.readings >= STALE_READINGS:
        ratio = math.sqrt(power / channel.calibrated_power)
        if not 1 / STALE_RATIO < ratio < STALE_RATIO:
            channel.stale_by, channel.calibrated_power = max(ratio, 1e-9), 0.0
        elif channel.readings >= CALIBRATED_READINGS:
            channel.calibrated_power = 0.0
    channel.baseline_power = channel.calibrated_power if channel.calibrated_power > 0 else power
