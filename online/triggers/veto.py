"""Watching a channel, such as an EMG, whose activity forbids a trigger."""

from collections.abc import Sequence

import numpy as np

from online.band import Band, new_band, take_frame
from online.baseline import learn, new_baseline
from online.filters import band_pass
from online.frontend import GOOD, FrontEnd
from online.jit import Floats, kernel
from online.lanes import load
from stream.info import Samples, StreamInfo

BAND_HZ = (20.0, 100.0)
WINDOW_S = 0.25
_ORDER = 2
_MEMORY_S = 120.0
_WARM_UP_S = 4.5


class Veto:
    """Compares one column's line length with its running baseline."""

    def __init__(
        self, rate_hz: float, column: int, ratio: float, mains_hz: Sequence[float]
    ) -> None:
        self._columns = [column]
        self._ratio = ratio
        self.front = front = FrontEnd(StreamInfo(rate_hz, ["veto"]), mains_hz)
        baseline = new_baseline(1, front.rate_hz, _MEMORY_S, _WARM_UP_S)
        sections = band_pass(*BAND_HZ, _ORDER, front.rate_hz)
        self._band = new_band(sections, round(WINDOW_S * front.rate_hz), 0, baseline)
        _follow(self._band, front.signal.rows, front.quality.rows, 0, 0)

    def push(self, samples: Samples) -> None:
        """Take a short run of the stream's rows."""
        front, first = self.front, self.front.signal.written
        front.push(np.ascontiguousarray(samples[:, self._columns]))
        _follow(self._band, front.signal.rows, front.quality.rows, first, front.signal.written)

    def objection(self) -> str | None:
        """Return why nothing may fire now. A veto that cannot see forbids too."""
        level, window = self._band.baseline.blocks["level"][0, 0], self._band.window
        if not self.front.usable()[0]:
            return "bad_channel"
        if not level:
            return "warm_up"
        return "veto" if window.sums[0, 0] > self._ratio * level * len(window.steps) else None


@kernel
def _follow(band: Band, signal: Floats, quality: Floats, first_frame: int, end_frame: int) -> None:
    for frame in range(first_frame, end_frame):
        slot = frame & (len(signal) - 1)
        step, _ = take_frame(
            band, _ORDER, frame, frame % len(band.window.steps), 0, load(signal, slot, 0)
        )
        learn(band.baseline, 0, frame, step, load(quality, slot, 0) == GOOD)
