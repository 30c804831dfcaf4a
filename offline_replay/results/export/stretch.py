"""The results of a stretch of time, in one file or across the days of a long run."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from numbers import Real
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from offline_replay.analysis import timebase_of
from offline_replay.episodes import Episode, Outcome
from offline_replay.labels.times import Timebase
from offline_replay.logs import is_run, read_header
from offline_replay.parsing.clocks import DAY_S, read_clock
from offline_replay.recording import Recording
from offline_replay.results.export.excerpt import Excerpt
from offline_replay.run_config import RunConfig
from online.outputs.daily import dated_folders
from stream.errors import InputError, collected_notices, notice
from stream.text import StrPath
from stream.wording import format_duration

Moment = float | str | datetime


class _Part(NamedTuple):
    file: StrPath
    base: Timebase
    at_s: float
    """From the first sample of all."""

    @property
    def end_s(self) -> float:
        return self.at_s + (self.base.duration_s or 0.0)


def days_under(root: StrPath) -> list[StrPath]:
    """Return the recorded runs with samples under the root of a long run; for all else, none."""
    folders = dated_folders(Path(root)) if Path(root).is_dir() else []
    return [
        folder
        for folder in folders
        if is_run(folder) and any(path.stat().st_size for path in folder.glob("samples-*"))
    ]


def stretch_of(
    files: Sequence[StrPath],
    config: RunConfig,
    start: Moment | None,
    end: Moment | None,
    results_of: Callable[[StrPath], tuple[Outcome, Recording | None]],
) -> tuple[Outcome, Excerpt | None]:
    """Return what begins in a stretch, and its signal, with times counted from its start."""
    parts = _placed(files, config)
    from_s = 0.0 if start is None else _seconds(start, parts, 0.0, "start")
    to_s = math.inf if end is None else _seconds(end, parts, max(0.0, from_s) + 1e-6, "end")
    inside = [part for part in parts if max(from_s, part.at_s) < min(to_s, part.end_s)]
    if not inside:
        began = (
            parts[0].base.start_time and f"starts at {parts[0].base.local_start:%Y-%m-%d %X} and "
        )
        raise InputError(
            f"Nothing was recorded in that stretch: the recording {began or ''}lasts "
            f"{parts[-1].end_s:g} s. Give times within it, the earlier first."
        )
    if from_s < 0 or parts[-1].end_s + 1 < to_s < math.inf:
        notice("That stretch reaches beyond the recording, and is cut to it.")
    from_s, to_s = max(from_s, inside[0].at_s), min(to_s, inside[-1].end_s)
    if rate_hz := inside[0].base.rate_hz:
        from_s = inside[0].at_s + round((from_s - inside[0].at_s) * rate_hz) / rate_hz
    joined, recordings = Outcome(round(to_s - from_s, 6)), []
    began_at, covered_s = inside[0].base.start_time, 0.0
    began_at = began_at and began_at + timedelta(seconds=from_s - inside[0].at_s)
    for part in inside:
        outcome, recording = results_of(part.file)
        recordings += [(recording, part.at_s - from_s)] if recording else []
        if part.at_s - from_s > covered_s + 1e-6:
            joined.gaps.append((covered_s, part.at_s - from_s))
        covered_s = part.end_s - from_s
        _join(joined, outcome, part.at_s - from_s)
    joined.started = joined.started | {"start_time": began_at and began_at.isoformat()}
    if start is not None:
        clock = f" ({began_at:%Y-%m-%d %X})" if began_at else ""
        notice(f"Times in this export count from {format_duration(from_s)}{clock}.")
    return joined, Excerpt(recordings, joined.duration_s, began_at) if recordings else None


def _placed(files: Sequence[StrPath], config: RunConfig) -> list[_Part]:
    """Days that one engine saw follow each other by their samples, and all others by the clock."""
    parts: list[_Part] = []
    for file in files:
        with collected_notices():
            base = timebase_of(file, config)
        if not parts:
            parts.append(_Part(file, base, 0.0))
            continue
        last, series = parts[-1], read_header(file).series
        if series and series.follows == Path(last.file).name:
            at_s = last.end_s + series.gap_s
        else:
            at_s = max(last.end_s, last.at_s + last.base.seconds_to_start_of(base))
        parts.append(_Part(file, base, at_s))
    return parts


def _seconds(moment: Moment, parts: Sequence[_Part], after_s: float, what: str) -> float:
    """Return a time from the first sample. A time of day is the first such from `after_s` on."""
    number = moment if isinstance(moment, Real) else _number(str(moment))
    if number is not None and 0 <= float(number) < math.inf:
        return float(number)
    clock = read_clock(moment) if isinstance(moment, str) else None
    is_reading = clock and clock.has_hours and clock.seconds <= DAY_S
    if not (is_reading or isinstance(moment, datetime)):
        raise InputError(
            f"The {what} is {moment!r}. Give seconds from the first sample, a time of day such as "
            "23:30, or a date and time such as 2026-03-14T23:30."
        )
    if parts[0].base.start_time is None:
        raise InputError(f"This recording does not say when it starts. Give the {what} in seconds.")
    if clock is None:
        assert isinstance(moment, datetime)
        return _by_clock(moment, parts)
    if len(days := set(clock.dates.values())) > 1:
        raise InputError(f"{moment} could be two dates. Put the year first, as 2026-03-14T23:30.")
    if days:
        return _by_clock(clock.moment(days.pop()), parts)
    first_day = parts[0].base.local_start.date()
    dates = (first_day + timedelta(days=n) for n in range(int(parts[-1].end_s // DAY_S) + 3))
    later_s = [s for day in dates if (s := _by_clock(clock.moment(day), parts)) >= after_s - 1]
    if not later_s or (not after_s and len(later_s) > 1 and later_s[1] < parts[-1].end_s):
        raise InputError(f"{moment} comes on several days. Add the date, as {first_day}T{moment}.")
    return max(0.0, later_s[0])


def _by_clock(moment: datetime, parts: Sequence[_Part]) -> float:
    """Go by the latest part that has begun by then, since an amplifier's clock drifts."""
    part = next((each for each in parts[::-1] if each.base.seconds_to(moment) >= 0), parts[0])
    return part.at_s + part.base.seconds_to(moment)


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _join(joined: Outcome, part: Outcome, shift_s: float) -> None:
    """Add what lies within `joined`, of an outcome that begins at `shift_s` in it."""
    earlier = joined.episodes + (joined.before_review or [])
    highest = max((each.last.id for each in earlier), default=0)
    lowest = min((each.last.id for each in part.as_detected.episodes), default=1)
    ids = highest if lowest <= highest else 0  # They restart at a crash.

    def at(time_s: float) -> float:
        return round(time_s + shift_s, 6)

    def holds(time_s: float) -> bool:
        return 0 <= at(time_s) < joined.duration_s

    def cut(time_s: float) -> float:
        return min(max(0.0, at(time_s)), joined.duration_s)

    def moved(episodes: list[Episode]) -> list[Episode]:
        return [
            dataclasses.replace(
                each,
                last=replace(
                    each.last, id=each.last.id and each.last.id + ids, start_s=at(each.last.start_s)
                ),
                onset_s=at(each.onset_s),
                end_s=at(each.end_s),
                closed_s=at(each.closed_s),
                sources=tuple(number + ids for number in each.sources),
            )
            for each in episodes
            if holds(each.last.start_s)
        ]

    detected = moved(part.as_detected.episodes)
    kept = {each.last.id - ids for each in detected}
    joined.before_review = (joined.before_review or []) + detected
    joined.episodes += moved(part.episodes)
    joined.triggers += [
        replace(t, id=t.id and t.id + ids, decided_s=at(t.decided_s), due_s=t.due_s and at(t.due_s))
        for t in part.triggers
        if t.id in kept or holds(t.decided_s)
    ]
    joined.notes += [(at(time_s), text) for time_s, text in part.notes if holds(time_s)]
    joined.gaps += [(cut(a), cut(b)) for a, b in part.gaps if cut(a) < cut(b)]
    bad = (dataclasses.replace(e, start_s=cut(e.start_s), end_s=cut(e.end_s)) for e in part.bad)
    joined.bad += [each for each in bad if each.start_s < each.end_s]
    if joined.subjects and (joined.members, joined.searches) != (part.members, part.searches):
        raise InputError(
            "The animals or detectors change within that stretch. Export each part alone, or use "
            "`spikewave batch`."
        )
    joined.subjects, joined.detectors = part.subjects, part.detectors
    joined.members, joined.own_detectors = part.members, part.own_detectors
    joined.started = joined.started or part.started
