"""The event log: JSON Lines, one event per line."""

import sys
from pathlib import Path
from typing import BinaryIO

from online.events import Event
from online.outputs.background import BackgroundSink
from stream.errors import InputError
from stream.locks import in_use, try_lock
from stream.output import set_aside
from stream.text import StrPath, encoding_of

_START = 256


class EventLog(BackgroundSink):
    """A sink that writes each event as one line of JSON, and flushes it.

    Nothing is overwritten: an earlier log of that name is renamed, and any other file is refused.

    Parameters
    ----------
    path
        The file, or "-" for standard output.
    """

    def __init__(self, path: StrPath) -> None:
        self._own_file = str(path) != "-"
        self._file = _create(Path(path)) if self._own_file else sys.stdout.buffer
        super().__init__(str(path) if self._own_file else "standard output", lossless=True)

    def write(self, items: list[Event]) -> None:
        """Write and flush the events in `items`."""
        self._file.writelines(event.to_json().encode() + b"\n" for event in items)
        self._file.flush()

    def release(self) -> None:
        """Close the file."""
        if self._own_file:
            self._file.close()


def _create(path: Path) -> BinaryIO:
    try:
        if path.is_file() and path.stat().st_size:
            _set_aside(path)
        file = path.open("ab")
        if path.is_file() and not try_lock(file.fileno()):
            file.close()
            raise in_use(path)
        return file
    except OSError as error:
        raise InputError(
            f"Cannot write events to {path}: {error.strerror}. "
            "Give a file in a folder that exists and that you may write to."
        ) from None


def is_event_log(path: StrPath) -> bool:
    """Tell whether a file starts with an event."""
    try:
        with Path(path).open(encoding=log_encoding(path), errors="replace") as file:
            return file.read(_START).lstrip().replace(" ", "").startswith('{"schema":')
    except (OSError, ValueError):
        return False


def _set_aside(path: Path) -> None:
    if not is_event_log(path):
        raise InputError(
            f"{path} exists and is not an event log, so it is not overwritten. Choose another name."
        )
    with path.open("rb") as file:
        if not try_lock(file.fileno()):
            raise in_use(path)
    set_aside(path)


def log_encoding(path: StrPath) -> str:
    """Return a log's encoding: Windows PowerShell turns `--events - > log` into UTF-16."""
    with Path(path).open("rb") as file:
        return encoding_of(file.read(4))
