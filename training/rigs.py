"""What an amplifier and its faults do to a signal."""

import numpy as np
from numpy.random import Generator
from scipy import fft

from online.dsp.jit import Floats
from training.shapes import RATE_HZ, band_gain, chance, frequencies, log_uniform, sign

RATES_HZ = (92.5, 100.0, 128.0, 200.0, 250.0, 250.0, 256.0, 305.0, 400.0, 500.0, 1000.0)


def record(rng: Generator, wave: Floats, rate_hz: float) -> Floats:
    """Return a signal as some rig would store it at this rate."""
    samples = _amplified(rng, wave * _gain_changes(rng, len(wave)), rate_hz)
    spread = float(np.percentile(np.abs(samples[::7]), 60))
    if chance(rng, 0.12):
        limit = spread * log_uniform(rng, 6, 25)
        samples = np.clip(samples, -limit, limit)
    if chance(rng, 0.25):
        samples = _with_hum(rng, samples, rate_hz, spread)
    if chance(rng, 0.2):
        for first in rng.integers(len(samples), size=rng.integers(1, 30)):
            size = sign(rng) * spread * log_uniform(rng, 4, 200)
            samples[first : first + rng.integers(1, 4)] += size
    if chance(rng, 0.1):
        for first in rng.integers(len(samples), size=rng.integers(1, 12)):
            held = samples[first] if chance(rng, 0.7) else 0.0
            samples[first : first + round(rate_hz * log_uniform(rng, 0.02, 0.6))] = held
    return samples


def _gain_changes(rng: Generator, count: int) -> Floats:
    gain = np.ones(count)
    for _ in range(rng.integers(1, 5) if chance(rng, 0.15) else 0):
        first = rng.integers(count)
        end = first + round(RATE_HZ * log_uniform(rng, 2, 200))
        gain[first:end] *= log_uniform(rng, 1.5, 12) ** (1 if chance(rng, 0.8) else -1)
    return gain


def _amplified(rng: Generator, wave: Floats, rate_hz: float) -> Floats:
    hz = frequencies(len(wave))
    gain = 1 / (1 + log_uniform(rng, 0.1, 3) / (1j * hz)) ** rng.integers(1, 3)
    if chance(rng, 0.35):
        gain *= band_gain(hz, 1e-3, log_uniform(rng, 25, 110), int(rng.choice([2, 4, 8])))
    gain *= band_gain(hz, 1e-3, rate_hz * rng.uniform(0.4, 0.5), 10)
    return fft.irfft(fft.rfft(wave) * gain, round(len(wave) * rate_hz / RATE_HZ)) * (
        rate_hz / RATE_HZ
    )


def _with_hum(rng: Generator, samples: Floats, rate_hz: float, spread: float) -> Floats:
    """Hum may set in suddenly. Clipped, it has harmonics that fold down to any frequency."""
    hz = rng.choice([50, 60]) + rng.normal(0, 0.1)
    hum = np.sin(2 * np.pi * hz / rate_hz * np.arange(len(samples)) + rng.uniform(0, 7))
    first = rng.integers(len(samples))
    span = slice(first, first + round(rate_hz * rng.uniform(1, 15)))
    if chance(rng, 0.6):
        span = slice(None) if chance(rng, 0.6) else span
        samples[span] += spread * log_uniform(rng, 0.3, 10) * hum[span]
    else:
        limit = spread * log_uniform(rng, 8, 100)
        driven = samples[span] + limit * log_uniform(rng, 1.1, 8) * hum[span]
        samples[span] = np.clip(driven, -limit * rng.uniform(0.7, 1), limit)
    return samples
