import json
from datetime import datetime

import edfio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spikewave
from tests.helpers import call, of_type, offsets, rows, simulate, whole
from tests.unattended.rack import RATE_HZ, Amplifier, actions, run, with_state

SCENES = [(8, 11), (18, 23), (30, 33)]
NIGHT = simulate(40, SCENES, rate_hz=RATE_HZ, n_channels=2)


def days(root):
    return sorted(path for path in root.iterdir() if path.is_dir())


def log(folder):
    return list(spikewave.read_events(folder))


def stored(root):
    parts = []
    for folder in days(root):
        with spikewave.open_recording(folder) as recording:
            parts.append(whole(recording))
    return np.concatenate(parts)


@pytest.fixture
def night(clock, tmp_path):
    """Midnight comes in the middle of the second discharge."""
    clock.set("2027-01-05 23:59:40")
    root, finished = tmp_path / "rat7", []
    events = run(Amplifier(NIGHT, clock), record_root=root, on_folder=finished.append, arm=True)
    assert finished == days(root)
    return root, events


def test_midnight_changes_the_folder_and_nothing_else(night, clock):
    root, events = night
    first, second = days(root)
    assert (first.name, second.name) == ("2027-01-05", "2027-01-06")
    np.testing.assert_array_equal(stored(root), NIGHT)
    alone = offsets(run(Amplifier(NIGHT, clock), arm=True))
    assert [(e.start_s, e.end_s) for e in offsets(events)] == [(e.start_s, e.end_s) for e in alone]

    with spikewave.open_recording(first) as recording:
        cut_s = recording.duration_s
    with spikewave.open_recording(second) as recording:
        after_s = (recording.start_time - datetime(2027, 1, 6).astimezone()).total_seconds()
    assert 0 <= after_s <= 0.1
    assert cut_s == pytest.approx(20, abs=0.11)
    before, after = log(first), log(second)
    assert [(e.start_s, e.end_s) for e in offsets(before)] == [
        (e.start_s, e.end_s) for e in alone[:2]
    ]
    assert alone[1].start_s < cut_s < alone[1].end_s
    assert [e.start_s + cut_s for e in offsets(after)] == [pytest.approx(alone[2].start_s)]
    assert actions(before) + actions(after) == actions(events) == [("delivered", None)] * 3
    for own in (before, after):
        assert [event.seq for event in own] == list(range(len(own)))
        assert (own[0].state, own[-1].state) == ("started", "finished")
        assert len(with_state(own, "armed")) == 1
    assert after[-1].details["duration_s"] == pytest.approx(40 - cut_s)


def test_the_commands_agree_on_a_night(night, capsys, tmp_path):
    root, events = night
    lengths = [round(e.duration_s, 3) for e in offsets(events)]
    call(capsys, ["batch", root, "--out", tmp_path / "study", "--jobs", 1])
    assert rows(tmp_path / "study/animals.csv", "animal", "count", "signal_s") == [("rat7", 3, 40)]
    assert [round(s, 3) for (s,) in rows(tmp_path / "study/episodes.csv", "duration_s")] == lengths

    call(capsys, ["export", root, "--out", tmp_path / "all.csv"])
    expected = [(pytest.approx(e.start_s), pytest.approx(e.end_s)) for e in offsets(events)]
    assert rows(tmp_path / "all.csv", "start_s", "end_s") == expected

    output, messages = call(capsys, ["replay", days(root)[1], "--events", "-"])
    assert "went on from the day before" in messages
    again = [e for e in map(json.loads, output.splitlines()) if e["type"] == "offset"]
    assert again[0]["start_s"] < 1  # The end of the discharge that the day before has counted.
    assert again[-1]["start_s"] == pytest.approx(offsets(log(days(root)[1]))[0].start_s, abs=0.2)


