"""Each recording of each animal, placed in the study's design."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise

import numpy as np

from offline_replay.episodes import Outcome
from offline_replay.intervals import Span
from offline_replay.labels.times import Timebase
from offline_replay.results.statistics import Counts, Findings
from offline_replay.study.design import Design, Lights, dose_times
from offline_replay.study.entries import Entry
from offline_replay.study.task import Result
from stream.errors import listing, notice

NAMES = ("animal", "group", "condition", "detector", "kind")
Key = tuple[str, str, str, str, str]


@dataclass
class Session:
    """One animal's findings of one kind in one recording."""

    entry: Entry
    found: Findings
    timebase: Timebase
    dose_s: float | None = None

    @property
    def key(self) -> Key:
        """The values of `NAMES`. Sessions with the same are pooled."""
        entry, found = self.entry, self.found
        return found.subject, entry.group, entry.condition, found.detector, found.kind

    @property
    def start(self) -> datetime | None:
        """The lab's clock at the first sample."""
        return self.timebase.start_time and self.timebase.local_start

    def phases(self, lights: Lights | None, span: Span | None = None) -> list[tuple[str, Span]]:
        """Return the light and dark parts of the recording or of a span, if they are known."""
        if not (lights and self.start):
            return []
        from_s, to_s = np.clip(span or (0, np.inf), 0, self.found.duration_s).tolist()
        parts = pairwise(lights.edges(self.start, from_s, to_s))
        return [(lights.at(self.start, (a + b) / 2), (a, b)) for a, b in parts]

    def periods(self, design: Design) -> Iterator[tuple[str, Counts]]:
        """Yield what the recording holds in light and dark, and before and after the dose."""
        if phases := self.phases(design.lights):
            edges = np.array([0.0, *(span[1] for _, span in phases)])
            yield from zip((name for name, _ in phases), self.found.cut(edges), strict=True)
        if self.dose_s is not None:
            parts = self.found.cut(np.array([-np.inf, self.dose_s, np.inf]))
            named = zip(("before dose", "after dose"), parts, strict=True)
            yield from (each for each in named if each[1].signal_s)


def sessions_of(
    entries: Sequence[Entry], results: Sequence[Result], design: Design
) -> list[Session]:
    """Return the sessions in the order of the entries, each with the time of its dose."""
    sessions = [
        Session(entry, found, Timebase.of_run(Outcome(found.duration_s, started=result.started)))
        for entry, result in zip(entries, results, strict=True)
        for found in result.findings
    ]
    series = defaultdict(list)
    for session in sessions:
        series[session.key].append(session)
    for key, own in series.items():
        name = f"{key[0]} with {key[2]}" if key[2] else key[0]
        times_s = dose_times([s.entry.dose for s in own], [s.timebase for s in own], name)
        for session, dose_s in zip(own, times_s, strict=True):
            session.dose_s = dose_s
    if design.lights and (lacking := {s.entry.file: None for s in sessions if not s.start}):
        notice(f"Light and dark are not known for {listing(list(lacking))}, without a start time.")
    lacking = {s.entry.file: None for s in sessions if s.dose_s is None}
    if lacking and any(s.dose_s is not None for s in sessions):
        notice(f"Without a dose_time, the bins of {listing(list(lacking))} count from the start.")
    return sessions
