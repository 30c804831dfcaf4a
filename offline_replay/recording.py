"""A stored file as a stream: chosen channels of one rate, in microvolts, in chunks."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from numbers import Integral

from offline_replay.readers import open_stored
from offline_replay.stored import Segment, StoredChannel, StoredFile
from stream.channels import ChannelChoice, distinct_names, find_channels, is_auxiliary
from stream.errors import InputError, listing, notice
from stream.info import Chunk, StreamInfo
from stream.live import Closing
from stream.text import StrPath
from stream.units import conversion, microvolts_per

_VALUES_PER_READ = 2**17


class Recording(Closing):
    """Channels of one rate from a stored file, read piece by piece."""

    info: StreamInfo
    segments: tuple[Segment, ...]
    duration_s: float
    """From the first sample to the end of the last, gaps included."""

    def __init__(
        self,
        file: StoredFile,
        channels: ChannelChoice | None = None,
        rate_hz: float | None = None,
        unit: str | None = None,
    ) -> None:
        self._file = file
        names = distinct_names([channel.name for channel in file.channels])
        if channels is None:
            self._columns = _default_columns(file.channels, names)
        else:
            self._columns = find_channels(channels, names)
        chosen = [names[column] for column in self._columns]
        stored = [file.channels[column] for column in self._columns]
        self._stored_rate_hz = stored[0].rate_hz
        if any(channel.rate_hz != self._stored_rate_hz for channel in stored):
            rates = [f"{name} ({c.rate_hz:g} Hz)" for name, c in zip(chosen, stored, strict=True)]
            raise InputError(f"The rates differ: {listing(rates)}. Choose channels of one rate.")
        self._factors, units = conversion(chosen, [channel.unit for channel in stored], unit)
        rate_hz = self._stored_rate_hz if rate_hz is None else rate_hz
        self.info = StreamInfo(rate_hz, chosen, units, channels_chosen=channels is not None)
        if not math.isclose(rate_hz, self._stored_rate_hz):
            notice(f"Using {rate_hz:g} Hz in place of the file's {self._stored_rate_hz:g} Hz.")
        stretch = self._stored_rate_hz / rate_hz
        self.segments = tuple(
            Segment(s.start_s * stretch, s.end_s * stretch) for s in file.segments
        )
        self.duration_s = self.segments[-1].end_s

    def chunks(self, size: int | None = None) -> Iterator[Chunk]:
        """Yield the samples from the start, `size` at a time. No chunk spans a gap."""
        if size is not None and (not isinstance(size, Integral) or size < 1):
            raise InputError(f"The chunk size is {size!r}. Give a whole number of samples from 1.")
        per_read = max(256, _VALUES_PER_READ // len(self._columns))
        size = size or per_read
        per_read = size * max(1, per_read // size)
        stored = next_sample = 0
        for segment in self._file.segments:
            first = max(next_sample, round(segment.start_s * self._stored_rate_hz))
            count = round((segment.end_s - segment.start_s) * self._stored_rate_hz)
            for start in range(0, count, per_read):
                stop = min(count, start + per_read)
                block = self._file.read(self._columns, stored + start, stored + stop, self._factors)
                for row in range(0, len(block), size):
                    yield Chunk(block[row : row + size], first + start + row)
            stored += count
            next_sample = first + count

    def close(self) -> None:
        self._file.close()


def open_recording(
    path: StrPath,
    channels: ChannelChoice | None = None,
    *,
    rate_hz: float | None = None,
    unit: str | None = None,
) -> Recording:
    """Open an EDF, EDF+ or BDF file.

    `channels` are names, or numbers from 1. Without them, a file of mixed rates gives the voltage
    channels of its commonest rate. `rate_hz` replaces a wrong rate in the file's header, and
    `unit` is that of channels for which it names no voltage.
    """
    file = open_stored(path)
    try:
        return Recording(file, channels, rate_hz, unit)
    except BaseException:
        file.close()
        raise


def _default_columns(channels: Sequence[StoredChannel], names: Sequence[str]) -> list[int]:
    columns = list(range(len(channels)))
    if len({channel.rate_hz for channel in channels}) == 1:
        return columns
    columns = [c for c in columns if microvolts_per(channels[c].unit)] or columns
    voters = [c for c in columns if not is_auxiliary(names[c])] or columns
    votes = Counter(channels[c].rate_hz for c in voters)
    rate_hz = max(votes, key=lambda rate: (votes[rate], rate))
    columns = [c for c in columns if channels[c].rate_hz == rate_hz]
    left_out = [name for c, name in enumerate(names) if c not in columns]
    notice(
        f"The channels' rates differ. Using those at {rate_hz:g} Hz, and leaving out "
        f"{listing(left_out)}. Choose with --channels to change that."
    )
    return columns
