"""Scores in words, and as JSON."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from offline_replay.scoring.measures import Onset, Score
from offline_replay.scoring.wording import MEASURES, number_text
from spikewave.cli.tables import aligned
from stream.output import write_text

VERSION = 1
_SIDE_BY_SIDE = 3


def measures_table(scores: Sequence[Score]) -> Iterator[str]:
    """Yield the measures, a few scores side by side."""
    for first in range(0, len(scores), _SIDE_BY_SIDE):
        part = scores[first : first + _SIDE_BY_SIDE]
        yield ""
        rows = [[title, *map(cell, part)] for title, cell in MEASURES.items()]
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
        rows = [[name, *map(number_text, found[name].values())] for name in groups]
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
