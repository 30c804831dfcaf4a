"""The registry of detectors. A new one takes a module that follows `Detector`, and a line here."""

from online.detectors.protocol import Detector
from online.detectors.published.line_length import LineLengthDetector
from online.detectors.published.ridge import RidgeDetector
from online.detectors.published.spike_count import SpikeCountDetector
from online.detectors.published.spikes import HfoDetector, SpikesDetector
from online.detectors.swd.network.detector import NetworkDetector
from online.detectors.swd.rules.detector import RulesDetector
from stream.registry import Registry

DETECTORS = Registry[Detector](
    "spikewave.detectors",
    {
        "swd": NetworkDetector,
        "spike-count": SpikeCountDetector,
        "line-length": LineLengthDetector,
        "ridge": RidgeDetector,
        "spikes": SpikesDetector,
        "hfo": HfoDetector,
    },
)


def load_detector(name: str, swd_method: str = "network") -> type[Detector]:
    """Return a detector's class. That of `swd` depends on its method."""
    return RulesDetector if (name, swd_method) == ("swd", "rules") else DETECTORS[name]


def register_detector(name: str, kind: type[Detector]) -> None:
    """Add a detector to this process. A package uses the entry points `spikewave.detectors`.

    Parameters
    ----------
    name
        What the setting `detectors` calls it.
    kind
        A subclass of `Detector`.
    """
    DETECTORS.add(name, kind)
