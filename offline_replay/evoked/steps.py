"""The steps of the analysis, each on one channel's samples."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, signal

from offline_replay.evoked.settings import BANDS_HZ, LEAST_PRE_S, EvokedSettings
from offline_replay.evoked.stimuli import Stimulus, runs
from offline_replay.methods.signals import Stretch, zero_phase
from offline_replay.methods.spikes import calls_of
from online.detectors.published.spikes import HfoSettings, SpikesSettings, band_sections
from online.dsp.filters import HIGHEST_EDGE, band_pass
from online.dsp.jit import Floats
from stream.errors import InputError, notice
from stream.info import Samples

Span = tuple[float, float]

SPECTRUM_HZ = 40.0
_LONGEST_RETURN_S = 10.0
_AFTERDISCHARGE_HZ = (3.0, 40.0)
_SMOOTH_S = 0.5
_SHORTEST_AFTERDISCHARGE_S = 2.0
_LATEST_AFTERDISCHARGE_S = 10.0


@dataclass(frozen=True)
class Intervals:
    """The signal before a stimulus, and after the return to baseline."""

    pre: Samples
    post: Samples
    rate_hz: float
    post_start_s: float

    def during(self, span_s: Span) -> Samples:
        """Return a part of `post`, given in the recording's time."""
        start, end = (max(0, round((s - self.post_start_s) * self.rate_hz)) for s in span_s)
        return self.post[start:end]


@dataclass(frozen=True)
class Burst:
    """A train of spikes, or of threshold crossings."""

    start_s: float
    end_s: float
    count: int


