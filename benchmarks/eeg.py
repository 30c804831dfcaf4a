"""Real EEG in any shape. Each channel is one recording's first, repeated and shifted."""

import functools
import os
from fractions import Fraction
from pathlib import Path

import edfio
import numpy as np
from scipy import signal

import spikewave

RECORDINGS = Path(os.environ.get("SPIKEWAVE_RECORDINGS", "../shared/recordings")).absolute()
USUAL = ("gaers", 900.0, 1200.0)
"""Discharges fill 9% of these five minutes of a GAERS rat."""
QUIET, DISCHARGE = ("wagrij", 12.5, 25.0), ("wagrij", 25.0, 37.5)
"""A WAG/Rij rat, asleep and in a discharge."""
_SHIFT_S = 3.777

Stretch = tuple[str, float, float]


@functools.cache
def _resampled(stretch: Stretch, rate_hz: int) -> np.ndarray:
    name, start_s, end_s = stretch
    with spikewave.open_recording(RECORDINGS / f"{name}.edf", [1]) as recording:
        samples, own_hz = recording.read(start_s, end_s)[:, 0], recording.info.rate_hz
    ratio = Fraction(rate_hz / own_hz).limit_denominator(100)
    return signal.resample_poly(samples - samples.mean(), *ratio.as_integer_ratio()).astype("f4")


def eeg(seconds: float, width: int, rate_hz: int = 1000, stretch: Stretch = USUAL) -> np.ndarray:
    """Return samples x channels, in microvolts. The channels are spread over the whole stretch."""
    one, rows = _resampled(stretch, rate_hz), np.arange(round(seconds * rate_hz))
    samples = np.empty((len(rows), width), np.float32)
    for c in range(width):
        samples[:, c] = one.take(
            rows + c * len(one) // width + round(_SHIFT_S * rate_hz), mode="wrap"
        )
    return samples


def one_animal(seconds: float, width: int, rate_hz: int = 1000) -> np.ndarray:
    """Return channels that have their discharges together, a few samples apart."""
    one = eeg(seconds, 1, rate_hz)[:, 0]
    return np.column_stack([np.roll(one, 3 * c) * (1 + 0.1 * c) for c in range(width)])


def write_recording(path: Path, seconds: float, n_channels: int, rate_hz: int = 1000) -> None:
    """Store one animal's channels as EDF."""
    samples = one_animal(seconds, n_channels, rate_hz)
    limit = float(np.ceil(np.abs(samples).max()))
    signals = [
        edfio.EdfSignal(
            column.astype(float),
            rate_hz,
            label=f"EEG{number}",
            physical_dimension="uV",
            physical_range=(-limit, limit),
        )
        for number, column in enumerate(samples.T, start=1)
    ]
    edfio.Edf(signals).write(path)


def all_in_discharge(
    before_s: float, seconds: float, width: int, rate_hz: int = 1000
) -> np.ndarray:
    """Return the worst case: after some sleep, a discharge on every channel to the end."""
    parts = eeg(before_s, width, rate_hz, QUIET), eeg(seconds, width, rate_hz, DISCHARGE)
    return np.concatenate(parts)


def taking_turns(before_s: float, seconds: float, width: int) -> np.ndarray:
    """Return a GAERS rat at 1 kHz. Eight channels in turn get the first second of a discharge."""
    samples = eeg(before_s + seconds + 1, width, 1000, ("gaers", 1030.0, 1150.0))
    burst = _resampled(("gaers", 1008.1, 1009.1), 1000)
    for turn, first in enumerate(range(round(1000 * before_s), len(samples) - 2000, 375)):
        samples[first : first + len(burst), turn % 8] = burst
    return samples
