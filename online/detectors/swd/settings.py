"""The settings of the `swd` detector."""

from dataclasses import dataclass
from typing import Annotated

from msgspec import Meta

from online.checked import Checked


@dataclass(frozen=True, kw_only=True)
class SwdSettings(Checked):
    """Ratios are multiples of the channel's own baseline, so none depends on gain or unit."""

    onset_ratio: Annotated[float, Meta(gt=1, le=15)] = 3.2
    """The sharpness that raises `onset`."""
    onset_time_s: Annotated[float, Meta(ge=0.05, le=5)] = 0.67
    """The time constant of the mean that sharpness is."""
    rhythm_gain: Annotated[float, Meta(ge=0, le=5)] = 1.5
    """Perfectly rhythmic signal counts one plus this times, so that weak discharges count too."""
    lone_factor: Annotated[float, Meta(ge=1, le=5)] = 1.25
    """Multiplies `onset_ratio` while only one of an animal's three or more channels is raised."""
    hold_ratio: Annotated[float, Meta(gt=1, le=15)] = 2.1
    """The line length below which spikes do not count. Once confirmed, half the excess will do."""
    muscle_ratio: Annotated[float, Meta(gt=0, le=100)] = 0.35
    """No call while 68-92 Hz rises by this much of the rise at 14-40 Hz. Needs a 190 Hz rate."""
    min_frequency_hz: Annotated[float, Meta(ge=2, le=12)] = 4.0
    """The slowest rhythm that counts."""
    max_frequency_hz: Annotated[float, Meta(ge=3, le=14)] = 11.5
    """The fastest. Sleep spindles lie just above the default."""
    min_duration_s: Annotated[float, Meta(ge=0.3, le=30)] = 1.0
    """From the first spike to the latest, before `confirmed`."""
    end_gap_s: Annotated[float, Meta(ge=0.5, le=10)] = 1.0
    """The time without spikes that ends a confirmed episode."""
    warm_up_s: Annotated[float, Meta(ge=1, le=600)] = 5.0
    """The usable signal needed before the first call."""
    baseline_s: Annotated[float, Meta(ge=10, le=1800)] = 120.0
    """The signal outside episodes that the baseline remembers."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_order("min_frequency_hz", "max_frequency_hz")
        self._check_order("warm_up_s", "baseline_s")
