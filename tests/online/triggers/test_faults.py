"""Faults of streams, signals and outputs in a live loop: none may cause a trigger."""

import ctypes
import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import zmq

import spikewave
from spikewave import Chunk, InputError, Rig, RunError, StreamInfo
from spikewave.cli import interrupts
from stream.address import open_sender
from tests.helpers import (
    Live,
    call,
    detect,
    episodes,
    finish,
    free_endpoint,
    of_type,
    parse,
    simulate,
    types,
    wait_until,
    write_edf,
)
from tests.online.triggers.stand_ins import NetworkEvents, SerialBoard, ZmqInterface

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals or terminals")
RATE = 250


def live(send, seconds, sinks=(), **policy):
    """Run an armed rig on what `send(socket)` publishes."""
    events = []
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket, ThreadPoolExecutor() as pool:
        port = socket.bind_to_random_port("tcp://127.0.0.1")
        pool.submit(lambda: (socket.recv(), send(socket)))
        with spikewave.open_source(f"zmq:tcp://127.0.0.1:{port}") as source:
            rig = Rig(source.info, spikewave.Settings(trigger=policy), trigger=str)
            rig.arm()
            try:
                spikewave.run_live(source, rig, [events.append, *sinks], seconds=seconds)
            except RunError as error:
                events.append(error)
    return events


def publish(socket, samples, first, age_s=0.0, rate_hz=RATE):
    for row in range(0, len(samples), 10):
        header = {"schema": 1, "rate_hz": rate_hz, "channels": ["a"], "first_sample": first + row}
        header["sent_at"] = None if age_s is None else time.time() - age_s
        socket.send(b"samples", zmq.SNDMORE)
        socket.send_json(header, zmq.SNDMORE)
        socket.send(samples[row : row + 10].tobytes())


def outcomes(events):
    return [
        (event.action, event.reason) for event in events if getattr(event, "type", "") == "trigger"
    ]


def test_a_discharge_in_a_backlog_is_logged_as_stale_and_the_run_catches_up():
    samples = simulate(25, [(10, 13), (20, 23)], rate_hz=RATE)

    def send(socket):
        publish(socket, samples[:4000], 0, age_s=5)
        time.sleep(0.5)
        publish(socket, samples[4000:], 4000)

    events = live(send, 25)
    assert outcomes(events) == [("suppressed", "stale"), ("delivered", None)]
    assert len(of_type(events, "offset")) == 2


@pytest.mark.parametrize("age_s", [None, 0.0])
def test_a_backlog_after_a_stall_is_stale_whatever_its_timestamps_say(age_s):
    samples = simulate(14, [(10.2, 13)], rate_hz=RATE)

    def send(socket):
        publish(socket, samples[:2500], 0, age_s)
        time.sleep(3)
        publish(socket, samples[2500:], 2500, age_s)

    events = live(send, 14)
    assert {"stalled", "resumed"} <= {event.state for event in of_type(events, "status")}
    assert outcomes(events) == [("suppressed", "stale")]


def test_a_changed_stream_closes_episodes_disarms_and_says_why():
    samples = simulate(13, [(10, 20)], rate_hz=RATE)
    *events, error = live(
        lambda s: (publish(s, samples, 0), publish(s, samples[:10], 0, rate_hz=500)), 60
    )
    assert "500 Hz" in str(error)
    assert types(events)[-4:] == ["offset", "status", "latency", "status"]
    assert [event.state for event in of_type(events, "status")][-2:] == ["disarmed", "failed"]


def test_a_subscriber_that_stops_reading_loses_events_and_can_tell():
    endpoint, big = free_endpoint(), "x" * 20_000
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.setsockopt(zmq.RCVHWM, 1)
        subscriber.subscribe(b"")
        subscriber.connect(endpoint)
        with spikewave.open_publisher(f"zmq:{endpoint}") as publisher:
            time.sleep(0.5)
            for seq in range(5000):
                publisher(spikewave.StatusEvent(seq=seq, state="test", message=big, decided_s=0))
            time.sleep(0.5)
            seen = []
            while subscriber.poll(300):
                seen.append(parse(subscriber.recv_multipart()[1].decode())[0]["seq"])
            publisher(spikewave.StatusEvent(seq=5000, state="test", message="", decided_s=0))
            seen.append(parse(subscriber.recv_multipart()[1].decode())[0]["seq"])
    assert (seen[0], seen[-1]) == (0, 5000)
    assert len(seen) < 5000


