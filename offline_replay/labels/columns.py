"""What the headings of a labels table mean."""

from collections.abc import Sequence
from dataclasses import dataclass

from offline_replay.parsing.clocks import SECONDS_IN, words
from offline_replay.parsing.tables import column_name

_ROLES = {
    "start": ("start", "onset", "begin", "beginning", "from", "tstart", "starttime", "latency", ""),
    "end": ("end", "stop", "offset", "finish", "to", "until", "tend", "tstop", "endtime"),
    "duration": ("duration", "dur", "length"),
}
"""The earlier word wins where a table has two. The empty one is a bare "time"."""
_TEXTS = {
    "label": (
        *("label", "labels", "trial_type", "kind", "event_type", "type", "class", "annotation"),
        *("event", "description", "stage", "state", "value"),
    ),
    "channel": ("channel",),
    "subject": ("subject", "animal"),
}
_FILLERS = {"time", "times", "t", "timestamp", "in", "of", "at", "since"}
_FILLERS |= {"swd", "seizure", "sz", "event", "episode", "discharge", "ictal"}
_CLOCK_WORDS = {"hh", "mm", "ss", "hhmmss", "hms", "sss", "fff"}
_STYLES = {"clock": "clock", "day": "clock", "absolute": "clock", "datetime": "clock"}
_STYLES |= {"elapsed": "elapsed", "relative": "elapsed", "rel": "elapsed"}
_SAMPLES = {"sample", "samples"}


@dataclass(frozen=True)
class TimeColumn:
    """A column of times, and what its heading says of them."""

    index: int
    unit_s: float | None
    """None for samples."""
    style: str
    """ "clock", "elapsed", "minutes" for mm:ss, "hours" for hh:mm, or "" if it does not say."""
    rank: tuple[bool, int]
    date_index: int | None


def time_columns(headings: Sequence[str], role: str) -> list[TimeColumn]:
    """Return the columns for "start", "end" or "duration", the most explicit first."""
    found = []
    for index, own in enumerate(map(words, headings)):
        has_clock = bool(_CLOCK_WORDS & set(own)) or ":" in headings[index].rstrip(":")
        units = [word for word in own if word in SECONDS_IN or word in _SAMPLES]
        known = {*_FILLERS, *_CLOCK_WORDS, *_STYLES, *units}
        rest = [word for word in own if word not in known]
        if rest[1:] in (["from", "start"], ["start"]) or own[:3] == ["time", "from", "start"]:
            rest = rest[:-2] if "from" in rest[-2:] else rest[:-1]
        word = " ".join(rest)
        if word not in _ROLES[role] or not (word or {"time", "timestamp"} & set(own)):
            continue
        style = next((_STYLES[each] for each in own if each in _STYLES), "")
        if has_clock and not style:
            parts = {each[0] for each in own if each in _CLOCK_WORDS or each in units}
            style = {"ms": "minutes", "hm": "hours"}.get("".join(sorted(parts - {"f"})), "")
        unit_s = SECONDS_IN.get(units[0]) if units and not has_clock else 1.0
        rank = (has_clock or not units or unit_s is None, _ROLES[role].index(word))
        found.append(TimeColumn(index, unit_s, style, rank, _date_index(headings, role)))
    return sorted(found, key=lambda column: column.rank)


def _date_index(headings: Sequence[str], role: str) -> int | None:
    spelt = [words(heading) for heading in headings]
    choices = [[word, "date"] for word in _ROLES[role]] + [["date"], ["start", "date"]]
    return next((spelt.index(each) for each in choices if each in spelt), None)


def text_column(headings: Sequence[str], role: str) -> int | None:
    """Return the column for "label", "channel" or "subject"."""
    names = list(map(column_name, headings))
    return next((names.index(name) for name in _TEXTS[role] if name in names), None)


def is_heading(cells: list[str]) -> bool:
    """Tell whether a row names a start, and an end or a duration."""
    return bool(time_columns(cells, "start")) and any(
        time_columns(cells, role) for role in ("end", "duration")
    )


def has_start(cells: list[str]) -> bool:
    """Tell whether a row names a start, at least."""
    return bool(time_columns(cells, "start"))
