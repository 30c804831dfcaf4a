"""Making and saving figures, without any window or global state."""

import base64
import hashlib
import io
import os
import urllib.parse
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from online.dsp.jit import Floats
from stream.errors import InputError
from stream.extras import require
from stream.info import Samples
from stream.output import atomic, check_output, make_folder
from stream.text import StrPath

SUFFIXES = (".png", ".svg", ".pdf")
_MAKER = "spikewave, with Matplotlib"
_LONGEST_NAME = 200
_PRINT_DPI = 200
BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#8c8c8c"
"""Colours that people with colour blindness can tell apart."""
PALETTE = (BLUE, ORANGE, GREEN, "#cc79a7", "#e69f00", "#56b4e9", "#000000")
WIDTH = 11.0
"""Of a chart in a report, in inches."""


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
    _write(Path(path), drawn(figure, Path(path).suffix[1:].lower()))


def drawn(figure: Any, form: str, dpi: int = 130) -> bytes:
    """Return a figure as "png", "svg" or "pdf". Text in an SVG stays text, and can be edited."""
    data = io.BytesIO()
    about: dict[str, str | None] = {"Software" if form == "png" else "Creator": _MAKER}
    style = {"svg.fonttype": "none", "svg.hashsalt": _MAKER}
    with (
        warnings.catch_warnings(action="ignore"),  # A name's letters may be missing from the font.
        require("matplotlib", "plot", "Drawing").rc_context(style),
    ):
        figure.savefig(
            data, format=form, dpi=dpi, metadata=about | {"Date": None} if form == "svg" else about
        )
    return data.getvalue()


def _write(path: Path, data: bytes) -> None:
    with atomic(path) as partial:
        partial.write_bytes(data)


def without_frames(figure: Any) -> Any:
    """Take the top and the right side off each panel's frame."""
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def images(figures: Mapping[str, Any], folder: Path | None = None) -> dict[str, str]:
    """Return figures as sources for a page. With a folder, also save each as SVG and PNG."""
    sources = {}
    for name, figure in figures.items():
        svg = drawn(without_frames(figure), "svg", _PRINT_DPI)
        sources[name] = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
        if folder:
            figure.set_layout_engine("none")  # It has been laid out, which is the slow part.
            _write(make_folder(folder) / f"{name}.svg", svg)
            _write(folder / f"{name}.png", drawn(figure, "png", _PRINT_DPI))
    return sources


def file_name(text: str) -> str:
    """Make a name from a user's file fit for any file system, without making two the same."""
    name = urllib.parse.quote(os.fsencode(text), safe=" #+=(),")
    if len(name) <= _LONGEST_NAME:
        return name
    return f"{name[: _LONGEST_NAME - 13]}-{hashlib.sha256(name.encode()).hexdigest()[:12]}"


def plain(text: str) -> str:
    """Keep a name from a user's file from being read as mathematics."""
    return text.replace("$", r"\$")


def time_unit(duration_s: float) -> tuple[str, float]:
    """Return the unit that suits an axis of some length, and the seconds in it."""
    if duration_s >= 3 * 3600:
        return "h", 3600.0
    return ("min", 60.0) if duration_s >= 300 else ("s", 1.0)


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
