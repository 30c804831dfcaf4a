"""Keeping an episode whole across blanking, for detectors whose rules take silence for its end."""

import dataclasses
import math
from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from online.events import EpisodeEvent

_GRACE_S = 3.0


@dataclasses.dataclass
class _Held:
    closing: EpisodeEvent
    confirmed: bool
    until: int


class BlankingMerger:
    """Holds back closing events during blanking, and for a grace period after.

    An onset of the same detector in that time goes on with the held episode. Episodes are numbered
    anew, so that this leaves no hole. It is false while it has no animal to look after.
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._grace: dict[str, int] = {}
        self._held: dict[tuple[str, str], _Held] = {}
        self._joined: dict[int, _Held] = {}
        self._open: dict[int, int] = {}
        self._last_id = 0

    def __bool__(self) -> bool:
        return bool(self._grace)

    def add(self, subjects: Iterable[str], onset_s: float) -> None:
        """Look after some animals, whose detectors take `onset_s` to raise an onset."""
        self._grace |= dict.fromkeys(subjects, math.ceil((_GRACE_S + onset_s) * self._rate_hz))

    def held_detectors(self, subject: str) -> list[str]:
        """Return the detectors whose episode in an animal is in doubt."""
        return [detector for name, detector in self._held if name == subject]

    def take(self, event: EpisodeEvent, sample: int, blanked_until: int) -> EpisodeEvent | None:
        """Return the event to pass on, if any."""
        key = (event.subject, event.detector)
        if event.type == "onset" and key in self._held:
            self._joined[event.id] = self._held.pop(key)
            return None
        if earlier := self._joined.get(event.id):
            if event.type == "confirmed":
                repeated, earlier.confirmed = earlier.confirmed, True
                return None if repeated else _continued(earlier, event)
            event = _continued(self._joined.pop(event.id), event)
        elif event.id in self._open:
            number = self._open[event.id] if event.end_s is None else self._open.pop(event.id)
            event = replace(event, id=number)
        else:  # An onset, or a brief event that stands alone.
            self._last_id += 1
            if event.end_s is None:
                self._open[event.id] = self._last_id
            return replace(event, id=self._last_id)
        if event.subject in self._grace and event.detector != "swd" and event.reason == "ended":
            until = blanked_until + self._grace[event.subject]
            if blanked_until and sample < until:
                self._held[key] = _Held(event, event.type == "offset", until)
                return None
        return event

    def release(self, sample: int, *, everything: bool = False) -> Iterator[EpisodeEvent]:
        """Yield the closing events whose time is up."""
        for key, held in list(self._held.items()):
            if everything or held.until <= sample:
                del self._held[key]
                yield replace(held.closing, decided_s=sample / self._rate_hz)


def _continued(earlier: _Held, event: EpisodeEvent) -> EpisodeEvent:
    first = earlier.closing
    event = replace(event, id=first.id, start_s=first.start_s, channel=first.channel)
    if event.end_s is None or not earlier.confirmed:
        return event
    counts = [each.spike_count for each in (first, event) if each.spike_count]
    duration_s = round(event.end_s - first.start_s, 6)
    return replace(event, type="offset", duration_s=duration_s, spike_count=sum(counts) or None)
