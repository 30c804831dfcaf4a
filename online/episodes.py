"""Merging the calls on an animal's channels: one discharge, one episode."""

from collections.abc import Iterator, Sequence
from typing import Any

import msgspec

from online.detectors.protocol import Call
from online.events import EpisodeEvent, EpisodeType

_SAME_S = 0.03


class _Episode(msgspec.Struct):
    id: int
    lead: Call
    start_s: float
    confirmed: bool = False
    open_channels: set[int] = msgspec.field(default_factory=set)
    closings: dict[int, Call] = msgspec.field(default_factory=dict)
    end_s: float = 0.0
    confidence: float | None = None


class Episodes:
    """One detector's episodes.

    The first channel to call opens an episode, the first to confirm confirms it, and the last
    to fall silent closes it.
    """

    def __init__(
        self, detector: str, channels: Sequence[str], subjects: Sequence[str], ids: Iterator[int]
    ) -> None:
        self._detector = detector
        self._channels = channels
        self._subjects = subjects
        self._ids = ids
        self._open: dict[str, _Episode] = {}
        self._last_lone: dict[str, Call] = {}

    def phase(self, subject: str) -> EpisodeType | None:
        """Return the latest step of the subject's open episode, if it has one."""
        if subject not in self._open:
            return None
        return "confirmed" if self._open[subject].confirmed else "onset"

    def width(self, subject: str) -> int:
        """Return the number of channels in the subject's open episode."""
        return len(self._open[subject].open_channels) if subject in self._open else 0

    def take(self, call: Call, decided_s: float) -> EpisodeEvent | None:
        """Return the event that a channel's call means for its animal, if any."""
        subject = self._subjects[call.channel]
        if call.lone:
            return self._lone(call, subject, decided_s)
        episode = self._open.get(subject)
        if episode is not None and call.confidence is not None:
            episode.confidence = max(episode.confidence or 0.0, call.confidence)
        if call.type == "onset":
            if episode is not None:
                episode.open_channels.add(call.channel)
                return None
            number = next(self._ids)
            self._open[subject] = _Episode(
                number, call, call.start_s, False, {call.channel}, confidence=call.confidence
            )
            # Spelt out, since a trigger waits for this.
            return EpisodeEvent(
                type="onset",
                id=number,
                detector=self._detector,
                kind=call.kind,
                subject=subject,
                channel=self._channels[call.channel],
                start_s=round(call.start_s, 6),
                decided_s=decided_s,
                confidence=call.confidence,
            )
        assert episode is not None, "a detector went on with an episode that it had not opened"
        if call.type == "confirmed":
            if episode.confirmed:
                return None
            episode.confirmed = True
            episode.start_s = min(episode.start_s, call.start_s)
            return self._event("confirmed", episode, decided_s)

        episode.open_channels.remove(call.channel)
        if call.type == "offset" and not episode.closings:
            episode.end_s = 0.0
        if call.type == "offset" or not episode.closings:
            episode.end_s = max(episode.end_s, call.end_s or 0.0)
        if call.type == "offset":
            episode.closings[call.channel] = _joined(episode.closings.get(call.channel), call)
        if episode.open_channels:
            return None
        del self._open[subject]
        return self._closing(episode, call, decided_s)

    def _lone(self, call: Call, subject: str, decided_s: float) -> EpisodeEvent | None:
        """A brief event counts once, on the first channel to report it."""
        last, episode = self._last_lone.get(subject), self._open.get(subject)
        if episode and episode.confirmed and call.channel not in episode.open_channels:
            return None
        if last and last.channel != call.channel and call.start_s <= (last.end_s or 0) + _SAME_S:
            return None
        self._last_lone[subject] = call
        alone = _Episode(next(self._ids), call, call.start_s, True, end_s=call.end_s or 0.0)
        return self._closing(alone, call, decided_s)

    def _closing(self, episode: _Episode, last: Call, decided_s: float) -> EpisodeEvent:
        """The measures are those of the channel with the most spikes, or else the strongest."""
        best = max(episode.closings.values(), key=_rank, default=last)
        start_s, end_s = round(episode.start_s, 6), round(episode.end_s, 6)
        details = best.details | {"reason": last.details["reason"], "end_s": end_s}
        if not episode.confirmed:
            return self._event("retracted", episode, decided_s, **details)
        duration_s = round(end_s - start_s, 6)
        details |= {"duration_s": duration_s, "kind": best.kind}
        return self._event("offset", episode, decided_s, **details)

    def _event(
        self, step: EpisodeType, episode: _Episode, decided_s: float, **details: Any
    ) -> EpisodeEvent:
        return EpisodeEvent(
            type=step,
            id=episode.id,
            detector=self._detector,
            subject=self._subjects[episode.lead.channel],
            channel=self._channels[episode.lead.channel],
            start_s=round(episode.start_s, 6),
            decided_s=decided_s,
            kind=details.pop("kind", episode.lead.kind),
            confidence=episode.confidence,
            **details,
        )


def _rank(call: Call) -> tuple[float, float]:
    return call.details.get("spike_count", call.strength), (call.end_s or 0.0) - call.start_s


def _joined(earlier: Call | None, later: Call) -> Call:
    """Keep the longer part of a channel that paused while others went on."""
    return later if earlier is None else max(earlier, later, key=_rank)
