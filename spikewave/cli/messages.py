"""What commands say on standard error."""

import logging
import sys
import time
from contextlib import AbstractContextManager, suppress

import spikewave

LOGGER = logging.getLogger("spikewave")
_PROGRESS_EVERY_S = 4.0


def say(text: str) -> None:
    """Print on standard error, which may be gone: a closed terminal must not cost events."""
    with suppress(OSError):
        print(text, file=sys.stderr, flush=True)


def notice(message: str) -> None:
    """Report something that the user should know, but that stops nothing."""
    LOGGER.warning(message)


def compiling_announced() -> AbstractContextManager[None]:
    """Say why there is a wait, and that it goes on, if a kernel is compiled in this block."""
    began_at = told_at = 0.0

    def announce() -> None:
        nonlocal began_at, told_at
        began_at = told_at = time.monotonic()
        notice("Compiling the detector for this computer. That takes 15 s or so, this time only.")

    def progress() -> None:
        nonlocal told_at
        if time.monotonic() - told_at >= _PROGRESS_EVERY_S:
            told_at = time.monotonic()
            say(f"  still compiling, after {told_at - began_at:.0f} s")

    return spikewave.on_compile(announce, progress)
