"""Intan's Stimulation/Recording Controller. It presses a key in RHX, and changes no setting.

RHX accepts a key press whether or not anything follows from it. So the stimuli of the keys are
read beforehand, and a thread of ours reads them again whenever RHX has been stopped.
"""

import threading
import time
from collections.abc import Hashable, Iterator, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import NamedTuple

from online.events import TriggerEvent
from online.triggers.devices.protocol import TIMEOUT_S, Device, DeviceError, DeviceNews, Options
from stream.errors import InputError, Unreachable, listing, unknown
from stream.rigs.intan.commands import CommandPort, command_port, identity_of

ASK_EVERY_S = 1.0
"""RHX keeps every command in its window, so it is not asked while its samples show that it runs."""
_KEYS = tuple(f"F{number}" for number in range(1, 9))
_OF_ALL = (
    "TriggerEdgeOrLevel",
    "TriggerHighOrLow",
    "PulseOrTrain",
    "NumberOfStimPulses",
    "PulseTrainPeriodMicroseconds",
    "PostTriggerDelayMicroseconds",
    "RefractoryPeriodMicroseconds",
    "FirstPhaseDurationMicroseconds",
)
_OF_SHAPED = ("Shape", "Polarity", "SecondPhaseDurationMicroseconds", "InterphaseDelayMicroseconds")
_UNITS = {"MicroAmps": "µA", "Volts": "V"}


class Phase(NamedTuple):
    """A part of a pulse. A digital output has no amplitude."""

    amplitude: float | None
    length_s: float


@dataclass(frozen=True)
class Stimulus:
    """What one channel plays when its key is pressed."""

    channel: str
    key: str
    phases: tuple[Phase, ...]
    unit: str
    pulses: int
    period_s: float
    delay_s: float
    refractory_s: float
    plays_unpressed: bool

    @property
    def busy_s(self) -> float:
        """For how long the channel ignores its key after a press."""
        pulse_s = sum(phase.length_s for phase in self.phases)
        return self.delay_s + max(0, self.pulses - 1) * self.period_s + pulse_s + self.refractory_s

    @property
    def is_empty(self) -> bool:
        """It has no pulse with both an amplitude and a length."""
        return not self.pulses or not any(p.amplitude != 0 and p.length_s for p in self.phases)

    def __str__(self) -> str:
        pulse = " then ".join(
            f"{'high' if amplitude is None else f'{amplitude + 0:g} {self.unit}'} "
            f"for {1000 * length_s:g} ms"
            for amplitude, length_s in self.phases
        )
        train = f"{self.pulses} pulses, one every {1000 * self.period_s:g} ms,"
        after = f", after {1000 * self.delay_s:g} ms" * bool(self.delay_s)
        return f"{self.channel} plays {'a pulse' if self.pulses == 1 else train} of {pulse}{after}"


def _read_stimuli(rhx: CommandPort) -> list[Stimulus]:
    """Return the enabled stimuli that a key starts, on headstages and the controller's outputs."""
    kind, has_expander, *pretends = rhx.get(["Type", "ExpanderConnected", "Synthetic", "Playback"])
    if not (kind or "").startswith("controllerstimrecord"):
        raise InputError(
            f"The controller of {rhx.name} can only record. Use a Stimulation/Recording "
            "Controller, or another trigger target."
        )
    if "true" in pretends:
        raise InputError(
            f"{rhx.name} plays a file or a demonstration, so it stimulates nothing. Start it with "
            "the controller, or leave out the trigger target for a dry run."
        )
    analog, digital = (2, 2) if has_expander == "false" else (8, 16)
    channels = [
        *rhx.amplifier_channels(),
        *(f"ANALOG-OUT-{number + 1}" for number in range(analog)),
        *(f"DIGITAL-OUT-{number + 1:02}" for number in range(digital)),
    ]
    switches = rhx.get([f"{channel}.StimEnabled" for channel in channels])
    enabled = [name for name, on in zip(channels, switches, strict=True) if on == "true"]
    sources = rhx.get([f"{channel}.Source" for channel in enabled])
    return [
        _read_stimulus(rhx, channel, source.removeprefix("keypress").upper())
        for channel, source in zip(enabled, sources, strict=True)
        if source and source.startswith("keypress")
    ]


