"""Following the single spikes of a channel, and the trains that they form."""

from online.detectors.swd.state import LONG_AGO
from online.jit import Floats, Record, inlined, kernel

SPIKE_RATIO = 3.0
"""The least line length of a spike, over its own short window."""
_SAME_SPIKE = 0.7
"""Peaks closer than this part of a cycle belong to one complex."""


@inlined
def follow_spikes(channel: Record, rules: Record, frame: int, envelope: float) -> bool:
    """Take the next value of the short line length; tell if a spike has just been completed.

    A spike counts from its rising flank, so that no call waits for its peak. It must stand above
    the filter's echo of the one before, or a single knock would pass for a train.
    """
    rising = envelope > channel.envelope
    channel.envelope = envelope
    channel.echo *= rules.echo_decay
    if channel.spike_open:
        if envelope > channel.spike_height:
            channel.spike_at = frame
            channel.spike_height = channel.echo = envelope
        elif frame - channel.spike_at >= _SAME_SPIKE * rules.min_lag:
            channel.spike_open = 0
            return True
    elif rising and envelope > max(SPIKE_RATIO, channel.echo):
        if frame - channel.spike_at > rules.max_lag:
            channel.train_spikes = 0
        channel.train_spikes += 1
        channel.previous_spike_at = channel.spike_at
        channel.spike_at = frame
        channel.spike_height = channel.echo = envelope
        channel.spike_open = 1
    if channel.train_spikes == 1:
        channel.train_start = channel.spike_at
    return False


@inlined
def forget_spikes(channel: Record) -> None:
    """Start afresh, as after a dropout."""
    channel.spike_at = channel.previous_spike_at = LONG_AGO
    channel.spike_open = channel.train_spikes = 0
    channel.echo = 0.0


@kernel
def peak_to_peak(signal: Floats, c: int, middle: int, reach: int) -> float:
    """Return the range of a channel's signal within `reach` frames of `middle`."""
    low = high = signal[middle & (len(signal) - 1), c]
    for frame in range(middle - reach, middle + reach + 1):
        value = signal[frame & (len(signal) - 1), c]
        low, high = min(low, value), max(high, value)
    return float(high - low)
