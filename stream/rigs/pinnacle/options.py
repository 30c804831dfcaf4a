"""The options of a `pinnacle:` source, checked as far as they can be without knowing the model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from stream.address import split_options
from stream.errors import InputError
from stream.rigs.pinnacle.amplifiers import HIGHPASS_HZ, LINES, Amplifier

_NAMES = ("gain", "rate_hz", "lowpass_hz", "highpass_hz", "names", "invert", "markers")
_GAINS = {"10": 10, "100": 100, "off": 0}


@dataclass(frozen=True)
class SourceOptions:
    """What an address says. A gain of 0 leaves a channel out, and `highpass` is a filter's code."""

    port: str
    gains: tuple[int, ...]
    rate_hz: int | None
    lowpass_hz: int | None
    highpass: int | None
    names: tuple[str, ...]
    invert: tuple[str, ...]
    markers: tuple[int, ...]

    @classmethod
    def parse(cls, place: str) -> Self:
        """Read what follows `pinnacle:`."""
        port, options = split_options(place, _NAMES)
        if "gain" not in options:
            raise InputError(
                "A Pinnacle cannot tell the gain of its preamplifier, and microvolts depend on it. "
                f"Look it up, and give pinnacle:{port}?gain=10 or pinnacle:{port}?gain=100."
            )
        lists = {name: [each.strip() for each in text.split(",")] for name, text in options.items()}
        gains = tuple(_GAINS[_choice("gain", text, list(_GAINS))] for text in lists["gain"])
        if not any(gains):
            raise InputError("The option gain leaves out every channel. Give one 10 or 100.")
        highpass, lines = options.get("highpass_hz"), [str(line) for line in LINES]
        if highpass is not None:
            _choice("highpass_hz", highpass, HIGHPASS_HZ)
        return cls(
            port,
            gains,
            _hertz("rate_hz", options.get("rate_hz")),
            _hertz("lowpass_hz", options.get("lowpass_hz")),
            None if highpass is None else HIGHPASS_HZ.index(highpass),
            tuple(lists.get("names", ())),
            tuple(lists.get("invert", ())),
            tuple(sorted({int(_choice("markers", n, lines)) for n in lists.get("markers", ())})),
        )

    def check_for(self, amplifier: Amplifier) -> None:
        """Refuse what this model cannot do."""
        model, count = amplifier.link.unit.model, amplifier.CHANNELS
        if len(self.gains) not in (1, count):
            raise InputError(
                f"The option gain has {len(self.gains)} values, but the {model} has {count} "
                "channels. Give one value for all, or one for each."
            )
        if self.names and (len(self.names) != count or not all(self.names)):
            raise InputError(
                f"The option names is {','.join(self.names)!r}. Give a name for each of the "
                f"{model}'s {count} channels, also for those that are left out."
            )
        if self.highpass is not None and "highpass" not in amplifier.SETTINGS:
            raise InputError(f"The {model} has no high-pass filter to set. Leave out highpass_hz.")
        for name, value, allowed in (
            ("rate_hz", self.rate_hz, amplifier.RATES_HZ),
            ("lowpass_hz", self.lowpass_hz, amplifier.LOWPASS_HZ),
        ):
            if value is not None and value not in allowed:
                raise InputError(
                    f"The option {name} is {value}. For the {model}, give {allowed[0]} to "
                    f"{allowed[-1]}."
                )


def _choice(name: str, text: str, choices: Sequence[str]) -> str:
    if text not in choices:
        raise InputError(f"The option {name} has {text!r}. Choose from: {', '.join(choices)}.")
    return text


def _hertz(name: str, text: str | None) -> int | None:
    if text is not None and not text.isdecimal():
        raise InputError(f"The option {name} is {text!r}. Give a whole number of hertz.")
    return None if text is None else int(text)
