"""The work on one recording. It runs in any process, reads its inputs and writes nothing."""

import dataclasses
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any, cast

from offline_replay.episodes import gather
from offline_replay.labels import read_labels
from offline_replay.recording import Recording
from offline_replay.results.statistics import by_search, durations_of, hourly_rows, summary_rows
from offline_replay.run_config import RunConfig
from offline_replay.scoring.measures import measure
from offline_replay.scoring.runs import compare_outcome, of_animals
from offline_replay.study.entries import Entry
from online.events import Event
from stream.errors import InputError, RunError, collected_notices
from stream.text import matching

Rows = list[dict[str, Any]]


@dataclass(frozen=True)
class Task:
    """A recording, and all that decides its result."""

    path: Path
    config: RunConfig
    labels: Path | None
    targets: tuple[str, ...] | None
    version: str
    animal: str = ""

    @classmethod
    def of(cls, entry: Entry, config: RunConfig, targets: tuple[str, ...] | None) -> "Task":
        """Apply a manifest row's own choices to the study's config."""
        settings = (
            config.settings.changed(channels=entry.channels) if entry.channels else config.settings
        )
        own = dataclasses.replace(
            config,
            settings=settings,
            reading={**config.reading, **({"rate_hz": entry.rate_hz} if entry.rate_hz else {})},
            calibration_file=entry.calibration or config.calibration_file,
        )
        return cls(entry.path, own, entry.labels, targets, version("spikewave"), entry.animal)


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
    with task.config.pipeline(task.path, sinks=[events.append]) as pipeline:
        recording = cast(Recording, pipeline.source)
        labels = None if task.labels is None else read_labels(task.labels, recording)
        pipeline.run()
    if pipeline.stop.is_set():
        raise KeyboardInterrupt
    outcome = gather(events)
    began = outcome.start_time and outcome.start_time.isoformat(" ", "seconds")
    result.summary = [row | {"start_time": began} for row in summary_rows(outcome)]
    result.durations_s = list(map(durations_of, by_search(outcome).values()))
    result.hours = hourly_rows(outcome)
    named = sorted({label.subject for label in labels or ()} - {""})
    if labels and len(outcome.subjects) == 1 and (own := matching(task.animal, named)):
        labels = [
            dataclasses.replace(each, subject="") for each in of_animals(labels, [own], named)
        ]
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