def test_triggers_do_not_wait_for_a_disk_that_hangs():
    released = threading.Event()

    class HungDisk(spikewave.BackgroundSink):
        def write(self, items):
            assert released.wait(30)

    samples = simulate(25, [(10, 13), (20, 23)], rate_hz=RATE)
    with HungDisk("the disk", lossless=True) as disk:
        events = live(lambda socket: publish(socket, samples, 0, None), 25, [disk])
        released.set()
    assert outcomes(events) == [("delivered", None)] * 2


def glitched(samples, rate_hz, width, every_s, size):
    for row in range(width):
        samples[15 * rate_hz + row : 34 * rate_hz : max(4, round(every_s * rate_hz))] += size
    return samples


@pytest.mark.parametrize(("rate_hz", "size"), [(100, 5000), (250, 1000), (1000, 1000), (1000, 1e5)])
@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize("every_s", [0.01, 0.125, 0.9])
def test_glitches_cause_no_onset_and_the_next_discharge_is_found(rate_hz, size, width, every_s):
    samples = glitched(simulate(45, [(35, 40)], rate_hz=rate_hz), rate_hz, width, every_s, size)
    assert [round(event.start_s) for event in of_type(detect(samples, rate_hz), "onset")] == [35]


@pytest.mark.parametrize("fault", ["50 Hz", "60 Hz", "step", "gain 0.1", "gain 10"])
def test_hum_a_step_or_a_gain_change_cause_no_onset_and_the_baseline_recovers(fault):
    samples = simulate(200, [(190, 195)])
    later, t = samples[30_000:], np.arange(170_000)[:, None] / 1000
    if fault.startswith("gain"):
        later *= float(fault.split()[1])
    else:
        later += 20_000 if fault == "step" else 1000 * np.sin(2 * np.pi * int(fault[:2]) * t)
    assert [round(event.start_s) for event in of_type(detect(samples), "onset")] == [190]


def test_a_railed_channel_is_reported_and_the_others_carry_on():
    samples = simulate(40, [(22, 26)], n_channels=2)
    samples[15_000:30_000, 0] = 9000 * np.sign(np.sin(np.arange(15_000) / 20 + 0.01))
    events = detect(samples)
    assert [(e.channel, e.state) for e in of_type(events, "quality")] == [
        ("c0", "railed"),
        ("c0", "good"),
    ]
    assert [(e.channel, round(e.start_s)) for e in of_type(events, "onset")] == [("c1", 22)]


def test_a_real_unplugged_cable_causes_no_onset(formats, capsys):
    path = formats / "edf" / "misleep_10mins_example_edf.edf"
    kinds = {
        event["type"]
        for event in parse(call(capsys, ["replay", path, "--arm", "--events", "-"])[0])
    }
    assert kinds == {"status", "quality"}


@pytest.mark.parametrize("old", [False, True])
def test_open_ephys_as_a_source(capsys, old):
    samples = simulate(30, [(10, 14)], n_channels=3)
    with ZmqInterface(samples, 1000, old=old, lose=[(20_000, 1)], ttl_at=5000) as gui:
        events = parse(call(capsys, f"run {gui.address} --seconds 25 --events -")[0])
        wait_until(lambda: gui.heartbeats)
    assert events[0]["details"]["channels"] == (
        ["CH1", "CH3", "CH5"] if old else ["Fr0", "Fr1", "Fr2"]
    )
    assert gui.heartbeats[0].keys() == {"application", "uuid", "type"}
    expected = episodes(detect(samples[40:]))
    assert [event | {"channel": "c"} for event in episodes(events)] == [
        e | {"channel": "c"} for e in expected
    ]
    by_type = {event["type"]: event for event in events}
    assert (by_type["gap"]["start_s"], by_type["gap"]["end_s"]) == (19.96, 19.98)
    assert [by_type["marker"][name] for name in ("start_s", "line", "high")] == [4.96, 3, True]
    assert "malformed" not in {event.get("state") for event in events}


