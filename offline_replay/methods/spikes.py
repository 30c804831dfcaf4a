"""The offline forms of `spikes` and `hfo`."""

import itertools

import numpy as np

from offline_replay.methods.job import Job, Result, apply_rule, calibrated
from offline_replay.methods.signals import Stretch, blocks, filtered
from online.detectors.protocol import ChannelDetection
from online.detectors.published.marks import Clock, crossings
from online.detectors.published.readings import (
    READING_S,
    check_spreads,
    pooled,
    readings_of,
)
from online.detectors.published.spikes import (
    QUIET_PERCENT,
    BurstRule,
    HfoSettings,
    PeakMarker,
    SpikesSettings,
    band_sections,
)


def detect_spikes(job: Job) -> Result:
    """Search every channel for spikes and their bursts."""
    return _detect(job, "spikes", job.settings.spikes)


def detect_hfo(job: Job) -> Result:
    """Search every channel for high-frequency oscillations."""
    return _detect(job, "hfo", job.settings.hfo)


def calls_of(
    stretch: Stretch,
    rate_hz: float,
    deviation: float,
    settings: SpikesSettings | HfoSettings,
    channel: int = 0,
    end_sample: int = 0,
) -> list[ChannelDetection]:
    """Return the calls on one filtered stretch, given the standard deviation at baseline."""
    threshold = np.array([settings.deviations * deviation])
    if isinstance(settings, HfoSettings):
        above, lag = np.zeros(1, np.bool_), 0
        marks = (crossings(block > threshold, above) for block in blocks(stretch.values))
    else:
        peaks = PeakMarker(settings.window_s, rate_hz, 1)
        lag = peaks.delay
        padded = itertools.chain(blocks(stretch.values), [np.zeros((lag, 1))])
        marks = (peaks.push(block, threshold) for block in padded)
    rule = BurstRule(Clock(stretch.first_sample, rate_hz, lag=lag), channel, settings)
    return apply_rule(rule, marks, stretch, end_sample)


def _detect(job: Job, name: str, settings: SpikesSettings | HfoSettings) -> Result:
    sections = band_sections(settings.band_hz, job.rate_hz, name)
    result, deviations = Result(), np.zeros(job.n_searched)
    for index, channel in enumerate(job.channels):
        stretches = filtered(sections, job.signals.read(index))
        if (normal := job.baseline_of(index)) is not None:
            deviations[index] = _deviation(filtered(sections, normal), job.rate_hz, 100)
        elif job.calibration is not None:
            low_hz, high_hz = settings.band_hz or (0.0, 0.0)
            learned = calibrated(job.calibration, name, channel, low_hz=low_hz, high_hz=high_hz)
            deviations[index] = learned["deviation"]
        else:
            deviations[index] = _deviation(stretches, job.rate_hz, QUIET_PERCENT[name])
        for stretch in stretches if deviations[index] > 0 else ():
            result.calls += calls_of(
                stretch, job.rate_hz, deviations[index], settings, index, job.end_sample
            )
    check_spreads(deviations, job.channels)
    return result


def _deviation(stretches: list[Stretch], rate_hz: float, percent: float) -> float:
    if not stretches:
        return 0.0
    if percent == 100:
        squares = sum(np.einsum("i,i", s.values, s.values, dtype=np.float64) for s in stretches)
        return float(np.sqrt(squares / sum(len(s.values) for s in stretches)))
    readings = [readings_of(stretch.values, round(READING_S * rate_hz)) for stretch in stretches]
    means, squares = (np.concatenate(each) for each in zip(*readings, strict=True))
    # A dropout is no quiet signal.
    squares[squares < 1e-6 * squares.sum() / max(1, len(squares))] = np.nan
    return float(pooled(means, squares, percent)[1][0])
