"""Changing a review on disk. Each change is written at once, and whole."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from offline_replay.analysis.corrections import Animals, decision_of
from offline_replay.episodes import UNNAMED, Outcome, gather
from offline_replay.intervals import Span, overlapping, union
from offline_replay.labels.review import Decision, read_review, review_path, review_text
from offline_replay.labels.times import Timebase
from online.events import EpisodeEvent, Event, StatusEvent
from online.outputs.background import BackgroundSink
from stream.errors import InputError, RunError, notice
from stream.locks import locked
from stream.output import atomic, set_aside
from stream.text import StrPath


class Change(NamedTuple):
    """Whatever was decided within some spans gives way to some new decisions."""

    cleared: Sequence[Span]
    decisions: Sequence[Decision]


class ReviewFile:
    """A recording's review. It is read again if a person or another program has changed it."""

    def __init__(self, file: StrPath, timebase: Timebase, named: StrPath | None = None) -> None:
        self._file, self._timebase, self._named = file, timebase, named
        self._rows: list[Decision] = []
        self._content: bytes | None = None
        """That of the file, when the rows were read or written."""

    @property
    def path(self) -> Path:
        """Where it is, or will be."""
        return Path(self._named) if self._named else review_path(self._file)

    def rows(self) -> list[Decision]:
        """Return its decisions as they are now."""
        path, content = self.path, None
        with suppress(FileNotFoundError):
            content = path.read_bytes()
        if content != self._content:
            self._rows = read_review(path, lambda: self._timebase) if content else []
            self._content = content
        return self._rows

    def change(
        self, animals: Animals, subject: str, changes: Sequence[Change], detected: Sequence[Span]
    ) -> None:
        """Change one animal's decisions. `detected` are its episodes, in order."""
        old = self.path
        path = old if old.suffix.lower() == ".csv" else _as_csv(old)
        with locked(path):
            before = self.rows()
            owners = animals.owners(before)
            own = [row for row, owner in zip(before, owners, strict=True) if owner == subject]
            for change in changes:
                own = _changed(own, change, "" if subject == UNNAMED else subject, detected)
            rows = own + [
                row for row, owner in zip(before, owners, strict=True) if owner != subject
            ]
            content = review_text(rows).encode(errors="replace")
            with atomic(path) as partial:
                partial.write_bytes(content)
                if self._content and self._content != review_text(before).encode(errors="replace"):
                    set_aside(old)  # A person has saved it, perhaps with more than its rows.
            self._rows, self._content = rows, content


def _as_csv(path: Path) -> Path:
    return path.with_name(f"{path.name[: path.name.lower().rindex('.review.')]}.review.csv")


def _changed(
    rows: Sequence[Decision], change: Change, subject: str, detected: Sequence[Span]
) -> list[Decision]:
    cleared = union([*change.cleared, *(each.span for each in change.decisions)])
    kept, remarks = [], defaultdict[int, dict[str, str]](dict)
    for row in rows:
        places = overlapping(cleared, row.span)
        for place in places:
            remarks[place] |= row.remarks
        if not places:
            kept.append(row)
        elif not row.counts:  # One row may reject several episodes, and still holds for the others.
            rest = _outside(row.span, [cleared[place] for place in places])
            kept += [
                dataclasses.replace(row, start_s=a, end_s=b)
                for a, b in rest
                if overlapping(detected, (a, b))
            ]
    return kept + [
        dataclasses.replace(
            each, subject=subject, remarks=remarks[overlapping(cleared, each.span).start]
        )
        for each in change.decisions
    ]


def _outside(span: Span, holes: Sequence[Span]) -> Iterator[Span]:
    edges = [span[0], *(edge for hole in holes for edge in hole), span[1]]
    return ((a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if a < b)


class MarkKeeper(BackgroundSink):
    """A sink that saves what is marked in the monitor of a replay into the file's review.

    Parameters
    ----------
    file
        The recording or recorded run that is replayed.
    review
        The review. By default, `NAME.review.csv` beside the file.
    """

    def __init__(self, file: StrPath, review: StrPath | None = None) -> None:
        self._file, self._named, self._run = file, review, Outcome()
        self._review: ReviewFile | None = None
        self._latest: dict[int, EpisodeEvent] = {}
        self._marks: dict[int, StatusEvent] = {}
        super().__init__("the review", lossless=True)

    def write(self, items: list[Event]) -> None:
        """Follow the episodes, and save each mark.

        Parameters
        ----------
        items
            The next events.
        """
        for event in items:
            if isinstance(event, EpisodeEvent) and not event.is_brief:
                self._latest[event.id] = event
                if (
                    event.end_s is not None and event.id in self._marks
                ):  # Its end is known only now.
                    self._save(self._marks[event.id])
            elif isinstance(event, StatusEvent) and event.state == "mark":
                self._marks |= {event.id: event} if event.id else {}
                self._save(event)
            elif isinstance(event, StatusEvent) and event.state == "started":
                self._run = gather([event])

    def release(self) -> None:
        """Nothing is held open."""

    def _save(self, mark: StatusEvent) -> None:
        latest = self._latest.get(mark.id or 0)
        decision = decision_of(mark, gather([latest]).episodes[0] if latest else None)
        if decision is None:
            return
        try:
            if self._review is None:
                self._review = ReviewFile(self._file, Timebase(self._run.start_time), self._named)
                notice(f"The marks are kept in {self._review.path}.")
            animals = Animals(self._run.members, file_name=Path(self._file).stem)
            change = Change([decision.span], [decision] * bool(decision.verdict))
            detected = union((e.start_s, e.end_s or e.decided_s) for e in self._latest.values())
            self._review.change(animals, decision.subject, [change], detected)
        except (InputError, RunError, OSError) as error:
            notice(f"A mark is not saved in the review. {error}")
