"""From raw samples to frames: clean samples at the working rate, in a ring buffer."""

from collections.abc import Iterator, Sequence

import numpy as np

from online import levelling
from online.decimation import Decimator, add_input, decimation_factor, new_decimator, take_output
from online.filters import Filter, filter_row, mains_notches, new_filter
from online.jit import Flags, Floats, Ints, Record, Records, compiled_for, inlined, kernel
from online.levelling import level_row
from stream.info import Samples, StreamInfo
from stream.ring import RingBuffer

GOOD, BLANKED, SETTLING, DEAD, RAILED = range(5)
"""A frame's quality. From DEAD on, the channel is bad."""
DEAD_AFTER_S = 0.2
SETTLE_S = 0.5
RAILED_AFTER_S = 0.05
"""The time on its extreme value that makes a channel railed. A clipped spike is shorter."""
RAILED_FOR_S = 1.0
BLANK_TAIL_S = 0.1
MAX_FRAMES = 512
"""The most frames per step. The ring holds as many again, for detectors that look back."""
_MAX_ROWS = 4096

_COUNTERS = ("unchanged_frames", "settling_frames", "blanked_frames", "railed_frames", "bad")
_CHANNEL = np.dtype([(name, "i8") for name in _COUNTERS] + [("lowest", "f8"), ("highest", "f8")])
_DEAD_AFTER, _SETTLE, _RAILED_AFTER, _RAILED_FOR, _BLANK_TAIL, _STEP_DECAY, _GLITCH_RATIO = range(7)


class FrontEnd:
    """Decimates, rejects mains hum, and marks the frames of bad channels."""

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
        self._channels["lowest"], self._channels["highest"] = np.inf, -np.inf
        self._inputs = np.zeros((levelling.ROWS, n_channels))
        spans_s = np.array([DEAD_AFTER_S, SETTLE_S, RAILED_AFTER_S, RAILED_FOR_S, BLANK_TAIL_S])
        decay = np.exp(-1 / (levelling.STEP_MEMORY_S * rate_hz))
        self._limits = np.append(
            np.round(spans_s * self.rate_hz), [decay, levelling.glitch_ratio(rate_hz)]
        )
        self._bad = np.zeros(n_channels, np.bool_)
        self.max_rows = min(MAX_FRAMES * self.factor, _MAX_ROWS)
        """The most input samples per `push`."""
        self._keep_rows(0)
        example = np.empty((0, n_channels), np.float32)
        self._condition = compiled_for(_condition, example, 0, 0, *self._state)
        self._pushed = 0
        self.restart(0)

    def keep_full_rate(self) -> None:
        """Make `full_rate` available."""
        self._keep_rows(self.max_rows)

    def _keep_rows(self, count: int) -> None:
        self._full = np.full((count, self.n_channels), 0.0)
        self._full_usable = np.full(self._full.shape, False)
        self._state = (
            self._limits,
            self._inputs,
            self._channels,
            self._decimator,
            self._notches,
            self.signal.rows,
            self.quality.rows,
            self._full,
            self._full_usable,
        )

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
        self._inputs[[levelling.CHANGED, levelling.SHIFTED, levelling.SKIPPED]] = 0.0
        self._inputs[[levelling.HELD, levelling.LEVEL]] = np.nan
        self._inputs[levelling.GLITCH_RATIO] = np.inf
        self._channels["settling_frames"] = self._limits[_SETTLE]

    def sample_of(self, frame: int) -> int:
        """Return the input sample that completed a frame of the current unbroken stretch."""
        return self.first_sample + (frame - self._first_frame + 1) * self.factor - 1

    def time_of(self, frame: int) -> float:
        """Return the signal time that a frame shows, which lies before its completion."""
        sample = self.sample_of(frame) - 1.5 * (self.factor - 1)
        return max(self.first_sample, sample) / self.input_rate_hz

    def push(self, samples: Samples) -> bool:
        """Take up to `max_rows` rows of C-ordered float32; tell if a channel's quality changed."""
        quality_changed = self._condition(samples, self._phase, self.signal.written, *self._state)
        self._pushed = len(samples)
        frames, self._phase = divmod(self._phase + len(samples), self.factor)
        self.signal.written += frames
        self.quality.written += frames
        return quality_changed

    def blank(self, columns: slice, *, blanked: bool) -> None:
        """Start or stop holding some channels at their last value."""
        self._inputs[levelling.BLANK, columns] = blanked
        if blanked:
            self._inputs[levelling.LEVEL, columns] = np.nan

    def usable(self) -> Flags:
        """Tell which channels are neither bad nor settling at present. Blanking aside."""
        return np.asarray(self._channels["settling_frames"] == 0)

    def quality_changes(self, first_frame: int) -> Iterator[tuple[int, int, int]]:
        """Yield (frame, channel, quality) whenever a channel turns bad, or recovers."""
        quality = self.quality.read(first_frame, self.quality.written)
        bad = np.vstack([self._bad, quality >= DEAD])
        self._bad = bad[-1].copy()
        for row, channel in np.argwhere(bad[1:] != bad[:-1]).tolist():
            yield first_frame + row, channel, int(quality[row, channel])


@kernel
def _condition(
    samples: Samples,
    phase: int,
    frame: int,
    limits: Floats,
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
        level_row(samples, row, limits[_STEP_DECAY], inputs)
        for c in range(len(channels) if len(full) else 0):
            full[row, c] = inputs[levelling.SHIFTED, c]
            full_usable[row, c] = channels[c].settling_frames + channels[c].blanked_frames == 0
        add_input(decimator, phase, inputs[levelling.SHIFTED])
        phase += 1
        if phase < len(decimator.weights):
            continue
        slot = frame & (len(signal) - 1)
        take_output(decimator, signal[slot])
        filter_row(notches, signal[slot])
        for c in range(len(channels)):
            quality[slot, c] = _judge(channels[c], inputs, c, limits)
            quality_changed |= (quality[slot, c] >= DEAD) != channels[c].bad
            channels[c].bad = quality[slot, c] >= DEAD
        phase = 0
        frame += 1
    return quality_changed


@inlined
def _judge(channel: Record, inputs: Floats, c: int, limits: Floats) -> int:
    """Return the quality of one channel's frame."""
    held = inputs[levelling.HELD, c]
    if inputs[levelling.BLANK, c]:
        channel.blanked_frames = limits[_BLANK_TAIL]
    else:
        channel.blanked_frames = max(0, channel.blanked_frames - 1)
        channel.unchanged_frames = (
            0 if inputs[levelling.CHANGED, c] else channel.unchanged_frames + 1
        )
        channel.railed_frames = max(0, channel.railed_frames - 1)
    inputs[levelling.CHANGED, c] = 0.0
    channel.lowest, channel.highest = min(channel.lowest, held), max(channel.highest, held)
    on_rail = (held == channel.lowest) != (held == channel.highest)
    if on_rail and limits[_RAILED_AFTER] <= channel.unchanged_frames < limits[_DEAD_AFTER]:
        channel.railed_frames = limits[_RAILED_FOR]

    is_dead = channel.unchanged_frames >= limits[_DEAD_AFTER]
    if is_dead or channel.railed_frames:
        channel.settling_frames = limits[_SETTLE]
        if is_dead:
            inputs[levelling.LEVEL, c] = np.nan
        return DEAD if is_dead else RAILED
    if channel.settling_frames:
        channel.settling_frames -= 1
        return SETTLING
    inputs[levelling.GLITCH_RATIO, c] = limits[_GLITCH_RATIO]
    return BLANKED if channel.blanked_frames else GOOD
