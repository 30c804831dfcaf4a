"""From raw samples to frames: clean samples at the working rate, each with its quality.

Every channel is measured from its first sample's level, so that an offset causes no transient in
any filter. Samples that are missing, glitches or blanked repeat the last good one, and a channel
that returns from a dropout is joined on at the level where it left.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from online.dsp.filters import (
    Filter,
    anti_alias_taps,
    decimation_factor,
    filter_row,
    mains_notches,
    new_filter,
)
from online.dsp.jit import Codes, Flags, Floats, Record, Records, bind, inlined, kernel, new_records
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
GLITCH_SAMPLES = 2
STEP_MEMORY_S = 0.25
MAX_FRAMES = 512
"""The most frames per step. The ring holds as many again, for detectors that look back."""
_MAX_ROWS = 4096

HELD, LEVEL, SHIFTED, USUAL_STEP, SKIPPED, CHANGED, BLANK, GLITCH_RATIO = range(8)
"""The rows of the state that every sample needs: rows, so that its loop is vectorised. HELD is the
last good sample, and SHIFTED is that less LEVEL. A LEVEL of NaN asks for a new one."""
_FIELDS = [
    *((f"{name}_frames", "i8") for name in ("unchanged", "settling", "blanked", "railed")),
    *(("lowest", "f8"), ("highest", "f8"), ("is_bad", "?")),
]
"""The state that each frame's quality needs."""


class _Workspace(NamedTuple):
    state: Floats
    channels: Records
    weights: Floats
    """Factor x 3: by its phase, a sample's weight in this frame and the next two."""
    sums: Floats
    """3 x channels: those frames so far."""
    notches: Filter
    signal: Floats
    hum: Floats
    quality: Codes
    dead_after: int
    settle: int
    railed_after: int
    railed_for: int
    blank_tail: int
    step_decay: float
    glitch_ratio: float


