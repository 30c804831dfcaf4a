"""The engine of the offline forms: it gathers the whole signal, and decides at the end."""

from collections.abc import Callable
from typing import Any

import numpy as np

from offline_replay.methods import line_length, ridge, spike_count, spikes
from offline_replay.methods.job import Job, Result
from offline_replay.methods.signals import Signals
from offline_replay.recording import Recording
from online.chain import Found
from online.config import Settings
from online.detectors.published.line_length import check_microvolts
from online.detectors.published.spikes import band_sections
from online.engine import BaseEngine
from online.events import Event, GapEvent, StatusEvent
from online.settings.calibration import Calibration
from online.settings.common import LEAST_BASELINE_S
from stream.channels import find_channels
from stream.errors import InputError, listing
from stream.info import Samples, StreamInfo

METHODS: dict[str, Callable[[Job], Result]] = {
    "spike-count": spike_count.detect,
    "line-length": line_length.detect,
    "ridge": ridge.detect,
    "spikes": spikes.detect_spikes,
    "hfo": spikes.detect_hfo,
}


class ExactEngine(BaseEngine):
    """An engine that runs the published methods as their papers do.

    It collects the whole signal first, so `finish` returns all the events.

    Parameters
    ----------
    info
        The signal's sampling rate, channels and units.
    settings
        The detectors to run, and their settings. Each must be "spike-count", "line-length",
        "ridge", "spikes" or "hfo".
    calibration
        Baseline values learned earlier from the same animal. By default there are none.
    baseline
        A recording of the same animal's normal signal, 10 s or longer. It needs the same rate,
        channels and units. By default there is none.

    Attributes
    ----------
    pictures : dict
        After `finish`: functions that draw the methods' figures, by name.
    """

    exact = True

    def __init__(
        self,
        info: StreamInfo,
        settings: Settings,
        calibration: Calibration | None = None,
        baseline: Recording | None = None,
    ) -> None:
        super().__init__(info, settings, calibration)
        (self._group,) = self.groups
        for name in self.settings.detectors:
            if name not in METHODS:
                raise InputError(
                    f"The detector {name} has no offline form. Leave out --offline, or choose "
                    f"with --detector from: {listing(list(METHODS))}."
                )
            if name == "line-length":
                check_microvolts(settings.line_length, self.channels, self.units)
            if name in ("spikes", "hfo"):
                band_sections(getattr(settings, name).band_hz, info.rate_hz, name)
        if calibration is not None:
            calibration.check_channels(self.channels, self.units)
        names = [*self.channels, *(info.channels[column] for column in self._group.empty_columns)]
        self._signals = Signals(StreamInfo(info.rate_hz, names))
        self._calibration = calibration
        self._baseline = None if baseline is None else self._gather(baseline)
        self._gaps: Found = []
        self.pictures: dict[str, Callable[[], Any]] = {}

    def _gather(self, baseline: Recording) -> Signals:
        theirs = baseline.info
        columns = find_channels(self._signals.info.channels, theirs.channels)
        units = tuple(theirs.units[column] for column in columns[: len(self.units)])
        if not np.isclose(theirs.rate_hz, self.info.rate_hz) or units != self.units:
            raise InputError(
                f"The baseline has {theirs} in {listing(units)}, unlike the recording. "
                "Give one of the same rate and unit."
            )
        if baseline.duration_s < LEAST_BASELINE_S:
            raise InputError(f"The baseline is too short. Give {LEAST_BASELINE_S:g} s or more.")
        return Signals.of(baseline, columns)

    def _take(self, samples: Samples) -> Found:
        columns = [*self._group.columns, *self._group.empty_columns]
        self._signals.append(samples.take(columns, axis=1), self.next_sample)
        return []

    def _close(self, gap: GapEvent | None, resume: int) -> list[Event]:
        if gap:
            self._gaps.append((resume, 0, -1, gap))
            return []
        end, found = self.next_sample, self._gaps
        job = Job(
            self.settings, self._signals, len(self.channels), end, self._baseline, self._calibration
        )
        try:
            for index, name in enumerate(self.settings.detectors if end else ()):
                result = METHODS[name](job)
                found += [(call.sample, 0, index, call) for call in result.calls]
                for finding in result.findings:
                    event = StatusEvent(detector=name, decided_s=self.time_s, **vars(finding))
                    found.append((end, 0, index, event))
                self.pictures |= result.pictures
        finally:
            for signals in filter(None, (self._signals, self._baseline)):
                signals.close()
        return self._events(found)
