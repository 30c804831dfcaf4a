"""What a run found and what its triggers did, gathered from its events in constant memory."""

import math
from collections import Counter, OrderedDict, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import scipy

from online.detectors import DETECTORS
from online.events import EpisodeEvent, Event, GapEvent, LatencyEvent, StatusEvent, TriggerEvent
from online.outputs.timing import Histogram

_REMEMBERED = 4096
"""The latest episodes. A delayed trigger can follow the closing, and so can a device's denial."""


@dataclass(frozen=True)
class MeanDuration:
    """A mean duration of episodes, or the difference of two means, with its 95% interval.

    Attributes
    ----------
    count
        The number of episodes. For a difference, it counts both groups.
    mean_s
        The mean or the difference, in seconds.
    low_s, high_s
        The ends of the interval from Student's t, in seconds. They are None unless each group has
        two episodes or more. The interval of a single mean does not go below 0.
    """

    count: int
    mean_s: float
    low_s: float | None
    high_s: float | None


@dataclass(frozen=True)
class TriggerSummary:
    """One animal's triggers, and how long its episodes last with and without a stimulus.

    The durations are of all episodes that were stimulated or sham, retracted ones too: leaving
    those out would drop just the episodes that a stimulus stopped. Those cut by a gap, a dropout or
    the end are left out.

    Attributes
    ----------
    subject
        The animal.
    decisions
        The number of decisions, by action. Suppressed ones are counted by reason, as in "suppressed
        (refractory)".
    stimulated, sham
        The mean duration of the episodes in each group. None if the group is empty.
    difference
        Stimulated minus sham, with Welch's interval. None if either group is empty.
    by_phase
        With `phase_deg`: the stimulated episodes again, by the phase that was aimed at.
    """

    subject: str
    decisions: dict[str, int]
    stimulated: MeanDuration | None
    sham: MeanDuration | None
    difference: MeanDuration | None
    by_phase: dict[float, MeanDuration] = field(default_factory=dict)


def _durations() -> Histogram:
    """Fine enough for its median to be printed with the digits of the tables."""
    return Histogram(bin_share=1e-4)


class _Moments:
    def __init__(self) -> None:
        self.count = 0
        self.mean = self._spread = 0.0

    def add(self, value: float, times: int = 1) -> None:
        """Count a value. With `times` of -1, take it out again."""
        self.count += times
        step = value - self.mean
        self.mean += times * step / self.count if self.count else -self.mean
        self._spread = max(0.0, self._spread + times * step * (value - self.mean)) * (
            self.count > 1
        )

    @property
    def variance_of_mean(self) -> float:
        return self._spread / (self.count - 1) / self.count


def _estimate(mean: float, *groups: _Moments) -> MeanDuration | None:
    count = sum(group.count for group in groups)
    if min(group.count for group in groups) < 2:
        return MeanDuration(count, mean, None, None) if all(g.count for g in groups) else None
    variance = sum(group.variance_of_mean for group in groups)
    weights = sum(group.variance_of_mean**2 / (group.count - 1) for group in groups)
    quantile = float(scipy.special.stdtrit(variance**2 / weights, 0.975)) if weights else 0.0
    half = quantile * math.sqrt(variance)
    low = mean - half if len(groups) > 1 else max(0.0, mean - half)
    return MeanDuration(count, mean, low, mean + half)


@dataclass(frozen=True)
class SubjectSummary:
    """One animal's confirmed episodes of one kind. Rates are of the signal outside gaps.

    Attributes
    ----------
    subject, detector, kind
        The animal, the detector, and the kind of episode.
    count
        The number of confirmed episodes.
    retracted
        The number of onsets that came to nothing.
    per_hour
        The confirmed episodes per hour.
    time_in_discharge_s
        Their total duration, in seconds.
    share_in_discharge
        That total as a share of the signal, from 0 to 1.
    shortest_s, median_s, longest_s
        Their durations in seconds, or None without episodes. The median is exact to within 0.01%.
    """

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
    longest_s: float | None


@dataclass(frozen=True)
class Summary:
    """The outcome of a run or replay.

    Attributes
    ----------
    signal_s
        The seconds of signal, without gaps.
    gaps
        The number of gaps.
    gap_s
        Their total length, in seconds.
    subjects
        One entry for each animal, detector and kind of episode, even if nothing is found.
    wall_s
        The seconds that the run took by the clock.
    latency
        Live only: the timing of the whole run. Otherwise None.
    triggers
        One entry for each animal that has a trigger decision.
    """

    signal_s: float
    gaps: int
    gap_s: float
    subjects: tuple[SubjectSummary, ...]
    wall_s: float
    latency: LatencyEvent | None
    triggers: tuple[TriggerSummary, ...] = ()


@dataclass
class _Trial:
    """An episode's first stimulus or sham, and its duration. Either may come first."""

    groups: tuple[str | float, ...] = ()
    duration_s: float | None = None


def _groups_of(trigger: TriggerEvent) -> tuple[str | float, ...]:
    has_phase = trigger.action == "delivered" and trigger.phase_deg is not None
    return (trigger.action, trigger.phase_deg or 0.0) if has_phase else (trigger.action,)


