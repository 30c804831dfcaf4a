"""The event log: JSON Lines, one event per line."""

import itertools
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from online.events import Event, parse_event
from online.record import layout
from online.sinks import BackgroundSink
from stream.errors import InputError, notice
from stream.text import StrPath, encoding_of, unreadable

_START = 256


class EventLog(BackgroundSink):
    """A sink that writes each event to a file, or to standard output for "-", and flushes it.

    Nothing is overwritten: an earlier log of that name is renamed, and any other file is refused.
    """

    def __init__(self, path: StrPath) -> None:
        self._own_file = str(path) != "-"
        self._file = _create(Path(path)) if self._own_file else sys.stdout.buffer
        super().__init__(str(path) if self._own_file else "standard output", lossless=True)

    def _write(self, event: Event) -> None:
        self._file.write(event.to_json().encode() + b"\n")
        self._file.flush()

    def _release(self) -> None:
        if self._own_file:
            self._file.close()


def _create(path: Path) -> BinaryIO:
    try:
        if path.is_file() and path.stat().st_size:
            _set_aside(path)
        return path.open("ab")
    except OSError as error:
        raise InputError(
            f"Cannot write events to {path}: {error.strerror}. "
            "Give a file in a folder that exists and that you may write to."
        ) from None


def is_event_log(path: StrPath) -> bool:
    """Tell whether a file starts with an event."""
    try:
        with Path(path).open(encoding=_encoding(Path(path)), errors="replace") as file:
            return file.read(_START).lstrip().replace(" ", "").startswith('{"schema":')
    except (OSError, ValueError):
        return False


def _set_aside(path: Path) -> None:
    if not is_event_log(path):
        raise InputError(
            f"{path} exists and is not an event log, so it is not overwritten. Choose another name."
        )
    names = (path.with_stem(f"{path.stem}.{number}") for number in itertools.count(1))
    kept = path.rename(next(name for name in names if not name.exists()))
    notice(f"The earlier {path.name} is kept as {kept}.")


def read_events(path: StrPath) -> Iterator[Event]:
    """Yield the events of a log or a recorded run. A last line cut short is left out."""
    if layout.is_run(path):
        for part in layout.parts(path, layout.EVENTS):
            yield from _read_log(part, is_known=True)
    else:
        yield from _read_log(path, is_known=False)


def _read_log(path: StrPath, *, is_known: bool) -> Iterator[Event]:
    try:
        with Path(path).open(encoding=_encoding(Path(path)), errors="replace") as file:
            for number, line in enumerate(file, start=1):
                try:
                    event = parse_event(line) if line.strip() else None
                except ValueError as error:
                    if line.endswith("\n") or (number == 1 and not is_known):
                        raise InputError(
                            f"Line {number} of {path} is not an event: {error}. "
                            "Give a log that --events wrote."
                        ) from None
                    notice(f"The last line of {path} was cut short, and is left out.")
                    return
                if event is not None:
                    yield event
    except OSError as error:
        raise unreadable(path, error) from None


def _encoding(path: Path) -> str:
    """Windows PowerShell turns `--events - > log` into UTF-16."""
    with path.open("rb") as file:
        return encoding_of(file.read(4))
