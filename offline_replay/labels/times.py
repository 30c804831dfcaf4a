"""Turning clock readings into seconds of signal, by the one meaning that fits the recording."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Self

from offline_replay.episodes import Outcome
from offline_replay.parsing.clocks import DAY_FIRST, DAY_S, MONTH_FIRST, Clock
from offline_replay.recording import Recording
from stream.errors import InputError, collected_notices, notice
from stream.lab_time import in_lab_zone

_EARLY_S = 1.0
"""A clock that shows whole seconds may put a label this long before the first sample."""


@dataclass(frozen=True)
class Timebase:
    """What is known of the recording that labels are of."""

    start_time: datetime | None = None
    duration_s: float | None = None
    rate_hz: float | None = None

    @classmethod
    def of(cls, recording: Recording) -> Self:
        """Take the start time, length and sampling rate of a recording."""
        return cls(recording.start_time, recording.duration_s, recording.info.rate_hz)

    @classmethod
    def of_run(cls, run: Outcome) -> Self:
        """Take them from a run's events."""
        return cls(run.start_time, run.duration_s, run.started.get("rate_hz"))

    @property
    def local_start(self) -> datetime:
        """The time of the first sample on the lab's clock, without a zone."""
        assert self.start_time is not None
        return in_lab_zone(self.start_time).replace(tzinfo=None)

    def seconds_to(self, moment: datetime) -> float:
        """Return the time from the first sample."""
        if moment.tzinfo and self.start_time and self.start_time.tzinfo:
            return (moment - self.start_time).total_seconds()
        return (moment.replace(tzinfo=None) - self.local_start).total_seconds()

    def seconds_to_start_of(self, other: "Timebase") -> float:
        """Return the time from the first sample to another's, also across summer time."""
        assert other.start_time is not None
        has_zones = other.start_time.tzinfo and self.start_time and self.start_time.tzinfo
        return self.seconds_to(other.start_time if has_zones else other.local_start)


@dataclass(frozen=True)
class Reading:
    """A cell with a clock reading."""

    place: str
    text: str
    clock: Clock
    is_start: bool


Meaning = Callable[[Clock], float | None]


def clock_seconds(readings: Sequence[Reading], style: str, base: Timebase) -> list[float]:
    """Return each reading in seconds of signal. `style` is what the heading says of them.

    Many programs tag the lab's clock as UTC. Where only that reading fits the labels, it is taken.
    """
    tagged = base.start_time and base.start_time.replace(tzinfo=None)
    if tagged is None or tagged == base.local_start:
        return _seconds(readings, style, base)
    found: list[list[float]] = []
    for each in (base, replace(base, start_time=tagged)):
        with suppress(InputError), collected_notices():
            found.append(_seconds(readings, style, each))
            base = each if len(found) == 1 else base
    if len(found) == 1 or (found and found[0] != found[1]):
        notice(
            f"The recording starts at {tagged:%H:%M:%S} UTC. For the labels' times of day, that is "
            f"taken as {base.local_start:%H:%M:%S} in the lab."
        )
    return _seconds(readings, style, base)


def _seconds(readings: Sequence[Reading], style: str, base: Timebase) -> list[float]:
    first = readings[0]
    of_day = style == "clock" or any(reading.clock.is_time_of_day for reading in readings)
    if of_day and base.start_time is None:
        raise InputError(
            f"{first.place} has {first.text!r}, a time of day, but the recording's start time is "
            "not known. Give seconds from its start."
        )
    results: dict[str, list[float]] = {}
    misfits = []
    for name, meaning in _meanings(readings, style, base, of_day).items():
        times = [meaning(reading.clock) for reading in readings]
        wrong = [r for r, at in zip(readings, times, strict=True) if not _fits(r, at, base)]
        misfits.append(wrong)
        if not wrong and times not in results.values():
            results[name] = [time_s or 0.0 for time_s in times]
    if not results:
        worst = min(misfits, key=len)[0]
        start = f"starts at {base.local_start:%Y-%m-%d %H:%M:%S} and " if base.start_time else ""
        lasts = f", which {start}lasts {base.duration_s:g} s" if base.duration_s else ""
        raise InputError(
            f"{worst.place} has {worst.text!r}, outside the recording{lasts}. Correct it."
        )
    if len(results) > 1 and base.duration_s is not None:
        raise InputError(
            f"{first.place} has {first.text!r}, which could be {' or '.join(results)}. "
            "Say which in the heading, as start_elapsed, start_clock or start (mm:ss). "
            "Write dates as 2025-04-03."
        )
    name, times_s = next(iter(results.items()))
    if name == "a time of day" and (base.duration_s or 0) > DAY_S:
        for reading, time_s in zip(readings, times_s, strict=True):
            if time_s + DAY_S < (base.duration_s or 0):
                raise InputError(
                    f"{reading.place} has {reading.text!r}, which comes more than once in this "
                    "recording. Add a date column."
                )
    if not style and not of_day:
        notice(f"{first.place} has {first.text!r}. Such times are read as {name}.")
    return [max(0.0, round(time_s, 6)) for time_s in times_s]


def _meanings(
    readings: Sequence[Reading], style: str, base: Timebase, of_day: bool
) -> dict[str, Meaning]:
    def time_of_day(clock: Clock) -> float | None:
        if clock.seconds >= DAY_S or not clock.has_hours:
            return None
        since_s = base.seconds_to(clock.moment(base.local_start.date()))
        return (since_s + _EARLY_S) % DAY_S - _EARLY_S

    def dated(order: str) -> Meaning:
        return lambda clock: (
            base.seconds_to(clock.moment(clock.dates[order]))
            if order in clock.dates
            else None
            if clock.dates
            else time_of_day(clock)
        )

    if any(reading.clock.dates for reading in readings):
        return {f"a date with the {order}": dated(order) for order in (DAY_FIRST, MONTH_FIRST)}
    meanings: dict[str, Meaning] = {}
    if not of_day and style != "hours" and any(each.clock.may_be_minutes for each in readings):
        meanings["minutes and seconds from the start"] = elapsed_s
    in_minutes = style == "minutes" or not all(each.clock.has_hours for each in readings)
    if not of_day and not (meanings and in_minutes):
        meanings["the time since the start"] = lambda clock: clock.seconds
    if base.start_time and style not in ("elapsed", "minutes"):
        meanings["a time of day"] = time_of_day
    return meanings


def elapsed_s(clock: Clock) -> float:
    """Take a reading of two parts as minutes and seconds."""
    return clock.seconds / 60 if clock.may_be_minutes else clock.seconds


def _fits(reading: Reading, time_s: float | None, base: Timebase) -> bool:
    if time_s is None or time_s < -_EARLY_S:
        return False
    return not reading.is_start or base.duration_s is None or time_s <= base.duration_s
