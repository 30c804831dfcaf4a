"""Choosing settings on labelled recordings, and testing that choice on data that it did not see."""

import dataclasses
import itertools
import math
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from offline_replay.episodes import Outcome, gather
from offline_replay.recording import open_recording
from offline_replay.scoring.goals import GOALS, Goal
from offline_replay.scoring.matching import Comparison, compare
from offline_replay.scoring.measures import Score, measure
from offline_replay.scoring.runs import of_animals, review_labels, target_names
from offline_replay.spans import Label
from online.config import Settings
from online.detectors.swd.settings import SwdSettings, for_rules
from online.engine import Engine
from online.events import Event
from online.settings.calibration import Calibration
from stream.errors import InputError, notices_once, unknown
from stream.text import StrPath

Sweep = Mapping[str, Sequence[float]]

MOST_CANDIDATES = 500
_MOST_FOLDS = 5
_THRESHOLDS = (0.15, 0.35, 0.55, 0.75, 0.85, 0.93, 0.98)
_RATIO_STEPS = (1.0, 1.1, 0.9, 0.8, 1.25, 0.7, 1.45)
_MIN_DURATIONS_S = (1.0, 0.5, 2.0)
_MERGE_GAPS_S = (1.0, 0.5, 2.0)


@dataclass(frozen=True)
class Tuning:
    """The settings that `tune` has tried, and how well they do.

    Attributes
    ----------
    settings
        The settings that do best on all the data.
    fitted
        Their score on that same data. It is too optimistic, since that data chose them.
    held_out
        The score when each part of the data is tested with the settings that the other parts
        chose. Expect this on new data.
    starting
        The score of the starting settings.
    held_out_by
        How the data is split into parts: by "file" or by "time".
    folds
        The number of parts.
    candidates
        All the settings tried, each paired with its score. The starting settings come first.
    goal
        "triggering" or "counting", as given to `tune`.
    improves
        Whether `held_out` is clearly better than `starting`.
    """

    settings: Settings
    fitted: Score
    held_out: Score
    starting: Score
    held_out_by: str
    folds: int
    candidates: tuple[tuple[Settings, Score], ...]
    goal: str = "triggering"
    improves: bool = True

    @property
    def recommended(self) -> Settings:
        """The settings to use: the best if they did better on held-out data, or else the start."""
        return self.settings if self.improves else self.candidates[0][0]


def tune(
    recordings: Sequence[tuple[StrPath, Sequence[Label]]],
    settings: Settings | None = None,
    *,
    goal: str = "triggering",
    sweep: Sweep | None = None,
    max_false_per_hour: float = 5.0,
    targets: Collection[str] | None = None,
    calibration: Calibration | None = None,
    progress: Callable[[float], None] = lambda share: None,
    **reading: Any,
) -> Tuning:
    """Fit the threshold, the minimum duration and the merge gap of `swd` to labels.

    Parameters
    ----------
    recordings
        Pairs of a file and its labels.
    settings
        Where to start; by default, from the defaults.
    goal
        "triggering", the default, stays within `max_false_per_hour`, finds the most labels, splits
        the fewest, and then has the shortest delay. "counting" has the fewest missing plus extra
        confirmed episodes.
    sweep
        Values of `[swd]` settings to try, by name, in place of the usual ones.
    max_false_per_hour
        For "triggering": the limit on false onsets per hour; 5 by default.
    targets
        As for `score`.
    calibration
        As for `Engine`. It applies to every recording.
    progress
        Called with the share of the work that is done, from 0 to 1.
    **reading
        Keyword arguments of `open_recording`.

    Returns
    -------
    Tuning
        Use its `recommended` settings.
    """
    if goal not in GOALS:
        raise unknown("goal", goal, GOALS)
    settings, targets = settings or Settings(), target_names(targets)
    settings = settings.suited_to(calibration)
    if swept := for_rules(sweep or ()):
        settings = settings.changed(swd={name: getattr(settings.swd, name) for name in swept})
    if settings.per_channel or settings.detectors != ("swd",):
        raise InputError(
            "Tuning takes the swd detector, and one animal per file. Pick it with --channels."
        )
    candidates = _candidates(settings, sweep)
    labels = [of_animals(own, [settings.subject], [settings.subject]) for _, own in recordings]
    starts = [
        [label.start_s for label in sorted(own) if label.label.lower() in targets] for own in labels
    ]
    if sum(map(len, starts)) < 2:
        raise InputError(
            "Tuning needs two labelled discharges or more, so that some can be held out. "
            "Label more, or see --target."
        )
    outcomes = []
    with notices_once():
        for index, (path, own) in enumerate(recordings):

            def report(share: float, done: int = index) -> None:
                progress((done + share) / len(recordings))

            outcomes.append(_run_all(path, candidates, calibration, reading, report))
            review_labels(own, outcomes[-1][0].duration_s, targets)

    by, folds = _folds(starts, [runs[0].duration_s for runs in outcomes])
    table = [
        [
            sum(
                (
                    compare(
                        outcomes[file][c].episodes,
                        labels[file],
                        span,
                        outcomes[file][c].gaps,
                        targets,
                    )
                    for file, span in fold
                ),
                Comparison(),
            )
            for fold in folds
        ]
        for c in range(len(candidates))
    ]

    def scores_without(left_out: int | None) -> list[Score]:
        return [
            measure(sum((part for f, part in enumerate(row) if f != left_out), Comparison()))
            for row in table
        ]

    aim = Goal(goal, max_false_per_hour)
    parts = (table[aim.best(scores_without(f))][f] for f in range(len(folds)))
    held_out, scores = measure(sum(parts, Comparison())), scores_without(None)
    best = aim.best(scores)
    return Tuning(
        settings=candidates[best],
        fitted=scores[best],
        held_out=held_out,
        starting=scores[0],
        held_out_by=by,
        folds=len(folds),
        candidates=tuple(zip(candidates, scores, strict=True)),
        goal=goal,
        improves=best != 0 and aim.is_better(held_out, scores[0]),
    )


