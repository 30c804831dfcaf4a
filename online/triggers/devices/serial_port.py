"""Devices on a serial port, and the simplest of them: one byte for each trigger."""

import threading
import time
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import ClassVar

from online.events import TriggerEvent
from online.triggers.devices.protocol import TIMEOUT_S, Device, DeviceError, Options, whole_number
from stream.serial_port import open_port, port_identity, write_now


class SerialDevice(Device):
    """Opens a port without moving DTR or RTS, and never leaves a byte in its queue."""

    def __init__(self, place: str, options: Options) -> None:
        baud = whole_number("baud", options.get("baud", "115200"), 50, 12_000_000)
        self._writing = threading.Lock()
        self._port = open_port(place, baud, TIMEOUT_S)

    @classmethod
    def identity(cls, place: str) -> Hashable:
        """Return the same for all names of one port, links included."""
        return port_identity(place)

    def close(self) -> None:
        """Close the port."""
        self._port.close()

    @contextmanager
    def _failing(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # pyserial lets those of termios through, which are no OSError.
            raise DeviceError(f"the serial port failed: {error}") from None

    def _send(self, data: bytes) -> None:
        with self._writing, self._failing():
            write_now(self._port, data)

    def _read(self, size: int, timeout_s: float) -> bytes:
        """Return so many bytes, or those that came in time."""
        data, deadline = b"", time.perf_counter() + timeout_s
        with self._failing():
            while len(data) < size and time.perf_counter() < deadline:
                data += self._port.read(size - len(data))
        return data

    def _discard_unread(self) -> bytes:
        with self._failing():
            return bytes(self._port.read(waiting)) if (waiting := self._port.in_waiting) else b""


class SerialByte(SerialDevice):
    """Sends one byte per trigger. The board times the pulse, and may echo each byte it accepts."""

    OPTIONS = ("byte", "baud", "ready_ms", "echo")
    PORT_OPTIONS: ClassVar[dict[str, str | None]] = {
        "baud": "115200",
        "ready_ms": None,
        "echo": None,
    }

    def __init__(self, place: str, options: Options) -> None:
        ready_ms = whole_number("ready_ms", options.get("ready_ms", "2000"), 0, 60_000)
        self._echoes = whole_number("echo", options["echo"], 0, 1) if "echo" in options else None
        """None until the board has shown that it does."""
        self._last_byte = b""
        super().__init__(place, options)
        time.sleep(ready_ms / 1000)  # Opening the port resets many boards.

    def line(self, options: Options) -> bytes:
        """Return the byte to send."""
        return bytes([whole_number("byte", options.get("byte", "1"), 0, 255)])

    def outputs(self, line: bytes) -> list[str]:
        """Name the byte."""
        return [f"byte {line[0]}"]

    def fire(self, line: bytes, event: TriggerEvent) -> None:
        """Send the byte and, if the board echoes, wait for that."""
        if self._echoes:
            self._discard_unread()
        elif self._echoes is None and self._last_byte and self._discard_unread() == self._last_byte:
            self._echoes = True
        self._last_byte = line
        self._send(line)
        deadline = time.perf_counter() + TIMEOUT_S
        while self._echoes and self._read(1, deadline - time.perf_counter()) != line:
            if time.perf_counter() >= deadline:
                raise DeviceError("the board did not echo the byte")
