"""The `ridge` detector of Kershner, Obukhov and Komoltsev: the ridge of a Morlet spectrogram."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from online.detectors.protocol import ChannelDetection
from online.detectors.published.causal import CausalForm
from online.detectors.published.marks import EPSILON, Clock, Marks, Rule, changes, filter_block
from online.detectors.published.ridge_classes import KINDS, Discharges, describe
from online.dsp.filters import band_pass, new_filter, peak_delay
from online.dsp.jit import Flags, Floats, Ints, kernel
from online.dsp.preprocessor import Preprocessor
from online.settings.calibration import Learned
from online.settings.common import CommonSettings
from online.settings.validation import ValidatedSettings
from stream.errors import notice
from stream.ring import RingBuffer


@dataclass(frozen=True, kw_only=True)
class RidgeSettings(ValidatedSettings):
    """The settings of the `ridge` detector, from Kershner, Obukhov and Komoltsev.

    The durations are the paper's. It leaves open how events are classed.

    Parameters
    ----------
    merge_s
        The longest gap, in seconds, between two events that become one. By default, 1/7.
    min_duration_s
        Events shorter than this many seconds are removed. By default, 0.5.
    classify_by
        What makes an event a discharge. With "network", the default, the `swd` network decides.
        With "harmonics", it takes strong harmonics that repeat.
    harmonic_share
        The least amplitude of a discharge's harmonics, as a share of the whole. By default, 0.4.
        Any other value chooses "harmonics", with a notice.
    """

    merge_s: Annotated[float, Meta(ge=0, le=10)] = 1 / 7
    min_duration_s: Annotated[float, Meta(ge=0.1, le=30)] = 0.5
    classify_by: Literal["network", "harmonics"] = "network"
    harmonic_share: Annotated[float, Meta(gt=0, lt=1)] = 0.4

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.classify_by == "network" and self.harmonic_share != RidgeSettings.harmonic_share:
            notice("Ridge events are classed by their harmonics, because harmonic_share is set.")
            object.__setattr__(self, "classify_by", "harmonics")


BAND_HZ = (2.0, 30.0)
BAND_ORDER = 4
"""A band-pass doubles it, to the paper's 8."""
FREQUENCIES_HZ = np.arange(2.0, 20.25, 0.5)
EPOCH_S = 600.0
LEVELS = 100
_FALLING, _FLAT, _RISING, _ABOVE = 1, 2, 3, 4


def morlet(hz: float, rate_hz: float, cycles: float) -> NDArray[np.complex128]:
    """Return the wavelet with Fb = Fc = 1, out to `cycles` either side, as weights of samples.

    It is scaled by the root of its width, so that the squared response is a power density.
    """
    reach = math.ceil(cycles * rate_hz / hz)
    phase = np.arange(-reach, reach + 1) * hz / rate_hz
    return np.asarray(math.sqrt(hz / math.pi) / rate_hz * np.exp(2j * np.pi * phase - phase**2))


def busiest_level(ridge: Floats) -> float:
    """Return the one of 100 histogram levels that cuts the ridge into the most events."""
    low, high = float(ridge.min()), float(ridge.max())
    if not high > low:
        return math.inf
    width = (high - low) / LEVELS
    # A rise from one value to the next opens an event at every level between them.
    reached = np.append(0, ((np.asarray(ridge, np.float64) - low) / width + 0.5).astype(np.int64))
    rises = np.flatnonzero(np.diff(reached) > 0)
    opened, closed = (np.bincount(reached[at], minlength=LEVELS + 1) for at in (rises, rises + 1))
    return low + width * (int((opened - closed).cumsum().argmax()) + 0.5)


def mark_ridge(ridge: Floats, threshold: Floats, state: Floats) -> Marks:
    """Mark where the ridge changes its slope or its side of the threshold.

    `state` is 2 x channels, and starts as zeros.
    """
    rows = np.concatenate([state[:1], ridge])
    slopes = np.select([rows[1:] > rows[:-1], rows[1:] < rows[:-1]], [_RISING, _FALLING], _FLAT)
    state[0] = rows[-1]
    return changes(np.where(ridge >= threshold, _ABOVE, slopes), state[1])


