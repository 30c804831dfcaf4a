"""Arrays on disk that are read by the slice. A memory map would keep its pages resident."""

import bisect
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import DTypeLike, NDArray

from offline_replay.stored import Read
from stream.errors import RunError


class DiskRows:
    """Rows of one size, in a file that is open only while they are read."""

    def __init__(
        self, file: Path | BinaryIO, dtype: DTypeLike, offset: int = 0, length: int | None = None
    ) -> None:
        self._file, self._offset, self.dtype = file, offset, np.dtype(dtype)
        size = file.stat().st_size if isinstance(file, Path) else file.seek(0, 2)
        whole, self.spare_bytes = divmod(max(0, size - offset), self.dtype.itemsize)
        self._length = whole if length is None else min(whole, length)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, rows: slice) -> NDArray[Any]:
        start, stop, _ = rows.indices(self._length)
        size = max(0, stop - start) * self.dtype.itemsize
        if isinstance(self._file, Path):
            with self._file.open("rb") as file:
                data = self._bytes(file, start, size)
        else:
            data = self._bytes(self._file, start, size)
        if len(data) < size:
            raise RunError(f"{self._file} became shorter while it was read. Replay a copy of it.")
        return np.frombuffer(data, self.dtype)

    def read(self, columns: Sequence[int], start: int, stop: int) -> NDArray[Any]:
        """Return some columns of some rows."""
        return self[start:stop].reshape(stop - start, -1)[:, columns]

    def _bytes(self, file: BinaryIO, start: int, size: int) -> bytes:
        file.seek(self._offset + start * self.dtype.itemsize)
        return file.read(size)


def npy_header(path: Path) -> tuple[tuple[int, ...], bool, np.dtype[Any], int]:
    """Return a .npy file's shape, whether it is in Fortran order, its type and its offset."""
    formats = np.lib.format
    with path.open("rb") as file:
        is_first = formats.read_magic(file) == (1, 0)
        read = formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0
        return (*read(file), file.tell())


def npy_values(path: Path) -> DiskRows:
    """Open a flat .npy file by its size: a program that crashed leaves the header's count at 0."""
    *_, dtype, offset = npy_header(path)
    if dtype.hasobject:
        raise ValueError(f"{path.name} holds Python objects")
    return DiskRows(path, dtype, offset)


def end_to_end(reads: Sequence[Read], lengths: Sequence[int]) -> Read:
    """Join parts, so that their rows count on from one to the next."""
    firsts = [0, *itertools.accumulate(lengths)]

    def read(columns: Sequence[int], start: int, stop: int) -> NDArray[Any]:
        parts = [
            reads[i](columns, max(0, start - firsts[i]), min(lengths[i], stop - firsts[i]))
            for i in range(bisect.bisect_right(firsts, start) - 1, bisect.bisect_left(firsts, stop))
            if lengths[i]
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    return read


def visible(folder: Path, pattern: str) -> Iterator[Path]:
    """Yield the files that match, whatever the case of their ending, but no hidden ones.

    A Mac leaves a ._NAME beside each file on a drive that is not its own.
    """
    stem, dot, ending = pattern.rpartition(".")
    if dot and ending.isalpha():
        pattern = stem + dot + "".join(f"[{letter}{letter.upper()}]" for letter in ending)
    return (path for path in folder.glob(pattern) if not path.name.startswith("."))
