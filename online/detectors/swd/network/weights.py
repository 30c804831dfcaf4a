"""The network's weights: a small file of named arrays, which holds no code."""

import functools
import hashlib
import io
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from online.detectors.swd.network.inputs import N_INPUTS
from online.dsp.jit import Ints, Singles
from stream.errors import InputError
from stream.output import atomic

FORMAT, VERSION = "spikewave-weights", 1
LASTING, PRESENT = range(2)
"""The outputs, as log-odds: a discharge that will last, and cycles of one, however few."""
TAPS = 3
"""Each layer looks at the present step and at two earlier ones, `dilation` steps apart."""
SHIPPED = Path(__file__).with_name("shipped")
"""A file there never changes or goes, so that a run that names it replays alike."""
MOST_WIDTH, MOST_LAYERS, MOST_DILATION = 128, 16, 64
_MOST_BYTES = 2**23


@dataclass(frozen=True, kw_only=True)
class Weights:
    """The arrays of one trained network. `width` is the number of features in each layer."""

    name: str
    sha256: str
    """Of the file."""
    first_weights: Singles
    """Width x inputs."""
    first_bias: Singles
    layer_weights: Singles
    """Layers x width x taps x width. The last axis is summed over, and tap 0 is the present."""
    layer_bias: Singles
    dilations: Ints
    last_weights: Singles
    """Outputs x width."""
    last_bias: Singles


def weights_path(choice: str) -> Path:
    """Return the file that the setting `weights` means: a shipped name, or else a path."""
    return SHIPPED / f"{choice}.npz" if is_shipped(choice) else Path(choice).expanduser()


def is_shipped(choice: str) -> bool:
    """Tell whether this is the name of weights that come with spikewave."""
    return choice in _shipped_names()


def _shipped_names() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.npz"))


def load_weights(choice: str) -> Weights:
    """Read and check the weights with a shipped name, or those in a file."""
    path = weights_path(choice)
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES)
    except (OSError, ValueError) as error:
        raise InputError(
            f"The weights {choice} cannot be read: {getattr(error, 'strerror', error)}. Give a "
            f"file that `python -m training` wrote, or one of: {', '.join(_shipped_names())}."
        ) from None
    try:
        return _parsed(content)
    except (ValueError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{path} holds no weights that this spikewave can use: {error}. "
            "Make them with `python -m training`."
        ) from None


def weights_identity(choice: str) -> dict[str, str]:
    """Return what tells these weights from all others."""
    weights = load_weights(choice)
    return {"name": weights.name, "sha256": weights.sha256}


@functools.lru_cache(maxsize=8)
def _parsed(content: bytes) -> Weights:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) >= _MOST_BYTES:
            raise ValueError(f"it is larger than {_MOST_BYTES // 2**20} MB")
    with np.load(io.BytesIO(content), allow_pickle=False) as file:
        arrays = {name: np.asarray(file[name]) for name in file.files}
    if str(arrays.get("format")) != FORMAT:
        raise ValueError(f"its format is not {FORMAT}")
    if str(arrays.get("version")) != str(VERSION):
        raise ValueError(f"its version is {arrays.get('version')}, not {VERSION}")
    width, layers = np.size(arrays.get("first_bias", ())), np.size(arrays.get("dilations", ()))
    shapes = {
        "first_weights": (width, N_INPUTS),
        "first_bias": (width,),
        "layer_weights": (layers, width, TAPS, width),
        "layer_bias": (layers, width),
        "dilations": (layers,),
        "last_weights": (2, width),
        "last_bias": (2,),
    }
    for name, shape in shapes.items():
        if name not in arrays or arrays[name].shape != shape:
            raise ValueError(f"it has no array {name} of the shape {shape}")
        if arrays[name].dtype.kind not in "fiu" or not (np.abs(arrays[name]) < 1e4).all():
            raise ValueError(f"{name} holds values that are not numbers below 10,000")
    dilations = arrays["dilations"]
    if not (0 < width <= MOST_WIDTH and 0 < layers <= MOST_LAYERS):
        raise ValueError(f"it may have {MOST_LAYERS} layers of {MOST_WIDTH} features at most")
    if not np.isin(dilations, range(1, MOST_DILATION + 1)).all():
        raise ValueError(f"its dilations are not whole numbers from 1 to {MOST_DILATION}")
    return Weights(
        name=str(arrays.get("name", "unnamed")),
        sha256=hashlib.sha256(content).hexdigest(),
        dilations=dilations.astype(np.int64),
        **{name: arrays[name].astype(np.float32) for name in shapes if name != "dilations"},
    )


def save_weights(path: Path, name: str, about: str, arrays: Mapping[str, ArrayLike]) -> None:
    """Write a weights file. `about` says how they were made, and from whose recordings."""
    buffer = io.BytesIO()
    texts = {"format": FORMAT, "version": VERSION, "name": name, "about": about}
    entries: dict[str, Any] = {**texts, **arrays}
    np.savez(buffer, **entries)
    _parsed(buffer.getvalue())
    with atomic(path) as partial:
        partial.write_bytes(buffer.getvalue())
