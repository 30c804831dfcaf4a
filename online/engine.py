"""The engine: samples in, events out. It knows no socket, file or wall clock."""

import functools
import itertools
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from online.config import Settings
from online.detectors import load_detector
from online.detectors.episodes import EpisodeMerger
from online.detectors.protocol import ChannelDetection, Detector, StaleCalibration
from online.dsp.cable import CableCheck
from online.dsp.jit import Flags, Floats
from online.dsp.preprocessor import DEAD, DEAD_AFTER_S, RAILED, Preprocessor
from online.events import AnyEvent, Event, GapEvent, QualityEvent, StatusEvent
from online.settings.calibration import Calibration
from stream.channels import find_channels, searched_channels
from stream.errors import InputError, listing
from stream.info import Chunk, Samples, StreamInfo, as_samples, check_limits

Found = list[tuple[int, int, int, ChannelDetection | Event]]
"""Each with its sample, the index of its group, and that of its detector or else -1."""


@dataclass(frozen=True)
class SubjectState:
    """What the engine makes of one animal at present.

    Attributes
    ----------
    subject
        The animal.
    state
        "no signal", "warming up", "watching", "onset" or "confirmed".
    evidence
        The evidence for an onset, on the strongest channel; 1 is the threshold.
    amplitude
        The standard deviation over the last second, on the largest channel and in its unit.
    dead_channels
        How many of its channels are flat or railed.
    """

    subject: str
    state: str
    evidence: float
    amplitude: float
    dead_channels: int


class ChannelGroup:
    """The channels that are searched with the same settings: one animal's, or an animal each."""

    def __init__(self, info: StreamInfo, settings: Settings, ids: Iterator[int]) -> None:
        self.settings, empty = settings, settings.empty_channel
        self.empty_columns = [] if empty is None else find_channels([empty], info.channels)
        wanted = searched_channels(info, settings.channels)
        self.columns = np.array([c for c in wanted if c not in self.empty_columns], np.intp)
        if not len(self.columns):
            raise InputError("The only channel to search is the empty_channel. Choose another.")
        names = self.channels = tuple(info.channels[column] for column in self.columns)
        self.units = tuple(info.units[column] for column in self.columns)
        self.subject_of = names if settings.per_channel else (settings.subject,) * len(names)
        self.places = {settings.subject: slice(None)}
        """Each animal's channels, among those of the group."""
        if settings.per_channel:
            self.places = {name: slice(c, c + 1) for c, name in enumerate(names)}
        self.mergers = [EpisodeMerger(d, names, self.subject_of, ids) for d in settings.detectors]


class BaseEngine(ABC):
    """What the causal engine and the exact one share: chunks, time, and the order of events."""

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
        self.groups = groups = [ChannelGroup(info, each, ids) for each in self._group_settings()]
        units = {name: unit for g in groups for name, unit in zip(g.channels, g.units, strict=True)}
        self.channels, self.units = tuple(units), tuple(units.values())
        self.members = {name: g.channels[at] for g in groups for name, at in g.places.items()}
        self.subjects = tuple(self.members)
        if len(self.subjects) < sum(len(group.places) for group in groups):
            raise InputError("Two animals have the same name. Give each its own.")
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
        for sample, group, detector, item in _sorted(found) if len(found) > 1 else found:
            if isinstance(item, ChannelDetection):
                merger = self.groups[group].mergers[detector]
                events += merger.take(item, sample / self.info.rate_hz)
            else:
                events.append(item)
        return events


def _sorted(found: Found) -> Found:
    """Sort by time. Of channels that raise an onset at the same sample, the strongest is first."""
    leads = {
        (sample, group, detector, item.channel): item.strength
        for sample, group, detector, item in found
        if isinstance(item, ChannelDetection) and item.type == "onset"
    }

    def order(entry: tuple[int, int, int, ChannelDetection | Event]) -> tuple[float, ...]:
        channel = entry[3].channel if isinstance(entry[3], ChannelDetection) else -1
        return *entry[:3], -leads.get((*entry[:3], channel), 0.0), channel

    return sorted(found, key=order)


