"""The pictures of episodes and errors, packed small. The page draws those that are in view."""

import base64
from collections.abc import Mapping
from typing import Any

import numpy as np

from offline_replay.episodes import Outcome
from offline_replay.recording import Recording
from offline_replay.scoring.matching import Comparison

Card = dict[str, Any]

MARGIN_S = 2.0
_LONGEST_S = 60.0
_BINS = 900
_FEWEST_BINS = 200
_BUDGET = 6_000_000
"""Bytes for all the traces. Beyond it they get coarser, and then the last ones go without."""


def cards_of(outcome: Outcome, compared: Mapping[tuple[str, str], Comparison]) -> list[Card]:
    """Return a card for each episode and each miss, in order of time."""
    verdicts: dict[int, Card] = {}
    cards = []
    for (subject, detector), found in compared.items():
        for label, hit in found.hits:
            verdicts[hit.last.id] = {"verdict": "hit", "label": [label.start_s, label.end_s]}
        verdicts |= {each.last.id: {"verdict": "false onset"} for each in found.false}
        verdicts |= {each.last.id: {"verdict": "split"} for each in found.splits}
        for miss in found.misses:
            named = {
                "subject": subject,
                "detector": detector,
                "kind": miss.label,
                "verdict": "miss",
            }
            bounds = {"start": miss.start_s, "end": miss.end_s, "label": [miss.start_s, miss.end_s]}
            cards.append(named | bounds | {"channel": miss.channel or _lead_of(outcome, subject)})
    triggers: dict[int | None, list[Any]] = {}
    for trigger in outcome.triggers:
        triggers.setdefault(trigger.id, []).append([trigger.decided_s, trigger.action])
    rejected = [each for each in outcome.before_review or () if each.verdict == "rejected"]
    for episode in (*outcome.episodes, *rejected):
        last = episode.last
        card = {
            name: getattr(last, name) for name in ("id", "subject", "detector", "kind", "channel")
        }
        card |= {"start": last.start_s, "end": episode.end_s, "decided": round(episode.onset_s, 4)}
        card |= {"confirmed": episode.confirmed, "hz": last.frequency_hz}
        card |= {"confidence": last.confidence, "review": episode.verdict}
        if compared and last.id not in verdicts:
            card["unscored"] = True
        own = [each for n in episode.sources or [last.id] for each in triggers.get(n, ())]
        cards.append(card | {"triggers": own} | verdicts.get(last.id, {}))
    return sorted(cards, key=lambda card: card["start"])


def _lead_of(outcome: Outcome, subject: str) -> str:
    """A miss is shown on a channel where the animal's discharges were seen, if there is one."""
    led = (e.last.channel for e in outcome.episodes if e.last.subject == subject and e.confirmed)
    animals = outcome.started.get("settings", {}).get("animals", ())
    own = (str(animal["channels"][0]) for animal in animals if animal["subject"] == subject)
    return next(led, None) or next(own, subject)


def packed(cards: list[Card], recording: Recording) -> list[Card]:
    """Add the traces: each bin's least and greatest value, as a byte each. Errors come first."""
    bins = int(np.clip(_BUDGET // (2 * len(cards) or 1), _FEWEST_BINS, _BINS))
    by_need = sorted(cards, key=lambda card: card.get("verdict", "hit") == "hit")
    errors = sum(card.get("verdict", "hit") != "hit" for card in cards)
    for card in by_need[: max(errors, _BUDGET // (2 * bins))]:
        card |= _trace(card, recording, bins)
    return cards


def _trace(card: Card, recording: Recording, bins: int) -> Card:
    info = recording.info
    column = info.channels.index(card["channel"]) if card["channel"] in info.channels else 0
    from_s = min(card["start"], *card.get("label", [card["start"]])) - MARGIN_S
    to_s = min(max(card["end"], card.get("decided", 0)) + MARGIN_S, from_s + _LONGEST_S)
    values = recording.read(from_s, to_s, [column])[:, 0]
    values = np.where(np.isfinite(values), values, np.nan)
    if np.isnan(values).all():
        return {}
    starts = np.unique(np.arange(bins) * len(values) // bins)
    extremes = np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])
    extremes = extremes.astype(np.float64) - np.nanmin(extremes)
    size = float(np.nanmax(extremes)) or 1.0
    steps = np.nan_to_num(np.rint(extremes * (254 / size)), nan=255).astype(np.uint8)
    return {
        "channel": info.channels[column],
        "unit": info.units[column],
        "window": [round(from_s, 4), round(to_s, 4)],
        "size": float(f"{size:.5g}"),
        "trace": base64.b64encode(steps.tobytes()).decode(),
    }
