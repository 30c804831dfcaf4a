"""The recordings of a study, from a folder or from a manifest."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from offline_replay.folders import recordings_under
from offline_replay.labels import labels_beside
from offline_replay.logs import is_run
from offline_replay.parsing.clocks import words
from offline_replay.parsing.tables import (
    Row,
    TypedTable,
    column_name,
    read_table,
    starts_with_table,
)
from offline_replay.readers.formats import (
    marked_reader,
)
from offline_replay.study.design import Dose
from stream.errors import InputError, notice
from stream.text import as_on_disk, name_key

_NAMES = {
    "file": ("file", "files", "filename", "file_name", "path", "file_path", "recording"),
    "animal": ("animal", "animal_id", "subject", "subject_id", "rat", "mouse"),
    "group": ("group",),
    "condition": ("condition", "conditions"),
    "channels": ("channels", "channel"),
    "labels": ("labels",),
    "calibration": ("calibration",),
    "rate": ("rate", "rate_hz"),
}
_DOSE_TIME = re.compile(r"(dose|dosing|injection) ?times?\b|time of (dose|dosing|injection)\b")
_LIKE_CONDITION = {"treatment", "drug", "dose", "compound"}
_NO_DOSE = ("", "-", "na", "n/a", "none")


@dataclass(frozen=True)
class Entry:
    """One recording of one animal."""

    file: str
    """As the tables show it."""
    path: Path
    animal: str = ""
    group: str = ""
    condition: str = ""
    dose: Dose | None = None
    channels: tuple[str, ...] = ()
    labels: Path | None = None
    calibration: Path | None = None
    rate_hz: float | None = None
    extra: dict[str, str] = field(default_factory=dict)
    """The manifest's other columns."""
    others: tuple[str, ...] = ()
    """The animals that further rows take from the same file."""

    @property
    def name_in_file(self) -> str:
        """What a review calls its animal, if the file holds others too."""
        return self.animal or "+".join(self.channels)


def find_entries(source: Path, results: Collection[Path]) -> list[Entry]:
    """Return a manifest's rows, or a folder's recordings apart from the `results`."""
    if not source.is_dir():
        return _read_manifest(source)
    root = source.resolve()
    entries = [
        Entry(path.relative_to(root).as_posix(), path, labels=labels_beside(path))
        for path in recordings_under(root, results)
    ]
    if not entries:
        raise InputError(
            f"{source} holds no recording. Give a folder of recordings, or a manifest."
        )
    return entries


def _columns(heading: list[str]) -> dict[str, int]:
    names = list(map(column_name, heading))
    found = {role: [names.index(n) for n in own if n in names] for role, own in _NAMES.items()}
    found["dose_time"] = [
        i for i, text in enumerate(heading) if _DOSE_TIME.match(" ".join(words(text)))
    ]
    return {role: indices[0] for role, indices in found.items() if indices}


def _is_heading(cells: list[str]) -> bool:
    return "file" in _columns(cells)


def _read_manifest(path: Path) -> list[Entry]:
    if marked_reader(path):
        raise InputError(f"{path} is one recording. Give its folder, or use `spikewave replay`.")
    table = read_table(path, _is_heading, "file,animal,group")
    entries = [_entry(table, row, path.resolve().parent) for row in table.rows]
    if not entries:
        raise InputError(f"{path} lists no recording. Add a row for each.")
    seen: defaultdict[str, list[Entry]] = defaultdict(list)
    for entry, row in zip(entries, table.rows, strict=True):
        same = seen[os.path.realpath(entry.path)]
        if any(e.channels == entry.channels and not _are_named_in_run(e, entry) for e in same):
            raise InputError(
                f"{row.place} lists {entry.file} again. Remove it, or give each animal in that "
                "file its own channels."
            )
        same.append(entry)
    for role in ("animal", "group", "condition"):
        spellings = {getattr(entry, role) for entry in entries}
        alike = Counter(name_key(name) for name in spellings)
        if twins := sorted(name for name in spellings if alike[name_key(name)] > 1):
            raise InputError(f"{path} spells one {role} as {' and '.join(twins)}. Choose one way.")
    _tell_of_pooling(entries)
    _tell_of_unnamed(entries, table.rows)
    return [
        replace(
            entry,
            others=tuple(
                e.name_in_file for e in seen[os.path.realpath(entry.path)] if e is not entry
            ),
        )
        for entry in entries
    ]