class RidgeRule(Rule):
    """`describe(start, end)` gives the kind and measures of the points from start to end."""

    def __init__(
        self,
        clock: Clock,
        channel: int,
        settings: RidgeSettings,
        describe: Callable[[int, int], tuple[str, dict[str, Any]]],
    ) -> None:
        super().__init__(clock, channel)
        self._describe = describe
        self._merge = clock.points(settings.merge_s)
        self._shortest = math.ceil(settings.min_duration_s * clock.rate_hz - EPSILON)
        self._code = _FLAT
        self._since = self._minimum = 0
        self._start: int | None = None
        self._end: int | None = None
        """None while the event is above threshold, or sinking to its closing minimum."""
        self._has_onset = False

    def mark(self, point: int, code: int) -> None:
        """Follow the ridge's slope, so that an event reaches from one minimum to another."""
        if self._code in (_FALLING, _FLAT) or (self._code == _ABOVE and code != _FALLING):
            self._minimum = max(0, point - 1)
        if code == _ABOVE:
            self._start = self._minimum if self._start is None else self._start
            self._end = None
        elif code != _FALLING and self._end is None:
            self._end = point - 1
        self._code, self._since = code, point

    def advance(self, now: int) -> bool:
        """Confirm an event that is long enough, and close one that nothing can merge with."""
        if (start := self._start) is None:
            return False
        if self._end is None:
            if not self._has_onset and now - start >= self._shortest:
                self._has_onset = True
                for step in ("onset", "confirmed"):
                    self._tell(step, "rhythmic", max(self._since, start + self._shortest), start)
        elif self._code != _RISING:
            # While the ridge rises, it may yet be the flank of an event to merge with.
            deadline = max(self._since, self._end + self._merge + 1)
            if now >= deadline:
                self._close(deadline, self._end, "ended")
        return self._start is not None

    def finish(self, now: int, reason: str) -> None:
        """Close the open event at its closing minimum, or at `now` if it has none yet."""
        self._close(now, now if self._end is None else self._end, reason)

    def _close(self, decided: int, end: int, reason: str) -> None:
        if self._has_onset and self._start is not None:
            kind, measures = self._describe(self._start, end + 1)
            rank = KINDS.index(kind)
            bounds = (decided, self._start, end)
            self._tell("offset", kind, *bounds, reason=reason, details=measures, strength=rank)
        self._start, self._has_onset = None, False


_POINT_RATE_HZ = 100.0
_CYCLES = 2.0
"""The wavelets end where they have fallen to 2%. The slowest then delays the ridge by 1 s."""
_UPDATE_S = 10.0
_DESCRIBED_S = 120.0


