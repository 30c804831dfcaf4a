"""Healthy EEG to put simulated events into: real recordings, bent into animals never recorded."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from numpy.random import Generator
from scipy import fft, signal

from online.dsp.jit import Floats
from training.shapes import (
    RATE_HZ,
    band_gain,
    chance,
    frequencies,
    in_band,
    log_uniform,
    noise,
    sharp_band,
    sign,
    wander,
)

_KNOTS_HZ = np.log([0.5, 2, 4.5, 8, 14, 24, 45, 90, 250])


def at_common_rate(samples: Floats, rate_hz: float) -> Floats:
    """Resample one real channel to the rate of the simulation."""
    ratio = Fraction(RATE_HZ / rate_hz).limit_denominator(500)
    return signal.resample_poly(samples - samples.mean(), ratio.numerator, ratio.denominator)


def background(rng: Generator, sources: Sequence[Floats], t: Floats) -> Floats:
    """Return healthy signal whose baseline is 1. It may change its state on the way."""
    wave = _one_state(rng, sources, t)
    if chance(rng, 0.5):
        share = np.clip(0.5 + wander(rng, t, log_uniform(rng, 5, 25)) * rng.uniform(1, 12), 0, 1)
        other = _one_state(rng, sources, t) * log_uniform(rng, 0.5, 2)
        wave = np.sqrt(1 - share) * wave + np.sqrt(share) * other
    wave *= np.exp(rng.uniform(0, 0.25) * wander(rng, t, log_uniform(rng, 0.3, 5)))
    if chance(rng, 0.35):  # Spells of larger signal, as sleep and arousal bring.
        spells = np.clip(wander(rng, t, log_uniform(rng, 0.7, 4)) - 0.3, 0, 1)
        wave *= 1 + rng.uniform(0.2, 1.2) * spells
    return wave / _baseline(wave)


def aroused(rng: Generator, wave: Floats) -> Floats:
    """Return a background as in an animal that moves about: faster, with few slow waves."""
    wave = wave - rng.uniform(0.2, 0.8) * in_band(wave, 0.01, 5)
    fast = noise(rng, len(wave), rng.uniform(25, 50), rng.uniform(60, 120))
    wave = wave + rng.uniform(0.5, 1.3) * fast
    return np.asarray(wave / _baseline(wave))


def _baseline(wave: Floats) -> float:
    readings = sharp_band(wave).reshape(-1, round(RATE_HZ / 2)).std(axis=1)
    return float(np.percentile(readings, 30))


def _one_state(rng: Generator, sources: Sequence[Floats], t: Floats) -> Floats:
    made_up = _coloured_noise(rng, len(t))
    if chance(rng, 0.15):
        return made_up
    wave = _excerpt(rng, sources, len(t))
    if chance(rng, 0.25):
        wave += rng.uniform(0.3, 1) * _excerpt(rng, sources, len(t))
    wave += made_up * rng.uniform(0, 0.7)
    return wave / _baseline(wave)


def _excerpt(rng: Generator, sources: Sequence[Floats], count: int) -> Floats:
    """A real stretch at another speed, and with another spectrum. Long sources count for more."""
    weights = np.sqrt([len(each) for each in sources])
    source = sources[rng.choice(len(sources), p=weights / weights.sum())]
    length = fft.next_fast_len(round(count * log_uniform(rng, 0.75, 1.3)), real=True)
    first = rng.integers(max(1, len(source) - length))
    piece = source[first : first + length]
    piece = np.pad(piece, (0, length - len(piece)), "reflect")[:: -1 if chance(rng, 0.25) else 1]
    piece = (piece - np.linspace(piece[0], piece[-1], length)) * sign(rng)
    if chance(rng, 0.3):  # Peaks that are sharper than troughs give rhythms harmonics.
        piece = piece + rng.uniform(0.05, 0.3) * piece * np.tanh(piece / (2 * piece.std()))
    spectrum = fft.rfft(piece)[: count // 2 + 1]
    log_hz = np.log(frequencies(count)[: len(spectrum)])
    tilt = rng.normal(0, 0.25) * (_KNOTS_HZ - np.log(14))
    gain = np.exp(np.interp(log_hz, _KNOTS_HZ, tilt + rng.normal(0, 0.25, len(_KNOTS_HZ))))
    wave = fft.irfft(spectrum * gain, count)
    return np.asarray(wave / _baseline(wave))


def _coloured_noise(rng: Generator, count: int) -> Floats:
    hz = frequencies(count)
    gain = (1 + (hz / log_uniform(rng, 1, 15)) ** 2) ** -rng.uniform(0.2, 0.85)
    if chance(rng, 0.5):
        peak = np.exp(-0.5 * ((hz - rng.uniform(3, 13)) / rng.uniform(0.4, 2)) ** 2)
        gain *= 1 + rng.uniform(0, 4) * peak
    if chance(rng, 0.05):  # An amplifier with nothing on it.
        gain = np.ones_like(hz)
    wave = fft.irfft(fft.rfft(rng.standard_normal(count)) * gain * band_gain(hz, 0.4, 200), count)
    return np.asarray(wave / _baseline(wave))
