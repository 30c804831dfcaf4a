"""The causal form of `line-length`."""

from typing import ClassVar

import numpy as np

from online.detectors.protocol import Learned
from online.detectors.published.blocks import DOWN, Marks, hold, sum_block
from online.detectors.published.causal import CausalForm
from online.detectors.published.line_length import approximation
from online.detectors.published.line_length.approximation import Approximation, Layout, Sizes
from online.detectors.published.line_length.rule import LONGEST_LULL_S, LineLengthRule, mark_levels
from online.detectors.published.readings import READING_S, Readings, Reference, check_made_for
from online.detectors.published.rules import Rule
from online.frontend import FrontEnd
from online.jit import Flags, Floats
from online.line_length import new_line_length
from online.settings import Settings
from stream.ring import RingBuffer

QUIET_PERCENT = 50.0
"""Without a given baseline, the quietest share of the signal that stands in for one."""


class LineLengthDetector(CausalForm):
    """Streams the exact form's filter bank at the input rate."""

    LEARNS: ClassVar[tuple[str, ...]] = ("median", "deviation", "point_rate_hz", "window_points")

    def __init__(self, settings: Settings, front: FrontEnd, learned: Learned | None) -> None:
        super().__init__(front, full_rate=True, update_s=READING_S)
        self._settings = own = settings.line_length
        approximation.check_microvolts(own, front.channels, front.units)
        self._layout = layout = Layout.of(self._rate_hz, own)
        self._made_for = {
            "point_rate_hz": self._rate_hz / layout.step,
            "window_points": layout.window,
        }
        self._reference = Reference(
            front.channels, settings.baseline, QUIET_PERCENT, by_median=True
        )
        if learned is not None:
            check_made_for(learned, "line-length", **self._made_for)
            self._reference.fix(learned["median"], learned["deviation"])
        self._cleaner = _Cleaner(front.empty) if front.empty else None
        self._start(layout.step, layout.lag)

    def learned(self) -> Learned:
        values = {name: np.full(self._width, value) for name, value in self._made_for.items()}
        return values | {"median": self._reference.centre, "deviation": self._reference.spread}

    def ready(self) -> Flags:
        return self._reference.spread > 0

    def _reset(self) -> None:
        own, layout, width = self._settings, self._layout, self._width
        self._approximation = Approximation(layout.level, width)
        self._previous = np.zeros((1, width))
        self._window = new_line_length(layout.window - 1, width)
        self._sizes = Sizes(self._rate_hz, layout.step, width, maximum=own.amplitude == "maximum")
        kept_s = own.seizure_s + own.merge_s + LONGEST_LULL_S + 2 * READING_S
        self._recent = RingBuffer(self._clock.points(kept_s) + layout.reach, width)
        self._masked_rows = np.zeros(width, np.int64)
        self._levels = np.full(width, DOWN, np.int8)
        if self._cleaner:
            self._cleaner.reset()

    def _mark(self, values: Floats, usable: Flags) -> Marks:
        layout, masked = self._layout, ~usable
        if self._cleaner:
            masked |= self._cleaner.artefacts(self._offset, len(values))
        hold(masked, layout.reach * layout.step, self._masked_rows)
        usable = ~masked[(layout.step - 1 - self._rows) % layout.step :: layout.step]

        points = np.concatenate([self._previous, self._approximation.push(values)])
        self._previous = points[-1:]
        lengths = np.abs(points[1:] - points[:-1])
        sum_block(self._window, self._bank.points, lengths)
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

    def __init__(self, empty: FrontEnd) -> None:
        empty.keep_full_rate()
        self._empty = empty
        self._size = round(approximation.CLEAN_WINDOW_S * empty.input_rate_hz)
        self._readings = Readings(1)
        self._limit = np.inf

    def reset(self) -> None:
        self._window = new_line_length(self._size, 2)
        self._rows = 0

    def artefacts(self, offset: int, count: int) -> Flags:
        values = self._empty.full_rate()[0][offset : offset + count]
        self._readings.add(values, np.ones(values.shape, np.bool_))
        sums = np.hstack([values, values**2])
        sum_block(self._window, self._rows, sums)
        self._rows += count
        variance = sums[:, 1:] / self._size - (sums[:, :1] / self._size) ** 2
        return np.asarray(variance > self._limit**2)

    def update(self) -> None:
        self._readings.complete()
        variances = np.maximum(0.0, self._readings.squares - self._readings.means**2)
        self._limit = approximation.CLEAN_RATIO * float(np.nanmean(np.sqrt(variances))) or np.inf
