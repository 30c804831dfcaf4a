"""Rhythm: how closely the latest signal repeats what came one cycle before."""

from typing import NamedTuple

import numpy as np

from online.dsp.jit import Floats, Singles, inlined

_FAST_LIMIT = 0.5
"""The similarity at lags shorter than a cycle that a train of spikes can have."""
_MULTIPLE_MARGIN = 0.85
"""A rhythm repeats at two cycles too, so the first peak this near the best gives the period."""


class Scratch(NamedTuple):
    """Room for one channel's latest frames, the latest first, and for a value at each lag."""

    frames: Floats
    scaled: Singles
    products: Singles
    similarity: Floats


def new_scratch(window: int, max_lag: int) -> Scratch:
    """Return room for the longest window."""
    frames, lags = np.zeros(window + max_lag + 2), np.zeros(max_lag + 2)
    return Scratch(frames, frames.astype(np.float32), lags.astype(np.float32), lags)


@inlined
def measure_rhythm(
    history: Floats, c: int, frame: int, window: int, min_lag: int, scratch: Scratch
) -> tuple[float, float]:
    """Return the rhythm of a channel up to `frame`, from 0 to 1, and its period in frames.

    Rhythm is the best similarity from `min_lag` on, less whatever a faster oscillation, such as a
    spindle or hum, would explain.
    """
    similarity = scratch.similarity
    _compare(history, c, frame, window, scratch)
    best = fast = period = 0.0
    for lag in range(2, len(similarity) - 1):
        height, _ = _peak(similarity, lag)
        if lag < min_lag:
            fast = max(fast, height)
        else:
            best = max(best, height)
    for lag in range(min_lag, len(similarity) - 1):
        height, place = _peak(similarity, lag)
        if height > _MULTIPLE_MARGIN * best:
            period = place
            break
    return max(0.0, best - max(0.0, fast - _FAST_LIMIT)), period


@inlined
def _compare(history: Floats, c: int, frame: int, window: int, scratch: Scratch) -> None:
    """Fill in the similarity at each lag: 2xy / (xx + yy).

    That is 1 only if the shape and the size both repeat: the dying echo of a knock scores low.
    """
    frames, recent, products, similarity = scratch
    size, count = np.float64(0), window + len(products)
    for age in range(count):
        frames[age] = history[(frame - age) & (len(history) - 1), c]
        size += abs(frames[age])
    for age in range(count):
        recent[age] = (1 / size) * frames[age]  # So that the squares fit float32 in any unit.
    products[:] = 0
    # Four frames a pass halves the cost, which is most of the rules' during a discharge.
    for age in range(0, window - 3, 4):
        x = recent[age:]
        x0, x1, x2, x3 = x[0], x[1], x[2], x[3]
        for lag in range(len(products)):
            total = products[lag] + x0 * x[lag] + x1 * x[lag + 1]
            products[lag] = total + x2 * x[lag + 2] + x3 * x[lag + 3]
    for age in range(window - window % 4, window):
        for lag in range(len(products)):
            products[lag] += recent[age] * recent[age + lag]
    energy = lagged_energy = np.float64(products[0])
    for lag in range(1, len(products)):
        entering, leaving = np.float64(recent[window + lag - 1]), np.float64(recent[lag - 1])
        lagged_energy += entering * entering - leaving * leaving
        similarity[lag] = 2 * np.float64(products[lag]) / (energy + lagged_energy)


@inlined
def _peak(similarity: Floats, lag: int) -> tuple[float, float]:
    """Return the height and place of a peak at a lag, between samples. With none, zeros."""
    before, middle, after = similarity[lag - 1], similarity[lag], similarity[lag + 1]
    if not (middle > before and middle >= after):
        return 0.0, 0.0
    shift = 0.5 * (after - before) / (2 * middle - before - after)
    return min(1.0, middle + 0.25 * (after - before) * shift), lag + shift
