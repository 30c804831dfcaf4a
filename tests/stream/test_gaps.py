import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream.gaps import GapFinder

RATE = 500
COUNT = np.arange(40 * RATE)


def indices(times, size=10):
    finder, found = GapFinder(RATE), []
    for row in range(0, len(times), size):
        for start, stop, first in finder.split(times[row : row + size]):
            found += range(first, first + stop - start)
    return np.array(found)


def stamped_at_sending(kept, jitter_s):
    late = np.random.default_rng(0).uniform(0, jitter_s, len(kept) // 10)
    return kept / RATE + late.repeat(10)


@given(st.integers(12 * RATE, 30 * RATE), st.integers(26, 5 * RATE), st.integers(5, 700))
def test_steady_timestamps_give_the_exact_gap(at, missing, size):
    kept = np.delete(COUNT, np.s_[at : at + missing])
    assert np.array_equal(indices(98765.4 + kept / RATE, size), kept)


@pytest.mark.parametrize("jitter_s", [0.001, 0.02, 0.3])
def test_jitter_gives_no_gap(jitter_s):
    assert np.array_equal(indices(stamped_at_sending(COUNT, jitter_s)), COUNT)


@pytest.mark.parametrize("at", [500, 10_000])
def test_a_gap_is_found_through_jitter(at):
    kept = np.delete(COUNT, np.s_[at : at + 2 * RATE])
    jumps = np.diff(indices(stamped_at_sending(kept, 0.02))) - 1
    assert np.flatnonzero(jumps).tolist() == [at - 1]
    assert jumps.max() == pytest.approx(2 * RATE, abs=0.02 * RATE)


@pytest.mark.parametrize("affected", [np.s_[9000:], np.s_[9000:9010]])
def test_a_step_back_gives_one_notice_and_no_gap(affected, caplog):
    times = COUNT / RATE
    times[affected] -= 0.5
    assert np.array_equal(indices(times), COUNT)
    assert len(caplog.messages) == 1


def test_a_sender_faster_than_real_time_gives_no_gap_when_it_pauses():
    times = COUNT // 100 * 0.001 + COUNT % 100 / RATE
    times[10_000:] += 1.5
    assert np.array_equal(indices(times, 100), COUNT)


def test_timestamps_that_are_not_numbers_are_passed_over():
    times = COUNT / RATE
    times[9000:9020] = np.nan
    assert np.array_equal(indices(times), COUNT)
