"""Matching episodes to labels, one to one."""

import bisect
import itertools
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from offline_replay.episodes import Episode
from offline_replay.scoring.grid import coverage
from offline_replay.spans import IGNORE, TARGETS, Label

LEAD_S = 0.5
"""An onset may come this long before a label, since a label's start is a judgement."""
GRID_S = 0.1


Span = tuple[float, float]


@dataclass
class Comparison:
    """The raw outcome of matching. Those of separate files or stretches add up."""

    hits: list[tuple[Label, Episode]] = field(default_factory=list)
    misses: list[Label] = field(default_factory=list)
    splits: list[Episode] = field(default_factory=list)
    false: list[Episode] = field(default_factory=list)
    grid: NDArray[np.int64] = field(default_factory=lambda: np.zeros(5, np.int64))
    """Grid points that are true negative, false positive, false negative, true positive; and
    those in alarm."""

    def __add__(self, other: "Comparison") -> "Comparison":
        return Comparison(
            self.hits + other.hits,
            self.misses + other.misses,
            self.splits + other.splits,
            self.false + other.false,
            self.grid + other.grid,
        )


def compare(
    episodes: Sequence[Episode],
    labels: Sequence[Label],
    within: Span,
    gaps: Iterable[Span] = (),
    targets: Collection[str] = TARGETS,
) -> Comparison:
    """Match one animal's episodes to its labels, and keep what starts `within` a stretch."""
    wanted = sorted(label for label in labels if label.label.lower() in targets)
    ignored = [(label.start_s, label.end_s) for label in labels if label.label.lower() == IGNORE]
    in_wanted, in_ignored = _Cover([(each.start_s, each.end_s) for each in wanted]), _Cover(ignored)

    def inside(time_s: float) -> bool:
        return within[0] <= time_s < within[1]

    result = Comparison()
    matched: dict[int, Episode] = {}
    free = 0  # The labels before this one are matched, or over.
    for episode in sorted(episodes, key=lambda episode: episode.onset_s):
        at_s = episode.onset_s
        while free < len(wanted) and wanted[free].end_s < at_s:
            free += 1
        if free < len(wanted) and wanted[free].start_s - LEAD_S <= at_s:
            matched[free], free = episode, free + 1
        elif inside(at_s) and at_s in in_wanted:
            result.splits.append(episode)
        elif inside(at_s) and at_s not in in_ignored:
            result.false.append(episode)
    for index, label in enumerate(wanted):
        if inside(label.start_s) and index in matched:
            result.hits.append((label, matched[index]))
        elif inside(label.start_s):
            result.misses.append(label)

    layers = (
        [(label.start_s, label.end_s) for label in wanted],
        [(episode.last.start_s, episode.end_s) for episode in episodes if episode.confirmed],
        [(episode.onset_s, episode.closed_s) for episode in episodes],
        ignored,
        gaps,
    )
    on_grid = [map(_on_grid, spans) for spans in layers]
    points, (truth, found, alarm, is_ignored, in_gap) = coverage(*_on_grid(within), on_grid)
    points = points * ((truth | ~is_ignored) & ~in_gap)
    result.grid[:4] = np.bincount(2 * truth + found, points, minlength=4)
    result.grid[4] = points[alarm].sum()
    return result


def _on_grid(span: Span) -> tuple[int, int]:
    first, end = (round(min(time_s, 1e15) / GRID_S) for time_s in span)
    return first, end


class _Cover:
    """Tells whether an onset is within any of some spans, or their lead."""

    def __init__(self, spans: Iterable[Span]) -> None:
        spans = sorted(spans)
        self._opens_s = [start_s - LEAD_S for start_s, _ in spans]
        self._reach_s = list(itertools.accumulate((end_s for _, end_s in spans), max))

    def __contains__(self, at_s: float) -> bool:
        opened = bisect.bisect_right(self._opens_s, at_s)
        return opened > 0 and at_s <= self._reach_s[opened - 1]
