"""A finished run, gathered from its events: its episodes, its gaps and its length."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from online.events import EpisodeEvent, Event, GapEvent, StatusEvent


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
class Outcome:
    """What a run found."""

    duration_s: float = 0.0
    episodes: list[Episode] = field(default_factory=list)
    gaps: list[tuple[float, float]] = field(default_factory=list)
    subjects: list[str] = field(default_factory=list)
    detectors: list[str] = field(default_factory=list)


def gather(events: Iterable[Event], duration_s: float | None = None) -> Outcome:
    """Collect events. Without `duration_s`, the run is taken to end with its last event."""
    outcome = Outcome()
    steps: dict[int, list[EpisodeEvent]] = {}
    for event in events:
        outcome.duration_s = max(outcome.duration_s, event.decided_s)
        if isinstance(event, EpisodeEvent):
            steps.setdefault(event.id, []).append(event)
        elif isinstance(event, GapEvent):
            outcome.gaps.append((event.start_s, event.end_s))
        elif isinstance(event, StatusEvent) and event.state == "started" and event.details:
            outcome.subjects += event.details.get("subjects", [])
            outcome.detectors += event.details.get("settings", {}).get("detectors", [])
    outcome.duration_s = duration_s or outcome.duration_s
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
