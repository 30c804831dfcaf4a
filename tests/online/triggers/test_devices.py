import json
import os
import sys
import time

import pytest
import zmq

from online.triggers.devices import TriggerOutputs
from spikewave import DeviceError, InputError, Rig, Settings, StreamInfo, TriggerEvent
from tests.helpers import call, free_endpoint, of_type, simulate, wait_until
from tests.online.triggers.stand_ins import NetworkEvents, SerialBoard

needs_pty = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
EVENT = TriggerEvent(subject="rat", decided_s=1.0, action="delivered", cause="onset")


def opened(**targets):
    outputs = TriggerOutputs()
    outputs.assign(targets)
    return outputs


@needs_pty
def test_animals_share_a_serial_port_by_their_bytes(monkeypatch):
    import serial

    lines, really_open = [], serial.Serial.open
    monkeypatch.setattr(
        serial.Serial, "open", lambda p: (lines.append((p.dtr, p.rts)), really_open(p))
    )
    with SerialBoard() as board:
        target = f"serial:{board.port}?ready_ms=0"
        with opened(a=target, b=f"{target}&byte=0x41") as outputs:
            for name in "aba":
                outputs.fire(name, EVENT)
        wait_until(lambda: board.received == b"\x01A\x01")
    assert lines == [(False, False)]


@needs_pty
def test_one_output_for_two_animals_is_refused():
    with SerialBoard() as board, pytest.raises(InputError, match="a, b would all be stimulated"):
        Rig(
            StreamInfo(250, ["a", "b"]),
            Settings(per_channel=True),
            trigger=f"serial:{board.port}?ready_ms=0",
        )


@needs_pty
@pytest.mark.parametrize(
    ("one", "other", "cause"),
    [
        ("serial:PORT?ready_ms=0", "serial:PORT?byte=0x01", "through byte 1"),
        ("serial:PORT?ready_ms=0", "serial:LINK", "through byte 1"),
        ("serial:PORT?ready_ms=0", "serial:LINK?byte=2&baud=9600", "differ in baud"),
        ("serial:PORT?ready_ms=0&echo=1", "serial:PORT?byte=2&echo=0", "differ in echo"),
        ("serial:PORT?ready_ms=0", "pulsepal:PORT", "two kinds"),
        ("pulsepal:PORT?channels=1,2", "pulsepal:LINK?channels=3,2", "through channel 2"),
        ("pulsepal:PORT", "pulsepal:PORT?channels=1", "through channel 1"),
    ],
)
def test_two_spellings_of_one_output_are_refused(tmp_path, one, other, cause):
    with SerialBoard(pulse_pal=True) as board, TriggerOutputs() as outputs:
        (link := tmp_path / "link").symlink_to(board.port)
        a, b = (t.replace("PORT", board.port).replace("LINK", str(link)) for t in (one, other))
        with pytest.raises(InputError, match=cause):
            outputs.assign({"a": a, "b": b})


def test_two_spellings_of_one_open_ephys_line_are_refused():
    with NetworkEvents() as gui, TriggerOutputs() as outputs:
        other = gui.target.replace("127.0.0.1", "localhost") + "?line=1&pulse_ms=80"
        with pytest.raises(InputError, match="would all be stimulated"):
            outputs.assign({"a": gui.target, "b": other})


@needs_pty
def test_a_board_that_vanishes_fails_and_detection_goes_on():
    board, samples = SerialBoard(), simulate(40, [(10, 13), (20, 23), (30, 33)], rate_hz=250)
    settings = Settings(trigger={"refractory_s": 0})
    with Rig(StreamInfo(250, ["a"]), settings, trigger=f"serial:{board.port}?ready_ms=0") as rig:
        rig.arm()
        events = rig.process(samples[:4000])
        board.stop()
        events += rig.process(samples[4000:])
    assert [event.action for event in of_type(events, "trigger")] == [
        "delivered",
        "failed",
        "failed",
    ]
    assert len(of_type(events, "offset")) == 3


@needs_pty
def test_a_board_that_hangs_fails_and_gets_nothing_late():
    import termios

    with SerialBoard() as board, opened(a=f"serial:{board.port}?ready_ms=0") as outputs:
        termios.tcflow(board.slave, termios.TCOOFF)
        with pytest.raises(DeviceError):
            outputs.fire("a", EVENT)
        termios.tcflow(board.slave, termios.TCOON)
        outputs.fire("a", EVENT)
        wait_until(lambda: board.received)
        time.sleep(0.1)
        assert board.received == b"\x01"


@needs_pty
def test_pulse_pal_is_greeted_triggered_and_stopped(capsys, monkeypatch):
    monkeypatch.setattr("online.triggers.devices.pulse_pal.BOOT_S", 1.5)
    with SerialBoard(pulse_pal=True) as board:
        assert "--arm" in call(capsys, f"pulse pulsepal:{board.port}", 2)[1]
        call(capsys, f"pulse pulsepal:{board.port}?channels=1,3 --arm")
        wait_until(lambda: list(board.received) == [213, 72, 213, 77, 0b101, 213, 80, 213, 81])
    with SerialBoard() as silent, pytest.raises(InputError, match="No Pulse Pal"):
        opened(a=f"pulsepal:{silent.port}")


