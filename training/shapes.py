"""The random numbers, envelopes and noises that simulated signals are built from."""

import numpy as np
from numpy.random import Generator
from scipy import fft

from online.dsp.jit import Floats

RATE_HZ = 500.0
"""Everything is made at this rate, and then passed through a simulated rig."""


def log_uniform(rng: Generator, low: float, high: float) -> float:
    """Draw a number of which each doubling is as likely as any other."""
    return float(low * (high / low) ** rng.random())


def chance(rng: Generator, probability: float) -> bool:
    """Toss a weighted coin."""
    return rng.random() < probability


def sign(rng: Generator) -> float:
    """Draw a polarity."""
    return 1.0 if chance(rng, 0.5) else -1.0


def times(length_s: float) -> Floats:
    """Return the sample times of a scene, rounded up to a count that transforms quickly."""
    return np.arange(fft.next_fast_len(max(16, round(length_s * RATE_HZ)), real=True)) / RATE_HZ


def wander(rng: Generator, t: Floats, every_s: float) -> Floats:
    """Return a curve of about unit spread that takes a new course every so often."""
    knots = np.arange(t[0] - every_s * rng.random(), t[-1] + every_s, every_s)
    return np.interp(t, knots, 1.2 * rng.standard_normal(len(knots)))


def fade(t: Floats, rise_s: float, fall_s: float) -> Floats:
    """Return an envelope that rises from the start and falls to the end."""
    return np.asarray(np.sin(np.pi / 2 * np.minimum(1, np.minimum(t / rise_s, t[::-1] / fall_s))))


def frequencies(count: int) -> Floats:
    """Return the frequencies of a real transform, with the first kept above zero."""
    return np.maximum(fft.rfftfreq(count, 1 / RATE_HZ), 0.01)


def band_gain(hz: Floats, low_hz: float, high_hz: float, order: int = 2) -> Floats:
    """Return the gain of a Butterworth high-pass and low-pass in a row."""
    return 1 / np.sqrt((1 + (low_hz / hz) ** (2 * order)) * (1 + (hz / high_hz) ** (2 * order)))


def in_band(wave: Floats, low_hz: float, high_hz: float, order: int = 2) -> Floats:
    """Filter without delay."""
    gain = band_gain(frequencies(len(wave)), low_hz, high_hz, order)
    return fft.irfft(fft.rfft(wave) * gain, len(wave))


def sharp_band(wave: Floats) -> Floats:
    """Return the band that the detector takes its baseline from. Sizes are set in this band."""
    return in_band(wave, 14, 38, 4)


def noise(rng: Generator, count: int, low_hz: float, high_hz: float) -> Floats:
    """Return noise of unit spread in a band."""
    wave = in_band(rng.standard_normal(count), low_hz, high_hz)
    return np.asarray(wave / wave.std())


def bumps(
    t: Floats, at_s: Floats, heights: Floats, rise_s: Floats | float, fall_s: Floats | float
) -> Floats:
    """Return a sum of peaks, each with the flanks of two Gaussians."""
    rise, fall = (np.broadcast_to(each, at_s.shape)[:, None] for each in (rise_s, fall_s))
    reach = int(3.5 * RATE_HZ * max(rise.max(initial=0), fall.max(initial=0))) + 2
    rows = np.round(at_s * RATE_HZ).astype(int)[:, None] + np.arange(-reach, reach + 1)
    after_s = rows / RATE_HZ - at_s[:, None]
    values = heights[:, None] * np.exp(-0.5 * (after_s / np.where(after_s < 0, rise, fall)) ** 2)
    inside = (rows >= 0) & (rows < len(t))
    return np.bincount(rows[inside], values[inside], len(t)).astype(np.float64)
