"""Line length over a sliding window, at constant work per sample.

A running sum alone would gather rounding error for ever, and one huge artefact would leave a
lasting remainder. So a second sum only adds, from the start of each lap of the window, and
replaces the running one at the lap's end. No error is older than two windows.
"""

from typing import NamedTuple

from online.jit import Floats, inlined
from online.lanes import Lanes, load, new_rows, splat, store


class LineLength(NamedTuple):
    """One window on every channel."""

    steps: Floats
    """Window x channels: the absolute differences inside the window."""
    sums: Floats
    """Two rows: the line length of each channel, and the sum of the lap under way."""


def new_line_length(n_steps: int, n_channels: int) -> LineLength:
    """Return an empty window."""
    return LineLength(new_rows(n_steps, n_channels), new_rows(2, n_channels))


@inlined
def slide_lanes(window: LineLength, slot: int, c: int, step: Lanes) -> Lanes:
    """Do as `slide` for one block, at the frame's place in the window. Return the mean step."""
    steps, sums = window
    total, lap = load(sums, 0, c) + (step - load(steps, slot, c)), load(sums, 1, c) + step
    if slot == len(steps) - 1:
        total, lap = lap, splat(0.0)
    store(steps, slot, c, step)
    store(sums, 0, c, total)
    store(sums, 1, c, lap)
    return total * (1 / len(steps))


@inlined
def slide(window: LineLength, frame: int, step: Floats) -> None:
    """Move the window on by the absolute difference `step` of each channel."""
    steps, total, lap = window.steps, window.sums[0], window.sums[1]
    slot = frame % len(steps)
    for c in range(len(step)):
        total[c] += step[c] - steps[slot, c]
        lap[c] += step[c]
        steps[slot, c] = step[c]
    if slot == len(steps) - 1:
        for c in range(len(step)):
            total[c] = lap[c]
            lap[c] = 0.0