def cut_intervals(
    samples: ArrayLike,
    rate_hz: float,
    stimulus: Stimulus,
    pre_s: float = 50.0,
    post_s: float = 160.0,
) -> Intervals:
    """Cut out the signal before and after a stimulus.

    An interval is shorter than asked if the samples run out. There must be 5 s on each side.

    Parameters
    ----------
    samples
        One channel's signal.
    rate_hz
        The sampling rate, in Hz.
    stimulus
        The train, with its times counted from the first sample.
    pre_s
        The seconds to keep before the train; 50 by default.
    post_s
        The seconds to keep after the signal returns to baseline; 160 by default.

    Returns
    -------
    Intervals
        The samples `pre` and `post`, their `rate_hz`, and the time `post_start_s` at which `post`
        starts. Its method `during` cuts a span, such as an afterdischarge, out of `post`.
    """
    values = np.asarray(samples, np.float32)
    start, end = (
        round((stimulus.start_s - 0.02) * rate_hz),
        round((stimulus.end_s + 0.02) * rate_hz),
    )
    pre = values[max(0, start - round(pre_s * rate_hz)) : max(0, start)]
    after = values[end : end + round(_LONGEST_RETURN_S * rate_hz)]
    if min(len(pre), len(after)) < (LEAST_PRE_S - 0.1) * rate_hz or not np.ptp(pre):
        raise InputError(
            f"The baseline before the stimulus at {stimulus.start_s:.1f} s is flat, or it or the "
            f"signal after it is shorter than {LEAST_PRE_S:g} s. Record more around it."
        )
    # The amplifier has recovered when the half-second ahead is centred on the earlier signal.
    window = round(_SMOOTH_S * rate_hz)
    ahead = ndimage.uniform_filter1d(after - pre.mean(), window, origin=-(window // 2))
    back = np.abs(ahead) <= max(2 * pre.std(), 0.05 * abs(ahead[0]))
    first = end + (int(back.argmax()) if back.any() else 0)
    return Intervals(pre, values[first : first + round(post_s * rate_hz)], rate_hz, first / rate_hz)


def usable_bands(bands_hz: Mapping[str, Span], rate_hz: float) -> dict[str, Span]:
    """Return the bands that a rate can hold, with a notice for each other."""
    usable = {name: band for name, band in bands_hz.items() if band[1] <= HIGHEST_EDGE * rate_hz}
    for name in sorted(bands_hz.keys() - usable.keys()):
        low_hz, high_hz = bands_hz[name]
        notice(
            f"The band {name}, {low_hz:g}-{high_hz:g} Hz, is skipped at a rate of {rate_hz:g} Hz."
        )
    return usable


def band_waveforms(
    samples: ArrayLike, rate_hz: float, bands_hz: Mapping[str, Span] = BANDS_HZ
) -> dict[str, Samples]:
    """Filter a signal to each band, forward and back so that nothing shifts in time.

    Parameters
    ----------
    samples
        One channel's signal.
    rate_hz
        The sampling rate, in Hz.
    bands_hz
        The low and high edge of each band in Hz, by name. By default, delta, theta, beta and
        gamma, as in `EvokedSettings`.

    Returns
    -------
    dict
        The filtered signal, by band. A band too high for the rate is left out, with a notice.
    """
    values = np.asarray(samples, np.float32)
    return {
        name: zero_phase(band_sections(band, rate_hz, name), values)
        for name, band in usable_bands(bands_hz, rate_hz).items()
    }


def find_spikes(
    samples: ArrayLike,
    rate_hz: float,
    baseline: ArrayLike,
    settings: SpikesSettings | HfoSettings | None = None,
) -> tuple[list[float], list[Burst]]:
    """Find spikes and their bursts, by comparing a signal with a baseline.

    Parameters
    ----------
    samples
        One channel's signal.
    rate_hz
        The sampling rate, in Hz.
    baseline
        Normal signal of the same channel, at the same rate. It sets the threshold.
    settings
        By default, `SpikesSettings()`. With `HfoSettings`, the bursts are high-frequency
        oscillations, and there are no spikes.

    Returns
    -------
    spikes_s : list of float
        The time of each spike, in seconds from the first sample.
    bursts : list of Burst
        Each has `start_s` and `end_s`, also from the first sample, and a `count` of its spikes or
        threshold crossings.
    """
    settings = settings or SpikesSettings()
    sections = band_sections(
        settings.band_hz, rate_hz, "hfo" if isinstance(settings, HfoSettings) else "spikes"
    )
    deviation = float(zero_phase(sections, np.asarray(baseline, np.float32)).std())
    if not deviation > 0:
        raise InputError("The baseline is flat. Give a stretch of normal EEG.")
    stretch = Stretch(0, zero_phase(sections, np.asarray(samples, np.float32)))
    closed = [
        call for call in calls_of(stretch, rate_hz, deviation, settings) if call.type == "offset"
    ]
    bursts = [
        Burst(c.start_s, c.end_s or 0.0, c.details["spike_count"]) for c in closed if not c.lone
    ]
    return [call.start_s for call in closed if call.lone], bursts


def find_afterdischarge(
    intervals: Intervals, settings: EvokedSettings | None = None
) -> Span | None:
    """Find the first long stretch of raised 3-40 Hz amplitude after a stimulus.

    It must start in the first 10 s of the post interval, and be raised for 2 s or more.

    Parameters
    ----------
    intervals
        The signal around the stimulus, from `cut_intervals`.
    settings
        Gives `afterdischarge_ratio` and `afterdischarge_gap_s`; by default, `EvokedSettings()`.

    Returns
    -------
    tuple of float or None
        The start and end in seconds, on the same clock as the stimulus. None if there is none.
    """
    settings, rate_hz = settings or EvokedSettings(), intervals.rate_hz
    sections = band_pass(*_AFTERDISCHARGE_HZ, 2, rate_hz)
    before, after = (
        ndimage.uniform_filter1d(np.abs(zero_phase(sections, each)), round(_SMOOTH_S * rate_hz))
        for each in (intervals.pre, intervals.post)
    )
    raised = after > max(
        settings.afterdischarge_ratio * np.median(before), np.percentile(before, 99)
    )
    for start, end in runs(raised, round(settings.afterdischarge_gap_s * rate_hz)):
        lasts = np.count_nonzero(raised[start:end]) >= _SHORTEST_AFTERDISCHARGE_S * rate_hz
        if lasts and start <= _LATEST_AFTERDISCHARGE_S * rate_hz:
            return intervals.post_start_s + start / rate_hz, intervals.post_start_s + end / rate_hz
    return None


def spectrum(samples: ArrayLike, rate_hz: float) -> tuple[Floats, Floats]:
    """Return the power spectrum of a signal, by Welch's method with 2 s windows.

    Parameters
    ----------
    samples
        One channel's signal.
    rate_hz
        The sampling rate, in Hz.

    Returns
    -------
    hz : ndarray
        Frequencies from 0, in steps of 0.5 Hz.
    percent : ndarray
        The power at each, as a percentage of the total power at 0-40 Hz.
    """
    values, size = np.asarray(samples, np.float64), round(2 * rate_hz)
    exact_hz, power = signal.welch(values, rate_hz, nperseg=min(size, len(values)), nfft=size)
    hz = np.arange(0, exact_hz[-1] + 1e-9, 0.5)
    power = np.interp(hz, exact_hz, power)
    return hz, 100 * power / (power[hz <= SPECTRUM_HZ].sum() or 1.0)


def band_mean(found: tuple[Floats, Floats], band_hz: Span) -> float:
    """Return the mean of a spectrum over a band."""
    hz, percent = found
    inside = (band_hz[0] <= hz) & (hz <= band_hz[1])
    return float(percent[inside].mean() if inside.any() else np.interp(band_hz[0], hz, percent))
