"""Scores in words, and as JSON."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from offline_replay.scoring.measures import Estimate, Onset, Score
from spikewave.cli.tables import aligned, span
from stream.output import write_text

VERSION = 1


def _estimate(found: Estimate | None, digits: int = 2) -> str:
    if found is None:
        return "-"
    return f"{found.value:.{digits}f} ({found.low:.{digits}f}-{found.high:.{digits}f})"


def _number(value: float | None, form: str = "{:.3f}") -> str:
    return "-" if value is None else form.format(value)


def _delay(score: Score) -> str:
    if score.delay is None:
        return "-"
    return f"{score.delay.median_s:.2f}, {score.delay.p90_s:.2f}, {score.delay.worst_s:.2f} s"


_ROWS: dict[str, Callable[[Score], str]] = {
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
    "Time in alarm": lambda s: _number(s.time_in_alarm, "{:.1%}"),
    "Time-based sensitivity": lambda s: _number(s.time_based.sensitivity),
    "  specificity": lambda s: _number(s.time_based.specificity),
    "  PPV": lambda s: _number(s.time_based.ppv),
    "  NPV": lambda s: _number(s.time_based.npv),
}
_SIDE_BY_SIDE = 3


def measures_table(scores: Sequence[Score]) -> Iterator[str]:
    """Yield the measures, a few scores side by side."""
    for first in range(0, len(scores), _SIDE_BY_SIDE):
        part = scores[first : first + _SIDE_BY_SIDE]
        yield ""
        rows = [[title, *map(cell, part)] for title, cell in _ROWS.items()]
        yield from aligned([["", *(score.name for score in part)], *rows])


def class_tables(extra: Mapping[str, Any]) -> Iterator[str]:
    """Yield line-length's class matrix, its measures and the areas under its ROC curves."""
    if found := extra.get("classes"):
        yield "\nSeconds, as labelled (rows) and as called by line-length (columns)"
        rows = [
            [name, *map(str, row)]
            for name, row in zip(found["classes"], found["seconds"], strict=True)
        ]
        yield from aligned([["", *found["classes"]], *rows])
        groups = [name for name, value in found.items() if isinstance(value, dict)]
        yield ""
        rows = [[name, *map(_number, found[name].values())] for name in groups]
        yield from aligned([["", "Accuracy", "Precision", "Recall", "F"], *rows])
    for name, curve in extra.get("roc", {}).get("curves", {}).items():
        yield f"Area under the ROC curve, {name}: {curve['auc']:.3f}"


def errors_by_time(scores: Sequence[Score]) -> Iterator[str]:
    """Yield each miss, false onset and split, in order of time."""
    for score in scores:
        errors = [(miss.start_s, f"missed, to {miss.end_s:.2f} s") for miss in score.misses]
        errors += [(onset.decided_s, _onset("false onset", onset)) for onset in score.false_onsets]
        errors += [(onset.decided_s, _onset("split", onset)) for onset in score.splits]
        if errors:
            yield f"\nErrors of {score.name}"
            yield from (f"{at_s:9.2f} s  {text}" for at_s, text in sorted(errors))


def _onset(what: str, onset: Onset) -> str:
    return f"{what} on {onset.channel}, {'confirmed' if onset.confirmed else 'retracted'}"


def write_scores(
    path: str,
    scores: Sequence[Score],
    pooled: Sequence[Score] = (),
    extra: Mapping[str, Any] | None = None,
) -> None:
    """Write scores as JSON, to standard output for "-"."""
    content: dict[str, Any] = {
        "version": VERSION,
        "scores": [score.to_dict() for score in scores],
        "pooled": [score.to_dict() for score in pooled],
        **(extra or {}),
    }
    if path == "-":
        print(json.dumps(content))
    else:
        write_text(path, json.dumps(content, indent=1) + "\n")
