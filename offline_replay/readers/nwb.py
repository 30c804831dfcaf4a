"""NWB 2, read with h5py alone, and other HDF5 files as loose variables."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offline_replay.readers.hdf5 import check_stored, is_dataset, members, open_hdf5, strings
from offline_replay.readers.timeline import timeline
from offline_replay.readers.variables import add_variables
from offline_replay.spans import Label
from offline_replay.stored import MOST_CHANNELS, Hints, StoredFile, Track, unbroken
from stream.errors import listing, notice, unknown

_NAME_COLUMNS = ("label", "channel_name", "name")
_TEXT_COLUMNS = ("label", "labels", "trial_type", "tags", "stage", "state")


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
            ranks = {
                n: (_kind(g) == "ElectricalSeries", n.startswith("acq")) for n, g in series.items()
            }
            chosen = [name for name in series if ranks[name] == max(ranks.values())]
            if others := [name for name in series if name not in chosen]:
                notice(f"Reading {listing(chosen)}, and not {listing(others)}. See --variable.")
        for name in chosen:
            self._add_series(series[name], name.rpartition("/")[2], alone=len(chosen) == 1)
        for name in ("session_start_time", "timestamps_reference_time"):
            with suppress(KeyError, ValueError):
                self.start_time = datetime.fromisoformat(strings(root[name][()])[0])

    def _add_series(self, group: Any, title: str, *, alone: bool) -> None:
        data = group["data"]
        check_stored(data)
        length, width = (*data.shape, 1)[:2]
        if width > MOST_CHANNELS:
            raise ValueError(f"{title} has {width} channels; NWB wants time as its first axis")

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
        names = self._electrode_names(group, width) or ([title] if width == 1 else numbered)
        units = strings(data.attrs.get("unit", "")) * width
        self.add(track, names, units, gains.tolist(), [float(data.attrs.get("offset", 0))] * width)

    def _electrode_names(self, group: Any, width: int) -> list[str]:
        if "electrodes" not in group or len(group["electrodes"]) != width:
            return []
        table = self._root[group["electrodes"].attrs["table"]]
        column = next((strings(table[n][()]) for n in _NAME_COLUMNS if n in table), None)
        return [column[row] for row in group["electrodes"][()]] if column else []

    def annotations(self) -> list[Label]:
        """Return the NWB time intervals and annotation series."""
        marks: list[Label] = []
        for name, group in members(self._root):
            if _kind(group) == "TimeIntervals":
                starts, ends = group["start_time"][()].tolist(), group["stop_time"][()].tolist()
                texts = _interval_texts(group) or [name.rpartition("/")[2]] * len(starts)
                marks += map(Label, starts, np.fmax(starts, ends).tolist(), texts)
            elif _kind(group) == "AnnotationSeries":
                times_s = group["timestamps"][()].tolist()
                marks += map(Label, times_s, times_s, strings(group["data"][()]))
        return marks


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
