"""The `line-length` detector: settings, the db4 approximation, its rule, and the live form."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import pywt
from msgspec import Meta

from online.detectors.published import marks
from online.detectors.published.causal import CausalForm
from online.detectors.published.marks import DOWN, EPSILON, UP, Clock, Marks, Rule
from online.detectors.published.readings import READING_S, Readings, Reference, check_made_for
from online.dsp.filters import new_filter, one_edge
from online.dsp.jit import Flags, Floats, kernel
from online.dsp.line_length import new_line_length
from online.dsp.preprocessor import Preprocessor
from online.settings.calibration import Learned
from online.settings.common import CommonSettings
from online.settings.validation import ValidatedSettings
from stream.errors import InputError, listing
from stream.ring import RingBuffer
from stream.units import MICROVOLTS


@dataclass(frozen=True, kw_only=True)
class LineLengthSettings(ValidatedSettings):
    """The settings of the `line-length` detector, from Bergstrom et al. (2013).

    The defaults are the paper's. A window whose line length reaches the threshold is a hit, and a
    run of hits is an event.

    Parameters
    ----------
    mode
        In "kainate" mode, the default, a seizure lasts over 5 s. In "swd" mode it lasts over 1 s,
        events under 250 ms are dropped, and no event is a spike.
    threshold_factor
        The standard deviations above the baseline's median that make a hit. The paper calls it
        TF_cat. By default, 2.
    window_s
        The line-length window, in seconds. By default, 0.24.
    window_points
        The window in points of the wavelet approximation, which has about 25 a second. If given, it
        replaces `window_s`.
    merge_s
        The longest gap between hits that is closed, in seconds. By default, 0.04.
    hold_share
        After its `onset`, an event stays open while the line length is above this share of
        `threshold_factor`, for up to 30 s without a hit. The default, 1, allows no such lull. This
        is not in the paper.
    onset_s
        The length, in seconds, at which an event raises an `onset`, as a possible seizure. By
        default, 1. This is not in the paper.
    min_seizure_s
        The length, in seconds, beyond which an event is a seizure. By default, that of the mode.
    min_event_s
        The length, in seconds, below which an event is dropped. By default, that of the mode.
    spike_uv
        The amplitude, in microvolts, above which a short event is a spike. By default, 250.
    amplitude
        How that amplitude is measured. The default, "maximum", follows the paper's Figure 3, and
        "average" follows its text.
    empty_channel
        A channel without an electrode, by name or by number from 1. Its artefacts are masked on all
        other channels. By default, there is none.
    """

    mode: Literal["kainate", "swd"] = "kainate"
    threshold_factor: Annotated[float, Meta(gt=0, le=100)] = 2.0
    window_s: Annotated[float, Meta(ge=0.08, le=10)] = 0.24
    window_points: Annotated[int, Meta(ge=2, le=250)] | None = None
    merge_s: Annotated[float, Meta(ge=0, le=30)] = 0.04
    hold_share: Annotated[float, Meta(ge=0, le=1)] = 1.0
    onset_s: Annotated[float, Meta(ge=0, le=60)] = 1.0
    min_seizure_s: Annotated[float, Meta(gt=0, le=60)] | None = None
    min_event_s: Annotated[float, Meta(ge=0, le=60)] | None = None
    spike_uv: Annotated[float, Meta(gt=0, le=1e6)] = 250.0
    amplitude: Literal["maximum", "average"] = "maximum"
    empty_channel: str | int | None = None

    @property
    def seizure_s(self) -> float:
        """The length beyond which an event is a seizure."""
        return self.min_seizure_s or (1.0 if self.mode == "swd" else 5.0)

    @property
    def shortest_s(self) -> float:
        """The length below which an event is dropped."""
        if self.min_event_s is not None:
            return self.min_event_s
        return 0.25 if self.mode == "swd" else 0.0


WAVELET = "db4"
POINT_RATE_HZ = 25.0
CLEAN_WINDOW_S = 0.25
CLEAN_RATIO = 2.0
"""A window of the empty channel is an artefact above this multiple of ThreshA."""
_TAPS = np.array(pywt.Wavelet(WAVELET).dec_lo) / math.sqrt(2)
_DRIFT_HZ = 0.1


@dataclass(frozen=True)
class Layout:
    """How a sampling rate and the settings turn into points."""

    level: int
    window: int
    """The points of a line-length window."""

    @classmethod
    def of(cls, rate_hz: float, settings: LineLengthSettings) -> "Layout":
        """Choose the wavelet level whose rate is nearest 25 Hz, and the window in its points."""
        level = min(range(1, 16), key=lambda level: abs(rate_hz / 2**level - POINT_RATE_HZ))
        points = int(settings.window_s * rate_hz / 2**level + EPSILON)
        return cls(level, settings.window_points or max(2, points))

    @property
    def step(self) -> int:
        """The samples per point."""
        return 1 << self.level

    @property
    def lag(self) -> float:
        """The samples from the middle of a window to the one that completes it."""
        centre = float(_TAPS @ np.arange(len(_TAPS)))
        return centre * (self.step - 1) + (self.window - 1) / 2 * self.step

    @property
    def reach(self) -> int:
        """The points of line length that one sample has a part in."""
        return self.window + len(_TAPS) - 1

    def size_points(self, start: int, end: int) -> tuple[int, int]:
        """Return the points of `Sizes` that cover the same time as these of line length."""
        behind = round(self.lag / self.step - 0.5)
        return max(0, start - behind), max(1, end - behind)


def check_microvolts(
    settings: LineLengthSettings, channels: Sequence[str], units: Sequence[str]
) -> None:
    """Refuse to apply the spike rule to samples that are not in microvolts."""
    lacking = [name for name, unit in zip(channels, units, strict=True) if unit != MICROVOLTS]
    if lacking and settings.mode != "swd" and settings.shortest_s < settings.seizure_s:
        raise InputError(
            f"line-length tells spikes by {settings.spike_uv:g} microvolts, but {listing(lacking)} "
            "has no voltage unit. Give it with --unit, such as --unit mV."
        )


class Approximation:
    """Gives PyWavelets' coefficients, scaled to the signal's unit, as each becomes complete."""

    def __init__(self, level: int, n_channels: int) -> None:
        self._recent = np.zeros((level, len(_TAPS), n_channels))
        self._rows = 0

    def push(self, values: Floats) -> Floats:
        """Take rows, and return the points that they complete."""
        level, first = len(self._recent), self._rows
        self._rows += len(values)
        points = np.empty(((self._rows >> level) - (first >> level), values.shape[1]))
        _cascade(values, first, _TAPS, self._recent, np.empty(values.shape[1]), points)
        return points


@kernel
def _cascade(
    values: Floats, first: int, taps: Floats, recent: Floats, row: Floats, points: Floats
) -> None:
    written = 0
    for index in range(len(values)):
        for c in range(len(row)):
            row[c] = values[index, c]
        count, level = first + index, 0
        while level < len(recent):
            for c in range(len(row)):
                recent[level, count % len(taps), c] = row[c]
            if count % 2 == 0:
                break
            row[:] = 0.0
            for age in range(len(taps)):
                for c in range(len(row)):
                    row[c] += taps[age] * recent[level, (count - age) % len(taps), c]
            count, level = count // 2, level + 1
        if level == len(recent):
            for c in range(len(row)):
                points[written, c] = row[c]
            written += 1


class Sizes:
    """The maximum or average magnitude of the signal, free of drift, over each point's samples."""

    def __init__(self, rate_hz: float, step: int, n_channels: int, *, maximum: bool) -> None:
        self._filter = new_filter(one_edge("high", _DRIFT_HZ, 1, rate_hz), n_channels)
        self._step, self._maximum = step, maximum
        self._partial = np.zeros(n_channels)
        self._phase = 0

    def push(self, values: Floats) -> Floats:
        """Take rows, which are overwritten, and return the points that they complete."""
        marks.filter_block(self._filter, values)
        count, phase = divmod(self._phase + len(values), self._step)
        sizes = np.empty((count, values.shape[1]))
        _reduce(values, self._phase, self._step, self._maximum, self._partial, sizes)
        self._phase = phase
        return sizes


