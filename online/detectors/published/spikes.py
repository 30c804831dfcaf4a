"""The `spikes` and `hfo` detectors: settings, filters, the marking of peaks, and bursts."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from msgspec import Meta

from online.detectors.published.causal import CausalForm
from online.detectors.published.marks import UP, Clock, Marks, Rule, crossings, filter_block
from online.detectors.published.readings import READING_S, Reference, check_made_for
from online.dsp.filters import HIGHEST_EDGE, band_pass, new_filter, one_edge, peak_delay
from online.dsp.jit import Flags, Floats, kernel
from online.dsp.preprocessor import Preprocessor
from online.settings.calibration import Learned
from online.settings.common import CommonSettings
from online.settings.validation import ValidatedSettings
from stream.errors import InputError

Hertz = Annotated[float, Meta(gt=0, le=15_000)]


def check_band(name: str, band_hz: tuple[float, float] | None) -> None:
    """Refuse a band whose edges are swapped."""
    if band_hz is not None and band_hz[0] >= band_hz[1]:
        raise InputError(f"The band {name} is {list(band_hz)}. Give its lower edge first.")


@dataclass(frozen=True, kw_only=True)
class SpikesSettings(ValidatedSettings):
    """The settings of the `spikes` detector, from Sfondouris et al. (2012).

    The threshold is the paper's. It gives no values for the windows or for bursts.

    Parameters
    ----------
    deviations
        The threshold on the sliding root mean square (RMS), in standard deviations of the baseline.
        By default, 2.5.
    band_hz
        The lower and upper edge of a band to search, in hertz. By default, the raw signal is
        searched, above 0.5 Hz as the paper recorded it.
    window_s
        The Hann window of the RMS, in seconds. Peaks closer than this are one spike. By
        default, 0.05.
    burst_spikes
        The fewest spikes that make a burst. By default, 5.
    burst_interval_s
        The longest time between two spikes of a burst, in seconds. By default, 0.5.
    """

    deviations: Annotated[float, Meta(gt=0, le=100)] = 2.5
    band_hz: tuple[Hertz, Hertz] | None = None
    window_s: Annotated[float, Meta(ge=0.001, le=1)] = 0.05
    burst_spikes: Annotated[int, Meta(ge=2, le=1000)] = 5
    burst_interval_s: Annotated[float, Meta(gt=0, le=60)] = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        check_band("band_hz", self.band_hz)


@dataclass(frozen=True, kw_only=True)
class HfoSettings(ValidatedSettings):
    """The settings of the `hfo` detector, which finds high-frequency oscillations.

    All defaults are those of Sfondouris et al. (2012).

    Parameters
    ----------
    deviations
        The threshold, in standard deviations of the filtered signal at baseline. By default, 3.
    band_hz
        The lower and upper edge of the band, in hertz. By default, 200 and 300. The upper edge may
        be at most 0.45 of the sampling rate.
    crossings
        The fewest upward crossings of the threshold that make an oscillation. By default, 3.
    interval_s
        The longest time between two of those crossings, in seconds. By default, 0.01.
    """

    deviations: Annotated[float, Meta(gt=0, le=100)] = 3.0
    band_hz: tuple[Hertz, Hertz] = (200.0, 300.0)
    crossings: Annotated[int, Meta(ge=2, le=1000)] = 3
    interval_s: Annotated[float, Meta(gt=0, le=1)] = 0.01

    def __post_init__(self) -> None:
        super().__post_init__()
        check_band("band_hz", self.band_hz)


_RAW_HZ = 0.5
_ORDER = 4
_VALLEY = 0.8
"""Two peaks are two spikes if the RMS falls to this part of both between them."""
_HEIGHT, _AGE, _VALLEY_FLOOR, _LAST_HEIGHT = range(4)


def band_sections(band_hz: tuple[float, float] | None, rate_hz: float, user: str) -> Floats:
    """Design the filter for a band, or refuse a rate that cannot hold it."""
    if band_hz is None:
        return one_edge("high", _RAW_HZ, 1, rate_hz)
    if band_hz[1] > HIGHEST_EDGE * rate_hz:
        raise InputError(
            f"The band of {user}, {band_hz[0]:g}-{band_hz[1]:g} Hz, needs a sampling rate of "
            f"{band_hz[1] / HIGHEST_EDGE:.0f} Hz, but the rate is {rate_hz:g} Hz. "
            "Record faster, or lower band_hz."
        )
    return band_pass(*band_hz, _ORDER, rate_hz)


class PeakMarker:
    """Marks each peak of the sliding RMS that stands above threshold, `delay` rows after it."""

    def __init__(self, window_s: float, rate_hz: float, n_channels: int) -> None:
        reach = round(window_s * rate_hz / 2)
        weights = np.hanning(2 * reach + 3)[1:-1]
        self._weights = weights / weights.sum()
        self._tail = np.zeros((2 * reach, n_channels))
        self._state = np.zeros((4, n_channels))
        self.delay = reach + len(weights)

    def push(self, values: Floats, threshold: Floats) -> Marks:
        """Take rows of deviations from the baseline's mean."""
        squares = np.concatenate([self._tail, values**2])
        self._tail = squares[len(values) :]
        marks = np.zeros(values.shape, np.int8)
        _mark_peaks(squares, self._weights, threshold, self._state, marks)
        return marks


