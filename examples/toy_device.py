"""A trigger device of your own: each trigger adds a line to a text file.

spikewave.register_device("toy", ToyDevice)
spikewave.send_test_pulse("toy:pulses.txt?word=flash")
"""

from collections.abc import Mapping
from pathlib import Path

import spikewave


class ToyDevice(spikewave.Device):
    OPTIONS = ("word",)

    def __init__(self, place: str, options: Mapping[str, str]) -> None:
        try:
            self.file = Path(place).open("ab", buffering=0)  # noqa: SIM115
        except OSError as error:
            raise spikewave.InputError(f"Cannot open {place}: {error}. Give another.") from None

    def line(self, options: Mapping[str, str]) -> str:
        """Each animal may have a word of its own, as it may have a line of a real device."""
        return options.get("word", "pulse")

    def fire(self, line: str, event: spikewave.TriggerEvent) -> None:
        try:
            self.file.write(f"{line} {event.decided_s}\n".encode())
        except OSError as error:
            raise spikewave.DeviceError(f"the file failed: {error}") from None

    def close(self) -> None:
        self.file.close()
