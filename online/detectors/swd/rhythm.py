"""Rhythm: how closely the latest signal repeats what came one cycle before."""

from online.jit import Floats, called, inlined
from online.lanes import LANES, Lanes, any_of, load, splat, store, where

_FAST_LIMIT = 0.5
"""The similarity at lags shorter than a cycle that a train of spikes can have."""
_MULTIPLE_MARGIN = 0.85
"""A rhythm repeats at two cycles too, so the first peak this near the best gives the period."""
_RECENT, _SIMILARITY, _HEIGHT, _PLACE = (LANES * part for part in range(4))
SCRATCH_COLUMNS = 4 * LANES
LAGS_AT_ONCE = 8


@called
def measure_rhythm(
    history: Floats, c: int, frame: int, window: int, min_lag: int, max_lag: int, scratch: Floats
) -> tuple[Lanes, Lanes]:
    """Return the rhythm of a block up to `frame`, from 0 to 1, and its period in frames.

    Similarity at a lag is 2xy / (xx + yy), which is 1 only if the shape and the size both repeat:
    the dying echo of a knock scores low. Rhythm is the best similarity between the two lags, less
    whatever a faster oscillation, such as a spindle or hum, would explain.
    """
    for age in range(window + max_lag + 2):
        store(scratch, age, _RECENT, load(history, (frame - age) & (len(history) - 1), c))
    for lag in range(0, max_lag + 2, LAGS_AT_ONCE):
        _correlate(scratch, window, lag)
    energy = lagged_energy = load(scratch, 0, _SIMILARITY)
    for lag in range(1, max_lag + 2):
        entering, leaving = (
            load(scratch, window + lag - 1, _RECENT),
            load(scratch, lag - 1, _RECENT),
        )
        lagged_energy += entering * entering - leaving * leaving
        store(
            scratch,
            lag,
            _SIMILARITY,
            2 * load(scratch, lag, _SIMILARITY) / (energy + lagged_energy),
        )

    best = fast = period = splat(0.0)
    for lag in range(2, max_lag + 1):
        height = _peak(scratch, lag)
        if lag < min_lag:
            fast = where(height > fast, height, fast)
        else:
            best = where(height > best, height, best)
    for lag in range(max_lag, min_lag - 1, -1):
        is_near = load(scratch, lag, _HEIGHT) > _MULTIPLE_MARGIN * best
        period = where(is_near, load(scratch, lag, _PLACE), period)
    rhythm = best - where(fast > _FAST_LIMIT, fast - _FAST_LIMIT, 0)
    return where(rhythm > 0, rhythm, 0), period


@inlined
def _correlate(scratch: Floats, window: int, lag: int) -> None:
    """Sum over the window at eight lags, so that the sums stay in registers and do not wait."""
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0.0)
    for age in range(window):
        value, at = load(scratch, age, _RECENT), age + lag
        s0 += value * load(scratch, at, _RECENT)
        s1 += value * load(scratch, at + 1, _RECENT)
        s2 += value * load(scratch, at + 2, _RECENT)
        s3 += value * load(scratch, at + 3, _RECENT)
        s4 += value * load(scratch, at + 4, _RECENT)
        s5 += value * load(scratch, at + 5, _RECENT)
        s6 += value * load(scratch, at + 6, _RECENT)
        s7 += value * load(scratch, at + 7, _RECENT)
    for index, total in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
        store(scratch, lag + index, _SIMILARITY, total)


@inlined
def _peak(scratch: Floats, lag: int) -> Lanes:
    """Note the height and place of a peak at a lag, between samples. With none, the height is 0."""
    before, after = load(scratch, lag - 1, _SIMILARITY), load(scratch, lag + 1, _SIMILARITY)
    middle, height = load(scratch, lag, _SIMILARITY), splat(0.0)
    is_peak = (middle > before) & (middle >= after)
    if any_of(is_peak):
        shift = 0.5 * (after - before) / (2 * middle - before - after)
        height = middle + 0.25 * (after - before) * shift
        height = where(is_peak, where(height < 1, height, 1), 0)
        store(scratch, lag, _PLACE, lag + shift)
    store(scratch, lag, _HEIGHT, height)
    return height