@pytest.mark.parametrize(
    "times",
    [("15", "35"), ("23:59:55", "00:00:15"), ("2027-01-05T23:59:55", "6 Jan 2027 00:00:15")],
)
def test_a_stretch_across_midnight_is_exported(night, capsys, tmp_path, times):
    (root, events), edf, csv = night, tmp_path / "part.edf", tmp_path / "part.csv"
    call(capsys, ["export", root, "--from", times[0], "--to", times[1], "--out", edf, "--out", csv])
    read = edfio.read_edf(edf)
    assert (str(read.startdate), str(read.starttime)[:8]) in (
        ("2027-01-05", "23:59:55"),
        ("2027-01-05", "23:59:54"),
    )
    assert read.duration == pytest.approx(20, abs=1)
    from_s = offsets(events)[1].start_s - rows(csv, "start_s")[0][0]
    assert from_s == pytest.approx(15, abs=0.1)
    wanted = NIGHT[round(from_s * RATE_HZ) :][:4950, 1]
    np.testing.assert_allclose(read.signals[1].data[:4950], wanted, atol=0.1)
    starts = [pytest.approx(e.start_s - from_s, abs=1e-5) for e in offsets(events)[1:]]
    assert [each.onset for each in read.annotations if each.text == "swd"] == starts
    assert [s for (s,) in rows(csv, "start_s")] == starts
    assert rows(csv, "trigger") == [("delivered",)] * 2
    assert rows(csv)[0]["started_at"].startswith("2027-01-05 23:59:58")


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        ("--from 50", "Nothing was recorded"),
        ("--from 20 --to 10", "the earlier first"),
        ("--from noon", "Give seconds"),
        ("--from -1", "Give seconds"),
        ("--to 25:00", "Give seconds"),
        ("--from 05/01/2027_23:59", "two dates"),
    ],
)
def test_a_wrong_stretch_is_refused(night, capsys, tmp_path, times, cause):
    arguments = ["export", night[0], "--out", tmp_path / "x.csv", *times.split()]
    assert cause in call(capsys, arguments, 2)[1]
    assert not (tmp_path / "x.csv").exists()


def test_a_stretch_of_a_plain_file(rat_edf, capsys, tmp_path):
    call(capsys, ["export", rat_edf, "--out", tmp_path / "all.csv"])
    starts = [s for (s,) in rows(tmp_path / "all.csv", "start_s")]
    from_s = round(starts[0]) + 1
    call(capsys, ["export", rat_edf, "--from", from_s, "--out", tmp_path / "late.csv"])
    assert len(starts) > 1
    assert rows(tmp_path / "late.csv", "start_s") == [
        (pytest.approx(s - from_s),) for s in starts[1:]
    ]


@settings(max_examples=8)
@given(st.integers(1, 390), st.integers(0, 380), st.integers(0, 60), st.sampled_from([5, 25]))
def test_each_sample_and_episode_is_in_one_day(clock, tmp_path_factory, midnight, at, lost, size):
    clock.set("2027-01-06 00:00:00")
    clock.now_s -= midnight / 10
    root, span = tmp_path_factory.mktemp("root"), (1 + at / 10, 1 + (at + lost) / 10)
    events = run(Amplifier(NIGHT, clock, lost=[span], size=size), record_root=root, arm=True)
    times_s = np.arange(len(NIGHT)) // size * size / RATE_HZ
    np.testing.assert_array_equal(stored(root), NIGHT[(times_s < span[0]) | (times_s >= span[1])])
    logs = list(map(log, days(root)))
    logged = [event for own in logs for event in own]
    missing_s = sum(e.end_s - e.start_s for e in of_type(logged, "gap"))
    missing_s += sum(e.details["gap_s"] for e in with_state(logged, "continued"))
    assert missing_s == pytest.approx(sum(e.end_s - e.start_s for e in of_type(events, "gap")))
    for own in logs:
        opened = sorted(e.id for e in of_type(own, "onset"))
        assert sorted(e.id for e in own if e.type in ("offset", "retracted")) == opened
        assert sorted(e.id for e in of_type(own, "trigger")) == opened
    assert [e.end_s - e.start_s for e in offsets(logged)] == [
        pytest.approx(e.duration_s, abs=1e-5) for e in offsets(events)
    ]


