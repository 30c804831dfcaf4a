"""Where the `swd` network finds discharges, so that ridge events can be classed by that."""

import bisect
import math

from online.detectors.protocol import Call
from online.detectors.swd.network.detector import NetworkDetector
from online.frontend import FrontEnd
from online.settings import Settings

LEAST_OVERLAP_S = 0.4
_KNOWN_AFTER_S = 0.9
"""The causal ridge lags the signal by a second. Later calls would depend on the chunks' size."""
_KEPT_CALLS = 1000


class Discharges:
    """The confirmed discharges on each channel of a front end."""

    def __init__(self, settings: Settings, front: FrontEnd, *, causal: bool) -> None:
        self._network = NetworkDetector(settings, front, None)
        self._rate_hz = front.input_rate_hz
        self._forgets = causal
        self._calls: list[list[Call]] = [[] for _ in range(front.n_channels)]

    def process(self, first_frame: int, end_frame: int) -> None:
        """Take new frames."""
        for call in self._network.process(first_frame, end_frame):
            if isinstance(call, Call):
                self._note(call)

    def finish(self, sample: int) -> None:
        """End what is open, at a gap or at the end."""
        for call in self._network.finish(sample, "gap"):
            self._note(call)

    def _note(self, call: Call) -> None:
        if call.type in ("confirmed", "offset"):
            self._calls[call.channel].append(call)
            if self._forgets:
                del self._calls[call.channel][:-_KEPT_CALLS]

    def within(self, channel: int, start_s: float, end_s: float) -> bool:
        """Tell whether a discharge overlaps a span."""
        calls, latest = self._calls[channel], (end_s + _KNOWN_AFTER_S) * self._rate_hz
        until_s = math.inf
        for index in reversed(range(bisect.bisect(calls, latest, key=lambda call: call.sample))):
            call = calls[index]
            if call.end_s is not None:
                until_s = call.end_s
            if until_s < start_s:
                break
            if min(end_s, until_s) - max(start_s, call.start_s) >= LEAST_OVERLAP_S:
                return True
        return False
