"""Confirmed episodes as rows and as annotations."""

from datetime import timedelta
from typing import Any

from offline_replay.episodes import Outcome
from offline_replay.spans import Label

COLUMNS = (
    *("start_s", "end_s", "label", "duration_s", "subject", "channel", "detector", "id"),
    *("decided_s", "spike_count", "frequency_hz", "amplitude", "reason", "trigger", "started_at"),
    *("confidence", "amplitude_unit", "verdict"),
)
BIDS_COLUMNS = {
    "onset": {"Description": "The episode's start, from the first sample", "Units": "s"},
    "duration": {"Description": "The episode's length", "Units": "s"},
    "trial_type": {"Description": "The kind of episode, such as swd"},
    "channel": {"Description": "The channel that led"},
    "subject": {"Description": "The animal"},
    "detector": {"Description": "The detector of spikewave that found it"},
    "decided_s": {"Description": "When its onset was called, from the first sample", "Units": "s"},
}


def episode_rows(outcome: Outcome) -> list[dict[str, Any]]:
    """Return a row for each episode that counts, in order of time."""
    actions = {t.id: t.action for t in reversed(outcome.triggers) if t.id}
    rows = []
    for episode in sorted(outcome.episodes, key=lambda each: each.last.start_s):
        last, began = episode.last, outcome.start_time
        began = began and began + timedelta(seconds=last.start_s)
        own = {
            "end_s": episode.end_s,
            "label": last.kind,
            "duration_s": round(episode.end_s - last.start_s, 6),
            "id": last.id or None,
            "decided_s": round(episode.onset_s, 6) if last.id else None,
            "trigger": next(filter(None, map(actions.get, episode.sources or [last.id])), None),
            "amplitude_unit": None if last.amplitude is None else outcome.unit_of(last.channel),
            "verdict": episode.verdict,
            "started_at": began and began.isoformat(" ", "milliseconds"),
        }
        if episode.confirmed:
            rows.append(
                {name: own[name] if name in own else getattr(last, name) for name in COLUMNS}
            )
    return rows


def bids_rows(outcome: Outcome) -> list[dict[str, Any]]:
    """Return the rows of a BIDS events file."""
    renamed = {"onset": "start_s", "duration": "duration_s", "trial_type": "label"}
    return [
        {n: "n/a" if (cell := row[renamed.get(n, n)]) is None else cell for n in BIDS_COLUMNS}
        for row in episode_rows(outcome)
    ]


def marks_of(outcome: Outcome, *, triggers: bool = True) -> list[Label]:
    """Return episodes and triggers as annotations. Of several animals, as in "swd@@rat7"."""

    def text(what: str, subject: str) -> str:
        return f"{what}@@{subject}" if len(outcome.subjects) > 1 else what

    marks = [
        Label(row["start_s"], row["end_s"], text(row["label"], row["subject"]))
        for row in episode_rows(outcome)
    ]
    for each in outcome.triggers if triggers else ():
        marks.append(
            Label(each.decided_s, each.decided_s, text(f"trigger {each.action}", each.subject))
        )
    marks += [Label(at_s, at_s, f"note: {note}") for at_s, note in outcome.notes if triggers]
    return sorted(marks)
