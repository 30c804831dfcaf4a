"""The `spike-count` detector, which counts threshold crossings: settings, rule and live form."""

import itertools
from collections import deque
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from online.detectors.published.causal import CausalForm
from online.detectors.published.marks import (
    EPSILON,
    UP,
    Clock,
    Marks,
    Rule,
    accumulate,
    crossings,
    filter_block,
)
from online.detectors.published.readings import Readings, low_percentile
from online.dsp.filters import band_pass, new_filter, peak_delay
from online.dsp.jit import Flags, Floats
from online.dsp.preprocessor import Preprocessor
from online.settings.calibration import Learned
from online.settings.common import CommonSettings
from online.settings.validation import ValidatedSettings
from stream.errors import InputError


@dataclass(frozen=True, kw_only=True)
class SpikeCountSettings(ValidatedSettings):
    """The settings of the `spike-count` detector, from Bauquier et al. (2015).

    The counts and intervals are the paper's. It leaves the channel and the threshold to a person.

    Parameters
    ----------
    percentile
        The threshold, as a percentile from 90 to 100 of the filtered signal's magnitude. This needs
        the whole file, so only the offline form takes it. By default, it is not used.
    threshold
        The threshold, in the channel's unit. If given, it replaces `percentile`.
    background_ratio
        Without either of those, the threshold lies just above this multiple of the background. In
        the live form, it lies 25% above. By default, 4.5.
    polarity
        The direction of the spikes: "positive" or "negative". The default, "auto", takes the side
        that overshoots the threshold more.
    min_rises, max_rises
        The fewest and the most rises through the threshold, in the second that opens a discharge.
        By default, 5 and 13.
    min_interval_s, max_interval_s
        The shortest and the longest time between those rises, in seconds. By default, 0.04 and 0.3.
    """

    percentile: Annotated[float, Meta(ge=90, le=100)] | None = None
    threshold: Annotated[float, Meta(gt=0, le=1e12)] | None = None
    background_ratio: Annotated[float, Meta(gt=1, le=100)] = 4.5
    polarity: Literal["auto", "positive", "negative"] = "auto"
    min_rises: Annotated[int, Meta(ge=2, le=50)] = 5
    max_rises: Annotated[int, Meta(ge=2, le=50)] = 13
    min_interval_s: Annotated[float, Meta(ge=0, le=1)] = 0.04
    max_interval_s: Annotated[float, Meta(gt=0, le=1)] = 0.3

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_order("min_rises", "max_rises")
        self._check_order("min_interval_s", "max_interval_s")


BAND_HZ = (3.0, 30.0)
BAND_ORDER = 2
WINDOW_S = 1.0
BACKGROUND_PERCENTILE = 40.0
"""The background is this percentile of the mean magnitude in each second."""


class SpikeCountRule(Rule):
    """A rise opens a discharge if its second holds a regular train; a silent second ends it."""

    def __init__(self, clock: Clock, channel: int, settings: SpikeCountSettings) -> None:
        super().__init__(clock, channel)
        self._settings = settings
        self._window = round(WINDOW_S * clock.rate_hz)
        self._rises: deque[int] = deque()
        self._fall: int | None = None
        self._start: int | None = None
        self._confirmed = False
        self._count = self._last_rise = 0

    def mark(self, point: int, code: int) -> None:
        """Note a rise or a fall, and confirm a discharge that has lasted a second."""
        self._fall = None if code == UP else point
        if code == UP:
            self._last_rise = point
            self._count += 1
        if self._start is not None:
            self._confirm(self._start, point)
        elif code == UP:
            self._rises.append(point)

    def advance(self, now: int) -> bool:
        """Judge each rise once its second is over, and end a discharge after a silent second."""
        while self._rises and self._rises[0] + self._window - 1 <= now:
            if self._is_train():
                self._start, self._count = self._rises[0], len(self._rises)
                self._tell("onset", "swd", self._start + self._window - 1, self._start)
                self._rises.clear()
            else:
                self._rises.popleft()
        if self._fall is not None and self._fall + self._window - 1 <= now:
            self._close(self._fall + self._window - 1, self._fall, "ended")
        return bool(self._rises) or self._start is not None

    def finish(self, now: int, reason: str) -> None:
        """Close the open discharge at its last fall, or at `now` if it is above threshold."""
        self._close(now, now if self._fall is None else self._fall, reason)

    def _is_train(self) -> bool:
        settings = self._settings
        return settings.min_rises <= len(self._rises) <= settings.max_rises and all(
            settings.min_interval_s - EPSILON
            <= (later - earlier) / self.clock.rate_hz
            <= settings.max_interval_s + EPSILON
            for earlier, later in itertools.pairwise(self._rises)
        )

    def _confirm(self, start: int, point: int) -> None:
        if not self._confirmed and point - start >= self._window:
            self._confirmed = True
            self._tell("confirmed", "swd", point, start)

    def _close(self, decided: int, end: int, reason: str) -> None:
        if (start := self._start) is None:
            return
        self._confirm(start, end)
        if self._confirmed:
            hz = round((self._count - 1) * self.clock.rate_hz / (self._last_rise - start), 2)
            measures = {"spike_count": self._count, "frequency_hz": hz}
            self._tell("offset", "swd", decided, start, end, reason=reason, details=measures)
        else:
            self._tell("retracted", "swd", decided, start, end, reason=reason)
        self._start, self._confirmed = None, False


