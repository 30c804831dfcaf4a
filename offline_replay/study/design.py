"""A study's clock: the dose, the lights and the bins."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from offline_replay.labels.times import Timebase
from offline_replay.parsing.clocks import DAY_S, SECONDS_IN, Clock, read_clock, words
from offline_replay.parsing.numbers import Numbers, plain
from online.dsp.jit import Floats
from stream.errors import InputError, notice

MOST_BINS = 100_000
_AMOUNT = re.compile(r"(\d[\d.,]*) ?([^\W\d_]+)\.? ?")
_EXCEL_DAYS = (36_526, 73_051)
"""The years 2000 to 2099, as a spreadsheet counts them."""


def _time_of_day(text: str) -> Clock | None:
    """Read a clock, also as 10h30, 10.30 am, 2 pm or 14:00 Uhr."""
    text = re.sub(r" ?(uhr|hrs?|(?<=:\d\d) ?h)$", "", plain(text).lower().strip())
    text = re.sub(r"(?<![\d.:])(\d\d?)(?: ?h ?|\.(?=\d\d ?[ap]\.?m))(\d\d)(?!\d)", r"\1:\2", text)
    clock = read_clock(re.sub(r"(?<![\d.:])(\d\d?)( ?[ap]\.?m\.?)$", r"\1:00\2", text))
    return clock if clock and clock.has_hours and clock.seconds <= DAY_S else None


@dataclass(frozen=True)
class Lights:
    """The times of day at which the lights go on and off, in seconds."""

    on_s: float
    off_s: float

    @classmethod
    def read(cls, text: str) -> "Lights":
        """Read a span such as 07:00-19:00, 7-19 or 7am to 7pm."""
        parts = re.split(r"\s*(?:-|—|to|/)\s*", plain(text).lower().strip())
        spelt = (
            re.sub(r"^(\d\d?)(?:[.:]?(\d\d))?h?$", lambda m: f"{m[1]}:{m[2] or '00'}", p)
            for p in parts
        )
        times_s = [clock.seconds % DAY_S for clock in map(_time_of_day, spelt) if clock]
        if not len(parts) == len(set(times_s)) == 2:
            raise InputError(f"--lights is {text!r}. Give when they go on and off, as 07:00-19:00.")
        return cls(*times_s)

    def __str__(self) -> str:
        on, off = (f"{s // 3600:02.0f}:{s % 3600 // 60:02.0f}" for s in (self.on_s, self.off_s))
        return f"from {on} to {off}"

    def at(self, start: datetime, time_s: float) -> str:
        """Return "light" or "dark", for a time in a recording."""
        since_on_s = (_of_day_s(start) + time_s + 1e-6 - self.on_s) % DAY_S
        return "light" if since_on_s < (self.off_s - self.on_s) % DAY_S else "dark"

    def edges(self, start: datetime, from_s: float, to_s: float) -> list[float]:
        """Return the ends of a span of a recording, and the times between when lights switch."""
        switches = (
            round(time_s, 6)
            for at_s in (self.on_s, self.off_s)
            for time_s in np.arange(
                from_s + (at_s - _of_day_s(start) - from_s) % DAY_S, to_s, DAY_S
            )
        )
        return [from_s, *sorted(s for s in switches if from_s + 1e-3 < s < to_s - 1e-3), to_s]


def _of_day_s(moment: datetime) -> float:
    return (moment - moment.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds()


@dataclass(frozen=True)
class Design:
    """What the user says of a study, besides its manifest."""

    bin_s: float = 3600.0
    lights: Lights | None = None
    reference: str | None = None

    def bins(self, dose_s: float, duration_s: float) -> tuple[int, Floats]:
        """Return the number of a recording's first bin from the dose, and the edges of its bins."""
        first = math.floor(-dose_s / self.bin_s + 1e-9)
        end = max(first + 1, math.ceil((duration_s - dose_s) / self.bin_s - 1e-6))
        if end - first > MOST_BINS:
            raise InputError(f"A recording would have over {MOST_BINS:,} bins. Give a wider --bin.")
        return first, dose_s + self.bin_s * np.arange(first, end + 1.0)


