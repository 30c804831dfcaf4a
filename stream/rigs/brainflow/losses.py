"""Counting the samples that are missing from BrainFlow's tables, which never tell of a loss."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream.gaps import GapFinder
from stream.live import STALL_S

Row = NDArray[np.float64]


class Numbering(NamedTuple):
    """How a board numbers its packets: by `step`, starting again at `modulus`."""

    modulus: int
    step: int = 1
    samples_per_packet: int = 1


NUMBERINGS = {
    "synthetic": Numbering(256),
    "cyton": Numbering(256),
    "cyton_daisy": Numbering(256, step=2),
    "ganglion": Numbering(100, samples_per_packet=2),
    "ganglion_native": Numbering(100, samples_per_packet=2),
}
"""The row of numbers means something else on each board, so only these are trusted."""


class LossCounter:
    """Finds losses by packet numbers where they are understood, and otherwise by timestamps.

    Most boards are stamped on arrival, in bursts. So timestamps only tell how often the numbers
    have gone round, and show long silences.
    """

    def __init__(self, rate_hz: float, numbering: Numbering | None) -> None:
        self._rate_hz, self._numbering = rate_hz, numbering
        self._finder, self._next_sample = GapFinder(rate_hz), 0
        self._last: tuple[float, float] | None = None

    def count(self, numbers: Row, times_s: Row, *, overflowed: bool = False) -> NDArray[np.int64]:
        """Return how many samples are missing before each of these.

        Parameters
        ----------
        numbers, times_s
            The packet number and the timestamp of each sample.
        overflowed
            They come from a full buffer, which has dropped its oldest samples.
        """
        last_number, last_s = self._last or (numbers[0], times_s[0])
        self._last = numbers[-1], times_s[-1]
        by_time = np.nan_to_num(np.diff(times_s, prepend=last_s) * self._rate_hz - 1).clip(0)
        if self._numbering is None:
            lost = self._find_gaps(times_s)
        else:
            modulus, step, size = self._numbering
            packets = np.nan_to_num(np.diff(numbers, prepend=last_number)) % modulus // step
            lost, period = (packets - 1).clip(0) * size, modulus // step * size
            rounds = np.round((by_time - lost) / period).clip(0)
            silent = np.where(by_time > STALL_S * self._rate_hz, by_time, 0)
            lost = np.where(lost > 0, lost + rounds * period, silent)
        if overflowed and not lost[0]:
            lost[0] = by_time[0]
        return lost.round().astype(np.int64)

    def _find_gaps(self, times_s: Row) -> Row:
        lost = np.zeros(len(times_s))
        for start, end, first_sample in self._finder.split(times_s.tolist()):
            lost[start] = first_sample - self._next_sample
            self._next_sample = first_sample + end - start
        return lost
