"""The NI-DAQmx driver: loading it, finding a board, and putting its errors into our terms."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from stream.errors import InputError, Unreachable, listing, notice
from stream.extras import require

_SYSTEM_FAULTS = range(-89_999, -49_999)
"""The codes of the driver's lower layers: a broken transfer, a missing or a reserved resource."""
_ABSENT_OR_BUSY = (
    "DEV_ABSENT_OR_UNAVAILABLE",
    "DEV_CANNOT_BE_ACCESSED",
    "DEVICE_REMOVED",
    "DIG_LINES_RESERVED_OR_UNAVAILABLE",
    "INVALID_DEVICE_ID",
    "LINES_ALREADY_RESERVED_FOR_OUTPUT",
    "NETWORK_TARGET_UNREACHABLE",
    "RESOURCE_ALREADY_RESERVED",
)


def cause_of(error: Exception) -> str:
    """Return the first paragraph of a driver's error on one line, with its code."""
    text = " ".join(str(error).partition("\n\n")[0].split()).rstrip(".")
    code = getattr(error, "error_code", None)
    return text if code is None else f"{text} (NI-DAQmx error {code})"


class Board:
    """One board, by the name that NI MAX gives it. It need not be plugged in yet.

    Attributes
    ----------
    nidaqmx
        The maker's package.
    Error
        The base class of its errors.
    """

    def __init__(self, name: str) -> None:
        self.name, self._has_worked = name, False
        for module in ("nidaqmx.system", "nidaqmx.stream_readers", "nidaqmx"):
            self.nidaqmx = require(module, "nidaq", "A National Instruments board")
        self.Error: type[Exception] = self.nidaqmx.errors.Error
        try:
            self._system = self.nidaqmx.system.System.local()
        except (self.Error, OSError) as error:
            raise self._no_driver(error) from None
        # The driver warns of a pulse that is cut short, which is what closing means to do.
        warnings.filterwarnings("ignore", r"\s*Warning 200010 ", self.nidaqmx.DaqWarning)

    def look_for(self) -> None:
        """Raise `Unreachable` unless the driver lists the board."""
        try:
            names = self._system.devices.device_names
        except self.nidaqmx.DaqError as error:
            raise Unreachable(f"NI-DAQmx cannot list its boards: {cause_of(error)}.") from None
        except self.Error as error:
            raise self._no_driver(error) from None
        if self.name.lower() not in map(str.lower, names):
            raise Unreachable(
                f"NI-DAQmx finds no board {self.name}. It finds: {listing(names) or 'none'}. "
                "Check the cable, and the name in NI MAX."
            )

    @contextmanager
    def new_task(self, remedy: str) -> Iterator[Any]:
        """Set up a task in this block, and keep it open unless that fails.

        Settings that the board refuses raise `InputError` with the `remedy`. Once they have worked,
        every failure is taken to be the board's, and is `Unreachable`.
        """
        self.look_for()
        task = None
        try:
            yield (task := self.nidaqmx.Task())
            if not self._has_worked and self._system.devices[self.name].is_simulated:
                notice(f"{self.name} is simulated by NI MAX: no real signal comes in or goes out.")
        except BaseException as error:
            self.release(task)
            if not isinstance(error, self.Error):
                raise
            if self._has_worked or self._may_pass(error):
                raise Unreachable(
                    f"{self.name} cannot be used now: {cause_of(error)}. Check its cable, and "
                    "close other programs that use it."
                ) from None
            raise InputError(f"{self.name} refuses: {cause_of(error)}. {remedy}") from None
        self._has_worked = True

    def release(self, task: Any) -> None:
        """Close a task, if there is one, even on a board that is gone."""
        if task is not None:
            with suppress(self.Error):
                task.close()

    def _may_pass(self, error: Exception) -> bool:
        return isinstance(error, self.nidaqmx.DaqError) and (
            error.error_code in _SYSTEM_FAULTS or error.error_type.name in _ABSENT_OR_BUSY
        )

    @staticmethod
    def _no_driver(error: Exception) -> InputError:
        return InputError(
            f"The NI-DAQmx driver cannot be loaded: {cause_of(error)}. It exists for Windows and "
            "Linux. Install it from ni.com/downloads, or run: python -m nidaqmx installdriver"
        )
