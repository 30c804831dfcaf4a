"""Causal IIR filters, as second-order sections that carry their state.

They are designed here, and checked against scipy by the tests: importing scipy.signal would take
longer than all the rest of a start.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from online.jit import Floats, inlined
from online.lanes import Lanes, load, new_rows, store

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
    """Two rows for each section, and a column for each channel."""


def new_filter(sections: Floats, n_channels: int) -> Filter:
    """Return a filter at rest."""
    return Filter(np.ascontiguousarray(sections), new_rows(2 * len(sections), n_channels))


@inlined
def _section(sections: Floats, k: int, x: Any, first: Any, second: Any) -> tuple[Any, Any, Any]:
    """Return the output and the next state of a section in transposed direct form II."""
    x = x + _DENORMAL_GUARD
    y = sections[k, 0] * x + first
    return (
        y,
        sections[k, 1] * x - sections[k, 4] * y + second,
        sections[k, 2] * x - sections[k, 5] * y,
    )


@inlined
def filter_row(bank: Filter, row: Floats) -> None:
    """Filter one sample of every channel, in place."""
    sections, state = bank
    for k in range(len(sections)):
        first, second = state[2 * k], state[2 * k + 1]
        for c in range(len(row)):
            row[c], first[c], second[c] = _section(sections, k, row[c], first[c], second[c])


@inlined
def filter_sample(sections: Floats, state: Floats, value: float) -> float:
    """Filter one sample of one channel, whose `state` is sections x 2."""
    for k in range(len(state)):
        value, state[k, 0], state[k, 1] = _section(sections, k, value, state[k, 0], state[k, 1])
    return value


@inlined
def filter_lanes(bank: Filter, n_sections: int, c: int, value: Lanes) -> Lanes:
    """Filter one sample of the block from channel `c`. A constant `n_sections` unrolls the loop."""
    sections, state = bank
    for k in range(n_sections):
        value, first, second = _section(
            sections, k, value, load(state, 2 * k, c), load(state, 2 * k + 1, c)
        )
        store(state, 2 * k, c, first)
        store(state, 2 * k + 1, c, second)
    return value


def band_pass(low_hz: float, high_hz: float, order: int, rate_hz: float) -> Floats:
    """Design a Butterworth band-pass, with its upper edge kept below half the rate."""
    low, high = np.tan(np.pi * np.array([low_hz, min(high_hz, _HIGHEST_EDGE * rate_hz)]) / rate_hz)
    if not 0 < low < high:
        raise ValueError(f"{low_hz:g}-{high_hz:g} Hz is no band at a rate of {rate_hz:g} Hz")
    sections = []
    for k in range((order + 1) // 2):
        # Each pole of the low-pass prototype becomes two. A real one gives a single section.
        half = np.exp(1j * np.pi * (2 * k + order + 1) / (2 * order)) * (high - low) / 2
        a, b = half + np.array([1, -1]) * np.sqrt(half**2 - low * high)
        for p, q in [(a, b)] if 2 * k + 1 == order else [(a, a.conjugate()), (b, b.conjugate())]:
            gain = (high - low) / ((1 - p) * (1 - q))
            y, z = (1 + p) / (1 - p), (1 + q) / (1 - q)
            sections.append([gain, 0, -gain, 1, -y - z, y * z])
    return np.array(sections).real.copy()


def one_edge(corner_hz: float, order: int, rate_hz: float, *, high_pass: bool) -> Floats:
    """Design a Butterworth low-pass or high-pass."""
    k, sign = np.tan(np.pi * corner_hz / rate_hz), -1 if high_pass else 1
    gain, sections = 1 if high_pass else k, []
    for pair in range(order // 2):
        damping = 2 * k * np.sin(np.pi * (2 * pair + 1) / (2 * order))
        zeros = gain**2 * np.array([1, 2 * sign, 1])
        sections.append([*zeros, 1 + damping + k**2, 2 * (k**2 - 1), 1 - damping + k**2])
    if order % 2:
        sections.append([gain, sign * gain, 0, k + 1, k - 1, 0])
    return np.array([np.divide(each, each[3]) for each in sections])


def mains_notches(mains_hz: Iterable[float], rate_hz: float) -> Floats:
    """Design a notch for each mains frequency.

    Below twice the mains frequency, hum folds down (60 Hz sampled at 100 Hz lies at 40 Hz),
    and the notch goes there.
    """
    sections = []
    for hum_hz in mains_hz:
        folded_hz = min(abs(hum_hz - rate_hz * round(hum_hz / rate_hz)), 0.4999 * rate_hz)
        if folded_hz > _LOWEST_NOTCH_HZ:
            gain = 1 / (1 + np.tan(np.pi * NOTCH_WIDTH_HZ / rate_hz))
            middle = -2 * gain * np.cos(2 * np.pi * folded_hz / rate_hz)
            sections.append([gain, middle, gain, 1, middle, 2 * gain - 1])
    return np.array(sections, np.float64).reshape(-1, 6)


def peak_delay(sections: Floats, rate_hz: float) -> int:
    """Return the samples by which the filter delays the peak of a sharp spike."""
    length = 8 * round(rate_hz)
    delays = np.exp(-2j * np.pi * np.outer(range(3), np.arange(length // 2)) / length)
    response = np.prod(sections[:, :3] @ delays / (sections[:, 3:] @ delays), axis=0)
    return int(np.abs(np.fft.ifft(response, length))[: length // 8].argmax())
