"""What the network sees of a channel: the signal's shape, and its size against a baseline.

The signal is brought to 100 samples a second, and the network takes a step every four of them.
Shape and size are kept apart, so that a discharge looks alike at any gain. Training runs this
same code, so a change here needs a new version of the weights file.
"""

import math
from typing import NamedTuple

import numpy as np

from online.detectors.swd.network import baseline
from online.detectors.swd.network.baseline import experience, learn_baseline
from online.dsp.filters import band_pass, filter_lane, one_edge, section_of
from online.dsp.jit import Floats, Record, Records, Singles, inlined
from online.dsp.preprocessor import BLANKED, DEAD, GOOD
from online.dsp.tiles import new_tiles

RATE_HZ = 100.0
STEP_SAMPLES = 4
STEP_S = STEP_SAMPLES / RATE_HZ
SHAPE_SAMPLES = 16
"""The first inputs are the latest samples. The places of the others follow."""
SIZE, SHARPNESS, MUSCLE, YOUTH = range(SHAPE_SAMPLES, SHAPE_SAMPLES + 4)
"""Three bands against the baseline, and how little signal that baseline rests on."""
LATELY = YOUTH + 1
"""The means of those three over the last seconds."""
LIKENESS = LATELY + 3
"""How alike the latest samples are to those a cycle before, for each range of cycle lengths."""
CYCLE_SAMPLES = (5, 9, 14, 22, 37)
"""The edges of those ranges: 20, 11, 7, 4.5 and 2.7 Hz."""
N_INPUTS = LIKENESS + len(CYCLE_SAMPLES) - 1

WAVE_HZ = (5.0, 38.0)
"""The lower edge is gentle: it only keeps the slow waves of sleep from dwarfing all else."""
SHARP_HZ = 14.0
"""Above it lie a discharge's harmonics. Its fundamental is shared with theta and spindles."""
MUSCLE_HZ = (68.0, 92.0)
"""Between mains hum and its harmonics."""
MUSCLE_LEAST_RATE_HZ = 190.0

WAKE_SHARPNESS, WAKE_STEPS = 2.6, 13
"""The network rests unless the sharp band has been this many times the baseline within so many
steps, which outlast the longest cycle. That saves four fifths of its work."""
YOUNG_READINGS = 16
"""Until then the baseline may be that of a discharge, so the network never rests."""

_SHORTEST, _LAGS = CYCLE_SAMPLES[0], CYCLE_SAMPLES[-1] - CYCLE_SAMPLES[0]
_KEPT_SAMPLES = SHAPE_SAMPLES + CYCLE_SAMPLES[-1]
_SIZE_WEIGHT, _LATELY_WEIGHT = STEP_S / 0.4, STEP_S / 4
_LEAST_RATIO, _MOST_RATIO = 0.003, 2500.0
"""Of powers to the baseline's. Beyond these, more or less makes no difference."""
_TINY = 1e-200

FIELDS = [
    ("wave", "f8", (SHAPE_SAMPLES,)),
    ("sharp", "f8", (_KEPT_SAMPLES,)),
    ("energies", "f8", (_KEPT_SAMPLES,)),
    ("products", "f8", (_LAGS,)),
    *((name, "f8") for name in ("wave_power", "wave_skew", "sharp_power", "muscle_power")),
    ("lately", "f8", (3,)),
    ("awake_steps", "i8"),
    ("inputs", "f4", (N_INPUTS,)),
    *baseline.FIELDS,
]
"""Of a channel's record. `wave`, `sharp` and `energies` have the latest sample first."""


_LANE_FIELDS = {
    "wave_state": (3, 2),
    "sharp_state": (2, 2),
    "muscle_state": (2, 2),
    **dict.fromkeys(("latest_frame", "previous_frame", "muscle_sum"), ()),
    **dict.fromkeys(("wave", "sharp"), (STEP_SAMPLES,)),
}
"""Of a tile of filters. `wave` and `sharp` are the samples of the latest step, oldest first."""


class Source(NamedTuple):
    """Where a channel's frames are: a ring's column, from the start of an unbroken stretch."""

    signal: Floats
    column: int
    origin: int
    frames_per_sample: float


