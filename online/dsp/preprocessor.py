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
    anti_alias_taps,
    decimation_factor,
    filter_lane,
    mains_notches,
    section_of,
)
from online.dsp.jit import Codes, Flags, Floats, Record, Records, bind, inlined, kernel
from online.dsp.tiles import by_channel, new_tiles, stored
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

_LANE_FIELDS = (
    *("held", "level", "shifted", "usual_step", "glitch_ratio", "skipped", "changes", "is_blank"),
    *("unchanged_frames", "settling_frames", "blanked_frames", "railed_frames"),
    *("lowest", "highest", "quality", "whole"),
)
"""`held` is the last good sample, and `shifted` is that less `level`. A `level` of NaN asks for a
new one. `sums` are this frame and the next two so far."""


class _Limits(NamedTuple):
    """Lengths are in frames."""

    dead_after: float
    settle: float
    railed_after: float
    railed_for: float
    blank_tail: float
    step_decay: float
    glitch_ratio: float


class _Rings(NamedTuple):
    signal: Floats
    hum: Floats
    quality: Codes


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
        self._tiles = _new_tiles(width, mains_notches(mains_hz, self.rate_hz))
        self._limits = _Limits(
            dead_after=np.round(DEAD_AFTER_S * self.rate_hz),
            settle=np.round(SETTLE_S * self.rate_hz),
            railed_after=np.round(RAILED_AFTER_S * self.rate_hz),
            railed_for=np.round(RAILED_FOR_S * self.rate_hz),
            blank_tail=np.round(BLANK_TAIL_S * self.rate_hz),
            step_decay=math.exp(-1 / (STEP_MEMORY_S * info.rate_hz)),
            # At low rates a spike is a sample or two wide too, so only a huge jump is a glitch.
            glitch_ratio=4.0 if info.rate_hz >= 190 else 20.0,
        )
        self._full = np.zeros((0, 2, width))
        self._was_bad = np.zeros(width, np.bool_)
        self.restart(0)
        self._pushed, no_samples = 0, np.empty((0, width), np.float32)
        # By its phase, a sample's weight in this frame and the next two.
        taps = np.append(anti_alias_taps(self.factor), [0.0, 0.0])
        weights = np.ascontiguousarray(taps.reshape(3, self.factor).T[::-1])
        rings = _Rings(self.signal.rows, self.hum.rows, self.quality.rows)
        work = self._tiles, self._limits, weights, rings
        self._clean = bind(_clean, *work, rest=(no_samples, self._full, 0, 0))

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
        tiles = self._tiles
        for name in ("notch_states", "sums", "changes", "shifted", "skipped"):
            tiles[name] = 0.0
        tiles["held"] = tiles["level"] = np.nan
        tiles["glitch_ratio"], tiles["settling_frames"] = np.inf, self._limits.settle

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
        self._tiles["is_blank"].flat[columns] = blanked
        if blanked:
            self._tiles["level"].flat[columns] = np.nan

    def usable(self) -> Flags:
        """Tell which channels are neither bad nor settling at present. Blanking aside."""
        return np.asarray(by_channel(self._tiles, "settling_frames", self.n_channels) == 0)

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


def _new_tiles(n_channels: int, notches: Floats) -> Records:
    """There is room for two notches at least, so that one kernel serves all usual cases."""
    count = max(2, len(notches))
    sections = np.vstack([notches, np.zeros((count - len(notches), 6))])
    fields = dict.fromkeys(_LANE_FIELDS, ()) | {"sums": (3,), "notch_states": (count, 2)}
    tiles = new_tiles(n_channels, fields, notches=sections, n_notches=len(notches))
    tiles["lowest"], tiles["highest"] = np.inf, -np.inf
    return tiles


@kernel
def _clean(
    tiles: Records,
    limits: _Limits,
    weights: Floats,
    rings: _Rings,
    samples: Samples,
    full: Floats,
    phase: int,
    frame: int,
) -> bool:
    has_news = False
    for row in range(len(samples)):
        for tile in tiles:
            _take_row(tile, samples[row, tile.column :], weights[phase], limits.step_decay)
            if len(full):
                _keep_row(tile, full[row, 0, tile.column :], full[row, 1, tile.column :])
        phase += 1
        if phase == len(weights):
            slot = frame & (len(rings.signal) - 1)
            for tile in tiles:
                column = tile.column
                _complete_frame(tile, rings.signal[slot, column:], rings.hum[slot, column:])
                has_news |= _judge_frame(tile, limits, rings.quality[slot, column:])
            phase, frame = 0, frame + 1
    return has_news


@inlined
def _keep_row(tile: Record, values: Floats, are_usable: Floats) -> None:
    for lane in range(tile.width):
        values[lane] = tile.shifted[lane]
        are_usable[lane] = tile.settling_frames[lane] + tile.blanked_frames[lane] == 0


