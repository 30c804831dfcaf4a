"""The line length of one frequency band, with its baseline."""

from typing import NamedTuple

from online.baseline import Baseline
from online.filters import Filter, filter_lanes, new_filter
from online.jit import Floats, inlined
from online.lanes import Lanes, load, new_rows, store
from online.line_length import LineLength, new_line_length, slide_lanes
from stream.ring import RingBuffer


class Band(NamedTuple):
    """One band of every channel."""

    filter: Filter
    history: Floats
    """The filtered frames, as a ring."""
    window: LineLength
    baseline: Baseline
    """Of the absolute differences. The detector decides which frames it learns from."""


def new_band(sections: Floats, window: int, look_back: int, baseline: Baseline) -> Band:
    """Return a band whose line length spans `window` frames, and which keeps `look_back`."""
    width = len(baseline.by_age)
    history = RingBuffer(max(2, look_back), width, storage=new_rows).rows
    return Band(new_filter(sections, width), history, new_line_length(window, width), baseline)


@inlined
def take_frame(
    band: Band, order: int, frame: int, slot: int, c: int, source: Lanes
) -> tuple[Lanes, Lanes]:
    """Filter a block's frame, at its `slot` in the window; return its step and the mean."""
    value, last = filter_lanes(band.filter, order, c, source), len(band.history) - 1
    step = abs(value - load(band.history, (frame - 1) & last, c))
    store(band.history, frame & last, c, value)
    return step, slide_lanes(band.window, slot, c, step)
