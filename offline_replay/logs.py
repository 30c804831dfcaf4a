"""Reading what runs have stored: event logs, and the folders of recorded runs."""

import json
from collections.abc import Iterator
from pathlib import Path

import msgspec

from online.events import Event, parse_event
from online.outputs.event_log import log_encoding
from online.outputs.run_folder import EVENTS, HEADER, VERSION, Header
from stream.errors import InputError, notice
from stream.text import TOO_DEEP, StrPath, read_text, unreadable


def is_run(path: StrPath) -> bool:
    """Tell whether a path is the folder of a recorded run."""
    try:
        with Path(path, HEADER).open("rb") as file:
            return b"spikewave run" in file.read(256)
    except OSError:
        return False


def read_header(folder: StrPath) -> Header:
    """Read a run's description, once its version is known to fit."""
    path = Path(folder, HEADER)
    try:
        fields = json.loads(read_text(path))
        if fields["version"] in (1, VERSION):
            return msgspec.convert(fields, Header)
    except RecursionError:
        raise InputError(f"{path} {TOO_DEEP}. Restore it from a copy.") from None
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged: {error}. Restore it from a copy.") from None
    raise InputError(f"{path} has version {fields['version']!r}. Upgrade spikewave to read it.")


def parts(folder: StrPath, pattern: str) -> Iterator[Path]:
    """Yield the numbered files of one kind, and refuse a hole among them."""
    found = sorted(Path(folder).glob(pattern.replace("{:06}", "[0-9]" * 6)))
    for number, path in enumerate(found):
        if path.name != pattern.format(number):
            raise InputError(f"{folder} lacks {pattern.format(number)}. Copy the whole folder.")
        yield path


def read_events(path: StrPath) -> Iterator[Event]:
    """Yield the stored events of a run.

    If the last line is cut short, it is left out with a notice.

    Parameters
    ----------
    path
        An event log, or the folder of a recorded run.
    """
    if is_run(path):
        for part in parts(path, EVENTS):
            yield from _read_log(part, is_known=True)
    else:
        yield from _read_log(path, is_known=False)


def _read_log(path: StrPath, *, is_known: bool) -> Iterator[Event]:
    try:
        with Path(path).open(encoding=log_encoding(path), errors="replace") as file:
            for number, line in enumerate(file, start=1):
                if is_known and "\0" in line:  # As a power cut leaves it.
                    notice(f"Line {number} of {path} is damaged, and is left out.")
                    continue
                try:
                    event = parse_event(line) if line.strip() else None
                except RecursionError:
                    raise InputError(f"Line {number} of {path} {TOO_DEEP}. Remove it.") from None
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
