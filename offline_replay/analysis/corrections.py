"""Correcting the detector's episodes by a person's decisions."""

import dataclasses
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from offline_replay.episodes import MAIN_KINDS, UNNAMED, Episode, Outcome
from offline_replay.intervals import Span, overlapping, union
from offline_replay.labels.review import Decision
from offline_replay.spans import IGNORE, Label
from online.detectors import DETECTORS
from online.events import EpisodeEvent, StatusEvent
from stream.errors import InputError, listing, notice, tell_unused
from stream.text import matching

_SAME_BOUNDS_S = 0.05
_MARKS = {"right": "accepted", "wrong": "rejected", "missed": "added"}


@dataclass(frozen=True)
class Animals:
    """The animals that a review's rows may be of."""

    members: Mapping[str, Sequence[str]]
    """Those that are counted, with their channels."""
    others: Collection[str] = ()
    """Those in the same file that are counted elsewhere."""
    file_name: str = ""
    """People call a file's only animal by this too."""

    @property
    def are_several(self) -> bool:
        """A row must say which it is of."""
        return len(self.members) + len(self.others) > 1

    def owners(self, decisions: Sequence[Decision]) -> list[str | None]:
        """Return the counted animal that each decision is of, if any."""
        channels = defaultdict[str, set[str]](set)
        for each in decisions:
            channels[each.subject] |= {each.channel} - {""}
        channels.pop("", None)
        meant = {name: self._meant(name, own, len(channels)) for name, own in channels.items()}
        for owner in filter(None, meant.values()):
            names = sorted(name for name in meant if meant[name] == owner)
            if len([name for name in names if not matching(name, [owner, UNNAMED])]) > 1:
                raise InputError(
                    f"The review is of {listing(names)}, but their channels are searched as one "
                    "animal. Keep them apart as they were when reviewed, or give --no-review."
                )
        return [meant[each.subject] if each.subject else self._unnamed(each) for each in decisions]

    def _meant(self, name: str, channels: set[str], n_names: int) -> str | None:
        if found := matching(name, [*self.members, *self.others]):
            return found if found in self.members else None
        owners = [n for n, own in self.members.items() if {*own} & (channels or {name})]
        if len(owners) == 1 or self.are_several:
            return owners[0] if len(owners) == 1 else None
        only = next(iter(self.members), None)
        is_likely = only == UNNAMED and n_names == 1 and not channels
        return only if is_likely or matching(name, [UNNAMED, self.file_name]) else None

    def _unnamed(self, decision: Decision) -> str | None:
        if not self.are_several:
            return next(iter(self.members), None)
        if decision.channel:
            return next((n for n, own in self.members.items() if decision.channel in own), None)
        raise InputError(
            f"{decision.place} does not say which animal it is of. Add a column subject, "
            f"with one of {listing([*self.members, *self.others])}."
        )


def decision_of(mark: StatusEvent, episode: Episode | None) -> Decision | None:
    """Return what a mark in the monitor says. One that was taken back has no verdict."""
    verdict = _MARKS.get((mark.details or {}).get("verdict", ""), "")
    if episode:
        last = episode.last
        is_reviewed = last.kind in MAIN_KINDS
        return Decision(*episode.span, verdict, last.subject, last.channel) if is_reviewed else None
    if mark.subject and mark.start_s is not None and mark.end_s is not None:
        return Decision(mark.start_s, mark.end_s, verdict, mark.subject)
    return None


def marked_in(outcome: Outcome) -> list[Decision]:
    """Return the marks that were made in a run's monitor."""
    episodes = {each.last.id: each for each in outcome.as_detected.episodes}
    said = (decision_of(mark, episodes.get(mark.id or 0)) for mark in outcome.marks)
    latest = {(each.subject, each.span): each for each in said if each}
    return [each for each in latest.values() if each.verdict]


def by_animal(
    decisions: Sequence[Decision], marks: Sequence[Decision], animals: Animals, duration_s: float
) -> dict[str, list[Decision]]:
    """Sort a review's rows by animal, and add the monitor's marks where the review is silent."""
    found: dict[str, list[Decision]] = {name: [] for name in animals.members}
    unused: Counter[str] = Counter()
    for each, owner in zip(decisions, animals.owners(decisions), strict=True):
        if owner is None:
            is_elsewhere = (
                animals.others and matching(each.subject, ["", *animals.others]) is not None
            )
            name = each.subject or each.channel
            unused[f"of {name}, which is not one of {listing(list(found))}"] += not is_elsewhere
        elif each.start_s >= duration_s:
            unused[f"after the signal's end at {duration_s:g} s"] += 1
        else:
            found[owner].append(dataclasses.replace(each, end_s=min(each.end_s, duration_s)))
    tell_unused(unused, "review's rows")
    for name, own in found.items():
        _refuse_contradictions(own)
        if unseen := sorted({each.channel for each in own} - {"", *animals.members[name]}):
            notice(
                f"The review was made on {listing(unseen)} too, which is not searched now. If that "
                "is another animal, name it in the review's column subject."
            )
    judged = {name: union(each.span for each in own) for name, own in found.items()}
    for mark, owner in zip(marks, animals.owners(marks), strict=True):
        if owner and mark.start_s < duration_s and not overlapping(judged[owner], mark.span):
            found[owner].append(mark)
    return found


def _refuse_contradictions(decisions: Sequence[Decision]) -> None:
    """A long stretch may be rejected but for an episode within it."""
    kept = joined(decisions)
    spans = [each.span for each in kept]
    for each in (each for each in decisions if not each.counts):
        for other in (kept[place] for place in overlapping(spans, each.span)):
            shared_s = min(each.end_s, other.end_s) - max(each.start_s, other.start_s)
            if shared_s >= (each.end_s - each.start_s) / 2:
                raise InputError(
                    f"{each.place} rejects what is {other.verdict} from {other.start_s:g} to "
                    f"{other.end_s:g} s. Keep one of the two rows."
                )


