"""What commands say on standard error."""

import logging
import sys
from contextlib import AbstractContextManager, suppress

import spikewave

LOGGER = logging.getLogger("spikewave")


def say(text: str) -> None:
    """Print on standard error, which may be gone: a closed terminal must not cost events."""
    with suppress(OSError):
        print(text, file=sys.stderr, flush=True)


def notice(message: str) -> None:
    """Report something that the user should know, but that stops nothing."""
    LOGGER.warning(message)


def compiling_announced() -> AbstractContextManager[None]:
    """Say why there is a wait, if a kernel has to be compiled in this block."""
    message = "Compiling the detector for this machine. That takes about 15 s, the first time only."
    return spikewave.on_compile(lambda: notice(message))
