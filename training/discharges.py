"""Simulated spike-and-wave discharges, and the bursts that begin like one but stop.

No two animals or electrodes give the same waveform, so every part of it is drawn from a wide
range. That width, more than anything else, is what lets the network carry over to real animals.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import fft

from online.dsp.jit import Floats
from training.shapes import (
    RATE_HZ,
    bumps,
    chance,
    log_uniform,
    noise,
    sharp_band,
    sign,
    times,
    wander,
)

MARGIN_S = 0.8
"""Before the first spike and after the last."""
VISIBLE = 5.0
"""The size in the sharp band, over the baseline, from which a spike can be told from it."""
LEAST_HEIGHT = 25.0
"""Of a discharge's larger cycles, from peak to peak. Smaller ones abound in healthy signal."""


@dataclass
class Train:
    """A run of spike-and-wave cycles, on a baseline of 1."""

    wave: Floats
    spikes_s: Floats
    """Those that stand out from the background."""


def discharge(rng: Generator, length_s: float) -> Train:
    """Return a discharge of five cycles or more, with spikes for about this long."""
    is_slow = chance(rng, 0.1)
    hz = rng.uniform(2.8, 5) if is_slow else rng.triangular(4.5, 7.3, 10.3)
    is_tidy = chance(rng, 0.1)
    count = max(5, round(length_s * hz))
    jitter = rng.uniform(0, 0.02) if is_tidy else log_uniform(rng, 0.012, 0.065)
    spikes_s = _spike_times(rng, hz, count, jitter)
    since_s, until_s = spikes_s - spikes_s[0], spikes_s[-1] - spikes_s
    sizes = np.ones(count)
    if not is_tidy:
        sizes *= _ramp(since_s, rng.uniform(0.4, 1), log_uniform(rng, 0.1, 0.5))
        sizes *= _ramp(until_s, rng.uniform(0.25, 1), rng.uniform(0.1, 0.4) * since_s[-1])
        sizes *= 1 + rng.uniform(0, 0.7) * chance(rng, 0.4) * np.exp(-since_s / 0.6)
        sizes[:4] *= np.exp(rng.uniform(0, 0.3) * rng.standard_normal(4))
        sizes *= np.exp(rng.uniform(0, 0.25) * wander(rng, spikes_s, rng.uniform(0.3, 1.5)))
        sizes *= np.where((rng.random(count) < 0.03) & (since_s > 0.3), 0.4, 1)
        if chance(rng, 0.3):  # It falters, and comes back.
            faltering = np.clip(wander(rng, spikes_s, rng.uniform(0.4, 1)), 0, 1)
            sizes *= 1 - rng.uniform(0.4, 0.8) * faltering * (since_s > 0.7)
    variety = rng.uniform(0, 0.1) if is_tidy else rng.uniform(0.06, 0.27)
    size = log_uniform(rng, 7, 22 if chance(rng, 0.85) else 60)
    train = _train(rng, spikes_s, sizes, hz, size, variety, blunt=1.0)
    if chance(rng, 0.5):
        train.wave += _build_up(rng, train)
    return train


def _build_up(rng: Generator, train: Train) -> Floats:
    """Many discharges grow out of a smaller, ragged rhythm without spikes."""
    t, first_s = np.arange(len(train.wave)) / RATE_HZ, train.spikes_s[0]
    corners_s = [max(0, first_s - rng.uniform(0.3, 0.9)), first_s - 0.1, first_s, first_s + 0.2]
    wave = noise(rng, len(t), 5, 9) + rng.uniform(0.1, 0.4) * noise(rng, len(t), 10, 25)
    size = min(rng.uniform(2, 5), 0.6 * train.wave.std())
    return np.asarray(size * wave * np.interp(t, corners_s, [0, 1, 1, 0]))


def abortive_burst(rng: Generator) -> Train:
    """Return two to four cycles. Most are faster than a discharge, less regular, or blunter."""
    hz = rng.triangular(4.5, 8.5, 12)
    count = min(4, 2 + int(hz * rng.uniform(0, 0.25)))
    spikes_s = _spike_times(rng, hz, count, log_uniform(rng, 0.05, 0.22))
    sizes = np.exp(rng.normal(0, 0.25, count))
    sizes[-1] *= rng.uniform(0.6, 1)
    size, variety = rng.triangular(5, 9, 26), rng.uniform(0.15, 0.4)
    return _train(rng, spikes_s, sizes, hz, size, variety, blunt=rng.uniform(1, 1.5))


