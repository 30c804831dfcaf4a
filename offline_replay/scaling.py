"""From stored 16-bit values to samples in one pass, where numpy would take three."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from online.jit import Floats, compiled_for, kernel
from stream.info import Samples


def scale(samples: Samples, values: NDArray[np.int16], gains: Floats, offsets: Floats) -> None:
    """Fill `samples` with `values * gains + offsets`. The values may have any layout."""
    _compiled()(samples, values, gains, offsets)


@functools.cache
def _compiled() -> Callable[..., Any]:
    any_layout = np.broadcast_to(np.zeros((4, 4), np.int16)[::2, ::2], (2, 2))
    return compiled_for(_scale, np.zeros((2, 2), np.float32), any_layout, np.zeros(2), np.zeros(2))


@kernel
def _scale(samples: Samples, values: NDArray[np.int16], gains: Floats, offsets: Floats) -> None:
    for row in range(len(samples)):
        for c in range(samples.shape[1]):
            samples[row, c] = values[row, c] * gains[c] + offsets[c]
