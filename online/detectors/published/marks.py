"""Kernels that turn blocks of rows x channels into sparse marks, and rules that follow those."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from online.detectors.protocol import ChannelDetection
from online.dsp.filters import Filter, filter_row
from online.dsp.jit import Flags, Floats, Ints, kernel
from online.dsp.line_length import LineLength, slide
from online.events import EpisodeType

Marks = NDArray[np.int8]
"""Zero where nothing happens."""

UP, DOWN = 1, -1
EPSILON = 1e-9
"""Keeps a value that lies exactly on a limit from falling on the wrong side by rounding."""


@kernel
def filter_block(bank: Filter, values: Floats) -> None:
    """Filter in place."""
    for row in range(len(values)):
        filter_row(bank, values[row])


@kernel
def sum_block(window: LineLength, first: int, values: Floats) -> None:
    """Replace each value with the sum over the window that ends on it."""
    for row in range(len(values)):
        slide(window, first + row, values[row])
        for c in range(values.shape[1]):
            values[row, c] = window.sums[0, c]


@kernel
def hold(flags: Flags, rows: int, left: Ints) -> None:
    """Keep each flag set for `rows` more rows, in place."""
    for row in range(len(flags)):
        for c in range(len(left)):
            left[c] = rows + 1 if flags[row, c] else max(0, left[c] - 1)
            flags[row, c] = left[c] > 0


@kernel
def accumulate(values: Floats, usable: Flags, sums: Floats) -> None:
    """Add the count, the sum and the sum of squares of usable values to the rows of `sums`."""
    for row in range(len(values)):
        for c in range(values.shape[1]):
            if usable[row, c]:
                sums[0, c] += 1.0
                sums[1, c] += values[row, c]
                sums[2, c] += values[row, c] ** 2


def changes(codes: NDArray[Any], latest: NDArray[Any]) -> Marks:
    """Mark each code that differs from the one before it. `latest` keeps each channel's last."""
    rows = np.concatenate([latest[None], codes]).astype(np.int8)
    latest[:] = rows[-1]
    return np.where(rows[1:] != rows[:-1], rows[1:], np.int8(0))


def crossings(hits: Flags, above: Flags) -> Marks:
    """Mark the first row of each run of hits with UP, and the row after it with DOWN."""
    rows = np.concatenate([above[None], hits]).view(np.int8)
    above[:] = rows[-1]
    return rows[1:] - rows[:-1]


@dataclass(frozen=True)
class Clock:
    """Places the points of a series, one every `step` samples of an unbroken stretch."""

    first_sample: int
    input_rate_hz: float
    step: int = 1
    lag: float = 0.0
    """The samples from the moment that a point shows to the sample that completes it."""

    @property
    def rate_hz(self) -> float:
        """The points per second."""
        return self.input_rate_hz / self.step

    def sample_of(self, point: int) -> int:
        """Return the input sample that completes a point."""
        return self.first_sample + (point + 1) * self.step - 1

    def time_of(self, point: float) -> float:
        """Return the signal time that a point shows."""
        shown = max(0.0, (point + 1) * self.step - 1 - self.lag)
        return (self.first_sample + shown) / self.input_rate_hz

    def points(self, seconds: float) -> int:
        """Return the most points that fit in a duration."""
        return int(seconds * self.rate_hz + EPSILON)


class Rule(ABC):
    """Follows one channel through one unbroken stretch. Time is in points of its clock."""

    def __init__(self, clock: Clock, channel: int) -> None:
        self.clock = clock
        self.channel = channel
        self.detections: list[ChannelDetection] = []

    @abstractmethod
    def mark(self, point: int, code: int) -> None:
        """Take a mark. `advance` has been called up to the point before it."""

    @abstractmethod
    def advance(self, now: int) -> bool:
        """Make the detections due by `now`; tell if more could fall due without a mark."""

    @abstractmethod
    def finish(self, now: int, reason: str) -> None:
        """Close what is open, since the stretch ends with the point `now`."""

    def _tell(
        self,
        step: EpisodeType,
        kind: str,
        decided: int,
        start: float,
        end: float | None = None,
        *,
        reason: str | None = None,
        details: dict[str, Any] | None = None,
        lone: bool = False,
        strength: float = 0.0,
    ) -> None:
        start_s = self.clock.time_of(start)
        end_s = None if end is None else self.clock.time_of(end)
        sample = self.clock.sample_of(decided)
        details = {"reason": reason} | (details or {})
        self.detections.append(
            ChannelDetection(
                step, kind, self.channel, sample, start_s, end_s, strength, details, lone
            )
        )


class RuleBank:
    """A rule per channel. Only those that wait for something cost time."""

    def __init__(self, new_rule: Callable[[int], Rule]) -> None:
        self._new_rule = new_rule
        self._rules: dict[int, Rule] = {}
        self._waiting: set[int] = set()
        self.points = 0

    def take(self, marks: Marks) -> list[ChannelDetection]:
        """Take the next block of marks, and return the detections that fall within it."""
        rows, columns = np.nonzero(marks)
        for row, c, code in zip(
            rows.tolist(), columns.tolist(), marks[rows, columns].tolist(), strict=True
        ):
            if c not in self._rules:
                self._rules[c] = self._new_rule(c)
            self._rules[c].advance(self.points + row - 1)
            self._rules[c].mark(self.points + row, code)
            self._waiting.add(c)
        self.points += len(marks)
        touched = sorted(self._waiting)
        self._waiting = {c for c in touched if self._rules[c].advance(self.points - 1)}
        return self._collect(touched)

    def finish(self, reason: str) -> list[ChannelDetection]:
        """Close what is open."""
        for rule in self._rules.values():
            rule.finish(self.points - 1, reason)
        return self._collect(sorted(self._rules))

    def _collect(self, channels: list[int]) -> list[ChannelDetection]:
        detections = []
        for c in channels:
            detections += self._rules[c].detections
            self._rules[c].detections = []
        return detections
