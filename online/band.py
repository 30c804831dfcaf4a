"""The line length of one frequency band, with its baseline."""

from typing import NamedTuple

import numpy as np

from online.baseline import Baseline
from online.filters import Filter, filter_row, new_filter
from online.jit import Floats, inlined
from online.line_length import LineLength, new_line_length, slide
from stream.ring import RingBuffer


class Band(NamedTuple):
    """One band of every channel."""

    filter: Filter
    history: Floats
    """The filtered frames, as a ring."""
    step: Floats
    """The latest absolute difference."""
    window: LineLength
    baseline: Baseline
    """Of `step`. The detector decides which frames it learns from."""


def new_band(sections: Floats, window: int, look_back: int, baseline: Baseline) -> Band:
    """Return a band whose line length spans `window` frames, and which keeps `look_back`."""
    width = len(baseline.channels)
    return Band(
        new_filter(sections, width),
        RingBuffer(max(2, look_back), width).rows,
        np.zeros(width),
        new_line_length(window, width),
        baseline,
    )


@inlined
def take_frame(band: Band, frame: int, source: Floats) -> None:
    """Filter one frame, and move the window on."""
    row = band.history[frame & (len(band.history) - 1)]
    previous = band.history[(frame - 1) & (len(band.history) - 1)]
    for c in range(len(row)):
        row[c] = source[c]
    filter_row(band.filter, row)
    for c in range(len(row)):
        band.step[c] = abs(row[c] - previous[c])
    slide(band.window, frame, band.step)


@inlined
def mean_step(window: LineLength, c: int) -> float:
    """Return a channel's line length per frame of the window."""
    return float(window.total[c] / len(window.steps))
