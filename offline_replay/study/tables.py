"""A study's tables. An animal's files are pooled, and a group is the mean of its animals."""

import math
import statistics
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import Any

from offline_replay.results.statistics import measures
from offline_replay.study.entries import Entry
from offline_replay.study.task import Result, Rows

COMPARED = {
    "per_hour": "Episodes per hour",
    "discharge_s_per_hour": "In discharge (s per hour)",
    "mean_duration_s": "Mean duration (s)",
}


@dataclass
class BatchResult:
    """The tables of a study by `batch`. Each is a list of rows, and each row a dict.

    In the first four tables, each detector and each kind of episode has rows of its own.

    Attributes
    ----------
    files
        The measures of each animal in each recording.
    hours
        The measures of each hour of those recordings.
    animals
        The measures of each animal, over all its recordings.
    groups
        The mean, standard deviation and standard error over the animals of each group.
    problems
        A row for each recording that could not be analysed, with the reason.
    reused
        The number of recordings whose results come from an earlier call.
    """

    files: Rows = field(default_factory=list)
    hours: Rows = field(default_factory=list)
    animals: Rows = field(default_factory=list)
    groups: Rows = field(default_factory=list)
    problems: Rows = field(default_factory=list)
    reused: int = 0


def tabulate(entries: Sequence[Entry], results: Sequence[Result]) -> BatchResult:
    """Join the results, in the order of the entries."""
    study = BatchResult()
    pooled: defaultdict[tuple[str, ...], list[tuple[float, list[float]]]] = defaultdict(list)
    for entry, result in zip(entries, results, strict=True):
        if result.problem is not None:
            study.problems.append({"file": entry.file, "problem": result.problem})
            continue
        several = len({row["subject"] for row in result.summary}) > 1
        study.hours += [_named(entry, row, several=several) for row in result.hours]
        for own, durations_s in zip(result.summary, result.durations_s, strict=True):
            row = _named(entry, own, several=several)
            extra = {f"{n}_" if n in row else n: cell for n, cell in entry.extra.items()}
            study.files.append(row | extra)
            key = (row["animal"], row["group"], row["detector"], row["kind"])
            pooled[key].append((row["signal_s"], durations_s))
    for (animal, group, detector, kind), files in pooled.items():
        found = measures(
            [d for _, own in files for d in own], sum(signal_s for signal_s, _ in files)
        )
        names = {"animal": animal, "group": group, "detector": detector, "kind": kind}
        study.animals.append(names | {"files": len(files)} | found)
    study.groups = _groups(study.animals)
    return study


def _named(entry: Entry, row: dict[str, Any], *, several: bool) -> dict[str, Any]:
    """Without a manifest's word, the animals of different files are taken to be different."""
    animal = entry.animal or " ".join(
        [entry.file.removesuffix(PurePosixPath(entry.file).suffix), *entry.channels]
    )
    animal = f"{animal} {row['subject']}" if several else animal
    rest = {name: value for name, value in row.items() if name != "subject"}
    return {"file": entry.file, "animal": animal, "group": entry.group} | rest


def _groups(animals: Rows) -> Rows:
    members: defaultdict[tuple[str, str, str], Rows] = defaultdict(list)
    for row in animals:
        members[row["group"], row["detector"], row["kind"]].append(row)
    rows = []
    for (group, detector, kind), own in members.items():
        row = {"group": group, "detector": detector, "kind": kind, "animals": len(own)}
        for name in COMPARED:
            values = [each[name] for each in own if each[name] is not None]
            spread = statistics.stdev(values) if len(values) > 1 else None
            row[f"{name}_mean"] = round(statistics.fmean(values), 4) if values else None
            row[f"{name}_sd"] = spread and round(spread, 4)
            row[f"{name}_sem"] = spread and round(spread / math.sqrt(len(values)), 4)
        rows.append(row)
    return rows
