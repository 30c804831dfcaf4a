"""Rules, which turn one channel's marks into calls, and the bank that drives them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from online.detectors.protocol import Call
from online.detectors.published.blocks import Marks
from online.events import EpisodeType

EPSILON = 1e-9
"""Keeps a value that lies exactly on a limit from falling on the wrong side by rounding."""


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
        self.calls: list[Call] = []

    @abstractmethod
    def mark(self, point: int, code: int) -> None:
        """Take a mark. `advance` has been called up to the point before it."""

    @abstractmethod
    def advance(self, now: int) -> bool:
        """Make the calls that are due by `now`; tell if more could fall due without a mark."""

    @abstractmethod
    def finish(self, now: int, reason: str) -> None:
        """Close what is open, since the stretch ends with the point `now`."""

    def _call(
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
        self.calls.append(
            Call(step, kind, self.channel, sample, start_s, end_s, strength, details, lone)
        )


class RuleBank:
    """A rule per channel. Only those that wait for something cost time."""

    def __init__(self, new_rule: Callable[[int], Rule]) -> None:
        self._new_rule = new_rule
        self._rules: dict[int, Rule] = {}
        self._waiting: set[int] = set()
        self.points = 0

    def take(self, marks: Marks) -> list[Call]:
        """Take the next block of marks, and return the calls that fall within it."""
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

    def finish(self, reason: str) -> list[Call]:
        """Close what is open."""
        for rule in self._rules.values():
            rule.finish(self.points - 1, reason)
        return self._collect(sorted(self._rules))

    def _collect(self, channels: list[int]) -> list[Call]:
        calls = []
        for c in channels:
            calls += self._rules[c].calls
            self._rules[c].calls = []
        return calls