def new_filters(rate_hz: float, n_channels: int) -> Records:
    """Return tiles of filters at rest. At too low a working rate, the muscle band is silent.

    The sharp band's filter runs at 100 Hz, and the others at the working rate.
    """
    edges = one_edge("high", WAVE_HZ[0], 1, rate_hz), one_edge("low", WAVE_HZ[1], 4, rate_hz)
    has_muscle = rate_hz >= MUSCLE_LEAST_RATE_HZ
    return new_tiles(
        n_channels,
        _LANE_FIELDS,
        wave_filter=np.vstack(edges),
        sharp_filter=one_edge("high", SHARP_HZ, 4, RATE_HZ),
        muscle_filter=band_pass(*MUSCLE_HZ, 2, rate_hz) if has_muscle else np.zeros((2, 6)),
    )


def rest_filters(filters: Records) -> None:
    """Forget the signal so far."""
    for name in _LANE_FIELDS:
        filters[name] = 0.0


@inlined
def frames_through(step: int, frames_per_sample: float) -> int:
    """Return how many frames of an unbroken stretch its steps up to this one need."""
    if step < 0:
        return 0
    return math.ceil((STEP_SAMPLES * (step + 1) - 1) * frames_per_sample) + 1


def steps_in(n_frames: int, frames_per_sample: float) -> int:
    """Return how many steps so many frames complete."""
    steps = int(n_frames / frames_per_sample / STEP_SAMPLES) + 1
    while frames_through(steps - 1, frames_per_sample) > n_frames:
        steps -= 1
    return steps


@inlined
def last_frame(origin: int, step: int, frames_per_sample: float) -> int:
    """Return the frame that completes a step, and so gives it its quality."""
    return origin + frames_through(step, frames_per_sample) - 1


@inlined
def observe(channel: Record, step: int, quality: int, may_learn: bool, stay_awake: bool) -> bool:
    """Judge the step that `take_step` has just added.

    Tell whether the network is awake. Only then are the channel's `inputs` complete.
    """
    # The first reading does not wait for the signal to settle, so that detection starts sooner.
    usable = quality == GOOD or (BLANKED < quality < DEAD and experience(channel) == 0)
    learn_baseline(channel, channel.sharp_power, usable and may_learn)
    if quality == BLANKED:
        return False
    _write_sizes(channel, step)
    is_sharp = channel.sharp_power > WAKE_SHARPNESS**2 * channel.baseline_power
    channel.awake_steps = WAKE_STEPS if is_sharp else max(0, channel.awake_steps - 1)
    if not (stay_awake or channel.awake_steps or experience(channel) < YOUNG_READINGS):
        return False
    _write_shape(channel)
    _write_likeness(channel, channel.inputs)
    return True


@inlined
def take_step(
    channels: Records, filters: Records, signal: Floats, origin: int, step: int, per_sample: float
) -> None:
    """Filter and resample a step of all channels. There are `per_sample` frames to a sample."""
    first, end = frames_through(step - 1, per_sample), frames_through(step, per_sample)
    for tile in filters:
        frame = first
        for index in range(STEP_SAMPLES):
            place = (STEP_SAMPLES * step + index) * per_sample
            while frame - 1 < place:
                _filter_frame(tile, signal[(origin + frame) & (len(signal) - 1), tile.column :])
                frame += 1
            _resample(tile, index, frame - 1 - place)
        for lane in range(tile.width):
            _add_step(channels[tile.column + lane], tile, lane, step, end - first)


@inlined
def _filter_frame(tile: Record, frame: Floats) -> None:
    wave, muscle = tile.wave_filter, tile.muscle_filter
    high, low_1, low_2 = section_of(wave[0]), section_of(wave[1]), section_of(wave[2])
    band_1, band_2 = section_of(muscle[0]), section_of(muscle[1])
    for lane in range(tile.width):
        raw, tile.previous_frame[lane] = frame[lane], tile.latest_frame[lane]
        value = filter_lane(high, tile.wave_state[0], lane, raw)
        value = filter_lane(low_1, tile.wave_state[1], lane, value)
        tile.latest_frame[lane] = filter_lane(low_2, tile.wave_state[2], lane, value)
        value = filter_lane(band_1, tile.muscle_state[0], lane, raw)
        tile.muscle_sum[lane] += filter_lane(band_2, tile.muscle_state[1], lane, value) ** 2


@inlined
def _resample(tile: Record, index: int, back: float) -> None:
    """Make the sample that lies some share of a frame before the latest."""
    first, second = section_of(tile.sharp_filter[0]), section_of(tile.sharp_filter[1])
    for lane in range(tile.width):
        tile.wave[index, lane] = wave = (1 - back) * tile.latest_frame[
            lane
        ] + back * tile.previous_frame[lane]
        value = filter_lane(first, tile.sharp_state[0], lane, wave)
        tile.sharp[index, lane] = filter_lane(second, tile.sharp_state[1], lane, value)


