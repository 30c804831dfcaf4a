"""Making and saving figures, without any window or global state."""

import hashlib
import io
import os
import urllib.parse
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from online.dsp.jit import Floats
from stream.errors import InputError
from stream.extras import require
from stream.info import Samples
from stream.output import atomic, check_output
from stream.text import StrPath

SUFFIXES = (".png", ".svg", ".pdf")
_MAKER = "spikewave, with Matplotlib"
_LONGEST_NAME = 200
BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#8c8c8c"
"""Colours that people with colour blindness can tell apart."""


def new_figure(width: float = 7.5, height: float = 4.5) -> Any:
    """Return a matplotlib figure, of a size in inches."""
    module = require("matplotlib.figure", "plot", "Drawing")
    return module.Figure(figsize=(width, height), layout="constrained")


def check_figure(path: StrPath) -> None:
    """Raise an error if a figure could not be drawn or written. Call this before long work.

    Parameters
    ----------
    path
        The file for the figure, ending in .png, .svg or .pdf.
    """
    require("matplotlib", "plot", "Drawing")
    if Path(path).suffix.lower() not in SUFFIXES:
        raise InputError(f"Cannot draw {path}. End its name with one of {', '.join(SUFFIXES)}.")
    check_output(path, SUFFIXES, sign=_MAKER)


def save_figure(figure: Any, path: StrPath) -> None:
    """Write a figure in the format that its suffix names."""
    data, is_png = io.BytesIO(), Path(path).suffix.lower() == ".png"
    with warnings.catch_warnings(action="ignore"):  # A name's letters may be missing from the font.
        maker = {"Software" if is_png else "Creator": _MAKER}
        figure.savefig(data, format=Path(path).suffix[1:], dpi=130, metadata=maker)
    with atomic(path) as partial:
        partial.write_bytes(data.getvalue())


def file_name(text: str) -> str:
    """Make a name from a user's file fit for any file system, without making two the same."""
    name = urllib.parse.quote(os.fsencode(text), safe=" #+=(),")
    if len(name) <= _LONGEST_NAME:
        return name
    return f"{name[: _LONGEST_NAME - 13]}-{hashlib.sha256(name.encode()).hexdigest()[:12]}"


def plain(text: str) -> str:
    """Keep a name from a user's file from being read as mathematics."""
    return text.replace("$", r"\$")


def thinned(values: Samples, rate_hz: float, start_s: float = 0.0, bins: int = 2000) -> Floats:
    """Return times and values for a trace, keeping each bin's extremes so that spikes stay."""
    size = len(values) // bins
    if size < 3:
        return np.array([start_s + np.arange(len(values)) / rate_hz, values])
    edges = np.arange(0, len(values), size)
    extremes = np.column_stack(
        [np.minimum.reduceat(values, edges), np.maximum.reduceat(values, edges)]
    )
    return np.array([start_s + edges.repeat(2) / rate_hz, extremes.ravel()])
