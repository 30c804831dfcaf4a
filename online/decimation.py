"""Causal decimation to the working rate.

The anti-alias filter is three moving averages in a row, each one output period long. Its zeros
lie on the frequencies that would fold onto the lowest ones; whatever folds into 0-40 Hz is down
by 36 dB or more. It costs three products per input sample, has no feedback, and delays the
signal by one and a half output periods.
"""

import numpy as np

from online.jit import Floats

LEAST_WORKING_RATE_HZ = 250.0


def decimation_factor(rate_hz: float) -> int:
    """Return the factor that gives a working rate of 250-500 Hz; slower input stays as it is."""
    return max(1, int(rate_hz * 1.001 / LEAST_WORKING_RATE_HZ))


def anti_alias_taps(factor: int) -> Floats:
    """Return the filter's impulse response at the input rate."""
    average = np.full(factor, 1 / factor)
    return np.convolve(np.convolve(average, average), average)


def phase_weights(factor: int) -> Floats:
    """Return factor x 3: by its phase, an input's weight in this output and the next two."""
    taps = np.append(anti_alias_taps(factor), [0.0, 0.0])
    return np.ascontiguousarray(taps.reshape(3, factor).T[::-1])
