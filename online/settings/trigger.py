"""The trigger policy's settings."""

from dataclasses import dataclass
from typing import Annotated, Literal

from msgspec import Meta

from online.settings.hours import read_hours
from online.settings.validation import ValidatedSettings
from stream.errors import InputError

Seconds = Annotated[float, Meta(ge=0, le=3600)]
Degrees = Annotated[float, Meta(ge=0, le=360)]


@dataclass(frozen=True, kw_only=True)
class TriggerSettings(ValidatedSettings):
    """One animal's trigger policy: when to stimulate, and how often at most.

    No setting arms it. That takes `--arm`, a key, the monitor's button or `Rig.arm`.

    Parameters
    ----------
    target
        The device, such as "serial:COM3", as for `--trigger`. By default, there is none.
    on
        The event to fire on: "onset", the default, or "confirmed". "never" leaves only the random
        stimuli.
    detector
        The one detector to act on. By default, any that runs.
    repeat_s
        Fire again after this many seconds, for as long as the discharge goes on. It must be at
        least `refractory_s`, and `blank_s` must be above 0. By default, there are no repeats.
    refractory_s
        The least time between two triggers, in seconds. By default, 2.
    max_per_minute
        The most triggers in any 60 s. By default, 20.
    max_per_run
        The most triggers in the whole run, which under `--record-root` lasts over restarts. By
        default, there is no limit.
    max_age_s
        Live only: a sample older than this many seconds is stale, and fires nothing. By
        default, 0.5.
    min_channels
        How many of the animal's channels must be in the episode. By default, 1.
    veto_channel
        A channel that can forbid triggers, such as an EMG, by name or by number from 1. It is not
        searched for episodes. By default, there is none.
    veto_ratio
        Nothing fires while that channel's line length at 20-100 Hz is over this multiple of its
        baseline. By default, 3.
    blank_s
        The seconds of signal ignored after a trigger. Make it cover the stimulus and its artefact.
        By default, 0.25.
    sham_fraction
        The share of episodes, from 0 to 1, that are treated alike in every way but get no stimulus.
        They count for every limit. By default, 0.
    delay_s
        The seconds to wait before firing. By default, 0.
    max_delay_s
        If given, each delay is drawn evenly between `delay_s` and this many seconds. By default,
        the delay is fixed.
    random_per_minute
        The mean number of random times per minute at which to stimulate. Times inside episodes are
        dropped. By default, 0.
    seed
        Decides the order of shams and phases, the delays and the random times, together with the
        animal's name. By default, a live run draws one and records it, and a file takes 0.
    artefact_guard
        Hold a trigger back while its episode may be an artefact. By default, True.
    phase_deg
        Stimulate at this phase of the discharge's cycle: 0 is the peak of a spike, and 180 is
        halfway to the next. Several are drawn in shuffled blocks. By default, there is no waiting.
    lead_s
        With `phase_deg`, send it this many seconds early, for a slow device. By default, 0.
    trust_timestamps
        Live only: a sample is stale if the sender's timestamp says so. If False, only this
        machine's clock decides. By default, True.
    schedule
        The times of day at which an armed animal may be stimulated, such as "19:00-07:00" or
        "08:00-12:00,14:00-18:00". By default, at any time.
    """

    target: str | None = None
    on: Literal["onset", "confirmed", "never"] = "onset"
    detector: str | None = None
    repeat_s: Annotated[float, Meta(gt=0, le=3600)] | None = None
    refractory_s: Seconds = 2.0
    max_per_minute: Annotated[int, Meta(ge=1)] = 20
    max_per_run: Annotated[int, Meta(ge=0)] | None = None
    max_age_s: Annotated[float, Meta(gt=0, le=60)] = 0.5
    min_channels: Annotated[int, Meta(ge=1, le=1024)] = 1
    veto_channel: str | int | None = None
    veto_ratio: Annotated[float, Meta(gt=1, le=100)] = 3.0
    blank_s: Seconds = 0.25
    sham_fraction: Annotated[float, Meta(ge=0, le=1)] = 0.0
    delay_s: Seconds = 0.0
    max_delay_s: Seconds | None = None
    random_per_minute: Annotated[float, Meta(ge=0, le=600)] = 0.0
    seed: Annotated[int, Meta(ge=0)] | None = None
    artefact_guard: bool = True
    phase_deg: (
        Degrees | Annotated[tuple[Degrees, ...], Meta(min_length=1, max_length=36)] | None
    ) = None
    lead_s: Annotated[float, Meta(ge=0, le=0.1)] = 0.0
    trust_timestamps: bool = True
    schedule: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.max_delay_s is not None:
            self._check_order("delay_s", "max_delay_s")
        if self.schedule is not None:
            read_hours(self.schedule)
        if self.lead_s and self.phase_deg is None:
            raise InputError("The setting lead_s needs phase_deg. Add that, or leave lead_s out.")
        if self.repeat_s is not None and (self.repeat_s < self.refractory_s or not self.blank_s):
            raise InputError(
                f"repeat_s ({self.repeat_s:g}) must be at least refractory_s "
                f"({self.refractory_s:g}), and needs blank_s, or the artefact would keep the "
                "episode going. Change those."
            )

    @property
    def phases_deg(self) -> tuple[float, ...]:
        """The phases to stimulate at, if any."""
        given = self.phase_deg
        return () if given is None else given if isinstance(given, tuple) else (given,)

    def describe(self) -> str:
        """Return the limits and the controls in words, for someone who is about to arm."""
        parts = [
            f"at least {self.refractory_s:g} s apart",
            f"{self.max_per_minute} a minute at most",
        ]
        parts += [f"{self.max_per_run} in all"] * (self.max_per_run is not None)
        parts += [f"{self.random_per_minute:g} a minute at random"] * bool(self.random_per_minute)
        parts += [f"only during {self.schedule}"] * bool(self.schedule)
        phases = ", ".join(f"{phase:g}" for phase in self.phases_deg)
        parts += [f"at {phases} degrees"] * bool(phases)
        return ", ".join([*parts, f"{100 * self.sham_fraction:.3g}% sham"])
