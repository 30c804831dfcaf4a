"""Filters and the spectrogram. They change what is drawn, and never what is detected."""

import math
from dataclasses import astuple, dataclass
from functools import lru_cache
from typing import Any, Literal

import numpy as np
import scipy
from numpy.typing import NDArray

Values = NDArray[np.float32]

SETTLING_S = 2.0
"""The signal that filters need on either side of what is shown."""
SPECTROGRAM_HZ = 40.0
SPECTROGRAM_STEP_HZ = 0.5
WINDOW_S = 1.0
_MOST_WINDOWS = 200
_NOTCH_REACH_HZ = 2.0


@dataclass(frozen=True)
class Filters:
    """Second-order Butterworth filters. A frequency of 0 leaves one off."""

    high_pass_hz: float = 0.0
    low_pass_hz: float = 0.0
    notch_hz: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.high_pass_hz or self.low_pass_hz or self.notch_hz)

    def within(self, rate_hz: float) -> "Filters":
        """Leave out those that lie above all that a signal of some rate holds."""
        return Filters(*(hz * (hz + _NOTCH_REACH_HZ < rate_hz / 2) for hz in astuple(self)))

    def apply(self, samples: Values, rate_hz: float) -> Values:
        """Return samples x channels, filtered. What is missing stays missing."""
        passes = [
            _sections(kind, hz, rate_hz)
            for kind, hz in (("highpass", self.high_pass_hz), ("lowpass", self.low_pass_hz))
            if hz
        ]
        notch = _sections("bandstop", self.notch_hz, rate_hz) if self.notch_hz else None
        known = np.isfinite(samples)
        rows = np.flatnonzero(known.any(axis=1))
        if len(rows) < 2:
            return np.full_like(samples, np.nan)
        held = slice(rows[0], rows[-1] + 1)
        signal = _bridged(samples[held].T, known[held].T)
        level = signal[:, :1].copy()
        signal -= level
        # The notch runs forward only: it moves no spike, and run back it would ring at the present.
        if notch is not None:
            signal = scipy.signal.sosfilt(notch, signal)
        if passes:
            reach = min(signal.shape[1] - 1, round(SETTLING_S * rate_hz / 2))
            signal = scipy.signal.sosfiltfilt(
                np.vstack(passes), signal, padtype="even", padlen=reach
            )
        filtered = np.empty_like(samples)
        filtered[held] = (signal if self.high_pass_hz else signal + level).T
        filtered[~known] = np.nan
        return filtered


@lru_cache(maxsize=64)
def _sections(kind: Literal["highpass", "lowpass", "bandstop"], hz: float, rate_hz: float) -> Any:
    reach_hz = _NOTCH_REACH_HZ * (kind == "bandstop")
    if not reach_hz < hz < rate_hz / 2 - reach_hz:
        raise ValueError(f"a signal of {rate_hz:g} Hz cannot be filtered at {hz:g} Hz")
    edges = (hz - reach_hz, hz + reach_hz) if reach_hz else hz
    return scipy.signal.butter(2, edges, kind, fs=rate_hz, output="sos")


def _bridged(channels: Values, known: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Return a copy with straight lines across what is missing."""
    bridged, places = np.array(channels, np.float64, order="C"), np.arange(channels.shape[1])
    for row in np.flatnonzero(~known.all(axis=1)):
        own = known[row]
        bridged[row] = np.interp(places, places[own], channels[row, own]) if own.any() else 0.0
    return bridged


def window_times(start_s: float, end_s: float) -> NDArray[np.float64]:
    """Return the middles of a spectrogram's windows. They keep their place as the view scrolls."""
    step_s = math.ceil(round(20 * (end_s - start_s) / _MOST_WINDOWS, 6)) / 20
    return (
        np.arange(math.floor(start_s / step_s), math.ceil(end_s / step_s) + 1, dtype=np.float64)
        * step_s
    )


def spectrogram(samples: Values, rate_hz: float, middles_s: NDArray[np.float64]) -> Values:
    """Return windows x frequencies of one channel, in decibels of its unit squared per hertz.

    `middles_s` count from the first sample. A window with missing samples is NaN.
    """
    size, length = round(WINDOW_S * rate_hz), round(rate_hz / SPECTROGRAM_STEP_HZ)
    firsts = np.clip(np.round(middles_s * rate_hz - size / 2), 0, len(samples) - size)
    windows = np.lib.stride_tricks.sliding_window_view(samples, size)[firsts.astype(np.int64)]
    power = scipy.signal.periodogram(windows, rate_hz, "hann", length)[1]
    shown = power[:, : round(SPECTROGRAM_HZ / SPECTROGRAM_STEP_HZ) + 1]
    return np.asarray(10 * np.log10(np.maximum(shown, 1e-30)), np.float32)
