"""The registry of file formats. A new one takes a module, and a line in `formats`."""

import os
import pkgutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from offline_replay.readers.formats import reader_of
from offline_replay.spans import Label
from offline_replay.stored import Hints, StoredFile
from stream.errors import InputError, RunError, notice
from stream.text import TOO_DEEP


def open_stored(source: Any, hints: Hints | None = None) -> StoredFile:
    """Open a file or folder with the reader for its format, or take an MNE `Raw`."""
    hints = hints or Hints()
    if isinstance(source, str | os.PathLike):
        reader, given = reader_of(Path(source), hints), Path(source)
    elif hasattr(source, "ch_names") and hasattr(source, "n_times"):
        reader, given = "offline_replay.readers.mne_raw:MneRaw", source
    else:
        raise InputError(f"Cannot open a {type(source).__name__}. Give a path, or an MNE Raw.")
    file: StoredFile = pkgutil.resolve_name(reader.partition("#")[0])()
    file.name = str(given.resolve()) if isinstance(given, Path) else file.format
    try:
        with (
            library_faults(InputError, f"Cannot use {source}"),
            warnings.catch_warnings(action="ignore"),
        ):
            file.load(given, hints)
            file.check()
    except BaseException:
        file.close()
        raise
    return file


@contextmanager
def library_faults(kind: type[InputError] | type[RunError], failed: str) -> Iterator[None]:
    """Put into words whatever a damaged file makes a parser raise."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (InputError, RunError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            place = f" ({error.filename})" if error.filename else ""
            raise kind(f"{failed}: {error.strerror}{place}. Check its files and drive.") from error
        cause = " ".join(str(error).split())[:300].rstrip(".")
        if isinstance(error, RecursionError):
            cause = f"it {TOO_DEEP}"
        elif type(error) is not ValueError:
            cause = f"it seems damaged ({type(error).__name__}: {cause})"
        remedy = (
            "" if ". " in cause else " Restore it from a copy or, if it is an export, repeat that."
        )
        raise kind(f"{failed}: {cause}.{remedy}") from error


def marks_of(file: StoredFile) -> list[Label]:
    """Return a file's marks in order. Damage to those costs no signal."""
    try:
        with library_faults(InputError, f"Cannot read the marks of {file.name}"):
            return sorted(file.annotations())
    except InputError as error:
        notice(f"{error} They are left out.")
        return []
