"""The `swd` detector: sharpness calls the onset, and rhythm confirms it."""

import math
from typing import Any, ClassVar

import numpy as np

from online.band import new_band
from online.baseline import calibrate, new_baseline
from online.detectors.protocol import Call, Learned, StaleCalibration
from online.detectors.swd import state
from online.detectors.swd.kernel import Workspace, detect, write_call
from online.detectors.swd.settings import SwdSettings
from online.events import EpisodeType
from online.filters import band_pass, peak_delay
from online.frontend import FrontEnd
from online.jit import Flags, Floats, Records, compiled_for
from online.line_length import new_line_length
from online.settings import Settings

BAND_HZ = (14.0, 40.0)
"""The harmonics of a discharge. Its fundamental is shared with theta and spindles."""
BAND_ORDER = 4
MUSCLE_HZ = (68.0, 92.0)
"""Between mains hum and its harmonics. Muscle and glitches reach here; discharges hardly do."""
MUSCLE_ORDER = 2
MUSCLE_LEAST_RATE_HZ = 190.0
GAIN_SHARE = 0.3
"""Of `muscle_ratio`: a smaller rise of the muscle band may be the discharge's own."""
SPIKE_WINDOW_S = 0.04
RHYTHM_HOP_S = 0.02
ECHO_S = 0.07
"""The time constant with which the band filter rings, with a margin."""
PATIENCE_S = 2.0
"""How long a sharp signal may go without rhythm, beyond the minimum duration or the end gap."""
MAX_FREEZE_S = 300.0

_REASONS = {state.ENDED: "ended", state.NO_RHYTHM: "no_rhythm", state.BAD_SIGNAL: "bad_signal"}


class SwdDetector:
    """Finds spike-and-wave discharges on each channel. docs/detector.md has the method."""

    LEARNS: ClassVar[tuple[str, ...]] = ("level", "muscle_level")

    def __init__(self, settings: Settings, front: FrontEnd, learned: Learned | None) -> None:
        self._front = front
        rate_hz, width, swd = front.rate_hz, front.n_channels, settings.swd
        sections = band_pass(*BAND_HZ, BAND_ORDER, rate_hz)
        spike_steps = round(SPIKE_WINDOW_S * rate_hz)
        self._delay = peak_delay(sections, rate_hz) + spike_steps // 2
        rules = _rules(swd, rate_hz, self._delay)
        rules["lone_factor"] = 1.0 if settings.per_channel else swd.lone_factor
        look_back = int(rules["rhythm_window"][0] + rules["max_lag"][0]) + 2
        window = round(rate_hz / swd.min_frequency_hz)
        baselines = [new_baseline(width, rate_hz, swd.baseline_s, swd.warm_up_s) for _ in range(2)]
        if learned is not None:
            calibrate(baselines[0], learned["level"])
            calibrate(baselines[1], learned["muscle_level"])
        muscle_sections = np.empty((0, 6))
        if rules["muscle_weight"][0]:
            muscle_sections = band_pass(*MUSCLE_HZ, MUSCLE_ORDER, rate_hz)
        self._work = Workspace(
            rules=rules,
            signal=front.signal.rows,
            quality=front.quality.rows,
            harmonics=new_band(sections, window, look_back, baselines[0]),
            muscle=new_band(muscle_sections, window, 0, baselines[1]),
            spike_window=new_line_length(spike_steps, width),
            channels=np.zeros(width, state.CHANNEL),
            scratch=np.zeros((2, look_back)),
            calls=np.zeros(2 * width + 64, state.CALL),
        )
        # Compile now, rather than at the first sample or the first gap.
        self._detect = compiled_for(detect, self._work, 0, 0)
        write_call(self._work.calls[0], self._work.channels[0], 0, 0, state.NO_CALL)

    def process(self, first_frame: int, end_frame: int) -> list[Call | StaleCalibration]:
        calls: list[Call | StaleCalibration] = []
        while first_frame < end_frame:
            first_frame, count = self._detect(self._work, first_frame, end_frame)
            for record in (
                map(state.CallRecord._make, self._work.calls[:count].tolist()) if count else ()
            ):
                sample = self._front.sample_of(record.frame)
                if record.code == state.STALE:
                    calls.append(StaleCalibration(record.channel, sample, record.strength))
                else:
                    calls.append(self._call(record, sample, _REASONS.get(record.code)))
        return calls

    def finish(self, sample: int, reason: str) -> list[Call]:
        channels, record = self._work.channels, self._work.calls[0]
        calls = []
        for c in np.flatnonzero(np.isin(channels["phase"], (state.CANDIDATE, state.CONFIRMED))):
            write_call(record, channels[c], int(c), 0, state.ENDED)
            calls.append(self._call(state.CallRecord._make(record.item()), sample, reason))
        self._work.harmonics.filter.state[:] = self._work.muscle.filter.state[:] = 0.0
        return calls

    def learned(self) -> Learned:
        return {
            "level": np.array(self._work.harmonics.baseline.channels["level"]),
            "muscle_level": np.array(self._work.muscle.baseline.channels["level"]),
        }

    def ready(self) -> Flags:
        return np.asarray(self._work.harmonics.baseline.channels["level"] > 0)

    def active(self) -> Flags:
        channels, now = self._work.channels, self._front.signal.written
        spiking = now - channels["end"] <= 1.5 * self._work.rules["max_lag"][0]
        return np.asarray(spiking & (channels["end"] > channels["blanked_at"]))

    def evidence(self) -> Floats:
        return np.array(self._work.channels["evidence"])

    def _call(self, record: state.CallRecord, sample: int, reason: str | None) -> Call:
        channel, strength = record.channel, record.strength
        start_s = self._front.time_of(record.start - self._delay)
        if reason is None:
            step: EpisodeType = "onset" if record.code == state.ONSET else "confirmed"
            return Call(step, "swd", channel, sample, start_s, strength=strength)
        end_s = self._front.time_of(record.end - self._delay)
        details: dict[str, Any] = {"reason": reason}
        if not record.was_confirmed:
            return Call("retracted", "swd", channel, sample, start_s, end_s, strength, details)
        details |= {
            "spike_count": record.spikes,
            "frequency_hz": round(self._front.rate_hz / record.period, 2),
            "amplitude": float(f"{record.amplitude:.4g}"),
        }
        return Call("offset", "swd", channel, sample, start_s, end_s, strength, details)


