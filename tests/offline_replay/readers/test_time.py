"""Stamps as rigs write them, in each format that has a column of times."""

import time
from datetime import UTC, datetime

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from offline_replay.readers.timeline import timeline
from spikewave import InputError, open_recording, read_labels
from tests.offline_replay.readers import writers
from tests.offline_replay.readers.test_formats import spans

UNIX_S = 1_743_681_600
ROWS = np.arange(10_000)
NUMBERS = ROWS + 750 * (ROWS >= 6000)
"""At 250 Hz, 3 s are lost after 24 s."""


def on_arrival(numbers, rate_hz, packet, inside_s=2e-5, seed=0):
    rows = np.arange(len(numbers))
    last = numbers[np.minimum(rows // packet * packet + packet - 1, rows[-1])]
    late_s = np.random.default_rng(seed).uniform(0, 0.004, len(rows))[rows // packet]
    return last / rate_hz + late_s + rows % packet * inside_s


def as_text(path, name, stamps, title=""):
    rows = "".join(f"{t!r},{row % 97}.5\n" for row, t in enumerate(stamps.tolist()))
    path.with_suffix(".csv").write_text(f"{title}{name},EEG (uV)\n{rows}")
    return path.with_suffix(".csv")


def as_mat(path, name, stamps):
    scipy.io.savemat(path.with_suffix(".mat"), {name: stamps, "eeg": ROWS % 97.0})
    return path.with_suffix(".mat")


def as_hdf5(path, name, stamps):
    with h5py.File(path.with_suffix(".h5"), "w") as file:
        file[name], file["eeg"] = stamps, ROWS % 97.0
    return path.with_suffix(".h5")


STAMPS = {
    "bursts": ("timestamp", UNIX_S + on_arrival(NUMBERS, 250, 12)),
    "one stamp a packet": ("time", on_arrival(NUMBERS, 250, 50, 0.0)),
    "whole seconds": ("timestamp", UNIX_S + (NUMBERS + 77) // 250),
    "a clock of 15.6 ms": ("time", np.floor(NUMBERS / 250 * 64) / 64),
    "Unix nanoseconds": ("time", UNIX_S * 10**9 + NUMBERS * 4_000_000),
    "Unix milliseconds": ("timestamp", UNIX_S * 1000 + NUMBERS * 4),
    "nanoseconds": ("time_ns", NUMBERS * 4_000_000),
    "a 32-bit timer": ("time_us", (2**32 - 9_000_000 + NUMBERS * 4000) % 2**32),
    "a 16-bit timer": ("time_ms", (60_000 + NUMBERS * 4) % 2**16),
}


@pytest.mark.parametrize("write", [as_text, as_mat, as_hdf5])
@pytest.mark.parametrize("kind", STAMPS)
def test_the_rate_and_the_one_gap_are_found(tmp_path, write, kind):
    with open_recording(write(tmp_path / "a", *STAMPS[kind])) as recording:
        assert recording.info.rate_hz == 250
        np.testing.assert_allclose(spans(recording), [(0, 24), (27, 43)], atol=0.02)
        if "Unix" in kind:
            assert recording.start_time == datetime.fromtimestamp(UNIX_S, UTC)


@pytest.mark.parametrize("write", [writers.nwb, writers.xdf])
def test_bursts_are_no_gaps_in_other_formats_either(tmp_path, write):
    path, _ = write(tmp_path, np.zeros((len(ROWS), 2)), 250, on_arrival(NUMBERS, 250, 250, 1e-6))
    with open_recording(path) as recording:
        assert recording.info.rate_hz == 250
        np.testing.assert_allclose(spans(recording), [(0, 24), (27, 43)], atol=0.02)


@given(
    st.sampled_from([128, 250, 1000, 2000]), st.integers(2, 100), st.integers(0, 99), st.booleans()
)
def test_packets_of_any_size_and_a_stall_that_catches_up_are_no_gap(rate_hz, packet, seed, stalls):
    times_s = on_arrival(np.arange(40 * rate_hz), rate_hz, packet, 1e-6, seed)
    times_s = np.maximum.accumulate(np.where(stalls & (times_s > 20) & (times_s < 23), 23, times_s))
    found_hz, pieces = timeline(times_s)
    assert (found_hz, len(pieces)) == (pytest.approx(rate_hz, rel=0.001), 1)


@pytest.mark.parametrize("modulus", [100, 256, 2**16])
def test_a_counter_that_wraps_still_shows_lost_samples(tmp_path, modulus):
    counts = (65_000 + ROWS + 25 * (ROWS >= 6000)) % modulus
    with open_recording(as_text(tmp_path / "a", "Sample Index", counts), rate_hz=250) as recording:
        assert (recording.info.channels, spans(recording)) == (("EEG",), [(0, 24), (24.1, 40.1)])


@pytest.mark.parametrize("rows", [100, 700, 10_000])
def test_a_stated_rate_wins_over_a_coarse_clock(tmp_path, rows):
    seconds = UNIX_S + (ROWS[:rows] / 252).astype(int)
    path = as_text(tmp_path / "a", "time", seconds, "Sampling rate: 250 Hz\n")
    with open_recording(path) as recording:
        assert (recording.info.rate_hz, len(recording.segments)) == (250, 1)


def test_exact_times_win_over_a_wrong_title_with_a_notice(tmp_path, caplog):
    with open_recording(as_text(tmp_path / "a", "time", ROWS / 500, "fs = 250\n")) as recording:
        assert recording.info.rate_hz == 500
    assert "given as 250 Hz" in caplog.text


def test_a_rate_among_loose_variables_wins_and_says_so(tmp_path, caplog):
    np.savez(tmp_path / "a.npz", eeg=np.sin(ROWS), time=ROWS / 1000, fs=500)
    with open_recording(tmp_path / "a.npz") as recording:
        assert recording.info.rate_hz == 500
    assert "500 Hz is used" in caplog.text
    assert "The times win" not in caplog.text


def test_times_in_an_unknown_unit_are_refused(tmp_path):
    with pytest.raises(InputError, match="unknown unit"):
        open_recording(as_mat(tmp_path / "a", "time", ROWS * 4))


def test_a_heading_without_the_last_columns_still_names_the_first(tmp_path, caplog):
    rows = "".join(f"{UNIX_S * 10**9 + row * 10**6},{row % 7},{row % 5},0\n" for row in range(99))
    (tmp_path / "a.csv").write_text(f"time,EEG1,EEG2\n{rows}")
    with open_recording(tmp_path / "a.csv") as recording:
        assert (recording.info.channels, recording.info.rate_hz) == (("EEG1", "EEG2"), 1000)
    assert "column 4" in caplog.text


@pytest.mark.parametrize(("chosen", "starts_s"), [("CH1", [0]), ("CH2", [0, 68])])
def test_channels_that_pause_unlike_each_other_keep_their_own_times(tmp_path, chosen, starts_s):
    path, _ = writers.spike2(tmp_path, np.zeros((5000, 2)), 250, pauses_s=(0, 60))
    with open_recording(path, [chosen]) as recording:
        assert [segment.start_s for segment in recording.segments] == starts_s


@pytest.fixture
def five_hours_west(monkeypatch):
    if not hasattr(time, "tzset"):
        pytest.skip("needs a way to change the time zone")
    monkeypatch.setenv("TZ", "EST5")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


@pytest.mark.usefixtures("five_hours_west")
@pytest.mark.parametrize(
    ("write", "hour"), [(writers.mne_raw, 23), (writers.nwb, 23), (writers.nwb, 18)]
)
def test_times_of_day_fit_a_start_that_is_tagged_as_utc(tmp_path, write, hour):
    (tmp_path / "l.csv").write_text(f"start_clock,end_clock\n{hour}:59:52,{hour}:59:55\n")
    with open_recording(write(tmp_path, np.zeros((2500, 2)), 250)[0]) as recording:
        assert read_labels(tmp_path / "l.csv", recording)[0].start_s == 2
