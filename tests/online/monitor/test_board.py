"""What the monitor tells a page: filtered signal, spectra, the clock, and weeks of history."""

import json
import os
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

import spikewave
from online.monitor import history, state
from online.monitor.board import Board
from online.monitor.clock import MOST_STEPS, Clock
from online.monitor.display import Filters
from tests.online.monitor.scripted import DAY_S, episode, quality, rack, status, trigger
from tests.unattended.conftest import clock  # noqa: F401 - It sets central Europe's time zone.


@pytest.fixture
def board():
    board = Board(rack(2, 2))
    with board.signal:
        yield board


def unpacked(frame):
    length = int.from_bytes(frame[:4], "little")
    return json.loads(frame[4 : 4 + length]), np.frombuffer(frame[4 + length :], np.float32)


@pytest.fixture(params=["live", "stored"])
def waves(request, tmp_path):
    """A board with 20 s of 8 Hz at 100 uV, 50 Hz at 300 uV and a level of 5000 uV, and a hole."""
    t = np.arange(20_000)[:, None] / 1000
    samples = (100 * np.sin(16 * np.pi * t) + 300 * np.sin(100 * np.pi * t) + 5000).astype("f4")
    samples[2000:3000] = np.nan
    np.save(tmp_path / "waves.npy", samples)
    stored = {"archive": lambda: spikewave.open_recording(tmp_path / "waves.npy", rate_hz=1000)}
    board = Board(rack(1, 1, 1000, **stored if request.param == "stored" else {}))
    with board.signal:
        for first in range(0, 20_000, 7) if request.param == "live" else ():
            board.signal.add(first, samples[first : first + 7])
        yield board


def test_each_filter_takes_out_its_own_part_and_moves_nothing(waves):
    edges_s = np.arange(10, 15.001, 0.004)
    slow = 100 * np.sin(16 * np.pi * (edges_s[:-1] + 0.0015))

    def drawn(**hz):
        return waves.signal.traces(edges_s, [0], Filters(**hz))[0].mean(axis=1)

    np.testing.assert_allclose(drawn(notch_hz=50), slow + 5000, atol=3)
    np.testing.assert_allclose(drawn(notch_hz=50, high_pass_hz=1), slow, atol=3)
    assert np.abs(drawn(low_pass_hz=30) - slow - 5000).max() < 40
    assert np.abs(drawn(notch_hz=60) - slow - 5000).max() > 230
    ends = waves.signal.traces(np.arange(1.0, 22), [0], Filters(notch_hz=50))[0, :, 1]
    assert np.flatnonzero(np.isnan(ends)).tolist() == [1, 19]
    assert ends[18] == pytest.approx(5100, abs=3)
    with pytest.raises(ValueError, match="cannot be filtered at 600 Hz"):
        drawn(low_pass_hz=600)


def test_the_spectrogram_has_the_power_at_its_frequency_and_time(waves):
    about, values = unpacked(waves.frame(10, 10, 100, [], spectrogram_of=0))
    shape, step_hz = about["spectrogram"]["shape"], about["spectrogram"]["step_hz"]
    times_s = about["spectrogram"]["first_s"] + about["spectrogram"]["every_s"] * np.arange(201)
    spectra = values.reshape(shape)
    assert spectra[-1].argmax() * step_hz == 8
    assert (10 ** (spectra[-1] / 10)).sum() * step_hz == pytest.approx(100**2 / 2, rel=0.02)
    missing_s = times_s[np.isnan(spectra[:, 0]) & (times_s > 1)]
    assert (missing_s[0], missing_s[-1]) == pytest.approx((1.5, 3.5), abs=0.06)


def test_the_file_of_episodes_stays_small_and_gives_none_in_place_of_another(monkeypatch):
    monkeypatch.setattr(history, "_SIGNAL_BYTES", 12 * 250 * 20)
    monkeypatch.setattr(history, "_FILE_BYTES", 12 * 250 * 35)
    with history.LiveSignal(rack(1, 1, 250)) as signal:
        for second in range(200):
            if second % 20 == 10 and second < 160:
                signal.keep(second, second + 4, 0)
            signal.add(250 * second, np.full((250, 1), second, np.float32))
        kept = [signal.traces(np.array([s, s + 1.0]), [0])[0, 0, 0] for s in range(10, 160, 20)]
        assert os.fstat(signal._file.fileno()).st_size == 12 * 250 * 30
    np.testing.assert_array_equal(kept, [*[np.nan] * 5, 110, 130, 150])


def reading(steps, signal_s):
    offset_s = [offset_s for from_s, offset_s in steps if from_s <= signal_s][-1]
    return datetime(1970, 1, 1) + timedelta(seconds=signal_s + offset_s)


