"""Recorded runs: what is kept, what a replay makes of it, and what a crash leaves."""

import json
import random
import resource
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spikewave
from online.outputs import recorder, run_files, run_folder
from spikewave import Chunk, InputError, RunError, open_recording, read_events
from tests.conftest import ROOT
from tests.helpers import (
    Live,
    Stored,
    call,
    episodes,
    finish,
    of_type,
    parse,
    simulate,
    wait_until,
    whole,
)
from tests.online.monitor.amplifier import RATE_HZ, Amplifier

STORED = ROOT / "tests" / "data" / "run_v1"
INFO = spikewave.StreamInfo(RATE_HZ, ["left", "right"])


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def samples():
    return simulate(90, [(t, t + 3) for t in range(10, 85, 8)], rate_hz=RATE_HZ, n_channels=2)


def decisions(events):
    fields = ("id", "subject", "decided_s", "action", "reason", "cause", "target")
    records = [event if isinstance(event, dict) else event.to_dict() for event in events]
    return [tuple(map(record.get, fields)) for record in records if record["type"] == "trigger"]


def record(folder, engine, chunks):
    with spikewave.Pipeline(Stored(engine.info, chunks), engine=engine, record=folder) as pipeline:
        pipeline.run()


def stored_part(records):
    """All that a replay repeats: that the stream was late is news of the live run alone."""
    kept = [each for each in records if each.get("state") not in ("started", "withheld", "ready")]
    return [each | {"seq": None} for each in kept]


def test_a_replay_repeats_a_run_with_all_that_befell_it(samples, capsys, monkeypatch):
    monkeypatch.setattr(run_folder, "PART_BYTES", 5000)
    calls = []

    def stimulator(event):
        calls.append(event)
        if len(calls) == 2:
            raise OSError("unplugged")

    def chunks():
        for first in [*range(0, 20_000, 125), *range(20_750, len(samples), 125)]:
            at_s = first / RATE_HZ
            if at_s in (15, 60, 56):
                (rig.disarm if at_s == 56 else rig.arm)()
            yield Chunk(
                samples[first : first + 125],
                700 + first,
                time.perf_counter(),
                at_s,
                99.0 * (48 < at_s < 53),
            )

    settings = spikewave.Settings(
        trigger={"sham_fraction": 0.25, "max_delay_s": 0.2, "max_age_s": 50}
    )
    warm = spikewave.Engine(INFO)
    warm.process(samples[:5000])
    with spikewave.Rig(INFO, settings, warm.calibration(), trigger=stimulator) as rig:
        record("run", rig, chunks())
    then = list(read_events("run"))
    outcomes = {each[3] for each in decisions(then)} | {each[4] for each in decisions(then)}
    assert outcomes >= {"delivered", "sham", "disarmed", "failed", "stale"}
    assert max(path.stat().st_size for path in Path("run").glob("*-*")) <= 5000
    for options in ("", "--chunk 77"):
        again = parse(call(capsys, f"replay run --events - {options}")[0])
        assert stored_part(again) == stored_part(event.to_dict() for event in then)
    with open_recording("run") as recording:
        assert [(s.start_s, s.end_s) for s in recording.segments] == [(0, 40), (41.5, 90)]
        assert whole(recording).tobytes() == np.delete(samples, slice(20_000, 20_750), 0).tobytes()
    assert np.fromfile("run/chunks-000000.bin", run_folder.CHUNK)["source_time_s"][1] == 0.25

    other = parse(call(capsys, "replay run --events - --preset certain")[0])
    assert episodes(other) != episodes(then)
    call(capsys, "export run --out run.edf")
    with open_recording("run.edf") as copy:
        texts = [mark.label for mark in copy.annotations]
        np.testing.assert_allclose(copy.read(50, 60), samples[25_000:30_000], atol=0.05)
    assert texts.count("swd") == len(of_type(then, "offset"))
    assert texts.count("trigger failed") == 1


def test_a_replay_never_opens_a_recorded_device(samples, capsys):
    settings = spikewave.Settings(trigger={"target": "serial:not-there"})
    with spikewave.Rig(INFO, settings, trigger=lambda event: None) as rig:
        record("run", rig, [Chunk(samples)])
    assert "Nothing is sent" in call(capsys, "replay run")[1]
    call(capsys, "calibrate run --out rat.json")
    assert "dry run" in call(capsys, "replay run --arm")[1]


def test_a_run_of_version_1_opens_and_replays():
    with open_recording(STORED) as recording:
        assert (recording.info.channels, recording.info.rate_hz) == (("EEG1",), 100)
        assert [(s.start_s, s.end_s) for s in recording.segments] == [(0, 17), (18, 30)]
        assert whole(recording).tobytes() == (STORED / "samples-000000.f32").read_bytes()
        assert [mark.label for mark in recording.annotations] == ["A simulated rat"]
    again = []
    spikewave.replay_run(STORED, [again.append])
    assert episodes(again) == episodes(read_events(STORED))
    assert decisions(again) == decisions(read_events(STORED))
    assert [each[3] for each in decisions(again)] == ["delivered", "disarmed"]


