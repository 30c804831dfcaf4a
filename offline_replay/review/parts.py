"""What a review shows: one animal in one recording at a time."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import msgspec

from offline_replay.analysis import analysed, marks_for, open_quietly
from offline_replay.analysis.corrections import Animals, by_animal, joined, main_search
from offline_replay.episodes import MAIN_KINDS, UNNAMED, Episode, Outcome
from offline_replay.folders import is_recording
from offline_replay.intervals import Span, overlapping, union
from offline_replay.labels.review import Decision
from offline_replay.labels.times import Timebase
from offline_replay.recording import Recording
from offline_replay.review.store import Change, ReviewFile
from offline_replay.run_config import RunConfig
from offline_replay.study.entries import Entry, find_entries, is_manifest
from offline_replay.study.task import Task
from online.outputs.event_log import is_event_log
from stream.errors import InputError, RunError, notice
from stream.locks import locked
from stream.text import StrPath


class Item(msgspec.Struct):
    """An episode as the page shows it."""

    start_s: float
    end_s: float
    verdict: str | None = None
    channel: int = 0
    """The one that led, by its place among the animal's."""
    is_detected: bool = False
    is_near_miss: bool = False
    confidence: float | None = None
    frequency_hz: float | None = None
    trigger: str | None = None

    @property
    def span(self) -> Span:
        """Its bounds."""
        return self.start_s, self.end_s


class Part:
    """One animal in one recording."""

    def __init__(
        self, task: Task, outcome: Outcome, subject: str, detector: str, file: ReviewFile
    ) -> None:
        entry = task.entry
        self._task, self._subject, self._file = task, subject, file
        self._animals = Animals(outcome.members, entry.others, entry.path.stem)
        self._marks = marks_for(entry.path, outcome)
        self.channels, self.duration_s = outcome.members[subject], outcome.duration_s
        self.unusable = outcome.unusable(subject)
        names = (entry.file, subject * (subject != UNNAMED), entry.group, entry.condition)
        self.title = ", ".join(filter(None, names))
        actions = {each.id: each.action for each in reversed(outcome.triggers)}
        own = (
            e for e in outcome.episodes if (e.last.subject, e.last.detector) == (subject, detector)
        )
        self._detected = [
            self._item(episode, actions.get(episode.last.id))
            for episode in sorted(own, key=lambda each: each.span)
            if episode.last.kind in MAIN_KINDS
        ]
        self._spans = union(each.span for each in self._detected)

    def _item(self, episode: Episode, trigger: str | None) -> Item:
        last = episode.last
        measures = last.confidence, last.frequency_hz
        return Item(
            *episode.span,
            None,
            self._place(last.channel),
            True,
            not episode.confirmed,
            *measures,
            trigger,
        )

    def _place(self, channel: str) -> int:
        return self.channels.index(channel) if channel in self.channels else 0

    def open(self) -> Recording:
        """Open its recording."""
        return open_quietly(self._task.entry.path, self._task.config)

    def items(self) -> list[Item]:
        """Return what counts, what is rejected and what nobody has judged, in order of time."""
        own = by_animal(self._file.rows(), self._marks, self._animals, self.duration_s)[
            self._subject
        ]
        kept = joined(own)
        spans, against = [each.span for each in kept], union(d.span for d in own if not d.counts)
        items = [Item(*each.span, each.verdict, self._place(each.channel)) for each in kept]
        unmatched = set(range(len(against)))
        for found in self._detected:
            for place in (places := overlapping(spans, found.span)):
                if not (items[place].is_detected and found.is_near_miss):
                    bounds = {"start_s": spans[place][0], "end_s": spans[place][1]}
                    items[place] = msgspec.structs.replace(
                        found, **bounds, verdict=kept[place].verdict
                    )
            if not places:
                unmatched -= set(rejecting := overlapping(against, found.span))
                items.append(
                    msgspec.structs.replace(found, verdict="rejected" if rejecting else None)
                )
        items += [
            Item(*against[p], "rejected", is_detected=bool(overlapping(self._spans, against[p])))
            for p in unmatched
        ]
        return sorted(items, key=lambda item: item.span)

    def change(self, edits: Sequence[tuple[Sequence[Span], Sequence[Item]]]) -> None:
        """Save edits: each the spans that are cleared, and the items that take their place."""

        def decisions(items: Sequence[Item]) -> list[Decision]:
            return [
                Decision(*item.span, item.verdict, channel=self.channels[item.channel])
                for item in items
                if item.verdict
            ]

        changes = [Change(cleared, decisions(items)) for cleared, items in edits]
        self._file.change(self._animals, self._subject, changes, self._spans)


def find_parts(
    source: StrPath, config: RunConfig, review: StrPath | None, progress: Callable[[float], None]
) -> list[Part]:
    """Return the parts of a recording, a folder or a manifest, analysing what has not been yet."""
    path = Path(source)
    if is_event_log(path):
        raise InputError(f"{source} is an event log, and holds no signal. Give its recording.")
    if review and Path(review).suffix.lower() != ".csv":
        raise InputError(f"Cannot keep a review in {review}. End its name with .csv.")
    if not (is_manifest(path) or (path.is_dir() and not is_recording(path))):
        entry = Entry(path.resolve().name, path, animal=(config.changes or {}).get("subject", ""))
        return list(_parts_of(Task(entry, config), review, {}, progress))
    if review:
        raise InputError("Each recording of a study has its own review. Leave out --review.")
    entries, parts, files = find_entries(path, ()), list[Part](), dict[Path, ReviewFile]()
    for done, entry in enumerate(entries):

        def tell(share: float, done: int = done) -> None:
            progress((done + share) / len(entries))

        try:
            parts += _parts_of(Task.of(entry, config), None, files, tell)
        except (InputError, RunError) as error:
            notice(f"{entry.file} is left out. {error}")
    if not parts:
        raise InputError("No recording can be reviewed. See the notices above.")
    return parts


def _parts_of(
    task: Task,
    review: StrPath | None,
    files: dict[Path, ReviewFile],
    progress: Callable[[float], None],
) -> Iterator[Part]:
    path = task.entry.path
    outcome = task.listed(analysed(path, task.config, progress))
    file = files.setdefault(path.resolve(), ReviewFile(path, Timebase.of_run(outcome), review))
    with locked(file.path):  # That proves the folder writable, before any decision is made.
        searches = {subject: main_search(outcome, subject) for subject in outcome.subjects}
    if not any(searches.values()):
        raise InputError(
            "This detector finds only brief events, which are not reviewed. Choose another."
        )
    for subject, search in searches.items():
        if search:
            part = Part(task, outcome, subject, search[0], file)
            part.items()  # A review that cannot be read is refused now.
            yield part
