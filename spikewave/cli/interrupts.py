"""Turning Ctrl-C into an orderly stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP")
_PRESSES_TO_FORCE = 3


@contextmanager
def stop_on_signals(stop: threading.Event) -> Iterator[None]:
    """Have Ctrl-C and its kin set an event, so that nothing is cut off halfway.

    The third signal interrupts after all, for a disk or a pipe that hangs.
    """
    presses = 0

    def handle(*_: object) -> None:
        nonlocal presses
        presses += 1
        if presses >= _PRESSES_TO_FORCE:
            raise KeyboardInterrupt
        if presses == 1:
            stop.set()

    previous = {}
    for name in _STOP_SIGNALS:
        number = getattr(signal, name, None)
        # Under nohup, a hang-up is meant to be ignored.
        if number and not (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):
            previous[number] = signal.signal(number, handle)
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
