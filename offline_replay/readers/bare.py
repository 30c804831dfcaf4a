"""Bare numbers: NumPy files and raw binary."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offline_replay.readers.disk import DiskRows, npy_header
from offline_replay.readers.timing import needs_rate
from offline_replay.readers.variables import add_variables, scaled
from offline_replay.stored import MOST_CHANNELS, Hints, Read, StoredFile, unbroken
from stream.errors import InputError, notice


class _BareFile(StoredFile):
    def _add(self, path: Path, hints: Hints, length: int, width: int, read: Read) -> None:
        if hints.rate_hz is None:
            raise needs_rate(path)
        names = [str(number + 1) for number in range(min(width, MOST_CHANNELS + 1))]
        self.add(unbroken(hints.rate_hz, length, read), names, *scaled(hints, [""] * len(names)))


class RawFile(_BareFile):
    """Interleaved samples, as the user describes them."""

    format = "raw binary"

    def load(self, path: Path, hints: Hints) -> None:
        """Lay out the channels from the number type, channel count and rate in the hints."""
        if not hints.dtype or not 0 < (hints.n_channels or 0) <= MOST_CHANNELS:
            raise InputError(f"Raw binary needs --dtype, and --n-channels up to {MOST_CHANNELS}.")
        try:
            dtype = np.dtype(hints.dtype)
        except (TypeError, ValueError):
            dtype = np.dtype(object)
        if dtype.kind not in "fiu":
            raise InputError(
                f"Unknown dtype {hints.dtype!r}. Give int16, uint16, int32, float32 or float64; "
                "or '>i2' and the like for big-endian."
            )
        width = hints.n_channels or 1
        rows = DiskRows(path, (dtype, (width,)), hints.header_bytes)
        if rows.spare_bytes:
            notice(
                f"{path.name} ends {rows.spare_bytes} bytes into a row of {width} x {dtype}. "
                "Check --n-channels and --dtype, unless it was cut short."
            )
        self._add(path, hints, len(rows), width, rows.read)


class NumpyFile(_BareFile):
    """A vector, or a matrix whose longer side is time."""

    format = "NumPy"

    def load(self, path: Path, hints: Hints) -> None:
        """Lay out the channels from the array's header, and take the rate from the hints."""
        shape, is_fortran, dtype, offset = npy_header(path)
        if dtype.kind not in "fiu" or len(shape) not in (1, 2) or not all(shape):
            raise ValueError(f"it holds {dtype} in the shape {shape}, not samples by channels")
        values = DiskRows(path, dtype, offset)
        length, width = max(shape), math.prod(shape) // max(shape)
        is_by_channel = width > 1 and (shape[0] == length) == is_fortran
        if len(values) < length * width:
            length, width = (
                (length, len(values) // length) if is_by_channel else (len(values) // width, width)
            )
            if not length * width:
                raise ValueError(f"it is shorter than the shape {shape} in its header")
            notice(f"{path.name} is cut short. Reading {length} x {width} of its {shape} values.")

        def by_channel(columns: Sequence[int], start: int, stop: int) -> NDArray[Any]:
            return np.array([values[c * length + start : c * length + stop] for c in columns]).T

        if is_by_channel:
            self._add(path, hints, length, width, by_channel)
        else:
            self._add(path, hints, length, width, DiskRows(path, (dtype, (width,)), offset).read)


class NumpyArchive(StoredFile):
    """An .npz file, which is read whole."""

    format = "NumPy archive"

    def load(self, path: Path, hints: Hints) -> None:
        """Read every array but those of Python objects, and find the signal among them."""
        variables: dict[str, Any] = {}
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            for name in archive:
                try:
                    value = archive[name]
                except ValueError as error:
                    if "pickle" not in str(error):
                        raise
                    notice(f"{name} in {path.name} holds Python objects, which are not loaded.")
                    continue
                is_text = value.dtype.kind in "US"
                variables[name] = value.astype(str).ravel().tolist() if is_text else value
        add_variables(self, variables, path, hints)
