"""From one transmitter's messages to evenly spaced samples.

A transmitter sends each sample at some moment in a window of 16 ticks, so that it does not keep
colliding with another. A message outside the windows is interference.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from stream.info import Samples

_SCATTER, _DRIFT = 16, 3
"""In ticks: the window, and what a transmitter's clock may gain on the receiver's in a cell."""
_LONGEST_FILLED = 3277
"""In ticks: a tenth of a second."""
_LEAST_RECEPTION = 0.05
_GLITCH_COUNTS, _GLITCH_RATIO = 2000.0, 10.0
"""A lone sample this far from its neighbours, and this many times any step near it, is bad."""


def rebuilt(ticks: NDArray[Any], values: Samples, period: int, first: int, count: int) -> Samples:
    """Return some samples. Short losses are interpolated, and long ones are NaN."""
    samples = np.full(count, np.nan, np.float32)
    if len(ticks) < max(3, _LEAST_RECEPTION * count):
        return samples
    rows, values = _in_windows(ticks, values, period)
    rows, values = _without_glitches(*_one_each(rows, values))
    wanted = np.arange(first, first + count)
    following = np.searchsorted(rows, wanted)
    after, before = rows[np.minimum(following, len(rows) - 1)], rows[np.maximum(following - 1, 0)]
    hole = np.where(after == wanted, 0, np.abs(after - wanted) + np.abs(wanted - before))
    return np.where(
        hole * period <= _LONGEST_FILLED, np.interp(wanted, rows, values), samples
    ).astype(np.float32)


def _in_windows(ticks: NDArray[Any], values: Samples, period: int) -> tuple[NDArray[Any], Samples]:
    """Find the windows' place in the period, and return the row of each message inside one."""
    width = min(_SCATTER, period // 2)
    heard = np.bincount(ticks % period, minlength=period).astype(float)
    middle = int(ndimage.uniform_filter1d(heard, width + 1, mode="wrap").argmax())
    rows, late = np.divmod(ticks - middle + period // 2, period)
    inside = np.abs(late - period // 2) <= width // 2 + _DRIFT
    return rows[inside], values[inside]


def _one_each(rows: NDArray[Any], values: Samples) -> tuple[NDArray[Any], Samples]:
    """Of several messages in one window, keep the one most like its neighbours."""
    order = np.lexsort((np.abs(values - ndimage.median_filter(values, 5)), rows))
    rows, firsts = np.unique(rows[order], return_index=True)
    return rows, values[order][firsts]


def _without_glitches(rows: NDArray[Any], values: Samples) -> tuple[NDArray[Any], Samples]:
    smooth = ndimage.median_filter(values, 5, mode="mirror")
    near = ndimage.maximum_filter1d(np.abs(np.diff(smooth, prepend=smooth[0])), 5)
    is_good = np.abs(values - smooth) < np.maximum(_GLITCH_COUNTS, _GLITCH_RATIO * near)
    return rows[is_good], values[is_good]
