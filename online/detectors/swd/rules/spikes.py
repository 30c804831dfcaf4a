"""Following the single spikes of a block's channels, and the trains that they form."""

from online.detectors.swd.rules.state import LONG_AGO, Rules
from online.jit import Floats, called, inlined
from online.lanes import LANES, Block, Lanes, Mask, any_of, has, lane, where

SPIKE_RATIO = 3.0
"""The least line length of a spike, over its own short window."""
_SAME_SPIKE = 0.7
"""Peaks closer than this part of a cycle belong to one complex."""


@inlined
def follow_spikes(own: Block, rules: Rules, frame: int, envelope: Lanes, judged: Mask) -> Mask:
    """Take the next value of the short line length; tell where a spike has just been completed.

    A spike counts from its rising flank, so that no call waits for its peak. It must stand above
    the filter's echo of the one before, or a single knock would pass for a train.
    """
    rising = envelope > own.envelope
    own.envelope = where(judged, envelope, own.envelope)
    # An echo below any spike is dropped, before it can decay into slow, denormal numbers.
    own.echo = echo = where(own.echo > 1, own.echo * rules.echo_decay, 0)
    is_open = judged & (own.spike_open > 0)
    begins = judged & ~is_open & rising & (envelope > SPIKE_RATIO) & (envelope > echo)
    if not any_of(is_open | begins):
        return is_open
    since = frame - own.spike_at
    grows = is_open & (envelope > own.spike_height)
    completed = is_open & ~grows & (since >= _SAME_SPIKE * rules.min_lag)
    own.train_spikes = where(
        begins, where(since > rules.max_lag, 1, own.train_spikes + 1), own.train_spikes
    )
    own.previous_spike_at = where(begins, own.spike_at, own.previous_spike_at)
    own.spike_at = where(begins | grows, frame, own.spike_at)
    own.spike_height = where(begins | grows, envelope, own.spike_height)
    own.echo = where(begins | grows, envelope, echo)
    own.spike_open = where(begins, 1, where(completed, 0, own.spike_open))
    own.train_start = where(
        (begins | grows) & (own.train_spikes == 1), own.spike_at, own.train_start
    )
    return completed


@inlined
def forget_spikes(own: Block, among: Mask) -> None:
    """Start afresh, as after a dropout."""
    own.spike_at = where(among, LONG_AGO, own.spike_at)
    own.previous_spike_at = where(among, LONG_AGO, own.previous_spike_at)
    own.spike_open = where(among, 0, own.spike_open)
    own.train_spikes = where(among, 0, own.train_spikes)
    own.echo = where(among, 0, own.echo)


@called
def count_spikes(own: Block, among: Mask, signal: Floats, c: int, delay: int) -> None:
    """Extend some channels' episodes to their latest spike, and measure it."""
    for i in range(LANES):
        if has(among, i):
            channel = lane(own, i)
            channel.spikes += 1 if channel.previous_spike_at <= channel.end else 2
            channel.end = channel.spike_at
            channel.amplitude_sum += _peak_to_peak(
                signal, c + i, int(channel.spike_at) - delay, delay
            )
            channel.amplitudes += 1


@inlined
def _peak_to_peak(signal: Floats, c: int, middle: int, reach: int) -> float:
    """Return the range of a channel's signal within `reach` frames of `middle`."""
    low = high = signal[middle & (len(signal) - 1), c]
    for frame in range(middle - reach, middle + reach + 1):
        value = signal[frame & (len(signal) - 1), c]
        low, high = value if value < low else low, value if value > high else high
    return float(high - low)
