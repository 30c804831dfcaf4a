"""Making and saving figures, without any window or global state."""

from pathlib import Path
from typing import Any

from stream.errors import InputError
from stream.extras import require
from stream.output import atomic, check_output
from stream.text import StrPath

SUFFIXES = (".png", ".svg", ".pdf")
BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#8c8c8c"
"""Colours that people with colour blindness can tell apart."""


def new_figure(width: float = 7.5, height: float = 4.5) -> Any:
    """Return a matplotlib figure, of a size in inches."""
    module = require("matplotlib.figure", "plot", "Drawing")
    return module.Figure(figsize=(width, height), layout="constrained")


def check_figure(path: StrPath) -> None:
    """Refuse a figure that could not be drawn or written, before the long work."""
    require("matplotlib", "plot", "Drawing")
    if Path(path).suffix.lower() not in SUFFIXES:
        raise InputError(f"Cannot draw {path}. End its name with one of {', '.join(SUFFIXES)}.")
    check_output(path, SUFFIXES)


def save_figure(figure: Any, path: StrPath) -> None:
    """Write a figure in the format that its suffix names."""
    with atomic(path) as partial:
        figure.savefig(partial, dpi=130)


def plain(text: str) -> str:
    """Keep a name from a user's file from being read as mathematics."""
    return text.replace("$", r"\$")
