"""The commands, samples and TTL lines of each amplifier.

The two give different meanings to the same command numbers. So each has a class of its own, and
only `amplifier_on` chooses between them. Channels count from 0 here, and lines from 1.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream.errors import InputError
from stream.rigs.pinnacle.frames import VALUES_AT, Command
from stream.rigs.pinnacle.link import Link, Request

LINES = (1, 2, 3, 4)
HIGHPASS_HZ = ("0.5", "1", "10", "0")
"""The 8401-HR's high-pass filters, in the order of their codes. The last is no filter."""

_STREAM, _GET_RATE, _SET_RATE = Command(6, "B"), Command(100, gives="H"), Command(101, "H")
_SPAN_UV = 4.096e6


class ChannelSetting(NamedTuple):
    """The number of the command that reads it, which the next writes, and its `struct` code."""

    number: int
    code: str


class Amplifier(ABC):
    """What the two models have in common."""

    CHANNELS: ClassVar[int]
    FRAME_SIZE: ClassVar[int]
    LINE_BITS: ClassVar[dict[int, int]]
    RATES_HZ: ClassVar[range]
    LOWPASS_HZ: ClassVar[range]
    SETTINGS: ClassVar[dict[str, ChannelSetting]]

    def __init__(self, link: Link) -> None:
        self.link = link

    def start(self) -> None:
        """Start the samples. The first can come before the answer."""
        self.link.listen(self.FRAME_SIZE)
        self.link.ask(_STREAM, 1)

    def stop(self) -> None:
        """Stop the samples."""
        self.link.listen(None)
        self.link.ask(_STREAM, 0)

    def rate_hz(self, wanted: int | None) -> int:
        """Return the rate, after setting it if one is wanted."""
        if wanted is not None:
            self.link.ask(_SET_RATE, wanted)
        (rate_hz,) = self.link.ask(_GET_RATE)
        if wanted not in (None, rate_hz):
            raise InputError(
                f"The Pinnacle on {self.link.place} runs at {rate_hz} Hz when it is asked for "
                f"{wanted} Hz. Give rate_hz={rate_hz}, or another rate."
            )
        return rate_hz

    def setting(self, name: str, channel: int, wanted: int | None = None) -> int:
        """Return one of a channel's `SETTINGS`, after changing it if another value is wanted."""
        number, code = self.SETTINGS[name]
        (value,) = self.link.ask(Command(number, "B", code), channel)
        if wanted is None or wanted == value:
            return value
        self.link.ask(Command(number + 1, f"B{code}"), channel, wanted)
        return self.setting(name, channel)

    @abstractmethod
    def names(self) -> list[str]:
        """Return a name for each channel."""

    @abstractmethod
    def prepare(self, channels: Iterable[int], input_lines: Iterable[int]) -> None:
        """Make these channels fit for EEG, and these lines readable."""

    @abstractmethod
    def gain(self, channel: int) -> float:
        """Return the amplification that follows the preamplifier's."""

    @abstractmethod
    def converter_uv(self, frames: NDArray[np.uint8]) -> NDArray[np.float64]:
        """Turn frames x bytes into samples x channels, in microvolts after all amplification."""

    @abstractmethod
    def switch(self, line: int, *, high: bool) -> Request:
        """Send the command that sets a line's level."""

    def hold_low(self, line: int) -> None:
        """Make a line an output that is low, without its being high on the way."""
        self.link.answer(self.switch(line, high=False))


class Amplifier8206(Amplifier):
    """Three channels of 16 bits."""

    CHANNELS, FRAME_SIZE = 3, 16
    LINE_BITS: ClassVar[dict[int, int]] = {line: 0x100 >> line for line in LINES}
    RATES_HZ, LOWPASS_HZ = range(100, 2001), range(11, 501)
    SETTINGS: ClassVar[dict[str, ChannelSetting]] = {"lowpass": ChannelSetting(102, "H")}
    _SET_LINE, _GET_FILTER_KIND, _THREE_EEG = Command(104, "BB"), Command(107, gives="B"), 2

    def names(self) -> list[str]:
        """Name the third channel by the filter that the amplifier was built with."""
        (kind,) = self.link.ask(self._GET_FILTER_KIND)
        return ["EEG1", "EEG2", "EEG3" if kind == self._THREE_EEG else "EMG"]

    def prepare(self, channels: Iterable[int], input_lines: Iterable[int]) -> None:
        """Do nothing. To make an input of an output would let a stimulator's wire float."""

    def gain(self, channel: int) -> float:
        """Return its fixed gain."""
        return 50.2918

    def converter_uv(self, frames: NDArray[np.uint8]) -> NDArray[np.float64]:
        """Read three little-endian numbers."""
        values = frames[:, VALUES_AT : VALUES_AT + 6].astype(np.float64)
        return ((values[:, 0::2] + 256 * values[:, 1::2]) / 65535 - 0.5) * _SPAN_UV

    def switch(self, line: int, *, high: bool) -> Request:
        """Set the level, which also makes the line an output."""
        return self.link.send(self._SET_LINE, line - 1, high)


