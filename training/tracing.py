"""The network's inputs along a whole signal, as the detector computes them outside episodes."""

import numpy as np
from numpy.typing import ArrayLike

from online.detectors.swd.network import inputs
from online.detectors.swd.network.baseline import LEAST_READINGS, experience
from online.detectors.swd.network.inputs import N_INPUTS, observe
from online.dsp.jit import Codes, Flags, Floats, Records, Singles, kernel, new_records
from online.dsp.preprocessor import GOOD, Preprocessor
from stream.info import StreamInfo


def trace_inputs(samples: ArrayLike, rate_hz: float, sleepless: int = 0) -> tuple[Singles, Flags]:
    """Return channels x steps x inputs, and the steps at which the detector could call.

    Where the network rests, all inputs are zero. On the first `sleepless` channels it stays awake,
    as it does during an episode.
    """
    array = np.ascontiguousarray(samples, np.float32)
    width = array.shape[1]
    frames = Preprocessor(StreamInfo(rate_hz, [str(c) for c in range(width)]), (50.0, 60.0))
    filters, channels = inputs.new_filters(frames.rate_hz, width), new_records(width, inputs.FIELDS)
    per_sample = frames.rate_hz / inputs.RATE_HZ
    room = int(len(array) / rate_hz / inputs.STEP_S) + 1
    traced, judged = np.zeros((width, room, N_INPUTS), np.float32), np.zeros((width, room), bool)
    step = 0
    for first in range(0, len(array), frames.max_rows):
        frames.push(array[first : first + frames.max_rows])
        end_step = inputs.steps_in(frames.signal.written, per_sample)
        rings = frames.signal.rows, frames.quality.rows
        _trace(channels, filters, per_sample, *rings, step, end_step, sleepless, traced, judged)
        step = end_step
    return traced[:, :step], judged[:, :step]


@kernel
def _trace(
    channels: Records,
    filters: Records,
    per_sample: float,
    signal: Floats,
    quality: Codes,
    first_step: int,
    end_step: int,
    sleepless: int,
    traced: Singles,
    judged: Flags,
) -> None:
    for step in range(first_step, end_step):
        inputs.take_step(channels, filters, signal, 0, step, per_sample)
        slot = inputs.last_frame(0, step, per_sample) & (len(quality) - 1)
        for c, channel in enumerate(channels):
            state = quality[slot, c]
            if observe(channel, step, state, True, c < sleepless):
                for i in range(N_INPUTS):
                    traced[c, step, i] = channel.inputs[i]
                judged[c, step] = state == GOOD and experience(channel) >= LEAST_READINGS
