import csv

import numpy as np
import openpyxl
import pytest
from scipy import signal

import spikewave
from spikewave import EvokedSettings, InputError, Label
from tests.helpers import call, simulate, whole, write_edf


def rows_of(path, labels=(), **settings):
    return [
        each.row for each in spikewave.analyse_responses(path, EvokedSettings(**settings), labels)
    ]


def column(rows, name):
    return [row[name] for row in rows]


@pytest.mark.parametrize("rate_hz", [100, 200, 512, 2000])
@pytest.mark.parametrize("artefact", ["pulses", "clipped", "railed", "recovering"])
def test_stimuli_and_afterdischarges_are_placed(tmp_path, rate_hz, artefact):
    scenes = [(30.33, 40.33, "stimulus"), (41, 63, "seizure"), (130, 140, "stimulus")]
    samples = simulate(200, scenes, rate_hz=rate_hz)
    t = np.arange(len(samples))[:, None] / rate_hz
    if artefact == "clipped":
        samples = samples.clip(-2000, 2000)
    for start_s in (30.33, 130):
        if artefact == "railed":
            samples[(start_s <= t) & (t < start_s + 10)] = 5000
        if artefact == "recovering":
            samples += 3000 * np.exp(-abs(t - start_s - 10) / 0.4) * (t >= start_s + 10)
    rows = rows_of(write_edf(tmp_path / "a.edf", samples, rate_hz))
    assert column(rows, "stimulus_start_s") == pytest.approx([30.33, 130], abs=0.1)
    assert column(rows, "stimulus_end_s") == pytest.approx([40.33, 140], abs=0.1)
    assert rows[0]["afterdischarge_end_s"] == pytest.approx(63, abs=1)
    assert rows[1]["afterdischarge_duration_s"] == 0
    assert rows[0]["post_start_s"] + rows[0]["post_s"] < 130
    assert (rows[0]["post_start_s"] > 40.8) == (artefact == "recovering")
    assert ("gamma_ratio" in rows[0], "hfo_count" in rows[0]) == (rate_hz >= 200, rate_hz == 2000)


@pytest.mark.parametrize("index", range(3))
@pytest.mark.parametrize("background", ["real", "simulated"])
def test_a_real_seizure_spliced_in(recordings, tmp_path, index, background):
    with spikewave.open_recording(recordings / "kainate.edf") as recording:
        real = signal.resample_poly(whole(recording), 2, 1)
    label = spikewave.read_labels(recordings / "kainate.labels.csv")[index]
    start, end = round(200 * label.start_s), round(200 * label.end_s)
    if background == "real":
        samples = np.concatenate([real[: 70 * 200], real[start : start + 110 * 200]])
    else:
        samples = simulate(180, rate_hz=200)
        samples[70 * 200 :][: end - start] = real[start:end]
    samples[60 * 200 : 70 * 200] += simulate(10, [(0, 10, "stimulus")], rate_hz=200)
    (row,) = rows_of(write_edf(tmp_path / "a.edf", samples, 200))
    assert row["stimulus_start_s"] == pytest.approx(60, abs=0.1)
    assert row["afterdischarge_end_s"] == pytest.approx(70 + label.end_s - label.start_s, abs=2)


def test_real_eeg_holds_no_stimulus(recordings):
    for path in recordings.glob("*.edf"):
        with spikewave.open_recording(path, [1]) as recording:
            assert spikewave.find_stimuli(whole(recording)[:, 0], recording.info.rate_hz) == []


@pytest.fixture
def in_turn(tmp_path):
    """Two animals 15 s apart, with crosstalk, and a marker for the first."""
    scenes = [
        (20, 30, "stimulus", "EEG1"),
        (35, 45, "stimulus", "EEG2"),
        (46, 60, "seizure", "EEG2"),
    ]
    samples = simulate(90, scenes, rate_hz=200, n_channels=3)
    samples[35 * 200 : 45 * 200, 0] += 0.25 * samples[35 * 200 : 45 * 200, 1]
    samples[:, 2] = np.arange(len(samples)) // 20 == 200
    return write_edf(tmp_path / "a.edf", samples, 200, ["rat1", "=rat2", "Cue"])


@pytest.mark.parametrize(
    "settings",
    [{}, {"reference": "=rat2", "offsets_s": (-15, 0)}, {"marker": "Cue", "offsets_s": (0, 15)}],
)
def test_animals_stimulated_in_turn(in_turn, settings):
    if "reference" in settings:
        settings |= {"channels": [1, 2]}
    rows = rows_of(in_turn, **settings)
    assert column(rows, "stimulus_start_s") == pytest.approx([20, 35], abs=0.1)
    assert rows[1]["afterdischarge_end_s"] == pytest.approx(60, abs=1)


def test_labels_replace_what_would_be_found(in_turn):
    labels = [Label(35, 45, "stimulus", "=rat2"), Label(47, 50, "afterdischarge")]
    (row,) = rows_of(in_turn, labels)
    assert (row["afterdischarge_duration_s"], row["afterdischarge_source"]) == (3, "labels")


def test_bands_and_spectra_of_known_sines():
    t = np.arange(6000) / 200
    delta, beta = 30 * np.sin(2 * np.pi * 2 * t), 10 * np.sin(2 * np.pi * 16 * t)
    bands = spikewave.band_waveforms(delta + beta, 200)
    for name, expected in {"delta": delta, "theta": 0 * t, "beta": beta}.items():
        np.testing.assert_allclose(bands[name][2000:4000], expected[2000:4000], atol=0.2)
    hz, percent = spikewave.spectrum(delta + beta, 200)
    assert (percent[hz < 5].sum(), percent[(hz > 5) & (hz <= 40)].sum()) == pytest.approx((90, 10))


def test_a_baseline_that_is_too_short_is_named(tmp_path):
    path = write_edf(tmp_path / "a.edf", simulate(60, [(2, 12, "stimulus")], rate_hz=200), 200)
    with pytest.raises(InputError, match=r"2\.0 s on EEG1.*too short"):
        rows_of(path)


def test_a_folder_runs_unattended_past_bad_files(in_turn, tmp_path, capsys):
    in_turn.rename(tmp_path / "stim10.edf")
    write_edf(
        tmp_path / "stim2.edf", simulate(40, [(20, 30, "stimulus")], rate_hz=100), 100, ["rat1"]
    )
    write_edf(tmp_path / "stim3.edf", simulate(40, [(10, 30, "seizure")]), 1000)
    (tmp_path / "stim4.edf").write_text("not a recording")
    out = tmp_path / "out"
    _, messages = call(capsys, ["evoked", tmp_path, "--out", out, "--band", "sigma=10:15"])
    assert "band gamma, 21-80 Hz, is skipped" in messages
    summary = list(csv.DictReader((out / "summary.csv").read_text().splitlines()))
    assert [(row["file"], row["channel"], row["stimulation"]) for row in summary] == [
        ("stim2.edf", "rat1", "1"),
        ("stim10.edf", "rat1", "2"),
        ("stim10.edf", "'=rat2", "1"),
    ]
    assert float(summary[2]["sigma_ratio"]) > 0
    workbook = openpyxl.load_workbook(out / "results.xlsx")
    assert (workbook["summary"]["B4"].value, workbook["summary"]["B4"].data_type) == ("=rat2", "s")
    assert [row[0].value for row in workbook["problems"]][1:] == ["stim3.edf", "stim4.edf"]
    assert {"series-rat1.png", "overview.png", "rat1-2.png"} <= {p.name for p in out.rglob("*.png")}
    assert "No stimulus" in call(capsys, ["evoked", tmp_path / "stim3.edf", "--out", out], 2)[1]
