import email
import http.server
import json
import math
import shutil
import socketserver
import sys
import threading
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spikewave
from online import pipeline, unattended
from online.outputs.alerts import QUIET_S, Alerts, command
from online.outputs.alerts.troubles import Trouble
from tests.conftest import ROOT
from tests.helpers import free_endpoint, parse, simulate, wait_until
from tests.unattended.rack import RATE_HZ, Amplifier, run, with_state

PAIR = spikewave.Settings(
    animals=[{"name": "rat7", "channels": ["c0", "c1"]}, {"name": "rat8", "channels": ["c2"]}]
)
CALM = simulate(40, rate_hz=RATE_HZ, n_channels=3)
SEIZING = simulate(40, [(8, 11), (16, 30)], rate_hz=RATE_HZ)


def python(code, *arguments):
    return [sys.executable, "-I", "-S", "-c", code, *map(str, arguments)]


@pytest.fixture
def inbox(tmp_path):
    path = tmp_path / "alerts.jsonl"
    path.touch()
    words = python("import sys; open(sys.argv[1], 'a').write(sys.stdin.read())", path)
    return SimpleNamespace(command=words, read=lambda: parse(path.read_text()))


def told(events):
    alerts = with_state(events, "alert", "alert_over")
    return [(e.state, e.details["kind"], e.subject) for e in alerts]


def test_a_cable_that_falls_out_is_told_once_and_a_knock_never(clock, inbox):
    samples = CALM.copy()
    samples[10 * RATE_HZ : 25 * RATE_HZ, :2] = 0
    samples[5 * RATE_HZ : 6 * RATE_HZ, 2] = 0
    events = run(Amplifier(samples, clock), PAIR, on_alert=inbox.command)
    assert told(events) == [("alert", "signal", "rat7"), ("alert_over", "signal", "rat7")]
    alerts = with_state(events, "alert", "alert_over")
    assert inbox.read() == [each.to_dict() for each in alerts]
    assert alerts[0].message.startswith("rat7 has no usable signal: c0 is flat, c1 is flat.")
    assert [each.decided_s for each in alerts] == pytest.approx([13, 25], abs=0.6)


def test_a_long_episode_is_told_while_it_lasts(clock, tmp_path):
    events = run(Amplifier(SEIZING, clock), record_root=tmp_path, long_episode_s=8)
    alerts = [e for e in with_state(events, "alert", "alert_over") if e.details["kind"] != "disk"]
    assert told(alerts) == [(state, "long_episode", "animal") for state in ("alert", "alert_over")]
    assert [each.decided_s for each in alerts] == pytest.approx([24, 31], abs=0.8)


def test_a_stalled_source_and_a_failed_device(clock, inbox):
    faults = [RuntimeError("unplugged")]

    def device(_):
        if faults:
            raise faults.pop()

    at = {
        2: lambda: source._report("stalled", "Silence."),
        4: lambda: source._report("resumed", ""),
    }
    source = Amplifier(SEIZING, clock, at=at)
    events = run(source, trigger=device, arm=True, on_alert=inbox.command)
    kinds = [(state, kind) for state, kind, _ in told(events)]
    assert kinds == [(s, kind) for kind in ("source", "device") for s in ("alert", "alert_over")]
    assert "unplugged" in inbox.read()[2]["message"]


def test_a_wrong_rate_and_a_spent_limit_are_told(clock, inbox):
    source = Amplifier(SEIZING, clock, at={2: lambda: source._report("wrong_rate", "Too fast.")})
    settings = spikewave.Settings(trigger={"max_per_run": 1})
    events = run(source, settings, arm=True, on_alert=inbox.command)
    assert told(events) == [("alert", "rate", "animal"), ("alert", "withheld", "animal")]


