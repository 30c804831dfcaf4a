"""What a run found, gathered from its events in constant memory."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from online.detectors import DETECTORS
from online.events import EpisodeEvent, Event, GapEvent, LatencyEvent, TriggerEvent
from online.histogram import Histogram
from online.triggers.effects import Effects, TriggerSummary


@dataclass(frozen=True)
class SubjectSummary:
    """One animal's confirmed episodes of one kind. Rates are of the signal outside gaps."""

    subject: str
    detector: str
    kind: str
    count: int
    retracted: int
    per_hour: float
    time_in_discharge_s: float
    share_in_discharge: float
    shortest_s: float | None
    median_s: float | None
    """To within 0.5%."""
    longest_s: float | None


@dataclass(frozen=True)
class Summary:
    """The outcome of a run or replay."""

    signal_s: float
    """Gaps excluded."""
    gaps: int
    gap_s: float
    subjects: tuple[SubjectSummary, ...]
    wall_s: float
    latency: LatencyEvent | None
    """Live only."""
    triggers: tuple[TriggerSummary, ...] = ()


class Tally:
    """Counts events as they pass."""

    def __init__(self, searches: Sequence[tuple[str, str]]) -> None:
        self._durations = {
            (subject, detector, kind): Histogram()
            for subject, detector in searches
            for kind in DETECTORS[detector].kinds
        }
        self._retracted: Counter[tuple[str, str, str]] = Counter()
        self.counts: Counter[tuple[str, str]] = Counter()
        """Events by subject and type."""
        self._effects = Effects()
        self._gaps = 0
        self._gap_s = 0.0

    def add(self, event: Event) -> None:
        """Count one event."""
        self._effects.add(event)
        if isinstance(event, TriggerEvent):
            self.counts[event.subject, event.action] += 1
        if isinstance(event, GapEvent):
            self._gaps += 1
            self._gap_s += event.end_s - event.start_s
        elif isinstance(event, EpisodeEvent):
            self.counts[event.subject, event.type] += 1
            key = (event.subject, event.detector, event.kind)
            self._retracted[key] += event.type == "retracted"
            if event.duration_s is not None:
                self._durations[key].add(event.duration_s)

    def summary(self, time_s: float, wall_s: float, latency: LatencyEvent | None) -> Summary:
        """Sum up a run that reached the signal time `time_s`."""
        signal_s = time_s - self._gap_s
        subjects = tuple(
            SubjectSummary(
                subject=subject,
                detector=detector,
                kind=kind,
                count=durations.count,
                retracted=self._retracted[subject, detector, kind],
                per_hour=3600 * durations.count / signal_s if signal_s else 0.0,
                time_in_discharge_s=durations.total,
                share_in_discharge=durations.total / signal_s if signal_s else 0.0,
                shortest_s=durations.least if durations.count else None,
                median_s=durations.percentile(50) if durations.count else None,
                longest_s=durations.greatest if durations.count else None,
            )
            for (subject, detector, kind), durations in self._durations.items()
        )
        return Summary(
            signal_s, self._gaps, self._gap_s, subjects, wall_s, latency, self._effects.summaries()
        )