def test_curve_lets_in_only_those_with_the_key(tmp_path, capsys):
    for name in ("ours", "theirs"):
        call(capsys, ["key", tmp_path / name])
    assert "new file" in call(capsys, ["key", tmp_path / "ours"], 2)[1]
    with (
        open_sender(
            f"zmq:tcp://127.0.0.1:*?key={tmp_path / 'ours'}", StreamInfo(250, ["a"])
        ) as sender,
        ThreadPoolExecutor() as pool,
    ):
        for option in ("", f"?key={tmp_path / 'theirs'}"):
            with pytest.raises(InputError, match="key"):
                spikewave.open_source(sender.address + option, wait_s=0.4)
            assert not sender.wait_for_receiver(0)
        opening = pool.submit(spikewave.open_source, f"{sender.address}?key={tmp_path / 'ours'}")
        assert sender.wait_for_receiver(10)
        sender.send(Chunk(np.ones((1, 1), np.float32)))
        with opening.result() as source:
            assert source.info.channels == ("a",)


@posix_only
def test_a_live_run_decides_as_its_replay_and_fires_the_device(launch, rat_edf, capsys, tmp_path):
    (tmp_path / "rig.toml").write_text("[trigger]\nmax_per_run = 1\nblank_s = 1\nmax_age_s = 5\n")
    address, options = (
        "zmq:" + free_endpoint(),
        f"--config {tmp_path / 'rig.toml'} --arm --seconds 35 --events -",
    )
    launch("play", rat_edf, address, "--speed", 20)
    with SerialBoard() as board:
        output, messages = call(
            capsys, f"run {address} --wait 60 --trigger serial:{board.port} {options}"
        )
    assert board.received == b"\x01"
    assert "1 delivered, 1 suppressed (cap_per_run)" in messages
    runs = parse(output), parse(call(capsys, f"replay {rat_edf} {options}")[0])
    assert episodes(runs[0]) == episodes(runs[1])
    decided = [
        [(e["decided_s"], e["action"]) for e in run if e["type"] == "trigger"] for run in runs
    ]
    assert decided[0] == decided[1]


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGKILL"])
def test_outputs_are_off_and_the_log_opens_after_a_signal(launch, tmp_path, name):
    path = write_edf(tmp_path / "a.edf", simulate(300, [(7, 20)], rate_hz=RATE), RATE)
    with NetworkEvents() as gui:
        target = f"{gui.target}?pulse_ms=60000"
        run = launch(
            "replay",
            path,
            "--speed",
            10,
            "--trigger",
            target,
            "--arm",
            "--events",
            tmp_path / "log",
        )
        assert any("confirmed" in line for line in run.stderr)
        run.send_signal(getattr(signal, name))
        finish(run, -9 if name == "SIGKILL" else 0)
    assert gui.changes[-1] == (1, name == "SIGKILL")
    assert outcomes(spikewave.read_events(tmp_path / "log")) == [("delivered", None)]


@posix_only
def test_the_keyboard_arms_after_a_confirmation_and_disarms_at_once(launch, tmp_path):
    path = write_edf(tmp_path / "a.edf", simulate(300, rate_hz=RATE), RATE)
    keyboard, terminal = os.openpty()
    run = launch(
        "replay", path, "--speed", 1, "--trigger", "zmq:" + free_endpoint(), stdin=terminal
    )
    assert any("Searching" in line for line in run.stderr)
    for keys, answer in (
        (b"yaxa", "Press Y"),
        (b"", "2 s apart, 20 a minute at most, 0% sham? Press Y"),
        (b"y", "is armed"),
        (b" ", "is disarmed"),
    ):
        os.write(keyboard, keys)
        assert answer in next(run.stderr)
    os.close(keyboard)
    os.close(terminal)


