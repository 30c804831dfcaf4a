"""The numbers that a paper reports: counts, rates over usable time, durations and frequencies."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from offline_replay.episodes import Episode, Outcome
from offline_replay.intervals import Span, time_within
from online.detectors import DETECTORS
from online.dsp.jit import Floats

Rows = list[dict[str, Any]]
Search = tuple[str, str, str]
"""A subject, a detector and a kind."""

MEASURES = {
    "per_usable_hour": "Episodes per hour",
    "discharge_s_per_usable_hour": "In discharge (s per hour)",
    "mean_duration_s": "Mean duration (s)",
    "mean_frequency_hz": "Mean frequency (Hz)",
}
"""Those that are drawn and compared, with their titles."""


@dataclass
class Counts:
    """What some stretches of signal hold."""

    signal_s: float = 0.0
    usable_s: float = 0.0
    durations_s: list[float] = field(default_factory=list)
    frequencies_hz: list[float] = field(default_factory=list)
    detected: int = 0
    reviewed: int = 0

    def add(self, other: "Counts") -> None:
        """Pool another stretch with these."""
        self.signal_s += other.signal_s
        self.usable_s += other.usable_s
        self.durations_s += other.durations_s
        self.frequencies_hz += other.frequencies_hz
        self.detected += other.detected
        self.reviewed += other.reviewed

    def over_signal(self) -> dict[str, Any]:
        """Return the count, its rates over all the signal, and the durations."""
        durations_s, hours = self.durations_s, self.signal_s / 3600
        total_s = math.fsum(durations_s)
        return {
            "signal_s": round(self.signal_s, 3),
            "count": len(durations_s),
            "per_hour": round(len(durations_s) / hours, 4) if hours else None,
            "time_in_discharge_s": round(total_s, 3),
            "discharge_s_per_hour": round(total_s / hours, 3) if hours else None,
            "mean_duration_s": round(total_s / len(durations_s), 3) if durations_s else None,
            "median_duration_s": round(statistics.median(durations_s), 3) if durations_s else None,
            "longest_s": round(max(durations_s), 3) if durations_s else None,
        }

    def over_usable(self) -> dict[str, Any]:
        """Return the rates over usable time, the frequency, and the detector's own count."""
        hours, rates_hz = self.usable_s / 3600, self.frequencies_hz
        total_s = math.fsum(self.durations_s)
        return {
            "usable_s": round(self.usable_s, 3),
            "per_usable_hour": round(len(self.durations_s) / hours, 4) if hours else None,
            "discharge_s_per_usable_hour": round(total_s / hours, 3) if hours else None,
            "mostly_bad": not hours or self.usable_s < self.signal_s / 2,
            "mean_frequency_hz": round(statistics.fmean(rates_hz), 3) if rates_hz else None,
            "count_detected": self.detected,
            "count_reviewed": self.reviewed,
        }

    def measures(self) -> dict[str, Any]:
        """Return all the measures."""
        return self.over_signal() | self.over_usable()


@dataclass
class Findings:
    """One animal's episodes of one detector and kind, in one recording."""

    subject: str
    detector: str
    kind: str
    duration_s: float
    gaps: list[Span]
    unusable: list[Span]
    counted: list[tuple[float, float, float | None]]
    """The start, duration and frequency of each."""
    detected: list[tuple[float, bool]]
    """The start of each that the detector confirmed, and whether a person has judged it."""
    spectrum: list[float | None] | None = None

    @property
    def names(self) -> dict[str, Any]:
        """The cells that name it in a table."""
        return {"subject": self.subject, "detector": self.detector, "kind": self.kind}

    def cut(self, edges: Floats) -> list[Counts]:
        """Return what lies between each two edges. An episode belongs where it starts."""
        within = np.clip(edges, 0, self.duration_s)
        signal_s, usable_s = (
            np.diff(within) - time_within(lost, within) for lost in (self.gaps, self.unusable)
        )
        bins = [
            Counts(max(0.0, round(signal, 4)), max(0.0, round(usable, 4)))
            for signal, usable in zip(signal_s.tolist(), usable_s.tolist(), strict=True)
        ]

        def bins_of(episodes: Sequence[tuple[Any, ...]]) -> Iterable[Counts]:
            starts_s = np.array([each[0] for each in episodes]) + 1e-7
            return (bins[place] for place in np.searchsorted(edges[1:-1], starts_s, side="right"))

        for own, (_, duration_s, hz) in zip(bins_of(self.counted), self.counted, strict=True):
            own.durations_s.append(duration_s)
            own.frequencies_hz += [hz] if hz else []
        for own, (_, is_reviewed) in zip(bins_of(self.detected), self.detected, strict=True):
            own.detected += 1
            own.reviewed += is_reviewed
        return bins

    def whole(self) -> Counts:
        """Return what the whole recording holds."""
        return self.cut(np.array([0.0, self.duration_s]))[0]