def _read_stimulus(rhx: CommandPort, channel: str, key: str) -> Stimulus:
    unit = {"DIGITAL": "", "ANALOG": "Volts"}.get(channel.partition("-")[0], "MicroAmps")
    amplitudes = (f"FirstPhaseAmplitude{unit}", f"SecondPhaseAmplitude{unit}")
    names = (*_OF_ALL, *_OF_SHAPED, *amplitudes) if unit else _OF_ALL
    values = rhx.get([f"{channel}.{name}" for name in names])
    told = {name: value for name, value in zip(names, values, strict=True) if value is not None}
    try:
        return Stimulus(
            channel,
            key,
            tuple(_phases(told, unit)),
            _UNITS.get(unit, ""),
            pulses=int(told["NumberOfStimPulses"]) if told["PulseOrTrain"] == "pulsetrain" else 1,
            period_s=_seconds(told, "PulseTrainPeriod"),
            delay_s=_seconds(told, "PostTriggerDelay"),
            refractory_s=_seconds(told, "RefractoryPeriod"),
            plays_unpressed=(told["TriggerEdgeOrLevel"], told["TriggerHighOrLow"])
            == ("level", "low"),
        )
    except (KeyError, ValueError) as error:
        raise InputError(
            f"{rhx.name} does not tell the stimulus of {channel} ({error}). Use RHX 3.3 or 3.4."
        ) from None


def _seconds(told: Mapping[str, str], name: str) -> float:
    return float(told[f"{name}Microseconds"]) / 1e6


def _phases(told: Mapping[str, str], unit: str) -> Iterator[Phase]:
    first_s = _seconds(told, "FirstPhaseDuration")
    if not unit:
        yield Phase(None, first_s)
        return
    sign = -1 if told["Polarity"] == "negativefirst" else 1
    yield (first := Phase(sign * float(told[f"FirstPhaseAmplitude{unit}"]), first_s))
    if told["Shape"] == "biphasicwithinterphasedelay":
        yield Phase(0.0, _seconds(told, "InterphaseDelay"))
    if told["Shape"] != "monophasic":
        second = -sign * float(told[f"SecondPhaseAmplitude{unit}"])
        yield Phase(second, _seconds(told, "SecondPhaseDuration"))
    if told["Shape"] == "triphasic":
        yield first


class _Line(NamedTuple):
    key: str
    channels: tuple[str, ...]
    """Those that the key drove when the target was opened. It may never drive another."""


