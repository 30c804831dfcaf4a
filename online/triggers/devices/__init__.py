"""Trigger devices. A new one takes a module that follows `Device`, and a line in `DEVICES`."""

import operator
import time
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple

from online.config import Settings
from online.events import TriggerEvent
from online.triggers.devices.protocol import Device, DeviceError, DeviceNews, Options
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
        "pulsepal": "online.triggers.devices.pulse_pal:PulsePal",
        "openephys": "online.triggers.devices.open_ephys:NetworkEvents",
        "zmq": "online.triggers.devices.messages:ZmqTrigger",
        "lsl": "online.triggers.devices.messages:LslTrigger",
        "pinnacle": "online.triggers.devices.pinnacle:PinnacleOutput",
        "intan": "online.triggers.devices.intan:IntanStimulator",
        "nidaq": "online.triggers.devices.nidaq:NidaqOutput",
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


class _Line(NamedTuple):
    device: Device
    line: Any


class TriggerOutputs(Closing):
    """The open devices of a run. Animals can share one, on different lines or bytes.

    `default` replaces the targets of the settings.
    """

    def __init__(self, default: Targets | None = None) -> None:
        self.default = default
        self._stack = ExitStack()
        self._devices: dict[Hashable, tuple[Device, dict[str, str]]] = {}
        """By their identity, each with the options that its targets have given for its port."""
        self._lines: dict[str, _Line] = {}
        self._assigned: dict[str, Target | None] = {}

    @property
    def has_devices(self) -> bool:
        """Some target is a device, and not a function."""
        return bool(self._devices)

    def open(self, target: str) -> None:
        """Open and check a target, unless that has been done."""
        if target in self._lines:
            return
        scheme, _, rest = target.partition(":")
        if scheme.lower() not in DEVICES or not rest:
            raise InputError(
                f"{target!r} is not a trigger target. Give serial:PORT, pulsepal:PORT, "
                "pinnacle:PORT, intan:HOST, nidaq:DEVICE/OUTPUT, "
                "openephys:tcp://HOST:PORT, zmq:tcp://HOST:PORT or lsl:NAME."
            )
        kind = DEVICES[scheme.lower()]
        place, options = split_options(rest, kind.OPTIONS)
        if (identity := kind.identity(place)) not in self._devices:
            self._devices[identity] = self._stack.enter_context(kind(place, options)), {}
        device, agreed = self._devices[identity]
        if type(device) is not kind:
            raise InputError(f"{place} is named as two kinds of device. Give each its own port.")
        for name, value in _port_options(kind, options):
            if agreed.setdefault(name, value) != value:
                raise InputError(
                    f"The targets on {place} differ in {name}, which is of the whole port: "
                    f"{agreed[name] or 'none'} and {value or 'none'}. Give all the same."
                )
        self._lines[target] = _Line(device, device.line(options))

    def assign(self, targets: Mapping[str, Target | None]) -> None:
        """Give each animal its target. No two may share an output, however it is spelt."""
        users: dict[tuple[Device, str], list[str]] = {}
        for subject, target in targets.items():
            if isinstance(target, str):
                self.open(target)
                device, line = self._lines[target]
                for output in () if device.NAMES_ANIMAL else device.outputs(line):
                    users.setdefault((device, output), []).append(subject)
        for (_, output), sharing in users.items():
            if len(sharing) > 1:
                raise InputError(
                    f"{listing(sharing)} would all be stimulated through {output} of "
                    f"{targets[sharing[0]]}. Give each animal an output of its own, under "
                    "[[animals]] in a settings file."
                )
        self._assigned = dict(targets)

    def line_of(self, subject: str) -> _Line | None:
        """Return an animal's device and line, unless it has a function or no target."""
        target = self._assigned[subject]
        return self._lines[target] if isinstance(target, str) else None

    def objection(self, subject: str) -> str | None:
        """Return why an animal's device must not be armed or fired now, if there is a reason."""
        found = self.line_of(subject)
        return found.device.objection(found.line) if found else None

    def news(self, *, wait: bool = False) -> Iterator[tuple[Device, DeviceNews]]:
        """Yield what the devices have learned."""
        for device, _ in self._devices.values():
            for news in device.news(wait=wait):
                yield device, news

    def name(self, subject: str) -> str | None:
        """Return an animal's target for the log; None in a dry run."""
        target = self._assigned[subject]
        return "function" if callable(target) else target

    def fire(self, subject: str, event: TriggerEvent) -> None:
        """Send one trigger now, or raise DeviceError."""
        target = self._assigned[subject]
        if isinstance(target, str):
            device, line = self._lines[target]
            device.fire(line, event)
        elif target is not None:
            try:
                target(event)
            except Exception as error:
                raise DeviceError(f"the function raised {error!r}") from error

    def fire_test_pulse(self, subject: str) -> None:
        """Send one trigger and give it its time, or raise DeviceError."""
        target = self.name(subject)
        self.fire(
            subject,
            TriggerEvent(
                subject=subject, decided_s=0.0, action="delivered", cause="test", target=target
            ),
        )
        for _, news in self.news(wait=True):
            if news.ignored:
                raise DeviceError(news.message)
        time.sleep(_TEST_PULSE_S)

    def close(self) -> None:
        """Switch all devices off, and release them."""
        self._stack.close()


def _port_options(kind: type[Device], options: Options) -> Iterator[tuple[str, str]]:
    """Yield those on which a target has an opinion, with numbers in one spelling."""
    for name, default in kind.PORT_OPTIONS.items():
        if (value := options.get(name, default)) is not None:
            yield name, str(int(value)) if value.isdecimal() else value


def open_outputs(
    settings: Settings,
    trigger: Targets | None,
    stack: ExitStack,
    *,
    arm: bool,
    attempt: Callable[[Callable[[], None]], None] = operator.call,
) -> TriggerOutputs | None:
    """Open and check every trigger device; return None if the loop is not to be closed.

    `attempt` makes each call that opens one, and may repeat it.
    """
    given = list(trigger.values()) if isinstance(trigger, Mapping) else [trigger]
    targets = given if trigger else settings.targets
    if not (arm or any(targets)):
        return None
    outputs = stack.enter_context(TriggerOutputs(trigger))
    for target in targets:
        if isinstance(target, str):
            attempt(partial(outputs.open, target))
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
    with TriggerOutputs() as outputs:
        outputs.assign({"test": target})
        if objection := outputs.objection("test"):
            raise InputError(f"Nothing is sent: {objection}.")
        try:
            outputs.fire_test_pulse("test")
        except DeviceError as error:
            raise RunError(f"The pulse failed: {error}. Check {target}.") from None
