"""The records that the `swd` kernels work on. Times are in frames."""

from typing import NamedTuple

import numpy as np

IDLE, CANDIDATE, CONFIRMED, SPENT = range(4)
"""A channel's phase. SPENT distrusts a signal that is sharp from the start, or has been sharp
without rhythm, until it calms or shows rhythm."""

NO_CALL, STALE, ONSET, CONFIRM, ENDED, NO_RHYTHM, BAD_SIGNAL = range(7)
"""What a channel has to say. Those from ENDED on close an episode."""

LONG_AGO = -(2**40)


def _record(*, floats: str, ints: str) -> np.dtype[np.void]:
    fields = [(name, "f8") for name in floats.split()] + [(name, "i8") for name in ints.split()]
    return np.dtype(fields)


RULES = _record(
    floats="onset_ratio onset_weight rhythm_gain hold_ratio release_ratio muscle_weight "
    "echo_decay lone_factor gain_floor",
    ints="min_lag max_lag rhythm_window rhythm_hop spike_delay min_duration end_gap "
    "candidate_gap patience max_freeze",
)

CHANNEL = _record(
    floats="sharpness evidence rhythm period envelope echo spike_height amplitude_sum period_sum",
    ints="phase spike_at spike_open previous_spike_at train_start train_spikes "
    "onset_at start end spikes amplitudes rhythmic_frames rhythmic_at "
    "blanked_at distrusted_until louder_frames raised readings rhythmic_readings",
)


class CallRecord(NamedTuple):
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


CALL = _record(floats=" ".join(CallRecord._fields[:3]), ints=" ".join(CallRecord._fields[3:]))
