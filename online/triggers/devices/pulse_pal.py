"""Sanworks' Pulse Pal. It soft-triggers the trains on the device, and changes none of its settings.

From firmware 22 the device tells its trains and counts their starts. A thread of ours keeps asking,
so that a trigger never waits for an answer.
"""

import struct
import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from online.events import TriggerEvent
from online.triggers.devices.protocol import DeviceError, DeviceNews, Options, whole_number
from online.triggers.devices.serial_port import SerialDevice
from stream.errors import InputError, Unreachable, notice

_PREFIX, _HANDSHAKE, _TRIGGER, _STOP, _DISCONNECT = 213, 72, 77, 80, 81
_PARAMETERS, _STATUS = 93, 101
_PULSE_PAL, _OTHER_FIRMWARE = 75, {87: "Wave Pal", 83: "Synth Pal"}
_TELLS_FROM = 22
BOOT_S = 10.0
_ANSWER_S, _QUIET_S, _START_S, ASK_EVERY_S = 1.0, 0.05, 0.01, 1.0
_TICK_S = 50e-6
_PARAMETER_LAYOUT = struct.Struct("<32I12H16B10x")
"""Each parameter for the four outputs in turn: 8 times, 3 voltages and 4 switches."""
_STATUS_LAYOUT = struct.Struct("<B2I4II")


@dataclass(frozen=True)
class Train:
    """What one output plays. A `custom` train's length and voltages cannot be read."""

    volts: float
    pulse_s: float
    interval_s: float
    length_s: float
    delay_s: float
    biphasic: bool
    custom: int

    @property
    def is_default(self) -> bool:
        """It is what the device loads at power-up, and after a communication failure."""
        times_ms = [round(1000 * s, 1) for s in (self.pulse_s, self.interval_s, self.length_s)]
        return (self.volts, times_ms, self.biphasic, self.custom) == (5, [0.1, 1, 1000], False, 0)

    def __str__(self) -> str:
        after = f", after {self.delay_s:g} s" * bool(self.delay_s)
        if self.custom:
            return f"custom train {self.custom}{after}"
        return (
            f"{'biphasic ' * self.biphasic}pulses of {self.volts:g} V and {1000 * self.pulse_s:g} "
            f"ms, {1000 * self.interval_s:g} ms apart, for {self.length_s:g} s{after}"
        )


def _trains(reply: bytes) -> list[Train]:
    trains = []
    for output in range(4):
        pulse, _, _, interval, _, _, length, delay, code, _, _, biphasic, custom, _, _ = (
            _PARAMETER_LAYOUT.unpack(reply)[output::4]
        )
        ticks = {"pulse_s": pulse, "interval_s": interval, "length_s": length, "delay_s": delay}
        times_s = {name: round(count * _TICK_S, 5) for name, count in ticks.items()}
        volts = round(code / 65535 * 20 - 10, 2)
        trains.append(Train(volts, biphasic=biphasic > 0, custom=custom, **times_s))
    return trains


class _Line(NamedTuple):
    outputs: tuple[int, ...]
    """From 0."""
    allows_defaults: bool


