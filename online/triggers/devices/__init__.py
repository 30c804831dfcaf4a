"""Trigger devices. A new one takes a module that follows `Device`, and a line in `DEVICES`."""

import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial

from online.config import Settings
from online.events import TriggerEvent
from online.triggers.devices.protocol import Device, DeviceError
from stream.address import split_options
from stream.errors import InputError, RunError, listing, notice
from stream.live import Closing
from stream.registry import Registry

Target = str | Callable[[TriggerEvent], object]
Targets = Target | Mapping[str, Target]
"""One for all animals, or one for each by name."""

_TEST_PULSE_S = 1.0

DEVICES = Registry[Device](
    "spikewave.devices",
    {
        "serial": "online.triggers.devices.serial_port:SerialByte",
        "pulsepal": "online.triggers.devices.serial_port:PulsePal",
        "openephys": "online.triggers.devices.open_ephys:NetworkEvents",
        "zmq": "online.triggers.devices.messages:ZmqTrigger",
        "lsl": "online.triggers.devices.messages:LslTrigger",
    },
)


def register_device(scheme: str, kind: type[Device]) -> None:
    """Add a trigger device to this process. A package uses the entry points `spikewave.devices`.

    Parameters
    ----------
    scheme
        What stands before the colon in its targets.
    kind
        A subclass of `Device`.
    """
    DEVICES.add(scheme, kind)


class TriggerOutputs(Closing):
    """The open devices of a run. Animals can share one, on different lines or bytes.

    `default` replaces the targets of the settings.
    """

    def __init__(self, default: Targets | None = None) -> None:
        self.default = default
        self._stack = ExitStack()
        self._devices: dict[tuple[str, str], Device] = {}
        self._lines: dict[str, tuple[Device, Callable[[TriggerEvent], None]]] = {}
        self._assigned: dict[str, Target | None] = {}

    def open(self, target: str) -> None:
        """Open and check a target, unless that has been done."""
        if target in self._lines:
            return
        scheme, _, rest = target.partition(":")
        if scheme.lower() not in DEVICES or not rest:
            raise InputError(
                f"{target!r} is not a trigger target. Give serial:PORT, pulsepal:PORT, "
                "openephys:tcp://HOST:PORT, zmq:tcp://HOST:PORT or lsl:NAME."
            )
        kind = DEVICES[scheme.lower()]
        place, options = split_options(rest, kind.OPTIONS)
        key = (scheme.lower(), place)
        if key not in self._devices:
            self._devices[key] = self._stack.enter_context(kind(place, options))
        device = self._devices[key]
        self._lines[target] = device, partial(device.fire, device.line(options))

    def assign(self, targets: Mapping[str, Target | None]) -> None:
        """Give each animal its target."""
        for target in dict.fromkeys(each for each in targets.values() if isinstance(each, str)):
            self.open(target)
            sharing = [name for name, each in targets.items() if each == target]
            if len(sharing) > 1 and not self._lines[target][0].NAMES_ANIMAL:
                raise InputError(
                    f"{listing(sharing)} would all be stimulated through {target}. Give each "
                    "animal a target of its own, under [[animals]] in a settings file."
                )
        self._assigned = dict(targets)

    def name(self, subject: str) -> str | None:
        """Return an animal's target for the log; None in a dry run."""
        target = self._assigned[subject]
        return "function" if callable(target) else target

    def fire(self, subject: str, event: TriggerEvent) -> None:
        """Send one trigger now, or raise DeviceError."""
        target = self._assigned[subject]
        if isinstance(target, str):
            self._lines[target][1](event)
        elif target is not None:
            try:
                target(event)
            except Exception as error:
                raise DeviceError(f"the function raised {error!r}") from error

    def close(self) -> None:
        """Switch all devices off, and release them."""
        self._stack.close()


def open_outputs(
    settings: Settings, trigger: Targets | None, stack: ExitStack, *, arm: bool
) -> TriggerOutputs | None:
    """Open and check every trigger device; return None if the loop is not to be closed."""
    given = list(trigger.values()) if isinstance(trigger, Mapping) else [trigger]
    targets = given if trigger else settings.targets
    if not (arm or any(targets)):
        return None
    outputs = stack.enter_context(TriggerOutputs(trigger))
    for target in targets:
        if isinstance(target, str):
            outputs.open(target)
    if not all(targets):
        notice("Without a --trigger, this is a dry run: decisions are logged, and nothing is sent.")
    return outputs


def send_test_pulse(target: str) -> None:
    """Open a device, send one trigger, and close it again once a pulse has had its time.

    Parameters
    ----------
    target
        The device, such as "serial:COM3".
    """
    event = TriggerEvent(
        subject="test", decided_s=0.0, action="delivered", cause="test", target=target
    )
    with TriggerOutputs() as outputs:
        outputs.assign({"test": target})
        try:
            outputs.fire("test", event)
        except DeviceError as error:
            raise RunError(f"The pulse failed: {error}. Check {target}.") from None
        time.sleep(_TEST_PULSE_S)
