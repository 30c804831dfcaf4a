"""The settings of the `swd` detector, and which of its two methods they choose."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from msgspec import Meta

from online.settings.validation import ValidatedSettings
from stream.errors import InputError, listing, notice

SWD_PRESETS: dict[str, dict[str, Any]] = {
    "early": {"threshold": 0.15, "onset_ratio": 4.2, "onset_time_s": 0.12, "rhythm_gain": 1.0},
    "balanced": {},
    "certain": {
        "threshold": 0.8,
        "sustain_s": 0.4,
        "onset_ratio": 3.4,
        "onset_time_s": 1.5,
        "rhythm_gain": 3.0,
    },
    # Half as many spikes a second give less evidence, and longer pauses.
    "slow": {
        "threshold": 0.25,
        "end_gap_s": 1.5,
        "onset_ratio": 2.7,
        "min_frequency_hz": 2.5,
        "max_frequency_hz": 8.0,
    },
}
"""Each has values for both methods, so that it keeps its meaning when the method changes."""
ONLY_FOR = {
    "network": ("threshold", "sustain_s", "weights"),
    "rules": (
        "onset_ratio",
        "onset_time_s",
        "rhythm_gain",
        "lone_factor",
        "hold_ratio",
        "muscle_ratio",
        "min_frequency_hz",
        "max_frequency_hz",
        "warm_up_s",
        "baseline_s",
    ),
}


@dataclass(frozen=True, kw_only=True)
class SwdSettings(ValidatedSettings):
    """The settings of the default detector. None depends on the signal's gain or unit.

    Giving a setting that only the rules have chooses the rules, with a notice. The rules measure
    sharpness: the line length at 14-40 Hz, as a multiple of the channel's baseline.

    Parameters
    ----------
    method
        "network", the default, is a small learned network. "rules" uses thresholds on sharpness and
        rhythm.
    min_duration_s
        The seconds from the first spike to the latest, before an episode is `confirmed`. By
        default, 1.
    end_gap_s
        The pause, in seconds, that ends a confirmed episode. Discharges closer than this are one.
        By default, 1.
    threshold
        Network: the confidence, between 0 and 1, that raises an `onset`. By default, 0.35.
    sustain_s
        Network: the seconds for which the confidence must stay there first. By default, 0.
    weights
        Network: the name of weights that come with spikewave, or a file of a lab's own. By
        default, "swd-1".
    onset_ratio
        Rules: the sharpness that raises an `onset`. By default, 3.2.
    onset_time_s
        Rules: the time constant, in seconds, with which sharpness is averaged. By default, 0.67.
    rhythm_gain
        Rules: a perfectly rhythmic signal counts 1 + `rhythm_gain` times, so that weak discharges
        count too. By default, 1.5.
    lone_factor
        Rules: multiplies `onset_ratio` while only one of three or more channels is raised. By
        default, 1.25.
    hold_ratio
        Rules: the least line length for spikes to count, as a multiple of the baseline. Once an
        episode is confirmed, half as much above the baseline is enough. By default, 2.1.
    muscle_ratio
        Rules: there is no onset while the rise at 68-92 Hz is this share of the rise at 14-40 Hz,
        or more. This needs a sampling rate of at least 190 Hz. By default, 0.35.
    min_frequency_hz
        Rules: the slowest rhythm that counts. By default, 4 Hz.
    max_frequency_hz
        Rules: the fastest rhythm that counts. By default, 11.5 Hz; sleep spindles lie just above.
    warm_up_s
        Rules: the seconds of usable signal needed before the first onset. By default, 5.
    baseline_s
        Rules: the seconds of signal outside episodes that the baseline remembers. By default, 120.
    """

    method: Literal["network", "rules"] = "network"
    min_duration_s: Annotated[float, Meta(ge=0.1, le=30)] = 1.0
    end_gap_s: Annotated[float, Meta(ge=0, le=10)] = 1.0

    threshold: Annotated[float, Meta(gt=0, lt=1)] = 0.35
    sustain_s: Annotated[float, Meta(ge=0, le=1.5)] = 0.0
    weights: Annotated[str, Meta(min_length=1)] = "swd-1"

    onset_ratio: Annotated[float, Meta(gt=1, le=15)] = 3.2
    onset_time_s: Annotated[float, Meta(ge=0.05, le=5)] = 0.67
    rhythm_gain: Annotated[float, Meta(ge=0, le=5)] = 1.5
    lone_factor: Annotated[float, Meta(ge=1, le=5)] = 1.25
    hold_ratio: Annotated[float, Meta(gt=1, le=15)] = 2.1
    muscle_ratio: Annotated[float, Meta(gt=0, le=100)] = 0.35
    min_frequency_hz: Annotated[float, Meta(ge=2, le=12)] = 4.0
    max_frequency_hz: Annotated[float, Meta(ge=3, le=14)] = 11.5
    warm_up_s: Annotated[float, Meta(ge=1, le=600)] = 5.0
    baseline_s: Annotated[float, Meta(ge=10, le=1800)] = 120.0

    def __new__(cls, *_: Any, **values: Any) -> Self:
        """Note which settings are given, since they may choose the method."""
        self = super().__new__(cls, **values)
        # Only here can a setting that was given its default value be told from one left out.
        if "method" not in values and values:
            vars(self)["_given"] = tuple(values)
        return self

    def __post_init__(self) -> None:
        given = vars(self).pop("_given", ())
        weights: object = self.weights
        if isinstance(weights, os.PathLike):
            object.__setattr__(self, "weights", os.fspath(weights))
        super().__post_init__()
        self._check_order("min_frequency_hz", "max_frequency_hz")
        self._check_order("warm_up_s", "baseline_s")
        if self.method == "network" and (cause := for_rules(given) or self._changed("rules")):
            announce_rules(f"the setting {cause[0]} is theirs alone")
            object.__setattr__(self, "method", "rules")
        if self.method == "rules" and (unused := self._changed("network")):
            raise InputError(
                f"The rules are chosen, but only the network has {listing(unused)}. Leave that "
                "out, or else whatever chose the rules."
            )

    def _changed(self, method: str) -> list[str]:
        """Return the settings of one method that differ from the nearest preset's."""
        names = ONLY_FOR[method]
        differences = (
            [n for n in names if getattr(self, n) != preset.get(n, getattr(SwdSettings, n))]
            for preset in ({}, *SWD_PRESETS.values())
        )
        return min(differences, key=len)