def _rules(swd: SwdSettings, rate_hz: float, spike_delay: int) -> Records:
    """Turn the settings into frames."""
    longest_cycle_s = 1 / swd.min_frequency_hz
    frames = {
        "min_lag": 1 / swd.max_frequency_hz,
        "max_lag": longest_cycle_s,
        "rhythm_window": 2 * longest_cycle_s,
        "rhythm_hop": RHYTHM_HOP_S,
        "min_duration": swd.min_duration_s,
        "end_gap": swd.end_gap_s,
        "candidate_gap": min(swd.end_gap_s, 3 * longest_cycle_s),
        "patience": PATIENCE_S,
        "max_freeze": MAX_FREEZE_S,
    }
    rules = np.zeros(1, state.RULES)
    for name, seconds in frames.items():
        rules[name] = round(seconds * rate_hz)
    rules["spike_delay"] = spike_delay
    rules["onset_ratio"] = swd.onset_ratio
    rules["onset_weight"] = -math.expm1(-1 / (swd.onset_time_s * rate_hz))
    rules["rhythm_gain"] = swd.rhythm_gain
    rules["hold_ratio"] = swd.hold_ratio
    rules["echo_decay"] = math.exp(-1 / (ECHO_S * rate_hz))
    rules["release_ratio"] = (1 + swd.hold_ratio) / 2
    rules["gain_floor"] = math.inf
    if rate_hz >= MUSCLE_LEAST_RATE_HZ:
        # A step grows with frequency; this makes the two bands' steps compare as amplitudes.
        slow, fast = (math.sin(math.pi * np.mean(hz) / rate_hz) for hz in (BAND_HZ, MUSCLE_HZ))
        rules["muscle_weight"] = slow / fast / swd.muscle_ratio
        rules["gain_floor"] = fast / slow * GAIN_SHARE * swd.muscle_ratio
    return rules
