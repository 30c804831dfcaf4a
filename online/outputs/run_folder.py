"""The folder of a recorded run. docs/recording.md describes it."""

from typing import Any

import msgspec
import numpy as np

VERSION = 2
"""Version 1 has the same layout, with settings of version 1."""
HEADER, CALIBRATION = "run.json", "calibration.json"
RESULTS = "results"
WEIGHTS = "weights-{}.npz"
SAMPLES, CHUNKS, EVENTS = "samples-{:06}.f32", "chunks-{:06}.bin", "events-{:06}.jsonl"
PART_BYTES = 2**28
SAMPLE = np.dtype("<f4")
CHUNK = np.dtype(
    [
        ("first_sample", "<i8"),
        ("rows", "<i8"),
        ("source_time_s", "<f8"),
        ("arrived_s", "<f8"),
        ("age_s", "<f8"),
    ]
)


class Series(msgspec.Struct, kw_only=True):
    """How a folder under a root stands to the one before it."""

    follows: str | None = None
    """That folder's name."""
    gap_s: float = 0.0
    """The time without samples between the two."""
    same_engine: bool = False
    """The detector was not started afresh, so it knew that folder's signal."""


class Header(msgspec.Struct, kw_only=True):
    """What `run.json` holds."""

    format: str = "spikewave run"
    version: int
    spikewave: str
    start_time: str | None
    rate_hz: float
    channels: list[str]
    units: list[str]
    closed_loop: bool
    series: Series | None = None
    settings: dict[str, Any]