def test_the_latency_command(launch):
    output, _ = finish(launch("latency", "--seconds", 3))
    assert "over ZMQ, 5 triggers" in output
    assert sum(int(line.split("ms")[1].split()[0]) for line in output.splitlines()[2:-1]) == 5


@pytest.mark.parametrize("name", ["Côté", "海馬の電極"])
def test_open_ephys_keeps_a_channel_whose_name_cuts_its_header(capsys, name):
    samples, names = simulate(8, n_channels=3), ["CH1", name, "CH3"]
    with ZmqInterface(samples, 1000, names=names) as gui:
        events = parse(call(capsys, f"run {gui.address} --seconds 5 --events -")[0])
    assert events[0]["details"]["channels"] == names
    assert not {"malformed", "age_unknown"} & {event.get("state") for event in events}


def test_open_ephys_is_refused_if_a_header_is_beyond_repair(capsys):
    with ZmqInterface(simulate(2, n_channels=2), 1000, names=["CH1", "海" * 40]) as gui:
        assert "outside ASCII" in call(capsys, f"run {gui.address} --wait 2", 2)[1]


@pytest.mark.parametrize("first", ["CH1", "ADC2"])
def test_open_ephys_inputs_are_volts_and_searched_only_without_a_headstage(first):
    samples = np.float32([[3, 0.5]] * 200)
    with (
        ZmqInterface(samples, 1000, names=[first, "ADC1"]) as gui,
        spikewave.open_source(gui.address) as source,
    ):
        assert next(source.chunks()).samples[0].tolist() == [3 if first == "CH1" else 3e6, 5e5]
        searched = spikewave.Engine(source.info).channels
    assert list(searched) == (["CH1"] if first == "CH1" else ["ADC2", "ADC1"])


def test_each_live_run_draws_a_seed_and_its_record_replays(tmp_path):
    samples = simulate(60, [(s, s + 2) for s in range(5, 58, 5)], rate_hz=RATE)
    settings, seeds = spikewave.Settings(trigger={"sham_fraction": 0.5}), set()
    for folder in (tmp_path / "a", tmp_path / "b"):
        events, again, source = [], [], Live(StreamInfo(RATE, ["a"]), samples, 50)
        options = {"arm": True, "record": folder, "seconds": 60, "sinks": [events.append]}
        with spikewave.Pipeline(source, settings, **options) as pipeline:
            pipeline.run()
        seeds.add(events[0].details["settings"]["trigger"]["seed"])
        spikewave.replay_run(folder, [again.append])
        assert outcomes(again) == outcomes(events)
        assert {action for action, _ in outcomes(events)} == {"delivered", "sham"}
    assert len(seeds) == 2


def test_closing_a_windows_console_waits_for_the_clean_up(monkeypatch):
    handlers, order = [], []

    def set_handler(handler, add):
        (handlers.append if add else handlers.remove)(handler)

    windows = SimpleNamespace(
        WINFUNCTYPE=ctypes.CFUNCTYPE,
        c_int=ctypes.c_int,
        c_ulong=ctypes.c_ulong,
        windll=SimpleNamespace(kernel32=SimpleNamespace(SetConsoleCtrlHandler=set_handler)),
    )
    monkeypatch.setattr(interrupts, "ctypes", windows)
    monkeypatch.setattr(interrupts, "sys", SimpleNamespace(platform="win32"))
    with ThreadPoolExecutor() as system, interrupts.stop_on_signals(stop := threading.Event()):
        (handler,) = handlers
        assert (handler(0), stop.is_set()) == (0, False)  # Ctrl-C is left to Python.
        system.submit(lambda: order.append(("killed", handler(2))))
        assert stop.wait(10)
        time.sleep(0.2)
        order.append("outputs off")
    assert (order, handlers) == (["outputs off", ("killed", 1)], [])