class Amplifier8401(Amplifier):
    """Four channels of 18 bits."""

    CHANNELS, FRAME_SIZE = 4, 31
    LINE_BITS: ClassVar[dict[int, int]] = {line: 1 << line - 1 for line in LINES}
    RATES_HZ, LOWPASS_HZ = range(2000, 20_001), range(21, 15_001)
    SETTINGS: ClassVar[dict[str, ChannelSetting]] = {
        "highpass": ChannelSetting(102, "B"),
        "lowpass": ChannelSetting(104, "H"),
        "reference": ChannelSetting(106, "B"),
        "second_stage": ChannelSetting(130, "B"),
    }
    _SET_CONNECTED, _GET_CONNECTED = Command(121, "B"), Command(122, gives="B")
    _SET_LINE_MODES, _GET_LINE_MODES = Command(127, "BB"), Command(128, gives="BB")
    _SET_LINES = Command(129, "BB")
    _TO_GROUND, _UNIT_GAIN = 1, 0b10
    _FIRST_BYTES, _SHIFTS = VALUES_AT + np.array([6, 4, 2, 0]), np.array([0, 2, 4, 6])

    def names(self) -> list[str]:
        """Return the letters of its inputs. What they carry depends on the preamplifier."""
        return list("ABCD")

    def prepare(self, channels: Iterable[int], input_lines: Iterable[int]) -> None:
        """Connect the channels, without a biosensor's bias, and make the lines digital."""
        (connected,) = self.link.ask(self._GET_CONNECTED)
        for channel in channels:
            self.setting("reference", channel, self._TO_GROUND)
            connected |= 1 << channel
        self.link.ask(self._SET_CONNECTED, connected)
        for line in input_lines:
            self._make_digital(line, driven=False)

    def gain(self, channel: int) -> float:
        """Return 10 times the gain of the second stage, which is 1 or 5."""
        return 10.0 if self.setting("second_stage", channel) & self._UNIT_GAIN else 50.0

    def converter_uv(self, frames: NDArray[np.uint8]) -> NDArray[np.float64]:
        """Read nine bytes as one big-endian number, whose lowest 18 bits are the first channel."""
        high, middle, low = (frames[:, self._FIRST_BYTES + n].astype(np.int64) for n in range(3))
        counts = (high << 16 | middle << 8 | low) >> self._SHIFTS & 2**18 - 1
        return (np.asarray(counts, np.float64) / 2**18 - 0.5) * _SPAN_UV

    def switch(self, line: int, *, high: bool) -> Request:
        """Set the level, and leave the other lines as they are."""
        return self.link.send(self._SET_LINES, self.LINE_BITS[line], self.LINE_BITS[line] * high)

    def hold_low(self, line: int) -> None:
        """Set the level first, since the line shows it as soon as it is driven."""
        super().hold_low(line)
        self._make_digital(line, driven=True)

    def _make_digital(self, line: int, *, driven: bool) -> None:
        bit, modes = self.LINE_BITS[line], self.link.ask(self._GET_LINE_MODES)
        if (wanted := (modes[0] | bit * driven, modes[1] | bit)) != modes:
            self.link.ask(self._SET_LINE_MODES, *wanted)


def amplifier_on(link: Link) -> Amplifier | None:
    """Return the commands for the model that has answered, unless it is no amplifier."""
    kinds: dict[str, type[Amplifier]] = {"8206-HR": Amplifier8206, "8401-HR": Amplifier8401}
    return kinds[link.unit.model](link) if link.unit.model in kinds else None
