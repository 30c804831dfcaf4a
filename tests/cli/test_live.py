"""Whole runs, between processes and over real sockets."""

import json
import os
import signal
import sys
import time
import uuid

import pytest
import zmq

import spikewave
from tests.helpers import (
    call,
    command,
    episodes,
    finish,
    free_endpoint,
    parse,
    simulate,
    whole,
    write_edf,
)

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals or terminals")


def replayed(capsys, path, *options):
    return episodes(parse(call(capsys, ["replay", path, "--events", "-", *options])[0]))


def check_same_as_replay(launch, capsys, path, address, seconds, speed):
    player = launch("play", path, address, "--speed", speed)
    output, messages = command("run", address, "--seconds", seconds, "--events", "-", "--wait", 60)
    player.terminate()
    events = parse(output)
    assert episodes(events) == replayed(capsys, path, "--seconds", seconds) != []
    assert [event["seq"] for event in events] == list(range(len(events)))
    assert all(event["latency_ms"] > 0 for event in events if event["id"])
    assert "Processing latency" in messages


def test_gaers_over_zmq(launch, capsys, recordings):
    address = "zmq:" + free_endpoint()
    check_same_as_replay(launch, capsys, recordings / "gaers.edf", address, 1699, 400)


@pytest.mark.lsl
def test_gaers_over_lsl(launch, capsys, recordings):
    address = f"lsl:{uuid.uuid4().hex}"
    check_same_as_replay(launch, capsys, recordings / "gaers.edf", address, 1699, 400)


def test_several_channels_over_zmq(launch, capsys, rat_edf):
    check_same_as_replay(launch, capsys, rat_edf, "zmq:" + free_endpoint(), 28, 20)


@pytest.mark.lsl
def test_gaers_from_a_bare_outlet(launch, capsys, recordings):
    import pylsl

    with spikewave.open_recording(recordings / "gaers.edf") as recording:
        samples, rate_hz = whole(recording), recording.info.rate_hz
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo("bare", "EEG", 1, rate_hz, "float32", "bare"))
    assert "lsl:bare" in command("streams")[0]
    run = launch("run", "lsl:bare", "--seconds", 1699, "--events", "-")
    assert outlet.wait_for_consumers(60)
    for row in range(0, len(samples), 500):
        outlet.push_chunk(samples[row : row + 500])
        time.sleep(0.005)
    lines = parse(finish(run)[0])
    expected = [event | {"channel": "1"} for event in replayed(capsys, recordings / "gaers.edf")]
    assert episodes(lines) == expected


def test_the_demo_confirms_a_discharge_and_publishes_it(launch):
    endpoint = free_endpoint()
    options = ["--seconds", 13, "--no-browser", "--publish", f"zmq:{endpoint}", "--events", "-"]
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.subscribe(b"confirmed")
        subscriber.connect(endpoint)
        events = parse(finish(launch("demo", *options))[0])
        assert subscriber.poll(5000)
        topic, published = subscriber.recv_multipart()
    (confirmed,) = [event for event in events if event["type"] == "confirmed"]
    assert (topic, json.loads(published)) == (b"confirmed", confirmed)
    assert confirmed["decided_s"] < 25
    assert confirmed["source_time_s"] == pytest.approx(time.time(), abs=120)
    *periodic, closing = [event for event in events if event["type"] == "latency"]
    assert [event["final"] for event in (*periodic, closing)] == [False, False, True]
    for name in ("processing", "transport_age"):
        spread = closing[name]
        assert 0 < spread["p50_ms"] <= spread["p95_ms"] <= spread["p99_ms"] <= spread["worst_ms"]
        assert spread["count"] == 1300


@pytest.mark.lsl
def test_events_as_lsl_markers(launch, rat_edf):
    import pylsl

    replay = launch("replay", rat_edf, "--speed", 5, "--publish", "lsl:swd", "--events", "-")
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", "swd", timeout=60)[0])
    markers = [json.loads(inlet.pull_sample(30)[0][0])]
    while markers[-1].get("state") != "finished":
        markers.append(json.loads(inlet.pull_sample(30)[0][0]))
    assert len(markers) >= 4
    assert markers == parse(finish(replay)[0])[-len(markers) :]


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
@pytest.mark.parametrize("live", [True, False])
def test_ctrl_c_closes_the_open_episode(launch, tmp_path, name, live):
    path = write_edf(tmp_path / "long.edf", simulate(300, [(7, 300)], rate_hz=250), 250)
    if live:
        address = "zmq:" + free_endpoint()
        launch("play", path, address, "--speed", 10)
        run = launch("run", address, "--events", tmp_path / "log", "--wait", 60)
    else:
        run = launch("replay", path, "--speed", 10, "--events", tmp_path / "log")
    assert any("confirmed" in line for line in run.stderr)
    run.send_signal(getattr(signal, name))
    assert "Summary" in finish(run)[1]
    events = parse((tmp_path / "log").read_text())
    assert [event["type"] for event in episodes(events)] == ["onset", "confirmed", "offset"]
    assert events[-1]["state"] == "finished"


def on_a_terminal(launch, *arguments):
    import pty

    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    process = launch(*arguments, stderr=terminal, env=environment)
    os.close(terminal)
    shown = b""
    with os.fdopen(screen, "rb", buffering=0) as reader:
        try:
            while data := reader.read(4096):
                shown += data
        except OSError:
            pass
    finish(process)
    return shown.decode()


@posix_only
def test_a_terminal_shows_status_and_progress(launch, rat_edf):
    address = "zmq:" + free_endpoint()
    launch("play", rat_edf, address, "--speed", 6)
    shown = on_a_terminal(launch, "run", address, "--seconds", 24, "--wait", 60)
    for words in ("uV rms", "watching", "Episodes", "p99", "Ctrl-C stops", "Summary"):
        assert words in shown
    assert "of 40.0 s" in on_a_terminal(launch, "replay", rat_edf, "--speed", 25)
