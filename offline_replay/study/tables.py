"""A study's tables. An animal's files are pooled, and a group is the mean of its animals."""

import math
import statistics
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

import numpy as np

from offline_replay.results import stimulation
from offline_replay.results.spectrum import FREQUENCIES_HZ
from offline_replay.results.statistics import MEASURES, Counts, Rows
from offline_replay.study.comparisons import effect_rows
from offline_replay.study.design import Design
from offline_replay.study.entries import Entry
from offline_replay.study.sessions import NAMES, Key, Session
from offline_replay.study.task import Result
from stream.errors import listing, notice

_AVERAGED = ("per_hour", "discharge_s_per_hour", "mean_duration_s")
_PERCENTAGES = {
    "per_usable_hour": "percent_of_reference",
    "discharge_s_per_usable_hour": "time_percent_of_reference",
    "mean_duration_s": "duration_percent_of_reference",
    "mean_frequency_hz": "frequency_percent_of_reference",
}


@dataclass
class BatchResult:
    """The tables of a study by `batch`. Each is a list of rows, and each row a dict.

    In the tables of measures, each detector and each kind of episode has rows of its own.

    Attributes
    ----------
    files
        The measures of each animal in each recording.
    hours
        The measures of each hour of those recordings.
    animals
        The measures of each animal, over all its recordings in all conditions.
    groups
        The mean, standard deviation and standard error over the animals of each group.
    problems
        A row for each recording that could not be analysed, with the reason.
    reused
        The number of recordings whose detections come from an earlier call.
    conditions
        The measures of each animal in each condition.
    means
        As `groups`, for each group in each condition.
    bins, periods
        As `conditions`, for each bin; and for light and dark, and before and after the dose.
    effects
        The differences between conditions, between groups, and between stimulus and sham.
    episodes, triggers
        Every episode that counts, and every trigger.
    stimulation
        Stimulated against sham, for each animal and condition.
    spectra
        The mean spectrum of each animal's episodes in each condition, with a column for each
        frequency.
    """

    files: Rows = field(default_factory=list)
    hours: Rows = field(default_factory=list)
    animals: Rows = field(default_factory=list)
    groups: Rows = field(default_factory=list)
    problems: Rows = field(default_factory=list)
    reused: int = 0
    conditions: Rows = field(default_factory=list)
    means: Rows = field(default_factory=list)
    bins: Rows = field(default_factory=list)
    periods: Rows = field(default_factory=list)
    effects: Rows = field(default_factory=list)
    episodes: Rows = field(default_factory=list)
    triggers: Rows = field(default_factory=list)
    stimulation: Rows = field(default_factory=list)
    spectra: Rows = field(default_factory=list)


def tabulate(
    entries: Sequence[Entry], results: Sequence[Result], sessions: Sequence[Session], design: Design
) -> BatchResult:
    """Join the results, in the order of the entries."""
    study = BatchResult()
    placed = {(id(each.entry), each.found.subject): each for each in sessions}
    for entry, result in zip(entries, results, strict=True):
        if result.problem is not None:
            study.problems.append({"file": entry.file, "problem": result.problem})
        for row in (_named(entry, own) for own in result.summary):
            study.files.append(
                row | {f"{n}_" if n in row else n: c for n, c in entry.extra.items()}
            )
        study.hours += [_named(entry, row) for row in result.hours]
        study.triggers += [_named(entry, row) for row in result.triggers]
        for row in result.episodes:
            session = placed[id(entry), row["subject"]]
            study.episodes.append(_named(entry, row) | _timing(session, row["start_s"], design))
    whole = ("animal", "group", "detector", "kind")
    study.animals = _pooled(sessions, whole)
    study.conditions = _pooled(sessions, NAMES)
    study.groups = _means(study.animals, whole[1:])
    study.means = _means(study.conditions, NAMES[1:])
    study.bins, study.periods = _bins(sessions, design), _periods(sessions, design)
    study.spectra = _spectra(sessions)
    for rows, within in (
        (study.conditions, None),
        (study.bins, "bin_start_s"),
        (study.periods, "period"),
    ):
        _add_percentages(rows, within, design.reference)
    study.stimulation = stimulation.animal_rows(study.triggers, NAMES[:3])
    study.effects = effect_rows(study.conditions, study.periods, design.reference)
    study.effects += stimulation.effect_rows(study.stimulation, NAMES[1:3])
    _tell_of_design(study, design)
    return study


def _named(entry: Entry, row: dict[str, Any]) -> dict[str, Any]:
    named = {"file": entry.file, "animal": row["subject"], "group": entry.group}
    rest = {name: value for name, value in row.items() if name != "subject"}
    return named | rest | {"condition": entry.condition}


def _timing(session: Session, start_s: float, design: Design) -> dict[str, Any]:
    dose_s, began = session.dose_s, session.start
    return {
        "from_dose_s": None if dose_s is None else round(start_s - dose_s, 6),
        "light": design.lights.at(began, start_s) if design.lights and began else None,
    }


