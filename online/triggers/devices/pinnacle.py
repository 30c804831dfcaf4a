"""The TTL lines of Pinnacle's 8206-HR and 8401-HR, and the stored stimuli of its 8480-SC."""

import threading
import time
from collections.abc import Hashable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import NamedTuple

from online.events import TriggerEvent
from online.triggers.devices.protocol import (
    TIMEOUT_S,
    Device,
    DeviceError,
    DeviceNews,
    Options,
    whole_number,
)
from online.triggers.devices.pulses import PulseTimer
from stream.errors import InputError, notice
from stream.rigs.pinnacle.amplifiers import LINES, amplifier_on
from stream.rigs.pinnacle.connection import connected
from stream.rigs.pinnacle.frames import Command
from stream.rigs.pinnacle.link import PING, Link, Request
from stream.serial_port import port_identity

ASK_EVERY_S = 0.5

_RUN, _GET_STIMULUS = Command(100, "B"), Command(101, "B", "BHHHHIB")
_GET_LED_MILLIAMPS, _GET_CURRENT_PERCENT = Command(116, gives="HH"), Command(118, gives="HH")
_LOW_CURRENT = 135
_OPTICAL, _BIPHASIC, _SIMULTANEOUS = 1, 2, 4


@dataclass(frozen=True)
class Stimulus:
    """What a trigger plays on the 8480-SC: the `channels` that it uses, with a current for each."""

    channels: tuple[int, ...]
    currents: tuple[int, ...]
    pulses: int
    width_ms: float
    period_ms: float
    optical: bool
    biphasic: bool

    def __str__(self) -> str:
        currents = " and ".join(map(str, self.currents))
        return (
            f"{self.pulses} {'biphasic ' * self.biphasic}"
            f"{'light' if self.optical else 'electrical'} pulses of {self.width_ms:g} ms at "
            f"{currents}{' mA' if self.optical else '% of full current'}, one every "
            f"{self.period_ms:g} ms{', on both channels' * (len(self.channels) > 1)}"
        )


def _read_stimulus(link: Link, channel: int) -> Stimulus:
    _, period_ms, period_us, width_ms, width_us, pulses, flags = link.ask(
        _GET_STIMULUS, channel - 1
    )
    optical = bool(flags & _OPTICAL)
    channels = (1, 2) if optical and flags & (_BIPHASIC | _SIMULTANEOUS) else (channel,)
    currents = link.ask(_GET_LED_MILLIAMPS if optical else _GET_CURRENT_PERCENT)
    return Stimulus(
        channels,
        tuple(currents[each - 1] for each in channels),
        pulses,
        width_ms + width_us / 1000,
        period_ms + period_us / 1000,
        optical,
        bool(flags & _BIPHASIC),
    )


class _Line(NamedTuple):
    number: int
    """Of a TTL line, or of a channel of the 8480-SC, from 1."""
    length_s: float
    stimulus: Stimulus | None = None
    """What the 8480-SC held at the start."""


