"""A stretch of signal, cut from one recording or joined from several."""

from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np

from offline_replay.recording import Recording, rows_per_read
from offline_replay.stored import Segment
from stream.errors import InputError
from stream.info import Chunk, Samples


class Excerpt:
    """What the writer of EDF needs of a `Recording`. Each part has the time at which it begins."""

    def __init__(
        self,
        parts: Sequence[tuple[Recording, float]],
        duration_s: float,
        start_time: datetime | None,
    ) -> None:
        self.info, self.start_time = parts[0][0].info, start_time
        rate_hz = self.info.rate_hz
        self._parts = [(each, round(at_s * rate_hz) / rate_hz) for each, at_s in parts]
        self._end = round(duration_s * rate_hz)
        for each, _ in parts:
            if each.info != self.info:
                raise InputError(
                    f"{each.name} differs from {parts[0][0].name} in its rate or channels. Export "
                    "them apart, or give --no-signal."
                )
        spans = (
            (max(0.0, at_s + own.start_s), min(self._end / rate_hz, at_s + own.end_s))
            for each, at_s in self._parts
            for own in each.segments
        )
        self.segments = tuple(Segment(*span) for span in spans if span[1] - span[0] > 0.5 / rate_hz)
        if not self.segments:
            raise InputError("That stretch lies in a gap, and holds no samples. Give other times.")

    def read(self, start_s: float, end_s: float) -> Samples:
        """Return the samples between two times, with NaN where there are none."""
        rate_hz = self.info.rate_hz
        start, stop = round(start_s * rate_hz), round(end_s * rate_hz)
        samples = np.full((stop - start, len(self.info.channels)), np.nan, np.float32)
        for each, at_s in self._parts:
            origin = round(at_s * rate_hz)
            low = max(start, origin, 0)
            high = min(stop, origin + round(each.duration_s * rate_hz), self._end)
            if low < high:
                own = each.read((low - origin) / rate_hz, (high - origin) / rate_hz)
                samples[low - start : high - start] = own
        return samples

    def chunks(self) -> Iterator[Chunk]:
        """Yield all its samples."""
        rate_hz, size = self.info.rate_hz, rows_per_read(len(self.info.channels))
        for segment in self.segments:
            end = round(segment.end_s * rate_hz)
            for first in range(round(segment.start_s * rate_hz), end, size):
                yield Chunk(self.read(first / rate_hz, min(end, first + size) / rate_hz), first)