@pytest.mark.parametrize("keys", [("Line", "State"), ("Channel", "on")])
def test_open_ephys_in_both_dialects(keys):
    with NetworkEvents(keys) as gui, opened(a=f"{gui.target}?line=3") as outputs:
        assert {state for _, state in gui.changes} == {0}
        gui.changes.clear()
        outputs.fire("a", EVENT)
        wait_until(lambda: gui.changes == [(3, 1), (3, 0)])


def test_open_ephys_is_switched_off_on_closing():
    with NetworkEvents() as gui:
        with opened(a=f"{gui.target}?pulse_ms=60000") as outputs:
            outputs.fire("a", EVENT)
        assert gui.changes[-2:] == [(1, 1), (1, 0)]


@pytest.mark.parametrize(
    ("fault", "cause"), [("hangs", "does not answer"), ("acquiring", "not acquiring")]
)
def test_open_ephys_faults_fail_and_nothing_comes_late(fault, cause):
    with NetworkEvents() as gui, opened(a=gui.target) as outputs:
        setattr(gui, fault, not getattr(gui, fault))
        time.sleep(0.05)
        with pytest.raises(DeviceError, match=cause):
            outputs.fire("a", EVENT)
        setattr(gui, fault, not getattr(gui, fault))
        time.sleep(0.3)
        assert (1, 1) not in gui.changes
        outputs.fire("a", EVENT)
        assert (1, 1) in gui.changes


def test_a_line_that_open_ephys_lacks_is_refused_at_the_start():
    refused = pytest.raises(InputError, match="InvalidChannel")
    with NetworkEvents(("Channel", "on"), lines=8) as gui, TriggerOutputs() as outputs, refused:
        outputs.open(f"{gui.target}?line=9")


@pytest.fixture
def one_busy_core():
    """Threads that start from now on get no turn until this one waits, where the system allows."""
    if sys.platform != "linux":
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    yield
    os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
    os.sched_setaffinity(0, cores)


@pytest.mark.usefixtures("one_busy_core")
def test_the_first_zmq_trigger_after_each_departure_fails():
    endpoint = free_endpoint()
    with zmq.Context() as context, opened(a=f"zmq:{endpoint}") as outputs:
        for _ in range(3):
            with context.socket(zmq.SUB) as receiver:
                receiver.subscribe(b"trigger")
                receiver.connect(endpoint)
                wait_until(lambda: fires(outputs))
                assert receiver.poll(5000)
            time.sleep(0.5)
            assert not fires(outputs)


def test_a_subscriber_that_joins_just_too_late_is_not_taken_to_have_heard(monkeypatch):
    monkeypatch.setattr("online.triggers.devices.messages._JOIN_S", 0)
    with opened(a=f"zmq:{free_endpoint()}") as outputs:
        answers = iter([False, True])
        monkeypatch.setattr(outputs.line_of("a").device, "_is_heard", lambda: next(answers))
        assert not fires(outputs)


def fires(outputs):
    try:
        outputs.fire("a", EVENT)
    except DeviceError:
        return False
    return True


def test_zmq_triggers_need_a_subscriber():
    endpoint = free_endpoint()
    with zmq.Context() as context, context.socket(zmq.SUB) as receiver:
        receiver.subscribe(b"trigger")
        receiver.connect(endpoint)
        with opened(a=f"zmq:{endpoint}") as outputs:
            outputs.fire("a", EVENT)
            assert json.loads(receiver.recv_multipart()[1]).items() > EVENT.to_dict().items()
            receiver.close()
            time.sleep(0.5)
            with pytest.raises(DeviceError, match="nobody"):
                outputs.fire("a", EVENT)


@pytest.mark.lsl
def test_lsl_triggers():
    import pylsl

    with opened(a="lsl:laser") as outputs:
        with pytest.raises(DeviceError, match="nobody"):
            outputs.fire("a", EVENT)
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", "laser", timeout=10)[0])
        inlet.open_stream(10)
        time.sleep(0.2)
        outputs.fire("a", EVENT)
        assert json.loads(inlet.pull_sample(10)[0][0])["subject"] == "rat"


def test_a_function_that_raises_is_a_failed_trigger():
    rig = Rig(StreamInfo(250, ["a"]), trigger=lambda event: 1 / 0)
    rig.arm()
    (trigger,) = of_type(rig.process(simulate(15, [(10, 13)], rate_hz=250)), "trigger")
    assert (trigger.action, "ZeroDivisionError" in trigger.reason) == ("failed", True)


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ("COM3", "not a trigger target"),
        ("serial:no-such-port", "Cannot open the serial port"),
        ("serial:COM3?speed=9600", "unknown option 'speed'"),
        ("serial:COM3?baud=fast", "whole number"),
        ("openephys:localhost", "tcp://HOST:PORT"),
        ("openephys:FREE", "does not answer"),
    ],
)
def test_bad_targets_are_refused_before_any_sample(capsys, rat_edf, target, cause):
    target = target.replace("FREE", free_endpoint())
    output, messages = call(capsys, ["replay", rat_edf, "--trigger", target, "--events", "-"], 2)
    assert (cause in messages, output) == (True, "")
