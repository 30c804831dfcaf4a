"""Scoring whole runs, from their events."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from offline_replay.analysis.corrections import with_unreviewed
from offline_replay.episodes import MAIN_KINDS, Outcome, gather
from offline_replay.labels import ReviewLabels, read_labels
from offline_replay.scoring.matching import Comparison, compare
from offline_replay.scoring.measures import Score, measure
from offline_replay.spans import IGNORE, TARGETS, Label
from online.events import Event
from stream.errors import InputError, listing, notice, tell_unused, unknown
from stream.text import StrPath, matching, name_key

_MAIN_KINDS = MAIN_KINDS | {"hfo"}
_LESSER_KINDS = {"spike", "abnormal", "spindle", "rhythmic"}
"""These are scored only against labels of their own name."""


def target_names(targets: Collection[str] | None) -> Collection[str]:
    """Return the labels to find, in lower case."""
    if isinstance(targets, str):
        return {targets.lower()}
    return TARGETS if targets is None else {name.lower() for name in targets}


def review_labels(labels: Sequence[Label], duration_s: float, targets: Collection[str]) -> None:
    """Say which labels will not count, since a misspelling or wrong unit would go unnoticed."""
    counts = Counter(label.label.lower() for label in labels)
    if others := sorted(counts.keys() - {*targets, IGNORE, "wrong"}):
        rows = sum(counts[name] for name in others)
        notice(
            f"Taken as background, not as discharges: {listing(others)}. See --target. "
            f"That is {rows} of {len(labels)} labels."
        )
    lasting = set(targets) - _LESSER_KINDS
    if instants := sum(each.start_s == each.end_s and each.label in lasting for each in labels):
        notice(f"{instants} labels have no length, so hardly any onset can fall within them.")
    if late := sum(label.start_s >= duration_s for label in labels):
        notice(f"Left out {late} of {len(labels)} labels: the signal ends at {duration_s:g} s.")


def subject_named(outcome: Outcome, name: str | None) -> str | None:
    """Return the animal that is meant, however its name is spelt."""
    found = None if name is None else matching(name, outcome.subjects)
    if name is not None and found is None:
        raise unknown("animal", name, outcome.subjects)
    return found


def of_animals(labels: Sequence[Label], scored: Sequence[str], every: Sequence[str]) -> list[Label]:
    """Return the labels of the scored animals under their own names, and tell of the others."""
    meant = {name: matching(name, every) for name in {label.subject for label in labels} - {""}}
    if not any(meant.values()):
        if len(set(map(name_key, meant))) > 1 or (meant and len(scored) > 1):
            notice(
                f"The labels are of {listing(sorted(meant))}, but all count for {listing(scored)}."
            )
        return [replace(label, subject="") for label in labels]
    unused = Counter(
        f"of {name}, which is not {'scored' if meant[name] else 'one of ' + listing(every)}"
        for name in (label.subject for label in labels)
        if name and meant[name] not in scored
    )
    tell_unused(unused, "labels")
    kept = (label for label in labels if not label.subject or meant[label.subject] in scored)
    return [replace(label, subject=meant.get(label.subject) or "") for label in kept]


def compare_outcome(
    outcome: Outcome,
    labels: Sequence[Label],
    targets: Collection[str] | None = None,
    subject: str | None = None,
) -> dict[tuple[str, str], Comparison]:
    """Compare each subject's and each detector's episodes with the labels."""
    targets, outcome = target_names(targets), outcome.as_detected
    labels = with_unreviewed(labels, outcome) if isinstance(labels, ReviewLabels) else labels
    review_labels(labels, outcome.duration_s, targets)
    kinds = _LESSER_KINDS & set(targets)
    kinds |= _MAIN_KINDS if set(targets) - _LESSER_KINDS else set()
    subject = subject_named(outcome, subject)
    labels = of_animals(labels, [subject] if subject else outcome.subjects, outcome.subjects)
    return {
        (name, detector): compare(
            [
                e
                for e in outcome.episodes
                if e.last.kind in kinds and (e.last.subject, e.last.detector) == (name, detector)
            ],
            [label for label in labels if label.subject in ("", name)],
            (0.0, outcome.duration_s),
            outcome.gaps,
            targets,
        )
        for name in ([subject] if subject else outcome.subjects or ["animal"])
        for detector in outcome.detectors or ["swd"]
    }


def score(
    events: Iterable[Event],
    labels: Sequence[Label] | StrPath,
    *,
    duration_s: float | None = None,
    targets: Collection[str] | None = None,
    subject: str | None = None,
    detector: str | None = None,
) -> Score:
    """Score one detector on one animal, against labels.

    An onset is a hit if it is decided between 0.5 s before a label's start and the label's end.

    Parameters
    ----------
    events
        The events of one run.
    labels
        The labels, or a file for `read_labels`.
    duration_s
        The length of the signal, in seconds. The events of `replay`, `run_live` or a log already
        give it. Those of a bare `Engine` do not, so they need this.
    targets
        The names of the labels to find. By default, the usual names of a discharge, such as "swd",
        "seizure" and "absence".
    subject
        The animal to score. It is needed only if the events are of several.
    detector
        The detector to score. It is needed only if the events are of several.

    Examples
    --------
    >>> result = score(read_events("rat7.jsonl"), "rat7.labels.csv")
    >>> found, missed = len(result.hits), len(result.misses)
    """
    events = list(events)
    if duration_s is None and not any(getattr(e, "state", None) == "started" for e in events):
        raise InputError("These events do not say how long the signal was. Give duration_s.")
    spans = (
        labels
        if isinstance(labels, Sequence) and not isinstance(labels, str)
        else read_labels(labels)
    )
    found = compare_outcome(gather(events, duration_s), spans, targets, subject)
    keys = [key for key in found if detector in (None, key[1])]
    if len(keys) != 1:
        pairs = listing([f"{name} with {by}" for name, by in found])
        raise InputError(f"These events are of {pairs}. Choose one with subject= and detector=.")
    return measure(found[keys[0]], " ".join(keys[0]))
