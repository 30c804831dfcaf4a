"""How old a live sample is, whether or not its timestamps can be trusted."""

import math
import time

from stream.info import Chunk

_MEMORY_S = 1.0


class Freshness:
    """Takes the worse of the transport age, and of how far the stream has just fallen behind.

    The second catches a backlog whose timestamps are missing, or were only made at sending.
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._least_lags_s = [math.inf, math.inf]
        self._turned_at = -math.inf
        self._taken_at: float | None = None
        self._last_sample = 0

    def take(self, chunk: Chunk | None, last_sample: int) -> None:
        """Note the arrival of a chunk that ends with `last_sample`."""
        if chunk is None or chunk.arrived_at is None:
            self._taken_at = None
            return
        lag_s = chunk.arrived_at - last_sample / self._rate_hz
        if chunk.arrived_at - self._turned_at > _MEMORY_S:
            self._turned_at = chunk.arrived_at
            self._least_lags_s = [lag_s, self._least_lags_s[0]]
        least_s, before_s = self._least_lags_s
        if lag_s < least_s:
            least_s = self._least_lags_s[0] = lag_s
        behind_s, age_s = lag_s - (least_s if least_s < before_s else before_s), chunk.age_s or 0.0
        self._taken_at = chunk.arrived_at - (behind_s if behind_s > age_s else age_s)
        self._last_sample = last_sample

    def age_s(self, sample: int) -> float:
        """Return the age, now, of a sample of that chunk. Stored samples have none."""
        if self._taken_at is None:
            return 0.0
        return time.perf_counter() - self._taken_at + (self._last_sample - sample) / self._rate_hz
