"""`replay --out`, and its agreement with the other commands."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import scipy.stats

import spikewave
from tests.helpers import call, rows, simulate, write_edf, write_log

pytestmark = pytest.mark.usefixtures("here", "undrawn")
SCENES = [(10, 14), (25, 31), (45, 50)]


def sheet(path, name):
    heading, *lines = openpyxl.load_workbook(path)[name].values
    return [dict(zip(heading, line, strict=True)) for line in lines]


def test_one_command_gives_corrected_results_that_the_others_agree_with(capsys, page):
    Path("data").mkdir()
    write_edf("data/rat7.edf", simulate(60, SCENES, rate_hz=250), 250)
    Path("data/rat7.review.csv").write_text(
        "start_s,end_s,verdict\n26,27,rejected\n36,39,added\n45,48,accepted\n"
    )
    messages = call(capsys, "replay data/rat7.edf --subject rat7 --out out --events log.csv")[1]
    assert "Corrected by rat7.review.csv" in messages
    assert "spreadsheet cannot open" in messages
    assert rows("out/episodes.csv", "subject", "verdict", "amplitude_unit") == [
        ("rat7", "", "uV"),
        ("rat7", "added", ""),
        ("rat7", "accepted", "uV"),
    ]
    (summary,) = sheet("out/results.xlsx", "summary")
    assert (summary["count"], summary["count_detected"], summary["count_reviewed"]) == (3, 3, 2)
    assert summary["time_in_discharge_s"] == pytest.approx(10, abs=0.3)
    assert not Path("out/triggers.csv").exists()
    names = {
        f"{n}.{form}" for n in ("overview", "time-course", "spectrum") for form in ("svg", "png")
    }
    assert {path.name for path in Path("out/figures").iterdir()} == names
    methods = Path("out/methods.txt").read_text()
    for fact in (
        f"spikewave {spikewave.__version__}",
        "swd-1",
        "duration of 1 s",
        "2 (66.6%) were",
    ):
        assert fact in methods
    page.goto(Path("out/report.html").absolute().as_uri())
    assert page.inner_text("#methods") == methods.strip()
    assert "Rejected (1)" in page.inner_text("#episodes select")
    assert "added in the review" in page.inner_text("#episodes")

    call(capsys, "export data/rat7.edf --subject rat7 --out a.csv")
    call(capsys, "export out/events.jsonl --out b.csv")
    call(capsys, "batch data --out study --jobs 1")
    spikewave.detect("data/rat7.edf", subject="rat7").to_dataframe().to_csv("c.csv")
    for other in ("a.csv", "b.csv", "study/files/rat7.edf.episodes.csv"):
        assert rows(other) == rows("out/episodes.csv")
    for other in ("c.csv", "study/episodes.csv"):
        assert rows(other, "start_s", "end_s") == rows("a.csv", "start_s", "end_s")
    assert len(spikewave.read_labels("a.csv")) == 3

    Path("data/rat7.review.csv").write_text("start_s,end_s,verdict\n0,60,rejected\n")
    assert "earlier run: 1" in call(capsys, "batch data --out study --jobs 1")[1]
    assert rows("study/conditions.csv", "count", "count_detected") == [(0, 3)]
    call(capsys, "batch data --out study --jobs 1 --no-review")
    assert rows("study/conditions.csv", "count", "count_detected") == [(3, 3)]


def test_a_bad_review_or_a_foreign_file_is_refused_before_the_replay(capsys, rat_edf):
    Path("bad.csv").write_text("start_s,end_s,verdict\n1,2,perhaps\n")
    Path("mine").mkdir()
    Path("mine/results.xlsx").write_text("mine")
    for options, cause in (
        ("--out a --review bad.csv", "perhaps"),
        ("--out mine", "already holds"),
    ):
        messages = call(capsys, ["replay", rat_edf, *options.split()], status=2)[1]
        assert cause in messages
        assert "Summary" not in messages


def test_rates_are_of_the_time_when_any_channel_is_usable(capsys):
    samples = simulate(120, [(10, 14), (25, 31)], rate_hz=250, n_channels=2)
    samples[35 * 250 :, 0] = samples[40 * 250 :, 1] = 0
    Path("data").mkdir()
    write_edf("data/rat.edf", samples, 250)
    assert "Only 40 of the 120 s" in call(capsys, "batch data --out out --jobs 1 --bin 0.5")[1]
    ((signal_s, usable_s, per_hour, rate, flag),) = rows(
        "out/study.csv", "signal_s", "usable_s", "per_hour", "per_usable_hour", "mostly_bad"
    )
    assert (signal_s, per_hour, flag) == (120, 60, "True")
    assert (usable_s, rate) == pytest.approx((40, 180), rel=0.01)
    assert rows("out/bins.csv", "mostly_bad", "per_usable_hour") == [
        ("False", 240),
        ("True", 0),
        ("True", ""),
        ("True", ""),
    ]
    assert "Mostly bad signal: rat.edf" in Path("out/report.html").read_text("utf-8")


def test_a_gap_within_bad_signal_is_taken_off_once(capsys):
    def quality(state, at_s):
        return spikewave.QualityEvent(
            state=state, subject="animal", channel="EEG1", start_s=at_s, decided_s=at_s
        )

    gap = spikewave.GapEvent(start_s=30, end_s=50, decided_s=50)
    write_log("a.jsonl", [(1.0, 3.0)], more=[quality("hum", 20), gap, quality("good", 60)])
    call(capsys, "export a.jsonl --out a.xlsx")
    (row,) = sheet("a.xlsx", "summary")
    assert (row["signal_s"], row["usable_s"], row["per_usable_hour"]) == (80, 60, 60)


def test_episodes_that_a_stimulus_stopped_are_compared_with_shams(capsys):
    lengths = {
        "a": [0.4, 5, 0.6, 7, 0.5, 6.5],
        "b": [0.7, 3, 2, 4, 0.3, 3],
        "c": [1.5, 9, 0.2, 2, 0.4, 8],
    }
    episodes = [
        (10.0 * n, 10 * n + d, name, d >= 1)
        for name, own in lengths.items()
        for n, d in enumerate(own)
    ]
    triggers = [
        spikewave.TriggerEvent(
            id=n + 1,
            subject=name,
            action=("delivered", "sham")[n % 2],
            cause="onset",
            decided_s=at_s + 0.1,
        )
        for n, (at_s, _, name, _) in enumerate(episodes)
    ]
    write_log("loop.jsonl", episodes, members={name: [name] for name in lengths}, more=triggers)
    assert "7 stimulated or sham episodes" in call(capsys, "export loop.jsonl --out a.csv")[1]
    for _ in range(2):  # The second replaces the first.
        call(capsys, "export loop.jsonl --out a.xlsx")
    listed = [(row["action"], row["duration_s"]) for row in sheet("a.xlsx", "triggers")]
    assert listed[:3] == [("delivered", 0.4), ("sham", 5), ("delivered", 0.6)]
    assert len(listed) == 18
    own = scipy.stats.ttest_ind(lengths["a"][::2], lengths["a"][1::2], equal_var=False)
    first = sheet("a.xlsx", "stimulation")[0]
    assert (first["low_95"], first["high_95"]) == pytest.approx(own.confidence_interval(), abs=1e-3)
    means = np.array([(np.mean(own[::2]), np.mean(own[1::2])) for own in lengths.values()])
    (effect,), expected = sheet("a.xlsx", "effects"), scipy.stats.ttest_rel(*means.T)
    assert effect["animals"] == 3
    assert (effect["low_95"], effect["high_95"]) == pytest.approx(
        expected.confidence_interval(), abs=1e-3
    )

    Path("loop.review.csv").write_text("start_s,end_s,verdict,subject\n10,15,no,a\n30,34,yes,a\n")
    call(capsys, "export loop.jsonl --out a.xlsx")
    corrected = sheet("a.xlsx", "stimulation")[0]
    assert (corrected["sham_episodes"], corrected["sham_mean_s"]) == (2, 5.25)
    assert corrected["difference_detected_s"] == first["difference_s"]
    assert len(sheet("a.xlsx", "triggers")) == 18


@pytest.fixture
def rack(capsys):
    """A recorded closed loop of two animals, with shams."""
    scenes = [(at_s, at_s + 3 + at_s % 4) for at_s in range(10, 100, 11)]
    samples = np.hstack([simulate(110, scenes[n:], rate_hz=250, seed=n) for n in range(2)])
    write_edf("rack.edf", samples, 250)
    animals = "".join(f"[[animals]]\nname = 'rat{n}'\nchannels = [{n}]\n" for n in (1, 2))
    Path("loop.toml").write_text(f"[trigger]\nsham_fraction = 0.5\nblank_s = 1\n{animals}")
    call(capsys, "replay rack.edf --config loop.toml --arm --record day1")
    events = spikewave.read_events("day1")
    return [(e.subject, e.decided_s, e.action) for e in events if e.type == "trigger"]


def test_a_recorded_run_keeps_its_animals_and_its_triggers_whatever_is_detected_again(rack, capsys):
    assert {action for *_, action in rack} >= {"delivered", "sham"}
    Path("m.csv").write_text("file\nday1\n")
    durations = []
    for options in ("", "--min-duration 0.9", "--preset certain", "--detector line-length"):
        messages = call(capsys, f"batch m.csv --out out --jobs 1 {options}")[1]
        assert ("detected again" in messages) == bool(options)
        assert sorted(rows("out/triggers.csv", "animal", "decided_s", "action")) == sorted(rack)
        assert {name for (name,) in rows("out/animals.csv", "animal")} == {"rat1", "rat2"}
        durations.append(rows("out/triggers.csv", "duration_s"))
    assert durations[0] == durations[1]
    logged = map(json.loads, Path("out/files/day1.events.jsonl").read_text().splitlines())
    assert all(event["seq"] == number for number, event in enumerate(logged))

    Path("m.csv").write_text("file,animal,group,channels\nday1,RAT1,WT,\nday1,Bob,KO,EEG2\n")
    assert "detected again" not in call(capsys, "batch m.csv --out out --jobs 1")[1]
    assert rows("out/animals.csv", "animal", "group", "count") == [
        ("RAT1", "WT", 9),
        ("Bob", "KO", 8),
    ]
    assert len(rows("out/triggers.csv")) == len(rack)


def test_the_report_of_a_recorded_run_tells_shams_from_stimuli(rack, capsys, page):
    call(capsys, "replay day1 --out out --min-duration 0.9")
    assert rows("out/triggers.csv", "subject", "decided_s", "action") == rack
    assert Path("out/figures/stimulation.png").exists()
    methods = Path("out/methods.txt").read_text()
    assert f"and {sum(action == 'sham' for *_, action in rack)} sham episodes" in methods
    assert "dry run" in methods
    page.goto(Path("out/report.html").absolute().as_uri())
    assert "dry run" in page.inner_text("body")
    looks = "nodes => [...new Set(nodes.map(n => n.textContent + getComputedStyle(n).fill))]"
    (first, second) = page.eval_on_selector_all("svg .delivered, svg .sham", looks)
    assert first[0] != second[0]
    assert first[1:] != second[1:]
