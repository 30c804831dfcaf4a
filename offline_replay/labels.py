"""Labelled spans of a recording, and the CSV file that holds them."""

from dataclasses import dataclass

from offline_replay.tables import read_table
from stream.errors import InputError
from stream.text import StrPath


@dataclass(frozen=True, order=True)
class Label:
    """A span in seconds of signal, and what it holds."""

    start_s: float
    end_s: float
    label: str = "swd"
    channel: str = ""
    """The one channel that it is of, if not of all."""


def read_labels(path: StrPath) -> list[Label]:
    """Read a table with the columns start_s, end_s and, unless all are discharges, label."""
    labels = []
    for row in read_table(path, ("start_s", "end_s")):
        start_s, end_s = row.number("start_s"), row.number("end_s")
        if not 0 <= start_s <= end_s:
            raise InputError(f"{row.place} ends before it starts, or starts before 0. Correct it.")
        labels.append(
            Label(start_s, end_s, row.text("label").lower() or "swd", row.text("channel"))
        )
    return sorted(labels)
