"""Devices on a serial port: one plain byte, and Pulse Pal."""

import time
from contextlib import suppress
from typing import ClassVar

from online.events import TriggerEvent
from online.triggers.devices.protocol import TIMEOUT_S, Device, DeviceError, Options, whole_number
from stream.errors import InputError
from stream.extras import require

_PREFIX, _HANDSHAKE, _GREETING, _TRIGGER, _STOP, _DISCONNECT = 213, 72, 75, 77, 80, 81
_HANDSHAKE_S = 1.0


class SerialByte(Device):
    """Sends one byte per trigger. The board at the other end times the pulse."""

    OPTIONS: ClassVar[tuple[str, ...]] = ("byte", "baud", "ready_ms")
    _READY_MS = "2000"  # Opening the port resets many boards.

    def __init__(self, place: str, options: Options) -> None:
        serial = require("serial", "serial", "A serial trigger")
        baud = whole_number("baud", options.get("baud", "115200"), 50, 12_000_000)
        ready_ms = whole_number("ready_ms", options.get("ready_ms", self._READY_MS), 0, 60_000)
        self._port = port = serial.Serial(
            None, baud, timeout=_HANDSHAKE_S, write_timeout=TIMEOUT_S, exclusive=True
        )
        # Set before opening, which would otherwise raise both, and fire whatever is wired to them.
        port.dtr = port.rts = False
        port.port = place
        try:
            port.open()
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot open the serial port {place}: {error}. Check its name, "
                "and that no other program has it open."
            ) from None
        time.sleep(ready_ms / 1000)

    def line(self, options: Options) -> bytes:
        """Return the byte to send, which is 1 unless the option `byte` gives another."""
        return bytes([whole_number("byte", options.get("byte", "1"), 0, 255)])

    def fire(self, line: bytes, event: TriggerEvent) -> None:
        """Send the bytes, and discard them if the port does not take them in time."""
        self._send(line)

    def close(self) -> None:
        """Close the port, without sending anything."""
        self._port.close()

    def _send(self, data: bytes) -> None:
        deadline = time.perf_counter() + TIMEOUT_S
        try:
            self._port.write(data)
            # The system has no wait for the driver's queue that also has a time-out.
            while self._port.out_waiting:
                if time.perf_counter() > deadline:
                    raise TimeoutError("it does not take data")
                time.sleep(0.0002)
        except OSError as error:
            self._discard_unsent()
            raise DeviceError(f"the serial port failed: {error}") from None

    def _discard_unsent(self) -> None:
        """A byte left in the queue would fire whenever the device came back."""
        with suppress(Exception):
            self._port.reset_output_buffer()


class PulsePal(SerialByte):
    """Soft-triggers the trains that are set on the device, and changes none of its settings."""

    OPTIONS = ("channels", "baud")
    _READY_MS = "0"

    def __init__(self, place: str, options: Options) -> None:
        super().__init__(place, options)
        if not self._greets():
            # Boards with native USB may answer only once DTR says that a program is there.
            with suppress(OSError):
                self._port.dtr = True
            if not self._greets():
                super().close()
                raise InputError(f"No Pulse Pal answered on {place}. Check the port and the cable.")

    def line(self, options: Options) -> bytes:
        """Return the command that triggers the outputs in the option `channels`."""
        numbers = {
            whole_number("channels", text, 1, 4) for text in options.get("channels", "1").split(",")
        }
        return bytes([_PREFIX, _TRIGGER, sum(1 << (number - 1) for number in numbers)])

    def close(self) -> None:
        """Stop all trains, disconnect, and close the port."""
        # A trigger that came during a train starts another after the first stop; so stop twice.
        with suppress(DeviceError):
            for code in (_STOP, _DISCONNECT) if self._port.is_open else ():
                self._send(bytes([_PREFIX, code]))
                time.sleep(0.01)
        super().close()

    def _greets(self) -> bool:
        try:
            self._port.reset_input_buffer()
            self._send(bytes([_PREFIX, _HANDSHAKE]))
            reply = self._port.read(5)
        except (OSError, DeviceError):
            return False
        return bool(len(reply) == 5 and reply[0] == _GREETING)
