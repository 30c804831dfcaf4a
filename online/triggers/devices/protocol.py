"""What a trigger device offers."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

from online.events import TriggerEvent
from stream.errors import InputError
from stream.live import Closing

TIMEOUT_S = 0.2
"""The longest that detection waits for one exchange with a device."""

Options = Mapping[str, str]


class DeviceError(Exception):
    """A trigger did not go out, or it is not known that it did."""


class Device(Closing):
    """Construction opens and checks it, or raises InputError. `close` leaves its outputs off."""

    OPTIONS: ClassVar[tuple[str, ...]] = ()
    """The names that may follow a ? in its address."""
    NAMES_ANIMAL: ClassVar[bool] = False
    """Its messages say which animal they are for, so that animals may share a target."""

    @abstractmethod
    def __init__(self, place: str, options: Options) -> None: ...

    def line(self, options: Options) -> Any:
        """Check one of its outputs, and return what `fire` needs to know of it."""

    @abstractmethod
    def fire(self, line: Any, event: TriggerEvent) -> None:
        """Send one trigger now or never, or raise DeviceError."""


def whole_number(name: str, text: str, least: int, most: int) -> int:
    """Read an option of an address."""
    try:
        value = int(text, 16 if text.lower().startswith("0x") else 10)
    except ValueError:
        value = least - 1
    if not least <= value <= most:
        raise InputError(
            f"The option {name} is {text!r}. Give a whole number from {least} to {most}."
        )
    return value