class Preprocessor:
    """Cleans the signal for detectors: lowers its rate, rejects hum, and marks bad channels.

    The result is frames. A frame is one sample of every channel at the working rate. The engine
    makes and feeds the preprocessor, and a `Detector` only reads from it.

    Parameters
    ----------
    info
        The channels to clean, and their rate.
    mains_hz
        The frequencies of the mains hum to reject, in hertz.

    Attributes
    ----------
    rate_hz : float
        The working rate, in frames per second. It is 250-500 Hz; slower input keeps its rate.
    input_rate_hz : float
        The rate of the input, in samples per second.
    factor : int
        The input samples per frame.
    n_channels : int
        The columns of each frame.
    channels, units : tuple of str
        Each column's name and unit.
    signal, quality : RingBuffer
        `read(first_frame, end_frame)` gives frames x channels, from the latest 1,024 frames. A
        quality of 0 is good, 1 blanked, 2 settling, 3 flat and 4 railed.
    """

    def __init__(self, info: StreamInfo, mains_hz: Sequence[float]) -> None:
        self.channels, self.units, self.input_rate_hz = info.channels, info.units, info.rate_hz
        self.empty: Preprocessor | None = None
        """That of a channel without an electrode, which the engine keeps in step with this one."""
        self.factor = decimation_factor(info.rate_hz)
        self.rate_hz = info.rate_hz / self.factor
        self.n_channels = width = len(info.channels)
        self.max_rows = min(MAX_FRAMES * self.factor, _MAX_ROWS)
        """The most input samples per `push`."""
        self.signal = RingBuffer(2 * MAX_FRAMES, width)
        self.hum = RingBuffer(2 * MAX_FRAMES, width)
        """What the notches have removed from `signal`. Only kernels read it."""
        self.quality = RingBuffer(2 * MAX_FRAMES, width, np.int8)
        channels = new_records(width, _FIELDS)
        channels["lowest"], channels["highest"] = np.inf, -np.inf
        taps = np.append(anti_alias_taps(self.factor), [0.0, 0.0])
        self._work = _Workspace(
            state=np.zeros((GLITCH_RATIO + 1, width)),
            channels=channels,
            weights=np.ascontiguousarray(taps.reshape(3, self.factor).T[::-1]),
            sums=np.zeros((3, width)),
            notches=new_filter(mains_notches(mains_hz, self.rate_hz), width),
            signal=self.signal.rows,
            hum=self.hum.rows,
            quality=self.quality.rows,
            dead_after=round(DEAD_AFTER_S * self.rate_hz),
            settle=round(SETTLE_S * self.rate_hz),
            railed_after=round(RAILED_AFTER_S * self.rate_hz),
            railed_for=round(RAILED_FOR_S * self.rate_hz),
            blank_tail=round(BLANK_TAIL_S * self.rate_hz),
            step_decay=math.exp(-1 / (STEP_MEMORY_S * info.rate_hz)),
            # At low rates a spike is a sample or two wide too, so only a huge jump is a glitch.
            glitch_ratio=4.0 if info.rate_hz >= 190 else 20.0,
        )
        self._full = np.zeros((0, 2, width))
        self._was_bad = np.zeros(width, np.bool_)
        self.restart(0)
        self._pushed, no_samples = 0, np.empty((0, width), np.float32)
        self._clean = bind(_clean, self._work, rest=(no_samples, self._full, 0, 0))

    def keep_full_rate(self) -> None:
        """Make `full_rate` available."""
        self._full = np.zeros((self.max_rows, 2, self.n_channels))

    def full_rate(self) -> tuple[Floats, Flags]:
        """Return the last push's samples, levelled but unfiltered, and which are usable."""
        return self._full[: self._pushed, 0].copy(), self._full[: self._pushed, 1] > 0

    def restart(self, first_sample: int) -> None:
        """Forget the signal so far, and go on after a gap.

        Parameters
        ----------
        first_sample
            The number of the next input sample.
        """
        self.first_sample, self._first_frame, self._phase = first_sample, self.signal.written, 0
        if self.empty:
            self.empty.restart(first_sample)
        work = self._work
        work.notches.state[:] = work.sums[:] = work.state[[CHANGED, SHIFTED, SKIPPED]] = 0.0
        work.state[[HELD, LEVEL]], work.state[GLITCH_RATIO] = np.nan, np.inf
        work.channels["settling_frames"] = work.settle

    def sample_of(self, frame: int) -> int:
        """Return the number of the input sample that completes a frame.

        Parameters
        ----------
        frame
            The number of a frame since the last gap. Frame numbers run on across gaps.
        """
        return self.first_sample + (frame - self._first_frame + 1) * self.factor - 1

    def time_of(self, frame: int) -> float:
        """Return the signal time that a frame shows, in seconds. It lies before its completion.

        Parameters
        ----------
        frame
            As for `sample_of`.
        """
        sample = self.sample_of(frame) - 1.5 * (self.factor - 1)
        return max(sample, self.first_sample) / self.input_rate_hz

    def push(self, samples: Samples) -> bool:
        """Clean the next samples, and add the frames that they complete.

        Parameters
        ----------
        samples
            Samples x channels, as float32 in C order. There may be at most `max_rows` rows.

        Returns
        -------
        bool
            True if a channel has turned flat or railed, or has recovered.
        """
        has_news = self._clean(samples, self._full, self._phase, self.signal.written)
        self._pushed = len(samples)
        frames, self._phase = divmod(self._phase + len(samples), self.factor)
        self.quality.written = self.signal.written = self.signal.written + frames
        return bool(has_news)

    def blank(self, columns: slice, *, blanked: bool) -> None:
        """Hold some channels at their last value, or let them go again.

        Parameters
        ----------
        columns
            The channels, as a slice of the columns.
        blanked
            True starts the blanking. False ends it, and frames count as blanked for 0.1 s more.
        """
        self._work.state[BLANK, columns] = blanked
        if blanked:
            self._work.state[LEVEL, columns] = np.nan

    def usable(self) -> Flags:
        """Tell which channels are neither bad nor settling at present. Blanking aside."""
        return np.asarray(self._work.channels["settling_frames"] == 0)

    def quality_changes(self, first_frame: int) -> Iterator[tuple[int, int, int]]:
        """Yield (frame, column, quality) wherever a channel turns flat or railed, or recovers.

        Parameters
        ----------
        first_frame
            The first frame to look at. Each change is given once, so give only new frames.
        """
        quality = self.quality.read(first_frame, self.quality.written)
        bad = np.vstack([self._was_bad, quality >= DEAD])
        self._was_bad = bad[-1].copy()
        for row, channel in np.argwhere(bad[1:] != bad[:-1]).tolist():
            yield first_frame + row, channel, int(quality[row, channel])


