"""The `network` method of the `swd` detector. docs/detector.md describes it."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from online.detectors.protocol import Call, Learned, StaleCalibration
from online.detectors.swd.network import baseline, inputs, layers, machine, spikes
from online.detectors.swd.network.inputs import RATE_HZ, STEP_S, STEP_SAMPLES, frames_through
from online.detectors.swd.network.machine import CANDIDATE, CONFIRMED, WATCHING
from online.detectors.swd.network.weights import load_weights
from online.events import EpisodeType
from online.frontend import FrontEnd
from online.jit import Flags, Floats, Record, compiled_for, new_records
from online.settings import Settings

_REASONS = {
    machine.ENDED: "ended",
    machine.NO_RHYTHM: "no_rhythm",
    machine.BAD_SIGNAL: "bad_signal",
}
_KEPT_OVER_GAPS = {name for name, *_ in baseline.FIELDS}


class NetworkDetector:
    """Finds spike-and-wave discharges on each channel with a small causal network."""

    LEARNS: ClassVar[tuple[str, ...]] = ("baseline",)

    def __init__(self, settings: Settings, front: FrontEnd, learned: Learned | None) -> None:
        swd, weights = settings.swd, load_weights(settings.swd.weights)
        self._front, self._threshold = front, swd.threshold
        self._filters = inputs.new_filters(front.rate_hz)
        fields = [*machine.FIELDS, *inputs.FIELDS, *spikes.FIELDS, *layers.state_fields(weights)]
        self._channels = new_records(front.n_channels, fields)
        if learned is not None:
            power = learned["baseline"] ** 2
            self._channels["baseline_power"] = self._channels["calibrated_power"] = power
        limits = machine.Limits(
            log_odds=math.log(swd.threshold / (1 - swd.threshold)),
            sustain_steps=round(swd.sustain_s / STEP_S),
            min_duration=round(swd.min_duration_s * RATE_HZ),
            end_gap=round(swd.end_gap_s * RATE_HZ),
        )
        rings = front.signal.rows, front.quality.rows
        self._work = (self._channels, layers.new_network(weights), self._filters, limits, *rings)
        self._detect = compiled_for(machine.detect, *self._work, 0, 0, 0)
        self._restart()

    def _restart(self) -> None:
        for name in set(self._channels.dtype.names or ()) - _KEPT_OVER_GAPS:
            self._channels[name] = 0
        self._channels["log_odds"] = layers.NEVER
        self._origin, self._step = self._front.signal.written, 0
        self._due_frame = self._origin + self._frames_through(0)

    def _frames_through(self, step: int) -> int:
        return frames_through(step, self._filters.frames_per_sample)

    def process(self, first_frame: int, end_frame: int) -> Sequence[Call | StaleCalibration]:
        if end_frame < self._due_frame:
            return ()
        end_step = inputs.steps_in(end_frame - self._origin, self._filters.frames_per_sample)
        news: list[Call | StaleCalibration] = []
        while (step := self._detect(*self._work, self._origin, self._step, end_step)) < end_step:
            news += self._news(self._front.sample_of(self._origin + self._frames_through(step) - 1))
            self._step = step + 1
        self._step, self._due_frame = end_step, self._origin + self._frames_through(end_step)
        return news

    def _news(self, sample: int) -> list[Call | StaleCalibration]:
        channels, news = self._channels, list[Call | StaleCalibration]()
        for c in channels["stale_by"].nonzero()[0].tolist():
            news.append(StaleCalibration(c, sample, float(channels["stale_by"][c])))
            channels["stale_by"][c] = 0
        for c in channels["call"].nonzero()[0].tolist():
            channel = channels[c]
            if (code := int(channel["call"])) in _REASONS:
                news.append(self._closing(c, sample, channel["was_confirmed"], _REASONS[code]))
            else:
                news.append(
                    self._call("onset" if code == machine.ONSET else "confirmed", c, sample)
                )
        return news

    def finish(self, sample: int, reason: str) -> list[Call]:
        calls = [
            self._closing(c, sample, phase == CONFIRMED, reason)
            for c, phase in enumerate(self._channels["phase"])
            if phase in (CANDIDATE, CONFIRMED)
        ]
        self._restart()
        return calls

    def _closing(self, c: int, sample: int, confirmed: bool, reason: str) -> Call:
        channel: Record = self._channels[c]
        details: dict[str, Any] = {"reason": reason}
        if confirmed:
            hz = spikes.frequency_hz(channel["intervals"])
            amplitude = channel["amplitude_sum"] / max(1, channel["amplitudes"])
            details |= {
                "spike_count": int(channel["spikes"]),
                "frequency_hz": hz and round(hz, 2),
                "amplitude": float(f"{amplitude:.4g}") or None,
            }
        end_s = self._time_of(int(channel["last_spike"]))
        return self._call("offset" if confirmed else "retracted", c, sample, end_s, details)

    def _call(
        self,
        step: EpisodeType,
        c: int,
        sample: int,
        end_s: float | None = None,
        details: dict[str, Any] | None = None,
    ) -> Call:
        channel = self._channels[c]
        start_s, log_odds = (
            self._time_of(int(channel["first_spike"])),
            float(channel["peak_log_odds"]),
        )
        confidence = round(0.5 + 0.5 * math.tanh(log_odds / 2), 4)
        return Call(
            step, "swd", c, sample, start_s, end_s, log_odds, details or {}, confidence=confidence
        )

    def _time_of(self, spike: int) -> float:
        """Return the signal time of a spike's peak."""
        frames = (spike - spikes.DELAY_S * RATE_HZ) * self._filters.frames_per_sample
        return self._front.time_of(self._origin + round(frames))

    def learned(self) -> Learned:
        """Return the baseline's geometric mean, which spans sleep and wake; NaN if too young."""
        channels = self._channels
        mean = np.exp(channels["log_sum"] / np.maximum(1, channels["readings"]))
        mean[channels["readings"] < baseline.STALE_READINGS] = np.nan
        is_own = channels["calibrated_power"] == 0
        return {"baseline": np.sqrt(np.where(is_own, mean, channels["calibrated_power"]))}

    def ready(self) -> Flags:
        has_own = self._channels["readings"] >= baseline.LEAST_READINGS
        return np.asarray(has_own | (self._channels["calibrated_power"] > 0))

    def active(self) -> Flags:
        last, now = self._channels["last_spike"], STEP_SAMPLES * self._step
        spiking = (self._channels["phase"] != WATCHING) & (now - last <= spikes.LONGEST_CYCLE + 8)
        return np.asarray(spiking & (last > self._channels["blanked_at"]))

    def evidence(self) -> Floats:
        return np.asarray((0.5 + 0.5 * np.tanh(self._channels["log_odds"] / 2)) / self._threshold)
