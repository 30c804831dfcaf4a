"""What NWB and MATLAB 7.3 files share."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from offline_replay.stored import StoredFile
from stream.extras import require

_BEST_COMPRESSION = 1100
"""Just over what deflate can reach."""


def open_hdf5(file: StoredFile, path: Path) -> Any:
    """Open an HDF5 file for as long as `file` is open."""
    h5py = require("h5py", "formats", "Reading NWB, HDF5 or MATLAB 7.3")
    return file.held.enter_context(h5py.File(path, "r"))


def members(root: Any) -> Iterator[tuple[str, Any]]:
    """Yield every group and dataset with its path. Links to other files are not followed."""
    names: list[str] = []
    root.visit(names.append)
    return ((name, root[name]) for name in names)


def is_dataset(member: Any) -> bool:
    """Tell a dataset from a group."""
    return getattr(member, "shape", None) is not None


def check_stored(dataset: Any) -> None:
    """Refuse a dataset whose shape promises far more than the file holds."""
    size = math.prod(dataset.shape) * dataset.dtype.itemsize
    if size > _BEST_COMPRESSION * dataset.id.get_storage_size() + 2**20:
        raise ValueError(f"{dataset.name} has the shape {dataset.shape}, but no such data")


def strings(values: Any) -> list[str]:
    """Return stored text, or numbers as text."""
    return [
        each.decode(errors="replace") if isinstance(each, bytes) else str(each)
        for each in np.ravel(values).tolist()
    ]
