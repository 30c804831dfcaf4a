"""TTL lines of the Open Ephys Network Events plugin."""

import math
import threading
import time
from collections.abc import Hashable
from contextlib import suppress

import zmq

from online.events import TriggerEvent
from online.triggers.devices.protocol import TIMEOUT_S, Device, DeviceError, Options, whole_number
from stream.address import check_endpoint, resolved_endpoint
from stream.errors import InputError, notice
from stream.zeromq.sockets import close_socket, connect, new_socket

_DIALECTS = ("Line={} State={}", "Channel={} on={}")
_PATIENT_S = 2.0
_RETRY_S = 0.5


class NetworkEvents(Device):
    """The plugin has no pulse width, so a thread of ours switches each line off again.

    It reports success for keys that it does not know, and while acquisition is stopped. So the
    whole echo is compared, and each trigger first asks whether it is acquiring. That question
    also keeps the trigger itself out of the queue of a plugin that hangs.
    """

    OPTIONS = ("line", "pulse_ms")

    def __init__(self, place: str, options: Options) -> None:
        check_endpoint(place)
        self._endpoint = place
        self._socket = self._connect()
        self._dialect = _DIALECTS[0]
        self._off_at: dict[int, float] = {}
        self._changed = threading.Condition()
        self._closing = False
        self._thread = threading.Thread(target=self._switch_off_in_time, daemon=True)
        self._thread.start()

    @classmethod
    def identity(cls, place: str) -> Hashable:
        """Return the same for all names of one host."""
        check_endpoint(place)
        return resolved_endpoint(place)

    def outputs(self, line: tuple[int, float]) -> list[str]:
        """Name the TTL line."""
        return [f"line {line[0]}"]

    def busy_s(self, line: tuple[int, float]) -> float:
        """Return the length of the pulse."""
        return line[1]

    def line(self, options: Options) -> tuple[int, float]:
        """Switch the line off to find the dialect; return its number and its pulse in seconds."""
        number = whole_number("line", options.get("line", "1"), 1, 256)
        pulse_ms = whole_number("pulse_ms", options.get("pulse_ms", "50"), 1, 60_000)
        with self._changed:
            for self._dialect in _DIALECTS:
                try:
                    self._set(number, 0, _PATIENT_S)
                except DeviceError as error:
                    fault = error
                else:
                    return number, pulse_ms / 1000
        raise InputError(
            f"Network Events at {self._endpoint} cannot be used: {fault}. "
            "Check that the plugin is in the signal chain, its port, and the line."
        )

    def fire(self, line: tuple[int, float], event: TriggerEvent) -> None:
        """Switch the line on, if it is off and Open Ephys is acquiring, and set its time to end."""
        if not self._changed.acquire(timeout=TIMEOUT_S):
            raise DeviceError("Open Ephys does not answer")
        try:
            if line[0] in self._off_at:
                raise DeviceError("the line is still on")
            if self._ask("IsAcquiring", TIMEOUT_S) != "1":
                raise DeviceError("Open Ephys is not acquiring")
            try:
                self._set(line[0], 1, TIMEOUT_S)
            finally:
                self._off_at[line[0]] = time.perf_counter() + line[1]
                self._changed.notify()
        finally:
            self._changed.release()

    def close(self) -> None:
        """Switch off the lines that are still on, with a notice if that fails, and disconnect."""
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._thread.join()
        while self._off_at:
            number, _ = self._off_at.popitem()
            try:
                self._set(number, 0, _PATIENT_S)
            except DeviceError as error:
                notice(f"Line {number} of Open Ephys may still be on: {error}. Check it now.")
        close_socket(self._socket)

    def _switch_off_in_time(self) -> None:
        with self._changed:
            while not self._closing:
                for number, at in list(self._off_at.items()):
                    if at <= time.perf_counter():
                        self._off_at[number] = time.perf_counter() + _RETRY_S
                        with suppress(DeviceError):
                            self._set(number, 0, TIMEOUT_S)
                            del self._off_at[number]
                soonest = min(self._off_at.values(), default=None)
                self._changed.wait(soonest and soonest - time.perf_counter())

    def _connect(self) -> zmq.Socket[bytes]:
        socket = new_socket(zmq.REQ)
        socket.setsockopt(zmq.LINGER, 0)
        # Without this, a request would wait for a peer that is down, and reach it late.
        socket.setsockopt(zmq.IMMEDIATE, 1)
        connect(socket, self._endpoint)
        return socket

    def _set(self, number: int, state: int, timeout_s: float) -> None:
        words = self._dialect.format(number, state)
        if (reply := self._ask(f"TTL {words}", timeout_s)) != f"TTLHandled: {words}":
            raise DeviceError(f"Open Ephys answered {reply[:80]!r} to TTL {words}")

    def _ask(self, request: str, timeout_s: float) -> str:
        deadline = time.perf_counter() + timeout_s
        with suppress(zmq.ZMQError):
            if self._socket.poll(math.ceil(1000 * timeout_s), zmq.POLLOUT):
                self._socket.send_string(request, zmq.NOBLOCK)
                if self._socket.poll(max(1, math.ceil(1000 * (deadline - time.perf_counter())))):
                    return self._socket.recv_multipart()[0].decode(errors="replace").strip()
        close_socket(self._socket)
        self._socket = self._connect()
        raise DeviceError("Open Ephys does not answer")
