"""Episodes in the forms that other programs take. Each reads back as labels."""

import json
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from offline_replay.analysis import analyse, find_review, reviewed
from offline_replay.episodes import Outcome, gather
from offline_replay.readers.formats import EDF_SUFFIXES
from offline_replay.recording import Recording, open_recording
from offline_replay.results.export.edf import Gaps, write_edf
from offline_replay.results.export.excerpt import Excerpt
from offline_replay.results.export.rows import (
    BIDS_COLUMNS,
    COLUMNS,
    bids_rows,
    episode_rows,
    marks_of,
)
from offline_replay.results.export.stretch import Moment, days_under, stretch_of
from offline_replay.results.statistics import hourly_rows, summary_rows
from offline_replay.results.stimulation import ARMS, stimulation_sheets
from offline_replay.run_config import RunConfig
from offline_replay.tables import write_csv, write_workbook
from online.events import Event
from online.outputs.event_log import is_event_log
from stream.errors import InputError, notice, notices_once
from stream.extras import require
from stream.output import check_output, claim_outputs, write_text
from stream.text import StrPath

SUFFIXES = (".csv", ".xlsx", ".tsv", ".edf", ".bdf")
_SHEETS = {"episodes", "summary", "hours"}
_LOOP_SHEETS = {"triggers", "stimulation", "effects"}


def check_export(path: StrPath, inputs: Iterable[StrPath | None] = ()) -> None:
    """Refuse a path that cannot be written or holds a recording, before the long work."""
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(
            f"Cannot export to {path}. End its name with one of {', '.join(SUFFIXES)}."
        )
    if suffix == ".xlsx":
        require("openpyxl", "excel", "Writing a workbook")
    check_output(path, SUFFIXES, inputs)
    if Path(path).exists() and Path(path).stat().st_size and not _is_export(Path(path)):
        raise InputError(
            f"{path} exists, and may be a recording or labels, so it is not overwritten. "
            "Choose another name, or remove it."
        )


def _is_export(path: Path) -> bool:
    """Only a table that spikewave wrote is replaced: not one with a column added, nor labels."""
    if path.stem.lower().endswith(".labels"):
        return False
    if path.suffix.lower() == ".xlsx":
        from offline_replay.parsing.workbook import read_sheets

        sheets = dict(read_sheets(path))
        is_ours = _SHEETS <= sheets.keys() <= _SHEETS | _LOOP_SHEETS and sheets["episodes"]
        heading = sheets["episodes"][0][1] if is_ours else []
    else:
        with path.open("rb") as file:
            heading = re.split("[,\t]", file.readline(512).decode(errors="replace").strip())
    # Earlier exports end before one of these columns.
    earlier = ([*COLUMNS][: COLUMNS.index(name)] for name in ("confidence", "amplitude_unit"))
    return heading in ([*COLUMNS], *earlier, [*BIDS_COLUMNS])


def export(
    events: Iterable[Event],
    path: StrPath,
    recording: Recording | None = None,
    *,
    gaps: Gaps = "auto",
) -> None:
    """Write the confirmed episodes to a file that other programs can read.

    Parameters
    ----------
    events
        The events of one run.
    path
        The file. Its ending sets the format: .csv, .xlsx, .tsv for BIDS events, or .edf or .bdf
        for EDF+. An existing file is replaced only if it is empty or a table exported earlier.
    recording
        For EDF+: the recording whose signal goes into the file too. By default, the file holds
        only the annotations.
    gaps
        For that signal: "fill" writes EDF+C, with each gap filled and annotated. "skip" writes
        EDF+D, which some programs cannot read. By default, "auto" fills gaps unless they are over
        ten times as long as the signal.

    Examples
    --------
    >>> export(read_events("rat7.jsonl"), "rat7.csv")
    """
    check_export(path)
    outcome = gather(events)
    write_export(outcome, Path(path), recording, gaps)
    _tell_of_stopped(outcome, [path])


