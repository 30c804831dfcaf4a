"""From a ridge and its threshold to events: extension, merging and the minimum duration."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from online.detectors.published.blocks import Marks
from online.detectors.published.ridge.features import KINDS
from online.detectors.published.ridge.settings import RidgeSettings
from online.detectors.published.rules import EPSILON, Clock, Rule
from online.jit import Floats, kernel

_FALLING, _FLAT, _RISING, _ABOVE = 1, 2, 3, 4


def mark_ridge(ridge: Floats, threshold: Floats, state: Floats) -> Marks:
    """Mark where the ridge changes its slope or its side of the threshold.

    `state` is 2 x channels, and starts as zeros.
    """
    marks = np.zeros(ridge.shape, np.int8)
    _mark(ridge, threshold, state, marks)
    return marks


@kernel
def _mark(ridge: Floats, threshold: Floats, state: Floats, marks: Marks) -> None:
    for row in range(len(ridge)):
        for c in range(len(threshold)):
            value, previous = ridge[row, c], state[0, c]
            code = _RISING if value > previous else _FALLING if value < previous else _FLAT
            code = _ABOVE if value >= threshold[c] else code
            if code != state[1, c]:
                marks[row, c] = code
            state[0, c], state[1, c] = value, code


class RidgeRule(Rule):
    """`describe(start, end)` gives the kind and measures of the points from start to end."""

    def __init__(
        self,
        clock: Clock,
        channel: int,
        settings: RidgeSettings,
        describe: Callable[[int, int], tuple[str, dict[str, Any]]],
    ) -> None:
        super().__init__(clock, channel)
        self._describe = describe
        self._merge = clock.points(settings.merge_s)
        self._shortest = math.ceil(settings.min_duration_s * clock.rate_hz - EPSILON)
        self._code = _FLAT
        self._since = self._minimum = 0
        self._start: int | None = None
        self._end: int | None = None
        """None while the event is above threshold, or sinking to its closing minimum."""
        self._called = False

    def mark(self, point: int, code: int) -> None:
        if self._code in (_FALLING, _FLAT) or (self._code == _ABOVE and code != _FALLING):
            self._minimum = max(0, point - 1)
        if code == _ABOVE:
            self._start = self._minimum if self._start is None else self._start
            self._end = None
        elif code != _FALLING and self._end is None:
            self._end = point - 1
        self._code, self._since = code, point

    def advance(self, now: int) -> bool:
        if (start := self._start) is None:
            return False
        if self._end is None:
            if not self._called and now - start >= self._shortest:
                self._called = True
                for step in ("onset", "confirmed"):
                    self._call(step, "rhythmic", max(self._since, start + self._shortest), start)
        elif self._code != _RISING:
            # While the ridge rises, it may yet be the flank of an event to merge with.
            deadline = max(self._since, self._end + self._merge + 1)
            if now >= deadline:
                self._close(deadline, self._end, "ended")
        return self._start is not None

    def finish(self, now: int, reason: str) -> None:
        self._close(now, now if self._end is None else self._end, reason)

    def _close(self, decided: int, end: int, reason: str) -> None:
        if self._called and self._start is not None:
            kind, measures = self._describe(self._start, end + 1)
            rank = KINDS.index(kind)
            bounds = (decided, self._start, end)
            self._call("offset", kind, *bounds, reason=reason, details=measures, strength=rank)
        self._start, self._called = None, False
