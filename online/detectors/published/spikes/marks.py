"""The filters of `spikes` and `hfo`, and the marking of one peak per spike."""

import numpy as np
from scipy import signal

from online.detectors.published.blocks import UP, Marks
from online.jit import Floats, kernel
from stream.errors import InputError

HIGHEST_EDGE = 0.45
"""Of the sampling rate: the most that a band may reach."""
_RAW_HZ = 0.5
_ORDER = 4
_VALLEY = 0.8
"""Two peaks are two spikes if the RMS falls to this part of both between them."""
_HEIGHT, _AGE, _VALLEY_FLOOR, _LAST_HEIGHT = range(4)


def band_sections(band_hz: tuple[float, float] | None, rate_hz: float, user: str) -> Floats:
    """Design the filter for a band, or refuse a rate that cannot hold it."""
    if band_hz is None:
        return np.asarray(signal.butter(1, _RAW_HZ, "highpass", output="sos", fs=rate_hz))
    if band_hz[1] > HIGHEST_EDGE * rate_hz:
        raise InputError(
            f"The band of {user}, {band_hz[0]:g}-{band_hz[1]:g} Hz, needs a sampling rate of "
            f"{band_hz[1] / HIGHEST_EDGE:.0f} Hz, but the rate is {rate_hz:g} Hz. "
            "Record faster, or lower band_hz."
        )
    return np.asarray(signal.butter(_ORDER, band_hz, "bandpass", output="sos", fs=rate_hz))


class PeakMarker:
    """Marks each peak of the sliding RMS that stands above threshold, `delay` rows after it."""

    def __init__(self, window_s: float, rate_hz: float, n_channels: int) -> None:
        reach = round(window_s * rate_hz / 2)
        weights = np.hanning(2 * reach + 3)[1:-1]
        self._weights = weights / weights.sum()
        self._tail = np.zeros((2 * reach, n_channels))
        self._state = np.zeros((4, n_channels))
        self.delay = reach + len(weights)

    def push(self, values: Floats, threshold: Floats) -> Marks:
        """Take rows of deviations from the baseline's mean."""
        squares = np.concatenate([self._tail, values**2])
        self._tail = squares[len(values) :]
        marks = np.zeros(values.shape, np.int8)
        _mark_peaks(squares, self._weights, threshold, self._state, marks)
        return marks


@kernel
def _mark_peaks(
    squares: Floats, weights: Floats, threshold: Floats, state: Floats, marks: Marks
) -> None:
    for row in range(len(marks)):
        for c in range(len(threshold)):
            mean = 0.0
            for k in range(len(weights)):
                mean += weights[k] * squares[row + k, c]
            rms, own = np.sqrt(mean), state[:, c]
            own[_VALLEY_FLOOR] = min(own[_VALLEY_FLOOR], rms)
            apart = own[_VALLEY_FLOOR] <= _VALLEY * min(rms, own[_LAST_HEIGHT])
            if rms > max(threshold[c], own[_HEIGHT]) and (own[_HEIGHT] > 0 or apart):
                own[_HEIGHT] = own[_LAST_HEIGHT] = own[_VALLEY_FLOOR] = rms
                own[_AGE] = 0
            elif own[_HEIGHT] > 0:
                own[_AGE] += 1
                if own[_AGE] == len(weights):
                    marks[row, c] = UP
                    own[_HEIGHT] = 0.0
