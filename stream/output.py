"""Writing result files: whole or not at all, and never over an input."""

import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from stream.errors import InputError, RunError
from stream.text import StrPath


def check_output(
    path: StrPath, suffixes: Iterable[str], inputs: Iterable[StrPath | None] = ()
) -> None:
    """Raise `InputError` if a result should not be written to a path. Ask before the long work.

    It refuses a folder, a path whose folder is missing, an input, and a file of another kind.

    Parameters
    ----------
    path
        The file to write.
    suffixes
        The endings of files that may be replaced, in lower case, such as [".csv"]. A new or empty
        file may have any ending.
    inputs
        Files that are read, and so must not be replaced. None among them is ignored. By default,
        there are none.
    """
    path, suffixes = Path(path), list(suffixes)
    if not path.parent.is_dir() or path.is_dir():
        raise InputError(f"Cannot write {path}. Give a file in a folder that exists.")
    if not path.exists():
        return
    if any(other and Path(other).exists() and path.samefile(other) for other in inputs):
        raise InputError(f"{path} is also an input, so it is not overwritten. Choose another name.")
    if path.stat().st_size and path.suffix.lower() not in suffixes:
        raise InputError(
            f"{path} exists and is not a {' or '.join(suffixes)} file, so it is not overwritten. "
            "Choose another name."
        )


def make_folder(path: StrPath) -> Path:
    """Make a folder for results, unless it is there."""
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {path}: {error.strerror}. Choose another."
        ) from None
    return Path(path)


@contextmanager
def atomic(path: StrPath) -> Iterator[Path]:
    """Give a temporary path beside `path`, which takes its place if the block succeeds."""
    path = Path(path)
    # A killed process leaves this behind, so a pattern such as *.episodes.csv must not match it.
    partial = path.with_name(f".{path.stem}.{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise RunError(
            f"Writing {path} failed: {error.strerror}. Check the folder's space and permissions, "
            "and that no program has the file open."
        ) from None
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: StrPath, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as partial:
        partial.write_text(text, "utf-8", newline="\n")
