"""A finished run, gathered from its events: its episodes, its gaps and its length."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from online.events import (
    EpisodeEvent,
    Event,
    GapEvent,
    QualityEvent,
    StatusEvent,
    TriggerEvent,
    take_back,
)


@dataclass(frozen=True)
class Episode:
    """All the events of one episode."""

    onset_s: float
    """When it was first called."""
    confirmed: bool
    last: EpisodeEvent
    """Its closing event, unless the log was cut short."""
    end_s: float
    closed_s: float


@dataclass
class BadSignal:
    """A stretch in which a channel was flat or railed, or held only noise or hum."""

    subject: str
    channel: str
    state: str
    start_s: float
    end_s: float


@dataclass
class Outcome:
    """What a run found."""

    duration_s: float = 0.0
    episodes: list[Episode] = field(default_factory=list)
    gaps: list[tuple[float, float]] = field(default_factory=list)
    subjects: list[str] = field(default_factory=list)
    detectors: list[str] = field(default_factory=list)
    bad: list[BadSignal] = field(default_factory=list)
    triggers: list[TriggerEvent] = field(default_factory=list)
    notes: list[tuple[float, str]] = field(default_factory=list)
    started: dict[str, Any] = field(default_factory=dict)
    """The details of the run's first event."""

    @property
    def signal_s(self) -> float:
        """The time outside gaps."""
        return self.duration_s - sum(end_s - start_s for start_s, end_s in self.gaps)

    @property
    def start_time(self) -> datetime | None:
        """The date and time of the first sample, if the run's first event gives them."""
        text = self.started.get("start_time")
        return datetime.fromisoformat(text) if text else None

    @property
    def searches(self) -> list[tuple[str, str]]:
        """Each subject, with each detector that ran on it."""
        animals = self.started.get("settings", {}).get("animals") or ()
        own = {animal["subject"]: animal["detectors"] for animal in animals}
        return [(name, by) for name in self.subjects for by in own.get(name, self.detectors)]


def gather(events: Iterable[Event], duration_s: float | None = None) -> Outcome:
    """Collect events. Without `duration_s`, the run is taken to end with its last event."""
    outcome = Outcome()
    steps: dict[int, list[EpisodeEvent]] = {}
    still_bad: dict[str | None, BadSignal] = {}
    for event in events:
        outcome.duration_s = max(outcome.duration_s, event.decided_s)
        if isinstance(event, EpisodeEvent):
            steps.setdefault(event.id, []).append(event)
        elif isinstance(event, GapEvent):
            outcome.gaps.append((event.start_s, event.end_s))
        elif isinstance(event, StatusEvent) and event.state == "note":
            outcome.notes.append((event.time_s, event.message))
        elif isinstance(event, TriggerEvent):
            outcome.triggers.append(event)
        elif isinstance(event, StatusEvent) and event.state == "trigger_ignored":
            take_back(outcome.triggers, event)
        elif isinstance(event, QualityEvent):
            at_s = event.time_s
            if ended := still_bad.pop(event.channel, None):
                ended.end_s = max(ended.start_s, at_s)
            if event.state != "good":
                stretch = BadSignal(
                    event.subject or "", event.channel or "", event.state, at_s, at_s
                )
                outcome.bad.append(still_bad.setdefault(event.channel, stretch))
        elif isinstance(event, StatusEvent) and event.state == "started" and event.details:
            outcome.started = event.details
            outcome.subjects += event.details.get("subjects", [])
            outcome.detectors += event.details.get("settings", {}).get("detectors", [])
    outcome.duration_s = duration_s or outcome.duration_s
    for stretch in still_bad.values():
        stretch.end_s = outcome.duration_s
    for own in steps.values():
        last = own[-1]
        outcome.episodes.append(
            Episode(
                onset_s=own[0].decided_s,
                confirmed=last.type in ("confirmed", "offset"),
                last=last,
                end_s=outcome.duration_s if last.end_s is None else last.end_s,
                closed_s=outcome.duration_s if last.end_s is None else last.decided_s,
            )
        )
    lasts = [episode.last for episode in outcome.episodes]
    outcome.subjects = list(dict.fromkeys(outcome.subjects + [last.subject for last in lasts]))
    outcome.detectors = list(dict.fromkeys(outcome.detectors + [last.detector for last in lasts]))
    return outcome
