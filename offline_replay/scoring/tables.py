"""Scores in words, and as JSON."""

import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from offline_replay.episodes import gather
from offline_replay.scoring.measures import Estimate, Onset, Score, measure
from offline_replay.scoring.runs import compare_outcome
from offline_replay.spans import Label
from online.events import Event
from stream.output import check_output, write_text
from stream.text import StrPath
from stream.wording import format_duration, format_table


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
    "Signal scored": lambda s: format_duration(s.scored_s),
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


VERSION = 1
_SIDE_BY_SIDE = 3


def _measures_table(scores: Sequence[Score]) -> Iterator[str]:
    """Yield the measures, a few scores side by side."""
    for first in range(0, len(scores), _SIDE_BY_SIDE):
        part = scores[first : first + _SIDE_BY_SIDE]
        yield ""
        rows = [[title, *map(cell, part)] for title, cell in MEASURES.items()]
        yield from format_table([["", *(score.name for score in part)], *rows])


def _class_tables(extra: Mapping[str, Any]) -> Iterator[str]:
    """Yield line-length's class matrix, its measures and the areas under its ROC curves."""
    if found := extra.get("classes"):
        yield "\nSeconds, as labelled (rows) and as called by line-length (columns)"
        rows = [
            [name, *map(str, row)]
            for name, row in zip(found["classes"], found["seconds"], strict=True)
        ]
        yield from format_table([["", *found["classes"]], *rows])
        groups = [name for name, value in found.items() if isinstance(value, dict)]
        yield ""
        rows = [[name, *map(number_text, found[name].values())] for name in groups]
        yield from format_table([["", "Accuracy", "Precision", "Recall", "F"], *rows])
    for name, curve in extra.get("roc", {}).get("curves", {}).items():
        yield f"Area under the ROC curve, {name}: {curve['auc']:.3f}"


def _errors_by_time(scores: Sequence[Score]) -> Iterator[str]:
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


@dataclass(frozen=True)
class ScoreReport:
    """Several scores, to print or to keep.

    Attributes
    ----------
    scores
        One for each file, animal and detector.
    pooled
        With several files, one for each detector over them all.
    extra
        For line-length: its `classes`, and perhaps its `roc` curves.
    """

    scores: Sequence[Score]
    pooled: Sequence[Score] = ()
    extra: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        events: Iterable[Event],
        labels: Sequence[Label],
        targets: Collection[str] | None = None,
    ) -> "ScoreReport":
        """Score each animal and detector of one run.

        Parameters
        ----------
        events, labels, targets
            As for `score`.
        """
        found = compare_outcome(gather(events), labels, targets)
        return cls([measure(comparison, " ".join(key)) for key, comparison in found.items()])

    def table(self) -> list[str]:
        """Return the measures as lines of text, a few scores side by side."""
        return [*_measures_table([*self.scores, *self.pooled]), *_class_tables(self.extra)]

    def errors(self) -> list[str]:
        """Return a line for each miss, false onset and split, in order of time."""
        return list(_errors_by_time(self.scores))

    def save(self, path: StrPath) -> None:
        """Write the scores as JSON.

        Parameters
        ----------
        path
            The file, or "-" for standard output.
        """
        content: dict[str, Any] = {
            "version": VERSION,
            "scores": [score.to_dict() for score in self.scores],
            "pooled": [score.to_dict() for score in self.pooled],
            **self.extra,
        }
        if path == "-":
            print(json.dumps(content))
        else:
            check_output(path, [".json"], sign='"scores": [')
            write_text(path, json.dumps(content, indent=1) + "\n")
