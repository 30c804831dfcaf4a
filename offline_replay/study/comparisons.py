"""Conditions against the reference, and groups against the first, with the animal as the unit."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from offline_replay.results.effects import paired, unpaired
from offline_replay.results.statistics import MEASURES, Rows
from stream.errors import listing, notice

Values = dict[str, dict[str, dict[str, float]]]
"""By group, condition and animal."""


def effect_rows(conditions: Rows, periods: Rows, reference: str | None) -> Rows:
    """Return a row for each comparison, of each measure and period."""
    if not conditions:
        return []
    reference, control = reference or conditions[0]["condition"], conditions[0]["group"]
    found: defaultdict[tuple[str, ...], Values] = defaultdict(dict)
    for row in (*conditions, *periods):
        for measure in (name for name in MEASURES if row[name] is not None):
            groups = found[row["detector"], row["kind"], measure, row.get("period", "all")]
            animals = groups.setdefault(row["group"], {}).setdefault(row["condition"], {})
            animals[row["animal"]] = row[measure]
    groups_of = defaultdict(set)
    for row in conditions:
        groups_of[row["animal"]].add(row["group"])
    if shared := [animal for animal, own in groups_of.items() if len(own) > 1]:
        notice(
            f"The groups are not compared, since several hold {listing(shared)}. Put what changes "
            "within an animal into a column named condition, and give each animal its own name."
        )
    names = ("detector", "kind", "measure", "period")
    return [
        dict(zip(names, key, strict=True)) | row
        for key, values in found.items()
        for row in (
            *_within(values, reference),
            *(() if shared else _between(values, control, reference)),
        )
    ]


def _changes(conditions: dict[str, dict[str, float]], name: str, reference: str) -> list[float]:
    base = conditions.get(reference, {})
    return [v - base[animal] for animal, v in conditions.get(name, {}).items() if animal in base]


def _within(values: Values, reference: str) -> Iterator[dict[str, Any]]:
    for group, conditions in values.items():
        for name in (name for name in conditions if name != reference and reference in conditions):
            row = {"comparison": f"{name} - {reference}", "group": group, "condition": name}
            if changes := _changes(conditions, name, reference):
                yield row | paired(changes)
            else:  # Each condition has animals of its own.
                yield row | unpaired(
                    [*conditions[name].values()], [*conditions[reference].values()]
                )


def _between(values: Values, control: str, reference: str) -> Iterator[dict[str, Any]]:
    base = values.get(control, {})
    for group, conditions in values.items():
        for name in (name for name in conditions if group != control and name in base):
            row = {"comparison": f"{group} - {control}", "group": group, "condition": name}
            yield row | unpaired([*conditions[name].values()], [*base[name].values()])
            changes = [_changes(each, name, reference) for each in (conditions, base)]
            if name != reference and all(changes):
                words = f"change from {reference}: {group} - {control}"
                yield row | {"comparison": words} | unpaired(*changes)
