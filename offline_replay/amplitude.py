"""Noticing a size that no EEG has, as after a mistake in a file's unit or scale."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from offline_replay.stored import Segment
from stream.channels import is_auxiliary
from stream.errors import RunError, listing, notice
from stream.info import Samples, StreamInfo
from stream.units import MICROVOLTS

LEAST_UV, MOST_UV = 1.0, 5000.0
_PROBES, _MOST_VALUES, _FEWEST_ROWS = 5, 2**17, 16


class _Readable(Protocol):
    info: StreamInfo

    @property
    def segments(self) -> Sequence[Segment]: ...
    def read(self, start_s: float, end_s: float) -> Samples: ...


def check_amplitude(recording: _Readable) -> None:
    """Give a notice if a few seconds from across a recording are far too large or too small."""
    info, longest = recording.info, max(recording.segments, key=lambda s: s.end_s - s.start_s)
    span_s = min(
        1.0, longest.end_s - longest.start_s, _MOST_VALUES / info.rate_hz / len(info.units)
    )
    starts_s = np.linspace(longest.start_s, longest.end_s - span_s, _PROBES + 2)[1:-1]
    if MICROVOLTS not in info.units:
        return
    try:
        probes = [np.nan_to_num(recording.read(at_s, at_s + span_s)) for at_s in starts_s]
    except RunError:  # That is for the run to report.
        return
    if min(map(len, probes)) < _FEWEST_ROWS:
        return
    ranges = [
        np.ptp(np.percentile(each.astype(float), (16, 84), axis=0), axis=0) for each in probes
    ]
    odd = [
        f"{name} ({size:.3g} uV)"
        for name, unit, size in zip(
            info.channels, info.units, np.median(ranges, 0) / 2, strict=True
        )
        if unit == MICROVOLTS and size and not LEAST_UV < size < MOST_UV and not is_auxiliary(name)
    ]
    if odd:
        notice(
            f"No EEG has the amplitude of {listing(odd)}. Check the file's unit and scale: "
            "amplitudes, and rules in microvolts, depend on them."
        )
