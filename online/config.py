"""All settings together: each detector's table and the triggers', their presets, and their file."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomli_w

from online.detectors import DETECTORS
from online.detectors.published.line_length import LineLengthSettings
from online.detectors.published.ridge import RidgeSettings
from online.detectors.published.spike_count import SpikeCountSettings
from online.detectors.published.spikes import HfoSettings, SpikesSettings
from online.detectors.swd.network.weights import is_shipped, weights_path
from online.detectors.swd.settings import (
    SWD_PRESETS,
    SwdSettings,
    announce_rules,
    changed_table,
    for_rules,
    preset_behind,
    used_settings,
)
from online.settings.calibration import Calibration, misfit
from online.settings.common import CommonSettings
from online.settings.file import VERSION, place_of, read_toml
from online.settings.trigger import TriggerSettings
from online.settings.validation import ValidatedSettings
from stream.errors import InputError, collected_notices, listing, notice, unknown
from stream.output import atomic, check_output, set_aside
from stream.text import StrPath

PRESETS: dict[str, dict[str, Any]] = {
    **{name: {"swd": table} for name, table in SWD_PRESETS.items()},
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


@dataclass(frozen=True, kw_only=True)
class Settings(CommonSettings):
    """Everything that decides which events a signal gives. A table may be given as a dict.

    Parameters
    ----------
    channels
        The channels to search, by name or by number from 1. By default, all that may be EEG.
    per_channel
        Each channel is an animal of its own, named after the channel. By default, False.
    subject
        The animal's name in events, when all channels are one animal. By default, "animal".
    mains_hz
        The hum to reject, in hertz. By default both 50 and 60, so that no lab has to choose.
    detectors
        The detectors to run. By default, only "swd".
    baseline
        The start and end, in seconds, of the normal signal that line-length, spikes and hfo
        compare with.
    swd, spike_count, line_length, ridge, spikes, hfo
        Each detector's own table.
    trigger
        The trigger policy.
    animals
        Several animals in one stream. Each is a table with a `name`, its `channels`, and perhaps a
        `preset` and other settings that differ from these; it becomes `Settings` of its own.
    plugins
        The tables of detectors from other packages, by name.

    Examples
    --------
    >>> Settings(channels=["FrL"], swd={"threshold": 0.5}).swd.threshold
    0.5
    """

    swd: SwdSettings = field(default_factory=SwdSettings)
    spike_count: SpikeCountSettings = field(default_factory=SpikeCountSettings)
    line_length: LineLengthSettings = field(default_factory=LineLengthSettings)
    ridge: RidgeSettings = field(default_factory=RidgeSettings)
    spikes: SpikesSettings = field(default_factory=SpikesSettings)
    hfo: HfoSettings = field(default_factory=HfoSettings)
    trigger: TriggerSettings = field(default_factory=TriggerSettings)
    animals: tuple[Any, ...] = ()
    plugins: dict[str, Any] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in (*self.detectors, *self.plugins):
            if name not in DETECTORS:
                raise unknown("detector", name, list(DETECTORS))
        tables = {name: _plugin_table(name, table) for name, table in self.plugins.items()}
        object.__setattr__(self, "plugins", tables)
        object.__setattr__(self, "animals", tuple(map(self._animal, self.animals)))
        if self.animals and (self.channels or self.per_channel):
            raise InputError(
                "Under [[animals]], each has its own channels. Leave out the general choice."
            )

    def _animal(self, table: object) -> "Settings":
        if isinstance(table, Settings):
            return table
        given = dict(table) if isinstance(table, dict) else {}
        name = given.pop("name", None) or given.pop("subject", None)
        if not name or "channels" not in given or given.pop("animals", None):
            raise InputError(
                "Each of the [[animals]] needs a name and channels. Add what is missing."
            )
        values = _with_preset(self.to_dict(), given.pop("preset", "balanced"))
        return Settings(**_merged(values, given | {"subject": name, "animals": ()}))

    def changed(self, **values: Any) -> "Settings":
        """Return these settings with some changed.

        Parameters
        ----------
        **values
            The changes. A table such as `swd={...}` changes single settings in it.
        """
        return Settings(**_merged(self.to_dict(), values))

    @classmethod
    def from_preset(cls, name: str, /, **values: Any) -> "Settings":
        """Start from a preset.

        Parameters
        ----------
        name
            "early", "balanced", "certain", "slow", "convulsive" or "line-length-swd".
        **values
            As for `changed`.
        """
        defaults = cls().to_dict()
        for misplaced in values.keys() - defaults.keys():
            for table, inner in defaults.items():
                if isinstance(inner, dict) and misplaced in inner:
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
            The shortest episode that counts, in seconds. None leaves it as it is.
        merge_gap_s
            Episodes that are closer than this many seconds are one. None leaves it as it is.
        """
        if min_duration_s is None and merge_gap_s is None:
            return self
        if self.animals:
            animals = [each.with_criteria(min_duration_s, merge_gap_s) for each in self.animals]
            return self.changed(animals=animals)
        tables: dict[str, Any] = {}
        for detector in self.detectors:
            if names := DETECTORS[detector].CRITERIA:
                given = zip(names, (min_duration_s, merge_gap_s), strict=True)
                tables[detector.replace("-", "_")] = {n: v for n, v in given if v is not None}
        if fixed := [name for name in self.detectors if not DETECTORS[name].CRITERIA]:
            cause = f"The minimum duration and the merge gap do not apply to {listing(fixed)}"
            if not tables:
                raise InputError(f"{cause}. Leave them out, or choose another detector.")
            notice(f"{cause}.")
        keeps_only_seizures = self.line_length.shortest_s >= self.line_length.seizure_s
        if "line_length" in tables and min_duration_s and keeps_only_seizures:
            tables["line_length"]["min_seizure_s"] = min_duration_s
        added = {n: tables.pop(n.replace("-", "_"), {}) for n in self.detectors if _is_added(n)}
        plugins = {n: vars(self.table(DETECTORS[n].SETTINGS)) | new for n, new in added.items()}
        return self.changed(**tables, plugins=plugins)

    def with_weights(self, change: Callable[[str], str]) -> "Settings":
        """Return these settings with other `weights` for the network, also for each animal.

        Parameters
        ----------
        change
            A function that takes the present name or path of the weights, and returns the new one.
        """
        animals = [each.with_weights(change) for each in self.animals]
        return self.changed(animals=animals, swd={"weights": change(self.swd.weights)})

    def with_trigger(self, **values: Any) -> "Settings":
        """Return these settings with some of the trigger's changed, also for each animal.

        Parameters
        ----------
        **values
            Settings of the table `trigger`.
        """
        animals = [each.with_trigger(**values) for each in self.animals]
        return self.changed(animals=animals, trigger=values)

    def without_targets(self) -> "Settings":
        """Return these settings without any trigger device."""
        return self.with_trigger(target=None)

    def suited_to(self, calibration: Calibration | None) -> "Settings":
        """Return settings that choose the rules, if a calibration was made for them.

        A calibration that was made for the network raises `InputError` if the rules are chosen.

        Parameters
        ----------
        calibration
            The one that the run starts from. With None, the settings stay as they are.
        """
        if calibration and self.animals:
            return self.changed(animals=[each.suited_to(calibration) for each in self.animals])
        if calibration is None or "swd" not in self.detectors:
            return self
        known = {n for each in calibration.channels.values() for n in each.detectors.get("swd", ())}
        if self.swd.method == "rules" and "baseline" in known:
            raise misfit("it was made for the network, and the rules are chosen")
        if self.swd.method == "network" and "level" in known:
            announce_rules("the calibration was made for them")
            return self.changed(swd={"method": "rules"})
        return self

    @property
    def keep_own_baseline(self) -> list[str]:
        """The detectors that make no use of the setting `baseline`."""
        return [name for name in self.detectors if not DETECTORS[name].USES_BASELINE]

    @property
    def targets(self) -> list[str | None]:
        """Each animal's trigger device."""
        return [each.trigger.target for each in self.each_animal]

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
        return dataclasses.asdict(
            self, dict_factory=lambda pairs: {k: v for k, v in pairs if v or k != "plugins"}
        )


