"""The engine: samples in, events out. It knows no socket, file or wall clock."""

import functools
import itertools
import sys
from abc import ABC, abstractmethod

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from online.chain import DetectorChain, Found, SubjectState, channel_groups
from online.config import Settings
from online.detectors.protocol import ChannelDetection
from online.dsp.jit import Floats
from online.events import AnyEvent, Event, GapEvent
from online.settings.calibration import Calibration
from stream.errors import InputError
from stream.info import Chunk, Samples, StreamInfo, as_samples, check_limits


class BaseEngine(ABC):
    """What the live engine and the offline one share: chunks, time, and the order of events."""

    exact = False

    def __init__(
        self, info: StreamInfo, settings: Settings | None, calibration: Calibration | None
    ) -> None:
        if not isinstance(info, StreamInfo) or not isinstance(settings, Settings | None):
            raise InputError("Engine takes a StreamInfo, such as `recording.info`, and Settings.")
        check_limits(info)
        self.info, self.settings = info, (settings or Settings()).suited_to(calibration)
        if info.animal_per_channel and not self.settings.animals:
            self.settings = self.settings.changed(per_channel=True)
        self.calibrated, self.started_from = calibration is not None, calibration
        # Unlike itertools.count, these can be copied.
        ids, self._seq = iter(range(1, sys.maxsize)), iter(range(sys.maxsize))
        self.groups = groups = channel_groups(info, self._group_settings(), ids)
        self._mergers = {each.rank: g.mergers for g in groups for each in g.selections}
        units = {name: unit for g in groups for name, unit in zip(g.channels, g.units, strict=True)}
        self.channels, self.units = tuple(units), tuple(units.values())
        self.members = {name: g.channels[at] for g in groups for name, at in g.places.items()}
        self.subjects = tuple(self.members)
        self.searches = [
            p for g in groups for p in itertools.product(g.places, g.settings.detectors)
        ]
        self.next_sample = 0
        self._origin: int | None = None
        self.finished = False

    def _group_settings(self) -> tuple[Settings, ...]:
        if self.settings.animals:
            raise InputError(
                "These settings have [[animals]], which only `run`, `replay` and a Rig take. "
                "Leave them out, and choose one animal with --channels."
            )
        return (self.settings,)

    @abstractmethod
    def _take(self, samples: Samples) -> Found:
        """Take the samples from `next_sample` on."""

    @abstractmethod
    def _close(self, gap: GapEvent | None, resume: int) -> list[Event]:
        """Close what is open: at a gap that lasts up to the sample `resume`, or else at the end."""

    def states(self, most: int | None = None) -> list[SubjectState]:
        """Describe each animal, for display.

        Parameters
        ----------
        most
            Describe only this many animals, from the first on. By default, all.
        """
        return []

    def evidence(self) -> Floats:
        """Return each member channel's evidence for an onset: 1 is the threshold, NaN not ready."""
        return np.full(len(self.channels), np.nan)

    @property
    def time_s(self) -> float:
        """The seconds of signal so far, gaps included."""
        return self.next_sample / self.info.rate_hz

    def process(self, chunk: Chunk | ArrayLike) -> list[Event]:
        """Take the next samples.

        Parameters
        ----------
        chunk
            A chunk, or a bare array of samples x channels, of any length.

        Returns
        -------
        list of Event
            What they decide, in order of time.
        """
        samples, resume = self._accept(chunk)
        if resume is None:
            return self.follow_on(samples)
        return self.skip_to(resume) + self.follow_on(samples)

    def follow_on(self, array: Samples) -> list[Event]:
        """Take samples that come right after the last ones, and return the events that they decide.

        Parameters
        ----------
        array
            Samples x channels, as `checked` returns them. Unlike `process`, this checks nothing.
        """
        events = self._detect(array)
        return events and list(map(self.number, events))

    def skip_to(self, sample: int) -> list[Event]:
        """Go on after a gap. Return the events that close open episodes, and the `GapEvent`.

        Parameters
        ----------
        sample
            The number of the first sample after the gap. The engine's first sample is 0.
        """
        return list(map(self.number, self._break_off(sample)))

    def finish(self) -> list[Event]:
        """End the stream, and return the events that close open episodes."""
        return list(map(self.number, self._break_off(None)))

    def checked(self, samples: ArrayLike) -> Samples:
        """Return samples as float32, in the one array layout that the kernels are compiled for.

        Parameters
        ----------
        samples
            Real numbers, as samples x channels. Any other shape raises `InputError`.
        """
        return as_samples(samples, len(self.info.channels))

    def number(self, event: AnyEvent) -> AnyEvent:
        """Return a copy of an event with the next `seq`, so that it can join the engine's own.

        Parameters
        ----------
        event
            An event of the run, such as a status or a marker.
        """
        return replace(event, seq=next(self._seq))

    def _accept(self, chunk: Chunk | ArrayLike) -> tuple[Samples, int | None]:
        """Return a chunk's samples and, if a gap precedes them, the count of their first."""
        if self.finished:
            raise InputError(f"This engine has finished. Make a new {type(self).__name__}.")
        first = chunk.first_sample if isinstance(chunk, Chunk) else None
        samples = self.checked(chunk.samples if isinstance(chunk, Chunk) else chunk)
        if not len(samples):
            return samples, None
        if self._origin is None:
            self._origin = int(first or 0)
        follows = first is None or first - self._origin == self.next_sample
        return samples, None if follows else int(first or 0) - self._origin

    def _detect(self, samples: Samples) -> list[Event]:
        found = self._take(samples)
        self.next_sample += len(samples)
        return self._events(found) if found else []

    def _break_off(self, resume: int | None) -> list[Event]:
        if resume is None:
            was_finished, self.finished = self.finished, True
            return [] if was_finished else self._close(None, self.next_sample)
        if resume < self.next_sample:
            raise InputError(
                f"This chunk starts {self.next_sample - resume} samples before the end of the "
                "last. Give chunks in order, and use a new Engine for each pass."
            )
        end_s = resume / self.info.rate_hz
        events = self._close(GapEvent(start_s=self.time_s, end_s=end_s, decided_s=end_s), resume)
        self.next_sample = resume
        return events

    def _events(self, found: Found) -> list[Event]:
        """Merge the channels' detections, in an order that does not depend on the chunks."""
        events: list[Event] = []
        for sample, rank, detector, item in _sorted(found) if len(found) > 1 else found:
            if isinstance(item, ChannelDetection):
                events += self._mergers[rank][detector].take(item, sample / self.info.rate_hz)
            else:
                events.append(item)
        return events


