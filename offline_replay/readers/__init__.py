"""The registry of file formats. A new one takes a module, and a line here."""

import pkgutil
from pathlib import Path

from offline_replay.stored import StoredFile
from stream.errors import InputError
from stream.text import StrPath, unreadable

# A format is known by its first bytes, since labs name their files freely.
READERS = {
    (b"0       ", b"\xffBIOSEMI"): "offline_replay.readers.edf:EdfFile",
}
SUFFIXES = (".edf", ".bdf")
"""The files of a folder that are taken for recordings."""


def open_stored(path: StrPath) -> StoredFile:
    """Open a file with the reader for its format."""
    try:
        with Path(path).open("rb") as file:
            start = file.read(16)
        for marks, reader in READERS.items():
            if start.replace(b"\0", b" ").startswith(marks):
                opened: StoredFile = pkgutil.resolve_name(reader)(Path(path))
                return opened
    except OSError as error:
        raise unreadable(path, error) from None
    raise InputError(
        f"{path} is {'not an EDF, EDF+ or BDF file' if start else 'empty'}. "
        "Export the recording in one of those formats."
    )
