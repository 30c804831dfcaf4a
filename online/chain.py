"""The channels that are searched together, and the chain of steps that they pass through."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from online.config import Settings
from online.detectors import load_detector
from online.detectors.episodes import EpisodeMerger
from online.detectors.protocol import ChannelDetection, Detector, StaleCalibration
from online.dsp.cable import CableCheck
from online.dsp.jit import Flags
from online.dsp.preprocessor import DEAD, DEAD_AFTER_S, RAILED, Preprocessor
from online.events import Event, QualityEvent, StatusEvent
from online.settings.calibration import Calibration
from stream.channels import find_channels, searched_channels
from stream.errors import InputError, listing
from stream.info import Samples, StreamInfo

Found = list[tuple[int, int, int, ChannelDetection | Event]]
"""Each with its sample, the rank of its `Selection`, and the index of its detector or else -1."""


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


class Selection(NamedTuple):
    """The channels that one table of settings chooses: one animal's, or an animal each."""

    rank: int
    """Its place among the [[animals]], which orders events of the same moment."""
    settings: Settings
    columns: list[int]
    empty_columns: list[int]
    subject_of: tuple[str, ...]

    @classmethod
    def of(cls, rank: int, settings: Settings, info: StreamInfo) -> "Selection":
        """Find the channels in a stream."""
        empty = settings.empty_channel
        left_out = [] if empty is None else find_channels([empty], info.channels)
        columns = [c for c in searched_channels(info, settings.channels) if c not in left_out]
        if not columns:
            raise InputError("The only channel to search is the empty_channel. Choose another.")
        subjects = (info.channels[c] if settings.per_channel else settings.subject for c in columns)
        return cls(rank, settings, columns, left_out, tuple(subjects))

    @property
    def subjects(self) -> list[str]:
        """Its animals."""
        return list(dict.fromkeys(self.subject_of))

    def may_join(self, others: Sequence["Selection"]) -> bool:
        """Tell whether one chain would decide for these as a chain for each does.

        The network judges each channel alone. Other detectors may compare an animal's channels.
        """
        own, theirs = self.settings, others[0].settings
        return (
            own.detectors == ("swd",)
            and own.swd.method == "network"
            and own.trigger.artefact_guard == theirs.trigger.artefact_guard
            and all(getattr(own, n) == getattr(theirs, n) for n in ("detectors", "swd", "mains_hz"))
            and not any(set(self.columns) & set(each.columns) for each in others)
        )


class ChannelGroup:
    """Selections that are searched alike, side by side. That makes a rack far cheaper."""

    def __init__(self, info: StreamInfo, selections: list[Selection], ids: Iterator[int]) -> None:
        self.selections = selections
        self.settings, self.empty_columns = selections[0].settings, selections[0].empty_columns
        self.columns = np.array([c for each in selections for c in each.columns], np.intp)
        names = self.channels = tuple(info.channels[column] for column in self.columns)
        self.units = tuple(info.units[column] for column in self.columns)
        self.rank_of = [each.rank for each in selections for _ in each.columns]
        self.subject_of = tuple(subject for each in selections for subject in each.subject_of)
        self.places: dict[str, slice] = {}
        """Each animal's channels, among those of the group."""
        for c, name in enumerate(self.subject_of):
            self.places[name] = slice(self.places[name].start if name in self.places else c, c + 1)
        self.mergers = [
            EpisodeMerger(name, names, self.subject_of, ids) for name in self.settings.detectors
        ]


def channel_groups(
    info: StreamInfo, tables: Sequence[Settings], ids: Iterator[int]
) -> list[ChannelGroup]:
    """Return the fewest groups that keep the animals in their order. `ids` numbers episodes."""
    selections = [Selection.of(rank, settings, info) for rank, settings in enumerate(tables)]
    subjects = [subject for each in selections for subject in each.subjects]
    if len(set(subjects)) < len(subjects):
        raise InputError("Two animals have the same name. Give each its own.")
    runs: list[list[Selection]] = []
    for selection in selections:
        if runs and selection.may_join(runs[-1]):
            runs[-1].append(selection)
        else:
            runs.append([selection])
    return [ChannelGroup(info, run, ids) for run in runs]


class DetectorChain:
    """The preprocessor and the detectors of one group of channels."""

    def __init__(
        self, info: StreamInfo, group: ChannelGroup, calibration: Calibration | None
    ) -> None:
        self.group, self._rate_hz = group, info.rate_hz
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
                found.append((news.sample, group.rank_of[news.channel], index, item))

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
        found.append((sample, self.group.rank_of[c], -1, event))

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
