"""The engine's settings, and the presets that they start from."""

import dataclasses
from dataclasses import dataclass, field
from typing import Annotated, Any

from msgspec import Meta

from online.checked import Checked
from online.detectors import DETECTORS
from online.detectors.swd.settings import SWD_PRESETS, SwdSettings
from stream.errors import InputError, unknown

PRESETS = tuple(SWD_PRESETS)


@dataclass(frozen=True, kw_only=True)
class Settings(Checked):
    """Everything that decides which events a signal gives."""

    channels: Annotated[tuple[str | int, ...], Meta(min_length=1)] | None = None
    """The channels to search, by name or by number from 1. By default, all that may be EEG."""
    per_channel: bool = False
    """Each channel is an animal of its own, named after the channel."""
    subject: Annotated[str, Meta(min_length=1)] = "animal"
    """The animal's name in events, when all channels are one animal."""
    mains_hz: tuple[Annotated[float, Meta(ge=45, le=65)], ...] = (50.0, 60.0)
    """The hum to reject. Both by default, so that no lab has to choose."""
    detectors: Annotated[tuple[str, ...], Meta(min_length=1)] = ("swd",)
    """The detectors to run."""
    swd: SwdSettings = field(default_factory=SwdSettings)
    """The settings of the `swd` detector."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in self.detectors:
            if name not in DETECTORS:
                raise unknown("detector", name, list(DETECTORS))
        object.__setattr__(self, "detectors", tuple(dict.fromkeys(self.detectors)))

    @classmethod
    def from_preset(cls, name: str, /, **values: Any) -> "Settings":
        """Start from a preset. `swd={...}` changes single settings of that detector."""
        if name not in PRESETS:
            raise unknown("preset", name, PRESETS)
        for own in dataclasses.fields(SwdSettings):
            if own.name in values:
                raise InputError(f"The setting {own.name} belongs in the table [swd]. Move it.")
        changes = values.pop("swd", {})
        swd = SwdSettings(**SWD_PRESETS[name] | changes) if isinstance(changes, dict) else changes
        return cls(swd=swd, **values)

    def to_dict(self) -> dict[str, Any]:
        """Return the settings as plain Python values."""
        return dataclasses.asdict(self)
