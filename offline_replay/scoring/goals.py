"""What makes one score better than another, for triggering and for counting."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from offline_replay.scoring.measures import Score

GOALS = ("triggering", "counting")
LEAST_GAIN_S = 0.04
"""A mean delay that is shorter by less than this is no reason to change anything."""


@dataclass(frozen=True)
class Goal:
    """One of GOALS. The limit on false onsets holds for triggering only."""

    name: str
    max_false_per_hour: float

    def best(self, scores: Sequence[Score]) -> int:
        """Return the index of the best score; of equals, the first."""
        return min(range(len(scores)), key=lambda index: self._rank(scores[index]))

    def is_better(self, score: Score, than: Score) -> bool:
        """Tell whether a score is clearly the better one."""
        if self.name == "counting":
            return _miscounts(score) < _miscounts(than)
        if len(score.hits) < len(than.hits) or len(score.splits) > len(than.splits):
            return False
        return self._rank(score, LEAST_GAIN_S) < self._rank(than)

    def _rank(self, score: Score, handicap_s: float = 0.0) -> tuple[float, ...]:
        if self.name == "counting":
            return (_miscounts(score),)
        false_per_hour = score.false_onsets_per_hour.value if score.false_onsets_per_hour else 0.0
        # Settings that find nothing are never false, and never of use.
        useless = len(score.hits) <= len(score.misses)
        delay_s = score.delay.mean_s + handicap_s if score.delay else math.inf
        excess = max(false_per_hour, self.max_false_per_hour)
        return useless, excess, -len(score.hits), len(score.splits), delay_s, _miscounts(score)


def uncounted(score: Score) -> int:
    """Return the number of labels without a confirmed episode."""
    return len(score.misses) + sum(not hit.confirmed for hit in score.hits)


def overcounted(score: Score) -> int:
    """Return the number of confirmed episodes without a label of their own."""
    return sum(onset.confirmed for onset in (*score.false_onsets, *score.splits))


def _miscounts(score: Score) -> int:
    return uncounted(score) + overcounted(score)