def _candidates(start: Settings, sweep: Sweep | None) -> list[Settings]:
    """The starting settings come first and the least changed next, since the first wins a tie."""
    if sweep is None:
        own = start.swd
        durations_s = dict.fromkeys((own.min_duration_s, *_MIN_DURATIONS_S))
        gaps_s = dict.fromkeys((own.end_gap_s, *_MERGE_GAPS_S))
        changes = [
            threshold | {"min_duration_s": duration_s, "end_gap_s": gap_s}
            for gap_s in gaps_s
            for duration_s in durations_s
            for threshold in _thresholds(own)
        ]
    elif (count := math.prod(map(len, sweep.values()))) > MOST_CANDIDATES:
        raise InputError(f"The sweep has {count} combinations. Give at most {MOST_CANDIDATES}.")
    else:
        changes = [
            dict(zip(sweep, each, strict=True)) for each in itertools.product(*sweep.values())
        ]
    return list(dict.fromkeys([start, *(start.changed(swd=each) for each in changes)]))


def _thresholds(swd: SwdSettings) -> list[dict[str, float]]:
    if swd.method == "network":
        nearest_first = sorted(_THRESHOLDS, key=lambda each: abs(each - swd.threshold))
        return [{"threshold": each} for each in dict.fromkeys((swd.threshold, *nearest_first))]
    return [
        {"onset_ratio": round(min(15, max(1.1, step * swd.onset_ratio)), 2)}
        for step in _RATIO_STEPS
    ]


def _run_all(
    path: StrPath,
    candidates: Sequence[Settings],
    calibration: Calibration | None,
    reading: Mapping[str, Any],
    progress: Callable[[float], None],
) -> list[Outcome]:
    """Read the file once, and feed each chunk to an engine per candidate, on all cores."""
    with (
        open_recording(path, candidates[0].channels, **reading) as recording,
        ThreadPoolExecutor(os.cpu_count()) as pool,
    ):
        engines = [
            Engine(recording.info, dataclasses.replace(each, channels=None), calibration)
            for each in candidates
        ]
        found: list[list[Event]] = [[] for _ in engines]
        for chunk in recording.chunks():
            for events, new in zip(
                found, pool.map(Engine.process, engines, itertools.repeat(chunk)), strict=True
            ):
                events += new
            progress(engines[0].time_s / recording.duration_s)
    return [
        gather(events + engine.finish(), engine.time_s)
        for events, engine in zip(found, engines, strict=True)
    ]


def _folds(
    starts: Sequence[Sequence[float]], durations_s: Sequence[float]
) -> tuple[str, list[list[tuple[int, tuple[float, float]]]]]:
    """Split into parts, each a list of (file, stretch), such that every part holds labels."""
    labelled = [file for file, own in enumerate(starts) if own]
    others = [file for file, own in enumerate(starts) if not own]
    if len(labelled) > 1:
        count = min(len(labelled), _MOST_FOLDS)
        dealt = [(labelled + others)[fold::count] for fold in range(count)]
        return "file", [[(file, (0.0, durations_s[file])) for file in files] for files in dealt]
    (file,) = labelled
    inside = [start_s for start_s in starts[file] if start_s < durations_s[file]]
    if len(inside) < 2:
        raise InputError(
            "Fewer than two labels lie within the recording. Check that they are in seconds."
        )
    groups = np.array_split(inside, min(len(inside), _MOST_FOLDS))
    cuts = [float(before[-1] + after[0]) / 2 for before, after in itertools.pairwise(groups)]
    edges = {
        other: np.linspace(0, durations_s[other], len(groups) + 1).tolist() for other in others
    }
    edges[file] = [0.0, *cuts, durations_s[file]]
    return "time", [
        [(f, (own[k], own[k + 1])) for f, own in edges.items()] for k in range(len(groups))
    ]
