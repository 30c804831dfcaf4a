"""Recording one run into a folder for each day. Each folder is a whole recorded run of its own.

The engine goes on through midnight. Only the folder changes, between two chunks. An episode stays
with the day on which it began, so that day's log can end a little later than its samples.
"""

import bisect
import dataclasses
import itertools
import re
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from online.engine import Engine
from online.events import EpisodeEvent, Event, GapEvent, QualityEvent, StatusEvent
from online.outputs.recorder import BaseRecorder
from online.outputs.run_files import RunFiles
from online.outputs.run_folder import CHUNK, RESULTS, Series
from online.settings.calibration import Calibration
from stream.errors import InputError
from stream.info import Chunk

_NAME = re.compile(r"(\d{4}-\d\d-\d\d)(?:_(\d+))?")
_JITTER = timedelta(minutes=1)
_SETTLE_S = 2.0
"""An onset that comes this soon after midnight may well have begun before it."""
_TOPICS = {
    **dict.fromkeys(("armed", "disarmed"), "arming"),
    **dict.fromkeys(("on_schedule", "off_schedule"), "schedule"),
    **dict.fromkeys(("withheld", "ready"), "readiness"),
    "device": "device",
}
"""States that hold until the next of their topic, and so are repeated in each folder."""


def dated_folders(root: Path) -> list[Path]:
    """Return the folders that were recorded under a root, oldest first."""
    found = ((_NAME.fullmatch(path.name), path) for path in root.iterdir())
    ordered = sorted((name[1], int(name[2] or 1), path) for name, path in found if name)
    return [path for _, _, path in ordered if path.is_dir()]


class _Turn(NamedTuple):
    """The next chunk begins a new folder."""

    sample: int
    start_time: datetime
    calibration: Calibration | None


@dataclasses.dataclass
class _Day:
    files: RunFiles
    origin: int
    """The run's sample that is this folder's first."""
    rate_hz: float
    first_id: int
    end: int = 0
    seq: int = 0
    open_ids: set[int] = dataclasses.field(default_factory=set)
    is_finished: bool = False

    def write_chunks(self, chunks: list[tuple[int, Chunk]]) -> None:
        self.files.write_chunks([(first - self.origin, chunk) for first, chunk in chunks])
        self.end = chunks[-1][0] + len(chunks[-1][1].samples)

    def log(self, event: Event) -> None:
        self.files.write_event(replace(self._shifted(event), seq=self.seq))
        self.seq += 1
        if isinstance(event, EpisodeEvent):
            (self.open_ids.add if event.end_s is None else self.open_ids.discard)(event.id)

    def _shifted(self, event: Event) -> Event:
        """Count an event's times from this folder's first sample."""
        if not self.origin:
            return event

        def on_sample(time_s: float) -> float:
            return max(0, round(time_s * self.rate_hz) - self.origin) / self.rate_hz

        changes: dict[str, Any] = {"decided_s": on_sample(event.decided_s)}
        for name in ("start_s", "end_s", "due_s"):
            if (time_s := getattr(event, name, None)) is not None:
                own_s = max(0.0, round(time_s - self.origin / self.rate_hz, 6))
                changes[name] = on_sample(time_s) if isinstance(event, GapEvent) else own_s
        if isinstance(event, StatusEvent) and event.details:
            timed = event.details.keys() & {"duration_s", "trigger_s"}
            changes["details"] = event.details | {n: on_sample(event.details[n]) for n in timed}
        return replace(event, **changes)


