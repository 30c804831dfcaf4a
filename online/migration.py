"""Settings that were stored in version 1 of a settings file or a recorded run."""

from typing import Any

from online.detectors.swd.settings import announce_rules
from online.settings import Settings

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
    if any("swd" in own.detectors and own.swd.method == "rules" for own in settings.each_animal):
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