def _are_named_in_run(*entries: Entry) -> bool:
    """A recorded run knows its animals, so their names tell its rows apart."""
    names = {name_key(entry.animal) for entry in entries} - {""}
    return len(names) == len(entries) and is_run(entries[0].path)


def _tell_of_pooling(entries: list[Entry]) -> None:
    values = defaultdict(set)
    for entry in (each for each in entries if each.animal):
        for name, cell in entry.extra.items():
            if _LIKE_CONDITION & set(name.split("_")) and not _DOSE_TIME.match(
                name.replace("_", " ")
            ):
                values[name, entry.animal, entry.group, entry.condition].add(cell)
    for name in dict.fromkeys(key[0] for key, own in values.items() if len(own) > 1):
        notice(
            f"An animal's files are pooled although their {name} differs. To keep them apart, give "
            "each its own word in a column named condition."
        )


def _tell_of_unnamed(entries: list[Entry], rows: Sequence[Row]) -> None:
    """Excel saves a merged cell's name in its first row only, which would add animals."""
    unnamed = [
        row.place
        for entry, row in zip(entries, rows, strict=True)
        if not entry.animal and not is_run(entry.path)
    ]
    if unnamed and any(entry.animal for entry in entries):
        more = f", as do {len(unnamed) - 1} more" if len(unnamed) > 1 else ""
        notice(
            f"{unnamed[0]} names no animal, so it counts as an animal of its own{more}. "
            "Fill in every row, also below a merged cell."
        )


def is_manifest(path: Path) -> bool:
    """Tell a list of recordings from a recording."""
    return path.is_file() and not marked_reader(path) and starts_with_table(path, _is_heading)


def _entry(table: TypedTable, row: Row, folder: Path) -> Entry:
    columns = _columns(table.headings)
    cells = dict.fromkeys(_NAMES, "") | {role: row.cells[i] for role, i in columns.items()}
    for role in ("file", "group", "condition"):
        if not cells[role] and (
            role == "file" or (role in columns and any(r.cells[columns[role]] for r in table.rows))
        ):
            raise InputError(
                f"{row.place} has no {role}. Fill in every row, also below a merged cell."
            )

    def located(role: str) -> Path | None:
        typed = Path(cells[role].replace("\\", "/")).expanduser()
        return as_on_disk(folder / typed) if cells[role] else None

    path = located("file") or folder
    rate = columns.get("rate") if cells["rate"] else None
    others = {
        n: cell
        for i, (n, cell) in enumerate(zip(table.names, row.cells, strict=True))
        if n and (i not in columns.values() or i == columns.get("dose_time"))
    }
    return Entry(
        file=cells["file"].replace("\\", "/"),
        path=path,
        animal=" ".join(cells["animal"].split()),
        group=" ".join(cells["group"].split()),
        condition=" ".join(cells["condition"].split()),
        dose=_dose(table, row, columns["dose_time"]) if "dose_time" in columns else None,
        channels=tuple(
            filter(None, map(str.strip, cells["channels"].replace(";", ",").split(",")))
        ),
        labels=None if cells["labels"] == "none" else located("labels") or labels_beside(path),
        calibration=located("calibration"),
        rate_hz=None if rate is None else table.number(row, rate, table.numbers([rate])),
        extra=others,
    )


def _dose(table: TypedTable, row: Row, column: int) -> Dose | None:
    text = row.cells[column]
    if text.lower() in _NO_DOSE:
        return None
    if "dose_date" in table.names and ":" in text:
        text = f"{row.cells[table.names.index('dose_date')]} {text}".strip()
    return Dose.read(text, table.headings[column], row.place, table.numbers([column]))
