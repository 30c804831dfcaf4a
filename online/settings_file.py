"""Settings as a TOML file."""

import re
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from online.detectors.swd.network.weights import is_shipped, weights_path
from online.detectors.swd.settings import for_rules, preset_behind, used_settings
from online.migration import from_version_1
from online.settings import Settings
from stream.errors import InputError, collected_notices
from stream.output import check_output, write_text
from stream.text import StrPath, read_text

VERSION = 2


def load_settings(
    path: StrPath | None = None, *, preset: str | None = None, **overrides: Any
) -> Settings:
    """Return the settings of a preset, changed by the file's values, and then by `overrides`.

    `preset` replaces the one that the file names.
    """
    version, values = (VERSION, {}) if path is None else _read_versioned(path)
    values.pop("evoked", None)
    values = _with_weights_beside(values, Path(path or "").absolute().parent)

    def built(own: dict[str, Any]) -> Settings:
        if version == 1:
            return from_version_1(own, path)
        return Settings.from_preset(own.pop("preset", "balanced"), **own)

    try:
        with collected_notices():
            _check_methods(values)
            built(dict(values))
    except InputError as error:
        raise InputError(f"In {place_of(path, str(error))}: {error}") from None
    return built(values | ({"preset": preset} if preset else {}) | overrides)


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


def place_of(path: StrPath | None, complaint: str) -> str:
    """Return the file, with the line of the setting that a complaint names if there is just one."""
    with collected_notices():
        lines = read_text(path).splitlines() if path else []
    names = [
        found[1] if (found := re.match(r"\s*\[*(\w+)\]*\s*(=|$)", line)) else "" for line in lines
    ]
    cause = complaint.partition(". ")[0].lower()
    fitting = [
        n for n, name in enumerate(names, 1) if name and re.search(rf"\b{name.lower()}\b", cause)
    ]
    return f"{path}, line {fitting[0]}" if len(fitting) == 1 else str(path)


def _lower_case(values: dict[str, Any]) -> dict[str, Any]:
    """Settings and presets go by any letter case. The names of bands are the user's own."""
    lowered = {name.lower(): value for name, value in values.items()}
    if len(lowered) < len(values):
        return values
    for name, value in lowered.items():
        if isinstance(value, dict) and name != "bands_hz":
            lowered[name] = _lower_case(value)
        elif isinstance(value, list) and name in ("animals", "detectors"):
            lowered[name] = [
                _lower_case(v) if isinstance(v, dict) else str(v).lower() for v in value
            ]
        elif isinstance(value, str) and name in ("preset", "on", "mode", "method", "classify_by"):
            lowered[name] = value.lower()
    return lowered


def save_settings(settings: Settings, path: StrPath, comment: str = "") -> None:
    """Write every setting as TOML, so that the file means the same if a default changes."""
    check_output(path, [".toml"])
    heading = "".join(f"# {line}\n" for line in comment.splitlines())
    write_text(path, heading + as_toml(settings.to_dict()))


def as_toml(values: dict[str, Any], version: int = VERSION) -> str:
    """Return settings, as `Settings.to_dict` or an event log has them, as the text of a file."""

    def written(table: dict[str, Any]) -> dict[str, Any]:
        own = {k: v for k, v in table.items() if v is not None and (v or k != "animals")}
        if "method" in own.get("swd", ()):
            preset, own["swd"] = preset_behind(own["swd"]), used_settings(own["swd"])
            own |= {"preset": preset} if preset else {}
        if "animals" in own:
            own["animals"] = list(map(written, own["animals"]))
        return {k: written(v) if isinstance(v, dict) else v for k, v in own.items()}

    return tomli_w.dumps({"version": version} | written(values))


def read_toml(path: StrPath) -> dict[str, Any]:
    """Return the values of a settings file, once its version is known to fit."""
    return _read_versioned(path)[1]


def _read_versioned(path: StrPath) -> tuple[int, dict[str, Any]]:
    # A no-break space comes with text that was pasted from a page, and looks like any other.
    text = read_text(path).replace("\xa0", " ")
    try:
        values = _lower_case(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write each setting as name = value, with text "
            "in straight quotes, decimals with a point, and true or false in lower case."
        ) from None
    version = values.pop("version", VERSION)
    if str(version) not in ("1", "1.0", "2", "2.0"):
        raise InputError(
            f"{path} has version = {version!r}, but this spikewave reads up to version {VERSION}. "
            "Upgrade spikewave, or correct that line."
        )
    return int(float(version)), values
