"""The power of a few frequency bands, and of the mains hum that the preprocessor has removed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from online.dsp.filters import HIGHEST_EDGE, Filter, band_pass, filter_row
from online.dsp.jit import Codes, Flags, Floats, inlined
from online.dsp.preprocessor import GOOD, Preprocessor

_ORDER = 2


class Meter(NamedTuple):
    """Measures the frames of one preprocessor. The last row of `powers` is the hum's."""

    signal: Floats
    hum: Floats
    quality: Codes
    sections: Floats
    """Bands x sections x 6."""
    states: Floats
    row: Floats
    powers: Floats
    """Of the latest measurement: each band's mean square, in a column for each channel."""
    usable: Flags
    """All its frames were good."""


def new_meter(frames: Preprocessor, bands_hz: Sequence[tuple[float, float]]) -> Meter:
    """Return a meter. A band that the working rate cannot hold is silent."""
    rate_hz, width = frames.rate_hz, frames.n_channels
    sections = np.zeros((len(bands_hz), _ORDER, 6))
    for band, (low_hz, high_hz) in enumerate(bands_hz):
        if (low_hz + high_hz) / 2 < HIGHEST_EDGE * rate_hz:
            sections[band] = band_pass(low_hz, high_hz, _ORDER, rate_hz)
    rings = frames.signal.rows, frames.hum.rows, frames.quality.rows
    states, powers = (
        np.zeros((len(bands_hz), _ORDER, 2, width)),
        np.zeros((len(bands_hz) + 1, width)),
    )
    return Meter(*rings, sections, states, np.zeros(width), powers, np.zeros(width, np.bool_))


@inlined
def measure(meter: Meter, first_frame: int, end_frame: int) -> None:
    """Fill in `powers` and `usable` for some frames, which follow those of the last call."""
    row, powers, share = meter.row, meter.powers, 1 / max(1, end_frame - first_frame)
    powers[:] = 0.0
    meter.usable[:] = end_frame > first_frame
    for frame in range(first_frame, end_frame):
        slot = frame & (len(meter.signal) - 1)
        for band in range(len(meter.sections)):
            for c in range(len(row)):
                row[c] = meter.signal[slot, c]
            filter_row(Filter(meter.sections[band], meter.states[band]), row)
            for c in range(len(row)):
                powers[band, c] += share * row[c] ** 2
        for c in range(len(row)):
            powers[len(meter.sections), c] += share * meter.hum[slot, c] ** 2
            meter.usable[c] &= meter.quality[slot, c] == GOOD
