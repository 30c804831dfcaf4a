"""Writing result files: whole or not at all, and never over an input."""

import itertools
import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import platformdirs

from stream.errors import InputError, RunError, notice
from stream.locks import locked
from stream.text import StrPath, name_key

_END_BYTES, _LONGEST_STEM = 2**16, 200
_CLOSE_IT = "Close it if a program has it open, or choose another name."


def check_output(
    path: StrPath, suffixes: Iterable[str], inputs: Iterable[StrPath | None] = (), sign: str = ""
) -> None:
    """Raise `InputError` if a result should not be written to a path. Ask before the long work.

    It refuses a folder, a path whose folder is missing, an input, a file that cannot be written,
    and a file of another kind.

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
    sign
        Text near the start or the end of every file of this kind. By default, the ending is enough.
    """
    path, suffixes = Path(path), list(suffixes)
    try:
        if not path.parent.is_dir() or path.is_dir():
            raise InputError(f"Cannot write {path}. Give a file in a folder that exists.")
        if not path.exists():
            return
        _refuse_input(path, inputs)
        if not (path.is_file() and path.stat().st_size):
            return
        # This fails for a file that is read-only or, on Windows, open in Excel.
        with path.open("rb+") as file:
            ends = file.read(_END_BYTES)
            file.seek(max(0, path.stat().st_size - _END_BYTES))
            ends += file.read(_END_BYTES)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. {_CLOSE_IT}") from None
    if path.suffix.lower() not in suffixes:
        raise InputError(
            f"{path} exists and is not a {' or '.join(suffixes)} file, so it is not overwritten. "
            "Choose another name."
        )
    if sign and sign.encode() not in ends:
        raise InputError(
            f"{path} exists, and is not such a result of spikewave's, so it is not overwritten. "
            "Choose another name, or remove it."
        )


def _refuse_input(path: Path, inputs: Iterable[StrPath | None]) -> None:
    for other in filter(None, inputs):
        with suppress(OSError):
            if path.samefile(other):
                raise InputError(
                    f"{path} is also an input, so it is not overwritten. Choose another name."
                )


@contextmanager
def claim_outputs(
    paths: Iterable[StrPath],
    inputs: Iterable[StrPath | None] = (),
    apart_from: Iterable[StrPath] = (),
) -> Iterator[None]:
    """Keep other runs from writing some files during a `with` block.

    It raises `InputError` if another run has one, or if one cannot be written, is an input, or is
    named twice.

    Parameters
    ----------
    paths
        The files to write.
    inputs
        As for `check_output`.
    apart_from
        Further outputs, which guard themselves, such as an event log. By default, there are none.
    """
    files, inputs, seen = list(map(Path, paths)), list(inputs), set()
    for path in [*files, *map(Path, apart_from)]:
        _refuse_input(path, inputs)
        if (key := name_key(os.path.realpath(path))) in seen:
            raise InputError(f"{path} is named for two outputs. Give each its own name.")
        seen.add(key)
    with ExitStack() as stack:
        for path in files:
            check_output(path, [path.suffix.lower()])
            stack.enter_context(locked(path))
        yield


def set_aside(path: Path) -> Path:
    """Give a file the next free number, as rat7.1.jsonl, so that another can take its name."""
    stem = path.stem.encode(errors="replace")[:_LONGEST_STEM].decode(errors="ignore")
    names = (path.with_stem(f"{stem}.{number}") for number in itertools.count(1))
    kept = path.rename(next(name for name in names if not name.exists()))
    notice(f"The earlier {path.name} is kept as {kept}.")
    return kept


class WriteError(RunError):
    """A result could not be written, so there is no use in going on with others."""


def write_failure(path: Path, error: OSError) -> WriteError:
    """Put a failure to write into words."""
    return WriteError(
        f"Writing {path} failed: {error.strerror}. Check the folder's space and permissions, "
        "and that no program has the file open."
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
    partial = path.with_name(f".spikewave-{uuid.uuid4().hex[:8]}{path.suffix[:8]}")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise write_failure(path, error) from None
    finally:
        with suppress(OSError):
            partial.unlink(missing_ok=True)


def sync_folder(path: Path) -> None:
    """Make a new or replaced file's name outlast a power cut, where the system can."""
    with suppress(OSError):
        handle = os.open(path, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def cache_folder() -> Path:
    """Return the place for what can be lost without harm."""
    return Path(os.environ.get("SPIKEWAVE_CACHE_DIR") or platformdirs.user_cache_dir("spikewave"))


def write_text(path: StrPath, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as partial:
        partial.write_text(text, "utf-8", "replace", newline="\n")
