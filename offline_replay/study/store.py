"""Each recording's results on disk, with what they were made from, so that a study can resume."""

import hashlib
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import msgspec

from offline_replay.analysis import chosen_review
from offline_replay.analysis.cache import digest, fingerprint, remember, state_of
from offline_replay.logs import read_events
from offline_replay.results.export.rows import COLUMNS
from offline_replay.study.entries import Entry
from offline_replay.study.task import Result, Task, perform
from offline_replay.tables import write_csv
from online.events import Event
from stream.errors import InputError, notice
from stream.output import make_folder, write_failure, write_text
from stream.text import name_key

VERSION = 2
"""A recording with a record of version 1 is analysed again."""
_ENDINGS = (".done.json", ".episodes.csv", ".events.jsonl")
_OUTDATED = "outdated"
_LONGEST_NAME = 120


class _Record(msgspec.Struct):
    version: int
    fingerprint: str
    """Of all that decides the events."""
    summed_up_from: str
    """Of all else that decides the result."""
    result: Result


class Slot:
    """The files of one entry. The record is written last, and removed first."""

    def __init__(self, stem: Path, task: Task) -> None:
        self._record, self._table, self._log = (Path(f"{stem}{ending}") for ending in _ENDINGS)
        self._files = self._log, self._table, self._record
        self.task, entry = task, task.entry
        try:
            review = state_of(chosen_review(entry.path, task.review))
        except InputError as error:
            review = [str(error)]
        names = entry.file, entry.animal, entry.channels, entry.others
        self._digests = (
            fingerprint(entry.path, task.config),
            digest(names, task.targets, state_of(entry.labels), task.review, review),
        )

    def load(self, scratch: Path) -> Result | None:
        """Return the result, if the same detection was done. A new review costs no new one."""
        try:
            record = msgspec.json.decode(self._record.read_bytes(), type=_Record)
            is_current = (record.version, record.fingerprint) == (VERSION, self._digests[0])
            if not (is_current and self._table.exists() and self._log.exists()):
                return None
            if record.summed_up_from == self._digests[1]:
                return record.result
            earlier = list(read_events(self._log))
        except (OSError, msgspec.MsgspecError, InputError):
            return None
        result, events = perform(self.task, (record.result, earlier))
        if not result.problem:
            self.save(result, events, scratch)
        return result

    def save(self, result: Result, events: Sequence[Event], scratch: Path) -> None:
        """Keep a result. The earlier one stays until all of the new one is written."""
        log, table, record = (scratch / path.name for path in self._files)
        write_text(log, "".join(f"{event.to_json()}\n" for event in events))
        write_csv(table, result.episodes, COLUMNS)
        write_text(record, msgspec.json.encode(_Record(VERSION, *self._digests, result)).decode())
        try:
            self._record.unlink(missing_ok=True)
            for path in self._files:
                (scratch / path.name).replace(path)
        except OSError as error:
            raise write_failure(self._table, error) from None
        remember(self.task.entry.path, self.task.config, events)

    def retire(self) -> None:
        """Move an earlier result aside, so that it does not pass for one of this study."""
        if found := [path for path in self._files if path.exists()]:
            folder = make_folder(self._record.parent / _OUTDATED)
            for path in found:
                path.replace(folder / path.name)
            notice(f"The earlier {self._table.name} and its log are kept in {folder}.")


def stems(entries: Sequence[Entry]) -> list[str]:
    """Name each entry's files after its recording, in a way that any file system keeps apart."""
    whole = [
        " ".join([e.file, *(e.channels or [e.animal] * bool(e.others))]).strip() for e in entries
    ]
    safe = [re.sub(r"[^\w .+=()-]+", "_", name).strip(" ._") or "recording" for name in whole]
    safe = [name.encode()[-_LONGEST_NAME:].decode(errors="ignore") for name in safe]
    uses = Counter(name_key(name) for name in safe)
    return [
        name if uses[name_key(name)] == 1 else f"{name}-{_digest(original)[:8]}"
        for name, original in zip(safe, whole, strict=True)
    ]


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()