class PulsePal(SerialDevice):
    """Triggers some of the four outputs."""

    OPTIONS = ("channels", "baud", "allow_defaults")
    ANSWERS = True
    PORT_OPTIONS: ClassVar[dict[str, str | None]] = {"baud": "115200"}

    def __init__(self, place: str, options: Options) -> None:
        super().__init__(place, options)
        self._trains: list[Train] = []
        self._fault: str | None = None
        self._unchecked: deque[tuple[_Line, TriggerEvent]] = deque()
        self._news: deque[DeviceNews] = deque()
        self._starts = [0] * 4
        """Of each output: those that no trigger has been matched with yet."""
        self._wake, self._asking, self._closing = threading.Event(), threading.Lock(), False
        self._thread = threading.Thread(target=self._keep_asking, name="Pulse Pal", daemon=True)
        try:
            if (version := self._greet(place)) >= _TELLS_FROM:
                self._ask(_STATUS, _STATUS_LAYOUT.size)  # That clears its counts.
                self._trains = _trains(self._ask(_PARAMETERS, _PARAMETER_LAYOUT.size))
                self._thread.start()
            else:
                notice(
                    f"The Pulse Pal on {place} has firmware {version}, so its trains cannot be "
                    "read, nor its triggers checked. Firmware 22 allows both."
                )
        except BaseException as error:
            self._port.close()
            if isinstance(error, DeviceError):
                raise InputError(f"The Pulse Pal on {place} failed: {error}. Restart it.") from None
            raise

    def _greet(self, place: str) -> int:
        """Return the firmware's version. A starting device answers late, and all at once."""
        deadline, reply = time.perf_counter() + BOOT_S, b""
        self._discard_unread()
        while len(reply) < 5 and time.perf_counter() < deadline:
            self._send(bytes([_PREFIX, _HANDSHAKE]))
            if not (reply := reply + self._read(1, _ANSWER_S)):
                # Boards with native USB may answer only once DTR says that a program is there.
                with suppress(OSError):
                    self._port.dtr = True
            while reply and time.perf_counter() < deadline and (more := self._read(999, _QUIET_S)):
                reply += more
            if other := reply and _OTHER_FIRMWARE.get(reply[-5:][0]):
                raise InputError(f"{place} runs {other} firmware. Load Pulse Pal's onto it.")
        if len(reply) < 5 or reply[-5] != _PULSE_PAL:
            raise Unreachable(f"No Pulse Pal answered on {place}. Check the port and the cable.")
        return int.from_bytes(reply[-4:], "little")

    def line(self, options: Options) -> _Line:
        """Return the outputs that `channels` names."""
        texts = options.get("channels", "1").split(",")
        outputs = sorted({whole_number("channels", text, 1, 4) - 1 for text in texts})
        allows = whole_number("allow_defaults", options.get("allow_defaults", "0"), 0, 1)
        return _Line(tuple(outputs), bool(allows))

    def outputs(self, line: _Line) -> list[str]:
        """Name each of the line's outputs."""
        return [f"channel {output + 1}" for output in line.outputs]

    def describe(self, line: _Line) -> str:
        """Return the trains that a trigger plays."""
        known = line.outputs if self._trains else ()
        return "; ".join(f"channel {output + 1} plays {self._trains[output]}" for output in known)

    def busy_s(self, line: _Line) -> float:
        """Return the longest train, with its delay."""
        trains = [self._trains[output] for output in line.outputs if self._trains]
        return max((t.delay_s + t.length_s * (not t.custom) for t in trains), default=0.0)

    def objection(self, line: _Line) -> str | None:
        """Refuse a device that does not answer, or that would play its power-up train."""
        if self._fault or line.allows_defaults or not self._trains:
            return self._fault
        if any(self._trains[output].is_default for output in line.outputs):
            return (
                "the Pulse Pal holds its power-up train of 5 V pulses; load your own, or add "
                "allow_defaults=1 to the target"
            )
        return None

    def fire(self, line: _Line, event: TriggerEvent) -> None:
        """Send a soft trigger, and have its start checked."""
        if objection := self.objection(line):
            raise DeviceError(objection)
        self._send(bytes([_PREFIX, _TRIGGER, sum(1 << output for output in line.outputs)]))
        if self._trains:
            self._unchecked.append((line, event))
            self._wake.set()

    def news(self, *, wait: bool = False) -> list[DeviceNews]:
        """Return the triggers that started no train, and changes to the trains."""
        if wait and self._thread.is_alive():
            self._check()
        return [self._news.popleft() for _ in range(len(self._news))]

    def close(self) -> None:
        """Stop all trains, and close the port."""
        self._closing = True
        self._wake.set()
        # Before firmware 22, a trigger during a train starts another after the first stop.
        with suppress(DeviceError):
            for code in (_STOP, _DISCONNECT) if self._port.is_open else ():
                self._send(bytes([_PREFIX, code]))
                time.sleep(0.01)
        if self._thread.is_alive():
            self._thread.join()
        super().close()

    def _keep_asking(self) -> None:
        while not self._closing:
            self._wake.wait(ASK_EVERY_S)
            self._wake.clear()
            if not self._closing:
                self._check()

    def _check(self) -> None:
        with self._asking:
            sent = [self._unchecked.popleft() for _ in range(len(self._unchecked))]
            time.sleep(_START_S * bool(sent))
            try:
                counts = _STATUS_LAYOUT.unpack(self._ask(_STATUS, _STATUS_LAYOUT.size))[3:7]
                self._match(sent, counts)
                sent = []
                trains = _trains(self._ask(_PARAMETERS, _PARAMETER_LAYOUT.size))
            except DeviceError as error:
                self._fault = f"{error}; if it shows COMM. FAILURE, click its joystick"
                self._news += (DeviceNews("the Pulse Pal does not answer", e) for _, e in sent)
                return
            has_changed, self._trains, self._fault = trains != self._trains, trains, None
            self._news += [DeviceNews("its trains have changed")] * has_changed

    def _match(self, sent: list[tuple[_Line, TriggerEvent]], counts: tuple[int, ...]) -> None:
        """Give each trigger a start. A trigger sent while we asked may be in this count already."""
        self._starts = [spare + count for spare, count in zip(self._starts, counts, strict=True)]
        for line, event in sent:
            if not all(self._starts[output] for output in line.outputs):
                self._news.append(DeviceNews("the Pulse Pal started no train for it", event))
            for output in line.outputs:
                self._starts[output] = max(0, self._starts[output] - 1)
        waiting = [output for line, _ in list(self._unchecked) for output in line.outputs]
        self._starts = [min(n, waiting.count(output)) for output, n in enumerate(self._starts)]

    def _ask(self, code: int, size: int) -> bytes:
        self._discard_unread()
        self._send(bytes([_PREFIX, code]))
        if len(reply := self._read(size, _ANSWER_S)) < size:
            raise DeviceError("the Pulse Pal does not answer")
        return reply
