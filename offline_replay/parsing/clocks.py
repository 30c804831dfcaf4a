"""Lengths of time, clock readings and dates, with every meaning that their spelling allows."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta, timezone
from functools import lru_cache

from offline_replay.parsing.numbers import plain

DAY_S = 86_400
SECONDS_IN = {
    name: seconds
    for seconds, names in {
        1e-9: "ns nsec nanosecond nanoseconds",
        1e-6: "us μs usec microsecond microseconds",
        1e-3: "ms msec msecs millisecond milliseconds",
        1.0: "s sec secs second seconds",
        60.0: "m min mins minute minutes",
        3600.0: "h hr hrs hour hours",
    }.items()
    for name in names.split()
}
DAY_FIRST, MONTH_FIRST = "day first", "month first"

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(?:(?P<date>.*?\d)(?:t|[ ,_]+))?(?P<first>\d+):(?P<second>[0-5]?\d)(?::(?P<third>[0-5]?\d))?"
    r"(?:[.,](?P<fraction>\d+))? ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<zone>z|utc|[+-]\d\d:?\d\d)?",
    re.ASCII,
)


@dataclass(frozen=True)
class Clock:
    """A reading such as 1:23.5, 14:02:11 or 3 Apr 2025 2:02:11 pm."""

    seconds: float
    """Taking a reading of two parts as hours and minutes, unless it has decimals."""
    may_be_minutes: bool
    """It has two whole parts, which may be minutes and seconds."""
    has_hours: bool
    is_time_of_day: bool
    """A date or am/pm says that it is."""
    dates: dict[str, date]
    zone: timezone | None

    def moment(self, day: date) -> datetime:
        """Return this time of day on some day."""
        return datetime(day.year, day.month, day.day, tzinfo=self.zone) + timedelta(0, self.seconds)


def read_clock(text: str) -> Clock | None:
    """Return a clock reading, or None if the text is none."""
    found = _CLOCK.fullmatch(plain(text).lower())
    dates = read_date(found["date"]) if found and found["date"] else {}
    if not found or (found["date"] and not dates) or len(found["first"]) > 6:
        return None
    first, second = int(found["first"]), int(found["second"])
    if found["half"]:
        if first > 12:
            return None
        first = first % 12 + 12 * (found["half"] == "p")
    of_day = bool(dates or found["half"] or found["zone"])
    has_hours = bool(found["third"]) or not found["fraction"]
    whole = 60 * first + second
    whole = 60 * whole + int(found["third"] or 0) if has_hours else whole
    zone = None
    if spelt := found["zone"]:
        minutes = 0 if spelt.isalpha() else 60 * int(spelt[1:3]) + int(spelt[-2:])
        if minutes >= 24 * 60:
            return None
        zone = timezone(timedelta(minutes=-minutes if spelt[0] == "-" else minutes))
    seconds = whole + float(f"0.{found['fraction'] or 0}")
    return Clock(
        seconds, has_hours and not found["third"] and not of_day, has_hours, of_day, dates, zone
    )


@lru_cache(maxsize=64)
def read_date(text: str) -> dict[str, date]:
    """Return a date under each order of day and month that makes it one."""
    parts = re.findall(r"\d+|[a-z]{3,}", plain(text).lower())
    named = [part for part in parts if part.isalpha()]
    if len(parts) != 3 or len(named) > 1 or (named and named[0][:3] not in _MONTHS):
        return {}
    if not named and not re.fullmatch(r"\d+([-/.]) ?\d+\1 ?\d+", text.strip()):
        return {}
    a, b, c = (_MONTHS.index(part[:3]) + 1 if part.isalpha() else int(part) for part in parts)
    if len(parts[0]) == 4 and parts[0].isdigit():
        orders = dict.fromkeys((DAY_FIRST, MONTH_FIRST), (a, b, c))
    elif named or "." in text:
        only = (c, a, b) if parts[0].isalpha() else (c, b, a)
        orders = dict.fromkeys((DAY_FIRST, MONTH_FIRST), only)
    else:
        orders = {DAY_FIRST: (c, b, a), MONTH_FIRST: (c, a, b)}
    dates = {}
    for order, (year, month, day) in orders.items():
        with suppress(ValueError, OverflowError):
            dates[order] = date(
                year if year > 99 else year + (1900 if year >= 85 else 2000), month, day
            )
    return dates


def words(heading: str) -> list[str]:
    """Split a heading such as "StartTime (ms)" into lower-case words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain(heading))
    return re.findall(r"[^\W\d_]+", spaced.lower())
