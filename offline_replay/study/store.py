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
from offline_replay.results.export.rows import COLUMNS, episode_rows
from offline_replay.study.entries import Entry
from offline_replay.study.task import Result, Task
from offline_replay.tables import write_csv
from online.detectors.swd.network.weights import weights_identity
from online.events import Event
from stream.output import write_text
from stream.text import StrPath

VERSION = 1
_ENDINGS = (".done.json", ".episodes.csv", ".events.jsonl")
_ONE_OF_MANY = (".oebin", ".continuous", ".tsq", ".tev", ".tbk", ".sev")
_LONGEST_NAME = 120


class _Record(msgspec.Struct):
    version: int
    fingerprint: str
    result: Result


class Slot:
    """The files of one entry. The record is written last, and removed first."""

    def __init__(self, stem: Path, task: Task) -> None:
        self._record, self._table, self._log = (Path(f"{stem}{ending}") for ending in _ENDINGS)
        self.fingerprint = _fingerprint(task)

    def load(self) -> Result | None:
        """Return the result, if it is there and was made from the same inputs."""
        try:
            record = msgspec.json.decode(self._record.read_bytes(), type=_Record)
        except (OSError, msgspec.MsgspecError):
            return None
        is_current = (record.version, record.fingerprint) == (VERSION, self.fingerprint)
        return record.result if is_current and self._table.exists() and self._log.exists() else None

    def save(self, result: Result, events: Sequence[Event]) -> None:
        """Keep a result. A problem leaves nothing, so that no outdated table passes for its own."""
        for path in (self._record, self._table, self._log):
            path.unlink(missing_ok=True)
        if result.problem is None:
            write_text(self._log, "".join(f"{event.to_json()}\n" for event in events))
            write_csv(self._table, episode_rows(gather(events)), COLUMNS)
            record = _Record(VERSION, self.fingerprint, result)
            write_text(self._record, msgspec.json.encode(record).decode())


def stems(entries: Sequence[Entry]) -> list[str]:
    """Name each entry's files after its recording, in a way that any file system keeps apart."""
    whole = [" ".join([entry.file, *entry.channels]) for entry in entries]
    safe = [re.sub(r"[^\w .+=()-]+", "_", name).strip(" ._") or "recording" for name in whole]
    safe = [name.encode()[-_LONGEST_NAME:].decode(errors="ignore") for name in safe]
    uses = Counter(name.casefold() for name in safe)
    return [
        name if uses[name.casefold()] == 1 else f"{name}-{_digest(original)[:8]}"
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
        [path and _state(path) for path in inputs],
        list(map(weights_identity, config.settings.weights_in_use)),
    ]
    return _digest(json.dumps(made_from, sort_keys=True))


def _state(source: StrPath) -> list[Any]:
    """The name, size and time of change of each of its files."""
    path = Path(source)
    path = path.parent if path.suffix.lower() in _ONE_OF_MANY else path
    try:
        files = sorted(each for each in path.rglob("*") if each.is_file()) or [path]
        return [(each.name, each.stat().st_size, each.stat().st_mtime_ns) for each in files]
    except OSError:
        return []


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()
