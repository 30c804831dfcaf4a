"""Rhythm: how closely the latest signal repeats what came one cycle before."""

from typing import NamedTuple

from online.jit import Floats, called, inlined
from online.lanes import (
    LAGS_AT_ONCE,
    LANES,
    Lanes,
    any_of,
    lagged_sums,
    load,
    load_samples,
    new_rows,
    new_sample_rows,
    splat,
    store,
    store_samples,
    where,
)
from stream.info import Samples

_FAST_LIMIT = 0.5
"""The similarity at lags shorter than a cycle that a train of spikes can have."""
_MULTIPLE_MARGIN = 0.85
"""A rhythm repeats at two cycles too, so the first peak this near the best gives the period."""
_SIMILARITY, _HEIGHT, _PLACE = (LANES * part for part in range(3))


class Scratch(NamedTuple):
    """Room to measure one block."""

    recent: Samples
    lags: Floats


def new_scratch(window: int, max_lag: int) -> Scratch:
    """Return room for the longest window."""
    n_lags = max_lag + 2 + LAGS_AT_ONCE
    return Scratch(new_sample_rows(window + n_lags), new_rows(n_lags, 3 * LANES))


@called
def measure_rhythm(
    history: Floats, c: int, frame: int, window: int, min_lag: int, max_lag: int, scratch: Scratch
) -> tuple[Lanes, Lanes]:
    """Return the rhythm of a block up to `frame`, from 0 to 1, and its period in frames.

    Similarity at a lag is 2xy / (xx + yy), which is 1 only if the shape and the size both repeat:
    the dying echo of a knock scores low. Rhythm is the best similarity between the two lags, less
    whatever a faster oscillation, such as a spindle or hum, would explain.
    """
    recent, lags = scratch
    _copy_recent(recent, history, c, frame, window + max_lag + 2)
    for lag in range(0, max_lag + 2, LAGS_AT_ONCE):
        for more, total in enumerate(lagged_sums(recent, window, lag)):
            store(lags, lag + more, _SIMILARITY, total)
    energy = lagged_energy = load(lags, 0, _SIMILARITY)
    for lag in range(1, max_lag + 2):
        entering, leaving = (
            load_samples(recent, window + lag - 1, 0),
            load_samples(recent, lag - 1, 0),
        )
        lagged_energy += entering * entering - leaving * leaving
        store(lags, lag, _SIMILARITY, 2 * load(lags, lag, _SIMILARITY) / (energy + lagged_energy))

    best = fast = period = splat(0.0)
    for lag in range(2, max_lag + 1):
        height = _peak(lags, lag)
        if lag < min_lag:
            fast = where(height > fast, height, fast)
        else:
            best = where(height > best, height, best)
    for lag in range(max_lag, min_lag - 1, -1):
        is_near = load(lags, lag, _HEIGHT) > _MULTIPLE_MARGIN * best
        period = where(is_near, load(lags, lag, _PLACE), period)
    rhythm = best - where(fast > _FAST_LIMIT, fast - _FAST_LIMIT, 0)
    return where(rhythm > 0, rhythm, 0), period


@inlined
def _copy_recent(recent: Samples, history: Floats, c: int, frame: int, count: int) -> None:
    """Copy frames, the latest first, scaled so that their squares fit float32 in any unit."""
    last, size = len(history) - 1, splat(0.0)
    for age in range(count):
        size += abs(load(history, (frame - age) & last, c))
    scale = 1 / size
    for age in range(count):
        store_samples(recent, age, 0, scale * load(history, (frame - age) & last, c))


@inlined
def _peak(lags: Floats, lag: int) -> Lanes:
    """Note the height and place of a peak at a lag, between samples. With none, the height is 0."""
    before, after = load(lags, lag - 1, _SIMILARITY), load(lags, lag + 1, _SIMILARITY)
    middle, height = load(lags, lag, _SIMILARITY), splat(0.0)
    is_peak = (middle > before) & (middle >= after)
    if any_of(is_peak):
        shift = 0.5 * (after - before) / (2 * middle - before - after)
        height = middle + 0.25 * (after - before) * shift
        height = where(is_peak, where(height < 1, height, 1), 0)
        store(lags, lag, _PLACE, lag + shift)
    store(lags, lag, _HEIGHT, height)
    return height
