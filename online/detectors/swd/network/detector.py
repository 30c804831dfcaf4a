"""The `network` method of the `swd` detector. docs/detector.md describes it."""

import math

import numpy as np

from online.detectors.protocol import ChannelDetection, News, StaleCalibration
from online.detectors.swd import states
from online.detectors.swd.network import baseline, inputs, layers, machine, spikes
from online.detectors.swd.network.inputs import RATE_HZ, STEP_S, STEP_SAMPLES, frames_through
from online.detectors.swd.network.weights import load_weights
from online.detectors.swd.settings import SwdSettings
from online.detectors.swd.states import Change, Phase
from online.dsp.jit import Flags, Floats, bind, new_records
from online.dsp.preprocessor import Preprocessor
from online.settings.calibration import Learned
from online.settings.common import CommonSettings

_KEPT_OVER_GAPS = {name for name, *_ in baseline.FIELDS}


class NetworkDetector(states.SwdDetector):
    """Finds spike-and-wave discharges on each channel with a small causal network."""

    LEARNS = ("baseline",)

    def __init__(
        self, settings: CommonSettings, frames: Preprocessor, learned: Learned | None
    ) -> None:
        super().__init__(settings, frames, learned)
        swd = settings.table(SwdSettings)
        self._filters = inputs.new_filters(frames.rate_hz, frames.n_channels)
        weights = load_weights(swd.weights)
        self._threshold, self._frames_per_sample = swd.threshold, frames.rate_hz / RATE_HZ
        fields = [*layers.state_fields(weights), *inputs.FIELDS, *spikes.FIELDS, *machine.FIELDS]
        self._channels = self._baselines = new_records(frames.n_channels, fields)
        if learned is not None:
            power = learned["baseline"] ** 2
            self._channels["baseline_power"] = self._channels["calibrated_power"] = power
        limits = machine.Limits(
            log_odds=math.log(swd.threshold / (1 - swd.threshold)),
            sustain_steps=round(swd.sustain_s / STEP_S),
            min_duration=round(swd.min_duration_s * RATE_HZ),
            end_gap=round(swd.end_gap_s * RATE_HZ),
            frames_per_sample=self._frames_per_sample,
        )
        network, rings = layers.new_network(weights), (frames.signal.rows, frames.quality.rows)
        work = (self._channels, network, self._filters, limits, *rings)
        self._detect = bind(machine.detect, *work, rest=(0, 0, 0))
        self._restart()

    def _restart(self) -> None:
        for name in set(self._channels.dtype.names or ()) - _KEPT_OVER_GAPS:
            self._channels[name] = 0
        self._channels["log_odds"] = layers.NEVER
        inputs.rest_filters(self._filters)
        self._origin, self._step = self.frames.signal.written, 0
        self._due_frame = self._frame_after(0)

    def _frame_after(self, step: int) -> int:
        return self._origin + frames_through(step, self._frames_per_sample)

    def process(self, first_frame: int, end_frame: int) -> News:
        """Run the kernel over the steps that are complete. It stops at each that has news."""
        if end_frame < self._due_frame:
            return ()
        end_step = inputs.steps_in(end_frame - self._origin, self._frames_per_sample)
        news: list[ChannelDetection | StaleCalibration] = []
        while self._step < end_step:
            step = self._detect(self._origin, self._step, end_step)
            if step < end_step:
                news += self._news(self.frames.sample_of(self._frame_after(step) - 1))
            self._step = min(step + 1, end_step)
        self._due_frame = self._frame_after(end_step)
        return news

    def finish(self, sample: int, reason: str) -> list[ChannelDetection]:
        """Close what is open, and forget all but the baselines."""
        closings = []
        for c, channel in enumerate(self._channels):
            if states.in_episode(channel):
                states.close(channel, Change.ENDED)
                closings.append(self._closing(c, sample, reason))
        self._restart()
        return closings

    def _time_of(self, spike: int) -> float:
        frames = (spike - spikes.DELAY_S * RATE_HZ) * self._frames_per_sample
        return self.frames.time_of(self._origin + round(frames))

    def _strength(self, c: int) -> tuple[float, float]:
        log_odds = self._channels["peak_log_odds"].item(c)
        return log_odds, round(0.5 + 0.5 * math.tanh(log_odds / 2), 4)

    def _frequency_hz(self, c: int) -> float | None:
        return spikes.frequency_hz(self._channels["intervals"][c])

    def learned(self) -> Learned:
        """Return the baseline's geometric mean, which spans sleep and wake; NaN if too young."""
        channels = self._channels
        mean = np.exp(channels["log_sum"] / np.maximum(1, channels["readings"]))
        mean[channels["readings"] < baseline.STALE_READINGS] = np.nan
        is_own = channels["calibrated_power"] == 0
        return {"baseline": np.sqrt(np.where(is_own, mean, channels["calibrated_power"]))}

    def ready(self) -> Flags:
        """Tell which channels have a baseline."""
        has_own = self._channels["readings"] >= baseline.LEAST_READINGS
        return np.asarray(has_own | (self._channels["calibrated_power"] > 0))

    def active(self) -> Flags:
        """Tell which channels have had a spike lately, and since any blanking."""
        last, now = self._channels["last_spike"], STEP_SAMPLES * self._step
        spiking = self._channels["phase"] != Phase.WATCHING
        spiking &= now - last <= spikes.LONGEST_CYCLE + 8
        return np.asarray(spiking & (last > self._channels["blanked_at"]))

    def log_odds(self) -> Floats:
        """Return each channel's present log-odds of a discharge."""
        return np.array(self._channels["log_odds"])

    def evidence(self) -> Floats:
        """Return each channel's confidence over the threshold."""
        return np.asarray((0.5 + 0.5 * np.tanh(self._channels["log_odds"] / 2)) / self._threshold)