def export_file(
    file: StrPath,
    paths: Sequence[StrPath],
    config: RunConfig,
    *,
    signal: bool = True,
    gaps: Gaps = "auto",
    review: bool | StrPath = True,
    progress: Callable[[float], None] = lambda share: None,
    start: Moment | None = None,
    end: Moment | None = None,
) -> int:
    """Export the episodes of an event log, a recorded run or a recording.

    Parameters
    ----------
    file
        Where the episodes come from. A recording is replayed. The days under the root of a long
        run are joined.
    paths
        The files to write, each as for `export`. All are checked before the work starts.
    config
        How a recording is replayed.
    signal
        Put the signal into EDF+ too, where there is one.
    gaps
        As for `export`.
    review
        As for `Results.of`.
    progress
        Called with the share that has been replayed.
    start, end
        Export only this stretch, with the episodes that begin in it, and count times from its
        start. Each is seconds from the first sample, a `datetime`, or text such as "23:30" or
        "2026-03-14 23:30". By default, the whole.

    Returns
    -------
    int
        The number of episodes that count.
    """
    folders = days_under(file)
    reviews = [find_review(each, config, review) for each in folders or [file]]
    for path in paths:
        check_export(path, [file, config.baseline_file, *reviews])
    wants_signal = signal and any(Path(path).suffix.lower() in EDF_SUFFIXES for path in paths)
    with ExitStack() as stack, notices_once():
        stack.enter_context(claim_outputs(paths))

        def results_of(each: StrPath) -> tuple[Outcome, Recording | None]:
            outcome = reviewed(each, config, analyse(each, config, progress), review)[0]
            if not wants_signal or is_event_log(each):
                return outcome, None
            if config.is_as_recorded(each):
                return outcome, stack.enter_context(open_recording(each))
            return outcome, stack.enter_context(config.for_file(each).open(each)[0])

        recording: Recording | Excerpt | None
        if folders or start is not None or end is not None:
            outcome, recording = stretch_of(folders or [file], config, start, end, results_of)
        else:
            outcome, recording = results_of(file)
        for path in paths:
            write_export(outcome, Path(path), recording, gaps)
    _tell_of_stopped(outcome, paths)
    return sum(episode.confirmed for episode in outcome.episodes)


def _tell_of_stopped(outcome: Outcome, paths: Sequence[StrPath]) -> None:
    triggered = {each.id for each in outcome.triggers if each.action in ARMS}
    count = sum(not each.confirmed and each.last.id in triggered for each in outcome.episodes)
    if count and not any(Path(path).suffix.lower() == ".xlsx" for path in paths):
        notice(
            f"{count} stimulated or sham episodes were too short to count, and are not in this "
            "export. A workbook (.xlsx) has them all, and so has triggers.csv of `replay --out`."
        )


def write_export(
    outcome: Outcome, path: Path, recording: Recording | Excerpt | None = None, gaps: Gaps = "auto"
) -> None:
    """Write an outcome in the format that the suffix names."""
    match path.suffix.lower():
        case ".csv":
            write_csv(path, episode_rows(outcome), COLUMNS)
        case ".xlsx":
            sheets = {"summary": summary_rows(outcome), "hours": hourly_rows(outcome)}
            sheets |= stimulation_sheets(outcome)
            write_workbook(path, {"episodes": episode_rows(outcome)} | sheets, COLUMNS)
        case ".tsv":
            write_csv(path, bids_rows(outcome), list(BIDS_COLUMNS), "\t")
            if not (sidecar := path.with_suffix(".json")).exists():
                write_text(sidecar, json.dumps(BIDS_COLUMNS, indent=1) + "\n")
        case _:
            start_time = recording.start_time if recording else outcome.start_time
            write_edf(path, marks_of(outcome), start_time, recording, gaps)


def to_annotations(events: Iterable[Event]) -> Any:
    """Return the confirmed episodes as MNE annotations.

    Parameters
    ----------
    events
        The events of one run.

    Returns
    -------
    mne.Annotations
        Times are in seconds from the first sample. With several animals, each description also
        names the animal, as in "swd@@rat7".
    """
    mne = require("mne", "mne", "Making MNE annotations")
    marks = marks_of(gather(events), triggers=False)
    return mne.Annotations(
        [mark.start_s for mark in marks],
        [mark.end_s - mark.start_s for mark in marks],
        [mark.label for mark in marks],
    )