def test_a_disk_that_would_not_last_the_weekend(clock, tmp_path, monkeypatch):
    free = SimpleNamespace(free=2e8)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: free)
    monkeypatch.setattr("online.outputs.recorder._MEASURE_EVERY_S", 0)

    def measured(size):
        free.free = size
        wait_until(lambda: amplifier.pipeline._chunk_sinks[0].free_bytes == size)

    amplifier = Amplifier(CALM, clock, at={1: lambda: measured(2e8), 9: lambda: measured(1e12)})
    events = run(amplifier, PAIR, record_root=tmp_path)
    assert told(events) == [("alert", "disk", None), ("alert_over", "disk", None)]
    assert "0.2 GB hold 16 h 20 min more of rat7, rat8" in with_state(events, "alert")[0].message


def test_a_crash_loop_is_told_once_and_so_is_its_end(clock, tmp_path, inbox, monkeypatch):
    monkeypatch.setattr(unattended, "QUIET_S", 30)

    def fail():
        raise spikewave.RunError("The amplifier is on fire.")

    options = {"record_root": tmp_path / "root", "on_alert": inbox.command}
    for at_s in (2, 25, 2, 38):
        with pytest.raises(spikewave.RunError):
            run(Amplifier(CALM, clock, at={at_s: fail}), PAIR, **options)
    assert [each["message"] for each in inbox.read() if each["details"]["kind"] == "run"] == [
        "The run of rat7, rat8 has stopped. The amplifier is on fire.",
        "The run of rat7, rat8 is going on normally.",
        "The run of rat7, rat8 has stopped. The amplifier is on fire.",
    ]


def test_a_run_that_cannot_start_says_so(clock, inbox):
    with pytest.raises(spikewave.InputError):
        run(Amplifier(SEIZING, clock), PAIR, on_alert=inbox.command)
    assert inbox.read()[0]["message"].startswith("The run of rat7, rat8 cannot start.")


def test_a_second_start_beside_a_healthy_run_raises_no_alert(clock, inbox, tmp_path):
    start = partial(spikewave.Pipeline, record_root=tmp_path / "root", on_alert=inbox.command)
    with start(Amplifier(CALM, clock)), pytest.raises(spikewave.InputError, match="Another run"):
        start(Amplifier(CALM, clock))
    assert inbox.read() == []


def test_a_source_is_waited_for_and_missed_aloud(inbox, monkeypatch):
    for module in (pipeline, unattended):
        monkeypatch.setattr(module, "LOOK_S", 0.3)
    address, stop = f"zmq:{free_endpoint()}", threading.Event()

    def switch_on_when_told():
        wait_until(inbox.read)
        animal = spikewave.Simulation(600)
        with spikewave.open_sender(address, animal.info) as sender:
            spikewave.play(animal, sender, stop=stop)

    (technician := threading.Thread(target=switch_on_when_told)).start()
    try:
        with spikewave.Pipeline(address, wait_s=math.inf, on_alert=inbox.command, seconds=0.2) as p:
            p.run()
    finally:
        stop.set()
        technician.join()
    assert [(each["state"], each["details"]["kind"]) for each in inbox.read()] == [
        ("alert", "source"),
        ("alert_over", "source"),
    ]


def test_a_device_is_waited_for_while_the_others_stay_open(clock, monkeypatch):
    monkeypatch.setattr(unattended, "RETRY_S", 0)
    tries = []

    class Late(spikewave.Device):
        def __init__(self, place, options):
            tries.append(place)
            if place == "b" and len(tries) < 4:
                raise spikewave.Unreachable("It is not plugged in.")

        fire = close = lambda *_: None

    spikewave.register_device("late", Late)
    targets = {"rat7": "late:a", "rat8": "late:b"}
    run(Amplifier(CALM[:100], clock), PAIR, trigger=targets, wait_s=math.inf)
    assert tries == ["a", "b", "b", "b"]


