"""What has happened in a run, gathered from its events for the page and for labels."""

import bisect
import csv
import io
import sys
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import attrgetter, itemgetter
from typing import Any, TypeVar

import msgspec

from online.events import (
    EpisodeEvent,
    Event,
    GapEvent,
    LatencyEvent,
    QualityEvent,
    StatusEvent,
    TriggerEvent,
    take_back,
)
from online.outputs.summary import Tally
from stream.text import as_cell

MOST_KEPT = 100_000
_STREAM_STATES = {"stalled": "stalled", "lost": "lost", "resumed": "receiving"}
_OF_STIMULATION = (
    "armed",
    "disarmed",
    "withheld",
    "ready",
    "off_schedule",
    "on_schedule",
    "trigger_ignored",
)

Item = TypeVar("Item")


class Latest(list[Item]):
    """The latest MOST_KEPT things in order of time, so that those in view are found at once."""

    def __init__(self, time_of: Callable[[Item], float]) -> None:
        super().__init__()
        self._time_of = time_of

    def add(self, item: Item) -> Item | None:
        """Take one, and return the one that it pushes out."""
        bisect.insort(self, item, key=self._time_of)
        return self.pop(0) if len(self) > MOST_KEPT else None

    def between(self, start_s: float, end_s: float, more: int = 0) -> list[Item]:
        """Return those between two times, and so many `more` after them."""
        first = bisect.bisect_left(self, start_s, key=self._time_of)
        return self[first : bisect.bisect(self, end_s, key=self._time_of) + more]


class Episode(msgspec.Struct):
    """An episode as the page shows it."""

    id: int
    subject: str
    channel: str
    detector: str
    kind: str
    start_s: float
    decided_s: float
    end_s: float | None = None
    step: str = "onset"
    trigger: str | None = None
    verdict: str | None = None
    confidence: float | None = None
    reason: str | None = None
    """Why it was closed."""


@dataclass
class Animal:
    """One animal's present state."""

    open: dict[int, Episode] = field(default_factory=dict)
    bad: dict[str, str] = field(default_factory=dict)
    armed: bool = False
    withheld: str | None = None
    """Why nothing can fire, although it is armed."""
    off_schedule: bool = False
    was_armed: bool = False
    failed_s: float | None = None
    """When a trigger last failed."""
    is_failing: bool = False
    """None has been delivered since."""