def _sorted(found: Found) -> Found:
    """Sort by time. Of channels that raise an onset at the same sample, the strongest is first."""
    leads = {
        (sample, rank, detector, item.channel): item.strength
        for sample, rank, detector, item in found
        if isinstance(item, ChannelDetection) and item.type == "onset"
    }

    def order(entry: tuple[int, int, int, ChannelDetection | Event]) -> tuple[float, ...]:
        channel = entry[3].channel if isinstance(entry[3], ChannelDetection) else -1
        return *entry[:3], -leads.get((*entry[:3], channel), 0.0), channel

    return sorted(found, key=order)


class Engine(BaseEngine):
    """Detects episodes causally, with the same events however the samples are cut into chunks.

    Construction compiles or loads the kernels, so that `process` never waits for that.

    Parameters
    ----------
    info
        The stream's rate and channels, such as `recording.info`.
    settings
        By default, the `swd` network on all channels that may be EEG, as one animal.
    calibration
        Baselines to start from. By default, they are learned from the signal.

    Attributes
    ----------
    channels, subjects : tuple of str
        The channels that are searched, and the animals.
    members : dict
        Each animal's channels.

    Examples
    --------
    >>> engine = Engine(StreamInfo(rate_hz=1000.0, channels=("left", "right")))
    >>> events = engine.process(np.zeros((100, 2))) + engine.finish()
    """

    def __init__(
        self,
        info: StreamInfo,
        settings: Settings | None = None,
        calibration: Calibration | None = None,
    ) -> None:
        super().__init__(info, settings, calibration)
        self.chains = [DetectorChain(info, group, calibration) for group in self.groups]
        self._places = {
            name: (chain, at) for chain in self.chains for name, at in chain.group.places.items()
        }

    def _take(self, samples: Samples) -> Found:
        found: Found = []
        for chain in self.chains:
            chain.take(samples, found)
        return found

    def _close(self, gap: GapEvent | None, resume: int) -> list[Event]:
        last, found = self.next_sample - 1, Found()
        for chain in self.chains:
            for index, detector in enumerate(chain.detectors):
                closings = detector.finish(last, "gap" if gap else "end_of_stream")
                found += [(last, chain.group.rank_of[c.channel], index, c) for c in closings]
            if gap:
                chain.frames.restart(resume)
        return self._events(found) + ([gap] if gap else [])

    def calibration(self) -> Calibration:
        """Return what has been learned of the animal, to start a later run with."""
        if len({(each.mains_hz, each.swd.method) for each in self.settings.each_animal}) > 1:
            raise InputError(
                "These [[animals]] differ in mains_hz or in their method. Calibrate each alone."
            )
        parts = [chain.calibration(self.time_s) for chain in self.chains]
        return replace(parts[0], channels={n: c for p in parts for n, c in p.channels.items()})

    def states(self, most: int | None = None) -> list[SubjectState]:
        """Describe each animal, or the first `most`, for display."""
        return list(itertools.islice((s for chain in self.chains for s in chain.states()), most))

    def evidence(self) -> Floats:
        """Return each member channel's evidence for an onset: 1 is the threshold, NaN not ready."""
        by_chain = (
            [np.where(each.ready(), each.evidence(), np.nan) for each in chain.detectors]
            for chain in self.chains
        )
        return np.concatenate([functools.reduce(np.maximum, each) for each in by_chain])

    def blank(self, subject: str, *, blanked: bool) -> None:
        """Ignore an animal's signal from the next sample on, or stop ignoring it.

        Parameters
        ----------
        subject
            The animal.
        blanked
            True starts the blanking. False ends it, and the signal counts again 0.1 s later.
        """
        chain, at = self._places[subject]
        chain.frames.blank(at, blanked=blanked)

    def objection(self, subject: str) -> str | None:
        """Say why an animal's episodes cannot be seen at present.

        Parameters
        ----------
        subject
            The animal.

        Returns
        -------
        str or None
            "bad_channel" if no channel is usable, or "warm_up" if no usable one has a baseline.
            None if episodes can be seen.
        """
        return self._places[subject][0].objections()[subject]

    def objections(self) -> dict[str, str | None]:
        """Return the `objection` of each animal."""
        return {name: why for chain in self.chains for name, why in chain.objections().items()}

    def recent(self, subject: str, channel: str, seconds: float) -> tuple[Floats, float, float]:
        """Return a channel's latest frames, the signal time of the first, and their rate.

        Parameters
        ----------
        subject, channel
            An animal, and one of its channels.
        seconds
            How far to look back, up to 2 s.
        """
        chain = self._places[subject][0]
        frames, end = chain.frames, chain.frames.signal.written
        first = max(0, end - round(seconds * frames.rate_hz))
        first_s = frames.time_of(end - 1) - (end - 1 - first) / frames.rate_hz
        return (
            frames.signal.read(first, end, chain.group.channels.index(channel)),
            first_s,
            frames.rate_hz,
        )

    def channels_in_episode(self, subject: str, detector: str) -> int:
        """Return how many channels are in an animal's open episode, or 0 if none is open.

        Parameters
        ----------
        subject
            The animal.
        detector
            The name of the detector whose episode is meant.
        """
        group = self._places[subject][0].group
        return group.mergers[group.settings.detectors.index(detector)].width(subject)

    def is_active(self, subject: str, detector: str) -> bool:
        """Tell whether a detector sees an animal's episode now, or only waits for its end.

        Parameters
        ----------
        subject
            The animal.
        detector
            The detector's name.
        """
        chain, at = self._places[subject]
        index = chain.group.settings.detectors.index(detector)
        return bool(chain.detectors[index].active()[at].any())
