"""A text recording. It is parsed once, in constant memory, into a temporary file."""

import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from offline_replay.readers.text import labchart
from offline_replay.readers.text.layout import Layout, find_layout, is_row, split
from offline_replay.readers.text.rows import Line, Spool
from offline_replay.readers.timeline import timeline
from offline_replay.readers.timing import Timing, needs_rate, timing_of
from offline_replay.readers.variables import scaled
from offline_replay.spans import Label
from offline_replay.stored import Hints, Piece, StoredFile, Track
from stream.errors import InputError, notice
from stream.text import open_text

_HEAD_LINES = 1000
_HEAD_CHARACTERS = 2**19
_BATCH = 4096
_LONGEST_LINE = 2**20
_ROW_STARTS = frozenset("0123456789-+.")
_REMARK = re.compile(r"%|#(?!N/A|[A-Z/0]+[!?])")
"""A spreadsheet's errors start with # too."""


class TextFile(StoredFile):
    """A row per sample, and a column per channel."""

    format = "text"

    def load(self, path: Path, hints: Hints) -> None:
        """Work out the layout of the text, and parse its samples."""
        self._path = path
        self._marks: list[Label] = []
        with open_text(path) as file:
            lines = self._numbered(iter(lambda: file.readline(_LONGEST_LINE), ""))
            head = _head(lines)
            if any(labchart.START.match(text) for _, text in head[:20]):
                self.format = "LabChart text"
                self._marks = labchart.load_labchart(self, path, itertools.chain(head, lines))
                return
            layout = find_layout([text for _, text in head], path)
            titles = {text.strip() for _, text in head[: layout.first_line]}
            if any(title.startswith("Result analysis file name") for title in titles):
                self.format = "SleepSign text"
            spool = Spool(path, layout, self.held)
            starts = self._take_rows(
                spool, itertools.chain(head[layout.first_line :], lines), titles
            )
        rate_hz, pieces, zero_time = self._timing(spool, starts, hints)
        self.add(
            Track(rate_hz, pieces, spool.samples().read), layout.names, *scaled(hints, layout.units)
        )
        self.start_time = zero_time or spool.calendar.midnight(path)

    def annotations(self) -> list[Label]:
        """Return the comments of a LabChart export. Other text files have no marks."""
        return self._marks

    def _numbered(self, texts: Iterable[str]) -> Iterator[Line]:
        for number, text in enumerate(texts, start=1):
            if "\0" in text:  # A crash leaves zeros, and the line before them may be cut anywhere.
                if text.strip("\0\n") or len(text) < _LONGEST_LINE:
                    notice(f"Line {number} of {self._path.name} is damaged, and is left out.")
                continue
            if len(text) >= _LONGEST_LINE:
                raise InputError(
                    f"Line {number} of {self._path} is very long, over the limit of "
                    f"{_LONGEST_LINE:,} characters. Save the recording with a row for each "
                    "sample, and a column for each channel."
                )
            yield number, text.rstrip("\x1a")

    def _take_rows(self, spool: Spool, lines: Iterator[Line], titles: set[str]) -> list[int]:
        """Return the first row of each block. A heading or other text starts a new one."""
        separator, starts = spool.layout.separator, [0]
        batch: list[Line] = []
        for line in lines:
            number, text = line
            if text[:1] not in _ROW_STARTS or (titles and text.strip() in titles):
                if not text.strip(f"\n\t {separator}") or _REMARK.match(text):
                    continue
                if text.strip() in titles or _is_text(split(text, separator), spool.layout):
                    if starts[-1] < spool.length + len(batch):
                        starts.append(spool.length + len(batch))
                        if text.strip() not in titles:
                            notice(f"Line {number} of {self._path.name} is text: a block ends.")
                    continue
            if len(batch) >= _BATCH:
                spool.take(batch)
                batch = []
            batch.append(line)
        last = batch[-1][1] if batch else "\n"
        if not last.endswith("\n") and len(split(last, separator)) <= spool.layout.signals[-1]:
            notice(f"The last line of {self._path.name} was cut short, and is left out.")
            batch.pop()
        spool.take(batch)
        return [start for start in starts if start < spool.length]

    def _timing(self, spool: Spool, starts: list[int], hints: Hints) -> Timing:
        layout = spool.layout
        known_hz = layout.stated_rate_hz or hints.rate_hz
        if layout.is_clock and spool.length > 1:
            return Timing(*timeline(spool.times(), known_hz))
        if layout.time is not None and spool.length > 1:
            return timing_of(spool.times(), layout.unit_s, known_hz, self._path)
        if not known_hz:
            raise needs_rate(self._path)
        bounds = enumerate(itertools.pairwise([*starts, spool.length]))
        return Timing(known_hz, [Piece((a + n) / known_hz, a, b - a) for n, (a, b) in bounds])


def _head(lines: Iterator[Line]) -> list[Line]:
    head, size = [], 0
    for line in lines:
        head.append(line)
        size += len(line[1])
        if len(head) >= _HEAD_LINES or size > _HEAD_CHARACTERS:
            break
    return head


def _is_text(cells: list[str], layout: Layout) -> bool:
    """A row with a slip in it is no text: it is reported when it is parsed."""
    if is_row(cells) or all(cell.lower() in ("", "nan", "na") for cell in cells):
        return False
    return len(cells) != layout.width or not is_row(cells[1:])
