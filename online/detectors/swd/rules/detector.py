"""The `rules` method of the `swd` detector. docs/rules.md describes it."""

import math

import numpy as np

from online.detectors.protocol import ChannelDetection, News, StaleCalibration
from online.detectors.swd.rules import machine
from online.detectors.swd.rules.evidence import Workspace, detect
from online.detectors.swd.rules.rhythm import new_scratch
from online.detectors.swd.settings import SwdSettings
from online.detectors.swd.states import Change, SwdDetector, in_episode
from online.dsp.baseline import new_baseline
from online.dsp.filters import band_pass, peak_delay
from online.dsp.jit import Flags, Floats, bind, new_records
from online.dsp.line_length import new_band, new_line_length
from online.dsp.preprocessor import Preprocessor
from online.settings.calibration import Learned
from online.settings.common import CommonSettings

BAND_HZ = (14.0, 40.0)
"""The harmonics of a discharge. Its fundamental is shared with theta and spindles."""
MUSCLE_HZ = (68.0, 92.0)
"""Between mains hum and its harmonics. Muscle and glitches reach here; discharges hardly do."""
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


class RulesDetector(SwdDetector):
    """Finds spike-and-wave discharges on each channel, by their sharpness and rhythm."""

    LEARNS = ("level", "muscle_level")

    def __init__(
        self, settings: CommonSettings, frames: Preprocessor, learned: Learned | None
    ) -> None:
        super().__init__(settings, frames, learned)
        rate_hz, width, swd = frames.rate_hz, frames.n_channels, settings.table(SwdSettings)
        sections = band_pass(*BAND_HZ, 4, rate_hz)
        spike_steps = round(SPIKE_WINDOW_S * rate_hz)
        delay = peak_delay(sections, rate_hz) + spike_steps // 2
        rules = _rules(swd, rate_hz, delay, 1.0 if settings.per_channel else swd.lone_factor)
        muscle = band_pass(*MUSCLE_HZ, 2, rate_hz) if rules.muscle_weight else np.zeros((0, 6))
        look_back = rules.rhythm_window + rules.max_lag + 2
        window = round(rate_hz / swd.min_frequency_hz)
        work = Workspace(
            channels=new_records(width, machine.FIELDS),
            signal=frames.signal.rows,
            quality=frames.quality.rows,
            harmonics=new_band(sections, width, window, look_back),
            muscle=new_band(muscle, width, window),
            baseline=new_baseline(width, rate_hz, swd.baseline_s, swd.warm_up_s),
            muscle_baseline=new_baseline(width, rate_hz, swd.baseline_s, swd.warm_up_s),
            spike_window=new_line_length(spike_steps, width),
            scratch=new_scratch(rules.rhythm_window, rules.max_lag),
        )
        self._work, self._rules = work, rules
        self._channels, self._baselines = work.channels, work.baseline.channels
        self._levels = {
            "level": work.baseline.channels,
            "muscle_level": work.muscle_baseline.channels,
        }
        for name, levels in (learned or {}).items():
            self._levels[name]["level"] = self._levels[name]["calibrated"] = levels
        self._detect = bind(detect, work, rules, rest=(0, 0))

    def process(self, first_frame: int, end_frame: int) -> News:
        """Run the kernel, which stops at each frame that has news."""
        news: list[ChannelDetection | StaleCalibration] = []
        while (frame := self._detect(first_frame, end_frame)) < end_frame:
            news += self._news(self.frames.sample_of(frame))
            first_frame = frame + 1
        return news

    def finish(self, sample: int, reason: str) -> list[ChannelDetection]:
        """Put the filters at rest, and close what is open."""
        self._work.harmonics.filter.state[:] = self._work.muscle.filter.state[:] = 0.0
        still_open = [c for c, channel in enumerate(self._channels) if in_episode(channel)]
        for c in still_open:
            machine.close(self._channels[c], Change.ENDED)
        return [self._closing(c, sample, reason) for c in still_open]

    def learned(self) -> Learned:
        """Return the baselines of both bands."""
        return {name: levels["level"].copy() for name, levels in self._levels.items()}

    def ready(self) -> Flags:
        """Tell which channels have a baseline."""
        return np.asarray(self._baselines["level"] > 0)

    def active(self) -> Flags:
        """Tell which channels have had a spike lately, and since any blanking."""
        last = self._channels["last_spike"]
        spiking = self.frames.signal.written - last <= 1.5 * self._rules.max_lag
        return np.asarray(spiking & (last > self._channels["blanked_at"]))

    def evidence(self) -> Floats:
        """Return each channel's sharpness over the threshold."""
        return np.array(self._channels["evidence"])

    def _time_of(self, spike: int) -> float:
        return self.frames.time_of(spike - self._rules.spike_delay)

    def _strength(self, c: int) -> tuple[float, None]:
        return self._channels["evidence"].item(c), None

    def _frequency_hz(self, c: int) -> float:
        return float(self.frames.rate_hz / self._channels["mean_period"][c])


def _rules(swd: SwdSettings, rate_hz: float, spike_delay: int, lone_factor: float) -> machine.Rules:
    """Turn the settings into frames."""
    longest_cycle_s = 1 / swd.min_frequency_hz
    end_gap_s = max(swd.end_gap_s, longest_cycle_s)
    muscle_weight, gain_floor = 0.0, math.inf
    if rate_hz >= MUSCLE_LEAST_RATE_HZ:
        # A step grows with frequency; this makes the two bands' steps compare as amplitudes.
        slow, fast = (math.sin(math.pi * sum(hz) / 2 / rate_hz) for hz in (BAND_HZ, MUSCLE_HZ))
        muscle_weight = slow / fast / swd.muscle_ratio
        gain_floor = fast / slow * GAIN_SHARE * swd.muscle_ratio
    return machine.Rules(
        onset_ratio=float(swd.onset_ratio),
        onset_weight=-math.expm1(-1 / (swd.onset_time_s * rate_hz)),
        rhythm_gain=float(swd.rhythm_gain),
        hold_ratio=float(swd.hold_ratio),
        muscle_weight=muscle_weight,
        echo_decay=math.exp(-1 / (ECHO_S * rate_hz)),
        lone_factor=float(lone_factor),
        gain_floor=gain_floor,
        min_lag=round(1 / swd.max_frequency_hz * rate_hz),
        max_lag=round(longest_cycle_s * rate_hz),
        rhythm_window=round(2 * longest_cycle_s * rate_hz),
        rhythm_hop=round(RHYTHM_HOP_S * rate_hz),
        spike_delay=spike_delay,
        min_duration=round(swd.min_duration_s * rate_hz),
        end_gap=round(end_gap_s * rate_hz),
        candidate_gap=round(min(end_gap_s, 3 * longest_cycle_s) * rate_hz),
        patience=round(PATIENCE_S * rate_hz),
        max_freeze=round(MAX_FREEZE_S * rate_hz),
    )