@kernel
def _reduce(
    values: Floats, phase: int, step: int, maximum: bool, partial: Floats, sizes: Floats
) -> None:
    for row in range(len(values)):
        for c in range(len(partial)):
            size = abs(values[row, c])
            partial[c] = max(partial[c], size) if maximum else partial[c] + size / step
            if (phase + row + 1) % step == 0:
                sizes[(phase + row) // step, c] = partial[c]
                partial[c] = 0.0


SHORTEST_RUN = 3
"""Eroding and dilating by one point removes shorter runs, and leaves the others as they are."""
LONGEST_LULL_S = 30.0
_LULL = 2


def mark_levels(hits: Flags, held: Flags, latest: Marks) -> Marks:
    """Mark each change between hits, a lull and quiet. `latest` keeps each channel's level."""
    return marks.changes(np.where(hits, UP, np.where(held, _LULL, DOWN)), latest)


class LineLengthRule(Rule):
    """`sizes(start, end)` gives the signal's size during those points of line length."""

    def __init__(
        self,
        clock: Clock,
        channel: int,
        settings: LineLengthSettings,
        sizes: Callable[[int, int], Floats],
    ) -> None:
        super().__init__(clock, channel)
        self._settings = settings
        self._sizes = sizes
        self._merge = clock.points(settings.merge_s)
        self._seizure = clock.points(settings.seizure_s) + 1
        self._onset = min(self._seizure, math.ceil(settings.onset_s * clock.rate_hz - EPSILON))
        self._longest_lull = clock.points(LONGEST_LULL_S) if settings.hold_share < 1 else 0
        self._run: int | None = None
        self._quiet_from: float = 0
        self._start: int | None = None
        self._end = self._lulls = self._piece_start = 0
        self._has_onset = self._confirmed = False

    def mark(self, point: int, code: int) -> None:
        """Note where a run of hits, a lull or a quiet stretch begins."""
        self._run = point if code == UP else None
        self._quiet_from = point if code == DOWN else math.inf

    def _last_to_join(self) -> int:
        """Return the last point at which a run can still become part of the event."""
        lull_end = min(self._end + self._longest_lull, self._quiet_from + self._merge)
        return max(self._end + self._merge, int(lull_end) if self._has_onset else 0)

    def advance(self, now: int) -> bool:
        """Close an event whose gap is too long, and open, extend or confirm one during hits."""
        run, last = self._run, self._last_to_join()
        deadline = last + SHORTEST_RUN - 1
        if (run is None or run > last) and now >= deadline:
            self._close(deadline, "ended")
        if run is not None and now >= (counted := run + SHORTEST_RUN - 1):
            if self._start is None:
                self._start, self._piece_start, self._lulls = run, run, 0
            elif run > self._end + self._merge:
                self._piece_start, self._lulls = run, self._lulls + run - self._end
            start, self._end = self._start, now + 1
            if not self._has_onset and self._end - start >= self._onset:
                self._has_onset = True
                self._tell("onset", "seizure", max(counted, start + self._onset - 1), start - 0.5)
            # Lulls do not count towards a seizure, or a busy background would pass for one.
            if not self._confirmed and self._end - start - self._lulls >= self._seizure:
                self._confirmed = True
                decided = max(counted, start + self._lulls + self._seizure - 1)
                self._tell("confirmed", "seizure", decided, start - 0.5)
        return run is not None or self._start is not None

    def finish(self, now: int, reason: str) -> None:
        """Close the open event at its last hit."""
        self._close(now, reason)

    def _close(self, decided: int, reason: str) -> None:
        if (start := self._start) is None:
            return
        bounds = (decided, start - 0.5, self._end - 0.5)
        if self._has_onset:
            self._tell(
                "offset" if self._confirmed else "retracted", "seizure", *bounds, reason=reason
            )
        settings = self._settings
        if (
            not self._confirmed
            and settings.shortest_s < settings.seizure_s
            and self._end - start >= settings.shortest_s * self.clock.rate_hz - EPSILON
        ):
            sizes = self._sizes(self._piece_start, self._end)
            size = float(sizes.max() if settings.amplitude == "maximum" else sizes.mean())
            kind = "spike" if size > settings.spike_uv and settings.mode != "swd" else "abnormal"
            measures = {"amplitude": float(f"{size:.4g}")}
            self._tell("offset", kind, *bounds, reason=reason, details=measures, lone=True)
        self._start, self._has_onset, self._confirmed = None, False, False


QUIET_PERCENT = 50.0
"""Without a given baseline, the quietest share of the signal that stands in for one."""


class LineLengthDetector(CausalForm):
    """Streams the offline form's filter bank at the input rate."""

    KINDS = ("seizure", "spike", "abnormal")
    SETTINGS = LineLengthSettings
    CRITERIA = ("min_event_s", "merge_s")
    USES_BASELINE = True
    LEARNS = ("median", "deviation", "point_rate_hz", "window_points")

    def __init__(
        self, settings: CommonSettings, frames: Preprocessor, learned: Learned | None
    ) -> None:
        super().__init__(frames, full_rate=True, update_s=READING_S)
        self._settings = settings.table(LineLengthSettings)
        check_microvolts(self._settings, frames.channels, frames.units)
        self._layout = layout = Layout.of(self._rate_hz, self._settings)
        self._made_for = {
            "point_rate_hz": self._rate_hz / layout.step,
            "window_points": layout.window,
        }
        self._reference = Reference(
            frames.channels, settings.baseline, QUIET_PERCENT, by_median=True
        )
        if learned is not None:
            check_made_for(learned, "line-length", **self._made_for)
            self._reference.fix(learned["median"], learned["deviation"])
        self._cleaner = _Cleaner(frames.empty) if frames.empty else None
        self._start(layout.step, layout.lag)

    def learned(self) -> Learned:
        """Return what a calibration keeps."""
        values = {name: np.full(self._width, value) for name, value in self._made_for.items()}
        return values | {"median": self._reference.centre, "deviation": self._reference.spread}

    def ready(self) -> Flags:
        """Tell which channels have a threshold."""
        return self._reference.spread > 0

    def _reset(self) -> None:
        settings, layout, width = self._settings, self._layout, self._width
        self._approximation = Approximation(layout.level, width)
        self._previous = np.zeros((1, width))
        self._window = new_line_length(layout.window - 1, width)
        self._sizes = Sizes(
            self._rate_hz, layout.step, width, maximum=settings.amplitude == "maximum"
        )
        kept_s = settings.seizure_s + settings.merge_s + LONGEST_LULL_S + 2 * READING_S
        self._recent = RingBuffer(self._clock.points(kept_s) + layout.reach, width)
        self._masked_rows = np.zeros(width, np.int64)
        self._levels = np.full(width, DOWN, np.int8)
        if self._cleaner:
            self._cleaner.reset()

    def _mark(self, values: Floats, usable: Flags) -> Marks:
        layout, masked = self._layout, ~usable
        if self._cleaner:
            masked |= self._cleaner.artefacts(self._offset, len(values))
        marks.hold(masked, layout.reach * layout.step, self._masked_rows)
        usable = ~masked[(layout.step - 1 - self._rows) % layout.step :: layout.step]

        points = np.concatenate([self._previous, self._approximation.push(values)])
        self._previous = points[-1:]
        lengths = np.abs(points[1:] - points[:-1])
        marks.sum_block(self._window, self._bank.points, lengths)
        self._recent.write(self._sizes.push(values))
        self._reference.add(lengths, usable, self._times_s(len(lengths)))
        factor = self._settings.threshold_factor
        threshold = self._reference.threshold(factor)
        lower = self._reference.threshold(factor * self._settings.hold_share)
        if len(lengths):
            self._evidence = lengths[-1] / threshold
        return mark_levels(
            (lengths >= threshold) & usable, (lengths >= lower) & usable, self._levels
        )

    def _update(self) -> None:
        self._reference.update(self._now_s(), self._clock.rate_hz)
        if self._cleaner:
            self._cleaner.update()

    def _new_rule(self, channel: int) -> Rule:
        def sizes(start: int, end: int) -> Floats:
            return self._recent.read(*self._layout.size_points(start, end))[:, channel]

        return LineLengthRule(self._clock, channel, self._settings, sizes)


class _Cleaner:
    """Flags artefacts on the empty channel, by a window that slides rather than steps."""

    def __init__(self, empty: Preprocessor) -> None:
        empty.keep_full_rate()
        self._empty = empty
        self._size = round(CLEAN_WINDOW_S * empty.input_rate_hz)
        self._readings = Readings(1)
        self._limit = np.inf

    def reset(self) -> None:
        self._window = new_line_length(self._size, 2)
        self._rows = 0

    def artefacts(self, offset: int, count: int) -> Flags:
        values = self._empty.full_rate()[0][offset : offset + count]
        self._readings.add(values, np.ones(values.shape, np.bool_))
        sums = np.hstack([values, values**2])
        marks.sum_block(self._window, self._rows, sums)
        self._rows += count
        variance = sums[:, 1:] / self._size - (sums[:, :1] / self._size) ** 2
        return np.asarray(variance > self._limit**2)

    def update(self) -> None:
        self._readings.complete()
        variances = np.maximum(0.0, self._readings.squares - self._readings.means**2)
        self._limit = CLEAN_RATIO * float(np.nanmean(np.sqrt(variances))) or np.inf
