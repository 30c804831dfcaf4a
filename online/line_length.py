"""Line length over a sliding window, at constant work per sample.

A running sum alone would gather rounding error for ever, and one huge artefact would leave a
lasting remainder. So a second sum only adds, from the start of each lap of the window, and
replaces the running one at the lap's end. No error is older than two windows.
"""

from typing import NamedTuple

import numpy as np

from online.jit import Floats, inlined


class LineLength(NamedTuple):
    """One window on every channel."""

    steps: Floats
    """Window x channels: the absolute differences inside the window."""
    total: Floats
    """The line length of each channel."""
    lap: Floats


def new_line_length(n_steps: int, n_channels: int) -> LineLength:
    """Return an empty window."""
    return LineLength(np.zeros((n_steps, n_channels)), np.zeros(n_channels), np.zeros(n_channels))


@inlined
def slide(window: LineLength, frame: int, step: Floats) -> None:
    """Move the window on by the absolute difference `step` of each channel."""
    steps, total, lap = window
    slot = frame % len(steps)
    for c in range(len(step)):
        total[c] += step[c] - steps[slot, c]
        lap[c] += step[c]
        steps[slot, c] = step[c]
    if slot == len(steps) - 1:
        for c in range(len(step)):
            total[c] = lap[c]
            lap[c] = 0.0
