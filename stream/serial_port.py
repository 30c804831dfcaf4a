"""Opening a serial port, telling ports apart, and writing to one now or never."""

import os
import stat
import sys
import time
from collections.abc import Hashable
from contextlib import suppress
from pathlib import Path
from typing import Any

from stream.errors import InputError, Unreachable
from stream.extras import require

_READ_S = 0.01
_PURPOSE = "A serial port"


def open_port(place: str, baud: int, write_timeout_s: float, *, dtr_and_rts: bool = False) -> Any:
    """Open a port for this process alone.

    Parameters
    ----------
    place
        Such as "COM3".
    baud, write_timeout_s
        Its speed, and the longest wait in `write_now`.
    dtr_and_rts
        Raise these two lines, as most programs do. That fires whatever is wired to them.

    Returns
    -------
    serial.Serial
        Its reads wait for 10 ms at most.
    """
    serial = require("serial", "serial", _PURPOSE)
    port = serial.Serial(None, baud, timeout=_READ_S, write_timeout=write_timeout_s, exclusive=True)
    port.dtr = port.rts = dtr_and_rts  # Before opening, which would otherwise raise both.
    port.port = place
    try:
        port.open()
    except Exception as error:  # pyserial lets those of termios through, which are no OSError.
        number = getattr(error, "errno", None)
        cause = os.strerror(number) if isinstance(number, int) else error
        raise (InputError if isinstance(error, ValueError) else Unreachable)(
            f"Cannot open the serial port {place}: {cause}. Check its name, "
            "and that no other program has it open."
        ) from None
    return port


def write_now(port: Any, data: bytes) -> None:
    """Wait until the driver has passed the data on, or else discard them and raise `OSError`."""
    deadline = time.perf_counter() + port.write_timeout
    try:
        port.write(data)
        # The system has no wait for the driver's queue that also has a time-out.
        while port.out_waiting:
            if time.perf_counter() > deadline:
                raise TimeoutError("it does not take data")
            time.sleep(0.0002)
    except OSError:
        # A byte left in the queue would fire whenever the device came back.
        with suppress(Exception):
            port.reset_output_buffer()
        raise


def port_identity(place: str) -> Hashable:
    """Return the same for all names of one port, links included."""
    if sys.platform == "win32":
        return "serial", place.upper().removeprefix("\\\\.\\").rstrip(":")
    with suppress(OSError, ValueError):
        if stat.S_ISCHR((found := Path(place).stat()).st_mode) and sys.platform == "linux":
            return "serial", found.st_rdev
    # macOS has two names for each port.
    return "serial", os.path.realpath(place).replace("/dev/tty.", "/dev/cu.")


def usb_serial_number(place: str) -> str | None:
    """Return the serial number of the USB device behind a port, if the system knows one."""
    ports, identity = require("serial.tools.list_ports", "serial", _PURPOSE), port_identity(place)
    # Listing fails in these ways while some device is being unplugged.
    with suppress(OSError, TypeError, ValueError):
        for port in ports.comports():
            if port.serial_number and port_identity(port.device) == identity:
                return str(port.serial_number)
    return None
