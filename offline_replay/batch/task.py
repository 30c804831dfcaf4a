"""The work on one recording. It runs in any process, reads its inputs and writes nothing."""

import dataclasses
from contextlib import ExitStack
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

from offline_replay.batch.entries import Entry
from offline_replay.episodes import gather
from offline_replay.labels import read_labels
from offline_replay.plan import Plan
from offline_replay.scoring.measures import measure
from offline_replay.scoring.runs import compare_outcome
from offline_replay.statistics import by_search, durations_of, hourly_rows, summary_rows
from online.events import Event
from online.run import Run
from stream.errors import InputError, RunError, collected_notices

Rows = list[dict[str, Any]]


@dataclass(frozen=True)
class Task:
    """A recording, and all that decides its result."""

    path: Path
    plan: Plan
    labels: Path | None
    targets: tuple[str, ...] | None
    version: str

    @classmethod
    def of(cls, entry: Entry, plan: Plan, targets: tuple[str, ...] | None) -> "Task":
        """Apply a manifest row's own choices to the study's plan."""
        settings = (
            plan.settings.changed(channels=entry.channels) if entry.channels else plan.settings
        )
        own = dataclasses.replace(
            plan,
            settings=settings,
            reading={**plan.reading, **({"rate_hz": entry.rate_hz} if entry.rate_hz else {})},
            calibration_file=entry.calibration or plan.calibration_file,
        )
        return cls(entry.path, own, entry.labels, targets, version("spikewave"))


@dataclass
class Result:
    """What a recording adds to the study."""

    summary: Rows = field(default_factory=list)
    durations_s: list[list[float]] = field(default_factory=list)
    """For each row of the summary."""
    hours: Rows = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    problem: str | None = None


Done = tuple[Result, list[Event]]


def perform(task: Task) -> Done:
    """Replay a recording. Whatever goes wrong becomes the result's problem."""
    result, events = Result(), list[Event]()
    try:
        with collected_notices() as result.notices:
            _replay(task, result, events)
    except (InputError, RunError) as error:
        return Result(problem=str(error)), []
    except Exception as error:
        return Result(problem=f"It failed with {type(error).__name__}: {error}"), []
    return result, events


def _replay(task: Task, result: Result, events: list[Event]) -> None:
    if version("spikewave") != task.version:
        raise RunError(f"The worker has spikewave {version('spikewave')}. Install {task.version}.")
    with ExitStack() as stack:
        recording, engine = task.plan.prepare(task.path, stack)
        labels = None if task.labels is None else read_labels(task.labels, recording)
        run = Run(engine, [events.append], start_time=recording.start_time)
        run.consume(recording.chunks())
    if run.stop.is_set():
        raise KeyboardInterrupt
    outcome = gather(events)
    began = outcome.start_time and outcome.start_time.isoformat(" ", "seconds")
    result.summary = [row | {"start_time": began} for row in summary_rows(outcome)]
    result.durations_s = list(map(durations_of, by_search(outcome).values()))
    result.hours = hourly_rows(outcome)
    compared = {} if labels is None else compare_outcome(outcome, labels, task.targets)
    for key, comparison in compared.items():
        score = measure(comparison)
        row = next(row for row in result.summary if (row["subject"], row["detector"]) == key)
        row |= {
            "labels_found": len(score.hits),
            "labels_missed": len(score.misses),
            "false_onsets": len(score.false_onsets),
            "median_delay_s": score.delay and round(score.delay.median_s, 3),
        }
