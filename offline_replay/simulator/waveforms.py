"""The waveform of each thing that an animal does, in microvolts."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import signal

from online.dsp.jit import Floats

Waveform = Callable[[Floats, Generator], Floats]
"""Takes the seconds since the start of a scene, evenly spaced, and returns one channel."""


def _fade(t: Floats, edge_s: float) -> Floats:
    return np.asarray(np.clip(np.minimum(t, t[-1] - t) / edge_s, 0, 1))


def _bump(t: Floats, centre_s: float, width_s: float) -> Floats:
    return np.exp(-0.5 * ((t - centre_s) / width_s) ** 2)


def _band_noise(t: Floats, rng: Generator, low_hz: float, high_hz: float) -> Floats:
    rate_hz = 1 / (t[1] - t[0])
    edges = (low_hz, min(high_hz, 0.45 * rate_hz))
    sections = signal.butter(2, edges, "bandpass", output="sos", fs=rate_hz)
    noise = signal.sosfilt(sections, rng.standard_normal(len(t)))
    return np.asarray(noise / noise.std())


def _near(t: Floats, at_s: float, reach_s: float) -> slice:
    return slice(*np.searchsorted(t, (at_s - reach_s, at_s + reach_s)))


def _spike_train(t: Floats, rng: Generator, settled_hz: float) -> Floats:
    """The first spike lies at the start and the last at the end; the rhythm slows at first."""
    size = rng.uniform(450, 800)
    spikes_s = [0.0]
    while spikes_s[-1] < t[-1] - 0.5 / settled_hz:
        hurry = 1 + 0.25 * np.exp(-spikes_s[-1] / 0.7)
        spikes_s.append(spikes_s[-1] + rng.normal(1, 0.015) / (settled_hz * hurry))
    wave = np.zeros_like(t)
    for at_s in np.interp(spikes_s, (0, max(spikes_s[-1], 1e-9)), (0.015, t[-1] - 0.015)):
        near = _near(t, at_s, 1 / settled_hz)
        after = _bump(t[near], at_s + 0.42 / settled_hz, 0.17 / settled_hz)
        wave[near] += size * rng.normal(1, 0.08) * (0.3 * after - _bump(t[near], at_s, 0.007))
    return wave * _fade(t, 0.005)


def swd(t: Floats, rng: Generator) -> Floats:
    """A rat's discharge, settling at 7-9 Hz."""
    return _spike_train(t, rng, rng.uniform(7, 9))


def slow_swd(t: Floats, rng: Generator) -> Floats:
    """A drug-induced discharge, settling at 3-4.5 Hz."""
    return _spike_train(t, rng, rng.uniform(3, 4.5))


def spindle(t: Floats, rng: Generator) -> Floats:
    """A near-sinusoidal burst that waxes and wanes."""
    envelope = np.sin(np.pi * t / t[-1]) ** 2
    return np.asarray(rng.uniform(90, 160) * envelope * np.sin(2 * np.pi * rng.uniform(10, 14) * t))


def sleep(t: Floats, rng: Generator) -> Floats:
    """Slow waves, with a spindle every few seconds."""
    wave = 90 * _band_noise(t, rng, 0.7, 4) * _fade(t, 1.0)
    for at_s in np.arange(2.0, t[-1] - 2, 5.0):
        near = _near(t, at_s + rng.uniform(-1, 1), rng.uniform(0.4, 0.9))
        wave[near] += spindle(t[near] - t[near][0], rng)
    return wave


def theta(t: Floats, rng: Generator) -> Floats:
    """The slightly saw-toothed 7-8 Hz rhythm of exploring and REM sleep."""
    hz = rng.uniform(7, 8) + 0.3 * _band_noise(t, rng, 0.2, 1)
    phase = 2 * np.pi * np.cumsum(hz) * (t[1] - t[0])
    wave: Floats = 110 * (np.sin(phase) + 0.12 * np.sin(2 * phase))
    return wave * _fade(t, 0.5)


def chewing(t: Floats, rng: Generator) -> Floats:
    """Bursts of muscle noise about five times a second, on a slow sway of the jaw."""
    phase = 2 * np.pi * rng.uniform(4.5, 6) * t
    bursts = np.clip(np.sin(phase), 0, None) ** 2
    wave: Floats = 130 * bursts * _band_noise(t, rng, 20, 300) + 50 * np.cos(phase)
    return wave * _fade(t, 0.2)


def knock(t: Floats, rng: Generator) -> Floats:
    """One blow to the cable: a large step that dies away."""
    size = rng.choice((-1, 1)) * rng.uniform(800, 3000)
    return np.asarray(size * np.exp(-t / rng.uniform(0.02, 0.1)) * _fade(t, 0.004))


def movement(t: Floats, rng: Generator) -> Floats:
    """Large slow swings and muscle noise, with knocks at odd moments."""
    wave = 300 * _band_noise(t, rng, 0.3, 3) + 35 * _band_noise(t, rng, 20, 300)
    for at_s in rng.uniform(0, t[-1], rng.poisson(0.7 * t[-1])):
        near = _near(t, at_s + 0.25, 0.25)
        if len(t[near]):
            wave[near] += 0.4 * knock(t[near] - t[near][0], rng)
    return wave * _fade(t, 0.2)


def stimulus(t: Floats, rng: Generator) -> Floats:
    """The artefact of a 50 Hz train of biphasic pulses."""
    wave, width = np.zeros_like(t), max(1, round(0.001 / t[1]))
    for first in np.searchsorted(t, np.arange(0, t[-1], 0.02) - 1e-9):
        wave[first : first + width] += 5000
        wave[first + width : first + 2 * width] -= 5000
    return wave


def seizure(t: Floats, rng: Generator) -> Floats:
    """A convulsive seizure or afterdischarge: fast spikes that grow, and slow to 2 Hz."""
    wave, at_s = 120 * _band_noise(t, rng, 5, 25), 0.03
    while at_s < t[-1]:
        near, progress = _near(t, at_s, 0.3), at_s / t[-1]
        shape = _bump(t[near], at_s, 0.015) - 0.35 * _bump(t[near], at_s + 0.07, 0.04)
        wave[near] += (600 + 900 * progress) * rng.normal(1, 0.15) * shape
        at_s += rng.normal(1, 0.08) / (7 - 5 * progress)
    return wave * _fade(t, 0.02)


WAVEFORMS: dict[str, Waveform] = {
    waveform.__name__: waveform
    for waveform in (
        swd,
        slow_swd,
        sleep,
        spindle,
        theta,
        chewing,
        movement,
        knock,
        stimulus,
        seizure,
    )
}
