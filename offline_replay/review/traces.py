"""The signal that the page asks for: read on demand, filtered, and thinned so that spikes stay."""

from collections.abc import Sequence
from typing import Annotated, Literal

import msgspec
import numpy as np
import scipy

from offline_replay.recording import Recording
from online.monitor.history import StoredSignal
from stream.channels import find_channels
from stream.info import Samples

LONGEST_S = 600.0
MOST_CHANNELS = 16
_SETTLING_S = 2.0
Time = Annotated[float, msgspec.Meta(ge=-LONGEST_S, le=1e9)]
Hertz = Annotated[float, msgspec.Meta(ge=0, le=1e4)]


class TraceQuery(msgspec.Struct):
    """A stretch of some of an animal's channels. A frequency of 0 leaves its filter off."""

    part: int
    start_s: Time
    end_s: Time
    bins: Annotated[int, msgspec.Meta(ge=10, le=4000)]
    channels: str
    """Their places among the animal's, with commas between."""
    high_pass_hz: Hertz = 0.0
    low_pass_hz: Hertz = 0.0
    notch_hz: Hertz = 0.0


class _Filtered:
    """A recording, filtered forward and back so that no edge moves."""

    def __init__(self, recording: Recording, query: TraceQuery) -> None:
        self._recording, self.info = recording, recording.info
        rate_hz, notch_hz = recording.info.rate_hz, query.notch_hz
        bands: dict[Literal["highpass", "lowpass", "bandstop"], list[float]] = {
            "highpass": [query.high_pass_hz],
            "lowpass": [query.low_pass_hz],
            "bandstop": [notch_hz - 2, notch_hz + 2],
        }
        self._sections = [
            scipy.signal.butter(2, np.squeeze(hz), kind, fs=rate_hz, output="sos")
            for kind, hz in bands.items()
            if 0 < hz[0] <= hz[-1] < rate_hz / 2
        ]

    def read(self, start_s: float, end_s: float, columns: Sequence[int]) -> Samples:
        if not self._sections:
            return self._recording.read(start_s, end_s, columns)
        margin = round(_SETTLING_S * self.info.rate_hz)
        margin_s = margin / self.info.rate_hz
        samples = self._recording.read(start_s - margin_s, end_s + margin_s, columns)
        known, rows = np.isfinite(samples), np.arange(len(samples))
        for column in np.flatnonzero(known.any(axis=0) & ~known.all(axis=0)):
            own = known[:, column]
            samples[:, column] = np.interp(rows, rows[own], samples[own, column])
        samples[:, ~known.any(axis=0)] = 0
        filtered = scipy.signal.sosfiltfilt(np.vstack(self._sections), samples, axis=0)
        return np.where(known, filtered, np.nan)[margin:-margin].astype(np.float32)


def traces(recording: Recording, names: Sequence[str], query: TraceQuery) -> bytes:
    """Return channels x bins x 2 as float32: each bin's least and greatest value."""
    places, span_s = [int(each) for each in query.channels.split(",")], query.end_s - query.start_s
    if not set(places) <= set(range(len(names))) or len(places) > MOST_CHANNELS:
        raise ValueError(f"it must name up to {MOST_CHANNELS} of the animal's channels")
    if not 0.1 <= span_s <= LONGEST_S + 1:
        raise ValueError(f"it must span 0.1 to {LONGEST_S:g} s")
    columns = find_channels([names[place] for place in places], recording.info.channels)
    bins = min(query.bins, int(span_s * recording.info.rate_hz))
    edges_s = np.linspace(query.start_s, query.end_s, bins + 1)
    return (
        StoredSignal(_Filtered(recording, query)).traces(edges_s, columns).astype("<f4").tobytes()
    )
