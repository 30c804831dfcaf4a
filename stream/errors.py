"""The three ways of telling the user something: a refusal, a failure and a notice."""

import difflib
import logging
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

LOGGER = logging.getLogger("spikewave")
_MOST_LISTED = 16


class InputError(ValueError):
    """Input was refused. The message names the cause and the remedy."""


class Unreachable(InputError):  # noqa: N818
    """A source or device is not there, but may be later, as when it is plugged in."""


class RunError(RuntimeError):
    """A run failed after it had started."""


def notice(message: str) -> None:
    """Report something that the user should know, but that stops nothing."""
    LOGGER.warning(message)


@contextmanager
def notices_once() -> Iterator[None]:
    """Leave out notices that repeat, as when many engines run on one file."""
    seen: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        count = len(seen)
        seen.add(record.getMessage())
        return len(seen) > count

    LOGGER.addFilter(is_new)
    try:
        yield
    finally:
        LOGGER.removeFilter(is_new)


@contextmanager
def collected_notices() -> Iterator[list[str]]:
    """Gather this thread's notices during a `with` block, in place of showing them.

    Yields
    ------
    list of str
        The notices so far, each once.
    """
    texts: list[str] = []
    thread = threading.get_ident()

    def passes(record: logging.LogRecord) -> bool:
        if record.thread == thread and record.getMessage() not in texts:
            texts.append(record.getMessage())
        return record.thread != thread

    LOGGER.addFilter(passes)
    try:
        yield texts
    finally:
        LOGGER.removeFilter(passes)


def tell_unused(reasons: Mapping[str, int], what: str) -> None:
    """Give a notice of the rows of a user's table that count for nothing, by reason."""
    if counts := [f"{count} {reason}" for reason, count in reasons.items() if count]:
        notice(f"Not used, of the {what}: {listing(counts)}.")


def listing(names: Sequence[str]) -> str:
    """Join names for a message, cutting a long list short."""
    rest = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + (f" and {rest} more" if rest > 0 else "")


def unknown(what: str, name: str, choices: Sequence[str]) -> InputError:
    """Refuse a name, offering the nearest valid one."""
    nearest = difflib.get_close_matches(name, choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {what} {name!r}.{hint} Choose from: {listing(choices)}.")
