"""Eight channels at a time, in one vector register.

A compiler will not vectorise a state machine, so kernels do it by hand, with `Lanes` for eight
values and `Mask` for eight truths. Both take Python's operators, and `where` stands for `if`. LLVM
maps them to whatever the processor has, and the results are the same on all.

A *block* is the state of eight channels: a record whose every field has eight values.
"""

import math
from typing import Any

import numpy as np

from online.jit import Floats, Records
from online.lanes.access import block, lane, load, load_samples, prefetch, store, store_samples
from online.lanes.arithmetic import LANES, any_of, count, has, splat, where
from online.lanes.correlation import LAGS_AT_ONCE, lagged_sums
from stream.info import Samples

__all__ = [
    "LAGS_AT_ONCE",
    "LANES",
    "Block",
    "Lanes",
    "Mask",
    "any_of",
    "block",
    "count",
    "has",
    "lagged_sums",
    "lane",
    "load",
    "load_samples",
    "new_blocks",
    "new_rows",
    "new_sample_rows",
    "per_channel",
    "prefetch",
    "splat",
    "store",
    "store_samples",
    "where",
]

Lanes = Any
Mask = Any
Block = Any
"""Its fields are read and set as `Lanes`."""

_LINE_BYTES = 64


def _aligned(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Any:
    """Zeros that start on a cache line. They are written now, so no page is first touched later."""
    size = math.prod(shape) * dtype.itemsize
    spare = np.full(size + _LINE_BYTES, 0, np.uint8)
    skipped = -spare.ctypes.data % _LINE_BYTES
    return spare[skipped : skipped + size].view(dtype).reshape(shape)


def new_blocks(fields: str, n_channels: int) -> Records:
    """Return zeroed blocks with these fields, enough for some channels."""
    dtype = np.dtype([(name, "f8", LANES) for name in fields.split()])
    blocks: Records = _aligned((-(-n_channels // LANES),), dtype)
    return blocks


def new_rows(count: int, n_channels: int) -> Floats:
    """Return zeroed rows, with a column for each channel and more up to a whole block."""
    rows: Floats = _aligned((count, -(-n_channels // LANES) * LANES), np.dtype(np.float64))
    return rows


def new_sample_rows(count: int) -> Samples:
    """Return zeroed rows of float32, for one block."""
    rows: Samples = _aligned((count, LANES), np.dtype(np.float32))
    return rows


def per_channel(blocks: Records, name: str, n_channels: int) -> Floats:
    """Return a copy of one field."""
    return blocks[name].flatten()[:n_channels]