@given(st.floats(0.05, 1), st.floats(0.05, 1), st.floats(0, 1), st.booleans())
def test_files_cut_anywhere_open_as_a_beginning(tmp_path, a, b, c, zeros):
    shutil.copytree(STORED, tmp_path / "cut", dirs_exist_ok=True)
    for name, share in {"samples": a, "chunks": b, "events": c}.items():
        (path,) = (tmp_path / "cut").glob(f"{name}-*")
        data = path.read_bytes()
        kept = int(share * len(data))
        padded = zeros and name != "samples"
        path.write_bytes(data[: kept - kept % 40 * padded] + bytes(400 * padded))
    with open_recording(tmp_path / "cut") as cut, open_recording(STORED) as original:
        kept, everything = whole(cut), whole(original)
    assert 0 <= min(a, b) * len(everything) - len(kept) + 1 <= 52
    np.testing.assert_array_equal(kept, everything[: len(kept)])
    events = list(read_events(tmp_path / "cut"))
    assert events == list(read_events(STORED))[: len(events)]


def test_what_is_there_or_newer_is_refused(rat_edf, capsys):
    shutil.copytree(STORED, "run")
    assert "never overwritten" in call(capsys, f"replay {rat_edf} --record run", 2)[1]
    assert (
        "never overwritten" in call(capsys, "run zmq:tcp://127.0.0.1:1 --record run/run.json", 2)[1]
    )
    Path("run/run.json").write_text(json.dumps({"format": "spikewave run", "version": 3}))
    with pytest.raises(InputError, match="Upgrade"):
        open_recording("run")


def test_a_replay_can_be_recorded_with_its_choice_of_channels(rat_edf, capsys):
    first = parse(call(capsys, f"replay {rat_edf} --channels EMG --record run --events -")[0])
    assert episodes(parse(call(capsys, "replay run --events -")[0])) == episodes(first) != []


@pytest.mark.parametrize("seed", range(3))
def test_killed_outright_it_loses_under_a_second(samples, launch, seed):
    with Amplifier(samples, INFO.channels) as amplifier:
        process = launch("run", amplifier.sender.address, "--wait", 60, "--record", "run", "--arm")
        amplifier.send_until(18)
        wait_until(lambda: Path("run/run.json").exists() and of_type(read_events("run"), "offset"))
        amplifier.send_until(19.2 + random.Random(seed).random(), size=5, pause_s=0.01)
        process.kill()
        process.wait()
    with open_recording("run") as recording:
        kept = whole(recording)
    assert amplifier.sent - len(kept) < RATE_HZ
    np.testing.assert_array_equal(kept, samples[: len(kept)])
    again, then = [], list(read_events("run"))
    spikewave.replay_run("run", [again.append])
    assert episodes(again)[: len(episodes(then))] == episodes(then)
    assert decisions(again)[: len(decisions(then))] == decisions(then)


def test_a_full_disk_stops_the_run_loudly_and_what_was_written_opens(samples):
    Path("disk").mkdir()
    mount = "mount -t tmpfs -o size=160k none disk"
    has_mounts = (
        shutil.which("unshare")
        and not subprocess.run(
            ["unshare", "-rm", "sh", "-c", mount], capture_output=True
        ).returncode
    )
    with Amplifier(samples, INFO.channels) as amplifier:
        command = [
            sys.executable,
            "-m",
            "spikewave",
            "run",
            amplifier.sender.address,
            "--wait",
            "60",
        ]
        script = f'{mount if has_mounts else ":"}; "$@" --record disk/run; '
        script += "status=$?; cp -r disk/run .; exit $status"
        process = subprocess.Popen(
            [*["unshare", "-rm"] * bool(has_mounts), "sh", "-c", script, "sh", *command],
            stderr=subprocess.PIPE,
            text=True,
            # Where no small disk can be made, a limit on a file's size fails a write alike.
            preexec_fn=None
            if has_mounts
            else lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (140_000,) * 2),
        )
        while process.poll() is None and amplifier.sent < len(samples):
            amplifier.send_until(amplifier.sent / RATE_HZ + 1)
            time.sleep(0.05)
        assert "Error: Recording to disk/run failed" in finish(process, status=1)[1]
    with open_recording("run") as recording:
        kept = whole(recording)
    assert len(kept) > 25 * RATE_HZ  # The index and the events take a quarter of the room.
    np.testing.assert_array_equal(kept, samples[: len(kept)])
    assert len(of_type(read_events("run"), "offset")) >= 2


def test_triggers_do_not_wait_for_a_disk_that_hangs(samples, monkeypatch):
    released, fired = threading.Event(), []
    monkeypatch.setattr(run_files._Series, "write", lambda *_: released.wait())
    monkeypatch.setattr(recorder, "_QUEUED_BYTES", 150_000)
    source = Live(INFO, samples, 500)
    with spikewave.Pipeline(source, trigger=fired.append, arm=True, record="run") as pipeline:
        with pytest.raises(RunError, match="does not keep up"):
            pipeline.run()
        released.set()
    assert len(fired) >= 3
