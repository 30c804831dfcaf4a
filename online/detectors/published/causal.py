"""What the live forms share: blocks of rows, cut at the fixed counts where baselines update."""

import dataclasses
from abc import abstractmethod

import numpy as np
from msgspec.structs import replace

from online.detectors.protocol import ChannelDetection, Detector
from online.detectors.published.marks import Clock, Marks, Rule, RuleBank
from online.dsp.jit import Flags, Floats
from online.dsp.preprocessor import GOOD, Preprocessor


class CausalForm(Detector):
    """A detector made of kernels that mark blocks, and a rule per channel.

    A subclass sets up its own state, and then calls `_start`.
    """

    def __init__(self, frames: Preprocessor, *, full_rate: bool, update_s: float) -> None:
        self.frames = frames
        self._width = frames.n_channels
        self._full_rate = full_rate
        self._row_step = 1 if full_rate else frames.factor
        self._rate_hz = frames.input_rate_hz / self._row_step
        self._update_rows = round(update_s * self._rate_hz)
        self._until_update = self._update_rows
        self._evidence = np.zeros(self._width)
        self._offset = 0
        """Where the rows under way start, among those of the preprocessor's last step."""
        if full_rate:
            frames.keep_full_rate()

    @abstractmethod
    def _reset(self) -> None:
        """Put filters and windows at rest, as after a gap."""

    @abstractmethod
    def _mark(self, values: Floats, usable: Flags) -> Marks:
        """Turn the next rows, which may be overwritten, into the marks of the next points."""

    @abstractmethod
    def _update(self) -> None:
        """Bring the baseline up to date."""

    @abstractmethod
    def _new_rule(self, channel: int) -> Rule:
        """Return a rule on `_clock`."""

    def _start(self, rows_per_point: int = 1, lag_rows: float = 0.0) -> None:
        """`lag_rows` is the delay of the subclass's own filters."""
        lag = lag_rows * self._row_step + 1.5 * (self._row_step - 1)
        self._clock = Clock(0, self.frames.input_rate_hz, rows_per_point * self._row_step, lag)
        self._restart()
        # Compile now, rather than at the first sample.
        self._mark(np.zeros((0, self._width)), np.zeros((0, self._width), np.bool_))

    def _restart(self) -> None:
        self._rows = 0
        self._bank = RuleBank(self._new_rule)
        self._reset()

    def _times_s(self, count: int) -> Floats:
        """Return the times at which the next points are complete."""
        samples = self._clock.sample_of(self._bank.points) + self._clock.step * np.arange(count)
        return samples / self.frames.input_rate_hz

    def _now_s(self) -> float:
        return (self._clock.first_sample + self._rows * self._row_step) / self.frames.input_rate_hz

    def process(self, first_frame: int, end_frame: int) -> list[ChannelDetection]:
        """Mark the new rows and apply the rules, pausing wherever the baseline is updated."""
        if not self._rows:
            self._clock = dataclasses.replace(self._clock, first_sample=self.frames.first_sample)
        if self._full_rate:
            values, usable = self.frames.full_rate()
        else:
            values = self.frames.signal.read(first_frame, end_frame)
            usable = self.frames.quality.read(first_frame, end_frame) == GOOD
        detections = []
        self._offset = 0
        while self._offset < len(values):
            count = min(len(values) - self._offset, self._until_update)
            rows = slice(self._offset, self._offset + count)
            detections += self._bank.take(self._mark(values[rows], usable[rows]))
            self._offset += count
            self._rows += count
            self._until_update -= count
            if not self._until_update:
                self._until_update = self._update_rows
                self._update()
        return detections

    def finish(self, sample: int, reason: str) -> list[ChannelDetection]:
        """Close what each channel's rule has open, and put the filters at rest."""
        detections = [replace(found, sample=sample) for found in self._bank.finish(reason)]
        self._restart()
        return detections

    def evidence(self) -> Floats:
        """Return each channel's latest measure over its threshold."""
        return self._evidence
