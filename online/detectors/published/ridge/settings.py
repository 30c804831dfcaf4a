"""The settings of the `ridge` detector."""

from dataclasses import dataclass
from typing import Annotated, Literal

from msgspec import Meta

from online.checked import Checked
from stream.errors import notice


@dataclass(frozen=True, kw_only=True)
class RidgeSettings(Checked):
    """The durations are the paper's. It left classification open."""

    merge_s: Annotated[float, Meta(ge=0, le=10)] = 1 / 7
    """The longest gap between two events that become one."""
    min_duration_s: Annotated[float, Meta(ge=0.1, le=30)] = 0.5
    """Shorter events are removed."""
    classify_by: Literal["network", "harmonics"] = "network"
    """What makes an event a discharge: the `swd` network, or strong harmonics that repeat."""
    harmonic_share: Annotated[float, Meta(gt=0, lt=1)] = 0.4
    """The least amplitude of a discharge's harmonics, as a share of the whole."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.classify_by == "network" and self.harmonic_share != RidgeSettings.harmonic_share:
            notice("Ridge events are classed by their harmonics, because harmonic_share is set.")
            object.__setattr__(self, "classify_by", "harmonics")