def joined(decisions: Iterable[Decision]) -> list[Decision]:
    """Return the decisions that count, in order. Those that overlap are one episode."""
    kept: list[Decision] = []
    for each in sorted(each for each in decisions if each.counts):
        if kept and each.start_s < kept[-1].end_s:
            kept[-1] = dataclasses.replace(kept[-1], end_s=max(each.end_s, kept[-1].end_s))
        else:
            kept.append(each)
    return kept


def main_search(outcome: Outcome, subject: str) -> tuple[str, str] | None:
    """Return the first detector of an animal whose episodes can be reviewed, and their kind."""
    kinds = (
        (detector, kind)
        for name, detector in outcome.searches
        if name == subject
        for kind in (DETECTORS[detector].KINDS if detector in DETECTORS else ("swd",))
    )
    return next((each for each in kinds if each[1] in MAIN_KINDS), None)


def corrected(outcome: Outcome, decisions: Mapping[str, Sequence[Decision]]) -> Outcome:
    """Return the outcome with the episodes that count, by each animal's decisions."""
    if not any(decisions.values()):
        return outcome
    kept = {name: joined(own) for name, own in decisions.items()}
    spans = {name: [each.span for each in own] for name, own in kept.items()}
    against = {n: union(d.span for d in own if not d.counts) for n, own in decisions.items()}
    sources: defaultdict[tuple[str, int], dict[str, list[Episode]]] = defaultdict(dict)
    judged, episodes = [], []
    for each in outcome.episodes:
        subject, verdict = each.last.subject, None
        if each.last.kind in MAIN_KINDS and subject in kept:
            for place in overlapping(spans[subject], each.span):
                sources[subject, place].setdefault(each.last.detector, []).append(each)
                verdict = "accepted"
            if not verdict and overlapping(against[subject], each.span):
                verdict = "rejected"
        judged.append(dataclasses.replace(each, verdict=verdict))
        if not verdict:
            episodes.append(each)
    for subject, own in kept.items():
        main = main_search(outcome, subject)
        for place, decision in enumerate(own):
            found = sources[subject, place]
            episodes += [_with_bounds(parts, decision) for parts in found.values()]
            if main and main[0] not in found:
                episodes.append(_new(decision, subject, *main, outcome))
    _tell_of_misfits(decisions, judged, episodes)
    episodes.sort(key=lambda each: each.last.start_s)
    return dataclasses.replace(outcome, episodes=episodes, before_review=judged)


def _with_bounds(parts: Sequence[Episode], decision: Decision) -> Episode:
    """The measures are those of the longest part. The spike count holds only for its own bounds."""
    longest = max(parts, key=lambda each: (each.confirmed, each.end_s - each.last.start_s))
    moved_s = max(abs(a - b) for a, b in zip(longest.span, decision.span, strict=True))
    last = replace(
        longest.last,
        start_s=decision.start_s,
        end_s=decision.end_s,
        spike_count=longest.last.spike_count if moved_s <= _SAME_BOUNDS_S else None,
    )
    onset_s, ids = min(each.onset_s for each in parts), tuple(each.last.id for each in parts)
    return Episode(onset_s, True, last, decision.end_s, longest.closed_s, decision.verdict, ids)


def _new(decision: Decision, subject: str, detector: str, kind: str, outcome: Outcome) -> Episode:
    channels = outcome.members.get(subject) or [""]
    last = EpisodeEvent(
        type="offset",
        id=0,
        detector=detector,
        kind=kind,
        subject=subject,
        channel=decision.channel if decision.channel in channels else channels[0],
        start_s=decision.start_s,
        end_s=decision.end_s,
        decided_s=decision.end_s,
    )
    return Episode(decision.start_s, True, last, decision.end_s, decision.end_s, decision.verdict)


def _tell_of_misfits(
    decisions: Mapping[str, Sequence[Decision]],
    judged: Sequence[Episode],
    counted: Sequence[Episode],
) -> None:
    """A slip in a typed time, or another file's review, would otherwise go unnoticed."""
    unused: Counter[str] = Counter()
    for subject, own in decisions.items():
        spans = union(e.span for e in judged if e.verdict and e.last.subject == subject)
        unused["rejected where nothing is detected"] += sum(
            not each.counts and not overlapping(spans, each.span) for each in own
        )
        unused["joined to another that they overlap"] += sum(e.counts for e in own) - len(
            joined(own)
        )
    tell_unused(unused, "review's rows")
    if count := sum(each.verdict == "accepted" and not each.sources for each in counted):
        notice(f"Accepted in the review, and counted although not detected now: {count}.")


def with_unreviewed(labels: Sequence[Label], outcome: Outcome) -> list[Label]:
    """Add `ignore` to a review's labels, for each confirmed episode that nobody has judged."""
    is_one, left = len(outcome.subjects) == 1, []
    for subject in outcome.subjects:
        own = (
            each for each in labels if is_one or matching(each.subject, ["", subject]) is not None
        )
        judged: list[Span] = union((each.start_s, each.end_s) for each in own)
        left += [
            Label(e.span[0], max(e.span[1], e.onset_s), IGNORE, subject="" if is_one else subject)
            for e in outcome.as_detected.episodes
            if e.confirmed and e.last.subject == subject and e.last.kind in MAIN_KINDS
            if not overlapping(judged, e.span)
        ]
    if left:
        notice(f"Episodes that are not reviewed, and count neither for nor against: {len(left)}.")
    return sorted([*labels, *left])
