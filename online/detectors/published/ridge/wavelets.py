"""The Morlet wavelets of `ridge`, and the threshold that their ridge gets."""

import math

import numpy as np
from numpy.typing import NDArray

from online.jit import Floats, kernel

BAND_HZ = (2.0, 30.0)
BAND_ORDER = 4
"""A band-pass doubles it, to the paper's 8."""
FREQUENCIES_HZ = np.arange(2.0, 20.25, 0.5)
EPOCH_S = 600.0
LEVELS = 100


def morlet(hz: float, rate_hz: float, cycles: float) -> NDArray[np.complex128]:
    """Return the wavelet with Fb = Fc = 1, out to `cycles` either side, as weights of samples.

    It is scaled by the root of its width, so that the squared response is a power density.
    """
    reach = math.ceil(cycles * rate_hz / hz)
    phase = np.arange(-reach, reach + 1) * hz / rate_hz
    return np.asarray(math.sqrt(hz / math.pi) / rate_hz * np.exp(2j * np.pi * phase - phase**2))


def busiest_level(ridge: Floats) -> float:
    """Return the one of 100 histogram levels that cuts the ridge into the most events."""
    low, high = float(ridge.min()), float(ridge.max())
    if not high > low:
        return math.inf
    width = (high - low) / LEVELS
    changes = np.zeros(LEVELS + 1)
    _count_rises(np.ascontiguousarray(ridge, np.float64), low, width, changes)
    return low + width * (int(changes.cumsum().argmax()) + 0.5)


@kernel
def _count_rises(ridge: Floats, low: float, width: float, changes: Floats) -> None:
    """A rise from one value to the next opens an event at every level between them."""
    reached = 0
    for value in ridge:
        levels = min(LEVELS, int((value - low) / width + 0.5))
        if levels > reached:
            changes[reached] += 1
            changes[levels] -= 1
        reached = levels