@inlined
def _add_step(channel: Record, tile: Record, lane: int, step: int, n_frames: int) -> None:
    for age in range(SHAPE_SAMPLES - 1, STEP_SAMPLES - 1, -1):
        channel.wave[age] = channel.wave[age - STEP_SAMPLES]
    for age in range(_KEPT_SAMPLES - 1, STEP_SAMPLES - 1, -1):
        channel.sharp[age] = channel.sharp[age - STEP_SAMPLES]
    wave_sum = cube_sum = sharp_sum = 0.0
    for index in range(STEP_SAMPLES):
        wave, sharp, age = tile.wave[index, lane], tile.sharp[index, lane], STEP_SAMPLES - 1 - index
        channel.wave[age], channel.sharp[age] = wave, sharp
        wave_sum += wave**2
        cube_sum += wave**3
        sharp_sum += sharp**2
    weight = max(_SIZE_WEIGHT, 1 / (step + 1))
    channel.wave_power += weight * (wave_sum / STEP_SAMPLES - channel.wave_power)
    channel.wave_skew += weight * (cube_sum - channel.wave_skew)
    channel.sharp_power = sharp_sum / STEP_SAMPLES
    channel.muscle_power, tile.muscle_sum[lane] = tile.muscle_sum[lane] / n_frames, 0.0


@inlined
def _write_shape(channel: Record) -> None:
    # The larger peaks always point up, so that swapped leads change nothing.
    scale = math.copysign(1 / math.sqrt(channel.wave_power + _TINY), channel.wave_skew)
    for age in range(SHAPE_SAMPLES):
        channel.inputs[age] = scale * channel.wave[age]


@inlined
def _write_sizes(channel: Record, step: int) -> None:
    inputs = channel.inputs
    inputs[SIZE] = _log_ratio(channel.wave_power, channel.baseline_power)
    inputs[SHARPNESS] = _log_ratio(channel.sharp_power, channel.baseline_power)
    inputs[MUSCLE] = _log_ratio(channel.muscle_power, channel.baseline_power)
    inputs[YOUTH] = 4 / (4 + experience(channel))
    weight = max(_LATELY_WEIGHT, 1 / (step + 1))
    for band in range(3):
        channel.lately[band] += weight * (inputs[SIZE + band] - channel.lately[band])
        inputs[LATELY + band] = channel.lately[band]


@inlined
def _write_likeness(channel: Record, inputs: Singles) -> None:
    """Compare the latest stretch of the sharp band with earlier ones: 2 is alike, 0 is not."""
    sharp, energies, products = channel.sharp, channel.energies, channel.products
    total = 0.0
    for age in range(_KEPT_SAMPLES):
        energies[age] = total  # That of all later samples.
        total += sharp[age] ** 2
    for index in range(_LAGS):
        products[index] = 0.0
    # Four samples a pass: with one, the inner loop is not vectorised, and is eight times slower.
    for age in range(0, SHAPE_SAMPLES, 4):
        a, b, c, d = sharp[age], sharp[age + 1], sharp[age + 2], sharp[age + 3]
        for index in range(_LAGS):
            k, so_far = age + _SHORTEST + index, products[index]
            products[index] = (
                so_far + a * sharp[k] + b * sharp[k + 1] + c * sharp[k + 2] + d * sharp[k + 3]
            )
    for index in range(_LAGS):
        lag = _SHORTEST + index
        both = energies[SHAPE_SAMPLES] + (energies[lag + SHAPE_SAMPLES] - energies[lag])
        products[index] = 4 * products[index] / (both + 1e-9 * total + _TINY)
    for group in range(len(CYCLE_SAMPLES) - 1):
        best = 0.0
        for lag in range(CYCLE_SAMPLES[group], CYCLE_SAMPLES[group + 1]):
            best = max(best, products[lag - _SHORTEST])
        inputs[LIKENESS + group] = best


@inlined
def _log_ratio(power: float, baseline_power: float) -> float:
    """Return the logarithm of a ratio of amplitudes."""
    return 0.5 * math.log(min(power / (baseline_power + _TINY), _MOST_RATIO) + _LEAST_RATIO)
