import json
import shutil

import pytest

import spikewave
from tests.helpers import call, free_endpoint


@pytest.fixture
def lab(rat_edf, tmp_path, monkeypatch):
    shutil.copy(rat_edf, tmp_path)
    (tmp_path / "rat.labels.csv").write_text("start_s,end_s,label\n10,14,swd\n18,20,swd\n")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_a_replay_its_log_and_its_recording_score_alike(lab, capsys):
    _, messages = call(
        capsys, "replay rat.edf --labels rat.labels.csv --scores s.json --events rat.jsonl"
    )
    assert "1 of 2" in messages
    assert "18.00 s  missed" in messages
    assert "false onset on EEG" in messages
    (expected,) = json.loads((lab / "s.json").read_text())["scores"]
    both = json.loads(call(capsys, "score rat.jsonl rat.edf --json")[0])
    assert [score | {"name": expected["name"]} for score in both["scores"]] == [expected] * 2
    assert both["pooled"][0]["scored_s"] == 80
    assert "0 of 0" in call(capsys, "score rat.jsonl --labels none")[0]


def test_tune_writes_settings_that_load_and_a_picture(lab, capsys):
    (lab / "rat.labels.csv").write_text("start_s,end_s\n10,14\n25,31\n")
    output, _ = call(capsys, "tune rat.edf --out rig.toml --sweep onset_ratio=2.5,9 --channels 2")
    assert "Held out, by time" in output
    assert spikewave.load_settings("rig.toml") == spikewave.Settings(
        channels=["2"], swd={"onset_ratio": 2.5}
    )
    assert (lab / "rig.png").read_bytes().startswith(b"\x89PNG")


def test_calibrating_live_and_from_the_file_agree(lab, capsys, launch):
    address = "zmq:" + free_endpoint()
    launch("play", "rat.edf", address, "--speed", 50)
    call(capsys, "calibrate rat.edf --out file.json --seconds 20")
    call(capsys, f"calibrate {address} --out live.json --seconds 20 --wait 60")
    assert spikewave.load_calibration("file.json") == spikewave.load_calibration("live.json")
    assert (
        '"calibrated":true' in call(capsys, "replay rat.edf --calibration live.json --events -")[0]
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("calibrate rat.edf --out rat.edf", "also an input"),
        ("calibrate rat.edf --out rat.labels.csv", "not overwritten"),
        ("calibrate rat.edf --out c.json --seconds 2", "no baseline"),
        ("replay rat.edf --calibration rat.labels.csv", "not a calibration"),
        ("replay rat.edf --scores s.json", "needs --labels"),
        ("score rat.edf rat.edf --labels none", "one for each"),
        ("score rat.edf --subject mouse", "Unknown animal"),
        ("tune rat.edf --out t.toml --sweep speed=1", "Unknown setting 'speed'"),
        ("tune rat.edf --out t.toml --plot rat.edf", ".png"),
    ],
)
def test_bad_input(lab, capsys, arguments, cause):
    assert cause in call(capsys, arguments, status=2)[1]
    assert sorted(path.name for path in lab.iterdir()) == ["rat.edf", "rat.labels.csv"]