@dataclass(frozen=True)
class Dose:
    """A manifest's dose_time: seconds from the file's start, or a clock reading."""

    place: str
    text: str
    value: float | Clock
    has_unit: bool = True

    @classmethod
    def read(cls, text: str, heading: str, place: str, numbers: Numbers) -> "Dose":
        """Read a cell. A number is in the heading's unit, or else in seconds."""
        spelt, unit = plain(text).lower(), [w for w in words(heading) if w in SECONDS_IN]
        unit = [] if ":" in heading else unit
        if (value := numbers.read(text, place)) is not None:
            if not unit and (
                0 < value < 1 or (value % 1 and _EXCEL_DAYS[0] < value < _EXCEL_DAYS[1])
            ):
                raise InputError(
                    f"{place} has {heading} = {text!r}, which may be a spreadsheet's count of "
                    f"days. Format the cell as a time, or write {text} s."
                )
            return cls(place, text, value * (SECONDS_IN[unit[0]] if unit else 1), bool(unit))
        parts = _AMOUNT.findall(size := spelt.lstrip("+- "))
        amounts = [
            numbers.read(amount, place) if name in SECONDS_IN else None for amount, name in parts
        ]
        if parts and not _AMOUNT.sub("", size) and None not in amounts:
            total_s = sum(
                (a or 0) * SECONDS_IN[name] for a, (_, name) in zip(amounts, parts, strict=True)
            )
            return cls(
                place,
                text,
                -total_s if spelt[0] == "-" else total_s,
                not re.fullmatch(r"\d\d? ?h", spelt),
            )
        if clock := _time_of_day(text):
            return cls(place, text, clock)
        raise InputError(
            f"{place} has {heading} = {text!r}. Give a time of day, as 10:30, or the seconds from "
            "the file's start."
        )

    def in_recording(self, base: Timebase, series: Sequence[Timebase]) -> float:
        """Return its time in one of the recordings of an animal and condition."""
        if not isinstance(self.value, Clock):
            self._refuse_if_a_clock_fits(base)
            return self.value
        if base.start_time is None:
            raise InputError(
                f"{self.place} has the time of day {self.text}, but that recording does not say "
                "when it starts. Give the seconds from its start."
            )
        duration_s, clock = base.duration_s or 0, self.value
        days = set(clock.dates.values()) or {
            base.local_start.date() + timedelta(days=day)
            for day in range(-1, int(duration_s // DAY_S) + 3)
        }
        times_s = sorted(base.seconds_to(clock.moment(day)) for day in days)
        if len([s for s in times_s if 0 <= s < duration_s - 1]) > 1:
            raise InputError(
                f"{self.place} has {self.text}, which comes more than once in that recording. "
                "Put the date before it, as 2025-04-03 10:30."
            )
        starts_s = [
            (base.seconds_to(o.start_time), o.duration_s or 0) for o in series if o.start_time
        ]
        recorded_s = [
            s
            for s in times_s
            if -DAY_S <= s <= duration_s + DAY_S / 2 and any(0 <= s - at < n for at, n in starts_s)
        ]
        return min(recorded_s or times_s, key=lambda s: (max(0, -s, s - duration_s + 1), s))

    def _refuse_if_a_clock_fits(self, base: Timebase) -> None:
        """In many countries, 10.30 and 10h are times of day."""
        found = re.fullmatch(r"([01]?\d|2[0-3])(?:[.,]([0-5]\d)| ?h)", plain(self.text).lower())
        if found and not self.has_unit and base.start_time:
            at_s = 3600 * int(found[1]) + 60 * int(found[2] or 0) - _of_day_s(base.local_start)
            if (at_s + 3600) % DAY_S < (base.duration_s or 0) + 3600 and at_s != self.value:
                raise InputError(
                    f"{self.place} has {self.text}, which may be a time of day, or the time from "
                    f"the file's start. Write {found[1]}:{found[2] or '00'}, or {self.value:g} s."
                )


def dose_times(
    doses: Sequence[Dose | None], series: Sequence[Timebase], name: str
) -> list[float | None]:
    """Return the dose's time in each recording of one animal and condition.

    A recording without one takes the nearest dose of the others, if their clocks allow that.
    """
    own = [
        dose.in_recording(base, series) if dose else None
        for dose, base in zip(doses, series, strict=True)
    ]
    given = [
        (s, base, dose)
        for s, base, dose in zip(own, series, doses, strict=True)
        if dose and s is not None
    ]
    outside = [dose for s, base, dose in given if not 0 <= s <= (base.duration_s or 0)]
    if given and len(outside) == len(given):
        at_s = given[0][0]
        where = f"{-at_s / 60:.1f} min before" if at_s < 0 else f"{at_s / 60:.1f} min after"
        notice(f"{outside[0].place} puts the dose outside its recording, {where} the start.")
    if not given or None not in own:
        return own
    starts = [base.local_start for base in series if base.start_time]
    if len(set(starts)) < len(series):
        raise InputError(
            f"Only some recordings of {name} have a dose_time, and their clocks do not place the "
            "others. Fill in every row; a time before the file's start is negative."
        )
    return [
        min((base.seconds_to_start_of(other) + s for s, other, _ in given), key=abs)
        if at_s is None
        else at_s
        for at_s, base in zip(own, series, strict=True)
    ]