def scattered_spikes(rng: Generator) -> Floats:
    """Return spikes of a discharge's shape: one alone, or too sparse or irregular to be one."""
    count = 1 if chance(rng, 0.5) else int(rng.integers(2, 9))
    intervals_s = 0.4 + rng.exponential(rng.uniform(0.1, 0.7), count)
    spikes_s = MARGIN_S + np.cumsum(intervals_s) - intervals_s[0]
    sizes, size = np.exp(rng.normal(0, 0.3, count)), log_uniform(rng, 5, 45)
    return _train(rng, spikes_s, sizes, rng.uniform(3, 9), size, 0.2, blunt=1.0).wave


def fast_burst(rng: Generator) -> Floats:
    """Return a sharp spindle: cycles like a discharge's, but too fast."""
    hz = rng.uniform(11.5, 17)
    count = round(hz * rng.uniform(0.4, 2))
    spikes_s = MARGIN_S + np.cumsum(rng.normal(1, rng.uniform(0.03, 0.15), count)) / hz
    sizes = np.sin(np.linspace(0.3, np.pi - 0.3, count))
    return _train(rng, spikes_s, sizes, hz, log_uniform(rng, 3, 12), 0.2, blunt=1.2).wave


def _ramp(since_s: Floats, first: float, length_s: float) -> Floats:
    return np.asarray(np.minimum(1, first + (1 - first) * since_s / length_s))


def _spike_times(rng: Generator, hz: float, count: int, jitter: float) -> Floats:
    """The rhythm starts faster and less steady than it goes on."""
    since_s = np.arange(count) / hz
    hurry = rng.uniform(0, min(0.45, max(0, 11.5 / hz - 1))) * chance(rng, 0.75)
    rates_hz = hz * (1 + hurry * np.exp(-since_s / log_uniform(rng, 0.25, 1.5)))
    unsteady = jitter * (1 + rng.uniform(0, 1.2) * np.exp(-since_s / 0.3))
    drift = jitter * wander(rng, since_s, 1.0)
    intervals_s = np.exp(unsteady * rng.standard_normal(count) + drift) / rates_hz
    return np.asarray(MARGIN_S + np.cumsum(intervals_s) - intervals_s[0])


class _Cycles:
    """Draws the parts of a waveform in every cycle. `variety` is how much the cycles differ."""

    def __init__(self, rng: Generator, spikes_s: Floats, sizes: Floats, variety: float) -> None:
        self.t = times(spikes_s[-1] + MARGIN_S)
        self._rng, self._spikes_s, self._sizes, self._variety = rng, spikes_s, sizes, variety
        self._unsettled = np.exp((spikes_s[0] - spikes_s) / log_uniform(rng, 0.2, 1.0))

    def varied(self, share: float) -> Floats:
        """Return a factor for each cycle. The first cycles differ most."""
        course = self._rng.standard_normal(len(self._sizes))
        course += wander(self._rng, self._spikes_s, 0.4)
        return np.asarray(
            np.exp(0.55 * share * self._variety * (1 + 0.7 * self._unsettled) * course)
        )

    def part(
        self,
        height: float,
        after_s: float,
        rise_s: float,
        fall_s: float,
        fickle: float = 1.0,
        at_first: float = 0.0,
    ) -> Floats:
        """Return one peak in each cycle. A `fickle` one comes and goes; `at_first` enlarges it."""
        heights, widths = height * self._sizes * self.varied(fickle), self.varied(0.4)
        heights *= np.exp(self._rng.normal(at_first, fickle * self._variety) * self._unsettled)
        at_s = self._spikes_s + after_s * self.varied(0.3)
        return bumps(self.t, at_s, heights, rise_s * widths, fall_s * widths)


def _free_complex(rng: Generator, cycles: _Cycles, hz: float, blunt: float) -> Floats:
    """A spike with any lobes and notches."""
    width_s = blunt * log_uniform(rng, 0.004, min(0.016, 0.105 / hz))
    lean = log_uniform(rng, 0.7, 1.4)
    wave = cycles.part(1, 0, width_s * lean, width_s / lean)
    if chance(rng, 0.65):  # The swing back after the spike.
        own_s = width_s * rng.uniform(0.7, 1.5)
        after_s = (width_s + own_s) * rng.uniform(0.9, 1.6)
        wave += cycles.part(-rng.uniform(0.1, 1.2), after_s, own_s, own_s * rng.uniform(1, 2.8))
    if chance(rng, 0.5):  # And one before it.
        own_s = width_s * rng.uniform(0.6, 1.6)
        before_s = (width_s + own_s) * rng.uniform(0.9, 1.6)
        wave += cycles.part(-rng.uniform(0.1, 0.8), -before_s, own_s * rng.uniform(1, 2), own_s)
    for _ in range(rng.choice(3, p=[0.6, 0.3, 0.1])):  # Notches and second spikes.
        own_s, after_s = rng.uniform(0.003, 0.009), sign(rng) * rng.uniform(0.015, 0.045)
        wave += cycles.part(rng.uniform(-0.6, 0.6), after_s, own_s, own_s, fickle=2)
    return wave