class Tally:
    """Counts events as they pass, for the summary, the terminal, the monitor and the report.

    `searches` are the pairs of animal and detector that get a row even if nothing is found.
    """

    def __init__(self, searches: Sequence[tuple[str, str]] = ()) -> None:
        self.counts: defaultdict[str, Counter[str]] = defaultdict(Counter)
        """Of each animal: "confirmed", "retracted" and "brief" episodes, and triggers by action."""
        self.in_discharge_s: defaultdict[str, float] = defaultdict(float)
        """Of each animal's closed episodes, brief kinds aside."""
        self.gaps, self.gap_s = 0, 0.0
        rows = ((name, by, kind) for name, by in searches for kind in DETECTORS[by].KINDS)
        self._durations = defaultdict(_durations, {row: _durations() for row in rows})
        self._retracted: Counter[tuple[str, str, str]] = Counter()
        self._confirmed: set[int] = set()
        self._decisions: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._groups: defaultdict[tuple[str, str | float], _Moments] = defaultdict(_Moments)
        self._trials: OrderedDict[int, _Trial] = OrderedDict()

    def add(self, event: Event) -> None:
        """Count one event."""
        if isinstance(event, EpisodeEvent):
            self._add_episode(event)
        elif isinstance(event, GapEvent):
            self.gaps += 1
            self.gap_s += event.end_s - event.start_s
        elif isinstance(event, TriggerEvent):
            why = f" ({event.reason})" if event.action == "suppressed" else ""
            self.counts[event.subject][event.action] += 1
            self._decisions[event.subject][event.action + why] += 1
            if event.id and event.cause != "repeat" and event.action in ("delivered", "sham"):
                self._revise(event.subject, event.id, groups=_groups_of(event))
        elif isinstance(event, StatusEvent) and event.state == "trigger_ignored":
            subject, cause = event.subject or "", (event.details or {}).get("cause")
            for counts in (self.counts[subject], self._decisions[subject]):
                counts.update(delivered=-1, failed=1)
            if event.id and cause != "repeat":
                self._revise(subject, event.id, groups=())

    def add_trial(self, trigger: TriggerEvent, duration_s: float) -> None:
        """Count the known duration of a stimulated or sham episode, in place of its events."""
        for group in _groups_of(trigger):
            self._groups[trigger.subject, group].add(duration_s)

    def _add_episode(self, event: EpisodeEvent) -> None:
        counts, row = self.counts[event.subject], (event.subject, event.detector, event.kind)
        if event.is_brief:
            counts["brief"] += event.type == "offset"
        elif event.type == "retracted":
            counts["retracted"] += 1
        elif event.type != "onset":  # A kind that stops being brief is first seen at its offset.
            counts["confirmed"] += event.id not in self._confirmed
            self._confirmed.add(event.id)
            self.in_discharge_s[event.subject] += event.duration_s or 0.0
        if event.end_s is not None:
            self._confirmed.discard(event.id)
            self._retracted[row] += event.type == "retracted"
            if event.duration_s is not None:
                self._durations[row].add(event.duration_s)
            if event.reason in ("ended", "no_rhythm"):
                self._revise(event.subject, event.id, duration_s=event.end_s - event.start_s)

    def _revise(self, subject: str, number: int, **news: Any) -> None:
        """Take what is new about an episode, and count its duration in the groups that it is in."""
        old = self._trials.get(number, _Trial())
        self._trials[number] = new = replace(old, **news)
        if len(self._trials) > _REMEMBERED:
            self._trials.popitem(last=False)
        for trial, times in ((old, -1), (new, 1)):
            for group in trial.groups if trial.duration_s is not None else ():
                self._groups[subject, group].add(trial.duration_s or 0.0, times)

    def triggers(self) -> tuple[TriggerSummary, ...]:
        """Sum up each animal that had a decision."""
        found = []
        for subject, decisions in self._decisions.items():
            real, sham = self._groups[subject, "delivered"], self._groups[subject, "sham"]
            means = _estimate(real.mean, real), _estimate(sham.mean, sham)
            difference = _estimate(real.mean - sham.mean, real, sham)
            phases = (g for name, g in self._groups if name == subject and not isinstance(g, str))
            groups = {phase: self._groups[subject, phase] for phase in sorted(phases)}
            by_phase = {p: mean for p, own in groups.items() if (mean := _estimate(own.mean, own))}
            found.append(TriggerSummary(subject, dict(+decisions), *means, difference, by_phase))
        return tuple(found)

    def summary(self, time_s: float, wall_s: float, latency: LatencyEvent | None) -> Summary:
        """Sum up a run that reached the signal time `time_s`."""
        signal_s = time_s - self.gap_s
        subjects = tuple(
            SubjectSummary(
                *row,
                count=durations.count,
                retracted=self._retracted[row],
                per_hour=3600 * durations.count / signal_s if signal_s else 0.0,
                time_in_discharge_s=durations.total,
                share_in_discharge=durations.total / signal_s if signal_s else 0.0,
                shortest_s=durations.least if durations.count else None,
                median_s=durations.percentile(50) if durations.count else None,
                longest_s=durations.greatest if durations.count else None,
            )
            for row, durations in self._durations.items()
        )
        return Summary(signal_s, self.gaps, self.gap_s, subjects, wall_s, latency, self.triggers())
