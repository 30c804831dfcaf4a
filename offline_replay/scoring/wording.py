"""The measures of a score, in words."""

from collections.abc import Callable

from offline_replay.scoring.measures import Estimate, Score
from stream.durations import span


def _estimate(found: Estimate | None, digits: int = 2) -> str:
    if found is None:
        return "-"
    return f"{found.value:.{digits}f} ({found.low:.{digits}f}-{found.high:.{digits}f})"


def number_text(value: float | None, form: str = "{:.3f}") -> str:
    """Return a measure, or a dash if there was nothing to count."""
    return "-" if value is None else form.format(value)


def _delay(score: Score) -> str:
    if score.delay is None:
        return "-"
    return f"{score.delay.median_s:.2f}, {score.delay.p90_s:.2f}, {score.delay.worst_s:.2f} s"


MEASURES: dict[str, Callable[[Score], str]] = {
    "Signal scored": lambda s: span(s.scored_s),
    "Labels found": lambda s: f"{len(s.hits)} of {len(s.hits) + len(s.misses)}",
    "  and confirmed": lambda s: str(sum(hit.confirmed for hit in s.hits)),
    "Split onsets": lambda s: str(len(s.splits)),
    "False onsets": lambda s: str(len(s.false_onsets)),
    "  of them confirmed": lambda s: str(sum(onset.confirmed for onset in s.false_onsets)),
    "Delay: median, p90, worst": _delay,
    "Sensitivity (95% interval)": lambda s: _estimate(s.sensitivity),
    "Precision": lambda s: _estimate(s.precision),
    "False onsets per hour": lambda s: _estimate(s.false_onsets_per_hour, 1),
    "  confirmed only": lambda s: _estimate(s.false_confirmed_per_hour, 1),
    "Time in alarm": lambda s: number_text(s.time_in_alarm, "{:.1%}"),
    "Time-based sensitivity": lambda s: number_text(s.time_based.sensitivity),
    "  specificity": lambda s: number_text(s.time_based.specificity),
    "  PPV": lambda s: number_text(s.time_based.ppv),
    "  NPV": lambda s: number_text(s.time_based.npv),
}
