"""The work on one recording. It runs in any process, reads its inputs and writes nothing."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import PurePosixPath
from typing import Any

from offline_replay.analysis import analyse, open_quietly, outcome_of, with_review
from offline_replay.episodes import UNNAMED, Outcome, gather
from offline_replay.labels import ReviewLabels, read_labels
from offline_replay.logs import is_run, read_events, read_header
from offline_replay.recording import Recording
from offline_replay.results.export.rows import episode_rows
from offline_replay.results.spectrum import findings_with_spectra
from offline_replay.results.statistics import (
    Findings,
    Rows,
    hourly_rows,
    summary_rows,
    tell_of_bad_signal,
)
from offline_replay.results.stimulation import trigger_rows
from offline_replay.run_config import RunConfig
from offline_replay.scoring.measures import measure
from offline_replay.scoring.runs import compare_outcome, of_animals
from offline_replay.spans import Label
from offline_replay.study.entries import Entry
from online.events import Event
from stream.channels import find_channels
from stream.errors import InputError, RunError, collected_notices, listing, notice, unknown
from stream.text import matching


@dataclass(frozen=True)
class Task:
    """A recording, and all that decides its result."""

    entry: Entry
    config: RunConfig
    targets: tuple[str, ...] | None = None
    review: bool = True
    version: str = field(default_factory=lambda: version("spikewave"))

    @classmethod
    def of(cls, entry: Entry, config: RunConfig, **others: Any) -> "Task":
        """Apply a manifest row's own choices to the study's config."""
        reading = {**config.reading, **({"rate_hz": entry.rate_hz} if entry.rate_hz else {})}
        calibration = entry.calibration or config.calibration_file
        own = dataclasses.replace(config, reading=reading, calibration_file=calibration)
        chosen: dict[str, Any] = {"channels": entry.channels} if entry.channels else {}
        if is_run(entry.path):  # It describes itself, and knows each animal's channels.
            own = dataclasses.replace(own, reading={})
            chosen = (
                {}
                if not chosen or _recorded_animal(entry)
                else chosen | {"animals": (), "per_channel": False}
            )
        if chosen:
            changes = None if own.changes is None else {**own.changes, **chosen}
            own = dataclasses.replace(own, settings=own.settings.changed(**chosen), changes=changes)
        return cls(entry, own, **others)

    def listed(self, events: Sequence[Event]) -> Outcome:
        """Return the outcome of the animals that the entry means, as a review names them."""
        entry, outcome = self.entry, outcome_of(self.entry.path, events)
        subjects = outcome.subjects
        if is_run(entry.path) and len(subjects) > 1:
            own = _recorded_animal(entry) if entry.channels else matching(entry.animal, subjects)
            if entry.others and not own:
                raise unknown("animal", entry.animal, subjects)
            if own in subjects and not entry.others:
                notice(f"Only {own} is counted, of the run's {listing(subjects)}.")
            subjects = [own] if own in subjects else subjects
        if len(subjects) > 1:
            return outcome
        name = entry.name_in_file if entry.others and subjects == [UNNAMED] else entry.animal
        return outcome.renamed({subject: name or subject for subject in subjects})

    def names(self, subjects: Sequence[str]) -> dict[str, str]:
        """Return what the study calls each animal.

        Without a manifest's word, or a recorded run's, the animals of two files are different.
        """
        entry = self.entry
        suffix = (
            "" if entry.path.is_dir() and is_run(entry.path) else PurePosixPath(entry.file).suffix
        )
        own = entry.animal or " ".join([entry.file.removesuffix(suffix), *entry.channels])
        if is_run(entry.path) and not entry.animal:
            if read_header(entry.path).series:  # The days under one root are of one animal.
                root = PurePosixPath(entry.file).parent.as_posix().strip(".")
                own = " ".join([root or entry.path.resolve().parent.name, *entry.channels])
            return {
                name: own if name in (UNNAMED, entry.name_in_file) else name for name in subjects
            }
        return {name: f"{own} {name}" if len(subjects) > 1 else own for name in subjects}


def _recorded_animal(entry: Entry) -> str | None:
    """Return the animal of a recorded run that has just the entry's channels."""
    try:
        names = read_header(entry.path).channels
        first = next(
            (e for e in read_events(entry.path) if getattr(e, "state", "") == "started"), None
        )
        wanted, members = (
            set(find_channels(entry.channels, names)),
            gather(filter(None, [first])).members,
        )
        return next(
            (n for n, own in members.items() if set(find_channels(own, names)) == wanted), None
        )
    except InputError:  # That becomes the file's problem when it is analysed.
        return None


@dataclass
class Result:
    """What a recording adds to the study."""

    findings: list[Findings] = field(default_factory=list)
    summary: Rows = field(default_factory=list)
    hours: Rows = field(default_factory=list)
    episodes: Rows = field(default_factory=list)
    triggers: Rows = field(default_factory=list)
    started: dict[str, Any] = field(default_factory=dict)
    """The details of the run's first event."""
    detection_notices: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    problem: str | None = None


Done = tuple[Result, list[Event]]


def perform(task: Task, earlier: Done | None = None) -> Done:
    """Detect, unless that was done earlier, and sum up. Whatever goes wrong becomes the problem."""
    path = task.entry.path
    try:
        if version("spikewave") != task.version:
            raise RunError(
                f"The worker has spikewave {version('spikewave')}. Install {task.version}."
            )
        with open_quietly(path, task.config) as recording:
            with collected_notices() as notices:
                labels = read_labels(task.entry.labels, recording) if task.entry.labels else None
            with collected_notices() as told:
                events = earlier[1] if earlier else analyse(path, task.config, keep=False)
            with collected_notices() as later:
                result = _sum_up(task, events, recording, labels)
    except (InputError, RunError) as error:
        return Result(problem=str(error)), []
    except Exception as error:
        return Result(problem=f"It failed with {type(error).__name__}: {error}"), []
    result.detection_notices = earlier[0].detection_notices if earlier else told
    result.notices = list(dict.fromkeys([*result.detection_notices, *notices, *later]))
    return result, events


def _sum_up(
    task: Task, events: Sequence[Event], recording: Recording, labels: list[Label] | None
) -> Result:
    entry = task.entry
    listed = with_review(task.listed(events), entry.path, task.review, entry.others)[0]
    names = task.names(listed.subjects)
    outcome = listed.renamed(names)
    began = outcome.start_time and outcome.start_time.isoformat(" ", "seconds")
    result = Result(
        findings_with_spectra(outcome, recording),
        [row | {"start_time": began} for row in summary_rows(outcome)],
        hourly_rows(outcome),
        episode_rows(outcome),
        trigger_rows(outcome),
        outcome.started,
    )
    for warning in tell_of_bad_signal(result.summary):
        notice(warning)
    named = sorted({label.subject for label in labels or ()} - {""})
    if labels and len(listed.subjects) == 1 and (own := matching(entry.animal, named)):
        kept = [dataclasses.replace(each, subject="") for each in of_animals(labels, [own], named)]
        labels = ReviewLabels(kept) if isinstance(labels, ReviewLabels) else kept
    compared = {} if labels is None else compare_outcome(listed, labels, task.targets)
    for (subject, detector), comparison in compared.items():
        score, key = measure(comparison), (names[subject], detector)
        row = next(row for row in result.summary if (row["subject"], row["detector"]) == key)
        row |= {
            "labels_found": len(score.hits),
            "labels_missed": len(score.misses),
            "false_onsets": len(score.false_onsets),
            "median_delay_s": score.delay and round(score.delay.median_s, 3),
        }
    return result