def by_search(outcome: Outcome) -> dict[Search, list[Episode]]:
    """Sort the episodes. What was searched for and never found has an empty list."""
    found: dict[Search, list[Episode]] = {
        (subject, detector, kind): []
        for subject, detector in outcome.searches
        for kind in (DETECTORS[detector].KINDS if detector in DETECTORS else ())
    }
    for episode in outcome.before_review or ():
        found.setdefault((episode.last.subject, episode.last.detector, episode.last.kind), [])
    for episode in outcome.episodes:
        last = episode.last
        found.setdefault((last.subject, last.detector, last.kind), []).append(episode)
    return found


def findings_of(outcome: Outcome) -> list[Findings]:
    """Return the findings of each subject, detector and kind."""
    detected = by_search(outcome.as_detected)
    return [
        Findings(
            *search,
            outcome.duration_s,
            outcome.gaps,
            outcome.unusable(search[0]),
            [
                (e.last.start_s, round(e.end_s - e.last.start_s, 6), e.last.frequency_hz)
                for e in episodes
                if e.confirmed
            ],
            [(e.last.start_s, bool(e.verdict)) for e in detected.get(search, ()) if e.confirmed],
        )
        for search, episodes in by_search(outcome).items()
    ]


def summary_rows(outcome: Outcome) -> Rows:
    """Return a row for each subject, detector and kind."""
    bad_s: defaultdict[tuple[str, str], float] = defaultdict(float)
    for stretch in outcome.bad:
        bad_s[stretch.subject, stretch.channel] += stretch.end_s - stretch.start_s
    rows, detected = [], by_search(outcome.as_detected)
    for found in findings_of(outcome):
        whole, own = found.whole(), detected.get((found.subject, found.detector, found.kind), ())
        rates_hz = whole.frequencies_hz
        worst_s = max((s for (name, _), s in bad_s.items() if name == found.subject), default=0.0)
        others = {
            "median_frequency_hz": round(statistics.median(rates_hz), 2) if rates_hz else None,
            "retracted": sum(not episode.confirmed for episode in own),
            "gap_s": round(outcome.duration_s - outcome.signal_s, 3),
            "bad_signal_s": round(worst_s, 3),
        }
        rows.append(found.names | whole.over_signal() | others | whole.over_usable())
    return rows


def tell_of_bad_signal(summary: Rows) -> list[str]:
    """Return a warning for each animal whose signal is mostly unusable."""
    return list(
        dict.fromkeys(
            f"Only {row['usable_s']:.0f} of the {row['signal_s']:.0f} s of {row['subject']} are "
            "usable. Its rates are of that time alone."
            for row in summary
            if row["mostly_bad"]
        )
    )


def bin_edges(duration_s: float, bin_s: float) -> Floats:
    """Return edges from 0 to the end; the last bin may be short."""
    return np.append(np.arange(0, max(duration_s - 1e-6, 1e-9), bin_s), duration_s)


def hourly_rows(outcome: Outcome) -> Rows:
    """Return a row for each hour from the first sample, of each subject, detector and kind.

    An episode that spans two hours counts in the first, and gives each its share of the time.
    """
    edges, rows = bin_edges(outcome.duration_s, 3600), []
    for found in findings_of(outcome):
        spent_s = time_within(
            [(at_s, at_s + length_s) for at_s, length_s, _ in found.counted], edges
        )
        for hour, own in enumerate(each.measures() for each in found.cut(edges)):
            rows.append(
                found.names
                | {"hour": hour + 1, "signal_s": own["signal_s"], "count": own["count"]}
                | {"time_in_discharge_s": round(float(spent_s[hour]), 3)}
                | {
                    n: own[n]
                    for n in ("usable_s", "per_usable_hour", "mostly_bad", "count_detected")
                }
            )
    return rows