@inlined
def _take_row(tile: Record, row: Samples, weights: Floats, decay: float) -> None:
    """Take a sample of each lane, and add it to the frames that it belongs to."""
    now, soon, later = weights[0], weights[1], weights[2]
    for lane in range(tile.width):
        value, held, level = np.float64(row[lane]), tile.held[lane], tile.level[lane]
        shifted, usual_step, skipped = tile.shifted[lane], tile.usual_step[lane], tile.skipped[lane]
        # With `and` for `&`, the loop is not vectorised.
        moved = (abs(value) < np.inf) & (value != held) & (tile.is_blank[lane] == 0)
        step = abs(value - held) if moved & (not np.isnan(level)) else 0.0
        # A jump is held back, and is accepted after all if it outlasts a glitch.
        skips = (step > tile.glitch_ratio[lane] * usual_step) & (skipped < GLITCH_SAMPLES)
        step = 0.0 if skips else step
        if moved & (not skips):
            level = value - shifted if np.isnan(level) else level
            held, shifted = value, value - level
        tile.usual_step[lane] = step if step > usual_step else usual_step * decay + 1e-100
        tile.skipped[lane] = skipped + 1 if skips else 0.0
        tile.changes[lane] += 1.0 if moved else 0.0
        tile.held[lane], tile.level[lane] = stored(held), stored(level)
        tile.shifted[lane] = stored(shifted)
        tile.sums[0, lane] += now * shifted
        tile.sums[1, lane] += soon * shifted
        tile.sums[2, lane] += later * shifted


@inlined
def _complete_frame(tile: Record, signal: Floats, hum: Floats) -> None:
    """Write a frame without its hum, and that hum."""
    sums, states, count = tile.sums, tile.notch_states, tile.n_notches
    first, second = section_of(tile.notches[0]), section_of(tile.notches[1])
    for lane in range(tile.width):
        whole = sums[0, lane]
        sums[0, lane], sums[1, lane], sums[2, lane] = sums[1, lane], sums[2, lane], 0.0
        once = filter_lane(first, states[0], lane, whole)
        twice = filter_lane(second, states[1], lane, once)
        signal[lane] = clean = twice if count >= 2 else once if count else whole
        tile.whole[lane], hum[lane] = whole, whole - clean
    for k in range(2, len(states)):
        for lane in range(tile.width):
            signal[lane] = filter_lane(section_of(tile.notches[k]), states[k], lane, signal[lane])
            hum[lane] = tile.whole[lane] - signal[lane]


@inlined
def _judge_frame(tile: Record, limits: _Limits, qualities: Codes) -> bool:
    """Write a frame's quality; tell if a channel has turned bad, or recovered."""
    has_news = False
    for lane in range(tile.width):
        was_bad = tile.quality[lane] >= DEAD
        tile.quality[lane] = qualities[lane] = quality = _quality(tile, lane, limits)
        has_news |= was_bad != (quality >= DEAD)
    return has_news


@inlined
def _quality(tile: Record, lane: int, limits: _Limits) -> int:
    """Return the quality of one lane's latest frame."""
    blanked, railed = tile.blanked_frames[lane], tile.railed_frames[lane]
    unchanged, settling = tile.unchanged_frames[lane], tile.settling_frames[lane]
    held, lowest, highest = tile.held[lane], tile.lowest[lane], tile.highest[lane]
    level, glitch_ratio = tile.level[lane], tile.glitch_ratio[lane]
    if tile.is_blank[lane]:
        blanked = limits.blank_tail
    else:
        blanked, railed = max(0.0, blanked - 1), max(0.0, railed - 1)
        unchanged = 0.0 if tile.changes[lane] else unchanged + 1
    lowest, highest = held if held < lowest else lowest, held if held > highest else highest
    is_stuck = (unchanged >= limits.railed_after) & ((held == lowest) != (held == highest))
    if unchanged >= limits.dead_after:
        quality, settling, level = DEAD, limits.settle, np.nan
    elif is_stuck | (railed > 0):
        quality, settling = RAILED, limits.settle
        railed = limits.railed_for if is_stuck else railed
    elif settling:
        quality, settling = SETTLING, settling - 1
    else:
        quality, glitch_ratio = BLANKED if blanked else GOOD, limits.glitch_ratio
    tile.blanked_frames[lane], tile.railed_frames[lane] = blanked, railed
    tile.unchanged_frames[lane], tile.settling_frames[lane] = unchanged, settling
    tile.lowest[lane], tile.highest[lane], tile.changes[lane] = stored(lowest), stored(highest), 0.0
    tile.level[lane], tile.glitch_ratio[lane] = stored(level), stored(glitch_ratio)
    return quality
