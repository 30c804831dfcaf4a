"""From raw samples to frames: clean samples at the working rate, in a ring buffer.

Every channel is measured from its first sample's level, so that an offset causes no transient in
any filter. A channel that returns from a dropout is joined on at the level where it left.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from online.decimation import Decimator, add_input, decimation_factor, new_decimator, take_output
from online.filters import Filter, filter_row, mains_notches, new_filter
from online.jit import Flags, Floats, Ints, Records, inlined, kernel
from stream.info import Samples, StreamInfo
from stream.ring import RingBuffer

GOOD, SETTLING, DEAD = 0, 1, 2
DEAD_AFTER_S = 0.2
SETTLE_S = 0.5
MAX_FRAMES = 512
"""The most frames per step. The ring holds as many again, for detectors that look back."""
_MAX_ROWS = 4096

_CHANNEL = np.dtype([("unchanged_frames", "i8"), ("settling_frames", "i8")])
_HELD, _LEVEL, _CHANGED, _SHIFTED = range(4)


class FrontEnd:
    """Decimates, rejects mains hum, and marks the frames of dead channels."""

    def __init__(self, info: StreamInfo, mains_hz: Sequence[float]) -> None:
        rate_hz, n_channels = info.rate_hz, len(info.channels)
        self.channels, self.units = info.channels, info.units
        self.empty: FrontEnd | None = None
        """That of a channel without an electrode, which the engine keeps in step with this one."""
        self.input_rate_hz = rate_hz
        self.factor = decimation_factor(rate_hz)
        self.rate_hz = rate_hz / self.factor
        self.n_channels = n_channels
        self.signal = RingBuffer(2 * MAX_FRAMES, n_channels)
        self.quality = RingBuffer(2 * MAX_FRAMES, n_channels, np.int64)
        self._decimator = new_decimator(self.factor, n_channels)
        self._notches = new_filter(mains_notches(mains_hz, self.rate_hz), n_channels)
        self._channels = np.zeros(n_channels, _CHANNEL)
        self._inputs = np.zeros((4, n_channels))
        self._dead_frames = round(DEAD_AFTER_S * self.rate_hz)
        self._settle_frames = round(SETTLE_S * self.rate_hz)
        self._dead = np.zeros(n_channels, np.bool_)
        self.max_rows = min(MAX_FRAMES * self.factor, _MAX_ROWS)
        """The most input samples per `push`."""
        self._full = np.zeros((0, n_channels))
        self._full_usable = np.zeros((0, n_channels), np.bool_)
        self._pushed = 0
        self.restart(0)

    def keep_full_rate(self) -> None:
        """Make `full_rate` available."""
        self._full = np.full((self.max_rows, self.n_channels), 0.0)
        self._full_usable = np.full(self._full.shape, False)

    def full_rate(self) -> tuple[Floats, Flags]:
        """Return the last push's samples, levelled but unfiltered, and which are usable."""
        return self._full[: self._pushed].copy(), self._full_usable[: self._pushed]

    def restart(self, first_sample: int) -> None:
        """Forget the signal so far: the next input is `first_sample`, after a gap."""
        self.first_sample = first_sample
        self._first_frame = self.signal.written
        self._phase = 0
        if self.empty:
            self.empty.restart(first_sample)
        self._decimator.sums[:] = 0.0
        self._notches.state[:] = 0.0
        self._inputs[:] = 0.0
        self._inputs[_HELD] = self._inputs[_LEVEL] = np.nan
        self._channels["unchanged_frames"] = self._dead * self._dead_frames
        self._channels["settling_frames"] = self._settle_frames

    def sample_of(self, frame: int) -> int:
        """Return the input sample that completed a frame of the current unbroken stretch."""
        return self.first_sample + (frame - self._first_frame + 1) * self.factor - 1

    def time_of(self, frame: int) -> float:
        """Return the signal time that a frame shows, which lies before its completion."""
        sample = self.sample_of(frame) - 1.5 * (self.factor - 1)
        return max(self.first_sample, sample) / self.input_rate_hz

    def push(self, samples: Samples) -> bool:
        """Take up to `max_rows` samples; tell if a channel died or revived."""
        quality_changed = _condition(
            samples,
            self._phase,
            self.signal.written,
            self._dead_frames,
            self._settle_frames,
            self._inputs,
            self._channels,
            self._decimator,
            self._notches,
            self.signal.rows,
            self.quality.rows,
            self._full,
            self._full_usable,
        )
        self._pushed = len(samples)
        frames, self._phase = divmod(self._phase + len(samples), self.factor)
        self.signal.written += frames
        self.quality.written += frames
        return quality_changed

    def quality_changes(self, first_frame: int) -> Iterator[tuple[int, int, bool]]:
        """Yield (frame, channel, dead) for each change from `first_frame` on."""
        dead = np.vstack([self._dead, self.quality.read(first_frame, self.quality.written) == DEAD])
        self._dead = dead[-1].copy()
        for row, channel in np.argwhere(dead[1:] != dead[:-1]).tolist():
            yield first_frame + row, channel, bool(dead[row + 1, channel])


@inlined
def _hold_and_shift(samples: Samples, row: int, inputs: Floats) -> None:
    """Bridge NaN and infinity with the last value, and subtract each channel's level.

    A level of NaN asks for a new one, chosen so that the output goes on without a step.
    """
    for c in range(samples.shape[1]):
        value = np.float64(samples[row, c])
        moved = (abs(value) < np.inf) & (value != inputs[_HELD, c])
        level = inputs[_LEVEL, c]
        shifted = inputs[_SHIFTED, c]
        level = value - shifted if moved & (level != level) else level
        inputs[_LEVEL, c] = level
        inputs[_HELD, c] = value if moved else inputs[_HELD, c]
        inputs[_SHIFTED, c] = value - level if moved else shifted
        inputs[_CHANGED, c] += moved


@kernel
def _condition(
    samples: Samples,
    phase: int,
    frame: int,
    dead_frames: int,
    settle_frames: int,
    inputs: Floats,
    channels: Records,
    decimator: Decimator,
    notches: Filter,
    signal: Floats,
    quality: Ints,
    full: Floats,
    full_usable: Flags,
) -> bool:
    quality_changed = False
    for row in range(len(samples)):
        _hold_and_shift(samples, row, inputs)
        for c in range(len(channels) if len(full) else 0):
            full[row, c] = inputs[_SHIFTED, c]
            full_usable[row, c] = channels[c].settling_frames == 0
        add_input(decimator, phase, inputs[_SHIFTED])
        phase += 1
        if phase < len(decimator.weights):
            continue
        slot = frame & (len(signal) - 1)
        take_output(decimator, signal[slot])
        filter_row(notches, signal[slot])
        for c in range(len(channels)):
            channel = channels[c]
            was_dead = channel.unchanged_frames >= dead_frames
            channel.unchanged_frames = 0 if inputs[_CHANGED, c] else channel.unchanged_frames + 1
            inputs[_CHANGED, c] = 0.0
            is_dead = channel.unchanged_frames >= dead_frames
            quality_changed |= is_dead != was_dead
            if is_dead:
                quality[slot, c] = DEAD
                channel.settling_frames = settle_frames
                inputs[_LEVEL, c] = np.nan
            elif channel.settling_frames > 0:
                quality[slot, c] = SETTLING
                channel.settling_frames -= 1
            else:
                quality[slot, c] = GOOD
        phase = 0
        frame += 1
    return quality_changed