def _pooled(sessions: Sequence[Session], names: Sequence[str]) -> Rows:
    pooled = defaultdict(list)
    for session in sessions:
        pooled[tuple(session.key[NAMES.index(name)] for name in names)].append(session)
    rows = []
    for values, own in pooled.items():
        counts = Counts()
        for session in own:
            counts.add(session.found.whole())
        row = dict(zip(names, values, strict=True)) | {"files": len(own)} | counts.measures()
        conditions = filter(None, dict.fromkeys(each.entry.condition for each in own))
        rows.append(row | ({} if "condition" in row else {"conditions": ", ".join(conditions)}))
    return rows


def _bins(sessions: Sequence[Session], design: Design) -> Rows:
    counts: dict[Key, defaultdict[int, Counts]] = {}
    moments, phases = {}, defaultdict[tuple[Key, int], set[str]](set)
    for session in sessions:
        first, edges = design.bins(session.dose_s or 0.0, session.found.duration_s)
        own = counts.setdefault(session.key, defaultdict(Counts))
        for place, found in enumerate(session.found.cut(edges)):
            key, span = (session.key, first + place), (float(edges[place]), float(edges[place + 1]))
            own[first + place].add(found)
            if session.start and key not in moments:
                moments[key] = session.start + timedelta(seconds=span[0] + 1e-3)
            phases[key] |= {name for name, _ in session.phases(design.lights, span)}
    rows = []
    for values, own in counts.items():
        for number in sorted(own):
            moment, lit = moments.get((values, number)), phases[values, number]
            timing = {
                "bin_start_s": round(number * design.bin_s, 6),
                "bin_end_s": round((number + 1) * design.bin_s, 6),
                "date": moment and moment.date().isoformat(),
                "clock_time": moment and moment.time().isoformat("seconds"),
                "light": "mixed" if len(lit) > 1 else next(iter(lit), None),
            }
            rows.append(dict(zip(NAMES, values, strict=True)) | timing | own[number].measures())
    return rows


def _periods(sessions: Sequence[Session], design: Design) -> Rows:
    pooled: defaultdict[tuple[str, ...], Counts] = defaultdict(Counts)
    for session in sessions:
        for period, counts in session.periods(design):
            pooled[*session.key, period].add(counts)
    return [
        dict(zip((*NAMES, "period"), key, strict=True)) | own.measures()
        for key, own in pooled.items()
    ]


def _spectra(sessions: Sequence[Session]) -> Rows:
    pooled = defaultdict(list)
    for session in (each for each in sessions if each.found.spectrum):
        pooled[session.key].append(session.found)
    rows = []
    for key, own in pooled.items():
        spectra = np.array([each.spectrum for each in own], float)
        mean = np.average(spectra, axis=0, weights=[len(each.counted) for each in own])
        cells = {
            f"{hz:g}_hz": None if np.isnan(value) else float(f"{value:.5g}")
            for hz, value in zip(FREQUENCIES_HZ, mean, strict=True)
        }
        rows.append(dict(zip(NAMES, key, strict=True)) | cells)
    return rows


def _add_percentages(rows: Rows, within: str | None, reference: str | None) -> None:
    """Each is of the same animal in the reference condition, and in the same bin or period."""

    def key(row: dict[str, Any]) -> tuple[Any, ...]:
        return row["animal"], row["group"], row["detector"], row["kind"], within and row[within]

    bases = {key(row): row for row in rows if row["condition"] == reference}
    for row in rows:
        for name, column in _PERCENTAGES.items():
            base, value = bases.get(key(row), {}).get(name), row[name]
            row[column] = round(100 * value / base, 3) if base and value is not None else None


def _means(animals: Rows, names: Sequence[str]) -> Rows:
    members = defaultdict(list)
    for row in animals:
        members[tuple(row[name] for name in names)].append(row)
    rows = []
    for key, own in members.items():
        row = dict(zip(names, key, strict=True)) | {"animals": len(own)}
        for name in dict.fromkeys((*_AVERAGED, *MEASURES)):
            values = [each[name] for each in own if each[name] is not None]
            spread = statistics.stdev(values) if len(values) > 1 else None
            row[f"{name}_mean"] = round(statistics.fmean(values), 4) if values else None
            row[f"{name}_sd"] = spread and round(spread, 4)
            row[f"{name}_sem"] = spread and round(spread / math.sqrt(len(values)), 4)
        rows.append(
            row | {name: sum(each[name] for each in own) for name in ("count", "count_detected")}
        )
    return rows


def _tell_of_design(study: BatchResult, design: Design) -> None:
    if len(study.conditions) > len(study.animals):
        notice(
            "conditions.csv and means.csv keep the conditions apart; "
            "animals.csv and groups.csv pool them."
        )
    rated = {row["animal"] for row in study.conditions if row["percent_of_reference"] is not None}
    if design.reference and (
        left := {row["animal"]: None for row in study.animals if row["animal"] not in rated}
    ):
        notice(
            f"There is no percentage for {listing(list(left))}: no episode with {design.reference}."
        )
