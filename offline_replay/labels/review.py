"""A person's decisions on a recording's episodes, and the file that keeps them."""

import csv
import io
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from offline_replay.labels.columns import is_heading, text_column, time_columns
from offline_replay.labels.table import labels_in
from offline_replay.labels.times import Timebase
from offline_replay.parsing.tables import Row, TypedTable, column_name, read_table
from offline_replay.spans import Label
from stream.errors import InputError, listing, tell_unused
from stream.text import StrPath, as_cell, name_key

VERSION = 1
COLUMNS = ("start_s", "end_s", "verdict", "subject", "channel", "version")
_HEADINGS = ("verdict", "decision", "review")
_SPELLINGS = {
    "accepted": "accept acc a ok keep kept yes y right correct true 1 ✓ ✔",
    "rejected": "reject rej r no n wrong false remove removed delete deleted 0 ✗ ✘",
    "added": "add new missed",
}
_VERDICTS = {word: name for name, words in _SPELLINGS.items() for word in (name, *words.split())}
_ENDING = re.compile(r"\.review(\.(csv|tsv|txt|xlsx)){1,2}")
"""Windows hides a file's ending, so people type it a second time."""


@dataclass(frozen=True, order=True)
class Decision:
    """One row of a review."""

    start_s: float
    end_s: float
    verdict: str
    subject: str = ""
    channel: str = ""
    place: str = field(default="", compare=False)
    """For messages, as "Line 3 of rat7.review.csv"."""
    remarks: dict[str, str] = field(default_factory=dict, compare=False)
    """The cells of a person's own columns."""

    @property
    def span(self) -> tuple[float, float]:
        """Its bounds."""
        return self.start_s, self.end_s

    @property
    def counts(self) -> bool:
        """It stands for an episode, and not against one."""
        return self.verdict != "rejected"

    def as_label(self) -> Label:
        """Return it as a label of a discharge, or of a wrong detection."""
        return Label(*self.span, "swd" if self.counts else "wrong", subject=self.subject)


def review_path(file: StrPath) -> Path:
    """Return the review beside a recording, a run or a log, or else the name that it would have."""
    path = Path(file).absolute()
    path = path.resolve() if path.name in ("", "..") else path
    stem, found = path.name if path.is_dir() else path.stem, []
    with suppress(OSError):
        found = sorted(
            other
            for other in path.parent.glob("*.[rR][eE][vV][iI][eE][wW].*")
            if (key := name_key(other.name)).startswith(name_key(stem))
            and _ENDING.fullmatch(key.removeprefix(name_key(stem)))
        )
    # Where two recordings differ only in letter case, each has its own.
    found = [other for other in found if other.name.startswith(stem)] or found
    if len(found) > 1:
        names = listing([other.name for other in found])
        raise InputError(f"{path.name} has several reviews: {names}. Keep one of them.")
    return found[0] if found else path.with_name(f"{stem}.review.csv")


def _verdict_column(headings: list[str]) -> int | None:
    names = list(map(column_name, headings))
    return next((names.index(name) for name in _HEADINGS if name in names), None)


def is_review(table: TypedTable) -> bool:
    """Tell a review from labels. A table of episodes has verdicts too, but beside its labels."""
    is_so_named = ".review." in Path(table.path).name.lower()
    has_labels = text_column(table.headings, "label") is not None
    return _verdict_column(table.headings) is not None and (is_so_named or not has_labels)


def read_review(path: StrPath, timebase: Callable[[], Timebase]) -> list[Decision]:
    """Read a review. Its times may be written in any way that those of labels may."""

    def fits(cells: list[str]) -> bool:
        return is_heading(cells) and _verdict_column(cells) is not None

    return decisions_in(read_table(path, fits, "start_s,end_s,verdict"), timebase)


def decisions_in(table: TypedTable, timebase: Callable[[], Timebase]) -> list[Decision]:
    """Return a decision for each row that has a verdict."""
    column = _verdict_column(table.headings)
    assert column is not None
    rows = [row for row in table.rows if row.cells[column].strip("-")]
    tell_unused({"without a verdict": len(table.rows) - len(rows)}, f"rows of {table.path}")
    verdicts = [_verdict(table, row, column) for row in rows]
    times = {c.index for r in ("start", "end", "duration") for c in time_columns(table.headings, r)}
    known = {column, *times, *(text_column(table.headings, r) for r in ("subject", "channel"))}
    own = [i for i, name in enumerate(table.names) if i not in known and name not in ("", *COLUMNS)]
    headings = ["" if name == "label" else table.headings[i] for i, name in enumerate(table.names)]
    headings[column] = "label"
    spans = labels_in(replace(table, headings=headings, rows=rows), timebase)
    decisions = []
    for row, span, verdict in zip(rows, spans, verdicts, strict=True):
        if verdict != "rejected" and span.end_s == span.start_s:
            raise InputError(f"{row.place} is {verdict}, but has no length. Give its end.")
        remarks = {table.headings[i]: row.cells[i] for i in own if row.cells[i]}
        bounds = span.start_s, span.end_s
        decisions.append(Decision(*bounds, verdict, span.subject, span.channel, row.place, remarks))
    return decisions


def _verdict(table: TypedTable, row: Row, column: int) -> str:
    version = row.cells[table.names.index("version")] if "version" in table.names else ""
    if not re.fullmatch(rf"({VERSION}([.,]0*)?)?", version):
        raise InputError(f"{row.place} has version {version}. Upgrade spikewave to read it.")
    if verdict := _VERDICTS.get(name_key(row.cells[column]).rstrip(".!")):
        return verdict
    raise InputError(
        f"{row.place} has the verdict {row.cells[column]!r}. Write accepted, rejected or added."
    )


def review_text(decisions: Iterable[Decision]) -> str:
    """Return decisions as the text of a review, in order of time."""
    ordered, text = sorted(decisions), io.StringIO()
    own = list(dict.fromkeys(name for each in ordered for name in each.remarks))
    rows = (
        (*each.span, each.verdict, each.subject, each.channel, VERSION, *map(each.remarks.get, own))
        for each in ordered
    )
    csv.writer(text, lineterminator="\n").writerows(
        map(as_cell, row) for row in ((*COLUMNS, *own), *rows)
    )
    return text.getvalue()
