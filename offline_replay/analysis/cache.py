"""The events of recordings that were analysed before, so that a review opens at once.

Only a review, and its use as labels, read from here. Whatever goes wrong costs a new analysis.
"""

import dataclasses
import hashlib
import json
import os
import uuid
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, BinaryIO

from offline_replay.episodes import UNNAMED
from offline_replay.logs import is_run
from offline_replay.readers.formats import files_of
from offline_replay.run_config import RunConfig
from online.detectors.swd.network.weights import weights_identity
from online.events import Event, StatusEvent, parse_event
from stream.errors import InputError
from stream.live import Closing
from stream.output import cache_folder
from stream.text import StrPath

_MOST_BYTES = 2**29


def fingerprint(file: StrPath, config: RunConfig) -> str:
    """Return a digest of all that decides a file's events."""
    return digest(
        version("spikewave"),
        dataclasses.asdict(config.settings),
        {name: value for name, value in config.reading.items() if value},
        config.offline,
        [config.changes, config.criteria] if is_run(file) else None,
        [state_of(path) for path in (file, config.calibration_file, config.baseline_file)],
        list(map(weights_identity, config.settings.weights_in_use)),
    )


def state_of(source: StrPath | None) -> list[Any]:
    """Return the name, size and time of change of each of its files."""
    try:
        files = files_of(Path(source)) if source else ()
        return [(each.name, each.stat().st_size, each.stat().st_mtime_ns) for each in files]
    except OSError:
        return []


def digest(*values: Any) -> str:
    """Return a checksum of some plain values."""
    return hashlib.sha256(json.dumps(values, sort_keys=True, default=str).encode()).hexdigest()


def _place(file: StrPath, config: RunConfig) -> Path:
    unnamed = dataclasses.replace(config, settings=config.settings.changed(subject=UNNAMED))
    name = digest(os.path.realpath(file), fingerprint(file, unnamed))[:32]
    return cache_folder() / "analyses" / f"{name}.jsonl"


class EventCache(Closing):
    """A sink that keeps a replay's events in the user's cache, so that a review opens at once.

    Parameters
    ----------
    file, config
        What is replayed, and how.
    """

    def __init__(self, file: StrPath, config: RunConfig) -> None:
        self._file: BinaryIO | None = None
        with suppress(OSError, InputError):
            self._path = _place(file, config)
            self._path.parent.mkdir(parents=True, exist_ok=True)
            _prune(self._path.parent)
            self._partial = self._path.with_name(f"{uuid.uuid4().hex}.jsonl")
            self._file = None if is_run(file) else self._partial.open("wb")

    def __call__(self, event: Event) -> None:
        """Take the next event.

        Parameters
        ----------
        event
            Any event of the replay.
        """
        try:
            if self._file and getattr(event, "state", None) != "mark":
                self._file.write(f"{event.to_json()}\n".encode())
        except (OSError, UnicodeError):
            self.close()

    def keep(self) -> None:
        """Keep what has come. Call this if the whole recording was replayed, without triggers."""
        with suppress(OSError):
            if self._file:
                self._file.close()
                self._partial.replace(self._path)
        self.close()

    def close(self) -> None:
        """Drop the events, unless they are kept."""
        if file := self._file:
            self._file = None
            with suppress(OSError):
                file.close()
            with suppress(OSError):
                self._partial.unlink()


def remember(file: StrPath, config: RunConfig, events: Iterable[Event]) -> None:
    """Keep the events of a whole recording."""
    with EventCache(file, config) as kept:
        for event in events:
            kept(event)
        kept.keep()


def recall(file: StrPath, config: RunConfig) -> list[Event] | None:
    """Return the events that this file gave with these settings, if they are kept."""
    with suppress(OSError, ValueError, RecursionError):
        events = list(map(parse_event, _place(file, config).read_bytes().splitlines()))
        if any(isinstance(e, StatusEvent) and e.state == "finished" for e in events):
            return events
    return None


@cache
def _prune(folder: Path) -> None:
    """Remove the oldest, once in each process."""
    room = _MOST_BYTES
    for path in sorted(folder.glob("*.jsonl"), key=lambda each: -each.stat().st_mtime):
        if (room := room - path.stat().st_size) < 0:
            path.unlink()
