"""The measures of a comparison, with intervals for its small counts."""

from typing import Any

import msgspec
import numpy as np

from offline_replay.scoring.matching import GRID_S, Comparison

_TAIL = 0.025


class Estimate(msgspec.Struct, frozen=True):
    """A value with its exact 95% interval."""

    value: float
    low: float
    high: float


class Delays(msgspec.Struct, frozen=True):
    """Detection delays: `decided_s` of the onset, less the label's start."""

    median_s: float
    mean_s: float
    p90_s: float
    worst_s: float


class TimeBased(msgspec.Struct, frozen=True):
    """The overlap of confirmed episodes with labels, on a 0.1 s grid."""

    sensitivity: float | None
    specificity: float | None
    ppv: float | None
    npv: float | None


class Hit(msgspec.Struct, frozen=True):
    """A label that was found."""

    start_s: float
    end_s: float
    delay_s: float
    confirmed: bool


class Miss(msgspec.Struct, frozen=True):
    """A label without an onset."""

    start_s: float
    end_s: float


class Onset(msgspec.Struct, frozen=True):
    """An onset without a label of its own."""

    decided_s: float
    channel: str
    confirmed: bool


class Score(msgspec.Struct, frozen=True, kw_only=True):
    """How well one detector does on one animal, compared with labels.

    A measure with nothing to count is None. Sensitivity, precision and the two rates each have a
    `value`, and the `low` and `high` ends of its exact 95% interval.

    Attributes
    ----------
    name
        What is scored, such as the animal and the detector.
    scored_s
        The seconds of signal outside gaps and `ignore` spans.
    sensitivity
        The share of the labels that are found.
    precision
        The hits, as a share of hits plus false onsets.
    false_onsets_per_hour
        The false onsets per hour of scored signal.
    false_confirmed_per_hour
        The same, counting only those that are later confirmed.
    delay
        The seconds from a label's start to the decision on its onset, as `median_s`, `mean_s`,
        `p90_s` (the 90th percentile) and `worst_s`.
    time_in_alarm
        The share of the time that lies between an onset and its closing event.
    time_based
        The overlap of confirmed episodes with labels, on a 0.1 s grid: `sensitivity`,
        `specificity`, and the positive and negative predictive values `ppv` and `npv`.
    hits
        The labels that are found.
    misses
        The labels without an onset.
    false_onsets
        The onsets outside all labels.
    splits
        The further onsets within a label that is already found.
    """

    name: str
    scored_s: float
    sensitivity: Estimate | None
    precision: Estimate | None
    false_onsets_per_hour: Estimate | None
    false_confirmed_per_hour: Estimate | None
    delay: Delays | None
    time_in_alarm: float | None
    time_based: TimeBased
    hits: list[Hit]
    misses: list[Miss]
    false_onsets: list[Onset]
    splits: list[Onset]

    def to_dict(self) -> dict[str, Any]:
        """Return the measures as plain Python values."""
        return dict(msgspec.to_builtins(self))


def measure(found: Comparison, name: str = "") -> Score:
    """Work out every measure."""
    true_negative, false_positive, false_negative, true_positive, alarm = found.grid.tolist()
    points = int(found.grid[:4].sum())
    hours = points * GRID_S / 3600
    hits = [
        Hit(
            label.start_s, label.end_s, round(episode.onset_s - label.start_s, 6), episode.confirmed
        )
        for label, episode in found.hits
    ]
    delay = None
    if delays := [hit.delay_s for hit in hits]:
        median_s, p90_s, worst_s = np.percentile(delays, (50, 90, 100)).tolist()
        delay = Delays(median_s, sum(delays) / len(delays), p90_s, worst_s)
    return Score(
        name=name,
        scored_s=round(points * GRID_S, 1),
        sensitivity=_proportion(len(hits), len(found.misses)),
        precision=_proportion(len(hits), len(found.false)),
        false_onsets_per_hour=_rate(len(found.false), hours),
        false_confirmed_per_hour=_rate(sum(episode.confirmed for episode in found.false), hours),
        delay=delay,
        time_in_alarm=_share(alarm, points - alarm),
        time_based=TimeBased(
            sensitivity=_share(true_positive, false_negative),
            specificity=_share(true_negative, false_positive),
            ppv=_share(true_positive, false_positive),
            npv=_share(true_negative, false_negative),
        ),
        hits=hits,
        misses=[Miss(label.start_s, label.end_s) for label in found.misses],
        false_onsets=[Onset(e.onset_s, e.last.channel, e.confirmed) for e in found.false],
        splits=[Onset(e.onset_s, e.last.channel, e.confirmed) for e in found.splits],
    )


def _share(yes: int, no: int) -> float | None:
    return yes / (yes + no) if yes + no else None


def _proportion(yes: int, no: int) -> Estimate | None:
    """With the interval of Clopper and Pearson."""
    from scipy import special

    if not yes + no:
        return None
    low = special.betaincinv(yes, no + 1, _TAIL) if yes else 0.0
    high = special.betaincinv(yes + 1, no, 1 - _TAIL) if no else 1.0
    return Estimate(yes / (yes + no), float(low), float(high))


def _rate(count: int, hours: float) -> Estimate | None:
    """With Garwood's interval for a Poisson count."""
    from scipy import special

    if not hours:
        return None
    low = special.gammaincinv(count, _TAIL) if count else 0.0
    high = special.gammaincinv(count + 1, 1 - _TAIL)
    return Estimate(count / hours, float(low) / hours, float(high) / hours)
