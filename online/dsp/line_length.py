"""Line length over a sliding window, at constant work per sample.

A running sum alone would gather rounding error for ever, and one huge artefact would leave a
lasting remainder. So a second sum only adds, from the start of each lap of the window, and
replaces the running one at the lap's end. No error is older than two windows.
"""

from typing import NamedTuple

import numpy as np

from online.dsp.filters import Filter, filter_row, new_filter
from online.dsp.jit import Floats, inlined
from stream.ring import RingBuffer


class LineLength(NamedTuple):
    """One window on every channel."""

    steps: Floats
    """Window x channels: the absolute differences inside the window."""
    sums: Floats
    """Two rows: the line length of each channel, and the sum of the lap under way."""


class Band(NamedTuple):
    """The line length of one frequency band, on every channel."""

    filter: Filter
    history: Floats
    """The filtered frames, as a ring."""
    step: Floats
    """The latest absolute difference."""
    window: LineLength


def new_line_length(n_steps: int, n_channels: int) -> LineLength:
    """Return an empty window."""
    return LineLength(np.zeros((n_steps, n_channels)), np.zeros((2, n_channels)))


@inlined
def slide(window: LineLength, frame: int, step: Floats) -> None:
    """Move the window on by the absolute difference `step` of each channel."""
    steps, sums = window
    total, lap, slot = sums[0], sums[1], frame % len(steps)
    for c in range(len(step)):
        total[c] += step[c] - steps[slot, c]
        lap[c] += step[c]
        steps[slot, c] = step[c]
    if slot == len(steps) - 1:
        for c in range(len(step)):
            total[c] = lap[c]
            lap[c] = 0.0


@inlined
def mean_step(window: LineLength, c: int) -> float:
    """Return a channel's line length, divided by the size of the window."""
    return float(window.sums[0, c] * (1 / len(window.steps)))


def new_band(sections: Floats, n_channels: int, window: int, look_back: int = 2) -> Band:
    """Return a band whose line length spans `window` frames, and which keeps `look_back`."""
    history, step = RingBuffer(look_back, n_channels).rows, np.zeros(n_channels)
    return Band(
        new_filter(sections, n_channels), history, step, new_line_length(window, n_channels)
    )


@inlined
def follow_band(band: Band, frame: int, row: Floats) -> None:
    """Filter a frame, and move the line length on."""
    bank, history, step, window = band
    filtered = history[frame & (len(history) - 1)]
    previous = history[(frame - 1) & (len(history) - 1)]
    for c in range(len(row)):
        filtered[c] = row[c]
    filter_row(bank, filtered)
    for c in range(len(row)):
        step[c] = abs(filtered[c] - previous[c])
    slide(window, frame, step)