class IntanStimulator(Device):
    """Presses one of the keys F1 to F8, which the lab has given its stimuli in RHX."""

    OPTIONS = ("key",)
    ANSWERS = True

    def __init__(self, place: str, options: Options) -> None:
        _key(options)  # A mistake in the target should not use up RHX's one connection.
        self._stimuli: list[Stimulus] = []
        self._revision = -1
        """That of the command port when the stimuli were read."""
        self._refusal: str | None = None
        self._busy_until: dict[str, float] = {}
        self._reviewing = threading.Lock()
        self._changed, self._closing = threading.Event(), threading.Event()
        with ExitStack() as stack:
            self._rhx = rhx = stack.enter_context(command_port(place))
            rhx.connect()
            self._read()
            self._changed.clear()
            rhx.on_joining.append(self._review)
            stack.callback(rhx.on_joining.remove, self._review)
            thread = threading.Thread(target=self._keep_watch, name="Intan stimuli", daemon=True)
            thread.start()
            stack.callback(thread.join)
            stack.callback(self._closing.set)
            self._held = stack.pop_all()

    @classmethod
    def identity(cls, place: str) -> Hashable:
        """Return the same for all names of one RHX."""
        return identity_of(place)

    def line(self, options: Options) -> _Line:
        """Return the key that `key` names, unless it would stimulate nothing."""
        key = _key(options)
        line = _Line(key, tuple(stimulus.channel for stimulus in self._stimuli_of(key)))
        if flaw := self._flaw(line):
            raise InputError(f"{self._rhx.name} cannot be used: {flaw}.")
        return line

    def outputs(self, line: _Line) -> list[str]:
        """Name the channels that the key drives."""
        return [f"channel {channel}" for channel in line.channels]

    def describe(self, line: _Line) -> str:
        """Return the stimuli that the key starts."""
        return "; ".join(map(str, self._stimuli_of(line.key))) or f"{line.key} starts nothing"

    def busy_s(self, line: _Line) -> float:
        """Return the longest stimulus, with its delay and RHX's refractory period."""
        return max((stimulus.busy_s for stimulus in self._stimuli_of(line.key)), default=0.0)

    def objection(self, line: _Line) -> str | None:
        """Refuse an RHX that is gone or stopped, and a key that would not do what it should."""
        if fault := self._rhx.fault or self._refusal:
            return fault.removesuffix(".")
        if self._rhx.mode == "Stop":
            return "RHX is stopped; press Run or Record in it"
        if self._revision != self._rhx.revision:
            return "the stimuli in RHX may have changed, and are being read again"
        return self._flaw(line)

    def fire(self, line: _Line, event: TriggerEvent) -> None:
        """Press the key, unless its last stimulus is still under way."""
        revision = self._revision
        if objection := self.objection(line):
            raise DeviceError(objection)
        if time.perf_counter() < self._busy_until.get(line.key, 0.0):
            raise DeviceError(f"the last stimulus of {line.key} is not over")
        try:
            self._rhx.press_key(line.key.lower(), revision, TIMEOUT_S)
        except Unreachable as error:
            raise DeviceError(str(error).removesuffix(".")) from None
        self._busy_until[line.key] = time.perf_counter() + self.busy_s(line)

    def news(self, *, wait: bool = False) -> list[DeviceNews]:
        """Tell when the stimuli have changed."""
        if not self._changed.is_set():
            return []
        self._changed.clear()
        return [DeviceNews("its stimuli have changed")]

    def close(self) -> None:
        """Let go of RHX. A stimulus that is under way plays to its end."""
        self._held.close()

    def _stimuli_of(self, key: str) -> list[Stimulus]:
        return [stimulus for stimulus in self._stimuli if stimulus.key == key]

    def _flaw(self, line: _Line) -> str | None:
        key, stimuli = line.key, self._stimuli_of(line.key)
        if added := [each.channel for each in stimuli if each.channel not in line.channels]:
            return (
                f"{key} now also drives {listing(added)}, which may be another animal's; undo "
                "that in RHX, or start a new run"
            )
        if not stimuli:
            return (
                f"no channel is stimulated by the key {key}; under Set Stim in RHX, enable a "
                f"channel and make {key} its trigger source"
            )
        if endless := [each.channel for each in stimuli if each.plays_unpressed]:
            return (
                f"{listing(endless)} would be stimulated for as long as {key} is not pressed; "
                "under Set Stim in RHX, choose an edge trigger"
            )
        if all(each.is_empty for each in stimuli):
            return (
                f"the stimulus of {listing([each.channel for each in stimuli])} has no amplitude "
                "or no length; give it both under Set Stim in RHX"
            )
        return None

    def _keep_watch(self) -> None:
        while not self._closing.wait(ASK_EVERY_S if self._rhx.fault else ASK_EVERY_S / 4):
            self._review()

    def _review(self) -> None:
        rhx = self._rhx
        with self._reviewing, suppress(Unreachable):  # The command port keeps the fault.
            rhx.connect()
            if rhx.fault or rhx.mode == "Stop" or time.perf_counter() - rhx.heard_at > ASK_EVERY_S:
                rhx.ask_mode()
            if rhx.mode != "Stop" and self._revision != rhx.revision:
                revision = rhx.revision
                try:
                    self._read()
                except Unreachable:
                    raise
                except InputError as error:
                    self._refusal, self._revision = str(error), revision

    def _read(self) -> None:
        revision, before = self._rhx.revision, self._stimuli
        self._stimuli = _read_stimuli(self._rhx)
        self._refusal, self._revision = None, revision
        if self._stimuli != before:
            self._changed.set()


def _key(options: Options) -> str:
    if (key := options.get("key", "F1").upper()) not in _KEYS:
        raise unknown("key", options["key"], _KEYS)
    return key