class PinnacleOutput(Device):
    """Pulses a TTL line of an amplifier, or starts the stimulus that an 8480-SC holds.

    The amplifiers have no pulse width, so a `PulseTimer` ends each pulse. Another thread finds out
    when the device is gone, and brings it back with its lines low. Each trigger follows a question
    that was answered in time, which keeps it out of the queue of a device that hangs.
    """

    OPTIONS = ("line", "pulse_ms", "channel")
    ANSWERS = True

    def __init__(self, place: str, options: Options) -> None:
        self._place = place
        self._fault: str | None = None
        self._high_lines: set[int] = set()
        """Those that are not known to be low."""
        self._playing_until: dict[int, float] = {}
        self._stimuli: dict[int, Stimulus] = {}
        self._weak_channels: set[int] = set()
        self._closing = threading.Event()
        with ExitStack() as stack:
            self._connection = stack.enter_context(connected(place, port_identity(place)))
            with self._connection.setting_up() as link:
                self._link = link
            self._held = stack.pop_all()
        self._pulses = PulseTimer[int](f"the Pinnacle on {place}", self._switch_off)
        self._thread = threading.Thread(target=self._watch, name="Pinnacle output", daemon=True)
        self._thread.start()

    @classmethod
    def identity(cls, place: str) -> Hashable:
        """Return the same as any other serial device would, so that two on one port are refused."""
        return port_identity(place)

    def line(self, options: Options) -> _Line:
        """Set a TTL line low, where a crash may have left it high, or read a channel's stimulus."""
        allowed = ("line", "pulse_ms") if amplifier_on(self._link) else ("channel",)
        for name in options.keys() - set(allowed):
            raise InputError(
                f"The Pinnacle on {self._place} is an {self._connection.unit.model}, which has no "
                f"option {name}. Check the port, or give only {' and '.join(allowed)}."
            )
        with self._connection.setting_up() as link:
            if amplifier := amplifier_on(link):
                number = whole_number("line", options.get("line", "1"), LINES[0], LINES[-1])
                pulse_ms = whole_number("pulse_ms", options.get("pulse_ms", "50"), 1, 60_000)
                self._connection.outputs.add(number)
                amplifier.hold_low(number)
                return _Line(number, pulse_ms / 1000)
            number = whole_number("channel", options.get("channel", "1"), 1, 2)
            self._stimuli[number] = stimulus = _read_stimulus(link, number)
            return _Line(number, stimulus.pulses * stimulus.period_ms / 1000, stimulus)

    def outputs(self, line: _Line) -> list[str]:
        """Name the TTL line, or each channel that the stimulus uses."""
        if line.stimulus:
            return [f"channel {channel}" for channel in line.stimulus.channels]
        return [f"line {line.number}"]

    def describe(self, line: _Line) -> str:
        """Return the pulse, or the stimulus."""
        output = f"{line.number} of the {self._connection.unit.model}"
        if not line.stimulus:
            return f"TTL line {output} goes high for {1000 * line.length_s:g} ms"
        is_weak = bool(self._weak_channels.intersection(line.stimulus.channels))
        return (
            f"channel {output} plays {self._stimuli[line.number]}"
            + "; it has reported too little current through the LED" * is_weak
        )

    def busy_s(self, line: _Line) -> float:
        """Return the length of the pulse or the stimulus."""
        return line.length_s

    def objection(self, line: _Line) -> str | None:
        """Refuse a device that is gone, and a stimulus that is empty or has changed."""
        if fault := self._fault or self._link.fault:
            is_high = line.number in self._high_lines
            return _clause(fault) + f"; line {line.number} may still be high" * is_high
        if line.stimulus and (now := self._stimuli[line.number]) != line.stimulus:
            return (
                f"the 8480-SC came back with another stimulus, of {now}; set yours again, and "
                "start a new run"
            )
        if line.stimulus and not (line.stimulus.pulses and line.stimulus.width_ms):
            return f"channel {line.number} of the 8480-SC holds no stimulus; set one first"
        return None

    def news(self, *, wait: bool = False) -> list[DeviceNews]:
        """Tell when the 8480-SC first finds too little current through an LED."""
        news, unasked = [], self._link.unasked
        while self._stimuli and unasked:
            number, values = unasked.popleft()
            weak = {n for n in (1, 2) if number == _LOW_CURRENT and int.from_bytes(values) & n}
            for channel in sorted(weak - self._weak_channels):
                self._weak_channels.add(channel)
                news.append(DeviceNews(f"too little current flows on channel {channel}"))
                notice(
                    f"The 8480-SC on {self._place} reports too little current on channel "
                    f"{channel}, so its stimuli may be weak or missing. Check that LED."
                )
        return news

    def fire(self, line: _Line, event: TriggerEvent) -> None:
        """Make sure that the device is listening, start the stimulus, and wait for its answer."""
        link, deadline = self._link, time.perf_counter() + TIMEOUT_S
        if objection := self.objection(line):
            raise DeviceError(objection)
        if time.perf_counter() < self._playing_until.get(line.number, 0.0):
            raise DeviceError("the last stimulus is still playing")
        try:
            link.answer(link.send(PING), TIMEOUT_S)
            with self._pulses.ready(line.number):
                if self._closing.is_set():
                    raise DeviceError("the Pinnacle is closed")
                if time.perf_counter() > deadline:
                    raise DeviceError("the Pinnacle answered too late")
                request = self._start(link, line)
            link.answer(request, TIMEOUT_S)  # Without the lock, so that the pulse can end.
        except InputError as error:
            raise self._failure(error) from None

    def close(self) -> None:
        """Set the TTL lines low, with a notice if that fails. An 8480-SC cannot be stopped."""
        with self._held:
            self._closing.set()
            self._pulses.close()
            self._thread.join()

    def _start(self, link: Link, line: _Line) -> Request:
        """Note the stimulus first, since a command that seems to fail may have gone out."""
        if (amplifier := amplifier_on(link)) is None:
            self._playing_until[line.number] = time.perf_counter() + line.length_s
            return link.send(_RUN, line.number - 1)
        self._high_lines.add(line.number)
        with self._pulses.pulse(line.number, line.length_s):
            return amplifier.switch(line.number, high=True)

    def _switch_off(self, number: int, timeout_s: float) -> None:
        try:
            if self._link.fault and self._closing.is_set():
                self._restore()
            if amplifier := amplifier_on(self._link):
                amplifier.link.answer(amplifier.switch(number, high=False), timeout_s)
        except InputError as error:
            raise self._failure(error) from None
        self._high_lines.discard(number)

    def _failure(self, error: InputError) -> DeviceError:
        """Forbid triggers until `_restore`, since a late answer could pass for a prompt one."""
        self._fault = str(error)
        return DeviceError(_clause(self._fault))

    def _watch(self) -> None:
        while not self._closing.wait(ASK_EVERY_S):
            try:
                if self._fault or self._link.fault:
                    self._restore()
                else:
                    self._link.ask(PING)
            except InputError as error:
                self._failure(error)

    def _restore(self) -> None:
        with self._connection.setting_up() as link:
            if amplifier := amplifier_on(link):
                for number in sorted(self._connection.outputs):
                    amplifier.hold_low(number)
            self._stimuli = {number: _read_stimulus(link, number) for number in self._stimuli}
            self._high_lines.clear()
            self._link, self._fault = link, None


def _clause(sentences: str) -> str:
    """Make a message fit into another sentence."""
    return sentences[0].lower() + sentences[1:].rstrip(".")
