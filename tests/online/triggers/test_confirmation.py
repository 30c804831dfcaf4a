"""`delivered` must be true: devices that can tell what they did are asked."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import spikewave
from offline_replay.episodes import gather
from online.monitor.state import MonitorState
from spikewave import DeviceError, InputError, Rig, Settings, StreamInfo
from tests.helpers import call, of_type, parse, simulate, wait_until, write_edf
from tests.online.triggers.stand_ins import PulsePal22, SerialBoard, Sketch
from tests.online.triggers.test_devices import EVENT, opened

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
INFO = StreamInfo(250, ["a"])
ARDUINO = """
#include <chrono>
#include <cstdio>
#include <poll.h>
#include <unistd.h>
enum { LOW, HIGH, OUTPUT };
void pinMode(int, int) {}
void digitalWrite(int pin, int level) { fprintf(stderr, "%d=%d ", pin, level); }
unsigned long millis() {
  return std::chrono::steady_clock::now().time_since_epoch() / std::chrono::milliseconds(1);
}
struct {
  void begin(long) {}
  void write(unsigned char byte) { (void)!::write(1, &byte, 1); }
  int read() {
    pollfd port{0, POLLIN, 0};
    unsigned char byte;
    return poll(&port, 1, 1) > 0 && ::read(0, &byte, 1) == 1 ? byte : -1;
  }
} Serial;
#include "pulse.ino"
int main() { for (setup();;) loop(); }
"""


def test_the_sketch_pulses_a_pin_for_each_byte_and_echoes_those_it_takes(tmp_path):
    if not shutil.which("g++"):
        pytest.skip("needs g++")
    examples, program = Path(__file__).parents[3] / "examples", tmp_path / "board"
    compiler = ["g++", "-x", "c++", "-", "-I", examples, "-o", program]
    subprocess.run(compiler, input=ARDUINO, text=True, check=True)
    with Sketch(program) as board:
        target = f"serial:{board.port}?ready_ms=100&echo=1&byte="
        with opened(a=f"{target}1", b=f"{target}2", c=f"{target}9") as outputs:
            outputs.fire("a", EVENT)
            outputs.fire("b", EVENT)
            with pytest.raises(DeviceError, match="echo"):
                outputs.fire("c", EVENT)
            outputs.fire("a", EVENT)
            time.sleep(0.3)
    assert [each for each in board.pins if each.endswith("=1")] == ["8=1", "9=1", "8=1"]
    assert board.pins[-1] == "8=0"


def test_a_board_that_has_echoed_is_held_to_it():
    class Echoing(SerialBoard):
        def step(self):
            before = len(self.received)
            super().step()
            if before < len(self.received) == 1:
                os.write(self.master, self.received)

    with Echoing() as board, opened(a=f"serial:{board.port}?ready_ms=0") as outputs:
        outputs.fire("a", EVENT)
        time.sleep(0.3)
        with pytest.raises(DeviceError, match="echo"):
            outputs.fire("a", EVENT)


def test_the_power_up_train_is_refused_unless_it_is_allowed(capsys, rat_edf):
    with PulsePal22() as board:
        for command in (f"replay {rat_edf} --trigger", "pulse"):
            assert (
                "allow_defaults=1" in call(capsys, f"{command} pulsepal:{board.port} --arm", 2)[1]
            )
        assert board.played == []
        call(capsys, f"pulse pulsepal:{board.port}?allow_defaults=1&channels=2 --arm")
        assert board.played == [2]


def test_a_device_that_falls_back_to_that_train_is_not_fired():
    with PulsePal22() as board:
        board.volts = 2
        with Rig(INFO, trigger=f"pulsepal:{board.port}") as rig:
            rig.arm()
            rig.news()
            board.volts = 5
            assert "5 V" in wait_until(rig.news)[0].message
            events = rig.process(simulate(14, [(10, 13)], rate_hz=250))
    assert [e.details for e in of_type(events, "status")] == [{"reason": "device"}]
    assert ([e.action for e in of_type(events, "trigger")], board.played) == (["failed"], [])


def test_an_ignored_trigger_is_a_failed_one_in_every_result(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_edf("a.edf", simulate(26, [(10, 13), (20, 22)], rate_hz=250), 250)
    Path("rig.toml").write_text("[trigger]\nrefractory_s = 0\n")
    with PulsePal22() as board:
        board.volts, board.length_s = 2.5, 60
        run = f"replay a.edf --config rig.toml --trigger pulsepal:{board.port} --arm --record run"
        messages = call(capsys, run)[1]
    assert board.played == [1]
    for words in ("pulses of 2.5 V", "lasts 60 s, longer than refractory_s", "was ignored"):
        assert words in messages
    events, state = list(spikewave.read_events("run")), MonitorState()
    assert any("2.5 V" in event.message for event in of_type(events, "status"))
    for event in events:
        state.add(event)
    for triggers in (gather(events).triggers, state.triggers):
        assert [each.action for each in triggers] == ["delivered", "failed"]
    assert state.tally.triggers()[0].stimulated.count == 1
    output, again = call(capsys, "replay run --events -")
    assert "1 delivered, 1 failed" in messages
    assert "1 delivered, 1 failed" in again
    assert [e.get("state") for e in parse(output)].count("trigger_ignored") == 1


def test_a_device_that_stops_answering_is_reported_and_not_fired_again():
    with PulsePal22() as board, opened(a=f"pulsepal:{board.port}?allow_defaults=1") as outputs:
        board.answers = False
        outputs.fire("a", EVENT)
        ((_, news),) = wait_until(lambda: list(outputs.news()))
        assert news.ignored is EVENT
        with pytest.raises(DeviceError, match="joystick"):
            outputs.fire("a", EVENT)


def test_a_device_that_is_starting_is_waited_for():
    with PulsePal22(boot_s=3) as board:
        board.volts = 1
        with Rig(
            INFO, Settings(trigger={"sham_fraction": 0.25}), trigger=f"pulsepal:{board.port}"
        ) as rig:
            (description,) = rig.describe()
    for words in ("animal", board.port, "1 V", "2 s apart", "20 a minute", "25% sham"):
        assert words in description


@pytest.mark.parametrize(("greeting", "name"), [(87, "Wave Pal"), (83, "Synth Pal")])
def test_other_firmware_is_named(greeting, name):
    with PulsePal22(greeting=greeting) as board, pytest.raises(InputError, match=name):
        opened(a=f"pulsepal:{board.port}")
