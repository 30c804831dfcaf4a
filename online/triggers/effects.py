"""What the triggers were, and what they did to the episodes, in constant memory."""

import math
from collections import Counter, OrderedDict, defaultdict
from dataclasses import dataclass

from online.events import EpisodeEvent, Event, TriggerEvent

_REMEMBERED = 4096
"""Episodes whose trigger or closing is still to come. A delayed trigger can follow the closing."""


@dataclass(frozen=True)
class MeanDuration:
    """A mean in seconds, with its 95% interval from Student's t where there are two or more."""

    count: int
    mean_s: float
    low_s: float | None
    high_s: float | None


@dataclass(frozen=True)
class TriggerSummary:
    """One animal's triggers.

    The durations are of all episodes that were stimulated or sham, retracted ones too: leaving
    those out would drop just the episodes that a stimulus stopped. Those cut by a gap, a dropout
    or the end are left out.
    """

    subject: str
    decisions: dict[str, int]
    """By action; those suppressed also by reason."""
    stimulated: MeanDuration | None
    sham: MeanDuration | None
    difference: MeanDuration | None
    """Stimulated less sham, with Welch's interval."""


class _Moments:
    def __init__(self) -> None:
        self.count = 0
        self.mean = self._spread = 0.0

    def add(self, value: float) -> None:
        self.count += 1
        step = value - self.mean
        self.mean += step / self.count
        self._spread += step * (value - self.mean)

    @property
    def variance_of_mean(self) -> float:
        return self._spread / (self.count - 1) / self.count


def _estimate(mean: float, *groups: _Moments) -> MeanDuration | None:
    count = sum(group.count for group in groups)
    if min(group.count for group in groups) < 2:
        return MeanDuration(count, mean, None, None) if all(g.count for g in groups) else None
    from scipy import special  # Here, since it would slow every start.

    variance = sum(group.variance_of_mean for group in groups)
    weights = sum(group.variance_of_mean**2 / (group.count - 1) for group in groups)
    half = (
        float(special.stdtrit(variance**2 / weights, 0.975)) * math.sqrt(variance)
        if weights
        else 0.0
    )
    low = mean - half if len(groups) > 1 else max(0.0, mean - half)
    return MeanDuration(count, mean, low, mean + half)


class Effects:
    """Pairs each episode's first trigger with its duration."""

    def __init__(self) -> None:
        self._decisions: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._groups: defaultdict[tuple[str, str], _Moments] = defaultdict(_Moments)
        self._halves: OrderedDict[int, str | float] = OrderedDict()

    def add(self, event: Event) -> None:
        """Take one event."""
        if isinstance(event, TriggerEvent):
            why = f" ({event.reason})" if event.action == "suppressed" else ""
            self._decisions[event.subject][event.action + why] += 1
            if event.id and event.cause != "repeat" and event.action in ("delivered", "sham"):
                self._pair(event.subject, event.id, event.action)
        elif (
            isinstance(event, EpisodeEvent)
            and event.end_s
            and event.reason in ("ended", "no_rhythm")
        ):
            self._pair(event.subject, event.id, event.end_s - event.start_s)

    def _pair(self, subject: str, number: int, half: str | float) -> None:
        other = self._halves.pop(number, None)
        if other is None:
            self._halves[number] = half
            if len(self._halves) > _REMEMBERED:
                self._halves.popitem(last=False)
        else:
            action, duration_s = (half, other) if isinstance(half, str) else (other, half)
            self._groups[subject, str(action)].add(float(duration_s))

    def summaries(self) -> tuple[TriggerSummary, ...]:
        """Sum up each animal that had a decision."""
        found = []
        for subject, decisions in self._decisions.items():
            real, sham = self._groups[subject, "delivered"], self._groups[subject, "sham"]
            means = _estimate(real.mean, real), _estimate(sham.mean, sham)
            difference = _estimate(real.mean - sham.mean, real, sham)
            found.append(TriggerSummary(subject, dict(decisions), *means, difference))
        return tuple(found)