@kernel
def _clean(work: _Workspace, samples: Samples, full: Floats, phase: int, frame: int) -> bool:
    state, sums, has_news = work.state, work.sums, False
    for row in range(len(samples)):
        _level(state, samples[row], work.step_decay)
        for ahead in range(3):
            weight = work.weights[phase, ahead]
            for c in range(len(work.channels)):
                sums[ahead, c] += weight * state[SHIFTED, c]
        if len(full):
            for c, channel in enumerate(work.channels):
                full[row, 0, c] = state[SHIFTED, c]
                full[row, 1, c] = channel.settling_frames + channel.blanked_frames == 0
        phase += 1
        if phase == len(work.weights):
            has_news |= _complete_frame(work, frame & (len(work.signal) - 1))
            phase, frame = 0, frame + 1
    return has_news


@inlined
def _level(state: Floats, row: Samples, decay: float) -> None:
    """Take a sample of every channel, which is then SHIFTED."""
    for c in range(len(row)):
        value, held, level = np.float64(row[c]), state[HELD, c], state[LEVEL, c]
        shifted, usual_step, skipped = state[SHIFTED, c], state[USUAL_STEP, c], state[SKIPPED, c]
        step, has_level = abs(value - held), not np.isnan(level)
        # With `and` for `&`, the loop is not vectorised, and 384 channels cost twice as much.
        moved = (abs(value) < np.inf) & (value != held) & (state[BLANK, c] == 0)
        # A jump is held back, and is accepted after all if it outlasts a glitch.
        jumps = moved & has_level & (step > state[GLITCH_RATIO, c] * usual_step)
        skips = jumps & (skipped < GLITCH_SAMPLES)
        takes = moved & (not skips)
        if takes:
            level = level if has_level else value - shifted
            held, shifted = value, value - level
        is_larger = takes & has_level & (step > usual_step)
        state[USUAL_STEP, c] = step if is_larger else usual_step * decay + 1e-100
        state[SKIPPED, c] = skipped + 1 if skips else 0.0
        state[CHANGED, c] += 1.0 if moved else 0.0
        state[HELD, c], state[LEVEL, c], state[SHIFTED, c] = held, level, shifted


@inlined
def _complete_frame(work: _Workspace, slot: int) -> bool:
    """Write a frame and its quality; tell if a channel has turned bad, or recovered."""
    sums, signal, hum, has_news = work.sums, work.signal[slot], work.hum[slot], False
    for c in range(len(signal)):
        signal[c], sums[0, c], sums[1, c], sums[2, c] = sums[0, c], sums[1, c], sums[2, c], 0.0
        hum[c] = signal[c]
    filter_row(work.notches, signal)
    for c in range(len(signal)):
        hum[c] -= signal[c]
    for c, channel in enumerate(work.channels):
        work.quality[slot, c] = quality = _quality(channel, c, work)
        has_news |= channel.is_bad != (quality >= DEAD)
        channel.is_bad = quality >= DEAD
    return has_news


@inlined
def _quality(channel: Record, c: int, work: _Workspace) -> int:
    """Return the quality of one channel's latest frame."""
    state = work.state
    if state[BLANK, c]:
        channel.blanked_frames = work.blank_tail
    else:
        channel.blanked_frames = max(0, channel.blanked_frames - 1)
        channel.railed_frames = max(0, channel.railed_frames - 1)
        channel.unchanged_frames = 0 if state[CHANGED, c] else channel.unchanged_frames + 1
    held, state[CHANGED, c] = state[HELD, c], 0.0
    if held < channel.lowest:
        channel.lowest = held
    if held > channel.highest:
        channel.highest = held
    if channel.unchanged_frames >= work.dead_after:
        channel.settling_frames, state[LEVEL, c] = work.settle, np.nan
        return DEAD
    is_stuck = channel.unchanged_frames >= work.railed_after
    if is_stuck and (held == channel.lowest) != (held == channel.highest):
        channel.railed_frames = work.railed_for
    if channel.railed_frames:
        channel.settling_frames = work.settle
        return RAILED
    if channel.settling_frames:
        channel.settling_frames -= 1
        return SETTLING
    state[GLITCH_RATIO, c] = work.glitch_ratio
    return BLANKED if channel.blanked_frames else GOOD
