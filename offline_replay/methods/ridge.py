"""The offline form of `ridge`."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import fft

from offline_replay.methods.job import Job, Result, apply_rule
from offline_replay.methods.signals import Stretch, filtered
from online.detectors.protocol import ChannelDetection
from online.detectors.published.marks import Clock, Marks
from online.detectors.published.ridge import (
    BAND_HZ,
    BAND_ORDER,
    EPOCH_S,
    FREQUENCIES_HZ,
    RidgeRule,
    busiest_level,
    mark_ridge,
    morlet,
)
from online.detectors.published.ridge_classes import Discharges, describe
from online.dsp.filters import band_pass
from online.dsp.preprocessor import Preprocessor
from stream.info import Samples, StreamInfo

_LEAST_RATE_HZ = 125.0
"""Nothing above 30 Hz is left after the filter, so taking every few samples loses nothing."""
_CYCLES = 4.0


def detect(job: Job) -> Result:
    """Search every channel."""
    sections = band_pass(*BAND_HZ, BAND_ORDER, job.rate_hz)
    result = Result()
    for index in range(job.n_searched):
        stretches = job.signals.read(index)
        discharges = _discharges(job, stretches)
        for stretch in filtered(sections, stretches):
            result.calls += _calls(job, index, stretch, discharges)
    return result


def _discharges(job: Job, stretches: list[Stretch]) -> Discharges | None:
    """Run the network over one channel, if it is to class the events."""
    if job.settings.ridge.classify_by != "network":
        return None
    frames = Preprocessor(StreamInfo(job.rate_hz, ["channel"]), job.settings.mains_hz)
    discharges = Discharges(job.settings, frames, causal=False)
    for stretch in stretches:
        frames.restart(stretch.first_sample)
        for first in range(0, len(stretch.values), frames.max_rows):
            written = frames.signal.written
            frames.push(np.ascontiguousarray(stretch.values[first : first + frames.max_rows, None]))
            discharges.process(written, frames.signal.written)
        discharges.finish(stretch.first_sample + len(stretch.values) - 1)
    return discharges


def ridge_of(wave: Samples, rate_hz: float) -> tuple[Samples, Samples]:
    """Return the largest power over 2-20 Hz at each sample, and its frequency."""
    taps = [morlet(hz, rate_hz, _CYCLES) for hz in FREQUENCIES_HZ]
    margin = len(taps[0]) // 2
    size = fft.next_fast_len(min(len(wave) + 2 * margin, 2**15 + 2 * margin))
    centred = [np.roll(np.pad(each, (0, size - len(each))), -(len(each) // 2)) for each in taps]
    responses = fft.fft(np.array(centred)).astype(np.complex64)
    padded = np.pad(wave, margin)
    power, hz = np.empty_like(wave), np.empty_like(wave)
    for start in range(0, len(wave), size - 2 * margin):
        count = min(size - 2 * margin, len(wave) - start)
        transform = fft.ifft(responses * fft.fft(padded[start : start + size], size))
        powers = np.abs(transform[:, margin : margin + count]) ** 2
        power[start : start + count] = powers.max(axis=0)
        hz[start : start + count] = FREQUENCIES_HZ[powers.argmax(axis=0)]
    return power, hz


def _calls(
    job: Job, channel: int, stretch: Stretch, discharges: Discharges | None
) -> list[ChannelDetection]:
    step = max(1, int(job.rate_hz / _LEAST_RATE_HZ))
    clock = Clock(stretch.first_sample, job.rate_hz, step, step - 1)
    wave = stretch.values[::step]
    power, hz = ridge_of(wave, clock.rate_hz)

    def described(start: int, end: int) -> tuple[str, dict[str, Any]]:
        span_s = clock.time_of(start), clock.time_of(end)
        found = discharges.within(0, *span_s) if discharges else None
        a, b, c = (each[start:end].astype(np.float64) for each in (wave, power, hz))
        return describe(a, b, c, clock.rate_hz, job.settings.ridge.harmonic_share, found)

    rule = RidgeRule(clock, channel, job.settings.ridge, described)
    return apply_rule(rule, _marks(power, clock), stretch, job.end_sample)


def _marks(power: Samples, clock: Clock) -> Iterator[Marks]:
    """Each ten minutes has its own threshold; a last part shorter than that borrows from before."""
    epoch, state = clock.points(EPOCH_S), np.zeros((2, 1))
    for start, end in itertools.pairwise([*range(0, len(power), epoch), len(power)]):
        level = busiest_level(power[max(0, end - epoch) : end].astype(np.float64))
        yield mark_ridge(power[start:end, None].astype(np.float64), np.array([level]), state)
