"""Every row of a user's table counts, or is counted in a notice; and no table is too large."""

import tracemalloc
import unicodedata
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spikewave
from offline_replay.scoring.grid import coverage
from spikewave import InputError, Label, read_labels
from tests.helpers import call, detect, simulate, write_edf

NFD = unicodedata.normalize("NFD", "Zoé")


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_animals_match_in_any_spelling_and_other_rows_are_counted(capsys):
    scenes = [(10, 14, "swd", "EEG1"), (20, 24, "swd", "EEG2")]
    np.savez("a.npz", eeg=simulate(30, scenes, n_channels=2), fs=1000, labels=[NFD, "FrL"])
    rows = "10,14,swd,ZOÉ\n20,24,swd,frl\n1,2,swd,rat9\n3,4,swd,rat9\n# 5,6,swd,frl\n"
    Path("l.csv").write_text(f"start_s,end_s,label,animal\n{rows}", "utf-8")
    output, messages = call(capsys, "score a.npz --per-channel --channels zoé,FRL --labels l.csv")
    assert output.count("1 of 1") == 2
    assert "2 of rat9" in messages
    assert "1 starting with #" in messages


def test_a_manifest_joins_two_spellings_of_an_accent_and_refuses_other_twins(capsys):
    for name in (NFD, "b"):
        write_edf(f"{name}.edf", simulate(5, rate_hz=250), 250)
    Path("m.csv").write_text(f"file,group\nZoé.edf,Zoé\nb.edf,{NFD}\n", "utf-8")
    assert [row["animals"] for row in spikewave.batch("m.csv", "out", jobs=1).groups] == [2]
    Path("m.csv").write_text("file,group\nZoé.edf,10 µg\nb.edf,10 \u03bcg\n", "utf-8")
    assert "spells one group" in call(capsys, "batch m.csv --out out", 2)[1]


def test_evoked_counts_the_labels_that_it_cannot_use(capsys):
    write_edf("a.edf", simulate(60, rate_hz=250), 250)
    rows = "20,21,stimulus\n22,25,afterdischarge\n2,3,afterdischarge\n30,31,stimlus\n"
    Path("a.labels.csv").write_text(f"start_s,end_s,label\n{rows}")
    messages = call(capsys, "evoked a.edf --pre 6 --post 8 --out out")[1]
    assert "1 not the first afterdischarge" in messages
    assert "1 named stimlus" in messages


def test_an_empty_duration_is_an_instant():
    Path("l.csv").write_text("Onset,Duration,Annotation\n+2.0,,lights off\n+18.1,6.5,SWD\n")
    assert read_labels("l.csv") == [Label(2, 2, "lights off"), Label(18.1, 24.6)]


def test_scored_epochs_are_joined_and_bare_starts_are_refused():
    stages = ["wake", "wake", "SWD", "SWD", "wake"]
    Path("l.csv").write_text(
        "Start,Label\n" + "".join(f"{4 * n},{s}\n" for n, s in enumerate(stages))
    )
    assert read_labels("l.csv") == [Label(0, 8, "wake"), Label(8, 16), Label(16, 20, "wake")]
    Path("l.csv").write_text("Start,Label\n3,SWD\n20,SWD\n")
    with pytest.raises(InputError, match="no end or duration"):
        read_labels("l.csv")


@given(
    st.lists(st.lists(st.tuples(st.integers(-9, 60), st.integers(-9, 60)), max_size=6), max_size=3)
)
def test_coverage_counts_as_a_grid_would(layers):
    points, covered = coverage(3, 50, layers)
    for spans, own in zip(layers, covered, strict=True):
        expected = [any(start <= point < end for start, end in spans) for point in range(3, 50)]
        assert np.repeat(own, points).tolist() == expected


def test_scoring_takes_no_memory_for_a_long_time():
    events = detect(simulate(20, [(10, 14)], rate_hz=250), 250)
    spikewave.score(events, [Label(10, 14)], duration_s=20)
    tracemalloc.start()
    found = spikewave.score(events, [Label(10, 14), Label(99, 1e7, "ignore")], duration_s=3e7)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (len(found.hits), found.scored_s, peak < 1e6) == (1, 2e7 + 99, True)


def test_each_limit_is_named(capsys, monkeypatch):
    deep = "[" * 100_000 + "]" * 100_000
    Path("a.toml").write_text(f"a={deep}")
    Path("a.jsonl").write_text(
        '{"schema":1,"seq":0,"type":"status","details":{"a":' + deep + "}}\n"
    )
    for words in ("replay a.edf --config a.toml", "export a.jsonl --out a.csv"):
        assert "nested too deeply" in call(capsys, words, 2)[1]
    monkeypatch.setattr("stream.text._MAX_BYTES", 2**20)
    Path("l.csv").write_text("start_s,end_s\n" + "1,2\n" * 2**18)
    with pytest.raises(InputError, match="limit is 1 MiB"):
        read_labels("l.csv")


def test_a_manifests_animal_takes_its_own_rows_of_shared_labels(caplog):
    write_edf("a.edf", simulate(30, [(10, 14)], rate_hz=250), 250)
    Path("a.labels.csv").write_text("start_s,end_s,animal\n10,14,RAT1\n20,24,rat2\n")
    Path("m.csv").write_text("file,animal\na.edf,rat1\n")
    (row,) = spikewave.batch("m.csv", "out", jobs=1).files
    assert (row["labels_found"], row["labels_missed"]) == (1, 0)
    assert "1 of rat2" in caplog.text
