"""Merging the detections on an animal's channels: one discharge, one episode."""

from collections.abc import Iterator, Sequence
from typing import Any

import msgspec

from online.detectors.protocol import ChannelDetection
from online.events import EpisodeEvent, EpisodeType

_SAME_S = 0.03


class _Episode(msgspec.Struct):
    id: int
    lead: ChannelDetection
    start_s: float
    confidence: float | None = None
    open_channels: set[int] = msgspec.field(default_factory=set)
    closings: dict[int, ChannelDetection] = msgspec.field(default_factory=dict)
    confirmed: bool = False
    end_s: float = 0.0


class EpisodeMerger:
    """One detector's episodes.

    The first channel with an onset opens an episode, the first to confirm confirms it, and the
    last to fall silent closes it.
    """

    def __init__(
        self, detector: str, channels: Sequence[str], subjects: Sequence[str], ids: Iterator[int]
    ) -> None:
        self._detector = detector
        self._channels = channels
        self._subjects = subjects
        self._ids = ids
        self._open: dict[str, _Episode] = {}
        self._last_lone: dict[str, ChannelDetection] = {}

    def phase(self, subject: str) -> EpisodeType | None:
        """Return the latest step of the subject's open episode, if it has one."""
        if subject not in self._open:
            return None
        return "confirmed" if self._open[subject].confirmed else "onset"

    def width(self, subject: str) -> int:
        """Return the number of channels in the subject's open episode."""
        return len(self._open[subject].open_channels) if subject in self._open else 0

    def take(self, found: ChannelDetection, decided_s: float) -> list[EpisodeEvent]:
        """Return the one event that a channel's detection means for its animal, if any."""
        subject = self._subjects[found.channel]
        if found.lone:
            return self._lone(found, subject, decided_s)
        episode = self._open.get(subject)
        if episode is not None and found.confidence is not None:
            episode.confidence = max(episode.confidence or 0.0, found.confidence)
        if found.type == "onset":
            if episode is not None:
                episode.open_channels.add(found.channel)
                return []
            episode = _Episode(next(self._ids), found, found.start_s, found.confidence)
            episode.open_channels.add(found.channel)
            self._open[subject] = episode
            return [self._event("onset", episode, decided_s)]
        assert episode is not None, "a detector went on with an episode that it had not opened"
        if found.type == "confirmed":
            if episode.confirmed:
                return []
            episode.confirmed = True
            episode.start_s = min(episode.start_s, found.start_s)
            return [self._event("confirmed", episode, decided_s)]

        episode.open_channels.remove(found.channel)
        if found.type == "offset" and not episode.closings:
            episode.end_s = 0.0
        if found.type == "offset" or not episode.closings:
            episode.end_s = max(episode.end_s, found.end_s or 0.0)
        if found.type == "offset":  # Of a channel that paused, the longer part is kept.
            earlier = episode.closings.get(found.channel, found)
            episode.closings[found.channel] = max(earlier, found, key=_rank)
        if episode.open_channels:
            return []
        del self._open[subject]
        return [self._closing(episode, found, decided_s)]

    def _lone(self, found: ChannelDetection, subject: str, decided_s: float) -> list[EpisodeEvent]:
        """A brief event counts once, on the first channel to report it."""
        last, episode = self._last_lone.get(subject), self._open.get(subject)
        if episode and episode.confirmed and found.channel not in episode.open_channels:
            return []
        if last and last.channel != found.channel and found.start_s <= (last.end_s or 0) + _SAME_S:
            return []
        self._last_lone[subject] = found
        alone = _Episode(
            next(self._ids), found, found.start_s, confirmed=True, end_s=found.end_s or 0.0
        )
        return [self._closing(alone, found, decided_s)]

    def _closing(self, episode: _Episode, last: ChannelDetection, decided_s: float) -> EpisodeEvent:
        """The measures are those of the channel with the most spikes, or else the strongest."""
        best = max(episode.closings.values(), key=_rank, default=last)
        start_s, end_s = round(episode.start_s, 6), round(episode.end_s, 6)
        details = best.details | {"reason": last.details.get("reason", "ended"), "end_s": end_s}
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


def _rank(found: ChannelDetection) -> tuple[float, float]:
    return found.details.get("spike_count", found.strength), (found.end_s or 0.0) - found.start_s