@pytest.mark.parametrize(
    ("start", "later"),
    [
        ("2027-03-28 01:59:50+01:00", "2027-03-28T03:00:00"),
        ("2027-10-31 02:59:50+02:00", "2027-10-31T02:00:00"),
    ],
)
def test_each_folder_has_one_clock_when_summer_time_changes(clock, tmp_path, start, later):
    clock.set(start)
    run(Amplifier(NIGHT, clock), record_root=tmp_path)
    assert [path.name for path in days(tmp_path)] == [start[:10], f"{start[:10]}_02"]
    np.testing.assert_array_equal(stored(tmp_path), NIGHT)
    assert log(days(tmp_path)[1])[0].details["start_time"].startswith(later)


def test_a_dose_keeps_its_distance_over_a_change_of_summer_time(clock, tmp_path, capsys):
    clock.set("2027-03-28 01:59:50+01:00")
    run(Amplifier(NIGHT, clock), record_root=tmp_path)
    listed = "".join(
        f"{d.name},a,{at}\n" for d, at in zip(days(tmp_path), ("5 s", ""), strict=True)
    )
    (tmp_path / "study.csv").write_text(f"file,animal,dose_time\n{listed}")
    call(
        capsys,
        ["batch", tmp_path / "study.csv", "--out", tmp_path / "out", "--bin", 1, "--jobs", 1],
    )
    assert rows(tmp_path / "out/bins.csv", "bin_start_s", "count") == [(-60, 0), (0, 3)]


def test_a_bad_channel_and_a_late_mark_reach_the_right_day(clock, tmp_path):
    samples, finished = NIGHT.copy(), []
    samples[15 * RATE_HZ : 27 * RATE_HZ, 1] = 0
    mark = spikewave.StatusEvent(
        state="mark", id=1, message="", details={"verdict": "wrong"}, decided_s=0.0
    )
    clock.set("2027-01-05 23:59:40")
    amplifier = Amplifier(samples, clock, at={38: lambda: amplifier.pipeline._posted.append(mark)})
    run(amplifier, record_root=tmp_path, on_folder=finished.append)
    config = spikewave.RunConfig(spikewave.Settings(), changes={})
    first, second = (spikewave.Results.of(day, config).summary() for day in days(tmp_path))
    assert (first["count"][0], first["count_detected"][0], second["count"][0]) == (1, 2, 1)
    assert first["bad_signal_s"][0] == pytest.approx(5, abs=0.3)
    assert second["bad_signal_s"][0] == pytest.approx(7, abs=0.3)


def test_a_rack_without_a_stimulator_keeps_its_animals_and_baselines(clock, tmp_path, capsys):
    clock.set("2027-01-05 23:59:45")
    rack = [{"name": name, "channels": [c + 1]} for c, name in enumerate(("rat7", "rat8"))]
    root = tmp_path / "rack"
    run(Amplifier(NIGHT, clock), spikewave.Settings(animals=rack), record_root=root)
    assert list(spikewave.load_calibration(days(root)[1] / "calibration.json").channels) == [
        "c0",
        "c1",
    ]
    call(capsys, ["batch", root, "--out", tmp_path / "study", "--jobs", 1])
    assert rows(tmp_path / "study/animals.csv", "animal", "count") == [("rat7", 3), ("rat8", 3)]
    call(capsys, ["replay", days(root)[1], "--events", tmp_path / "again.jsonl"])
    assert [e.start_s for e in offsets(log(tmp_path / "again.jsonl"))] == pytest.approx(
        [e.start_s for e in offsets(log(days(root)[1]))], abs=0.05
    )


def test_a_root_takes_one_run_at_a_time_and_is_no_recorded_run(night, clock):
    with spikewave.Pipeline(Amplifier(NIGHT, clock), record_root=night[0]):
        with pytest.raises(spikewave.InputError, match="Another run"):
            spikewave.Pipeline(Amplifier(NIGHT, clock), record_root=night[0])
        with pytest.raises(spikewave.InputError, match="one recorded run"):
            spikewave.Pipeline(Amplifier(NIGHT, clock), record_root=days(night[0])[0])
    assert len(days(night[0])) == 2  # A run without samples leaves no folder.
