"""Matching episodes to labels, one to one."""

import bisect
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from offline_replay.episodes import Episode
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
    opens_s = [label.start_s - LEAD_S for label in wanted]
    longest_s = max((label.end_s - label.start_s for label in wanted), default=0.0) + LEAD_S

    def inside(time_s: float) -> bool:
        return within[0] <= time_s < within[1]

    result = Comparison()
    matched: dict[int, Episode] = {}
    for episode in sorted(episodes, key=lambda episode: episode.onset_s):
        at_s = episode.onset_s
        near = range(
            bisect.bisect_left(opens_s, at_s - longest_s - GRID_S),
            bisect.bisect_right(opens_s, at_s),
        )
        around = [index for index in near if at_s <= wanted[index].end_s]
        if free := [index for index in around if index not in matched]:
            matched[free[0]] = episode
        elif inside(at_s) and around:
            result.splits.append(episode)
        elif inside(at_s) and not any(start - LEAD_S <= at_s <= end for start, end in ignored):
            result.false.append(episode)
    for index, label in enumerate(wanted):
        if inside(label.start_s) and index in matched:
            result.hits.append((label, matched[index]))
        elif inside(label.start_s):
            result.misses.append(label)

    truth = _mask([(label.start_s, label.end_s) for label in wanted], within)
    found = _mask([(e.last.start_s, e.end_s) for e in episodes if e.confirmed], within)
    alarm = _mask([(episode.onset_s, episode.closed_s) for episode in episodes], within)
    counted = (truth | ~_mask(ignored, within)) & ~_mask(gaps, within)
    result.grid[:4] = np.bincount((2 * truth + found)[counted], minlength=4)
    result.grid[4] = np.count_nonzero(alarm & counted)
    return result


def _mask(spans: Iterable[Span], within: Span) -> NDArray[np.bool_]:
    first, end = (round(time_s / GRID_S) for time_s in within)
    mask = np.zeros(end - first, np.bool_)
    for span in spans:
        low, high = (max(0, round(time_s / GRID_S) - first) for time_s in span)
        mask[low:high] = True
    return mask
