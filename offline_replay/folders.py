"""Finding the recordings in a folder."""

from collections.abc import Collection, Iterator
from pathlib import Path

from offline_replay.labels.columns import is_heading as is_labels_heading
from offline_replay.parsing.tables import has_columns, starts_with_table
from offline_replay.readers.formats import (
    SUFFIXES,
    TEXT_SUFFIXES,
    added_readers,
    folder_reader,
    is_side_file,
    naturally,
)
from stream.errors import notice

_COMPANIONS = (".labels", ".review", "_events", "_channels", "readme", "participants")


def is_recording(path: Path) -> bool:
    """Tell a recording from the labels, manifests and hidden files that lie beside it."""
    if path.is_dir():
        return folder_reader(path) is not None
    suffix = path.suffix.lower()
    if suffix not in (*SUFFIXES, *added_readers()) or path.name.startswith((".", "~$")):
        return False
    if path.stem.lower().endswith(_COMPANIONS) or is_side_file(path):
        return False
    manifests = [has_columns("file", name) for name in ("animal", "condition", "group")]
    return suffix not in TEXT_SUFFIXES or not starts_with_table(
        path, lambda cells: is_labels_heading(cells) or any(fits(cells) for fits in manifests)
    )


def recordings_under(folder: Path, apart_from: Collection[Path] = ()) -> Iterator[Path]:
    """Yield the recordings in a folder and below it, in the order rat2, rat10."""
    waiting, seen = [folder], set(apart_from)
    while waiting:
        path = waiting.pop()
        if path.resolve() in seen:
            continue
        seen.add(path.resolve())
        try:
            if is_recording(path):
                yield path
            elif path.is_dir() and (path == folder or not path.name.startswith(".")):
                waiting += sorted(path.iterdir(), key=naturally, reverse=True)
        except OSError as error:
            notice(f"Cannot look into {path}: {error.strerror}.")
