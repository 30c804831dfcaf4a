"""Causal filters. scipy designs them, as second-order sections, and kernels run them."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np
import scipy

from online.dsp.jit import Floats, inlined

NOTCH_WIDTH_HZ = 4.0
HIGHEST_EDGE = 0.45
"""Of the sampling rate: the most that a band may reach."""
LEAST_WORKING_RATE_HZ = 250.0
_LOWEST_NOTCH_HZ = 20.0
# Keeps a state on flat input from decaying into denormal numbers, which are very slow.
_DENORMAL_GUARD = 1e-100

Section = tuple[float, float, float, float, float]


class Filter(NamedTuple):
    """One filter, run on every channel."""

    sections: Floats
    """Sections x 6, as scipy's `sos`."""
    state: Floats
    """Sections x 2 x channels."""


def new_filter(sections: Floats, n_channels: int) -> Filter:
    """Return a filter at rest."""
    return Filter(np.ascontiguousarray(sections), np.zeros((len(sections), 2, n_channels)))


@inlined
def filter_row(bank: Filter, row: Floats) -> None:
    """Filter one sample of every channel in place, in transposed direct form II."""
    sections, state = bank
    for k in range(len(sections)):
        b0, b1, b2 = sections[k, 0], sections[k, 1], sections[k, 2]
        a1, a2 = sections[k, 4], sections[k, 5]
        for c in range(len(row)):
            x = row[c] + _DENORMAL_GUARD
            y = b0 * x + state[k, 0, c]
            state[k, 0, c] = b1 * x - a1 * y + state[k, 1, c]
            state[k, 1, c] = b2 * x - a2 * y
            row[c] = y


@inlined
def section_of(row: Floats) -> Section:
    """Take a row of scipy's `sos` out of memory, before a loop over lanes uses it."""
    return row[0], row[1], row[2], row[4], row[5]


@inlined
def filter_lane(section: Section, state: Floats, lane: int, value: float) -> float:
    """Do as `filter_row` for one section and one lane of a tile. The `state` is 2 x lanes."""
    b0, b1, b2, a1, a2 = section
    x = value + _DENORMAL_GUARD
    y = b0 * x + state[0, lane]
    state[0, lane] = b1 * x - a1 * y + state[1, lane]
    state[1, lane] = b2 * x - a2 * y
    return float(y)


def band_pass(low_hz: float, high_hz: float, order: int, rate_hz: float) -> Floats:
    """Design a Butterworth band-pass, with its upper edge kept below half the rate."""
    band_hz = (low_hz, min(high_hz, HIGHEST_EDGE * rate_hz))
    return np.asarray(scipy.signal.butter(order, band_hz, "bandpass", output="sos", fs=rate_hz))


def one_edge(side: Literal["low", "high"], corner_hz: float, order: int, rate_hz: float) -> Floats:
    """Design a Butterworth low-pass or high-pass."""
    return np.asarray(scipy.signal.butter(order, corner_hz, side, output="sos", fs=rate_hz))


def mains_notches(mains_hz: Iterable[float], rate_hz: float) -> Floats:
    """Design a notch for each mains frequency.

    Below twice the mains frequency, hum folds down (60 Hz sampled at 100 Hz lies at 40 Hz),
    and the notch goes there.
    """
    sections = []
    for hum_hz in mains_hz:
        hz = min(abs(hum_hz - rate_hz * round(hum_hz / rate_hz)), 0.4999 * rate_hz)
        if hz > _LOWEST_NOTCH_HZ:
            sections.append(scipy.signal.iirnotch(hz, hz / NOTCH_WIDTH_HZ, fs=rate_hz))
    return np.array(sections, np.float64).reshape(-1, 6)


def peak_delay(sections: Floats, rate_hz: float) -> int:
    """Return the samples by which the filter delays the peak of a sharp spike."""
    length = 8 * round(rate_hz)
    _, response = scipy.signal.sosfreqz(sections, length // 2)
    return int(np.abs(np.fft.ifft(response, length))[: length // 8].argmax())


def decimation_factor(rate_hz: float) -> int:
    """Return the factor that gives a working rate of 250-500 Hz; slower input stays as it is."""
    return max(1, int(rate_hz * 1.001 / LEAST_WORKING_RATE_HZ))


def anti_alias_taps(factor: int) -> Floats:
    """Return three moving averages in a row, each one output period long, as one filter.

    Its zeros lie on the frequencies that would fold onto the lowest ones; whatever folds into
    0-40 Hz is down by 36 dB or more. It costs three products per input sample, has no feedback,
    and delays the signal by one and a half output periods.
    """
    average = np.full(factor, 1 / factor)
    return np.convolve(np.convolve(average, average), average)
