"""Causal decimation to the working rate.

The anti-alias filter is three moving averages in a row, each one output period long. Its zeros
lie on the frequencies that would fold onto the lowest ones; whatever folds into 0-40 Hz is down
by 36 dB or more. It costs three products per input sample, has no feedback, and delays the
signal by one and a half output periods.
"""

from typing import NamedTuple

import numpy as np

from online.jit import Floats, inlined

LEAST_WORKING_RATE_HZ = 250.0


class Decimator(NamedTuple):
    """The three outputs that each input sample contributes to."""

    weights: Floats
    """Factor x 3: an input's weight in this output and the next two, by its phase."""
    sums: Floats
    """3 x channels."""


def decimation_factor(rate_hz: float) -> int:
    """Return the factor that gives a working rate of 250-500 Hz; slower input stays as it is."""
    return max(1, int(rate_hz * 1.001 / LEAST_WORKING_RATE_HZ))


def anti_alias_taps(factor: int) -> Floats:
    """Return the filter's impulse response at the input rate."""
    average = np.full(factor, 1 / factor)
    return np.convolve(np.convolve(average, average), average)


def new_decimator(factor: int, n_channels: int) -> Decimator:
    """Return a decimator at rest."""
    taps = np.append(anti_alias_taps(factor), [0.0, 0.0])
    weights = np.ascontiguousarray(taps.reshape(3, factor).T[::-1])
    return Decimator(weights, np.zeros((3, n_channels)))


@inlined
def add_input(decimator: Decimator, phase: int, row: Floats) -> None:
    """Take the input sample at `phase`, from 0 to factor - 1, of the current output period."""
    weights, sums = decimator
    first, second, third = weights[phase, 0], weights[phase, 1], weights[phase, 2]
    for c in range(len(row)):
        sums[0, c] += first * row[c]
        sums[1, c] += second * row[c]
        sums[2, c] += third * row[c]


@inlined
def take_output(decimator: Decimator, row: Floats) -> None:
    """Write the output that the last phase completed."""
    sums = decimator.sums
    for c in range(len(row)):
        row[c] = sums[0, c]
        sums[0, c] = sums[1, c]
        sums[1, c] = sums[2, c]
        sums[2, c] = 0.0