def _is_added(detector: str) -> bool:
    return not DETECTORS[detector].__module__.startswith("online.")


def _plugin_table(name: str, table: object) -> ValidatedSettings:
    kind = DETECTORS[name].SETTINGS
    if not _is_added(name) or not isinstance(table, dict | kind):
        raise InputError(
            f"The setting plugins has {name}, which is no added detector's table. Move it."
        )
    return kind(**table) if isinstance(table, dict) else table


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
    for name, table in values.items():
        if isinstance(table, dict) and isinstance(change := changes.get(name), dict):
            merged[name] = changed_table(table, change) if name == "swd" else table | change
    return merged


def load_settings(
    path: StrPath | None = None, *, preset: str | None = None, **overrides: Any
) -> Settings:
    """Return the settings of a preset, changed by the file's values, and then by `overrides`.

    Parameters
    ----------
    path
        A TOML file, if any.
    preset
        Replaces the one that the file names. With neither, it is "balanced".
    **overrides
        As for `Settings`.
    """
    version, values = (VERSION, {}) if path is None else read_toml(path)
    values.pop("evoked", None)
    values = _with_weights_beside(values, Path(path or "").absolute().parent)

    def built(given: dict[str, Any]) -> Settings:
        if version == 1:
            return from_version_1(given, path)
        return Settings.from_preset(given.pop("preset", "balanced"), **given)

    try:
        with collected_notices():
            _check_methods(values)
            built(dict(values))
    except InputError as error:
        raise InputError(f"In {place_of(path, str(error))}: {error}") from None
    if overruled := _overruled(PRESETS.get(preset or "", {}), values):
        notice(
            f"{path} sets {listing(overruled)}, and that wins over the preset {preset}. "
            "To use the preset's values, delete those lines."
        )
    return built(values | ({"preset": preset} if preset else {}) | overrides)


