"""The causal forms of `spikes` and `hfo`."""

from typing import ClassVar

import numpy as np

from online.detectors.protocol import Learned
from online.detectors.published.blocks import Marks, crossings, filter_block
from online.detectors.published.causal import CausalForm
from online.detectors.published.readings import READING_S, Reference, check_made_for
from online.detectors.published.rules import Rule
from online.detectors.published.spikes.marks import PeakMarker, band_sections
from online.detectors.published.spikes.rule import BurstRule
from online.detectors.published.spikes.settings import HfoSettings, SpikesSettings
from online.filters import new_filter, peak_delay
from online.frontend import FrontEnd
from online.jit import Flags, Floats
from online.settings import Settings

QUIET_PERCENT = {"spikes": 75.0, "hfo": 100.0}
"""Without a given baseline: the quietest share of the signal that stands in for one."""
_WORKING_BAND_HZ = 40.0


class SpikesDetector(CausalForm):
    """Marks peaks of the sliding RMS, against the standard deviation at baseline."""

    LEARNS: ClassVar[tuple[str, ...]] = ("deviation", "low_hz", "high_hz")
    NAME = "spikes"

    def __init__(self, settings: Settings, front: FrontEnd, learned: Learned | None) -> None:
        self._settings: SpikesSettings | HfoSettings = getattr(settings, self.NAME)
        band_hz = self._settings.band_hz or (0.0, 0.0)
        super().__init__(front, full_rate=band_hz[1] > _WORKING_BAND_HZ, update_s=READING_S)
        self._sections = band_sections(self._settings.band_hz, self._rate_hz, self.NAME)
        self._made_for = {"low_hz": band_hz[0], "high_hz": band_hz[1]}
        self._reference = Reference(front.channels, settings.baseline, QUIET_PERCENT[self.NAME])
        if learned is not None:
            check_made_for(learned, self.NAME, **self._made_for)
            self._reference.fix(np.zeros(self._width), learned["deviation"])
        self._reset()
        marking = self._peaks.delay if self._peaks else 0
        self._start(lag_rows=marking + peak_delay(self._sections, self._rate_hz))

    def learned(self) -> Learned:
        values = {name: np.full(self._width, value) for name, value in self._made_for.items()}
        return values | {"deviation": self._reference.spread}

    def ready(self) -> Flags:
        return self._reference.spread > 0

    def _reset(self) -> None:
        self._filter = new_filter(self._sections, self._width)
        self._above = np.zeros(self._width, np.bool_)
        self._peaks = None
        if isinstance(self._settings, SpikesSettings):
            self._peaks = PeakMarker(self._settings.window_s, self._rate_hz, self._width)

    def _mark(self, values: Floats, usable: Flags) -> Marks:
        filter_block(self._filter, values)
        self._reference.add(values, usable, self._times_s(len(values)))
        threshold = self._reference.threshold(self._settings.deviations) - self._reference.centre
        values *= usable
        if len(values):
            self._evidence = np.abs(values).max(axis=0) / threshold
        if self._peaks:
            return self._peaks.push(values, threshold)
        return crossings(values > threshold, self._above)

    def _update(self) -> None:
        self._reference.update(self._now_s(), self._rate_hz)

    def _new_rule(self, channel: int) -> Rule:
        return BurstRule(self._clock, channel, self._settings)


class HfoDetector(SpikesDetector):
    """Marks each upward crossing of the threshold instead."""

    NAME = "hfo"