@kernel
def _mark_peaks(
    squares: Floats, weights: Floats, threshold: Floats, state: Floats, marks: Marks
) -> None:
    for row in range(len(marks)):
        for c in range(len(threshold)):
            mean = 0.0
            for k in range(len(weights)):
                mean += weights[k] * squares[row + k, c]
            rms, peak = np.sqrt(mean), state[:, c]
            peak[_VALLEY_FLOOR] = min(peak[_VALLEY_FLOOR], rms)
            apart = peak[_VALLEY_FLOOR] <= _VALLEY * min(rms, peak[_LAST_HEIGHT])
            if rms > max(threshold[c], peak[_HEIGHT]) and (peak[_HEIGHT] > 0 or apart):
                peak[_HEIGHT] = peak[_LAST_HEIGHT] = peak[_VALLEY_FLOOR] = rms
                peak[_AGE] = 0
            elif peak[_HEIGHT] > 0:
                peak[_AGE] += 1
                if peak[_AGE] == len(weights):
                    marks[row, c] = UP
                    peak[_HEIGHT] = 0.0


class BurstRule(Rule):
    """A burst is enough marks, each soon enough after the last. Each spike is reported too."""

    def __init__(self, clock: Clock, channel: int, settings: SpikesSettings | HfoSettings) -> None:
        super().__init__(clock, channel)
        if isinstance(settings, HfoSettings):
            self._kind, self._least, interval_s = "hfo", settings.crossings, settings.interval_s
        else:
            self._kind, self._least = "burst", settings.burst_spikes
            interval_s = settings.burst_interval_s
        self._interval = clock.points(interval_s)
        self._first = self._last = self._count = 0

    def mark(self, point: int, code: int) -> None:
        """Count a spike or a crossing, and confirm a burst as soon as there are enough."""
        if code != UP:
            return
        if self._kind == "burst":
            self._tell("offset", "spike", point, point, point, lone=True)
        self._first = self._first if self._count else point
        self._last = point
        self._count += 1
        if self._count == self._least:
            self._tell("onset", self._kind, point, self._first)
            self._tell("confirmed", self._kind, point, self._first)

    def advance(self, now: int) -> bool:
        """End the burst once the longest interval has passed without a mark."""
        if now >= self._last + self._interval:
            self.finish(self._last + self._interval, "ended")
        return self._count > 0

    def finish(self, now: int, reason: str) -> None:
        """Close the burst at its last mark, if it has enough, and start counting again."""
        if self._count >= self._least:
            hz = (self._count - 1) * self.clock.rate_hz / (self._last - self._first)
            measures = {"spike_count": self._count, "frequency_hz": round(hz, 2)}
            bounds = (now, self._first, self._last)
            self._tell("offset", self._kind, *bounds, reason=reason, details=measures)
        self._count = 0


QUIET_PERCENT = {"spikes": 75.0, "hfo": 100.0}
"""Without a given baseline: the quietest share of the signal that stands in for one."""
_WORKING_BAND_HZ = 40.0


class SpikesDetector(CausalForm):
    """Marks peaks of the sliding RMS, against the standard deviation at baseline."""

    KINDS: ClassVar[tuple[str, ...]] = ("burst", "spike")
    USES_BASELINE = True
    SETTINGS: ClassVar[type[SpikesSettings | HfoSettings]] = SpikesSettings
    LEARNS = ("deviation", "low_hz", "high_hz")
    NAME = "spikes"

    def __init__(
        self, settings: CommonSettings, frames: Preprocessor, learned: Learned | None
    ) -> None:
        self._settings = settings.table(self.SETTINGS)
        band_hz = self._settings.band_hz or (0.0, 0.0)
        super().__init__(frames, full_rate=band_hz[1] > _WORKING_BAND_HZ, update_s=READING_S)
        self._sections = band_sections(self._settings.band_hz, self._rate_hz, self.NAME)
        self._made_for = {"low_hz": band_hz[0], "high_hz": band_hz[1]}
        self._reference = Reference(frames.channels, settings.baseline, QUIET_PERCENT[self.NAME])
        if learned is not None:
            check_made_for(learned, self.NAME, **self._made_for)
            self._reference.fix(np.zeros(self._width), learned["deviation"])
        self._reset()
        marking = self._peaks.delay if self._peaks else 0
        self._start(lag_rows=marking + peak_delay(self._sections, self._rate_hz))

    def learned(self) -> Learned:
        """Return what a calibration keeps."""
        values = {name: np.full(self._width, value) for name, value in self._made_for.items()}
        return values | {"deviation": self._reference.spread}

    def ready(self) -> Flags:
        """Tell which channels have a threshold."""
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

    KINDS = ("hfo",)
    SETTINGS = HfoSettings
    NAME = "hfo"
