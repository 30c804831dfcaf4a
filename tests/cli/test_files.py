import json
import os
import subprocess
import sys

import pytest

import spikewave
from tests.helpers import call, command, episodes, free_endpoint, parse, whole


def test_replay_gives_the_events_of_the_python_interface(rat_edf, capsys):
    output, messages = command("replay", rat_edf, "--events", "-")
    with spikewave.open_recording(rat_edf) as recording:
        expected = spikewave.Engine(recording.info).process(whole(recording))
    events = parse(output)
    assert episodes(events) == episodes(expected)
    assert [event["seq"] for event in events] == list(range(8))
    assert "Notice: Not searched for discharges, as not EEG: EMG" in messages
    assert "Summary of 40.0 s" in messages
    assert "\x1b" not in messages
    paced = ["replay", rat_edf, "--events", "-", "--chunk", 7, "--speed", 90]
    assert call(capsys, paced)[0] == output


def test_options_reach_the_engine(rat_edf, tmp_path, capsys):
    (tmp_path / "rig.toml").write_text("[swd]\nmin_duration_s = 5")
    options = ["--channels", "emg,2", "--per-channel", "--config", tmp_path / "rig.toml"]
    options += ["--events", tmp_path / "log", "--seconds", 20]
    output, _ = call(capsys, ["replay", rat_edf, *options])
    closed = [e for e in spikewave.read_events(tmp_path / "log") if e.end_s]
    assert {(e.type, e.subject) for e in closed} == {("retracted", "EMG"), ("retracted", "EEG2")}
    assert output == ""


def test_info(rat_edf, capsys):
    assert json.loads(command("info", rat_edf, "--json")[0]) == {
        "start_time": None,
        "annotations": [],
        "format": "EDF",
        "duration_s": 40,
        "channels": [
            {"name": name, "unit": "uV", "rate_hz": 500, "n_samples": 20_000}
            for name in ("EEG1", "EEG2", "EMG")
        ],
        "segments": [{"start_s": 0, "end_s": 40}],
    }
    assert "3  EMG      uV    500 Hz  20000" in call(capsys, ["info", rat_edf])[0]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("replay absent.edf", "no file absent.edf"),
        ("replay .", "is a folder"),
        ("info notes.txt", "no rows of numbers"),
        ("replay RAT --channels Oz", "Choose from: EEG1, EEG2, EMG"),
        ("replay RAT --rate 12", "needs 90 to 30000 Hz"),
        ("replay RAT --speed 0", "not a positive number"),
        ("replay RAT --preset soon", "Unknown preset"),
        ("replay RAT --detector magic", "Unknown detector"),
        ("replay RAT --config notes.txt", "not valid TOML"),
        ("replay RAT --config RAT", "not a text file"),
        ("replay RAT --events RAT", "not overwritten"),
        ("replay RAT --events absent/log", "Cannot write events"),
        ("replay RAT --publish somewhere", "not a stream address"),
        ("replay RAT --threshold 3", "--help"),
        ("run rat.edf", "not a stream address"),
        ("run NOWHERE --wait 0.2", "No samples came"),
    ],
)
def test_bad_input_gets_one_message(rat_edf, tmp_path, monkeypatch, capsys, arguments, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.txt").write_text("to do: buy gel")
    before = rat_edf.read_bytes()
    words = {"RAT": rat_edf, "NOWHERE": "zmq:" + free_endpoint()}
    output, messages = call(capsys, [words.get(w, w) for w in arguments.split()], status=2)
    (message,) = [line for line in messages.splitlines() if not line.startswith("Notice")]
    assert message.startswith("Error: ")
    assert cause in message
    assert (output, rat_edf.read_bytes()) == ("", before)


@pytest.mark.skipif(not sys.platform.startswith("linux"), reason="needs /dev/full")
def test_a_full_disk_is_a_loud_failure(rat_edf):
    assert "No space left" in command("replay", rat_edf, "--events", "/dev/full", status=1)[1]


def test_without_liblsl_files_replay_and_lsl_is_refused(rat_edf, tmp_path):
    (tmp_path / "pylsl.py").write_text(
        "raise RuntimeError('LSL binary library file was not found')"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    assert "offset" in command("replay", rat_edf, env=environment)[1]
    assert "PYLSL_LIB" in command("streams", status=2, env=environment)[1]


def test_help_imports_nothing_heavy():
    arguments = [sys.executable, "-X", "importtime", "-m", "spikewave", "replay", "--help"]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    assert "--events" in done.stdout
    assert not [name for name in ("numpy", "numba", "rich", "zmq") if name in done.stderr]
