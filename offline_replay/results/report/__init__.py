"""A replay's report: one HTML file that needs nothing else."""

from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from offline_replay.episodes import Outcome, gather
from offline_replay.figures import images
from offline_replay.recording import Recording
from offline_replay.results.paragraph import methods_paragraph
from offline_replay.results.phases import phase_groups
from offline_replay.results.report import charts, curves
from offline_replay.results.report.cards import cards_of, packed
from offline_replay.results.report.overview import survey
from offline_replay.results.report.page import check_report, write_page
from offline_replay.results.spectrum import findings_with_spectra
from offline_replay.results.statistics import hourly_rows, summary_rows, tell_of_bad_signal
from offline_replay.results.stimulation import stimulation_sheets, summaries
from offline_replay.scoring.measures import measure
from offline_replay.scoring.runs import compare_outcome
from offline_replay.scoring.tables import MEASURES
from offline_replay.spans import Label
from online.config import as_toml
from online.events import Event
from online.settings.file import VERSION
from stream.text import StrPath

__all__ = ["check_report", "write_report"]


def write_report(
    path: StrPath,
    events: Iterable[Event],
    recording: Recording,
    labels: Sequence[Label] | None = None,
    *,
    targets: Collection[str] | None = None,
) -> None:
    """Write a report on a recording and its events, as one HTML file.

    Parameters
    ----------
    path
        The HTML file.
    events
        The events found in the recording.
    recording
        The open recording, from which the traces are drawn.
    labels
        With these, the report also scores the events and shows every error. By default it does not.
    targets
        As for `score`.
    """
    check_report(path)
    events = list(events)
    is_whole_run = any(getattr(event, "state", None) == "started" for event in events)
    outcome = gather(events, None if is_whole_run else recording.duration_s)
    report_on(path, outcome, recording, labels, targets)


def report_on(
    path: StrPath,
    outcome: Outcome,
    recording: Recording,
    labels: Sequence[Label] | None = None,
    targets: Collection[str] | None = None,
    figures: Path | None = None,
) -> None:
    """Write the report of an outcome. Its charts are also saved into the folder `figures`."""
    outcome.duration_s = max(outcome.duration_s, 1 / recording.info.rate_hz)
    compared = {} if labels is None else compare_outcome(outcome, labels, targets)
    channels, phases = survey(recording, outcome), phase_groups(outcome.triggers, recording)
    findings, loop = findings_with_spectra(outcome, recording), stimulation_sheets(outcome)
    triggers, effects = summaries(loop.get("triggers", ())), loop.get("effects", [])
    drawn = {"overview": charts.overview(channels, outcome, list(compared.values()))}
    if any(found.counted for found in findings):
        drawn["time-course"] = charts.courses(findings)
    if own := {
        charts.title_of(f, findings): [np.array(f.spectrum, float)] for f in findings if f.spectrum
    }:
        drawn["spectrum"] = curves.spectra(own)
    if any(each.difference for each in triggers):
        names = [row["subject"] for row in loop["stimulation"]]
        drawn["stimulation"] = curves.stimulation(loop["stimulation"], names, effects)
    if phases:
        drawn["phase"] = charts.phases(phases, triggers)
    write_page(
        path,
        "recording.html",
        title=Path(recording.name).name,
        recording=recording,
        outcome=outcome,
        version=outcome.started.get("version"),
        settings=settings_text(outcome.started.get("settings")),
        methods=methods_paragraph(
            [outcome.started], findings, effects, loop.get("stimulation", [])
        ),
        summary=(summary := summary_rows(outcome)),
        warnings=tell_of_bad_signal(summary),
        is_reviewed=outcome.before_review is not None,
        hours=hourly_rows(outcome),
        channels=channels,
        triggers=triggers,
        stimulation=loop.get("stimulation", []),
        effects=effects,
        phases=phases,
        scores=[measure(found, " ".join(key)) for key, found in compared.items()],
        measures=MEASURES,
        images=images(drawn, figures),
        cards=packed(cards_of(outcome, compared), recording),
    )


def settings_text(values: dict[str, Any] | None) -> str:
    """Return the settings that mattered, as a file that --config reads."""

    def kept(table: dict[str, Any]) -> dict[str, Any]:
        used = {"trigger", *(name.replace("-", "_") for name in table.get("detectors", ()))}
        own = {name: value for name, value in table.items() if value not in (None, [], ())}
        for name, value in table.items():
            if isinstance(value, dict) and name != "plugins":
                own[name] = kept(value)
                if name not in used:
                    del own[name]
        if "animals" in own:
            own["animals"] = list(map(kept, own["animals"]))
        return own

    if not values:
        return ""
    return as_toml(kept(values), VERSION if "method" in values.get("swd", ()) else 1)