class DailyRecorder(BaseRecorder):
    """Begins a folder with the first samples, at midnight, and when summer time begins or ends.

    So all of a folder's clock times have one offset from UTC. `on_folder` is called, from this
    sink's thread, with each folder that is finished, and again if something is added to its log. It
    also gets those that earlier runs left without results.
    """

    def __init__(self, root: Path, engine: Engine, on_folder: Callable[[Path], object]) -> None:
        self._engine, self._rate_hz, self._on_folder = engine, engine.info.rate_hz, on_folder
        self._began: datetime | None = None
        self._days: list[_Day] = []
        self._untold: dict[Path, _Day] = {}
        self._early: list[Event] = []
        self._started: StatusEvent | None = None
        self._standing: dict[tuple[str | None, ...], Event] = {}
        self._last_id = 0
        self._late_ids: dict[int, _Day] = {}
        """Episodes that began before a midnight, but were found after it."""
        super().__init__(root, patient=False)

    def take(self, first_sample: int, chunk: Chunk) -> None:
        """Queue a chunk, and before it the start of a new folder if that is due."""
        waited_s = time.perf_counter() - chunk.arrived_at if chunk.arrived_at else 0.0
        unix_s = time.time() - waited_s - len(chunk.samples) / self._rate_hz
        if self._is_another_day(unix_s):
            self._began = datetime.fromtimestamp(unix_s).astimezone()
            self._offer(_Turn(first_sample, self._began, self._baselines(first_sample)), 0)
        super().take(first_sample, chunk)

    def _is_another_day(self, unix_s: float) -> bool:
        if (began := self._began) is None:
            return True
        now = time.localtime(unix_s)
        is_same = now[:3] == (began.year, began.month, began.day)
        if is_same and timedelta(seconds=now.tm_gmtoff) == began.utcoffset():
            return False
        return not (began - _JITTER).timestamp() < unix_s <= began.timestamp()

    def _baselines(self, sample: int) -> Calibration | None:
        """Return what a replay of the new folder should start from."""
        with suppress(InputError):
            if sample:
                return self._engine.calibration()
        return self._engine.started_from

    def write(self, items: list[Any]) -> None:
        """Write each chunk and event to its day. No event is ever ahead of its samples."""
        for is_turn, group in itertools.groupby(items, lambda item: isinstance(item, _Turn)):
            own = list(group)
            if is_turn:
                self._begin(*own)
                continue
            if chunks := [item for item in own if not isinstance(item, Event)]:
                self._days[-1].write_chunks(chunks)
            for event in (item for item in own if isinstance(item, Event)):
                self._log(event)
        if self._days:
            self._days[-1].files.sync_if_due()
            if self._days[-1].end - self._days[-1].origin > _SETTLE_S * self._rate_hz:
                self._finish_earlier_days()
        self._measure_space()

    def release(self) -> None:
        """Close the last folder."""
        if self._days:
            self._days[-1].files.close()
            self._finish_earlier_days()
            self._on_folder(self._days[-1].files.folder)

    def _begin(self, turn: _Turn) -> None:
        existing = dated_folders(self.folder)
        if self._days:
            last = self._days[-1]
            last.files.close()
            self._untold[last.files.folder] = last
            gap_s = (turn.sample - last.end) / self._rate_hz
            series = Series(follows=last.files.folder.name, gap_s=gap_s, same_engine=True)
        else:
            series = _after_restart(existing, turn.start_time)
            for earlier in existing:
                if not (earlier / RESULTS / "summary.csv").exists() and _last_arrival_s(earlier):
                    self._on_folder(earlier)
        folder = self.folder / _new_name(existing, turn.start_time)
        files = RunFiles(folder, self._engine, turn.start_time, turn.calibration, series)
        day = _Day(files, turn.sample, self._rate_hz, self._last_id + 1)
        self._days.append(day)
        self._introduce(day, turn, series)

    def _introduce(self, day: _Day, turn: _Turn, series: Series) -> None:
        """Log what a reader of this folder alone must know."""
        now_s, opening = turn.sample / self._rate_hz, list[Event]()
        if self._started:
            own = {"start_time": turn.start_time.isoformat(), "calibrated": bool(turn.calibration)}
            opening.append(replace(self._started, details=(self._started.details or {}) | own))
        if series.follows:
            pause = f", after {series.gap_s:.1f} s without samples" * bool(series.gap_s)
            message = f"This folder follows {series.follows}{pause}."
            details = {"follows": series.follows, "gap_s": series.gap_s}
            opening.append(
                StatusEvent(state="continued", message=message, details=details, decided_s=now_s)
            )
        for event in (*opening, *self._standing.values()):
            day.log(event)
        early, self._early = self._early, []
        for event in early:
            self._log(event)

    def _log(self, event: Event) -> None:
        if isinstance(event, StatusEvent) and event.state == "started":
            self._started = event
            return
        if not self._days:
            self._early.append(event)
            return
        today = self._days[-1]
        if isinstance(event, GapEvent) and round(event.end_s * self._rate_hz) <= today.origin:
            return  # It lies between two folders, and the later one tells of it.
        self._remember(event)
        (day := self._day_of(event)).log(event)
        if day is not today:
            self._untold[day.files.folder] = day

    def _remember(self, event: Event) -> None:
        if isinstance(event, QualityEvent):
            self._standing["quality", event.channel] = event
            if event.state == "good":
                del self._standing["quality", event.channel]
        elif isinstance(event, StatusEvent) and event.state in _TOPICS:
            self._standing[_TOPICS[event.state], event.subject] = event

    def _day_of(self, event: Event) -> _Day:
        days = self._days
        if event.id is not None and event.id <= self._last_id:
            by_id = bisect.bisect(days, event.id, key=lambda day: day.first_id)
            return self._late_ids.get(event.id) or days[max(0, by_id - 1)]
        is_typed = isinstance(event, StatusEvent) and event.state in ("note", "mark")
        if event.start_s is None or not (is_typed or isinstance(event, EpisodeEvent)):
            return days[-1]
        by_time = bisect.bisect(days, event.start_s * self._rate_hz, key=lambda day: day.origin)
        day = days[max(0, by_time - 1)]
        if isinstance(event, EpisodeEvent):
            self._last_id = event.id
            if day is not days[-1]:
                self._late_ids[event.id] = day
        return day

    def _finish_earlier_days(self) -> None:
        for folder, day in list(self._untold.items()):
            if day.open_ids:
                continue
            if not day.is_finished:
                day.is_finished, end_s = True, day.end / self._rate_hz
                later = next(b for a, b in itertools.pairwise(self._days) if a is day).files.folder
                details = {"duration_s": end_s, "continued_in": later.name}
                message = f"The run goes on in {later.name}."
                day.log(
                    StatusEvent(state="finished", message=message, details=details, decided_s=end_s)
                )
            del self._untold[folder]
            self._on_folder(folder)


def _new_name(existing: list[Path], start_time: datetime) -> str:
    date = f"{start_time:%Y-%m-%d}"
    taken = [int(path.name[11:] or 1) for path in existing if path.name.startswith(date)]
    return f"{date}_{max(taken) + 1:02}" if taken else date


def _after_restart(existing: list[Path], start_time: datetime) -> Series:
    """Find the latest folder with samples, and how long ago its last ones came."""
    for folder in reversed(existing):
        if arrival_s := _last_arrival_s(folder):
            gap_s = max(0.0, round(start_time.timestamp() - arrival_s, 3))
            return Series(follows=folder.name, gap_s=gap_s)
    return Series()


def _last_arrival_s(folder: Path) -> float | None:
    for index in sorted(folder.glob("chunks-*.bin"), reverse=True):
        with suppress(OSError):
            count = index.stat().st_size // CHUNK.itemsize
            skipped = max(0, count - 1000)  # After a power cut, it may end in zeros.
            entries = np.fromfile(index, CHUNK, count - skipped, offset=skipped * CHUNK.itemsize)
            if len(arrivals_s := entries["arrived_s"][entries["arrived_s"] > 0]):
                return float(arrivals_s[-1])
    return None
