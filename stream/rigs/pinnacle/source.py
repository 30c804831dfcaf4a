"""The samples of a Pinnacle amplifier, as a live source."""

from collections.abc import Hashable
from contextlib import ExitStack, suppress

import numpy as np
from numpy.typing import NDArray

from stream.channels import find_channels
from stream.errors import InputError
from stream.info import StreamInfo
from stream.live import Marker
from stream.rigs.pinnacle.amplifiers import HIGHPASS_HZ, Amplifier, amplifier_on
from stream.rigs.pinnacle.connection import connected
from stream.rigs.pinnacle.frames import LINES_AT
from stream.rigs.pinnacle.link import Unit
from stream.rigs.pinnacle.losses import LossCounter
from stream.rigs.pinnacle.options import SourceOptions
from stream.rigs.source import RigSource
from stream.serial_port import port_identity


class PinnacleSource(RigSource):
    """An 8206-HR or an 8401-HR. After a power cut it gets the rate and filters that it had.

    Parameters
    ----------
    place
        The port and the options, such as "COM3?gain=10".
    wait_s
        The longest wait for the amplifier, in seconds.
    unit
        Not used: the samples are microvolts.
    """

    def __init__(self, place: str, wait_s: float = 0.0, unit: str | None = None) -> None:
        self._options = options = SourceOptions.parse(place)
        self._held = ExitStack()
        self._unit: Unit | None = None
        self._identity: Hashable = None
        self._rate_hz = options.rate_hz
        self._settings: dict[tuple[str, int], int] = {}
        self._levels: int | None = None
        self._told_no_counter = False
        super().__init__(f"The Pinnacle on {options.port}", wait_s)
        self._report("rig_settings", self._description())

    def _connect(self) -> StreamInfo:
        port = self._options.port
        # A device can come back as another port behind the same name, and is still shared then.
        identity = self._identity or port_identity(port)
        connection = self._held.enter_context(connected(port, identity, self._unit))
        with connection.setting_up() as link:
            if (amplifier := amplifier_on(link)) is None:
                raise InputError(
                    f"The Pinnacle on {port} is an {link.unit.model}, which records nothing. Give "
                    "it as the trigger target, and the amplifier's port as the source."
                )
            if link.is_listening:
                raise InputError(f"{self._name} is a source already. Close that one first.")
            self._options.check_for(amplifier)
            amplifier.stop()  # It goes on sending after a crash.
            info = self._set_up(amplifier)
            self._amplifier, self._losses = amplifier, LossCounter(info.rate_hz)
            self._held.callback(amplifier.stop)
            amplifier.start()
        self._unit, self._identity = connection.unit, identity
        return info

    def _set_up(self, amplifier: Amplifier) -> StreamInfo:
        options = self._options
        gains = options.gains * (amplifier.CHANNELS // len(options.gains))
        names = options.names or amplifier.names()
        inverted = find_channels(options.invert, names) if options.invert else []
        self._columns = [channel for channel, gain in enumerate(gains) if gain]
        self._rate_hz = amplifier.rate_hz(self._rate_hz)
        info = StreamInfo(self._rate_hz, [names[channel] for channel in self._columns])
        amplifier.prepare(self._columns, options.markers)
        chosen = {"lowpass": options.lowpass_hz, "highpass": options.highpass}
        for name in amplifier.SETTINGS:
            for channel in self._columns:
                wanted = self._settings.get((name, channel), chosen.get(name))
                self._settings[name, channel] = amplifier.setting(name, channel, wanted)
        self._gains = np.array(
            [gains[c] * amplifier.gain(c) * (-1 if c in inverted else 1) for c in self._columns]
        )
        return info

    def _description(self) -> str:
        parts = []
        for name, channel, gain in zip(self.info.channels, self._columns, self._gains, strict=True):
            text = f"{name}{' (inverted)' if gain < 0 else ''} has a total gain of {abs(gain):.0f}"
            code = self._settings.get(("highpass", channel))
            above = f"from {HIGHPASS_HZ[code & 3]}" if code is not None else "up"
            parts.append(f"{text}, and passes {above} to {self._settings['lowpass', channel]} Hz")
        return f"{self._name} is an {self._amplifier.link.unit.model}. {'; '.join(parts)}."

    def _poll(self, timeout_s: float) -> None:
        stretches = self._losses.take(self._amplifier.link.batches(timeout_s))
        if self._losses.has_counter is False and not self._told_no_counter:
            self._told_no_counter = True
            self._report(
                "no_counter",
                f"{self._name} does not number its samples, so a loss shorter than 0.1 s goes "
                "unnoticed. Ask Pinnacle for its current firmware.",
            )
        for stretch in stretches:
            frames = np.frombuffer(b"".join(stretch.frames), np.uint8)
            table = frames.reshape(len(stretch.frames), -1)
            samples = self._amplifier.converter_uv(table)[:, self._columns] / self._gains
            self._pass(samples.astype(np.float32, "C"), stretch.arrived_at, lost=stretch.lost)
            if self._options.markers:
                self._mark(table[:, LINES_AT], self._next_sample - len(table))

    def _mark(self, levels: NDArray[np.uint8], first_sample: int) -> None:
        before = np.roll(levels, 1)
        before[0] = levels[0] if self._levels is None else self._levels
        self._levels = int(levels[-1])
        for row in np.flatnonzero(levels != before).tolist():
            for line in self._options.markers:
                bit = self._amplifier.LINE_BITS[line]
                if (levels[row] ^ before[row]) & bit:
                    self._ready.append(Marker(first_sample + row, line, bool(levels[row] & bit)))

    def _disconnect(self) -> None:
        self._levels = None  # When a line changed during a break is not known.
        with suppress(InputError):
            self._held.close()
