"""What a trigger device offers."""

from abc import abstractmethod
from collections.abc import Hashable, Mapping
from typing import Any, ClassVar, NamedTuple

from online.events import TriggerEvent
from stream.errors import InputError
from stream.live import Closing

TIMEOUT_S = 0.2
"""The longest that detection waits for one exchange with a device."""

Options = Mapping[str, str]


class DeviceError(Exception):
    """A trigger did not go out, or it is not known that it did."""


class DeviceNews(NamedTuple):
    """What a device has learned off the detecting thread."""

    message: str
    ignored: TriggerEvent | None = None
    """The trigger that started no stimulus, if it is about one."""


class Device(Closing):
    """The base class of trigger devices, which are named by targets such as "serial:COM3?byte=2".

    A subclass writes the constructor, `fire` and `close`, and `line` if it has several outputs.
    `register_device` gives it the word before the colon.

    The constructor opens and checks the device, or raises `InputError`; `Unreachable` if it may
    be there later. Targets that differ only in their options share one device.
    `close` leaves all its outputs off and releases it, and must be
    harmless when called twice.

    Parameters
    ----------
    place
        What follows the colon in the target, without the options, such as "COM3".
    options
        The options of the first target that names this device, as text, such as {"byte": "2"}.
        Those that are left out are missing here too.

    Attributes
    ----------
    OPTIONS
        The names that may follow a ? in its targets. Any other name is refused. By default there
        are none, and a ? is part of the place.
    PORT_OPTIONS
        Those options that are of the whole device, each with its default. Targets that share it
        must agree on them. A default of None agrees with anything.
    NAMES_ANIMAL
        True if its messages say which animal they are for, so that animals may share a target. By
        default, False.
    ANSWERS
        True if opening it proves that the device is there, as by a handshake. By default, False.
    """

    OPTIONS: ClassVar[tuple[str, ...]] = ()
    PORT_OPTIONS: ClassVar[dict[str, str | None]] = {}
    NAMES_ANIMAL: ClassVar[bool] = False
    ANSWERS: ClassVar[bool] = False

    @abstractmethod
    def __init__(self, place: str, options: Options) -> None: ...

    @classmethod
    def identity(cls, place: str) -> Hashable:
        """Return something that is equal for all names of one device.

        Parameters
        ----------
        place
            One of its names.
        """
        return cls, place

    def line(self, options: Options) -> Any:
        """Check one of its outputs, or raise `InputError`. This is called once for each target.

        Parameters
        ----------
        options
            That target's options, as text.

        Returns
        -------
        object
            Whatever `fire` needs to know of this output. By default, None.
        """

    def outputs(self, line: Any) -> list[str]:
        """Name the physical outputs of a line. No two animals may share one.

        Parameters
        ----------
        line
            What the method `line` returned.
        """
        return [f"line {line!r}" if line is not None else "its output"]

    def describe(self, line: Any) -> str:
        """Return what a trigger does, if the device can tell. That is logged, and shown on arming.

        Parameters
        ----------
        line
            What the method `line` returned.
        """
        return ""

    def busy_s(self, line: Any) -> float:
        """Return how many seconds a stimulus lasts, or 0 if that is not known.

        Parameters
        ----------
        line
            What the method `line` returned.
        """
        return 0.0

    def objection(self, line: Any) -> str | None:
        """Return why a line must not be armed or fired now, if there is a reason.

        Parameters
        ----------
        line
            What the method `line` returned.
        """
        return None

    def news(self, *, wait: bool = False) -> list[DeviceNews]:
        """Return what has been learned since the last call. This is asked 25 times a second.

        Parameters
        ----------
        wait
            The run ends, so finish any checks first.
        """
        return []

    @abstractmethod
    def fire(self, line: Any, event: TriggerEvent) -> None:
        """Send one trigger now or never. Raise `DeviceError` if it may not have gone out.

        Detection waits for this, and sets no time limit. So give up soon, as the built-in devices
        do after 0.2 s per exchange, and leave nothing queued that could fire late. After a
        `DeviceError` the trigger is logged as "failed", and the run goes on. Any other error ends
        the run.

        Parameters
        ----------
        line
            What the method `line` returned for the animal's target.
        event
            The decision to fire, with the animal and the time.
        """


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