@pytest.mark.usefixtures("clock")
@pytest.mark.parametrize("month", [3, 10])
@pytest.mark.parametrize("drift", [-2e-4, 2e-4])
def test_the_clock_follows_the_machine_through_drift_delays_and_daylight_saving(month, drift):
    start = datetime(2026, month, 10, tzinfo=UTC)
    live, times_s = Clock(start), range(0, 30 * DAY_S, 600)
    for count, signal_s in enumerate(times_s):
        live.observe(signal_s, start.timestamp() + signal_s * (1 + drift) + 9 * (count % 500 == 7))
    assert len(live.steps) <= MOST_STEPS
    for signal_s in times_s[::7]:
        true = datetime.fromtimestamp(start.timestamp() + signal_s * (1 + drift))
        assert abs(reading(live.steps, signal_s) - true) < timedelta(seconds=1)


@pytest.mark.usefixtures("clock")
@pytest.mark.parametrize(
    ("zone", "hour"), [(None, 9), (timezone(timedelta(hours=-5)), 9), (UTC, 11)]
)
def test_a_file_keeps_its_own_clock_unless_that_is_utc(zone, hour):
    steps = Clock(datetime(2026, 7, 1, 9, tzinfo=zone)).steps
    assert reading(steps, 60) == datetime(2026, 7, 1, hour, 1)
    assert Clock(None).steps == []


def test_a_month_is_counted_in_full_although_old_episodes_are_forgotten(board, monkeypatch):
    monkeypatch.setattr(state, "MOST_KEPT", 200)
    for hour in range(720):
        at_s = 3600 * hour + 1800
        board.add_events(episode(hour + 1, "rat 1", at_s, at_s + 90))
        board.add_events([trigger("delivered" if hour % 2 else "sham", at_s + 1, "rat 1")])
    dead_s, good_s = 29.5 * DAY_S, 29.75 * DAY_S
    board.add_events([quality("flat", dead_s, "rat 2", name) for name in ("2a", "2b")])
    board.add_events([spikewave.GapEvent(start_s=dead_s + 9, end_s=dead_s + 19, decided_s=dead_s)])
    board.add_events([quality("good", good_s, "rat 2", "2a")])
    board.add_events(episode(721, "rat 2", 30 * DAY_S - 600, None))
    board.reach(30 * DAY_S)

    names = ("confirmed", "delivered", "sham", "in_discharge_s", "unusable_s")
    day, whole = board.timeline(is_day=True), board.timeline()
    assert [day["sums"][0][name] for name in names] == pytest.approx([24, 12, 12, 24 * 90, 10])
    assert [whole["sums"][0][name] for name in names] == pytest.approx([720, 360, 360, 64_800, 10])
    assert [day["sums"][1][name] for name in names] == pytest.approx([1, 0, 0, 600, DAY_S / 4])
    assert (day["start_s"], day["total_s"]) == (29 * DAY_S, 30 * DAY_S)
    assert day["unusable"][1] == [0] * 200 + [1] * 100 + [0] * 100
    assert day["rows"][0][:26] == "0" * 8 + "1" + "0" * 16 + "3"
    assert np.median(whole["shares"][0]) == pytest.approx(90 / 3600, rel=0.2)
    assert len(board.state.episodes) == len(board.state.triggers) == 200

    def in_view(end_s):
        return [each["id"] for each in unpacked(board.frame(end_s, 10, 100, []))[0]["episodes"]]

    start_s = 3600 * 600 + 1800
    assert [in_view(start_s + s) for s in (-1, 0.1, 80, 101)] == [[], [601], [601], []]
    assert in_view(None) == [721]
    listed = board.listing("rat 1", "all", 0, at_s=start_s + 5)
    assert (listed["page"], listed["episodes"][19].id, listed["total"]) == (2, 601, 199)


def test_only_an_animal_with_a_stimulator_or_in_a_dry_run_is_called_disarmed(board):
    board.add_events([*episode(1, "rat 1", 5, 8), trigger("disarmed", 5, "rat 1", id=1)])
    real = trigger("disarmed", 5, "rat 2", id=2, target="serial:COM3")
    board.add_events([*episode(2, "rat 2", 5, 8), real])
    board.add_events([status("armed", 9, "rat 1"), status("disarmed", 10, "rat 1")])
    board.add_events([*episode(3, "rat 1", 11, 14), trigger("disarmed", 11, "rat 1", id=3)])
    about = unpacked(board.frame(None, 20, 100, []))[0]
    assert [each["trigger"] for each in about["episodes"]] == [None, "disarmed", "disarmed"]
    assert about["triggers"] == [[5, "rat 2", "disarmed"], [11, "rat 1", "disarmed"]]


def test_a_failed_trigger_is_news_until_an_hour_has_passed_and_another_was_delivered(board):
    def has_failed(*events):
        board.add_events(events)
        return board.status()["animals"][0]["has_failed"]

    assert not has_failed()
    assert has_failed(trigger("failed", 5, "rat 1"), status("view", 9000))
    assert has_failed(trigger("failed", 9001, "rat 1"), trigger("delivered", 9010, "rat 1"))
    assert not has_failed(status("view", 13_000))
