"""Settings as a TOML file."""

import dataclasses
import re
import tomllib
from typing import Any

import tomli_w

from online.settings import Settings
from stream.errors import InputError, collected_notices
from stream.output import check_output, write_text
from stream.text import StrPath, read_text

VERSION = 1


def load_settings(
    path: StrPath | None = None, *, preset: str | None = None, **overrides: Any
) -> Settings:
    """Return the settings of a preset, changed by the file's values, and then by `overrides`.

    `preset` replaces the one that the file names.
    """
    values = {} if path is None else read_toml(path)
    values.pop("evoked", None)
    named = values.pop("preset", "balanced")
    try:
        Settings.from_preset(named, **values)
    except InputError as error:
        raise InputError(f"In {place_of(path, str(error))}: {error}") from None
    return Settings.from_preset(preset or named, **values | overrides)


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
        elif isinstance(value, str) and name in ("preset", "on", "mode"):
            lowered[name] = value.lower()
    return lowered


def save_settings(settings: Settings, path: StrPath, comment: str = "") -> None:
    """Write every setting as TOML, so that the file means the same if a default changes."""
    check_output(path, [".toml"])
    values = dataclasses.asdict(
        settings,
        dict_factory=lambda pairs: {
            k: v for k, v in pairs if v is not None and (k, v) != ("animals", ())
        },
    )
    heading = "".join(f"# {line}\n" for line in comment.splitlines())
    write_text(path, heading + tomli_w.dumps({"version": VERSION} | values))


def read_toml(path: StrPath) -> dict[str, Any]:
    """Return the values of a settings file, once its version is known to fit."""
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
    if version not in (VERSION, str(VERSION)):
        raise InputError(
            f"{path} has version = {version!r}, but this spikewave reads version {VERSION}. "
            "Upgrade spikewave, or correct that line."
        )
    return values
