"""Channels in groups of eight, laid out so that the processor works on several at once.

A tile is a record with one value of each field for each of its *lanes*, which are its channels. A
plain loop over `range(tile.width)` is vectorised if it stores unconditionally, and reads the tile's
constants before it begins. Filters are then twice as fast as over rows of all channels.
"""

from typing import Any

import numpy as np

from online.dsp.jit import Floats, Records, inlined, new_records

LANES = 8


def new_tiles(n_channels: int, fields: dict[str, tuple[int, ...]], **constants: Any) -> Records:
    """Return zeroed tiles. Each field has some shape for each lane, and each tile the `constants`.

    A tile's first channel is its `column`.
    """
    of_lanes = [(name, "f8", (*shape, LANES)) for name, shape in fields.items()]
    shared = [(name, "f8", np.shape(value)) for name, value in constants.items()]
    # The lanes begin on a cache line.
    gap = ("gap", "f8", (-(2 + sum(map(np.size, constants.values()))) % LANES,))
    columns = np.arange(0, n_channels, LANES)
    tiles = new_records(len(columns), [("column", "i8"), ("width", "i8"), *shared, gap, *of_lanes])
    tiles["column"], tiles["width"] = columns, np.minimum(LANES, n_channels - columns)
    for name, value in constants.items():
        tiles[name] = value
    return tiles


def by_channel(tiles: Records, name: str, n_channels: int) -> Floats:
    """Return a field's value for each channel, to read."""
    return np.asarray(tiles[name].ravel()[:n_channels])


@inlined
def stored(value: float) -> float:
    """Pass on a value that seldom changes, to be stored in a lane.

    Otherwise the compiler stores only the lanes that change, which some processors do slowly.
    """
    return value + 0.0