def _textbook_complex(rng: Generator, cycles: _Cycles, blunt: float) -> Floats:
    """A spike that comes and goes, between two troughs, of which the later is the deeper."""
    width_s = blunt * rng.uniform(0.004, 0.008)
    wave = cycles.part(log_uniform(rng, 0.3, 1.3), 0, width_s, width_s, fickle=2.5, at_first=0.4)
    own_s = blunt * rng.uniform(0.006, 0.014)
    after_s = (width_s + own_s) * rng.uniform(1, 1.7)
    wave += cycles.part(-1, after_s, own_s, own_s * rng.uniform(1, 2.2), fickle=0.7)
    own_s = blunt * rng.uniform(0.005, 0.011)
    before_s = (width_s + own_s) * rng.uniform(0.8, 1.5)
    return wave + cycles.part(-rng.uniform(0.1, 0.7), -before_s, own_s * rng.uniform(1, 1.6), own_s)


def _train(
    rng: Generator,
    spikes_s: Floats,
    sizes: Floats,
    hz: float,
    size: float,
    variety: float,
    blunt: float,
) -> Train:
    """`size` is a spike's in the sharp band; `blunt` widens it."""
    cycles, is_textbook = _Cycles(rng, spikes_s, sizes, variety), chance(rng, 0.45)
    if is_textbook:
        wave, slow = _textbook_complex(rng, cycles, blunt), rng.uniform(0.1, 0.7)
    else:
        wave = _free_complex(rng, cycles, hz, blunt)
        slow = rng.uniform(0.1, 0.8) * rng.choice([-1, 0, 0.6], p=[0.6, 0.15, 0.25])
    if chance(rng, 0.35):  # A spike may carry fast ripples.
        ripples = noise(rng, len(wave), 50, 150) * log_uniform(rng, 0.02, 0.15)
        wave += ripples * cycles.part(1, rng.uniform(-0.01, 0.01), 0.012, 0.012)
    wave += _slow_wave(rng, cycles.t, spikes_s, slow * sizes * cycles.varied(1), hz)
    if chance(rng, 0.25):  # Another depth or reference turns every frequency's phase.
        wave = fft.irfft(fft.rfft(wave) * np.exp(1j * rng.uniform(-0.9, 0.9)), len(wave))
    near = np.round(spikes_s * RATE_HZ).astype(int)[:, None] + np.arange(-25, 26)
    peaks, heights = np.abs(sharp_band(wave))[near].max(axis=1), np.ptp(wave[near], axis=1)
    least_height = min(LEAST_HEIGHT, 3.3 * size)
    scale = max(size / np.percentile(peaks, 65), least_height / np.percentile(heights, 65))
    visible = np.flatnonzero(scale * peaks >= min(VISIBLE, 0.7 * size))
    return Train(sign(rng) * scale * wave, spikes_s[visible[0] : visible[-1] + 1])


def _slow_wave(rng: Generator, t: Floats, spikes_s: Floats, sizes: Floats, hz: float) -> Floats:
    """The wave of each cycle. It may begin before the spikes do, and outlast them."""
    before, after = (int(rng.choice(4, p=[0.45, 0.3, 0.15, 0.1])) for _ in range(2))
    lead_s = spikes_s[0] - np.cumsum(rng.normal(1, 0.15, before))[::-1] / hz
    tail_s = spikes_s[-1] + np.cumsum(rng.normal(1, 0.15, after)) / hz
    at_s = np.concatenate([lead_s, spikes_s, tail_s])
    edges = rng.uniform(0.3, 1.2, before), rng.uniform(0.2, 0.8, after)
    heights = np.concatenate([edges[0] * sizes[0], sizes, edges[1] * sizes[-1]])
    cycles_s = np.clip(np.diff(at_s, append=at_s[-1] + 1 / hz), 0.5 / hz, 1.3 / hz)
    middle, rise, fall = rng.uniform(0.35, 0.68), rng.uniform(0.1, 0.24), rng.uniform(0.1, 0.24)
    at_s = at_s + middle * cycles_s
    wave = bumps(t, at_s, heights, rise * cycles_s, fall * cycles_s)
    # An amplifier passes no steady offset.
    return wave - bumps(t, at_s, heights * (rise + fall) / 1.2, 0.6 * cycles_s, 0.6 * cycles_s)
