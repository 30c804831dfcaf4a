"""The settings of the `ridge` detector."""

from dataclasses import dataclass
from typing import Annotated

from msgspec import Meta

from online.checked import Checked


@dataclass(frozen=True, kw_only=True)
class RidgeSettings(Checked):
    """The durations are the paper's. It left classification open."""

    merge_s: Annotated[float, Meta(ge=0, le=10)] = 1 / 7
    """The longest gap between two events that become one."""
    min_duration_s: Annotated[float, Meta(ge=0.1, le=30)] = 0.5
    """Shorter events are removed."""
    harmonic_share: Annotated[float, Meta(gt=0, lt=1)] = 0.4
    """The least amplitude of a discharge's harmonics, as a share of the whole."""
