"""The numbers that a paper reports of a run: counts, rates, durations and time without signal."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from offline_replay.episodes import Episode, Outcome
from online.detectors import DETECTORS
from online.dsp.jit import Floats

Span = tuple[float, float]
Search = tuple[str, str, str]
"""A subject, a detector and a kind."""


def by_search(outcome: Outcome) -> dict[Search, list[Episode]]:
    """Sort the episodes. What was searched for and never found has an empty list."""
    found: dict[Search, list[Episode]] = {
        (subject, detector, kind): []
        for subject, detector in outcome.searches
        for kind in (DETECTORS[detector].KINDS if detector in DETECTORS else ())
    }
    for episode in outcome.episodes:
        last = episode.last
        found.setdefault((last.subject, last.detector, last.kind), []).append(episode)
    return found


def durations_of(episodes: Iterable[Episode]) -> list[float]:
    """Return the durations of those that were confirmed."""
    return [round(e.end_s - e.last.start_s, 6) for e in episodes if e.confirmed]


def measures(durations_s: Sequence[float], signal_s: float) -> dict[str, Any]:
    """Return the counts, rates and durations of some episodes."""
    total_s, hours = math.fsum(durations_s), signal_s / 3600
    return {
        "signal_s": round(signal_s, 3),
        "count": len(durations_s),
        "per_hour": round(len(durations_s) / hours, 4) if hours else None,
        "time_in_discharge_s": round(total_s, 3),
        "discharge_s_per_hour": round(total_s / hours, 3) if hours else None,
        "mean_duration_s": round(total_s / len(durations_s), 3) if durations_s else None,
        "median_duration_s": round(float(np.median(durations_s)), 3) if durations_s else None,
        "longest_s": round(max(durations_s), 3) if durations_s else None,
    }


def summary_rows(outcome: Outcome) -> list[dict[str, Any]]:
    """Return a row for each subject, detector and kind."""
    bad_s: defaultdict[tuple[str, str], float] = defaultdict(float)
    for stretch in outcome.bad:
        bad_s[stretch.subject, stretch.channel] += stretch.end_s - stretch.start_s
    rows = []
    for (subject, detector, kind), episodes in by_search(outcome).items():
        rates_hz = [e.last.frequency_hz for e in episodes if e.confirmed and e.last.frequency_hz]
        worst_s = max((s for (name, _), s in bad_s.items() if name == subject), default=0.0)
        rows.append(
            {"subject": subject, "detector": detector, "kind": kind}
            | measures(durations_of(episodes), outcome.signal_s)
            | {
                "median_frequency_hz": round(float(np.median(rates_hz)), 2) if rates_hz else None,
                "retracted": sum(not episode.confirmed for episode in episodes),
                "gap_s": round(outcome.duration_s - outcome.signal_s, 3),
                "bad_signal_s": round(worst_s, 3),
            }
        )
    return rows


def bin_edges(duration_s: float, bin_s: float) -> Floats:
    """Return edges from 0 to the end; the last bin may be short."""
    return np.append(np.arange(0, max(duration_s - 1e-6, 1e-9), bin_s), duration_s)


def time_within(spans: Sequence[Span], edges: Floats) -> Floats:
    """Return the seconds that some spans cover of each bin."""
    starts, ends = np.reshape(spans, (-1, 2)).T
    return np.diff([np.sum(np.clip(edge, starts, ends) - starts) for edge in edges])


def binned(episodes: Sequence[Episode], edges: Floats) -> tuple[Floats, Floats]:
    """Return the confirmed episodes that start in each bin, and its seconds in discharge."""
    spans = [(e.last.start_s, e.end_s) for e in episodes if e.confirmed]
    counts, _ = np.histogram([start_s for start_s, _ in spans], edges)
    return counts.astype(np.float64), time_within(spans, edges)


def hourly_rows(outcome: Outcome) -> list[dict[str, Any]]:
    """Return a row for each hour from the first sample, of each subject, detector and kind."""
    edges = bin_edges(outcome.duration_s, 3600)
    signal_s = np.diff(edges) - time_within(outcome.gaps, edges)
    return [
        {"subject": subject, "detector": detector, "kind": kind, "hour": hour + 1}
        | {"signal_s": round(float(signal_s[hour]), 3), "count": int(count)}
        | {"time_in_discharge_s": round(float(seconds), 3)}
        for (subject, detector, kind), episodes in by_search(outcome).items()
        for hour, (count, seconds) in enumerate(zip(*binned(episodes, edges), strict=True))
    ]