def for_rules(names: Collection[str]) -> list[str]:
    """Return those of some settings that only the rules have."""
    return [name for name in names if name in ONLY_FOR["rules"]]


def announce_rules(cause: str) -> None:
    """Say that the rules detect, although nobody asked for them by name."""
    notice(
        f"Detecting with the rules, because {cause}. The network, which is the default, finds "
        "more discharges in most animals: see docs/settings.md."
    )


def changed_table(table: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return a table of these settings with some changed, and the method that results."""
    method = changes.get("method")
    if method is None and table.get("method") != "rules" and (cause := for_rules(changes)):
        announce_rules(f"the setting {cause[0]} is theirs alone")
        return {**table, **changes, "method": "rules"}
    if method == "network" and table.get("method") == "rules":
        table = used_settings({**table, "method": method})
    return {**table, **changes}


def preset_behind(table: Mapping[str, Any]) -> str | None:
    """Return the preset that gave a table its values for the other method, if not the default."""
    unused = table.keys() - used_settings(table).keys()
    for name, preset in SWD_PRESETS.items():
        if (names := unused & preset.keys()) and all(table[each] == preset[each] for each in names):
            return name
    return None


def used_settings(table: Mapping[str, Any]) -> dict[str, Any]:
    """Return a table of these settings without those of the other method."""
    unused = ONLY_FOR["rules" if table["method"] == "network" else "network"]
    return {name: value for name, value in table.items() if name not in unused}
