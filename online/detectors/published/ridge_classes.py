"""Describing a ridge event, and classing it as a discharge, a spindle or just rhythmic."""

import bisect
import functools
import math
from typing import Any

import numpy as np
import scipy

from online.detectors.protocol import ChannelDetection
from online.detectors.swd.network.detector import NetworkDetector
from online.dsp.filters import one_edge
from online.dsp.jit import Floats
from online.dsp.preprocessor import Preprocessor
from online.settings.common import CommonSettings

KINDS = ("rhythmic", "spindle", "discharge")
"""In the order in which one outranks another, when channels differ."""
_HARMONICS_HZ = 12.5
_DISCHARGE_HZ = (3.0, 11.5)
_SPINDLE_HZ = (9.5, 16.0)
_SPINDLE_S = (0.4, 3.0)
_WINDOW_S = 1.0
_REPEATS = 0.75
_PURITY = 0.7
_one_edge = functools.cache(one_edge)


def describe(
    wave: Floats,
    power: Floats,
    hz: Floats,
    rate_hz: float,
    harmonic_share: float,
    is_discharge: bool | None = None,
) -> tuple[str, dict[str, Any]]:
    """Return the kind and the measures of an event, from its filtered signal and its ridge.

    Where the network has not said whether it `is_discharge`, its harmonics decide.
    """
    measures = {
        "frequency_hz": round(float(hz.mean()), 2),
        "min_frequency_hz": float(hz.min()),
        "max_frequency_hz": float(hz.max()),
        "peak_power": float(f"{power.max():.4g}"),
    }
    if _has_discharge(wave, hz, rate_hz, harmonic_share) if is_discharge is None else is_discharge:
        return "discharge", measures
    return "spindle" if _has_spindle(wave, power, hz, rate_hz) else "rhythmic", measures


def _has_discharge(wave: Floats, hz: Floats, rate_hz: float, harmonic_share: float) -> bool:
    """Tell whether, for a second, strong harmonics repeat at the ridge's own period."""
    window = round(_WINDOW_S * rate_hz)
    harmonics: dict[float, Floats] = {}
    for start in range(0, len(wave) - window, window // 4):
        part = slice(start, start + window)
        fundamental_hz = float(np.median(hz[part]))
        if not _DISCHARGE_HZ[0] <= fundamental_hz <= _DISCHARGE_HZ[1]:
            continue
        corner_hz = max(_HARMONICS_HZ, round(1.5 * fundamental_hz))
        if corner_hz not in harmonics:
            harmonics[corner_hz] = scipy.signal.sosfilt(
                _one_edge("high", corner_hz, 6, rate_hz), wave
            )
        sharp = harmonics[corner_hz][part]
        if sharp @ sharp < harmonic_share**2 * (wave[part] @ wave[part]):
            continue
        period = rate_hz / fundamental_hz
        for lag in range(round(0.8 * period), round(1.2 * period) + 1):
            now, before = sharp[lag:], sharp[:-lag]
            if 2 * (now @ before) > _REPEATS * (now @ now + before @ before):
                return True
    return False


def _has_spindle(wave: Floats, power: Floats, hz: Floats, rate_hz: float) -> bool:
    """Tell whether the ridge dwells in the spindle band, on nearly a sine that waxes and wanes."""
    inside = (_SPINDLE_HZ[0] <= hz) & (hz <= _SPINDLE_HZ[1])
    edges = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)
    for start, end in edges.tolist():
        if not _SPINDLE_S[0] * rate_hz <= end - start <= _SPINDLE_S[1] * rate_hz:
            continue
        powers, centre_hz = power[start:end], float(np.median(hz[start:end]))
        # Differencing keeps the slow waves of sleep from outweighing the spindle on them.
        steps = np.diff(wave[start:end])
        spectrum = np.abs(np.fft.rfft(steps * np.hanning(len(steps)))) ** 2
        near = np.abs(np.fft.rfftfreq(len(steps), 1 / rate_hz) - centre_hz) <= 0.35 * centre_hz
        if spectrum[near].sum() >= _PURITY * spectrum.sum() and powers.max() > 1.5 * max(
            powers[0], powers[-1]
        ):
            return True
    return False


LEAST_OVERLAP_S = 0.4
_KNOWN_AFTER_S = 0.9
"""The causal ridge lags the signal by a second. Later detections would depend on the chunk size."""
_KEPT = 1000


class Discharges:
    """The confirmed discharges on each channel of a preprocessor."""

    def __init__(self, settings: CommonSettings, frames: Preprocessor, *, causal: bool) -> None:
        self._network = NetworkDetector(settings, frames, None)
        self._rate_hz = frames.input_rate_hz
        self._forgets = causal
        self._detections: list[list[ChannelDetection]] = [[] for _ in range(frames.n_channels)]

    def process(self, first_frame: int, end_frame: int) -> None:
        """Take new frames."""
        for found in self._network.process(first_frame, end_frame):
            if isinstance(found, ChannelDetection):
                self._note(found)

    def finish(self, sample: int) -> None:
        """End what is open, at a gap or at the end."""
        for found in self._network.finish(sample, "gap"):
            self._note(found)

    def _note(self, found: ChannelDetection) -> None:
        if found.type in ("confirmed", "offset"):
            self._detections[found.channel].append(found)
            if self._forgets:
                del self._detections[found.channel][:-_KEPT]

    def within(self, channel: int, start_s: float, end_s: float) -> bool:
        """Tell whether a discharge overlaps a span."""
        detections, latest = self._detections[channel], (end_s + _KNOWN_AFTER_S) * self._rate_hz
        until_s = math.inf
        for index in reversed(
            range(bisect.bisect(detections, latest, key=lambda found: found.sample))
        ):
            found = detections[index]
            if found.end_s is not None:
                until_s = found.end_s
            if until_s < start_s:
                break
            if min(end_s, until_s) - max(start_s, found.start_s) >= LEAST_OVERLAP_S:
                return True
        return False
