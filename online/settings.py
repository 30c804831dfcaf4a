"""The engine's settings, and the presets that they start from."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Any

from msgspec import Meta

from online.checked import Checked
from online.detectors import DETECTORS
from online.detectors.published.line_length.settings import LineLengthSettings
from online.detectors.published.ridge.settings import RidgeSettings
from online.detectors.published.spike_count.settings import SpikeCountSettings
from online.detectors.published.spikes.settings import HfoSettings, SpikesSettings
from online.detectors.swd.settings import SWD_PRESETS, SwdSettings, changed_table
from online.triggers.settings import TriggerSettings
from stream.errors import InputError, listing, notice, unknown

PRESETS: dict[str, dict[str, Any]] = {
    **{name: {"swd": own} for name, own in SWD_PRESETS.items()},
    "convulsive": {
        "detectors": ("line-length",),
        "line_length": {
            "window_s": 2.0,
            "threshold_factor": 5.5,
            "hold_share": 0.1,
            "merge_s": 2.0,
            "onset_s": 2.0,
            "min_seizure_s": 10.0,
            "min_event_s": 10.0,
        },
    },
    "line-length-swd": {
        "detectors": ("line-length",),
        "line_length": {"mode": "swd", "onset_s": 0.25},
    },
}
LEAST_BASELINE_S = 10.0

Seconds = Annotated[float, Meta(ge=0, le=1e9)]


@dataclass(frozen=True, kw_only=True)
class Settings(Checked):
    """Everything that decides which events a signal gives."""

    channels: Annotated[tuple[str | int, ...], Meta(min_length=1)] | None = None
    """The channels to search, by name or by number from 1. By default, all that may be EEG."""
    per_channel: bool = False
    """Each channel is an animal of its own, named after the channel."""
    subject: Annotated[str, Meta(min_length=1)] = "animal"
    """The animal's name in events, when all channels are one animal."""
    mains_hz: tuple[Annotated[float, Meta(ge=45, le=65)], ...] = (50.0, 60.0)
    """The hum to reject. Both by default, so that no lab has to choose."""
    detectors: Annotated[tuple[str, ...], Meta(min_length=1)] = ("swd",)
    """The detectors to run."""
    baseline: tuple[Seconds, Seconds] | None = None
    """The start and end of the normal signal that line-length, spikes and hfo compare with."""
    swd: SwdSettings = field(default_factory=SwdSettings)
    spike_count: SpikeCountSettings = field(default_factory=SpikeCountSettings)
    line_length: LineLengthSettings = field(default_factory=LineLengthSettings)
    ridge: RidgeSettings = field(default_factory=RidgeSettings)
    spikes: SpikesSettings = field(default_factory=SpikesSettings)
    hfo: HfoSettings = field(default_factory=HfoSettings)
    trigger: TriggerSettings = field(default_factory=TriggerSettings)
    animals: tuple[Any, ...] = ()
    """Several animals in one stream. Each is a table with a `name`, its `channels`, and perhaps a
    `preset` and other settings that differ from these; it becomes `Settings` of its own."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in self.detectors:
            if name not in DETECTORS:
                raise unknown("detector", name, list(DETECTORS))
        object.__setattr__(self, "detectors", tuple(dict.fromkeys(self.detectors)))
        if self.baseline and self.baseline[1] - self.baseline[0] < LEAST_BASELINE_S:
            raise InputError(
                f"The baseline from {self.baseline[0]:g} to {self.baseline[1]:g} s is too short. "
                f"Give {LEAST_BASELINE_S:g} s or more."
            )
        object.__setattr__(self, "animals", tuple(map(self._animal, self.animals)))
        if self.animals and (self.channels or self.per_channel):
            raise InputError(
                "Under [[animals]], each has its own channels. Leave out the general choice."
            )

    def _animal(self, table: object) -> "Settings":
        if isinstance(table, Settings):
            return table
        own = dict(table) if isinstance(table, dict) else {}
        name, preset = (
            own.pop("name", None) or own.pop("subject", None),
            own.pop("preset", "balanced"),
        )
        if not name or "channels" not in own or own.pop("animals", None):
            raise InputError(
                "Each of the [[animals]] needs a name and channels. Add what is missing."
            )
        values = _merged(_with_preset(self.to_dict(), preset), own)
        values |= {"subject": name, "animals": ()}
        return Settings(**values)

    def changed(self, **values: Any) -> "Settings":
        """Return these settings with some changed. A table changes single settings in it."""
        return Settings(**_merged(self.to_dict(), values))

    @classmethod
    def from_preset(cls, name: str, /, **values: Any) -> "Settings":
        """Start from a preset. A table such as `swd={...}` changes single settings in it."""
        defaults = cls().to_dict()
        for misplaced in values.keys() - defaults.keys():
            for table, own in defaults.items():
                if isinstance(own, dict) and misplaced in own:
                    raise InputError(
                        f"The setting {misplaced} belongs in a table, such as [{table}]. Move it."
                    )
        return cls(**_merged(_with_preset({"swd": {"method": "network"}}, name), values))

    def with_criteria(
        self, min_duration_s: float | None = None, merge_gap_s: float | None = None
    ) -> "Settings":
        """Return these settings with the two criteria of a paper's methods, for each detector.

        Parameters
        ----------
        min_duration_s
            The shortest episode that counts. None leaves it as it is.
        merge_gap_s
            Episodes that are closer than this are one. None leaves it as it is.
        """
        if min_duration_s is None and merge_gap_s is None:
            return self
        if self.animals:
            own = [each.with_criteria(min_duration_s, merge_gap_s) for each in self.animals]
            return self.changed(animals=own)
        tables = {}
        for detector in self.detectors:
            if names := DETECTORS[detector].criteria:
                given = zip(names, (min_duration_s, merge_gap_s), strict=True)
                tables[detector.replace("-", "_")] = {n: v for n, v in given if v is not None}
        if fixed := [name for name in self.detectors if not DETECTORS[name].criteria]:
            cause = f"The minimum duration and the merge gap do not apply to {listing(fixed)}"
            if not tables:
                raise InputError(f"{cause}. Leave them out, or choose another detector.")
            notice(f"{cause}.")
        keeps_only_seizures = self.line_length.shortest_s >= self.line_length.seizure_s
        if "line_length" in tables and min_duration_s and keeps_only_seizures:
            tables["line_length"]["min_seizure_s"] = min_duration_s
        return self.changed(**tables)

    def with_weights(self, change: Callable[[str], str]) -> "Settings":
        """Return these settings with each choice of `weights` passed through a function."""
        animals = [each.with_weights(change) for each in self.animals]
        return self.changed(animals=animals, swd={"weights": change(self.swd.weights)})

    @property
    def weights_in_use(self) -> list[str]:
        """The choices of `weights` that some animal's detectors rest on."""
        used = (
            each.swd.weights
            for each in self.each_animal
            if ("swd" in each.detectors and each.swd.method == "network")
            or ("ridge" in each.detectors and each.ridge.classify_by == "network")
        )
        return list(dict.fromkeys(used))

    @property
    def each_animal(self) -> "tuple[Settings, ...]":
        """The settings of each of the `animals`, or these if there are none."""
        return self.animals or (self,)

    @property
    def empty_channel(self) -> str | int | None:
        """The channel that is read for clean-up, but not searched."""
        return self.line_length.empty_channel if "line-length" in self.detectors else None

    def to_dict(self) -> dict[str, Any]:
        """Return the settings as plain Python values."""
        return dataclasses.asdict(self)


def _with_preset(values: dict[str, Any], name: object) -> dict[str, Any]:
    if name == "absence":
        notice(
            "The preset absence is now called line-length-swd. It runs a published line-length "
            "method, which raises many false onsets. For absence seizures, leave the preset out: "
            "the default detector is made for them."
        )
        name = "line-length-swd"
    if not isinstance(name, str) or name not in PRESETS:
        raise unknown("preset", str(name), list(PRESETS))
    merged = _merged(values, {k: v for k, v in PRESETS[name].items() if k != "swd"})
    return merged | {"swd": merged["swd"] | PRESETS[name].get("swd", {})}


def _merged(values: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = values | changes
    for name, own in values.items():
        if isinstance(own, dict) and isinstance(change := changes.get(name), dict):
            merged[name] = changed_table(own, change) if name == "swd" else own | change
    return merged