def _overruled(preset: dict[str, Any], values: dict[str, Any]) -> list[str]:
    """Name the settings of a preset to which a file gives other values."""
    names = []
    for name in (name for name in preset if name in values):
        own, theirs = preset[name], values[name]
        if isinstance(own, dict):
            names += _overruled(own, theirs)
        elif own != (tuple(theirs) if isinstance(theirs, list) else theirs):
            names.append(name)
    return names


def _animal_tables(values: dict[str, Any]) -> list[Any]:
    return list(values["animals"]) if isinstance(values.get("animals"), list | tuple) else []


def _swd_tables(values: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the general [swd] table, and those of the animals."""
    owners = [each for each in (values, *_animal_tables(values)) if isinstance(each, dict)]
    return [each["swd"] for each in owners if isinstance(each.get("swd"), dict)]


def _with_weights_beside(values: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A file of weights is looked for from the settings file, wherever the command is run."""
    for table in _swd_tables(values):
        weights = table.get("weights")
        if weights and isinstance(weights, str) and not is_shipped(weights):
            table["weights"] = str(folder / weights_path(weights))
    return values


def _check_methods(values: dict[str, Any]) -> None:
    for table in _swd_tables(values):
        if table.get("method") == "network" and (unused := for_rules(table)):
            raise InputError(
                f"The network has no setting {unused[0]}. "
                'Leave that out, or write method = "rules".'
            )


def save_settings(settings: Settings, path: StrPath, comment: str = "") -> None:
    """Write every setting as TOML, so that the file means the same if a default changes.

    Parameters
    ----------
    settings
        What to write.
    path
        A .toml file. An earlier one that differs is kept, as rig.1.toml.
    comment
        Text for the file's first lines. By default, there is none.
    """
    check_output(path, [".toml"])
    heading = "".join(f"# {line}\n" for line in comment.splitlines())
    text = heading + as_toml(settings.to_dict())
    with atomic(path) as partial:
        partial.write_text(text, "utf-8", newline="\n")
        if Path(path).is_file() and Path(path).read_bytes() not in (b"", text.encode()):
            set_aside(Path(path))


def as_toml(values: dict[str, Any], version: int = VERSION) -> str:
    """Return settings, as `Settings.to_dict` or an event log has them, as the text of a file."""

    def written(table: dict[str, Any]) -> dict[str, Any]:
        kept = {k: v for k, v in table.items() if v is not None and (v or k != "animals")}
        if "method" in kept.get("swd", ()):
            preset, kept["swd"] = preset_behind(kept["swd"]), used_settings(kept["swd"])
            kept |= {"preset": preset} if preset else {}
        if "animals" in kept:
            kept["animals"] = list(map(written, kept["animals"]))
        return {k: written(v) if isinstance(v, dict) else v for k, v in kept.items()}

    return tomli_w.dumps({"version": version} | written(values))


_AS_IN_VERSION_1: dict[str, dict[str, Any]] = {
    "swd": {"method": "rules"},
    "line_length": {"hold_share": 1.0},
    "ridge": {"classify_by": "harmonics"},
}
"""Later settings, with the values at which they decide as version 1 did."""


def from_version_1(values: dict[str, Any], source: object) -> Settings:
    """Return the settings that decide as these did. `source` names their file in a notice."""
    values = _completed(values)
    settings = Settings.from_preset(values.pop("preset", "balanced"), **values)
    if any("swd" in each.detectors and each.swd.method == "rules" for each in settings.each_animal):
        announce_rules(f"{source} has version 1")
    return settings


def _completed(values: dict[str, Any]) -> dict[str, Any]:
    completed = dict(values)
    for name, added in _AS_IN_VERSION_1.items():
        if isinstance(table := values.get(name, {}), dict):
            completed[name] = added | table
    if isinstance(animals := values.get("animals"), list | tuple):
        completed["animals"] = [_completed(a) if isinstance(a, dict) else a for a in animals]
    return completed