_LEAST_READINGS = 8
_MARGIN = 1.25
"""Stands in for the offline form's test of whether there are any discharges at all."""


class SpikeCountDetector(CausalForm):
    """The threshold follows a running background, and the polarity the side that overshoots it."""

    SETTINGS = SpikeCountSettings
    LEARNS = ("background", "overshoot_above", "overshoot_below")

    def __init__(
        self, settings: CommonSettings, frames: Preprocessor, learned: Learned | None
    ) -> None:
        super().__init__(frames, full_rate=False, update_s=1.0)
        self._settings = settings.table(SpikeCountSettings)
        if self._settings.percentile is not None and self._settings.threshold is None:
            raise InputError(
                "A percentile needs the whole file. Replay with --offline, or give spike-count "
                "a threshold instead."
            )
        self._learned = learned or {name: np.zeros(self._width) for name in self.LEARNS}
        self._overshoots = np.zeros((2, 3, self._width))
        self._overshoots[:, 2] = self._learned["overshoot_above"], self._learned["overshoot_below"]
        self._readings = Readings(self._width)
        self._sections = band_pass(*BAND_HZ, BAND_ORDER, self._rate_hz)
        self._choose()
        self._start(lag_rows=peak_delay(self._sections, self._rate_hz))

    def learned(self) -> Learned:
        """Return what a calibration keeps."""
        return self._learned

    def ready(self) -> Flags:
        """Tell which channels have a threshold."""
        return np.asarray(np.isfinite(self._threshold))

    def _reset(self) -> None:
        self._filter = new_filter(self._sections, self._width)
        self._above = np.zeros(self._width, np.bool_)

    def _mark(self, values: Floats, usable: Flags) -> Marks:
        filter_block(self._filter, values)
        self._readings.add(np.abs(values), usable)
        for sign, sums in zip((1, -1), self._overshoots, strict=True):
            accumulate(np.maximum(0.0, sign * values - self._threshold), usable, sums)
        if len(values):
            self._evidence = np.abs(values).max(axis=0) / self._threshold
        return crossings((values * self._sign > self._threshold) & usable, self._above)

    def _update(self) -> None:
        self._readings.complete()
        level = low_percentile(self._readings.means, BACKGROUND_PERCENTILE, _LEAST_READINGS)
        self._learned["background"] = np.where(level > 0, level, self._learned["background"])
        self._choose()

    def _choose(self) -> None:
        settings, background = self._settings, self._learned["background"]
        self._threshold = np.where(
            background > 0, _MARGIN * settings.background_ratio * background, np.inf
        )
        if settings.threshold is not None:
            self._threshold = np.full(self._width, settings.threshold)
        above, below = self._overshoots[:, 2].copy()
        self._learned |= {"overshoot_above": above, "overshoot_below": below}
        upward = above > below
        self._sign = np.where(
            upward if settings.polarity == "auto" else settings.polarity == "positive", 1, -1
        )

    def _new_rule(self, channel: int) -> Rule:
        return SpikeCountRule(self._clock, channel, self._settings)
