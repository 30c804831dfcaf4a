"""The signal that the page asks for: read on demand, filtered, and thinned so that spikes stay."""

from collections.abc import Sequence
from typing import Annotated

import msgspec
import numpy as np

from offline_replay.recording import Recording
from online.monitor.display import Filters
from online.monitor.history import StoredSignal
from stream.channels import find_channels

LONGEST_S = 600.0
MOST_CHANNELS = 16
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
    filters = Filters(query.high_pass_hz, query.low_pass_hz, query.notch_hz)
    extremes = StoredSignal(recording).traces(
        edges_s, columns, filters.within(recording.info.rate_hz)
    )
    return extremes.astype("<f4").tobytes()
