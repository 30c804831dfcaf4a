"""The settings of the `spikes` and `hfo` detectors."""

from dataclasses import dataclass
from typing import Annotated

from msgspec import Meta

from online.checked import Checked
from stream.errors import InputError

Hertz = Annotated[float, Meta(gt=0, le=15_000)]


def check_band(name: str, band_hz: tuple[float, float] | None) -> None:
    """Refuse a band whose edges are swapped."""
    if band_hz is not None and band_hz[0] >= band_hz[1]:
        raise InputError(f"The band {name} is {list(band_hz)}. Give its lower edge first.")


@dataclass(frozen=True, kw_only=True)
class SpikesSettings(Checked):
    """The threshold is the paper's. It gives no values for the windows or for bursts."""

    deviations: Annotated[float, Meta(gt=0, le=100)] = 2.5
    """The threshold on the sliding RMS, in standard deviations of the baseline."""
    band_hz: tuple[Hertz, Hertz] | None = None
    """A band to search. By default the raw signal, above 0.5 Hz as the paper recorded it."""
    window_s: Annotated[float, Meta(ge=0.001, le=1)] = 0.05
    """The Hann window of the RMS. Peaks closer than this are one spike."""
    burst_spikes: Annotated[int, Meta(ge=2, le=1000)] = 5
    burst_interval_s: Annotated[float, Meta(gt=0, le=60)] = 0.5
    """A burst is that many spikes or more, at most this far apart."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_band("band_hz", self.band_hz)


@dataclass(frozen=True, kw_only=True)
class HfoSettings(Checked):
    """All are the paper's."""

    deviations: Annotated[float, Meta(gt=0, le=100)] = 3.0
    """The threshold, in standard deviations of the filtered signal."""
    band_hz: tuple[Hertz, Hertz] = (200.0, 300.0)
    crossings: Annotated[int, Meta(ge=2, le=1000)] = 3
    interval_s: Annotated[float, Meta(gt=0, le=1)] = 0.01
    """An oscillation is that many upward crossings or more, at most this far apart."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_band("band_hz", self.band_hz)
