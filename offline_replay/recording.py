"""A stored file as a stream: chosen channels of one rate, in microvolts, in chunks."""

import bisect
import dataclasses
import math
import os
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from functools import cached_property, partial
from numbers import Integral
from typing import Any

import numpy as np

from offline_replay.amplitude import check_amplitude
from offline_replay.choosing import check_in_step, chosen_columns, default_columns
from offline_replay.pacing import paced
from offline_replay.readers import library_faults, marks_of, open_stored
from offline_replay.spans import Label
from offline_replay.stored import Hints, Segment, StoredFile, Track, placed, segments_of
from stream.channels import ChannelChoice, distinct_names
from stream.errors import InputError, RunError, listing, notice
from stream.info import Chunk, Samples, StreamInfo
from stream.live import StoredSource
from stream.text import StrPath
from stream.units import conversion

_PACED_CHUNK_S, _LONGEST_CHUNK_S = 0.01, 0.25
_VALUES_PER_READ = 2**17
_VALUES_FOR_KERNEL = 2**22
"""A shorter recording is not worth loading a kernel for."""


def rows_per_read(n_channels: int) -> int:
    """Return how many samples of each channel to read from a file at once."""
    return max(256, _VALUES_PER_READ // n_channels)


class Recording(StoredSource):
    """Channels of one sampling rate from a stored file, read piece by piece.

    `open_recording` makes one. Voltages come in microvolts.

    Parameters
    ----------
    file
        The open file. Closing the recording closes it.
    channels, rate_hz, unit
        As for `open_recording`.

    Attributes
    ----------
    info : StreamInfo
        The sampling rate, and the names and units of the chosen channels.
    segments : tuple of Segment
        The stretches without a gap. Each has `start_s` and `end_s`, counted from the first sample.
    duration_s : float
        The seconds from the first sample to the end of the last, gaps included.
    start_time : datetime or None
        The date and time of the first sample, if the file gives them.
    format : str
        The name of the file's format.
    """

    info: StreamInfo
    segments: tuple[Segment, ...]
    duration_s: float
    start_time: datetime | None
    format: str

    def __init__(
        self,
        file: StoredFile,
        channels: ChannelChoice | None = None,
        rate_hz: float | None = None,
        unit: str | None = None,
    ) -> None:
        self.file, self.format, self.name = file, file.format, file.name
        columns, chosen = chosen_columns(
            file.channels, _default(file) if channels is None else channels
        )
        stored = [file.channels[column] for column in columns]
        check_in_step(stored, chosen)
        factors, units = conversion(chosen, [channel.unit for channel in stored], unit)
        self._gains = factors * [channel.gain for channel in stored]
        self._offsets = factors * [channel.offset for channel in stored]
        self._tracks: dict[Track, tuple[list[int], list[int]]] = {}
        """For each: its own columns, and their places among the chosen."""
        for place, channel in enumerate(stored):
            own, places = self._tracks.setdefault(channel.track, ([], []))
            own.append(channel.column)
            places.append(place)
        self._pieces = [
            dataclasses.replace(same[0], length=min(piece.length for piece in same))
            for same in zip(*(track.pieces for track in self._tracks), strict=True)
        ]
        stored_hz = self._stored_hz = stored[0].rate_hz
        if (ragged := max(c.n_samples for c in stored) - sum(p.length for p in self._pieces)) > len(
            self._pieces
        ):
            notice(
                f"The channels end unevenly, so the last {ragged / stored_hz:.3g} s are left out."
            )
        rate_hz = stored_hz if rate_hz is None else rate_hz
        self.info = StreamInfo(
            rate_hz,
            chosen,
            units,
            channels is not None,
            file.animal_per_channel and len(chosen) > 1,
        )
        if not math.isclose(rate_hz, stored_hz):
            notice(f"Using {rate_hz:g} Hz in place of the file's {stored_hz:g} Hz.")
        self._is_long = len(stored) * stored[0].n_samples > _VALUES_FOR_KERNEL
        self._firsts = placed(self._pieces, stored_hz)
        self.segments = segments_of(self._pieces, stored_hz, rate_hz)
        self.duration_s = self.segments[-1].end_s
        self.start_time = file.start_time and file.start_time + timedelta(
            seconds=self._pieces[0].start_s
        )

    @cached_property
    def annotations(self) -> tuple[Label, ...]:
        """The marks that the file holds, in seconds from the first sample."""
        origin_s, stretch = self._pieces[0].start_s, self._stored_hz / self.info.rate_hz
        return tuple(
            dataclasses.replace(
                mark,
                start_s=round((mark.start_s - origin_s) * stretch, 9),
                end_s=round((mark.end_s - origin_s) * stretch, 9),
            )
            for mark in marks_of(self.file)
        )

    def chunks(self, size: int | None = None) -> Iterator[Chunk]:
        """Yield the samples from the start, in chunks. No chunk spans a gap.

        Parameters
        ----------
        size
            The samples in a chunk; fewer before a gap or the end. By default, as many as are read
            from the file at once.
        """
        _check_size(size)
        per_read = rows_per_read(len(self._gains))
        size = size or per_read
        per_read = size * max(1, per_read // size)
        for index, (first, piece) in enumerate(zip(self._firsts, self._pieces, strict=True)):
            for start in range(0, piece.length, per_read):
                block = self._block(index, start, min(piece.length, start + per_read))
                for row in range(0, len(block), size):
                    yield Chunk(block[row : row + size], first + start + row)

    def timed_chunks(self, speed: float | None, size: int | None = None) -> Iterator[Chunk | None]:
        """Yield the samples when an amplifier would, and None now and then during a long wait.

        Parameters
        ----------
        speed
            The multiple of real time, or None for as fast as possible.
        size
            The samples in a chunk. When paced, by default those that come in 10 ms.
        """
        _check_size(size)
        if speed is None:
            return self.chunks(size)
        if not 0 < speed < math.inf:
            raise InputError(f"The speed is {speed!r}. Give a positive number; 1 is real time.")
        rate_hz = self.info.rate_hz
        size = size or max(1, round(min(_PACED_CHUNK_S * speed, _LONGEST_CHUNK_S) * rate_hz))
        return paced(self.chunks(size), rate_hz * speed)

    def read(self, start_s: float, end_s: float, columns: Sequence[int] | None = None) -> Samples:
        """Return the samples between two times.

        Parameters
        ----------
        start_s, end_s
            The times, in seconds from the first sample.
        columns
            The channels to return, by their place in `info.channels`, from 0. By default, all.

        Returns
        -------
        ndarray
            Samples x channels, with NaN in gaps and outside the recording.
        """
        wanted = list(range(len(self._gains)) if columns is None else columns)
        start, stop = (round(time_s * self.info.rate_hz) for time_s in (start_s, end_s))
        samples = np.full((max(0, stop - start), len(wanted)), np.nan, np.float32)
        per_read = rows_per_read(len(self._gains))
        near = max(0, bisect.bisect(self._firsts, start) - 1), bisect.bisect(self._firsts, stop)
        for index in range(*near):
            first = self._firsts[index]
            end = min(stop, first + self._pieces[index].length)
            for low in range(max(start, first), end, per_read):
                block = self._block(index, low - first, min(end, low + per_read) - first)
                samples[low - start :][: len(block)] = block[:, wanted]
        return samples

    def close(self) -> None:
        """Close the file."""
        self.file.close()

    def _block(self, piece: int, start: int, stop: int) -> Samples:
        samples = np.empty((stop - start, len(self._gains)), np.float32)
        with library_faults(RunError, f"Reading {self.name} failed"):
            for track, (columns, places) in self._tracks.items():
                row = track.pieces[piece].first_row
                values = track.read(columns, row + start, row + stop)
                gains, offsets = self._gains[places], self._offsets[places]
                if self._is_long and values.dtype == np.int16 and values.shape == samples.shape:
                    from offline_replay.scaling import scale

                    scale(samples, values, gains, offsets)
                else:
                    own = places if len(self._tracks) > 1 else slice(None)
                    samples[:, own] = values * gains + offsets
        return samples


def _check_size(size: int | None) -> None:
    if size is not None and (not isinstance(size, Integral) or size < 1):
        raise InputError(f"The chunk size is {size!r}. Give a whole number of samples from 1.")


def open_recording(
    path: StrPath | Any,
    channels: ChannelChoice | None = None,
    *,
    rate_hz: float | None = None,
    unit: str | None = None,
    variable: str | None = None,
    dtype: str | None = None,
    n_channels: int | None = None,
    scale: float | None = None,
    header_bytes: int = 0,
) -> Recording:
    """Open a recording in any format that spikewave reads.

    Parameters
    ----------
    path
        A file, a folder, or an MNE `Raw` object.
    channels
        The channels to read, by name or by number from 1. By default, all but those that the file
        marks as bad or as no brain signal. A file of mixed rates gives the voltage channels of its
        commonest rate.
    rate_hz
        The sampling rate in Hz, if the file's is missing or wrong. By default, the file's.
    unit
        The unit, such as "mV", of channels for which the file names no voltage. By default, their
        values pass unchanged.
    variable
        The name of the array, series or stream to read, if the file holds several. By default,
        spikewave chooses.
    dtype
        For raw binary: the type of the numbers, such as "int16", or ">i2" for big-endian.
    n_channels
        For raw binary: the number of interleaved channels.
    scale
        For raw binary, NumPy, MAT, NDF and text files: the microvolts in one step of the stored
        numbers. By default, no such factor is applied.
    header_bytes
        For raw binary: the bytes to skip at the start; 0 by default.

    Returns
    -------
    Recording
        Close it after use, or open it in a `with` statement.

    Examples
    --------
    >>> with open_recording("rat7.edf", channels=["FrL"]) as recording:
    ...     samples = recording.read(2.0, 3.0)
    """
    hints = Hints(rate_hz, variable, dtype, n_channels, scale, header_bytes)
    file = open_stored(path, hints)
    try:
        recording = Recording(file, channels, rate_hz, unit)
        check_amplitude(recording)
    except BaseException:
        file.close()
        raise
    if isinstance(path, str | os.PathLike):
        recording.reopen = partial(open_recording, file.name, channels, unit=unit, **vars(hints))
    return recording


def describe_recording(path: StrPath, **reading: Any) -> dict[str, Any]:
    """Return what `spikewave info --json` prints: every channel as stored, segments and marks.

    Parameters
    ----------
    path
        A file or folder.
    **reading
        For files that do not describe themselves: as for `open_recording`, but without `channels`
        and `unit`.
    """
    with open_stored(path, Hints(**reading)) as file:
        return describe(file)


def describe(file: StoredFile) -> dict[str, Any]:
    """Return what `info --json` prints. Times are of the channels that are read by default."""
    main = file.channels[default_columns(file.channels)[0]].track
    segments = segments_of(main.pieces, main.rate_hz, main.rate_hz)
    origin_s = main.pieces[0].start_s
    return {
        "format": file.format,
        "duration_s": segments[-1].end_s,
        "start_time": file.start_time and (file.start_time + timedelta(0, origin_s)).isoformat(),
        "channels": [
            {"name": c.name, "unit": c.unit, "rate_hz": c.rate_hz, "n_samples": c.n_samples}
            for c in file.channels
        ],
        "segments": [vars(segment).copy() for segment in segments],
        "annotations": [
            {
                "start_s": round(mark.start_s - origin_s, 9),
                "end_s": round(mark.end_s - origin_s, 9),
                "text": mark.label,
            }
            for mark in marks_of(file)
        ],
    }


def _default(file: StoredFile) -> list[int]:
    """Return the numbers, from 1, of the channels that are read unless others are chosen."""
    names = distinct_names([channel.name for channel in file.channels])
    columns = default_columns(file.channels)
    if left_out := [c for c in range(len(names)) if c not in set(columns)]:
        rate_hz = file.channels[columns[0]].rate_hz
        cause = (
            f"The channels' rates differ. Using those at {rate_hz:g} Hz, and leaving out"
            if any(file.channels[c].rate_hz != rate_hz for c in left_out)
            else "Leaving out, as bad, no brain signal or recorded at other times:"
        )
        notice(
            f"{cause} {listing([names[c] for c in left_out])}. "
            "Choose with --channels to change that."
        )
    return [column + 1 for column in columns]
