"""MATLAB files: version 7.3 piece by piece through h5py, and earlier ones whole through scipy."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from offline_replay.readers.hdf5 import check_stored, is_dataset, members, open_hdf5
from offline_replay.readers.variables import Variables, add_variables, array_reader
from offline_replay.spans import Label
from offline_replay.stored import Hints, Piece, StoredFile, Track

_DAY_S = 86_400
_DATENUM_1970 = 719_529
_MOST_TEXTS = 4096


class MatlabFile(StoredFile):
    """Loose variables, structs, or LabChart's export."""

    format = "MAT"

    def load(self, path: Path, hints: Hints) -> None:
        """Find the signal among the variables of a MAT 5 or MAT 7.3 file."""
        self._marks: list[Label] = []
        with path.open("rb") as file:
            is_hdf5 = file.read(10) == b"MATLAB 7.3"
        if is_hdf5:
            self.format = "MAT 7.3"
            variables = dict(_hdf5_variables(open_hdf5(self, path)))
        else:
            variables = dict(_flattened("", scipy.io.loadmat(path, simplify_cells=True)))
        if {"data", "datastart", "dataend", "samplerate", "titles"} <= variables.keys():
            self._add_labchart(variables, is_hdf5)
        else:
            add_variables(self, variables, path, hints)

    def annotations(self) -> list[Label]:
        """Return the comments of a LabChart export. Other MAT files have no marks."""
        return self._marks

    def _add_labchart(self, variables: Variables, is_hdf5: bool) -> None:
        """`data` is one vector that holds each channel of each block in turn."""
        names = variables["titles"]

        def table(name: str, columns: int = -1) -> Any:
            values = np.asarray(variables[name]).T if is_hdf5 else variables[name]
            return np.reshape(values, (len(names) if columns < 0 else -1, columns))

        if variables["data"].dtype.kind != "f":
            raise ValueError("LabChart wrote it as 16-bit integers, not as floating point")
        firsts, lasts, rates, units = map(
            table, ("datastart", "dataend", "samplerate", "unittextmap")
        )
        days = np.ravel(variables["blocktimes"])
        starts_s = ((days - days[0]) * _DAY_S).round(3).tolist()
        self.start_time = datetime(1970, 1, 1) + timedelta(days[0] - _DATENUM_1970)
        for row, name in enumerate(names):
            blocks = np.flatnonzero(firsts[row] > 0)
            if len({(rates[row, b], units[row, b]) for b in blocks}) > 1:
                raise ValueError(f"the rate or unit of {name} changes from block to block")
            pieces = [
                Piece(starts_s[b], int(firsts[row, b]) - 1, int(lasts[row, b] - firsts[row, b]) + 1)
                for b in blocks
            ]
            if pieces:
                unit = int(units[row, blocks[0]])
                track = Track(float(rates[row, blocks[0]]), pieces, array_reader(variables["data"]))
                self.add(track, [name], [variables["unittext"][unit - 1] if unit > 0 else ""])
        if "com" in variables and "comtext" in variables:
            ticks_hz = np.ravel(variables["tickrate"])
            for _, block, tick, _, text in table("com", 5).astype(int).tolist():
                at_s = starts_s[block - 1] + tick / float(ticks_hz[block - 1])
                self._marks.append(Label(at_s, at_s, variables["comtext"][text - 1]))


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, inner in value.items():
            if not key.startswith("__"):
                yield from _flattened(f"{name}.{key}".lstrip("."), inner)
        return
    is_cell = isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object)
    items = (value if isinstance(value, list) else list(np.ravel(value))) if is_cell else []
    if not is_cell:
        array = np.asarray(value)
        is_text = array.dtype.kind == "U"
        yield name, [text.strip() for text in array.ravel().tolist()] if is_text else array
    elif all(isinstance(item, str) for item in items):
        yield name, items
    elif name.endswith("chanlocs"):  # EEGLAB keeps its channels' names there.
        yield name.replace("chanlocs", "labels"), [str(item["labels"]) for item in items]
    else:
        for number, item in enumerate(items, start=1):
            yield from _flattened(f"{name}{{{number}}}", item)


def _hdf5_variables(root: Any) -> Iterator[tuple[str, Any]]:
    for path, member in members(root):
        if path.startswith("#") or not is_dataset(member) or "MATLAB_empty" in member.attrs:
            continue
        check_stored(member)
        name = path.replace("/", ".")
        if _is_text(member):
            yield name, _text(member)
        elif member.dtype.kind != "O":
            yield name, member
        elif member.size <= _MOST_TEXTS:
            cells = [root[reference] for reference in member[()].ravel()]
            if all(map(_is_text, cells)):
                yield name, ["".join(_text(cell)) for cell in cells]
            else:
                yield from ((f"{name}{{{n}}}", c) for n, c in enumerate(cells, 1) if is_dataset(c))


def _is_text(member: Any) -> bool:
    return bool(member.attrs.get("MATLAB_class") == b"char")


def _text(member: Any) -> list[str]:
    return ["".join(map(chr, row)).strip(" \0") for row in np.atleast_2d(member[()].T).tolist()]
