"""Labelled spans of a recording."""

from dataclasses import dataclass


@dataclass(frozen=True, order=True)
class Label:
    """A span in seconds of signal, and what it holds."""

    start_s: float
    end_s: float
    label: str = "swd"
