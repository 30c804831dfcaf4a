"""TTL lines of the Open Ephys Network Events plugin."""

import math
import time
from collections.abc import Hashable
from contextlib import suppress

import zmq

from online.events import TriggerEvent
from online.triggers.devices.protocol import TIMEOUT_S, Device, DeviceError, Options, whole_number
from online.triggers.devices.pulses import PATIENT_S, PulseTimer
from stream.address import check_endpoint, resolved_endpoint
from stream.errors import Unreachable
from stream.zeromq.sockets import close_socket, connect, new_socket

_DIALECTS = ("Line={} State={}", "Channel={} on={}")


class NetworkEvents(Device):
    """The plugin has no pulse width, so a thread of ours switches each line off again.

    It reports success for keys that it does not know, and while acquisition is stopped. So the
    whole echo is compared, and each trigger first asks whether it is acquiring. That question
    also keeps the trigger itself out of the queue of a plugin that hangs.
    """

    OPTIONS = ("line", "pulse_ms")
    ANSWERS = True

    def __init__(self, place: str, options: Options) -> None:
        check_endpoint(place)
        self._endpoint = place
        self._socket = self._connect()
        self._dialect = _DIALECTS[0]
        self._pulses = PulseTimer[int]("Open Ephys", self._switch_off)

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
        with self._pulses.lock:
            for self._dialect in _DIALECTS:
                try:
                    self._switch_off(number, PATIENT_S)
                except DeviceError as error:
                    fault = error
                else:
                    return number, pulse_ms / 1000
        raise Unreachable(
            f"Network Events at {self._endpoint} cannot be used: {fault}. "
            "Check that the plugin is in the signal chain, its port, and the line."
        )

    def fire(self, line: tuple[int, float], event: TriggerEvent) -> None:
        """Switch the line on, if it is off and Open Ephys is acquiring, and set its time to end."""
        with self._pulses.ready(line[0]):
            if self._ask("IsAcquiring", TIMEOUT_S) != "1":
                raise DeviceError("Open Ephys is not acquiring")
            with self._pulses.pulse(*line):
                self._set(line[0], 1, TIMEOUT_S)

    def close(self) -> None:
        """Switch off the lines that are still on, with a notice if that fails, and disconnect."""
        self._pulses.close()
        close_socket(self._socket)

    def _switch_off(self, number: int, timeout_s: float) -> None:
        self._set(number, 0, timeout_s)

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
