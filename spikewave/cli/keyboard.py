"""Arming and disarming from the keyboard, during a run."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from spikewave import InputError, Rig
from spikewave.cli.messages import notice, say

_WAKE_S = 0.1

ReadKey = Callable[[], str]
"""Returns a key, or "" after a short wait."""


@contextmanager
def keys_for(rig: Rig) -> Iterator[None]:
    """While this lasts, A and then Y arms, and D or the space bar disarms."""
    if sys.stdin is None or not sys.stdin.isatty():
        yield
        return
    stop = threading.Event()
    with _single_keys() as read_key:
        thread = threading.Thread(target=_listen, args=(rig, read_key, stop), daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()


def _listen(rig: Rig, read_key: ReadKey, stop: threading.Event) -> None:
    last = ""
    while not stop.is_set():
        key = read_key().lower()
        if key in ("d", " "):
            rig.disarm()
        elif key == "a":
            say(f"Arm {'; and '.join(rig.describe())}? Press Y.")
        elif (last, key) == ("a", "y"):
            try:
                rig.arm()
            except InputError as error:
                notice(str(error))
        last = key or last


if sys.platform == "win32":
    import msvcrt

    @contextmanager
    def _single_keys() -> Iterator[ReadKey]:
        def read_key() -> str:
            if msvcrt.kbhit():
                return msvcrt.getwch()
            time.sleep(_WAKE_S / 5)
            return ""

        yield read_key

else:
    import select
    import termios
    import tty

    @contextmanager
    def _single_keys() -> Iterator[ReadKey]:
        handle = sys.stdin.fileno()

        def read_key() -> str:
            with suppress(OSError):
                if not select.select([handle], [], [], _WAKE_S)[0]:
                    return ""
                if key := os.read(handle, 1):
                    return key.decode("ascii", "ignore")
            return no_key()

        def no_key() -> str:
            time.sleep(_WAKE_S)
            return ""

        in_background = False
        with suppress(OSError):
            in_background = os.tcgetpgrp(handle) != os.getpgrp()
        if in_background:  # It would be stopped for touching its terminal.
            yield no_key
            return
        before = termios.tcgetattr(handle)
        tty.setcbreak(handle)
        try:
            yield read_key
        finally:
            with suppress(termios.error):
                termios.tcsetattr(handle, termios.TCSAFLUSH, before)