class MonitorState:
    """Keeps the latest MOST_KEPT of each kind of thing, and every marked episode."""

    def __init__(self) -> None:
        self.episodes: dict[int, Episode] = {}
        self.in_order = Latest[Episode](attrgetter("decided_s"))
        self._reach_s = 0.0
        """How far any episode reaches from its onset, back or on."""
        self.marked: dict[int, Episode] = {}
        self.missed: set[tuple[str, float, float]] = set()
        self.animals: defaultdict[str, Animal] = defaultdict(Animal)
        self.triggers = Latest[TriggerEvent](attrgetter("decided_s"))
        self.notes: deque[tuple[float, str]] = deque(maxlen=MOST_KEPT)
        self.gaps = Latest[tuple[float, float]](itemgetter(1))
        self.alerts: dict[str, StatusEvent] = {}
        """Those that are not over, by their key."""
        self.tally, self.now_s = Tally(), 0.0
        self.stream = "receiving"
        self.news: StatusEvent | None = None
        """The latest of the stream, the calibration or the run's end."""
        self.latency: LatencyEvent | None = None
        self.revision = self.marks_made = 0
        self._forgotten_s = 0.0

    def add(self, event: Event) -> Episode | None:
        """Take an event, and return the episode that it closes."""
        self.now_s = max(self.now_s, event.decided_s)
        self.revision += 1
        self.tally.add(event)
        if isinstance(event, EpisodeEvent):
            return self._step(event)
        if isinstance(event, TriggerEvent):
            self._trigger(event)
        elif isinstance(event, QualityEvent):
            bad = self.animals[event.subject or ""].bad
            bad[event.channel or ""] = event.state
            if event.state == "good":
                del bad[event.channel or ""]
        elif isinstance(event, GapEvent):
            self.gaps.add((event.start_s, event.end_s))
        elif isinstance(event, LatencyEvent):
            self.latency = event
        elif isinstance(event, StatusEvent):
            self._status(event)
        return None

    def episodes_between(self, start_s: float, end_s: float) -> list[Episode]:
        """Return the episodes of which some part, or the onset, lies between two times."""
        under_way = [each for animal in self.animals.values() for each in animal.open.values()]
        near = self.in_order.between(start_s - self._reach_s, end_s + self._reach_s)
        closed = [e for e in near if e.end_s is not None and max(e.end_s, e.decided_s) >= start_s]
        return [each for each in closed + under_way if each.start_s <= end_s]

    def recall(self, events: Sequence[Event]) -> None:
        """Take over an earlier run's notes, and its marks of episodes that were found again."""
        now = {(each.subject, each.start_s, each.end_s): each.id for each in self.episodes.values()}
        ids = {
            e.id: now.get((e.subject or "", e.time_s, e.end_s))
            for e in events
            if e.type != "status"
        }
        for event in events:
            if isinstance(event, StatusEvent) and event.state in ("note", "mark"):
                self._status(msgspec.structs.replace(event, id=event.id and ids.get(event.id)))
        self.revision += 1

    def _step(self, event: EpisodeEvent) -> Episode | None:
        animal = self.animals[event.subject]
        if event.is_brief and event.id not in self.episodes:
            return None
        episode = self.episodes.get(event.id) or self._begin(event)
        episode.step, episode.kind = sys.intern(event.type), sys.intern(event.kind)
        episode.confidence, episode.reason = event.confidence, event.reason
        episode.start_s, episode.end_s = event.start_s, event.end_s
        if event.end_s is None:
            animal.open[event.id] = episode
            return None
        animal.open.pop(event.id, None)
        onset_s = episode.decided_s
        self._reach_s = max(self._reach_s, onset_s - event.start_s, event.end_s - onset_s)
        return episode

    def _begin(self, event: EpisodeEvent) -> Episode:
        subject, channel, by = map(sys.intern, (event.subject, event.channel, event.detector))
        episode = Episode(
            event.id, subject, channel, by, event.kind, event.start_s, event.decided_s
        )
        self.episodes[event.id] = episode
        if forgotten := self.in_order.add(episode):
            self._forgotten_s = self.episodes.pop(forgotten.id).decided_s
        return episode

    def _trigger(self, event: TriggerEvent) -> None:
        animal = self.animals[event.subject]
        if event.action == "disarmed" and event.target is None and not animal.was_armed:
            return  # It has no stimulator, and is in no dry run either.
        self.triggers.add(event)
        if (episode := self.episodes.get(event.id or 0)) and not episode.trigger:
            episode.trigger = sys.intern(event.action + f": {event.reason}" * bool(event.reason))
        if event.action == "failed":
            animal.failed_s, animal.is_failing = event.decided_s, True
        elif event.action == "delivered":
            animal.is_failing = False

    def _status(self, event: StatusEvent) -> None:
        details = event.details or {}
        if event.state in _OF_STIMULATION:
            self._stimulation(event, self.animals[event.subject or ""])
        elif event.state == "alert":
            self.alerts[str(details.get("key"))] = event
        elif event.state == "alert_over":
            self.alerts.pop(str(details.get("key")), None)
            self.news = event if self.stream == "receiving" else self.news
        elif event.state == "note":
            self.notes.append((event.time_s, event.message))
        elif event.state == "mark":
            self._mark(event, details.get("verdict"))
        elif event.state in ("finished", "failed"):
            self.stream, self.news = event.state, event
        elif event.state not in ("view", "started"):
            self.stream, self.news = _STREAM_STATES.get(event.state, self.stream), event

    def _stimulation(self, event: StatusEvent, animal: Animal) -> None:
        if event.state in ("armed", "disarmed"):
            animal.armed, animal.was_armed = event.state == "armed", True
            animal.withheld = None
        elif event.state in ("withheld", "ready"):
            animal.withheld = event.message if event.state == "withheld" else None
        elif event.state in ("off_schedule", "on_schedule"):
            animal.off_schedule = event.state == "off_schedule"
        else:
            animal.failed_s, animal.is_failing = event.decided_s, True
            failed, episode = take_back(self.triggers, event), self.episodes.get(event.id or 0)
            if failed and episode and failed.cause != "repeat":
                episode.trigger = f"failed: {failed.reason}"

    def _mark(self, event: StatusEvent, verdict: str | None) -> None:
        self.marks_made += 1
        if episode := self.episodes.get(event.id or 0):
            episode.verdict = None if verdict == "none" else verdict
            self.marked[episode.id] = episode
        elif event.subject and event.start_s is not None and event.end_s is not None:
            span = (event.subject, event.start_s, event.end_s)
            (self.missed.add if verdict == "missed" else self.missed.discard)(span)

    def labels(self) -> list[tuple[float, float, str, str]]:
        """Return the marks as (start_s, end_s, label, subject).

        What nobody has judged is `ignore`, so that it counts neither for nor against.
        """
        rows = [(start_s, end_s, "swd", subject) for subject, start_s, end_s in self.missed]
        for each in (self.marked | self.episodes).values():
            label = {"right": each.kind, "wrong": "wrong"}.get(each.verdict or "", "ignore")
            end_s = max(self.now_s if each.end_s is None else each.end_s, each.decided_s)
            rows.append(
                (each.start_s, end_s, "seizure" if label == "burst" else label, each.subject)
            )
        rows += [(0.0, self._forgotten_s, "ignore", "")] * bool(self._forgotten_s)
        return sorted(rows)

    def labels_csv(self) -> str:
        """Return the marks as a labels file."""
        text = io.StringIO()
        rows: list[Any] = [("start_s", "end_s", "label", "subject"), *self.labels()]
        csv.writer(text, lineterminator="\n").writerows(map(as_cell, row) for row in rows)
        return text.getvalue()
