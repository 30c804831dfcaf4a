"""Keeping an episode whole across blanking, for detectors whose rules take silence for its end."""

import dataclasses
from collections.abc import Iterator

from msgspec.structs import replace

from online.events import EpisodeEvent


@dataclasses.dataclass
class _Held:
    closing: EpisodeEvent
    confirmed: bool
    until: int


class Bridge:
    """Holds back one animal's closing events during blanking, and for a grace period after.

    An onset of the same detector in that time goes on with the held episode.
    """

    def __init__(self, grace: int, rate_hz: float) -> None:
        self._grace = grace
        self._rate_hz = rate_hz
        self._held: dict[str, _Held] = {}
        self._joined: dict[int, _Held] = {}

    def holds(self, detector: str) -> bool:
        """Tell whether a detector's episode is in doubt."""
        return detector in self._held

    def take(self, event: EpisodeEvent, sample: int, blanked_until: int) -> EpisodeEvent | None:
        """Return the event to pass on, if any."""
        if event.type == "onset" and event.detector in self._held:
            self._joined[event.id] = self._held.pop(event.detector)
            return None
        if earlier := self._joined.get(event.id):
            if event.type == "confirmed":
                repeated, earlier.confirmed = earlier.confirmed, True
                return None if repeated else _continued(earlier, event)
            event = _continued(self._joined.pop(event.id), event)
        until = blanked_until + self._grace
        if blanked_until and event.reason == "ended" and sample < until:
            self._held[event.detector] = _Held(event, event.type == "offset", until)
            return None
        return event

    def release(self, sample: int, *, everything: bool = False) -> Iterator[EpisodeEvent]:
        """Yield the closing events whose time is up."""
        for detector, held in list(self._held.items()):
            if everything or held.until <= sample:
                del self._held[detector]
                yield replace(held.closing, decided_s=sample / self._rate_hz)


def _continued(earlier: _Held, event: EpisodeEvent) -> EpisodeEvent:
    first = earlier.closing
    event = replace(event, id=first.id, start_s=first.start_s, channel=first.channel)
    if event.end_s is None or not earlier.confirmed:
        return event
    counts = [each.spike_count for each in (first, event) if each.spike_count]
    duration_s = round(event.end_s - first.start_s, 6)
    return replace(event, type="offset", duration_s=duration_s, spike_count=sum(counts) or None)
