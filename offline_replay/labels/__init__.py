"""Labels, from a table or from the annotations of a recording."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from offline_replay.labels.columns import has_start, is_heading
from offline_replay.labels.review import decisions_in, is_review, review_path
from offline_replay.labels.table import epochs_in, labels_in
from offline_replay.labels.times import Timebase
from offline_replay.logs import is_run, read_events
from offline_replay.parsing.tables import NoHeadingError, read_table
from offline_replay.readers import library_faults, open_stored
from offline_replay.readers.edf import EdfFile
from offline_replay.readers.formats import EDF, marked_reader
from offline_replay.recording import Recording
from offline_replay.spans import NO_SAMPLES, Label
from online.monitor.state import MonitorState
from online.outputs.event_log import is_event_log
from stream.errors import InputError, listing, notice, tell_unused
from stream.text import StrPath, as_on_disk

_EDGE = re.compile(r"(.*?)[ _-]*\b(?:(start|onset|begin|on)|end|offset|stop|off)s?")
_BESIDE = (".labels.csv", ".labels.tsv", ".labels.xlsx", ".labels.edf")


class ReviewLabels(list[Label]):
    """Labels from a review. They say nothing of the episodes that nobody has looked at."""


def read_labels(path: StrPath, recording: Recording | None = None) -> list[Label]:
    """Read labels from a table, or from the annotations of a recording.

    Parameters
    ----------
    path
        A CSV, TSV, Excel or BIDS events file, a review, or a recording with annotations. An event
        log or a recorded run gives what was marked in the monitor.
    recording
        The recording that the labels belong to. Times of day and sample numbers need it.

    Returns
    -------
    list of Label
        The labels, with times in seconds from the first sample.
    """
    return read_timed(path, lambda: Timebase.of(recording) if recording else Timebase())


def read_timed(path: StrPath, timebase: Callable[[], Timebase]) -> list[Label]:
    """Read labels; `timebase` is called only if their times need it."""
    if is_run(path) or is_event_log(path):
        return _marked_in(path)
    reader = marked_reader(Path(path))
    if reader is None:
        return _from_table(path, timebase)
    if reader != EDF:
        with open_stored(path) as file:
            with library_faults(InputError, f"Cannot read the marks of {path}"):
                file.annotations()  # As labels, damaged marks are no minor matter.
            return _from_marks(Recording(file, unit="uV").annotations, path)
    with EdfFile() as edf, library_faults(InputError, f"Cannot use {path}"):
        edf.open(Path(path))
        marks, own_start = edf.annotations(), edf.start_time
    base = timebase() if own_start else Timebase()
    shift_s = base.seconds_to(own_start) if own_start and base.start_time else 0.0
    if abs(shift_s) >= (base.duration_s or 0) > 0:
        notice(f"{path} starts at {own_start}, outside the recording. Its times count from 0.")
    elif shift_s:
        notice(f"{path} starts {shift_s:g} s after the recording. Its times are moved by that.")
        marks = [replace(m, start_s=m.start_s + shift_s, end_s=m.end_s + shift_s) for m in marks]
    return _from_marks(marks, path)


def _from_table(path: StrPath, timebase: Callable[[], Timebase]) -> list[Label]:
    example = "start_s,end_s,label"
    try:
        table = read_table(path, is_heading, example)
    except NoHeadingError:
        return sorted(epochs_in(read_table(path, has_start, example), timebase))
    if is_review(table):
        return ReviewLabels(sorted(each.as_label() for each in decisions_in(table, timebase)))
    return sorted(labels_in(table, timebase))


def _marked_in(log: StrPath) -> list[Label]:
    """Return what was marked in the monitor."""
    state = MonitorState()
    for event in read_events(log):
        state.add(event)
    if not state.marks_made:
        raise InputError(
            f"Nothing was marked in {log}. To take its episodes as labels, export them."
        )
    return [
        Label(start_s, end_s, text, subject=name) for start_s, end_s, text, name in state.labels()
    ]


def _from_marks(marks: Iterable[Label], path: StrPath) -> list[Label]:
    labels, early = [], 0
    for mark in _paired(sorted(marks)):
        text, _, subject = mark.label.partition("@@")
        early += mark.end_s < 0
        if mark.end_s >= 0 and text != NO_SAMPLES:
            start_s = max(0.0, mark.start_s)
            labels.append(Label(start_s, mark.end_s, text.strip().lower(), subject=subject))
    tell_unused({"ending before the first sample": early}, f"marks of {path}")
    if not labels:
        notice(f"{path} holds no annotations, so there are no labels.")
    return sorted(labels)


def _paired(marks: Iterable[Label]) -> Iterator[Label]:
    """Join instants such as "SWD start" and "SWD end" into a span."""
    opened: dict[str, Label] = {}
    for mark in marks:
        edge = _EDGE.fullmatch(mark.label.lower().replace("_", " ").strip())
        if not edge or mark.end_s > mark.start_s or not (edge[2] or edge[1] in opened):
            yield mark
        elif edge[2]:
            if edge[1] in opened:
                yield opened[edge[1]]
            opened[edge[1]] = mark
        else:
            yield Label(opened.pop(edge[1]).start_s, mark.end_s, edge[1] or "swd")
    yield from opened.values()


def labels_beside(file: StrPath) -> Path | None:
    """Return NAME.labels.csv or the like, or else the events of a BIDS recording."""
    path = Path(file).absolute()
    names = [path.stem + ending for ending in _BESIDE]
    if bids := re.fullmatch(r"(sub-.*)_(i?eeg|ecephys)", path.stem):
        names.append(f"{bids[1]}_events.tsv")
    beside = (as_on_disk(path.with_name(name)) for name in names)
    return next(filter(os.path.exists, beside), None)


def label_files(files: Sequence[StrPath], given: Sequence[StrPath] | None) -> list[StrPath | None]:
    """Return each file's labels file: the one given, or else the labels or the review beside it.

    "none" stands for a file that is known to hold no discharges.
    """
    if given and len(given) != len(files):
        raise InputError(
            f"There are {len(files)} files and {len(given)} --labels. Give one for each."
        )
    if given:
        return [None if str(path) == "none" else path for path in given]
    found = [labels_beside(file) or review_path(file) for file in files]
    if lacking := [
        f"{Path(file).stem}.labels.csv"
        for file, path in zip(files, found, strict=True)
        if not os.path.exists(path)  # noqa: PTH110 - Path.exists raises for a long name.
    ]:
        raise InputError(
            f"There is no {listing(lacking)}. Name each file's labels with --labels, "
            "or give --labels none for one without discharges."
        )
    return list(found)
