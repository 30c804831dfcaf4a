"""Describing a ridge event, and classing it as a discharge, a spindle or just rhythmic."""

import functools
from typing import Any

import numpy as np
from scipy import signal

from online.detectors.published.ridge.settings import RidgeSettings
from online.jit import Floats

KINDS = ("rhythmic", "spindle", "discharge")
"""In the order in which one outranks another, when channels differ."""
_HARMONICS_HZ = 12.5
_DISCHARGE_HZ = (3.0, 11.5)
_SPINDLE_HZ = (9.5, 16.0)
_SPINDLE_S = (0.4, 3.0)
_WINDOW_S = 1.0
_REPEATS = 0.75
_PURITY = 0.7


def describe(
    wave: Floats,
    power: Floats,
    hz: Floats,
    rate_hz: float,
    settings: RidgeSettings,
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
    if _has_discharge(wave, hz, rate_hz, settings) if is_discharge is None else is_discharge:
        return "discharge", measures
    return "spindle" if _has_spindle(wave, power, hz, rate_hz) else "rhythmic", measures


@functools.cache
def _harmonics_filter(corner_hz: float, rate_hz: float) -> Floats:
    return np.asarray(signal.butter(6, corner_hz, "highpass", output="sos", fs=rate_hz))


def _has_discharge(wave: Floats, hz: Floats, rate_hz: float, settings: RidgeSettings) -> bool:
    """Is there a second in which strong harmonics repeat at the ridge's own period?"""
    window = round(_WINDOW_S * rate_hz)
    harmonics: dict[float, Floats] = {}
    for start in range(0, len(wave) - window, window // 4):
        part = slice(start, start + window)
        fundamental_hz = float(np.median(hz[part]))
        if not _DISCHARGE_HZ[0] <= fundamental_hz <= _DISCHARGE_HZ[1]:
            continue
        corner_hz = max(_HARMONICS_HZ, round(1.5 * fundamental_hz))
        if corner_hz not in harmonics:
            harmonics[corner_hz] = signal.sosfilt(_harmonics_filter(corner_hz, rate_hz), wave)
        sharp = harmonics[corner_hz][part]
        if sharp @ sharp < settings.harmonic_share**2 * (wave[part] @ wave[part]):
            continue
        period = rate_hz / fundamental_hz
        for lag in range(round(0.8 * period), round(1.2 * period) + 1):
            now, before = sharp[lag:], sharp[:-lag]
            if 2 * (now @ before) > _REPEATS * (now @ now + before @ before):
                return True
    return False


def _has_spindle(wave: Floats, power: Floats, hz: Floats, rate_hz: float) -> bool:
    """Does the ridge dwell in the spindle band, on nearly a sine that waxes and wanes?"""
    inside = (_SPINDLE_HZ[0] <= hz) & (hz <= _SPINDLE_HZ[1])
    edges = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)
    for start, end in edges.tolist():
        if not _SPINDLE_S[0] * rate_hz <= end - start <= _SPINDLE_S[1] * rate_hz:
            continue
        own, centre_hz = power[start:end], float(np.median(hz[start:end]))
        # Differencing keeps the slow waves of sleep from outweighing the spindle on them.
        steps = np.diff(wave[start:end])
        spectrum = np.abs(np.fft.rfft(steps * np.hanning(len(steps)))) ** 2
        near = np.abs(np.fft.rfftfreq(len(steps), 1 / rate_hz) - centre_hz) <= 0.35 * centre_hz
        if spectrum[near].sum() >= _PURITY * spectrum.sum() and own.max() > 1.5 * max(
            own[0], own[-1]
        ):
            return True
    return False
