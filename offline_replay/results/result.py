"""One recording's results, for a notebook or for a folder."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

from offline_replay.analysis import analyse, as_happened, find_review, open_quietly, reviewed
from offline_replay.episodes import Outcome
from offline_replay.figures import drawn, without_frames
from offline_replay.labels.review import Decision, review_text
from offline_replay.recording import Recording
from offline_replay.result_folder import ResultFolder, result_folder
from offline_replay.results.export import write_export
from offline_replay.results.export.rows import COLUMNS, episode_rows
from offline_replay.results.paragraph import methods_paragraph
from offline_replay.results.report import charts, check_report, report_on
from offline_replay.results.report.overview import survey
from offline_replay.results.report.page import render
from offline_replay.results.statistics import findings_of, summary_rows, tell_of_bad_signal
from offline_replay.results.stimulation import stimulation_sheets
from offline_replay.run_config import RunConfig
from offline_replay.spans import Label
from offline_replay.tables import write_csv
from online.events import Event
from online.outputs.event_log import is_event_log
from stream.errors import InputError, collected_notices, notice
from stream.extras import has_extra, require
from stream.output import write_text
from stream.text import StrPath
from stream.wording import format_duration, format_table

_NAMES = (
    "events.jsonl",
    "episodes.csv",
    "summary.csv",
    "triggers.csv",
    "results.xlsx",
    "report.html",
)
Opener = Callable[[], AbstractContextManager[Recording]]


def results_folder(
    out: StrPath, inputs: Iterable[StrPath | None] = ()
) -> AbstractContextManager[ResultFolder]:
    """Check and hold a folder during a `with` block, before the work. Give it to `Results.save`.

    Parameters
    ----------
    out
        The folder.
    inputs
        As for `check_output`.
    """
    return result_folder(out, "results", _NAMES, inputs)


class Results:
    """The episodes that count in one recording. `detect` or `Results.of` makes one.

    Parameters
    ----------
    events
        The detector's events.
    outcome, decisions
        What counts, and the corrections that made it so.
    opener
        Opens the recording, for the pictures.

    Attributes
    ----------
    events : list of Event
        All that the detector said, without corrections.
    """

    def __init__(
        self,
        events: Sequence[Event],
        outcome: Outcome,
        decisions: Mapping[str, Sequence[Decision]],
        opener: Opener,
    ) -> None:
        self.events, self._outcome, self._open = list(events), outcome, opener
        self._decisions = decisions
        for warning in tell_of_bad_signal(summary_rows(outcome)):
            notice(warning)

    @classmethod
    def of(
        cls,
        file: StrPath,
        config: RunConfig,
        events: Sequence[Event] | None = None,
        *,
        review: bool | StrPath = True,
    ) -> "Results":
        """Return a file's results.

        Parameters
        ----------
        file
            A recording or an event log; or a recorded run, whose own log is used unless `config`
            changes its settings.
        config
            How a recording is read and searched.
        events
            Those of a replay of the file. By default, they are read or found here.
        review
            By default, the results are corrected by `NAME.review.csv` beside the file and by the
            marks made in the monitor. A path names another review, and False uses neither.
        """
        if events is None:
            find_review(file, config, review)
            events = analyse(file, config)
        elif config.as_stimulated:
            events = as_happened(file, list(events))
        return cls(events, *reviewed(file, config, events, review), partial(_opened, file, config))

    def __len__(self) -> int:
        return sum(episode.confirmed for episode in self._outcome.episodes)

    def __repr__(self) -> str:
        headings = (
            "Animal",
            "Detector",
            "Kind",
            "Usable",
            "Episodes",
            "Detected",
            "Per usable hour",
        )
        rows = [
            (
                *(row["subject"], row["detector"], row["kind"], format_duration(row["usable_s"])),
                *(str(row["count"]), str(row["count_detected"])),
                "-" if row["per_usable_hour"] is None else f"{row['per_usable_hour']:.1f}",
            )
            for row in summary_rows(self._outcome)
        ]
        return "\n".join(format_table([headings, *rows]))

    def _repr_html_(self) -> str | None:
        try:
            return render("notebook.html", summary=summary_rows(self._outcome))
        except InputError:  # A notebook then shows the plain text.
            return None

    def to_dataframe(self) -> Any:
        """Return a pandas table with a row for each episode, as `episodes.csv` has them."""
        table = require("pandas", "pandas", "A DataFrame").DataFrame
        numbers = (
            "start_s",
            "end_s",
            "duration_s",
            "decided_s",
            "frequency_hz",
            "amplitude",
            "confidence",
        )
        types = dict.fromkeys(numbers, float) | dict.fromkeys(("id", "spike_count"), "Int64")
        return table(episode_rows(self._outcome), columns=COLUMNS).astype(types)

    def summary(self) -> Any:
        """Return a pandas table with a row for each animal and kind, as `summary.csv` has them."""
        return require("pandas", "pandas", "A DataFrame").DataFrame(summary_rows(self._outcome))

    def plot(self, start_s: float | None = None, end_s: float | None = None) -> Any:
        """Return a matplotlib `Figure` of the signal, with its episodes shaded.

        Parameters
        ----------
        start_s, end_s
            The stretch to draw, in seconds. By default, the whole recording.
        """
        whole_s = self._outcome.duration_s
        span = (max(0.0, start_s or 0.0), whole_s if end_s is None else min(end_s, whole_s))
        if not span[0] < span[1]:
            raise InputError(f"That stretch holds no signal. Give times from 0 to {whole_s:g} s.")
        with self._open() as recording:
            channels = survey(recording, self._outcome, span)
        figure = without_frames(charts.overview(channels, self._outcome, (), span))
        figure._repr_png_ = partial(drawn, figure, "png")  # A notebook shows it without pyplot.
        return figure

    def write_report(
        self,
        path: StrPath,
        labels: Sequence[Label] | None = None,
        *,
        targets: Collection[str] | None = None,
    ) -> None:
        """Write the report alone.

        Parameters
        ----------
        path, labels, targets
            As for `write_report`.
        """
        check_report(path)
        with self._open() as recording:
            report_on(path, self._outcome, recording, labels, targets)

    def save(
        self,
        out: StrPath | ResultFolder,
        labels: Sequence[Label] | None = None,
        *,
        targets: Collection[str] | None = None,
    ) -> None:
        """Write the log, the tables, the figures and the report, as `replay --out` does.

        Parameters
        ----------
        out
            The folder, or what `results_folder` gave. Only earlier results in it are replaced.
        labels, targets
            As for `write_report`.
        """
        with nullcontext(out) if isinstance(out, ResultFolder) else results_folder(out) as folder:
            self._write_tables(folder.new)
            if has_extra("openpyxl", "excel", "No workbook is written"):
                write_export(self._outcome, folder.new / "results.xlsx")
            if all(has_extra(m, "plot", "No report is written") for m in ("matplotlib", "jinja2")):
                with self._open() as recording, collected_notices():  # As those about labels.
                    report, figures = folder.new / "report.html", folder.new / "figures"
                    report_on(report, self._outcome, recording, labels, targets, figures)
            folder.publish()

    def _write_tables(self, folder: Path) -> None:
        outcome, loop = self._outcome, stimulation_sheets(self._outcome)
        write_text(folder / "events.jsonl", "".join(f"{e.to_json()}\n" for e in self.events))
        write_csv(folder / "episodes.csv", episode_rows(outcome), COLUMNS)
        write_csv(folder / "summary.csv", summary_rows(outcome))
        if "triggers" in loop:
            write_csv(folder / "triggers.csv", loop["triggers"])
        if used := [each for own in self._decisions.values() for each in own]:
            write_text(folder / "events.review.csv", review_text(used))  # So the log agrees.
        effects, stimulation = loop.get("effects", []), loop.get("stimulation", [])
        text = methods_paragraph([outcome.started], findings_of(outcome), effects, stimulation)
        write_text(folder / "methods.txt", f"{text}\n")


def _opened(file: StrPath, config: RunConfig) -> Recording:
    if is_event_log(file):
        raise InputError(f"{file} is an event log, and holds no signal. Give its recording.")
    return open_quietly(file, config)
