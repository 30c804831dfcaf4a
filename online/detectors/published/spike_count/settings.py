"""The settings of the `spike-count` detector."""

from dataclasses import dataclass
from typing import Annotated, Literal

from msgspec import Meta

from online.checked import Checked


@dataclass(frozen=True, kw_only=True)
class SpikeCountSettings(Checked):
    """The counts and intervals are the paper's. It left channel and threshold to a person."""

    percentile: Annotated[float, Meta(ge=90, le=100)] | None = None
    """Exact form only: the threshold, as a percentile of the filtered magnitude."""
    threshold: Annotated[float, Meta(gt=0, le=1e12)] | None = None
    """The threshold, in the channel's unit. It outranks `percentile`."""
    background_ratio: Annotated[float, Meta(gt=1, le=100)] = 4.5
    """Without either, the threshold lies just above this multiple of the background."""
    polarity: Literal["auto", "positive", "negative"] = "auto"
    """The direction of the spikes."""
    min_rises: Annotated[int, Meta(ge=2, le=50)] = 5
    max_rises: Annotated[int, Meta(ge=2, le=50)] = 13
    """The rises in the second that opens a discharge."""
    min_interval_s: Annotated[float, Meta(ge=0, le=1)] = 0.04
    max_interval_s: Annotated[float, Meta(gt=0, le=1)] = 0.3
    """Between those rises."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_order("min_rises", "max_rises")
        self._check_order("min_interval_s", "max_interval_s")
