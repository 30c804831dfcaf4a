"""The power of a few frequency bands, and of the mains hum that the preprocessor has removed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from online.dsp.filters import HIGHEST_EDGE, band_pass, filter_lane, section_of
from online.dsp.jit import Codes, Flags, Floats, Record, Records, inlined
from online.dsp.preprocessor import GOOD, Preprocessor
from online.dsp.tiles import new_tiles

_ORDER = 2


class Meter(NamedTuple):
    """Measures the frames of one preprocessor. The last row of `powers` is the hum's."""

    signal: Floats
    hum: Floats
    quality: Codes
    tiles: Records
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
    fields = {"states": (len(bands_hz), _ORDER, 2), "powers": (len(bands_hz) + 1,)}
    tiles, powers = (
        new_tiles(width, fields, sections=sections),
        np.zeros((len(bands_hz) + 1, width)),
    )
    return Meter(*rings, tiles, powers, np.zeros(width, np.bool_))


@inlined
def measure(meter: Meter, first_frame: int, end_frame: int) -> None:
    """Fill in `powers` and `usable` for some frames, which follow those of the last call."""
    share = 1 / max(1, end_frame - first_frame)
    for tile in meter.tiles:
        for band in range(len(tile.powers)):
            for lane in range(tile.width):
                tile.powers[band, lane] = 0.0
    for frame in range(first_frame, end_frame):
        slot = frame & (len(meter.signal) - 1)
        for tile in meter.tiles:
            _add_frame(
                tile, meter.signal[slot, tile.column :], meter.hum[slot, tile.column :], share
            )
    for tile in meter.tiles:
        for lane in range(tile.width):
            c, is_usable = tile.column + lane, end_frame > first_frame
            for band in range(len(tile.powers)):
                meter.powers[band, c] = tile.powers[band, lane]
            for frame in range(first_frame, end_frame):
                is_usable &= meter.quality[frame & (len(meter.quality) - 1), c] == GOOD
            meter.usable[c] = is_usable


@inlined
def _add_frame(tile: Record, signal: Floats, hum: Floats, share: float) -> None:
    for band in range(len(tile.sections)):
        first, second = section_of(tile.sections[band, 0]), section_of(tile.sections[band, 1])
        state, powers = tile.states[band], tile.powers[band]
        for lane in range(tile.width):
            value = filter_lane(first, state[0], lane, signal[lane])
            powers[lane] += share * filter_lane(second, state[1], lane, value) ** 2
    for lane in range(tile.width):
        tile.powers[-1, lane] += share * hum[lane] ** 2
