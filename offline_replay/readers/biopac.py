"""Biopac's AcqKnowledge files, through bioread. They are unpacked once, into temporary files."""

import itertools
import logging
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from offline_replay.readers.disk import DiskRows
from offline_replay.spans import Label
from offline_replay.stored import Hints, Piece, StoredFile, Track
from stream.errors import notice
from stream.extras import require

_APPENDED = "apnd"
_BYTES_PER_READ = 2**16


class BiopacFile(StoredFile):
    """Each channel is a track, and each appended recording a segment."""

    format = "Biopac"

    def load(self, path: Path, hints: Hints) -> None:
        """Unpack the channels, as far as they are whole."""
        bioread = require("bioread.reader", "formats", "Reading Biopac files")
        logging.getLogger("bioread").setLevel(logging.CRITICAL)
        with path.open("rb") as file:
            reader = bioread.Reader.read_headers(file)
            if reader.datafile is None:
                raise ValueError(
                    "its header is damaged, or of a version that bioread does not know"
                )
            channels = reader.datafile.channels
            unpacked = [self.held.enter_context(tempfile.TemporaryFile()) for _ in channels]  # noqa: SIM115
            for place, values in _values(bioread, reader, file):
                unpacked[place].write(values.tobytes())
        self._base_hz, self._markers = reader.samples_per_second, reader.event_markers or []
        columns = [DiskRows(own, c.dtype) for own, c in zip(unpacked, channels, strict=True)]
        if any(len(rows) < c.point_count for rows, c in zip(columns, channels, strict=True)):
            notice(f"{path.name} is cut short. Its end and its marks are left out.")
        self._starts = self._segment_starts()
        for rows, channel in zip(columns, channels, strict=True):
            firsts = [min(len(rows), -(-at // channel.frequency_divider)) for at in self._starts]
            bounds = zip(
                self._starts.values(), itertools.pairwise([*firsts, len(rows)]), strict=True
            )
            pieces = [Piece(start_s, a, b - a) for start_s, (a, b) in bounds if b > a]
            track = Track(float(channel.samples_per_second), pieces, rows.read)
            scale = [channel.raw_scale_factor], [channel.raw_offset]
            self.add(track, [channel.name], [channel.units], *scale)

    def _segment_starts(self) -> dict[int, float]:
        """Return each segment's first sample at the base rate, and its time."""
        appended = {
            m.sample_index: m.date_created_utc for m in self._markers if m.type_code == _APPENDED
        }
        self.start_time, starts, before = appended.get(0), {0: 0.0}, 0
        for at in sorted(appended.keys() - {0}):
            starts[at] = starts[before] + (at - before + 1) / self._base_hz
            if appended[at] and self.start_time:
                starts[at] = max(starts[at], (appended[at] - self.start_time).total_seconds())
            before = at
        return starts

    def annotations(self) -> list[Label]:
        """Return the event markers."""
        marks = []
        for marker in (each for each in self._markers if each.type_code != _APPENDED):
            first = max((at for at in self._starts if at <= marker.sample_index), default=0)
            at_s = self._starts[first] + (marker.sample_index - first) / self._base_hz
            marks.append(Label(at_s, at_s, marker.text or marker.type))
        return marks


def _values(bioread: Any, reader: Any, file: BinaryIO) -> Iterator[tuple[int, Any]]:
    """Yield the samples, a little of each channel at a time; if compressed, a channel at a time."""
    channels = reader.datafile.channels
    if reader.is_compressed:
        for place in range(len(channels)):
            file.seek(0)
            yield place, bioread.Reader.read(file, [place]).datafile.channels[place].raw_data
        return
    with suppress(ValueError):  # The file ends too soon.
        for buffers in reader.stream(target_chunk_size=_BYTES_PER_READ):
            yield from enumerate(each.buffer for each in buffers)
