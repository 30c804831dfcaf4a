"""Spans of the day by the clock, such as 19:00-07:00."""

import re
from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from stream.errors import InputError

_DAY_S = 86_400
_TIME = r"\s*([01]?\d|2[0-4])[:.]([0-5]\d)(?::([0-5]\d))?\s*"
_SPAN = re.compile(f"{_TIME}(?:-|\N{EN DASH}|to){_TIME}", re.ASCII)


class Hours(NamedTuple):
    """One span of every day. It may pass midnight."""

    from_s: int
    length_s: int


def holds(hours: Iterable[Hours], moment: datetime) -> bool:
    """Tell whether a reading of the clock lies in any of some spans."""
    of_day_s = 3600 * moment.hour + 60 * moment.minute + moment.second
    return any((of_day_s - from_s) % _DAY_S < length_s for from_s, length_s in hours)


def read_hours(text: str) -> tuple[Hours, ...]:
    """Read spans with commas between them."""
    return tuple(map(_read_span, text.split(",")))


def _read_span(text: str) -> Hours:
    if found := _SPAN.fullmatch(text):
        h, m, s, to_h, to_m, to_s = (int(part or 0) for part in found.groups())
        start_s, end_s = 3600 * h + 60 * m + s, 3600 * to_h + 60 * to_m + to_s
        if start_s != end_s and start_s < _DAY_S and end_s <= _DAY_S:
            return Hours(start_s, (end_s - start_s) % _DAY_S or _DAY_S)
    raise InputError(
        f"The schedule has {text.strip()!r}, which is no span of the day. Give two different "
        "times of the 24-hour clock, as in 19:00-07:00 or 08:00-12:00,14:00-18:00."
    )