class RidgeDetector(CausalForm):
    """The threshold is that of the last ten minutes, renewed every ten seconds."""

    KINDS = KINDS[::-1]
    SETTINGS = RidgeSettings
    CRITERIA = ("min_duration_s", "merge_s")
    LEARNS = ("threshold",)

    def __init__(
        self, settings: CommonSettings, frames: Preprocessor, learned: Learned | None
    ) -> None:
        super().__init__(frames, full_rate=False, update_s=_UPDATE_S)
        self._settings = settings.table(RidgeSettings)
        by_network = self._settings.classify_by == "network"
        self._discharges = Discharges(settings, frames, causal=True) if by_network else None
        self._stride = round(self._rate_hz / _POINT_RATE_HZ)
        rate_hz = self._rate_hz / self._stride
        self._sections = band_pass(*BAND_HZ, BAND_ORDER, self._rate_hz)
        taps = [morlet(hz, rate_hz, _CYCLES) for hz in FREQUENCIES_HZ]
        self._reaches = np.array([len(each) // 2 for each in taps])
        self._delay = int(self._reaches.max())
        self._taps = np.zeros((len(taps), 2, 2 * self._delay + 1))
        for row, each in zip(self._taps, taps, strict=True):
            row[:, : len(each)] = each.real, each.imag
        self._threshold = np.full(self._width, np.inf) if learned is None else learned["threshold"]
        self._epoch = round(EPOCH_S * rate_hz)
        self._power = RingBuffer(self._epoch, self._width, np.float32)
        self._start(
            self._stride, self._delay * self._stride + peak_delay(self._sections, self._rate_hz)
        )

    def process(self, first_frame: int, end_frame: int) -> list[ChannelDetection]:
        """Let the network see the frames first, if it classes events, and then follow the ridge."""
        if self._discharges:
            self._discharges.process(first_frame, end_frame)
        return super().process(first_frame, end_frame)

    def finish(self, sample: int, reason: str) -> list[ChannelDetection]:
        """Close the network's open discharges, and then the ridge's open events."""
        if self._discharges:
            self._discharges.finish(sample)
        return super().finish(sample, reason)

    def learned(self) -> Learned:
        """Return what a calibration keeps."""
        return {"threshold": self._threshold}

    def ready(self) -> Flags:
        """Tell which channels have a threshold."""
        return np.asarray(np.isfinite(self._threshold))

    def _reset(self) -> None:
        self._filter = new_filter(self._sections, self._width)
        self._tail = np.zeros((2 * self._delay, self._width))
        self._state = np.zeros((2, self._width))
        kept = self._clock.points(_DESCRIBED_S + 3 * _UPDATE_S + self._settings.merge_s)
        self._wave, self._hz = (RingBuffer(kept, self._width, np.float32) for _ in range(2))

    def _mark(self, values: Floats, usable: Flags) -> Marks:
        filter_block(self._filter, values)
        taken = slice((self._stride - 1 - self._rows) % self._stride, None, self._stride)
        padded = np.concatenate([self._tail, values[taken] * usable[taken]])
        count = len(padded) - len(self._tail)
        self._tail = padded[count:]
        power, best = np.zeros((count, self._width)), np.zeros((count, self._width), np.int64)
        _ridge(padded, self._taps, self._reaches, power, best)
        self._wave.write(padded[self._delay : self._delay + count])
        self._hz.write(FREQUENCIES_HZ[best])
        self._power.write(power)
        if count:
            self._evidence = power[-1] / self._threshold
        return mark_ridge(power, self._threshold, self._state)

    def _update(self) -> None:
        recent = self._power.read(max(0, self._power.written - self._epoch), self._power.written)
        if len(recent):
            self._threshold = np.array([busiest_level(column) for column in recent.T])

    def _new_rule(self, channel: int) -> Rule:
        def described(start: int, end: int) -> tuple[str, dict[str, Any]]:
            span_s = self._clock.time_of(start), self._clock.time_of(end)
            found = self._discharges.within(channel, *span_s) if self._discharges else None
            start = max(start, end - self._clock.points(_DESCRIBED_S))
            before = self._power.written - self._wave.written
            wave, hz = (ring.read(start, end, channel) for ring in (self._wave, self._hz))
            power = self._power.read(before + start, before + end, channel)
            return describe(
                wave, power, hz, self._clock.rate_hz, self._settings.harmonic_share, found
            )

        return RidgeRule(self._clock, channel, self._settings, described)


@kernel
def _ridge(padded: Floats, taps: Floats, reaches: Ints, power: Floats, best: Ints) -> None:
    delay = (len(padded) - len(power)) // 2
    for row in range(len(power)):
        for c in range(power.shape[1]):
            for f in range(len(taps)):
                first = row + delay - reaches[f]
                real = imaginary = 0.0
                for k in range(2 * reaches[f] + 1):
                    real += taps[f, 0, k] * padded[first + k, c]
                    imaginary += taps[f, 1, k] * padded[first + k, c]
                if real**2 + imaginary**2 > power[row, c]:
                    power[row, c], best[row, c] = real**2 + imaginary**2, f
