"""LabChart's text export: blocks that each have a header, with comments after the samples."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from offline_replay.parsing.clocks import DAY_S, SECONDS_IN
from offline_replay.parsing.numbers import Numbers, plain
from offline_replay.readers.text.layout import Layout, split
from offline_replay.readers.text.rows import Line, Spool
from offline_replay.spans import Label
from offline_replay.stored import Piece, StoredFile, Track
from stream.errors import InputError, notice
from stream.units import microvolts_per

START = re.compile(r"Interval=[\t,;]")
_KEY = re.compile(r"[A-Za-z]+=")
_COMMENT = re.compile(r"[\t,;]#[*\d]+ ?")
_EXCEL_DAY_0 = datetime(1899, 12, 30)
_BATCH = 4096


@dataclass
class _Block:
    line: int
    first_row: int
    fields: dict[str, list[str]] = field(default_factory=dict)

    @property
    def rate_hz(self) -> float:
        amount, unit = plain(self.fields["Interval"][0]).split()
        return float(f"{1 / (float(amount.replace(',', '.')) * SECONDS_IN[unit]):.9g}")

    @property
    def day(self) -> float | None:
        return (
            float(self.fields["ExcelDateTime"][0].replace(",", "."))
            if any(self.fields.get("ExcelDateTime", ()))
            else None
        )

    @property
    def units(self) -> list[str]:
        """A * under UnitName leaves the unit of the range."""
        names = self.fields["ChannelTitle"]
        ranges = [text.partition(" ")[2] for text in self.fields.get("Range", [""] * len(names))]
        given = self.fields.get("UnitName", ["*"] * len(names))
        return [
            of_range if unit == "*" else unit for unit, of_range in zip(given, ranges, strict=False)
        ][: len(names)]


def load_labchart(file: StoredFile, path: Path, lines: Iterator[Line]) -> list[Label]:
    """Add the channels to a file, and return the comments."""
    blocks: list[_Block] = []
    comments: list[tuple[int, int, str]] = []
    spool: Spool | None = None
    batch: list[Line] = []
    separator, in_header = "\t", False
    for number, text in lines:
        is_ended = text.endswith("\n")
        if START.match(text):
            if spool:
                spool.take(batch)
            batch, separator, in_header = [], text[len("Interval=")], True
            blocks.append(_Block(number, spool.length if spool else 0))
        if not blocks or not text.strip("\n\t,; "):
            continue
        if in_header and _KEY.match(text):
            key, *cells = split(text, separator)
            blocks[-1].fields[key.rstrip("=")] = cells
            continue
        if "#" in text:
            text, *remarks = _COMMENT.split(text.replace(" #* ", "\t#* "))
            row = (spool.length if spool else 0) + len(batch)
            comments += [(len(blocks) - 1, row, remark.strip()) for remark in remarks]
        if in_header:
            in_header = False
            spool = spool or Spool(path, _layout(blocks[0], text, separator), file.held)
            spool.factors = _factors(blocks[-1], blocks[0], path)
        assert spool is not None
        if len(batch) >= _BATCH:
            spool.take(batch)
            batch = []
        batch.append((number, text.rstrip("\n") + "\n"))
    if spool is None:
        return []
    if batch and not is_ended and len(split(batch[-1][1], separator)) < spool.layout.width:
        notice(f"The last line of {path.name} was cut short, and is left out.")
        batch.pop()
    spool.take(batch)
    first, rate_hz = blocks[0], blocks[0].rate_hz
    ends = [*(block.first_row for block in blocks[1:]), spool.length]
    pieces: list[Piece] = []
    for block, end in zip(blocks, ends, strict=True):
        start_s = pieces[-1].start_s + (pieces[-1].length + 1) / rate_hz if pieces else 0.0
        if block.day and first.day:
            start_s = max(start_s, round((block.day - first.day) * DAY_S, 6))
        pieces.append(Piece(start_s, block.first_row, end - block.first_row))
    track = Track(rate_hz, [piece for piece in pieces if piece.length], spool.samples().read)
    file.add(track, spool.layout.names, first.units)
    file.start_time = _EXCEL_DAY_0 + timedelta(first.day) if first.day else None
    times_s = [pieces[b].start_s + (row - pieces[b].first_row) / rate_hz for b, row, _ in comments]
    return [Label(at_s, at_s, text) for at_s, (*_, text) in zip(times_s, comments, strict=True)]


def _layout(block: _Block, row: str, separator: str) -> Layout:
    """The date and the time are optional columns, so the channels are counted from the end."""
    names, cells = block.fields["ChannelTitle"], split(row, separator)
    while len(cells) > len(names) and not cells[-1]:
        cells.pop()
    while not names[-1]:
        names.pop()
    if len(cells) < len(names):
        raise ValueError(f"it names {len(names)} channels, but its rows have {len(cells)} cells")
    numbers = Numbers(
        ["0,5" if "," in "".join(cells[-len(names) :]) + block.fields["Interval"][0] else "0.5"],
        separator,
    )
    signals = list(range(len(cells) - len(names), len(cells)))
    return Layout(separator, len(cells), 0, numbers, signals, names)


def _factors(block: _Block, first: _Block, path: Path) -> np.ndarray:
    """A change of range between blocks can turn volts into millivolts."""
    factors = [
        1.0 if own == unit else (microvolts_per(own) or np.nan) / (microvolts_per(unit) or np.nan)
        for own, unit in zip(block.units, first.units, strict=False)
    ]
    names = [[name for name in each.fields["ChannelTitle"] if name] for each in (block, first)]
    if block.rate_hz != first.rate_hz or names[0] != names[1] or np.isnan(factors).any():
        raise InputError(
            f"The block at line {block.line} of {path} has another rate, other channels or other "
            "units than the first. Export such blocks to files of their own."
        )
    return np.array(factors[: len(names[0])])
