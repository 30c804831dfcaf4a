"""Turning Ctrl-C, and the closing of a console, into an orderly stop."""

import ctypes
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from spikewave import RunError

_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP")
_PRESSES_TO_FORCE = 3
_CLOSE, _LOG_OFF, _SHUT_DOWN = 2, 5, 6
_CLEAN_UP_S = 4.8
"""Windows ends the process after five seconds, whatever it is doing."""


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

    with _handled(_STOP_SIGNALS, handle), _stop_on_console_close(stop):
        yield


@contextmanager
def interrupt_on_termination() -> Iterator[None]:
    """Have a scheduler's or a shutdown's signal clean up as Ctrl-C does, and count as a failure."""
    came: list[int] = []

    def handle(number: int, _: object) -> None:
        came.append(number)
        if len(came) == 1:
            raise KeyboardInterrupt

    try:
        with _handled(_STOP_SIGNALS[1:], handle):
            yield
    except KeyboardInterrupt:
        if came:
            raise RunError(f"Stopped by {signal.Signals(came[0]).name}, before the end.") from None
        raise


@contextmanager
def _handled(names: Sequence[str], handle: Callable[[int, object], None]) -> Iterator[None]:
    previous = {}
    for name in names if threading.current_thread() is threading.main_thread() else ():
        number = getattr(signal, name, None)
        # Under nohup, a hang-up is meant to be ignored.
        if number and not (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):
            previous[number] = signal.signal(number, handle)
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextmanager
def _stop_on_console_close(stop: threading.Event) -> Iterator[None]:
    """Windows kills the process as soon as its handler returns, so this one waits for the end."""
    if sys.platform != "win32":
        yield
        return
    cleaned_up = threading.Event()

    @ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_ulong)
    def handle(event: int) -> bool:
        if event not in (_CLOSE, _LOG_OFF, _SHUT_DOWN):
            return False
        stop.set()
        cleaned_up.wait(_CLEAN_UP_S)
        return True

    set_handler = ctypes.windll.kernel32.SetConsoleCtrlHandler
    set_handler(handle, 1)
    try:
        yield
    finally:
        cleaned_up.set()  # First, since taking the handler away waits until it has returned.
        set_handler(handle, 0)
