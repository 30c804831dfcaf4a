"""The trigger policy's settings. All times are signal time."""

from dataclasses import dataclass
from typing import Annotated, Literal

from msgspec import Meta

from online.settings.validation import ValidatedSettings
from stream.errors import InputError

Seconds = Annotated[float, Meta(ge=0, le=3600)]


@dataclass(frozen=True, kw_only=True)
class TriggerSettings(ValidatedSettings):
    """One animal's policy. No setting arms it: that takes `--arm`, a key or a call."""

    target: str | None = None
    """The device, as for `--trigger`."""
    on: Literal["onset", "confirmed", "never"] = "onset"
    """The event to fire on. "never" leaves only the random stimuli."""
    detector: str | None = None
    """The one detector to act on; by default, any."""
    repeat_s: Annotated[float, Meta(gt=0, le=3600)] | None = None
    """Fire again this long after, for as long as the discharge goes on."""
    refractory_s: Seconds = 2.0
    """The least time between two triggers."""
    max_per_minute: Annotated[int, Meta(ge=1)] = 20
    max_per_run: Annotated[int, Meta(ge=0)] | None = None
    max_age_s: Annotated[float, Meta(gt=0, le=60)] = 0.5
    """Live only: a sample older than this is stale, and fires nothing."""
    min_channels: Annotated[int, Meta(ge=1, le=1024)] = 1
    """The animal's channels that must be in the episode."""
    veto_channel: str | int | None = None
    veto_ratio: Annotated[float, Meta(gt=1, le=100)] = 3.0
    """Nothing fires while that channel's line length is this multiple of its baseline."""
    blank_s: Seconds = 0.25
    """The signal ignored after a trigger. Make it cover the stimulus and its artefact."""
    sham_fraction: Annotated[float, Meta(ge=0, le=1)] = 0.0
    """The share of episodes that are treated alike in every way, but get no stimulus."""
    delay_s: Seconds = 0.0
    max_delay_s: Seconds | None = None
    """The delay is fixed, or drawn evenly between the two."""
    random_per_minute: Annotated[float, Meta(ge=0, le=600)] = 0.0
    """Stimuli at random times outside episodes."""
    seed: Annotated[int, Meta(ge=0)] = 0
    """Of the sham order, the delays and the random times."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.max_delay_s is not None:
            self._check_order("delay_s", "max_delay_s")
        if self.repeat_s is not None and (self.repeat_s < self.refractory_s or not self.blank_s):
            raise InputError(
                f"repeat_s ({self.repeat_s:g}) must be at least refractory_s "
                f"({self.refractory_s:g}), and needs blank_s, or the artefact would keep the "
                "episode going. Change those."
            )