class DetectorChain:
    """The preprocessor and the detectors of one group of channels."""

    def __init__(
        self, info: StreamInfo, group: ChannelGroup, index: int, calibration: Calibration | None
    ) -> None:
        self.group, self._index, self._rate_hz = group, index, info.rate_hz
        self._takes_all = group.channels == info.channels
        settings, names = group.settings, group.channels
        self.frames = Preprocessor(StreamInfo(info.rate_hz, names, group.units), settings.mains_hz)
        if group.empty_columns:
            self.frames.empty = Preprocessor(StreamInfo(info.rate_hz, ["empty"]), ())
        if calibration is not None:
            calibration.check_fit(self.frames.rate_hz, names, group.units, settings)
        self.cable = CableCheck(self.frames)
        self.detectors: list[Detector] = []
        for name in settings.detectors:
            kind = load_detector(name, settings.swd.method)
            learned = calibration.learned(name, kind.LEARNS, names) if calibration else None
            self.detectors.append(kind(settings, self.frames, learned))

    def take(self, samples: Samples, found: Found) -> None:
        """Add what some of the stream's rows decide to `found`."""
        frames, group, first_frame = self.frames, self.group, self.frames.signal.written
        if len(samples) > frames.max_rows:
            for row in range(0, len(samples), frames.max_rows):
                self.take(samples[row : row + frames.max_rows], found)
            return
        if frames.empty:
            frames.empty.push(samples.take(group.empty_columns, axis=1))
        if frames.push(samples if self._takes_all else samples.take(group.columns, axis=1)):
            for frame, c, quality in frames.quality_changes(first_frame):
                state = {DEAD: "flat", RAILED: "railed"}.get(quality, "good")
                self._tell_quality(found, frame, c, state, (quality == DEAD) * DEAD_AFTER_S)
        if frames.signal.written >= self.cable.due_frame:
            for change in self.cable.changes():
                self._tell_quality(found, *change)
        for index, detector in enumerate(self.detectors):
            for news in detector.process(first_frame, frames.signal.written):
                item = self._stale(news) if isinstance(news, StaleCalibration) else news
                found.append((news.sample, self._index, index, item))

    def ready(self) -> Flags:
        """Tell which channels have a baseline in every detector."""
        return np.asarray(np.all([detector.ready() for detector in self.detectors], axis=0))

    def calibration(self, time_s: float) -> Calibration:
        """Return what the detectors have learned by now."""
        group, ready = self.group, self.ready()
        learned = [detector.learned() for detector in self.detectors]
        for values in (each for of_detector in learned for each in of_detector.values()):
            ready &= ~np.isnan(values)
        if lacking := [name for name, ok in zip(group.channels, ready, strict=True) if not ok]:
            raise InputError(
                f"There is no baseline for {listing(lacking)} after {time_s:.1f} s. "
                "Give more signal, or leave flat channels out with --channels."
            )
        by_name = dict(zip(group.settings.detectors, learned, strict=True))
        rate_hz = self.frames.rate_hz
        return Calibration.of(rate_hz, group.channels, group.units, group.settings, by_name)

    def objections(self) -> dict[str, str | None]:
        """Return why each animal's episodes could not be seen now, if there is a reason."""
        usable = self.frames.usable() & (self.cable.channels["state"] == 0)
        seen, is_usable = (usable & self.ready()).tolist(), usable.tolist()
        return {
            name: None if any(seen[at]) else "warm_up" if any(is_usable[at]) else "bad_channel"
            for name, at in self.group.places.items()
        }

    def states(self) -> Iterator[SubjectState]:
        """Describe each animal."""
        frames, stop = self.frames, self.frames.signal.written
        recent = frames.signal.read(max(0, stop - round(frames.rate_hz)), stop)
        amplitude = recent.std(axis=0) if stop else np.zeros(frames.n_channels)
        dead = np.asarray((frames.quality.read(max(0, stop - 1), stop) >= DEAD).any(axis=0))
        dead |= self.cable.channels["state"] > 0
        ready = self.ready() & ~dead
        evidence = np.max([detector.evidence() for detector in self.detectors], axis=0)
        for subject, at in self.group.places.items():
            idle = "watching" if ready[at].any() else "warming up"
            phase = next(filter(None, (each.phase(subject) for each in self.group.mergers)), idle)
            sizes = float(evidence[at].max()), float(amplitude[at].max()), int(dead[at].sum())
            yield SubjectState(subject, "no signal" if dead[at].all() else phase, *sizes)

    def _tell_quality(self, found: Found, frame: int, c: int, state: str, since_s: float) -> None:
        sample = self.frames.sample_of(frame)
        event = QualityEvent(
            subject=self.group.subject_of[c],
            channel=self.group.channels[c],
            state=state,
            start_s=round(max(0.0, sample / self._rate_hz - since_s), 6),
            decided_s=sample / self._rate_hz,
        )
        found.append((sample, self._index, -1, event))

    def _stale(self, news: StaleCalibration) -> StatusEvent:
        channel = self.group.channels[news.channel]
        return StatusEvent(
            subject=self.group.subject_of[news.channel],
            channel=channel,
            state="calibration_stale",
            message=f"The baseline of {channel} is {news.factor:.2g} times its calibration, "
            "which is no longer used. Calibrate again.",
            decided_s=news.sample / self._rate_hz,
        )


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
        self.chains = [
            DetectorChain(info, g, index, calibration) for index, g in enumerate(self.groups)
        ]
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
        for group, chain in enumerate(self.chains):
            for index, detector in enumerate(chain.detectors):
                closings = detector.finish(last, "gap" if gap else "end_of_stream")
                found += [(last, group, index, closing) for closing in closings]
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
