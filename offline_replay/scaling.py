"""From stored 16-bit values to samples in one pass, where numpy would take three."""

import numpy as np
from numpy.typing import NDArray

from online.dsp.jit import Floats, kernel
from stream.info import Samples


@kernel
def scale(samples: Samples, values: NDArray[np.int16], gains: Floats, offsets: Floats) -> None:
    """Fill `samples` with `values * gains + offsets`."""
    for row in range(len(samples)):
        for c in range(samples.shape[1]):
            samples[row, c] = values[row, c] * gains[c] + offsets[c]
