"""What every file format offers: its channels as stored, and their samples piece by piece."""

import bisect
import itertools
import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from offline_replay.spans import Label
from stream.live import Closing

Read = Callable[[Sequence[int], int, int], NDArray[Any]]
"""From a track's columns, a first row and an end row, to stored values: rows x columns."""

MOST_CHANNELS = 65_536
LONGEST_S = 366 * 86_400.0
"""Beyond these, a header is taken to be damaged."""


@dataclass(frozen=True)
class Hints:
    """What the user says of a file that does not describe itself."""

    rate_hz: float | None = None
    variable: str | None = None
    dtype: str | None = None
    n_channels: int | None = None
    scale: float | None = None
    header_bytes: int = 0


@dataclass(frozen=True)
class Piece:
    """An unbroken run of a track's rows."""

    start_s: float
    """On the file's own clock."""
    first_row: int
    length: int


@dataclass(frozen=True, eq=False)
class Track:
    """Columns that are stored together. Their rows count on from piece to piece."""

    rate_hz: float
    pieces: Sequence[Piece]
    read: Read

    @property
    def length(self) -> int:
        """The number of rows in all pieces together."""
        return sum(piece.length for piece in self.pieces)


@dataclass(frozen=True)
class StoredChannel:
    """A signal channel as the file describes it."""

    name: str
    unit: str
    track: Track
    column: int
    gain: float = 1.0
    offset: float = 0.0
    """A stored value times `gain`, plus this, is in `unit`."""
    spare: bool = False
    """The file marks it as bad or as no brain signal, so it is read only when chosen."""
    aliases: tuple[str, ...] = ()
    """Other names by which it can be chosen."""

    @property
    def rate_hz(self) -> float:
        """The sampling rate of the channel's track."""
        return self.track.rate_hz

    @property
    def n_samples(self) -> int:
        """The number of stored samples, which leaves out gaps."""
        return self.track.length


@dataclass(frozen=True)
class Segment:
    """An unbroken stretch, in seconds from the first sample."""

    start_s: float
    end_s: float


class StoredFile(Closing):
    """An open file of signals. A reader fills it in `load`, or raises ValueError to say why not."""

    format: str
    animal_per_channel = False

    def __init__(self) -> None:
        self.name = "recording"
        self.channels: list[StoredChannel] = []
        self.start_time: datetime | None = None
        """When the file's own clock read zero."""
        self.held = ExitStack()
        """What is to be closed with the file."""

    def load(self, path: Path, hints: Hints) -> None:
        """Describe the file's channels, without reading their samples where that can be."""
        raise NotImplementedError

    def annotations(self) -> list[Label]:
        """Return the marks in the file, on its own clock."""
        return []

    def add(
        self,
        track: Track,
        names: Sequence[str],
        units: Sequence[str] | None = None,
        gains: Sequence[float] | None = None,
        offsets: Sequence[float] | None = None,
    ) -> None:
        """List a track's columns as channels, unless it is empty."""
        if (count := len(self.channels) + len(names)) > MOST_CHANNELS:
            raise ValueError(
                f"it is said to have {count} channels, over the limit of {MOST_CHANNELS:,}"
            )
        for column, name in enumerate(names if track.length else ()):
            unit = units[column] if units else ""
            gain, offset = gains[column] if gains else 1.0, offsets[column] if offsets else 0.0
            self.channels.append(StoredChannel(name, unit, track, column, gain, offset))

    def check(self) -> None:
        """Refuse a description that cannot be true."""
        if not self.channels:
            raise ValueError("it holds no signal")
        for track in {channel.track for channel in self.channels}:
            if not 0 < track.rate_hz < 1e9:
                raise ValueError(f"its sampling rate is said to be {track.rate_hz:g} Hz")
            first, last = track.pieces[0], track.pieces[-1]
            duration_s = last.start_s - first.start_s + last.length / track.rate_hz
            if not duration_s < LONGEST_S:
                raise ValueError(
                    f"it is said to last {duration_s / 86_400:.3g} days, over the limit of 366"
                )
        for channel in self.channels:
            if not math.isfinite(channel.gain + channel.offset):
                raise ValueError(f"the scale of {channel.name} is {channel.gain}")

    def close(self) -> None:
        """Release all that the reader holds open."""
        self.held.close()


def placed(pieces: Sequence[Piece], rate_hz: float) -> list[int]:
    """Return each piece's first sample, counted from the first piece's.

    One that would touch or overlap the last comes a sample later, so that the break shows.
    """
    firsts: list[int] = []
    earliest = 0
    for piece in pieces:
        firsts.append(max(earliest, round((piece.start_s - pieces[0].start_s) * rate_hz)))
        earliest = firsts[-1] + piece.length + 1
    return firsts


def segments_of(pieces: Sequence[Piece], rate_hz: float, played_hz: float) -> tuple[Segment, ...]:
    """Return the pieces' times from the first sample, when they are played at some rate."""
    return tuple(
        Segment(round(first / played_hz, 9), round((first + piece.length) / played_hz, 9))
        for first, piece in zip(placed(pieces, rate_hz), pieces, strict=True)
    )


def without(pieces: Sequence[Piece], holes: Sequence[Label], rate_hz: float) -> list[Piece]:
    """Return pieces less some spans, in order, whose samples only fill a gap."""
    kept, ends_s = [], [hole.end_s for hole in holes]
    for piece in pieces:
        edges = [0]
        for hole in itertools.islice(holes, bisect.bisect(ends_s, piece.start_s), None):
            start, stop = (round((s - piece.start_s) * rate_hz) for s in (hole.start_s, hole.end_s))
            if start >= piece.length:
                break
            edges += [max(start, edges[-1]), max(stop, edges[-1])] * (stop > start)
        for a, b in list(itertools.pairwise([*edges, piece.length]))[::2]:
            kept += [Piece(piece.start_s + a / rate_hz, piece.first_row + a, b - a)] * (b > a)
    return kept


def unbroken(rate_hz: float, length: int, read: Read, start_s: float = 0.0) -> Track:
    """Return a track of one piece."""
    return Track(rate_hz, [Piece(start_s, 0, length)], read)
