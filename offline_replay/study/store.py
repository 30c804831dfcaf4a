"""Each recording's results on disk, with what they were made from, so that a study can resume."""

import dataclasses
import hashlib
import json
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec

from offline_replay.episodes import gather
from offline_replay.readers.formats import files_of
from offline_replay.results.export.rows import COLUMNS, episode_rows
from offline_replay.study.entries import Entry
from offline_replay.study.task import Result, Task
from offline_replay.tables import write_csv
from online.detectors.swd.network.weights import weights_identity
from online.events import Event
from stream.errors import notice
from stream.output import make_folder, write_failure, write_text
from stream.text import StrPath, name_key

VERSION = 1
_ENDINGS = (".done.json", ".episodes.csv", ".events.jsonl")
_OUTDATED = "outdated"
_LONGEST_NAME = 120


class _Record(msgspec.Struct):
    version: int
    fingerprint: str
    result: Result


class Slot:
    """The files of one entry. The record is written last, and removed first."""

    def __init__(self, stem: Path, task: Task) -> None:
        self._record, self._table, self._log = (Path(f"{stem}{ending}") for ending in _ENDINGS)
        self._files = self._log, self._table, self._record
        self.fingerprint = _fingerprint(task)

    def load(self) -> Result | None:
        """Return the result, if it is there and was made from the same inputs."""
        try:
            record = msgspec.json.decode(self._record.read_bytes(), type=_Record)
        except (OSError, msgspec.MsgspecError):
            return None
        is_current = (record.version, record.fingerprint) == (VERSION, self.fingerprint)
        return record.result if is_current and self._table.exists() and self._log.exists() else None

    def save(self, result: Result, events: Sequence[Event], scratch: Path) -> None:
        """Keep a result. The earlier one stays until all of the new one is written."""
        log, table, record = (scratch / path.name for path in self._files)
        write_text(log, "".join(f"{event.to_json()}\n" for event in events))
        write_csv(table, episode_rows(gather(events)), COLUMNS)
        write_text(record, msgspec.json.encode(_Record(VERSION, self.fingerprint, result)).decode())
        try:
            self._record.unlink(missing_ok=True)
            for path in self._files:
                (scratch / path.name).replace(path)
        except OSError as error:
            raise write_failure(self._table, error) from None

    def retire(self) -> None:
        """Move an earlier result aside, so that it does not pass for one of this study."""
        if found := [path for path in self._files if path.exists()]:
            folder = make_folder(self._record.parent / _OUTDATED)
            for path in found:
                path.replace(folder / path.name)
            notice(f"The earlier {self._table.name} and its log are kept in {folder}.")


def stems(entries: Sequence[Entry]) -> list[str]:
    """Name each entry's files after its recording, in a way that any file system keeps apart."""
    whole = [" ".join([entry.file, *entry.channels]) for entry in entries]
    safe = [re.sub(r"[^\w .+=()-]+", "_", name).strip(" ._") or "recording" for name in whole]
    safe = [name.encode()[-_LONGEST_NAME:].decode(errors="ignore") for name in safe]
    uses = Counter(name_key(name) for name in safe)
    return [
        name if uses[name_key(name)] == 1 else f"{name}-{_digest(original)[:8]}"
        for name, original in zip(safe, whole, strict=True)
    ]


def _fingerprint(task: Task) -> str:
    config = task.config
    inputs = (task.path, task.labels, config.calibration_file, config.baseline_file)
    made_from = [
        task.version,
        dataclasses.asdict(config.settings),
        {name: value for name, value in config.reading.items() if value},
        config.offline,
        task.targets,
        *([task.animal] if task.labels and task.animal else ()),
        [path and _state(path) for path in inputs],
        list(map(weights_identity, config.settings.weights_in_use)),
    ]
    return _digest(json.dumps(made_from, sort_keys=True))


def _state(source: StrPath) -> list[Any]:
    """The name, size and time of change of each of its files."""
    try:
        files = files_of(Path(source))
        return [(each.name, each.stat().st_size, each.stat().st_mtime_ns) for each in files]
    except OSError:
        return []


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()
