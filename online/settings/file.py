"""Reading a TOML file of settings, as people type it."""

import re
import tomllib
from typing import Any

from stream.errors import InputError, collected_notices
from stream.text import TOO_DEEP, StrPath, read_text

VERSION = 2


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


def read_toml(path: StrPath) -> tuple[int, dict[str, Any]]:
    """Return the version and the values of a settings file."""
    # A no-break space comes with text that was pasted from a page, and looks like any other.
    text = read_text(path).replace("\xa0", " ")
    try:
        values = _lower_case(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write each setting as name = value, with text "
            "in straight quotes, decimals with a point, and true or false in lower case."
        ) from None
    except RecursionError:
        raise InputError(f"{path} {TOO_DEEP}. Write each setting as name = value.") from None
    version = values.pop("version", VERSION)
    if str(version) not in ("1", "1.0", "2", "2.0"):
        raise InputError(
            f"{path} has version = {version!r}, but this spikewave reads up to version {VERSION}. "
            "Upgrade spikewave, or correct that line."
        )
    return int(float(version)), values
