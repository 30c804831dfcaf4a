"""What is wrong with a run at present, as its events show."""

from collections.abc import Iterator, Mapping, Sequence

import msgspec

from online.events import EpisodeEvent, Event, QualityEvent, StatusEvent, TriggerEvent
from stream.errors import listing
from stream.wording import format_duration

DEFAULT_LONG_EPISODE_S = 300.0
"""Five minutes, from which a seizure is usually called status epilepticus."""
BAD_FOR_S = 3.0
"""A channel rails for a second or two whenever an animal knocks its headstage."""
_LEAST_FREE_BYTES = 10**9
_SPACE_LEFT_S = (72 * 3600, 24 * 3600, 3 * 3600)
_LASTING_REASONS = ("device", "behind", "old_timestamps", "cap_per_run", "warm_up")
_QUALITIES = {"noise": "only noise", "hum": "only mains hum"}


class Trouble(msgspec.Struct, frozen=True):
    """Something that needs a person. It is told again if its `severity` rises."""

    kind: str
    animals: tuple[str, ...]
    message: str
    over: str
    severity: int = 1

    @property
    def key(self) -> str:
        """What all alerts of the same trouble share."""
        is_of_run = self.kind in ("source", "rate", "disk", "run", "test")
        return self.kind if is_of_run else f"{self.kind}:{self.animals[0]}"


def source_trouble(animals: Sequence[str], cause: str) -> Trouble:
    """Return the trouble of a source that gives no samples."""
    names = listing(animals)
    message = f"Nothing is recorded of {names}. {cause}"
    return Trouble("source", tuple(animals), message, f"Samples of {names} arrive again.")


def run_trouble(animals: Sequence[str], what: str, *, goes_on: bool = False) -> Trouble:
    """Return the trouble of a run that has ended, or had to start again."""
    names = listing(animals)
    message, over = f"The run of {names} {what}", f"The run of {names} is going on normally."
    return Trouble("run", tuple(animals), message, over, 1 if goes_on else 2)


def disk_trouble(
    animals: Sequence[str], folder: object, free_bytes: float, bytes_per_s: float
) -> Trouble | None:
    """Return the trouble of a drive that would not last a weekend."""
    left_s = free_bytes / bytes_per_s
    if not (severity := (free_bytes < _LEAST_FREE_BYTES) + sum(left_s < s for s in _SPACE_LEFT_S)):
        return None
    message = (
        f"The disk of {folder} is nearly full. Its {free_bytes / 1e9:.1f} GB hold "
        f"{format_duration(left_s)} more of {listing(animals)}. Move finished days elsewhere."
    )
    over = f"The disk of {folder} has space for {listing(animals)} again."
    return Trouble("disk", tuple(animals), message, over, severity)


class Troubles:
    """Follows a run's events, in constant memory."""

    def __init__(self, members: Mapping[str, Sequence[str]], long_episode_s: float) -> None:
        self._members, self._long_episode_s = members, long_episode_s
        self._bad: dict[str, dict[str | None, QualityEvent]] = {name: {} for name in members}
        self._open: dict[int, EpisodeEvent] = {}
        self.standing: dict[str, Trouble] = {}
        """Those that one event begins and another ends."""

    def take(self, event: Event) -> None:
        """Note one event."""
        if isinstance(event, EpisodeEvent):
            if event.end_s is not None:
                self._open.pop(event.id, None)
            elif event.type == "confirmed" and not event.is_brief:
                self._open[event.id] = event
        elif isinstance(event, QualityEvent) and event.subject:
            bad = self._bad[event.subject]
            if event.state == "good":
                bad.pop(event.channel, None)
            else:
                bad.setdefault(event.channel, event)
        elif isinstance(event, TriggerEvent) and event.action == "failed":
            self._note_device(
                event.subject, f"A trigger of {event.subject} failed: {event.reason}."
            )
        elif isinstance(event, TriggerEvent) and event.action == "delivered":
            self.standing.pop(f"device:{event.subject}", None)
        elif isinstance(event, StatusEvent):
            self._take_status(event)

    def _take_status(self, event: StatusEvent) -> None:
        name = event.subject or ""
        if event.state in ("stalled", "lost"):
            self.standing["source"] = source_trouble(list(self._members), event.message)
        elif event.state == "resumed":
            self.standing.pop("source", None)
        elif event.state == "wrong_rate":
            names = listing(animals := tuple(self._members))
            over = f"The rate of {names} is no longer in doubt."
            self.standing["rate"] = Trouble("rate", animals, f"For {names}: {event.message}", over)
        elif event.state == "trigger_ignored":
            self._note_device(name, event.message)
        elif event.state == "withheld" and (event.details or {})["reason"] in _LASTING_REASONS:
            over = f"Triggers of {name} are no longer withheld for that reason."
            self.standing[f"withheld:{name}"] = Trouble("withheld", (name,), event.message, over)
        elif event.state in ("withheld", "ready", "disarmed") and not _is_at_end(event):
            self.standing.pop(f"withheld:{name}", None)

    def _note_device(self, name: str, message: str) -> None:
        over = f"The device of {name} has taken a trigger again."
        trouble = Trouble("device", (name,), f"{message} Check its device.", over)
        self.standing[trouble.key] = trouble

    def present(self, time_s: float) -> Iterator[Trouble]:
        """Yield what is wrong at some signal time."""
        yield from self.standing.values()
        for name, own in self._bad.items():
            if bad := [each for each in own.values() if time_s - each.time_s >= BAD_FOR_S]:
                states = listing(
                    [f"{e.channel} is {_QUALITIES.get(e.state, e.state)}" for e in bad]
                )
                is_all = len(bad) == len(self._members[name])
                what = "no usable signal" if is_all else "bad signal"
                message = f"{name} has {what}: {states}. Check its cable."
                over = f"The signal of {name} is good again."
                yield Trouble("signal", (name,), message, over, len(bad))
        for episode in self._open.values():
            if (length_s := time_s - episode.start_s) > self._long_episode_s:
                name = episode.subject
                message = (
                    f"An episode of {name} ({episode.kind}) has lasted "
                    f"{format_duration(length_s)}, and goes on. Look at the animal."
                )
                over = f"The long episode of {name} is no longer detected."
                yield Trouble("long_episode", (name,), message, over)


def _is_at_end(event: StatusEvent) -> bool:
    return bool((event.details or {}).get("at_end"))
