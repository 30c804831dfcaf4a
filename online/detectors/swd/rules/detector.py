"""The `rules` method of the `swd` detector. docs/rules.md describes it."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from online.band import new_band
from online.baseline import SPREAD_FRAMES, calibrate, new_baseline
from online.detectors.protocol import Call, Learned, StaleCalibration
from online.detectors.swd.rules import state
from online.detectors.swd.rules.kernel import (
    BAND_ORDER,
    MUSCLE_ORDER,
    ROOMY,
    Workspace,
    close_all,
    detect,
)
from online.detectors.swd.rules.rhythm import new_scratch
from online.detectors.swd.settings import SwdSettings
from online.events import EpisodeType
from online.filters import band_pass, peak_delay
from online.frontend import FrontEnd
from online.jit import Flags, Floats, Records, compiled_for
from online.lanes import LANES, new_blocks, per_channel
from online.line_length import new_line_length
from online.packed import Packed
from online.settings import Settings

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

_SIZE, _unpack = state.LAYOUT.size, state.LAYOUT.unpack_from
_REASONS = {state.ENDED: "ended", state.NO_RHYTHM: "no_rhythm", state.BAD_SIGNAL: "bad_signal"}


class RulesDetector:
    """Finds spike-and-wave discharges on each channel, by their sharpness and rhythm."""

    LEARNS: ClassVar[tuple[str, ...]] = ("level", "muscle_level")

    def __init__(self, settings: Settings, front: FrontEnd, learned: Learned | None) -> None:
        self._front = front
        rate_hz, width, swd = front.rate_hz, front.n_channels, settings.swd
        sections = band_pass(*BAND_HZ, BAND_ORDER, rate_hz)
        spike_steps = round(SPIKE_WINDOW_S * rate_hz)
        self._delay = peak_delay(sections, rate_hz) + spike_steps // 2
        rules = _rules(swd, rate_hz, self._delay, 1.0 if settings.per_channel else swd.lone_factor)
        look_back = rules.rhythm_window + rules.max_lag + 2
        window = round(rate_hz / swd.min_frequency_hz)
        baselines = [new_baseline(width, rate_hz, swd.baseline_s, swd.warm_up_s) for _ in range(2)]
        if learned is not None:
            calibrate(baselines[0], learned["level"])
            calibrate(baselines[1], learned["muscle_level"])
        muscle_sections = np.tile([1.0, 0, 0, 1, 0, 0], (MUSCLE_ORDER, 1))  # These pass all.
        if rules.muscle_weight:
            muscle_sections = band_pass(*MUSCLE_HZ, MUSCLE_ORDER, rate_hz)
        self._work = Workspace(
            rules=rules,
            signal=front.signal.rows,
            quality=front.quality.rows,
            harmonics=new_band(sections, window, look_back + SPREAD_FRAMES, baselines[0]),
            muscle=new_band(muscle_sections, window, 0, baselines[1]),
            spike_window=new_line_length(spike_steps, width),
            blocks=new_blocks(state.FIELDS, width),
            scratch=new_scratch(rules.rhythm_window, rules.max_lag),
            calls=np.zeros(2 * (width + LANES) + ROOMY, state.CALL),
        )
        self._packed, self._calls = Packed(self._work), self._work.calls.view(np.uint8).data
        # Compile now, rather than at the first sample or the first gap.
        self._detect = compiled_for(detect, self._packed, 0, 0)
        self._close_all = compiled_for(close_all, self._packed)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_calls": None}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields, _calls=fields["_work"].calls.view(np.uint8).data)

    def process(self, first_frame: int, end_frame: int) -> Sequence[Call | StaleCalibration]:
        count = self._detect(self._packed.address, first_frame, end_frame)
        if not count:
            return ()
        calls: list[Call | StaleCalibration] = []
        while count:
            for at in range(0, count * _SIZE, _SIZE):
                record = state.CallRecord(*_unpack(self._calls, at))
                sample = self._front.sample_of(record.frame)
                if record.code == state.STALE:
                    calls.append(StaleCalibration(record.channel, sample, record.strength))
                else:
                    calls.append(self._call(record, sample, _REASONS.get(record.code)))
            # The kernel stops early only when its calls are many.
            if count <= ROOMY or record.frame + 1 == end_frame:
                break
            count = self._detect(self._packed.address, record.frame + 1, end_frame)
        return calls

    def finish(self, sample: int, reason: str) -> list[Call]:
        self._work.harmonics.filter.state[:] = self._work.muscle.filter.state[:] = 0.0
        closed = state.LAYOUT.iter_unpack(
            self._calls[: _SIZE * self._close_all(self._packed.address)]
        )
        return [self._call(state.CallRecord(*each), sample, reason) for each in closed]

    def learned(self) -> Learned:
        bands = {"level": self._work.harmonics, "muscle_level": self._work.muscle}
        return {name: self._field("level", band.baseline.blocks) for name, band in bands.items()}

    def ready(self) -> Flags:
        return self._field("level", self._work.harmonics.baseline.blocks) > 0

    def active(self) -> Flags:
        end, now = self._field("end", self._work.blocks), self._front.signal.written
        spiking = now - end <= 1.5 * self._work.rules.max_lag
        return np.asarray(spiking & (end > self._field("blanked_at", self._work.blocks)))

    def evidence(self) -> Floats:
        return self._field("evidence", self._work.blocks)

    def _field(self, name: str, blocks: Records) -> Floats:
        return per_channel(blocks, name, self._front.n_channels)

    def _call(self, record: state.CallRecord, sample: int, reason: str | None) -> Call:
        channel, strength = record.channel, record.strength
        start_s = self._front.time_of(record.start - self._delay)
        if reason is None:
            step: EpisodeType = "onset" if record.code == state.ONSET else "confirmed"
            return Call(step, "swd", channel, sample, start_s, None, strength)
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


def _rules(swd: SwdSettings, rate_hz: float, spike_delay: int, lone_factor: float) -> state.Rules:
    """Turn the settings into frames."""
    longest_cycle_s = 1 / swd.min_frequency_hz
    end_gap_s = max(swd.end_gap_s, longest_cycle_s)
    muscle_weight, gain_floor = 0.0, math.inf
    if rate_hz >= MUSCLE_LEAST_RATE_HZ:
        # A step grows with frequency; this makes the two bands' steps compare as amplitudes.
        slow, fast = (math.sin(math.pi * sum(hz) / 2 / rate_hz) for hz in (BAND_HZ, MUSCLE_HZ))
        muscle_weight = slow / fast / swd.muscle_ratio
        gain_floor = fast / slow * GAIN_SHARE * swd.muscle_ratio
    return state.Rules(
        onset_ratio=float(swd.onset_ratio),
        onset_weight=-math.expm1(-1 / (swd.onset_time_s * rate_hz)),
        rhythm_gain=float(swd.rhythm_gain),
        hold_ratio=float(swd.hold_ratio),
        release_ratio=(1 + swd.hold_ratio) / 2,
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
