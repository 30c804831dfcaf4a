"""Sheets in the shape of Prism's tables, so that they can be pasted in as they are."""

from collections.abc import Iterator
from itertools import zip_longest
from typing import Any

from offline_replay.results.statistics import Rows
from offline_replay.study.tables import BatchResult

_SHEETS = {
    "per_usable_hour": "per hour",
    "count": "count",
    "discharge_s_per_usable_hour": "s per hour",
    "mean_duration_s": "duration",
    "mean_frequency_hz": "frequency",
}
_MOST_COLUMNS = 16_000


def wide_sheets(study: BatchResult) -> dict[str, Rows]:
    """Return two sheets for each measure and each kind of episode: in all, and over time."""
    searches = list(dict.fromkeys((row["detector"], row["kind"]) for row in study.conditions))
    sheets = {}
    for number, search in enumerate(searches, start=1):
        start = f"{number} {search[1][:9]} " * (len(searches) > 1)
        conditions, bins = (
            [row for row in rows if (row["detector"], row["kind"]) == search]
            for rows in (study.conditions, study.bins)
        )
        is_paired = any(row["condition"] for row in conditions)
        for measure, title in _SHEETS.items():
            shape = _by_condition if is_paired else _by_group
            sheets[start + title] = list(shape(conditions, measure))
        for measure, title in _SHEETS.items() if len(conditions) < _MOST_COLUMNS else ():
            sheets[f"{start}{title} by bin"] = _over_time(conditions, bins, measure)
        if any(row["percent_of_reference"] is not None for row in conditions):
            sheets[f"{start}percent"] = list(_by_condition(conditions, "percent_of_reference"))
    if study.stimulation:
        names = ("animal", "group", "condition", "sham_mean_s", "stimulated_mean_s")
        sheets["stimulation"] = [{name: row[name] for name in names} for row in study.stimulation]
    return sheets


def _by_condition(rows: Rows, measure: str) -> Iterator[dict[str, Any]]:
    """A row for each animal, and a column for each condition."""
    empty = dict.fromkeys(row["condition"] for row in rows)
    animals: dict[tuple[str, str], dict[str, Any]] = {}
    for row in rows:
        animals.setdefault((row["group"], row["animal"]), dict(empty))[row["condition"]] = row[
            measure
        ]
    groups = list(dict.fromkeys(group for group, _ in animals))
    for group, animal in sorted(animals, key=lambda key: groups.index(key[0])):
        yield ({"group": group} if group else {}) | {"animal": animal} | animals[group, animal]


def _by_group(rows: Rows, measure: str) -> Iterator[dict[str, Any]]:
    """A column for each group, with its animals' values below one another."""
    groups: dict[str, list[Any]] = {}
    for row in rows:
        groups.setdefault(row["group"] or "all", []).append(row[measure])
    return (dict(zip(groups, line, strict=True)) for line in zip_longest(*groups.values()))


def _over_time(conditions: Rows, bins: Rows, measure: str) -> Rows:
    """A row for each bin, and side by side the animals of each group and condition."""

    def heading(row: dict[str, Any]) -> str:
        return " / ".join(filter(None, (row["group"], row["condition"], row["animal"])))

    arms = list(dict.fromkeys((row["group"], row["condition"]) for row in conditions))
    ordered = sorted(conditions, key=lambda row: arms.index((row["group"], row["condition"])))
    empty = dict.fromkeys(map(heading, ordered))
    lines: dict[float, dict[str, Any]] = {}
    for row in (row for row in bins if row["usable_s"]):
        lines.setdefault(row["bin_start_s"], dict(empty))[heading(row)] = row[measure]
    return [{"minutes": round(start_s / 60, 6)} | lines[start_s] for start_s in sorted(lines)]
