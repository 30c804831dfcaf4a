"""The records that the `swd` kernels work on. Times are in frames."""

import struct
from typing import NamedTuple

import msgspec
import numpy as np

IDLE, CANDIDATE, CONFIRMED, SPENT = range(4)
"""A channel's phase. SPENT distrusts a signal that is sharp from the start, or has been sharp
without rhythm, until it calms or shows rhythm."""

NO_CALL, STALE, ONSET, CONFIRM, ENDED, NO_RHYTHM, BAD_SIGNAL = range(7)
"""What a channel has to say. Those from ENDED on close an episode."""

LONG_AGO = -(2**40)


class Rules(NamedTuple):
    """The settings, as the kernels use them."""

    onset_ratio: float
    onset_weight: float
    rhythm_gain: float
    hold_ratio: float
    release_ratio: float
    muscle_weight: float
    echo_decay: float
    lone_factor: float
    gain_floor: float
    min_lag: int
    max_lag: int
    rhythm_window: int
    rhythm_hop: int
    spike_delay: int
    min_duration: int
    end_gap: int
    candidate_gap: int
    patience: int
    max_freeze: int


FIELDS = (
    "phase sharpness evidence rhythm raised onset_at envelope echo spike_open rhythmic_frames "
    "rhythmic_at period_sum distrusted_until louder_frames period spike_height spike_at "
    "previous_spike_at train_start train_spikes start end spikes amplitude_sum amplitudes "
    "blanked_at readings rhythmic_readings call"
)
"""Of a block. Those that every frame needs come first."""


class CallRecord(msgspec.Struct):
    """A record of CALL, as Python values."""

    strength: float
    period: float
    amplitude: float
    code: int
    was_confirmed: int
    channel: int
    frame: int
    start: int
    end: int
    spikes: int


CALL = np.dtype(
    [(name, "f8" if n < 3 else "i8") for n, name in enumerate(CallRecord.__struct_fields__)]
)
LAYOUT = struct.Struct("=3d7q")
"""The same, for Python, which reads it far sooner so than through numpy."""
