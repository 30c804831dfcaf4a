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


_PUBLISHED = "online.detectors.published"
DETECTORS = {
    "swd": Entry("online.detectors.swd.detector:SwdDetector", ("swd",)),
    "spike-count": Entry(f"{_PUBLISHED}.spike_count.detector:SpikeCountDetector", ("swd",)),
    "line-length": Entry(
        f"{_PUBLISHED}.line_length.detector:LineLengthDetector",
        ("seizure", "spike", "abnormal"),
        True,
    ),
    "ridge": Entry(
        f"{_PUBLISHED}.ridge.detector:RidgeDetector", ("discharge", "spindle", "rhythmic")
    ),
    "spikes": Entry(f"{_PUBLISHED}.spikes.detector:SpikesDetector", ("burst", "spike"), True),
    "hfo": Entry(f"{_PUBLISHED}.spikes.detector:HfoDetector", ("hfo",), True),
}


def load_detector(name: str) -> "type[Detector]":
    """Import a detector, and with it its kernels."""
    factory: type[Detector] = pkgutil.resolve_name(DETECTORS[name].place)
    return factory