@given(st.lists(st.tuples(st.booleans(), st.floats(0, 200)), max_size=60))
def test_flapping_is_limited_and_the_last_word_is_true(clock, steps):
    alerts, trouble, said = Alerts(None), Trouble("signal", ("rat7",), "bad", "good"), []
    for is_bad, pause_s in [*steps, *((b, QUIET_S + 1) for b, _ in steps[-1:])]:
        clock.now_s += pause_s
        present = {trouble.key: trouble} if is_bad else {}
        said += [(e.state, clock.now_s) for e in alerts.review(present, 0.0)]
    assert (np.diff([at_s for state, at_s in said if state == "alert"]) >= QUIET_S).all()
    assert (np.diff([at_s for _, at_s in said][::2]) >= QUIET_S).all()
    assert bool(said) == any(is_bad for is_bad, _ in steps)
    assert not said or (said[-1][0] == "alert") == steps[-1][0]


def test_a_command_that_hangs_holds_nothing_up(clock, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(command, "IN_TURN_S", 0.05)
    monkeypatch.setattr(command, "AT_END_S", 0.1)
    code = "import os, sys, time; print(os.getpid(), file=open(sys.argv[1], 'a'), flush=True); "
    pids = tmp_path / "pids"
    pids.touch()
    at = {38: lambda: wait_until(lambda: len(pids.read_text().split()) == 2)}
    options = {"on_alert": python(code + "time.sleep(1000)", pids), "long_episode_s": 8}
    events = run(Amplifier(SEIZING, clock, at=at), **options)
    assert events[-1].details["duration_s"] == 40
    assert not any(psutil.pid_exists(int(pid)) for pid in pids.read_text().split())
    assert "may not have been sent: it was stopped" in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [("", "not found"), ("no-such-program x", "not found"), ('"a', "quote"), ("{} | x", "shell")],
)
def test_a_command_that_could_never_work_is_refused_at_the_start(clock, text, cause):
    with pytest.raises(spikewave.InputError, match=cause):
        run(Amplifier(CALM, clock), on_alert=text.format(f'"{sys.executable}"'))


class _Mail(socketserver.StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        while (word := self.rfile.readline()[:4].upper()) not in (b"QUIT", b""):
            if word == b"DATA":
                self.wfile.write(b"354 go on\r\n")
                mail = email.message_from_bytes(b"".join(iter(self.rfile.readline, b".\r\n")))
                self.server.texts.append(f"{mail['To']} {mail['Subject']} {mail.get_payload()}")
            self.wfile.write(b"250 fine\r\n")
        self.wfile.write(b"221 bye\r\n")


class _Chat(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        self.server.texts.append(json.loads(body)["text"])
        self.wfile.write(b"HTTP/1.0 204 No Content\r\n\r\n")


@contextmanager
def serving(handler):
    with socketserver.TCPServer(("127.0.0.1", 0), handler) as server:
        server.texts = []
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        try:
            yield server
        finally:
            server.shutdown()


@pytest.mark.parametrize(("name", "handler"), [("email", _Mail), ("webhook", _Chat)])
def test_the_examples_deliver(clock, monkeypatch, name, handler):
    with serving(handler) as server:
        port = str(server.server_address[1])
        given = {"SMTP_HOST": "127.0.0.1", "SMTP_PORT": port, "no_proxy": "127.0.0.1"}
        given |= dict.fromkeys(("ALERT_TO", "ALERT_FROM"), "lab@example.org")
        for key, value in (given | {"ALERT_WEBHOOK": f"http://127.0.0.1:{port}/"}).items():
            monkeypatch.setenv(key, value)
        script = f'"{sys.executable}" -I -S "{ROOT}/examples/alert_{name}.py"'
        at = {38: lambda: wait_until(lambda: len(server.texts) == 2)}
        settings = spikewave.Settings(subject="rat7")
        run(Amplifier(SEIZING, clock, at=at), settings, on_alert=script, long_episode_s=8)
    first, second = sorted(server.texts)
    assert "ALERT" in first
    assert "An episode of rat7" in first
    assert "no longer detected" in second
