"""A replay's report: one HTML file that needs nothing else."""

from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

from offline_replay.episodes import gather
from offline_replay.recording import Recording
from offline_replay.results.phases import phase_groups
from offline_replay.results.report import charts
from offline_replay.results.report.cards import cards_of, packed
from offline_replay.results.report.overview import survey
from offline_replay.results.report.page import check_report, write_page
from offline_replay.results.statistics import hourly_rows, summary_rows
from offline_replay.scoring.measures import measure
from offline_replay.scoring.runs import compare_outcome
from offline_replay.scoring.tables import MEASURES
from offline_replay.spans import Label
from online.config import as_toml
from online.events import Event
from online.outputs.summary import Tally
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
    outcome.duration_s = max(outcome.duration_s, 1 / recording.info.rate_hz)
    compared = {} if labels is None else compare_outcome(outcome, labels, targets)
    scores = [measure(found, " ".join(key)) for key, found in compared.items()]
    tally = Tally()
    for event in events:
        tally.add(event)
    channels, phases = survey(recording, outcome), phase_groups(outcome.triggers, recording)
    write_page(
        path,
        "recording.html",
        title=Path(recording.name).name,
        recording=recording,
        outcome=outcome,
        version=outcome.started.get("version"),
        settings=settings_text(outcome.started.get("settings")),
        summary=summary_rows(outcome),
        hours=hourly_rows(outcome),
        channels=channels,
        triggers=tally.triggers(),
        phases=phases,
        phase_chart=charts.phases(phases, tally.triggers()) if phases else None,
        scores=scores,
        measures=MEASURES,
        overview=charts.overview(channels, outcome, list(compared.values())),
        courses=charts.courses(outcome),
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
