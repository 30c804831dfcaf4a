"""From raw samples to frames: clean samples at the working rate, in a ring buffer."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from online import levelling
from online.decimation import decimation_factor, phase_weights
from online.filters import Filter, filter_lanes, mains_notches, new_filter
from online.jit import Flags, Floats, Records, compiled_for, inlined, kernel
from online.lanes import (
    LANES,
    Block,
    Lanes,
    any_of,
    block,
    load_samples,
    new_blocks,
    new_rows,
    per_channel,
    prefetch,
    store,
    where,
)
from online.packed import Packed, unpack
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
_AHEAD = 4 * LANES

_FIELDS = "unchanged_frames settling_frames blanked_frames railed_frames bad lowest highest"
_SUMS = "first_sum second_sum third_sum"
"""The decimator's: of this output and the next two."""


class _Limits(NamedTuple):
    dead_after: int
    settle: int
    railed_after: int
    railed_for: int
    blank_tail: int
    step_decay: float
    glitch_ratio: float


class _Workspace(NamedTuple):
    limits: _Limits
    blocks: Records
    weights: Floats
    notches: Filter
    signal: Floats
    quality: Floats
    full: Floats
    full_usable: Floats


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
        self.max_rows = min(MAX_FRAMES * self.factor, _MAX_ROWS)
        """The most input samples per `push`."""
        self.signal = RingBuffer(2 * MAX_FRAMES, n_channels, storage=new_rows)
        self.quality = RingBuffer(2 * MAX_FRAMES, n_channels, storage=new_rows)
        blocks = self._blocks = new_blocks(f"{levelling.FIELDS} {_FIELDS} {_SUMS}", n_channels)
        blocks["lowest"], blocks["highest"] = np.inf, -np.inf
        # The lanes beyond the last channel are dead from the start, and so never news.
        blocks["bad"].flat[n_channels:] = 1
        blocks["unchanged_frames"].flat[n_channels:] = np.inf
        blocks["blank"].flat[n_channels:] = 1
        spans_s = (DEAD_AFTER_S, SETTLE_S, RAILED_AFTER_S, RAILED_FOR_S, BLANK_TAIL_S)
        dead, settle, railed_after, railed_for, tail = (round(s * self.rate_hz) for s in spans_s)
        decay = math.exp(-1 / (levelling.STEP_MEMORY_S * rate_hz))
        self._packed = Packed(
            _Workspace(
                _Limits(
                    dead,
                    settle,
                    railed_after,
                    railed_for,
                    tail,
                    decay,
                    levelling.glitch_ratio(rate_hz),
                ),
                blocks,
                phase_weights(self.factor),
                new_filter(mains_notches(mains_hz, self.rate_hz), n_channels),
                self.signal.rows,
                self.quality.rows,
                new_rows(0, n_channels),
                new_rows(0, n_channels),
            )
        )
        self._bad = np.zeros(n_channels, np.bool_)
        example = np.empty((0, n_channels), np.float32)
        example.flags.writeable = False
        self._condition = compiled_for(_condition, self._packed, example, 0, 0)
        self._pushed = 0
        self.restart(0)

    def keep_full_rate(self) -> None:
        """Make `full_rate` available."""
        full, usable = (new_rows(self.max_rows, self.n_channels) for _ in range(2))
        self._packed = Packed(self._packed.work._replace(full=full, full_usable=usable))

    def full_rate(self) -> tuple[Floats, Flags]:
        """Return the last push's samples, levelled but unfiltered, and which are usable."""
        work, own = self._packed.work, (slice(self._pushed), slice(self.n_channels))
        return work.full[own].copy(), work.full_usable[own] > 0

    def restart(self, first_sample: int) -> None:
        """Forget the signal so far: the next input is `first_sample`, after a gap."""
        self.first_sample = first_sample
        self._first_frame = self.signal.written
        self._phase = 0
        if self.empty:
            self.empty.restart(first_sample)
        work = self._packed.work
        work.notches.state[:] = 0.0
        for name in (*_SUMS.split(), "changed", "shifted", "skipped"):
            work.blocks[name] = 0.0
        work.blocks["held"] = work.blocks["level"] = np.nan
        work.blocks["glitch_ratio"] = np.inf
        work.blocks["settling_frames"] = work.limits.settle

    def sample_of(self, frame: int) -> int:
        """Return the input sample that completed a frame of the current unbroken stretch."""
        return self.first_sample + (frame - self._first_frame + 1) * self.factor - 1

    def time_of(self, frame: int) -> float:
        """Return the signal time that a frame shows, which lies before its completion."""
        sample = self.sample_of(frame) - 1.5 * (self.factor - 1)
        return (sample if sample > self.first_sample else self.first_sample) / self.input_rate_hz

    def push(self, samples: Samples) -> bool:
        """Take up to `max_rows` rows of C-ordered float32; tell if a channel's quality changed."""
        quality_changed = self._condition(
            self._packed.address, samples, self._phase, self.signal.written
        )
        self._pushed = len(samples)
        frames, self._phase = divmod(self._phase + len(samples), self.factor)
        self.quality.written = self.signal.written = self.signal.written + frames
        return quality_changed

    def blank(self, columns: slice, *, blanked: bool) -> None:
        """Start or stop holding some channels at their last value."""
        own = slice(*columns.indices(self.n_channels))
        self._blocks["blank"].flat[own] = blanked
        if blanked:
            self._blocks["level"].flat[own] = np.nan

    def usable(self) -> Flags:
        """Tell which channels are neither bad nor settling at present. Blanking aside."""
        return np.asarray(per_channel(self._blocks, "settling_frames", self.n_channels) == 0)

    def quality_changes(self, first_frame: int) -> Iterator[tuple[int, int, int]]:
        """Yield (frame, channel, quality) whenever a channel turns bad, or recovers."""
        quality = self.quality.read(first_frame, self.quality.written)
        bad = np.vstack([self._bad, quality >= DEAD])
        self._bad = bad[-1].copy()
        for row, channel in np.argwhere(bad[1:] != bad[:-1]).tolist():
            yield first_frame + row, channel, int(quality[row, channel])


