import csv
import json

import edfio
import mne
import numpy as np
import openpyxl
import pytest

import spikewave
from spikewave import open_recording, read_labels
from tests.helpers import call, offsets, simulate, whole, write_edf
from tests.offline_replay.readers import writers

SUFFIXES = ("csv", "xlsx", "tsv", "edf", "bdf")


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def bounds(spans):
    return np.array([(span.start_s, span.end_s) for span in spans])


@pytest.mark.parametrize("from_log", [False, True])
def test_every_export_reads_back_as_labels(rat_edf, capsys, from_log):
    call(capsys, f"replay {rat_edf} --events log.jsonl")
    found = offsets(spikewave.read_events("log.jsonl"))
    outs = " ".join(f"--out rat.{suffix}" for suffix in SUFFIXES)
    assert "2 episodes" in call(capsys, f"export {'log.jsonl' if from_log else rat_edf} {outs}")[1]
    for suffix in SUFFIXES:
        labels = read_labels(f"rat.{suffix}")
        np.testing.assert_allclose(bounds(labels), bounds(found), atol=1e-6)
        assert {label.label for label in labels} == {"swd"}
        assert "2 of 2" in call(capsys, f"score log.jsonl --labels rat.{suffix}")[0]
    theirs = edfio.read_edf("rat.edf")
    assert [mark.onset for mark in theirs.annotations] == [each.start_s for each in found]
    assert len(theirs.signals) == (0 if from_log else 3)
    assert list(mne.read_annotations("rat.edf").duration) == [each.duration_s for each in found]
    with open("rat.tsv") as events, open("rat.json") as sidecar:  # noqa: PTH123
        assert events.readline().split() == list(json.load(sidecar))


def test_mne_annotations_fit_a_raw(tmp_path):
    raw, _ = writers.mne_raw(tmp_path, simulate(20, [(10, 14)], n_channels=2), 1000.0)
    events = []
    with open_recording(raw) as recording:
        spikewave.replay(recording, spikewave.Engine(recording.info), [events.append])
    with open_recording(raw.set_annotations(spikewave.to_annotations(events))) as marked:
        np.testing.assert_allclose(bounds(marked.annotations), bounds(offsets(events)), atol=1e-5)


@pytest.mark.parametrize("rate_hz", [256.0, 24414.0625 / 24, 1 / 0.0108])
@pytest.mark.parametrize(("gaps", "kind"), [("auto", "EDF+C"), ("skip", "EDF+D")])
def test_edf_keeps_the_signal_and_its_gaps(tmp_path, rate_hz, gaps, kind):
    samples = simulate(20, [(10, 14)], rate_hz=rate_hz, n_channels=2)
    numbers = np.arange(len(samples))
    numbers += 5 * (numbers > 300) + round(4.5 * rate_hz) * (numbers > 600)
    folder, _ = writers.open_ephys_binary(tmp_path, samples, rate_hz, numbers)
    with open_recording(folder) as recording:
        spikewave.export([], "out.edf", recording, gaps=gaps)
        with open_recording("out.edf") as copy:
            assert copy.format == kind
            assert len(copy.segments) == len(recording.segments) == 3
            assert copy.start_time == writers.START
            assert copy.info.rate_hz == pytest.approx(rate_hz, rel=1e-9)
            kept = copy.read(0, copy.duration_s)[numbers]
            np.testing.assert_allclose(kept, whole(recording), atol=np.abs(samples).max() / 32000)
            assert [mark.label for mark in copy.annotations] == ["BAD_ACQ_SKIP"] * len(
                copy.annotations
            )
            assert copy.annotations[0].start_s == pytest.approx(301 / rate_hz)


def test_names_stay_text_and_each_animal_keeps_its_labels(capsys):
    scenes = [(10, 14, "swd", "EEG1"), (20, 24, "swd", "EEG2")]
    write_edf("two.edf", simulate(30, scenes, n_channels=2), 1000, ["=SUM(A1)", "<b>"])
    call(capsys, "export two.edf --per-channel --no-signal --out a.csv --out a.xlsx --out a.edf")
    with open("a.csv") as file:  # noqa: PTH123
        assert next(csv.DictReader(file))["subject"] == "'=SUM(A1)"
    cell = openpyxl.load_workbook("a.xlsx")["episodes"]["E2"]
    assert (cell.value, cell.data_type) == ("=SUM(A1)", "s")
    for name in ("a.csv", "a.xlsx", "a.edf"):
        assert [label.subject for label in read_labels(name)] == ["=SUM(A1)", "<b>"]
        assert call(capsys, f"score two.edf --per-channel --labels {name}")[0].count("1 of 1") == 2


def test_no_episodes_make_empty_labels():
    for suffix in SUFFIXES:
        spikewave.export([], f"none.{suffix}")
        assert read_labels(f"none.{suffix}") == []


def test_only_an_earlier_export_is_replaced(rat_edf, tmp_path, capsys):
    (tmp_path / "scored.csv").write_text("start_s,end_s,label\n1,2,swd\n")
    write_edf("other.edf", simulate(2), 1000)
    for name in (rat_edf, "scored.csv", "other.edf"):
        before = (tmp_path / name).read_bytes()
        assert "not overwritten" in call(capsys, f"export {rat_edf} --out {name}", 2)[1]
        assert (tmp_path / name).read_bytes() == before
    for _ in range(2):
        call(capsys, f"export {rat_edf} --out a.csv --out a.tsv --out a.xlsx")
    assert ".csv, .xlsx" in call(capsys, f"export {rat_edf} --out a.doc", 2)[1]
