"""Causal IIR filters, as second-order sections that carry their state."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import signal

from online.jit import Floats, inlined

NOTCH_WIDTH_HZ = 4.0
_LOWEST_NOTCH_HZ = 20.0
_HIGHEST_EDGE = 0.45
# Keeps a state on flat input from decaying into denormal numbers, which are very slow.
_DENORMAL_GUARD = 1e-100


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
    """Filter one sample of every channel, in place (transposed direct form II)."""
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


def band_pass(low_hz: float, high_hz: float, order: int, rate_hz: float) -> Floats:
    """Design a Butterworth band-pass, with its upper edge kept below half the rate."""
    edges = (low_hz, min(high_hz, _HIGHEST_EDGE * rate_hz))
    return np.asarray(signal.butter(order, edges, "bandpass", output="sos", fs=rate_hz))


def mains_notches(mains_hz: Iterable[float], rate_hz: float) -> Floats:
    """Design a notch for each mains frequency.

    Below twice the mains frequency, hum folds down (60 Hz sampled at 100 Hz lies at 40 Hz),
    and the notch goes there.
    """
    sections = []
    for hum_hz in mains_hz:
        folded_hz = min(abs(hum_hz - rate_hz * round(hum_hz / rate_hz)), 0.4999 * rate_hz)
        if folded_hz > _LOWEST_NOTCH_HZ:
            notch = signal.iirnotch(folded_hz, folded_hz / NOTCH_WIDTH_HZ, fs=rate_hz)
            sections.append(np.concatenate(notch))
    return np.array(sections, np.float64).reshape(-1, 6)


def peak_delay(sections: Floats, rate_hz: float) -> int:
    """Return the samples by which the filter delays the peak of a sharp spike."""
    impulse = signal.unit_impulse(round(rate_hz), round(rate_hz / 4))
    envelope = np.abs(signal.hilbert(signal.sosfilt(sections, impulse)))
    return int(envelope.argmax() - impulse.argmax())
