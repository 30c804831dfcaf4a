"""The causal form of `spike-count`."""

from typing import ClassVar

import numpy as np

from online.detectors.protocol import Learned
from online.detectors.published.blocks import Marks, accumulate, crossings, filter_block
from online.detectors.published.causal import CausalForm
from online.detectors.published.readings import Readings, low_percentile
from online.detectors.published.rules import Rule
from online.detectors.published.spike_count import rule
from online.filters import band_pass, new_filter, peak_delay
from online.frontend import FrontEnd
from online.jit import Flags, Floats
from online.settings import Settings
from stream.errors import InputError

_LEAST_READINGS = 8
_MARGIN = 1.25
"""Stands in for the exact form's test of whether there are any discharges at all."""


class SpikeCountDetector(CausalForm):
    """The threshold follows a running background, and the polarity the side that overshoots it."""

    LEARNS: ClassVar[tuple[str, ...]] = ("background", "overshoot_above", "overshoot_below")

    def __init__(self, settings: Settings, front: FrontEnd, learned: Learned | None) -> None:
        super().__init__(front, full_rate=False, update_s=1.0)
        self._settings = own = settings.spike_count
        if own.percentile is not None and own.threshold is None:
            raise InputError(
                "A percentile needs the whole file. Replay with --offline, or give spike-count "
                "a threshold instead."
            )
        self._learned = learned or {name: np.zeros(self._width) for name in self.LEARNS}
        self._overshoots = np.zeros((2, 3, self._width))
        self._overshoots[:, 2] = self._learned["overshoot_above"], self._learned["overshoot_below"]
        self._readings = Readings(self._width)
        self._sections = band_pass(*rule.BAND_HZ, rule.BAND_ORDER, self._rate_hz)
        self._choose()
        self._start(lag_rows=peak_delay(self._sections, self._rate_hz))

    def learned(self) -> Learned:
        return self._learned

    def ready(self) -> Flags:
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
        level = low_percentile(self._readings.means, rule.BACKGROUND_PERCENTILE, _LEAST_READINGS)
        self._learned["background"] = np.where(level > 0, level, self._learned["background"])
        self._choose()

    def _choose(self) -> None:
        own, background = self._settings, self._learned["background"]
        self._threshold = np.where(
            background > 0, _MARGIN * own.background_ratio * background, np.inf
        )
        if own.threshold is not None:
            self._threshold = np.full(self._width, own.threshold)
        above, below = self._overshoots[:, 2].copy()
        self._learned |= {"overshoot_above": above, "overshoot_below": below}
        upward = above > below
        self._sign = np.where(
            upward if own.polarity == "auto" else own.polarity == "positive", 1, -1
        )

    def _new_rule(self, channel: int) -> Rule:
        return rule.SpikeCountRule(self._clock, channel, self._settings)