@kernel
def _condition(address: int, samples: Samples, phase: int, frame: int) -> bool:
    work = unpack(address)
    quality_changed, factor, row = False, len(work.weights), 0
    while row < len(samples):
        end = min(len(samples), row + factor - phase)
        is_whole = phase + end - row == factor
        slot = frame & (len(work.signal) - 1)
        for c in range(0, samples.shape[1], LANES):
            own = block(work.blocks, c)
            _take_rows(work, own, samples, c, row, end, phase)
            if is_whole:
                if len(work.notches.sections) == 2:  # The default, which is worth unrolling.
                    clean = filter_lanes(work.notches, 2, c, own.first_sum)
                else:
                    clean = filter_lanes(work.notches, len(work.notches.sections), c, own.first_sum)
                store(work.signal, slot, c, clean)
                own.first_sum, own.second_sum, own.third_sum = own.second_sum, own.third_sum, 0.0
                quality = _judge(own, work.limits)
                store(work.quality, slot, c, quality)
                bad = where(quality >= DEAD, 1, 0)
                quality_changed |= any_of(bad != own.bad)
                own.bad = bad
        row, phase, frame = end, 0, frame + 1
    return quality_changed


@inlined
def _take_rows(
    work: _Workspace, own: Block, samples: Samples, c: int, start: int, end: int, phase: int
) -> None:
    """Level and decimate one block's rows of one frame."""
    now, weights = levelling.fetch(own), work.weights[phase:]
    first, second, third = own.first_sum, own.second_sum, own.third_sum
    for index in range(end - start):
        row = start + index
        # A block's rows lie far apart in a wide stream, where the processor does not foresee them.
        prefetch(samples, row, c + _AHEAD)
        now = levelling.take_sample(own, now, load_samples(samples, row, c), work.limits.step_decay)
        first += weights[index, 0] * now.shifted
        second += weights[index, 1] * now.shifted
        third += weights[index, 2] * now.shifted
        if len(work.full):
            store(work.full, row, c, now.shifted)
            store(
                work.full_usable, row, c, where(own.settling_frames + own.blanked_frames == 0, 1, 0)
            )
    levelling.put_back(own, now)
    own.first_sum, own.second_sum, own.third_sum = first, second, third


@inlined
def _counted_down(frames: Lanes) -> Lanes:
    return where(frames > 0, frames - 1, 0)


@inlined
def _judge(own: Block, limits: _Limits) -> Lanes:
    """Return the quality of one block's frame."""
    is_blank, held = own.blank > 0, own.held
    blanked = where(is_blank, limits.blank_tail, _counted_down(own.blanked_frames))
    unchanged = where(own.changed > 0, 0, own.unchanged_frames + 1)
    unchanged = where(is_blank, own.unchanged_frames, unchanged)
    railed = where(is_blank, own.railed_frames, _counted_down(own.railed_frames))
    lowest = where(held < own.lowest, held, own.lowest)
    highest = where(held > own.highest, held, own.highest)
    is_dead = unchanged >= limits.dead_after
    on_rail = ((held == lowest) | (held == highest)) & (lowest != highest)
    railed = where(
        on_rail & (unchanged >= limits.railed_after) & ~is_dead, limits.railed_for, railed
    )
    is_bad, is_settling = is_dead | (railed > 0), own.settling_frames > 0

    own.changed, own.lowest, own.highest = 0.0, lowest, highest
    own.blanked_frames, own.unchanged_frames, own.railed_frames = blanked, unchanged, railed
    own.settling_frames = where(is_bad, limits.settle, _counted_down(own.settling_frames))
    if not any_of(is_bad | is_settling):
        own.glitch_ratio = limits.glitch_ratio
        return where(blanked > 0, BLANKED, GOOD)
    own.level = where(is_dead, np.nan, own.level)
    own.glitch_ratio = where(is_bad | is_settling, own.glitch_ratio, limits.glitch_ratio)
    quality = where(is_settling, SETTLING, where(blanked > 0, BLANKED, GOOD))
    return where(is_dead, DEAD, where(is_bad, RAILED, quality))
