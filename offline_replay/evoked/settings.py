"""The settings of `evoked`."""

from dataclasses import dataclass, field
from typing import Annotated, Any

from msgspec import Meta

from online.config import load_settings
from online.detectors.published.spikes import (
    Hertz,
    HfoSettings,
    SpikesSettings,
    check_band,
)
from online.settings.file import read_toml
from online.settings.validation import ValidatedSettings
from stream.errors import InputError
from stream.text import StrPath

BANDS_HZ = {"delta": (0.5, 3.5), "theta": (4.0, 8.0), "beta": (13.0, 20.0), "gamma": (21.0, 80.0)}
LEAST_PRE_S = 5.0


@dataclass(frozen=True, kw_only=True)
class EvokedSettings(ValidatedSettings):
    """The intervals and bands are the paper's."""

    channels: tuple[str | int, ...] | None = None
    """The channels to analyse. By default, all that may be EEG."""
    pre_s: Annotated[float, Meta(ge=LEAST_PRE_S, le=3600)] = 50.0
    """The interval before the stimulus."""
    post_s: Annotated[float, Meta(ge=5, le=3600)] = 160.0
    """The interval from the return to baseline."""
    bands_hz: dict[str, tuple[Hertz, Hertz]] = field(default_factory=BANDS_HZ.copy)
    pulse_hz: Annotated[float, Meta(ge=2, le=1000)] = 50.0
    """The rate of pulses within the train."""
    train_s: Annotated[float, Meta(gt=0, le=600)] = 10.0
    """The length of a train whose marker shows only its start."""
    marker: str | int | None = None
    """A channel that is high during the stimulus, to use in place of the artefact."""
    reference: str | int | None = None
    """The one channel to find the artefact on."""
    offsets_s: tuple[float, ...] | None = None
    """When each channel is stimulated, after the time that the marker or reference shows."""
    afterdischarge_ratio: Annotated[float, Meta(gt=1, le=100)] = 2.0
    """An afterdischarge is this many times as large as the signal before the stimulus."""
    afterdischarge_gap_s: Annotated[float, Meta(ge=0, le=60)] = 2.0
    """The longest pause within one."""
    spikes: SpikesSettings = field(default_factory=SpikesSettings)
    hfo: HfoSettings = field(default_factory=HfoSettings)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, band_hz in self.bands_hz.items():
            check_band(name, band_hz)
        if self.offsets_s is not None and self.marker is None and self.reference is None:
            raise InputError(
                "Offsets count from one channel. Name it with --reference or --marker."
            )


def load_evoked_settings(path: StrPath | None) -> EvokedSettings:
    """Return the table [evoked] of a settings file, with its channels, [spikes] and [hfo]."""
    general = load_settings(path)
    own = {} if path is None else read_toml(path)[1].get("evoked", {})
    if not isinstance(own, dict):
        raise InputError(f"In {path}, evoked must be a table. Start it with the line [evoked].")
    shared: dict[str, Any] = {
        "channels": general.channels,
        "spikes": general.spikes,
        "hfo": general.hfo,
    }
    return EvokedSettings(**shared | own)
