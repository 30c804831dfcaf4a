"""Frames and lost samples, with made-up bytes and arrival times."""

import numpy as np
import pytest

from stream.rigs.pinnacle.frames import Command, FrameSplitter, Message
from stream.rigs.pinnacle.link import Batch
from stream.rigs.pinnacle.losses import LossCounter
from tests.rigs.pinnacle_stand_in import message, sample_frame


def test_commands_are_the_makers_bytes():
    assert Command(6, "B").frame(1) == b"\x02000601D8\x03"
    assert Command(105, "BH").frame(3, 15_000) == message(105, (3, 15_000), (2, 4))


@pytest.mark.parametrize("model", ["8206", "8401"])
@pytest.mark.parametrize("size", [1, 7, 1000])
def test_frames_are_found_in_any_pieces_among_damage(model, size):
    frames = [sample_frame(model, n, [0x0302, 0x0A03, 0x0202, n]) for n in range(6)]
    flipped = frames[3][:9] + b"\xff" + frames[3][10:]
    data = frames[0][4:] + frames[1] + message(100, [2000], (4,)) + frames[2][:9] + message(2)
    data += flipped + b"\x02" * 100 + frames[4] + message(8, [48], (2,))[:-2] + frames[5]
    splitter = FrameSplitter()
    found = [splitter.split(data[at : at + size]) for at in range(0, len(data), size)]
    assert [each for samples, _ in found for each in samples] == [frames[1], frames[4], frames[5]]
    assert [each for _, messages in found for each in messages] == [
        Message(100, b"\x07\xd0"),
        Message(2, b""),
    ]


def placed(numbers, arrivals_s, rate_hz=2000, counts=True):
    """Return the number that each delivered sample has, and the number that it is given."""
    counter, true, given, next_sample = LossCounter(rate_hz), [], [], 0
    frames = [bytes(5) + bytes([n % 256 * counts]) + n.to_bytes(4) for n in numbers.tolist()]
    ends = [*(np.flatnonzero(np.diff(arrivals_s)) + 1), len(frames)]
    for start, end in zip([0, *ends], ends, strict=False):
        for stretch in counter.take([Batch(frames[start:end], 1000 + arrivals_s[start])]):
            first = next_sample + stretch.lost
            next_sample = first + len(stretch.frames)
            given += range(first, next_sample)
            true += [int.from_bytes(frame[6:]) for frame in stretch.frames]
    return true, given


def on_time(numbers, rate_hz=2000):
    """Every 16 ms, as from a USB adapter, and up to 10 ms late."""
    reads = np.ceil(numbers / rate_hz / 0.016).astype(int)
    return 0.016 * reads + np.random.default_rng(0).uniform(0, 0.01, reads.max() + 1)[reads]


def without(total, first, count):
    return np.delete(np.arange(total), slice(first, first + count))


@pytest.mark.parametrize("rate_hz", [100, 2000, 5000])
@pytest.mark.parametrize("lost", [1, 254, 256, 257, 1000])
def test_a_loss_is_counted_to_the_sample(rate_hz, lost):
    numbers = without(3 * rate_hz + lost, 2 * rate_hz + 1, lost)
    true, given = placed(numbers, on_time(numbers, rate_hz), rate_hz)
    assert true == given == numbers.tolist()


@pytest.mark.parametrize("rate_hz", [10_000, 20_000])
@pytest.mark.parametrize("lost", [5, 261])
def test_a_turn_as_short_as_the_jitter_counts_where_the_counter_jumps(rate_hz, lost):
    numbers = without(rate_hz, 2001, lost)
    true, given = placed(numbers, np.ceil(numbers / rate_hz / 0.002) * 0.002, rate_hz)
    assert true == given == numbers.tolist()


def test_a_loss_that_looks_like_a_repeat_costs_one_more_sample():
    numbers = without(6000, 2017, 255)
    true, given = placed(numbers, on_time(numbers))
    assert true == given == without(6000, 2017, 256).tolist()


def test_a_repeated_frame_is_no_loss():
    numbers = np.insert(np.arange(2000), 700, 699)
    assert placed(numbers, on_time(numbers)) == (list(range(2000)),) * 2


@pytest.mark.parametrize("pause_s", [0.128, 1.0])
@pytest.mark.parametrize("speed", [1.2, 3, 1000])
def test_a_backlog_is_no_loss_however_slowly_it_clears(pause_s, speed):
    numbers = np.arange(16_000)
    due_s = on_time(numbers)
    arrivals_s = np.where(due_s < 1, due_s, np.maximum(due_s, 1 + pause_s + (due_s - 1) / speed))
    assert placed(numbers, arrivals_s) == (numbers.tolist(),) * 2


def test_a_second_pause_while_a_backlog_clears_is_no_loss():
    numbers = np.arange(12_000)
    due_s = on_time(numbers)
    cleared_s = np.where(due_s < 1.5, 2, 4) + due_s / 1000
    arrivals_s = np.where(due_s < 1, due_s, np.maximum(due_s, cleared_s))
    assert placed(numbers, arrivals_s) == (numbers.tolist(),) * 2


def test_the_gap_of_an_overflow_follows_the_samples_that_the_buffer_kept():
    numbers = without(10_000, 2300, 1700)
    due_s = on_time(numbers)
    true, given = placed(numbers, np.where(due_s < 1, due_s, np.maximum(due_s, 2.0)))
    assert true == given == numbers.tolist()


@pytest.mark.parametrize("pace", [0.99, 1.01])
def test_a_clock_that_is_off_neither_makes_nor_hides_a_loss(pace):
    numbers = without(24_000, 21_000, 300)
    true, given = placed(numbers, on_time(numbers, 2000 * pace))
    assert true == given == numbers.tolist()


def test_without_a_counter_the_clock_finds_a_long_loss():
    numbers = without(8000, 2017, 1000)
    true, given = placed(numbers, on_time(numbers), counts=False)
    assert true == numbers.tolist()
    assert given[:2017] == true[:2017]
    assert np.abs(np.subtract(given, true)).max() < 40
