"""The folder of a recorded run. docs/recording.md describes it."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from online.detectors.swd.network.weights import is_shipped
from online.migration import from_version_1
from online.settings import Settings
from stream.errors import InputError
from stream.text import StrPath, read_text

VERSION = 2
"""Version 1 has the same layout, with settings of version 1."""
HEADER, CALIBRATION = "run.json", "calibration.json"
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
    settings: dict[str, Any]


def is_run(path: StrPath) -> bool:
    """Tell whether a path is the folder of a recorded run."""
    try:
        with Path(path, HEADER).open("rb") as file:
            return b"spikewave run" in file.read(256)
    except OSError:
        return False


def read_header(folder: StrPath) -> Header:
    """Read a run's description, once its version is known to fit."""
    path = Path(folder, HEADER)
    try:
        fields = json.loads(read_text(path))
        if fields["version"] in (1, VERSION):
            return msgspec.convert(fields, Header)
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged: {error}. Restore it from a copy.") from None
    raise InputError(f"{path} has version {fields['version']!r}. Upgrade spikewave to read it.")


def read_settings(folder: StrPath) -> Settings:
    """Return the settings that decide as the run did. A lab's own weights are in its folder."""
    header = read_header(folder)
    if header.version == 1:
        return from_version_1(header.settings, f"the recorded run {folder}")
    return Settings(**header.settings).with_weights(
        lambda weights: weights if is_shipped(weights) else str(Path(folder, weights).absolute())
    )


def parts(folder: StrPath, pattern: str) -> Iterator[Path]:
    """Yield the numbered files of one kind, and refuse a hole among them."""
    found = sorted(Path(folder).glob(pattern.replace("{:06}", "[0-9]" * 6)))
    for number, path in enumerate(found):
        if path.name != pattern.format(number):
            raise InputError(f"{folder} lacks {pattern.format(number)}. Copy the whole folder.")
        yield path
