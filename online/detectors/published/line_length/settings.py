"""The settings of the `line-length` detector."""

from dataclasses import dataclass
from typing import Annotated, Literal

from msgspec import Meta

from online.checked import Checked


@dataclass(frozen=True, kw_only=True)
class LineLengthSettings(Checked):
    """The defaults are the paper's."""

    mode: Literal["kainate", "swd"] = "kainate"
    """In `swd` mode a seizure lasts over 1 s, events under 250 ms go, and none is a spike."""
    threshold_factor: Annotated[float, Meta(gt=0, le=100)] = 2.0
    """TF_cat: the standard deviations above the baseline's median that make a hit."""
    window_s: Annotated[float, Meta(ge=0.08, le=10)] = 0.24
    """The line-length window."""
    window_points: Annotated[int, Meta(ge=2, le=250)] | None = None
    """The same in points of the approximation. It outranks `window_s`."""
    merge_s: Annotated[float, Meta(ge=0, le=30)] = 0.04
    """The longest gap that is closed."""
    hold_share: Annotated[float, Meta(ge=0, le=1)] = 1.0
    """After `onset`, an event outlasts a lull above this share of the factor. Not in the paper."""
    onset_s: Annotated[float, Meta(ge=0, le=60)] = 1.0
    """The length at which an event raises `onset`, as a seizure to be. Not in the paper."""
    min_seizure_s: Annotated[float, Meta(gt=0, le=60)] | None = None
    """The length beyond which an event is a seizure, if not that of the mode."""
    min_event_s: Annotated[float, Meta(ge=0, le=60)] | None = None
    """The length below which an event is dropped, if not that of the mode."""
    spike_uv: Annotated[float, Meta(gt=0, le=1e6)] = 250.0
    """The amplitude above which a short event is a spike."""
    amplitude: Literal["maximum", "average"] = "maximum"
    """The paper's Figure 3 says maximum, and its text average."""
    empty_channel: str | int | None = None
    """A channel without an electrode, whose artefacts are masked on all others."""

    @property
    def seizure_s(self) -> float:
        """The length beyond which an event is a seizure."""
        return self.min_seizure_s or (1.0 if self.mode == "swd" else 5.0)

    @property
    def shortest_s(self) -> float:
        """The length below which an event is dropped."""
        if self.min_event_s is not None:
            return self.min_event_s
        return 0.25 if self.mode == "swd" else 0.0
