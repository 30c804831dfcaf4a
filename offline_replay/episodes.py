"""A finished run, gathered from its events: its episodes, its gaps and its length."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import reduce
from typing import Any

from msgspec.structs import replace

from offline_replay.intervals import Span, intersection, union
from online.events import (
    EpisodeEvent,
    Event,
    GapEvent,
    QualityEvent,
    StatusEvent,
    TriggerEvent,
    take_back,
)

UNNAMED = "animal"
MAIN_KINDS = frozenset({"swd", "seizure", "discharge", "burst"})
"""The kinds of episode that are long and rare enough for a person to review."""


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
    verdict: str | None = None
    """What a person has said of it: "accepted", "rejected" or "added"."""
    sources: tuple[int, ...] = ()
    """If a person set its bounds: the ids of the detected episodes that it stands for."""

    @property
    def span(self) -> Span:
        """Its bounds. An onset that came to nothing may have no length, and gets a little."""
        return self.last.start_s, max(self.end_s, round(self.last.start_s + 0.02, 6))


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
    members: dict[str, list[str]] = field(default_factory=dict)
    """Each animal's channels."""
    own_detectors: dict[str, list[str]] = field(default_factory=dict)
    """Of each animal that has settings of its own."""
    marks: list[StatusEvent] = field(default_factory=list)
    """What was marked in the monitor."""
    before_review: list[Episode] | None = None
    """If `episodes` are corrected: the detector's own, each with its verdict."""

    @property
    def as_detected(self) -> "Outcome":
        """The outcome without a person's corrections."""
        if self.before_review is None:
            return self
        return dataclasses.replace(self, episodes=self.before_review, before_review=None)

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
        own = self.own_detectors
        return [(name, by) for name in self.subjects for by in own.get(name, self.detectors)]

    def unit_of(self, channel: str) -> str | None:
        """Return a channel's unit, if the run gives it."""
        units = zip(self.started.get("channels", ()), self.started.get("units", ()), strict=False)
        return next((unit or None for name, unit in units if name == channel), None)

    def unusable(self, subject: str) -> list[Span]:
        """Return the gaps, and the times when all of an animal's channels were bad."""
        bad: dict[str, list[Span]] = {}
        for stretch in (each for each in self.bad if each.subject == subject):
            bad.setdefault(stretch.channel, []).append((stretch.start_s, stretch.end_s))
        are_all = bad and len(bad) >= len(self.members.get(subject, ()))
        return union([*self.gaps, *(reduce(intersection, bad.values()) if are_all else ())])

    def renamed(self, names: Mapping[str, str]) -> "Outcome":
        """Return the outcome of only some animals, under new names."""

        def kept(episodes: list[Episode]) -> list[Episode]:
            return [
                dataclasses.replace(each, last=replace(each.last, subject=names[each.last.subject]))
                for each in episodes
                if each.last.subject in names
            ]

        return dataclasses.replace(
            self,
            subjects=list(names.values()),
            episodes=kept(self.episodes),
            before_review=self.before_review and kept(self.before_review),
            members={names[n]: own for n, own in self.members.items() if n in names},
            own_detectors={names[n]: own for n, own in self.own_detectors.items() if n in names},
            bad=[
                dataclasses.replace(each, subject=names[each.subject])
                for each in self.bad
                if each.subject in names
            ],
            triggers=[
                replace(t, subject=names[t.subject]) for t in self.triggers if t.subject in names
            ],
            marks=[
                replace(mark, subject=mark.subject and names[mark.subject])
                for mark in self.marks
                if mark.subject is None or mark.subject in names
            ],
        )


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
        elif isinstance(event, StatusEvent) and event.state == "mark":
            outcome.marks.append(event)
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
        elif isinstance(event, StatusEvent) and "continued_in" in (event.details or ()):
            duration_s = duration_s or event.decided_s  # Its last episodes may end after that.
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
    animals = outcome.started.get("settings", {}).get("animals") or ()
    outcome.own_detectors = {animal["subject"]: animal["detectors"] for animal in animals}
    outcome.members = outcome.started.get("members") or _members_from_settings(outcome)
    return outcome


def _members_from_settings(outcome: Outcome) -> dict[str, list[str]]:
    """Not every log lists them. Those of an [[animals]] table may be numbers, as typed."""
    channels = outcome.started.get("channels", [])
    if animals := outcome.started.get("settings", {}).get("animals"):
        return {animal["subject"]: list(map(str, animal["channels"])) for animal in animals}
    is_one = len(outcome.subjects) == 1
    return {name: list(channels) if is_one else [name] for name in outcome.subjects}
