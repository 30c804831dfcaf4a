"""From a file to what counts in it: its events, and a person's corrections."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

from offline_replay.analysis.cache import recall, remember
from offline_replay.analysis.corrections import Animals, by_animal, corrected, marked_in
from offline_replay.episodes import Outcome, gather
from offline_replay.labels.review import Decision, read_review, review_path
from offline_replay.labels.times import Timebase
from offline_replay.logs import is_run, read_events
from offline_replay.recording import Recording, open_recording
from offline_replay.rerun import with_recorded_triggers
from offline_replay.run_config import RunConfig
from online.events import Event, StatusEvent
from online.outputs.event_log import is_event_log
from stream.errors import InputError, collected_notices, listing, notice
from stream.text import StrPath

Progress = Callable[[float], None]


def analyse(
    file: StrPath, config: RunConfig, progress: Progress = lambda share: None, *, keep: bool = True
) -> list[Event]:
    """Return the events that results rest on. With `keep`, a review will not have to wait."""
    if is_event_log(file) or config.is_as_recorded(file):
        return list(read_events(file))
    events = as_happened(
        file, dataclasses.replace(config, as_stimulated=True).events(file, progress)
    )
    if keep:
        remember(file, config, events)
    return events


def analysed(
    file: StrPath, config: RunConfig, progress: Progress = lambda share: None
) -> list[Event]:
    """Return the events of an earlier analysis with these settings, or else analyse the file."""
    is_stored = is_event_log(file) or config.is_as_recorded(file)
    return (None if is_stored else recall(file, config)) or analyse(file, config, progress)


def as_happened(file: StrPath, events: list[Event]) -> list[Event]:
    """Give the events of a recorded run that was detected again the triggers that it had."""
    if not is_run(file):
        return events
    run = gather(read_events(file))
    notice(
        "The recorded run is detected again, since options for that are given."
        + " Its triggers are those that it recorded." * bool(run.triggers)
    )
    return with_recorded_triggers(events, run)


def outcome_of(file: StrPath, events: Sequence[Event]) -> Outcome:
    """Gather a file's events. A run that was killed lasts as long as its samples do."""
    ends = (e for e in reversed(events) if isinstance(e, StatusEvent))
    if not is_run(file) or any(each.state in ("finished", "failed") for each in ends):
        return gather(events)
    with collected_notices(), open_recording(file) as recording:
        return gather(events, recording.duration_s)


def open_quietly(file: StrPath, config: RunConfig) -> Recording:
    """Open a recording as its analysis does, without the notices that the analysis gives."""
    with collected_notices():
        return config.for_file(file).open(file)[0]


def timebase_of(file: StrPath, config: RunConfig) -> Timebase:
    """Return what times of day in a file's labels or review are read against."""
    if is_event_log(file):
        return Timebase.of_run(gather(read_events(file)))
    with config.for_file(file).open(file)[0] as recording:
        return Timebase.of(recording)


def find_review(file: StrPath, config: RunConfig, review: bool | StrPath = True) -> Path | None:
    """Return a file's review, if it has one. One that cannot be read raises `InputError`.

    Parameters
    ----------
    file, config, review
        As for `Results.of`.
    """
    if path := chosen_review(file, review):
        with collected_notices():
            read_review(path, partial(timebase_of, file, config))
    return path


def chosen_review(file: StrPath, review: bool | StrPath) -> Path | None:
    """Return the review that is named, or with True the one beside a file, if there is one."""
    if not isinstance(review, bool):
        return Path(review)
    try:
        return path if review and (path := review_path(file)).exists() else None
    except OSError:  # Its name would be too long.
        return None


def marks_for(file: StrPath, outcome: Outcome) -> list[Decision]:
    """Return the monitor's marks. Those of a recorded run hold also if it is detected again."""
    recorded = not outcome.marks and is_run(file)
    if recorded and (run := gather(read_events(file))).marks:
        return marked_in(run)
    return marked_in(outcome)


def with_review(
    outcome: Outcome, file: StrPath, review: bool | StrPath, others: Sequence[str] = ()
) -> tuple[Outcome, Mapping[str, list[Decision]]]:
    """Return the corrected outcome, and the decisions. `others` are the file's other animals."""
    if review is False:
        return outcome, {}
    path, marks = chosen_review(file, review), marks_for(file, outcome)
    rows = read_review(path, partial(Timebase.of_run, outcome)) if path else []
    animals = Animals(outcome.members, others, Path(file).stem)
    end_s = max([outcome.duration_s, *(each.end_s for each in outcome.episodes)])
    decisions = by_animal(rows, marks, animals, end_s)
    if any(decisions.values()):
        sources = [path.name] if path else []
        sources += ["the marks made in the monitor"] * bool(marks)
        notice(
            f"Corrected by {' and '.join(sources)}. --no-review gives the detector's own results."
        )
    return corrected(outcome, decisions), decisions


def reviewed(
    file: StrPath, config: RunConfig, events: Sequence[Event], review: bool | StrPath
) -> tuple[Outcome, Mapping[str, list[Decision]]]:
    """Return what counts in one file, under the animal's name that is given, and the decisions."""
    outcome = outcome_of(file, events)
    if name := (config.changes or {}).get("subject"):
        if len(outcome.subjects) > 1:
            raise InputError(f"{file} holds {listing(outcome.subjects)}. Leave out --animal.")
        outcome = outcome.renamed(dict.fromkeys(outcome.subjects, name))
    return with_review(outcome, file, review)
