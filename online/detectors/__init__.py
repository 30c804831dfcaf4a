"""The registry of detectors. A new one takes a module, and a line here."""

import pkgutil
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from online.detectors.protocol import Detector

DETECTORS = {
    "swd": "online.detectors.swd.detector:SwdDetector",
}


def load_detector(name: str) -> "type[Detector]":
    """Import a detector, and with it its kernels."""
    factory: type[Detector] = pkgutil.resolve_name(DETECTORS[name])
    return factory
