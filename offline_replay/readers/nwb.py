"""NWB 2, read with h5py alone, and other HDF5 files as loose variables."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from offline_replay.readers.disk import end_to_end
from offline_replay.readers.hdf5 import check_stored, is_dataset, members, open_hdf5, strings
from offline_replay.readers.timeline import timeline
from offline_replay.readers.variables import add_variables
from offline_replay.spans import Label
from offline_replay.stored import MOST_CHANNELS, Hints, Piece, StoredFile, Track, unbroken
from stream.errors import InputError, listing, notice, unknown
from stream.units import microvolts_per

_NAME_COLUMNS = ("label", "channel_name", "name")
_TEXT_COLUMNS = ("label", "labels", "trial_type", "tags", "stage", "state", "annotation")


class _Series(NamedTuple):
    track: Track
    names: list[str]
    units: list[str]
    gains: list[float]
    offsets: list[float]
    electrodes: tuple[int, ...]
    is_named: bool

    @property
    def end_s(self) -> float:
        last = self.track.pieces[-1]
        return last.start_s + last.length / self.track.rate_hz


class Hdf5File(StoredFile):
    """The electrical series that were acquired, or else the processed ones, or else any series."""

    format = "NWB"

    def load(self, path: Path, hints: Hints) -> None:
        """Choose the series to read in an NWB file, or find the signal in a plain HDF5 file."""
        root = self._root = open_hdf5(self, path)
        if "nwb_version" not in root.attrs:
            self.format = "HDF5"
            add_variables(self, dict(_variables(root)), path, hints)
            return
        series = {name: group for name, group in members(root) if _is_series(group)}
        if hints.variable is not None:
            chosen = [name for name in series if f"/{name}".endswith(f"/{hints.variable}")]
            if not chosen:
                raise unknown("series", hints.variable, list(series))
        else:
            ranks = {name: _rank(name, group) for name, group in series.items()}
            chosen = [name for name in series if ranks[name] == max(ranks.values())]
            if chosen and not ranks[chosen[0]][1]:
                notice(f"{path.name} has no voltage series. Is {listing(chosen)} EEG? It is read.")
            if others := [name for name in series if name not in chosen]:
                notice(f"Reading {listing(chosen)}, and not {listing(others)}. See --variable.")
        if not chosen:
            raise InputError(f"{path} has no voltage series, nor any other. Give a file with EEG.")
        found = [
            self._series(series[n], n.rpartition("/")[2], alone=len(chosen) == 1) for n in chosen
        ]
        for each in _joined(found):
            self.add(each.track, each.names, each.units, each.gains, each.offsets)
        for name in ("session_start_time", "timestamps_reference_time"):
            with suppress(KeyError, ValueError):
                self.start_time = datetime.fromisoformat(strings(root[name][()])[0])

    def _series(self, group: Any, title: str, *, alone: bool) -> _Series:
        data = group["data"]
        check_stored(data)
        length, width = (*data.shape, 1)[:2]
        if width > MOST_CHANNELS:
            raise ValueError(f"{title} has {width} channels, over the limit of {MOST_CHANNELS:,}")

        def read(columns: Sequence[int], start: int, stop: int) -> NDArray[Any]:
            return np.reshape(data[start:stop], (stop - start, width))[:, columns]

        if "starting_time" in group:
            began = group["starting_time"]
            track = unbroken(float(str(began.attrs["rate"])), length, read, float(began[()]))
        else:
            times = group["timestamps"]
            track = Track(*timeline(times, length=min(length, len(times))), read)
        gains = np.full(width, float(str(data.attrs.get("conversion", 1.0))))
        gains *= group["channel_conversion"][()] if "channel_conversion" in group else 1.0
        numbered = [f"{'' if alone else title} {n + 1}".strip() for n in range(width)]
        named = self._electrode_names(group, width)
        names = named or ([title] if width == 1 else numbered)
        units = strings(data.attrs.get("unit", "")) * width
        offsets = [float(data.attrs.get("offset", 0))] * width
        electrodes = tuple(group["electrodes"][()].tolist()) if "electrodes" in group else ()
        return _Series(track, names, units, gains.tolist(), offsets, electrodes, bool(named))

    def _electrode_names(self, group: Any, width: int) -> list[str]:
        if "electrodes" not in group or len(group["electrodes"]) != width:
            return []
        table = self._root[group["electrodes"].attrs["table"]]
        column = next((strings(table[n][()]) for n in _NAME_COLUMNS if n in table), None)
        return [column[row] for row in group["electrodes"][()]] if column else []

    def annotations(self) -> list[Label]:
        """Return the NWB time intervals, event tables and annotation series."""
        marks: list[Label] = []
        for name, group in members(self._root):
            if _kind(group) == "TimeIntervals":
                starts, ends = group["start_time"][()].tolist(), group["stop_time"][()].tolist()
                texts = _interval_texts(group) or [name.rpartition("/")[2]] * len(starts)
                marks += map(Label, starts, np.fmax(starts, ends).tolist(), texts)
            elif _kind(group) == "EventsTable":
                starts = group["timestamp"][()]
                lengths = np.nan_to_num(group["duration"][()]) if "duration" in group else 0.0
                texts = _interval_texts(group) or [name.rpartition("/")[2]] * len(starts)
                marks += map(Label, starts.tolist(), (starts + lengths).tolist(), texts)
            elif _kind(group) == "AnnotationSeries":
                times_s = group["timestamps"][()].tolist()
                marks += map(Label, times_s, times_s, strings(group["data"][()]))
        return marks


def _rank(name: str, group: Any) -> tuple[bool, bool, bool]:
    is_electrical = _kind(group) == "ElectricalSeries"
    is_voltage = microvolts_per(strings(group["data"].attrs.get("unit", ""))[0]) is not None
    return is_electrical, is_electrical or is_voltage, name.startswith("acq")


def _joined(found: list[_Series]) -> list[_Series]:
    """Make one track of the series of the same electrodes that follow each other."""
    chains: list[list[_Series]] = []
    for each in sorted(found, key=lambda series: series.track.pieces[0].start_s):
        if chain := next((own for own in chains if _follows(each, own[-1])), None):
            chain.append(each)
        else:
            chains.append([each])
    return [chain[0] if len(chain) == 1 else _as_one(chain) for chain in chains]


def _follows(series: _Series, earlier: _Series) -> bool:
    track = series.track
    return (
        bool(series.electrodes)
        and (series.electrodes, series.units) == (earlier.electrodes, earlier.units)
        and abs(track.rate_hz / earlier.track.rate_hz - 1) < 1e-4
        and track.pieces[0].start_s > earlier.end_s - 1 / track.rate_hz
    )


def _as_one(chain: list[_Series]) -> _Series:
    """Each series has its own scale, so the joined one is read in volts."""

    def read(own: _Series, columns: Sequence[int], start: int, stop: int) -> NDArray[Any]:
        gains, offsets = np.take(own.gains, columns), np.take(own.offsets, columns)
        return np.asarray(own.track.read(columns, start, stop) * gains + offsets)

    first, pieces, rows = chain[0], list[Piece](), 0
    for earlier, each in zip([None, *chain], chain, strict=False):
        own = [replace(piece, first_row=piece.first_row + rows) for piece in each.track.pieces]
        if earlier and (own[0].start_s - earlier.end_s) * first.track.rate_hz < 0.5:
            own[0] = replace(pieces[-1], length=pieces.pop().length + own[0].length)
        pieces, rows = pieces + own, rows + each.track.length
    joined = end_to_end([partial(read, each) for each in chain], [s.track.length for s in chain])
    width = len(first.names)
    names = first.names if first.is_named else [str(row + 1) for row in first.electrodes]
    track = Track(first.track.rate_hz, pieces, joined)
    return first._replace(track=track, names=names, gains=[1.0] * width, offsets=[0.0] * width)


def _kind(member: Any) -> str:
    return strings(member.attrs.get("neurodata_type", ""))[0]


def _is_series(member: Any) -> bool:
    return (
        _kind(member) in ("ElectricalSeries", "TimeSeries")
        and member["data"].dtype.kind in "fiu"
        and member["data"].ndim in (1, 2)
        and len(member["data"]) > 1
    )


def _interval_texts(table: Any) -> list[str]:
    for name in _TEXT_COLUMNS:
        if name in table:
            texts = strings(table[name][()])
            if f"{name}_index" not in table:
                return texts
            ends = table[f"{name}_index"][()].tolist()
            return [" ".join(texts[a:b]) for a, b in zip([0, *ends], ends, strict=False)]
    return []


def _variables(root: Any) -> Iterator[tuple[str, Any]]:
    for name, member in [("", root), *members(root)]:
        dotted = name.replace("/", ".")
        if is_dataset(member):
            check_stored(member)
            yield dotted, strings(member[()]) if member.dtype.kind in "OS" else member
            dotted = dotted.rpartition(".")[0]
        for key, value in member.attrs.items():
            array = np.asarray(value)
            yield (
                f"{dotted}.{key}".lstrip("."),
                array if array.dtype.kind in "fiu" else strings(array),
            )
