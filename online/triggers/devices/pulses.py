"""Pulses on lines that only hold a level, so that this computer must end each one."""

import threading
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from typing import Generic, TypeVar

from online.triggers.devices.protocol import TIMEOUT_S, DeviceError
from stream.errors import notice

RETRY_S = 0.5
PATIENT_S = 2.0
"""The longest wait for a device while it opens or closes, when no trigger is waiting."""

Line = TypeVar("Line", bound=Hashable)


class PulseTimer(Generic[Line]):
    """A thread that switches lines off in time, and keeps trying where that fails.

    Parameters
    ----------
    device
        Its name in messages, such as "Open Ephys".
    switch_off
        Takes a line and the longest wait in seconds. It raises `DeviceError` if it may have failed.

    Attributes
    ----------
    lock
        Held during `switch_off` and `pulse`. Hold it for any other exchange with the device.
    """

    def __init__(self, device: str, switch_off: Callable[[Line, float], None]) -> None:
        self._device, self._switch_off = device, switch_off
        self._off_at: dict[Line, float] = {}
        self._closing = False
        self.lock = threading.Condition()
        self._thread = threading.Thread(target=self._switch_off_in_time, daemon=True)
        self._thread.start()

    @contextmanager
    def ready(self, line: Line) -> Iterator[None]:
        """Hold the lock for a trigger. Raise `DeviceError` if it is busy, or the line is on."""
        if not self.lock.acquire(timeout=TIMEOUT_S):
            raise DeviceError(f"{self._device} does not answer")
        try:
            if line in self._off_at:
                raise DeviceError("the line is still on")
            yield
        finally:
            self.lock.release()

    @contextmanager
    def pulse(self, line: Line, length_s: float) -> Iterator[None]:
        """Switch a line on in this block. It goes off `length_s` later, even after an error."""
        with self.ready(line):
            try:
                yield
            finally:
                self._off_at[line] = time.perf_counter() + length_s
                self.lock.notify()

    def close(self) -> None:
        """Switch off the lines that are still on, with a notice if that fails."""
        with self.lock:
            self._closing = True
            self.lock.notify()
        self._thread.join()
        while self._off_at:
            line, _ = self._off_at.popitem()
            try:
                self._switch_off(line, PATIENT_S)
            except DeviceError as error:
                notice(f"Line {line} of {self._device} may still be on: {error}. Check it now.")

    def _switch_off_in_time(self) -> None:
        with self.lock:
            while not self._closing:
                for line, at in list(self._off_at.items()):
                    if at <= time.perf_counter():
                        self._off_at[line] = time.perf_counter() + RETRY_S
                        with suppress(DeviceError):
                            self._switch_off(line, TIMEOUT_S)
                            del self._off_at[line]
                soonest = min(self._off_at.values(), default=None)
                self.lock.wait(soonest and soonest - time.perf_counter())
