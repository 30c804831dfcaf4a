"""Settings as a TOML file."""

import tomllib
from typing import Any

from online.settings import Settings
from stream.errors import InputError
from stream.text import StrPath, read_text

VERSION = 1


def load_settings(
    path: StrPath | None = None, *, preset: str | None = None, **overrides: Any
) -> Settings:
    """Return the settings of a preset, changed by the file's values, and then by `overrides`.

    `preset` replaces the one that the file names.
    """
    values = {} if path is None else _read(path)
    named = values.pop("preset", "balanced")
    try:
        Settings.from_preset(named, **values)
    except InputError as error:
        raise InputError(f"In {path}: {error}") from None
    return Settings.from_preset(preset or named, **values | overrides)


def _read(path: StrPath) -> dict[str, Any]:
    # A no-break space comes with text that was pasted from a page, and looks like any other.
    text = read_text(path).replace("\xa0", " ")
    try:
        values = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write each setting as name = value, with text "
            "in straight quotes, decimals with a point, and true or false in lower case."
        ) from None
    version = values.pop("version", VERSION)
    if version != VERSION:
        raise InputError(
            f"{path} has version = {version!r}, but this spikewave reads version {VERSION}. "
            "Upgrade spikewave, or correct that line."
        )
    return values
