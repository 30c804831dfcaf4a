"""What a healthy animal or a rig produces, that is large, sharp or rhythmic but no discharge.

Each function returns one scene, on a baseline of 1.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import signal

from online.dsp.jit import Floats
from training.discharges import fast_burst, scattered_spikes
from training.shapes import (
    RATE_HZ,
    bumps,
    chance,
    fade,
    log_uniform,
    noise,
    sign,
    times,
    wander,
)

Shares = dict[Callable[[Generator], Floats], float]
"""Scenes, each with how often it is drawn."""


def _phase(rng: Generator, t: Floats, hz: float, unsteady: float) -> Floats:
    rates_hz = hz * np.exp(unsteady * wander(rng, t, rng.uniform(0.7, 2.5) / hz))
    return np.asarray(2 * np.pi * (rng.random() + np.cumsum(rates_hz) / RATE_HZ))


def _with_harmonics(rng: Generator, phase: Floats, second: float) -> Floats:
    shift = rng.uniform(0, 2 * np.pi)
    third = second**2 * rng.uniform(0.4, 1.2)
    return np.asarray(
        np.cos(phase) + second * np.cos(2 * phase + shift) + third * np.cos(3 * phase + 2 * shift)
    )


def theta(rng: Generator) -> Floats:
    """The saw-toothed rhythm of running and REM sleep, with faster activity riding on it."""
    t = times(log_uniform(rng, 1, 12))
    phase = _phase(rng, t, rng.uniform(5, 10.5), rng.uniform(0.03, 0.2))
    size = log_uniform(rng, 2.5, 10)
    waxing = np.exp(rng.uniform(0.08, 0.4) * wander(rng, t, rng.uniform(0.1, 0.6)))
    wave = size * waxing * _with_harmonics(rng, phase, rng.uniform(0.05, min(0.4, 2.5 / size)))
    nested = 1 + rng.uniform(0, 0.9) * np.cos(phase + rng.uniform(0, 2 * np.pi))
    fast = noise(rng, len(t), rng.uniform(10, 35), rng.uniform(35, 100))
    wave += rng.uniform(0, min(3, 0.5 * size)) * nested * fast
    return np.asarray(wave * fade(t, log_uniform(rng, 0.1, 1), 0.4))


def smooth_rhythm(rng: Generator) -> Floats:
    """Theta or a spindle that towers over all else, as at a deep electrode, but has no spikes."""
    t = times(log_uniform(rng, 0.6, 8))
    phase = _phase(rng, t, rng.uniform(3, 14), log_uniform(rng, 0.004, 0.15))
    waxing = np.exp(rng.uniform(0, 0.3) * wander(rng, t, rng.uniform(0.15, 0.8)))
    wave = waxing * _with_harmonics(rng, phase, rng.uniform(0, 0.25))
    return np.asarray(log_uniform(rng, 7, 70) * wave * fade(t, log_uniform(rng, 0.05, 1), 0.3))


def peaked_theta(rng: Generator) -> Floats:
    """Theta whose peaks are pointed, uneven in size and pace, and ragged with faster activity."""
    t = times(log_uniform(rng, 1.5, 20))
    phase = _phase(rng, t, rng.uniform(7, 10.5), rng.uniform(0.04, 0.18))
    peaks = ((1 + np.cos(phase + rng.uniform(-0.5, 0.5) * np.cos(phase))) / 2) ** rng.uniform(1, 4)
    troughs = rng.uniform(0, 0.7) * ((1 - np.cos(phase + rng.normal(0, 0.6))) / 2) ** 2
    heights, depths = (np.exp(rng.uniform(0.15, 0.35) * wander(rng, t, 0.12)) for _ in range(2))
    wave = (peaks * heights - troughs * depths) / (1 + troughs.max())
    ragged = noise(rng, len(t), rng.uniform(10, 25), rng.uniform(28, 60))
    ragged += rng.uniform(0, 0.4) * (ragged**2 - 1) * sign(rng)
    wave += rng.uniform(0.05, 0.13) * ragged * (0.6 + rng.uniform(0, 1.5) * peaks)
    wave += rng.uniform(0, 0.15) * noise(rng, len(t), 1, 6)
    surges = np.exp(rng.uniform(0.15, 0.4) * np.tanh(wander(rng, t, rng.uniform(0.3, 1.2))) * 1.5)
    size = sign(rng) * log_uniform(rng, 8, 19) * surges
    return np.asarray(size * (wave - wave.mean()) * fade(t, log_uniform(rng, 0.3, 1.5), 0.4))


def spindle(rng: Generator) -> Floats:
    """A burst of sleep that waxes and wanes, perhaps after a slow wave."""
    t = times(log_uniform(rng, 0.4, 3))
    hz = rng.uniform(7, 16)
    phase = _phase(rng, t, hz, rng.uniform(0.02, 0.18))
    wave = _with_harmonics(rng, phase, rng.uniform(0, 0.2 if hz < 10 else 0.4))
    wave *= np.exp(rng.uniform(0, 0.35) * wander(rng, t, 0.15))
    wave += rng.uniform(0, 0.8) * noise(rng, len(t), 1, 4)
    wave += rng.uniform(0, 0.3) * noise(rng, len(t), 10, 30)
    edges_s = rng.uniform(0.1, 0.5, 2) * t[-1]
    return np.asarray(log_uniform(rng, 3, 13) * wave * fade(t, *edges_s))


def slow_waves(rng: Generator) -> Floats:
    """The large waves of deep sleep or anaesthesia, some with a sharp edge."""
    t = times(log_uniform(rng, 1, 8))
    wave = noise(rng, len(t), rng.uniform(0.7, 3), rng.uniform(3, 7))
    wave += sign(rng) * rng.uniform(0, 0.35) * wave**2
    return np.asarray(log_uniform(rng, 4, 35) * wave * fade(t, 0.3, 0.3))


def irregular_burst(rng: Generator) -> Floats:
    """Large, peaked activity without a steady rhythm, as in arousal or burst suppression."""
    t = times(log_uniform(rng, 0.3, 8))
    wave = noise(rng, len(t), rng.uniform(2, 12), rng.uniform(12, 40))
    wave += sign(rng) * rng.uniform(0, 0.3) * (wave**2 - 1)
    return np.asarray(log_uniform(rng, 1.5, 6) * wave * fade(t, log_uniform(rng, 0.03, 0.5), 0.15))


def _muscle(rng: Generator, count: int) -> Floats:
    return noise(rng, count, log_uniform(rng, 15, 70), rng.uniform(100, 240))


def chewing(rng: Generator) -> Floats:
    """Bursts of muscle noise at the pace of the jaw or of a scratching leg, on a sway."""
    t = times(log_uniform(rng, 0.8, 10))
    hz = rng.uniform(3, 9) if chance(rng, 0.7) else rng.uniform(9, 22)
    phase = _phase(rng, t, hz, rng.uniform(0.02, 0.12))
    bursts = ((1 + np.cos(phase)) / 2) ** log_uniform(rng, 1, 12)
    bursts *= np.exp(rng.uniform(0, 0.4) * wander(rng, t, 1 / hz))
    size = log_uniform(rng, 4, 60)
    sway = _with_harmonics(rng, phase + rng.uniform(0, 2 * np.pi), rng.uniform(0, 0.4))
    wave = size * (bursts * _muscle(rng, len(t)) + 0.6 * rng.random() ** 2 * sway)
    wave += size * rng.uniform(-0.5, 0.5) * (bursts - bursts.mean())
    return np.asarray(wave * fade(t, log_uniform(rng, 0.03, 0.5), 0.2))


def _knocks(rng: Generator, t: Floats, at_s: Floats, heights: Floats) -> Floats:
    impulses = np.bincount((at_s * RATE_HZ).astype(int), heights, len(t))[: len(t)]
    pole = np.exp(-1 / (RATE_HZ * log_uniform(rng, 0.004, 0.3)))
    return np.asarray(signal.lfilter([1], [1, -pole], impulses))


def movement(rng: Generator) -> Floats:
    """Swings of the cable and muscle noise, with knocks at odd moments."""
    t = times(log_uniform(rng, 0.6, 7))
    wave = log_uniform(rng, 3, 50) * noise(rng, len(t), 0.4, log_uniform(rng, 2, 12))
    wave += log_uniform(rng, 0.5, 12) * _muscle(rng, len(t)) * np.exp(0.6 * wander(rng, t, 0.15))
    at_s = rng.uniform(0, t[-1], 1 + rng.poisson(log_uniform(rng, 0.3, 6) * t[-1]))
    wave += _knocks(rng, t, at_s, log_uniform(rng, 8, 120) * rng.standard_normal(len(at_s)))
    return np.asarray(wave * fade(t, 0.1, 0.2))


def knock(rng: Generator) -> Floats:
    """One blow to the cable, which may ring."""
    t = times(1.5)
    wave = _knocks(rng, t, np.array([0.02]), np.array([sign(rng) * log_uniform(rng, 10, 400)]))
    if chance(rng, 0.4):
        wave *= np.cos(2 * np.pi * log_uniform(rng, 3, 30) * t)
    return np.asarray(wave * fade(t, 0.002, 0.5))


def pulse_train(rng: Generator) -> Floats:
    """The artefact of a stimulator: pulses with steep edges, all alike and exactly in time."""
    t = times(log_uniform(rng, 0.7, 6))
    hz = rng.uniform(3, 12) if chance(rng, 0.75) else log_uniform(rng, 1, 130)
    width_s = min(
        0.5 / hz, log_uniform(rng, 0.0005, 0.006) if chance(rng, 0.5) else rng.uniform(0.006, 0.1)
    )
    edges_s = np.append(t, t[-1] + 1 / RATE_HZ) - rng.random() / hz

    def pulses(delay_s: float) -> Floats:
        cycles, within = np.divmod((edges_s - delay_s) * hz, 1)
        return np.diff(cycles * width_s + np.minimum(within / hz, width_s)) * RATE_HZ

    wave = pulses(0) - (rng.uniform(0.5, 1) * pulses(width_s) if chance(rng, 0.35) else 0)
    if chance(rng, 0.5):  # The electrode recovers slowly.
        pole = np.exp(-1 / (RATE_HZ * log_uniform(rng, 0.003, 0.06)))
        wave = wave + rng.uniform(-1, 1) * signal.lfilter([1 - pole], [1, -pole], wave)
    size = log_uniform(rng, 15, 500) / np.abs(wave).max()
    return np.asarray(sign(rng) * size * wave * fade(t, 0.002, 0.01))


def heartbeat(rng: Generator, t: Floats) -> Floats:
    """The narrow beats that a poor reference picks up, all through a recording."""
    hz = rng.uniform(5, 13)
    beats = np.arange(int(t[-1] * hz * 1.3)) / hz
    at_s = np.cumsum(np.exp(0.04 * wander(rng, beats, 3.0) + rng.normal(0, 0.01, len(beats)))) / hz
    heights = sign(rng) * log_uniform(rng, 3, 16) * (1 + 0.1 * wander(rng, at_s, 0.3))
    width_s = rng.uniform(0.0015, 0.003)
    wave = bumps(t, at_s, heights, width_s, width_s)
    return wave - rng.uniform(0, 0.8) * bumps(t, at_s + 2.5 * width_s, heights, width_s, width_s)


LOOKALIKES: Shares = {
    theta: 1,
    smooth_rhythm: 1.2,
    peaked_theta: 1,
    spindle: 2.5,
    fast_burst: 1,
    slow_waves: 1,
    irregular_burst: 2,
    scattered_spikes: 2,
    chewing: 1.5,
    movement: 1,
    knock: 0.7,
    pulse_train: 1.5,
}
OF_ACTIVE_ANIMALS: Shares = {
    theta: 1,
    peaked_theta: 5,
    chewing: 1,
    movement: 0.5,
    irregular_burst: 0.5,
}
