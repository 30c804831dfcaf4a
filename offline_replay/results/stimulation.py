"""A closed loop's results: each trigger with its episode, and stimulated against sham."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import timedelta
from typing import Any

from offline_replay.episodes import Episode, Outcome
from offline_replay.results.effects import paired
from offline_replay.results.statistics import Rows
from online.events import TriggerEvent
from online.outputs.summary import Tally, TriggerSummary

COLUMNS = (
    *("decided_s", "action", "reason", "cause", "subject", "id", "start_s", "end_s", "duration_s"),
    *("confirmed", "verdict", "duration_detected_s", "compared", "compared_detected"),
    *("channel", "target", "phase_deg", "due_s", "decided_at"),
)
ARMS = ("delivered", "sham")
_WHOLE = ("ended", "no_rhythm")
"""An episode that closed for another reason was cut short, so its duration is not known."""


def trigger_rows(outcome: Outcome) -> Rows:
    """Return a row for each trigger, with its episode, also if that was retracted.

    `compared` marks the first stimulus or sham of each episode that is whole and not rejected.
    """
    detected = {each.last.id: each for each in outcome.as_detected.episodes}
    parts = defaultdict(list)
    for each in outcome.episodes:
        for number in each.sources:
            parts[number].append(each)
    rows, seen, seen_detected, began = [], set(), set(), outcome.start_time
    for trigger in outcome.triggers:
        row = {name: getattr(trigger, name, None) for name in COLUMNS}
        moment = began and began + timedelta(seconds=trigger.decided_s)
        row["decided_at"] = moment and moment.isoformat(" ", "milliseconds")
        row["compared"] = row["compared_detected"] = False
        if found := detected.get(trigger.id or 0):
            later = (each for each in parts[trigger.id or 0] if each.end_s >= trigger.decided_s)
            own = next(later, [found, *parts[trigger.id or 0]][-1])
            row |= _episode_cells(own, found)
            if trigger.action in ARMS and trigger.cause != "repeat":
                key, is_whole = (
                    (trigger.subject, own.last.detector, own.span),
                    found.last.reason in _WHOLE,
                )
                row["compared"] = is_whole and key not in seen and found.verdict != "rejected"
                row["compared_detected"] = is_whole and trigger.id not in seen_detected
                seen.add(key)
                seen_detected.add(trigger.id)
        rows.append(row)
    return rows


def _episode_cells(own: Episode, detected: Episode) -> dict[str, Any]:
    return {
        "start_s": own.last.start_s,
        "end_s": own.end_s,
        "duration_s": round(own.end_s - own.last.start_s, 6),
        "confirmed": detected.confirmed,
        "verdict": own.verdict,
        "duration_detected_s": round(detected.end_s - detected.last.start_s, 6),
    }


def summaries(rows: Iterable[dict[str, Any]], ending: str = "") -> tuple[TriggerSummary, ...]:
    """Sum up triggers by their subject. With the `ending` "_detected", leave out corrections."""
    tally = Tally()
    for row in rows:
        names = ("subject", "action", "reason", "cause", "phase_deg", "decided_s")
        tally.add(trigger := TriggerEvent(**{name: row[name] for name in names}))
        if row[f"compared{ending}"]:
            tally.add_trial(trigger, row[f"duration{ending}_s"])
    return tally.triggers()


def animal_rows(triggers: Rows, names: tuple[str, ...] = ("subject",)) -> Rows:
    """Return a row for each animal, as some columns tell them apart: stimulated against sham."""
    animals = defaultdict(list)
    for trigger in triggers:
        animals[tuple(trigger[name] for name in names)].append(trigger | {"subject": ""})
    rows = []
    for key, own in animals.items():
        (found,), (detected,) = summaries(own), summaries(own, "_detected")
        row: dict[str, Any] = dict(zip(names, key, strict=True))
        for action in (*ARMS, "disarmed", "suppressed", "failed"):
            row[action] = sum(each["action"] == action for each in own)
        for arm, mean in (("stimulated", found.stimulated), ("sham", found.sham)):
            row[f"{arm}_episodes"] = mean.count if mean else 0
            row[f"{arm}_mean_s"] = mean and round(mean.mean_s, 4)
        for name, end in (("difference_s", "mean_s"), ("low_95", "low_s"), ("high_95", "high_s")):
            value = getattr(found.difference, end, None)
            row[name] = value and round(value, 4)
        row["difference_detected_s"] = detected.difference and round(detected.difference.mean_s, 4)
        row["dry_run"] = not any(each["target"] for each in own)
        rows.append(row)
    return rows


def effect_rows(animals: Rows, names: tuple[str, ...] = ()) -> Rows:
    """Return stimulated less sham across the animals that have both, for each value of `names`."""
    changes = defaultdict(list)
    for row in (row for row in animals if row["difference_s"] is not None):
        changes[tuple(row[name] for name in names)].append(row["difference_s"])
    what = {"measure": "mean_duration_s", "comparison": "stimulated - sham"}
    return [dict(zip(names, key, strict=True)) | what | paired(own) for key, own in changes.items()]


def stimulation_sheets(outcome: Outcome) -> dict[str, Rows]:
    """Return a workbook's sheets on the triggers, if there are any."""
    triggers = trigger_rows(outcome)
    animals = animal_rows(triggers)
    across = effect_rows(animals) if len(animals) > 1 else []
    sheets = {"triggers": triggers, "stimulation": animals, "effects": across}
    return {name: rows for name, rows in sheets.items() if rows}
