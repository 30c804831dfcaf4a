"""The registry of detectors. A new one takes a module, and a line here."""

import pkgutil
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from online.detectors.protocol import Detector


class Entry(NamedTuple):
    """Where a detector is, and what it finds."""

    place: str
    kinds: tuple[str, ...]
    uses_baseline: bool = False
    """It compares with a fixed `baseline`, if there is one."""
    criteria: tuple[str, str] | None = None
    """Its settings for the minimum duration and the merge gap, if it has them."""


_PUBLISHED = "online.detectors.published"
_SWD_RULES = "online.detectors.swd.rules.detector:RulesDetector"
DETECTORS = {
    "swd": Entry(
        "online.detectors.swd.network.detector:NetworkDetector",
        ("swd",),
        criteria=("min_duration_s", "end_gap_s"),
    ),
    "spike-count": Entry(f"{_PUBLISHED}.spike_count.detector:SpikeCountDetector", ("swd",)),
    "line-length": Entry(
        f"{_PUBLISHED}.line_length.detector:LineLengthDetector",
        ("seizure", "spike", "abnormal"),
        True,
        ("min_event_s", "merge_s"),
    ),
    "ridge": Entry(
        f"{_PUBLISHED}.ridge.detector:RidgeDetector",
        ("discharge", "spindle", "rhythmic"),
        criteria=("min_duration_s", "merge_s"),
    ),
    "spikes": Entry(f"{_PUBLISHED}.spikes.detector:SpikesDetector", ("burst", "spike"), True),
    "hfo": Entry(f"{_PUBLISHED}.spikes.detector:HfoDetector", ("hfo",), True),
}


def load_detector(name: str, swd_method: str = "network") -> "type[Detector]":
    """Import a detector, and with it its kernels."""
    place = _SWD_RULES if (name, swd_method) == ("swd", "rules") else DETECTORS[name].place
    factory: type[Detector] = pkgutil.resolve_name(place)
    return factory
