"""The recordings of a study, from a folder or from a manifest."""

import os
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from offline_replay.folders import recordings_under
from offline_replay.labels import labels_beside
from offline_replay.parsing.tables import Row, TypedTable, column_name, read_table
from offline_replay.readers.formats import (
    marked_reader,
)
from stream.errors import InputError
from stream.text import as_on_disk, name_key

_NAMES = {
    "file": ("file", "files", "filename", "file_name", "path", "file_path", "recording"),
    "animal": ("animal", "animal_id", "subject", "subject_id", "rat", "mouse"),
    "group": ("group",),
    "channels": ("channels", "channel"),
    "labels": ("labels",),
    "calibration": ("calibration",),
    "rate": ("rate", "rate_hz"),
}


@dataclass(frozen=True)
class Entry:
    """One recording of one animal."""

    file: str
    """As the tables show it."""
    path: Path
    animal: str = ""
    group: str = ""
    channels: tuple[str, ...] = ()
    labels: Path | None = None
    calibration: Path | None = None
    rate_hz: float | None = None
    extra: dict[str, str] = field(default_factory=dict)
    """The manifest's other columns."""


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
    seen: set[tuple[Path, tuple[str, ...]]] = set()
    for entry, row in zip(entries, table.rows, strict=True):
        if (key := (Path(os.path.realpath(entry.path)), entry.channels)) in seen:
            raise InputError(
                f"{row.place} lists {entry.file} again. Remove it, or give each animal in that "
                "file its own channels."
            )
        seen.add(key)
    for role in ("animal", "group"):
        spellings = {getattr(entry, role) for entry in entries}
        alike = Counter(name_key(name) for name in spellings)
        if twins := sorted(name for name in spellings if alike[name_key(name)] > 1):
            raise InputError(f"{path} spells one {role} as {' and '.join(twins)}. Choose one way.")
    return entries


def _entry(table: TypedTable, row: Row, folder: Path) -> Entry:
    columns = _columns(table.headings)
    cells = dict.fromkeys(_NAMES, "") | {role: row.cells[i] for role, i in columns.items()}
    for role in ("file", "group"):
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
        if n and i not in columns.values()
    }
    return Entry(
        file=cells["file"].replace("\\", "/"),
        path=path,
        animal=" ".join(cells["animal"].split()),
        group=" ".join(cells["group"].split()),
        channels=tuple(
            filter(None, map(str.strip, cells["channels"].replace(";", ",").split(",")))
        ),
        labels=None if cells["labels"] == "none" else located("labels") or labels_beside(path),
        calibration=located("calibration"),
        rate_hz=None if rate is None else table.number(row, rate, table.numbers([rate])),
        extra=others,
    )
