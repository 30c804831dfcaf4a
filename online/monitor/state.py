"""What has happened in a run, gathered from its events for the page and for labels."""

import csv
import io
from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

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


@dataclass
class Animal:
    """One animal's present state."""

    open: dict[int, Episode] = field(default_factory=dict)
    bad: dict[str, str] = field(default_factory=dict)
    armed: bool = False
    withheld: str | None = None
    """Why nothing can fire, although it is armed."""


class MonitorState:
    """Keeps the latest MOST_KEPT of each kind of thing, and every marked episode."""

    def __init__(self) -> None:
        self.episodes: dict[int, Episode] = {}
        self.marked: dict[int, Episode] = {}
        self.missed: set[tuple[str, float, float]] = set()
        self.animals: defaultdict[str, Animal] = defaultdict(Animal)
        self.triggers: deque[TriggerEvent] = deque(maxlen=MOST_KEPT)
        self.notes: deque[tuple[float, str]] = deque(maxlen=MOST_KEPT)
        self.gaps: deque[tuple[float, float]] = deque(maxlen=MOST_KEPT)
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
            self.triggers.append(event)
            if (episode := self.episodes.get(event.id or 0)) and not episode.trigger:
                episode.trigger = event.action + f": {event.reason}" * bool(event.reason)
        elif isinstance(event, QualityEvent):
            bad = self.animals[event.subject or ""].bad
            bad[event.channel or ""] = event.state
            if event.state == "good":
                del bad[event.channel or ""]
        elif isinstance(event, GapEvent):
            self.gaps.append((event.start_s, event.end_s))
        elif isinstance(event, LatencyEvent):
            self.latency = event
        elif isinstance(event, StatusEvent):
            self._status(event)
        return None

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
        names = (event.id, event.subject, event.channel, event.detector, event.kind)
        episode = self.episodes.setdefault(
            event.id, Episode(*names, event.start_s, event.decided_s)
        )
        episode.step, episode.kind = event.type, event.kind
        episode.confidence = event.confidence
        episode.start_s, episode.end_s = event.start_s, event.end_s
        if len(self.episodes) > MOST_KEPT:
            self._forgotten_s = self.episodes.pop(next(iter(self.episodes))).decided_s
        if event.end_s is None:
            animal.open[event.id] = episode
            return None
        animal.open.pop(event.id, None)
        return episode

    def _status(self, event: StatusEvent) -> None:
        if event.state in ("armed", "disarmed"):
            animal = self.animals[event.subject or ""]
            animal.armed, animal.withheld = event.state == "armed", None
        elif event.state in ("withheld", "ready"):
            withheld = event.message if event.state == "withheld" else None
            self.animals[event.subject or ""].withheld = withheld
        elif event.state == "trigger_ignored":
            failed, episode = take_back(self.triggers, event), self.episodes.get(event.id or 0)
            if failed and episode and failed.cause != "repeat":
                episode.trigger = f"failed: {failed.reason}"
        elif event.state == "note":
            self.notes.append((event.time_s, event.message))
        elif event.state == "mark":
            self._mark(event, (event.details or {}).get("verdict"))
        elif event.state in ("finished", "failed"):
            self.stream, self.news = event.state, event
        elif event.state not in ("view", "started"):
            self.stream, self.news = _STREAM_STATES.get(event.state, self.stream), event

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
