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
    """How to find stimuli and measure the responses to them.

    The default intervals and bands follow Sfondouris and others (2012).

    Parameters
    ----------
    channels
        The channels to analyse, by name or by number from 1. By default, all that may be EEG.
    pre_s
        The seconds to analyse before the stimulus; 50 by default.
    post_s
        The seconds to analyse after the signal returns to baseline; 160 by default.
    bands_hz
        The low and high edge of each band in Hz, by name. By default, delta (0.5-3.5),
        theta (4-8), beta (13-20) and gamma (21-80).
    pulse_hz
        The rate of pulses within a train; 50 Hz by default.
    train_s
        The length of a train whose marker or label shows only its start; 10 s by default.
    marker
        A channel that is high during the stimulus. By default there is none, and the trains are
        found by their artefact.
    reference
        The one channel to find the artefact on. By default, each channel is searched for its own.
    offsets_s
        For each channel, the seconds from the time that the marker or reference shows to that
        channel's stimulus. By default there is no delay.
    afterdischarge_ratio
        An afterdischarge is this many times as large as the signal before the stimulus;
        2 by default.
    afterdischarge_gap_s
        The longest pause within an afterdischarge; 2 s by default.
    spikes, hfo
        The settings for spikes and for high-frequency oscillations. The defaults are those of the
        detectors with these names.
    """

    channels: tuple[str | int, ...] | None = None
    pre_s: Annotated[float, Meta(ge=LEAST_PRE_S, le=3600)] = 50.0
    post_s: Annotated[float, Meta(ge=5, le=3600)] = 160.0
    bands_hz: dict[str, tuple[Hertz, Hertz]] = field(default_factory=BANDS_HZ.copy)
    pulse_hz: Annotated[float, Meta(ge=2, le=1000)] = 50.0
    train_s: Annotated[float, Meta(gt=0, le=600)] = 10.0
    marker: str | int | None = None
    reference: str | int | None = None
    offsets_s: tuple[float, ...] | None = None
    afterdischarge_ratio: Annotated[float, Meta(gt=1, le=100)] = 2.0
    afterdischarge_gap_s: Annotated[float, Meta(ge=0, le=60)] = 2.0
    spikes: SpikesSettings = field(default_factory=SpikesSettings)
    hfo: HfoSettings = field(default_factory=HfoSettings)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, band_hz in self.bands_hz.items():
            check_band(name, band_hz)
        if self.offsets_s is not None and self.marker is None and self.reference is None:
            raise InputError("Delays count from one channel. Name it with --reference or --marker.")


def load_evoked_settings(path: StrPath | None) -> EvokedSettings:
    """Read the settings of `evoked` from a file.

    Parameters
    ----------
    path
        A TOML settings file, or None for the defaults.

    Returns
    -------
    EvokedSettings
        The file's table [evoked], together with its channels, [spikes] and [hfo].
    """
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
